"""The errors of a forecast of several rows, learned from those of the same forecast at each earlier origin.

Beyond its horizon a pool can neither learn nor change its members, so its errors grow and tend to share their sign.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

_MOST_ORIGINS = 2000


class Past(NamedTuple):
    """The rows with a target. The mean is NaN where there was no forecast out of sample."""

    y: Float[np.ndarray, "row"]
    mean: Float[np.ndarray, "row"]
    variance: Float[np.ndarray, "row"]
    signals: Float[np.ndarray, "row signal"]
    slopes: Float[np.ndarray, "row signal"] | None  # of each row's pool; None takes each row's forecast as it was


def past_errors(past: Past, horizon: int, periods: int) -> Float[np.ndarray, "origin step"]:
    """In sds of each origin's first forecast, or NaN. It ends at the last step that a quarter of the origins reach."""
    origins = np.flatnonzero(~np.isnan(past.mean))[-_MOST_ORIGINS:]
    errors = np.full((len(origins), min(periods, len(origins) - len(origins) // 4)), np.nan)
    for step in range(errors.shape[1]):
        first = origins[origins + step < len(past.y)]
        rows = first + step
        mean = past.mean[rows]
        if past.slopes is not None and step >= horizon:
            frozen = first + horizon - 1  # the last row whose pool was known at the origin
            moves = np.nan_to_num(past.signals[rows] - past.signals[frozen])
            mean = past.mean[frozen] + (past.slopes[frozen] * moves).sum(1)
        errors[: len(first), step] = (past.y[rows] - mean) / np.sqrt(past.variance[first])
    return errors


def widened(variance: Float[np.ndarray, "step"], errors: Float[np.ndarray, "origin step"], horizon: int) -> np.ndarray:
    """Beyond the horizon, at least the mean square of the past errors at that step."""
    if not errors.size:
        return variance
    counts = np.maximum(np.isfinite(errors).sum(0), 1)
    squares = _extended(np.nansum(errors**2, 0) / counts, len(variance))
    return np.where(np.arange(len(variance)) < horizon, variance, np.fmax(variance, variance[0] * squares))


def standard_paths(
    rng: np.random.Generator, errors: Float[np.ndarray, "origin step"], periods: int, count: int
) -> Float[np.ndarray, "path step"]:
    """Standard normal draws, correlated like the errors. They come in mirrored pairs, so that their mean is exact."""
    errors = np.nan_to_num(errors) if errors.size else np.zeros((1, 1))
    products = errors.T @ errors + np.eye(errors.shape[1])  # as if one more origin had independent errors
    root = np.linalg.cholesky(products) / np.sqrt(np.diag(products))[:, None]
    half = _extended(rng.standard_normal((count // 2, len(root))) @ root.T, periods)
    return np.concatenate([half, -half])


def _extended(by_step: np.ndarray, periods: int) -> np.ndarray:
    """Where the past is too short to tell, the last error is taken to persist."""
    return by_step[..., np.minimum(np.arange(periods), by_step.shape[-1] - 1)]
