"""HEALPix grids that are given only by their grid mapping."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from climstat import prepare
from climstat.inputs.space.healpix import centres
from tests.inputs.synthetic import dataset, header_of, refusal, variable

#: For nside 2, the number along the rings of each nested cell (Górski et al. 2005, Figure 4).
RING_OF_NESTED = [
    *(13, 5, 4, 0, 15, 7, 6, 1, 17, 9, 8, 2, 19, 11, 10, 3),
    *(28, 20, 27, 12, 30, 22, 21, 14, 32, 24, 23, 16, 34, 26, 25, 18),
    *(44, 37, 36, 29, 45, 39, 38, 31, 46, 41, 40, 33, 47, 43, 42, 35),
]
DKRZ = {"healpix_nside": 8, "healpix_order": "nest"}
CF = {"refinement_level": 3, "indexing_scheme": "nested"}
EVERY = np.arange(768)


def sloping(lat, lon):
    return 280 + 10 * np.sin(np.radians(lat)) + 5 * np.cos(np.radians(lat)) * np.sin(np.radians(lon))


def on_healpix(mapping=DKRZ, cells=EVERY, nested=True, dim="cell", **more):
    return dataset(
        tas=variable(dim, sloping(*centres(cells, 8, nested)), units="K", grid_mapping="crs"),
        crs=xr.Variable((), 0, {"grid_mapping_name": "healpix"} | mapping),
        **more,
    )


def assert_sloping(data, **options):
    fields = prepare(data, regrid="bilinear", **options)
    found = fields["tas"].squeeze()
    assert np.nanmax(np.abs(found - sloping(fields["lat"], fields["lon"]))) < 0.2
    return found


def test_the_48_cells_of_nside_2():
    lat, lon = centres(np.arange(48), 2, nested=False)
    sines = np.repeat([11 / 12, 2 / 3, 1 / 3, 0, -1 / 3, -2 / 3, -11 / 12], [4, 8, 8, 8, 8, 8, 4])
    polar = 45 + 90 * np.arange(4)
    eight = 45 * np.arange(8)
    assert_allclose(np.sin(np.radians(lat)), sines, atol=1e-15)
    assert_allclose(
        lon, np.concatenate([polar, eight + 22.5, eight, eight + 22.5, eight, eight + 22.5, polar])
    )
    assert_allclose(centres(np.arange(48), 2, nested=True), (lat[RING_OF_NESTED], lon[RING_OF_NESTED]))


@pytest.mark.parametrize("nside", [1, 4, 16])
def test_both_orders_have_the_same_cells_and_four_nested_cells_surround_their_parent(nside):
    cells = np.arange(12 * nside**2)
    lat, lon = centres(cells, nside, nested=True)
    order = np.lexsort((lon, -lat))
    assert_allclose((lat[order], lon[order]), centres(cells, nside, nested=False), atol=1e-12)
    children = sloping(*centres(np.arange(4 * cells.size), 2 * nside, nested=True)).reshape(-1, 4)
    assert_allclose(children.mean(axis=1), sloping(lat, lon), atol=2 / nside**1.5)


def test_rings_need_no_power_of_two():
    lat, lon = centres(np.array([4, 24, 36, 48]), 3, nested=False)
    assert_allclose(np.sin(np.radians(lat)), [23 / 27, 4 / 9, 2 / 9, 0])
    assert_allclose(lon, [22.5, 0, 15, 0])


@pytest.mark.parametrize(
    ("mapping", "nested"),
    [
        (DKRZ, True),
        (CF, True),
        (CF | DKRZ, True),
        ({"healpix_nside": "8.0", "healpix_order": "RING"}, False),
        (CF | {"indexing_scheme": "ring"}, False),
    ],
)
def test_a_whole_globe_in_each_form_reaches_the_poles(mapping, nested, tmp_path):
    on_healpix(mapping, nested=nested).to_netcdf(tmp_path / "a.nc")
    found = assert_sloping(tmp_path / "a.nc", grid=10)
    assert found.count() == 18 * 36


def test_dkrzs_fields_need_not_name_the_mapping():
    data = on_healpix(cell=variable("cell", EVERY.astype("f4")), other=variable("band", [1.0, 2.0]))
    del data["tas"].attrs["grid_mapping"]
    assert_sloping(data)


@pytest.mark.parametrize("index", ["cell", "numbers"])
def test_some_cells_in_any_order(index):
    cells = np.arange(319, 255, -1)  # the face that is centred on 0°N 0°E
    attrs = {} if index == "cell" else {"standard_name": "healpix_index", "grid_mapping": "crs"}
    found = assert_sloping(on_healpix(CF, cells, **{index: variable("cell", cells, **attrs)}), grid=10)
    assert found.sel(lat=5, lon=5).notnull() and np.abs(found["lat"]).max() < 40
    assert found.sel(lat=35, lon=35, method="nearest").isnull()


def test_twelve_months_are_not_taken_for_twelve_cells():
    crs = xr.Variable((), 0, {"grid_mapping_name": "healpix"} | CF | {"refinement_level": 0})
    for dims in ("cell month", "x month"):
        tas = variable(dims, np.zeros((12, 12)), grid_mapping="crs")
        header = header_of(dataset(tas=tas, crs=crs, month=variable("month", np.arange(1, 13))))
        assert header.space_dims == (dims.split()[0],)


@pytest.mark.parametrize(
    ("mapping", "cause"),
    [
        ({"healpix_nside": 8}, "its order is neither"),
        ({"healpix_nside": 6, "healpix_order": "nest"}, "its order is neither"),
        (DKRZ | {"indexing_scheme": "ring"}, "its order is neither"),
        (CF | {"indexing_scheme": "zuniq"}, "its order is neither"),
        ({"indexing_scheme": "nuniq"}, "does not give one resolution"),
        (DKRZ | {"refinement_level": 2}, "does not give one resolution"),
        (DKRZ | {"healpix_nside": 0}, "does not give one resolution"),
        (CF | {"refinement_level": 21}, "does not give one resolution"),
        (CF | {"refinement_level": 2.5}, "does not give one resolution"),
    ],
)
def test_a_mapping_that_is_incomplete_or_contradicts_itself(mapping, cause):
    """Stating the resolution and the order gives the form of CF, which is read above."""
    assert cause in refusal(prepare, on_healpix(mapping))


def test_cells_that_are_not_numbered_or_are_numbered_wrongly():
    assert "does not have all 768 cells" in refusal(prepare, on_healpix(cells=EVERY[:100]))
    for numbers in (EVERY + 1, EVERY - 1, EVERY // 2, EVERY / 2):
        data = on_healpix(cell=variable("cell", numbers))
        assert "distinct numbers of cells from 0 to 767" in refusal(prepare, data)


def test_the_centres_are_those_of_eccodes_for_a_real_file(shared):
    eccodes = pytest.importorskip("eccodes")
    path = shared.parent / "cases/release-1.1/real/healpix_H8.grib2"
    if not path.exists():
        pytest.skip("needs the real GRIB file")
    handle = eccodes.codes_new_from_message(path.read_bytes())
    theirs = [eccodes.codes_get_array(handle, key) for key in ("latitudes", "longitudes")]
    eccodes.codes_release(handle)
    assert_allclose(centres(EVERY, 8, nested=False), theirs, atol=1e-9)
