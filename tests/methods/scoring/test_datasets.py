"""Datasets by season, and the record from which the internal variability is taken."""

import numpy as np
import pytest
import xarray as xr

from climstat import ClimstatError
from climstat.common.notes import Notes
from climstat.methods.scoring.datasets import (
    QUARTERS,
    Datasets,
    Observations,
    by_season,
    parameter_variables,
    shared_seasons,
    span_of,
)
from tests.support import yearly


def fields(years=20, first=2000, **attrs):
    return yearly(np.zeros((years, 2, 2) if years else (2, 2)), first=first).assign_attrs(attrs)


def observations_of(obs, variability=None, asked=(), **options):
    notes = Notes()
    return Observations.in_seasons(Datasets({}, obs, variability, asked), notes, **options), notes


@pytest.mark.parametrize(
    ("data", "seasons"),
    [
        (fields(), ["MAM"]),
        (lambda: fields(season="JJA"), ["JJA"]),
        (fields()["tas"].assign_attrs(climstat_season="SON"), ["SON"]),
        ([fields(season="DJF"), fields(season="JJA")], ["DJF", "JJA"]),
        ({"djf": fields(season="DJF"), "JJA": fields()}, ["DJF", "JJA"]),
        (fields().expand_dims(season=["DJF", "JJA"]), ["DJF", "JJA"]),
        (fields()["tas"].expand_dims(season=["DJF"]), ["DJF"]),
    ],
)
def test_each_way_of_naming_seasons(data, seasons):
    assert list(by_season(data, "run", unstated="MAM")) == seasons


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([], "holds no season"),
        ("run.nc", "is a str"),
        (3, "is a int"),
        ({"DJF": fields(season="JJA")}, "for DJF hold JJA"),
        ([fields(), fields()], "more than once"),
        ([fields(mask="land"), fields(mask="ocean")], "more than once"),
    ],
)
def test_what_is_no_dataset_is_refused(data, message):
    with pytest.raises(ClimstatError, match=message):
        by_season(data, "run")


def test_a_surface_has_its_own_fields_only_if_they_were_given():
    (season,) = by_season([fields(mask="land"), fields()], "run").values()
    assert (season.surface_for("land"), season.surface_for("ocean")) == ("land", "")
    assert (season.on("land").attrs, season.on("ocean").attrs) == ({"mask": "land"}, {})


def test_seasons_are_those_asked_for_or_else_those_of_both_datasets():
    obs = {season: fields() for season in ("ANN", *QUARTERS)}
    assert list(observations_of(obs, only_counted=True)[0].seasons) == list(QUARTERS)
    assert list(observations_of(obs, asked=["JJA", "ANN", "JJA"])[0].seasons) == ["JJA", "ANN"]
    assert list(observations_of(obs, {"SON": fields(), "Jan": fields()})[0].seasons) == ["SON"]
    assert list(observations_of(fields(), fields(), asked=["JJA"])[0].variability) == ["JJA"]
    some = observations_of(obs)[0].only(["MAM"])
    assert (list(some.seasons), list(some.variability)) == (["MAM"], ["MAM"])
    with pytest.raises(ClimstatError, match=r"Jan cannot be scored, as the observations hold ANN, .*SON\. "):
        observations_of(obs, asked=["Jan", "JJA"])
    with pytest.raises(ClimstatError, match=r"no season can be scored.* and the variability Jan"):
        observations_of(obs, {"Jan": fields()})


@pytest.mark.parametrize(
    ("years", "warning"),
    [
        (0, "a climatology has no years"),
        (2, "a record of 2 years is too short"),
        (3, "3 years tell little"),
        (14, "tell little"),
        (15, ""),
    ],
)
def test_the_shortest_season_tells_whether_there_is_variability(years, warning):
    observations, notes = observations_of({"JJA": fields(), "DJF": fields(years)})
    observations.require_variability([None], notes)
    assert bool(observations.variability) == (years >= 3)
    assert observations.recorded == ({"tas": "observations"} if years >= 3 else {})
    assert warning in notes.as_attrs()["warnings"] if warning else not notes.as_attrs()


def test_a_limit_or_a_short_further_record_is_refused():
    observations, notes = observations_of(fields(0))
    with pytest.raises(ClimstatError, match="no score or cost to check"):
        observations.require_variability([None, 0.0], notes)
    with pytest.raises(ClimstatError, match=r"^the variability: too few years \(2\)"):
        observations_of(fields(), fields(2))


def test_what_was_compared():
    dated = observations_of(fields(label="era", notes="read"))
    assert dated[1].as_attrs() == {"notes": "read"}
    opening = "ANN means of tas over land, against era (2000-2019)."
    assert (
        dated[0].describe("over land", ["2000-2019", ""]) == dated[0].describe("over land", [""]) == opening
    )
    assert dated[0].describe("over land", "aabcde") == f"{opening} The runs' years are a, b, c and 2 more."
    climatology, notes = observations_of({"": fields(0)}, fields(20, 1, label="control", notes="long"))
    assert notes.as_attrs() == {"notes": "long"}
    assert climatology.describe("here", []).endswith(
        "against the observations (a climatology). The internal variability is that of control (years 1-20)."
    )
    assert span_of([np.array([2, 3]), np.array([1, 2])]) == "1-3"


@pytest.mark.parametrize(
    ("of_b", "kept", "warned"),
    [
        (("ANN", *QUARTERS), ["ANN", *QUARTERS], False),
        (QUARTERS, ["ANN", *QUARTERS], False),
        (("ANN", "JJA"), ["ANN", "JJA"], True),
    ],
)
def test_a_season_that_counts_is_left_out_for_all_if_one_run_lacks_it(of_b, kept, warned):
    notes = Notes()
    assert shared_seasons(["ANN", *QUARTERS, "Jan"], {"a": ("ANN", *QUARTERS), "b": of_b}, notes) == kept
    expected = "all runs are scored in ANN, JJA alone, since b cannot supply all of DJF, MAM, SON"
    assert notes.as_attrs() == ({"warnings": expected} if warned else {})


@pytest.mark.parametrize("of_runs", [{"a": ["DJF"], "b": ["JJA"]}, {"a": [], "b": []}])
def test_runs_without_a_season_in_common_are_refused(of_runs):
    with pytest.raises(ClimstatError, match=r"none of DJF, JJA is in every run.*see a, b"):
        shared_seasons(["DJF", "JJA"], of_runs, Notes())


def test_a_run_finds_its_row_in_any_letter_case():
    params = xr.Dataset({"p": ("run", [1, 2, 3]), "q": ("run", [4, 5, 6])}, {"run": ["a", "A", "b"]})
    assert parameter_variables(params, ["B", "a", "A"])["parameter_value"].values.tolist() == [
        [3, 6],
        [1, 4],
        [2, 5],
    ]
    with pytest.raises(ClimstatError, match="no row for the run c"):
        parameter_variables(params, ["a", "c"])


def test_all_seasons_are_brought_to_the_unit_of_the_first():
    winter, summer = fields(), fields()
    winter["tas"].attrs |= {"climstat_season": "DJF"}
    summer["tas"].attrs |= {"climstat_season": "JJA", "units": "degC"}
    assert (observations_of([winter, summer])[0].seasons["JJA"].whole["tas"] == 273.15).all()
