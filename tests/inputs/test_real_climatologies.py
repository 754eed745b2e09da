"""Real climatologies are read in each season that they hold, and give the plain mean of their steps."""

import numpy as np
import pytest
import xarray as xr

from climstat import prepare

SEASONS = ("DJF", "MAM", "JJA", "SON")
DAYS = np.array([31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
MONTHS = {"DJF": [11, 0, 1], "MAM": [2, 3, 4], "JJA": [5, 6, 7], "SON": [8, 9, 10], "ANN": list(range(12))}
OBSERVED = "SWCF LWCF PRECT PSL TREFHT U200 U850 Z500"
MODELLED = f"{OBSERVED} FLNT FSNT PRECC PRECL RH500 T500"
SECTIONS = "RELHUM T U"
TUNED = "10yr_24x48_{}_miscsim_11fields_ALL_RESTOM.7.nc"
#: The files, with {} for the season, and their fields.
DATASETS = {
    "e3sm/control/lat_lon_10yr_24x48_{}_ctrl.nc": MODELLED,
    "e3sm/control/lat_plev_10yr_24x48_{}_ctrl.nc": SECTIONS,
    f"e3sm/tuned/lat_lon_{TUNED}": MODELLED,
    f"e3sm/tuned/lat_plev_{TUNED}": SECTIONS,
    "e3sm/obs/lat_lon_24x48_{}_obs.nc": OBSERVED,
    "e3sm/obs/lat_plev_24x48_{}_obs.nc": SECTIONS,
    "references/CERES/rlut_CERES_surface_{}.nc": "rlut",
    "references/GPCP/pr_GPCP_surface_{}.nc": "pr",
    **{
        f"references/{product}/{name}_{product}_{level}_{{}}.nc": name
        for product in ("ERA5", "NCEP2")
        for name, level in {"tas": "surface", "ua": "300hPa", "zg": "500hPa"}.items()
    },
    "references/ERA5-zonal/seasons_average_ta_ERA5_r360x180_1985-2014.nc": "ta",
    "references/ERA5-zonal/seasons_average_ua_ERA5_r360x180_1985-2014.nc": "ua",
    "references/MSWEP/seasons_average_pr_MSWEP_r360x180_1985-2014.nc": "pr",
    "references/ERA-40/ta_ERA40_000001-000012_ac.nc": "ta@{}",
    "references/ERA-Interim/tas_pcmdi-metrics_Amon_ERAINT_198901-200911-clim.nc": "tas",
    "climatologies/pr_NorESM1-ME_Amon_historical_r1i1p1_198001-200512-clim.nc": "pr",
    "climatologies/ta_GISS-E2-H_historical_r1i1p1_mo_atm_Amon_ta_ver-1_ac.nc": "ta@{}",
    "climatologies/tas_GFDL-ESM2G_Amon_historical_r1i1p1_198501-200512-clim.nc": "tas_ac",
}
WRONG_UNITS = {"e3sm": {"PRECT": "mm/day"}, "GPCP": {"pr": "kg m-2 s-1"}}


def plain_mean(steps, season):
    """Of twelve months, or of four seasons, weighted by their lengths."""
    days = DAYS * np.isin(range(12), MONTHS[season])
    if len(steps) == 4:
        days = np.array([days[MONTHS[each]].sum() for each in SEASONS])
    return np.average(steps[days > 0], axis=0, weights=days[days > 0])


@pytest.mark.parametrize(("pattern", "fields"), DATASETS.items(), ids=list(DATASETS))
def test_every_field_in_every_season(pattern, fields, shared):
    paths = list(dict.fromkeys(shared.parent / "more-data" / pattern.format(each) for each in SEASONS))
    if not paths[0].exists():
        pytest.skip("needs the real climatologies")
    files = [xr.load_dataset(path, decode_times=False) for path in paths]
    if "@" in fields:
        files = [files[0].isel(plev=-1)]
        fields = fields.format(float(files[0]["plev"]) / 100)
    wrong = next((units for key, units in WRONG_UNITS.items() if key in pattern), {})
    assumed = {name: unit for name, unit in wrong.items() if name in fields}
    for season in MONTHS:
        read = prepare(",".join(map(str, paths)), var=fields.split(), season=season, assume_units=assumed)
        for name in (field.partition("@")[0] for field in fields.split()):
            stored = [data[name].squeeze().values.astype(float) for data in files]
            expected = plain_mean(np.stack(stored) if len(stored) > 1 else stored[0], season)
            if "MSWEP" in pattern:  # in mm/month, so that ANN is the mean of the seasons' rates
                rates = [own / DAYS[MONTHS[each]].mean() for own, each in zip(stored[0], SEASONS)]
                expected = plain_mean(np.stack(rates), season)
            elif name == "pr":
                expected = expected * 86400
            elif name in ("PRECC", "PRECL"):
                expected = expected * 86400e3
            for statistic in (np.nanmean, np.nanstd):
                assert statistic(read[name]) == pytest.approx(statistic(expected), rel=1e-3), (name, season)


def test_the_annual_mean_beside_the_seasons(shared):
    folder = shared.parent / "more-data/references/MSWEP"
    if not (path := folder / "climate_average_pr_MSWEP_r360x180_1985-2014.nc").exists():
        pytest.skip("needs the real climatologies")
    of_seasons = prepare(folder / "seasons_average_pr_MSWEP_r360x180_1985-2014.nc")["pr"].mean()
    for dataset in (path, folder):
        assert prepare(dataset)["pr"].mean().item() == pytest.approx(of_seasons.item(), rel=2e-3)


@pytest.mark.parametrize("season", MONTHS)
def test_a_run_of_the_ensemble(season, shared):
    paths = [shared.parent / f"more-data/e3sm/ensemble/lat_plev_10yr_24x48_{each}.nc" for each in SEASONS]
    if not paths[0].exists():
        pytest.skip("needs the real climatologies")
    runs = [xr.load_dataset(path, decode_times=False).isel(n=-1) for path in paths]
    select = {"n": str(runs[0]["n"].item())}
    read = prepare(",".join(map(str, paths)), var=SECTIONS.split(), season=season, select=select)
    for name in SECTIONS.split():
        expected = plain_mean(np.stack([run[name].values.astype(float) for run in runs]), season)
        assert np.nanmean(read[name]) == pytest.approx(np.nanmean(expected), rel=1e-3)
