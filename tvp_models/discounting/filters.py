"""TV-C: the regression y_t = a_t + b_t s_t + e_t on one signal, filtered with two discount factors.

The covariance P of (a, b) grows to P/λ between rows, and the error variance follows h ← κh + (1 − κ)e².

P is kept in factors, z'Pz = floor + slope_variance · (lever + s − anchor)² for z = (1, s), around the signal's last
value. The textbook update subtracts numbers that grow like λ^−t while a signal stands still, and within a few hundred
rows it gives negative variances. This one subtracts no variances.

Everything here works element by element, so that one call serves all signals and grid points.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float, Int

# Only a signal that never moves, or one that never errs, gets this far. The limits keep its forecasts finite.
_LARGEST_VARIANCE, SMALLEST_VARIANCE = 1e150, 1e-150


class Filter(NamedTuple):
    seen: Int[Array, "signal"]  # how many rows it has learned from
    anchor: Float[Array, "signal"]
    level: Float[Array, "*grid signal"]  # a + b · anchor
    slope: Float[Array, "*grid signal"]
    floor: Float[Array, "*grid signal"]
    slope_variance: Float[Array, "*grid signal"]
    lever: Float[Array, "*grid signal"]
    noise: Float[Array, "*grid signal"]  # h


class Window(NamedTuple):
    """What hdflex's start takes from the first rows of a signal."""

    intercept: ArrayLike
    y_variance: ArrayLike
    signal_variance: ArrayLike


@jax.jit
def window_of(y: Float[Array, "init *signal"], signal: Float[Array, "init *signal"]) -> Window:
    constant = (signal == signal[0]).all(0)  # its computed variance may be rounding noise instead of zero
    variance = jnp.where(constant, 0, signal.var(0, ddof=1))
    slope = ((signal - signal.mean(0)) * (y - y.mean(0))).sum(0) / (len(y) - 1) / jnp.where(constant, 1, variance)
    # With a constant signal, least squares has many solutions. This is the shortest.
    intercept = jnp.where(constant, y.mean(0) / (1 + signal[0] ** 2), y.mean(0) - slope * signal.mean(0))
    return Window(intercept, y.var(0, ddof=1), variance)


@jax.jit(static_argnames="grid")
def start(window: Window, is_forecast: ArrayLike, bias: ArrayLike, grid: tuple[int, ...] = ()) -> Filter:
    """A raw signal starts at slope 0. A point forecast keeps slope 1, and learns an intercept only with `bias`."""
    intercept, y_variance, signal_variance = jnp.broadcast_arrays(*window)
    zero = jnp.zeros(grid + intercept.shape)
    return Filter(
        seen=jnp.zeros(intercept.shape, int),
        anchor=jnp.zeros(intercept.shape),
        level=zero,
        slope=zero + is_forecast,
        floor=jnp.where(jnp.logical_and(is_forecast, jnp.logical_not(bias)), zero, intercept**2 + y_variance),
        slope_variance=jnp.where(is_forecast, zero, y_variance / jnp.where(signal_variance > 0, signal_variance, 1)),
        lever=zero,
        noise=zero + y_variance,
    )


def predict(state: Filter, signal: Array, lambda_: ArrayLike) -> tuple[Array, Array]:
    """The mean and variance of y."""
    move = signal - state.anchor
    spread = state.floor + state.slope_variance * (state.lever + move) ** 2
    return state.level + state.slope * move, state.noise + spread / lambda_


def update(
    state: Filter, signal: Array, y: Array, lambda_: ArrayLike, kappa: ArrayLike, forecast: ArrayLike = jnp.nan
) -> Filter:
    """Where the signal is missing nothing changes. Where only y is missing, time passes and nothing is learned.

    The variance learns from the error of `forecast`, the mean that was given out for this row, if there was one.
    """
    present, learns = ~jnp.isnan(signal), ~jnp.isnan(signal + y)
    # A NaN in the branch that `where` drops would still spoil the gradient.
    signal, y = jnp.where(present, signal, state.anchor), jnp.where(learns, y, 0)
    drifted = state._replace(
        floor=state.floor / lambda_, slope_variance=jnp.minimum(state.slope_variance / lambda_, _LARGEST_VARIANCE)
    )
    learned = _learn(drifted, signal, y, kappa, forecast)
    return jax.tree.map(lambda a, b, c: jnp.where(learns, a, jnp.where(present, b, c)), learned, drifted, state)


def _learn(state: Filter, signal: Array, y: Array, kappa: ArrayLike, forecast: ArrayLike) -> Filter:
    move = signal - state.anchor
    mean, lever = state.level + state.slope * move, state.lever + move
    error = y - mean
    miss = y - jnp.where(jnp.isnan(forecast), mean, forecast)
    noise = jnp.maximum(kappa * state.noise + (1 - kappa) * miss**2, SMALLEST_VARIANCE)  # before the gain
    from_slope, from_rest = state.slope_variance * lever**2, noise + state.floor
    total = from_slope + from_rest
    return Filter(
        seen=state.seen + 1,
        anchor=signal,
        level=mean + (state.floor + from_slope) / total * error,
        slope=state.slope + state.slope_variance * lever / total * error,
        floor=state.floor * (noise / from_rest),
        slope_variance=state.slope_variance * (from_rest / total),
        lever=lever * (noise / from_rest),
        noise=noise,
    )
