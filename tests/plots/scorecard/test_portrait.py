"""The portrait plot shows the scorecard's numbers."""

import numpy as np
import pytest
from matplotlib.path import Path

from climstat.plots.marks import marks_of
from climstat.plots.scorecard.card import Card
from climstat.plots.scorecard.portrait import centre, portrait, season_shapes
from tests.figure_checks import texts
from tests.plots.scorecard.cards import changed, drawn, scored, synthetic, with_products


@pytest.mark.parametrize("strips", [0, 1, 2])
@pytest.mark.parametrize("counted", [1, 2, 3, 4, 5, 12])
def test_seasons_fill_a_cell_without_overlapping(strips, counted):
    shapes = season_shapes(np.arange(strips + counted) >= strips)
    points = np.random.default_rng(0).uniform(size=(2000, 2))
    inside = np.array([Path(shape).contains_points(points) for shape in shapes])
    assert (inside.sum(axis=0) == 1).all()
    assert all(Path(shape).contains_point(centre(shape)) for shape in shapes)
    assert counted != 4 or all(len(shape) == 3 for shape in shapes[strips:])


def test_the_margin_has_the_index_and_its_change_or_else_the_score(three):
    near = three.sel(run="near")
    shown = texts(drawn(three))
    assert f"{near['rmse_index'].item():#.3g}   −{-near['rmse_index_change'].item():.0f}% ●" in shown
    assert f"+{three['rmse_change'].sel(run='far').item():.0f}% ●" in shown
    by_score = texts(drawn(three.assign_attrs(metric="score")))
    assert f"{near['overall_score'].item():#.3g}" in by_score
    assert "RMSE" not in by_score


def test_the_runs_are_in_the_order_of_the_metric(three):
    disagreeing = three.assign(rank=4 - three["rank"])
    assert Card.of(disagreeing).runs == ["near", "base", "far"]
    assert Card.of(disagreeing.assign_attrs(metric="score")).runs == ["far", "base", "near"]
    del disagreeing.attrs["metric"]
    assert Card.of(disagreeing).runs == ["far", "base", "near"]


def test_by_the_score_one_run_shows_its_scores_and_a_climatology_its_rmse():
    alone = scored({"a": synthetic(1, 4)}, metric="score")
    assert f"{alone['score'].item():#.3g}" in texts(portrait(Card.of(alone)))
    climatology = synthetic(99, years=1)
    unscored = scored({"a": synthetic(1, 4)}, climatology, metric="score")
    shown = texts(portrait(Card.of(unscored)))
    assert f"{unscored['rmse'].item():#.3g}" in shown
    assert "RMSE of a" in shown
    pair = scored({"a": synthetic(1, 4), "b": synthetic(2)}, climatology, metric="score")
    assert Card.of(pair).runs == ["b", "a"]


def test_a_change_that_depends_on_the_product_is_hatched_and_explained():
    runs = {"base": synthetic(1, 1), "between": synthetic(2, 3), "beyond": synthetic(3, 12)}
    result = with_products(runs, {"cold": 0, "warm": 4}, baseline="base")
    for shown, count in (
        (["base", "between", "beyond"], 1),
        (["base", "between"], 1),
        (["base", "beyond"], 0),
    ):
        figure = drawn(result.sel(run=shown))
        assert sum(len(each.get_paths()) for each in figure.axes[0].collections if each.get_hatch()) == count
        assert ("Hatching: the change has the other sign" in texts(figure)) == bool(count)


def test_without_observations_the_margin_names_the_fields_that_differ():
    result = changed({"base": synthetic(1), "warm": synthetic(2, 3), "same": synthetic(3)})
    figure = drawn(result)
    assert [label.get_text() for label in figure.axes[0].get_yticklabels()] == ["warm", "same"]
    *_, warm, same = (label.text for label in marks_of(figure.axes[1]).labels)
    assert (warm, same) == ("p < 0.001: tas", f"p = {result['p_differs'].sel(run='same').item():.2g}")
