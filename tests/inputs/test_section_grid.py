"""The grid that a reference fixes for sections, and the commands that read or refuse them."""

import numpy as np
import pytest
import xarray as xr

import climstat
from climstat.errors import ClimstatError
from climstat.inputs.frame import Reading
from climstat.inputs.load import read_reference
from climstat.inputs.prepare import selection_of, source_of
from tests.figure_checks import faults
from tests.sections import HPA, volume, written, zonal
from tests.support import LAT, SHARED, monthly


@pytest.fixture
def mixed(tmp_path):
    """Maps, and three-dimensional output on other latitudes."""
    (tmp_path / "run").mkdir()
    written(monthly(2, lat=np.array([-20.0, 0, 20])), tmp_path / "run" / "tas.nc")
    written(volume(years=2), tmp_path / "run" / "ta.nc")
    return tmp_path / "run"


def test_prepared_maps_and_sections_serve_as_input_again(cli, tmp_path, mixed):
    fields = ["--var", "tas", "--var", "ta@zonal", "--season", "JJA", "--no-plot"]
    assert "3x8 cells and 4 levels by 5 latitudes" in " ".join(
        cli("prepare", mixed, *fields, "-o", tmp_path / "a.nc").out.split()
    )
    first = climstat.open_result(tmp_path / "a.nc")
    assert first["ta_zonal"].dims == ("time", "plev", "section_lat")
    for var in ("ta@zonal", "ta_zonal", "ta_zonal@zonal"):
        again = climstat.prepare(tmp_path / "a.nc", var=["tas", var])
        for name in ("tas", "ta_zonal", "section_lat_bnds", "plev", "year"):
            np.testing.assert_array_equal(again[name], first[name])
    figures = dict(climstat.draw(first))
    assert list(figures) == ["", "sections"]
    assert not faults(figures["sections"])


def test_maps_and_sections_on_the_same_latitudes_share_them():
    found = climstat.prepare(volume(), var=["ta@500", "ta@zonal"])
    xr.testing.assert_allclose(found["ta"].mean("lon"), found["ta_zonal"].sel(plev=500, drop=True))


def test_a_grid_without_levels_gives_only_the_latitudes():
    found = climstat.prepare(volume(), var="ta@zonal", grid=20, lat="-10:30")
    assert found["lat"].values.tolist() == [0, 20]
    found = climstat.prepare(volume(), var="ta@zonal", grid=monthly(lat=np.array([0.0, 10])))
    assert found["lat"].values.tolist() == [0, 10]
    assert found["plev"].values.tolist() == HPA.tolist()
    assert "lon" not in found.coords


@pytest.mark.parametrize("cut", [{"lon": "0:100"}, {"mask": "ocean"}])
def test_a_section_is_never_cut_in_longitude(cut):
    with pytest.raises(ClimstatError, match="mean over all longitudes"):
        climstat.prepare(volume(), var="ta@zonal", **cut)
    whole = climstat.prepare(volume(), var="ta@zonal")["ta_zonal"]
    belt = climstat.prepare(volume(), var="ta@zonal", lat="0:30")["ta_zonal"]
    np.testing.assert_allclose(belt, whole[..., LAT >= 0])
    beside_a_map = climstat.prepare(volume(), var=["ta@500", "ta@zonal"], **cut)
    np.testing.assert_array_equal(beside_a_map["ta_zonal"], whole)
    assert "only the maps are cut" in beside_a_map.attrs["warnings"]


def test_each_field_comes_from_the_first_dataset_that_can_give_it():
    maps, sections = volume(seed=1).isel(plev=[2]), zonal(volume())
    selection = selection_of({"var": ["ta@500", "ta@zonal"], "season": "Jan"})
    for order in ([maps, sections], [sections, maps]):
        sources = [source_of(data, f"obs{number}") for number, data in enumerate(order)]
        found, _ = read_reference(sources, selection, Reading(sections=True))
        np.testing.assert_allclose(found["ta"][0], maps["ta"][0, 0])
        np.testing.assert_allclose(found["ta_zonal"][0], sections["ta"][0])


def test_inspect_lists_sections_beside_maps(cli, tmp_path, mixed):
    written(zonal(volume(years=2)).rename(ta="RELHUM"), mixed / "section.nc")
    rows = {row["var"]: row for row in cli("inspect", mixed, "--format", "csv").rows}
    assert set(rows) == {"tas", "ta@500", "RELHUM"}
    assert rows["RELHUM"]["grid"] == "latitude-pressure section, 5 latitudes"
    assert rows["RELHUM"]["extent"] == "latitudes -30 to 30"
    (asked,) = cli("inspect", mixed, "--var", "ta@zonal", "--format", "csv").rows
    assert (asked["field"], asked["var"]) == ("ta_zonal", "ta@zonal")
    assert not any(row["problems"] for row in (asked, *rows.values()))


@pytest.mark.parametrize(
    "words",
    [
        "gmrf-cost A --obs B",
        "witch-hat A",
        "alpha A",
        "bias-hier A B --obs B",
        "bias-st A --obs B",
        "compare-fields A B",
        "tail-prob A --above 250",
        "surrogate-sample A -o OUT",
    ],
)
def test_other_commands_refuse_sections_by_name(cli, tmp_path, words):
    files = {name: written(zonal(volume()), tmp_path / f"{name}.nc") for name in "AB"}
    line = [(files | {"OUT": tmp_path / "out.nc"}).get(word, word) for word in words.split()]
    cli(*line).refuses("ta is a latitude-pressure section", "scorecard")
    cli(*line, "--var", "ta@zonal").refuses("ta_zonal is a latitude-pressure section")


def test_other_functions_refuse_prepared_sections_by_name():
    prepared = climstat.prepare(volume(years=3), var="ta@zonal")
    with pytest.raises(ClimstatError, match="ta_zonal is a latitude-pressure section"):
        climstat.gmrf_cost(prepared, prepared)


def test_a_section_keeps_its_members_or_takes_one():
    data = zonal(volume())
    data["ta"] = xr.concat([data["ta"], data["ta"] + 1], "member")
    kept = climstat.prepare(data, members=True)["ta"]
    assert kept.dims == ("member", "time", "plev", "lat")
    np.testing.assert_allclose(kept[1], kept[0] + 1)
    np.testing.assert_allclose(climstat.prepare(data, select={"member": 1})["ta"], kept[1])


@pytest.mark.parametrize(
    ("folder", "var"),
    [
        ("e3sm/obs", ["T", "U", "RELHUM"]),
        ("references/ERA5-zonal", ["ta", "ua"]),
        ("references/ERA-40", ["ta@zonal"]),
    ],
)
def test_real_sections_are_read_in_every_season(shared, folder, var):
    path = SHARED / "more-data" / folder
    card = climstat.scorecard(path, path, var=var)
    assert card["season"].values.tolist() == ["ANN", "DJF", "MAM", "JJA", "SON"]
    arctic = card[f"observed_{card['field'].values[0]}"].sel(plev=500).sel(lat=80, method="nearest")
    assert arctic.sel(season="JJA") - arctic.sel(season="DJF") > 10
