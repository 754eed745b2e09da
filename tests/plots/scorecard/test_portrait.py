"""The portrait plot shows the scorecard's numbers."""

import numpy as np
import pytest
from matplotlib.path import Path
from numpy.testing import assert_allclose

from climstat.plots.scorecard.card import Card
from climstat.plots.scorecard.portrait import centre, portrait, season_shapes, shading
from tests.plots.scorecard.cards import scored, synthetic, texts


@pytest.mark.parametrize("strips", [0, 1, 2])
@pytest.mark.parametrize("counted", [1, 2, 3, 4, 5, 12])
def test_seasons_fill_a_cell_without_overlapping(strips, counted):
    shapes = season_shapes(np.arange(strips + counted) >= strips)
    points = np.random.default_rng(0).uniform(size=(2000, 2))
    inside = np.array([Path(shape).contains_points(points) for shape in shapes])
    assert (inside.sum(axis=0) == 1).all()
    assert all(Path(shape).contains_point(centre(shape)) for shape in shapes)
    assert counted != 4 or all(len(shape) == 3 for shape in shapes[strips:])


def test_the_portrait_is_sorted_and_relative_to_the_baseline_or_the_median(three):
    card = Card.of(three)
    assert card.runs == ["near", "base", "far"]
    near, base, far = three["score"].sel(run=card.runs).values.ravel()
    shades = shading(card)
    assert_allclose(shades.numbers.ravel(), [100 * (near / base - 1), 0, 100 * (far / base - 1)])
    assert shades.significant.ravel().tolist() == [True, False, True]
    red, _, blue, _ = shades.colours.reshape(3, 4).T
    assert blue[0] > red[0]
    assert red[2] > blue[2]
    to_median = shading(Card.of(three.isel(run=[0, 2]).assign_attrs(baseline="")))
    assert_allclose(to_median.numbers.ravel(), 100 * (np.array([near, far]) / np.mean([near, far]) - 1))


def test_one_run_shows_its_scores_and_a_climatology_its_rmse():
    alone = scored({"a": synthetic(1, 4)})
    assert f"{alone['score'].item():#.3g}" in texts(portrait(Card.of(alone)))
    climatology = synthetic(99, years=1)
    unscored = scored({"a": synthetic(1, 4)}, climatology)
    shown = texts(portrait(Card.of(unscored)))
    assert f"{unscored['rmse'].item():#.3g}" in shown
    assert "RMSE of a" in shown
    assert Card.of(scored({"a": synthetic(1, 4), "b": synthetic(2)}, climatology)).runs == ["b", "a"]
