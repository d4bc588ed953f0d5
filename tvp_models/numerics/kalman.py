"""The Kalman filter and the simulation smoother, for one observation per row.

    α_1 = α_0 + η_1,   α_t = T_t α_{t-1} + η_t,   η_t ~ N(0, diag ω_t),   α_0 ~ N(a, diag p)
    y_t = z_t · α_t + ε_t,   ε_t ~ N(0, v_t)

A NaN in y is a missing row. Any of ω and p may be zero.
"""

from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from tvp_models.numerics.noise import Noise


class Transition(Protocol):
    """T_t as a pytree that applies itself, so that no dense product enters the loop."""

    def __call__(self, row: Array, states: Array, /) -> Array:
        """Carry `states` from `row` to the next. Linear, and acts on the first axis."""


class Identity(NamedTuple):
    """The transition of random walks."""

    def __call__(self, row: Array, states: Array, /) -> Array:
        return states


class States(NamedTuple):
    """The state equation, and how the states enter y."""

    design: Float[Array, "rows states"]
    variance: Float[Array, "rows states"]
    initial_mean: Float[Array, "states"]
    initial_variance: Float[Array, "states"]
    transition: Transition = Identity()


class StateSpace(NamedTuple):
    states: States
    noise_variance: Float[Array, "rows"]


class Belief(NamedTuple):
    """The state's distribution before the innovation of the coming row."""

    mean: Float[Array, "states"]
    covariance: Float[Array, "states states"]


class Prediction(NamedTuple):
    """The distribution of y in a row given the earlier rows, and its covariance with the state."""

    mean: Array
    variance: Array
    cross_covariance: Array


class Paths(NamedTuple):
    """The states, and the standard normals behind them, which stay exact where a variance underflows."""

    initial_shock: Float[Array, "states"]
    shocks: Float[Array, "rows states"]
    initial: Float[Array, "states"]
    states: Float[Array, "rows states"]


def filter_row(
    belief: Belief, design: Array, state_variance: Array, noise_variance: Array, y: Array
) -> tuple[Belief, Prediction]:
    """Add one row's innovation, predict y and condition on it."""
    covariance = belief.covariance + jnp.eye(len(design)) * state_variance[None, :]
    # Sums of products fuse into the loop; a dot would be a library call per row.
    cross = (covariance * design[:, None]).sum(0)
    mean = (design * belief.mean).sum()
    variance = jnp.maximum((design * cross).sum(), 0) + noise_variance
    error, precision = _error_and_precision(y, mean, variance)
    gain = cross * precision
    updated = Belief(belief.mean + gain * error, covariance - cross[:, None] * gain[None, :])
    return updated, Prediction(mean, variance, cross)


def kalman_filter(model: StateSpace, y: Float[Array, "rows"]) -> tuple[Belief, Prediction]:
    """The belief after the last row, carried over to the next, and the prediction of every row."""
    states = model.states

    def step(belief: Belief, inputs: tuple[Array, ...]) -> tuple[Belief, Prediction]:
        row, *system = inputs
        belief, prediction = filter_row(belief, *system)
        return carry_over(belief, states.transition, row), prediction

    start = Belief(states.initial_mean, jnp.diag(states.initial_variance))
    return lax.scan(step, start, (jnp.arange(len(y)), states.design, states.variance, model.noise_variance, y))


def carry_over(belief: Belief, transition: Transition, row: Array) -> Belief:
    return Belief(transition(row, belief.mean), transition(row, transition(row, belief.covariance).T).T)


def log_likelihood(model: StateSpace, y: Float[Array, "rows"]) -> Float[Array, ""]:
    """log p(y), with the states integrated out."""
    _, prediction = kalman_filter(model, y)
    return normal_log_density(y, prediction.mean, prediction.variance).sum()


def normal_log_density(y: Array, mean: Array, variance: Array) -> Array:
    """Zero where y is missing, with a zero gradient too."""
    error, precision = _error_and_precision(y, mean, variance)
    return jnp.where(jnp.isnan(y), 0, -0.5 * (jnp.log(2 * jnp.pi * variance) + error**2 * precision))


def unroll(states: States, initial_shock: Array, shocks: Array) -> Paths:
    """The paths that follow from the standardised α_0 and innovations."""

    def step(previous: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        row, innovation = inputs
        state = previous + innovation
        return states.transition(row, state), state

    initial = states.initial_mean + safe_sqrt(states.initial_variance) * initial_shock
    _, path = lax.scan(step, initial, (jnp.arange(len(shocks)), safe_sqrt(states.variance) * shocks))
    return Paths(initial_shock, shocks, initial, path)


def simulation_smoother(noise: Noise, model: StateSpace, y: Float[Array, "rows"]) -> Paths:
    """Draw the paths given y, by correcting a draw from the prior (Durbin and Koopman, 2002)."""
    states = model.states
    prior = unroll(states, noise.normal(len(states.initial_mean)), noise.normal(*states.design.shape))
    surprise = y - (states.design * prior.states).sum(1) - jnp.sqrt(model.noise_variance) * noise.normal(len(y))
    scores = _state_scores(model._replace(states=states._replace(initial_mean=0 * states.initial_mean)), surprise)
    initial_shock = prior.initial_shock + jnp.sqrt(states.initial_variance) * scores[0]
    return unroll(states, initial_shock, prior.shocks + jnp.sqrt(states.variance) * scores)


def safe_sqrt(variance: Array) -> Array:
    """A square root whose gradient at zero is zero, not NaN."""
    return jnp.where(variance > 0, jnp.sqrt(jnp.where(variance > 0, variance, 1)), 0)


def _state_scores(model: StateSpace, y: Array) -> Float[Array, "rows states"]:
    """The smoother's backward pass: r_t, such that E[η_t | y] = ω_t r_t."""
    states = model.states
    _, prediction = kalman_filter(model, y)

    def step(later: Array, inputs: tuple[Array, ...]) -> tuple[Array, Array]:
        row, design, cross, error, precision = inputs
        (score,) = jax.linear_transpose(lambda state: states.transition(row, state), later)(later)
        score = score + design * (error - (cross * score).sum()) * precision
        return score, score

    weights = _error_and_precision(y, prediction.mean, prediction.variance)
    inputs = (jnp.arange(len(y)), states.design, prediction.cross_covariance, *weights)
    return lax.scan(step, jnp.zeros_like(states.initial_mean), inputs, reverse=True)[1]


def _error_and_precision(y: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
    missing = jnp.isnan(y)
    return jnp.where(missing, 0, y) - mean, jnp.where(missing, 0, 1) / variance
