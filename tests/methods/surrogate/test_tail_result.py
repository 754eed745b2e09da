"""The posterior of one cell's marginal."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from climstat import draw, open_result, save, tail_prob
from tests.literal import exponential_fields
from tests.support import yearly

IMAGE = exponential_fields(np.random.default_rng(0), 60)
WARMTH = yearly(280 + IMAGE)
RAIN = yearly(np.maximum(np.exp(0.5 * IMAGE) - 0.5, 0), "pr", "mm/day")


def test_the_lognormal_posterior_is_equation_20_of_field_et_al():
    rain = yearly(np.exp(0.5 * IMAGE[:20]), "pr", "mm/day")
    found = tail_prob(rain, marginal="lognormal", below=0.5, point=(4.2, 5.9))
    logs = np.log(rain["pr"].sel(lat=4, lon=6).values)
    location, scale = np.meshgrid(np.linspace(-1.5, 1.5, 400), np.linspace(0.1, 2, 400))
    squares = np.mean(logs**2) - 2 * logs.mean() * location + location**2
    density = scale**-20 * np.exp(-20 * squares / (2 * scale**2))
    for name, grid in (("location", location), ("scale", scale)):
        mean = np.average(grid, weights=density)
        sd = np.sqrt(np.average((grid - mean) ** 2, weights=density))
        draws = found[f"posterior_marginal_{name}"]
        assert float(draws.mean()) == pytest.approx(mean, abs=0.01 * sd)
        assert float(draws.std()) == pytest.approx(sd, rel=0.01)
    # Equations 10 and 11: the draws give the interval that is reported.
    chances = stats.norm.cdf(np.log(0.5), found["posterior_marginal_location"], draws)
    assert_allclose(np.quantile(chances, [0.05, 0.95]), [found["lower"][0], found["upper"][0]], rtol=0.02)


@pytest.mark.parametrize(
    ("marginal", "names"),
    [
        ("pooled", "fitted_mean fitted_sd"),
        ("normal", "marginal_location marginal_scale"),
        ("gamma", "marginal_scale marginal_shape"),
        ("gennormal", "marginal_location marginal_scale marginal_shape"),
        ("gev", "marginal_location marginal_scale marginal_shape"),
    ],
)
def test_a_points_posterior_surrounds_its_fit_and_is_stored(marginal, names, tmp_path):
    save(tail_prob(RAIN, marginal=marginal, return_period=20, point=(4, 6)), tmp_path / "a.nc")
    found = open_result(tmp_path / "a.nc")
    assert [name for name in found if name.startswith("posterior_")] == [
        f"posterior_{n}" for n in names.split()
    ]
    for name in names.split():
        low, high = found[f"posterior_{name}"].quantile([0.2, 0.8])
        assert low < found[name].sel(lat=4, lon=6) < high
    assert len(dict(draw(found))["posterior"].axes) == {2: 1, 3: 3}[len(names.split())]
    assert "draw" not in tail_prob(model=found, above=1, credible=0).dims


def test_there_is_no_posterior_without_a_point_intervals_or_variation():
    for found in (
        tail_prob(WARMTH, above=282),
        tail_prob(WARMTH, above=282, point=(4, 6), credible=0),
        tail_prob(0 * WARMTH + 280, above=282, point=(4, 6)),
    ):
        assert "draw" not in found.dims


@pytest.mark.parametrize("stat", ["mean", "max", "cell"])
@pytest.mark.parametrize("question", [{"above": 281}, {"return_period": 10}])
def test_the_answer_names_the_region(stat, question):
    field = yearly(280 + IMAGE[:, :2, :2], lat=[42.0, 46.0], lon=[2.0, 6.0])
    found = tail_prob(field, stat=stat, credible=0, samples=200, **question)
    assert "over 40N-48N, 0E-8E" in found.attrs["answer"]
    assert ("over 40N-48N, 0E-8E" in found.attrs["title"]) == (stat != "cell")
