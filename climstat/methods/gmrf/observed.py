"""The observations' part of the cost: the covariance between fields, and the lattice."""

from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from climstat.engine.lattice import Lattice
from climstat.errors import ClimstatError
from climstat.labels import listing
from climstat.methods.fields import Domain, field_names, need_years, values_of, varies, years_of
from climstat.methods.gmrf.alpha import root_of
from climstat.methods.results import described
from climstat.notes import Notes

#: As a correlation. This leaves room for rounding in single precision.
_SAME_COVARIANCE = 1e-5


@dataclass(frozen=True)
class Settings:
    block_years: int = 2
    detrend: bool = False
    alpha: float | None = None
    weights: str = "none"
    obs_error: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.block_years < 1 or not (self.alpha is None or 0 < self.alpha <= 1):
            raise ClimstatError(
                "block_years or alpha is out of range", "Give at least 1 year, and 0 < alpha <= 1"
            )
        if self.weights not in ("none", "area") or not all(
            0 <= sd < np.inf for sd in self.obs_error.values()
        ):
            raise ClimstatError(
                "weights or obs_error is out of range", "Give none or area, and errors of 0 or more"
            )

    def error_variances(self, names: list[str]) -> np.ndarray:
        """The variance of the observational error in each field."""
        if unknown := set(self.obs_error) - set(names):
            raise ClimstatError(
                f"--obs-error names {listing(unknown)}, which is no field", f"Use {listing(names)}"
            )
        return np.array([self.obs_error.get(name, 0.0) ** 2 for name in names])


def yearly_maps(fields: xr.Dataset, settings: Settings, where: str, otherwise: str = "") -> np.ndarray:
    """Observations as (year, field, lat, lon), if there are enough years for a covariance.

    ``otherwise`` is a further remedy to offer if there are not.
    """
    blocks = 3 if settings.detrend else 2
    purpose = f"a covariance from {blocks} blocks of {settings.block_years}"
    remedy = "Give more years" + (", or a smaller --block-years" if years_of(fields).size else "")
    need_years(fields, blocks * settings.block_years, where, purpose, remedy + otherwise)
    return np.stack([values_of(field, where) for field in fields.data_vars.values()], axis=1)


@dataclass(frozen=True)
class Observed:
    names: list[str]
    domain: Domain
    lattice: Lattice
    alpha: float
    cell_weights: np.ndarray
    """Each cell's area over the mean area, or ones."""
    blocks: np.ndarray
    """Anomalies of the block means, (block, field, cell)."""
    degrees_of_freedom: int
    """The blocks, less one for the mean and one for any trend."""
    covariance: np.ndarray
    """S."""

    @classmethod
    def of(
        cls, fields: xr.Dataset, yearly: np.ndarray, domain: Domain, settings: Settings, where: str
    ) -> "Observed":
        """``yearly`` holds the domain's cells, as (year, field, cell)."""
        names, size = field_names(fields), settings.block_years
        error_variances = settings.error_variances(names)
        count = len(yearly) // size
        blocks = yearly[: count * size].reshape(count, size, *yearly.shape[1:]).mean(axis=1)
        moving = varies(blocks).max(axis=1)
        before = blocks.var(axis=0).mean(axis=1)
        blocks -= blocks.mean(axis=0)
        if settings.detrend:
            time = years_of(fields)[: count * size].reshape(count, size).mean(axis=1)
            time = (time - time.mean()) / np.linalg.norm(time - time.mean())
            blocks -= time[:, None, None] * np.tensordot(time, blocks, 1)
            moving &= blocks.var(axis=0).mean(axis=1) > 1e-12 * before
        if constant := [n for n, moves in zip(names, moving) if not moves and not settings.obs_error.get(n)]:
            raise ClimstatError(
                f"{where}: {listing(constant)} is constant in time, so its errors have no scale",
                f"Leave it out, or give it a scale with --obs-error {constant[0]}=SD",
            )
        weights = domain.weights * domain.size if settings.weights == "area" else np.ones(domain.size)
        freedom = count - (2 if settings.detrend else 1)
        covariance = np.sum([(block * weights) @ block.T for block in blocks], axis=0) / (
            freedom * domain.size
        )
        covariance += np.diag(error_variances)
        lattice = Lattice(domain.valid, domain.periodic)
        alpha = settings.alpha or root_of(lattice, where)
        return cls(names, domain, lattice, alpha, weights, blocks, freedom, covariance)

    @property
    def sd(self) -> np.ndarray:
        return np.sqrt(np.diag(self.covariance))

    @property
    def correlation(self) -> np.ndarray:
        return self.covariance / np.outer(self.sd, self.sd)

    def inner(self, maps: np.ndarray) -> np.ndarray:
        """VᵀPV, for maps shaped (map, cell)."""
        return self.lattice.inner(maps, self.alpha, self.cell_weights)

    def whitener(self, where: str) -> np.ndarray:
        """W with WᵀW = S⁻¹, found through the correlations because fields differ by orders of magnitude."""
        values, vectors = np.linalg.eigh(self.correlation)
        if values[0] < 1e-8:
            involved = [name for name, part in zip(self.names, vectors[:, 0]) if abs(part) > 1e-3]
            raise ClimstatError(
                f"{where}: the fields {listing(involved)} are collinear; one repeats or combines the others",
                "Leave one of them out, or add --obs-error NAME=SD",
            )
        return (vectors / np.sqrt(values)).T / self.sd

    def variables(self) -> dict[str, xr.Variable]:
        pair = ("field", "field2")
        return {
            "alpha": described((), self.alpha, "weight of the identity in the precision"),
            "field_covariance": described(pair, self.covariance, "covariance of fields, in their units", ""),
            "field_correlation": described(pair, self.correlation, "correlation between fields"),
        }


def has_same_covariance(result: xr.Dataset, fields: xr.Dataset, settings: Settings) -> bool:
    """Whether these observations give the covariance between fields that a stored cost was made with."""
    names = field_names(fields)
    if "field_covariance" not in result or result["field"].values.tolist() != names:
        return False
    maps = yearly_maps(fields, settings, "the observations")
    valid = np.isfinite(maps).all(axis=(0, 1))
    if not np.array_equal(valid, np.isfinite(result[f"bias_{names[0]}"].values[0])):
        return False
    domain = Domain.of(fields).where(valid, "every field and year", Notes())
    observed = Observed.of(fields, domain.cells(maps), domain, replace(settings, alpha=1), "the observations")
    difference = result["field_covariance"].values - observed.covariance
    return bool(np.abs(difference / np.outer(observed.sd, observed.sd)).max() < _SAME_COVARIANCE)
