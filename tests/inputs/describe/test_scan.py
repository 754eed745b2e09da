"""One look through a dataset's files, for the variables that may answer some requests."""

import pytest
from numpy.testing import assert_allclose

from climstat import Workers, prepare
from climstat.inputs.describe import scan
from climstat.inputs.request.datasets import parse_source
from climstat.inputs.request.variable import Variable
from climstat.parallel.tasks import SERIAL
from tests.inputs.synthetic import in_files, in_memory, merged, on_grid, refusal, variable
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


TAS = [Variable.parse("tas")]


@pytest.mark.parametrize(
    ("files", "width", "sizes"), [(7, 3, [3, 3, 1]), (7, 2, [4, 3]), (5, 9, [3, 2]), (3, 9, [])]
)
def test_headers_are_read_in_batches_and_keep_their_order(files, width, sizes, tmp_path, monkeypatch):
    monkeypatch.setattr(scan, "_FILES_PER_TASK", 2)
    source, batches = in_files(tmp_path, *[on_grid()] * files), []
    workers = Workers(
        lambda task, parts: [batches.append(len(part)) or task(part) for part in parts], width=width
    )
    assert tuple(each.header.origin.path for each in scan.scan(source, TAS, False, workers)) == source.files
    assert batches == sizes


def test_grids_that_differ_by_rounding_become_one(tmp_path):
    source = in_files(tmp_path, *(on_grid(lat=(0, y)) for y in (10, 20, 10.00001)))
    first, other, rounded = (each.header.grid for each in scan.scan(source, TAS, False, SERIAL))
    assert first is rounded is not other


def test_an_alias_must_be_a_field_but_the_users_own_name_is_followed():
    source = in_memory(on_grid(name="x").assign(ta=variable("other")))
    assert scan.scan(source, [Variable.parse("t")], False, SERIAL) == []
    assert "no true latitudes" in refusal(scan.scan, source, [Variable.parse("ta")], False, SERIAL)


def test_fields_that_share_a_name_go_by_their_standard_names(tmp_path):
    unplaced = on_grid(name="y").assign(x=variable("other", standard_name="c"), z=variable("other"))
    parts = [on_grid(name="x", standard_name=meaning) for meaning in ("a", "b", "")]
    assert scan.field_names(in_files(tmp_path / "a", *parts, unplaced)) == ["a", "b", "y"]
    assert scan.field_names(in_files(tmp_path / "b", unplaced, parts[0])) == ["y", "x"]


@pytest.mark.parametrize(("limit", "names"), [(3, ["a", "b", "y"]), (2, ["x", "y"])])
def test_files_with_very_many_variables_are_listed_once(limit, names, tmp_path, monkeypatch):
    monkeypatch.setattr(scan, "_HISTORY_VARIABLES", limit)
    parts = [on_grid(name="x", standard_name=meaning) for meaning in "ab"]
    assert scan.field_names(in_files(tmp_path, *parts, merged(on_grid(name="y")))) == names


def test_a_field_in_a_group_has_that_groups_coordinates(tmp_path):
    on_grid(lat=(3, 4)).to_netcdf(tmp_path / "a.nc", group="g")
    (found,) = scan.scan(parse_source(str(tmp_path)), TAS, False, SERIAL)
    assert (found.header.path, found.header.grid.lat.centres.tolist()) == ("g/tas", [3, 4])
