"""The scorecard's figures show its numbers, in any shape of result."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.image import BboxImage
from matplotlib.path import Path
from matplotlib.text import Text
from numpy.testing import assert_allclose

from climstat import draw, scorecard
from climstat.plots.scorecard.card import Card, file_words
from climstat.plots.scorecard.portrait import centre, portrait, season_shapes, shading
from climstat.plots.scorecard.run_maps import run_maps, shared_limit, widening
from climstat.plots.scorecard.taylor import positions, taylor
from climstat.plots.scorecard.zonal import zonal_means
from climstat.plots.style import house_style
from tests.figure_checks import faults
from tests.support import yearly

LAT, LON = np.linspace(-60, 60, 9), np.arange(0.0, 360, 30)
PATTERN = 10 * np.random.default_rng(0).normal(size=(LAT.size, LON.size))


def synthetic(seed, offset=0.0, pattern=PATTERN, years=8):
    weather = np.random.default_rng(seed).normal(size=(years, *pattern.shape))
    values = 280 + pattern + offset + weather
    return yearly(values if years > 1 else values[0], lat=LAT, lon=LON)


def scored(runs, obs=None, season="ANN", **options):
    obs = synthetic(99) if obs is None else obs
    return scorecard({label: {season: run} for label, run in runs.items()}, {season: obs}, **options)


def texts(figure):
    return "\n".join(text.get_text() for text in figure.findobj(Text))


@pytest.fixture(autouse=True)
def _style():
    with house_style():
        yield


@pytest.fixture(scope="module")
def three():
    return scored({"far": synthetic(1, 4), "base": synthetic(2, 2), "near": synthetic(3)}, baseline="base")


@pytest.mark.parametrize("strips", [0, 1, 2])
@pytest.mark.parametrize("counted", [1, 2, 3, 4, 5, 12])
def test_seasons_fill_a_cell_without_overlapping(strips, counted):
    shapes = season_shapes(np.arange(strips + counted) >= strips)
    points = np.random.default_rng(0).uniform(size=(2000, 2))
    inside = np.array([Path(shape).contains_points(points) for shape in shapes])
    assert (inside.sum(axis=0) == 1).all()
    assert all(Path(shape).contains_point(centre(shape)) for shape in shapes)
    assert counted != 4 or all(len(shape) == 3 for shape in shapes[strips:])


def test_a_taylor_point_lies_at_its_centred_error_from_the_observations():
    model, observed = np.random.default_rng(0).normal(size=(2, 50)) * [[3], [2]]
    x, y = positions(model.std() / observed.std(), np.corrcoef(model, observed)[0, 1])
    assert_allclose(np.hypot(x - 1, y), (model - observed).std() / observed.std())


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


def test_maps_give_the_scorecards_errors_and_put_north_at_the_top():
    warm_north = np.where(LAT > 0, 6.0, -3.0)[:, None]
    result = scored({"a": synthetic(1, warm_north)})
    ((_, drawing),) = run_maps(Card.of(result))
    figure = drawing()
    assert f"RMSE {result['rmse'].item():.3g}, bias {result['mean_bias'].item():+.3g} K" in texts(figure)
    difference = figure.findobj(BboxImage)[2]
    south, north = np.asarray(difference.get_array(), dtype=int)[[0, -1], 0]
    assert difference.origin == "lower"
    assert north[0] > north[2]
    assert south[2] > south[0]


def test_runs_drawn_apart_share_a_scale_unless_one_would_fill_it(three):
    def limit(runs, **attrs):
        return shared_limit(Card.of(three.sel(run=runs).assign_attrs(attrs)), "tas")

    assert limit(["near", "base"]) == limit(["far", "base"]) == limit(["base"])
    assert limit(["near"], baseline="") == limit(["far"], baseline="")
    assert [widening(np.full(9, size), 2.0) for size in (1.9, 2.1, 9.0)] == [1, 2, 8]


@pytest.mark.parametrize(("offset", "own"), [(0.5, False), (60, True)])
def test_a_run_far_from_the_observations_has_scales_of_its_own_and_says_so(offset, own):
    ((_, drawing),) = run_maps(Card.of(scored({"a": synthetic(1, offset)})))
    figure = drawing()
    assert ("this run's own" in texts(figure)) == own
    assert ("times the shared scale" in texts(figure)) == own
    assert faults(figure) == []


def test_zonal_means_are_means_along_circles(three):
    lines = zonal_means(Card.of(three), ["ANN"]).axes[1].lines
    expected = three["bias_tas"].sel(run=["near", "base", "far"]).mean("lon").squeeze()
    assert_allclose([line.get_ydata() for line in lines[:3]], expected, atol=1e-5)


def test_the_baselines_maps_come_last_or_not_at_all(three):
    pair = three.sel(run=["base", "far"])
    assert [what for what, _ in run_maps(Card.of(pair))] == ["maps-tas-far", "maps-tas-base"]
    assert [what for what, _ in run_maps(Card.of(pair.assign_attrs(own_run="far")))] == ["maps-tas-far"]


@given(st.lists(st.text("aA/ ._-é$", min_size=1, max_size=4) | st.text("x", min_size=59), unique=True))
def test_file_names_are_safe_and_distinct(labels):
    words = list(file_words(labels).values())
    assert all(re.fullmatch(r"[\w-]{1,69}", word, re.ASCII) for word in words)
    assert len({word.lower() for word in words}) == len(labels)


def test_awkward_runs_have_sound_figures():
    """One is the observations' opposite, one has holes, and their names are long or look like mathematics."""
    holed = synthetic(2, 1).where(lambda run: run["lat"] < 30)
    runs = {"$x^$ " + "W" * 70: synthetic(1, pattern=-PATTERN), "a/b": holed, "a b": synthetic(3)}
    figures = dict(draw(scored(runs, baseline="a b")))
    assert len(figures) == 6
    assert figures["taylor"].axes[0].get_xlim()[0] < -1
    for what, figure in figures.items():
        assert faults(figure) == [], what


@pytest.mark.parametrize("count", [1, 2, 29])
def test_any_number_of_runs_is_legible(count):
    runs = {f"run{i:02}": synthetic(i, 0.1 * i, (1 + 0.004 * i) * PATTERN) for i in range(count)}
    card = Card.of(scored(runs, baseline="run00"))
    assert faults(portrait(card)) == []
    assert faults(taylor(card, ["ANN"])) == []
