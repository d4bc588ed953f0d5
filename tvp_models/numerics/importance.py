"""Importance weights, along a last axis. What takes `Weights` works on NumPy arrays and under JAX alike."""

import math
from typing import TypeVar

import numpy as np
from jax import Array

Weights = TypeVar("Weights", np.ndarray, Array)

_LOWEST = -np.finfo(float).max


def normalised(log_weights: Weights) -> Weights:
    """All zero if no point is possible."""
    xp = log_weights.__array_namespace__()
    weights = xp.exp(log_weights - xp.maximum(log_weights.max(-1, keepdims=True), _LOWEST))
    return weights / xp.maximum(weights.sum(-1, keepdims=True), 1)


def effective_size(log_weights: Weights) -> Weights:
    """Kong's (1992)."""
    weights = normalised(log_weights)
    return weights.sum(-1) / (weights**2).sum(-1).clip(np.finfo(float).tiny)


def in_effective_points(log_weights: Weights) -> Weights:
    return effective_size(log_weights) * normalised(log_weights)


def truncated(log_weights: Weights) -> Weights:
    """So that one lucky point cannot decide a fit (Ionides, 2008). The two largest have no say in the limit."""
    xp, count = log_weights.__array_namespace__(), len(log_weights)
    others = log_weights
    for _ in range(2):
        others = xp.where(np.arange(count) == others.argmax(), -np.inf, others)
    largest = xp.maximum(others.max(), _LOWEST)
    log_sum = largest + xp.log(xp.maximum(xp.exp(others - largest).sum(), 1))
    return xp.minimum(log_weights, log_sum - math.log(count) / 2)


def resampled(points: Weights, weights: Weights, count: int, uniform: Weights | float) -> Weights:
    """Systematically (Kitagawa, 1996)."""
    xp = weights.__array_namespace__()
    bounds = weights.cumsum()
    places = xp.searchsorted(bounds, (uniform + np.arange(count)) / count * bounds[-1])
    return points[xp.minimum(places, len(points) - 1)]


def has_heavy_tail(log_weights: np.ndarray) -> bool:
    """Whether the proposal misses so much somewhere that a chain sticks there.

    That takes a Pareto shape above 0.7 (Vehtari et al., 2024), by Hill's estimate, or one weight that stands out.
    """
    count = len(log_weights)
    largest = np.sort(log_weights)[-math.ceil(min(3 * math.sqrt(count), count / 5)) :]
    stay = count * normalised(log_weights).max()  # in steps
    return not ((largest[1:] - largest[0]).mean() <= 0.7 and stay <= max(count / 50, 75))


def log_mean_weight(log_weights: np.ndarray) -> tuple[float, float]:
    """The log of the density's integral, and its Monte Carlo error."""
    count, weights = len(log_weights), normalised(log_weights)
    if not weights.any():
        return -math.inf, math.inf
    error = math.sqrt(max((weights**2).sum() - 1 / count, 0))
    return float(log_weights.max() - math.log(count * weights.max())), error
