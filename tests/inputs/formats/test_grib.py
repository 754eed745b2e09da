"""GRIB files as datasets."""

import shutil
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from climstat import prepare
from climstat.inputs.formats.files import origin_of
from climstat.inputs.formats.interface import whole
from climstat.inputs.inspection import describe
from climstat.inputs.prepare import selection_of
from climstat.inputs.request.datasets import parse_source
from tests.inputs.files import extra
from tests.inputs.formats.grib_files import eccodes, grib_file, message, year_of
from tests.inputs.synthetic import refusal, said
from tests.support import monthly, read_csv, write

MAP = np.array([280.0, 281, 282, 290, 291, 292])
FROM_THE_SOUTH = [[290, 291, 292], [280, 281, 282]]
MONTH_DAYS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
needs_cdo = pytest.mark.skipif(not shutil.which("cdo"), reason="needs CDO")


def sloping(lat, lon):
    return 280 + lat / 10 + np.cos(np.radians(lat)) * np.sin(np.radians(lon))


@pytest.mark.parametrize("edition", [1, 2])
def test_monthly_fields_in_any_order_and_nothing_is_written_beside_them(edition, tmp_path):
    messages = [message(MAP + month, edition, date=20010001 + 100 * month) for month in range(12, 0, -1)]
    path = grib_file(tmp_path / "without a suffix", b"HEADING\r\n", *messages)
    fields = prepare(path, var="tas")
    assert_allclose(fields["tas"][0], FROM_THE_SOUTH + np.average(np.arange(1, 13), weights=MONTH_DAYS))
    assert (fields["lat"].values.tolist(), fields["lon"].values.tolist()) == ([0, 10], [0, 10, 20])
    assert said(fields, "warnings") == []
    assert list(tmp_path.iterdir()) == [path]


def test_points_that_run_along_meridians(tmp_path):
    path = grib_file(tmp_path / "a.grib", message(MAP.reshape(2, 3).T.ravel(), jPointsAreConsecutive=1))
    assert_allclose(prepare(path)["t2m"].squeeze(), FROM_THE_SOUTH)


@pytest.mark.parametrize(
    "template", ["reduced_gg_pl_32_grib1", "reduced_gg_pl_32_grib2", "regular_gg_sfc_grib1"]
)
def test_gaussian_grids(template, tmp_path):
    path = grib_file(tmp_path / "a.grib", message(sloping, name="t", template=template))
    fields = prepare(path, var="t", grid=20, regrid="bilinear")
    expected = sloping(fields["lat"], fields["lon"])
    assert_allclose(fields["t"].squeeze(), expected, atol=0.005)


def test_folders_globs_and_recipes(cli, tmp_path):
    for year, suffix in {2001: "grib", 2002: "GRB2"}.items():
        grib_file(tmp_path / f"run/{year}.{suffix}", *year_of(MAP + year - 2001, year))
    for dataset in (tmp_path / "run", f"{tmp_path}/run/200*"):
        assert_allclose(prepare(dataset)["t2m"][:, 0, 0], [290, 291])
    assert parse_source(f"{tmp_path}/run/2001.grib").label == "2001"

    (tmp_path / "recipe.toml").write_text('runs = "run/*"\n[[step]]\ncommand = "prepare"\nno-plot = true')
    converted = write(monthly(), tmp_path / "run/2001.nc")
    assert parse_source(str(tmp_path / "run")).files == (converted,)
    assert cli("evaluate", tmp_path / "recipe.toml").code == 0
    ledger = read_csv(tmp_path / "scores/ledger.csv")
    assert [(row["run"], row["status"]) for row in ledger] == [("2001", "ok"), ("2002", "ok")]


def test_variables_levels_and_members(tmp_path):
    messages = [
        message(level / 10 + 200 + number, 1, "t", typeOfLevel="isobaricInhPa", level=level, number=number)
        for level in (850, 500)
        for number in (0, 4)
    ]
    messages += [message(200 + level, 1, "t", typeOfLevel="hybrid", level=level) for level in (1, 2)]
    path = grib_file(tmp_path / "a.grib", *messages, message(3, 1, "10u"))
    assert_allclose(prepare(path, var="ta@500", select={"number": 4})["ta"], 254)
    assert_allclose(prepare(path, var="ta@850", select={"number": "mean"})["ta"], 287)
    assert_allclose(prepare(path, var="t_hybrid", select={"hybrid": 2})["t_hybrid"], 202)
    assert "t_hybrid" in refusal(prepare, path, var="t_hybrid@2")
    assert "no variable tas" in refusal(prepare, path, var="tas")
    for name in ("uas", "u10", "10u"):
        assert_allclose(prepare(path, var=name)[name], 3)


def test_variables_of_one_name_are_told_apart_and_share_what_they_can(tmp_path):
    path = grib_file(
        tmp_path / "a.grib",
        message(1, 1, "tp", stepType="accum", stepRange="0-6"),
        message(2, 1, "tp", stepType="avg", stepRange="0-6"),
        message(MAP, 1),
        message(4, 1, template="regular_gg_sfc_grib1"),
    )
    with origin_of(path).open() as store:
        fields = {name: store.variable(name) for name in store.paths if name[:2] in ("tp", "t2")}
        assert {name: " ".join(array.dimensions) for name, array in fields.items()} == {
            "tp_accum": "time latitude longitude",
            "tp_avg": "time latitude longitude",
            "t2m_grid1": "time_2 latitude longitude",
            "t2m_grid2": "time_2 latitude_2 longitude_2",
        }
        assert fields["t2m_grid1"].chunks == (1, 2, 3)
        assert fields["t2m_grid1"].read((0, slice(1, 2), np.array([0, 2]))).tolist() == [[290, 292]]
        bounds = store.variable("time_bnds")
        assert bounds.read(whole(bounds)).tolist() == [[271_752, 271_758]]


def test_ecmwfs_monthly_means_of_daily_totals(tmp_path):
    """They are dated on the eve of their month, or on its first day, and their kind of step has changed."""
    keys = {"edition": 1, "name": "tp", "stream": "moda"}
    january = message(0.002, date=20001231, timeRangeIndicator=113, P1=24, P2=24, **keys)
    february = message(0.003, date=20010201, timeRangeIndicator=130, P1=24, P2=24, **keys)
    path = grib_file(tmp_path / "a.grib", january, february)
    for season, rate in {"Jan": 2, "Feb": 3}.items():
        fields = prepare(path, var="pr", season=season)
        assert_allclose(fields["pr"], rate, rtol=1e-6)
        assert said(fields, "warnings") == []


@pytest.mark.parametrize(
    "steps",
    [
        {"0-12": 1, "12-24": 1},
        {"0-12": 1, "0-24": 2},
        {"0-0": 0, "0-12": 1, "0-24": 2},
        {"11-12": 1 / 12, "23-24": 1 / 12},
    ],
    ids=["whole steps", "running totals", "running totals from nothing", "single hours"],
)
@pytest.mark.parametrize("a_file", ["step", "forecast", "record"])
def test_totals_cover_the_time_that_their_messages_state(steps, a_file, tmp_path):
    """Each day of February has 2 mm, and the days around it have 20."""
    messages = [
        message(total * rain * (1 + MAP / 1e6), 1, "tp", date, stepType="accum", stepRange=span)
        for date, rain in {
            20010131: 0.01,
            **dict.fromkeys(range(20010201, 20010229), 0.001),
            20010301: 0.01,
        }.items()
        for span, total in steps.items()
    ]
    a_file = {"step": 1, "forecast": len(steps), "record": len(messages)}[a_file]
    for start in range(0, len(messages), a_file):
        grib_file(tmp_path / f"{start}.grib", *messages[start : start + a_file])
    assert_allclose(prepare(tmp_path, var="pr", season="Feb")["pr"], 2, rtol=1e-3)
    (row,) = describe(parse_source(str(tmp_path)), selection_of({"season": "Feb"}))
    assert not row["problems"]
    assert "2001-02" not in row["gaps"]


def test_a_mean_that_a_longer_one_includes_is_left_out(tmp_path):
    messages = [
        message(value, date=date, name="prate", stepType="avg", stepRange=span)
        for date in range(20010201, 20010229)
        for span, value in {"0-12": 1 / 86400, "0-6": 9e-4, "12-18": 9e-4, "12-24": 3 / 86400}.items()
    ]
    assert_allclose(prepare(grib_file(tmp_path / "a.grib", *messages), var="pr", season="Feb")["pr"], 2, 1e-6)


def test_a_seasonal_forecast_is_dated_by_the_month_that_it_verifies(tmp_path):
    messages = [
        message(
            280 + 10 * lead + year - 2001,
            edition=1,
            date=10_000 * year + 425,
            localDefinitionNumber=16,
            verifyingMonth=100 * year + 4 + lead,
            forecastMonth=lead,
        )
        for year in (2001, 2002)
        for lead in (1, 2)
    ]
    path = grib_file(tmp_path / "a.grib", *messages)
    assert "--select forecastMonth=1" in refusal(prepare, path, season="Jun")
    assert_allclose(prepare(path, season="Jun", select={"forecastMonth": 2})["t2m"][:, 0, 0], [300, 301])


def test_forecasts_that_overlap_need_a_lead(tmp_path):
    dates = [20010130, 20010131, *range(20010201, 20010229)]
    messages = [message(250 + step, 1, date=date, step=step) for date in dates for step in (24, 48)]
    path = grib_file(tmp_path / "a.grib", *messages)
    assert "--select step=24" in refusal(prepare, path, season="Feb")
    assert_allclose(prepare(path, season="Feb", select={"step": 48})["t2m"], 298)


def test_a_missing_message_is_named(tmp_path):
    low, high = (year_of(250, name="t", typeOfLevel="isobaricInhPa", level=level) for level in (850, 500))
    path = grib_file(tmp_path / "a.grib", *low, *high[1:])
    assert "no GRIB message of t for 2001-01-01 00:00, isobaricInhPa 500" in refusal(
        prepare, path, var="t@500"
    )
    assert_allclose(prepare(path, var="t@850")["t"], 250)
    assert_allclose(prepare(grib_file(path, *low, *high[1:], high[0]), var="t@500")["t"], 250)


def test_a_repeated_message_is_dropped_unless_its_values_differ(tmp_path):
    gapped = message(np.append(MAP[:5], np.nan))
    assert prepare(grib_file(tmp_path / "a.grib", gapped, gapped))["t2m"].count() == 5
    path = grib_file(tmp_path / "b.grib", message(280), message(281))
    assert "different values of t2m for 2001-01-01 00:00. Put each" in refusal(prepare, path)
    assert_allclose(prepare(grib_file(path, message(281)))["t2m"], 281)


def test_a_cut_file_is_refused_until_it_is_copied_again(tmp_path):
    content = b"".join(year_of())
    path = grib_file(tmp_path / "a.grib", content[:-9])
    assert "a.grib: the file is damaged (the GRIB message at byte" in refusal(prepare, path)
    assert_allclose(prepare(grib_file(path, content))["t2m"], 280)


@needs_cdo
@pytest.mark.parametrize("kind", ["grb", "grb2"])
def test_files_from_cdo_give_what_their_netcdf_twins_give(kind, tmp_path):
    made = [
        "-settaxis,2001-01-16,12:00,1month",
        "-duplicate,12",
        "-setparam,167.128",
        "-addc,280",
        "-random,r12x6",
    ]
    if kind == "grb2":
        made[2] = "-setparam,0.0.0"
    subprocess.run(["cdo", "-s", "-f", kind, *made, tmp_path / "a.grib"], check=True)
    subprocess.run(["cdo", "-s", "-f", "nc", "copy", tmp_path / "a.grib", tmp_path / "a.nc"], check=True)
    ours, twin = (prepare(tmp_path / name).to_dataarray() for name in ("a.grib", "a.nc"))
    assert_allclose(ours, twin, rtol=1e-6)


def test_spherical_harmonics_are_refused_and_cdo_converts_them(tmp_path):
    handle = eccodes.codes_grib_new_from_samples("sh_sfc_grib1")
    coefficients = np.append(280.0, np.zeros(eccodes.codes_get_size(handle, "values") - 1))
    eccodes.codes_set_values(handle, coefficients)
    path = grib_file(tmp_path / "a.grib", eccodes.codes_get_message(handle))
    eccodes.codes_release(handle)
    assert "is stored as spherical harmonics" in refusal(prepare, path)
    if shutil.which("cdo"):
        subprocess.run(["cdo", "-s", "-f", "nc", "sp2gp", path, tmp_path / "a.nc"], check=True)
        assert_allclose(prepare(tmp_path / "a.nc").to_dataarray(), 280, rtol=1e-5)


def test_eccodes_shares_a_process_with_the_other_libraries_and_lets_it_end(tmp_path):
    """Its wheels bring a PROJ of their own."""
    program = (
        "import sys, climstat\n"
        "means = [climstat.prepare(path).to_dataarray().mean().item() for path in sys.argv[1:]]\n"
        "import h5py, netCDF4, pyproj\n"
        "print(round(means[0]), round(pyproj.Transformer.from_crs(4326, 3035).transform(52, 10)[1]))"
    )
    paths = grib_file(tmp_path / "a.grib", message()), write(monthly(), tmp_path / "a.nc")
    done = subprocess.run([sys.executable, "-c", program, *paths], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "280 4321000\n", "")


def test_real_files(shared):
    real = shared.parent / "cases/release-1.1/real"
    names = "cams-egg4-monthly.grib", "forecast_monthly_ukmo.grib"
    if not all((real / name).exists() for name in names):
        pytest.skip("needs the real GRIB files")

    def literal_mean(name, **wanted):
        means = []
        with open(real / name, "rb") as stream:
            while handle := eccodes.codes_grib_new_from_file(stream):
                if all(eccodes.codes_get(handle, key) == value for key, value in wanted.items()):
                    means.append(eccodes.codes_get_values(handle).mean())
                eccodes.codes_release(handle)
        return pytest.approx(np.mean(means))

    found = prepare(real / names[0], var="tas", season="Feb")["tas"].mean().item()
    assert found == literal_mean(names[0], shortName="2t", dataDate=20050201)
    select = {"forecastMonth": 2, "number": "mean"}
    found = prepare(real / names[1], season="Mar", select=select)["t2m"].mean().item()
    assert found == literal_mean(names[1], verifyingMonth=201603, forecastMonth=2)


def test_grib_files_beside_netcdf_files_are_said_to_be_unread(tmp_path):
    grib = grib_file(tmp_path / "wind.grib", *year_of(3, name="10u"))
    write(monthly(), tmp_path / "tas.nc")
    remark = "its GRIB files (wind.grib) were not read"
    assert remark in prepare(tmp_path).attrs["warnings"]
    assert remark in refusal(prepare, tmp_path, var="uas")
    assert said(prepare(f"{tmp_path},{grib}", var="tas"), "warnings") == []
    assert_allclose(prepare(f"{tmp_path}/*", var="uas")["uas"], 3)


def test_the_file_is_read_once_the_extra_is_installed(tmp_path, monkeypatch):
    path = grib_file(tmp_path / "a.grib", message(MAP))
    with monkeypatch.context() as without:
        without.setitem(sys.modules, "eccodes", None)
        assert "pip install 'climstat[grib]'" in refusal(prepare, path)
    assert "eccodes" in extra("grib")
    assert_allclose(prepare(path)["t2m"].squeeze(), FROM_THE_SOUTH)


def test_two_products_are_put_in_files_of_their_own(tmp_path):
    """The messages are split by a key, as by `grib_copy both.grib [generatingProcessIdentifier].grib`."""
    key = "generatingProcessIdentifier"
    path = grib_file(tmp_path / "both.grib", *(message(MAP + number, **{key: number}) for number in (1, 2)))
    assert "a file of its own, as with `grib_copy`" in refusal(prepare, path)
    with open(path, "rb") as stream:
        while handle := eccodes.codes_grib_new_from_file(stream):
            grib_file(tmp_path / f"{eccodes.codes_get(handle, key)}.grib", eccodes.codes_get_message(handle))
            eccodes.codes_release(handle)
    for number in (1, 2):
        assert_allclose(prepare(tmp_path / f"{number}.grib")["t2m"].squeeze() - number, FROM_THE_SOUTH)


def test_points_in_an_unusual_order_are_written_anew_in_rows(tmp_path):
    """Every other row runs westward, which `cdo copy` overlooks."""
    stored = MAP[[0, 1, 2, 5, 4, 3]]
    path = grib_file(tmp_path / "a.grib", message(stored, alternativeRowScanning=1))
    assert "in rows from west to east, the southernmost first" in refusal(prepare, path)
    northward = {
        "jScansPositively": 1,
        "latitudeOfFirstGridPointInDegrees": 0,
        "latitudeOfLastGridPointInDegrees": 10,
    }
    grib_file(path, message(stored[[5, 4, 3, 0, 1, 2]], **northward))
    assert_allclose(prepare(path)["t2m"].squeeze(), FROM_THE_SOUTH)


@needs_cdo
def test_cdo_sets_the_positions_that_a_grid_lacks(tmp_path):
    path = grib_file(
        tmp_path / "a.grib", message(MAP, gridDefinitionTemplateNumber=101, numberOfDataPoints=6)
    )
    assert "`cdo -f nc setgrid,GRID`" in refusal(prepare, path)
    (tmp_path / "grid").write_text("gridtype=lonlat\nxsize=3\nysize=2\nxvals=0 10 20\nyvals=10 0\n")
    subprocess.run(["cdo", "-s", "-f", "nc", "setgrid,grid", path, "a.nc"], cwd=tmp_path, check=True)
    assert_allclose(prepare(tmp_path / "a.nc").to_dataarray().squeeze(), FROM_THE_SOUTH)
