"""The parameters that are tuned, and their bounds."""

import numpy as np
import pytest
import xarray as xr

from climstat import ClimstatError
from climstat.common.notes import Notes
from climstat.methods.tuning.parameters import Parameters

RUNS = {"a": 1.0, "b": 2.0, "c": 3.0, "max": 5.0}


def parameters(further_rows, bounds=None, log=()):
    rows = RUNS | further_rows
    table = xr.Dataset({"p": ("run", list(rows.values()))}, {"run": list(rows)})
    notes = Notes()
    return Parameters.of(table, list(RUNS), bounds or {}, log, notes), notes.as_attrs().get("notes", "")


@pytest.mark.parametrize(
    ("rows", "bounds", "note"),
    [
        ({"Total": 99}, [1, 5], "skipped 'Total', as a summary"),
        ({"Std. dev.": 0.5, "": np.nan}, [1, 5], "skipped 'Std. dev.', '', as a summary"),
        ({"Yhteensä": 11.05}, [1, 5], "as a summary"),
        ({"planned": 11.06}, [1, 11.06], "skipped planned, for which no run was given"),
        ({"next01": 11}, [1, 11], "skipped next01, for which"),
        ({"next01": 6, "Yhteensä": 17}, [1, 6], "as a summary"),
    ],
)
def test_planned_runs_set_the_bounds_and_summaries_do_not(rows, bounds, note):
    found, notes = parameters(rows)
    assert found.bounds.ravel().tolist() == bounds
    assert note in notes


@pytest.mark.parametrize("bounds", [(-1e308, 1e308), (0, 4.1e12), (-4.1e12, 6)])
def test_bounds_that_are_too_far_are_refused_by_name(bounds):
    with pytest.raises(ClimstatError, match=r"the bounds of p .* too far from its values .*1 to 5"):
        parameters({}, {"p": bounds})


def test_wide_bounds_that_can_be_computed_with():
    assert parameters({}, {"p": (-3.9e12, 3.9e12)})[0].bounds[1] == 3.9e12
    assert parameters({}, {"p": (1e-300, 1e300)}, ["p"])[0].bounds[1] == 1e300
