"""The frame that a reference fixes for every other dataset, and reading fields onto it."""

import pytest
from numpy.testing import assert_allclose

from tests.support import monthly, with_values, write


@pytest.fixture
def cost(cli, tmp_path):
    obs = write(monthly(8), tmp_path / "obs/tas.nc")
    return lambda run, *words: cli(
        "gmrf-cost", write(run, tmp_path / "run.nc"), "--obs", obs, "--format", "csv", *words
    )


def test_default_years_are_those_shared(cost):
    assert cost(monthly(8, first=2005)).column("years") == 3
    control = cost(monthly(5, first=101))
    assert control.column("years") == 5
    assert "no years shared" in control.err
    assert (
        cost(monthly(5, first=101), "--period", "102:103", "--obs-period", "2000:2005").column("years") == 2
    )


def test_missing_and_wrong_units(cost):
    run = monthly(8, seed=1)
    right = cost(run).column("cost")
    bare = cost(with_values(run, run.tas, units=""))
    assert "warning: run: tas has no units" in bare.err
    assert bare.column("cost") == right
    for unit in ("", "K"):
        celsius = with_values(run, run.tas - 273.15, units=unit)
        cost(celsius).refuses("run.nc", "wrong unit", "--assume-units")
        assert_allclose(cost(celsius, "--assume-units", "tas=degC").column("cost"), right)
    cost(with_values(run, run.tas, units="wombats")).refuses(
        "run.nc", "unknown unit 'wombats'", "--assume-units"
    )
    cost(with_values(run, run.tas, units="m/s")).refuses("run.nc", "cannot convert")
    cost(with_values(run, run.tas - 280)).refuses("anomalies")
