"""Exact random variates by rejection, a whole array per round. They work under `jit` and `vmap`.

A NaN parameter gives a NaN draw, never an endless loop.
"""

import math
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax, nn
from jax.scipy.special import ndtri

from tvp_models.numerics.random_numbers import RandomNumbers, with_rng

_SPLIT = 0.64  # where the two series for the Pólya-gamma density meet
_LEVY_TAIL = math.erfc(math.sqrt(0.5 / _SPLIT)) / 2


def polya_gamma(rng: RandomNumbers, tilt: Array) -> Array:
    """PG(1, tilt), by the alternating series of Polson, Scott and Windle (2013)."""
    c = abs(tilt) / 2
    rate = math.pi**2 / 8 + c**2 / 2
    # Left of the split, the envelope is a Lévy density for a small tilt and an inverse Gaussian for a large one.
    small = c < 1 / _SPLIT
    log_left = jnp.where(small, math.log(4 * _LEVY_TAIL), math.log(2) - c)
    right_share = nn.sigmoid(jnp.log(math.pi / 2 / rate) - rate * _SPLIT - log_left)

    def attempt(rng: RandomNumbers) -> tuple[Array, Array]:
        side, position, root, test = rng.uniform(4, *c.shape)
        right = side < right_share
        square = ndtri(position * jnp.where(small, _LEVY_TAIL, 0.5)) ** 2
        spread = square / (2 * c)
        ratio = 1 + spread + jnp.sqrt(spread * (spread + 2))
        inverse_gaussian = jnp.where(root * (1 + ratio) < ratio, 1 / ratio, ratio) / c
        x = jnp.where(right, _SPLIT - jnp.log(position) / rate, jnp.where(small, 1 / square, inverse_gaussian))
        # The series over its first term. The next term is below the rounding error of a double.
        q = jnp.exp(jnp.where(right, -(math.pi**2) * x, -4 / x))
        series = 1 - 3 * q + 5 * q**3 - 7 * q**6
        untilted = jnp.where(right, 1, jnp.where(small, jnp.exp(-(c**2) * x / 2), x < _SPLIT))
        return x / 4, test < series * untilted

    return _first_accepted(rng, attempt, c)


def log_gamma(rng: RandomNumbers, shape: Array) -> Array:
    """The log of Gamma(shape, 1), by Marsaglia and Tsang (2000). JAX's sampler loops over the entries."""
    d = shape + 2 / 3

    def attempt(rng: RandomNumbers) -> tuple[Array, Array]:
        x = rng.normal(*d.shape)
        root = 1 + x / jnp.sqrt(9 * d)
        log_cube = 3 * jnp.log(root)
        return log_cube, jnp.log(rng.uniform(*d.shape)) < x**2 / 2 + d * (1 - root**3 + log_cube)

    # That is a draw for shape + 1. Stepping down in logs keeps a tiny shape from underflowing.
    return jnp.log(d) + _first_accepted(rng, attempt, d) + jnp.log(rng.uniform(*d.shape)) / shape


def _first_accepted(
    rng: RandomNumbers, attempt: Callable[[RandomNumbers], tuple[Array, Array]], parameter: Array
) -> Array:
    keys = rng.keys()

    def again(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        number, values, done = state
        candidates, accepted = with_rng(keys(number), attempt)
        return number + 1, jnp.where(done, values, candidates), done | accepted

    start = jnp.zeros((), int), jnp.full_like(parameter, jnp.nan), ~jnp.isfinite(parameter)
    return lax.while_loop(lambda state: ~state[2].all(), again, start)[1]
