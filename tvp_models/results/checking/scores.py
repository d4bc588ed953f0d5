"""One-step errors, and the t-statistic of an outlier and of a level shift in each row (de Jong and Penzer, 1998).

This is the filter of `numerics/kalman.py` in NumPy. A report needs only a few passes, which take less time than
compiling one would.
"""

from typing import NamedTuple

import numpy as np

from tvp_models.numerics.kalman import StateSpace

_NO_INFORMATION = 1e-9  # of the largest


class Scores(NamedTuple):
    """Each is NaN where y is missing."""

    errors: np.ndarray  # standardised
    variances: np.ndarray  # of the predictions
    outliers: np.ndarray
    shifts: np.ndarray


def scores(model: StateSpace, y: np.ndarray, shift_variance: np.ndarray) -> Scores:
    """The model gets one more state, last: a random walk from zero that is added to y, with these variances."""
    steps, size = model.states.steps, len(model.states.initial_mean)
    design = np.column_stack([steps.design, np.ones(len(y))])
    separate = steps.variance.shape[1] - (0 if steps.loading is None else steps.loading.shape[1])
    variance = np.column_stack([np.pad(steps.variance[:, :separate], [(0, 0), (0, size - separate)]), shift_variance])
    y, seen = y if steps.offset is None else y - steps.offset, ~np.isnan(y)
    # Each move overwrites some states, from the first of them on, with a matrix times the leading ones.
    moves = [(np.asarray(steps.tail), size - steps.tail.shape[1])] if steps.tail is not None else []
    moves += [(np.asarray(steps.transition), 0)] if steps.transition is not None else []

    mean, covariance = np.r_[model.states.initial_mean, 0], np.diag(np.r_[model.states.initial_variance, 0])
    errors, variances, gains = np.full(len(y), np.nan), np.full(len(y), np.nan), np.zeros(design.shape)
    for row, z in enumerate(design):
        for matrices, first in moves:
            for values in mean, covariance, covariance.T:
                values[first : first + matrices.shape[1]] = matrices[row] @ values[: matrices.shape[2]]
        covariance.flat[:: size + 2] += variance[row]
        if steps.loading is not None:
            covariance[:size, :size] += (steps.loading[row].T * steps.variance[row, separate:]) @ steps.loading[row]
        if steps.spillover is not None:
            moved = np.eye(size) + np.outer(steps.spillover.receiver[row], steps.spillover.weights[row])
            covariance[:size, :size] += moved * variance[row, :size] @ moved.T - np.diag(variance[row, :size])
        if seen[row]:
            cross = covariance @ z
            errors[row], variances[row] = y[row] - z @ mean, max(z @ cross, 0) + model.noise_variance[row]
            gains[row] = cross / variances[row]
            mean += gains[row] * errors[row]
            covariance -= cross[:, None] * gains[row]

    score, information = np.zeros(size + 1), np.zeros(covariance.shape)
    slopes, curvatures = np.full((2, len(y), 2), np.nan)
    for row in reversed(range(len(y))):
        if seen[row]:
            z, pulled = design[row], information @ gains[row]
            pull, sharpness = (
                errors[row] / variances[row] - gains[row] @ score,
                1 / variances[row] + gains[row] @ pulled,
            )
            half = z[:, None] * (z * sharpness / 2 - pulled)
            score += z * pull
            information += half + half.T
            slopes[row], curvatures[row] = (pull, score[-1]), (sharpness, information[-1, -1])
        for matrices, first in reversed(moves):
            for values in score, information, information.T:
                written = slice(first, first + matrices.shape[1])
                earlier, values[written] = matrices[row].T @ values[written], 0
                values[: matrices.shape[2]] += earlier
    is_known = curvatures > _NO_INFORMATION * np.nanmax(curvatures, axis=0)
    statistics = slopes / np.sqrt(np.where(is_known, curvatures, np.nan))
    return Scores(errors / np.sqrt(variances), variances, *statistics.T)
