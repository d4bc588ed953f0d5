"""A start for the discount filter that reads no later row, and is free of the origins and the units of the data.

In a signal's first `init` rows its filter is replaced, after each row, by the regression on the n rows so far. The
intercept has a flat prior. The priors of the slope and of the error variance are each worth one row:

    b = n / (n + 1) · cov(s, y) / var(s),    h = (sum of squared residuals + var(y)) / (n − 1)

A signal that has not moved has no scale, and so no slope. Its `init` rows begin again with the row before its first
move. The moments discount rows beyond the last `init`, so that they then describe the recent past.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float, Int

from tvp_models.discounting.filters import SMALLEST_VARIANCE, Filter

_ROUNDING = 1e-14  # a smaller relative move is none


class Moments(NamedTuple):
    moving: Int[Array, "signal"]  # rows since the signal's first move, with that row and the one before
    y_mean: Float[Array, "signal"]
    signal_mean: Float[Array, "signal"]
    y_variance: Float[Array, "signal"]
    signal_variance: Float[Array, "signal"]
    covariance: Float[Array, "signal"]


def start(signals: tuple[int, ...], grid: tuple[int, ...] = ()) -> tuple[Filter, Moments]:
    """Before any row. The first one replaces these values."""
    count, by_signal, by_candidate = np.zeros(signals, int), np.zeros(signals), np.zeros(grid + signals)
    state = Filter._make([count, by_signal, *[by_candidate] * 5, by_candidate + 1])  # the last is the noise
    return state, Moments._make([count, *[by_signal] * 5])


def is_ready(seen: Array, y_variance: Array, init: int) -> Array:
    """Whether enough is known for a forecast. A variance from fewer rows could be tiny, and would dominate any pool."""
    return (seen >= init) | ((seen >= init // 2) & (y_variance > 0))


@jax.jit
def step(
    state: Filter, moments: Moments, signal: Array, y: Array, init: int, is_forecast: ArrayLike, bias: ArrayLike
) -> tuple[Filter, Moments]:
    """Add a row that the filter has just seen, and replace the filters that are still starting."""
    learns = ~jnp.isnan(signal + y)
    signal, y = jnp.where(learns, signal, 0), jnp.where(learns, y, 0)
    rows = jnp.clip(state.seen, 1, init).astype(float)
    added = _add(moments, signal, y, rows, is_forecast)
    is_starting = (state.seen <= init) | ((added.moving > 1) & (added.moving <= init))
    started = _regression(added, state.seen, rows, is_forecast, bias)
    state = jax.tree.map(lambda new, old: jnp.where(learns & is_starting, new, old), started, state)
    return state, jax.tree.map(lambda new, old: jnp.where(learns, new, old), added, moments)


def _add(moments: Moments, signal: Array, y: Array, rows: Array, is_forecast: ArrayLike) -> Moments:
    move, change, weight = signal - moments.signal_mean, y - moments.y_mean, 1 / rows
    has_moved = (moments.moving > 1) | (abs(move) > _ROUNDING * abs(signal)) | is_forecast
    return Moments(
        moving=jnp.where(has_moved, moments.moving + 1, 1),
        y_mean=moments.y_mean + weight * change,
        signal_mean=moments.signal_mean + weight * move,
        y_variance=(1 - weight) * (moments.y_variance + weight * change**2),
        signal_variance=(1 - weight) * (moments.signal_variance + weight * move**2),
        covariance=(1 - weight) * (moments.covariance + weight * move * change),
    )


def _regression(moments: Moments, seen: Array, rows: Array, is_forecast: ArrayLike, bias: ArrayLike) -> Filter:
    """A point forecast keeps slope 1, and has an intercept only with `bias`."""
    has_slope = jnp.logical_not(is_forecast) & (moments.moving > 1) & (moments.signal_variance > 0)
    has_intercept = jnp.logical_not(is_forecast) | bias
    precision = (rows + 1) * jnp.where(has_slope, moments.signal_variance, 1)
    slope = jnp.where(has_slope, rows * moments.covariance / precision, is_forecast)
    level = jnp.where(has_intercept, moments.y_mean, moments.signal_mean)
    unexplained = moments.y_variance - 2 * slope * moments.covariance + slope**2 * moments.signal_variance
    squares = rows * (jnp.maximum(unexplained, 0) + (moments.y_mean - level) ** 2)
    noise = jnp.maximum((squares + moments.y_variance) / jnp.maximum(rows - 1, 1), SMALLEST_VARIANCE)
    return Filter(
        seen=seen,
        anchor=moments.signal_mean,
        level=level,
        slope=slope,
        floor=jnp.where(has_intercept, noise / rows, 0),
        slope_variance=jnp.where(has_slope, noise / precision, 0),
        lever=jnp.zeros_like(level),
        noise=noise,
    )
