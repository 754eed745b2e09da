"""The maps of each run and field."""

import numpy as np
import pytest
from matplotlib.lines import Line2D

from climstat.plots.maps import View
from climstat.plots.scorecard.card import Card
from climstat.plots.scorecard.run_maps import run_maps, shared_limit, widening
from tests.figure_checks import faults, texts
from tests.plots.scorecard.cards import LAT, changed, drawn, pixels, scored, synthetic, with_products


def test_maps_give_the_scorecards_errors_and_put_north_at_the_top():
    warm_north = np.where(LAT > 0, 6.0, -3.0)[:, None]
    result = scored({"a": synthetic(1, warm_north)})
    ((_, drawing),) = run_maps(Card.of(result))
    figure = drawing()
    assert f"domain: RMSE {result['rmse'].item():.3g}, bias {result['mean_bias'].item():+.3g} K" in texts(
        figure
    )
    south, north = pixels(figure, 2)[[0, -1], 0]
    assert north[0] > north[2]
    assert south[2] > south[0]


def test_runs_drawn_apart_share_a_scale_unless_one_would_fill_it(three):
    plane = View.of(three, np.ones((1, 1))).plane(3)

    def limit(runs, **attrs):
        return shared_limit(Card.of(three.sel(run=runs).assign_attrs(attrs)), "tas", plane)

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
    assert [what for what, _ in run_maps(Card.of(pair))] == [
        "maps-tas-far",
        "change-tas-far",
        "maps-tas-base",
    ]
    own = Card.of(three.assign_attrs(own_run="far"))
    assert [what for what, _ in run_maps(own)] == ["maps-tas-far", "change-tas-far"]


def dotted_latitudes(figure):
    return {
        lat
        for line in figure.artists
        if isinstance(line, Line2D) and line.get_marker() == "o"
        for lat in line.get_ydata()
    }


def test_a_warming_shrinks_a_cold_bias_and_grows_a_warm_one():
    bias = np.where(LAT > 0, 3.0, -3.0)[:, None]
    runs = {"base": synthetic(1, bias), "run": synthetic(2, bias + 2.5)}
    result = scored(runs, baseline="base", region=["south=-90:-5,0:360", "north=5:90,0:360"])
    figure = drawn(result, "change-tas-run")
    red, green, blue = np.moveaxis(pixels(figure, 0), -1, 0)
    assert (np.minimum(red, blue) > green).all()  # more is purple
    south, north = pixels(figure, 1)[[0, -1]].mean(axis=1)
    assert south[2] > south[0]
    assert north[0] > north[2]
    lower, higher = np.abs(result["rmse_change"].sel(run="run").values.ravel())
    assert f"south: RMSE {lower:.0f}% lower, significantly better" in texts(figure)
    assert f"north: RMSE {higher:.0f}% higher, significantly worse" in texts(figure)
    assert faults(figure) == []


def test_only_significant_changes_are_stippled_and_a_missing_test_is_said():
    north = np.where(LAT > 0, 8.0, 0.0)[:, None]
    base = synthetic(1)
    figure = drawn(scored({"base": base, "run": base + north}, baseline="base"), "change-tas-run")
    assert dotted_latitudes(figure) == set(LAT[LAT > 0])
    runs = {"base": synthetic(1, years=1), "run": synthetic(2, north, years=1)}
    untested = drawn(scored(runs, synthetic(99, years=1), baseline="base"), "change-tas-run")
    assert not dotted_latitudes(untested)
    assert "higher, not tested" in texts(untested)
    assert "The change could not be tested" in texts(untested)


def test_by_the_score_each_verdict_stands_beside_its_own_measure(three):
    disagreeing = three.assign(score_change=three["score_change"] * 0 - 0.5, verdict=three["verdict"] * 0 - 1)
    assert "score" not in texts(drawn(disagreeing, "change-tas-far"))
    shown = texts(drawn(disagreeing.assign_attrs(metric="score"), "change-tas-far"))
    assert "domain: score 0.5 lower, significantly better domain: RMSE" in shown
    assert "higher, significantly worse" in shown
    biases = texts(drawn(three.assign_attrs(metric="score"), "maps-tas-far"))
    assert f"domain: score {three['score'].sel(run='far').item():.3g}, RMSE" in biases


def test_a_bias_is_hatched_where_the_run_is_within_the_products_range():
    run = synthetic(99, np.where(LAT > 0, 2.0, 6.0)[:, None], years=1)
    result = with_products({"a": run}, {"cold": 0, "warm": 4})
    figure = drawn(result, "maps-tas-a")
    south, north = (len(np.unique(row, axis=0)) for row in pixels(figure, 2)[[0, -1]])
    assert (south, north) == (1, 2)
    assert "observations: cold;" in texts(figure)
    assert "within the range of the observational products (cold, warm)" in texts(figure)


def test_without_observations_a_run_has_its_change_and_a_baseline_its_own_maps():
    result = changed({"base": synthetic(1), "warm": synthetic(2, 5)})
    assert [what for what, _ in run_maps(Card.of(result))] == ["change-tas-warm"]
    figure = drawn(result, "change-tas-warm")
    before, after = (pixels(figure, panel).mean(axis=(0, 1)) @ [1, 0, -1] for panel in (0, 1))
    assert after > before  # warmer is redder
    assert f"mean {result['mean_change'].sel(run='warm').item():+.3g} K, significant" in texts(figure)
    assert faults(figure) == []
    ((what, drawing),) = run_maps(Card.of(changed({"base": synthetic(1)})))
    assert what == "maps-tas-base"
    assert faults(drawing()) == []


def test_a_heading_says_if_another_product_gives_the_other_sign():
    runs = {"base": synthetic(1, 1), "run": synthetic(2, 3)}
    result = with_products(runs, {"cold": 0, "warm": 4}, baseline="base")
    assert "worse (but lower against another product)" in texts(drawn(result, "change-tas-run"))


def test_a_blank_map_of_no_change_is_explained():
    result = changed({"base": synthetic(1), "copy": synthetic(1)})
    assert "The run equals the baseline in every cell." in texts(drawn(result, "change-tas-copy"))


def test_the_means_of_the_baseline_and_the_run_are_of_the_same_cells():
    base = synthetic(1, np.where(LAT > 0, 40.0, 0.0)[:, None])
    result = changed({"base": base, "run": (base + 2).where(base["lat"] <= 0)})
    labels = [label.text for label in drawn(result, "change-tas-run").marks.labels]
    before, after = (float(text.split()[3]) for text in labels if text.startswith("min "))
    assert after - before == pytest.approx(2, abs=0.1)


def test_the_mean_of_a_baseline_alone_counts_each_cell_by_its_land():
    result = changed({"base": synthetic(1, np.where(LAT > 0, 40.0, 0.0)[:, None])})
    land = (result["baseline_tas"] * 0 + 0.01 + (result["lat"] > 0)).expand_dims(run=result["run"])
    areas = np.sin(np.radians(result["lat_bnds"])).diff("bnds").squeeze(drop=True)
    expected = result["baseline_tas"].weighted(land * areas).mean().item()
    labels = drawn(result.assign(land_fraction_of_tas=land), "maps-tas-base").marks.labels
    (mean,) = (float(label.text.split()[3]) for label in labels if label.text.startswith("min "))
    assert mean == pytest.approx(expected, abs=0.06)
