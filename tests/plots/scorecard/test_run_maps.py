"""The maps of each run and field."""

import numpy as np
import pytest
from matplotlib.image import BboxImage

from climstat.plots.scorecard.card import Card
from climstat.plots.scorecard.run_maps import run_maps, shared_limit, widening
from tests.figure_checks import faults
from tests.plots.scorecard.cards import LAT, scored, synthetic, texts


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


def test_the_baselines_maps_come_last_or_not_at_all(three):
    pair = three.sel(run=["base", "far"])
    assert [what for what, _ in run_maps(Card.of(pair))] == ["maps-tas-far", "maps-tas-base"]
    assert [what for what, _ in run_maps(Card.of(pair.assign_attrs(own_run="far")))] == ["maps-tas-far"]
