"""The runs against each observational product."""

from numpy.testing import assert_allclose

from climstat.plots.scorecard import figures
from tests.figure_checks import faults, texts
from tests.plots.scorecard.cards import drawn, synthetic, with_products


def test_it_shows_each_rmse_beside_the_spread():
    result = with_products({"far": synthetic(1, 9), "near": synthetic(2, 1)}, {"cold": 0, "warm": 4})
    figure = drawn(result, "references")
    (axes,) = figure.axes
    expected = result["rmse_by_reference"].sel(run=["near", "far"], reference=["cold", "warm"]).squeeze()
    assert_allclose([line.get_xdata() for line in axes.lines], expected.transpose("reference", "run"))
    assert [label.get_text() for label in axes.get_yticklabels()] == ["near", "far"]
    assert_allclose(axes.patches[0].get_width(), 4, rtol=1e-5)
    assert "air temperature ANN, domain reference: cold" in texts(figure)
    assert faults(figure) == []


def test_one_product_has_no_such_figure(three):
    assert "references" not in dict(figures(three))
