"""Candidates in order of merit, which is most of the cost of a combination."""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int


def rank(merit: Float[Array, "gamma candidate"]) -> Int[Array, "gamma candidate"]:
    """Exactly `argsort(-merit, stable=True)`: the best first, and the lowest number among equals.

    XLA sorts one array of integers several times faster than it sorts two arrays together. So each merit becomes an
    integer whose last bits give way to the candidate's number.
    """
    count = merit.shape[1]
    number_bits = 2 ** count.bit_length() - 1
    size = lax.bitcast_convert_type(abs(merit), jnp.int64)  # positive floats sort like their bits
    keys = jnp.where(merit > 0, -size, size) & ~number_bits | jnp.arange(count)
    order = lax.sort(keys) & number_bits
    # Merits that differ only in the bits given up may have come out the wrong way round. That is rare.
    ranked = jnp.take_along_axis(merit, order, axis=1, mode="promise_in_bounds")
    return lax.cond((ranked[:, 1:] > ranked[:, :-1]).any(), lambda: jnp.argsort(-merit, stable=True), lambda: order)
