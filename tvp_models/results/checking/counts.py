"""Outliers among counts, which have no one-step errors."""

import math
from collections.abc import Callable

import numpy as np

from tvp_models.observation.counts import Poisson
from tvp_models.priors.sites import Draws
from tvp_models.results.checking import checks, events
from tvp_models.results.checking.checks import TOPICS, Check
from tvp_models.results.checking.sources import EMPTY_THE_CELL
from tvp_models.results.series_predictor import SeriesPredictor

_AWAY = 2  # rows
_MOST_DRAWS = 1000
_SD_OF_A_ROOT = 0.5  # of a large Poisson count


def count_checks(predictor: SeriesPredictor, signal_of: Callable[[Draws, np.ndarray], np.ndarray]) -> list[Check]:
    """A level may rise to meet an outlier, so each count is held against the levels a little before and after it.

    `signal_of` gives the draws' signal in every row, with the level or the coefficients taken from other rows.
    """
    bound, every = predictor.bound, math.ceil(predictor.draw_count / _MOST_DRAWS)
    y, family, rows = bound.design.y, bound.ssm.family, np.arange(len(bound.index))
    draws = {name: values[::every] for name, values in predictor.draws.items()}
    size = bound.size(bound.design.all_x)[:, None]
    rng, sides = np.random.default_rng(0), []
    for away in -_AWAY, _AWAY:
        is_inside = (rows + away >= 0) & (rows + away < len(y))
        others = np.where(is_inside, rows + away, rows - away).clip(0, len(y) - 1)
        replicas = family.sample(rng, draws, signal_of(draws, others).T, 0.0, size).T
        sides.append(_excess(y, replicas))
    sizes = np.median([*sides, np.zeros(len(y))], axis=0)  # the smaller, if they agree in sign

    advice = EMPTY_THE_CELL
    if type(family) is Poisson:
        advice += " If more may come, set `family: NegativeBinomial` in the model."
    least = events.limit(max(np.isfinite(y).sum(), 2), checks.FALSE_ALARM)
    outliers = checks.outlier_check({row: sizes[row] for row in _peaks(abs(sizes), least)}, bound.index, advice)
    return [outliers, *checks.skipped("Counts have no one-step errors to test.", TOPICS[1:])]


def _excess(y: np.ndarray, replicas: np.ndarray) -> np.ndarray:
    """In sds after Anscombe's transform, and zero where y lies among its replicas."""
    roots = np.sqrt(replicas + 3 / 8)
    sizes = (np.sqrt(y + 3 / 8) - roots.mean(0)) / np.maximum(roots.std(0), _SD_OF_A_ROOT)
    is_beyond = (y > replicas.max(0)) | (y < replicas.min(0))
    return np.where(is_beyond, sizes / max(events.robust_sd(sizes), 1), 0)


def _peaks(sizes: np.ndarray, least: float) -> list[int]:
    """The rows of the largest sizes that no neighbour exceeds, in the order of time."""
    far = np.flatnonzero(sizes >= least).tolist()
    peaks = [row for row in far if sizes[row] == sizes[max(row - _AWAY, 0) : row + _AWAY + 1].max()]
    return sorted(sorted(peaks, key=lambda row: -sizes[row])[: events.MOST_EVENTS])
