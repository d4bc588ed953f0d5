"""The Kalman filter and the simulation smoother, for one observation per row.

    α_t = T_t α_{t-1} + R_t η_t,   η_t ~ N(0, diag ω_t),   α_0 ~ N(a, diag p)
    y_t = z_t · α_t + offset_t + ε_t,   ε_t ~ N(0, v_t)

T and R are never dense: T moves only the leading states, and R has few columns that are not unit vectors.
A NaN in y is a missing row. Any of ω and p may be zero.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from tvp_models.numerics.noise import Noise


class Step(NamedTuple):
    """What changes from row to row: of one row, or with a leading axis of all."""

    design: Float[Array, "*rows states"]
    variance: Float[Array, "*rows innovations"]  # the first innovations enter the first states, one each
    transition: Float[Array, "*rows leading leading"] | None = None  # the other states stay as they are
    loading: Float[Array, "*rows spread states"] | None = None  # how the last innovations enter the states
    offset: Float[Array, "*rows"] | None = None


class States(NamedTuple):
    """The state equation, and how the states enter y."""

    steps: Step
    initial_mean: Float[Array, "states"]
    initial_variance: Float[Array, "states"]


class StateSpace(NamedTuple):
    states: States
    noise_variance: Float[Array, "rows"]


class Belief(NamedTuple):
    """The state's distribution given the rows so far. Several series with one system share the covariance."""

    mean: Float[Array, "*series states"]
    covariance: Float[Array, "states states"]


class Prediction(NamedTuple):
    """The distribution of y in a row given the earlier rows, and its covariance with the state."""

    mean: Array
    variance: Array
    cross_covariance: Array


class Paths(NamedTuple):
    """The states, and the standard normals behind them, which stay exact where a variance underflows."""

    initial_shock: Float[Array, "states"]
    shocks: Float[Array, "rows innovations"]
    initial: Float[Array, "states"]
    states: Float[Array, "rows states"]


def filter_row(belief: Belief, step: Step, noise_variance: Array, y: Array) -> tuple[Belief, Prediction]:
    """Move the state into a row, predict y and condition on it."""
    state, covariance = _move(step.transition, belief.mean), _move_covariance(step.transition, belief.covariance)
    own, spread = _split(step, step.variance)
    covariance = covariance + jnp.eye(len(own)) * own[None, :]
    for variance, loading in spread:
        covariance = covariance + loading[:, None] * (variance * loading)[None, :]
    # Sums of products fuse into the loop; a dot would be a library call per row.
    cross = (covariance * step.design[:, None]).sum(0)
    mean = signal(step, state)
    variance = jnp.maximum((step.design * cross).sum(), 0) + noise_variance
    missing = jnp.isnan(y).any()
    gain = cross * (jnp.where(missing, 0, 1) / variance)
    error = jnp.where(missing, 0, y) - mean
    updated = Belief(state + error[..., None] * gain, covariance - cross[:, None] * gain[None, :])
    return updated, Prediction(mean, variance, cross)


def kalman_filter(model: StateSpace, y: Float[Array, "rows *series"]) -> tuple[Belief, Prediction]:
    """The belief after the last row, and the prediction of every row."""
    states = model.states
    start = Belief(states.initial_mean, jnp.diag(states.initial_variance))
    return lax.scan(lambda belief, row: filter_row(belief, *row), start, (states.steps, model.noise_variance, y))


def log_likelihood(model: StateSpace, y: Float[Array, "rows"]) -> Float[Array, ""]:
    """log p(y), with the states integrated out."""
    _, prediction = kalman_filter(model, y)
    return normal_log_density(y, prediction.mean, prediction.variance).sum()


def normal_log_density(y: Array, mean: Array, variance: Array) -> Array:
    """Zero where y is missing, with a zero gradient too."""
    error, precision = _error_and_precision(y, mean, variance)
    return jnp.where(jnp.isnan(y), 0, -0.5 * (jnp.log(2 * jnp.pi * variance) + error**2 * precision))


def signal(step: Step, state: Array) -> Array:
    """y without its noise, in one row or in all."""
    total = (step.design * state).sum(-1)
    return total if step.offset is None else total + step.offset


def next_state(step: Step, state: Array, innovations: Array) -> Array:
    own, spread = _split(step, innovations)
    return sum((innovation * loading for innovation, loading in spread), _move(step.transition, state) + own)


def unroll(states: States, initial_shock: Array, shocks: Array) -> Paths:
    """The paths that follow from the standardised α_0 and innovations."""

    def advance(previous: Array, row: tuple[Step, Array]) -> tuple[Array, Array]:
        state = next_state(row[0], previous, row[1])
        return state, state

    initial = states.initial_mean + safe_sqrt(states.initial_variance) * initial_shock
    _, path = lax.scan(advance, initial, (states.steps, safe_sqrt(states.steps.variance) * shocks))
    return Paths(initial_shock, shocks, initial, path)


def simulation_smoother(noise: Noise, model: StateSpace, y: Float[Array, "rows"]) -> Paths:
    """Draw the paths given y, by correcting a draw from the prior (Durbin and Koopman, 2002)."""
    states, steps = model.states, model.states.steps
    prior = unroll(states, noise.normal(len(states.initial_mean)), noise.normal(*steps.variance.shape))
    surprise = y - signal(steps, prior.states) - jnp.sqrt(model.noise_variance) * noise.normal(len(y))
    centred = States(steps._replace(offset=None), 0 * states.initial_mean, states.initial_variance)
    initial_score, scores = _scores(StateSpace(centred, model.noise_variance), surprise)
    initial_shock = prior.initial_shock + safe_sqrt(states.initial_variance) * initial_score
    return unroll(states, initial_shock, prior.shocks + safe_sqrt(steps.variance) * scores)


def safe_sqrt(variance: Array) -> Array:
    """A square root whose gradient at zero is zero, not NaN."""
    return jnp.where(variance > 0, jnp.sqrt(jnp.where(variance > 0, variance, 1)), 0)


def _scores(model: StateSpace, y: Array) -> tuple[Float[Array, "states"], Float[Array, "rows innovations"]]:
    """The smoother's backward pass: r, such that E[α_0 | y] = p r_0 and E[η_t | y] = ω_t r_t."""
    steps = model.states.steps
    _, prediction = kalman_filter(model, y)

    def go_back(later: Array, row: tuple[Any, ...]) -> tuple[Array, Array]:
        step, cross, error, precision = row
        score = later + step.design * (error - (cross * later).sum()) * precision
        return _move(None if step.transition is None else step.transition.T, score), score

    rows = steps, prediction.cross_covariance, *_error_and_precision(y, prediction.mean, prediction.variance)
    initial, scores = lax.scan(go_back, jnp.zeros_like(model.states.initial_mean), rows, reverse=True)
    if steps.loading is None:
        return initial, scores[:, : steps.variance.shape[1]]
    own = steps.variance.shape[1] - steps.loading.shape[1]
    return initial, jnp.concatenate([scores[:, :own], (steps.loading * scores[:, None, :]).sum(2)], axis=1)


def _split(step: Step, by_innovation: Array) -> tuple[Array, list[tuple[Array, Array]]]:
    """The entries that go to one state each, as one for every state; and the others, each with its loading."""
    loadings = [] if step.loading is None else list(step.loading)
    own = len(by_innovation) - len(loadings)
    padded = jnp.pad(by_innovation[:own], (0, len(step.design) - own))
    return padded, [(by_innovation[own + number], loading) for number, loading in enumerate(loadings)]


def _move(transition: Array | None, states: Array) -> Array:
    """T applied along the last axis."""
    if transition is None:
        return states
    moved = (
        states[..., None, : len(transition)] * transition.reshape((1,) * (states.ndim - 1) + transition.shape)
    ).sum(-1)
    return lax.dynamic_update_slice(states, moved, (0,) * states.ndim)


def _move_covariance(transition: Array | None, covariance: Array) -> Array:
    if transition is None:
        return covariance
    rows = _move(transition, (transition[:, :, None] * covariance[None, : len(transition)]).sum(1))
    return lax.dynamic_update_slice(lax.dynamic_update_slice(covariance, rows, (0, 0)), rows.T, (0, 0))


def _error_and_precision(y: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
    missing = jnp.isnan(y)
    return jnp.where(missing, 0, y) - mean, jnp.where(missing, 0, 1) / variance
