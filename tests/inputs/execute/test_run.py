"""Carrying out plans, in as few passes over the files as will serve them all."""

import threading
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from climstat import ClimstatError, Workers, prepare
from climstat.inputs.describe import scan
from climstat.inputs.execute import run, slabs
from climstat.inputs.formats.files import File
from climstat.inputs.formats.library import LibraryArray
from climstat.inputs.frame import Reading
from climstat.inputs.load import read_seasons
from climstat.inputs.request.datasets import parse_source
from climstat.inputs.request.season import Season
from climstat.inputs.request.selection import Selection
from climstat.inputs.request.variable import Variable
from tests.inputs.files import fluxes
from tests.inputs.synthetic import NOLEAP_DAYS, field_of, in_files, merged, months, on_grid, years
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
    monkeypatch.setattr(run, "allocated_cpus", lambda: 1)  # as if the workers were on other machines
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


@pytest.fixture
def threads(monkeypatch):
    """Workers whose processes must not be used, and limits under which small files are read in threads."""
    for name in ("_VALUES_PER_TASK", "_CHUNKS_PER_TASK", "_SMALL_CHUNK"):
        monkeypatch.setattr(run, name, 1)
    monkeypatch.setattr(run, "allocated_cpus", lambda: 3)
    monkeypatch.setattr(slabs, "TILE_VALUES", 3000)
    monkeypatch.setattr(slabs, "SLAB_VALUES", 1500)
    before = threading.active_count()
    yield Workers(lambda *_: pytest.fail("handed to processes"), width=3)
    assert threading.active_count() == before


@pytest.mark.parametrize("options", [{}, {"grid": 12, "season": "DJF"}, {"reduce": "max", "lat": "-12:20"}])
@pytest.mark.parametrize("chunks", [None, (1, 15, 20), (1, 4, 5), (5, 15, 20), (72, 4, 5)])
def test_threads_share_one_dataset_and_change_no_bit(chunks, options, threads, tmp_path):
    data = fluxes(6, **FINE)
    data["A"][:, 3:7, 4:9] = np.nan
    if chunks:
        chunked(data, tmp_path / "a.nc", chunks)
    else:
        for start in range(0, 72, 5):
            write(data.isel(time=slice(start, start + 5)), tmp_path / f"{start}.nc", format="NETCDF3_64BIT")
    asked = {"var": ["net=A-B-C", "B"], **options}
    told = []
    spread = prepare(tmp_path, workers=replace(threads, progress=lambda *said: told.append(said)), **asked)
    xr.testing.assert_identical(spread, prepare(tmp_path, **asked))
    assert told[-1][1] == told[-1][2] > 1


def test_threads_call_the_netcdf_library_one_at_a_time(threads, tmp_path, monkeypatch):
    data = monthly(6, **FINE)
    for year in range(6):  # checksums are left to the library
        storage = {"tas": {"zlib": True, "chunksizes": (1, 15, 20), "fletcher32": year < 5}}
        write(data.isel(time=slice(12 * year, 12 * year + 12)), tmp_path / f"{year}.nc", encoding=storage)
    inside, company, read = [], [], LibraryArray.read

    def slowly(array, slab):
        inside.append(array)
        time.sleep(0.002)
        company.append(len(inside))
        inside.pop()
        return read(array, slab)

    monkeypatch.setattr(LibraryArray, "read", slowly)
    xr.testing.assert_identical(prepare(tmp_path, workers=threads), prepare(tmp_path))
    assert set(company) == {1}


def test_a_damaged_chunk_is_refused_in_any_thread(threads, tmp_path):
    path = chunked(monthly(6, **FINE), tmp_path / "a.nc", (1, 15, 20))
    with h5py.File(path, "r+") as file:
        file["tas"].id.write_direct_chunk((40, 0, 0), b"damaged")
    with pytest.raises(ClimstatError, match=r"a\.nc: .*damaged"):
        prepare(path, workers=threads)


KELVINS = np.random.default_rng(0).uniform(275, 285, (2, 12, 2, 3))


def test_extremes_keep_the_offset_of_their_unit():
    data = months([284.95, *[280] * 10, 275.15])
    assert_allclose(prepare(data, reduce="max", units="degC")["tas"], 11.8)
    assert_allclose(prepare(data, reduce="min", units="degF")["tas"], 35.6)


@pytest.mark.parametrize("slab", [1, 30, 1000])
@pytest.mark.parametrize("reduce", ["mean", "max", "min"])
@pytest.mark.parametrize(("season", "chosen"), [("ANN", list(range(12))), ("1,3,4", [0, 2, 3])])
def test_each_reduction_in_blocks_of_any_size(slab, reduce, season, chosen, monkeypatch):
    monkeypatch.setattr(run, "_CELLS_IN_CACHE", 5)
    monkeypatch.setattr(slabs, "SLAB_VALUES", slab)
    kelvins = KELVINS.copy()
    kelvins[1, 2, 0, 1] = np.nan
    values = -(1.8 * kelvins[:, chosen] - 459.67)
    expected = np.average(values, 1, NOLEAP_DAYS[chosen]) if reduce == "mean" else getattr(values, reduce)(1)
    found = prepare(
        months(kelvins.reshape(24, 2, 3)), var="x=-tas", season=season, reduce=reduce, units="degF"
    )
    assert_allclose(found["x"], expected)


@pytest.mark.parametrize("held", [1, 60, 10_000])
@pytest.mark.parametrize("reduce", ["max", "min"])
def test_the_extreme_of_a_sum_is_taken_step_by_step(held, reduce, monkeypatch):
    monkeypatch.setattr(run, "_EXTREME_VALUES", held)
    a, b = np.random.default_rng(1).normal(size=(2, 24, 2, 2, 3))
    data = merged(months(a, name="a", dims="member"), months(b, name="b", dims="member"))
    shapes, execute = [], run.execute
    monkeypatch.setattr(
        run, "execute", lambda plans, workers: shapes.append(plans[0].shape) or execute(plans, workers)
    )
    found = prepare(data, var="x=a-b", reduce=reduce, members=True)["x"].transpose("time", ...)
    assert_allclose(found, getattr((a - b).reshape(2, 12, 2, 2, 3), reduce)(axis=1))
    assert shapes[0] == (2, {1: 1, 60: 5, 10_000: 24}[held], 6)


@pytest.mark.parametrize("reduce", ["mean", "max"])
def test_a_mean_over_tiles_is_renormalised_by_its_valid_cells(reduce, monkeypatch):
    monkeypatch.setattr(slabs, "TILE_VALUES", 1)
    data = years([[[10, np.nan, 30]], [[10, 20, np.nan]]], name="x", lat=[0])
    data["x"].encoding["preferred_chunks"] = {"time": 2, "lat": 1, "lon": 1}
    found = prepare(data, grid=on_grid(lat=[0], lon=[4, 14]), reduce=reduce)["x"]
    assert_allclose(found[:, 0], [[10, np.nan], [14, 20]])


def plan_of(data, **options):
    field = field_of(data, **options)
    return field.plan(field.header.grid, field.own_unit, field.years(None), False, True, "", None)


def test_impossible_values_are_left_out_and_counted_once():
    values = np.full((2, 2, 2, 3), 280.0)
    values[0, 0, 0, 0] = values[1, 1, 0, :2] = -99
    plan = plan_of(years(values, dims="member"))
    (found,) = run.execute([plan])
    assert_array_equal(found, np.where(values < 0, np.nan, 280).swapaxes(0, 1).reshape(2, 2, 6))
    assert (plan.summands[0].tally.possible, plan.summands[0].tally.impossible) == (21, 3)


def test_files_on_different_grids_and_out_of_order_make_one_record(tmp_path):
    coarse = years([282], 2002, lat=(-10, 20), lon=(-10, 30))
    in_files(tmp_path, years([283], 2003), coarse, years([281]))
    assert_allclose(prepare(tmp_path)["tas"].mean(["lat", "lon"], skipna=False), [281, 282, 283])
    assert_allclose(prepare(tmp_path, period=(2003, 2003))["tas"], 283)


def test_a_pass_opens_its_files_in_order_of_time_and_hands_on_each_mean_when_it_is_done(
    tmp_path, monkeypatch
):
    plan = plan_of(in_files(tmp_path, years([283], 2003), years([281]), years([282], 2002)))
    slots, add = [], run._Target.add
    monkeypatch.setattr(
        run._Target, "add", lambda self, slot, piece: slots.append(slot) or add(self, slot, piece)
    )
    run.execute([plan])
    assert slots == [0, 1, 2]


@pytest.mark.parametrize(
    ("width", "limits", "chunks", "years_in_tasks"),
    [
        (1, {}, None, []),
        (2, {}, None, [3, 3, 3, 3]),
        (3, {}, None, [2] * 6),
        (2, {"_RESULTS_PER_TASK": 12}, None, [2] * 6),
        (2, {"_VALUES_PER_TASK": 24}, None, [4, 4, 4]),
        (2, {"_VALUES_PER_TASK": 36}, None, [6, 6]),
        (2, {"_VALUES_PER_TASK": 37}, None, []),
        (2, {"_CHUNKS_PER_TASK": 4}, None, [4, 4, 4]),
        (2, {"_CHUNKS_PER_TASK": 13}, None, []),
        (2, {}, (4, 2, 3), [4, 4, 4]),
        (2, {}, (2, 1, 3), [6, 6, 6, 6]),
        (2, {}, (2, 1, 1), [12] * 6),
        (2, {"_CHUNKS_PER_TASK": 13}, (2, 1, 3), [12, 12]),
        (1, {}, (2, 1, 1), []),
    ],
)
def test_workers_take_tiles_or_equal_stretches_of_time(width, limits, chunks, years_in_tasks, monkeypatch):
    for name, limit in ({"_VALUES_PER_TASK": 1, "_CHUNKS_PER_TASK": 1} | limits).items():
        monkeypatch.setattr(run, name, limit)
    monkeypatch.setattr(slabs, "TILE_VALUES", 1)
    data, tasks = years(KELVINS[0]), []
    if chunks:
        data["tas"].encoding["preferred_chunks"] = dict(zip(("time", "lat", "lon"), chunks))

    def mapper(task, shares):
        tasks.extend(shares)
        return map(task, tasks)

    (found,) = run.execute([plan_of(data)], replace(Workers(mapper), width=width))
    assert_array_equal(found, KELVINS[0].reshape(1, 12, 6))
    assert [streams[0].uses[0].slot.size for streams in tasks] == years_in_tasks


@pytest.mark.parametrize(
    ("rows", "copied"),
    [([2], False), ([1, 2, 3], False), ([0, 2], True), ([0, 1, 3], True), ([1, 1, 3], True)],
)
def test_consecutive_rows_are_not_copied(rows, copied):
    values = np.arange(5)
    found = run._rows(values, np.array(rows))
    assert (found.tolist(), np.shares_memory(found, values)) == (rows, not copied)


def test_fields_of_one_file_share_a_pass_unless_their_tiles_differ(monkeypatch):
    monkeypatch.setattr(slabs, "TILE_VALUES", 1)
    passes, one_pass = [], run._one_pass
    monkeypatch.setattr(run, "_one_pass", lambda streams: passes.append(len(streams)) or one_pass(streams))
    data = merged(years([1, 1], name="a"), years([2, 2], name="b"), years([3, 3], name="c"))
    data["c"].encoding["preferred_chunks"] = {"time": 2, "lat": 1, "lon": 3}
    found = prepare(data, var=["a", "b", "c"], reduce="max")
    assert (passes, [found[name].mean().item() for name in "abc"]) == ([2, 1, 1], [1, 2, 3])


def test_the_use_with_the_most_steps_counts_a_streams_chunks():
    def use(steps):
        return SimpleNamespace(slot=np.arange(steps), file=np.zeros(steps, int), index=np.arange(steps))

    assert run._Stream(field_of(years([1])).records[0], None, [use(2), use(5)], None).chunks_in_time == 5


def test_fields_that_are_read_whole_share_a_pass_whatever_their_grids(monkeypatch):
    passes, one_pass = [], run._one_pass
    monkeypatch.setattr(run, "_one_pass", lambda streams: passes.append(len(streams)) or one_pass(streams))
    finer = years([2, 2], name="b", lat=(0, 5, 10)).rename(lat="latitude")
    assert_allclose(prepare(merged(years([1, 1], name="a"), finer), var=["a", "b"])["b"], 2)
    assert passes == [2]
