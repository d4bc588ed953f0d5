"""Constant coefficients beside the states.

One filter pass over y and every regressor gives the likelihood of all coefficients as a quadratic (de Jong, 1991). From
then on, any prior on them is scored, and they are drawn, with no further pass.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from tvp_models.numerics.cholesky import factor_and_solve
from tvp_models.numerics.kalman import Belief, States, StateSpace, kalman_filter, normal_log_density
from tvp_models.numerics.random_numbers import RandomNumbers


class CoefficientPrior(NamedTuple):
    """β = mean + exp(log_scale) · (factor @ shock), for a standard normal shock. An excluded term's row is zero."""

    mean: Float[Array, "terms"]
    log_scale: Float[Array, "terms"]
    factor: Float[Array, "terms shocks"]

    def at(self, shock: Array) -> "Coefficients":
        return Coefficients(self.mean + jnp.exp(self.log_scale) * (self.factor @ shock), shock, self.log_scale)


class Coefficients(NamedTuple):
    """β, and how it followed from its prior."""

    value: Float[Array, "terms"]
    shock: Float[Array, "terms"]
    log_scale: Float[Array, "terms"]

    def log_prior(self, prior: CoefficientPrior) -> Array:
        """Up to a constant, under a prior that differs from their own by one scale for each correlated group."""
        change = self.log_scale - prior.log_scale
        return (change - (self.shock * jnp.exp(change)) ** 2 / 2).sum()


class Regression(NamedTuple):
    x: Float[Array, "rows terms"]
    prior: CoefficientPrior


class Evidence(NamedTuple):
    """log p(y | β = origin + e) = height + slope · e − e' curvature e / 2."""

    origin: Float[Array, "terms"]
    height: Float[Array, ""]
    slope: Float[Array, "terms"]
    curvature: Float[Array, "terms terms"]

    @classmethod
    def of(cls, model: StateSpace, regression: Regression, y: Array) -> "Evidence":
        """With the states integrated out."""
        return cls.with_belief(model, regression, y)[0]

    @classmethod
    def with_belief(cls, model: StateSpace, regression: Regression, y: Array) -> tuple["Evidence", Belief]:
        """The belief has a mean for y, and one for each regressor: the last state's is their sum with (1, −e)."""
        x, origin, states = regression.x, regression.prior.mean, model.states
        series = jnp.column_stack([y - x @ origin, x])
        means = jnp.pad(states.initial_mean[None, :], ((0, x.shape[1]), (0, 0)))
        of_all = model._replace(states=states._replace(initial_mean=means))
        belief, prediction = kalman_filter(of_all, series, with_cross=False)
        errors = series - prediction.mean
        return cls.of_independent(errors[:, 0], errors[:, 1:], prediction.variance)._replace(origin=origin), belief

    @classmethod
    def of_independent(cls, y: Array, x: Array, variance: Array) -> "Evidence":
        weighted = jnp.where(jnp.isnan(y), 0, 1)[:, None] * x / variance[:, None]
        height = normal_log_density(y, jnp.zeros(()), variance).sum()
        return cls(jnp.zeros(x.shape[1]), height, jnp.where(jnp.isnan(y), 0, y) @ weighted, x.T @ weighted)

    def log_marginal(self, prior: CoefficientPrior) -> Array:
        """log p(y), with the coefficients integrated out too."""
        shift = prior.mean - self.origin
        diagonal, whitened = factor_and_solve(*self._posterior(prior))
        at_mean = self.height + shift @ (self.slope - self.curvature @ shift / 2)
        return at_mean + (whitened**2).sum() / 2 - jnp.log(diagonal).sum()

    def draw(self, rng: RandomNumbers, prior: CoefficientPrior) -> Coefficients:
        precision, pull = self._posterior(prior)
        solved = factor_and_solve(precision, jnp.hstack([pull, jnp.eye(len(pull))]))[1]
        return prior.at((solved[:, 0] + rng.normal(len(pull))) @ solved[:, 1:])

    def mean(self, prior: CoefficientPrior) -> Array:
        """Of the coefficients, given y."""
        return prior.at(jnp.linalg.solve(*self._posterior(prior))[:, 0]).value

    def _posterior(self, prior: CoefficientPrior) -> tuple[Array, Array]:
        """The shock's precision, and that times its mean as a column."""
        factor = jnp.exp(prior.log_scale)[:, None] * prior.factor
        slope = self.slope - self.curvature @ (prior.mean - self.origin)
        return jnp.eye(factor.shape[1]) + factor.T @ self.curvature @ factor, (slope @ factor)[:, None]


def with_offset(states: States, x: Array, coefficients: Array) -> States:
    return states._replace(steps=states.steps._replace(offset=x @ coefficients))
