"""The names under which common fields appear, and the search for one in a file."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from climstat.inputs.request.variable import ZONAL_SUFFIX, Variable
from climstat.inputs.variables.meaning import is_size


@dataclass(frozen=True)
class Quantity:
    names: tuple[str, ...]
    """The CMIP name first. Letter case is ignored."""
    standard_names: tuple[str, ...] = ()
    on_levels: bool = False
    prefixes: tuple[str, ...] = ()
    """Names that mean it only if a pressure follows, as in Z500."""


def _quantity(names: str, standard_names: str = "", on_levels: bool = False, prefixes: str = "") -> Quantity:
    return Quantity(tuple(names.split()), tuple(standard_names.split()), on_levels, tuple(prefixes.split()))


PRECIPITATION = _quantity(
    "pr PRECT tp precip prcp prate precipitation pre totalpr mtpr avg_tprate precip_total_surf_mass_flux "
    "PRATEsfc surface_precipitation_rate",
    "precipitation_flux lwe_precipitation_rate precipitation_amount lwe_thickness_of_precipitation_amount",
)
#: Parts of precipitation, which are never taken for the total.
PARTS = (
    _quantity("prc PRECC cp", "convective_precipitation_flux"),
    _quantity("prl PRECL lsp", "stratiform_precipitation_flux"),
    _quantity("precip_liq_surf_mass_flux"),
    _quantity("precip_ice_surf_mass_flux"),
)
#: These are of no use in a unit that cannot be read.
BASIC_QUANTITIES = (
    _quantity("tas TREFHT t2m 2t T2 temp2 t_ref tem tmp tg tg_mean meantemp T_2m TMP2m", "air_temperature"),
    _quantity("tasmax TREFHTMX mx2t tmax tmx tx"),
    _quantity("tasmin TREFHTMN mn2t tmin tmn tn"),
    _quantity("ts skt tsurf surf_radiative_T TMPsfc surface_temperature", "surface_temperature"),
    _quantity("tos sst", "sea_surface_temperature"),
    _quantity(
        "psl msl slp mslp prmsl SeaLevelPressure", "air_pressure_at_mean_sea_level air_pressure_at_sea_level"
    ),
    _quantity("ps sp aps PRESsfc", "surface_air_pressure"),
    PRECIPITATION,
    *PARTS,
    _quantity("uas 10u UGRD10m U_at_10m_above_surface"),
    _quantity("vas 10v VGRD10m V_at_10m_above_surface"),
    _quantity("ta t T_mid", "air_temperature", on_levels=True, prefixes="TMP"),
    _quantity("ua u uwnd ucomp", "eastward_wind", on_levels=True, prefixes="UGRD"),
    _quantity("va v vwnd vcomp", "northward_wind", on_levels=True, prefixes="VGRD"),
    _quantity("zg Z3 hgt gh z_mid", "geopotential_height geopotential", on_levels=True, prefixes="Z z h"),
    _quantity("hus q shum sphum qv", "specific_humidity", on_levels=True),
)
#: An alias is counted in the same direction as the CMIP name. `derived` has the variables that are not.
_RADIATION = (
    _quantity(
        "rsdt SOLIN tisr mtdwswrf avg_tdswrf swdn_toa SW_flux_dn_at_model_top DSWRFtoa solar_mon",
        "toa_incoming_shortwave_flux",
    ),
    _quantity(
        "rsut FSUTOA swup_toa SW_flux_up_at_model_top USWRFtoa toa_sw_all_mon "
        "top_of_atmos_upward_shortwave_flux",
        "toa_outgoing_shortwave_flux",
    ),
    _quantity(
        "rsutcs FSUTOAC swup_toa_clr SW_clrsky_flux_up_at_model_top toa_sw_clr_t_mon toa_sw_clr_c_mon",
        "toa_outgoing_shortwave_flux_assuming_clear_sky",
    ),
    _quantity("rlut FLUT olr LW_flux_up_at_model_top ULWRFtoa toa_lw_all_mon", "toa_outgoing_longwave_flux"),
    _quantity(
        "rlutcs FLUTC olr_clr LW_clrsky_flux_up_at_model_top toa_lw_clr_t_mon toa_lw_clr_c_mon",
        "toa_outgoing_longwave_flux_assuming_clear_sky",
    ),
    _quantity(
        "rsds FSDS ssrd msdwswrf avg_sdswrf swdn_sfc SW_flux_dn_at_model_bot DSWRFsfc sfc_sw_down_all_mon",
        "surface_downwelling_shortwave_flux_in_air",
    ),
    _quantity(
        "rsus swup_sfc SW_flux_up_at_model_bot USWRFsfc sfc_sw_up_all_mon surface_upward_shortwave_flux",
        "surface_upwelling_shortwave_flux_in_air",
    ),
    _quantity(
        "rlds FLDS strd msdwlwrf avg_sdlwrf lwdn_sfc LW_flux_dn_at_model_bot DLWRFsfc sfc_lw_down_all_mon",
        "surface_downwelling_longwave_flux_in_air",
    ),
    _quantity(
        "rlus lwup_sfc LW_flux_up_at_model_bot ULWRFsfc sfc_lw_up_all_mon surface_upward_longwave_flux",
        "surface_upwelling_longwave_flux_in_air",
    ),
    _quantity("toa_net RESTOM toa_net_all_mon netrad_toa", "toa_net_downward_radiative_flux"),
    _quantity("swcre SWCF ShortwaveCloudForcing toa_cre_sw_mon", "toa_shortwave_cloud_radiative_effect"),
    _quantity("lwcre LWCF LongwaveCloudForcing toa_cre_lw_mon", "toa_longwave_cloud_radiative_effect"),
)
_WATER_AND_HEAT = (
    _quantity("hfls LHFLX LHTFLsfc lhtfl surface_upward_latent_heat_flux", "surface_upward_latent_heat_flux"),
    _quantity("hfss SHFLX SHTFLsfc shtfl surf_sens_flux", "surface_upward_sensible_heat_flux"),
    _quantity("evspsbl QFLX surf_evap", "water_evapotranspiration_flux water_evaporation_flux"),
    _quantity("p_minus_e PminusE"),
    _quantity("clt CLDTOT tcc tot_cld_amt aclcov", "cloud_area_fraction"),
    _quantity("clivi TGCLDIWP tciw IceWaterPath", "atmosphere_mass_content_of_cloud_ice"),
    _quantity("lwp TGCLDLWP tclw LiqWaterPath", "atmosphere_mass_content_of_cloud_liquid_water"),
    _quantity("prw TMQ tcwv VapWaterPath", "atmosphere_mass_content_of_water_vapor"),
    _quantity("huss QREFHT qv_2m Q2m"),
)
QUANTITIES = (*BASIC_QUANTITIES, *_RADIATION, *_WATER_AND_HEAT)
_BY_NAME = {name.lower(): quantity for quantity in QUANTITIES for name in quantity.names}
_PREFIXES = {prefix for quantity in QUANTITIES for prefix in quantity.prefixes}
#: How a pressure follows a name: as in CAM's U200 and U010, and as in EAMxx's U_at_200hPa.
_LEVEL_SUFFIXES = ("{:g}", "{:03g}", "_at_{:g}hPa", "_at_{:g}mb")
_NAME_WITH_LEVEL = re.compile(r"(.+?)(?:(\d{1,3}0|925)|_at_(\d+)(?:hPa|mb))", re.I)

#: The ranks of a match at or above which it rests on an alias, and on the standard name.
BY_ALIAS = 1000
BY_STANDARD_NAME = 2000
#: CAM's precipitation is the sum of these, which ranks after any alias of the total.
SUMMED_PARTS = ("PRECC", "PRECL")
BY_PARTS = BY_STANDARD_NAME - 1


def quantity_of(*names: str) -> Quantity | None:
    """What the first known name stands for."""
    return next((_BY_NAME[name.lower()] for name in names if name.lower() in _BY_NAME), None)


def level_in_name(name: str) -> float | None:
    """The pressure in hPa that a name such as U200 states."""
    if not (named := _NAME_WITH_LEVEL.fullmatch(name)):
        return None
    digits = named[2] or named[3]
    quantity = quantity_of(named[1])
    # With two digits, Z20 is the depth of an isotherm in the sea.
    on_levels = (quantity and quantity.on_levels) or (named[1] in _PREFIXES and len(digits) > 2)
    return float(digits) if on_levels else None


def _quantities_of(*names: str) -> list[Quantity]:
    """What each known name stands for. ``sst=tas`` asks for either, as ``tas=sst`` does."""
    return list(dict.fromkeys(filter(None, map(quantity_of, names))))


def rank_by_name(variable: Variable, name: str) -> int | None:
    """How well a name in a file answers a request: the lower the better, None for not at all."""
    for first_rank, forms, lowered in _forms(variable):
        if name in forms:
            return first_rank + forms.index(name)
        if name.lower() in lowered:
            return first_rank + len(forms) + lowered.index(name.lower())
    return None


@cache
def _forms(variable: Variable) -> list[tuple[int, list[str], list[str]]]:
    """The given names and then the aliases: their first rank, their forms, and those in lower case."""
    quantities = _quantities_of(*variable.spellings)
    levels = [suffix.format(variable.level_hpa) for suffix in _LEVEL_SUFFIXES] if variable.level_hpa else []
    suffixes = (ZONAL_SUFFIX, "") if variable.zonal else ("", *levels)
    given = [name + suffix for name in variable.spellings for suffix in suffixes]
    aliases = [name + suffix for each in quantities for name in each.names for suffix in suffixes]
    aliases += [prefix + suffix for each in quantities for prefix in each.prefixes for suffix in levels]
    return [
        (first_rank, forms, [form.lower() for form in forms])
        for first_rank, forms in ((0, given), (BY_ALIAS, aliases))
    ]


def rank_by_path(variable: Variable, path: str) -> int | None:
    """The same for a variable that may be in a group, or be a part of the precipitation."""
    name = path.rpartition("/")[2]
    rank = 0 if path != name and path in variable.spellings else rank_by_name(variable, name)
    if rank is None and name in SUMMED_PARTS and quantity_of(*variable.spellings) is PRECIPITATION:
        return BY_PARTS
    return rank


def has_standard_name(variable: Variable, name: str, attrs: Mapping[str, Any]) -> bool:
    """Whether a variable's standard name makes it the one asked for.

    Several fields share a standard name, so one that is known as something else (``tasmax`` for
    ``tas``), or is an extreme or a spread, does not count.
    """
    standard_name = str(attrs.get("standard_name", "")).strip()
    if standard_name in variable.spellings:
        return True
    # ECMWF's 10u is u10 as a variable. That is no alias, since CESM's U10 is a speed.
    grib_name = str(attrs.get("GRIB_shortName", ""))
    if grib_name[:1].isdigit() and rank_by_name(variable, grib_name) is not None:
        return True
    described = f"{name} {attrs.get('cell_methods', '')} {attrs.get('long_name', '')}".lower()
    return (
        any(standard_name in quantity.standard_names for quantity in _quantities_of(*variable.spellings))
        and quantity_of(name) is None
        and not any(word in described for word in ("maximum", "minimum"))
        and not is_size(attrs)
    )
