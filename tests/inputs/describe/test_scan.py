"""One look through a dataset's files, for the variables that may answer some requests."""

import pytest
from numpy.testing import assert_allclose

from climstat import prepare
from tests.support import literal_means, monthly, with_values, write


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
