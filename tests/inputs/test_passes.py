"""The three stages: what is looked at, how often it is read, and that none of that changes a number."""

from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from climstat import ClimstatError, Workers, prepare
from climstat.inputs.describe import scan
from climstat.inputs.execute import run, slabs
from climstat.inputs.formats.files import File
from climstat.inputs.frame import Reading
from climstat.inputs.load import read_seasons
from climstat.inputs.request.datasets import parse_source
from climstat.inputs.request.season import Season
from climstat.inputs.request.selection import Selection
from climstat.inputs.request.variable import Variable
from tests.support import literal_means, monthly, with_values, write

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


def fluxes(years=3, names="ABC", **grid):
    parts = [
        monthly(years, name=name, units="W m-2", mean=50, seed=i, **grid) for i, name in enumerate(names)
    ]
    return xr.merge(parts, compat="override")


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


@pytest.mark.parametrize("file_format", ["NETCDF3_CLASSIC", "NETCDF4"])
@pytest.mark.parametrize(
    "change",
    [
        lambda year: with_values(year, year["tas"] - 273.15, units="degC"),
        lambda year: with_values(year, year["tas"] / 2, scale_factor=2.0),
        lambda year: year.isel(lat=slice(None, None, -1)),
        lambda year: year.roll(lon=3, roll_coords=True),
        lambda year: year.transpose("time", "lon", "lat", ...),
    ],
    ids=["unit", "packing", "latitudes", "longitudes", "order"],
)
def test_a_file_that_differs_from_its_neighbours_is_read_by_its_own_header(change, file_format, tmp_path):
    data = monthly(3)
    for number in range(3):
        year = data.isel(time=slice(12 * number, 12 * number + 12))
        write(change(year) if number == 1 else year, tmp_path / f"{number}.nc", format=file_format)
    assert_allclose(prepare(tmp_path)["tas"], literal_means(data, range(12), range(3)))


def test_coordinates_with_strange_names_are_still_found(tmp_path):
    data = monthly(2)
    strange = data.rename(lat="j", lon="i", time="step").rename_vars(j="north", i="east", step="when")
    strange = strange.drop_indexes(list(strange.xindexes)).reset_coords()
    assert_allclose(
        prepare(write(strange, tmp_path / "a.nc"))["tas"], literal_means(data, range(12), range(2))
    )


def test_sums_and_differences_are_made_in_one_unit(tmp_path):
    high = monthly(name="tasmax", mean=290)
    low = monthly(name="tasmin", units="degC", mean=7, seed=1)
    rain = monthly(name="pr", units="kg m-2 s-1", mean=3, seed=2)
    evaporation = monthly(name="evspsbl", units="kg m-2 s-1", mean=3, seed=3)
    for number, part in enumerate((high, low, rain, evaporation)):
        write(part, tmp_path / f"{number}.nc")

    def means(part, name):
        return literal_means(part, range(12), range(3), name)

    found = prepare(tmp_path, var="dtr=tasmax-tasmin", units="degC")["dtr"]
    assert_allclose(found, means(high, "tasmax") - 273.15 - means(low, "tasmin"))
    assert found.attrs["units_metadata"] == "temperature: difference"
    found = prepare(tmp_path, var="pme=pr - evspsbl")["pme"]
    assert_allclose(found, 86400 * (means(rain, "pr") - means(evaporation, "evspsbl")))
    assert found.attrs["units"] == "mm/day"
    assert "standard_name" not in found.attrs
    with pytest.raises(ClimstatError, match="cannot convert"):
        prepare(tmp_path, var="x=tasmax+evspsbl")
    with pytest.raises(ClimstatError, match=r"no variable tasmax-absent, nor its term absent"):
        prepare(tmp_path, var="x=tasmax-absent")


def test_a_variable_really_so_named_beats_a_sum(tmp_path):
    data = fluxes(names=["A", "B", "A-B"])
    found = prepare(write(data, tmp_path / "a.nc"), var="x=A-B")["x"]
    assert_allclose(found, literal_means(data, range(12), range(3), "A-B"))
