"""All the scorecard's figures are legible, in any shape of result."""

import pytest

from climstat import draw
from climstat.plots.scorecard.card import Card
from climstat.plots.scorecard.taylor import taylor
from tests.figure_checks import faults
from tests.plots.scorecard.cards import PATTERN, changed, drawn, scored, synthetic


def test_awkward_runs_have_sound_figures():
    """One is the observations' opposite, one has holes, and their names are long or look like mathematics."""
    holed = synthetic(2, 1).where(lambda run: run["lat"] < 30)
    runs = {"$x^$ " + "W" * 70: synthetic(1, pattern=-PATTERN), "a/b": holed, "a b": synthetic(3)}
    figures = dict(draw(scored(runs, baseline="a b")))
    assert len(figures) == 8
    assert figures["taylor"].axes[0].get_xlim()[0] < -1
    for what, figure in figures.items():
        assert faults(figure) == [], what


@pytest.mark.parametrize("count", [1, 2, 29])
def test_any_number_of_runs_is_legible(count):
    runs = {f"run{i:02}": synthetic(i, 0.1 * i, (1 + 0.004 * i) * PATTERN) for i in range(count)}
    result = scored(runs, baseline="run00")
    for each in (result, result.assign_attrs(metric="score"), changed(runs, "run00")):
        assert faults(drawn(each)) == []
    assert faults(taylor(Card.of(result), ["ANN"])) == []
