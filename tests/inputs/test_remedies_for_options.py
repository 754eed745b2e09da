"""Following each remedy that corrects an option, or the choice of data, gives the right number."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from climstat import prepare, scorecard
from climstat.inputs.analysis_grid import map_on
from climstat.inputs.formats.files import origin_of
from climstat.inputs.plan import plans
from tests.inputs.synthetic import grid_of, in_files, merged, on_grid, refusal, years
from tests.support import write

PAIR = merged(years([280]), years([1], name="x"))
ON_LEVELS = years([[280, 250]], dims="plev").assign_coords(plev=("plev", [850, 500], {"units": "hPa"}))
NORTHERN = years([[[np.nan] * 3, [280] * 3]])
ON_DEPTHS = years([[290, 280]], dims="z").assign_coords(z=[1, 2])


@pytest.mark.parametrize(
    ("remedy", "data", "faulty", "mended"),
    [
        ("Give one --var", PAIR, {"var": ["tas", "x"], "units": "K"}, {"var": "tas", "units": "K"}),
        ("Use one such as K", years([6.85], units="degC"), {"units": "warmth"}, {"units": "K"}),
        ("Choose a level within them", ON_LEVELS, {"var": "tas@1000"}, {"var": "tas@850"}),
        ("in which every dataset has values", NORTHERN, {"lat": "-5:5"}, {"lat": "5:15"}),
        ("choose another --var", merged(years([np.nan], name="x"), PAIR), {"var": "x"}, {"var": "tas"}),
        ("Give one of", years([280]), {"reduce": "highest"}, {"reduce": "max"}),
        ("Give a mapping", ON_DEPTHS, {"select": "z"}, {"select": {"z": 2}}),
        ('or text, as "NAME=VALUE"', ON_DEPTHS, {"select": 2}, {"select": "z=2"}),
        ("Use a coarser --grid", years([280]), {"grid": 0.01, "lon": "0:360"}, {"grid": 10}),
    ],
)
def test_another_option(remedy, data, faulty, mended, monkeypatch):
    monkeypatch.setattr(plans, "MAX_CELLS", 1000)
    assert remedy in refusal(prepare, data, **faulty)
    assert np.nanmean(prepare(data, **mended)["tas"]) == pytest.approx(280)


@pytest.mark.parametrize("smaller", [{"period": "2001:2001"}, {"lat": "5:15"}])
def test_fewer_years_or_a_smaller_region(smaller, monkeypatch):
    monkeypatch.setattr(plans, "MAX_VALUES", 6)
    assert "a smaller region (--lat, --lon) or a shorter --period" in refusal(prepare, years([280, 282]))
    assert_allclose(prepare(years([280, 282]), **smaller)["tas"][0], 280)


def test_an_array_is_given_as_a_data_array():
    field = on_grid(280)["tas"]
    assert "Give a path, a Dataset or a DataArray" in refusal(prepare, field.values)
    assert "or an xarray Dataset or DataArray" in refusal(origin_of, field.values)
    assert_allclose(prepare(field)["tas"], 280)


def test_the_variable_of_a_map_is_named(tmp_path):
    path = write(on_grid(7, "basin", "1"), tmp_path / "m.nc")
    grid = grid_of([0, 10], [0, 10, 20])
    assert "(found: basin). Name one as FILE:VARIABLE" in refusal(map_on, grid, path, "bassin")
    assert_allclose(map_on(grid, path, "basin"), 7)


def test_a_misspelt_mask_is_corrected(tmp_path):
    path = write(on_grid([[1, 0, 0]] * 2, "sea", "1"), tmp_path / "m.nc")
    data = on_grid([[280] * 3, [250] * 3], lat=(0, 60))
    assert "Check the path, or choose from" in refusal(prepare, data, mask="tropcs")
    assert np.nanmean(prepare(data, mask="tropics")["tas"]) == 280
    assert np.nansum(prepare(on_grid(280), mask=path)["tas"]) == 560


def test_files_that_overlap_in_time(tmp_path):
    in_files(tmp_path, years([280], name="a"), years([290], 2005, name="b"))
    assert "Give files that overlap in time" in refusal(prepare, tmp_path, var=["a", "b"])
    write(years([285], name="b"), tmp_path / "1.nc")
    assert_allclose(prepare(tmp_path, var=["a", "b"])["b"], 285)


def test_labels_for_datasets_that_would_get_the_same(cli, tmp_path):
    first, second = (
        write(on_grid(value), tmp_path / name) for value, name in ((281, "x.nc"), (282, "x-2.nc"))
    )
    words = ("scorecard", "--obs", first, "--season", "ANN", "--format", "csv", "--no-plot")
    cli(*words, first, first, second).refuses("get the same label", "LABEL=")
    assert_allclose(cli(*words, f"a={first}", f"b={first}", f"c={second}").column("mean_bias"), [0, 0, 1])


# --- Regions


def test_regions_get_names_of_their_own():
    run = on_grid([[281] * 3, [282] * 3])
    assert "Give each its own name" in refusal(scorecard, run, on_grid(280), region=["a=-5:5", "a=5:15"])
    assert_allclose(scorecard(run, on_grid(280), region=["a=-5:5", "b=5:15"])["mean_bias"].squeeze(), [1, 2])


def test_a_box_is_given_as_two_pairs():
    run = on_grid([[281] * 3, [282, 283, 284]])
    told = refusal(scorecard, run, on_grid(280), region={"a": 5})
    assert "((south, north), (west, east))" in told
    assert_allclose(scorecard(run, on_grid(280), region={"a": ((5, 15), (5, 15))})["mean_bias"], 3)


# --- Values that are implausible


def test_the_unit_of_values_outside_their_range():
    data = on_grid(1000, "psl", "Pa")
    assert "if its unit is wrong, use --assume-units psl=UNIT" in prepare(data).attrs["warnings"]
    assert_allclose(prepare(data, assume_units={"psl": "hPa"}, units="Pa")["psl"], 1e5)


def test_the_unit_of_a_run_that_is_far_from_the_reference(tmp_path):
    obs = write(on_grid(2, "x", "m"), tmp_path / "obs.nc")
    run = write(on_grid(3e6, "x", "m"), tmp_path / "run.nc")
    assert "--assume-units run:x=UNIT" in refusal(scorecard, run, obs)
    assert_allclose(scorecard(run, obs, assume_units={"run:x": "um"})["mean_bias"], 1)
    write(on_grid(30, "x", "m"), run)
    assert "check their units, and see --assume-units" in scorecard(run, obs).attrs["warnings"]
    assert_allclose(scorecard(run, obs, assume_units={"run:x": "dm"})["mean_bias"], 1)


def test_fluxes_say_which_way_they_are_positive(tmp_path):
    def card(ours, theirs):
        flux = np.array([[50, 60, 70], [80, 90, 100]])
        run = write(on_grid(-flux - 2, "x", "W m-2", **ours), tmp_path / "run.nc")
        return scorecard(run, write(on_grid(flux, "x", "W m-2", **theirs), tmp_path / "obs.nc"))

    assert "give each the attribute `positive`" in card({}, {}).attrs["warnings"]
    assert_allclose(card({"positive": "down"}, {"positive": "up"})["mean_bias"], 2)


def test_the_unit_of_precipitation_that_is_far_too_heavy():
    data = years([90], name="pr", units="mm/day", lat=(-30, 0, 30), lon=(0, 120, 240))
    assert "far more than falls on any wide region" in prepare(data).attrs["warnings"]
    assert_allclose(prepare(data, assume_units={"pr": "mm/year"})["pr"], 90 / 365, rtol=1e-3)
