"""The data options as Python keywords."""

import inspect
import os

import numpy as np
import pytest
import xarray as xr

from climstat import ClimstatError, prepare, scorecard
from climstat.cli.options import DATA
from climstat.inputs.prepare import DataOptions
from climstat.inputs.request.selection import DATA_OPTIONS
from tests.support import monthly, write

MONTHLY = monthly(4)


def test_the_command_line_and_python_offer_the_same_options():
    assert [option.name for option in DATA] == list(DATA_OPTIONS)
    assert {*DataOptions.__annotations__, "season"} == set(DATA_OPTIONS)
    assert set(DATA_OPTIONS) - set(inspect.signature(prepare).parameters) == {"obs_period"}


@pytest.mark.parametrize("form", [tuple, list, np.array, lambda pair: np.array(pair, "f4"), xr.DataArray])
def test_a_range_may_be_any_pair(form):
    ranges = {"period": [2001, 2002], "lat": [-15, 0], "lon": [45, 135]}
    fields = prepare(MONTHLY, **{name: form(pair) for name, pair in ranges.items()})
    assert fields["year"].values.tolist() == [2001, 2002]
    assert fields["lat"].values.tolist() == [-15, 0]
    assert fields["lon"].values.tolist() == [45, 90, 135]


def test_other_options_may_come_from_numpy_too():
    fields = prepare(MONTHLY, var=np.array(["tas"]), season=np.array([6, 7, 8]), grid=np.float64(30))
    assert fields.attrs["season"] == "JJA"
    assert set(np.diff(fields["lon"])) == {30}


@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("grid", 0),
        ("grid", 0.0),
        ("grid", -1),
        ("lat", 0),
        ("lon", np.array([1, 2, 3])),
        ("period", (2000.5, 2002)),
        ("reduce", "median"),
        ("select", "member"),
    ],
)
def test_a_wrong_value_is_refused_by_its_keyword(option, value):
    with pytest.raises(ClimstatError, match=f"^{option}"):
        prepare(MONTHLY, **{option: value})
    with pytest.raises(ClimstatError, match=f"^{option}"):
        scorecard(MONTHLY, MONTHLY, **{option: value})


@pytest.mark.parametrize("keyword", ["latitude", "obs_period"])
def test_an_unknown_keyword_is_a_type_error(keyword):
    with pytest.raises(TypeError, match=keyword):
        prepare(MONTHLY, **{keyword: (0, 1)})


def test_var_may_be_a_datasets_variables_and_a_file_any_path(tmp_path):
    write(MONTHLY.isel(time=0, drop=True)[["tas"]] > 280, tmp_path / "mask.nc")
    (mask,) = os.scandir(tmp_path)
    fields = prepare(MONTHLY, var=MONTHLY[["tas"]].data_vars, mask=mask)
    assert (fields["tas"].notnull().all("time").values == (MONTHLY["tas"].values[0] > 280)).all()
