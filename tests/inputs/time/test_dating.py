"""When a field's steps are, in one file."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from climstat import ClimstatError, prepare
from climstat.inputs.time.dating import Dates
from tests.inputs.arrays import InMemory, around
from tests.inputs.files import GREGORIAN, GREGORIAN_EDGES, JJA, undated, written
from tests.support import literal_means, monthly, with_time, write


def long_bounds(cycle):
    cycle = cycle.assign(time_bnds=cycle["time_bnds"] + [0, 29 * 365])
    cycle["time"].attrs["climatology"] = cycle["time"].attrs.pop("bounds")
    return cycle


def picked(name, label, yearly):
    data = undated(dim="year").isel(year=slice(3)).assign_coords(year=[2000, 2001, 2002])
    return (data if yearly else data.isel(year=0, drop=True)).assign_coords({name: label})


@pytest.mark.parametrize(
    "form",
    [
        long_bounds,
        lambda c: with_time(c, np.arange(1, 13), units="months", calendar="noleap"),
        lambda c: with_time(c, np.arange(1, 13), calendar="noleap").rename(time="month"),
        lambda c: with_time(c, c.time.values, units="days since 0", calendar="noleap"),
    ],
)
def test_monthly_climatology(form, tmp_path):
    cycle = monthly(1)
    expected = literal_means(cycle, (11, 0, 1), [0])[0]
    fields = prepare(write(form(cycle), tmp_path / "a.nc"), season="DJF", period="1961:1990")
    assert_allclose(fields["tas"], expected)
    assert "--period does not apply" in fields.attrs["notes"]


@pytest.mark.parametrize("labels", [np.arange(1, 13), written(GREGORIAN_EDGES[:12, 0], "%b")])
def test_a_climatology_goes_by_its_labels(labels, tmp_path):
    clean = monthly(1, calendar="standard")
    cycle = undated(clean, "month_number").assign_coords(month_number=labels).sortby("month_number")
    cycle = cycle.rename(month_number="month") if labels.dtype.kind == "U" else cycle
    fields = prepare(write(cycle, tmp_path / "a.nc"), season="JJA")
    assert_allclose(fields["tas"], literal_means(clean, JJA, [0])[0])


def test_labels_that_are_not_dates_can_be_selected():
    periods = with_time(GREGORIAN.isel(time=[0, 1]), ["1961-1990", "1991-2020"])
    assert_allclose(prepare(periods, select={"time": "1991-2020"})["tas"], GREGORIAN["tas"][1])


@pytest.mark.parametrize(
    ("data", "season"),
    [
        (
            with_time(
                GREGORIAN.isel(time=slice(3)),
                [6.5, 18.5, 30.5],
                units="months since 2000-1-1",
                pointwidth=3.0,
            ),
            "JJA",
        ),
        (picked("month", 7, yearly=False), "Jul"),
        (picked("month", 7, yearly=True), "Jul"),
        (picked("season", "DJF", yearly=False), "DJF"),
        (picked("season", "DJF", yearly=True), "DJF"),
        (picked("month", 7, yearly=False).expand_dims("month"), "Jul"),
    ],
)
def test_a_month_or_a_season_is_not_called_annual(data, season, tmp_path):
    with pytest.raises(ClimstatError, match=f"Use season='{season}',"):
        prepare(path := write(data, tmp_path / "a.nc"))
    assert_allclose(prepare(path, season=season)["tas"], data["tas"].squeeze())


def test_a_month_selected_beside_the_years_is_the_season():
    values = GREGORIAN["tas"].values.reshape(3, 12, 5, 8)
    table = xr.Dataset(
        {"tas": (("year", "month", "lat", "lon"), values, {"units": "K"})},
        {"year": [2000, 2001, 2002], "month": np.arange(1, 13), "lat": GREGORIAN.lat, "lon": GREGORIAN.lon},
    )
    fields = prepare(table, select={"month": 7})
    assert fields.attrs["season"] == "Jul"
    assert_allclose(fields["tas"], values[:, 6])


def test_a_lone_month_zero_is_no_month():
    assert_allclose(
        prepare(with_time(GREGORIAN.isel(time=[0]), [0], units="Month"))["tas"], GREGORIAN["tas"][0]
    )


DAYS_SINCE = {"units": "days since 2000-01-01", "calendar": "360_day"}


def dating_of(*variables, dim="time", steps=2, coordinates="", **of_file):
    field = InMemory("tas", np.zeros((steps, 12)), f"{dim} x", coordinates=coordinates)
    return Dates(around(*variables, **of_file), "a.nc").of(field, ("x",))


def words(name, *texts, dims="time", **attrs):
    return InMemory(name, np.array(texts if dims else texts[0], object), dims, **attrs)


@pytest.mark.parametrize(
    ("texts", "at", "months_per_step"),
    [
        (["2000-02-16_12:00:00", "2000-03"], [24_001 + 15.5 / 30, 24_002], None),
        (["2000-02", "2001"], [24_001, 24_012], 1),
        (["2000", "2001"], [24_000, 24_012], 12),
        (["200", "201"], [2400, 2412], 12),
        (["200-1", "200-2"], [2400, 2401], 1),
    ],
)
def test_dates_in_text(texts, at, months_per_step):
    dating = dating_of(words("dates", *texts), calendar="360_day")
    assert_allclose(dating.stamps.at, at, rtol=1e-13)
    assert (dating.dim, dating.stamps.months_per_step, dating.stamps.bounds) == (
        "time",
        months_per_step,
        None,
    )
    assert dating.remarks == {"repairs": "time was decoded from the text in dates"}


def test_names_of_seasons_and_numbers_of_months_are_a_climatology():
    stamps = dating_of(words("time", "DJF", "07")).stamps
    assert (stamps.at.tolist(), stamps.bounds.tolist()) == ([0.5, 6.5], [[-1, 2], [6, 7]])
    assert (stamps.climatological, stamps.calendar) == (True, "standard")


def test_the_calendar_of_the_text_outranks_that_of_the_file():
    dates = words("xtime", "2000-01", "2000-02", calendar="julian")
    assert dating_of(dates, config_calendar_type="noleap", calendar="360_day").stamps.calendar == "julian"


@pytest.mark.parametrize(
    ("variable", "dates"),
    [
        (words("xtime", "2000-01-01", dims=""), True),
        (words("date", "2000-01-01", dims=""), False),
        (words("date", "2000-01-01", dims="other"), False),
        (words("xtime_start", "2000-01-01", "2000-02-01"), False),
        (InMemory("xtime", np.full((2, 1), "2000-01-01", object), "time other"), False),
        (words("time", "1961-1990", "1991-2020"), False),
        (words("time", "Jan", "2000"), False),
    ],
)
def test_text_that_dates_a_field_and_text_that_does_not(variable, dates):
    dating = dating_of(variable)
    assert (dating.dim, dating.stamps is not None) == (None, dates)


@pytest.mark.parametrize(
    "text", [words("Times", "soon", "later"), words("date", "2000-01-01", "later"), words("xtime")]
)
def test_text_that_should_hold_dates_is_refused_if_it_does_not(text):
    with pytest.raises(ClimstatError, match="cannot read the dates"):
        dating_of(text)


ENDS = words("xtime_start", "2001-01-01", "2001-02-01"), words("xtime_end", "2001-02-01", "2001-03-01")
STAMPS = words("xtime", "2002-01-01", "2002-02-01")
NUMBERS = InMemory("time", [15, 45], **DAYS_SINCE)


@pytest.mark.parametrize(
    ("variables", "first"),
    [
        ([NUMBERS, STAMPS], 24_000.5),
        ([NUMBERS, *ENDS], 24_012.5),
        ([NUMBERS, *ENDS, InMemory("time_bnds", [[0, 30], [30, 60]], "time two")], 24_000.5),
        ([InMemory("time", [2000, 2001]), STAMPS], 24_024),
        ([InMemory("time", [0, 1], units="steps"), STAMPS], 24_024),
        ([InMemory("time", np.zeros((2, 12)), "time x", **DAYS_SINCE), STAMPS], 24_024),
    ],
)
def test_whichever_of_numbers_and_text_says_more_dates_a_field(variables, first):
    assert dating_of(*variables).stamps.at[0] == first


def test_a_lone_number_without_a_unit_is_a_placeholder():
    dating = dating_of(InMemory("time", [99]), steps=1)
    assert (dating.dim, dating.stamps) == ("time", None)
    for time in (InMemory("time", [99, 100]), InMemory("time", [99], units="steps")):
        with pytest.raises(ClimstatError, match="cannot read the time coordinate"):
            dating_of(time, steps=time.shape[0])


@pytest.mark.parametrize(
    ("days", "beside", "habit"),
    [
        ([30, 45], [], "end"),
        ([15, 45], [], None),
        ([30, 60], [InMemory("time_bnds", [[0, 30], [30, 60]], "time two")], None),
    ],
)
def test_the_producer_matters_only_for_bare_stamps_on_the_first(days, beside, habit):
    assert dating_of(InMemory("time", days, **DAYS_SINCE), *beside, source="CAM").stamps.habit == habit


def test_fields_share_one_decoding_of_their_time():
    dates = Dates(around(NUMBERS), "a.nc")
    first, second = (dates.of(InMemory("tas", np.zeros((2, 1)), f"time {dim}"), (dim,)) for dim in "xy")
    assert first.stamps is second.stamps


@pytest.mark.parametrize(
    ("label", "bounds"),
    [
        (words("season", "DJF", dims=""), [-1, 2]),
        (InMemory("month", 7), [6, 7]),
        (InMemory("season", 1), None),
        (InMemory("month", 13), None),
        (InMemory("month", [6, 7], "other"), None),
        (InMemory("level", 7), None),
    ],
)
def test_a_label_gives_the_season_of_yearly_or_undated_steps(label, bounds):
    undated = dating_of(label, coordinates=label.name).stamps
    years = InMemory("time", [0, 1], units="years since 2000-07-01", calendar="noleap")
    yearly = dating_of(years, label, coordinates=label.name).stamps
    if bounds is None:
        assert (undated, yearly.bounds) == (None, None)
        return
    assert (undated.at.tolist(), undated.bounds.tolist(), undated.climatological) == (
        [np.mean(bounds)],
        [bounds],
        True,
    )
    assert (yearly.bounds - [[24_000], [24_012]]).tolist() == [bounds, bounds]
    assert (yearly.at - [24_000, 24_012]).tolist() == [np.mean(bounds)] * 2
    assert (yearly.calendar, yearly.climatological) == ("noleap", False)


def test_a_label_does_not_move_other_steps():
    assert dating_of(NUMBERS, InMemory("month", 7), coordinates="month").stamps.bounds is None


@pytest.mark.parametrize(
    ("dim", "steps", "dated"),
    [("Time", 12, True), ("month", 12, True), ("time", 11, False), ("lev", 12, False)],
)
def test_twelve_steps_without_dates_are_january_to_december(dim, steps, dated):
    dating = dating_of(dim=dim, steps=steps)
    assert dating.dim == (dim if dated else None)
    if dated:
        assert dating.stamps.at.tolist() == [month + 0.5 for month in range(12)]
        assert (dating.stamps.months_per_step, dating.stamps.climatological) == (1, True)


def test_a_lone_date_in_characters_has_no_dimension():
    dating = dating_of(InMemory("xtime", np.frombuffer(b"2000-02-01", "S1"), "time"))
    assert dating.dim is None
    assert dating.stamps.at.tolist() == [24_001]


@pytest.mark.parametrize("yearly", [False, True])
def test_a_season_that_is_stored_as_characters_is_not_called_annual(yearly, tmp_path):
    data = picked("season", "DJF", yearly)
    path = write(data, tmp_path / "a.nc", format="NETCDF3_CLASSIC")
    with pytest.raises(ClimstatError, match="Use season='DJF',"):
        prepare(path)
    assert_allclose(prepare(path, season="DJF")["tas"], data["tas"])
