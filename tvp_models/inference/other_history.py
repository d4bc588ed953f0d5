"""The present state under each draw's parameters, given rows other than the fitted ones."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax, random

from tvp_models.data.arrays import Arrays
from tvp_models.inference.prediction import Origin
from tvp_models.inference.target import Target, noise_variance
from tvp_models.numerics import kalman, metropolis
from tvp_models.numerics.kalman import StateSpace
from tvp_models.numerics.noise import Noise, subkey, with_noise
from tvp_models.priors.sites import Values

_NEWTON_SWEEPS = 6


@partial(jax.jit, static_argnums=0)
def origin_after(target: Target, key: Array, draws: Values, latest: Values, data: Arrays) -> Origin:
    """Exact for normal errors. Otherwise each draw runs a short chain of its own over the states."""
    family = target.family

    def one(pair: tuple[Array, Values]) -> tuple[Array, Any]:
        key, draw = pair
        log_variance = target.volatility.restore(draw, len(data.y))
        states, usual = target.component.restore(draw, data, log_variance)[0], noise_variance(log_variance, data)

        def smooth(noise: Noise, y: Array, variance: Array) -> tuple[Array, Array]:
            path = kalman.simulation_smoother(noise, StateSpace(states, variance), y).states
            return path[-1], kalman.signal(states.steps, path)

        def given_variances(noise: Noise, number: Array, chain: tuple[Array, ...]) -> tuple[Array, ...]:
            _, signal, _ = chain
            variance = jnp.where(number, family.variance_given_errors(noise, draw, usual, data.y - signal), usual)
            return *smooth(noise, data.y, variance), variance

        def given_anchor(noise: Noise, number: Array, chain: tuple[Array, ...]) -> tuple[Array, ...]:
            anchor = jnp.where(number < _NEWTON_SWEEPS, chain[1], chain[2])
            y, variance = family.approximation(draw, data._replace(anchor=anchor))
            proposal = smooth(noise, y, variance)
            new, old = (
                family.log_probability(draw, data.y, signal, data.size) - kalman.normal_log_density(y, signal, variance)
                for signal in (proposal[1], chain[1])
            )
            take = (number <= _NEWTON_SWEEPS) | metropolis.accepts(noise.uniform(), (new - old).sum())
            return *metropolis.select(take, proposal, chain[:2]), anchor

        def sweep(number: Array, chain: tuple[Array, ...]) -> tuple[Array, ...]:
            move = given_anchor if family.is_count else given_variances
            return with_noise(subkey(key, number), lambda noise: move(noise, number, chain))

        start = states.initial_mean, jnp.nan_to_num(data.linked_y), usual
        state, _, variance = lax.fori_loop(0, family.sweeps_to_settle, sweep, start)
        return state, None if family.is_count else kalman.kalman_filter(StateSpace(states, variance), data.y)[0]

    count = len(jax.tree.leaves(draws)[0])
    state, belief = lax.map(one, (random.split(key, count), draws))
    return Origin(latest, state, belief, jnp.full(count, data.carried_y()[-1]))
