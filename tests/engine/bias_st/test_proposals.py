import numpy as np
from numpy.testing import assert_allclose

from climstat.engine.bias_st.proposals import accepted, across_the_table, draw_normal, normalised
from tests.engine.scripted import Scripted, mean_and_covariance


def test_proposals_across_a_table_are_reversible(count=200_000):
    rng = np.random.default_rng(0)
    probabilities = np.array([0.05, 0.5, 0.15, 0.3])
    current = rng.choice(4, count, p=probabilities)
    proposed = across_the_table(np.tile(probabilities, (count, 1)), current, rng)
    flow = np.bincount(4 * current + proposed, minlength=16).reshape(4, 4) / count
    assert_allclose(flow, flow.T, atol=0.004)
    assert np.trace(flow) < probabilities @ probabilities


def test_a_proposal_turns_round_the_circle_of_quantiles():
    table = np.tile([0.125, 0.5, 0.125, 0.25], (5, 1))
    rng = Scripted(random=[0.5, 0.5, 0.5, 0.25, 0.5], uniform=[0, 0.125, 0.5, 1, 1])
    # The quantiles 3/8, 3/8, 3/8, 1/2 and 1/16 go to 5/8, 11/16, 7/8, 1/4 and 13/16.
    assert across_the_table(table, np.array([1, 1, 1, 1, 0]), rng).tolist() == [1, 2, 3, 1, 3]


def test_weights_of_any_size_are_normalised_along_the_last_axis():
    logs = np.array([[[1000, 1000 + np.log(3), -1000], [-2000, -2000, -2000 + np.log(2)]]])
    assert_allclose(normalised(logs), [[[0.25, 0.75, 0], [0.25, 0.25, 0.5]]])


def test_a_proposal_is_accepted_above_the_logarithm_of_a_uniform_draw():
    assert accepted(np.array([-3.0, -2, -1, 1]), Scripted(exponential=2)).tolist() == [
        False,
        False,
        True,
        True,
    ]


def test_a_normal_is_drawn_from_its_precision():
    precision = np.array([[2.0, 1], [1, 3]])
    mean, covariance = mean_and_covariance(lambda rng: draw_normal(precision, np.array([4.0, 7]), rng))
    assert_allclose(mean, [1, 2])
    assert_allclose(covariance, [[0.6, -0.2], [-0.2, 0.4]])
