import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from climstat.engine.surrogate.families import Normal
from climstat.engine.surrogate.field import Recipe, TranslationField, _modes_needed, modes, thin_svd
from tests.distributions import normal_field


@pytest.mark.parametrize("shape", [(5, 8), (6, 6), (9, 4)])
def test_modes_are_those_of_a_direct_svd(shape):
    image = 3 + np.random.default_rng(0).normal(size=shape)
    centred = image - image.mean(axis=0)
    scores, singular, patterns = np.linalg.svd(centred, full_matrices=False)
    rank = min(shape[0] - 1, shape[1])
    shares = singular[:rank] ** 2 / (singular**2).sum()
    signs = [np.sign(max(score, key=abs)) for score in scores.T[:2]]
    two_modes = shares[0] + shares[1] / 2
    assert_allclose(thin_svd(centred, two_modes).scores, scores[:, :2] * signs)
    found = modes(image, two_modes)
    loadings = (signs * singular[:2])[:, None] * patterns[:2]
    assert_allclose(found.loadings, loadings / np.hypot(*loadings))
    assert_allclose(found.spectrum, shares)
    whole = modes(image, 1).loadings
    assert len(whole) == rank
    assert_allclose(whole.T @ whole, np.corrcoef(image.T))


def test_rounding_makes_no_mode_at_any_scale():
    centred = np.outer([1, -3, 2], [1.0, 2, 3, 4]) + 3e-7 * np.outer([1, 0, -1], [1, -1, 1, -1])
    for scale in (1e-9, 1e9):
        assert thin_svd(scale * centred, 1).squares.size == 1


@pytest.mark.parametrize(("variance", "count"), [(0.4, 1), (0.5, 1), (0.6, 2), (0.9, 3), (1, 4)])
def test_the_fewest_modes_that_hold_the_variance_are_kept(variance, count):
    assert _modes_needed(np.array([4, 3, 1, 1e-20]), variance) == count


def test_a_constant_cell_follows_the_first_mode():
    image = np.random.default_rng(0).normal(size=(5, 4))
    image[:, 1] = 2 + 1e-12 * image[:, 1]
    image[:, 2] = [-1, 0, 0, 0, 1]
    loadings = modes(image, 1).loadings
    assert loadings[:, 1].tolist() == [1, 0, 0]
    assert_allclose(loadings[:, 0] @ loadings[:, 2], np.corrcoef(image.T)[0, 2])
    flat = modes(np.ones((5, 3)), 1)
    assert (flat.loadings.tolist(), flat.spectrum.tolist()) == ([[1, 1, 1]], [1])


def test_uncorrelated_cells_each_have_a_mode_of_their_own():
    image = np.array([[2.0, 0], [-2, 0], [0, 1], [0, -1]])
    assert_allclose(np.abs(modes(image, 1).loadings), np.eye(2))


def test_a_fitted_normal_field_has_the_samples_mean_and_covariance():
    values = np.random.default_rng(0).normal([1, 5, 9], [1, 2, 3], (8, 3))
    field = TranslationField.fit(values, Recipe(Normal(), "ml", 1.0, False))
    departures = field.values(np.eye(field.mode_count)) - values.mean(axis=0)
    assert_allclose(departures.T @ departures, np.cov(values.T, ddof=0), atol=1e-4)


def test_single_precision_loadings_are_converted_only_once():
    single = normal_field(np.eye(2)).in_single_precision()
    assert single.loadings.dtype == "f4"
    assert single.in_single_precision().loadings is single.loadings


def test_any_run_of_draws_is_part_of_one_sequence():
    field = normal_field(np.eye(2))
    whole = field.draw(0, 800, seed=3)
    assert len(np.unique(whole, axis=0)) == 800
    for start, stop in ((0, 1), (250, 260), (256, 512), (515, 800)):
        assert_array_equal(field.draw(start, stop, seed=3), whole[start:stop])
