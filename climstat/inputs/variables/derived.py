"""Fields that are sums of a model's own variables, and the formula for each family of models.

CMIP counts each flux in the direction that its name says. CESM and E3SM count net shortwave fluxes downward
and net longwave fluxes upward. ECMWF counts every flux downward, so that its evaporation and its net longwave
fluxes are negative.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from climstat.inputs.request.variable import Variable
from climstat.inputs.variables import meaning
from climstat.inputs.variables.aliases import quantity_of


@dataclass(frozen=True)
class Derived:
    long_name: str
    positive: str
    """``up`` or ``down``; empty if it is no flux."""
    formulas: tuple[str, ...]
    """The first whose variables a dataset has is used. A CMIP name stands for its aliases too."""


def _derived(long_name: str, positive: str, formulas: str) -> Derived:
    return Derived(long_name, positive, tuple(formulas.split(", ")))


#: ERA5 has three names for a flux: of its total, and of its mean rate before 2024 and since.
DERIVED = {
    "toa_net": _derived(
        "net downward radiation at the top of the atmosphere",
        "down",
        "FSNT - FLNT, rsdt - rsut - rlut, FSNTOA - FLUT, tsr + ttr, mtnswrf + mtnlwrf, "
        "avg_tnswrf + avg_tnlwrf, +rtmt",
    ),
    "swcre": _derived(
        "shortwave cloud radiative effect",
        "down",
        "rsutcs - rsut, FSNTOA - FSNTOAC, FSNT - FSNTC, tsr - tsrc, mtnswrf - mtnswrfcs, "
        "avg_tnswrf - avg_tnswrfcs",
    ),
    "lwcre": _derived(
        "longwave cloud radiative effect",
        "down",
        "rlutcs - rlut, FLNTC - FLNT, ttr - ttrc, mtnlwrf - mtnlwrfcs, avg_tnlwrf - avg_tnlwrfcs",
    ),
    "p_minus_e": _derived(
        "precipitation minus evaporation",
        "down",
        "pr - evspsbl, tp + e, mtpr + mer, avg_tprate + avg_ie, "
        "precip_liq_surf_mass_flux + precip_ice_surf_mass_flux - evspsbl",
    ),
    "pr": _derived("precipitation", "", "precip_liq_surf_mass_flux + precip_ice_surf_mass_flux"),
    "rlut": _derived("outgoing longwave radiation", "up", "-ttr, -mtnlwrf, -avg_tnlwrf"),
    "rlutcs": _derived("clear-sky outgoing longwave radiation", "up", "-ttrc, -mtnlwrfcs, -avg_tnlwrfcs"),
    "rsut": _derived(
        "outgoing shortwave radiation", "up", "rsdt - FSNTOA, rsdt - tsr, rsdt - mtnswrf, rsdt - avg_tnswrf"
    ),
    "rsutcs": _derived(
        "clear-sky outgoing shortwave radiation",
        "up",
        "rsdt - FSNTOAC, rsdt - tsrc, rsdt - mtnswrfcs, rsdt - avg_tnswrfcs",
    ),
    "rsus": _derived(
        "surface upwelling shortwave radiation",
        "up",
        "rsds - FSNS, rsds - ssr, rsds - msnswrf, rsds - avg_snswrf",
    ),
    "rlus": _derived(
        "surface upwelling longwave radiation",
        "up",
        "rlds + FLNS, rlds - str, rlds - msnlwrf, rlds - avg_snlwrf",
    ),
    "hfls": _derived("surface upward latent heat flux", "up", "-slhf, -mslhf, -avg_slhtf"),
    "hfss": _derived("surface upward sensible heat flux", "up", "-sshf, -msshf, -avg_ishf"),
    "evspsbl": _derived("evaporation", "up", "-e, -mer, -avg_ie"),
}
#: Those that `inspect` offers wherever they can be built.
_OFFERED = ("pr", "toa_net", "swcre", "lwcre", "p_minus_e")

#: The sign that the formulas expect of fluxes that never change theirs.
_SIGNS = {
    **dict.fromkeys(("rsut", "rsutcs", "rlut", "rlutcs", "FLUT", "FLNT", "FLNTC"), 1),
    **dict.fromkeys(("ttr", "ttrc", "mtnlwrf", "mtnlwrfcs", "avg_tnlwrf", "avg_tnlwrfcs"), -1),
}
#: The direction in which they expect the turbulent fluxes to be positive, which have either sign.
_DIRECTIONS = {
    "evspsbl": "up",
    **dict.fromkeys(
        ("e", "mer", "avg_ie", "slhf", "mslhf", "avg_slhtf", "sshf", "msshf", "avg_ishf"), "down"
    ),
}

Summands = list[tuple[int, Variable]]


def derived_as(variable: Variable) -> Derived | None:
    """How a field may be built, unless it is wanted on pressure levels or the user has spelt out a sum."""
    quantity = quantity_of(*variable.spellings)
    if quantity is None or variable.level_hpa or variable.zonal or variable.summands:
        return None
    return DERIVED.get(quantity.names[0])


def summands_of(formula: str) -> Summands:
    """The signs and the variables of a formula."""
    return Variable("", ("", formula)).summands


def is_cmip_name(name: str) -> bool:
    quantity = quantity_of(name)
    return quantity is not None and quantity.names[0] == name


def offered_by(names: Iterable[str]) -> list[str]:
    """The derived fields that are worth listing for a dataset whose variables have these names."""
    held = {name.lower() for name in names}
    held |= {quantity.names[0] for quantity in map(quantity_of, held) if quantity}
    if {"prc", "prl"} <= held:
        held.add("pr")

    def can_build(formula: str) -> bool:
        return all(summand.name.lower() in held for _, summand in summands_of(formula))

    return [name for name in _OFFERED if any(map(can_build, DERIVED[name].formulas))]


def is_reversed(summand: str, name: str, attrs: Mapping[str, str], sample: Callable[[], np.ndarray]) -> bool:
    """Whether a file's variable is counted the other way than a formula expects of its ``summand``.

    Users often turn ECMWF's fluxes over and leave their attributes behind, so the values decide where they
    can. ``sample`` reads one map of them.
    """
    if summand in _SIGNS:
        return bool(_SIGNS[summand] * np.nansum(sample()) < 0)
    if summand not in _DIRECTIONS:
        return False
    if "positive" not in attrs and _DIRECTIONS[summand] == "down":
        # ECMWF's standard names say upward of what it counts downward. But `e` is not its name alone.
        is_own = meaning.direction(name, attrs) == "down" or summand != "e"
        return not is_own and bool(np.nansum(sample()) > 0)
    return meaning.direction(name, attrs) not in ("", _DIRECTIONS[summand])
