"""Every option that takes a region takes a file of them."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import climstat
from tests.inputs.regions.synthetic import box, feature, geojson, regions, shapes
from tests.inputs.synthetic import on_grid, refusal
from tests.support import monthly, read_csv, write, yearly

LAT, LON = np.arange(-25.0, 30, 10), np.arange(5.0, 80, 10)
RINGS = {"west": [box(0, 30, -30, 30)], "far": [box(100, 110, 0, 10)], "east": [box(30, 80, 0, 30)]}


def run(seed, bias=0.0):
    return yearly(280 + bias + np.random.default_rng(seed).normal(size=(6, 6, 8)), lat=LAT, lon=LON)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """The run's bias is its longitude, in hundredths."""
    monkeypatch.chdir(tmp_path)
    write(run(0), tmp_path / "obs.nc")
    write(run(0, LON / 100), tmp_path / "run.nc")
    write(run(1), tmp_path / "other.nc")
    shapes(tmp_path / "r.shp", RINGS)
    numbers = np.where(LON < 30, 1, 2 * (LAT[:, None] > 0))
    flags = {"flag_values": [1, 2], "flag_meanings": "west east"}
    write(on_grid(numbers, "basin", "", lat=LAT, lon=LON, **flags), tmp_path / "r.nc")
    return tmp_path


SCORECARD = ("scorecard", "run.nc", "--obs", "obs.nc", "--season", "ANN", "--format", "csv")


@pytest.mark.parametrize("file", ["r.shp", "r.nc"])
def test_scorecard_takes_one_region_or_all(file, cli, folder):
    outcome = cli(*SCORECARD, "--region", file, "--region", file, "--region", f"{file}:EAST")
    assert [row["region"] for row in outcome.rows] == ["west", "east", "EAST"]
    assert_allclose(outcome.column("mean_bias"), [0.15, 0.55, 0.55])
    assert ("left out 1 region without the centre of any valid cell (far)" in outcome.err) == (
        file == "r.shp"
    )
    card = climstat.scorecard("run.nc", "obs.nc", region=folder / file, season="ANN")
    assert_allclose(card["mean_bias"].values.ravel(), [0.15, 0.55])
    assert pickle.loads(pickle.dumps(regions(file)))[0].cells(LAT, LON).sum() == 18


def test_regions_without_cells_are_refused_until_the_grid_is_finer(cli, folder):
    cli(*SCORECARD, "--region", "r.shp:far").refuses("the region far holds the centre of no observed cell")
    geojson(folder / "s.json", feature(box(6, 9, 6, 9)), feature(box(16, 19, 6, 9)))
    cli(*SCORECARD, "--region", "s.json").refuses("none of the regions s-1, s-2", "a finer --grid")
    assert_allclose(
        cli(*SCORECARD, "--region", "s.json", "--grid", 5).column("mean_bias"), [0.075, 0.175], rtol=1e-3
    )


def test_a_doubt_about_a_shape_is_a_warning(cli, folder):
    geojson(folder / "s.json", feature(box(-100, 100, 0, 20)))
    for option in ("--region", "--mask"):
        assert "s.json: in s, the edge from longitude -100 to 100" in cli(*SCORECARD, option, "s.json").err


@pytest.mark.parametrize(
    ("mask", "cells"),
    [
        ("r.shp", 33),
        ("r.shp:east", 15),
        ("r.nc", 33),
        ("r.nc:basin", 33),
        ("r.nc:east", 15),
        ("nh", 24),
        ("b=0:9,0:20", 2),
    ],
)
def test_mask_takes_any_region(mask, cells):
    assert climstat.prepare("run.nc", mask=mask)["tas"][0].count() == cells


def test_as_a_mask_a_region_regrids_as_it_does_in_a_scorecard():
    fine = monthly(2, lat=np.arange(-28.0, 30, 4), lon=np.arange(2.0, 80, 4))
    for region in ("r.shp:east", "r.nc:east", "indian", "b=0:20"):
        cards = (
            climstat.scorecard(fine, "obs.nc", season="ANN", **{option: region})
            for option in ("mask", "region")
        )
        assert_allclose(*(card["mean_bias"] for card in cards))


def test_a_wrong_mask_is_refused_with_what_there_is(cli):
    message = refusal(climstat.prepare, "run.nc", mask="r.nc:north")
    assert "no variable north (found: basin), and no region is named 'north' (found: west, east)" in message
    cli("prepare", "run.nc", "--mask", "moon").refuses("moon: no such file", "choose from global", code=1)
    cli("prepare", "run.nc", "--mask", "sea.cdf:x").refuses("sea.cdf: no such file", code=1)
    cli("compare-fields", "run.nc", "obs.nc", "--regions", "moon").refuses("moon: no such file", code=1)
    cli("prepare", "run.nc", "--mask", "b=0:99").refuses("passes a pole", code=2)
    cli("prepare", "run.nc", "--mask", "masks/sea").refuses("masks/sea: no such file")


def test_a_file_named_like_a_region_stays_a_mask(folder):
    (folder / "r.nc").rename("nh")
    assert climstat.prepare("run.nc", mask="nh")["tas"][0].count() == 33


def test_bias_st_follows_them(cli):
    settings = {"kernels": 4, "chains": 1, "draws": 4}
    fit = climstat.bias_st([run(1)], run(0), subregion="r.shp", **settings)
    assert fit["subregion"].values.tolist() == ["west", "east"]
    words = [word for name, value in settings.items() for word in (f"--{name}", value)]
    cli("bias-st", "other.nc", "--obs", "obs.nc", "--subregion", "r.shp", *words, "--no-plot", "-o", "st.nc")
    difference = (run(1) - run(0))["tas"].sel(lat=slice(0, 30), lon=slice(30, 80))
    expected = difference.weighted(np.cos(np.radians(difference["lat"]))).mean(["lat", "lon"])
    for result in (fit, climstat.open_result("st.nc")):
        assert_allclose(result["subregion_mean_empirical"].sel(subregion="east"), expected)


def test_compare_fields_numbers_them(cli):
    words = ("compare-fields", "obs.nc", "other.nc", "--permutations", 19, "--no-plot", "--regions")
    assert cli(*words, "r.shp", "-o", "c.nc").code == 0
    result = climstat.open_result("c.nc")
    assert result["region_name"].values.tolist() == ["west", "east"]
    assert_array_equal(result["region_map"], np.where(LON < 30, 1, np.where(LAT[:, None] > 0, 3, np.nan)))
    assert cli(*words, "r.nc:basin", "-o", "m.nc").code == 0
    assert climstat.open_result("m.nc")["region"].values.tolist() == [0, 1, 2]
    named = ["r.shp:east", "nh", "b=-9:0,0:20"]
    result = climstat.compare_fields([run(0), run(1)], regions=named, permutations=19)
    assert [int((result["region_map"] == number).sum()) for number in (1, 2, 3)] == [15, 9, 0]
    assert "the cells that nh shares with an earlier region" in result.attrs["warnings"]
    assert "were left out (b)" in result.attrs["warnings"]


def test_no_output_overwrites_a_file_of_regions(cli, folder):
    geojson(folder / "r.json", feature(*RINGS["west"]))
    for file in ("r.nc", "r.dbf"):
        region = file.replace("dbf", "shp")
        cli(*SCORECARD, "--region", f"{region}:west", "-o", file).refuses("would overwrite the input")
    cli(*SCORECARD, "--mask", "r.shp", "-o", "r.dbf").refuses("would overwrite the input")
    cli(*SCORECARD, "--region", "r.json", "--cmec", "r.json").refuses("would overwrite")
    assert "would overwrite" in refusal(
        climstat.scorecard, "run.nc", "obs.nc", region="r.json", cmec="r.json"
    )


def test_in_a_recipe_the_file_is_beside_it_and_counts_among_the_inputs(cli, folder, monkeypatch):
    monkeypatch.chdir(folder.parent)
    recipe = folder / "recipe.toml"
    step = 'command = "scorecard"\nobs = "obs.nc"\nseason = "ANN"\nregion = "r.shp:west"\nno-plot = true\n'
    recipe.write_text(f'output = "scores"\nruns = "run.nc"\n[[step]]\n{step}')

    def bias():
        assert cli("evaluate", recipe).code == 0
        (table,) = folder.glob("scores/*/scorecard.csv")
        return float(read_csv(table)[0]["mean_bias"])

    assert bias() == pytest.approx(0.15)
    assert not cli("evaluate", recipe, "--dry-run", "--format", "csv").rows
    (folder / "r.shp").rename(folder / "away")
    assert "r.shp: No such file" in cli("evaluate", recipe).err
    assert read_csv(folder / "scores/ledger.csv")[0]["status"] != "failed"
    shapes(folder / "r.shp", dict(zip(["east", "far", "west"], RINGS.values())))  # only the .dbf differs
    assert bias() == pytest.approx(0.55)


def test_small_regions_share_one_warning():
    boxes = ["a=0:9,0:20", "b=0:9,0:10", "global"]
    warnings = climstat.scorecard("run.nc", "obs.nc", season="ANN", region=boxes).attrs["warnings"]
    assert warnings.count("too few to show") == 1
    assert "tas: a, b have at most 2 cells each" in warnings


def test_compare_fields_takes_a_number_in_an_array_and_refuses_a_dataset():
    fields = [run(0), run(1)]
    assert climstat.compare_fields(fields, regions=np.array(1), permutations=99).sizes["region"] == 1
    for wrong in (run(0), {"tas": 5}):
        assert "regions: tas is not a box" in refusal(climstat.compare_fields, fields, regions=wrong)
