import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from climstat.engine.bands import Bands, Mesh
from climstat.engine.lattice import Lattice
from climstat.engine.sphere import midway_bounds
from climstat.engine.surrogate import pooled_fit
from climstat.engine.surrogate.draws import even_points
from climstat.engine.surrogate.marginals import CONSTANT, FITTED
from climstat.engine.surrogate.pooled import Parameters, inverse_yeo_johnson
from climstat.engine.surrogate.pooled_fit import Pool, Shrunk, fit_pooled, pooled_parameters
from climstat.engine.surrogate.samples import Samples, Sequence
from tests.distributions import l_moments_of, sample_l_moments, samples_of
from tests.literal import band_forms, persistent

LAT, LON = np.array([10.0, 20]), np.array([0.0, 10, 20])
VALID = np.ones((2, 3), dtype=bool)
MESH = Mesh(Lattice(VALID, False), LAT, LON, midway_bounds(LAT), midway_bounds(LON))
BANDS = Bands(MESH)
#: The energy of a map v in each band is vᵀMv.
FORMS = band_forms(VALID, LAT, LON, BANDS.cuts_km)
#: Takes a map to its local means, which are all of its bands but the finest.
SMOOTHING = FORMS[:-1].sum(axis=0) / BANDS.weights[:, None]
EVERY_CELL = np.ones(6, dtype=bool)


class FixedPool:
    """Stands in for a pool: it moves every estimate by one amount, and keeps what it was given."""

    def __init__(self, move=0.0, noise=0.02, remaining=0.25):
        self.move, self.noise, self.remaining = move, noise, remaining
        self.given = []

    def shrink(self, estimates, influences, prior_sd=np.inf):
        self.given.append((estimates, influences, prior_sd))
        return Shrunk(estimates + self.move, self.noise, self.remaining)


def skewed(count=24, cells=3, r=0.4):
    return np.exp(0.3 * persistent(np.random.default_rng(0).normal(size=(count, cells)), r))


def test_a_samples_signs_go_with_it_whatever_its_place():
    anomalies = np.random.default_rng(0).normal(size=(40, 6))
    order = np.random.default_rng(1).permutation(40)
    signs = Pool.of(BANDS, EVERY_CELL, anomalies).signs
    assert_array_equal(Pool.of(BANDS, EVERY_CELL, anomalies[order]).signs, signs[:, order])
    assert set(signs.ravel()) == {-1, 1}


def test_a_cell_without_an_estimate_takes_the_mean_of_those_nearby():
    known = np.array([1, 0, 1, 1, 1, 0], dtype=bool)
    maps = np.random.default_rng(0).normal(size=(2, 4))
    filled = Pool(BANDS, known, None).everywhere(maps)
    assert_array_equal(filled[:, known], maps)
    for cell in (1, 5):
        weights = SMOOTHING[cell, known] + 1e-6 / 4
        assert_allclose(filled[:, cell], np.average(maps, axis=1, weights=weights), rtol=1e-9)


@pytest.mark.parametrize(("offset", "prior_sd"), [(0, np.inf), (0, 0.3), (0, 0.01), (0.4, 0.01)])
def test_each_band_keeps_the_share_of_its_energy_that_is_not_noise(offset, prior_sd):
    rng = np.random.default_rng(3)
    estimates = offset + np.array([0.5, 0, -0.6, 0.4, 0.1, -0.4])
    influences = 0.12 * rng.normal(size=(8, 6))
    signs = rng.choice([-1.0, 1.0], (5, 8))
    expected, noises, errors = 0, [], []
    for band, form in enumerate(FORMS):
        noise = np.mean([replicate @ form @ replicate for replicate in signs @ influences])
        signal = max(estimates @ form @ estimates - noise, 0)
        gain = max(signal / (signal + noise), 0.2)
        if band == 0:
            gain = max(gain, 1 - noise / (prior_sd**2 + noise))
        expected += gain * form @ estimates / BANDS.weights
        noises.append(noise)
        errors.append(gain**2 * noise + (gain - 1) ** 2 * signal)
    shrunk = Pool(BANDS, EVERY_CELL, signs).shrink(estimates, influences, prior_sd)
    assert_allclose(shrunk.values, expected)
    assert_allclose([shrunk.noise, shrunk.remaining], [sum(noises), sum(errors) / sum(noises)])


def test_estimates_without_noise_are_kept():
    shrunk = Pool(BANDS, EVERY_CELL, np.ones((2, 8))).shrink(np.arange(6.0), np.zeros((8, 6)))
    assert_allclose(shrunk.values, np.arange(6), atol=1e-12)
    assert (shrunk.noise, shrunk.remaining) == (0, 1)


def test_influences_are_the_used_terms_centred_and_scaled_to_the_variance():
    terms = np.array([[1.0, 5], [2, 5], [9, 5], [3, 5]])
    samples = Samples.of(terms, terms < 9)
    assert_allclose(pooled_fit._influences(terms, samples, np.array([18, 18])).T, [[-3, 0, 0, 3], [0] * 4])
    assert_allclose(pooled_fit._influences(terms / 8, samples, np.array([18, 18]))[:, 0], [-3, 0, 0, 3])


def test_standardised_samples_are_zero_where_they_are_not_used():
    samples = Samples(np.array([[1.0], [9], [5]]), np.array([[True], [False], [True]]))
    assert pooled_fit._standardised(samples).ravel().tolist() == [-1, 0, 1]


def test_the_sample_lag_one_is_pooled_about_its_value_for_independent_years_and_then_corrected():
    years = np.arange(24)
    anomalies = np.c_[stats.zscore(skewed()) * [1, 0.1, 1], years]
    design = np.c_[years**0, years]
    to_residuals = np.eye(24) - design @ np.linalg.pinv(design)
    residuals = to_residuals @ anomalies[:, :3]
    products = residuals[1:] * residuals[:-1] / (residuals**2).sum(axis=0)
    sample = products.sum(axis=0)

    def expected_sample(r):
        covariance = to_residuals @ r ** np.abs(years - years[:, None]) @ to_residuals
        return np.trace(covariance, 1) / np.trace(covariance) - 2 * r / 24

    pool = FixedPool(move=0.05)
    r = pooled_fit._pooled_lag_one(anomalies, Sequence(years), pool)
    assert_allclose([expected_sample(each) for each in r[:3]], sample + 0.05, atol=1e-3)
    ((departures, influences, prior_sd),) = pool.given
    assert_allclose(departures, [*sample - expected_sample(0.0), 0])
    assert_allclose(influences[:-1, :3], (products - sample / 23) * np.sqrt(1 - sample**2))
    assert not influences[-1].any() and not influences[:, 3].any()
    assert prior_sd == 0.3
    bounded = pooled_fit._pooled_lag_one(anomalies[:, :2], Sequence(years), FixedPool(np.array([-2, 2])))
    assert bounded.tolist() == [-0.3, 0.9]


def test_without_successive_years_or_residuals_there_is_no_serial_correlation():
    for anomalies, years in ((skewed(), 2 * np.arange(24)), (np.zeros((24, 3)), np.arange(24))):
        assert pooled_fit._pooled_lag_one(anomalies, Sequence(years), FixedPool(0.3)).tolist() == [0] * 3


@pytest.mark.parametrize(("count", "correction"), [(10, 1.2), (25, 1.16)])
def test_the_shape_has_the_pooled_l_skewness_raised_for_its_bias(count, correction):
    values = np.exp(np.outer(stats.norm.ppf(even_points(count).first), [0.3, 0.1, -0.2])) * [1, 1, -1]
    z = stats.zscore(values)
    pool = FixedPool(move=0.03)
    shapes, variance = pooled_fit._pooled_shape(samples_of(values), z, np.array([0, 0.5, 0.5]), pool)
    for x, shape in zip(values.T, shapes):
        _, scale, third = sample_l_moments(x)
        _, fitted_scale, fitted_third = l_moments_of(lambda g, shape=shape: inverse_yeo_johnson(g, shape))
        assert fitted_third / fitted_scale == pytest.approx(correction * (third / scale + 0.03), rel=3e-3)
    assert variance == 0.005
    ((_, influences, prior_sd),) = pool.given
    # With r = ½, the cubed correlations at all lags sum to 9/7.
    hoskings = {10: 0.02666, 25: 0.008744}[count]
    assert_allclose((influences**2).sum(axis=0), hoskings * np.array([1, 9 / 7, 9 / 7]))
    assert_allclose(stats.zscore(influences), stats.zscore(np.polynomial.HermiteE.basis(3)(z)))
    assert prior_sd == 0.12


def test_the_spread_is_pooled_as_an_unbiased_logarithm():
    """With 8 degrees of freedom, the logarithm's bias and its variance are both 1/16."""
    values = skewed()
    pool = FixedPool(move=np.array([0.1, 3, -3]))
    spread, degrees = pooled_fit._pooled_spread(np.full(3, 2.0), samples_of(values), np.full(3, 8), pool)
    ((logarithms, influences, _),) = pool.given
    assert_allclose(logarithms, np.log(2) + 1 / 16)
    assert_allclose(influences, stats.zscore(stats.zscore(values) ** 2) / np.sqrt(16 * 24))
    # A quarter of the variance is left, and so a quarter of the bias is put back.
    assert_allclose(np.log(spread / 2), np.array([0.1, 0.5, -0.5]) + 3 / 64)
    assert_allclose(degrees, 32)


def test_a_mean_is_moved_by_two_standard_errors_at_most():
    values = skewed()
    pool = FixedPool(move=np.array([0.1, 3, -3]))
    found = pooled_fit._pooled_mean(np.full(3, 7.0), np.full(3, 0.3), samples_of(values), values, pool)
    assert_allclose(found.move, [0.1, 0.6, -0.6])
    assert found.remaining == 0.25
    assert_allclose(pool.given[0][1], 0.3 * stats.zscore(values) / np.sqrt(24))


def test_the_table_of_shapes_holds_the_moments_of_the_skewed_normal():
    table = pooled_fit._shape_table()
    for shape in (-0.4, 0, 0.2):
        mean, scale, third = l_moments_of(lambda g, shape=shape: inverse_yeo_johnson(g, shape))
        variance, *_ = l_moments_of(
            lambda g, shape=shape, mean=mean: (inverse_yeo_johnson(g, shape) - mean) ** 2
        )
        found = [
            np.interp(shape, table.shapes, each) for each in (table.means, table.sds, table.l_skewnesses)
        ]
        assert_allclose(found, [mean, variance**0.5, third / scale], rtol=2e-3, atol=1e-9)
    assert_allclose(table.shapes[[0, -1]], [-0.8, 0.8])


@pytest.mark.parametrize(("trend_to", "terms", "leverage"), [(None, 1, 1), (23, 2, 3.76)])
def test_the_parameters_allow_for_serial_correlation_a_trend_and_dry_samples(
    trend_to, terms, leverage, monkeypatch
):
    """At the end of n years, a trend raises the variance of the level by the factor (4n − 2)/(n + 1)."""
    lag_ones = np.array([0, 0.5, 0.9])
    monkeypatch.setattr(pooled_fit, "_pooled_lag_one", lambda *_: lag_ones)
    monkeypatch.setattr(pooled_fit, "_pooled_shape", lambda *_: (np.array([0.6, -0.2, 0]), 0.01))
    values = 5 * skewed()
    used = np.arange(24)[:, None] < [24, 18, 24]
    pool = FixedPool(move=0.02)
    found = pooled_parameters(Samples.of(values, used), Sequence(np.arange(24), trend_to=trend_to), pool, 0.3)
    assert found.shape.tolist() == [0.3, -0.2, 0]
    for cell, r in enumerate(lag_ones):
        x = values[used[:, cell], cell]
        own = Parameters(*(row[cell] for row in found))
        climate = own.location + own.scale * inverse_yeo_johnson(
            stats.norm.ppf(even_points(4000).first), own.shape
        )
        assert_allclose([climate.mean(), climate.std()], [x.mean() + 0.02, x.std()], rtol=1e-6)
        symmetric = stats.yeojohnson((x - own.location + 0.02) / own.scale, 1 - own.shape)
        assert own.centre == pytest.approx(symmetric.mean())

        of_mean = (r ** np.abs(np.arange(24) - np.arange(24)[:, None])).sum() / 24 / x.size
        unbiased_variance = symmetric.var() / max(1 - terms * of_mean, 0.2)
        degrees = (x.size - terms) / (1 + 2 * (r ** np.arange(2, 600, 2)).sum())
        assert own.spread == pytest.approx(unbiased_variance**0.5 * np.exp(0.02 + 0.75 / (2 * degrees)))
        assert own.centre_variance == pytest.approx(0.25 * leverage * of_mean)
        assert 1 / own.degrees_of_freedom == pytest.approx(0.25 / degrees + 0.04 + 1 / 300)
        noise_of_mean = (pool.given[-1][1][:, cell] ** 2).sum()
        assert noise_of_mean == pytest.approx(own.scale**2 * unbiased_variance * leverage * of_mean)


def test_cells_with_few_wet_samples_borrow_and_constant_ones_stay():
    rain = skewed(12, 6) ** 9
    rain[:, 0] = 3
    rain[4:, 1] = 0
    rain[5:, 2] = 0
    rain[:, 3] = 0
    marginals = fit_pooled(rain, True, Sequence(np.arange(12)), BANDS)
    assert marginals.status.tolist() == [CONSTANT] + [FITTED] * 5
    assert marginals.theta[:, 0].tolist() == [3] + [1] * 6
    known = [2, 4, 5]
    for cell in (1, 3):
        expected = np.average(marginals.theta[:, known], axis=1, weights=SMOOTHING[cell, known])
        assert_allclose(marginals.theta[:, cell], expected, rtol=1e-4)
    assert marginals.theta_draws(None, even_points(4)).shape == (7, 4, 6)


def test_rain_is_fitted_as_its_root_with_a_lower_bound_on_the_shape():
    values = skewed(30, 6, r=0) ** 12
    rain = fit_pooled(values, True, Sequence(np.arange(30)), BANDS)
    plain = fit_pooled(values**0.4, False, Sequence(np.arange(30)), BANDS)
    assert (rain.family.power, plain.family.power) == (0.4, 1)
    assert plain.shape.max() > 0.6
    assert_allclose(rain.shape, np.minimum(plain.shape, 0.5))


@pytest.mark.parametrize(
    ("roots", "scale", "degrees"), [([3.0], 1, 1), ([1, 5], 2, 2), ([1, 5, 1, 5, 1, 5], 2, 5)]
)
def test_a_desert_has_one_distribution_for_all_its_wet_steps(roots, scale, degrees):
    rain = np.zeros((8, 6))
    rain[0, : len(roots)] = np.array(roots) ** 2.5
    marginals = fit_pooled(rain, True, Sequence(np.arange(8)), BANDS)
    assert_allclose(marginals.theta.T, [[3, scale, 0, 0, 1, 1 / len(roots), degrees]] * 6)


def test_a_constant_cell_in_a_desert_stays_constant():
    rain = np.zeros((8, 6))
    rain[:, 0] = 32
    marginals = fit_pooled(rain, True, Sequence(np.arange(8)), BANDS)
    assert marginals.status.tolist() == [CONSTANT] + [FITTED] * 5
    assert_allclose(marginals.location, [32] + [4] * 5)


def test_a_domain_that_is_never_wet_or_never_dry_stays_so():
    never_wet = fit_pooled(np.zeros((8, 6)), True, Sequence(np.arange(8)), BANDS)
    assert never_wet.constant.all()
    assert never_wet.dry.tolist() == [1] * 6
    assert not fit_pooled(skewed(8, 6) ** 9, True, Sequence(np.arange(8)), BANDS).dry.any()


def test_neighbours_count_as_two_samples_in_a_cell_that_was_always_dry_or_nearly_dry():
    """Cell 2 comes within a fifth of its mean of zero, cell 3 just to a fifth, and cell 4 nowhere near."""
    rain = np.full((8, 6), 3.0)
    rain[:, 0] = 0
    rain[:2, 1] = 0
    rain[:2, 2] = 0.5, 5.5
    rain[:, 3] = 1, 9, 5, 5, 5, 5, 5, 5
    rain[1:, 5] = 0
    shares = np.array([1, 0.25, 0, 0, 0, 0.875])
    with_neighbours = (8 * shares + 2 * SMOOTHING @ shares) / 10
    expected = np.where([1, 0, 1, 0, 0, 0], with_neighbours, shares)
    assert_allclose(pooled_fit._dry_probability(rain, rain > 0, BANDS), expected)


def test_a_borrowed_dry_share_is_never_certain_and_may_be_negligible():
    whole_domain = Bands(MESH, cut=False)
    desert = np.zeros((98, 6))
    desert[0, 0] = 1
    assert_allclose(pooled_fit._dry_probability(desert, desert > 0, whole_domain)[1:], 1 - 0.02 * 0.01)
    forest = np.ones((98, 6))
    forest[0] = [0, 0.1, 1, 1, 1, 1]
    assert_allclose(pooled_fit._dry_probability(forest, forest > 0, whole_domain), [1 / 98, 0, 0, 0, 0, 0])
