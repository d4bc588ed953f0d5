"""What Mosaic GPU lacks, in terms of what it has. The error is below 10⁻¹² of the value, or of 1 if that is larger."""

import math
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

_STIRLING = 1 / 156, -691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12  # from the highest power of 1/x
_STIRLING_FROM = 8


def _log_gamma(x: Array) -> Array:
    """By Stirling's series, which Γ(x + 1) = x Γ(x) extends to small x, and the reflection formula to negative x."""
    z, product, series = jnp.where(x < 0, 1 - x, x), jnp.ones_like(x), jnp.zeros_like(x)
    for _ in range(_STIRLING_FROM):
        product, z = jnp.where(z < _STIRLING_FROM, product * z, product), jnp.where(z < _STIRLING_FROM, z + 1, z)
    for coefficient in _STIRLING:
        series = series / z**2 + coefficient
    value = (z - 0.5) * (jnp.log(z) - 1) + (math.log(2 * math.pi) - 1) / 2 + series / z - jnp.log(product)
    return jnp.where(x < 0, jnp.log(math.pi / abs(jnp.sin(math.pi * (x - jnp.round(x))))) - value, value)


def _power(base: Array, exponent: Array) -> Array:
    exponent = lax.convert_element_type(exponent, base.dtype)
    is_whole, is_even = jnp.round(exponent) == exponent, jnp.round(exponent / 2) == exponent / 2
    sign = jnp.where((base >= 0) | is_even, 1, jnp.where(is_whole, -1, jnp.nan))
    return jnp.where((exponent == 0) | (base == 1), 1, sign * jnp.exp(exponent * jnp.log(abs(base))))


FORMULAS: dict[str, Callable[..., Array]] = {  # by the names of JAX's primitives
    "lgamma": _log_gamma,
    "pow": _power,
    "sqrt": lambda x: jnp.exp(jnp.log(x) / 2),
    "log1p": lambda x: jnp.log(1 + x),
    "sinh": lambda x: (jnp.exp(x) - jnp.exp(-x)) / 2,
    "logistic": lambda x: 1 / (1 + jnp.exp(-x)),
    "is_finite": lambda x: abs(x) < jnp.inf,
}
