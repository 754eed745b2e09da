"""When a field's steps are, in one file."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from climstat import ClimstatError, prepare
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
