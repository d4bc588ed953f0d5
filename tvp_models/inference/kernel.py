"""The Gibbs sweep for other people's samplers: as a pure function, and as a NumPyro kernel."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, random
from jax.typing import ArrayLike
from jaxtyping import PyTree
from numpyro.infer.mcmc import MCMCKernel
from numpyro.util import is_prng_key

from tvp_models.data.arrays import Arrays
from tvp_models.inference.gibbs import Gibbs, GibbsState
from tvp_models.inference.group import Sampler
from tvp_models.priors.sites import Values
from tvp_models.runtime.devices import expect_double_precision


class SweepState(NamedTuple):
    draw: Values  # the posterior variables, paths included
    gibbs: GibbsState


@dataclass(frozen=True)
class Sweep:
    """One iteration of the Gibbs sampler on arrays, to use as a block of a larger sampler.

    `model.sweep()` makes it. Each step may get another y and x of the same shape, and it works under `jit` and `vmap`.
    The priors apply to the numbers as given, of which only the shapes are checked.
    """

    _gibbs: Gibbs

    def init(self, key: Array, y: ArrayLike, x: ArrayLike) -> SweepState:
        """Start a chain.

        Args:
            key: a JAX random key.
            y: the series, with the shape (rows,). NaN marks a missing value.
            x: the regressors, with the shape (rows, terms). An intercept is a column of ones.

        Returns:
            The state to pass to `step`. Its `draw` holds the posterior variables by name, paths included.

        Raises:
            DataError: if the shapes do not fit.
        """
        return _init(self._gibbs, key, Arrays.of(y, x))

    def step(self, key: Array, state: SweepState, y: ArrayLike, x: ArrayLike, tune: ArrayLike = False) -> SweepState:
        """Update every unknown once. Without tuning, this leaves the posterior given this y and x invariant.

        Args:
            key: a fresh JAX random key.
            state: the result of `init`, or of the last step.
            y: the series, with the shape that it had in `init`.
            x: the regressors, likewise.
            tune: whether to adapt the proposals. Pass True during warm-up, and only then.

        Returns:
            The next state, with the new values in its `draw`.

        Raises:
            DataError: if the shapes of y and x do not fit each other.
        """
        expect_double_precision()
        return _step(self._gibbs, key, state, Arrays.of(y, x), tune)


class KernelState(NamedTuple):
    z: Values
    gibbs: GibbsState
    warmup_left: Array
    rng_key: Array


class NumPyroKernel(MCMCKernel):
    """The sweep on fixed data, for `numpyro.infer.MCMC`. Its samples are in the data's units."""

    sample_field = "z"
    model = None  # ArviZ asks every kernel for one

    def __init__(self, gibbs: Sampler, data: PyTree, to_data_units: Callable[[Values], Values]) -> None:
        self._gibbs, self._data, self._to_data_units = gibbs, data, to_data_units

    def init(
        self, rng_key: Array, num_warmup: int, init_params: object, model_args: object, model_kwargs: object
    ) -> KernelState:
        expect_double_precision()
        if not is_prng_key(rng_key) or (jnp.issubdtype(rng_key.dtype, jax.dtypes.prng_key) and rng_key.ndim):
            return jax.vmap(lambda key: self.init(key, num_warmup, None, (), {}))(rng_key)
        rng_key, key = random.split(rng_key)
        state = _init(self._gibbs, key, self._data)
        return KernelState(self._in_data_units(state), state.gibbs, jnp.asarray(num_warmup, int), rng_key)

    def sample(self, state: KernelState, model_args: object, model_kwargs: object) -> KernelState:
        if state.warmup_left.ndim:  # vectorised chains
            return jax.vmap(lambda chain: self.sample(chain, (), {}))(state)
        rng_key, key = random.split(state.rng_key)
        moved = _step(self._gibbs, key, SweepState({}, state.gibbs), self._data, state.warmup_left > 0)
        return KernelState(self._in_data_units(moved), moved.gibbs, jnp.maximum(state.warmup_left - 1, 0), rng_key)

    def _in_data_units(self, state: SweepState) -> Values:
        return self._to_data_units(state.draw)


@partial(jax.jit, static_argnums=0)
def _init(gibbs: Sampler, key: Array, data: Arrays) -> SweepState:
    return _recorded(gibbs, gibbs.init(key, data), data)


@partial(jax.jit, static_argnums=0)
def _step(gibbs: Sampler, key: Array, state: SweepState, data: Arrays, tune: Array) -> SweepState:
    return _recorded(gibbs, gibbs.step(key, state.gibbs, data, tune), data)


def _recorded(gibbs: Sampler, state: GibbsState, data: Arrays) -> SweepState:
    quantities, _ = gibbs.record(state, data)
    return SweepState({name: quantity.value for name, quantity in quantities.items()}, state)
