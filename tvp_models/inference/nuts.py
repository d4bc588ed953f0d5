"""NumPyro's NUTS on the Kalman-marginalised program, in the form that the run loop takes.

Indicators take their Gibbs update between trajectories, as in NumPyro's `HMCGibbs`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, random
from numpyro.infer.hmc import HMCState, hmc
from numpyro.infer.util import log_density

from tvp_models.components.state_equation import Latent
from tvp_models.data.arrays import Arrays
from tvp_models.inference.gibbs import Gibbs, flip_indicators
from tvp_models.inference.program import program
from tvp_models.inference.settings import Settings
from tvp_models.inference.state_space_model import StateSpaceModel
from tvp_models.numerics.random_numbers import subkey, with_rng
from tvp_models.priors.sites import Move, Quantity, Sites, Values
from tvp_models.runtime import double_precision

DEFAULT_WARMUP = 1000
# The log of a shrunken variance meets a steep wall at the end of a long plateau, where long steps diverge.
_TARGET_ACCEPTANCE = 0.95


class NutsState(NamedTuple):
    chain: HMCState
    indicators: Values
    latent: Latent


@dataclass(frozen=True)
class Nuts:
    ssm: StateSpaceModel
    default_warmup: int = DEFAULT_WARMUP  # part of the compiled code: it sets the adaptation windows

    most_thinning = 1

    def init(self, key: Array, data: Arrays) -> NutsState:
        sites = self.ssm.declare(Sites.at(with_rng(key, lambda rng: self.ssm.start(rng, data))), data)
        indicators = sites.values(Move.DISCRETE)
        chain, _ = self._kernel(key, sites.values(~Move.DISCRETE), indicators, data)
        return self._with_latent(subkey(key, 1), chain, indicators, data)

    def step(self, key: Array, state: NutsState, data: Arrays, tune: Array) -> NutsState:
        flip_key, chain_key, path_key = random.split(key, 3)
        chain, indicators = state.chain, state.indicators
        if indicators:
            likelihood = partial(self.ssm.log_likelihood, data=data)
            flip = partial(flip_indicators, ssm=self.ssm, data=data, move=Move.DISCRETE, log_likelihood=likelihood)
            values = with_rng(flip_key, partial(flip, values=chain.z | indicators))
            indicators = {name: values[name] for name in indicators}
        fresh, transition = self._kernel(key, chain.z, indicators, data)
        if indicators:
            chain = chain._replace(potential_energy=fresh.potential_energy, z_grad=fresh.z_grad)
        # NumPyro adapts while its count is below the warm-up, which a time limit may have cut short.
        count = jnp.where(tune, chain.i, jnp.maximum(chain.i, self.default_warmup))
        return self._with_latent(path_key, transition(_with_key(chain._replace(i=count), chain_key)), indicators, data)

    def record(self, state: NutsState, data: Arrays) -> tuple[dict[str, Quantity], Values]:
        chain = state.chain
        stats = {
            "diverging": chain.diverging,
            "n_steps": chain.num_steps,
            "energy": chain.energy,
            "acceptance_rate": chain.accept_prob,
        }
        return self.ssm.record(chain.z | state.indicators, data, state.latent), stats

    def _with_latent(self, key: Array, chain: HMCState, indicators: Values, data: Arrays) -> NutsState:
        latent = with_rng(key, lambda rng: self.ssm.draw_latent(rng, chain.z | indicators, data))
        return NutsState(_with_key(chain, None), indicators, latent)

    def _kernel(
        self, key: Array, start: Values, indicators: Values, data: Arrays
    ) -> tuple[HMCState, Callable[[HMCState], HMCState]]:
        def potential(values: Values) -> Array:
            form = {"marginalize": True, "observed": True}
            return -log_density(program, (self.ssm, data), form, values | indicators)[0]

        initialize, transition = hmc(potential)
        state = initialize(
            start,
            self.default_warmup,
            step_size=0.1,
            target_accept_prob=_TARGET_ACCEPTANCE,
            trajectory_length=None,
            rng_key=key,
        )
        return state, transition


def _with_key(chain: HMCState, key: Array | None) -> HMCState:
    """Between steps a state holds none, so that it is plain numbers."""
    return chain._replace(rng_key=key, adapt_state=chain.adapt_state._replace(rng_key=key))


def sampler_for(ssm: StateSpaceModel, data: Arrays, settings: Settings) -> Gibbs | Nuts:
    """NUTS needs something to move."""
    if settings.sampler == "nuts":
        with double_precision():
            if jax.eval_shape(lambda data: ssm.declare(Sites.at_start(), data).values(~Move.DISCRETE), data):
                return Nuts(ssm, DEFAULT_WARMUP if settings.warmup is None else settings.warmup)
    return Gibbs(ssm)
