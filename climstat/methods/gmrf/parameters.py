"""The parameter values that the runs were made with."""

from collections.abc import Sequence

import xarray as xr

from climstat.common.labels import listing
from climstat.errors import ClimstatError
from climstat.methods.results import described


def rows_of(params: xr.Dataset, labels: Sequence[str]) -> list[int]:
    """Each run's row. Names match exactly, or failing that in any letter case."""
    listed = [str(run) for run in params["run"].values]
    exact = {run: row for row, run in enumerate(listed)}
    any_case = {run.casefold(): row for row, run in enumerate(listed)}
    if absent := [label for label in labels if label.casefold() not in any_case]:
        raise ClimstatError(
            f"{params.attrs.get('source', 'params')}: no row for the run {listing(absent)} (it lists "
            f"{listing(listed)})",
            "Give each run a row under its label",
        )
    return [exact.get(label, any_case[label.casefold()]) for label in labels]


def parameter_variables(params: xr.Dataset, labels: list[str]) -> dict[str, xr.Variable]:
    values = params.to_dataarray().values.T[rows_of(params, labels)]
    return {
        "parameter_value": described(
            ("run", "parameter"), values.astype(float), "the run's parameter values", ""
        ),
        "parameter": xr.Variable("parameter", [str(name) for name in params.data_vars]),
    }
