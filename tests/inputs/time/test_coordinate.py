"""A forecast is dated by its valid time. These synthetic ones are perfect, and give their twin's means."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from climstat import ClimstatError, prepare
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
