"""Candidates in order of merit, which is most of the cost of a combination.

XLA sorts one array of integers many times faster than it sorts values together with their positions. So each merit
becomes an integer whose last bits give way to the candidate's number.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

_INFINITY = int(np.array(np.inf).view(np.int64))


def rank(merit: Float[Array, "candidate"], cuts: tuple[int, ...]) -> Int[Array, "candidate"]:
    """The candidates' numbers, best first, and the lowest number first among equals.

    The set before each of the `cuts` is exact. Between cuts, merits that agree to ten digits may be out of order.
    """
    count = len(merit)
    bits = count.bit_length()
    if 3 * bits > 63:  # millions of candidates leave no room in the second key
        return jnp.argsort(-merit, stable=True)
    last_bits = 2**bits - 1
    exact = -_as_integers(merit)
    keys = lax.sort(exact & ~last_bits | jnp.arange(count))
    rough, order = keys >> bits, keys & last_bits

    def refined() -> Array:
        """Sort each run of like keys by the bits that were given up."""
        run = jnp.cumsum(rough != jnp.roll(rough, 1))
        return lax.sort((run << bits | exact[order] & last_bits) << bits | order) & last_bits

    inner = np.array([cut for cut in cuts if cut < count], np.uint32)
    # Infinite merits are equal to the last bit, so their numbers already order them.
    unsure = (rough[inner - 1] == rough[inner]) & (abs(rough[inner]) != _INFINITY >> bits)
    return lax.cond(unsure.any(), refined, lambda: order)


def median(values: Float[Array, "candidate"], among: Bool[Array, "candidate"]) -> Float[Array, ""]:
    """By bisection for a key that half of the values do not exceed, which takes a third of the time of a sort."""
    keys, count = jnp.where(among, _as_integers(values), _INFINITY + 1), among.sum()
    half = (count + 1) >> 1

    def halved(bounds: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bounds
        middle = (low & high) + ((low ^ high) >> 1)  # their sum could overflow
        below = (keys <= middle).sum()
        return jnp.where(below > half, low, middle + (below < half)), jnp.where(below < half, high, middle)

    widest = jnp.int64(-_INFINITY), jnp.int64(_INFINITY)
    _, key = lax.while_loop(lambda bounds: bounds[0] < bounds[1], halved, widest)
    is_lower = keys <= key
    lower, upper = values.max(where=is_lower, initial=-jnp.inf), values.min(where=among & ~is_lower, initial=jnp.inf)
    return jnp.where(2 * is_lower.sum() > count, lower, (lower + upper) / 2)


def _as_integers(values: Float[Array, "candidate"]) -> Int[Array, "candidate"]:
    """In the same order, since positive floats sort like their bits."""
    size = lax.bitcast_convert_type(abs(values), jnp.int64)
    return jnp.where(values > 0, size, -size)
