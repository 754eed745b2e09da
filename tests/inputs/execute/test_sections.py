"""Steps read as sections, from pressure and from hybrid levels."""

import numpy as np
import pytest

import climstat
from climstat.inputs.execute import sections, slabs
from tests.sections import hybrid, volume, written, zonal
from tests.support import LAT, LON


def test_hybrid_levels_give_the_mean_of_the_columns_that_reach_each_pressure():
    surface = np.full((LAT.size, LON.size), 1000.0)
    surface[0] = 700
    surface[1, :3] = 800
    data, pressures = hybrid(surface)
    found = climstat.prepare(data, var="ta@zonal", season="Jan")
    for hpa in (850, 500, 100):
        columns = np.full(surface.shape, np.nan)
        for cell in np.ndindex(surface.shape):
            own, values = np.log(pressures[0][:, *cell]), data["T"].values[0][:, *cell]
            columns[cell] = np.interp(np.log(hpa), own, values, left=np.nan, right=np.nan)
        expected = np.ma.masked_invalid(columns).mean(axis=1).filled(np.nan)
        np.testing.assert_allclose(found["ta_zonal"].sel(plev=hpa)[0], expected)
    assert found["ta_zonal"].sel(plev=850).isnull().values.tolist() == [[True, False, False, False, False]]
    assert found["ta_zonal"].sel(plev=[1000, 70]).isnull().all()
    assert "19 standard levels" in found.attrs["notes"]


@pytest.mark.parametrize("held", [1, 100, 500])
@pytest.mark.parametrize("chunks", [(12, 3, 2, 3), (1, 1, 5, 8)])
def test_neither_chunks_nor_the_order_of_dimensions_change_a_section(tmp_path, monkeypatch, held, chunks):
    data = volume()
    expected = climstat.prepare(zonal(data))["ta"]
    monkeypatch.setattr(sections, "_VOLUME_VALUES", held)
    monkeypatch.setattr(sections, "_AVERAGED_VALUES", held)
    monkeypatch.setattr(slabs, "TILE_VALUES", 1)
    turned = data.transpose("time", "lat", "lon", "plev", ...).isel(
        lat=slice(None, None, -1), plev=[2, 0, 3, 1]
    )
    for name, layout in {"plain": data, "turned": turned}.items():
        sizes = np.minimum(chunks, layout["ta"].shape).tolist()
        path = written(layout, tmp_path / f"{name}.nc", encoding={"ta": {"chunksizes": sizes}})
        np.testing.assert_allclose(climstat.prepare(path, var="ta@zonal")["ta_zonal"], expected)


def test_an_extreme_is_that_of_the_zonal_mean():
    data = volume()
    found = climstat.prepare(data, var="ta@zonal", reduce="max")["ta_zonal"]
    np.testing.assert_allclose(found[0], data["ta"].mean("lon").max("time"))


def with_ground(data):
    surface = np.full((12, LAT.size, LON.size), 1e5)
    surface[:, 0] = 9e4
    surface[:, 1, 1:] = 9e4
    return data.assign(ps=(("time", "lat", "lon"), surface, {"units": "Pa"}))


def test_the_surface_pressure_marks_the_ground_on_pressure_levels_too():
    data = with_ground(volume())
    found = climstat.prepare(data, var="ta@zonal", season="Jan")
    lowest = data["ta"].values[0, 0]
    np.testing.assert_allclose(found["ta_zonal"][0, 0, :3], [np.nan, lowest[1, 0], lowest[2].mean()])
    np.testing.assert_allclose(found["ta_zonal"][0, 1], data["ta"][0, 1].mean("lon"))
    assert "below the ground" in found.attrs["repairs"]


@pytest.mark.parametrize("part", [{"time": slice(6)}, {"lon": slice(4)}])
def test_a_surface_pressure_that_lacks_steps_or_cells_is_not_used(tmp_path, part):
    written(volume(), tmp_path / "ta.nc")
    written(with_ground(volume()).drop_vars("ta").isel(part), tmp_path / "ps.nc")
    found = climstat.prepare(tmp_path, var="ta@zonal")
    assert found["ta_zonal"].notnull().all()
    assert "does not mark the ground" in found.attrs["notes"]
