"""The emulated RMSE index, held to regressions of the maps themselves."""

import numpy as np
from numpy.testing import assert_allclose

from climstat.engine.tuning.emulator import Emulator, Runs, Terms, cross_validated, with_whole_quadratic
from climstat.engine.tuning.index import ErrorEmulator, TradeOffs, index_emulator
from climstat.engine.tuning.misfit import Allowed, Box, Misfit

RNG = np.random.default_rng(0)
POINTS = RNG.uniform(-1, 1, (25, 2))
LENGTHS = RNG.uniform(0.5, 2, 25)
#: Two fields, of very different sizes, that are best at different settings.
MAPS = [
    size
    * ((POINTS - best) @ RNG.normal(size=(2, 40)) + RNG.normal(size=40) + 0.1 * RNG.normal(size=(25, 40)))
    for size, best in ((1, [0.6, 0.2]), (1000, [-0.5, -0.3]))
]
ERRORS = [Runs(POINTS, maps @ maps.T, LENGTHS) for maps in MAPS]
ALLOWED = Allowed(Box(-np.ones(2), np.ones(2)))
GRID = np.stack(np.meshgrid(*[np.linspace(-1, 1, 201)] * 2), axis=-1).reshape(-1, 2)


def literal(maps, at, kept=slice(None), length=1):
    """The mean squared error of a run at some points."""
    roots = np.sqrt(LENGTHS[kept, None])
    design = roots * np.column_stack([np.ones(25), POINTS])[kept]
    patterns, residuals, *_ = np.linalg.lstsq(design, roots * maps[kept])
    noise = residuals.sum() / (len(design) - 3)
    rows = np.column_stack([np.ones(len(at)), at])
    leverage = (rows @ np.linalg.inv(design.T @ design) * rows).sum(axis=1)
    return ((rows @ patterns) ** 2).sum(axis=1) + (1 / length - leverage) * noise


SQUARES = np.transpose([literal(maps, GRID) for maps in MAPS])


def test_each_error_is_that_of_its_own_regression():
    assert_allclose(ErrorEmulator.of(ERRORS, Terms.linear(2)).squares(GRID), SQUARES)


def test_the_pooled_form_is_least_where_the_index_is():
    for weights in np.array([[0.5, 0.5], [0.8, 0.2], [0, 1]]):
        pooled = index_emulator(ERRORS, weights, ALLOWED, np.random.default_rng(0))
        expected = GRID[(np.log(SQUARES) @ weights).argmin()]
        assert_allclose(GRID[pooled.squared_score(GRID).argmin()], expected, atol=0.011)


def test_the_exact_misfit_is_the_squared_score_less_a_constant():
    emulator = Emulator(ERRORS[0], Terms.linear(2))
    assert np.ptp(Misfit.exact(emulator)(GRID) - SQUARES[:, 0]) < 1e-9


def test_trade_offs():
    found = TradeOffs.of(ERRORS, Terms.linear(2).take([0]), GRID[777], ALLOWED, np.random.default_rng(0))
    assert_allclose(found.at_best**2, SQUARES[777])
    assert_allclose(found.alone**2, SQUARES.min(axis=0), rtol=1e-4)
    held_out = [
        [literal(maps, POINTS[[run]], np.arange(25) != run, LENGTHS[run]).item() for maps in MAPS]
        for run in range(25)
    ]
    assert_allclose(found.held_out**2, held_out)


def test_many_runs_get_the_whole_quadratic_of_the_parameters_that_act():
    rng = np.random.default_rng(1)
    points = rng.uniform(-1, 1, (60, 3))
    maps = points[:, :2] @ rng.normal(size=(2, 40)) + rng.normal(size=(60, 40))
    chosen = cross_validated(Runs(points, maps @ maps.T, np.ones(60)))
    assert with_whole_quadratic(chosen).terms.factors[3:].tolist() == [[1, 1, 0], [1, 2, 0], [2, 2, 0]]
    assert len(with_whole_quadratic(chosen.without(0)).terms) == 3
    two_levels = Emulator(Runs(np.sign(points), maps @ maps.T, np.ones(60)), chosen.terms)
    assert len(with_whole_quadratic(two_levels).terms) == 3
