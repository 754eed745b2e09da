"""Area means of every kind of dataset, against literal sums and CDO."""

import json
import subprocess

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from climstat import Workers, prepare, scorecard, timeseries
from climstat.inputs.execute import area_means, slabs
from climstat.inputs.space.healpix import centres
from tests.inputs.synthetic import EAST, NOLEAP_DAYS, NORTH, between, months, refusal, years
from tests.support import literal_means, monthly, needs_cdo, with_values, write

LAT = np.arange(-75.0, 90, 30)
LON = np.arange(0.0, 360, 45)
BELTS = np.diff(np.sin(np.radians(np.arange(-90.0, 91, 30))))
AREAS = np.outer(BELTS, np.full(8, np.pi / 4)) * 6371e3**2


def globe(**options):
    return monthly(**({"lat": LAT, "lon": LON} | options))


def literal(data, weights=AREAS, offsets=range(12), chosen=range(3), name="tas"):
    """Each month's mean over its valid cells, and then the months by their days."""
    values = np.ma.masked_invalid(data[name].values).reshape(len(data["time"]), -1)
    means = np.ma.average(values, axis=1, weights=np.ravel(weights)).filled(np.nan)
    return literal_means(data.assign(mean=("time", means)), offsets, chosen, "mean")


def series(*arguments, **options):
    return timeseries(*arguments, **options)["series"].values.squeeze()


def on_points(data, lat, lon):
    """The same values, with a position for each cell."""
    dims = ("y", "x")[-np.ndim(lat) :]
    values = data["tas"].values.reshape(-1, *np.shape(lat))
    placed = data.drop_dims(["lat", "lon"]).assign(tas=(("time", *dims), values, {"units": "K"}))
    return placed.assign_coords(lat=(dims, lat, NORTH), lon=(dims, lon, EAST))


def holed(data, *place):
    data = data.copy(deep=True)
    data["tas"].values[place] = np.nan
    return data


# --- Time


@pytest.mark.parametrize("calendar", ["noleap", "standard", "360_day", "julian"])
def test_months_count_by_their_days(calendar):
    data = globe(calendar=calendar)
    assert_allclose(series(data), literal(data), rtol=1e-12)
    assert_allclose(series(data, season="DJF"), literal(data, offsets=(-1, 0, 1), chosen=(1, 2)), rtol=1e-12)


def test_the_annual_cycle_has_all_months_whatever_the_season():
    data = globe()
    expected = [literal(data, offsets=[month]).mean() for month in range(12)]
    assert_allclose(timeseries(data, season="JJA")["annual_cycle"].squeeze(), expected, rtol=1e-12)


def test_daily_and_yearly_steps():
    days = 280 + np.random.default_rng(0).normal(size=730)
    daily = timeseries(between(days, np.arange(731)))
    assert_allclose(daily["series"].squeeze(), days.reshape(2, 365).mean(axis=1))
    assert daily["annual_cycle"].sel(month=2).item() == pytest.approx(days.reshape(2, 365)[:, 31:59].mean())
    yearly = timeseries(years([280, 281, 283]))
    assert_allclose(yearly["series"].squeeze(), [280, 281, 283])
    assert yearly["annual_cycle"].isnull().all()


def test_a_gap_and_an_unfinished_year_are_left_out_and_told():
    data = globe(years=7)
    result = timeseries(data.isel(time=np.delete(np.arange(80), 30)))
    assert result["year"].values.tolist() == [2000, 2001, 2003, 2004, 2005]
    assert_allclose(result["series"].squeeze(), literal(data, chosen=[0, 1, 3, 4, 5]))
    assert "no complete ANN in 2002" in result.attrs["warnings"]
    assert "ANN lacks months in 2006" in result.attrs["notes"]


def test_a_step_without_any_value_is_a_gap_too():
    result = timeseries(holed(globe(), 14))
    assert np.isnan(result["series"].values.ravel()).tolist() == [False, True, False]
    assert "no complete ANN in 2001" in result.attrs["warnings"]
    assert "coverage" not in result.attrs["warnings"]


def test_a_period_that_the_run_lacks_names_one_that_it_has():
    assert "as in --period 2000:2002" in refusal(timeseries, globe(), period=(1900, 1910))
    assert_allclose(series(globe(), period=(2001, 2050)), literal(globe())[1:])


def test_a_climatology_gives_its_months_even_beside_its_annual_mean(tmp_path):
    values = 280.0 + np.arange(12)
    for name, value in {**{f"{m + 1:02d}": values[m] for m in range(12)}, "ANN": 285.5}.items():
        write(
            years([value]).isel(time=0, drop=True).drop_vars("time_bnds"), tmp_path / f"run_{name}_climo.nc"
        )
    result = timeseries(tmp_path)
    assert_allclose(result["annual_cycle"].squeeze(), values)
    assert result["mean"].item() == pytest.approx(285.5, abs=0.03)


# --- Cells


def test_each_month_is_over_the_cells_that_it_has():
    data = holed(holed(globe(), slice(None), 0), slice(0, 5), 2, slice(0, 4))
    result = timeseries(data)
    assert_allclose(result["series"].squeeze(), literal(data), rtol=1e-12)
    assert "missing in some cells at times, on up to 13% of its area" in result.attrs["warnings"]
    assert "only a part of the globe: 93% for tas" in result.attrs["summary"]


def test_the_terms_of_a_sum_are_over_the_same_cells():
    data = globe()
    data["other"] = holed(globe(seed=1), slice(None), 0)["tas"]
    expected = literal(data.assign(tas=data["tas"] - data["other"]))
    assert_allclose(series(data, var="d=tas-other"), expected, atol=1e-10)


@needs_cdo
@pytest.mark.parametrize("curvilinear", [False, True])
def test_against_cdo(curvilinear, tmp_path):
    data = holed(monthly(lat=np.arange(20.0, 80), lon=np.arange(10.0)), slice(3, 20), slice(0, 9))
    path = write(with_values(data, data["tas"] - data["lat"] / 2), tmp_path / "a.nc")
    if curvilinear:
        subprocess.run(["cdo", "-s", "setgridtype,curvilinear", path, tmp_path / "b.nc"], check=True)
        stored = xr.load_dataset(tmp_path / "b.nc", decode_times=False)
        # Moved off the parallels, so that only its corners give the areas.
        stored["lat"].values[:, 0] += 0.3
        path = write(stored, tmp_path / "c.nc")
    subprocess.run(["cdo", "-s", "fldmean", path, means := tmp_path / "means.nc"], check=True)
    printed = subprocess.run(["cdo", "-s", "outputf,%.8f", "-yearmonmean", means], capture_output=True).stdout
    expected = np.array(printed.split(), float)
    assert_allclose(series(path), expected, atol=1e-6 if curvilinear else 1e-3)
    assert_allclose(series(means), expected, atol=1e-6)


@given(turn=st.integers(0, 7), flipped=st.booleans(), celsius=st.booleans(), cyclic=st.booleans())
def test_the_layout_and_the_unit_of_a_file_do_not_matter(turn, flipped, celsius, cyclic):
    data = globe(years=1)
    expected = literal(data, AREAS * ((LAT > 0)[:, None] & ((LON <= 90) | (LON >= 300))), chosen=[0])
    data = data.roll(lon=turn, roll_coords=True).isel(lat=slice(None, None, -1 if flipped else 1))
    data = data.isel(lon=[*range(8), *[0] * cyclic])
    data = data.assign_coords(lon=("lon", data["lon"].values[0] + 45 * np.arange(8 + cyclic) - 360, EAST))
    if celsius:
        data = with_values(data, data["tas"] - 273.15, units="degC")
    assert_allclose(series(data, region="box=0:90,-60:90", units="K"), expected, rtol=1e-12)


def test_tiles_workers_and_the_order_of_files_change_nothing(tmp_path, monkeypatch):
    data = holed(globe(years=4), slice(5, 9), 1)
    for name, steps in (("b", slice(0, 20)), ("a", slice(19, None))):
        chunks = {"tas": {"chunksizes": (10, 2, 4), "zlib": True}}
        write(data.isel(time=steps), tmp_path / f"{name}.nc", encoding=chunks)
    monkeypatch.setattr(slabs, "TILE_VALUES", 100)
    monkeypatch.setattr(area_means, "_VALUES_PER_TASK", 10)
    serial = series(tmp_path)
    assert_allclose(serial, literal(data, chosen=range(4)), rtol=1e-12)
    assert_array_equal(series(tmp_path, workers=Workers(width=3)), serial)


def test_impossible_values_are_left_out_and_a_wrong_unit_is_refused():
    data = globe()
    data["tas"].values[:, 0, 0] = -999
    result = timeseries(data)
    assert_allclose(result["series"].squeeze(), literal(holed(data, slice(None), 0, 0)))
    assert "physically impossible" in result.attrs["warnings"]
    celsius = globe(mean=-20)
    assert "--assume-units tas=degC" in refusal(timeseries, celsius)
    assert_allclose(series(celsius, assume_units={"tas": "degC"}), literal(celsius))


OWN_AREAS = AREAS * np.random.default_rng(3).uniform(0.5, 1, AREAS.shape)


@pytest.mark.parametrize(
    ("name", "unit", "scale"),
    [
        ("my_area", "m2", 1),
        ("TAREA", "centimeter^2", 1e4),
        ("area", "radians^2", 6371e3**-2),
        ("area", "", 1e-6),
    ],
)
def test_the_datasets_own_areas_in_any_unit(name, unit, scale):
    data = globe(name="siconc", units="%", mean=50)
    data[name] = ("lat", "lon"), OWN_AREAS * scale, {"units": unit}
    data["siconc"].attrs["cell_measures"] = "area: my_area"
    expected = literal(data, OWN_AREAS, name="siconc")
    assert_allclose(series(data, var="siconc"), expected)
    result = timeseries(data, integrate="siconc")
    assert result["field_units"].item() == "1e6 km2"
    assert_allclose(result["series"].squeeze(), expected / 100 * OWN_AREAS.sum() / 1e12)


def test_areas_in_another_file_are_laid_onto_a_field_that_was_cut_and_turned(tmp_path):
    data = globe()
    fixed = xr.Dataset(
        {"areacella": (("lat", "lon"), OWN_AREAS, {"units": "m2"})}, data[["lat", "lon"]].coords
    )
    write(fixed, tmp_path / "areacella.nc")
    write(data.isel(lat=[4, 3, 2]), tmp_path / "tas.nc")
    assert_allclose(series(tmp_path), literal(data, OWN_AREAS * np.isin(np.arange(6), [2, 3, 4])[:, None]))


def test_the_oceans_areas_do_not_weight_the_air():
    data = globe().assign(areacello=(("lat", "lon"), np.where(LON < 100, np.nan, OWN_AREAS), {"units": "m2"}))
    assert_allclose(series(data), literal(data))


def test_land_and_ocean_follow_the_datasets_own_fraction():
    land = np.random.default_rng(4).uniform(size=AREAS.shape)
    data = globe().assign(sftlf=(("lat", "lon"), 100 * land, {"units": "%"}))
    expected = [literal(data, AREAS * share) for share in (1, land, 1 - land)]
    assert_allclose(series(data, region=["global", "land", "ocean"]), expected)
    assert_allclose(series(data, mask="ocean"), expected[2])
    data["tas"].attrs["cell_methods"] = "area: mean where land time: mean"
    assert_allclose(series(data, region=["global", "land"]), [expected[1]] * 2)


@pytest.mark.parametrize(
    ("unit", "integral", "factor"),
    [("W m-2", "W", 1), ("kg/m2/s", "kg/s", 1), ("m", "m3", 1), ("mm/day", "m3 s-1", 1e-3 / 86400)],
)
def test_the_units_of_integrals(unit, integral, factor):
    data = globe(name="x", units=unit, mean=5)
    result = timeseries(data, integrate="x")
    assert result["field_units"].item() == integral
    assert_allclose(result["series"].squeeze(), literal(data, name="x") * AREAS.sum() * factor)


def test_an_integral_in_another_unit():
    flux = globe(name="x", units="W m-2", mean=5)
    assert_allclose(series(flux, integrate="x", units="PW"), series(flux, integrate="x") / 1e15)
    assert "is in W" in refusal(timeseries, flux, integrate="x", units="K")


def test_regions_of_every_form_on_a_grid_without_axes(tmp_path):
    lat, lon = centres(np.arange(48), 2, nested=False)
    data = on_points(globe(), lat, lon)
    ring = [[-100, 5], [100, 5], [100, 80], [-100, 80], [-100, 5]]
    (tmp_path / "r.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    inside = (lat > 5) & ((lon < 100) | (lon > 260))
    lats, lons = np.arange(-87.5, 90, 5), np.arange(2.5, 360, 5)
    mask = (lats > 5)[:, None] & ((lons < 100) | (lons > 260))
    write(xr.Dataset({"m": (("lat", "lon"), mask * 1.0)}, {"lat": lats, "lon": lons}), tmp_path / "m.nc")
    found = series(data, region=["global", "b=5:80,260:100", f"{tmp_path}/r.geojson", f"{tmp_path}/m.nc"])
    assert_allclose(found, [literal(data, np.ones(48)), *[literal(data, inside)] * 3])
    assert_allclose(series(data, mask=tmp_path / "m.nc"), found[1])
    assert_allclose(series(data, lat=(5, 80), lon=(260, 100)), found[1])


def test_stations_count_alike():
    data = on_points(monthly(lat=[0.0], lon=[0.0, 1, 2]), np.array([0.0, 50, 80]), np.array([5.0, 6, 7]))
    result = timeseries(data)
    assert_allclose(result["series"].squeeze(), literal(data, np.ones(3)))
    assert "stations, which count alike" in result.attrs["notes"]
    assert "no area integral" in refusal(timeseries, data, integrate="tas")


def test_an_empty_region_is_refused():
    assert "no cell with values has its centre in b" in refusal(timeseries, globe(), region="b=1:2,1:2")


def test_zonal_means_give_belts_and_nothing_else():
    data = monthly(lat=LAT, lon=[0.0])
    assert "Choose a belt of latitudes, such as --region tropics" in refusal(timeseries, data, region="land")
    assert_allclose(series(data, region="tropics"), literal(data, [0, 0, 1, 1, 0, 0]))


# --- Files of area means, and the choice of fields


def test_plain_series_in_several_files_under_an_alias(tmp_path):
    values = 280 + np.random.default_rng(0).normal(size=24)
    data = months(values, name="TREFHT").isel(lat=0, lon=0, drop=True)
    for year in range(2):
        write(data.isel(time=slice(12 * year, 12 * year + 12)), tmp_path / f"{year}.nc")
    result = timeseries(tmp_path)
    assert (result["field"].item(), result["region"].item()) == ("tas", "global")
    assert_allclose(
        result["series"].squeeze(), np.average(values.reshape(2, 12), axis=1, weights=NOLEAP_DAYS)
    )
    assert "Leave out --region" in refusal(timeseries, tmp_path, region="tropics")


def test_a_plain_series_beside_maps():
    data = years([280, 281]).assign(co2=("time", [400.0, 402], {"units": "ppm"}))
    assert_allclose(series(data, var=["tas", "co2"]), [[280, 281], [400, 402]])


@pytest.mark.parametrize("plain", [False, True])
def test_each_member_is_a_run(plain):
    data = years([[280, 290], [281, 292]], dims="member").assign_coords(member=["a", "b"])
    result = timeseries(data.isel(lat=0, lon=0, drop=True) if plain else data, each="member")
    assert result["run"].values.tolist() == ["a", "b"]
    assert_allclose(result["series"].squeeze(), [[280, 281], [290, 292]])


def test_a_mesh_that_is_absent_is_not_taken_for_series():
    data = years([1, 2]).drop_dims(["lat", "lon"]).assign(tas=(("time", "ncol"), np.ones((2, 2000))))
    assert "Add the file with its mesh" in refusal(timeseries, data, var="tas")


def test_each_run_gives_the_usual_fields_that_it_has_in_the_first_ones_units():
    stored = {"FSNT": (241, "W m-2"), "FLNT": (240, "W m-2"), "PRECC": (1e-8, "m/s"), "PRECL": (2e-8, "m/s")}
    stored |= {"TREFHT": (288, "K"), "TS": (289, "K"), "PSL": (1e5, "Pa")}
    cesm = xr.merge([years([v], name=name, units=u) for name, (v, u) in stored.items()], compat="override")
    result = timeseries({"small": years([14], name="t2m", units="degC"), "cesm": cesm})
    assert result["field"].values.tolist() == ["tas", "toa_net", "pr"]
    assert_allclose(result["mean"].squeeze(), [[14, np.nan, np.nan], [14.85, 1, 2.592]])
    assert "small: it has no toa_net, pr" in result.attrs["notes"]


def test_prepared_fields_keep_their_season():
    result = timeseries(prepare(globe(), season="JJA"))
    assert result.attrs["season"] == "JJA"
    assert_allclose(result["series"].squeeze(), literal(globe(), offsets=(5, 6, 7)))


# --- Beside observations


def finer(**options):
    return monthly(lat=np.arange(-80.0, 90, 20), lon=np.arange(0.0, 360, 20), seed=7, **options)


def test_two_whole_globes_each_keep_their_own_grid():
    result = timeseries(globe(), finer())
    assert_array_equal(result["series"].squeeze(), series(globe()))
    assert_array_equal(result["observed_series"].squeeze(), series(finer()))


def test_on_one_grid_only_the_cells_that_both_always_have_count():
    run = holed(globe(), slice(None), 0)
    observed = holed(globe(seed=1), 7, 3)
    shared = AREAS * ~np.isin(np.arange(6), [0, 3])[:, None]
    result = timeseries(run, observed)
    assert_allclose(result["series"].squeeze(), literal(run, shared))
    assert_allclose(result["observed_series"].squeeze(), literal(observed, shared))
    assert "(73% of global)" in result.attrs["warnings"]


@pytest.mark.parametrize("regrid", ["bilinear", "conservative"])
def test_on_two_grids_the_bias_is_that_of_the_regridded_maps(regrid):
    run = holed(globe(years=4), slice(None), 1, slice(0, 3))
    observed = holed(finer(years=4), slice(None), slice(5, 8), slice(4, 11))
    options = {"region": ["global", "nh", "ocean"], "regrid": regrid, "season": "ANN"}
    expected = scorecard(run, observed, **options)["mean_bias"].squeeze()
    assert_allclose(timeseries(run, observed, **options)["mean_bias"].squeeze(), expected, atol=1e-9)


def test_an_observed_land_fraction_weights_the_run_too():
    land = np.random.default_rng(4).uniform(size=AREAS.shape)
    observed = globe(seed=1).assign(landfrac=(("lat", "lon"), land))
    observed["tas"].attrs["cell_methods"] = "area: mean where land"
    assert_allclose(series(globe(), observed), literal(globe(), AREAS * land))


def test_an_integral_is_over_the_observed_cells():
    run = globe(name="ice", units="1")
    observed = finer(name="ice", units="%")
    observed = with_values(
        observed, np.where(observed["lat"] > 60, 50, np.nan)[:, None] + 0 * observed["ice"], "ice"
    )
    result = timeseries(with_values(run, 0.8 + 0 * run["ice"], "ice"), observed, integrate="ice")
    cap = 2 * np.pi * 6.371**2 * (1 - np.sin(np.radians(70)))
    assert (result["mean"].item(), result["observed_mean"].item()) == pytest.approx((0.8 * cap, 0.5 * cap))


def test_a_run_that_changes_its_grid_has_each_years_own_means(tmp_path):
    write(globe(), tmp_path / "a.nc")
    write(finer(first=2003), tmp_path / "b.nc")
    assert_allclose(series(tmp_path), [*series(globe()), *series(finer())])
    assert np.isfinite(series(tmp_path, holed(globe(), slice(None), 0))).all()


def test_observed_anomalies_give_a_trend_but_no_bias():
    index = years(0.1 * np.arange(6) ** 1.1, units="degC").isel(lat=0, lon=0, drop=True)
    result = timeseries(years(288 + 0.3 * np.arange(6), lat=LAT, lon=LON), index)
    assert result["mean_bias"].isnull().all()
    assert result["trend_difference"].item() == pytest.approx(
        3 - 10 * np.polyfit(range(6), index["tas"], 1)[0]
    )
    assert "holds anomalies" in result.attrs["warnings"]


def test_observations_in_a_wrong_unit_or_without_the_field_are_refused():
    rain = globe(name="pr", units="mm/day", mean=3)
    assert "wrong unit" in refusal(timeseries, rain, with_values(rain, rain["pr"] * 30, "pr"))
    assert "no variable tas" in refusal(timeseries, globe(), rain)


def test_the_six_files_of_a_cubed_sphere(tmp_path):
    """The mean of sin² φ over a sphere is a third."""
    x, y = np.meshgrid(*[np.tan(np.radians(np.arange(-42.5, 45, 5)))] * 2)
    for face in range(6):
        east, north, up = np.roll([np.full(x.shape, (-1) ** face), x, y], face // 2, axis=0)
        lat = np.arctan2(up, np.hypot(east, north))
        coords = {
            "lat": (("y", "x"), np.degrees(lat), NORTH),
            "lon": (("y", "x"), np.degrees(np.arctan2(north, east)), EAST),
        }
        write(xr.Dataset({"s": (("y", "x"), np.sin(lat) ** 2)}, coords), tmp_path / f"a.tile{face + 1}.nc")
    result = timeseries(tmp_path)
    assert result["mean"].item() == pytest.approx(1 / 3, abs=1e-6)
    assert result["area_fraction"].item() == pytest.approx(1, abs=0.005)
