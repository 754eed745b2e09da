"""What both bias methods do alike: kernels, priors, the chains' schedule and report, and sea ice."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from climstat.common import units
from climstat.common.labels import listing, shorten
from climstat.common.machine import check_memory
from climstat.common.notes import Notes
from climstat.engine.covariance import DIRECTIONS, Variogram
from climstat.engine.kernels import Kernels, Layout
from climstat.engine.mcmc.chains import Posterior, Schedule
from climstat.errors import ClimstatError
from climstat.methods.domain import Domain
from climstat.methods.fields import Template
from climstat.methods.results import described
from climstat.methods.scoring.reference import sea_temperatures

#: A count, a lattice (latitudes, longitudes), or an array with rows of (lat, lon).
KernelChoice = int | tuple[int, int] | np.ndarray | None
#: Kilometres: one width, or north-south and east-west.
Width = float | tuple[float, ...] | None

#: Each sweep factorises a matrix with a row for each kernel.
MAX_KERNELS = 1000
MAX_CHAINS = 256
#: In all chains together.
MAX_DRAWS = 2_000_000
#: Intervals hold 90% of the posterior.
QUANTILES = (0.05, 0.95)
#: The diagnostics split each chain in two, and a half needs two draws to have a variance.
_FEWEST_DRAWS = 4
#: The diagnostics and the result each hold a copy or two of the draws.
_BYTES_PER_VALUE = 5 * 8
#: By default a kernel has at least so many cells, so that the kernels smooth and do not interpolate.
_CELLS_PER_KERNEL = 3
#: A kernel is 1 at its centre. Below this value it does not reach a cell.
_LEAST_REACH = 0.01
#: Rounding to this share of the scale, far below any file's precision, makes the chains alike in any unit.
_RESOLUTION = 2.0**-20


def place_kernels(domain: Domain, choice: KernelChoice, width: Width, default: int, option: str) -> Kernels:
    """``option`` is the name under which the user made the choice, such as ``--kernels``."""
    if choice is None:
        choice = max(1, min(default, domain.size // _CELLS_PER_KERNEL))
    kernels = _laid_out(domain, choice, option)
    if width is not None:
        width_option = f"{option.removesuffix('s')}-width"
        kernels = Kernels(kernels.centres, _two_widths(width, width_option))
    if kernels.at(*domain.points).max() < _LEAST_REACH:
        raise ClimstatError(
            f"{option}: no kernel of width {max(kernels.width_km):.4g} km reaches any cell",
            "Check the centres (lat, lon), and give the width in km",
        )
    return kernels


def _laid_out(domain: Domain, choice: KernelChoice, option: str) -> Kernels:
    chosen = np.asarray(choice)
    layout = Layout(*domain.points)
    match chosen.shape:
        case ():
            _check_count(int(chosen), domain, option)
            return layout.about(int(chosen))
        case (2,):
            _check_count(int(chosen.prod()), domain, option)
            rows, columns = chosen.astype(int)
            return layout.lattice(rows, columns)
        case (_, 2):
            _check_count(len(chosen), domain, option)
            return layout.given(chosen.astype(float))
    raise ClimstatError(f"{option} is {choice}", "Give a count, (rows, columns), or rows of (lat, lon)")


def _check_count(count: int, domain: Domain, option: str) -> None:
    if count < 1:
        raise ClimstatError(f"{option} gives no kernels", "Give at least one")
    remedy = "Use fewer kernels, or a larger region"
    if count > domain.size:
        raise ClimstatError(f"{option}: more kernels ({count:,}) than cells ({domain.size:,})", remedy)
    if count > MAX_KERNELS:
        raise ClimstatError(
            f"{option}: more kernels ({count:,}) than the limit of {MAX_KERNELS:,}", "Use fewer kernels"
        )


def _two_widths(width: float | tuple[float, ...], option: str) -> tuple[float, float]:
    """North-south and east-west. One width serves for both."""
    widths = np.ravel(width).astype(float)
    if widths.size not in (1, 2) or not (widths > 0).all():
        raise ClimstatError(f"{option} is {width}", "Give one or two distances above 0 km")
    return widths[0], widths[-1]


def kernel_variables(kernels: Kernels, dim: str) -> dict[str, xr.Variable]:
    return {
        f"{dim}_lat": described(dim, kernels.centres[:, 0], "degrees north of the centre", "degree"),
        f"{dim}_lon": described(dim, kernels.centres[:, 1], "degrees east of the centre", "degree"),
        f"{dim}_width_ns": described((), kernels.width_km[0], "north-south width", "km"),
        f"{dim}_width_ew": described((), kernels.width_km[1], "east-west width", "km"),
    }


def best_and_worst(labels: Sequence[str], rmse: np.ndarray, unit: str) -> str:
    """From each model's ``rmse``, which is that of its mean over the years."""
    names = shorten(labels)
    best, worst = (
        f"{names[model]} ({f'{rmse[model]:.3g} {unit}'.strip()})" for model in (rmse.argmin(), rmse.argmax())
    )
    return f"The RMSE of the climatology is lowest in {best} and highest in {worst}."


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
    return np.round(values / scale / _RESOLUTION) * _RESOLUTION, scale


def schedule(
    chains: int, draws: int | None, min_ess: float, max_draws: int, max_rhat: float, seed: int
) -> Schedule:
    check_length(chains, draws, min_ess, max_draws)
    return Schedule(chains, draws, min_ess, max_draws, max_rhat, seed)


def check_length(chains: int, draws: int | None, min_ess: float, max_draws: int) -> None:
    if not 1 <= chains <= MAX_CHAINS:
        raise ClimstatError(f"--chains is {chains:,}", f"Give 1 to {MAX_CHAINS}; 4 is usually enough")
    for option, count in (("--draws", draws), ("--max-draws", max_draws)):
        if count is not None and count < _FEWEST_DRAWS:
            raise ClimstatError(f"{option} is {count}", f"Give at least {_FEWEST_DRAWS}")
    if min_ess < 0:
        raise ClimstatError(f"--min-ess is {min_ess}", "Give 0 or more")
    total = _fewest_draws(chains, draws, min_ess, max_draws)
    if total > MAX_DRAWS:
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
    mean, sd = moments
    return {
        name: described(dims, mean, meaning, unit),
        f"{name}_sd": described(dims, sd, f"posterior sd of {name}", unit),
    }


def chain_coords(posterior: Posterior) -> dict[str, xr.Variable]:
    chains, draws = next(iter(posterior.draws.values())).shape[:2]
    return {
        "chain": described("chain", np.arange(chains), "chain"),
        "draw": described("draw", np.arange(draws), "draw"),
    }


def variogram_variables(
    variogram: Variogram, fields: dict[str, np.ndarray], unit: str
) -> dict[str, xr.Variable]:
    """``variogram_NAME`` for each set of fields, with their coordinates."""
    variables = {}
    for name, values in fields.items():
        meaning = f"semivariance of the {name} field"
        variables[f"variogram_{name}"] = described(
            ("direction", "distance"), variogram.of(values), meaning, units.squared(unit)
        )
    variables["direction"] = described("direction", DIRECTIONS, "direction, clockwise from north", "degree")
    variables["distance"] = described("distance", variogram.distances_km, "distance", "km")
    return variables


def remarks_on_run(fields: xr.Dataset, name: str, frozen: np.ndarray) -> dict[str, str]:
    """Those made in reading a run, and a warning if its air temperature is compared with ``frozen`` sea."""
    notes = Notes().absorb(fields.attrs)
    run = fields[name]
    if frozen.any() and not sea_temperatures({name: run.attrs}) and (frozen & np.isfinite(run.values)).any():
        notes.warn(
            f"{name} is observed as sea-surface temperature, which under ice is no guide to a run's air "
            "temperature; so the bias is far too cold where the SST is below 0 degC. Leave those cells out "
            "with --lat or --mask"
        )
    return notes.as_attrs()


def frozen_sea(obs: xr.Dataset, name: str) -> np.ndarray:
    """A map of where an observed sea-surface temperature averages below 0 °C, and so has ice on it."""
    field = obs[name]
    if not sea_temperatures({name: field.attrs}):
        return np.zeros(field.shape[-2:], dtype=bool)
    scale, offset = units.conversion(Template.of(obs).unit(name), "degC") or (1, 0)
    celsius = scale * field.values.reshape(-1, *field.shape[-2:]) + offset
    return np.nansum(celsius, axis=0) < 0
