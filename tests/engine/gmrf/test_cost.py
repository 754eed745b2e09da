import numpy as np
from numpy.testing import assert_allclose

from climstat.engine.gmrf.cost import block_means, field_covariance, three_versions
from climstat.engine.lattice import Lattice
from tests.engine.lattices import SEA_AND_LAKES
from tests.literal import precision


def test_blocks_leave_out_the_last_years():
    assert block_means(np.arange(14.0).reshape(7, 2), 3).tolist() == [[2, 3], [8, 9]]


def test_the_covariance_between_fields_is_the_weighted_mean_of_the_cells():
    samples = np.random.default_rng(0).normal(size=(6, 2, 3))
    weights = np.array([0.5, 0.9, 1.6])
    expected = np.average([np.cov(cell) for cell in samples.T], axis=0, weights=weights)
    assert_allclose(field_covariance(samples - samples.mean(axis=0), weights, 5), expected)


def test_each_version_of_the_cost_equals_its_kronecker_form():
    rng = np.random.default_rng(0)
    bias = rng.normal(size=(2, 11))
    weights = rng.uniform(0.5, 2, 11)
    s = np.array([[2, 0.7], [0.7, 3]])

    def by_field(between_fields, between_cells):
        product = np.kron(np.linalg.inv(between_fields), between_cells) @ bias.ravel()
        return np.vecdot(bias, product.reshape(2, 11))

    found = three_versions(bias, np.linalg.inv(s), np.diag(s), Lattice(SEA_AND_LAKES, True), 0.3, weights)
    assert_allclose(found.gmrf, by_field(s, precision(SEA_AND_LAKES, True, 0.3, weights)))
    assert_allclose(found.field, by_field(s, np.diag(weights)))
    assert_allclose(found.independent, by_field(np.diag([2, 3]), np.diag(weights)))
