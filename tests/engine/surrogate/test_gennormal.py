import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from climstat.engine.surrogate import gennormal
from climstat.engine.surrogate.draws import Uniforms, draw_from_grid
from climstat.engine.surrogate.gennormal import GenNormal, Profile, maximum_likelihood
from climstat.engine.surrogate.marginals import FELL_BACK
from tests.distributions import as_scipy, fitted, l_moments_of, sample_l_moments, samples_of
from tests.literal import gennormal_cost

X = stats.lognorm(0.4, loc=2, scale=5).ppf((np.arange(12) + 0.5) / 12)
FAMILY = GenNormal()


def end_of_support(logit):
    """The logit places 1/(end − mean) between its values at the lowest and the highest sample."""
    ends = 1 / (np.array([X.min(), X.max()]) - X.mean())
    return X.mean() + 1 / np.interp(special.expit(logit), [0, 1], ends)


def best_with_end(end):
    """The log-likelihood per sample of the best lognormal distribution that starts or stops at ``end``."""
    distances = np.abs(X - end)
    return stats.lognorm.logpdf(distances, *stats.lognorm.fit(distances, floc=0)).mean()


@pytest.mark.parametrize("logit", [-2.0, 1.5])
def test_the_profile_is_the_best_likelihood_for_each_end_of_the_support(logit):
    profile = Profile(samples_of(X))
    end = end_of_support(logit)
    c = profile.curvature(np.array([logit]))
    assert_allclose(c, X.std() / (end - X.mean()))
    theta = profile.theta(c, *profile.moments_of_y(c))
    assert_allclose(theta[0] + theta[1] / theta[2], end)
    assert_allclose(-gennormal_cost(theta, X) / 12 - np.log(2 * np.pi) / 2, best_with_end(end))
    assert_allclose(profile.logit_near(theta), logit)
    lower, higher = (best_with_end(X.mean() + X.std() / (c + step)) for step in (-1e-5, 1e-5))
    assert_allclose(profile.slope(np.array([logit]), np.array([0])), (higher - lower) / 2e-5, rtol=1e-6)


def test_a_start_whose_support_misses_a_sample_is_moved_inside():
    starts = np.array([[X.mean()] * 2, [0.1, 0.1], [-1, 1]])
    assert_allclose(special.expit(Profile(samples_of(np.c_[X, X])).logit_near(starts)), [0.02, 0.98])


class Slopes:
    """Stands in for a profile, with one function for the slope of each cell."""

    def __init__(self, *functions):
        self.functions = functions
        self.asked = []

    def slope(self, logits, cells):
        self.asked.append(logits.tolist())
        return np.array([self.functions[cell](logit) for cell, logit in zip(cells, logits)], dtype=float)


def test_the_walk_uphill_stops_at_a_change_of_sign_or_at_the_limit():
    slopes = Slopes(lambda x: (1 - x) / 9, lambda x: -0.4 - x, lambda x: 1, lambda x: 0.6 - x, lambda x: 0)
    bracket, found = gennormal._walk_uphill(slopes, np.array([0, 0, 0.1, 0, 0]))
    assert found.tolist() == [True, True, False, True, True]
    assert_allclose(bracket.older, [0.9, -0.3, 11.8, 0.3, 0])
    assert_allclose(bracket.newer, [1.2, -0.6, 12.1, 0.6, -0.3])


def test_closing_in_is_false_position_in_the_illinois_form():
    """For 2 − x² on [0, 2] the chords cut at 1 and 4/3. Then the slope at 2 is halved, which gives 16/11."""
    slopes = Slopes(lambda x: 2 - x**2)
    bracket = gennormal._Bracket(*np.array([[0.0], [2], [2], [-2]]))
    gennormal._close_in(slopes, bracket, np.array([0]))
    assert_allclose(slopes.asked[:3], [[1], [4 / 3], [16 / 11]])
    assert_allclose(bracket.newer, 2**0.5, atol=1e-8)
    assert len(slopes.asked) < 10


def test_the_likelihood_fit_is_that_of_a_general_optimiser_for_either_skew():
    tight = {"xatol": 1e-9, "fatol": 1e-13}
    best = optimize.minimize(gennormal_cost, [7, 2, -0.4], (X,), "Nelder-Mead", options=tight).x
    fit = FAMILY.fit(samples_of(np.c_[X, -X, np.linspace(-1, 1, 12) ** 3]), "ml")
    assert_allclose(fit.theta[:, :2], np.c_[best, best * [-1, 1, -1]], rtol=1e-6)
    assert not fit.fell_back.any()


def test_a_maximum_beyond_the_bound_on_the_shape_is_not_taken():
    x = np.exp(np.outer(stats.norm.ppf((np.arange(100) + 0.5) / 100), [1.7, 2.1]))
    start = np.array([[1.0, 1], [1, 1], [-1, -1]])
    fit = maximum_likelihood(samples_of(x), start)
    assert fit.fell_back.tolist() == [False, True]
    assert fit.theta[:, 1].tolist() == [1, 1, -1]


@pytest.mark.parametrize("x", [X, -X, X**4])
def test_moment_fits_have_the_moments_of_the_samples(x):
    theta = FAMILY.fit(samples_of(x), "moments").theta
    assert_allclose(np.ravel(FAMILY.moments(theta)), [x.mean(), x.std(), stats.skew(x)])
    theta = FAMILY.fit(samples_of(x), "lmoments").theta
    found = l_moments_of(lambda g: FAMILY.to_values(g[:, None], theta)[:, 0])
    assert_allclose(found, sample_l_moments(x), rtol=1e-6)


def test_the_l_moment_fit_reaches_from_no_skew_to_the_bound_on_the_shape():
    values = np.array([[-1, 0, 1], [-1, 0, 1.0001], [0, 1e-9, 1]]).T
    # Near zero, the L-skewness is −0.4886 times the shape.
    assert_allclose(gennormal.by_l_moments(samples_of(values))[2], [1e-6, -5e-5 / 0.4886, -2], rtol=1e-3)


@pytest.mark.parametrize("sign", [1, -1])
def test_transforms_and_moments_are_those_of_a_shifted_or_mirrored_lognormal(sign):
    truth = as_scipy("gennormal", [3, 2, -0.6])
    theta = np.array([[sign * 3], [2], [sign * -0.6]])
    gaussian = np.array([[-3.0], [0.2], [4]])
    values = sign * truth.ppf(stats.norm.cdf(sign * gaussian))
    assert_allclose(FAMILY.to_values(gaussian, theta), values)
    assert_allclose(FAMILY.to_gaussian(values, theta), gaussian)
    assert FAMILY.to_gaussian(np.array([-sign * 5.0]), theta) == -sign * np.inf
    assert_allclose(
        np.ravel(FAMILY.moments(theta)), [sign * truth.mean(), truth.std(), sign * truth.stats("s")]
    )


def test_a_nearly_normal_cell_keeps_its_digits_in_single_precision():
    """θ holds two draws for each of three cells."""
    shapes = np.array([[0.5, 0.5, 0], [0.5, -1e-7, 1e-6]])
    theta = np.array([0 * shapes, 0 * shapes + 2, shapes])
    half = 4 * (1 - np.exp(-0.75))
    assert_allclose(
        FAMILY.to_values(np.full((2, 3), 1.5, "f4"), theta), [[half, half, 3], [half, 3, 3]], 1e-5
    )


@pytest.fixture
def posterior(monkeypatch):
    """Five draws before the rejection step, with what the grid and that step were given."""
    given = {}

    def on_grid(*arguments):
        given["grid"] = arguments
        return draw_from_grid(*arguments)

    def accept_all(*arguments):
        given["rejection"] = arguments
        return np.arange(5)[:, None]

    monkeypatch.setattr(gennormal, "draw_from_grid", on_grid)
    monkeypatch.setattr(gennormal, "_accepted_draws", accept_all)
    uniforms = Uniforms(*np.random.default_rng(0).uniform(0.05, 0.95, (4, 5)))
    return given | {"uniforms": uniforms, "theta": FAMILY.posterior(samples_of(X), uniforms)[..., 0]}


def posterior_given_end(end):
    """The likelihood on a grid of log |θ₃| and log |θ₂/θ₃|, less the factor that rejection supplies."""
    logs = np.log(np.abs(X - end))
    size, ratio = np.meshgrid(
        logs.std() * np.exp(np.linspace(-1.2, 2, 120)),
        np.exp(logs.mean() + logs.std() * np.linspace(-4, 4, 200)),
        indexing="ij",
    )
    shape = size * np.sign(end - X.mean())
    theta = np.array([end - ratio * size / shape, ratio * size, shape])
    # Even steps in both logarithms cover an area of θ₂ and θ₃ that is in proportion to θ₂|θ₃|.
    mass = np.exp(-gennormal_cost(theta[..., None], X) - shape**2 / 24) * theta[1] * size * logs.std()
    return size[:, 0], np.log(ratio[0]), mass


def test_the_posterior_of_the_end_of_the_support_is_the_integrated_likelihood(posterior):
    log_density, low, high, _ = posterior["grid"]
    logits = np.array([-2.5, -1, 1.5])
    stretch = np.abs(end_of_support(logits + 1e-6) - end_of_support(logits - 1e-6))
    masses = [posterior_given_end(end)[2].sum() for end in end_of_support(logits)] * stretch
    found = [log_density(np.array([logit]))[0] for logit in logits]
    assert_allclose(np.diff(found), np.diff(np.log(masses)), atol=1e-4)
    assert (low, high) == (-12, 12)


def test_given_the_end_the_shape_and_the_scale_are_drawn_at_their_quantiles(posterior):
    uniforms = posterior["uniforms"]
    for (location, scale, shape), second, third in zip(posterior["theta"].T, uniforms.second, uniforms.third):
        end = location + scale / shape
        sizes, _, mass = posterior_given_end(end)
        by_size = mass.sum(axis=1) / mass.sum()
        assert np.interp(abs(shape), sizes, by_size.cumsum() - by_size / 2) == pytest.approx(second, abs=2e-3)
        # The flat prior in θ₂ tilts the normal likelihood of log |θ₂/θ₃| by its exponential.
        centre = np.log(np.abs(X - end)).mean() + shape**2 / 12
        assert stats.norm.cdf((centre - np.log(scale / abs(shape))) / shape * 12**0.5) == pytest.approx(third)
    shapes, _, fresh = posterior["rejection"]
    assert_allclose(shapes[:, 0], posterior["theta"][2])
    assert_allclose(fresh, np.modf(7919 * uniforms.fourth)[0])


def test_an_end_that_needs_a_forbidden_shape_is_left_out(monkeypatch):
    """Given the end, nθ̂₃²/θ₃² is χ² with n − 3 degrees of freedom, and 1 in 1,000 must have |θ₃| ≤ 2."""
    asked = []
    monkeypatch.setattr(
        gennormal, "draw_from_grid", lambda *given: asked.append(given) or draw_from_grid(*given)
    )
    FAMILY.posterior(samples_of(X), Uniforms(*np.full((4, 1), 0.5)))
    log_density = asked[0][0]

    def excess(logit):
        return stats.chi2.sf(12 * np.log(X - end_of_support(logit)).var() / 4, 9) - 1e-3

    edge = optimize.brentq(excess, -20, -3)
    inside, outside, further = (log_density(np.array([edge + step]))[0] for step in (0.01, -0.01, -3))
    assert inside > -100
    assert -1e9 > outside >= further


def test_rejection_keeps_each_draw_with_the_chance_that_the_prior_lacks():
    """With n = 4, a shape of 1 is kept with the chance exp(−3/8) = 0.687, one of 2 always, and 2.1 never."""
    shapes = np.array([[1, -1, 2, 2.1, 1e3, 0], [3, 3, 3, 3, 3, 3], [0, 0, 0, 0, 0, 0]], dtype=float).T
    uniform = np.array([0.69, 0.68, 0.99, 0, 0.1, 0.6])
    kept = gennormal._accepted_draws(shapes, np.full(3, 4), uniform)
    assert kept.T.tolist() == [[1, 1, 2, 2, 5, 5], [0] * 6, [3, 3, 4, 4, 5, 5]]


def test_gennormal_falls_back_where_the_likelihood_only_rises():
    values = np.array([[0, 0.001, 0.002, 0.003, 0.5, 3, 9, 40.0]]).T
    marginals = fitted("gennormal", values)
    assert marginals.status == FELL_BACK
    assert_allclose(marginals.theta, fitted("gennormal", values, "lmoments").theta)
    assert np.isfinite(marginals.image(np.vstack([values, [[-100]]]))).all()
