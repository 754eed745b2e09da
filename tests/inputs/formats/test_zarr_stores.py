"""Zarr stores of versions 2 and 3, through xarray."""

import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from climstat import ClimstatError, prepare
from climstat.inputs.formats.files import origin_of
from tests.inputs.files import EPOCH, PACKED, SIX_YEARS, WINTERS, as_zarr, extra, values_of
from tests.support import monthly, read_csv, write
from validation.formats import cut, random_slab

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_zarr_store_is_a_dataset_and_a_run(zarr_format, cli, tmp_path):
    pytest.importorskip("zarr")
    store = tmp_path / "archive/a.zarr"
    xr.decode_cf(SIX_YEARS).to_zarr(store, zarr_format=zarr_format, consolidated=False)
    assert_allclose(prepare(store, season="DJF")["tas"], WINTERS)
    assert_allclose(prepare(store.parent, season="DJF")["tas"], WINTERS)

    write(monthly(8, seed=1), tmp_path / "obs.nc")
    recipe = tmp_path / "recipe.toml"
    recipe.write_text('runs = "archive/*"\n[[step]]\ncommand = "gmrf-cost"\nobs = "obs.nc"\nno-plot = true')
    for years in (6, 7):
        assert cli("evaluate", recipe).code == 0
        (row,) = read_csv(tmp_path / "scores/ledger.csv")
        assert (row["run"], row["years"]) == ("a", str(years))
        further = xr.decode_cf(monthly(1, first=2000 + years, calendar="standard"))
        further.to_zarr(store, append_dim="time", consolidated=False)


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
        assert store.variable("time").attrs["units"] == EPOCH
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


def test_only_a_zarr_3_fill_value_that_is_needed_and_is_not_zero_is_declared(tmp_path):
    zarr = pytest.importorskip("zarr")
    group = zarr.open_group(tmp_path, mode="w")
    arrays = {
        "one": ("i2", 1, {}),
        "zero": ("i2", 0, {}),
        "nan": ("f4", np.nan, {}),
        "own": ("i2", 1, {"_FillValue": 2}),
        "flag": ("bool", True, {}),
    }
    for name, (dtype, fill, attrs) in arrays.items():
        group.create_array(
            name, shape=(1,), dtype=dtype, fill_value=fill, dimension_names=["x"], attributes=attrs
        )
    with origin_of(tmp_path).open() as store:
        assert [store.variable(name).attrs.get("_FillValue") for name in arrays] == [1, None, None, 2, None]


@pytest.mark.parametrize("version", [2, 3])
def test_consolidated_metadata_that_have_gone_stale_are_not_used(version, tmp_path):
    zarr = pytest.importorskip("zarr")
    xr.Dataset({"a": ("x", [1, 2])}).to_zarr(tmp_path / "a", zarr_format=version, consolidated=True)
    zarr.open_array(tmp_path / "a/a").resize((3,))
    with origin_of(tmp_path / "a").open() as store:
        assert store.variable("a").shape == (3,)


@pytest.mark.parametrize("codec", ["GZip", "Zlib", "LZMA", "Zstd"])
@pytest.mark.parametrize("name", ["tas", "lat"])
def test_a_cut_chunk_is_called_damaged_until_it_is_copied_again(codec, name, tmp_path):
    pytest.importorskip("zarr")
    encoding = {name: {"compressors": [getattr(pytest.importorskip("numcodecs"), codec)()]}}
    SIX_YEARS.to_zarr(store := tmp_path / "a.zarr", zarr_format=2, encoding=encoding)
    chunk = min((store / name).glob("0*"))
    content = chunk.read_bytes()
    chunk.write_bytes(content[: len(content) // 2])
    with pytest.raises(ClimstatError, match=r"a\.zarr: .*damaged"):
        prepare(store, season="DJF")
    chunk.write_bytes(content)
    assert_allclose(prepare(store, season="DJF")["tas"], WINTERS)


def test_the_store_is_read_once_the_extra_is_installed(tmp_path, monkeypatch):
    pytest.importorskip("zarr")
    SIX_YEARS.to_zarr(store := tmp_path / "a.zarr")
    with monkeypatch.context() as without:
        without.setitem(sys.modules, "zarr", None)
        with pytest.raises(ClimstatError, match=r"pip install 'climstat\[zarr\]'"):
            prepare(store, season="DJF")
    assert "zarr" in extra("zarr")
    assert_allclose(prepare(store, season="DJF")["tas"], WINTERS)


@pytest.mark.parametrize(
    ("part", "remedy"),
    [(".zgroup", "`xarray.open_zarr`, and copy it again"), ("tas/0.0.0", "Copy its files again")],
)
def test_damaged_metadata_or_values_are_copied_again(part, remedy, tmp_path):
    pytest.importorskip("zarr")
    SIX_YEARS.to_zarr(store := tmp_path / "a.zarr", zarr_format=2)
    content = (store / part).read_bytes()
    (store / part).write_bytes(content[:9])
    with pytest.raises(ClimstatError, match=remedy):
        prepare(store, season="DJF")
    (store / part).write_bytes(content)
    assert_allclose(prepare(store, season="DJF")["tas"], WINTERS)
