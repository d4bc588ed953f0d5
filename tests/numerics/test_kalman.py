"""The filter and the smoother against the dense joint Gaussian and against statsmodels."""

from typing import NamedTuple

import jax
import numpy as np
import pytest
from scipy import linalg, stats
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from tvp_models.numerics.kalman import Identity, States, StateSpace, kalman_filter, log_likelihood, simulation_smoother
from tvp_models.numerics.noise import make_key, with_noise

pytestmark = pytest.mark.usefixtures("x64")
ROWS, SIZE = 9, 3


class Matrices(NamedTuple):
    by_row: jax.Array

    def __call__(self, row, states):
        return self.by_row[row] @ states


@pytest.fixture(params=["random walks", "a transition for each row"])
def system(request, x64):
    rng = np.random.default_rng(0)
    matrices = np.tile(np.eye(SIZE), (ROWS, 1, 1))
    transition = Identity()
    if request.param != "random walks":
        matrices = rng.normal(0, 0.6, matrices.shape)
        transition = Matrices(jax.numpy.asarray(matrices))
    variance = rng.exponential(size=(ROWS, SIZE)) * [1, 0, 1]
    states = States(rng.normal(size=(ROWS, SIZE)), variance, rng.normal(size=SIZE), np.array([2, 1, 0.0]), transition)
    y = rng.normal(size=ROWS)
    y[[0, 4, 5, -1]] = np.nan
    return StateSpace(states, rng.exponential(size=ROWS)), y, matrices


def dense(model, y, matrices):
    """The log likelihood, and the posterior mean and covariance of (α_0, α_1, ..., α_T)."""
    states, blocks = model.states, np.eye((ROWS + 1) * SIZE).reshape(ROWS + 1, SIZE, -1)
    loadings = [blocks[0], blocks[0] + blocks[1]]
    for row in range(1, ROWS):
        loadings.append(matrices[row - 1] @ loadings[-1] + blocks[row + 1])
    loading, seen = np.vstack(loadings), ~np.isnan(y)
    mean = loading[:, :SIZE] @ states.initial_mean
    covariance = loading * np.r_[states.initial_variance, states.variance.ravel()] @ loading.T
    design = np.c_[np.zeros((ROWS, SIZE)), linalg.block_diag(*states.design)][seen]
    marginal = design @ covariance @ design.T + np.diag(model.noise_variance[seen])
    gain = covariance @ design.T @ np.linalg.inv(marginal)
    likelihood = stats.multivariate_normal.logpdf(y[seen], design @ mean, marginal)
    return likelihood, mean + gain @ (y[seen] - design @ mean), covariance - gain @ design @ covariance


def by_statsmodels(model, y, matrices):
    states, peer = model.states, KalmanSmoother(1, SIZE, nobs=ROWS)
    peer.bind(y[:, None].copy())
    peer["design"], peer["obs_cov"] = states.design.T[None].copy(), model.noise_variance[None, None].copy()
    peer["transition"], peer["selection"] = matrices.transpose(1, 2, 0).copy(), np.eye(SIZE)
    peer["state_cov"] = np.stack([np.diag(row) for row in np.roll(states.variance, -1, axis=0)], axis=-1)
    peer.initialize_known(states.initial_mean, np.diag(states.initial_variance + states.variance[0]))
    return peer.smooth()


class GivenNormals:
    def __init__(self, numbers):
        self.numbers = numbers

    def normal(self, *shape):
        size = int(np.prod(shape))
        taken, self.numbers = self.numbers[:size], self.numbers[size:]
        return taken.reshape(shape)


def smoother_moments(model, y):
    """A draw is linear in its normals, so its mean and covariance follow exactly, with no Monte Carlo error."""

    def draw(numbers):
        paths = simulation_smoother(GivenNormals(numbers), model, y)
        return jax.numpy.r_[paths.initial, paths.states.ravel()]

    zeros = np.zeros((ROWS + 1) * SIZE + ROWS)
    root = jax.jacfwd(draw)(zeros)
    return draw(zeros), root @ root.T


def test_likelihood_is_that_of_the_dense_gaussian(system):
    np.testing.assert_allclose(log_likelihood(*system[:2]), dense(*system)[0], rtol=1e-11)


def test_smoother_draws_from_the_dense_posterior(system):
    for got, wanted in zip(smoother_moments(*system[:2]), dense(*system)[1:], strict=True):
        np.testing.assert_allclose(got, wanted, atol=1e-10)


def test_filter_agrees_with_statsmodels(system):
    peer, (belief, prediction) = by_statsmodels(*system), kalman_filter(*system[:2])
    np.testing.assert_allclose(log_likelihood(*system[:2]), peer.llf, rtol=1e-11)
    np.testing.assert_allclose(prediction.mean, peer.forecasts[0], atol=1e-10)
    np.testing.assert_allclose(prediction.variance, peer.forecasts_error_cov[0, 0], atol=1e-10)
    np.testing.assert_allclose(belief.mean, peer.predicted_state[:, -1], atol=1e-10)


def test_smoother_agrees_with_statsmodels(system):
    peer, (mean, covariance) = by_statsmodels(*system), smoother_moments(*system[:2])
    np.testing.assert_allclose(mean[SIZE:], peer.smoothed_state.T.ravel(), atol=1e-10)
    np.testing.assert_allclose(np.diag(covariance)[SIZE:], np.diagonal(peer.smoothed_state_cov).ravel(), atol=1e-10)


def test_gradient_is_finite_with_missing_rows_and_zero_variances(system):
    model, y, _ = system
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(jax.grad(log_likelihood)(model, y)))


def test_shocks_stay_standard_where_a_variance_underflows():
    states = States(np.ones((2000, 1)), np.full((2000, 1), 1e-320), np.zeros(1), np.ones(1))
    model = StateSpace(states, np.ones(2000))
    paths = with_noise(make_key(0), lambda noise: simulation_smoother(noise, model, np.ones(2000)))
    assert stats.kstest(paths.shocks[:, 0], "norm").pvalue > 1e-4
