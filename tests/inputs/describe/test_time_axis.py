"""What a variable's steps stand for, given its headers and what the user said."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from climstat import ClimstatError, prepare
from climstat.common.notes import Notes
from climstat.inputs.describe import time_axis
from climstat.inputs.describe.time_axis import StampsOption, at_valid_times, declared_season, timeline_of
from climstat.inputs.request.season import Season
from climstat.inputs.time.decoding import Leads
from tests.inputs.files import CLEAN, EDGES, STAMPED_ON_FIRSTS
from tests.inputs.synthetic import (
    NOLEAP_DAYS,
    between,
    dated,
    header_of,
    months,
    on_grid,
    refusal,
    said,
    years,
)
from tests.support import monthly, write


def test_a_mean_from_one_january_to_a_later_june_is_not_called_half_a_year(tmp_path):
    mean = CLEAN.isel(time=[15])
    mean["time_bnds"] = mean["time_bnds"].copy(data=[[0, EDGES[29, 1]]])
    path = write(mean, tmp_path / "mean.nc")
    with pytest.raises(ClimstatError, match=r"If it averages only JFMAMJ.*'season': 'ANN'"):
        prepare(path)
    assert_allclose(prepare(path, select={"season": "ANN"})["tas"].squeeze(), mean["tas"][0])


@pytest.mark.parametrize(("month", "season", "years"), [(6, "Jul", [2000, 2003]), (11, "DJF", [2001, 2004])])
def test_one_season_a_year_without_bounds_can_be_declared(month, season, years, tmp_path):
    picked = STAMPED_ON_FIRSTS.isel(time=slice(month, None, 12))
    with pytest.raises(ClimstatError, match=f"'season': '{season}'"):
        prepare(path := write(picked, tmp_path / "a.nc"), season=season)
    fields = prepare(path, season=season, select={"season": season})
    assert fields["year"].values[[0, -1]].tolist() == years
    assert_allclose(fields["tas"], picked["tas"])


def test_a_field_without_time_is_not_passed_off_as_a_season(tmp_path):
    mean = monthly()[["tas"]].mean("time", keep_attrs=True)
    path = write(mean, tmp_path / "a.nc")
    assert_allclose(prepare(path)["tas"], mean["tas"])
    with pytest.raises(ClimstatError, match="'season': 'JJA'"):
        prepare(path, season="JJA")
    assert_allclose(prepare(path, season="JJA", select={"season": "JJA"})["tas"], mean["tas"])


AT = np.array([[0.5, 1.5, 4.5], [12.5, 13.5, 16.5]])
STARTS = np.append(0, np.tile(NOLEAP_DAYS, 2).cumsum())


def forecast(at, bounded):
    header = header_of(months(np.ones((len(at), 3)), dims="lead"))
    leads = Leads("lead", at, at[..., None] + [-0.5, 0.5] if bounded else None)
    return replace(header, stamps=replace(header.stamps, leads=leads))


@pytest.mark.parametrize(
    ("wanted", "bounded", "at", "bounds"),
    [
        ("1", False, [1.5, 13.5], None),
        ("1.0000009", True, [1.5, 13.5], [[1, 2], [13, 14]]),
        ("mean", False, [2.5, 14.5], [[0.5, 4.5], [12.5, 16.5]]),
        ("mean", True, [2.5, 14.5], [[0, 5], [12, 17]]),
    ],
)
def test_the_steps_of_a_forecast_are_the_valid_times_of_its_lead(wanted, bounded, at, bounds):
    stamps = at_valid_times(forecast(AT, bounded), {"lead": wanted}).stamps
    assert (stamps.at.tolist(), np.array(stamps.bounds).tolist(), stamps.leads) == (at, bounds, None)


def test_a_single_start_runs_along_its_leads():
    header = at_valid_times(forecast(AT[:1], True), {})
    assert (header.time_dim, header.other_dims, header.stamps.lead) == ("lead", {}, "lead")
    assert (header.stamps.at.tolist(), header.stamps.bounds.tolist()) == (
        [0.5, 1.5, 4.5],
        [[0, 1], [1, 2], [4, 5]],
    )
    assert at_valid_times(forecast(AT[:1], True), {"lead": "2"}).stamps.at.tolist() == [4.5]


@pytest.mark.parametrize(
    ("wanted", "cause"), [(None, "several leads"), ("x", "no lead = x"), ("1.0000015", "no lead")]
)
def test_a_lead_must_be_chosen_among_those_held(wanted, cause):
    assert cause in refusal(at_valid_times, forecast(AT, False), {"lead": wanted})


@pytest.mark.parametrize(
    ("dim", "labels", "label", "season"),
    [
        ("month", ("1", "2"), "2", "Feb"),
        ("month", ("0", "1"), "1", "Feb"),
        ("month", ("Jan", "Feb"), "Feb", "Feb"),
        ("month", ("1", "2"), "mean", None),
        ("month", ("1", "2"), "3", None),
        ("month", ("1", "13"), "13", None),
        ("season", ("DJF", "JJA"), "JJA", "JJA"),
        ("season", ("1", "2"), "2", None),
        ("model", ("1", "2"), "2", None),
        ("model", ("DJF", "JJA"), "JJA", None),
    ],
)
def test_a_label_of_months_or_seasons_declares_the_season(dim, labels, label, season):
    found = declared_season(replace(header_of(years([1, 1])), other_dims={dim: labels}), {dim: label})
    assert (found and found.name) == season


def test_an_attribute_declares_the_season_before_select_does():
    assert declared_season(header_of(on_grid(climstat_season="DJF")), {"season": "JJA"}).name == "DJF"
    assert declared_season(header_of(on_grid()), {"season": "JJA"}).name == "JJA"
    assert declared_season(header_of(years([1, 1])), {"season": "JJA"}) is None
    assert "Name the season" in refusal(declared_season, header_of(on_grid()), {"season": "wet"})


def timeline(*parts, season="ANN", select=None, stamps=None, alone=True, **changes):
    """With the notes and the warnings that it draws."""
    notes, headers = Notes(), [header_of(part) for part in parts]
    if changes:
        headers = [replace(header, stamps=replace(header.stamps, **changes)) for header in headers]
    select = {"season": select} if select else {}
    found = timeline_of(headers, Season.parse(season), select, "a.nc", notes, StampsOption(stamps, alone))
    return found, " ".join(said(notes, "notes") + said(notes, "warnings"))


def test_files_with_unlike_steps_are_refused():
    assert "mix different kinds" in refusal(timeline, on_grid(), months([1]))
    assert "mix different kinds" in refusal(timeline, on_grid(), on_grid(climstat_season="JJA"))


def test_a_single_step_without_bounds_is_taken_as_it_is():
    found, remarks = timeline(dated([1], [195]))
    assert (found.frequency, found.repeats.size, "has no bounds" in remarks) == ("single step", 0, True)
    others = [
        timeline(dated([1], [195]), season="Jul"),
        timeline(months([1])),
        timeline(dated([1], [195]), months_per_step=1),
        timeline(dated([1], [195]), dated([1], [226])),
    ]
    assert "single step" not in [found.frequency for found, _ in others]


def yearly_spans(start, end):
    bounds = 365 * np.arange(3)[:, None] + [start, end]
    return dated(np.ones(3), bounds.mean(axis=1), bounds)


JULYS = dated(np.ones(3), 196 + 365 * np.arange(3))


@pytest.mark.parametrize(
    ("data", "season", "select", "taken", "remark"),
    [
        (JULYS, "JJA", "jja", "JJA", "as --select says"),
        (yearly_spans(181, 212), "JJA", "JJA", "JJA", "as --select says"),
        (yearly_spans(151, 243), "JJA", "JJA", "JJA", ""),
        (yearly_spans(0, 365), "JJA", "JJA", "ANN", ""),
        (yearly_spans(181, 212), "JJA", "DJF", "Jul", ""),
        (yearly_spans(151, 212), "JJA", None, "JJA", "one month short of JJA"),
        (yearly_spans(151, 181), "JJ", None, "Jun", ""),
        (yearly_spans(151, 212), "ANN", None, "JJ", ""),
        (yearly_spans(0, 365), "ANN", None, "ANN", ""),
        (yearly_spans(31, 396), "ANN", None, "ANN", "its years run from February to January"),
        (yearly_spans(273, 638), "ONDJFMAMJJAS", None, "ONDJFMAMJJAS", ""),
    ],
)
def test_what_one_step_a_year_is_taken_for(data, season, select, taken, remark):
    found, remarks = timeline(data, season=season, select=select)
    assert found.typical_season.name == taken
    assert remark in remarks if remark else not remarks


def test_yearly_forecasts_must_say_what_they_average():
    assert "valid once a year" in refusal(timeline, JULYS, lead="lead")
    assert timeline(years([1, 1]), lead="lead")[0].typical_season == Season()
    assert timeline(JULYS, lead="lead", stamps="middle")[0].once_a_year


@pytest.mark.parametrize(
    ("days", "options", "first_month", "warned"),
    [
        (STARTS[:24] + 15, {"stamps": "end"}, 0, False),
        (STARTS[:24], {"stamps": "end"}, 0, True),
        (STARTS[:24], {"stamps": "end", "alone": True}, -1, False),
        (STARTS[:24], {"stamps": "start"}, 0, False),
        (STARTS[3:9], {"stamps": "end"}, 2, False),
        (STARTS[3:9], {"stamps": "end", "habit": "start"}, 3, True),
        (STARTS[1:25], {"stamps": "end"}, 0, False),
    ],
)
def test_stamps_does_not_move_a_dataset_whose_dates_are_in_no_doubt(days, options, first_month, warned):
    found, remarks = timeline(dated(np.ones(days.size), days), **({"alone": False} | options))
    assert (found.piece_month[0] - 12 * 2001, "was not applied" in remarks) == (first_month, warned)


def test_stamps_does_not_move_steps_with_bounds():
    found, remarks = timeline(between(np.ones(24), STARTS), stamps="end", alone=False)
    assert (found.piece_month[0], remarks) == (12 * 2001, "")


def test_a_season_that_the_file_declares_is_not_overruled():
    found, remarks = timeline(
        JULYS.assign(tas=JULYS["tas"].assign_attrs(climstat_season="JAS")), season="JJA", select="JJA"
    )
    assert (found.typical_season.name, "as --select says" in remarks) == ("JAS", False)


def test_one_file_without_bounds_or_a_known_habit_leaves_the_doubt_for_stamps():
    def after_stamps_end(*headers):
        notes = Notes()
        found = timeline_of(headers, Season(), {}, "", notes, StampsOption("end", alone=False))
        return found.piece_month[0] - 12 * 2001, "was not applied" in str(said(notes, "warnings"))

    first, second = (header_of(dated(np.ones(3), STARTS[start : start + 3])) for start in (3, 6))
    assert after_stamps_end(replace(first, stamps=replace(first.stamps, habit="start")), second) == (2, False)


@pytest.mark.parametrize(
    ("sure", "may_end", "mark"), [(True, True, "end"), (False, False, "end"), (True, False, None)]
)
def test_stamps_applies_unless_every_file_is_sure_and_none_may_end_its_months(
    sure, may_end, mark, monkeypatch
):
    monkeypatch.setattr(time_axis, "may_end_months", lambda _: may_end)
    first, second = (header_of(dated(np.ones(3), STARTS[start : start + 3])).stamps for start in (3, 6))
    stamps = [replace(first, habit="start"), replace(second, habit="start" if sure else None)]
    assert time_axis._mark(stamps, None, StampsOption("end", alone=False), "", Notes()) == mark
