"""Real files from the folder of shared data. Each is named, so that adding a file there changes no test."""

import numpy as np
import pytest
import xarray as xr

from climstat import prepare

CMIP5 = "CCSM4 CNRM-CM5 CanESM2 GISS-E2-R HadGEM2-ES IPSL-CM5A-LR MIROC-ESM MPI-ESM-LR NorESM1-M bcc-csm1-1"
DOWNSCALED = [
    ("ACCESS1-0", "r1i1p1_1950-2100"),
    ("BNU-ESM", "r1i1p1_1950-2100"),
    ("CCSM4", "r1i1p1_1950-2100"),
    ("CCSM4", "r2i1p1_1950-2100"),
    ("CNRM-CM5", "r1i1p1_1970-2050"),
]
CESM = [f"alps/cesm/cesm.{name}.160001-200512.selection.nc" for name in ("PRECC", "PRECL", "TREFHT")]
ERA5 = [f"alps/era5/sel_era5_monthly_{name}_1979-2018.nc" for name in ("prcp", "t2m")]
HADGEM = [
    f"oddities/tas_Amon_HadGEM2-ES_rcp85_r1i1p1_{span}.nc" for span in ("208012-209912", "209912-212411")
]
CAM_SE = "oddities/camse_unstructured_grid.nc"
GFDL = "oddities/PATTERN_tas_ANN_GFDL-CM3_rcp85.nc"
GPCP = "oddities/pr_GPCP_000001-000012_ac.nc"
NEMO = "oddities/nemo_1m_20150101-20150201_grid-T.nc"
ROTATED = "oddities/tas_rotated_grid_EUR11.nc"
T2M = "oddities/T2m.nc"
FILES = [
    *CESM,
    *ERA5,
    *HADGEM,
    *(CAM_SE, GFDL, GPCP, NEMO, ROTATED, T2M),
    "access/pr_Amon_ACCESS-ESM1-5_historical_r1i1p1f1_gn_200001-201412.nc",
    "access/tas_Amon_ACCESS-ESM1-5_historical_r1i1p1f1_gn_200001-201412.nc",
    "access/tas_Amon_ACCESS-ESM1-5_piControl_r1i1p1f1_gn_010101-018012.nc",
    "alps/cera/sel_cera-20c_pcp_1901-2010.nc",
    "alps/cera/sel_cera-20c_t2m_1901-2010.nc",
    "cru/absolute.nc",
    "maurer/indicators.nc",
    "oddities/era5_2t_1.nc",
    "oddities/sftlf_mod1_rectilinear_grid_2D.nc",
    "oddities/tos_Omon_IITM-ESM_1pctCO2_r1i1p1f1_gn_193001-193412.nc",
    "plasim/reference.nc",
    "quebec/obs/NRCAN_SECan_1981-2010.nc",
    *(
        f"cmip5/{model}/PATTERN_{var}_ANN_{model}_rcp85.nc"
        for model in CMIP5.split()
        for var in ("pr", "tas")
    ),
    *(f"ersst/NOAA_NCDC_ERSST_v3b_SST-{year}.nc" for year in range(1960, 2000)),
    *(f"ncar-ensemble/TREFHT.B06.{run}.atm.1890-1999ANN.nc" for run in (57, 59, 60, 61, 66, 67, 68, 69)),
    *(f"plasim/runs/run{run:02d}.nc" for run in range(1, 31) if run != 17),
    *(
        f"quebec/models/BCCAQv2+ANUSPLIN300_{model}_historical+rcp45_{run}_tg_mean_YS.nc"
        for model, run in DOWNSCALED
    ),
]


@pytest.mark.parametrize(
    ("dataset", "var", "season", "place", "value"),
    [
        (CESM, "tas", "DJF", (46.42, 10), 271.6594),
        (CESM, "tas", "JJA", (46.42, 10), 288.3832),
        (CESM, "pr", "JJA", (46.42, 10), 1.29450),
        (ERA5, "pr", "JJA", (47, 11), 5.85455),
    ],
)
def test_reference_seasonal_means(dataset, var, season, place, value, shared):
    field = prepare(",".join(dataset), var=var, season=season, period="1990")[var]
    assert field.sel(lat=place[0], lon=place[1], method="nearest").item() == pytest.approx(value, rel=5e-6)


def test_every_file_is_inspected(cli, shared):
    rows = cli("inspect", *FILES, "--format", "csv").rows
    assert len({row["dataset"] for row in rows}) == len(FILES)
    assert all(row["grid"] and row["period"] for row in rows)
    refused = {row["dataset"][:8] for row in rows if row["problems"]}
    assert refused == {"T2m", "nemo_1m_", "tas_rota", "sel_cera"}  # single months, and members


@pytest.mark.parametrize(
    ("dataset", "options", "place", "low", "high"),
    [
        (NEMO, {"season": "Jan"}, (0, 160), 27, 32),
        (ROTATED, {"season": "Jan", "grid": 1}, (60, 40), 255, 272),
        (CAM_SE, {"grid": 5}, (0, 160), 288, 294),
        (GFDL, {"var": "tas"}, (-85, 90), -60, -35),
        (T2M, {"season": "Jan"}, (65, 120), 225, 250),
    ],
)
def test_oddities_give_physical_values(dataset, options, place, low, high, shared):
    (field,) = prepare(dataset, **options).data_vars.values()
    assert low < field.sel(lat=place[0], lon=place[1], method="nearest").item() < high


def test_a_climatology_in_year_zero(shared):
    summer = xr.load_dataset(GPCP, decode_times=False)["pr"].values[5:8].astype(float)
    np.testing.assert_allclose(prepare(GPCP, season="JJA")["pr"], 86400 * np.average(summer, 0, [30, 31, 31]))


def test_differing_overlap_names_both_files(cli, shared):
    cli("prepare", ",".join(HADGEM)).refuses("208012-209912", "209912-212411", "--overlap")
    assert cli("prepare", ",".join(HADGEM), "--overlap", "last", "--format", "csv").column("years") == 43
