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
