"""Outliers among counts, which have no one-step errors."""

from collections.abc import Callable
from typing import Any

import numpy as np

from tvp_models.results.checking import checks, events
from tvp_models.results.checking.checks import TOPICS, Check
from tvp_models.results.checking.sources import EMPTY_THE_CELL, Draws

_AWAY = 2  # rows
_MOST_DRAWS = 1000
_SD_OF_A_ROOT = 0.5  # of a large Poisson count


def count_checks(predictor: Any, signal_of: Callable[[Draws, np.ndarray], np.ndarray]) -> list[Check]:
    """A level may rise to meet an outlier, so each count is held against the levels a little before and after it.

    `signal_of` gives the draws' signal in every row, with the level or the coefficients taken from other rows.
    """
    bound, every = predictor.bound, -(-predictor.draw_count // _MOST_DRAWS)
    y, family, rows = bound.design.y, bound.ssm.family, np.arange(len(bound.index))
    draws = {name: values[::every] for name, values in predictor.draws.items()}
    rng, size, sides = np.random.default_rng(0), bound.size(bound.design.all_x), []
    for away in -_AWAY, _AWAY:
        others = np.where((rows + away >= 0) & (rows + away < len(y)), rows + away, rows - away).clip(0, len(y) - 1)
        replicas = family.sample(rng, draws, signal_of(draws, others).T, None, size[:, None]).T
        roots = np.sqrt(replicas + 3 / 8)
        sizes = (np.sqrt(y + 3 / 8) - roots.mean(0)) / np.maximum(roots.std(0), _SD_OF_A_ROOT)
        is_beyond = (y > replicas.max(0)) | (y < replicas.min(0))
        sides.append(np.where(is_beyond, sizes / max(events.robust_sd(sizes), 1), 0))
    sizes = np.median([*sides, np.zeros(len(y))], axis=0)  # the smaller, if they agree in sign
    far = np.flatnonzero(abs(sizes) >= events.limit(max(np.isfinite(y).sum(), 2), checks.FALSE_ALARM))
    peaks = [int(row) for row in far if abs(sizes[row]) == abs(sizes[max(row - _AWAY, 0) : row + _AWAY + 1]).max()]
    largest = sorted(sorted(peaks, key=lambda row: -abs(sizes[row]))[: events.MOST_EVENTS])
    is_poisson = type(family).__name__ == "Poisson"
    advice = EMPTY_THE_CELL + " If more may come, set `family: NegativeBinomial` in the model." * is_poisson
    outliers = checks.outlier_check({row: sizes[row] for row in largest}, bound.index, advice)
    return [outliers, *checks.skipped("Counts have no one-step errors to test.", TOPICS[1:])]
