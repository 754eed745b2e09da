"""xarray's Datasets and DataArrays, presented as a file would present them."""

import pickle
import sys

import cftime
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from climstat import ClimstatError, compare_fields, draw, gmrf_cost, open_result, prepare, save
from climstat.inputs.formats.files import origin_of
from climstat.inputs.formats.xarray_objects import XarrayArray
from tests.inputs.files import PACKED, SIX_YEARS, WINTERS, as_zarr, packed_file, values_of
from tests.support import monthly, read_csv, write
from validation.formats import exact_attributes

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")
PACKING = {"tas": {"dtype": "i2", "scale_factor": 1e-3, "add_offset": 280.0, "_FillValue": -32767}}


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
@pytest.mark.parametrize(
    "opened",
    [
        xr.open_dataset,
        xr.load_dataset,
        lambda path: xr.open_dataset(path, decode_cf=False),
        lambda path: xr.open_dataset(path, decode_times=False),
        lambda path: xr.open_dataset(path, decode_coords="all"),
        lambda path: xr.open_dataset(path)["tas"],
        lambda path: xr.open_dataset(path, decode_cf=False)["tas"],
    ],
    ids=["lazy", "loaded", "raw", "plain times", "all coordinates", "array", "raw array"],
)
def test_an_object_is_read_as_its_file_is(opened, calendar, tmp_path):
    data = monthly(4, calendar=calendar)
    data["tas"][5, 1, 1] = np.nan
    path = write(data, tmp_path / "a.nc", encoding=PACKING)
    asked = {"season": "JJA", "lon": "-100:100", "units": "degC"}
    expected = prepare(path, **asked)
    found = prepare(opened(path), **asked)
    assert_allclose(found["tas"], expected["tas"], rtol=1e-12)
    assert found["year"].values.tolist() == expected["year"].values.tolist()


def test_an_object_can_give_the_grid():
    obs = prepare(monthly(lat=np.arange(-20.0, 21, 10), lon=np.arange(0.0, 100, 20)))
    assert prepare(SIX_YEARS, grid=obs)["tas"].shape == (6, 5, 5)
    with pytest.raises(ClimstatError, match="the dataset is a ndarray"):
        prepare(np.zeros(3))


def test_prepared_fields_can_be_saved_drawn_and_read_again(tmp_path):
    fields = prepare(SIX_YEARS, season="DJF")
    assert len(save(fields, tmp_path / "a.nc", draw(fields))) == 3
    assert read_csv(tmp_path / "a.csv")[0]["years"] == "5"
    assert_allclose(open_result(tmp_path / "a.nc")["tas"], WINTERS)
    assert_allclose(prepare(tmp_path / "a.nc")["tas"], WINTERS)


def test_xarrays_winters_get_our_years():
    seasons = xr.decode_cf(SIX_YEARS)["tas"].resample(time="QS-DEC").mean().isel(time=slice(1, -1))
    winters = seasons.sel(time=seasons["time"].dt.month == 12)
    ours = prepare(SIX_YEARS, season="DJF")
    for found in (prepare(seasons, season="DJF"), prepare(winters, season="DJF"), prepare(winters)):
        assert found["year"].values.tolist() == [2001, 2002, 2003, 2004, 2005]
        assert found.attrs["season"] == "DJF"
        assert_allclose(found["tas"], winters)
    # Unweighted months differ a little from ours, and a wrong year would differ much.
    assert compare_fields([winters, winters + 1], ours, regions=1)["rmse"][0] < 0.1
    assert "(2001-2005)" in gmrf_cost(ours, winters).attrs["summary"]


@pytest.mark.parametrize("calendar", ["standard", "proleptic_gregorian", "noleap", "360_day"])
@pytest.mark.parametrize("edges", ["bounds", "climatology"])
@pytest.mark.parametrize("options", [{"decode_cf": False}, {"decode_coords": "all"}, {"chunks": {"time": 3}}])
def test_times_and_links_are_those_of_the_file(tmp_path, calendar, edges, options):
    path = packed_file(tmp_path / "a.nc", calendar, edges=edges)
    with xr.open_dataset(path, decode_timedelta=True, **options) as dataset:
        before = pickle.dumps([(v.attrs, v.encoding) for v in dataset.variables.values()])
        with origin_of(dataset).open() as store, origin_of(path).open() as file:
            assert sorted(store.paths) == sorted(file.paths)
            for name in ("time", "edges", "lead"):
                assert values_of(store.variable(name)).tolist() == values_of(file.variable(name)).tolist()
                assert file.variable(name).attrs.items() <= store.variable(name).attrs.items()
            assert store.variable("tas").attrs["coordinates"] == "lat"
            assert store.variable("tas").attrs["grid_mapping"] == "crs"
        assert pickle.dumps([(v.attrs, v.encoding) for v in dataset.variables.values()]) == before


@pytest.mark.parametrize("scale", [0.1, -0.37])
def test_decoded_values_are_not_unpacked_again_and_their_range_masks_the_same_cells(tmp_path, scale):
    with (
        xr.open_dataset(packed_file(tmp_path / "a.nc", scale=scale)) as dataset,
        origin_of(dataset).open() as store,
    ):
        tas = store.variable("tas")
        assert not {"scale_factor", "add_offset", "_FillValue"} & tas.attrs.keys()
        low, high = tas.attrs["valid_range"]
        values = values_of(tas)
        assert np.array_equal((values >= low) & (values <= high), (PACKED >= 3) & (PACKED <= 17))
        assert not dataset["tas"].variable._in_memory


def test_a_data_array_keeps_its_own_positions_and_gains_what_was_selected(tmp_path):
    selected = xr.load_dataset(packed_file(tmp_path / "a.nc"))["tas"].isel(time=1)
    with origin_of(selected).open() as store:
        assert store.variable("tas").attrs["coordinates"] == "lat time"
        assert values_of(store.variable("time")) == 1.25


@pytest.mark.parametrize("unit", ["s", "ns"])
def test_an_unnamed_array_made_in_memory(unit):
    dates = np.array(["2000-01-31T06", "2000-02-29", "NaT"], f"M8[{unit}]")
    array = xr.DataArray(
        [1.0, 2, 3], {"time": dates, "site": ("time", ["a", "bc", "d"])}, "time", attrs={"n": 1}
    )
    array["time"].encoding["units"] = "days since 1970"  # which cftime cannot read
    origin = origin_of(array)
    assert {pickle.loads(pickle.dumps(origin))} == {origin} != {origin_of(array + 1)}
    with origin.open() as store:
        time = store.variable("time")
        found = cftime.num2date(values_of(time)[:2], time.attrs["units"], time.attrs["calendar"])
        assert list(map(str, found)) == ["2000-01-31 06:00:00", "2000-02-29 00:00:00"]
        assert np.isnan(time.read((2,)))
        assert values_of(store.variable("site")).tolist() == ["a", "bc", "d"]
        assert exact_attributes(store.variable("unnamed").attrs) == exact_attributes(
            {"n": np.int64(1), "coordinates": "site"}
        )
        values_of(store.variable("unnamed"))[:] = 0
    assert array.values.tolist() == [1, 2, 3]


def test_only_the_blocks_under_a_slab_are_computed():
    computed = []
    lazy = xr.DataArray(np.arange(6.0), dims="x").chunk(2)
    lazy.data = lazy.data.map_blocks(lambda block: computed.append(block[0]) or block, meta=np.empty(0))
    with origin_of(lazy).open() as store:
        assert store.variable("unnamed").chunks == (2,)
        assert store.variable("unnamed").read((np.array([0, 5]),)).tolist() == [0, 5]
    assert sorted(computed) == [0, 4]


def test_refusals(tmp_path, monkeypatch):
    path = as_zarr(tmp_path, zarr_format=2)
    (path / "tas" / "0.0.0").write_bytes(b"damaged" * 9)
    with pytest.raises(ClimstatError, match=r"a\.zarr: the values of tas"), origin_of(path).open() as store:
        values_of(store.variable("tas"))
    (path / ".zgroup").write_text("{")
    with pytest.raises(ClimstatError, match=r"a\.zarr: not a Zarr group"), origin_of(path).open():
        pass
    monkeypatch.setitem(sys.modules, "zarr", None)
    with pytest.raises(ClimstatError, match=r"climstat\[zarr\]"), origin_of(path).open():
        pass
    with pytest.raises(ClimstatError, match="type ndarray cannot be read"):
        origin_of(np.ones(3))


def presented(name="a", coords=None, **variables):
    return XarrayArray(xr.Dataset(variables, coords), name, "the test's Dataset")


def test_attributes_take_the_forms_of_a_file():
    given = {
        "none": None,
        "raw": b"x",
        "ragged": [[1], [1, 2]],
        "word": ["a"],
        "words": ("a", "b"),
        "map": {},
        "yes": True,
        "one": [1.5],
        "grid": [[1, 2]],
    }
    expected = {
        "raw": b"x",
        "ragged": "[[1], [1, 2]]",
        "word": "a",
        "words": ["a", "b"],
        "map": "{}",
        "yes": np.int8(1),
        "one": np.float64(1.5),
        "grid": np.array([1, 2]),
    }
    assert exact_attributes(presented(a=((), 1, given)).attrs) == exact_attributes(expected)


def test_codes_take_the_precision_of_floating_point_values():
    codes = {"missing_value": 1e20, "flag_values": "1b"}
    assert presented(a=((), np.float32(1), codes)).attrs == codes | {"missing_value": np.float32(1e20)}
    assert type(presented(a=((), np.float32(1), codes)).attrs["missing_value"]) is np.float32
    assert presented(a=((), np.int8(1), codes)).attrs == codes


@pytest.mark.parametrize(
    ("encoding", "stored", "decoded"),
    [
        ({"dtype": "i2"}, {"valid_min": -3}, {"valid_min": -3}),
        ({"dtype": "i2", "scale_factor": 0.5}, {"valid_min": -3}, {"valid_min": -1.5}),
        (
            {"dtype": "i2", "add_offset": 10},
            {"valid_min": -3, "valid_max": 9.0},
            {"valid_min": 7, "valid_max": 9},
        ),
        ({"dtype": "f4", "scale_factor": 2}, {"valid_max": 9.0}, {"valid_max": 18}),
        (
            {"dtype": "i2", "scale_factor": -2},
            {"valid_min": 1, "flag_values": 4},
            {"valid_max": -2, "flag_values": -8},
        ),
        ({"dtype": "i1", "_Unsigned": "true"}, {"valid_max": np.int8(-2)}, {"valid_max": 254}),
        ({"dtype": "f4", "_Unsigned": "true"}, {"valid_max": -2}, {"valid_max": -2}),
    ],
)
def test_limits_are_unpacked_as_their_values_were(encoding, stored, decoded):
    assert presented(a=xr.Variable((), 1.0, stored, encoding)).attrs == decoded


@pytest.mark.parametrize(
    ("name", "declared", "coordinates"),
    [
        ("a", "", "lat ulat owned height row"),
        ("a", "lat absent", "lat absent height row"),
        ("a", "row", "row lat ulat height other_row"),
        ("lat", "", None),
        ("crs", "", None),
    ],
)
def test_the_coordinates_of_a_variable(name, declared, coordinates):
    plane = ("y", "x"), [[0]]
    coords = {
        "x": [0],
        "lat": plane,
        "ulat": plane,
        "owned": 0,
        "height": 0,
        "row": ("y", [0]),
        "area": plane,
        "far": ("z", [0]),
    }
    if declared == "row":
        coords["other_row"] = "y", [0]
    a = (*plane, {"coordinates": declared, "grid_mapping": "crs", "cell_measures": "area: area"})
    found = presented(name, coords, a=a, crs=0, b=((), 0, {"coordinates": "owned"}))
    assert found.attrs.get("coordinates") == coordinates


@pytest.mark.parametrize(
    ("values", "encoding", "numbers", "attrs"),
    [
        (np.array([36], "m8[h]"), {"units": "days"}, [1.5], {"units": "days"}),
        (np.array([1], "m8[h]"), {}, [3600], {"units": "seconds"}),
        (
            np.array(["1970-01-02"], "M8[ns]"),
            {},
            [86_400],
            {"units": "seconds since 1970-01-01", "calendar": "standard"},
        ),
        (
            np.array(["1500-03-01"], "M8[s]"),
            {"units": "days since 1500-02-28"},
            [1],
            {"calendar": "proleptic_gregorian"},
        ),
        (
            np.array(["2000-01-01"], "M8[ns]"),
            {"calendar": "proleptic_gregorian", "units": "hours since 1999-12-31"},
            [24],
            {"calendar": "proleptic_gregorian"},
        ),
        (
            np.array([cftime.Datetime360Day(1, 3, 1), None]),
            {"units": "days since 0001-01-01"},
            [60, np.nan],
            {"calendar": "360_day"},
        ),
    ],
)
def test_decoded_times_become_numbers_again(values, encoding, numbers, attrs):
    array = presented(a=xr.Variable("t", values, {"valid_min": 0}, encoding))
    assert_allclose(values_of(array), numbers)
    assert (array.dtype, array.attrs) == (float, encoding | attrs)


DATES = np.array(["2000-01-02", "2000-01-03"], "M8[ns]")
IN_DAYS = {"units": "days since 2000-01-01"}
IN_HOURS = {"units": "hours since 2000-01-01"}


@pytest.mark.parametrize(
    ("time", "numbers"),
    [
        (xr.Variable((), DATES[0], {"bounds": "a"}, IN_DAYS), [1, 2]),
        (xr.Variable((), 1, {"bounds": "a"} | IN_DAYS), [1, 2]),
        (xr.Variable((), 1, {"bounds": "a", "units": "days"}), [24, 48]),
        (xr.Variable((), np.timedelta64(1, "s"), {"bounds": "a"}), [24, 48]),
        (xr.Variable((), DATES[0], {}, IN_DAYS), [24, 48]),
    ],
)
def test_bounds_take_the_units_of_their_coordinate(time, numbers):
    assert values_of(presented(a=xr.Variable("two", DATES, {}, IN_HOURS), time=time)).tolist() == numbers


@pytest.mark.parametrize(
    ("edges", "encoding", "kept"),
    [
        (([1, 2],), IN_DAYS, True),
        (([1, 2],), {}, False),
        (([1, 2], IN_HOURS), IN_DAYS, False),
        ((DATES,), {}, True),
    ],
)
def test_bounds_in_units_that_are_no_longer_known_are_not_linked(edges, encoding, kept):
    time = xr.Variable((), DATES[0], {"bounds": "edges"}, encoding)
    assert ("bounds" in presented(a=time, edges=("two", *edges)).attrs) == kept


@pytest.mark.parametrize(
    ("values", "dtype", "read"),
    [
        ([True], "i1", [1]),
        (np.array([1], ">i2"), "=i2", [1]),
        (np.array([b"a"]), "S1", [b"a"]),
        (np.array([b"ab"]), object, ["ab"]),
        (np.array([], object), object, []),
    ],
)
def test_types(values, dtype, read):
    array = presented(a=("x", values))
    assert (array.dtype, values_of(array).tolist()) == (dtype, read)


def test_chunks():
    stored = {"preferred_chunks": {"x": 2}}
    assert presented(a=xr.Variable(("y", "x"), np.ones((3, 4)), {}, stored)).chunks == (1, 2)
    assert presented(a=xr.Variable((), 1, {}, stored)).chunks is presented(a=("x", [1])).chunks is None
    assert presented(a=xr.Variable(("y", "x"), np.ones((0, 4))).chunk({"x": (1, 3)})).chunks == (1, 3)


def test_an_array_is_named_unless_it_is_its_own_coordinate():
    array = xr.DataArray([1], {"x": [0]}, name="tas")
    assert [str(origin_of(each)) for each in (array, array["x"])] == [
        "the xarray DataArray 'tas'",
        "the xarray DataArray",
    ]


def test_the_limits_of_values_that_were_never_packed_keep_their_type():
    assert type(presented(a=((), 1.0, {"valid_min": np.int16(3)})).attrs["valid_min"]) is np.int16
