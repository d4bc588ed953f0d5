"""Posterior draws carried past the last fitted row. Everything here has a leading axis of draws."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax, nn, random

from tvp_models.data.arrays import Arrays
from tvp_models.inference.target import Target, noise_variance
from tvp_models.numerics.kalman import Belief, StateSpace, filter_row, kalman_filter, normal_log_density
from tvp_models.numerics.noise import Noise, with_noise
from tvp_models.priors.sites import Values


class Origin(NamedTuple):
    """What a draw knows about the present."""

    latest: Values  # its parameters, and the last point of its paths
    state: Array  # its own draw of the state, from which y is simulated
    belief: Belief  # the filtered state given its parameters, from which densities are computed
    previous_y: Array


class Outlook(NamedTuple):
    """A draw's simulated y, and the normal density of y with the state integrated out."""

    y: Array
    mean: Array
    variance: Array


@partial(jax.jit, static_argnums=0)
def origin_of(target: Target, draws: Values, latest: Values, data: Arrays) -> Origin:
    """Filter the fitted rows under each draw's own parameters, so that the moments belong to that draw."""

    def restore(draw: Values) -> tuple[Array, Belief]:
        log_variance = target.volatility.restore(draw, len(data.y))
        states, state = target.component.restore(draw, data, log_variance)
        return state, kalman_filter(StateSpace(states, noise_variance(log_variance, data)), data.y)[0]

    state, belief = lax.map(restore, draws)
    return Origin(latest, state, belief, jnp.full(len(state), data.carried_y()[-1]))


@partial(jax.jit, static_argnums=0)
def simulate_row(
    target: Target, key: Array, origin: Origin, x: Array, data: Arrays, feeds_back: bool
) -> tuple[Origin, Outlook]:
    """Step every draw one row on. Where y feeds back, later densities condition on the y simulated here."""

    def step(noise: Noise, origin: Origin, x: Array) -> tuple[Origin, Outlook]:
        latest, design, state_sd, variance = _next_system(target, noise, origin, x, data)
        state = origin.state + state_sd * noise.normal(len(design))
        y = (design * state).sum() + jnp.sqrt(variance) * noise.normal()
        belief, prediction = filter_row(origin.belief, design, state_sd**2, variance, jnp.where(feeds_back, y, jnp.nan))
        return Origin(latest, state, belief, y), Outlook(y, prediction.mean, prediction.variance)

    return _each_draw(key, step, origin, x)


@partial(jax.jit, static_argnums=0)
def score_rows(target: Target, key: Array, origin: Origin, y: Array, x: Array, data: Arrays) -> tuple[Array, Array]:
    """The log density of each new row given all before it, and how many draws in effect stand behind it.

    A particle filter: after each row the draws are resampled by how well they predicted it.
    """
    count = len(origin.state)

    def one(noise: Noise, origin: Origin, y: Array, x: Array) -> tuple[Origin, Array]:
        latest, design, state_sd, variance = _next_system(target, noise, origin, x, data)
        belief, prediction = filter_row(origin.belief, design, state_sd**2, variance, y)
        score = normal_log_density(y, prediction.mean, prediction.variance)
        moved = Origin(latest, origin.state, belief, jnp.where(jnp.isnan(y), origin.previous_y, y))
        return moved, jnp.where(jnp.isnan(score), -jnp.inf, score)

    def step(carry: tuple[Origin, Array], row: tuple[Array, ...]) -> tuple[tuple[Origin, Array], tuple[Array, Array]]:
        (origin, ancestors), (number, y, x) = carry, row
        keys = random.split(random.fold_in(key, number))
        origin, scores = _each_draw(keys[1], partial(one, y=y, x=x), origin)
        points = (random.uniform(keys[0]) + jnp.arange(count)) / count
        chosen = jnp.minimum(jnp.searchsorted(jnp.cumsum(nn.softmax(scores)), points), count - 1)
        support = count**2 / (jnp.bincount(ancestors, length=count) ** 2).sum()
        resampled = jax.tree.map(lambda leaf: leaf[chosen], (origin, ancestors))
        return resampled, (nn.logsumexp(scores) - jnp.log(count), support)

    return lax.scan(step, (origin, jnp.arange(count)), (jnp.arange(len(y)), y, x))[1]


def _each_draw(key: Array, function: Callable[..., Any], origin: Origin, *others: Array) -> Any:
    def one(key: Array, *arguments: Any) -> Any:
        return with_noise(key, lambda noise: function(noise, *arguments))

    return jax.vmap(one)(random.split(key, len(origin.state)), origin, *others)


def _next_system(
    target: Target, noise: Noise, origin: Origin, x: Array, data: Arrays
) -> tuple[Values, Array, Array, Array]:
    latest = target.volatility.advance(noise, origin.latest, origin.previous_y)
    latest, state_sd = target.component.advance(noise, latest, data)
    log_variance = latest["log_variance"]
    # Only what came in is passed on, so that every row has the same structure and one compilation.
    kept = {name: latest[name] for name in origin.latest}
    return kept, target.component.design(x, log_variance), state_sd, noise_variance(log_variance, data)
