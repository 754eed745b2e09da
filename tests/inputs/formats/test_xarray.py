"""xarray objects and Zarr stores present what the same data in a file would."""

import pickle
import subprocess
import sys

import cftime
import netCDF4
import numpy as np
import pytest
import xarray as xr

from climstat.errors import ClimstatError
from climstat.inputs.formats.files import origin_of
from climstat.inputs.formats.interface import whole
from validation.formats import cut, exact_attributes, random_slab

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")
UNITS = "days since 1850-01-01"
PACKED = np.arange(24, dtype="i2").reshape(4, 2, 3) - 1


def write(path, calendar="noleap", scale=0.1, edges="bounds"):
    with netCDF4.Dataset(path, "w") as dataset:
        for name, length in {"time": 4, "y": 2, "x": 3, "two": 2}.items():
            dataset.createDimension(name, length)

        def add(name, dims, values, fill_value=None, **attrs):
            variable = dataset.createVariable(name, values.dtype, dims, fill_value=fill_value)
            variable[...] = values
            variable.setncatts(attrs)

        add("time", ["time"], np.arange(4) + 0.25, units=UNITS, calendar=calendar, **{edges: "edges"})
        add("edges", ["time", "two"], np.arange(4.0)[:, None] + [0, 1])
        add("lead", ["time"], np.arange(4.0), units="hours")
        add("lat", ["y", "x"], np.ones((2, 3)))
        add("ulat", ["y", "x"], np.ones((2, 3)))
        add("crs", [], np.array(0, "i4"))
        add("u", ["y", "x"], np.ones((2, 3), "f4"), coordinates="ulat", missing_value=np.float32(1e20))
        packing = {"scale_factor": np.float32(scale), "add_offset": np.float32(273.15)}
        links = {"coordinates": "lat", "grid_mapping": "crs"}
        add("tas", ["time", "y", "x"], PACKED, -1, valid_range=np.int16([3, 17]), **packing, **links)
    return path


def values_of(array):
    return array.read(whole(array))


@pytest.mark.parametrize("calendar", ["standard", "proleptic_gregorian", "noleap", "360_day"])
@pytest.mark.parametrize("edges", ["bounds", "climatology"])
@pytest.mark.parametrize("options", [{"decode_cf": False}, {"decode_coords": "all"}, {"chunks": {"time": 3}}])
def test_times_and_links_are_those_of_the_file(tmp_path, calendar, edges, options):
    path = write(tmp_path / "a.nc", calendar, edges=edges)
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
        xr.open_dataset(write(tmp_path / "a.nc", scale=scale)) as dataset,
        origin_of(dataset).open() as store,
    ):
        tas = store.variable("tas")
        assert not {"scale_factor", "add_offset", "_FillValue"} & tas.attrs.keys()
        low, high = tas.attrs["valid_range"]
        values = values_of(tas)
        assert np.array_equal((values >= low) & (values <= high), (PACKED >= 3) & (PACKED <= 17))
        assert not dataset["tas"].variable._in_memory


def test_a_data_array_keeps_its_own_positions_and_gains_what_was_selected(tmp_path):
    selected = xr.load_dataset(write(tmp_path / "a.nc"))["tas"].isel(time=1)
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


def as_zarr(tmp_path, **options):
    pytest.importorskip("zarr")
    with xr.open_dataset(write(tmp_path / "a.nc"), decode_timedelta=False) as dataset:
        dataset["tas"].encoding["chunks"] = (3, 1, 2)
        dataset.to_zarr(tmp_path / "a.zarr", **options)
    return tmp_path / "a.zarr"


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("consolidated", [False, True])
def test_zarr_stores_give_the_stored_values(tmp_path, version, consolidated):
    rng = np.random.default_rng(0)
    with origin_of(as_zarr(tmp_path, zarr_format=version, consolidated=consolidated)).open() as store:
        tas = store.variable("tas")
        assert (tas.dimensions, tas.dtype, tas.chunks) == (("time", "y", "x"), "i2", (3, 1, 2))
        assert (tas.attrs["_FillValue"], tas.attrs["valid_range"].tolist()) == (-1, [3, 17])
        assert store.variable("u").attrs["missing_value"] == np.float32(1e20)
        assert "_FillValue" not in store.variable("crs").attrs
        assert store.variable("time").attrs["units"] == UNITS
        for slab in (random_slab(tas.shape, rng) for _ in range(10)):
            assert np.array_equal(tas.read(slab), cut(PACKED, slab))


def test_unwritten_chunks_in_a_group_of_zarr_3_are_missing(tmp_path):
    zarr = pytest.importorskip("zarr")
    group = zarr.open_group(tmp_path / "a", mode="w").create_group("inner")
    group.create_array("a", shape=(4,), chunks=(2,), dtype="f4", fill_value=-999, dimension_names=["x"])[
        :2
    ] = 1
    with origin_of(tmp_path / "a").open() as store:
        assert values_of(store.variable("inner/a")).tolist() == [1, 1, -999, -999]
        assert store.variable("inner/a").attrs["_FillValue"] == -999


def test_zarr_needs_no_dask(tmp_path):
    script = (
        "import sys; sys.modules['dask'] = None; from climstat.inputs.formats.files import origin_of\n"
        "with origin_of(sys.argv[1]).open() as store: print(store.variable('tas').read((1, 0, 0)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script, as_zarr(tmp_path)], text=True) == "5\n"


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
