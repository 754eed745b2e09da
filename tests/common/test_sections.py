import numpy as np
import xarray as xr

from climstat.common.sections import is_section, masses, takes_no_sections


def test_a_cell_weighs_its_belt_times_its_layer():
    found = masses(np.array([1000.0, 800, 200]), np.array([[-90.0, 30], [30, 90]]))
    np.testing.assert_allclose(found, np.outer([100, 400, 300], [1.5, 0.5]))


def test_a_section_has_levels_and_latitudes_but_no_longitudes():
    layouts = ["plev lat", "time plev section_lat", "plev lat lon", "lat lon", "time plev", "time lat"]
    found = [is_section(xr.Variable(dims.split(), np.zeros([1] * len(dims.split())))) for dims in layouts]
    assert found == [True, True, False, False, False, False]


def test_the_refusal_names_the_sections():
    assert takes_no_sections(["T"], "a.nc").cause.startswith("a.nc: T is a latitude-pressure section")
    assert takes_no_sections(["T", "U"]).cause.startswith("T, U are latitude-pressure sections")
