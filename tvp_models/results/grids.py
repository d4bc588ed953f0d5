"""The values at which to tabulate a forecast's densities."""

from collections.abc import Iterator

import numpy as np

_POINTS, _MOST_COUNTS = 201, 2000
_PER_SPREAD = 16  # points in an interquartile range, at a period's centre
_FURTHEST = 1e4  # interquartile ranges from the median
_PROBABILITIES = np.linspace(0.001, 0.999, 41)

Wanted = tuple[float, float]
"""A point, and the step of the grid that is fine enough there."""


def default_grid(paths: np.ndarray, is_discrete: bool) -> np.ndarray:
    """One grid that resolves every period. `paths` have the axes (draws, periods)."""
    finite = [draws[np.isfinite(draws)] for draws in paths.T if np.isfinite(draws).any()]
    if not finite:
        return np.zeros(0)
    quantiles = [np.quantile(draws, [0.001, 0.25, 0.5, 0.75, 0.999]) for draws in finite]
    low, lower, median, upper, high = np.transpose(quantiles)
    first, last = low.min(), high.max()
    if is_discrete and last - first <= _MOST_COUNTS:
        return np.arange(np.floor(first), np.ceil(last) + 1)
    spread = np.where(upper > lower, upper - lower, (high - low) / 4)
    varies = spread > 0
    if not varies.any() or (last - first) / (_POINTS - 1) <= spread[varies].min() / _PER_SPREAD:
        grid = np.linspace(first, last, _POINTS)
    else:
        # Twice as far as the draws, so that the density has died away before a gap between two periods.
        ends = np.clip([2 * low - median, 2 * high - median], first, last)
        wanted = _about_medians(median[varies], spread[varies], ends[:, varies])
        grid = _thinned([*wanted, *_at_quantiles(finite)])
    return np.unique(grid.round() if is_discrete else grid)


def _about_medians(medians: np.ndarray, spreads: np.ndarray, ends: np.ndarray) -> Iterator[Wanted]:
    """Steps that grow with the distance from each period's median."""
    for median, spread, span in zip(medians, spreads, ends.T, strict=True):
        start, stop = np.arcsinh(np.clip((span - median) / spread, -_FURTHEST, _FURTHEST))
        places = np.linspace(start, stop, int((stop - start) * _PER_SPREAD) + 2)
        yield from zip(median + spread * np.sinh(places), spread * np.cosh(places) / _PER_SPREAD, strict=True)


def _at_quantiles(periods: list[np.ndarray]) -> Iterator[Wanted]:
    """For a peak away from the median, as a skewed law has."""
    for draws in periods:
        points = np.quantile(draws, _PROBABILITIES)
        yield from zip(points[:-1], np.diff(points), strict=True)


def _thinned(wanted: list[Wanted]) -> np.ndarray:
    """A point that one period needs may serve others."""
    grid: list[float] = []
    for point, step in sorted(wanted):
        if not grid or point - grid[-1] >= step / 2:
            grid.append(point)
    return np.array(grid)
