"""`witch-hat`: does the random field's covariance look like the observed one?"""

from itertools import combinations

import numpy as np
import xarray as xr

from climstat.engine.gmrf.implied import implied_correlations
from climstat.errors import ClimstatError
from climstat.methods.fields import Data, Domain, as_fields, label_of
from climstat.methods.gmrf.alpha import check_solvable
from climstat.methods.gmrf.observed import Observed, Settings, yearly_maps
from climstat.methods.gmrf.score import bands_of
from climstat.methods.results import MAP, described, result
from climstat.notes import Notes
from climstat.parallel.tasks import DEFAULT_SEED


def witch_hat(
    data: Data,
    *,
    block_years: int = 2,
    detrend: bool = False,
    alpha: float | None = None,
    max_lag: int = 4,
    seed: int = DEFAULT_SEED,
) -> xr.Dataset:
    """Covariances between cells against their distance: observed, and as the cost assumes them.

    Each is a mean over the valid pairs of cells at one lag, north-south or east-west. The assumed
    covariance of fields i and j is Sᵢⱼ times the entries of P⁻¹ for the same pairs. Beside them
    stands the covariance that each field's weather in the bands of the score implies.
    """
    settings = Settings(block_years, detrend, alpha)
    if not 1 <= max_lag <= 1000:
        raise ClimstatError(f"max_lag is {max_lag}", "Give 1 to 1,000")
    fields = as_fields(data, "the dataset")
    where, notes = label_of(fields, "the dataset"), Notes().absorb(fields.attrs)
    maps = yearly_maps(fields, settings, where)
    domain = Domain.of(fields).where(np.isfinite(maps).all(axis=(0, 1)), "every field and year", notes)
    observed = Observed.of(fields, domain.cells(maps), domain, settings, where)
    check_solvable(observed.lattice, where)

    empirical, pairs = _empirical(observed, max_lag)
    spatial, error = observed.lattice.lag_covariances(observed.alpha, max_lag, np.random.default_rng(seed))
    if error.any():
        notes.note("the gmrf line comes from a sample of cells; gmrf_se is its standard error")
    lags = np.arange(-max_lag, max_lag + 1)
    covariance = observed.covariance[:, :, None, None]
    lines = {
        "empirical": (empirical, "observed covariance"),
        "gmrf": (covariance * spatial, "covariance that the cost assumes"),
        "independent": (
            np.where(np.arange(max_lag + 1) == 0, covariance, np.where(pairs > 0, 0, np.nan)),
            "covariance if alpha is 1",
        ),
        "scales": (_by_scales(observed, max_lag, seed), "covariance that the score's scales imply"),
        "gmrf_se": (np.abs(covariance) * error, "sampling error of gmrf"),
    }
    dims = ("field", "field2", "direction", "lag")
    variables = {
        name: described(dims, values[..., np.abs(lags)], f"{meaning}, in the fields' units", "")
        for name, (values, meaning) in lines.items()
    }
    variables["pairs"] = described(dims[2:], pairs[:, np.abs(lags)], "pairs of cells at the lag")
    apart = (pairs > 0) & (np.arange(max_lag + 1) > 0)
    gaps = np.array([(lines[name][0] - empirical)[..., apart] for name in ("gmrf", "independent", "scales")])
    misfit = np.sqrt((gaps**2).sum(axis=-1) / max(apart.sum(), 1)) / np.outer(observed.sd, observed.sd)
    meaning = "RMS distance of the {} line from the observed one beyond lag 0, as a correlation"
    variables["misfit"] = described(dims[:2], misfit[0], meaning.format("gmrf"))
    variables["misfit_independent"] = described(dims[:2], misfit[1], meaning.format("independent"))
    variables["misfit_scales"] = described(dims[:2], misfit[2], meaning.format("scales"))
    variables["field_units"] = described(
        "field", [fields[name].attrs.get("units", "") for name in observed.names], "unit of the field", ""
    )
    coords = {"field": observed.names, "field2": observed.names, "direction": ["ns", "ew"]} | domain.coords
    return result(
        "witch-hat",
        "Observed and assumed covariance by lag",
        variables | observed.variables() | _correlation_maps(observed),
        coords | {"lag": described("lag", lags, "offset in cells")},
        table="field field2 direction lag empirical gmrf independent pairs scales",
        table_symmetric="field field2",
        summary="Covariance between cells that lie lag apart. The cost suits these data as far as gmrf "
        f"follows empirical. For variances it is off by {np.diag(misfit[0]).mean():.2f} in correlation, "
        f"against {np.diag(misfit[1]).mean():.2f} if cells are taken for independent, and "
        f"{np.diag(misfit[2]).mean():.2f} for scales, which is what the score's bands imply.",
        notes=notes,
        season=fields.attrs.get("season"),
    )


def _empirical(observed: Observed, max_lag: int) -> tuple[np.ndarray, np.ndarray]:
    """Covariances by (field, field, direction, lag), and the number of pairs by (direction, lag)."""
    blocks, count = observed.blocks, len(observed.names)
    covariances, pairs = (
        np.full((count, count, 2, max_lag + 1), np.nan),
        np.zeros((2, max_lag + 1), dtype=int),
    )
    for axis, lag in np.ndindex(pairs.shape):
        first, second = observed.lattice.pairs(axis, lag)
        pairs[axis, lag] = first.size
        if first.size:
            products = np.sum([block[:, first] @ block[:, second].T for block in blocks], axis=0)
            covariances[:, :, axis, lag] = (products + products.T) / (
                2 * first.size * observed.degrees_of_freedom
            )
    return covariances, pairs


def _by_scales(observed: Observed, max_lag: int, seed: int) -> np.ndarray:
    """The covariance that each field's energy by band implies, as (field, field, direction, lag).

    It is blank between two fields, which the score takes one at a time.
    """
    bands = bands_of(observed.domain)
    energies = np.array(
        [np.trace(bands.products(field), 0, 1, 2) for field in observed.blocks.swapaxes(0, 1)]
    )
    correlations = implied_correlations(bands, energies, max_lag, seed)
    fields = np.arange(len(energies))
    covariances = np.full((fields.size, *correlations.shape), np.nan)
    covariances[fields, fields] = correlations * observed.sd[:, None, None] ** 2
    return covariances


def _correlation_maps(observed: Observed) -> dict[str, xr.Variable]:
    norms = np.linalg.norm(observed.blocks, axis=0)
    unit = observed.blocks / np.where(norms > 1e-9 * observed.sd[:, None], norms, np.nan)
    return {
        f"correlation_{a}_{b}": described(
            MAP, observed.domain.maps((unit[:, i] * unit[:, j]).sum(axis=0)), f"correlation of {a} and {b}"
        )
        for (i, a), (j, b) in combinations(enumerate(observed.names), 2)
    }
