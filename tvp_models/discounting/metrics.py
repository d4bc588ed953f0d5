"""How well a normal forecast did."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import erf

_RUIN = -10_000.0  # stands in for the log of a wealth that is gone


class Portfolio(NamedTuple):
    """An investor who holds mean / (risk_aversion · variance) of the asset, within limits."""

    risk_aversion: float = 3.0
    min_weight: float = 0.0
    max_weight: float = 1.5


def log_score(y: Array, mean: Array, variance: Array) -> Array:
    """The log density at y."""
    return -0.5 * (jnp.log(2 * jnp.pi * variance) + (y - mean) ** 2 / variance)


def crps(y: Array, mean: Array, variance: Array) -> Array:
    """The continuous ranked probability score, σ [z (2Φ(z) − 1) + 2φ(z) − 1/√π]. Lower is better."""
    sd = jnp.sqrt(variance)
    z = (y - mean) / sd
    return sd * (z * erf(z / 2**0.5) + (2 / jnp.pi) ** 0.5 * jnp.exp(-0.5 * z**2) - jnp.pi**-0.5)


def log_return(y: Array, mean: Array, variance: Array, portfolio: Portfolio) -> Array:
    gain = y * jnp.clip(mean / (portfolio.risk_aversion * variance), portfolio.min_weight, portfolio.max_weight)
    return jnp.where(gain <= -1, _RUIN, jnp.log1p(gain))


METRICS: dict[str, Callable[[Array, Array, Array, Portfolio], Array]] = {
    "log_score": lambda y, mean, variance, _: log_score(y, mean, variance),
    "squared_error": lambda y, mean, variance, _: -((y - mean) ** 2),
    "absolute_error": lambda y, mean, variance, _: -abs(y - mean),
    "returns": log_return,
    "crps": lambda y, mean, variance, _: -crps(y, mean, variance),
}
"""What forecasts can be ranked by, each signed so that higher is better."""
