"""The Kalman filter and the simulation smoother, for one observation per row.

    α_t = T_t α_{t-1} + R_t η_t,   η_t ~ N(0, diag ω_t),   α_0 ~ N(a, diag p)
    y_t = z_t · α_t + offset_t + ε_t,   ε_t ~ N(0, v_t)

T and R are never dense: T moves only the leading and the last few states, and R is the identity but for its last few
columns, or but for one row.
A NaN in y is a missing row. Any of ω and p may be zero.

What works on one row reads the states along the first axis and lets further axes broadcast. So under `vmap`, one pass
takes many systems side by side in the last axis.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Float, PyTree

from tvp_models.numerics.autoregression import accumulate
from tvp_models.numerics.cholesky import semidefinite_root
from tvp_models.numerics.random_numbers import RandomNumbers
from tvp_models.numerics.wide import wide_scan

_FEW_COLUMNS = 4
_ROUNDING = 1e-14  # of a variance, relative to those that it was computed from
_FEW_STATES = 24  # up to here a written-out product beats a library call in each row


class Spillover(NamedTuple):
    """Each state's innovation, times its weight, enters one other state too: R = I + receiver · weights'."""

    receiver: Float[Array, "*rows states"]  # a unit vector
    weights: Float[Array, "*rows states"]


class Step(NamedTuple):
    """What changes from row to row: of one row, or with a leading axis of all."""

    design: Float[Array, "*rows states"]
    variance: Float[Array, "*rows innovations"]  # the first innovations enter the first states, one each
    transition: Float[Array, "*rows leading leading"] | None = None  # the other states stay as they are
    loading: Float[Array, "*rows spread states"] | None = None  # how the last innovations enter the states
    offset: Float[Array, "*rows"] | None = None
    tail: Float[Array, "*rows last states"] | None = None  # before the transition, the last states become tail @ states
    spillover: Spillover | None = None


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
    return _condition(belief._replace(covariance=_move_covariance(step, belief.covariance)), step, noise_variance, y)


def _condition(belief: Belief, step: Step, noise_variance: Array, y: Array) -> tuple[Belief, Prediction]:
    """The rest of `filter_row`, once T has moved the covariance."""
    covariance, (direct, spread) = belief.covariance, _split(step, step.variance)
    # The innovations enter `cross` on their own, so that the covariance is written once in a row and not twice.
    cross = _times(step.design, covariance) + direct * step.design
    covariance = covariance + jnp.expand_dims(jnp.eye(len(direct)), range(2, covariance.ndim)) * direct[None, :]
    for variance, loading in spread:
        cross = cross + loading * (variance * _dot(loading, step.design))
        covariance = covariance + loading[:, None] * (variance * loading)[None, :]
    if step.spillover is not None:  # R diag(ω) R' gains receiver · edge' + edge · receiver'
        receiver, weights = step.spillover
        edge = weights * direct + receiver * (_dot(weights, weights * direct) / 2)
        cross = cross + edge * _dot(receiver, step.design) + receiver * _dot(edge, step.design)
        covariance = covariance + receiver[:, None] * edge[None, :] + edge[:, None] * receiver[None, :]
    variance = jnp.maximum(_dot(step.design, cross), 0) + noise_variance
    has_series = jnp.ndim(y) > jnp.ndim(noise_variance)
    missing = jnp.isnan(y).any(0) if has_series else jnp.isnan(y)
    gain = cross * (jnp.where(missing, 0, 1) / variance)

    def update(state: Array, y: Array) -> tuple[Array, Array]:
        state = _move(step, state)
        mean = _dot(step.design, state) if step.offset is None else _dot(step.design, state) + step.offset
        return state + (jnp.where(missing, 0, y) - mean) * gain, mean

    state, mean = (jax.vmap(update) if has_series else update)(belief.mean, y)
    return Belief(state, covariance - cross[:, None] * gain[None, :]), Prediction(mean, variance, cross)


def kalman_filter(
    model: StateSpace, y: Float[Array, "rows *series"], with_cross: bool = True
) -> tuple[Belief, Prediction]:
    """The belief after the last row, and the prediction of every row.

    Only smoothers need the cross covariances. Inside a `while_loop`, a kernel stores them even if nobody reads them.
    """
    states, steps, size = model.states, model.states.steps, len(model.states.initial_variance)
    first = _move_covariance(jax.tree.map(lambda leaf: leaf[0], steps), jnp.diag(states.initial_variance))

    # A row ends by moving the covariance for the next. XLA then does that in place, and saves two copies of it.
    def row(belief: Belief, inputs: tuple[Step, Step, Array, Array]) -> tuple[Belief, Prediction]:
        belief, prediction = _condition(belief, *inputs[1:])
        if not with_cross:
            prediction = prediction._replace(cross_covariance=None)  # type: ignore[arg-type]
        return belief._replace(covariance=_move_covariance(inputs[0], belief.covariance)), prediction

    following = Step(None, None, _ahead(steps.transition, 0), tail=_ahead(steps.tail, size))  # type: ignore[arg-type]
    return wide_scan(row, Belief(states.initial_mean, first), (following, steps, model.noise_variance, y))


def _ahead(matrices: Array | None, end: int) -> Array | None:
    """Each next row's. After the last row the states stay; those that it writes end at `end`, or else lead."""
    if matrices is None:
        return None
    _, rows, columns = matrices.shape
    return jnp.concatenate([matrices[1:], jnp.eye(rows, columns, max(end - rows, 0))[None]])


@jax.custom_jvp
def log_likelihood(model: StateSpace, y: Float[Array, "rows"]) -> Float[Array, ""]:
    """log p(y), with the states integrated out."""
    _, prediction = kalman_filter(model, y, with_cross=False)
    return normal_log_density(y, prediction.mean, prediction.variance).sum()


@partial(log_likelihood.defjvp, symbolic_zeros=True)
def _with_derivative(values: PyTree, changes: PyTree) -> tuple[Array, Array]:
    """For random walks the smoother gives it (Koopman and Shephard, 1992), with no covariance kept for each row."""
    (model, y), of_steps = values, changes[0].states.steps
    is_fixed = isinstance(of_steps.design, SymbolicZero)
    changes = jax.tree.map(
        lambda change: np.zeros(change.shape, change.dtype) if isinstance(change, SymbolicZero) else change, changes
    )
    if not is_fixed or any(part is not None for part in (of_steps.transition, of_steps.loading, of_steps.tail)):
        return jax.jvp(log_likelihood.fun, values, changes)
    (states, _), prediction = model, kalman_filter(model, y)[1]
    spillover = states.steps.spillover

    def go_back(later: tuple[Array, Array], row: tuple[Array, ...]) -> tuple[PyTree, PyTree]:
        (score, information), (design, receiver, cross, error, precision) = later, row
        pulled = _times(cross, information) * precision
        of_y, of_noise = (error - _dot(cross, score)) * precision, precision * (1 + _dot(cross, pulled))
        half = design * of_noise / 2 - pulled
        score = score + design * of_y
        information = information + design[:, None] * half[None, :] + half[:, None] * design[None, :]
        received = None if receiver is None else _times(receiver, information)
        return (score, information), (of_y, of_noise, score, 2 * design * half, received)

    zeros = jnp.zeros_like(states.initial_mean)
    rows = (
        states.steps.design,
        None if spillover is None else spillover.receiver,
        prediction.cross_covariance,
        *_error_and_precision(y, prediction.mean, prediction.variance),
    )
    _, (of_y, of_noise, scores, gains, received) = wide_scan(go_back, (zeros, jnp.diag(zeros)), rows, reverse=True)
    of_variances = (scores**2 - accumulate(jnp.ones(()), gains[::-1])[::-1]) / 2
    ((moved, of_mean, of_first), of_noise_variance), y_change = changes
    change = (of_y**2 - of_noise) @ of_noise_variance / 2 + scores[0] @ of_mean + of_variances[0] @ of_first
    if spillover is not None:
        receiver, weights = spillover
        of_covariances = scores * _row_dots(scores, receiver) - received  # of each state with the receiver
        of_weights = of_covariances + weights * _row_dots(of_covariances, receiver)
        change += (of_weights * states.steps.variance * moved.spillover.weights).sum()
        of_variances += weights * (of_covariances + of_weights) / 2
    change += (of_variances[:, : moved.variance.shape[1]] * moved.variance).sum() - of_y @ y_change
    total = normal_log_density(y, prediction.mean, prediction.variance).sum()
    return total, change if moved.offset is None else change + of_y @ moved.offset


def normal_log_density(y: Array, mean: Array, variance: Array) -> Array:
    """Zero where y is missing, with a zero gradient too."""
    error, precision = _error_and_precision(y, mean, variance)
    return jnp.where(jnp.isnan(y), 0, -0.5 * (jnp.log(2 * jnp.pi * variance) + error**2 * precision))


def signal(step: Step, state: Array) -> Array:
    """y without its noise, in one row or in all."""
    total = (step.design * state).sum(-1)
    return total if step.offset is None else total + step.offset


def next_state(step: Step, state: Array, innovations: Array) -> Array:
    direct, spread = _split(step, innovations)
    if step.spillover is not None:
        direct = direct + step.spillover.receiver * _dot(step.spillover.weights, direct)
    return sum((innovation * loading for innovation, loading in spread), _move(step, state) + direct)


def unroll(states: States, initial_shock: Array, shocks: Array) -> Paths:
    """The paths that follow from the standardised α_0 and innovations."""

    def advance(previous: Array, row: tuple[Step, Array]) -> tuple[Array, Array]:
        state = next_state(row[0], previous, row[1])
        return state, state

    initial = states.initial_mean + safe_sqrt(states.initial_variance) * initial_shock
    _, path = wide_scan(advance, initial, (states.steps, safe_sqrt(states.steps.variance) * shocks))
    return Paths(initial_shock, shocks, initial, path)


def simulation_smoother(
    rng: RandomNumbers, model: StateSpace, y: Float[Array, "rows"], last: Float[Array, "states"] | None = None
) -> Paths:
    """Draw the paths given y and any `last` state, by correcting a draw from the prior (Durbin and Koopman, 2002)."""
    states, steps = model.states, model.states.steps
    prior = unroll(states, rng.normal(len(states.initial_mean)), rng.normal(*steps.variance.shape))
    surprise = y - signal(steps, prior.states) - jnp.sqrt(model.noise_variance) * rng.normal(len(y))
    centred = States(steps._replace(offset=None), 0 * states.initial_mean, states.initial_variance)
    belief, prediction = kalman_filter(StateSpace(centred, model.noise_variance), surprise)
    last_score = jnp.zeros_like(states.initial_mean)
    if last is not None:  # it is one more observation, without noise
        _, whitener = root_of_belief(states, belief, jnp.eye(len(last)))
        last_score = whitener @ (last - prior.states[-1] - belief.mean) @ whitener
    initial_score, scores = _scores(centred, prediction, surprise, last_score)
    initial_shock = prior.initial_shock + safe_sqrt(states.initial_variance) * initial_score
    return unroll(states, initial_shock, prior.shocks + safe_sqrt(steps.variance) * scores)


def root_of_belief(states: States, belief: Belief, right: Float[Array, "states columns"]) -> tuple[Array, Array]:
    """`semidefinite_root` of its covariance, without the directions in which that is only the filter's rounding."""
    # That is relative to the largest variance that a state has had. One that starts known, such as a running total,
    # may have had the variance of y's first prediction.
    weights = (states.steps.design**2).max(0)
    of_signal = weights @ states.initial_variance / jnp.where(weights > 0, weights, jnp.inf)
    largest = jnp.where(states.initial_variance > 0, states.initial_variance, of_signal)
    rounding = _ROUNDING * (largest + jnp.diag(belief.covariance))
    return semidefinite_root(belief.covariance, right, rounding)


def safe_sqrt(variance: Array) -> Array:
    """A square root whose gradient at zero is zero, not NaN."""
    return jnp.where(variance > 0, jnp.sqrt(jnp.where(variance > 0, variance, 1)), 0)


def _scores(
    states: States, prediction: Prediction, y: Array, last_score: Float[Array, "states"]
) -> tuple[Float[Array, "states"], Float[Array, "rows innovations"]]:
    """The smoother's backward pass: r, such that E[α_0 | y] = p r_0 and E[η_t | y] = ω_t r_t."""
    steps = states.steps

    def go_back(later: Array, row: tuple[Step, Array, Array, Array]) -> tuple[Array, Array]:
        step, cross, error, precision = row
        score = later + step.design * (error - _dot(cross, later)) * precision
        return move_back(step, score), score

    rows = steps, prediction.cross_covariance, *_error_and_precision(y, prediction.mean, prediction.variance)
    initial, scores = wide_scan(go_back, last_score, rows, reverse=True)
    if steps.spillover is not None:
        scores = scores + steps.spillover.weights * _row_dots(scores, steps.spillover.receiver)
    if steps.loading is None:
        return initial, scores[:, : steps.variance.shape[1]]
    count = steps.variance.shape[1] - steps.loading.shape[1]
    return initial, jnp.concatenate([scores[:, :count], (steps.loading * scores[:, None, :]).sum(2)], axis=1)


def _split(step: Step, by_innovation: Array) -> tuple[Array, list[tuple[Array, Array]]]:
    """The entries that go to one state each, as one for every state; and the others, each with its loading."""
    loadings = [] if step.loading is None else list(step.loading)
    count = len(by_innovation) - len(loadings)
    padded = jnp.pad(by_innovation[:count], [(0, len(step.design) - count)] + [(0, 0)] * (by_innovation.ndim - 1))
    return padded, [(by_innovation[count + number], loading) for number, loading in enumerate(loadings)]


def _row_dots(first: Array, second: Array) -> Array:
    return (first * second).sum(1, keepdims=True)


def _dot(first: Array, second: Array) -> Array:
    return (first * second).sum(0)


def _times(vector: Array, matrix: Array) -> Array:
    if vector.ndim > 1:  # XLA would compute a written-out sum again for each entry of the covariance
        return (vector[:, None] * matrix).sum(0)
    return vector @ matrix if len(vector) > _FEW_STATES else _written_out(vector, matrix)


def _written_out(vector: Array, matrix: Array) -> Array:
    return sum((vector[row] * matrix[row] for row in range(1, len(vector))), vector[0] * matrix[0])


def _move(step: Step, states: Array) -> Array:
    """T applied to the states."""
    if step.tail is not None:
        states = _overwrite(step.tail, states, len(states) - len(step.tail))
    return states if step.transition is None else _overwrite(step.transition, states, 0)


def move_back(step: Step, score: Array) -> Array:
    """The transpose of `_move`."""
    if step.transition is not None:
        score = _overwrite(step.transition.swapaxes(0, 1), score, 0)
    if step.tail is not None:
        last = len(step.tail)
        score = score.at[-last:].set(0) + _times(score[-last:], step.tail)
    return score


def _move_covariance(step: Step, covariance: Array) -> Array:
    def overwritten(matrix: Array, first: int) -> Array:
        rows = jax.vmap(lambda row: _overwrite(matrix, row, first))(
            (matrix[:, :, None] * covariance[None, : matrix.shape[1]]).sum(1)
        )
        return lax.dynamic_update_slice_in_dim(
            lax.dynamic_update_slice_in_dim(covariance, rows, first, 0), rows.swapaxes(0, 1), first, 1
        )

    if step.tail is not None:
        covariance = overwritten(step.tail, len(covariance) - len(step.tail))
    return covariance if step.transition is None else overwritten(step.transition, 0)


def _overwrite(matrix: Array, states: Array, first: int) -> Array:
    """Put `matrix` times the leading states in the place of those from `first` on."""
    return lax.dynamic_update_slice_in_dim(states, _product(matrix, states), first, 0)


def _product(matrix: Array, states: Array) -> Array:
    """With as many leading states as the matrix has columns."""
    if matrix.shape[1] > _FEW_COLUMNS:
        return (matrix * states[None, : matrix.shape[1]]).sum(1)
    return _written_out(matrix.swapaxes(0, 1), states[: matrix.shape[1], None])


def _error_and_precision(y: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
    missing = jnp.isnan(y)
    return jnp.where(missing, 0, y) - mean, jnp.where(missing, 0, 1) / variance
