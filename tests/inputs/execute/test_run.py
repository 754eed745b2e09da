"""Carrying out plans, in as few passes over the files as will serve them all."""

from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from climstat import Workers, prepare
from climstat.inputs.describe import scan
from climstat.inputs.execute import run, slabs
from climstat.inputs.formats.files import File
from climstat.inputs.frame import Reading
from climstat.inputs.load import read_seasons
from climstat.inputs.request.datasets import parse_source
from climstat.inputs.request.season import Season
from climstat.inputs.request.selection import Selection
from climstat.inputs.request.variable import Variable
from tests.inputs.files import fluxes
from tests.support import literal_means, monthly, write

SEASONS = ("ANN", "DJF", "MAM", "JJA", "SON")
FINE = {"lat": np.arange(-35.0, 36, 5), "lon": np.arange(0.0, 360, 18)}


class Watched:
    """A store or an array that counts the variables looked at, and the times that each chunk is read."""

    def __init__(self, inner, looked_at, chunks_read):
        self.inner, self.looked_at, self.chunks_read = inner, looked_at, chunks_read

    def __getattr__(self, name):
        return getattr(self.inner, name)

    def variable(self, path):
        self.looked_at.add(path)
        return Watched(self.inner.variable(path), self.looked_at, self.chunks_read)

    def read(self, slab):
        if len(self.inner.shape) == 3:
            along = (np.unique(np.arange(n)[part] // c) for part, n, c in zip(slab, self.shape, self.chunks))
            touched = np.stack(np.meshgrid(*along), axis=-1).reshape(-1, 3)
            self.chunks_read.update((self.inner.name, *chunk) for chunk in touched.tolist())
        return self.inner.read(slab)


@pytest.fixture
def watch(monkeypatch):
    looked_at, chunks_read, original = set(), Counter(), File.open

    @contextmanager
    def watched(file):
        with original(file) as store:
            yield Watched(store, looked_at, chunks_read)

    monkeypatch.setattr(File, "open", watched)
    return looked_at, chunks_read


def chunked(dataset, path, chunks):
    fields = [name for name, field in dataset.data_vars.items() if field.ndim == 3]
    return write(dataset, path, encoding={name: {"chunksizes": chunks, "zlib": True} for name in fields})


@pytest.mark.parametrize("chunks", [(1, 15, 20), (7, 15, 20), (36, 4, 6), (10, 2, 20)])
def test_one_pass_serves_all_seasons_and_sums_and_reads_each_chunk_once(chunks, watch, tmp_path, monkeypatch):
    monkeypatch.setattr(slabs, "SLAB_VALUES", 900)
    monkeypatch.setattr(slabs, "TILE_VALUES", 2000)
    data = fluxes(names="ABCD", **FINE)
    source = parse_source(str(chunked(data, tmp_path / "a.nc", chunks)))
    selection = Selection(var=(Variable.parse("net=A-B-C"), Variable.parse("A")))
    seasons = list(map(Season.parse, SEASONS))
    found = read_seasons([source], selection, Reading(), seasons=seasons)

    data["net"] = data["A"] - data["B"] - data["C"]
    for season, (fields, _) in zip(seasons, found):
        for name in ("net", "A"):
            assert_allclose(
                fields[name], literal_means(data, season.offsets, fields["year"].values - 2000, name)
            )
    looked_at, chunks_read = watch
    assert looked_at == {"A", "B", "C", "lat", "lon", "time", "time_bnds"}
    assert set(chunks_read.values()) == {1}


@given(
    st.tuples(st.integers(1, 24), st.integers(1, 15), st.integers(1, 20)),
    st.sampled_from([{}, {"grid": 12}, {"grid": 4, "lon": "-60:50"}, {"lat": "-12:20", "lon": "300:40"}]),
    st.sampled_from(["mean", "max"]),
    st.sampled_from([1, 500]),
)
def test_chunks_and_tiles_change_nothing(tmp_path_factory, chunks, options, reduce, tile_values):
    folder = tmp_path_factory.mktemp("tiles")
    data = monthly(2, **FINE)
    data["tas"][:, 3:7, 4:9] = data["tas"][14, 9, 0] = np.nan
    expected = prepare(write(data, folder / "plain.nc", format="NETCDF3_64BIT"), reduce=reduce, **options)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(slabs, "TILE_VALUES", tile_values)
        found = prepare(chunked(data, folder / "chunked.nc", chunks), reduce=reduce, **options)
    assert_allclose(found["tas"], expected["tas"], rtol=1e-12)


@pytest.mark.parametrize("layout", ["files", "one file", "tiles"])
def test_workers_share_one_dataset_and_change_no_bit(layout, tmp_path, monkeypatch):
    monkeypatch.setattr(run, "_VALUES_PER_TASK", 1)
    monkeypatch.setattr(run, "_CHUNKS_PER_TASK", 2)
    monkeypatch.setattr(scan, "_FILES_PER_TASK", 2)
    monkeypatch.setattr(slabs, "TILE_VALUES", 3000)
    data = fluxes(6, **FINE)
    if layout == "files":
        for start in range(0, 72, 5):
            write(data.isel(time=slice(start, start + 5)), tmp_path / f"{start}.nc")
    else:
        chunked(data, tmp_path / "a.nc", (1, 15, 20) if layout == "one file" else (72, 4, 5))
    asked = {"var": "net=A-B-C", "season": "DJF", "grid": 12}
    tasks = {}
    with ProcessPoolExecutor(2) as pool:
        workers = Workers(pool.map, lambda what, _, total: tasks.update({what: total}), width=2)
        spread = prepare(tmp_path, workers=workers, **asked)
    xr.testing.assert_identical(spread, prepare(tmp_path, **asked))
    assert tasks["Reading"] > 1
