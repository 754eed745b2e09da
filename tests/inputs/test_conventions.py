"""Rules of CF 1.11 and of ECMWF's documentation, each on a synthetic file."""

import re

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from climstat import ClimstatError, prepare
from tests.inputs.test_totals import showers, stamped
from tests.support import literal_means, monthly, with_time, with_values, write

CLEAN = monthly()
EDGES = CLEAN["time_bnds"].values
FIRSTS = 24 * EDGES[:12, 0]
NORTH = {"units": "degrees_north"}
EAST = {"units": "degrees_east"}


def at_hours(hours, values, name="tp", units="m", **attrs):
    data = stamped(np.reshape(values, (-1, 1, 1)) + np.zeros((len(hours), 2, 3)), 1, name, units, **attrs)
    return with_time(data, hours, **data.time.attrs)


def with_attributes(data, name, **attrs):
    data = data.copy(deep=True)
    data[name].attrs.update(attrs)
    return data


@pytest.mark.parametrize(
    ("name", "unit", "rate"),
    [("tp", "m", 24_000), ("ssrd", "J m**-2", 1 / 3600), ("mtpr", "kg m**-2 s**-1", 86400)],
)
@pytest.mark.parametrize(("stamps", "first"), [(None, 1), ("end", 1), ("start", 0)])
def test_era5_hours_end_at_their_stamps(name, unit, rate, stamps, first):
    totals = showers(33 * 24)
    totals[31 * 24] = 2e-3
    found = prepare(stamped(totals, 1, name, unit), season="Jan", stamps=stamps)
    assert_allclose(found[name][0], totals[first : 31 * 24 + first].mean(axis=0) * rate)
    assert "warnings" not in found.attrs


def test_a_download_of_whole_months_keeps_its_last_month():
    totals = showers(31 * 24)
    expected = np.concatenate([totals[1:], totals[-1:]]).mean(axis=0) * 24_000
    assert_allclose(prepare(stamped(totals, 1), season="Jan")["tp"][0], expected)


def test_era5_land_totals_of_midnight():
    totals = np.random.default_rng(0).uniform(1e-3, 9e-3, (33, 2, 3))
    data = stamped(totals, 24).assign_coords(lat=[10.5, 10.6], lon=[20.5, 20.6, 20.7])
    assert "--stamps end" in prepare(data, season="Jan").attrs["warnings"]
    for stamps, days in (("end", totals[1:32]), ("start", totals[:31])):
        found = prepare(data, season="Jan", stamps=stamps)
        assert_allclose(found["tp"][0], 1000 * days.mean(axis=0))
        assert "warnings" not in found.attrs


@pytest.mark.parametrize("overlap", [None, "first"])
@pytest.mark.parametrize("every", [1, 6, 12])
def test_era5_means_by_hour_of_day_are_refused(every, overlap):
    hours = (FIRSTS[:, None] + np.arange(0, 24, every)).ravel()
    with pytest.raises(ClimstatError, match="by hour of day"):
        prepare(at_hours(hours, 280 + hours % 24, "t2m", "K"), overlap=overlap)


def test_the_hours_of_a_climatological_day_are_refused(tmp_path):
    hours = np.arange(24.0)
    data = with_attributes(at_hours(hours + 0.5, 280 + hours, "tas", "K"), "time", climatology="spans")
    data["spans"] = (("time", "nv"), np.stack([hours, 30 * 24 + hours + 1], axis=1))
    with pytest.raises(ClimstatError, match="by hour of day"):
        prepare(write(data, tmp_path / "a.nc"), season="Jan", overlap="first")


@pytest.mark.parametrize(
    ("hour", "kind", "days", "per"),
    [(15, "avgas", 1 / 24, "hr"), (0, "accum", 1 / 24, "hr"), (0, "accum", np.diff(EDGES[:12]), "month")],
)
def test_monthly_steps_that_are_not_era5s_daily_totals(hour, kind, days, per):
    data = at_hours(FIRSTS + hour, 3e-3 * days, GRIB_stepType=kind)
    remedy = re.search(rf"--assume-units tp=(m/{per})", prepare(data).attrs["warnings"])
    assert_allclose(prepare(data, assume_units={"tp": remedy[1]})["tp"], 3)


@pytest.mark.parametrize("hour", [0, 6])
def test_era5s_monthly_means_draw_no_warning(hour):
    found = prepare(at_hours(FIRSTS + hour, 3e-3, GRIB_stepType="avgad"))
    assert_allclose(found["tp"], 3)
    assert "warnings" not in found.attrs


@pytest.mark.parametrize(
    "epoch",
    [
        "1999-12-31 18:00:00 -6:00",
        "1999-12-31 18:00 -6",
        "1999-12-31T20:30:00-0330",
        "2000-01-01 00:00:00 +1:00",
        "2000-01-01 00:00:00 -6:00",
    ],
)
def test_months_start_at_midnight_in_utc_or_in_the_files_zone(tmp_path, epoch):
    data = with_time(CLEAN, 24 * EDGES[:, 0], units=f"hours since {epoch}", calendar="noleap")
    found = prepare(write(data, tmp_path / "a.nc"), season="Jul")
    assert_allclose(found["tas"], literal_means(CLEAN, [6], range(3)))


def test_month_lengths_must_agree_with_a_named_calendar(tmp_path):
    usual = with_attributes(CLEAN, "time", month_lengths=np.diff(EDGES[:12]).ravel().astype("i4"))
    assert_allclose(prepare(write(usual, tmp_path / "a.nc"))["tas"], prepare(CLEAN)["tas"])
    other = with_attributes(CLEAN, "time", month_lengths=[33, 30, 31, 30, 29, 28, 29, 29, 30, 31, 32, 33])
    with pytest.raises(ClimstatError, match="month_lengths"):
        prepare(write(other, tmp_path / "b.nc"))


def test_a_perpetual_month_is_not_told_to_take_a_calendar(tmp_path):
    with pytest.raises(ClimstatError, match="fixed time of year") as refusal:
        prepare(write(with_attributes(CLEAN, "time", calendar="none"), tmp_path / "a.nc"))
    assert "calendar" not in refusal.value.remedy


def test_totals_of_a_climatology(tmp_path):
    def climatology(methods):
        data = monthly(1, name="pr", units="mm")
        data = with_values(
            data, 0 * data.pr + 3 * np.diff(EDGES[:12])[:, :, None], "pr", cell_methods=methods
        )
        data["time_bnds"] = data["time_bnds"] + np.array([0, 29 * 365])
        data["time"].attrs["climatology"] = data["time"].attrs.pop("bounds")
        return write(data, tmp_path / f"{len(methods)}.nc")

    found = prepare(climatology("time: sum within days time: sum over days time: mean over years"))
    assert_allclose(found["pr"], 3)
    assert "warnings" not in found.attrs
    with pytest.raises(ClimstatError, match="sum over several years"):
        prepare(climatology("time: sum within years time: sum over years"))


@pytest.mark.parametrize(("kelvins", "celsius"), [(280.0, 6.85), (2.0, 2.0)])
def test_on_scale_outranks_the_long_name_if_the_values_agree(kelvins, celsius):
    attrs = {"units_metadata": "temperature: on_scale", "long_name": "anomaly added to a base"}
    assert_allclose(
        prepare(with_values(CLEAN, 0 * CLEAN.tas + kelvins, **attrs), units="degC")["tas"], celsius
    )


def test_a_spread_is_not_found_by_the_standard_name_of_its_quantity():
    data = with_values(CLEAN, CLEAN.tas, standard_name="air_temperature").rename(tas="field")
    assert_allclose(prepare(data, var="tas")["tas"], prepare(CLEAN)["tas"])
    with pytest.raises(ClimstatError, match="no variable tas"):
        prepare(with_attributes(data, "field", cell_methods="time: standard_deviation"), var="tas")


@pytest.mark.parametrize(
    ("modifier", "method", "positive"),
    [("", "mean", "up"), (" standard_error", "mean", None), ("", "root_mean_square", None)],
)
def test_the_size_of_a_flux_has_no_direction(modifier, method, positive):
    attrs = {
        "standard_name": f"surface_upward_sensible_heat_flux{modifier}",
        "cell_methods": f"time: {method}",
    }
    data = with_attributes(monthly(name="flux", units="W m-2", mean=5.0), "flux", **attrs)
    assert prepare(data)["flux"].attrs.get("positive") == positive


def test_longitudes_that_count_westward():
    data = CLEAN.assign_coords(lon=("lon", -CLEAN.lon.values, {"units": "degrees_west"}))
    assert_allclose(prepare(data, lon=(40, 100))["tas"], prepare(CLEAN, lon=(40, 100))["tas"])


def test_low_hybrid_levels_in_pascals_that_state_no_unit():
    sigma = np.array([0.8, 0.9, 0.99])
    fixed = np.array([1100.0, 600.0, 50.0])
    profile = 280 + 10 * np.log((fixed + 1e5 * sigma) / 85_000)
    data = CLEAN.assign_coords(lev=("lev", sigma, {"formula_terms": "ap: ap b: b ps: ps"})).assign(
        ta=(("lev", *CLEAN.tas.dims), profile[:, None, None, None] + 0 * CLEAN.tas.values, {"units": "K"}),
        ps=(CLEAN.tas.dims, np.full(CLEAN.tas.shape, 1e5), {"units": "Pa"}),
        ap=("lev", fixed),
        b=("lev", sigma),
    )
    assert_allclose(prepare(data, var="ta@850")["ta"], 280)


UNREAD = {
    "compressed by gathering": xr.Dataset(
        {"tas": ("point", np.repeat([290.0, 275.0], 4), {"units": "K", "coordinates": "lat lon"})},
        {
            "point": ("point", np.arange(8), {"compress": "depth y x"}),
            "lat": ("point", [0.0, 0, 1, 1] * 2, NORTH),
            "lon": ("point", [0.0, 1] * 4, EAST),
        },
    ),
    "incomplete multidimensional": xr.Dataset(
        {"tas": (("station", "obs"), np.full((2, 3), 280.0), {"units": "K"})},
        {
            "time": (("station", "obs"), np.arange(6.0).reshape(2, 3), {"units": "days since 2000-01-01"}),
            "lat": ("station", [1.0, 5.0], NORTH),
            "lon": ("station", [2.0, 7.0], EAST),
        },
    ),
    "subsampled coordinates": xr.Dataset(
        {
            "tas": (("y", "x"), np.full((5, 5), 280.0), {"coordinate_interpolation": "lat: lon: bilinear"}),
            "lat": (("tie_y", "tie_x"), [[0.0, 0], [4, 4]], NORTH),
            "lon": (("tie_y", "tie_x"), [[0.0, 4], [0, 4]], EAST),
        }
    ),
}


@pytest.mark.parametrize("form", UNREAD)
def test_forms_that_are_refused_by_name(tmp_path, form):
    with pytest.raises(ClimstatError, match=form):
        prepare(write(UNREAD[form], tmp_path / "a.nc"), var="tas")


def test_a_mean_from_one_january_to_a_later_june_is_not_called_half_a_year(tmp_path):
    mean = CLEAN.isel(time=[15])
    mean["time_bnds"] = mean["time_bnds"].copy(data=[[0, EDGES[29, 1]]])
    path = write(mean, tmp_path / "mean.nc")
    with pytest.raises(ClimstatError, match=r"If it averages only JFMAMJ.*'season': 'ANN'"):
        prepare(path)
    assert_allclose(prepare(path, select={"season": "ANN"})["tas"].squeeze(), mean["tas"][0])


def test_a_mean_over_depth_says_that_it_is_unweighted():
    depth = xr.DataArray([5.0, 50.0], dims="depth", attrs={"units": "m"})
    layers = CLEAN.assign(tas=CLEAN["tas"].expand_dims(depth=2, axis=1)).assign_coords(depth=depth)
    assert "counts each level alike" in prepare(layers, select={"depth": "mean"}).attrs["notes"]


def test_the_same_months_in_two_calendars(tmp_path):
    write(CLEAN, tmp_path / "a.nc")
    write(monthly(calendar="360_day"), tmp_path / "b.nc")
    assert_allclose(prepare(tmp_path, season="Jul")["tas"], CLEAN["tas"][6::12])
