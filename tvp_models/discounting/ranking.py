"""Candidates in order of merit, which is most of the cost of a combination.

XLA sorts one array of integers many times faster than it sorts values together with their positions. So each merit
becomes an integer whose last bits give way to the candidate's number.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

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
    size = lax.bitcast_convert_type(abs(merit), jnp.int64)  # positive floats sort like their bits
    exact = jnp.where(merit > 0, -size, size)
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
