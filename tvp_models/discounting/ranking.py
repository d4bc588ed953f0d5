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

    inner = np.array([cut for cut in cuts if cut < count], int)
    # Infinite merits are equal to the last bit, so their numbers already order them.
    unsure = (rough[inner - 1] == rough[inner]) & (abs(rough[inner]) != _INFINITY >> bits)
    return lax.cond(unsure.any(), refined, lambda: order)


def median(values: Float[Array, "candidate"], among: Bool[Array, "candidate"]) -> Float[Array, ""]:
    keys = lax.sort(jnp.where(among, _as_integers(values), _INFINITY), is_stable=False)
    count = among.sum()
    middle = keys[jnp.stack([count - 1, count]) // 2]
    return (jnp.sign(middle) * lax.bitcast_convert_type(abs(middle), jnp.float64)).mean()


def _as_integers(values: Float[Array, "candidate"]) -> Int[Array, "candidate"]:
    """In the same order, since positive floats sort like their bits."""
    size = lax.bitcast_convert_type(abs(values), jnp.int64)
    return jnp.where(values > 0, size, -size)
