"""The covariance that the GMRF cost assumes: S between the fields, and the lattice's in space.

`gmrf-cost` reports that cost, `tune` can minimise it, and `witch-hat` checks the assumption.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
import xarray as xr

from climstat.common.labels import counted, listing
from climstat.common.notes import Notes
from climstat.engine.gmrf.cost import block_means, field_covariance
from climstat.engine.lattice import Lattice
from climstat.errors import ClimstatError
from climstat.methods.domain import Domain
from climstat.methods.fields import field_names, need_years, values_of, varies, years_of
from climstat.methods.results import Variables, described
from climstat.methods.scoring.reference import ScoringOptions

Weights = Literal["none", "area"]

#: A masked lattice is factorised, which takes about 2.5 kB a cell.
MAX_MASKED_CELLS = 3_000_000
#: The α of the last lattices, by a digest of their cells, so that scoring run after run finds it once.
_KNOWN_ALPHAS: dict[tuple[object, ...], float] = {}
_MOST_KNOWN = 64
#: Two covariances this close, as correlations, are the same but for rounding in single precision.
_SAME_COVARIANCE = 1e-5
#: If a trend leaves less than this share of a field's variance, what is left is only rounding.
_ROUNDING_AFTER_TREND = 1e-12
#: Fields are collinear if their correlation matrix has an eigenvalue below this.
_LEAST_EIGENVALUE = 1e-8
#: A field takes part in that if its entry in the eigenvector is above this.
_LEAST_LOADING = 1e-3


@dataclass(frozen=True)
class CostSettings:
    """The choices that shape the cost, as `gmrf_cost` describes them."""

    block_years: int = 2
    detrend: bool = False
    alpha: float | None = None
    weights: Weights = "none"

    def __post_init__(self) -> None:
        if self.block_years < 1:
            raise ClimstatError(f"--block-years is {self.block_years}", "Give at least 1")
        if self.alpha is not None and not 0 < self.alpha <= 1:
            raise ClimstatError(f"--alpha is {self.alpha}", "Give more than 0, and at most 1")
        if self.weights not in get_args(Weights):
            raise ClimstatError(f"--weights is {self.weights!r}", "Give none or area")

    @property
    def fitted_terms(self) -> int:
        """What is taken out of each cell before S is estimated: the mean, and perhaps a trend."""
        return 2 if self.detrend else 1

    @property
    def fewest_years(self) -> int:
        return (self.fitted_terms + 1) * self.block_years

    def check_years(self, fields: xr.Dataset, where: str, otherwise: str = "") -> None:
        """Refuse too few years for a covariance. ``otherwise`` is a further remedy to offer."""
        blocks = f"{self.fitted_terms + 1} means of {counted(self.block_years, 'year')} each"
        purpose = f"the covariance of the cost, from {blocks},"
        remedy = "Give more years, or a smaller --block-years" if years_of(fields).size else "Give more years"
        need_years(fields, self.fewest_years, where, purpose, remedy + otherwise)


def yearly_maps(fields: xr.Dataset, settings: CostSettings, where: str, otherwise: str = "") -> np.ndarray:
    """Observations as (year, field, lat, lon), if there are enough years for a covariance."""
    settings.check_years(fields, where, otherwise)
    return np.stack([values_of(field, where) for field in fields.data_vars.values()], axis=1)


def check_solvable(lattice: Lattice, where: str) -> None:
    if not lattice.full and lattice.size > MAX_MASKED_CELLS:
        raise ClimstatError(
            f"{where}: {lattice.size:,} cells pass the limit of {MAX_MASKED_CELLS:,} for a masked lattice",
            "Use a coarser --grid or a smaller region",
        )


def root_of(lattice: Lattice, where: str) -> float:
    """`Lattice.alpha`, if it exists and can be afforded. ``where`` names the data in a message."""
    check_solvable(lattice, where)
    if lattice.mean_neighbours <= 1:
        raise ClimstatError(
            f"{where}: alpha does not exist, as the {lattice.size:,} valid cells have no more than one "
            "neighbour on average",
            "Choose a larger or less broken region, or give gmrf-cost an --alpha",
        )
    digest = hashlib.sha256(lattice.valid.tobytes()).digest()
    key = (digest, lattice.valid.shape, lattice.periodic)
    known = _KNOWN_ALPHAS.get(key)
    if known is None:
        if len(_KNOWN_ALPHAS) >= _MOST_KNOWN:
            _KNOWN_ALPHAS.clear()
        known = lattice.alpha
        _KNOWN_ALPHAS[key] = known
    return known


@dataclass(frozen=True)
class GmrfCovariance:
    """All of the cost that does not depend on the run: S, α and the lattice of Q."""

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
    between_fields: np.ndarray
    """S, as (field, field)."""

    @classmethod
    def of(
        cls,
        fields: xr.Dataset,
        yearly: np.ndarray,
        domain: Domain,
        settings: CostSettings,
        where: str,
        error_variances: np.ndarray | None = None,
    ) -> "GmrfCovariance":
        """``yearly`` holds the domain's cells, as (year, field, cell)."""
        names = field_names(fields)
        if error_variances is None:
            error_variances = np.zeros(len(names))
        blocks = _block_anomalies(fields, yearly, settings, error_variances, where)
        freedom = len(blocks) - settings.fitted_terms
        weights = domain.weights * domain.size if settings.weights == "area" else np.ones(domain.size)
        covariance = field_covariance(blocks, weights, freedom) + np.diag(error_variances)
        lattice = Lattice(domain.valid, domain.periodic)
        alpha = settings.alpha or root_of(lattice, where)
        return cls(names, domain, lattice, alpha, weights, blocks, freedom, covariance)

    @property
    def sd(self) -> np.ndarray:
        return np.sqrt(np.diag(self.between_fields))

    @property
    def correlation(self) -> np.ndarray:
        """R, as tabled in Section 4 of Nosedal-Sanchez et al. (2016)."""
        return self.between_fields / np.outer(self.sd, self.sd)

    def inner(self, maps: np.ndarray) -> np.ndarray:
        """xᵀ(αI + (1−α)Q)y for all pairs of some maps, which are shaped (map, cell)."""
        return self.lattice.precision_products(maps, self.alpha, self.cell_weights)

    def whitener(self, where: str) -> np.ndarray:
        """L with LᵀL = S⁻¹, found through the correlations because fields differ by orders of magnitude."""
        eigenvalues, eigenvectors = np.linalg.eigh(self.correlation)  # the smallest first
        if eigenvalues[0] < _LEAST_EIGENVALUE:
            loadings = np.abs(eigenvectors[:, 0])
            involved = [name for name, loading in zip(self.names, loadings) if loading > _LEAST_LOADING]
            raise ClimstatError(
                f"{where}: the fields {listing(involved)} are collinear; one repeats or combines the others",
                "Leave one of them out, or add --obs-error NAME=SD",
            )
        return (eigenvectors / np.sqrt(eigenvalues)).T / self.sd

    def variables(self) -> Variables:
        pair = ("field", "field2")
        return {
            "alpha": described((), self.alpha, "weight of the identity in the precision"),
            "field_covariance": described(
                pair, self.between_fields, "covariance of fields, in their units", ""
            ),
            "field_correlation": described(pair, self.correlation, "correlation between fields"),
        }


def _block_anomalies(
    fields: xr.Dataset, yearly: np.ndarray, settings: CostSettings, error_variances: np.ndarray, where: str
) -> np.ndarray:
    """The samples for S: block means less each cell's mean and any trend, as (block, field, cell)."""
    blocks = block_means(yearly, settings.block_years)
    has_variability = np.count_nonzero(varies(blocks), axis=1) > 0
    blocks -= blocks.mean(axis=0)
    if settings.detrend:
        variance_with_trend = blocks.var(axis=0).mean(axis=1)
        blocks -= _trends(blocks, block_means(years_of(fields), settings.block_years))
        has_variability &= blocks.var(axis=0).mean(axis=1) > _ROUNDING_AFTER_TREND * variance_with_trend

    has_scale = has_variability | (error_variances > 0)
    if unscaled := [name for name, scaled in zip(field_names(fields), has_scale) if not scaled]:
        raise ClimstatError(
            f"{where}: {listing(unscaled)} is constant in time, so its errors have no scale",
            f"Leave it out, or give it a scale with --obs-error {unscaled[0]}=SD",
        )
    return blocks


def _trends(anomalies: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The least-squares line through (time, field, cell) anomalies, in each field and cell."""
    centred = times - times.mean()
    direction = centred / np.linalg.norm(centred)
    return direction[:, None, None] * np.tensordot(direction, anomalies, 1)


def has_same_covariance(
    result: xr.Dataset, fields: xr.Dataset, block_years: int, obs_error: Mapping[str, float]
) -> bool:
    """Whether these observations give the covariance between fields that a stored cost was made with."""
    names = field_names(fields)
    if "field_covariance" not in result or result["field"].values.tolist() != names:
        return False
    settings = CostSettings(block_years, alpha=1)
    maps = yearly_maps(fields, settings, "the observations")
    valid = np.isfinite(maps).all(axis=(0, 1))
    stored_bias = result[f"bias_{names[0]}"].isel(run=0).values
    if not np.array_equal(valid, np.isfinite(stored_bias)):
        return False
    domain = Domain.of(fields).where(valid, "every field and year", Notes())
    errors = ScoringOptions(obs_error).error_variances(names)
    observed = GmrfCovariance.of(fields, domain.cells(maps), domain, settings, "the observations", errors)
    difference = result["field_covariance"].values - observed.between_fields
    return bool(np.abs(difference / np.outer(observed.sd, observed.sd)).max() < _SAME_COVARIANCE)
