"""The filter and the smoother against the dense joint Gaussian and against statsmodels."""

import jax
import numpy as np
import pytest
from scipy import linalg, stats
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from tvp_models.numerics.cholesky import factor_and_solve
from tvp_models.numerics.kalman import (
    Spillover,
    States,
    StateSpace,
    Step,
    kalman_filter,
    log_likelihood,
    simulation_smoother,
)
from tvp_models.numerics.random_numbers import make_key, with_rng
from tvp_models.numerics.static_regression import CoefficientPrior, Evidence, Regression, with_offset
from tvp_models.numerics.wide import map_widely

pytestmark = [pytest.mark.usefixtures("x64"), pytest.mark.unoptimised]
ROWS, SIZE = 9, 3


@pytest.fixture(params=["random walks", "steps that spill over", "a transition, a spread innovation and an offset"])
def system(request, x64):
    """The model, y, and T and R written out for each row."""
    rng = np.random.default_rng(0)
    transitions, loadings = np.tile(np.eye(SIZE), (2, ROWS, 1, 1))
    steps = Step(rng.normal(size=(ROWS, SIZE)), rng.exponential(size=(ROWS, SIZE)) * [1, 0, 1], offset=np.zeros(ROWS))
    if request.param.startswith("steps"):
        receiver = np.tile([0.0, 1, 0], (ROWS, 1))
        steps = steps._replace(spillover=Spillover(receiver, rng.normal(size=(ROWS, SIZE)) * (1 - receiver)))
        loadings[:, 1] += steps.spillover.weights
    elif request.param != "random walks":
        transitions[:, :2, :2], loadings[:, :, 2] = rng.normal(0, 0.6, (ROWS, 2, 2)), rng.normal(size=(ROWS, SIZE))
        steps = Step(*steps[:2], transitions[:, :2, :2], loadings[:, None, :, 2], rng.normal(size=ROWS))
    y = rng.normal(size=ROWS)
    y[[0, 4, 5, -1]] = np.nan
    states = States(steps, rng.normal(size=SIZE), np.array([2, 1, 0.0]))
    return StateSpace(states, rng.exponential(size=ROWS)), y, transitions, loadings


def dense(model, y, transitions, loadings):
    """The law of the observed y, and the posterior mean and covariance of (α_0, α_1, ..., α_T)."""
    states, steps, blocks = model.states, model.states.steps, np.eye((ROWS + 1) * SIZE).reshape(ROWS + 1, SIZE, -1)
    by_row = [blocks[0]]
    for row in range(ROWS):
        by_row.append(transitions[row] @ by_row[-1] + loadings[row] @ blocks[row + 1])
    loading, seen = np.vstack(by_row), ~np.isnan(y)
    mean = loading[:, :SIZE] @ states.initial_mean
    covariance = loading * np.r_[states.initial_variance, steps.variance.ravel()] @ loading.T
    design = np.c_[np.zeros((ROWS, SIZE)), linalg.block_diag(*steps.design)][seen]
    marginal = design @ covariance @ design.T + np.diag(model.noise_variance[seen])
    law = stats.multivariate_normal(design @ mean + steps.offset[seen], marginal)
    gain = covariance @ design.T @ np.linalg.inv(marginal)
    return law, mean + gain @ (y[seen] - law.mean), covariance - gain @ design @ covariance


def by_statsmodels(model, y, transitions, loadings):
    """It starts from α_1, and dates a transition by the row that it leaves."""
    states, steps, peer = model.states, model.states.steps, KalmanSmoother(1, SIZE, nobs=ROWS)
    noise = loadings * steps.variance[:, None, :] @ loadings.transpose(0, 2, 1)
    peer.bind((y - steps.offset)[:, None])
    peer["design"], peer["obs_cov"] = steps.design.T[None].copy(), model.noise_variance[None, None].copy()
    peer["transition"], peer["state_cov"] = (np.roll(m, -1, 0).transpose(1, 2, 0).copy() for m in (transitions, noise))
    peer["selection"], first = np.eye(SIZE), transitions[0]
    peer.initialize_known(first @ states.initial_mean, first * states.initial_variance @ first.T + noise[0])
    return peer.smooth()


class GivenNormals:
    def __init__(self, numbers):
        self.numbers = numbers

    def normal(self, *shape):
        size = int(np.prod(shape))
        taken, self.numbers = self.numbers[:size], self.numbers[size:]
        return taken.reshape(shape)


def smoother_moments(model, y, last=None):
    """A draw is linear in its normals, so its mean and covariance follow exactly, with no Monte Carlo error."""

    def draw(numbers):
        paths = simulation_smoother(GivenNormals(numbers), model, y, last)
        return jax.numpy.r_[paths.initial, paths.states.ravel()]

    zeros = np.zeros((ROWS + 1) * SIZE + ROWS)
    root = jax.jacfwd(draw)(zeros)
    return draw(zeros), root @ root.T


def test_likelihood_is_that_of_the_dense_gaussian(system):
    np.testing.assert_allclose(
        log_likelihood(*system[:2]), dense(*system)[0].logpdf(system[1][~np.isnan(system[1])]), rtol=1e-11
    )


@pytest.mark.slow
def test_paths_given_their_last_state_are_those_of_the_dense_posterior(system):
    _, mean, covariance = dense(*system)
    last = mean[-SIZE:] + covariance[-SIZE:, -SIZE:] @ [1, -2, 0.5]  # a state that can occur
    gain = covariance[:, -SIZE:] @ np.linalg.pinv(covariance[-SIZE:, -SIZE:])
    wanted = mean + gain @ (last - mean[-SIZE:]), covariance - gain @ covariance[-SIZE:]
    for got, exact in zip(smoother_moments(*system[:2], last), wanted, strict=True):
        np.testing.assert_allclose(got, exact, atol=1e-9)


def test_smoother_draws_from_the_dense_posterior(system):
    for got, wanted in zip(smoother_moments(*system[:2]), dense(*system)[1:], strict=True):
        np.testing.assert_allclose(got, wanted, atol=1e-10)


def test_filter_agrees_with_statsmodels(system):
    peer, (belief, prediction) = by_statsmodels(*system), kalman_filter(*system[:2])
    np.testing.assert_allclose(log_likelihood(*system[:2]), peer.llf, rtol=1e-11)
    np.testing.assert_allclose(prediction.mean - system[0].states.steps.offset, peer.forecasts[0], atol=1e-10)
    np.testing.assert_allclose(prediction.variance, peer.forecasts_error_cov[0, 0], atol=1e-10)
    np.testing.assert_allclose(belief.mean, peer.filtered_state[:, -1], atol=1e-10)


def test_smoother_agrees_with_statsmodels(system):
    peer, (mean, covariance) = by_statsmodels(*system), smoother_moments(*system[:2])
    np.testing.assert_allclose(mean[SIZE:], peer.smoothed_state.T.ravel(), atol=1e-10)
    np.testing.assert_allclose(np.diag(covariance)[SIZE:], np.diagonal(peer.smoothed_state_cov).ravel(), atol=1e-10)


def test_constant_coefficients_are_integrated_out_and_drawn_exactly(system):
    model, y, *matrices = system
    model = model._replace(states=model.states._replace(steps=model.states.steps._replace(offset=np.zeros(ROWS))))
    rng, seen = np.random.default_rng(1), ~np.isnan(y)
    x, factor = rng.normal(size=(ROWS, 3)), rng.normal(size=(3, 3)) * [[1], [0], [1]]
    prior = CoefficientPrior(rng.normal(size=3), rng.normal(size=3), factor)
    # The evidence must serve priors other than the one that it was computed under.
    evidence = Evidence.of(model, Regression(x, prior._replace(mean=rng.normal(size=3))), y)
    root, alone = np.exp(prior.log_scale)[:, None] * factor, dense(model, y, *matrices)[0]
    marginal = alone.cov + x[seen] @ root @ root.T @ x[seen].T
    errors, gain = y[seen] - alone.mean - x[seen] @ prior.mean, root @ root.T @ x[seen].T @ np.linalg.inv(marginal)
    assert evidence.log_marginal(prior) == pytest.approx(stats.multivariate_normal.logpdf(errors, cov=marginal))

    def draw(numbers):
        return evidence.draw(GivenNormals(numbers), prior).value

    spread = jax.jacfwd(draw)(np.zeros(3))
    np.testing.assert_allclose(draw(np.zeros(3)), prior.mean + gain @ errors, atol=1e-10)
    np.testing.assert_allclose(spread @ spread.T, (np.eye(3) - gain @ x[seen]) @ root @ root.T, atol=1e-10)
    known = model._replace(states=with_offset(model.states, x, prior.mean))
    assert log_likelihood(known, y) == pytest.approx(evidence.log_marginal(prior._replace(factor=0 * factor)))


@pytest.mark.slow
def test_the_smoothers_gradient_is_that_of_the_filter(system):
    model, y = system[:2]
    states, steps = model.states, model.states.steps

    def gradient(likelihood):
        def at(variance, offset, mean, first, noise, y, weights):
            spillover = steps.spillover and steps.spillover._replace(weights=weights)
            moved = steps._replace(variance=variance, offset=offset, spillover=spillover)
            return likelihood(StateSpace(States(moved, mean, first), noise), y)

        point = (
            steps.variance,
            steps.offset,
            *states[1:],
            model.noise_variance,
            y,
            steps.spillover and steps.spillover.weights,
        )
        return jax.tree.leaves(jax.grad(at, range(7))(*point))

    for got, wanted in zip(gradient(log_likelihood), gradient(log_likelihood.fun), strict=True):
        np.testing.assert_allclose(got, wanted, atol=1e-10)


@pytest.mark.slow
def test_gradient_is_finite_with_missing_rows_and_zero_variances(system):
    model, y = system[:2]
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(jax.grad(log_likelihood)(model, y)))


def test_shocks_stay_standard_where_a_variance_underflows():
    states = States(Step(np.ones((2000, 1)), np.full((2000, 1), 1e-320)), np.zeros(1), np.ones(1))
    model = StateSpace(states, np.ones(2000))
    paths = with_rng(make_key(0), lambda rng: simulation_smoother(rng, model, np.ones(2000)))
    assert stats.kstest(paths.shocks[:, 0], "norm").pvalue > 1e-4


@pytest.mark.slow
def test_a_wide_pass_gives_what_its_narrow_passes_give(system):
    model, y = system[:2]

    def one(scale, seed):
        steps = model.states.steps._replace(variance=scale * model.states.steps.variance)
        own = StateSpace(model.states._replace(steps=steps), model.noise_variance / scale)
        paths = with_rng(make_key(seed), lambda rng: simulation_smoother(rng, own, y))
        return log_likelihood(own, y), paths.states

    def slope(scale, seed):
        return jax.grad(lambda scale: one(scale, seed)[0])(scale)

    inputs = np.linspace(0.5, 2, 35), np.arange(35)  # more than one pass holds
    for function in one, slope:
        wide = jax.jit(lambda inputs, f=function: map_widely(lambda own: f(*own), inputs, SIZE))(inputs)
        narrow = jax.jit(lambda f=function: jax.lax.map(lambda own: f(*own), inputs))()
        jax.tree.map(lambda *pair: np.testing.assert_allclose(*pair, atol=1e-10), wide, narrow)


@pytest.mark.parametrize("size", [1, 6, 60])
def test_the_small_cholesky_factor_is_lapacks(size):
    rng = np.random.default_rng(0)
    matrix, right = np.cov(rng.normal(size=(size, 99))).reshape(size, size), rng.normal(size=(size, 2))
    root, (diagonal, solved) = np.linalg.cholesky(matrix), factor_and_solve(matrix, right)
    np.testing.assert_allclose(diagonal, np.diag(root))
    np.testing.assert_allclose(root @ solved, right)
