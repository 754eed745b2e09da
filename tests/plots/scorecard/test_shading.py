"""The portrait's colours stand for the scorecard's numbers."""

import numpy as np
import pytest
from matplotlib.colors import to_hex
from numpy.testing import assert_allclose

from climstat.plots.scorecard.card import Card
from climstat.plots.scorecard.shading import baseline_sds, in_bands, shadings
from climstat.plots.style import MISSING_COLOUR
from tests.figure_checks import faults, texts
from tests.plots.scorecard.cards import LAT, changed, drawn, scored, synthetic


@pytest.mark.parametrize("metric", ["rmse", "score"])
def test_errors_are_relative_to_the_baseline_or_the_median(three, metric):
    result = three.assign_attrs(metric=metric)
    card = Card.of(result)
    assert card.runs == ["near", "base", "far"]
    near, base, far = result[metric].sel(run=card.runs).values.ravel()
    (shades,) = shadings(card)
    assert_allclose(shades.numbers.ravel(), [100 * (near / base - 1), 0, 100 * (far / base - 1)])
    assert shades.significant.ravel().tolist() == [True, False, True]
    red, _, blue, _ = shades.colours.reshape(3, 4).T
    assert blue[0] > red[0]
    assert red[2] > blue[2]
    (to_median,) = shadings(Card.of(result.isel(run=[0, 2]).assign_attrs(baseline="")))
    assert_allclose(to_median.numbers.ravel(), 100 * (np.array([near, far]) / np.mean([near, far]) - 1))


def test_the_dots_are_the_verdicts_of_the_metric(three):
    (shades,) = shadings(Card.of(three.assign(rmse_verdict=three["rmse_verdict"] * 0)))
    assert not shades.significant.any()


def test_changes_of_a_few_per_cent_have_colours_of_their_own(three):
    (key,) = shadings(Card.of(three))[0].keys
    assert len(np.unique(key.painted(np.array([-15, -8, -4, -2, 0, 2, 4, 8, 15])), axis=0)) == 9


def test_one_run_is_coloured_by_its_rmse_over_the_observed_sd():
    result = scored({"a": synthetic(1, 4)})
    (shades,) = shadings(Card.of(result))
    (key,) = shades.keys
    assert shades.numbers.item() == result["rmse"].item()
    assert_allclose(
        shades.colours.ravel(), key.painted((result["rmse"] / result["observed_sd"]).values).ravel()
    )


def test_without_observations_the_scale_is_the_baselines_sd_whatever_the_unit():
    runs = {"base": synthetic(1), "warm": synthetic(2, 3)}
    card = Card.of(changed(runs))
    assert baseline_sds(card).item() == pytest.approx(scored(runs, runs["base"])["observed_sd"].item())
    rescaled = Card.of(changed({label: (1000 * run).assign_attrs(run.attrs) for label, run in runs.items()}))
    for own, other in zip(shadings(card), shadings(rescaled), strict=True):
        assert_allclose(own.colours, other.colours)
        assert_allclose(1000 * own.numbers, other.numbers, rtol=1e-5)


def test_each_group_of_panels_starts_a_row_unless_all_fit_in_one():
    assert in_bands(["ab", "cd"], 4) == [list("abcd")]
    assert in_bands(["abcd", "efgh"], 3) == ["ab", "cd", "ef", "gh"]
    assert in_bands(["ab"], 0) == ["a", "b"]


@pytest.mark.parametrize("metric", ["rmse", "score"])
def test_a_run_is_not_shown_as_better_for_lacking_the_worst_cells(metric):
    bias = np.where(LAT > 0, 9.0, 1.0)[:, None]
    south = synthetic(2, bias).where(lambda run: run["lat"] <= 0)
    runs = {"base": synthetic(1, bias), "south": south, "good": synthetic(3)}
    result = scored(runs, baseline="base", metric=metric)
    card = Card.of(result)
    (shades,) = shadings(card)
    colours = dict(zip(card.runs, shades.colours.reshape(3, 4)))
    assert to_hex(colours["south"]) == to_hex(MISSING_COLOUR)
    assert colours["good"][2] > colours["good"][0]
    for kept in (["base", "south"], list(runs)):
        figure = drawn(result.sel(run=kept))
        assert "The errors of south cover other cells" in texts(figure)
        assert "is beyond internal variability" not in texts(figure)
        assert faults(figure) == []
