"""NumPyro's NUTS on the Kalman-marginalised program, in the form that the driver runs."""

from collections.abc import Callable
from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array, random
from numpyro.infer.hmc import HMCState, hmc
from numpyro.infer.util import log_density

from tvp_models.data.arrays import Arrays
from tvp_models.inference.program import program
from tvp_models.inference.target import Target
from tvp_models.priors.sites import Quantity, Values

DEFAULT_WARMUP = 1000
# The log of a shrunken variance meets a steep wall at the end of a long plateau, where long steps diverge.
_TARGET_ACCEPTANCE = 0.95


@dataclass(frozen=True)
class Nuts:
    target: Target
    default_warmup: int = DEFAULT_WARMUP  # part of the compiled code: it sets the adaptation windows

    most_thinning = 1

    def init(self, key: Array, data: Arrays) -> HMCState:
        start_key, chain_key = random.split(key)
        return self._kernel(chain_key, self.target.start(start_key, data), data)[0]

    def step(self, key: Array, state: HMCState, data: Arrays, tune: Array) -> HMCState:
        _, transition = self._kernel(key, state.z, data)
        # NumPyro adapts while its count is below the warm-up, which a time limit may have cut short.
        count = jnp.where(tune, state.i, jnp.maximum(state.i, self.default_warmup))
        return transition(state._replace(i=count, rng_key=key))

    def record(self, key: Array, state: HMCState, data: Arrays) -> tuple[dict[str, Quantity], Values]:
        stats = {
            "diverging": state.diverging,
            "n_steps": state.num_steps,
            "energy": state.energy,
            "acceptance_rate": state.accept_prob,
        }
        return self.target.record(key, state.z, data), stats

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
