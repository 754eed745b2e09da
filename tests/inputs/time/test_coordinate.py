"""Which variable dates a field. The synthetic forecasts here are perfect, and so give the true means."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from climstat import ClimstatError, prepare
from climstat.common.notes import Notes
from climstat.inputs.time.coordinate import (
    Forecast,
    decode_forecast,
    forecast_of,
    time_by_place,
    time_coordinate,
)
from tests.inputs.arrays import InMemory, around
from tests.support import literal_means, monthly, write

CLEAN = monthly(4, calendar="standard")
EDGES = CLEAN["time_bnds"].values
UNITS = CLEAN.time.units
START = {"units": UNITS, "standard_name": "forecast_reference_time"}
SUMMERS = literal_means(CLEAN, (5, 6, 7), range(3))


def hindcasts(starts, lead="forecastMonth", values=range(1, 7), **attrs):
    """Six months from each of some months."""
    months = np.array(starts)[:, None] + np.arange(6)
    return xr.Dataset(
        {"tas": (("time", lead, "lat", "lon"), CLEAN["tas"].values[months], {"units": "K"})},
        {
            "time": ("time", EDGES[starts, 0], START),
            lead: (lead, np.array(values), attrs),
            "lat": CLEAN.lat,
            "lon": CLEAN.lon,
        },
    )


def with_valid_times(forecasts):
    valid = CLEAN.time.values[np.arange(36)[:, None] + np.arange(6)]
    return forecasts.assign_coords(valid_time=(("time", "step"), valid, {"units": UNITS}))


EVERY_MONTH = np.arange(36)
FORMS = {
    "forecastMonth=4": hindcasts(EVERY_MONTH),
    "L=3.5": hindcasts(EVERY_MONTH, "L", np.arange(6) + 0.5, units="months", standard_name="forecast_period"),
    "lead=3": hindcasts(EVERY_MONTH, "lead", range(6), units="months"),
    "leadtime=105": hindcasts(EVERY_MONTH, "leadtime", np.arange(6) * 30 + 15, units="days"),
    "step=3": with_valid_times(hindcasts(EVERY_MONTH, "step", range(6))),
}


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("choice", FORMS)
def test_a_selected_lead_moves_the_dates(choice, transposed, tmp_path):
    dim, value = choice.split("=")
    path = write(FORMS[choice].transpose() if transposed else FORMS[choice], tmp_path / "a.nc")
    fields = prepare(path, season="JJA", select={dim: value})
    assert_allclose(fields["tas"], SUMMERS)
    assert "warnings" not in fields.attrs
    with pytest.raises(ClimstatError, match=f"several leads.*select=.'{dim}'"):
        prepare(path, season="JJA")


@pytest.mark.parametrize("position", [3, [3]])
def test_a_lead_that_was_cut_out_still_counts(position, tmp_path):
    path = write(hindcasts(EVERY_MONTH).isel(forecastMonth=position), tmp_path / "a.nc")
    assert_allclose(prepare(path, season="JJA")["tas"], SUMMERS)


@pytest.mark.parametrize("scalar", [False, True])
def test_single_starts_run_along_their_leads(scalar, tmp_path):
    for start in (4, 16, 28):
        forecast = hindcasts([start])
        write(forecast.isel(time=0) if scalar else forecast, tmp_path / f"{start}.nc")
    assert_allclose(prepare(tmp_path, season="JJA")["tas"], SUMMERS)


def test_files_of_overlapping_starts_need_a_lead(tmp_path):
    for start in range(2, 6):
        forecast = hindcasts([start])
        forecast["tas"].values += np.arange(-1.0, 5)[:, None, None]  # a drift, which is nil in month 2
        write(forecast, tmp_path / f"{start}.nc")
    with pytest.raises(ClimstatError, match=r"select={'forecastMonth'") as refusal:
        prepare(tmp_path, season="AMJ")
    assert "--overlap" not in refusal.value.for_terminal
    fields = prepare(tmp_path, season="AMJ", select={"forecastMonth": 2})
    assert_allclose(fields["tas"], literal_means(CLEAN, (3, 4, 5), [0]))


def test_one_start_a_year_gives_a_month_or_a_season_and_no_year():
    may = hindcasts([4, 16, 28])
    with pytest.raises(ClimstatError, match="Use season='Jul',"):
        prepare(may, select={"forecastMonth": 3})
    summers = may.sel(forecastMonth=[2, 3, 4])
    fields = prepare(summers, season="JJA", select={"forecastMonth": "mean"})
    assert_allclose(fields["tas"], summers["tas"].mean("forecastMonth"))
    with pytest.raises(ClimstatError, match="overlap, as running means do"):
        prepare(hindcasts(EVERY_MONTH), select={"forecastMonth": "mean"})


def test_a_start_and_a_bounded_lead_for_each_step(tmp_path):
    hours = 24 * (EDGES[10:12] - EDGES[10, 0])
    lead = {"units": "hours", "standard_name": "forecast_period", "bounds": "lead_bnds"}
    forecast = CLEAN.isel(time=[10, 11]).drop_vars(["time", "time_bnds"])
    forecast = forecast.assign(lead_bnds=(("time", "bnds"), hours)).assign_coords(
        reftime=("time", EDGES[[10, 10], 0], START), leadtime=("time", hours.mean(axis=1), lead)
    )
    path = write(forecast, tmp_path / "a.nc")
    assert_allclose(prepare(path, season="Nov")["tas"][0], CLEAN["tas"][10])
    assert_allclose(prepare(path, season="Dec")["tas"][0], CLEAN["tas"][11])


def test_valid_times_at_the_ends_of_months_draw_a_warning():
    days = EDGES[4:10, 1] - EDGES[4, 0]
    forecast = hindcasts([4], "step", days, units="days").isel(time=0)
    forecast = forecast.assign_coords(valid_time=("step", EDGES[4:10, 1], {"units": UNITS}))
    assert "--stamps end" in prepare(forecast, season="JJA").attrs["warnings"]
    assert_allclose(prepare(forecast, season="JJA", stamps="end")["tas"][0], SUMMERS[0])


def test_a_lead_without_a_unit_is_refused():
    with pytest.raises(ClimstatError, match="'lead' has no unit of time"):
        prepare(hindcasts(EVERY_MONTH, "lead"), select={"lead": 1})


DATED = {"units": "days since 2000-01-01", "calendar": "360_day"}


def field_along(*variables, named=True):
    """A field over every dimension of some variables, and over ``x``."""
    sizes = {dim: size for each in variables for dim, size in zip(each.dimensions, each.shape)} | {"x": 2}
    names = " ".join(each.name for each in variables if named)
    return InMemory("tas", np.zeros(list(sizes.values())), " ".join(sizes), coordinates=names)


@pytest.mark.parametrize(
    ("variable", "dates"),
    [
        (InMemory("Time", [0, 1]), True),
        (InMemory("mon", [0, 1]), True),
        (InMemory("n", [0, 1]), False),
        (InMemory("n", [0, 1], axis="T"), True),
        (InMemory("n", [0, 1], standard_name="time"), True),
        (InMemory("n", [0, 1], units="day as %Y%m%d"), True),
        (InMemory("n", [0, 1], units="YYYYMM"), True),
        (InMemory("n", [0, 1], **DATED), True),
        (InMemory("time", [0, 1], standard_name="forecast_period"), False),
        (InMemory("time", [[0, 1]], "a b", **DATED), False),
        (InMemory("time", 0), False),
        (InMemory("time", 0, **DATED), True),
        (InMemory("n", 0, **DATED), False),
        (InMemory("n", 0, standard_name="time"), True),
        (InMemory("reftime", 0, **DATED), True),
        (InMemory("n", 0, **START), True),
    ],
)
def test_variables_that_can_date_a_field(variable, dates):
    assert (time_coordinate(field_along(variable), ["x"], around(variable)) is variable) == dates


@pytest.mark.parametrize(
    ("worse", "better"),
    [
        (InMemory("time", [0], **DATED), InMemory("month", [1, 2])),
        (InMemory("time", 0, **DATED), InMemory("month", [1])),
        (InMemory("time", [0, 1]), InMemory("reftime", [0, 1], "time", **DATED)),
        (InMemory("reftime", [0, 1], **DATED), InMemory("n", [0, 1], "reftime", **DATED)),
        (InMemory("valid_time", [0, 1], "n", **DATED), InMemory("n", [0, 1], **DATED)),
        (InMemory("date", [0, 1], "n", **DATED), InMemory("time", [0, 1], "n", **DATED)),
        (InMemory("when", [0, 1], "n", **DATED), InMemory("date", [0, 1], "n", **DATED)),
    ],
)
def test_the_likelier_of_two_time_coordinates(worse, better):
    assert time_coordinate(field_along(worse, better), ["x"], around(worse, better)) is better


@pytest.mark.parametrize(
    ("familiar", "is_enough"),
    [
        (InMemory("time", [0, 1], "n", **DATED), True),
        (InMemory("time", [0, 1], "n"), False),
        (InMemory("time", 0, **DATED), False),
    ],
)
def test_strange_names_are_looked_at_only_if_familiar_ones_fail(familiar, is_enough, monkeypatch):
    strange = InMemory("when", [0, 1], "n", **DATED)
    field, variables, seen = field_along(strange, named=False), around(familiar, strange), []
    field.attrs["coordinates"] = "time"
    look_up = variables.store.variable
    monkeypatch.setattr(variables.store, "variable", lambda path: seen.append(path) or look_up(path))
    assert time_coordinate(field, ["x"], variables) is (familiar if is_enough else strange)
    assert ("when" in seen) != is_enough


def test_a_map_is_not_searched_for_strange_dates():
    strange = InMemory("when", [0, 1], "x", **DATED)
    assert time_coordinate(field_along(strange, named=False), ["x"], around(strange)) is None


@pytest.mark.parametrize(
    ("variable", "found"),
    [
        (InMemory("time", np.zeros((2, 2)), "x n", **DATED), True),
        (InMemory("time", np.zeros((2, 2)), "x n"), False),
        (InMemory("when", np.zeros((2, 2)), "x n", **DATED), False),
        (InMemory("time", np.zeros(2), "x", **DATED), False),
        (InMemory("time", np.zeros(2), "n", **DATED), False),
    ],
)
def test_dates_that_differ_between_stations(variable, found):
    assert (time_by_place(field_along(variable, named=False), ["x"], around(variable)) is variable) == found


STARTS = InMemory("reftime", [0, 360], **DATED)
ONE_START = InMemory("reftime", 0, **DATED)
TIMES = InMemory("time", [0, 360], **DATED)
LEADS = InMemory("lead", [15, 45, 75], units="days")


def on_both(name, dims="reftime lead", **attrs):
    return InMemory(name, np.zeros((2, 3)), dims, **DATED, **attrs)


@pytest.mark.parametrize(
    ("variables", "roles"),
    [
        ([TIMES], None),
        ([STARTS], None),
        ([STARTS, LEADS], "reftime lead"),
        ([TIMES, LEADS], "time lead"),
        ([STARTS, InMemory("n", [1, 2], standard_name="forecast_period")], "reftime n"),
        ([STARTS, InMemory("lead", [1, 2], **DATED)], None),
        ([STARTS, InMemory("lead", np.zeros((2, 3)), "reftime n")], None),
        ([TIMES, InMemory("lead", [1, 2], "time")], None),
        ([TIMES, InMemory("lead", [1])], None),
        ([TIMES, InMemory("step", [1, 2])], None),
        ([TIMES, InMemory("step", [1, 2], units="days")], "time step"),
        ([TIMES, InMemory("lead", [1, 2])], "time lead"),
        ([InMemory("n", [0, 1], standard_name="time", **DATED), LEADS], None),
        ([InMemory("n", [0, 1], standard_name="time"), LEADS], "n lead"),
        ([InMemory("valid_time", [0, 1, 2], "lead", **DATED), LEADS, ONE_START], "reftime lead valid_time"),
        ([InMemory("valid_time", [0, 1, 2], "lead", **DATED), LEADS, STARTS], None),
        ([InMemory("valid_time", [0], "lead", **DATED), InMemory("lead", [1]), ONE_START], None),
        ([STARTS, LEADS, on_both("valid_time")], "reftime lead valid_time"),
        ([STARTS, LEADS, on_both("valid_time"), on_both("verifying_time")], "reftime lead verifying_time"),
        ([STARTS, LEADS, on_both("other")], "reftime lead"),
        ([STARTS, LEADS, InMemory("valid_time", [0, 1], "reftime", **DATED)], "reftime lead"),
        ([InMemory("reftime", [0, 1], standard_name="time", **DATED), InMemory("lead", 1)], "reftime lead"),
    ],
)
def test_the_start_lead_and_valid_time_of_a_forecast(variables, roles):
    found = forecast_of(field_along(*variables), variables[0], around(*variables))
    assert (found and " ".join(each.name for each in (found.start, found.lead, found.valid) if each)) == roles


def test_a_lead_is_found_though_the_field_does_not_name_it():
    lead = InMemory("leadtime", [1, 2], "reftime")
    assert forecast_of(field_along(STARTS, named=False), STARTS, around(STARTS, lead)).lead is lead


def valid_times(start, lead, valid=None, *beside):
    notes = Notes()
    return decode_forecast(Forecast(start, lead, valid), around(*beside), "a.nc", notes), notes.as_attrs()


def test_each_start_and_lead_has_its_valid_time():
    stamps, remarks = valid_times(STARTS, LEADS)
    assert (stamps.leads.at - 24_000).tolist() == [[0.5, 1.5, 2.5], [12.5, 13.5, 14.5]]
    assert (stamps.at - 24_000).tolist() == [0.5, 12.5]
    assert (stamps.lead, stamps.leads.dim, stamps.bounds, stamps.habit) == ("lead", "lead", None, None)
    assert list(remarks) == ["repairs"]
    assert list(valid_times(TIMES, LEADS)[1]) == ["warnings"]
    last = stamps.of_lead(stamps.leads, 2)
    assert ((last.at - 24_000).tolist(), last.leads) == ([2.5, 14.5], None)


@pytest.mark.parametrize(("days", "habit"), [([30, 60], "end"), ([30, 45], None), ([30, 60.000045], None)])
def test_valid_times_at_the_edges_of_months_may_end_them(days, habit):
    stamps, _ = valid_times(STARTS, InMemory("lead", days, "reftime", units="days"))
    assert (stamps.habit, stamps.leads) == (habit, None)


@pytest.mark.parametrize(
    ("day", "lead", "bounds", "warned"),
    [
        (0.8, InMemory("forecastMonth", [1, 3]), [[0, 1], [2, 3]], False),
        (1, InMemory("forecastMonth", [1, 3]), [[1, 2], [3, 4]], False),
        (15, InMemory("lead", [0, 1], units="months"), [[0, 1], [1, 2]], False),
        (0, InMemory("lead", [1, 3], units="months"), [[1, 2], [3, 4]], True),
        (0, InMemory("lead", [0, 1], units="years"), [[0, 12], [12, 24]], False),
        (0, InMemory("lead", [0.5, 1.5], units="years"), [[0, 12], [12, 24]], False),
        (0, InMemory("lead", [1.5, 2.5], units="months", pointwidth=3), [[0, 3], [1, 4]], False),
        (0, InMemory("lead", [0.25, 0.5, 1], units="years"), [[2, 5], [4, 7], [10, 13]], False),
    ],
)
def test_leads_in_months_give_bounds(day, lead, bounds, warned):
    stamps, remarks = valid_times(InMemory("reftime", day, **DATED), lead)
    assert (stamps.leads.bounds - 24_000).tolist() == [bounds]
    assert_allclose(stamps.leads.at[0] - 24_000, np.mean(bounds, axis=1))
    assert ((stamps.bounds - 24_000).tolist(), stamps.habit) == (bounds[:1], None)
    assert ("warnings" in remarks) == warned


def test_a_leads_own_bounds_are_added_to_each_start():
    edges = InMemory("lead_bnds", [[30, 0], [30, 60], [60, 90]], "lead two")
    stamps, _ = valid_times(STARTS, LEADS, None, edges)
    assert (stamps.leads.bounds[1] - 24_012).tolist() == [[0, 1], [1, 2], [2, 3]]


@pytest.mark.parametrize("transposed", [False, True])
def test_given_valid_times_and_their_bounds_in_either_order(transposed):
    days = np.array([[15, 45, 75], [375, 405, 435]])
    days, dims = (days.T, "lead reftime") if transposed else (days, "reftime lead")
    edges = InMemory("valid_time_bnds", days[..., None] + [-15, 15], f"{dims} two")
    stamps, _ = valid_times(
        STARTS, InMemory("lead", [7, 8, 9]), InMemory("valid_time", days, dims, **DATED), edges
    )
    assert (stamps.leads.at - 24_000).tolist() == [[0.5, 1.5, 2.5], [12.5, 13.5, 14.5]]
    assert (stamps.leads.bounds[..., 0] - 24_000).tolist() == [[0, 1, 2], [12, 13, 14]]


def test_ecmwfs_count_of_months_outranks_its_valid_time():
    stamps, _ = valid_times(ONE_START, InMemory("forecastMonth", [1]), InMemory("valid_time", [30], **DATED))
    assert (stamps.bounds.tolist(), stamps.leads) == ([[24_000, 24_001]], None)


def test_a_missing_lead_is_refused():
    with pytest.raises(ClimstatError, match="'lead' has missing values"):
        valid_times(STARTS, InMemory("lead", [1, np.nan], units="days"))


def test_a_single_valid_time_needs_no_reordering():
    stamps, _ = valid_times(ONE_START, InMemory("lead", 15), InMemory("valid_time", 15, **DATED))
    assert stamps.at.tolist() == [24_000.5]
