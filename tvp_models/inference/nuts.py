"""NumPyro's NUTS on the Kalman-marginalised program, in the form that the driver runs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, random
from numpyro.infer.hmc import HMCState, hmc
from numpyro.infer.util import log_density

from tvp_models.data.arrays import Arrays
from tvp_models.inference.program import program
from tvp_models.inference.target import Target
from tvp_models.numerics.kalman import Paths
from tvp_models.numerics.noise import with_noise
from tvp_models.priors.sites import Quantity, Values

DEFAULT_WARMUP = 1000
# The log of a shrunken variance meets a steep wall at the end of a long plateau, where long steps diverge.
_TARGET_ACCEPTANCE = 0.95


class NutsState(NamedTuple):
    chain: HMCState
    paths: Paths


@dataclass(frozen=True)
class Nuts:
    target: Target
    default_warmup: int = DEFAULT_WARMUP  # part of the compiled code: it sets the adaptation windows

    most_thinning = 1

    def init(self, key: Array, data: Arrays) -> NutsState:
        values = with_noise(key, lambda noise: self.target.start(noise, data))
        return self._with_paths(random.fold_in(key, 1), self._kernel(key, values, data)[0], data)

    def step(self, key: Array, state: NutsState, data: Arrays, tune: Array) -> NutsState:
        chain_key, path_key = random.split(key)
        _, transition = self._kernel(key, state.chain.z, data)
        # NumPyro adapts while its count is below the warm-up, which a time limit may have cut short.
        count = jnp.where(tune, state.chain.i, jnp.maximum(state.chain.i, self.default_warmup))
        return self._with_paths(path_key, transition(state.chain._replace(i=count, rng_key=chain_key)), data)

    def record(self, state: NutsState, data: Arrays) -> tuple[dict[str, Quantity], Values]:
        chain = state.chain
        stats = {
            "diverging": chain.diverging,
            "n_steps": chain.num_steps,
            "energy": chain.energy,
            "acceptance_rate": chain.accept_prob,
        }
        return self.target.record(chain.z, data, state.paths), stats

    def _with_paths(self, key: Array, chain: HMCState, data: Arrays) -> NutsState:
        return NutsState(chain, with_noise(key, lambda noise: self.target.draw_paths(noise, chain.z, data)))

    def _kernel(self, key: Array, start: Values, data: Arrays) -> tuple[HMCState, Callable[[HMCState], HMCState]]:
        def potential(values: Values) -> Array:
            return -log_density(program, (self.target, data), {"marginalize": True, "observed": True}, values)[0]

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
