"""Which steps make up each year's seasonal mean, and with what weights."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from climstat import ClimstatError, prepare
from climstat.common.notes import Notes
from climstat.inputs.request.season import Season
from climstat.inputs.time.seasons import SeasonError, month_ranges, weights_of, years_in_period
from climstat.inputs.time.timeline import timeless
from tests.inputs.arrays import stamps_at, timeline_of
from tests.inputs.files import ANN, GREGORIAN, GREGORIAN_EDGES, bounded, restamped
from tests.inputs.synthetic import between, dated, months, refusal
from tests.support import literal_means, monthly, write


def test_pentads_are_shared_between_months(tmp_path):
    pentads = monthly(7).isel(time=slice(73))
    pentads = restamped(pentads, np.arange(73) * 5 + 2.5)
    pentads["time_bnds"] = ("time", "bnds"), np.arange(73.0)[:, None] * 5 + [0, 5]
    days = np.repeat(pentads["tas"].values, 5, axis=0)
    assert_allclose(
        prepare(write(pentads, tmp_path / "a.nc"), season="Feb")["tas"][0], days[31:59].mean(axis=0)
    )


def test_gaps_and_uncovered_periods_are_listed(tmp_path):
    path = write(monthly().drop_isel(time=[17, 18]), tmp_path / "a.nc")
    with pytest.raises(ClimstatError, match="missing: 2001-06 to 2001-07 "):
        prepare(path)
    with pytest.raises(ClimstatError, match="missing: 1999-03 to 1999-05, 2003-03 to 2003-05"):
        prepare(path, season="MAM", period="1999:2003")
    assert prepare(path, season="DJF", period="2000:2002")["year"].values.tolist() == [2001, 2002]


def test_half_a_month_is_not_a_month():
    edges = GREGORIAN_EDGES.copy()
    edges[0, 0] = 14
    fields = prepare(bounded(GREGORIAN, edges))
    assert_allclose(fields["tas"], literal_means(GREGORIAN, ANN, [1, 2]))
    assert "ANN lacks months in 2000" in fields.attrs["notes"]


@pytest.mark.parametrize(
    ("edges", "cause"),
    [
        (GREGORIAN_EDGES + 15, "straddles the edge of JJA"),
        (np.arange(36.0)[:, None] * 28 + [0, 28], "straddles the edge of JJA"),
        (GREGORIAN_EDGES + np.array([-30, 30]), "running means"),
    ],
)
def test_steps_that_straddle_the_season_are_refused(edges, cause):
    with pytest.raises(ClimstatError, match=cause):
        prepare(bounded(GREGORIAN, edges), season="JJA")


WINTER, SUMMER = Season.parse("DJF"), Season.parse("JJA")


def steps_of(firsts, months=1, **options):
    """Steps of whole months, which are counted from January 2000."""
    return timeline_of(stamps_at(bounds=24_000 + np.array(firsts)[:, None] + [0, months], **options))


def refusal_of(timeline, season, period=None):
    with pytest.raises(SeasonError) as refusal:
        years = years_in_period(timeline, season, period, "a.nc", Notes())
        weights_of(timeline, season, years, False, "a.nc")
    assert refusal.value.season == season
    return refusal.value


def test_months_are_listed_as_ranges():
    assert month_ranges(np.array([11, 12, 13, 20])) == "0000-12 to 0001-02, 0001-09"


@pytest.mark.parametrize(
    ("months", "season", "period", "years", "dropped"),
    [
        (range(36), "DJF", None, [2001, 2002], "2000, 2003"),
        (range(2, 35), "DJF", None, [2001, 2002], ""),
        (range(11, 38), "DJF", None, [2001, 2002, 2003], ""),
        ([*range(12), *range(24, 36)], "JJA", None, [2000, 2001, 2002], ""),
        (range(36), "DJF", (2000, 2002), [2001, 2002], "2000"),
        (range(36), "DJF", (2000, 2001), [2001], "2000"),
        (range(36), "DJF", (2001, 2002), [2001, 2002], ""),
        (range(36), "DJF", (2000, 2000), [2000], ""),
        (range(1, 36), "DJF", (2000, 2002), [2000, 2001, 2002], ""),
        ([*range(12, 36), -12, -11], "DJF", (1999, 2002), [1999, 2000, 2001, 2002], ""),
    ],
)
def test_the_years_to_read(months, season, period, years, dropped):
    notes = Notes()
    assert years_in_period(steps_of(months), Season.parse(season), period, "a.nc", notes).tolist() == years
    said = f"{season} lacks months in {dropped}, and is left out there"
    assert notes.as_attrs() == ({"notes": said} if dropped else {})


def test_records_without_a_complete_season():
    short = refusal_of(steps_of([0, 1, 11]), WINTER)
    assert short.cause.endswith("cover only 2000-01 to 2000-02, 2000-12")
    assert not short.gap
    days = timeline_of(stamps_at(24_000 + np.arange(5) / 30))
    assert refusal_of(days, Season.parse("Jan")).cause.endswith("cover only 2000-01, in part")


@pytest.mark.parametrize(("last", "listed"), [(2003, True), (3003, True), (3004, False)])
def test_missing_months_are_listed_unless_they_span_a_millennium(last, listed):
    refusal = refusal_of(steps_of(range(36)), SUMMER, (2000, last))
    assert refusal.gap
    assert ("missing: 2003-06 to 2003-08" in refusal.cause) == listed


def test_refusals_of_a_season_offer_the_remedy_that_fits():
    yearly = refusal_of(steps_of([0, 12], 12), SUMMER)
    assert "yearly steps (taken for ANN)" in yearly.cause
    assert yearly.remedy.startswith("Use --season ANN")
    assert "--select" not in yearly.remedy  # which would not overrule the bounds of whole years
    assert refusal_of(steps_of([6, 18], 1), SUMMER).remedy.endswith("--select season=JJA")
    assert "--select" not in refusal_of(steps_of([5, 17], 3), Season()).remedy
    assert "--select" not in refusal_of(steps_of([0, 3, 6, 9], 3), SUMMER).remedy
    assert "monthly steps" in refusal_of(steps_of([5, 6, 17, 18]), SUMMER).cause
    assert "a field without time steps" in refusal_of(timeless(1, Season(), "undated"), SUMMER).cause
    assert "its one mean over several years" in refusal_of(steps_of([0], 120), SUMMER).cause


def test_a_step_may_not_lie_in_the_seasons_of_two_years():
    assert "cannot supply" in refusal_of(steps_of([1, 13], 12), Season()).cause
    july_to_june = Season.parse("JASONDJFMAMJ")
    weights = weights_of(steps_of([6, 18], 12), july_to_june, np.array([2001, 2002]), False, "a.nc")
    assert (weights.slot.tolist(), weights.step.tolist(), weights.weight.tolist()) == ([0, 1], [0, 1], [1, 1])


def test_a_straddling_step_is_named_by_the_edge_that_it_crosses():
    assert refusal_of(steps_of(np.arange(12) + 0.25), SUMMER).cause.endswith("at the start of 2000-06")


def test_weights_are_the_shares_of_the_days():
    timeline, years = steps_of(range(36), calendar="noleap"), np.array([2001, 2002])
    means = weights_of(timeline, WINTER, years, False, "a.nc")
    assert (means.slots, means.slot.tolist()) == (2, [0, 0, 0, 1, 1, 1])
    assert means.step.tolist() == [11, 12, 13, 23, 24, 25]
    assert_allclose(means.weight, np.array([31, 31, 28] * 2) / 90)
    each = weights_of(timeline, WINTER, years, True, "a.nc")
    assert (each.slot.tolist(), each.step.tolist()) == (list(range(6)), means.step.tolist())
    assert each.weight.tolist() == [1] * 6


def test_a_climatologys_months_come_in_the_seasons_order():
    each = weights_of(steps_of(range(12), climatological=True), WINTER, np.array([]), True, "a.nc")
    assert (each.slot.tolist(), each.step.tolist()) == ([0, 1, 2], [11, 0, 1])
    seasons = steps_of([2, 5, 8, 11], 3, climatological=True)
    assert weights_of(seasons, WINTER, np.array([]), False, "a.nc").step.tolist() == [3]


def test_short_steps_are_shared_between_months_and_long_ones_are_not():
    weights = weights_of(
        steps_of(np.arange(5) * 0.4, 0.4), Season.parse("JF"), np.array([2000]), True, "a.nc"
    )
    assert (weights.slot.tolist(), weights.step.tolist()) == ([0, 0, 0, 1, 1, 1], [0, 1, 2, 2, 3, 4])
    assert_allclose(weights.weight, [0.4, 0.4, 0.2, 0.2, 0.4, 0.4])
    with pytest.raises(ClimstatError, match="seasonal steps cannot supply single months"):
        weights_of(steps_of([2, 5], 3), SUMMER, np.array([2000]), True, "a.nc")


def test_a_step_of_exactly_three_weeks_is_still_shared():
    timeline = steps_of([0, 0.7, 1.4], 0.7)
    weights = weights_of(timeline, Season.parse("Jan"), np.array([2000]), False, "a.nc")
    assert_allclose(weights.weight, [0.7, 0.3])


def test_every_winter_of_a_long_record_of_seasonal_steps_is_one_season():
    long_steps = steps_of(11 + 12 * np.arange(14), 3)
    assert years_in_period(long_steps, WINTER, None, "a.nc", Notes()).size == 14


@pytest.mark.parametrize("season", ["ANN", "Jul"])
def test_no_season_is_advised_for_part_of_a_month(season):
    message = refusal(prepare, dated([286, 286], [181, 181.25]), season=season)
    assert "cover only 2001-07, in part" in message
    assert "--season" not in message


def test_a_whole_month_of_days_is_a_season_to_choose():
    july = dated(np.full(31, 286), 181 + np.arange(31))
    assert "only 2001-07. Give files that hold every month of ANN, or choose a" in refusal(prepare, july)
    assert_allclose(prepare(july, season="Jul")["tas"], 286)


def test_the_seasons_of_one_calendar_year_are_no_running_means():
    """As `cdo seasmean` gives them: JF, MAM, JJA, SON and December."""
    seasons = between([280, 283, 286, 289, 291], [0, 59, 151, 243, 334, 365])
    assert_allclose(prepare(seasons, season="JJA")["tas"], 286)
    assert "DJF" in refusal(prepare, seasons, season="DJF")


def test_bounds_that_stop_a_month_short_do_not_advise_the_shorter_season():
    bounds = np.array([[0, 31], [334, 396], [699, 761], [1064, 1126]])
    message = refusal(prepare, dated(np.full(4, 280), bounds.mean(axis=1), bounds), season="DJF")
    assert "give the monthly files" in message
    assert "--season" not in message
    assert_allclose(prepare(months(np.full(14, 280)), season="DJF")["tas"], 280)
