"""How long steps are, and which months each one covers, from their stamps and any bounds."""

import subprocess

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from climstat import ClimstatError, prepare
from climstat.common.notes import Notes
from climstat.inputs.time import steps
from tests.inputs.arrays import InMemory, MemoryStore, stamps_at
from tests.inputs.files import (
    ANN,
    DJF,
    FOUR_SUMMERS,
    FOUR_YEARS,
    GREGORIAN,
    GREGORIAN_EDGES,
    MONTHS,
    STAMPED_ON_FIRSTS,
    SUMMERS,
    UNITS,
    bounded,
    bounds_of,
)
from tests.support import literal_means, monthly, needs_cdo, with_time, with_values, write


@pytest.mark.filterwarnings("ignore:Variable")
@pytest.mark.parametrize(
    ("rule", "season"), [("ME", "JJA"), ("MS", "JJA"), ("QS-DEC", "JJA"), ("YS", "ANN"), ("YE", "ANN")]
)
def test_xarray_resampling(rule, season, tmp_path):
    decoded = xr.decode_cf(FOUR_YEARS)
    resampled = decoded.resample(time=rule).mean(keep_attrs=True)
    field = prepare(write(resampled.drop_encoding(), tmp_path / "a.nc"), season=season, period="2000:2003")[
        "tas"
    ]
    plain = decoded["tas"].values.reshape(4, 12, 5, 8)[:, slice(5, 8) if season == "JJA" else slice(12)]
    assert_allclose(field, FOUR_SUMMERS if rule[0] == "M" else plain.mean(axis=1))


@needs_cdo
@pytest.mark.parametrize("source", [FOUR_YEARS, STAMPED_ON_FIRSTS], ids=["bounded", "stamped on the first"])
@pytest.mark.parametrize(
    ("operators", "season"),
    [
        ("timmean", "ANN"),
        ("yearmean", "ANN"),
        ("seasmean", "JJA"),
        ("yearmean -selseason,JJA", "JJA"),
        ("timmean -selseason,JJA", "JJA"),
        ("splitmon", "JJA"),
    ],
)
def test_cdo_means(source, operators, season, tmp_path):
    (folder := tmp_path / "out").mkdir()
    subprocess.run(
        ["cdo", "-s", *operators.split(), write(source, tmp_path / "a.nc"), folder / "b.nc"], check=True
    )
    plain = (
        FOUR_YEARS["tas"]
        .values.reshape(4, 12, 5, 8)[:, slice(5, 8) if season == "JJA" else slice(12)]
        .mean(axis=1)
    )
    expected = (
        FOUR_SUMMERS if operators == "splitmon" else plain.mean(axis=0) if "timmean" in operators else plain
    )
    assert_allclose(prepare(folder, season=season)["tas"], expected)


@pytest.mark.parametrize(("per_day", "offset"), [(1, 0.0), (1, 0.5), (4, 0.0)])
def test_daily_and_shorter_steps(per_day, offset, tmp_path):
    clean = monthly(calendar="standard")
    fine = clean.isel(time=np.repeat(MONTHS, per_day * np.diff(bounds_of(clean)).ravel().astype(int)))
    fine = with_time(fine, np.arange(fine.sizes["time"]) / per_day + offset, units=clean.time.units)
    assert_allclose(
        prepare(write(fine, tmp_path / "a.nc"), season="DJF")["tas"], literal_means(clean, DJF, [1, 2])
    )
    with pytest.raises(ClimstatError, match="missing: 2001-02"):
        prepare(write(fine.drop_isel(time=400 * per_day), tmp_path / "gap.nc"))


@pytest.mark.parametrize("stamp", ["bounds", "start", "middle"])
def test_seasonal_steps(stamp, tmp_path):
    clean, firsts = monthly(), np.arange(2, 33, 3)
    seasons = with_values(
        clean.isel(time=firsts + 1), [literal_means(clean, range(f, f + 3), [0])[0] for f in firsts]
    )
    seasons["time_bnds"] = (
        ("time", "bnds"),
        np.stack([bounds_of(clean)[firsts, 0], bounds_of(clean)[firsts + 2, 1]], axis=1),
    )
    if stamp != "bounds":
        at = bounds_of(clean)[firsts, 0] if stamp == "start" else seasons.time.values
        seasons = with_time(seasons, at, units=clean.time.units, calendar="noleap")
    path = write(seasons, tmp_path / "a.nc")
    assert_allclose(prepare(path, season="DJF")["tas"], literal_means(clean, DJF, [1, 2]))
    assert_allclose(prepare(path, season="MAMJJA")["tas"], literal_means(clean, range(2, 8), range(3)))
    for season in ("JJAS", "ANN"):
        with pytest.raises(ClimstatError, match=f"cannot supply the season {season}"):
            prepare(path, season=season)


@pytest.mark.parametrize(
    ("values", "attrs"),
    [
        ([2000, 2001, 2002], {}),
        ([2000.5, 2001.5, 2002.5], {"units": "years"}),
        ([0, 366, 731], {"units": "days since 2000-01-01"}),
        ([365, 730, 1095], {"units": "days since 2000-01-01"}),
    ],
)
def test_yearly_steps(values, attrs, tmp_path):
    years = with_time(monthly().isel(time=slice(3)), values, **attrs)
    fields = prepare(path := write(years, tmp_path / "a.nc"))
    assert fields["year"].values.tolist() == [2000, 2001, 2002]
    assert_allclose(fields["tas"], years["tas"])
    with pytest.raises(ClimstatError, match=r"yearly steps .* cannot supply the season JJA"):
        prepare(path, season="JJA")


def test_end_stamps_without_bounds_raise_a_warning(tmp_path):
    clean = monthly()
    stamped = with_time(clean, bounds_of(clean)[:, 1], units=clean.time.units, calendar="noleap")
    assert "--stamps end" in prepare(write(stamped, tmp_path / "a.nc")).attrs["warnings"]


def test_a_restart_stub_counts_for_its_length(tmp_path):
    edges = np.insert(GREGORIAN_EDGES, 6, [GREGORIAN_EDGES[6, 0], GREGORIAN_EDGES[6, 0] + 0.5], axis=0)
    edges[7, 0] += 0.5
    data = GREGORIAN.isel(time=np.insert(np.arange(36), 6, 20))
    expected = np.average(data["tas"][5:9], axis=0, weights=[30, 0.5, 30.5, 31])
    fields = prepare(write(bounded(data, edges), tmp_path / "a.nc"), season="JJA")
    assert_allclose(fields["tas"], [expected, *SUMMERS[1:]])


def test_a_stub_within_its_month_is_not_counted_twice():
    edges = np.insert(GREGORIAN_EDGES, 0, [0, 0.02], axis=0)
    fields = prepare(bounded(GREGORIAN.isel(time=[20, *range(36)]), edges))
    assert_allclose(fields["tas"], literal_means(GREGORIAN, ANN, range(3)))


@pytest.mark.parametrize(("first", "stop"), [(0, 36), (2, 26), (5, 34), (8, 36), (11, 36)])
def test_end_stamps_warn_wherever_they_start_and_the_option_settles_it(first, stop):
    ends = with_time(GREGORIAN, GREGORIAN_EDGES[:, 1], units=UNITS).isel(time=slice(first, stop))
    assert "--stamps end" in prepare(ends, season="JJA").attrs["warnings"]
    settled = prepare(ends, season="JJA", period=(2001, 2001), stamps="end")
    assert_allclose(settled["tas"][0], SUMMERS[1])
    assert "warnings" not in settled.attrs


def test_the_producer_tells_which_stamps_to_doubt():
    firsts = with_time(GREGORIAN, GREGORIAN_EDGES[:, 0], units=UNITS)
    assert "warnings" not in prepare(firsts).attrs
    assert "--stamps end" in prepare(firsts.assign_attrs(source="CAM")).attrs["warnings"]
    part = firsts.isel(time=slice(3, 31))
    assert "warnings" not in prepare(part.assign_attrs(history="grib_to_netcdf-2.24")).attrs
    assert "warnings" not in prepare(part, stamps="start").attrs
    with pytest.raises(ClimstatError, match="not the middles"):
        prepare(firsts, stamps="middle")


def test_stamps_leave_sound_observations_alone(cli, tmp_path):
    run = write(with_time(GREGORIAN, GREGORIAN_EDGES[:, 1], units=UNITS), tmp_path / "run.nc")
    obs = write(with_time(GREGORIAN, GREGORIAN_EDGES[:, 0], units=UNITS), tmp_path / "obs.nc")
    out = tmp_path / "out.nc"
    cli(
        "gmrf-cost",
        run,
        "--obs",
        obs,
        "--season=JJA",
        "--stamps=end",
        "--block-years=1",
        "--no-plot",
        "-o",
        out,
    )
    with xr.open_dataset(out) as result:
        assert_allclose(result["rmse_tas"], 0, atol=1e-9)
        assert "obs: --stamps end was not applied" in result.attrs["warnings"]


@pytest.mark.parametrize("mark", ["start", "middle", "end"])
@pytest.mark.parametrize("months", [0, 3, 12])
def test_stamps_on_steps_of_any_length(mark, months):
    if months:
        edges = np.stack([GREGORIAN_EDGES[::months, 0], GREGORIAN_EDGES[months - 1 :: months, 1]], axis=1)
    else:
        edges = np.arange(1096.0)[:, None] + [0, 1]
    data = GREGORIAN.isel(time=np.arange(len(edges)) % 36)
    at = {"start": edges[:, 0], "middle": edges.mean(axis=1), "end": edges[:, 1]}[mark]
    xr.testing.assert_equal(
        prepare(with_time(data, at, units=UNITS), stamps=mark), prepare(bounded(data, edges))
    )


@pytest.mark.parametrize(("start", "first_year"), [(11, 2001), (9, 2001), (3, 2000)])
def test_twelve_months_are_a_year_whichever_starts_them(start, first_year, tmp_path):
    edges = np.stack([GREGORIAN_EDGES[start:24:12, 0], GREGORIAN_EDGES[start + 12 :: 12, 0]], axis=1)
    years = bounded(GREGORIAN.isel(time=[0, 1]), edges)
    fields = prepare(path := write(years, tmp_path / "a.nc"))
    assert fields["year"].values.tolist() == [first_year, first_year + 1]
    assert_allclose(fields["tas"], years["tas"])
    assert "its years run from" in fields.attrs["notes"]
    with pytest.raises(ClimstatError, match="cannot supply the season JJA"):
        prepare(path, season="JJA")


def test_the_mean_of_twelve_end_stamps_dates_a_year():
    ends = monthly()["time_bnds"].values[:, 1].reshape(3, 12).mean(axis=1)
    years = with_time(GREGORIAN.isel(time=slice(3)), ends, units=UNITS, calendar="noleap")
    assert "warnings" not in prepare(years).attrs


@pytest.mark.parametrize("month", [0, 6])
def test_mid_month_stamps_a_year_apart_draw_a_warning(month):
    data = GREGORIAN.drop_vars("time_bnds").isel(time=slice(month, None, 12))
    assert "--select season=" in prepare(data).attrs["warnings"]
    assert "warnings" not in prepare(data, select={"season": "ANN"}).attrs


def edges_of(at, bounds=None):
    return np.full((len(at), 2), np.nan) if bounds is None else np.array(bounds, dtype=float)


@pytest.mark.parametrize(
    ("of_time", "of_file", "habit"),
    [
        ({}, {"source": "CAM5", "history": "ecmwf"}, "end"),
        ({}, {"Conventions": "NCAR-CSM"}, "end"),
        ({}, {"institution": "ECMWF"}, "start"),
        ({"avg_period": "0000-01-00"}, {}, "start"),
        ({}, {"source": "CAMS"}, None),
    ],
)
def test_producers_are_known_by_their_attributes(of_time, of_file, habit):
    assert steps.stamping_habit(InMemory("time", [0], **of_time), MemoryStore(**of_file)) == habit


@pytest.mark.parametrize(
    ("months", "options", "doubtful"),
    [
        (range(24), {}, False),  # January to December
        (range(1, 25), {}, True),  # February to January
        (range(12, 25), {}, True),  # January to January
        (range(12, 18), {}, False),
        (range(17, 24), {}, False),
        (range(17, 20), {}, True),
        (range(17, 19), {}, False),  # too few to tell
        (range(11, 26), {}, False),  # December to February
        (range(11, 23), {}, False),  # December to November
        (range(11, 20), {}, True),
        (range(17, 26), {}, True),
        ([13, 15, 23], {}, True),
        ([16, 17, 19], {}, False),  # months that were picked
        (range(17, 20), {"months_per_step": 1}, False),
        (range(1, 25), {"habit": "start"}, False),
        (range(24), {"habit": "end"}, True),
        ([13, 14, 15.001], {"habit": "end"}, False),
    ],
)
def test_stamps_on_the_first_that_may_end_their_months(months, options, doubtful):
    assert steps.may_end_months([stamps_at(months, **options)]) == doubtful


def test_one_file_with_bounds_settles_the_stamps_and_one_with_a_monthly_unit_does_not():
    bare = stamps_at([17, 18])
    assert not steps.may_end_months([bare, stamps_at([19], [[19, 20]])])
    assert steps.may_end_months([bare, stamps_at([19], months_per_step=1)])


def test_pieces():
    step, month = steps.pieces_of(np.array([5, 20, 30]), np.array([2, 1, 3]))
    assert (step.tolist(), month.tolist()) == ([0, 0, 1, 2, 2, 2], [5, 6, 20, 30, 31, 32])


@pytest.mark.parametrize(
    ("at", "bounds", "declared", "is_climatology"),
    [
        ([30], [[24, 37]], False, True),
        ([30], [[24, 36.5]], False, False),
        ([30, 42], [[24, 37], [37, 48]], False, False),
        ([30, 41.5], None, True, True),
        ([30, 42], None, True, False),
        (24 + np.arange(12), None, True, True),
        (24 + np.arange(13) / 2, None, True, False),
        (np.arange(12), None, False, True),
        (np.arange(12) + 0.5, None, False, True),
        (np.arange(12) + 1, None, False, False),
        (np.arange(12) - 0.5, None, False, False),
        (np.arange(11), None, False, False),
    ],
)
def test_climatologies(at, bounds, declared, is_climatology):
    stamps = stamps_at(at, climatological=declared)
    assert steps.is_climatology([stamps], stamps.at, edges_of(at, bounds)) == is_climatology


@pytest.mark.parametrize(
    ("hours", "months", "climatological", "refused"),
    [
        ([0, 12], 1, True, True),
        ([0], 2, True, False),
        ([0, 6], 2, False, False),
        ([0, 1, 2], 2, False, True),
        ([0, 12, 25], 2, False, True),
        ([0, 12, 26], 2, False, False),
        ([0, 6, 12], 1, False, False),
        ([-1e-5, 6, 12], 2, False, True),
        ([0, 6, 6.0003], 2, False, False),  # a second apart
    ],
)
@pytest.mark.parametrize("with_bounds", [False, True])
def test_means_by_hour_of_day(hours, months, climatological, refused, with_bounds):
    starts = (24 + np.arange(months)[:, None] + np.array(hours) / 720).ravel()
    stamps = stamps_at(starts + 0.25 * with_bounds, climatological=climatological)
    edges = edges_of(starts, starts[:, None] + [0, 0.5] if with_bounds else None)
    try:
        steps.check_not_by_hour([stamps], stamps.at, edges, "a.nc")
    except ClimstatError as error:
        assert refused and "by hour of day" in error.cause
    else:
        assert not refused


@pytest.mark.parametrize(
    ("at", "bounds", "monthly", "first", "length"),
    [
        ([90], [[23, 146]], False, [11], [3]),
        ([90], [[24, 144]], False, [0], [12]),
        ([90], [[22.95, 146.05]], False, [11], [3]),
        ([90], [[22.85, 146.15]], False, [10], [5]),
        ([90], [[29, 29.05]], False, [5], [1]),
        ([30.5], None, False, [0], [12]),
        ([30.5], None, True, [6], [1]),
        ([25 - 1e-9, 26.5], [[24, 144], [24, 144]], False, [1, 2], [1, 1]),
        ([25.5, 26.5], [[24, 145], [np.nan, np.nan]], False, [1, 2], [1, 1]),
        (13 * np.arange(12), None, False, list(range(12)), [1] * 12),
    ],
)
def test_the_months_of_a_climatology(at, bounds, monthly, first, length):
    spans = steps.climatology_spans(np.array(at), edges_of(at, bounds), monthly, "a.nc")
    assert (spans.first.tolist(), spans.length.tolist()) == (first, length)


@pytest.mark.parametrize("at", [[0.25, 0.75], [0.5, 1.5, 12.5], [0.5, 13.5], [0.75, 13.25]])
def test_steps_that_are_not_the_months_of_one_climatology(at):
    with pytest.raises(ClimstatError, match="not the months of one climatology"):
        steps.climatology_spans(np.array(at), edges_of(at), False, "a.nc")


def test_the_typical_gap_is_the_lower_quartile_of_those_between_distinct_moments():
    moments = np.cumsum([0, 0, 1e-7, *range(20, 0, -1)])
    assert steps.typical_gap(moments[::-1]) == pytest.approx(6)
    assert np.isnan(steps.typical_gap(np.array([3.0, 3.0])))


def spacing(*files, width=np.nan, **options):
    at = np.concatenate(files).astype(float)
    file = np.repeat(np.arange(len(files)), [len(own) for own in files])
    edges = np.stack([at, at + width], axis=1)
    return steps.spacing_of([stamps_at(own, **options) for own in files], file, at, edges, "a.nc")


def test_the_spacing_of_a_single_step():
    assert (spacing([5]), spacing([5], width=3), spacing([5], months_per_step=12)) == (1, 3, 12)


def test_the_spacing_of_several_files():
    assert spacing([0, 3, 6]) == 3
    assert spacing([0, 12, 24], [1, 13, 25]) == 1
    assert spacing([0, 2, 4], [10, 15, 20]) == 2
    assert spacing([0, 1, 2], [10, 22]) == 1
    for files in ([[0, 2, 4], [10, 16, 22]], [[0, 12, 24], [1], [13]]):
        with pytest.raises(ClimstatError, match="different lengths"):
            spacing(*files)


def test_months_that_come_twice_are_still_months():
    assert spacing([12 - 1e-9, 12.01, 13, 13.01, 14, 14.01]) == 1
    assert spacing([0, 0.01, 1, 1.01]) == pytest.approx(0.01)
    assert spacing([0, 0.04, 1, 1.04, 2, 2.04]) == pytest.approx(0.04)
    assert spacing([0, 1, 2], [0.5, 1.5, 2.5]) == 1
    assert spacing([0, 0.5, 1, 1.5], width=1) == 1
    assert spacing([0, 0.5, 1, 1.5], width=np.array([1, 1, 1, 0.5])) == 0.5
    assert spacing([0], [0.5]) == 0.5
    assert spacing([0, 0.5, 1], [10, 11, 12]) == 0.5
    assert spacing([0, 0.7, 1.4]) == 0.7


def spans_of(at, months, bounds=None, mark=None):
    notes = Notes()
    spans = steps.month_spans(np.array(at, dtype=float), edges_of(at, bounds), months, mark, "a.nc", notes)
    return spans.first.tolist(), spans.length.tolist(), notes.as_attrs()


@pytest.mark.parametrize(
    ("mark", "months", "at", "first"),
    [
        ("start", 3, [11.95, 15, 18.85], [12, 15, 18]),
        ("end", 3, [14.5, 18, 21.04, 23.06], [12, 15, 18, 21]),
        ("end", 1, [13], [12]),
        ("middle", 1, [12, 13.06, 14.95], [12, 13, 14]),
        ("middle", 3, [13.5, 16.95], [12, 15]),
        ("middle", 2, [13, 15], [12, 14]),
        ("middle", 12, [17.45, 30.35], [12, 24]),
    ],
)
def test_a_declared_mark_places_steps_without_bounds(mark, months, at, first):
    assert spans_of(at, months, mark=mark) == (first, [months] * len(at), {})


@pytest.mark.parametrize("months", [1, 3])
def test_the_edge_of_a_month_is_not_the_middle_of_an_odd_number(months):
    with pytest.raises(ClimstatError, match="not the middles"):
        spans_of([11.97, 15.03], months, mark="middle")


@pytest.mark.parametrize(
    ("months", "bounds", "first", "length"),
    [
        (1, [[12, 13.5]], [12], [1]),
        (3, [[12, 15], [15, 18]], [12, 15], [3, 3]),
        (3, [[12, 14], [15, 17]], [12, 15], [3, 3]),  # from the first and last monthly stamps
        (2, [[12, 13], [14, 15]], [12, 14], [1, 1]),
        (12, [[17, 20], [29, 32]], [17, 29], [3, 3]),
        (24, [[12, 24], [36, 48]], [12, 36], [12, 12]),
    ],
)
def test_bounds_outrank_a_declared_mark(months, bounds, first, length):
    assert spans_of(np.mean(bounds, axis=1), months, bounds, "end") == (first, length, {})


def test_narrow_bounds_are_ignored():
    first, length, remarks = spans_of([13 - 1e-9, 14.5], 1, [[13, 13.1], [12, 16]])
    assert (first, length) == ([13, 14], [1, 1])
    assert "far narrower" in remarks["repairs"]


def test_steps_that_overlap_or_are_years_apart_are_refused():
    with pytest.raises(ClimstatError, match="running means"):
        spans_of([13, 14], 1, [[12, 13.6], [13, 14.6]])
    with pytest.raises(ClimstatError, match="more than a year apart"):
        spans_of([12, 25], 13)


@pytest.mark.parametrize(
    ("months", "at", "role"),
    [(3, 12.04, "start"), (2, 13.06, "middle"), (2, 13.85, "middle"), (6, 15.5, "middle"), (3, 14.95, "end")],
)
def test_the_day_of_a_stamp_suggests_what_it_marks(months, at, role):
    first, length, remarks = spans_of([at], months)
    assert (first, length) == ([12], [months])
    assert f"its step's {role}" in remarks["notes"]


@pytest.mark.parametrize(
    ("month", "kind"),
    [
        (0, "repairs"),
        (0.5, "warnings"),
        (5, "warnings"),
        (6, "repairs"),
        (6.5, "warnings"),
        (11.97, "repairs"),
    ],
)
def test_yearly_steps_with_unusual_stamps_draw_a_warning(month, kind):
    first, length, remarks = spans_of([24 + month, 36 + month], 12)
    assert (first, length, list(remarks)) == ([24, 36], [12, 12], [kind])


def test_a_stamp_at_the_margin_of_the_first_or_last_day_is_a_middle():
    assert spans_of([0.05], 3)[0] == spans_of([0.9], 3)[0] == [-1]
    assert spans_of([0.05], 1, mark="middle")[0] == [0]


def test_bounds_of_three_weeks_are_neither_months_nor_far_narrower():
    assert spans_of([0.35], 1, [[0, 0.7]], "end") == ([0], [1], {})
    assert spans_of([0.35], 3, [[0, 0.7]], "end") == ([-2], [3], {})
