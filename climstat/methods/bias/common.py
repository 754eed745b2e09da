"""What both bias methods do alike: kernels, priors, the chains' schedule and their report."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from climstat import units
from climstat.engine.kernels import Kernels, Layout
from climstat.engine.mcmc.chains import Posterior, Schedule
from climstat.engine.variogram import DIRECTIONS, Variogram
from climstat.errors import ClimstatError
from climstat.labels import listing
from climstat.memory import check_memory
from climstat.methods.fields import Domain
from climstat.methods.results import described
from climstat.notes import Notes

#: A count, a lattice (latitudes, longitudes), or an array with rows of (lat, lon).
KernelChoice = int | tuple[int, int] | np.ndarray | None
#: Kilometres: one width, or north-south and east-west.
Width = float | tuple[float, ...] | None

MAX_KERNELS = 1000
MAX_CHAINS = 256
#: In all chains together.
MAX_DRAWS = 2_000_000
#: The diagnostics and the result each hold a copy or two of the draws.
_BYTES_PER_VALUE = 5 * 8
#: Intervals hold 90% of the posterior.
QUANTILES = (0.05, 0.95)


def place_kernels(domain: Domain, choice: KernelChoice, width: Width, default: int, option: str) -> Kernels:
    """``option`` is the name under which the user made the choice."""
    if choice is None:
        choice = max(1, min(default, domain.size // 3))
    chosen = np.asarray(choice)
    if chosen.shape[chosen.ndim > 1 :] not in ((), (2,)):
        raise ClimstatError(f"{option} is {choice}", "Give a count, (rows, columns), or rows of (lat, lon)")
    count = len(chosen) if chosen.ndim == 2 else int(chosen.prod())
    if not 0 < count <= min(domain.size, MAX_KERNELS):
        limit = (
            f"cells ({domain.size:,})" if count > domain.size else f"the limit of {MAX_KERNELS:,}, or none"
        )
        raise ClimstatError(
            f"{option}: more kernels ({count:,}) than {limit}", "Use fewer kernels, or a larger region"
        )
    layout = Layout(*domain.points)
    if chosen.ndim == 2:
        kernels = layout.given(chosen.astype(float))
    else:
        kernels = layout.lattice(*chosen.astype(int)) if chosen.ndim else layout.about(count)
    if width is not None:
        widths = np.ravel(width).astype(float)
        if widths.size > 2 or not (widths > 0).all():
            raise ClimstatError(f"the width for {option} is {width}", "Give one or two distances above 0 km")
        kernels = Kernels(kernels.centres, (widths[0], widths[-1]))
    if kernels.at(*domain.points).max() < 0.01:
        raise ClimstatError(
            f"{option}: no kernel of width {max(kernels.width_km):.4g} km reaches any cell",
            "Check the centres (lat, lon), and give the width in km",
        )
    return kernels


def kernel_variables(kernels: Kernels, dim: str) -> dict[str, xr.Variable]:
    return {
        f"{dim}_lat": described(dim, kernels.centres[:, 0], "degrees north of the centre", "degree"),
        f"{dim}_lon": described(dim, kernels.centres[:, 1], "degrees east of the centre", "degree"),
        f"{dim}_width_ns": described((), kernels.width_km[0], "north-south width", "km"),
        f"{dim}_width_ew": described((), kernels.width_km[1], "east-west width", "km"),
    }


def chosen_priors(defaults: dict[str, float], given: Mapping[str, float] | None) -> dict[str, float]:
    for name, value in (given or {}).items():
        if name not in defaults or not 0 < value < np.inf:
            raise ClimstatError(
                f"--prior {name}={value:g} is not understood", f"Give {listing(defaults, 9)} a value above 0"
            )
    return defaults | dict(given or {})


def standardised(
    values: np.ndarray, scale: float, paper: bool, unit: str, notes: Notes
) -> tuple[np.ndarray, float]:
    """The data in the unit that the priors assume, and that unit."""
    if paper:
        if unit not in ("K", "degC"):
            notes.warn(
                f"the priors of --paper assume kelvin, and may swamp or ignore data in {unit or 'no unit'}"
            )
        return values, 1.0
    # Rounding far below any file's precision makes the chains the very same in any unit.
    return np.round(values / scale * 2**20) / 2**20, scale


def schedule(
    chains: int, draws: int | None, min_ess: float, max_draws: int, max_rhat: float, seed: int
) -> Schedule:
    check_length(chains, draws, min_ess, max_draws)
    return Schedule(chains, draws, min_ess, max_draws, max_rhat, seed)


def check_length(chains: int, draws: int | None, min_ess: float, max_draws: int) -> None:
    if not 1 <= chains <= MAX_CHAINS:
        raise ClimstatError(f"chains is {chains:,}", f"Give 1 to {MAX_CHAINS}; 4 is usually enough")
    for name, count in (("draws", draws), ("max_draws", max_draws)):
        if count is not None and count < 4:
            raise ClimstatError(f"{name} is {count}", "Give at least 4")
    if min_ess < 0:
        raise ClimstatError(f"min_ess is {min_ess}", "Give 0 or more")
    if (total := _fewest_draws(chains, draws, min_ess, max_draws)) > MAX_DRAWS:
        raise ClimstatError(
            f"{total:,} draws in all chains pass the limit of {MAX_DRAWS:,}",
            "Give fewer --draws" if draws else "Give a lower --min-ess or --max-draws",
        )


def check_room_for_draws(plan: Schedule, values_per_draw: int) -> None:
    total = _fewest_draws(plan.chains, plan.draws, plan.min_ess, plan.max_draws)
    check_memory(
        total * values_per_draw * _BYTES_PER_VALUE, f"{total:,} draws", "Give fewer --draws or --chains"
    )


def _fewest_draws(chains: int, draws: int | None, min_ess: float, max_draws: int) -> int:
    """In all chains together."""
    return chains * draws if draws else int(min(chains * max_draws, min_ess))


def convergence(
    posterior: Posterior, plan: Schedule, priors: dict[str, float], hint: str
) -> dict[str, object]:
    """The attributes that say how the chains did."""
    more = "Leave out --draws" if plan.draws else "Raise --max-draws"
    failure = (
        f"the chains did not converge (R-hat {posterior.max_rhat:.3f}, wanted {plan.max_rhat}; ESS "
        f"{posterior.min_ess:,.0f}, wanted {plan.min_ess:,.0f}), so the results are unreliable. {more}, "
        f"or try {hint}"
    )
    return {
        "max_rhat": float(posterior.max_rhat),
        "min_ess": float(posterior.min_ess),
        "min_tail_ess": float(posterior.min_tail_ess),
        "converged": int(posterior.converged),
        "sweeps": posterior.sweeps,
        "priors": " ".join(f"{name}={value:.4g}" for name, value in priors.items()),
        "check_failed": None if posterior.converged else failure,
    }


def convergence_sentence(posterior: Posterior) -> str:
    state = "converged" if posterior.converged else "have NOT converged"
    figures = f"R-hat {posterior.max_rhat:.3f}, ESS {posterior.min_ess:,.0f}, {posterior.sweeps:,} sweeps"
    return f"The chains {state}: {figures}."


def from_draws(
    name: str, dims: tuple[str, ...], draws: np.ndarray, meaning: str, unit: str
) -> dict[str, xr.Variable]:
    """The mean, ``_sd``, ``_lower`` and ``_upper`` of (chain, draw, ...) draws, and the draws themselves."""
    lower, upper = np.quantile(draws, QUANTILES, axis=(0, 1))
    return {
        **with_sd(name, dims, (draws.mean(axis=(0, 1)), draws.std(axis=(0, 1))), meaning, unit),
        f"{name}_lower": described(dims, lower, f"5% quantile of {name}", unit),
        f"{name}_upper": described(dims, upper, f"95% quantile of {name}", unit),
        f"posterior_{name}": described(("chain", "draw", *dims), draws, meaning, unit),
    }


def with_sd(
    name: str, dims: tuple[str, ...], moments: Sequence[np.ndarray], meaning: str, unit: str
) -> dict[str, xr.Variable]:
    """A posterior mean, and its standard deviation as ``_sd``."""
    return {
        name: described(dims, moments[0], meaning, unit),
        f"{name}_sd": described(dims, moments[1], f"posterior sd of {name}", unit),
    }


def chain_coords(posterior: Posterior) -> dict[str, xr.Variable]:
    shape = next(iter(posterior.draws.values())).shape
    return {dim: described(dim, np.arange(size), dim) for dim, size in zip(("chain", "draw"), shape)}


def variograms(domain: Domain, fields: dict[str, np.ndarray], unit: str) -> dict[str, xr.Variable]:
    """``variogram_NAME`` for each set of fields, with their coordinates."""
    variogram, dims = Variogram(*domain.points), ("direction", "distance")
    return {
        f"variogram_{name}": described(
            dims, variogram.of(values), f"semivariance of the {name} field", units.squared(unit)
        )
        for name, values in fields.items()
    } | {
        "direction": described("direction", DIRECTIONS, "direction, clockwise from north", "degree"),
        "distance": described("distance", variogram.distances_km, "distance", "km"),
    }
