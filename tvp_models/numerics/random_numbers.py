"""Random numbers drawn in bulk. Every call to JAX's generator, even a split, costs tenths of a second to compile."""

import math
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax, random

from tvp_models.numerics.normal_quantile import normal_quantile
from tvp_models.numerics.wide import in_any

Result = TypeVar("Result")

_MOST_STREAMS = 1024


def make_key(seed: int | Array) -> Array:
    """Philox runs faster than Threefry on the CPU, and unlike `rbg` its draws do not change under vmap."""
    return random.key(seed, impl="philox4x32")


class RandomNumbers:
    """Hands out fresh numbers on every call. Call it outside loops: a loop's body is traced once, not once per pass."""

    def __init__(self, key: Array | None, pool: tuple[Array, Array] | None) -> None:
        self._key, self._pool, self._streams = key, pool, 0
        self.used = [0, 0]

    def uniform(self, *shape: int) -> Array:
        """On the open interval (0, 1)."""
        return self._take(0, shape)

    def normal(self, *shape: int) -> Array:
        return self._take(1, shape)

    def keys(self) -> Callable[[Array], Array]:
        """A fresh key for each round of a rejection sampler, which cannot say in advance how many numbers it needs."""
        assert self._key is not None, "rejection samplers take whole arrays, so call them outside `map`"
        key, stream = self._key, self._streams
        self._streams += 1
        return lambda number: subkey(key, 1 + stream + _MOST_STREAMS * number)

    def map(self, function: Callable[..., Result], *arguments: object) -> Result:
        """`vmap` over the arguments' first axis, with fresh numbers for each member."""
        members = len(jax.tree.leaves(arguments)[0])
        counter = RandomNumbers(None, None)
        jax.eval_shape(jax.vmap(lambda *member: function(counter, *member)), *arguments)
        pools = self.uniform(members, counter.used[0]), self.normal(members, counter.used[1])
        return jax.vmap(lambda pool, *member: function(RandomNumbers(None, pool), *member))(pools, *arguments)

    def loop(self, count: int, body: Callable[["RandomNumbers", Array, Result], Result], state: Result) -> Result:
        """`fori_loop`, with fresh numbers for each pass."""
        counter = RandomNumbers(None, None)
        jax.eval_shape(lambda state: body(counter, jnp.zeros((), int), state), state)
        uniforms, normals = self.uniform(count, counter.used[0]), self.normal(count, counter.used[1])
        if self._pool is None:  # it only counts
            return state

        def one_pass(number: Array, state: Result) -> Result:
            return body(RandomNumbers(None, (uniforms[number], normals[number])), number, state)

        return lax.fori_loop(0, count, one_pass, state)

    def _take(self, kind: int, shape: tuple[int, ...]) -> Array:
        start = self.used[kind]
        self.used[kind] += math.prod(shape)
        return self._pool[kind][start : self.used[kind]].reshape(shape) if self._pool else jnp.zeros(shape)


def with_rng(key: Array, function: Callable[[RandomNumbers], Result]) -> Result:
    """Trace `function` once to count the numbers it takes, then run it on one draw of that many."""
    counter = RandomNumbers(key, None)
    jax.eval_shape(lambda: (function(counter), None)[1])
    uniforms, normals = counter.used
    half_spacing = jnp.finfo(jnp.result_type(float)).epsneg

    def pool() -> tuple[Array, Array]:
        # JAX's uniforms include zero. Moved by half their spacing, they are symmetric about ½ and have finite logits.
        numbers = random.uniform(key, (uniforms + normals,)) + half_spacing
        return numbers[:uniforms], normal_quantile(numbers[uniforms:])

    return function(RandomNumbers(key, _apart(key, pool)))


def subkey(key: Array, number: int | Array) -> Array:
    """`random.fold_in`, compiled once and not for each use of its result."""
    words = _apart(key, lambda: random.key_data(random.fold_in(key, number)))
    return random.wrap_key_data(words, impl=random.key_impl(key))


def _apart(key: Array, compute: Callable[[], Result]) -> Result:
    """XLA copies the generator into every expression that reads from it, which doubles the code to compile.

    On the CPU it ignores the barrier, but it does not reach into a branch, unless it can see that this is always taken.
    """
    always = in_any(random.key_data(key)[0] | 1 != 0)
    zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(compute))
    return lax.optimization_barrier(lax.cond(always, compute, lambda: zeros))
