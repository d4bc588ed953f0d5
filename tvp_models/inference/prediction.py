"""Posterior draws carried past the last fitted row. Everything here has a leading axis of draws."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax, nn, random
from jax.scipy.special import log_ndtr
from jaxtyping import PyTree

from tvp_models.data.arrays import Arrays
from tvp_models.inference.state_space_model import StateSpaceModel, noise_variance
from tvp_models.numerics import kalman
from tvp_models.numerics.kalman import Belief, StateSpace, Step, filter_row, kalman_filter, normal_log_density
from tvp_models.numerics.random_numbers import RandomNumbers, make_key, subkey, with_rng
from tvp_models.numerics.wide import map_widely
from tvp_models.priors.sites import Values


class Origin(NamedTuple):
    """What a draw knows about the present."""

    latest: Values  # its parameters, and the last point of its paths
    state: Array  # its own draw of the state, from which y is simulated
    belief: Belief | None  # the filtered state given its parameters, from which densities come; none for counts
    previous_y: Array

    def knowing_its_state(self) -> "Origin":
        """Densities then start from the draw's own state: as right, but noisier."""
        if self.belief is None:
            return self
        return self._replace(belief=Belief(self.state, np.zeros(self.belief.covariance.shape)))  # type: ignore[arg-type]


class Outlook(NamedTuple):
    """A draw's simulated y, and the normal density of y with the state integrated out. For counts, y is the signal."""

    y: Array
    mean: Array
    variance: Array


def restored(ssm: StateSpaceModel, draw: Values, data: Arrays) -> tuple[StateSpace, Array]:
    """The model of the fitted rows under one draw, and that draw's last state."""
    log_variance = ssm.volatility.restore(draw, len(data.y))
    states, state = ssm.state_equation.restore(draw, data, log_variance)
    return StateSpace(states, ssm.family.restore(draw, noise_variance(log_variance, data))), state


@partial(jax.jit, static_argnums=(0, 4))
def origin_of(ssm: StateSpaceModel, draws: Values, latest: Values, data: Arrays, filtered: bool) -> Origin:
    """Filter the fitted rows under each draw's own parameters, so that the moments belong to that draw."""

    def restore(draw: Values) -> tuple[Array, Belief | None]:
        model, state = restored(ssm, draw, data)
        return state, ssm.family.belief(model, data.y) if filtered else None

    state, belief = _over_draws(restore, ssm, draws, data)
    return Origin(latest, state, belief, jnp.full(len(state), data.carried_y()[-1]))


@partial(jax.jit, static_argnums=0)
def one_step(ssm: StateSpaceModel, draws: Values, data: Arrays) -> tuple[Array, Array]:
    """The prediction of each y from the rows before, and its sd."""

    def predict(draw: Values) -> tuple[Array, Array]:
        model = restored(ssm, draw, data)[0]
        _, prediction = kalman_filter(model, data.y)
        # Without the row's own Student weight, which has seen its y and would hide an outlier.
        usual = noise_variance(ssm.volatility.restore(draw, len(data.y)), data)
        of_signal = jnp.maximum((model.states.steps.design * prediction.cross_covariance).sum(1), 0)
        return prediction.mean, jnp.sqrt(of_signal + ssm.family.of_y(usual))

    return _over_draws(predict, ssm, draws, data)


@partial(jax.jit, static_argnums=0)
def with_wider_start(ssm: StateSpaceModel, draw: Values, data: Arrays) -> tuple[Belief, Array]:
    """The last belief and each prediction's variance: as they are, and with 100 times the sd of the first states."""
    model = restored(ssm, draw, data)[0]

    def filtered(factor: Array) -> tuple[Belief, Array]:
        states = model.states._replace(initial_variance=factor * model.states.initial_variance)
        belief, prediction = kalman_filter(model._replace(states=states), data.y)
        return belief, prediction.variance

    return lax.map(filtered, jnp.array([1, 1e4]))


@partial(jax.jit, static_argnums=0)
def filter_on(ssm: StateSpaceModel, key: Array, origin: Origin, y: Array, x: Any, data: Arrays) -> tuple[Array, Array]:
    """`one_step` in the rows after the fitted ones. Variances that change in time are simulated forward."""

    def one(rng: RandomNumbers, origin: Origin, y: Array, x: Any) -> tuple[Origin, tuple[Array, Array]]:
        origin, step, variance = _next_row(ssm, rng, origin, x, data)
        assert origin.belief is not None
        belief, prediction = filter_row(origin.belief, step, variance, y)
        usual = noise_variance(ssm.volatility.log_variance(origin.latest), data)
        of_signal = jnp.maximum(step.design @ prediction.cross_covariance, 0)
        moved = origin._replace(belief=belief, previous_y=jnp.where(jnp.isnan(y), origin.previous_y, y))
        return moved, (prediction.mean, jnp.sqrt(of_signal + ssm.family.of_y(usual)))

    def step(origin: Origin, row: tuple[Any, ...]) -> tuple[Origin, tuple[Array, Array]]:
        number, y, x = row
        return _each_draw(subkey(key, number), partial(one, y=y, x=x), origin)

    mean, sd = lax.scan(step, origin, (jnp.arange(len(y)), y, x))[1]
    return mean.T, sd.T


@partial(jax.jit, static_argnums=0)
def simulate_row(
    ssm: StateSpaceModel, key: Array, origin: Origin, x: Any, data: Arrays, feeds_back: bool
) -> tuple[Origin, Outlook]:
    """Step every draw one row on. Where y feeds back, later densities condition on the y simulated here."""

    def move(rng: RandomNumbers, origin: Origin, x: Any) -> tuple[Origin, Outlook]:
        origin, step, variance = _next_row(ssm, rng, origin, x, data)
        signal = kalman.signal(step, origin.state)
        y = ssm.family.with_error(rng, signal, variance)
        if origin.belief is None:
            return origin._replace(previous_y=y), Outlook(y, signal, variance)
        belief, prediction = filter_row(origin.belief, step, variance, jnp.where(feeds_back, y, jnp.nan))
        return origin._replace(belief=belief, previous_y=y), Outlook(y, prediction.mean, prediction.variance)

    return _each_draw(key, move, origin, x)


@jax.jit
def row_key(seed: Array | int, position: Array | int) -> Array:
    return subkey(make_key(seed), position)


def paths_ahead(
    ssm: StateSpaceModel,
    timed: frozenset[str],
    data: Arrays,
    draws: Values,
    seed: Array,
    first: Array,
    count: Array,
    inputs: PyTree,
) -> Array:
    """The y of `simulate_row` in `count` rows from the position `first` on, with the axes (rows, draws).

    All draws have the same `inputs`, whose rows after those are not read. `timed` variables need only their last row.
    """
    latest = draws | {name: draws[name][..., -1] for name in timed}
    held = {name: jnp.repeat(draws[name][..., -1:], len(data.y), axis=-1) for name in timed}
    state = jax.vmap(lambda draw: restored(ssm, draw, data)[1])(draws | held)
    origin = Origin(latest, state, None, jnp.full(len(state), data.carried_y()[-1]))

    def step(row: Array, carry: tuple[Origin, Array]) -> tuple[Origin, Array]:
        origin, y = carry
        x = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf[row], (len(state), *leaf.shape[1:])), inputs)
        origin, outlook = simulate_row(ssm, row_key(seed, first + row), origin, x, data, False)
        return origin, y.at[row].set(outlook.y)

    room = len(jax.tree.leaves(inputs)[0])
    return lax.fori_loop(0, count, step, (origin, jnp.zeros((room, len(state)))))[1]


@partial(jax.jit, static_argnums=0)
def next_variables(
    ssm: StateSpaceModel, key: Array, origin: Origin, x: Any, data: Arrays
) -> tuple[Origin, Step, Array]:
    """Step every draw one row on, without a y."""
    return _each_draw(key, lambda rng, origin, x: _next_row(ssm, rng, origin, x, data), origin, x)


@partial(jax.jit, static_argnums=0)
def score_rows(
    ssm: StateSpaceModel,
    key: Array,
    origin: Origin,
    y: Array,
    x: Any,
    size: Array,
    data: Arrays,
    at_most: Array | None = None,
) -> tuple[Array, Array]:
    """The log density of each new row given all before it, and how many draws in effect stand behind it.

    A particle filter: after each row the draws are resampled by how well they predicted it. A row that is only known to
    be `at_most` its y scores that probability.
    """
    count = len(origin.state)

    def one(rng: RandomNumbers, origin: Origin, y: Array, x: Any, size: Array, at_most: Any) -> tuple[Origin, Array]:
        origin, step, variance = _next_row(ssm, rng, origin, x, data)
        if origin.belief is None:
            signal = kalman.signal(step, origin.state)
            belief, score = None, ssm.family.log_probability(origin.latest, y, signal, size)
        else:
            belief, prediction = filter_row(origin.belief, step, variance, y)
            score = normal_log_density(y, prediction.mean, prediction.variance)
            if at_most is not None:
                score = jnp.where(at_most, log_ndtr((y - prediction.mean) / jnp.sqrt(prediction.variance)), score)
        moved = origin._replace(belief=belief, previous_y=jnp.where(jnp.isnan(y), origin.previous_y, y))
        return moved, jnp.where(jnp.isnan(score), -jnp.inf, score)

    def step(carry: tuple[Origin, Array], row: tuple[Any, ...]) -> tuple[tuple[Origin, Array], tuple[Array, Array]]:
        (origin, ancestors), (number, y, x, size, at_most) = carry, row
        keys = random.split(subkey(key, number))
        origin, scores = _each_draw(keys[1], partial(one, y=y, x=x, size=size, at_most=at_most), origin)
        points = (random.uniform(keys[0]) + jnp.arange(count)) / count
        chosen = jnp.minimum(jnp.searchsorted(jnp.cumsum(nn.softmax(scores)), points), count - 1)
        support = count**2 / (jnp.bincount(ancestors, length=count) ** 2).sum()
        resampled = jax.tree.map(lambda leaf: leaf[chosen], (origin, ancestors))
        return resampled, (nn.logsumexp(scores) - jnp.log(count), support)

    return lax.scan(step, (origin, jnp.arange(count)), (jnp.arange(len(y)), y, x, size, at_most))[1]


def _over_draws(function: Callable[[Values], Any], ssm: StateSpaceModel, draws: Values, data: Arrays) -> Any:
    last = jax.eval_shape(lambda: restored(ssm, jax.tree.map(lambda leaf: leaf[0], draws), data)[1])
    return map_widely(function, draws, last.size)


def _each_draw(key: Array, function: Callable[..., Any], origin: Origin, *others: Any) -> Any:
    def one(key: Array, *arguments: Any) -> Any:
        return with_rng(key, lambda rng: function(rng, *arguments))

    return jax.vmap(one)(random.split(key, len(origin.state)), origin, *others)


def _next_row(
    ssm: StateSpaceModel, rng: RandomNumbers, origin: Origin, x: Any, data: Arrays
) -> tuple[Origin, Step, Array]:
    """The draw's variables and state in the next row, that row's system, and the variance of its noise."""
    latest = ssm.volatility.advance(rng, origin.latest, origin.previous_y)
    latest, step = ssm.state_equation.advance(rng, latest, x, data)
    variance = ssm.family.advance(rng, latest, noise_variance(latest["log_variance"], data))
    state = kalman.next_state(step, origin.state, jnp.sqrt(step.variance) * rng.normal(len(step.variance)))
    # Only what came in is passed on, so that every row has the same structure and one compilation.
    return origin._replace(latest={name: latest[name] for name in origin.latest}, state=state), step, variance
