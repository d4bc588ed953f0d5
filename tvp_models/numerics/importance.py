"""Importance weights along a last axis, in NumPy."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

_POWERS = 0.7 ** np.arange(48)


class Pool(NamedTuple):
    """Equally weighted points that stand for some importance samples."""

    points: Float[np.ndarray, "*series points entries"]
    worth: Float[np.ndarray, "*series"]  # in effective points

    @classmethod
    def of(cls, points: np.ndarray, weights: np.ndarray, size: int, uniforms: np.ndarray) -> "Pool":
        """By systematic resampling (Kitagawa, 1996). The weights are in effective points, with one row a series."""
        bounds = (weights + np.finfo(float).tiny).cumsum(1)
        ends = np.ceil(size * (bounds / bounds[:, -1:]) - uniforms[:, None]).astype(int)
        ends[:, -1] = size
        copies = np.diff(ends, prepend=0).ravel()
        chosen = np.repeat(np.concatenate(points), copies, 0)
        return cls(chosen.reshape(len(points), size, -1), weights.sum(1))


def normalised(log_weights: np.ndarray) -> np.ndarray:
    """All zero if no point is possible."""
    weights = np.exp(log_weights - np.maximum(log_weights.max(-1, keepdims=True), -np.finfo(float).max))
    return weights / np.maximum(weights.sum(-1, keepdims=True), 1)


def effective_size(log_weights: np.ndarray) -> np.ndarray:
    """Kong's (1992)."""
    weights = normalised(log_weights)
    return weights.sum(-1) / np.maximum((weights**2).sum(-1), np.finfo(float).tiny)


def in_effective_points(log_weights: np.ndarray) -> np.ndarray:
    return effective_size(log_weights)[..., None] * normalised(log_weights)


def truncated(log_weights: np.ndarray) -> np.ndarray:
    """So that one lucky point cannot decide a fit (Ionides, 2008). The two largest have no say in the limit."""
    others = np.partition(log_weights, -3)[..., :-2]
    with np.errstate(divide="ignore", invalid="ignore"):
        log_sum = others[..., -1:] - np.log(normalised(others)[..., -1:])
    return np.fmin(log_weights, log_sum - math.log(log_weights.shape[-1]) / 2)


def tempered(log_weights: np.ndarray, wanted: float) -> np.ndarray:
    """In effective points, under the highest power that leaves as many as are `wanted`. It takes one row a series."""
    enough = np.minimum(wanted, 0.9 * np.isfinite(log_weights).sum(1, keepdims=True))
    powers = _POWERS[(effective_size(_POWERS[:, None] * log_weights[:, None]) >= enough).argmax(1)]
    return enough * normalised(powers[:, None] * log_weights)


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
