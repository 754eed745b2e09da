"""Recognising running totals, and the differences that undo them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from climstat import ClimstatError, prepare
from climstat.common.notes import Notes
from climstat.inputs.plan import running as running_totals
from tests.inputs.files import MONTH_DAYS, TOTALS, running, showers, stamped
from tests.inputs.synthetic import NOLEAP_DAYS, between, dated, field_of, in_files, months, refusal, said
from tests.support import literal_means, with_values, write


@given(
    hours=st.sampled_from([1, 3, 6]),
    restart=st.sampled_from([12, 24, 24_000]),
    reduce=st.sampled_from(["mean", "max"]),
    cuts=st.sets(st.integers(3, 200).map(lambda step: step // 3 * 3), max_size=2),
    energy=st.booleans(),
    seed=st.integers(0, 99),
)
def test_running_totals_are_differenced(tmp_path_factory, hours, restart, reduce, cuts, energy, seed):
    totals = showers(60 * 24 // hours, seed)
    name, unit, rate = ("ssrd", "J m**-2", 1 / 3600) if energy else ("tp", "m", 24_000)
    data = stamped(running(totals, restart // hours), hours, name, unit)
    folder = tmp_path_factory.mktemp("running")
    for number, steps in enumerate(np.split(np.arange(data.sizes["time"]), sorted(cuts))):
        write(data.isel(time=steps), folder / f"{9 - number}.nc")
    january = totals[: 31 * 24 // hours] * rate / hours
    assert_allclose(prepare(folder, season="Jan", reduce=reduce)[name][0], getattr(january, reduce)(axis=0))


@pytest.mark.parametrize("seed", range(10))
def test_hourly_totals_are_not_taken_for_running_ones(seed):
    stamps = 31 * 24 + 1
    totals = showers(stamps, seed) * (np.random.default_rng(seed).random((stamps, 1, 1)) < 0.1 * (seed + 1))
    assert_allclose(prepare(stamped(totals, 1), season="Jan")["tp"][0], totals[1:].mean(axis=0) * 24_000)


@pytest.mark.parametrize("summed", [False, True])
def test_a_heat_flux_that_changes_sign(summed):
    flux = (-40 + 100 * np.cos(np.arange(33 * 24) * np.pi / 12))[:, None, None] + np.zeros((2, 3))
    totals = running(flux * 3600, 24) if summed else flux * 3600
    field = prepare(stamped(totals, 1, "sshf", "J m**-2"), season="Jan")["sshf"]
    assert_allclose(field, -40)
    assert field.attrs["units"] == "W m-2"


def test_monthly_totals_since_the_start():
    sums = np.cumsum(TOTALS.pr.values * MONTH_DAYS, axis=0)
    assert_allclose(
        prepare(with_values(TOTALS, sums, "pr"))["pr"], literal_means(TOTALS, range(12), range(3), "pr")
    )


def test_other_restarts_are_refused():
    with pytest.raises(ClimstatError, match="restart, but not every day"):
        prepare(stamped(running(showers(365) + 1e-3, 30), 24))


AMOUNT = {"name": "x", "units": "mm"}


def record_in(data):
    return field_of(data, "x").records[0]


def steps_of(values, days=1.0, **attrs):
    """Totals that end with their steps, from the start of a year."""
    return between(values, days * np.arange(len(values) + 1), **AMOUNT, **attrs)


def undone(data, energy=False):
    """Each step's own total, or None if the values are not taken for running totals; and the remarks."""
    notes = Notes()
    terms = running_totals.differences(record_in(data), energy, notes)
    values = data["x"].values[:, 0, 0]
    return sum(values[term.step] * term.factor for term in terms) if terms else None, notes


def restarting(totals, period):
    return np.concatenate(
        [totals[start : start + period].cumsum() for start in range(0, len(totals), period)]
    )


UNEVEN = np.resize([3.0, 1, 4, 2, 5], 400)


@pytest.mark.parametrize(("before", "first"), [(0, 3), (1.9, 4.9), (2, 1)])
def test_the_first_total_counts_only_if_the_sum_seems_to_start_there(before, first):
    """The second value must be more than 1.2 times the first. Otherwise the first step takes the second's."""
    found, notes = undone(steps_of(before + UNEVEN[:11].cumsum()))
    assert_allclose(found, [first, *UNEVEN[1:11]])
    assert said(notes, "notes") == ["x holds running totals, which were differenced"]
    assert (len(said(notes, "repairs")), said(notes, "warnings")) == (first == 1, [])


def test_a_month_without_a_total_takes_its_neighbours_rate():
    totals = UNEVEN[:12] * NOLEAP_DAYS
    found, notes = undone(months(1000 + totals.cumsum(), **AMOUNT))
    assert_allclose(found / NOLEAP_DAYS, [1, *UNEVEN[1:12]])
    assert len(said(notes, "warnings")) == 1


def test_a_step_that_starts_at_its_stamp_ends_at_the_next():
    lengths = np.resize(NOLEAP_DAYS, 14)
    sums = (UNEVEN[:14] * lengths).cumsum() - 93
    found, _ = undone(dated(sums, lengths.cumsum() - lengths, **AMOUNT))
    assert_allclose(found, [*(UNEVEN * np.resize(NOLEAP_DAYS, 400))[1:14], 2 * 28 * 28 / 31])


def test_a_difference_never_spans_a_gap():
    found, _ = undone(steps_of(UNEVEN[:20].cumsum()).drop_isel(time=7))
    assert_allclose(found, [*UNEVEN[:7], UNEVEN[9], *UNEVEN[9:20]])


@pytest.mark.parametrize(
    ("per_day", "period", "energy", "warned"),
    [
        (4, 4, True, True),
        (4, 4, False, False),
        (4, 2, False, False),
        (6, 6, True, False),
        (6, 3, False, False),
    ],
)
def test_totals_that_restart_at_fixed_hours(per_day, period, energy, warned):
    totals = np.resize([1.0, 2, 3, 4, 5, 6][:period], 48)
    found, notes = undone(steps_of(restarting(totals, period), 1 / per_day), energy)
    assert_allclose(found, totals)
    assert said(notes, "notes") == ["x holds running totals that restart each day, which were differenced"]
    assert (len(said(notes, "warnings")), said(notes, "repairs")) == (warned, [])


def rising(count, size, dry=0):
    """A sum that is zero for ``dry`` steps, and rises ``count`` times after its first value."""
    return np.r_[np.zeros(dry), 1 + np.minimum(np.arange(size - dry), count)]


@pytest.mark.parametrize(
    ("values", "outcome"),
    [
        (rising(9, 10), "single"),
        (rising(9, 11, dry=1), "running"),
        (rising(9, 11, dry=2), "doubt"),
        (rising(9, 11, dry=3), "single"),
        (rising(9, 30, dry=14), "running"),
        (rising(9, 30, dry=15), "doubt"),
        (rising(4, 30), "running"),
        (rising(3, 30), "doubt"),
        (rising(0, 30), "single"),
        (-rising(9, 30), "running"),
        (UNEVEN[:60], "single"),
        (np.r_[rising(60, 55), 1:6], "refused"),
        (np.r_[rising(15, 55), np.ones(5)], "doubt"),
        (np.r_[rising(16, 55), np.ones(5)], "refused"),
        (np.r_[1:10, 1:10, 1, [1] * 11], "doubt"),
        (np.r_[1:10, 1:11, 1, [1] * 10], "refused"),
        (restarting(np.ones(41), 10), "refused"),
        (restarting(np.ones(37), 9), "single"),
        (np.r_[np.zeros(30), 1:6, 1:6, 1], "single"),
        (np.r_[np.zeros(30), 1:6, 1:7, 1], "doubt"),
        (np.r_[np.zeros(100), 1:50], "running"),
    ],
)
def test_how_much_evidence_it_takes(values, outcome):
    if outcome == "refused":
        assert "restart, but not every day" in refusal(undone, steps_of(values))
        return
    found, notes = undone(steps_of(values))
    assert (found is not None, "seldom falls" in str(said(notes, "warnings"))) == (
        outcome == "running",
        outcome == "doubt",
    )


@pytest.mark.parametrize(
    ("values", "energy", "runs"),
    [
        (100 + np.arange(12), False, False),
        (100 + UNEVEN[:12].cumsum(), False, True),
        (100 + UNEVEN[:12].cumsum(), True, False),
        (np.linspace(1, 8.1, 12), True, True),
        (np.linspace(1, 8, 12), True, False),
        (100 + np.resize([1.011, 0.989], 13).cumsum(), False, True),
        (100 + np.resize([1.009, 0.991], 13).cumsum(), False, False),
    ],
)
def test_a_trend_in_monthly_totals_is_no_running_sum(values, energy, runs):
    found, notes = undone(months(values, **AMOUNT), energy)
    assert (found is not None) is runs
    assert "seldom falls" not in str(said(notes, "warnings"))


def test_energy_that_rises_and_falls_with_the_seasons_is_not_refused():
    assert undone(steps_of(100 + restarting(np.ones(60), 30)), energy=True)[0] is None
    assert "restart, but not" in refusal(undone, steps_of(restarting(np.ones(60), 30)), energy=True)


@pytest.mark.parametrize(
    ("fall", "attrs", "runs"),
    [
        (0.099, {}, True),
        (0.101, {}, False),
        (1.69, {"scale_factor": 0.5}, True),
        (1.71, {"scale_factor": 0.5}, False),
    ],
)
def test_a_sum_may_fall_by_its_rounding(fall, attrs, runs):
    """By a ten-thousandth of the largest value, and by one and a half steps of its packing."""
    values = np.r_[np.linspace(100, 1000 if not attrs else 2000, 10), 0]
    values[-1] = values[-2] - fall
    assert (undone(steps_of(values, **attrs))[0] is not None) is runs


def test_a_fall_in_one_cell_is_a_fall():
    values = UNEVEN[:30].cumsum()[:, None, None] + np.zeros((2, 3))
    values[:, 0, 1] = 0
    assert undone(steps_of(values))[0] is not None
    values[:, 1, 2] = UNEVEN[:30]
    assert undone(steps_of(values))[0] is None


def test_the_changes_of_successive_stretches_add_up():
    changes = running_totals._Changes()
    for _ in range(2):
        changes.add(np.array([[0, 1], [0, 2], [0, 3], [5, 3], [4, 3], [9, 1]]), np.arange(6), noise=1)
    assert changes == running_totals._Changes(moves=10, chances=6, rises=2, fall_phases=[5, 5])


@pytest.mark.parametrize(
    ("phases", "per_day", "by_the_clock"),
    [
        ([], 4, False),
        ([1, 1], 2, True),
        ([0], 1, False),
        ([1, 3], 4, True),
        ([1, 2], 4, False),
        ([0, 1, 2], 3, False),
    ],
)
def test_falls_by_the_clock_are_few_and_evenly_spread(phases, per_day, by_the_clock):
    assert running_totals._Changes(fall_phases=phases).falls_by_the_clock(per_day) is by_the_clock


@pytest.mark.parametrize(
    ("at_one", "at_noon", "jumps"),
    [(3.9, 0, True), (4, 0, False), (0, 4.9, True), (0, 5, False), (0, -5, False)],
)
def test_the_drop_after_midnight_must_be_deep_and_twice_any_other_change(at_one, at_noon, jumps):
    values = np.linspace(at_one, 10, 24)[:, None] * [-1, 1] if not at_noon else np.zeros((24, 2))
    values = np.vstack([[-10, 10], values[:-1]])
    values[12:] += at_noon
    assert running_totals._jumps_after_midnight(values, np.arange(24)) is jumps


def test_the_typical_total_is_the_mean_size_of_twelve_steps():
    values = np.full((23, 2, 3), 99.0)
    values[::2] = -(np.arange(12)[:, None, None] ** 2)
    values[:, 0] = np.nan
    assert running_totals.typical_total(record_in(steps_of(values))) == pytest.approx(506 / 12)
    assert running_totals.typical_total(record_in(steps_of([np.nan] * 2))) == 0


def test_stretches_are_spread_over_the_record(monkeypatch, tmp_path):
    def spans(record, length):
        return [(steps[0], steps[-1]) for steps in running_totals._stretches(record, length)]

    assert spans(record_in(steps_of(np.ones(11))), 5) == [(0, 4), (5, 9)]
    assert spans(record_in(steps_of(np.ones(12))), 5) == [(0, 4), (5, 9), (10, 11)]
    assert spans(record_in(steps_of(np.ones(32))), 3) == [(start, start + 2) for start in range(0, 32, 4)]
    monkeypatch.setattr(running_totals, "_SAMPLE_FILES", 2)
    parts = [steps_of(np.ones(8)).isel(time=slice(start, start + 2)) for start in range(0, 8, 2)]
    assert spans(record_in(in_files(tmp_path / "a", *parts)), 8) == [(0, 3)]
    assert spans(record_in(in_files(tmp_path / "b", *parts[1::-1], *parts[2:])), 8) == [(0, 3)]


@pytest.mark.parametrize(("allowed", "rows"), [(1, [3]), (12, [2, 3]), (23, [2, 3, 4]), (1000, range(7))])
def test_a_sample_is_a_band_across_the_middle(allowed, rows, monkeypatch):
    monkeypatch.setattr(running_totals, "_SAMPLE_VALUES", allowed)
    values = np.random.default_rng(0).normal(size=(4, 2, 7, 3))
    data = steps_of(values, lat=np.arange(7), dims="member").transpose("member", "lat", "time", "lon", ...)
    found = running_totals._sample(record_in(data), np.array([1, 3]))
    assert_allclose(found, values[[1, 3], 0][:, rows].reshape(2, -1))


def test_stamps_and_samples_follow_the_order_of_time_across_files(tmp_path):
    data = months(np.arange(5), **AMOUNT)
    record = record_in(in_files(tmp_path, data.isel(time=[3, 4], lon=[0, 1]), data.isel(time=[0, 1, 2])))
    assert_allclose(running_totals._stamps(record) - 12 * 2001, [1, 2, 3, 4, 5])
    assert_allclose(running_totals._sample(record, np.arange(5)), np.repeat(np.arange(5)[:, None], 4, axis=1))


@pytest.mark.parametrize(("days", "warned"), [(1.5, False), (2, True)])
def test_a_step_without_a_total_draws_a_warning_if_any_step_is_long(days, warned):
    edges = np.r_[np.arange(12), 11 + days]
    _, notes = undone(between(100 + UNEVEN[:12].cumsum(), edges, **AMOUNT))
    assert (len(said(notes, "warnings")), len(said(notes, "repairs"))) == (warned, not warned)


def test_a_record_that_begins_after_a_restart_has_no_first_total():
    totals = np.resize([1.0, 2, 3, 4], 48)
    found, _ = undone(steps_of(restarting(totals, 4), 0.25).isel(time=slice(1, None)))
    assert_allclose(found, [3, *totals[2:]])


def test_one_fall_is_not_yet_a_daily_restart():
    values = np.r_[np.arange(1.0, 25), 1:7]
    assert undone(steps_of(values, 1 / 24))[0] is None


@pytest.mark.parametrize(("per_day", "length"), [(1, 50), (24, 97), (48, 193)])
def test_a_stretch_spans_four_whole_days_or_fifty_steps(per_day, length, monkeypatch):
    lengths = []
    monkeypatch.setattr(running_totals, "_stretches", lambda _, steps: lengths.append(steps) or [])
    undone(steps_of(np.ones(12), 1 / per_day))
    assert lengths == [length]


def test_stamps_just_before_the_hour_have_the_hours_phase():
    totals = np.resize([1.0, 2, 3, 4], 48)
    early = np.resize([0, 0, 0, 0, 0, 1e-6], 49)
    found, _ = undone(between(restarting(totals, 4), np.arange(49) / 4 - early, **AMOUNT))
    assert_allclose(found, totals)


@pytest.mark.parametrize(("days", "outcome"), [(27, "running"), (27.5, "single")])
def test_steps_of_more_than_27_days_may_rise_by_a_trend(days, outcome):
    assert (undone(steps_of(100 + np.arange(12), days))[0] is not None) == (outcome == "running")
    assert "seldom falls" not in str(said(undone(steps_of(rising(3, 30), days))[1], "warnings"))


def test_the_coarsest_packing_sets_the_noise(tmp_path):
    parts = [months([1], first, **AMOUNT, scale_factor=scale) for first, scale in enumerate((0.5, 2.0))]
    assert running_totals._noise(record_in(in_files(tmp_path, *parts)), np.array([0.5, np.nan])) == 3.00005


def test_the_first_total_of_a_record_that_restarts_is_not_taken_for_a_whole_sum():
    totals = np.resize([1.0, 1, 3, 4], 48)
    found, _ = undone(steps_of(restarting(totals, 4), 0.25).isel(time=slice(1, None)))
    assert found[0] == 3


def test_the_typical_total_of_a_single_value():
    assert running_totals.typical_total(record_in(steps_of([3, np.nan], lat=[0], lon=[0]))) == 3
