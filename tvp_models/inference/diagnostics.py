"""Rank-normalised split R-hat and bulk ESS (Vehtari et al., 2021), without the seconds that importing ArviZ takes.

Draws have the shape (chain, draw, ...). A quantity that never changes gets NaN.
"""

from collections.abc import Mapping

import numpy as np
from numpyro.diagnostics import effective_sample_size, gelman_rubin
from scipy.special import ndtri

from tvp_models.priors.sites import Quantity

FEWEST_DRAWS = 4
LARGEST_R_HAT = 1.02
_CHECKPOINTS = 5


def bulk_ess(draws: np.ndarray) -> np.ndarray:
    scores = _normal_scores(_split(draws))
    size = scores.shape[0] * scores.shape[1]
    with np.errstate(all="ignore"):
        autocorrelation_time = size / effective_sample_size(scores)
    return _unless_constant(draws, size / np.maximum(autocorrelation_time, 1 / np.log10(size)))


def r_hat(draws: np.ndarray) -> np.ndarray:
    halves = _split(draws)
    with np.errstate(all="ignore"):
        folded = abs(halves - np.median(halves, axis=(0, 1)))
        return _unless_constant(draws, np.fmax(*(gelman_rubin(_normal_scores(part)) for part in (halves, folded))))


def checkpoints(rows: int) -> np.ndarray:
    """The rows at which paths are diagnosed: the first, the last and some between."""
    return np.unique(np.linspace(0, rows - 1, _CHECKPOINTS).round().astype(int))


def monitored(quantities: Mapping[str, Quantity]) -> np.ndarray:
    """All parameters, and the paths at the checkpoints, side by side in a last axis."""
    columns = []
    for quantity in quantities.values():
        draws = quantity.value
        if "state" in quantity.dims:  # only kept for forecasts; the paths stand for it
            continue
        if "time" in quantity.dims:
            draws = draws[..., checkpoints(draws.shape[-1])]
        columns.append(draws.reshape(*draws.shape[:2], -1))
    return np.concatenate(columns, axis=2)


def smallest_ess(columns: np.ndarray) -> float:
    return float(np.fmin.reduce(bulk_ess(columns), initial=np.inf))


def _split(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    size = draws.shape[0] * draws.shape[1]
    columns = np.ascontiguousarray(draws.reshape(size, -1).T)
    order, scores = columns.argsort(), np.empty(columns.shape)
    by_doubled_rank = ndtri((np.arange(1, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))
    for own, places, ordered in zip(scores, order, np.take_along_axis(columns, order, 1), strict=True):
        own[places] = by_doubled_rank[ordered.searchsorted(ordered) + ordered.searchsorted(ordered, "right")]
    return scores.T.reshape(draws.shape)


def _unless_constant(draws: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.where((draws == draws[:1, :1]).all(axis=(0, 1)), np.nan, values)
