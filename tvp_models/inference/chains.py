"""Chains that advance together, a compiled chunk at a time, on a thread each."""

import functools
import math
import threading
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tvp_models.inference.settings import Settings
from tvp_models.numerics.random_numbers import make_key, subkey
from tvp_models.priors.sites import Quantity, Values
from tvp_models.runtime import double_precision
from tvp_models.runtime.devices import chosen_device

Records = tuple[dict[str, Quantity], Values]
"""The posterior variables and the sampler's statistics."""

Memory = Mapping[str, np.ndarray]
"""Where the chains of a run stood at its end, with the axes (chain, ...). It is only ever a place to start from."""

_CHUNK_BYTES = 2**21
LONGEST_CHUNK = 250
# A call into this library would keep XLA from compiling the whole loop as one function.
COMPILER_OPTIONS = {"xla_cpu_experimental_ynn_fusion_type": ""}
TRACING = threading.Lock()  # NumPyro's stack of handlers is shared by all threads


class Sampler(Protocol):
    """Hashable, with pure methods. `data` is any tree of arrays."""

    @property
    def default_warmup(self) -> int: ...

    @property
    def most_thinning(self) -> int: ...

    def init(self, key: Array, data: Any) -> Any: ...

    def step(self, key: Array, state: Any, data: Any, tune: Array) -> Any: ...

    def record(self, state: Any, data: Any) -> Records: ...


class Sampling(NamedTuple):
    """A run that is wanted."""

    sampler: Sampler
    data: Any
    rows: int  # without the padding
    settings: Settings
    memory: Memory | None = None  # of an earlier run, to start from
    earlier_thin: int = 1
    path_draws: int | None = None  # in each chain, if the others will not keep their paths

    def shapes(self) -> tuple[Any, Records]:
        """Of a chain's state, and of one of its draws without the padding. Nothing is compiled."""
        with TRACING, double_precision():
            state = start.eval_shape(self.sampler, self.data, 0, 0)
            quantities, stats = _record.eval_shape(self.sampler, state, self.data)
        empty = jax.tree.map(lambda leaf: np.broadcast_to(np.zeros((), leaf.dtype), leaf.shape), (quantities, stats))
        return state, without_padding(empty, self.rows)


class Call(NamedTuple):
    """A compiled `function(posterior, data, own)` that is wanted for each of `inputs`. The answer is a list."""

    function: Any
    ssm: Any
    data: Any
    inputs: list[Any]
    settings: Settings
    stage: str
    left: int  # calls in this stage, at most


class Chains:
    """Every key follows from the seed, the chain and the draw, so neither chunks nor other chains change a draw."""

    def __init__(self, sampling: Sampling, states: list[Any], each: Callable[..., Any] = map) -> None:
        self._sampling, self.states, self._each, self._position = sampling, states, each, 0
        self._device = chosen_device()  # the chains' threads do not see this one's choice
        with TRACING, double_precision():
            self._data = jax.device_put(sampling.data)
            self.longest_chunk = len(jax.tree.leaves(self._run_chunk(0, 0, 1, True)[1])[0])  # this compiles

    def advance(self, draws: int, thin: int, tune: bool) -> Records:
        """The next draws, as NumPy arrays with the axes (chain, draw, ...)."""
        results = list(self._each(lambda chain: self._run_chunk(chain, draws, thin, tune), range(len(self.states))))
        self.states = [state for state, _ in results]
        self._position += draws
        return jax.tree.map(lambda *parts: np.stack([part[:draws] for part in parts]), *(part for _, part in results))

    def _run_chunk(self, chain: int, draws: int, thin: int, tune: bool) -> tuple[Any, Records]:
        sampling = self._sampling
        with double_precision(self._device):
            where = sampling.settings.seed, chain, self._position
            state, records = chunk(sampling.sampler, self.states[chain], self._data, where, draws, thin, tune)
            return state, jax.tree.map(np.asarray, records)


def without_padding(records: Records, rows: int) -> Records:
    quantities = {
        name: Quantity(quantity.value[..., :rows], quantity.dims) if "time" in quantity.dims else quantity
        for name, quantity in records[0].items()
    }
    return quantities, records[1]


def size_in_bytes(tree: Any) -> int:
    return sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


@functools.partial(jax.jit, static_argnums=0)
def start(sampler: Sampler, data: Any, seed: Any, chain: Any) -> Any:
    state = sampler.init(subkey(make_key(seed), 2 * chain), data)
    # Weak types would differ from those that a chunk returns, and have it compiled twice.
    return jax.tree.map(lambda leaf: leaf.astype(leaf.dtype) if jax.typeof(leaf).weak_type else leaf, state)


@functools.partial(jax.jit, static_argnums=0)
def _record(sampler: Sampler, state: Any, data: Any) -> Records:
    return sampler.record(state, data)


def next_draws(
    sampler: Sampler, state: Any, data: Any, where: Any, draws: Any, thin: Any, tune: Any, longest: int = LONGEST_CHUNK
) -> Any:
    seed, chain, position = where
    chain_key = subkey(make_key(seed), 2 * chain + 1)
    shapes = _record.eval_shape(sampler, state, data)
    length = min(math.ceil(_CHUNK_BYTES / size_in_bytes(shapes)), longest)

    def draw(number: Array, carry: tuple[Any, Records]) -> tuple[Any, Records]:
        state, records = carry
        key = subkey(chain_key, position + number)
        state = lax.fori_loop(0, thin, lambda sweep, s: sampler.step(subkey(key, sweep), s, data, tune), state)
        latest = _record(sampler, state, data)
        return state, jax.tree.map(
            lambda all, new: lax.dynamic_update_index_in_dim(all, new, number, 0), records, latest
        )

    empty = jax.tree.map(lambda leaf: jnp.zeros((length, *leaf.shape), leaf.dtype), shapes)
    return lax.fori_loop(0, draws, draw, (state, empty))


chunk = jax.jit(next_draws, static_argnums=0, compiler_options=COMPILER_OPTIONS)
