"""Tests of standardised errors, in which NaN marks a row that does not count. Each gives its p-value first."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, kolmogorov

_SHORTEST_REGIME = 8


class Autocorrelation(NamedTuple):
    p: float
    lag: int  # at which it is strongest
    correlation: float


def ljung_box(errors: np.ndarray, lags: Sequence[int]) -> Autocorrelation:
    """In a form under which volatility that clusters does not pass for autocorrelation."""
    centred = (errors - np.nanmean(errors)) / np.nanstd(errors)
    count, total, correlations = np.isfinite(errors).sum(), 0.0, {}
    for lag in lags:
        products = centred[lag:] * centred[:-lag]
        if len(products := products[np.isfinite(products)]):
            total += (count + 2) / count * products.sum() ** 2 / max(len(products), products @ products)
            correlations[lag] = float(products.sum() / count)
    if not correlations:
        return Autocorrelation(1.0, lags[0], 0.0)
    strongest = max(correlations, key=lambda lag: abs(correlations[lag]))
    return Autocorrelation(float(chdtrc(len(correlations), total)), strongest, correlations[strongest])


def variance_break(errors: np.ndarray) -> tuple[float, int, float]:
    """By the cumulative sum of squares. Also the first row of the new regime, and its sd over that of the old."""
    rows = np.flatnonzero(np.isfinite(errors))
    squares = errors[rows] ** 2
    bridge = np.cumsum(squares - squares.mean()) / (np.sqrt(len(rows)) * squares.std() or 1)
    splits = np.arange(_SHORTEST_REGIME, len(rows) - _SHORTEST_REGIME + 1)
    sums = np.cumsum(squares)[splits - 1]
    before = sums / splits + 1e-12
    after = (squares.sum() - sums) / (len(rows) - splits) + 1e-12
    best = (splits * np.log(before) + (len(rows) - splits) * np.log(after)).argmin()  # by normal likelihood
    return float(kolmogorov(abs(bridge).max())), int(rows[splits[best]]), float(np.sqrt(after[best] / before[best]))


def jarque_bera(errors: np.ndarray) -> tuple[float, float, float]:
    """Also the skewness and the kurtosis. Importing scipy.stats for this would add over half a second to a run."""
    seen = errors[np.isfinite(errors)]
    skewness, kurtosis = (float(np.mean(((seen - seen.mean()) / seen.std()) ** power)) for power in (3, 4))
    return float(chdtrc(2, len(seen) * (skewness**2 + (kurtosis - 3) ** 2 / 4) / 6)), skewness, kurtosis
