from copy import deepcopy
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from climstat.engine.bias_st import variances as module
from climstat.engine.bias_st.variances import (
    AdjacentInnovations,
    Normal,
    Ridge,
    Variances,
    _crest,
    _Fit,
    move_variances,
)
from tests.engine.bias_st.small_problem import (
    PRIORS,
    YEARS,
    each_model,
    literal_log_posterior,
    log_prior_of_log,
    problem,
)
from tests.engine.scripted import Scripted, replace, watch


@each_model
@pytest.mark.parametrize("year", [0, 2, YEARS - 1])
def test_a_years_posterior_agrees_with_the_whole(ar1, shared, year):
    rng, model, state = problem(0, ar1, 0, shared)
    years = np.array([year])
    noise = state.noise()[years]
    adjacent = AdjacentInnovations.of(state, model.basis(state.decay_bins), years, noise)
    old = Variances(state.sigma2[years], state.tau2[adjacent.rows])
    new = Variances(3 * old.sigma2, old.tau2 * [[0.5], [1.7]])
    new_noise = rng.normal(size=noise.shape)
    before, after = adjacent.log_posteriors(PRIORS, [old, new], [noise, new_noise])

    moved = deepcopy(state)
    moved.sigma2[years] = new.sigma2
    moved.tau2[adjacent.rows[adjacent.exists]] = new.tau2[adjacent.exists]
    moved.field[ar1 + years] += noise - new_noise
    literal = literal_log_posterior(model, moved) - literal_log_posterior(model, state)
    assert_allclose(after - before, literal, atol=1e-3)


# Two years on twelve coordinates, whose precisions are diagonal and constant within each of three bands.
# The proposal's short cuts are then exact, and each coordinate's two raw δ are a bivariate normal.
BAND = np.repeat([0, 1, 2], [6, 4, 2])
DIAGONAL = np.array([[3, 1.2, 0.4], [2, 0.9, 0.2], [5, 0.7, 0.3]])[:, BAND]
BINS = np.array([[0, 1], [2, 0]])
COEFFICIENTS = np.array([[0.8, 1.1], [-0.6, -0.3]])
RAW_DELTA = np.random.default_rng(0).normal(size=(2, 2, 12))
ADJACENT = AdjacentInnovations(
    SimpleNamespace(
        diagonal=DIAGONAL, bands=np.eye(3)[BAND], precision_times=lambda bins, rows: DIAGONAL[bins] * rows
    ),
    None,
    None,
    BINS,
    COEFFICIENTS[..., None],
    RAW_DELTA,
)
#: As (year, node) and (side, year, node).
SIGMA2 = np.array([[0.1, 0.7, 2], [0.05, 0.4, 3]])
TAU2 = np.random.default_rng(1).uniform(0.3, 2, (2, 2, 3))


def dense_year(year, sigma2, tau2):
    """What follows from the dense covariance of one year's 24 raw δ."""
    precisions = DIAGONAL[BINS[:, year]]
    delta = RAW_DELTA[:, year].ravel()
    own = np.diag((tau2[:, None] / precisions).ravel())
    loadings = np.kron(COEFFICIENTS[:, year, None], np.eye(12))
    covariance = own + sigma2 * loadings @ loadings.T
    inverse = np.linalg.inv(covariance)
    gain = sigma2 * loadings.T @ inverse
    return SimpleNamespace(
        log_density=-(delta @ inverse @ delta + np.linalg.slogdet(covariance)[1]) / 2,
        noise_mean=gain @ delta,
        noise_covariance=sigma2 * (np.eye(12) - gain @ loadings),
        remaining_squares=(precisions * (own @ inverse @ delta).reshape(2, 12) ** 2).sum(axis=1),
        kept=np.diag(own @ inverse).reshape(2, 12),
    )


def test_the_noise_given_the_variances_is_that_of_the_dense_normal():
    found = ADJACENT.noise_given(Variances(SIGMA2[:, 1], TAU2[..., 1]))
    for year in range(2):
        dense = dense_year(year, SIGMA2[year, 1], TAU2[:, year, 1])
        assert_allclose(found.mean[year], dense.noise_mean)
        assert_allclose(np.diag(1 / found.precision[year]), dense.noise_covariance, atol=1e-12)


def test_independent_normals_agree_with_scipy():
    normal = Normal(np.array([[1.0, -2, 3]]), np.array([[4, 0.25, 16]]))
    values = normal.draw(Scripted(normal=[1, 2, -4]))
    assert values.tolist() == [[1.5, 2, 2]]
    expected = stats.norm.logpdf(values, normal.mean, [0.5, 2, 0.25]).sum() + 1.5 * np.log(2 * np.pi)
    assert_allclose(normal.log_density(values), [expected])


def test_sums_by_band_give_the_dense_fit():
    fit = _Fit(ADJACENT._band_sums(), SIGMA2, TAU2)
    for year, node in np.ndindex(SIGMA2.shape):
        dense, without_noise = (
            dense_year(year, sigma2, TAU2[:, year, node]) for sigma2 in (SIGMA2[year, node], 0)
        )
        assert_allclose(fit.kept[:, BAND, year, node], dense.kept)
        assert_allclose(fit.remaining_squares()[:, year, node], dense.remaining_squares)
        assert_allclose(fit.log_gain()[year, node], dense.log_density - without_noise.log_density)


def test_loud_noise_leaves_almost_nothing_of_a_delta_that_it_can_explain():
    noise = RAW_DELTA[0]
    adjacent = AdjacentInnovations(
        ADJACENT.basis, None, None, BINS, ADJACENT.coefficients, ADJACENT.coefficients * noise
    )
    assert_allclose(_Fit(adjacent._band_sums(), 1e9 * SIGMA2, TAU2).remaining_squares(), 0, atol=1e-10)


def test_the_crest_is_laplaces_approximation_at_the_dense_mode(monkeypatch):
    monkeypatch.setattr(module, "_ROUNDS", 60)
    crest = _crest(ADJACENT._band_sums(), PRIORS, SIGMA2)

    def log_posterior(year, node, log_tau2):
        tau2 = np.exp(log_tau2)
        return (
            dense_year(year, SIGMA2[year, node], tau2).log_density
            + log_prior_of_log(PRIORS.spatial, tau2).sum()
        )

    gaps = np.empty(SIGMA2.shape)
    for year, node in np.ndindex(SIGMA2.shape):
        mode = crest.log_tau2[:, year, node]
        for step in 1e-4 * np.eye(2):
            assert abs(log_posterior(year, node, mode + step) - log_posterior(year, node, mode - step)) < 1e-9
        # Fisher's information about log τ² is tr((V⁻¹ ∂V)²)/2, and the prior's is its shape.
        sds = (3 + (dense_year(year, SIGMA2[year, node], np.exp(mode)).kept ** 2).sum(axis=1) / 2) ** -0.5
        assert_allclose(np.exp(crest.log_spread[:, year, node]), sds)
        gaps[year, node] = (
            crest.log_evidence[year, node] - log_posterior(year, node, mode) - np.log(sds).sum()
        )
    assert np.ptp(gaps, axis=1).max() < 1e-9


def test_the_ridge_runs_from_half_of_no_noise_to_twice_that_of_all_fine_patterns():
    ridge = ADJACENT.ridge(PRIORS)
    all_noise = RAW_DELTA[0, :, :10] / COEFFICIENTS[0, :, None]
    edges = np.geomspace(0.5 / 9 / 2, 2 * (0.5 + (all_noise**2).sum(axis=1) / 2) / 8, 129, axis=1)
    assert_allclose(ridge.lowest + ridge.width[:, None] * np.arange(129), np.log(edges))

    middles = np.sqrt(edges[:, 1:] * edges[:, :-1])
    crest = _crest(ADJACENT._band_sums(), PRIORS, middles)
    posterior = special.softmax(crest.log_evidence + log_prior_of_log(PRIORS.noise, middles), axis=1)
    assert_allclose(ridge.probabilities, 0.99 * posterior + 0.01 / 128, rtol=1e-4)
    assert_allclose(ridge.centre, crest.log_tau2, atol=1e-4)
    assert_allclose(ridge.log_spread, crest.log_spread, atol=1e-4)


def some_ridge(lowest, widths):
    rng = np.random.default_rng(0)
    years = len(widths)
    return Ridge(
        lowest, np.array(widths), rng.dirichlet(np.ones(128), years), *rng.normal(size=(2, 2, years, 128))
    )


def test_the_ridge_covers_its_lower_end_but_not_its_upper():
    ridge = some_ridge(0, [1 / 128] * 5)
    sigma2 = np.exp([-0.1, 0, 0.5 / 128, 127.5 / 128, 1])
    assert ridge.covers(sigma2).tolist() == [False, True, True, True, False]
    assert ridge._interval(sigma2).tolist() == [0, 0, 0, 127, 127]


def test_the_ridge_proposes_from_the_density_that_it_states(monkeypatch):
    ridge = some_ridge(-3, [0.05, 0.02])
    calls = replace(monkeypatch, module, "across_the_table", np.array([40, 7]))
    new = ridge.propose(np.exp([-2.88, -1.99]), Scripted(random=0.25, t=0.8))
    assert calls[0][1].tolist() == [2, 50]
    assert_allclose(np.log(new.sigma2), [-3 + 40.25 * 0.05, -3 + 7.25 * 0.02])
    chosen = (..., [0, 1], [40, 7])
    student = stats.t(12, ridge.centre[chosen], np.exp(ridge.log_spread[chosen]))
    assert_allclose(np.log(new.tau2), student.ppf(0.8))

    exists = np.array([[True, True], [True, False]])
    of_tau2 = student.logpdf(np.log(new.tau2)) - stats.t.logpdf(0, 12)
    assert_allclose(
        ridge.log_density(new, exists),
        np.log(ridge.probabilities[chosen]) + of_tau2.sum(axis=0, where=exists),
    )


@each_model
@pytest.mark.parametrize("year", [0, 1, YEARS - 1])
def test_a_year_moves_by_the_metropolis_hastings_ratio(ar1, shared, year, monkeypatch):
    rng, model, state = problem(0, ar1, 0, shared)
    before = deepcopy(state)
    place, parity = divmod(year, 2)
    calls = replace(
        monkeypatch, module, "accepted", np.arange(0, YEARS, 2) == year, np.arange(1, YEARS, 2) == year
    )
    ridges = watch(monkeypatch, AdjacentInnovations, "ridge")
    noises = watch(monkeypatch, Normal, "draw")
    monkeypatch.setattr(Ridge, "covers", lambda _, sigma2: sigma2 > 0)
    move_variances(state, model.basis(state.decay_bins), PRIORS, state.noise(), rng)

    row = ar1 + year
    assert np.flatnonzero(state.sigma2 != before.sigma2).tolist() == [year]
    assert np.flatnonzero(state.tau2 != before.tau2).tolist() == (
        [row] if year == YEARS - 1 else [row, row + 1]
    )
    assert np.flatnonzero((state.field != before.field).any(axis=1)).tolist() == [row]
    assert_allclose(state.noise()[year], noises[parity][1][place])
    (adjacent, _), ridge = ridges[parity]

    def log_weight(state):
        """The posterior, over the density with which the state would be proposed."""
        variances = Variances(state.sigma2[parity::2], state.tau2[adjacent.rows])
        of_noise = adjacent.noise_given(variances).log_density(state.noise()[parity::2])
        return (
            literal_log_posterior(model, state)
            - (ridge.log_density(variances, adjacent.exists) + of_noise)[place]
        )

    assert calls[parity][0][place] == pytest.approx(log_weight(state) - log_weight(before), abs=1e-3)


def test_a_year_that_could_not_be_proposed_again_does_not_move(monkeypatch):
    rng, model, state = problem(0, False, 0, shared=False)
    state.sigma2[:] = [1e-4, 0.1, 0.1, 1e4, 0.1]
    before = state.sigma2.copy()
    replace(monkeypatch, module, "accepted", True)
    move_variances(state, model.basis(state.decay_bins), PRIORS, state.noise(), rng)
    assert (state.sigma2 != before).tolist() == [False, True, True, False, True]
