"""Each remedy that is offered while a field is found, placed and converted leads to the right number."""

import re
import shlex
import shutil
import subprocess

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from climstat import prepare, scorecard
from tests.inputs.synthetic import EAST, NORTH, in_files, merged, months, on_grid, refusal, said, years
from tests.support import write


@pytest.fixture
def follow(cli, tmp_path):
    """Run `prepare`, and again with an option from its message, whose placeholders are filled in."""

    def following(datasets, option, words="", **filled):
        folder = tmp_path / "data"
        in_files(folder, *(datasets if isinstance(datasets, list) else [datasets]))
        first = shlex.split(words)
        advice = re.search(option, cli("prepare", folder, *first).err)[0]
        for placeholder, value in filled.items():
            advice = advice.replace(placeholder, value)
        kept = [] if advice.startswith("--var") else first
        outcome = cli("prepare", folder, *kept, *shlex.split(advice), "--format", "csv")
        assert outcome.code == 0, outcome.err
        return [float(row[end]) for row in outcome.rows for end in ("minimum", "maximum")]

    return following


def on_axis(values, dim, labels, unit=None, **field):
    data = years([values], dims=dim, **field)
    return data.assign_coords({dim: (dim, labels, {"units": unit} if unit else {})})


# --- Finding a field


def test_the_other_part_of_the_precipitation(tmp_path):
    in_files(tmp_path, years([1], name="PRECC", units="mm/day"))
    assert "both PRECC and PRECL, or with PRECT" in refusal(prepare, tmp_path, var="pr")
    for name, value in (("PRECL", 2), ("PRECT", 3)):
        write(years([value], name=name, units="mm/day"), tmp_path / "1.nc")
        assert_allclose(prepare(tmp_path, var="pr")["pr"], 3)


def test_one_of_two_candidates(follow):
    both = [
        years([value], name=name, standard_name="air_temperature") for name, value in (("a", 280), ("b", 290))
    ]
    assert follow(both, r"--var tas=\w+", "--var tas") == [280, 280]


def test_a_field_under_another_name(follow):
    assert follow(years([280], name="warmth"), "--var tas=NAME", "--var tas", NAME="warmth") == [280, 280]


def test_one_of_several_fields(follow):
    assert follow([years([280]), years([1], name="x")], "--var NAME", NAME="tas") == [280, 280]


def test_the_terms_of_a_sum(follow, tmp_path):
    terms = [years([240], name="down", units="W m-2"), years([238], name="up", units="W m-2")]
    assert follow(terms, "--var 'toa_net=A-B'", "--var toa_net", A="down", B="up") == [2, 2]
    assert "Correct --var x" in refusal(prepare, tmp_path / "data", var="x=down-upp")
    assert_allclose(prepare(tmp_path / "data", var="x=down-up")["x"], 2)


def test_files_that_were_meant_as_one_dataset_are_joined_with_commas(tmp_path):
    run = write(years([281, 283]), tmp_path / "run.nc")
    early = write(years([280]), tmp_path / "early.nc")
    late = write(years([282], first=2002), tmp_path / "late.nc")
    assert "to join files, use commas" in scorecard(run, [early, late]).attrs["warnings"]
    assert_allclose(scorecard(run, f"{early},{late}")["observed_tas"], 281)

    net = write(years([3], name="toa_net", units="W m-2"), tmp_path / "net.nc")
    down = write(years([240], name="FSNT", units="W m-2"), tmp_path / "down.nc")
    up = write(years([238], name="FLNT", units="W m-2"), tmp_path / "up.nc")
    assert "with commas" in refusal(scorecard, net, [down, up], var="toa_net")
    assert_allclose(scorecard(net, f"{down},{up}", var="toa_net")["mean_bias"], 1)


def test_inspect_says_why_there_is_no_field(cli, tmp_path):
    data = years([280]).drop_vars(["lat", "lon"]).rename_dims(lat="j", lon="i")
    path = write(data, tmp_path / "run" / "a.nc")
    assert "climstat inspect" in refusal(prepare, path)
    assert "Add the file that holds them" in cli("inspect", path, "--format", "csv").rows[0]["problems"]
    lat, lon = np.meshgrid([0.0, 10], [0.0, 10, 20], indexing="ij")
    mesh = xr.Dataset({"lat": (("j", "i"), lat, NORTH), "lon": (("j", "i"), lon, EAST)})
    write(mesh, path.with_name("mesh.nc"))
    assert_allclose(prepare(path.parent)["tas"], 280)


def test_the_components_in_place_of_a_compass_direction(follow):
    bearing = years([350], name="wdir", units="degree", standard_name="wind_from_direction")
    assert "compass direction" in refusal(prepare, bearing)
    winds = [bearing, years([1], name="uas", units="m/s"), years([-5], name="vas", units="m/s")]
    assert follow(winds, "--var uas --var vas", "--var wdir") == [1, 1, -5, -5]


def test_fixed_stations_in_place_of_a_track():
    def stations(lat):
        data = (
            years([280, 280]).isel(lat=0, lon=[0, 1], drop=True).drop_vars("lon").rename_dims(lon="station")
        )
        dims = ("time", "station")[-np.ndim(lat) :]
        data = data.assign_coords(lat=(dims, lat, NORTH), lon=(dims, lat, EAST))
        return data.assign_attrs(featureType="timeSeries")

    track = years([280, 280]).isel(lat=0, lon=0, drop=True)
    track = track.assign_coords(lat=("time", [0.5, 5.5], NORTH), lon=("time", [0.5, 5.5], EAST))
    assert "give fixed stations" in refusal(prepare, track, var="tas")
    assert np.nanmean(prepare(stations([0.5, 5.5]))["tas"]) == 280


# --- Levels and further dimensions

ON_PRESSURES = on_axis([280, 250], "plev", [850.0, 500.0], "hPa", name="ta")
SURFACE = years([1e5], name="PS", units="Pa")
COEFFICIENTS = xr.Dataset({"hyam": ("lev", [0.0, 0.0]), "hybm": ("lev", [0.5, 0.85]), "P0": 1e5})


def on_model_levels():
    data = on_axis([250, 280], "lev", [500.0, 850.0], "hPa", name="ta")
    data["lev"].attrs["standard_name"] = "atmosphere_hybrid_sigma_pressure_coordinate"
    return data


def test_a_pressure(follow):
    assert follow(ON_PRESSURES, r"--var ta@\d+") == [250, 250]


def test_a_file_on_pressure_levels():
    for data in (on_axis([280, 250], "k", [1, 2], name="ta"), on_model_levels()):
        assert "Give a file on pressure levels" in refusal(prepare, data, var="ta@500")
    assert_allclose(prepare(ON_PRESSURES, var="ta@500")["ta"], 250)


@pytest.mark.skipif(not shutil.which("ncks"), reason="NCO is not installed")
def test_the_hybrid_coefficients(tmp_path):
    path = write(merged(on_model_levels(), SURFACE), tmp_path / "run.nc")
    assert "ncks -A" in refusal(prepare, path, var="ta@500")
    subprocess.run(["ncks", "-A", write(COEFFICIENTS, tmp_path / "levels.nc"), path], check=True)
    assert_allclose(prepare(path, var="ta@500")["ta"], 250)


def test_the_surface_pressure_on_the_same_grid(tmp_path):
    in_files(tmp_path, merged(on_model_levels(), COEFFICIENTS))
    assert "Add the files that hold it" in refusal(prepare, tmp_path, var="ta@500")
    write(years([1e5], name="PS", units="Pa", lat=(0.0, 5.0, 10.0)), tmp_path / "1.nc")
    assert "Give both on one grid" in refusal(prepare, tmp_path, var="ta@500")
    write(SURFACE, tmp_path / "1.nc")
    assert_allclose(prepare(tmp_path, var="ta@500")["ta"], 250)


@pytest.mark.parametrize("words", ["", "--select z_t=7"])
@pytest.mark.parametrize(("option", "expected"), [(r"--select z_t=\d+", 290), ("--select z_t=mean", 285)])
def test_a_label_or_the_mean_of_a_further_dimension(follow, words, option, expected):
    assert follow(on_axis([290, 280], "z_t", [500.0, 1500.0], "cm"), option, words) == [expected] * 2


def test_one_of_the_depths_that_have_files_of_their_own(follow, tmp_path):
    files = [on_axis([value], "depth", [depth], "m") for depth, value in ((5.0, 290), (15.0, 280))]
    assert follow(files, r"--select depth=\d+") == [290, 290]
    assert "(values: 5 m, 15 m)" in refusal(prepare, tmp_path / "data", select={"depth": 10})
    assert_allclose(prepare(tmp_path / "data", select={"depth": 15})["tas"], 280)


def test_the_unit_after_the_number(tmp_path):
    run = write(on_axis([281, 283], "age", [1.0, 24.0], "hr"), tmp_path / "run.nc")
    obs = write(on_axis([280, 290], "age", [1.0, 2.0], "day"), tmp_path / "obs.nc")
    assert "Write the unit" in refusal(scorecard, run, obs, select={"age": 1})
    assert_allclose(scorecard(run, obs, select={"age": "1day"})["mean_bias"], 3)


@pytest.mark.skipif(not shutil.which("cdo"), reason="CDO is not installed")
def test_parts_of_a_map_are_joined(tmp_path):
    in_files(tmp_path / "parts", years([280]), years([290], lon=(30.0, 40.0, 50.0)))
    assert "cdo collgrid" in refusal(prepare, tmp_path / "parts")
    parts = sorted((tmp_path / "parts").iterdir())
    subprocess.run(["cdo", "-s", "collgrid", *parts, tmp_path / "whole.nc"], check=True)
    assert_allclose(prepare(tmp_path / "whole.nc")["tas"][0, 0], [280] * 3 + [290] * 3)


# --- Units


@pytest.mark.parametrize(
    ("name", "value", "stated", "words", "true_unit", "expected"),
    [
        ("pr", 3 / 86400, "kg/m-2*/s-1", "", "kg/m2/s", 3),
        ("PRECT", 3, "kg m-2 s-1", "--var pr", "mm/day", 3),
        ("PRECT", 3, "", "--var pr", "mm/day", 3),
        ("PRECT", 0.125, "", "--var pr", "mm/hr", 3),
        ("pr", 3, "K", "", "mm/day", 3),
        ("tas", 7, "m", "--units K", "degC", 280.15),
        ("tas", 7, "", "--units K", "degC", 280.15),
    ],
)
def test_the_true_unit(follow, name, value, stated, words, true_unit, expected):
    data = years([value], name=name, units=stated)
    assert_allclose(follow(data, r"--assume-units \w+=UNIT", words, UNIT=true_unit), expected)


def test_a_unit_that_is_known():
    data = years([3], name="pr", units="")
    assert "such as K or mm/day" in refusal(prepare, data, assume_units={"pr": "drops"})
    assert_allclose(prepare(data, assume_units={"pr": "mm/day"})["pr"], 3)


def test_a_unit_that_looks_right_is_overridden_with_the_datasets_label(tmp_path):
    run = write(years([0.125], name="pr", units="mm/day"), tmp_path / "run.nc")
    obs = write(years([2], name="pr", units="mm/day"), tmp_path / "obs.nc")
    notes = scorecard(run, obs, assume_units={"pr": "mm/hr"}).attrs["notes"]
    assert "use --assume-units run:pr=" in notes
    assert_allclose(scorecard(run, obs, assume_units={"run:pr": "mm/hr"})["mean_bias"], 1)


@pytest.mark.parametrize("unit", ["kgC/m2/yr", "kg C m-2 yr-1"])
def test_carbon_needs_no_remedy(unit, tmp_path):
    run = write(years([1.0], name="gpp", units=unit), tmp_path / "run.nc")
    obs = write(years([1 / (365.25 * 86400)], name="gpp", units="kg m-2 s-1"), tmp_path / "obs.nc")
    assert abs(scorecard(run, obs)["mean_bias"].item()) < 1e-12


# --- The parts of a sum


@pytest.mark.parametrize(
    ("other", "options", "remedy"),
    [
        (on_grid(2, name="b"), {}, "Give parts of one record"),
        (years([2], name="b"), {"reduce": "max"}, "Give parts with the same steps"),
    ],
)
def test_parts_that_are_alike(other, options, remedy, tmp_path):
    in_files(tmp_path, months([1] * 12, name="a"), other)
    assert remedy in refusal(prepare, tmp_path, var="x=a+b", **options)
    write(months([2] * 12, name="b"), tmp_path / "1.nc")
    assert_allclose(prepare(tmp_path, var="x=a+b", **options)["x"], 3)


def test_one_ensemble_member_of_parts_that_have_different_ones(tmp_path):
    in_files(
        tmp_path,
        on_axis([1, 2], "member", [1, 2], name="a"),
        on_axis([10, 20, 30], "member", [1, 2, 3], name="b"),
    )
    assert "Choose one with --select" in refusal(prepare, tmp_path, var="x=a+b", members=True)
    assert_allclose(prepare(tmp_path, var="x=a+b", members=True, select={"member": 2})["x"], 22)


# --- Grids


def test_the_static_file_of_a_tripolar_grid(tmp_path):
    """Each cell holds its true latitude, which is 4 degrees north of its nominal one."""
    nominal = np.arange(60.0, 81, 4)
    lat, lon = np.meshgrid(nominal + 4, np.arange(0.0, 21, 4), indexing="ij")
    ocean = years([lat], name="x", units="1", lat=nominal, lon=lon[0]).rename(lat="yh", lon="xh")
    ocean["yh"].attrs["long_name"] = "h point nominal latitude"
    ocean["xh"].attrs["long_name"] = "h point nominal longitude"
    in_files(tmp_path, ocean)
    assert "add the static file with geolat" in said(prepare(tmp_path), "warnings")[0]
    static = xr.Dataset({"geolat": (("yh", "xh"), lat, NORTH), "geolon": (("yh", "xh"), lon, EAST)})
    write(static, tmp_path / "static.nc")
    found = prepare(tmp_path, var="x", grid=on_grid(lat=(72.0, 76.0), lon=(8.0, 12.0)))
    assert_allclose(found["x"][0, :, 0], [72, 76], atol=1e-6)


def test_a_component_that_cannot_be_turned_is_compared_on_its_own_grid(tmp_path):
    def along_x(value, name):
        rows, columns = np.meshgrid(np.arange(4.0), np.arange(4.0), indexing="ij")
        data = years([value], name="u", units="m/s", standard_name="x_wind", lat=range(4), lon=range(4))
        data = data.drop_vars(["lat", "lon"]).rename_dims(lat="y", lon="x")
        positions = {
            "lat": (("y", "x"), rows + columns / 4, NORTH),
            "lon": (("y", "x"), columns - rows / 4, EAST),
        }
        return write(data.assign_coords(positions), tmp_path / name)

    card = scorecard(along_x(7, "run.nc"), along_x(5, "obs.nc"))
    assert "compare it only with data on the same grid" in card.attrs["warnings"]
    assert_allclose(card["mean_bias"], 2)
