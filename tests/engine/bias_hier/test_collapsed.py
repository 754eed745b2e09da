import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

from climstat.engine.bias_hier.collapsed import Basis, Conditionals, Likelihood, draw_fields
from climstat.engine.bias_hier.hierarchy import Model
from climstat.engine.bias_hier.priors import Priors
from tests.engine.bias_hier.small_ensemble import bases, dense, small_model, some_variances
from tests.engine.scripted import mean_and_covariance


@pytest.mark.parametrize("cells", [6, 25])
@pytest.mark.parametrize("published", [False, True])
def test_collapsed_likelihood_equals_the_dense_one(cells, published):
    rng = np.random.default_rng(0)
    biases = rng.normal(size=(3, cells))
    variances = some_variances(rng, published)
    common, own = bases(cells)
    expected = stats.multivariate_normal(cov=dense(common, own, variances)[2]).logpdf(biases.ravel())
    model = Model.of(biases, common, own, Priors(1, 1, 9, published))
    value = Likelihood(model.data)(variances).value
    assert value - biases.size / 2 * np.log(2 * np.pi) == pytest.approx(expected, rel=1e-10)


each_model = pytest.mark.parametrize("published", [False, True])


@pytest.mark.parametrize("offsets", [False, True])
def test_the_basis_is_orthonormal_and_holds_the_smooth_covariance(offsets):
    kernels = bases(9, own=3)[1][:, [0, 1, 2, 2]]
    basis = Basis.of(kernels, offsets)
    centred = kernels - offsets * kernels.mean(axis=0)
    assert_allclose(basis.patterns.T @ basis.patterns, np.eye(3 + offsets), atol=1e-12)
    assert_allclose(
        basis.patterns * basis.smooth_variance @ basis.patterns.T, centred @ centred.T, atol=1e-12
    )
    assert_allclose(basis.offset_variance * basis.patterns[:, 0] ** 2, offsets)


def test_patterns_within_rounding_of_the_largest_are_dropped():
    # The singular values are 4, and the other entries.
    kernels = np.zeros((6, 3))
    kernels[:4, 0] = 2
    kernels[[4, 5], [1, 2]] = 4.1e-7, 3.9e-7
    assert_allclose(Basis.of(kernels, offsets=False).smooth_variance, np.square([4, 4.1e-7]))
    # What centring leaves of a uniform kernel is judged against the kernel itself.
    uniform = np.array([[1, 0], [1 + 1e-9, 0], [1, 0]])
    assert Basis.of(uniform, offsets=True).patterns.shape == (3, 1)
    assert Basis.of(np.zeros((3, 2)), offsets=False).patterns.shape == (3, 0)


@each_model
def test_the_slopes_equal_the_dense_gradient(published):
    """The derivative of the log density along dC is (BᵀC⁻¹ dC C⁻¹B − tr(C⁻¹ dC)) / 2."""
    biases, model, variances = small_model(published)
    kernels = bases(14)
    covariance = dense(*kernels, variances)[2]
    precision = np.linalg.inv(covariance)
    weighted = precision @ biases.ravel()
    slopes = Likelihood(model.data)(variances).slopes
    for name, values in variances._asdict().items():
        expected = []
        for unit in np.eye(values.size):
            change = dense(*kernels, variances._replace(**{name: values * (1 + unit)}))[2] - covariance
            expected.append((weighted @ change @ weighted - np.trace(precision @ change)) / 2)
        assert_allclose(getattr(slopes, name), expected, atol=1e-10)


def test_a_precision_that_is_not_positive_gives_no_likelihood():
    _, model, variances = small_model(published=False)
    assert Likelihood(model.data)(variances._replace(alpha2=np.full(3, -1e-3))) is None


@each_model
def test_all_the_fields_are_drawn_from_their_joint_dense_posterior(published):
    biases, model, variances = small_model(published)
    conditionals = Likelihood(model.data)(variances).conditionals
    given = Conditionals(*(part[None] for part in conditionals))
    noise_variances = []

    def mu_and_eta(rng):
        fields = draw_fields(model.data, given, rng)
        noise_variances.append(fields.mu_noise_variance[0])
        return [model.common_patterns @ fields.mu_coefficients[0], *(model.basis.patterns @ fields.eta[0]).T]

    mean, covariance = mean_and_covariance(mu_and_eta)
    covariance[:14, :14] += noise_variances[0] * model.basis.remainder(np.eye(14))

    shared, smooth, of_data = dense(*bases(14), variances)
    prior = linalg.block_diag(shared, *smooth)
    with_data = prior @ np.kron(np.vstack([np.ones(3), np.eye(3)]), np.eye(14))
    gain = with_data @ np.linalg.inv(of_data)
    assert_allclose(mean, gain @ biases.ravel(), atol=1e-10)
    assert_allclose(covariance, prior - gain @ with_data.T, atol=1e-10)
