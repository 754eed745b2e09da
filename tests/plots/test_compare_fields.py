import numpy as np
import pytest
from numpy.testing import assert_allclose

import climstat
from climstat import compare_fields
from climstat.plots.marks import Cells
from tests.figure_checks import faults, texts
from tests.simulations import as_field, draw

A, B, C = (draw(np.random.default_rng(seed), 30) for seed in range(3))


def has_red(figure):
    """Whether a p-value, a region or a map is painted red. Colour bars do not count."""
    colours = np.concatenate([cells.colours.reshape(-1, 4) for cells in figure.findobj(Cells)])
    return (colours[:, 0] > colours[:, 2].astype(int) + 25).any()


@pytest.mark.parametrize(("p_overall", "red"), [(0.3, False), (0.01, True)])
def test_only_pairs_that_differ_are_painted_red(p_overall, red):
    """Every other p-value is small, and the verdict is absent as in results of the first release."""
    result = compare_fields([as_field(A), as_field(3 * B + 2)], regions=2).drop_vars("verdict")
    result["p_overall"][:] = p_overall
    figures = dict(climstat.draw(result))
    assert [has_red(figures[name]) for name in ("", "p-values", "regions")] == [red] * 3


def test_the_mean_p_value_of_each_region_is_drawn():
    result = compare_fields([as_field(A), as_field(B), as_field(2 * C)], regions=3)
    figure = next(figure for name, figure in climstat.draw(result) if name == "mean-p")
    drawn = [line.get_ydata() for line in figure.axes[0].lines[:3]]
    assert_allclose(drawn, result["p_value"].values.mean(axis=2))


def test_the_main_figure_names_its_variable_and_maps_the_difference():
    result = compare_fields({"cold": as_field(A), "warm": as_field(A[::-1] + 3)}, regions=2)
    _, figure = next(climstat.draw(result.assign_attrs(field_name="tas")))
    assert figure.get_suptitle().startswith("Near-surface air temperature (tas): the two differ")
    assert "(a) cold − warm: differ" in texts(figure)
    assert "−3 everywhere" in texts(figure)
    assert "(b)" in texts(figure)
    assert faults(figure) == []


def test_p_values_stand_at_their_own_years_across_a_gap():
    years = np.r_[2000:2020, 2030:2040]
    result = compare_fields([as_field(values).assign_coords(year=years) for values in (A, B)], regions=1)
    result["p_overall"][:] = 0.01
    result["p_value"][:] = np.where(years == 2019, 0.001, 0.9)
    (axes,) = dict(climstat.draw(result))["p-values"].axes
    assert axes.get_xlim() == (1999.5, 2039.5)
    red, _, blue, _ = axes.findobj(Cells)[0].pixels(40, 1, 100)[0].T.astype(int)
    assert (2000 + np.flatnonzero(red > blue)).tolist() == [2019]
    assert (2000 + np.flatnonzero(red != blue)).tolist() == years.tolist()


def test_a_pair_that_could_not_be_tested_is_not_called_alike():
    result = compare_fields([as_field(A), as_field(B)], regions=1)
    result["p_overall"][:] = np.nan
    assert "could not be tested" in next(climstat.draw(result))[1].get_suptitle()
