"""Zonal means."""

from numpy.testing import assert_allclose

from climstat.plots.scorecard.card import Card
from climstat.plots.scorecard.zonal import zonal_means


def test_zonal_means_are_means_along_circles(three):
    lines = zonal_means(Card.of(three), ["ANN"]).axes[1].lines
    expected = three["bias_tas"].sel(run=["near", "base", "far"]).mean("lon").squeeze()
    assert_allclose([line.get_ydata() for line in lines[:3]], expected, atol=1e-5)


def test_a_mean_over_land_counts_each_cell_by_its_land(three):
    land = three["bias_tas"] * 0 + (1 + three["lon"] - three["lon"].min()) / 361
    lines = zonal_means(Card.of(three.assign(land_fraction_of_tas=land)), ["ANN"]).axes[1].lines
    expected = three["bias_tas"].weighted(land).mean("lon").sel(run=["near", "base", "far"]).squeeze()
    assert_allclose([line.get_ydata() for line in lines[:3]], expected, atol=1e-5)
