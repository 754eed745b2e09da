"""One run on the cells of a reference."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from climstat.engine.quadratic_forms import Anomalies
from climstat.engine.serial_correlation import Years
from climstat.methods.fields import values_of, years_of
from climstat.methods.gmrf.reference import Reference


@dataclass(frozen=True)
class Run:
    """In the cells that it lacks, its bias and its anomalies are zero."""

    present: np.ndarray
    """Which of the reference's cells it has, in every field and year."""
    bias: np.ndarray
    """(field, cell)."""
    years: Years
    """For a climatology, as many as it is taken to have."""
    dated: bool
    """False for a climatology."""
    anomalies: Anomalies | None
    """None for a climatology or a single year."""

    @classmethod
    def of(cls, fields: xr.Dataset, label: str, reference: Reference) -> "Run":
        yearly = [reference.domain.cells(values_of(fields[name], label)) for name in reference.names]
        means = np.array([values.mean(axis=0) for values in yearly])
        present = np.isfinite(means).all(axis=0)
        bias = np.where(present, means - reference.climatology, 0)
        years = years_of(fields)
        if years.size < 2 or reference.weather is None:
            assumed = Years(years if years.size else np.arange(reference.climatology_years))
            return cls(present, bias, assumed, dated=bool(years.size), anomalies=None)
        if not present.all():
            yearly = [np.where(present, values, 0) for values in yearly]
        anomalies = Anomalies.of(yearly, years)
        return cls(present, bias, anomalies.record, dated=True, anomalies=anomalies)
