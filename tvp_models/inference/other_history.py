"""The present state under each draw's parameters, given rows other than the fitted ones."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax, random

from tvp_models.data.arrays import Arrays
from tvp_models.inference.prediction import Origin
from tvp_models.inference.state_space_model import StateSpaceModel, noise_variance
from tvp_models.numerics.kalman import Belief, StateSpace
from tvp_models.numerics.random_numbers import subkey, with_rng
from tvp_models.observation.families import StateChain
from tvp_models.priors.sites import Values


@partial(jax.jit, static_argnums=0)
def origin_after(ssm: StateSpaceModel, key: Array, draws: Values, latest: Values, data: Arrays) -> Origin:
    """Exact for normal errors. Otherwise each draw runs a short chain of its own over the states."""
    family = ssm.family

    def one(pair: tuple[Array, Values]) -> tuple[Array, Belief | None]:
        key, draw = pair
        log_variance = ssm.volatility.restore(draw, len(data.y))
        states, usual = (
            ssm.state_equation.restore(draw, data, log_variance)[0],
            noise_variance(log_variance, data),
        )

        def sweep(number: Array, chain: StateChain) -> StateChain:
            return with_rng(subkey(key, number), lambda rng: family.redraw_states(rng, number, chain, draw, data))

        start = StateChain(states, usual, usual, usual, states.initial_mean, jnp.nan_to_num(data.linked_y))
        chain = lax.fori_loop(0, family.sweeps_to_settle, sweep, start)
        return chain.last, family.belief(StateSpace(states, chain.variance), data.y)

    count = len(jax.tree.leaves(draws)[0])
    state, belief = lax.map(one, (random.split(key, count), draws))
    return Origin(latest, state, belief, jnp.full(count, data.carried_y()[-1]))
