"""The figures of `timeseries`."""

import numpy as np
import pytest
import xarray as xr

from climstat import draw, timeseries
from tests.figure_checks import texts
from tests.support import monthly


@pytest.mark.parametrize(("observed_mean", "moved"), [(281, False), (0, True)])
def test_every_figure_that_moves_the_observations_says_so(observed_mean, moved):
    figures = dict(draw(timeseries(monthly(5), monthly(5, mean=observed_mean, seed=1))))
    for what in ("", "cycle"):
        observed = [line for line in figures[what].axes[0].lines if line.get_color() == "black"]
        assert np.mean(observed[0].get_ydata()) == pytest.approx(280 if moved else 281, abs=0.2)
        assert ("moved to the run's mean" in texts(figures[what])) == moved
    assert "moved" not in texts(figures["variability"])


def test_the_legend_of_the_balance_has_each_runs_own_marker():
    """From the seventh run on the colours repeat, so only the marker tells two runs apart."""

    def run(number):
        radiation = monthly(2, name="toa_net", units="W m-2", mean=number, seed=number)
        return xr.merge([monthly(2, seed=number), radiation], compat="override")

    result = timeseries({f"run{number}": run(number) for number in range(7)}, var=["tas", "toa_net"])
    figure = dict(draw(result))["balance"]
    dots, rings = figure.axes[0].lines[1::2], figure.axes[0].lines[2::2]
    keys, *drawn = (
        [(line.get_color(), line.get_marker()) for line in lines]
        for lines in (figure.legends[0].legend_handles, dots, rings)
    )
    assert len(set(keys)) == 7
    assert drawn == [keys, keys]
