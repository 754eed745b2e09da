"""`witch-hat`: does the random field's covariance look like the observed one?"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import xarray as xr

from climstat.common.notes import Notes
from climstat.engine.gmrf.witch_hat import (
    empirical_covariances,
    gmrf_covariances,
    implied_correlations,
    q_star_by_lag,
)
from climstat.errors import ClimstatError
from climstat.methods.domain import Domain
from climstat.methods.fields import Data, as_fields, label_of
from climstat.methods.results import MAP, Variables, described, result
from climstat.methods.scoring.covariance import CostSettings, GmrfCovariance, check_solvable, yearly_maps
from climstat.methods.scoring.measures import bands_of
from climstat.parallel.tasks import DEFAULT_SEED

#: Each lag costs a pass over the data, and a hat has flattened long before this.
MAX_LAG = 1_000
#: A cell that varies by less than this share of its field's standard deviation has no correlation.
_ROUNDING = 1e-9

_FIELD_PAIR = ("field", "field2")
_OFFSET = ("direction", "lag")


def witch_hat(
    data: Data,
    *,
    block_years: int = 2,
    detrend: bool = False,
    alpha: float | None = None,
    max_lag: int = 4,
    seed: int = DEFAULT_SEED,
) -> xr.Dataset:
    """Compare the observed covariance between cells with that which `gmrf_cost` assumes.

    `climstat.witch_hat` explains the arguments. This takes only prepared fields.
    """
    settings = CostSettings(block_years, detrend, alpha)
    if not 1 <= max_lag <= MAX_LAG:
        raise ClimstatError(f"--max-lag is {max_lag}", f"Give 1 to {MAX_LAG:,}")
    fields = as_fields(data, "the dataset")
    where = label_of(fields, "the dataset")
    notes = Notes().absorb(fields.attrs)

    maps = yearly_maps(fields, settings, where)
    valid = np.isfinite(maps).all(axis=(0, 1))
    domain = Domain.of(fields).where(valid, "every field and year", notes)
    observed = GmrfCovariance.of(fields, domain.cells(maps), domain, settings, where)
    check_solvable(observed.lattice, where)

    hats = Hats.of(observed, max_lag, seed)
    if hats.gmrf_se.any():
        notes.note("the gmrf line comes from a sample of cells; gmrf_se is its standard error")
    return _witch_hat_result(hats, observed, fields, notes)


@dataclass(frozen=True)
class Hats:
    """The lines of the witch hats, as (field, field, direction, lag), for lags from 0 up."""

    empirical: np.ndarray
    gmrf: np.ndarray
    independent: np.ndarray
    scales: np.ndarray
    gmrf_se: np.ndarray
    pair_counts: np.ndarray
    """(direction, lag)."""

    @classmethod
    def of(cls, observed: GmrfCovariance, max_lag: int, seed: int) -> "Hats":
        lattice = observed.lattice
        s = observed.between_fields
        empirical = empirical_covariances(observed.blocks, observed.degrees_of_freedom, lattice, max_lag)
        q_star = q_star_by_lag(lattice, observed.alpha, max_lag, np.random.default_rng(seed))
        # If α is 1, Q* is the identity.
        independent = np.zeros(empirical.covariances.shape)
        independent[..., empirical.pair_counts == 0] = np.nan
        independent[..., 0] = s[..., None]
        return cls(
            empirical=empirical.covariances,
            gmrf=gmrf_covariances(s, q_star.means),
            independent=independent,
            scales=_by_scales(observed, max_lag, seed),
            gmrf_se=gmrf_covariances(np.abs(s), q_star.standard_errors),
            pair_counts=empirical.pair_counts,
        )

    def misfit(self, line: np.ndarray, sd: np.ndarray) -> np.ndarray:
        """A line's RMS distance from the empirical one beyond lag 0, as a (field, field) correlation."""
        counted = self.pair_counts > 0
        counted[:, 0] = False
        gaps = (line - self.empirical)[..., counted]
        mean_square = (gaps**2).sum(axis=-1) / max(counted.sum(), 1)
        return np.sqrt(mean_square) / np.outer(sd, sd)


def _by_scales(observed: GmrfCovariance, max_lag: int, seed: int) -> np.ndarray:
    """The covariance that each field's energy by band implies, as (field, field, direction, lag).

    It is missing between two fields, which the score takes one at a time.
    """
    bands = bands_of(observed.domain)
    by_field = observed.blocks.swapaxes(0, 1)
    energies = np.array([np.trace(bands.products(blocks), axis1=1, axis2=2) for blocks in by_field])
    correlations = implied_correlations(bands, energies, max_lag, seed)
    covariances = np.full((len(energies), *correlations.shape), np.nan)
    for field, sd in enumerate(observed.sd):
        covariances[field, field] = correlations[field] * sd**2
    return covariances


def correlation_maps(observed: GmrfCovariance) -> dict[tuple[str, str], np.ndarray]:
    """Each pair of fields' correlation in each cell: Figure 3 of the supplement to Nosedal-Sanchez et al.."""
    norms = np.linalg.norm(observed.blocks, axis=0)
    norms = np.where(norms > _ROUNDING * observed.sd[:, None], norms, np.nan)
    normalised = dict(zip(observed.names, (observed.blocks / norms).swapaxes(0, 1)))
    maps = {}
    for first, second in combinations(observed.names, 2):
        by_cell = (normalised[first] * normalised[second]).sum(axis=0)
        maps[first, second] = observed.domain.maps(by_cell)
    return maps


def _witch_hat_result(hats: Hats, observed: GmrfCovariance, fields: xr.Dataset, notes: Notes) -> xr.Dataset:
    max_lag = hats.pair_counts.shape[1] - 1
    lags = np.arange(-max_lag, max_lag + 1)

    def line(values: np.ndarray, meaning: str) -> xr.Variable:
        mirrored = values[..., np.abs(lags)]
        return described((*_FIELD_PAIR, *_OFFSET), mirrored, f"{meaning}, in the fields' units", "")

    def misfit(values: np.ndarray, name: str) -> xr.Variable:
        meaning = f"RMS distance of the {name} line from the observed one beyond lag 0, as a correlation"
        return described(_FIELD_PAIR, hats.misfit(values, observed.sd), meaning)

    field_units = [fields[name].attrs.get("units", "") for name in observed.names]
    variables: Variables = {
        "empirical": line(hats.empirical, "observed covariance"),
        "gmrf": line(hats.gmrf, "covariance that the cost assumes"),
        "independent": line(hats.independent, "covariance if alpha is 1"),
        "scales": line(hats.scales, "covariance that the score's scales imply"),
        "gmrf_se": line(hats.gmrf_se, "sampling error of gmrf"),
        "pairs": described(_OFFSET, hats.pair_counts[:, np.abs(lags)], "pairs of cells at the lag"),
        "misfit": misfit(hats.gmrf, "gmrf"),
        "misfit_independent": misfit(hats.independent, "independent"),
        "misfit_scales": misfit(hats.scales, "scales"),
        "field_units": described("field", field_units, "unit of the field", ""),
        **observed.variables(),
    }
    for (first, second), values in correlation_maps(observed).items():
        variables[f"correlation_{first}_{second}"] = described(
            MAP, values, f"correlation of {first} and {second}"
        )
    coords = {
        "field": observed.names,
        "field2": observed.names,
        "direction": ["ns", "ew"],
        **observed.domain.coords,
        "lag": described("lag", lags, "offset in cells"),
    }
    return result(
        "witch-hat",
        "Observed and assumed covariance by lag",
        variables,
        coords,
        table="field field2 direction lag empirical gmrf independent pairs scales",
        table_symmetric="field field2",
        summary=f"{_answer(variables)}\n{_EXPLAINED}",
        answer=_answer(variables),
        table_brief="field field2 direction lag empirical gmrf independent scales",
        headings={"field2": "with", "empirical": "observed", "gmrf": "GMRF", "scales": "score"},
        notes=notes,
        season=fields.attrs.get("season"),
    )


_EXPLAINED = (
    "The table has the covariance between cells that lie lag cells apart, north-south (ns) or east-west "
    "(ew): as observed, and as the GMRF cost, independent cells and the score assume it. The cost suits "
    "these data as far as its covariance follows the observed one."
)


def _answer(variables: Variables) -> str:
    def of_variances(misfit: str) -> str:
        return f"{np.diag(variables[misfit].values).mean():.2f}"

    return (
        f"The spatial correlation that the GMRF cost assumes is off by {of_variances('misfit')} from the "
        f"observed one. It is off by {of_variances('misfit_independent')} if cells are taken for "
        f"independent, and by {of_variances('misfit_scales')} for the spatial scales that the score uses."
    )
