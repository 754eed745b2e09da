import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform

from climstat.engine.bias_hier.families import RELATED_WITHIN, find_families, relative_distances

CELLS = 400
AREAS = np.full(CELLS, 1 / CELLS)


def ensemble(parents, within=0.0, shared=1.0, seed=0):
    """Runs with the same parent share a pattern of size 1, and each has one of its own."""
    rng = np.random.default_rng(seed)
    patterns = rng.normal(size=(max(parents) + 2, CELLS))
    own = np.reshape(within, (-1, 1)) * rng.normal(size=(len(parents), CELLS))
    return shared * patterns[-1] + patterns[parents] + own


def found(biases, variance=np.nan, given=()):
    return find_families(biases, AREAS, np.full(len(biases), variance), given)


@pytest.mark.parametrize("models", [2, 3, 4, 12, 50])
def test_unrelated_models_stay_apart(models):
    families = found(ensemble(list(range(models))))
    assert families.index.tolist() == list(range(models))
    assert not families.all_alike


def test_models_near_the_common_bias_are_not_taken_for_relatives():
    biases = np.random.default_rng(0).normal(size=(8, CELLS)) * np.linspace(0.3, 2, 8)[:, None]
    assert found(biases).count == 8


def test_relatives_are_grouped_whatever_their_offsets():
    parents = [0, 0, 0, 1, 1, 2, 3, 4]
    biases = ensemble(parents, within=0.6) + np.arange(8)[:, None]
    assert found(biases).index.tolist() == parents


@pytest.mark.parametrize("others", [1, 2, 5])
@pytest.mark.parametrize(("within", "variance"), [(0.05, np.nan), (0.5, 0.25)])
def test_members_are_one_family_even_when_they_set_the_median(others, within, variance):
    parents = [0] * 8 + list(range(1, others + 1))
    assert found(ensemble(parents, within), variance / 2).index.tolist() == parents


def test_members_alone_are_known_by_their_years_and_otherwise_suspected():
    biases = ensemble([0] * 5, within=0.1)
    assert found(biases, variance=0.01).count == 1
    assert found(biases).count == 5
    assert found(biases).all_alike


def test_the_limit_for_members():
    """The distance is 1, and so is 2.5 √(0.08 + 0.08)."""
    biases = np.array([np.zeros(CELLS), np.resize([1.0, -1.0], CELLS)])
    assert found(biases, 0.081).count == 1
    assert found(biases, 0.079).count == 2


def test_a_broken_model_does_not_make_one_family_of_the_rest():
    biases = ensemble([0, 1, 2, 3, 4])
    biases[4] *= 100
    assert found(biases).count == 5


def test_members_split_their_models_share_of_a_family():
    biases = ensemble([0, 0, 1, 2, 3], within=0.5)
    families = found(biases[[0, 0, 0, 1, 2, 3, 4]])
    assert_allclose(families.shares[0], [1 / 6, 1 / 6, 1 / 6, 1 / 2, 0, 0, 0])
    assert families.models == 5


def test_given_families_stay_whole_and_apart_and_may_be_joined():
    biases = ensemble([0, 0, 0, 1, 1, 2, 3, 4], within=0.5)
    assert found(biases, given=[[0, 1], [3], [4], [5, 6]]).index.tolist() == [0, 0, 0, 1, 2, 3, 3, 4]


def test_relative_distances_by_hand():
    """Own parts have the variances 1, 1, 4, 4 and 4, and the first two models share a further 3."""
    own = np.array([1.0, 1, 4, 4, 4])
    covariance = np.diag(own)
    covariance[:2, :2] += 3
    squares = np.diag(covariance)[:, None] + np.diag(covariance) - 2 * covariance
    assert_allclose(relative_distances(squares)[[0, 2], [1, 3]], [np.sqrt(2 / 8), 1])


@pytest.mark.parametrize("seed", range(4))
def test_the_linkage_is_scipys_in_any_order_and_unit(seed):
    rng = np.random.default_rng(seed)
    biases = ensemble(rng.integers(6, size=14).tolist(), within=rng.uniform(0.7, 1.3, 14), seed=seed)
    families = found(biases)
    assert_allclose(families.distances[0, 1], np.std(biases[0] - biases[1]))
    condensed = squareform(relative_distances(families.distances**2), checks=False)
    expected = fcluster(linkage(condensed, "average"), RELATED_WITHIN, "distance")
    order = rng.permutation(14)
    shuffled = found(1e-5 * biases[order]).index[np.argsort(order)]
    assert 1 < families.count < 14
    for index in (families.index, shuffled):
        assert np.array_equal(index[:, None] == index, expected[:, None] == expected)
