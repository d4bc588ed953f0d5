"""An autoregression with an intercept, fitted by least squares to each of several windows, and its forecasts."""

from typing import NamedTuple

import numpy as np
import scipy  # its signal and linalg load on first use
from jaxtyping import Float
from numpy.lib.stride_tricks import sliding_window_view

_EXACT = 1e-10  # in sds of y: errors below this are rounding


class Outlook(NamedTuple):
    """The errors of the next periods are `response` convolved with their shocks, plus `loading` times those of the fit.

    All shocks share one Student's t scale with `df` degrees of freedom. That is exact for the first period, under a
    flat prior. Later ones take the forecast as linear in the coefficients.
    """

    mean: Float[np.ndarray, "*window period"]
    response: Float[np.ndarray, "*window period"]
    loading: Float[np.ndarray, "*window period coefficient"]
    df: int

    @property
    def scale(self) -> np.ndarray:
        return np.sqrt((self.response**2).cumsum(-1) + (self.loading**2).sum(-1))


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


def delayed_outlook(windows: Float[np.ndarray, "window row"], lags: int, periods: int) -> DelayedOutlook:
    """From the windows that end at each of the last `horizon` rows, oldest first."""
    horizon = len(windows)
    earlier, last = outlook(windows[:-1], lags, horizon), outlook(windows[-1], lags, max(periods, horizon))
    mean = np.r_[earlier.mean[:, -1], last.mean[horizon - 1 :]]
    scale = np.r_[earlier.scale[:, -1], last.scale[horizon - 1 :]]
    return DelayedOutlook(mean[:periods], scale[:periods], last, horizon)


def outlook(recent: Float[np.ndarray, "*window row"], lags: int, periods: int) -> Outlook:
    """The first values of a window serve only as lags. The scale is zero if the fit is exact."""
    recent = np.ascontiguousarray(recent)  # or the order of a window's sums would depend on how many there are
    centre, spread = recent.mean(-1, keepdims=True), recent.std(-1, keepdims=True)
    unit = np.where(spread > 0, spread, 1)
    rows = sliding_window_view((recent - centre) / unit, lags + 1, axis=-1)[..., ::-1]
    y, x = rows[..., :1].copy(), rows.copy()
    x[..., 0] = 1
    inverse, df = np.linalg.pinv(x), x.shape[-2] - lags - 1
    weights = inverse @ y
    sd = np.sqrt(((y - x @ weights) ** 2).sum(-2) / df)
    sd *= unit * (sd > _EXACT)

    # The columns hold a forecast and its derivatives, by the first shock and by the coefficients. All follow one
    # recursion, with the latest period in the first row.
    path = np.zeros((*recent.shape[:-1], periods + lags, lags + 3))
    path[..., periods:, 0] = rows[..., -1, :lags]
    path[..., :periods, 0] = weights[..., 0, :]
    path[..., periods - 1, 1] = path[..., :periods, 2] = 1
    for at in reversed(range(periods)):
        lagged = path[..., at + 1 : at + 1 + lags, :]
        path[..., at, 3:] = lagged[..., 0]
        path[..., at, :] += (weights[..., 1:, :] * lagged).sum(-2)
    steps = path[..., periods - 1 :: -1, :]
    root = np.matrix_transpose(np.linalg.qr(inverse.mT, mode="r"))  # of the inverse of x'x
    return Outlook(centre + unit * steps[..., 0], sd * steps[..., 1], sd[..., None] * steps[..., 2:] @ root, df)
