"""An autoregression with an intercept, fitted by least squares to one window, and its forecasts."""

from typing import NamedTuple

import numpy as np
import scipy  # its signal and linalg load on first use
from numpy.lib.stride_tricks import sliding_window_view

_EXACT = 1e-10  # in sds of y: errors below this are rounding


class Outlook(NamedTuple):
    """The errors of the next periods are `response` convolved with their shocks, plus `loading` times those of the fit.

    All shocks share one Student's t scale with `df` degrees of freedom. That is exact for the first period, under a
    flat prior. Later ones take the forecast as linear in the coefficients.
    """

    mean: np.ndarray
    response: np.ndarray
    loading: np.ndarray
    df: int

    @property
    def scale(self) -> np.ndarray:
        return np.sqrt((self.response**2).cumsum() + (self.loading**2).sum(1))


class DelayedOutlook(NamedTuple):
    """The next periods, each forecast from the last window that ends at least `horizon` rows before it."""

    mean: np.ndarray
    scale: np.ndarray
    last: Outlook  # of the last window, which says how the errors depend on each other
    horizon: int

    def paths(self, rng: np.random.Generator, count: int) -> np.ndarray:
        periods, (_, response, loading, df) = len(self.mean), self.last
        steps = np.maximum(np.arange(periods), self.horizon - 1)
        errors = scipy.signal.lfilter(response, [1.0], rng.standard_normal((count, periods)))
        errors += rng.standard_normal((count, loading.shape[1])) @ loading[steps].T
        # The first periods also bear the shocks of the fitted rows that came after their windows.
        overlap = scipy.linalg.hankel(response[1 : self.horizon])[:periods]
        errors[:, : len(overlap)] += rng.standard_normal((count, self.horizon - 1)) @ overlap.T
        errors *= self.scale / self.last.scale[steps]
        return self.mean + errors * np.sqrt(df / rng.chisquare(df, (count, 1)))


def delayed_outlook(windows: np.ndarray, lags: int, periods: int) -> DelayedOutlook:
    """From the windows that end at each of the last `horizon` rows, oldest first."""
    horizon = len(windows)
    earlier = [outlook(window, lags, horizon) for window in windows[:-1]]
    last = outlook(windows[-1], lags, max(periods, horizon))
    mean = np.r_[[ahead.mean[-1] for ahead in earlier], last.mean[horizon - 1 :]]
    scale = np.r_[[ahead.scale[-1] for ahead in earlier], last.scale[horizon - 1 :]]
    return DelayedOutlook(mean[:periods], scale[:periods], last, horizon)


def outlook(recent: np.ndarray, lags: int, periods: int) -> Outlook:
    """From all of `recent`, whose first values serve only as lags. The scale is zero if the fit is exact."""
    centre, unit = recent.mean(), recent.std() or 1.0
    rows = sliding_window_view((recent - centre) / unit, lags + 1)[:, ::-1]
    y, x = rows[:, 0], np.column_stack([np.ones(len(rows)), rows[:, 1:]])
    inverse, df = np.linalg.pinv(x), len(y) - lags - 1
    weights = inverse @ y
    sd = np.sqrt(((y - x @ weights) ** 2).sum() / df)
    sd *= unit * (sd > _EXACT)
    # The derivatives of a forecast, by the coefficients and by the first shock, follow the same recursion as it does.
    state, steps = np.zeros((lags, lags + 3)), np.empty((periods, lags + 3))
    state[:, 0] = rows[-1, :lags]
    for period in range(periods):
        steps[period] = weights[1:] @ state + np.r_[weights[0], period == 0, 1, state[:, 0]]
        state = np.vstack([steps[period], state])[:lags]
    root = np.transpose(np.linalg.qr(inverse.T, mode="r"))  # of the inverse of x'x
    return Outlook(centre + unit * steps[:, 0], sd * steps[:, 1], sd * steps[:, 2:] @ root, df)
