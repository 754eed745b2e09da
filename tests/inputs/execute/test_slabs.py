"""Reading a record's values in slabs that hold whole chunks."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from climstat import prepare
from climstat.inputs.describe.record import Record
from climstat.inputs.execute import slabs
from climstat.inputs.space.regrid import make_regridder
from tests.inputs.files import DJF
from tests.inputs.synthetic import (
    field_of,
    grid_of,
    header_of,
    in_files,
    months,
    on_grid,
    refusal,
    variable,
    years,
)
from tests.support import literal_means, monthly, write


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_a_season_is_picked_out_of_a_large_file(kind, tmp_path):
    clean = monthly(12, lat=np.linspace(-60, 60, 50), lon=np.arange(0.0, 360, 6))
    path = write(clean, tmp_path / "a.nc", format=kind, unlimited_dims="time")
    assert_allclose(prepare(path, season="DJF")["tas"], literal_means(clean, DJF, range(1, 12)))


VALUES = np.random.default_rng(0).normal(size=(5, 3, 2, 3))


def steps_of(data, steps, **options):
    (record,) = field_of(data, "x", **options).records
    header = record.headers[0]
    with header.origin.open() as store:
        return slabs.read_steps(record, header, store, np.array(steps), (slice(0, 2), slice(1, 3)))


@pytest.mark.parametrize("steps", [[0], [1, 2, 3], [0, 2], [1, 2, 4], [0, 3, 4]])
@pytest.mark.parametrize(("member", "chosen"), [("mean", [0, 1, 2]), ("2", [2])])
def test_steps_of_a_window_in_any_order_of_dimensions(steps, member, chosen):
    data = months(VALUES, name="x", dims="member").transpose("lon", "member", "time", "lat", ...)
    expected = VALUES[steps][:, chosen].mean(axis=1)[..., 1:].reshape(-1, 4)
    assert_allclose(steps_of(data, steps, select={"member": member}), expected)


def test_a_later_version_of_era5_fills_only_what_the_earlier_leave_empty():
    values = [[1, 2, 3], [np.nan, 2, 3], [np.nan, np.nan, 3]]
    assert steps_of(months(values, name="x", dims="expver"), [0, 1, 2])[:, 0].tolist() == [1, 2, 3]


def sigma_levels(count):
    """Values of 0 at a quarter of the surface pressure, and 2 at the ground."""
    data = years(np.tile([0, 2], (count, 1)), name="x", units="1", dims="lev")
    return data.assign(hyam=variable("lev", [0.0, 0]), hybm=variable("lev", [0.25, 1]))


def test_each_step_takes_the_surface_pressure_of_its_own_time(tmp_path):
    late, early = (
        years([500, 1], 2003, name="PS", units="hPa"),
        years([1, 1e5, 2e5], 2000, name="PS", units="Pa"),
    )
    in_files(tmp_path, sigma_levels(3), late, years([1], 1990, name="PS"), early)
    assert_allclose(prepare(tmp_path, var="x@500")["x"][:, 0, 0], [1, 0, 2])
    (tmp_path / "1.nc").unlink()
    assert "surface pressure is missing for some of its steps" in refusal(prepare, tmp_path, var="x@500")


def test_a_files_own_surface_pressure_comes_first_and_may_have_no_time(tmp_path):
    own = sigma_levels(2).assign(PS=on_grid(1000, units="hPa")["tas"])
    in_files(tmp_path, on_grid(500, "PS", "hPa"), own)
    assert_allclose(prepare(tmp_path, var="x@500")["x"], 1)


def with_chunks(time, lat=2, lon=3):
    return replace(header_of(months([1])), chunks={"time": time, "lat": lat, "lon": lon})


@pytest.mark.parametrize(
    ("header", "steps"), [(header_of(months([1])), 16), (with_chunks(5), 15), (with_chunks(40), 40)]
)
def test_a_block_holds_whole_chunks(header, steps, monkeypatch):
    monkeypatch.setattr(slabs, "SLAB_VALUES", 100)
    assert slabs.steps_per_block(header, (slice(1, 3), slice(4, 7))) == steps


@pytest.mark.parametrize(
    ("room", "rows", "columns"),
    [(0, [3, 4, 6, 8, 9], [7, 9, 12, 15]), (2, [3, 4, 6, 8, 9], [7, 12, 15]), (5, [3, 4, 6, 8, 9], [7, 15]),
     (6, [3, 6, 9], [7, 15]), (9, [3, 8, 9], [7, 15]), (12, [3, 9], [7, 15])],
)  # fmt: skip
def test_tiles_hold_as_many_whole_chunks_as_there_is_room_for(room, rows, columns, monkeypatch):
    monkeypatch.setattr(slabs, "TILE_VALUES", 60 * room + 1)
    window = slice(3, 9), slice(7, 15)
    expected = [(slice(*y), slice(*x)) for y in zip(rows, rows[1:]) for x in zip(columns, columns[1:])]  # noqa: RUF007
    assert slabs.tiles_of([with_chunks(1), with_chunks(10)], window) == expected
    assert slabs.tiles_of([with_chunks(1)], window) == [window]


@pytest.mark.parametrize("lon", [[10, 40], [15, 45]], ids=["picked", "interpolated"])
def test_the_pieces_of_the_tiles_add_up_to_the_map(lon):
    regridder = make_regridder(grid_of([0, 10], np.arange(0, 60, 10)), grid_of([10], lon), "bilinear")
    row, whole = regridder.window
    windows = [(row, slice(start, stop)) for start, stop in ((1, 2), (2, 3), (3, 4), (4, whole.stop))]
    tiles = slabs.Tile.cut(regridder, windows)
    assert [tile.window[1].start for tile in tiles] == ([1, 4] if lon[0] == 10 else [1, 2, 4])
    values, total, covered = np.array([0, 2, np.nan, 0, 4, 8]), np.zeros(2), np.zeros(2)
    for tile in tiles:
        piece = tile.piece(values[tile.window[1]])
        total[piece.cells] += piece.values
        covered[piece.cells] += 0 if piece.covered is None else piece.covered
    assert_array_equal([total, covered], [[2, 4], [0, 0]] if lon[0] == 10 else [[1, 6], [0.5, 1]])
    (only,) = slabs.Tile.cut(regridder, [regridder.window])
    assert only.piece(values[whole]).covered is None


def test_one_tile_is_kept_where_none_bears_on_the_grid():
    regridder = make_regridder(grid_of([0, 10], [0, 10]), grid_of([50], [5]), "bilinear")
    assert len(slabs.Tile.cut(regridder, [regridder.window] * 3)) == 1


@pytest.mark.parametrize(("steps", "asked"), [([1, 2, 3], slice), ([1, 3], np.ndarray)])
def test_consecutive_steps_are_asked_for_as_a_slice(steps, asked):
    header, slabs_read = header_of(months(np.ones(5))), []
    array = SimpleNamespace(read=lambda slab: slabs_read.append(slab) or np.zeros((len(steps), 2, 3)))
    slabs._slab(header, SimpleNamespace(variable=lambda _: array), np.array(steps), header.grid.whole, {})
    assert type(slabs_read[0][0]) is asked


def test_one_version_of_era5_can_be_chosen_and_a_dimension_of_one_needs_no_choice():
    data = months(np.reshape([1, 2], (1, 1, 2)), name="x", dims="height expver")
    assert steps_of(data, [0], select={"expver": 1}).tolist() == [[2] * 4]


def test_only_the_surface_pressure_of_a_files_own_times_is_looked_at():
    pressures = [header_of(years([1, 1], first)) for first in (1998, 2000, 2002, 2004)]
    undated = header_of(on_grid(1000))
    field = header_of(years([1, 1], 2001))
    record = Record([field], None, 500, {}, Record([*pressures, undated], None, None, {}))
    assert list(map(id, record.surface_under(field))) == list(map(id, [*pressures[1:3], undated]))
