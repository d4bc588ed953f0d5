"""Chains that advance together, a compiled chunk at a time, on a thread each."""

import functools
import math
import threading
from concurrent.futures import Executor
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax, random

from tvp_models.data.arrays import Arrays
from tvp_models.numerics.noise import make_key
from tvp_models.priors.sites import Quantity, Values
from tvp_models.runtime import double_precision

Records = tuple[dict[str, Quantity], Values]
"""The posterior variables and the sampler's statistics."""

_CHUNK_BYTES = 2**22
_LONGEST_CHUNK = 250
_TRACING = threading.Lock()  # NumPyro's stack of handlers is shared by all threads


class Sampler(Protocol):
    """Hashable, with pure methods."""

    @property
    def default_warmup(self) -> int: ...

    @property
    def most_thinning(self) -> int: ...

    def init(self, key: Array, data: Arrays) -> Any: ...

    def step(self, key: Array, state: Any, data: Arrays, tune: Array) -> Any: ...

    def record(self, state: Any, data: Arrays) -> Records: ...


class Chains:
    """Every key follows from the seed, the chain and the draw, so neither chunks nor other chains change a draw."""

    def __init__(self, sampler: Sampler, data: Arrays, count: int, seed: int, pool: Executor) -> None:
        self._sampler, self._seed, self._pool, self._position = sampler, seed, pool, 0
        with _TRACING, double_precision():
            self._data = jax.device_put(data)
            self._states = [_start(sampler, self._data, seed, chain) for chain in range(count)]
            self.template: Records = self._run_chunk(0, 0, 1, True)[1]  # compiles, and gives the shapes
        self.bytes_per_draw = _bytes(self.template) // self.longest_chunk * count

    @property
    def longest_chunk(self) -> int:
        return len(jax.tree.leaves(self.template)[0])

    def advance(self, draws: int, thin: int, tune: bool) -> Records:
        """The next draws, as NumPy arrays with the axes (chain, draw, ...)."""
        results = list(
            self._pool.map(lambda chain: self._run_chunk(chain, draws, thin, tune), range(len(self._states)))
        )
        self._states = [state for state, _ in results]
        self._position += draws
        return jax.tree.map(lambda *parts: np.stack([part[:draws] for part in parts]), *(part for _, part in results))

    def _run_chunk(self, chain: int, draws: int, thin: int, tune: bool) -> tuple[Any, Records]:
        with double_precision():
            where = self._seed, chain, self._position
            state, records = _chunk(self._sampler, self._states[chain], self._data, where, draws, thin, tune)
            return state, jax.tree.map(np.asarray, records)


@functools.partial(jax.jit, static_argnums=0)
def _start(sampler: Sampler, data: Arrays, seed: Any, chain: Any) -> Any:
    state = sampler.init(random.fold_in(make_key(seed), 2 * chain), data)
    # Weak types would differ from those that a chunk returns, and have it compiled twice.
    return jax.tree.map(lambda leaf: leaf.astype(leaf.dtype) if jax.typeof(leaf).weak_type else leaf, state)


@functools.partial(jax.jit, static_argnums=0)
def _chunk(sampler: Sampler, state: Any, data: Arrays, where: Any, draws: Any, thin: Any, tune: Any) -> Any:
    seed, chain, position = where
    chain_key = random.fold_in(make_key(seed), 2 * chain + 1)
    shapes = jax.eval_shape(sampler.record, state, data)
    length = min(math.ceil(_CHUNK_BYTES / _bytes(shapes)), _LONGEST_CHUNK)

    def draw(number: Array, carry: tuple[Any, Records]) -> tuple[Any, Records]:
        state, records = carry
        key = random.fold_in(chain_key, position + number)
        state = lax.fori_loop(0, thin, lambda sweep, s: sampler.step(random.fold_in(key, sweep), s, data, tune), state)
        latest = sampler.record(state, data)
        return state, jax.tree.map(
            lambda all, new: lax.dynamic_update_index_in_dim(all, new, number, 0), records, latest
        )

    empty = jax.tree.map(lambda leaf: jnp.zeros((length, *leaf.shape), leaf.dtype), shapes)
    return lax.fori_loop(0, draws, draw, (state, empty))


def _bytes(tree: Any) -> int:
    return sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))
