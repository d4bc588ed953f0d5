"""The search for outliers and level shifts: one at a time, each with those before it taken out of the data."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from tvp_models.numerics.kalman import StateSpace
from tvp_models.results.checking.scores import Scores, scores

MOST_EVENTS = 6
_NEIGHBOURS = 20  # on each side
_ANY_SHIFT = 1e3  # times the variance of y
_WORTH_A_PASS = 0.7  # of the limit
_AS_LARGE = 0.6
_NEAR_TIE = 2  # in twice the log likelihood. In a short series the two can be the same, and an outlier is simpler


class Event(NamedTuple):
    row: int
    is_shift: bool
    size: float  # in standard errors, with its sign


class Cleaned(NamedTuple):
    """The data without the events so far."""

    y: np.ndarray
    shift_variance: np.ndarray

    def without(self, row: int, is_shift: bool, lags: Sequence[int]) -> "Cleaned":
        """The rows whose lags read an outlier go with it."""
        rows = np.arange(len(self.y))
        if is_shift:
            return self._replace(shift_variance=self.shift_variance + (rows == row) * _ANY_SHIFT * np.nanvar(self.y))
        return self._replace(y=np.where(np.isin(rows - row, [0, *lags]), np.nan, self.y))


def limit(rows: int, false_alarm: float) -> float:
    """What no outlier's and no shift's statistic exceeds by chance. A robust sd is worth about half of the rows."""
    return -stdtrit(rows / 2, false_alarm / (4 * rows))


def search(model: StateSpace, data: Cleaned, lags: Sequence[int], least: float) -> tuple[list[Event], Cleaned]:
    """The events whose size is at least `least`, in the order of time."""
    events, now = list[Event](), scores(model, *data)
    while len(events) < min(MOST_EVENTS, np.isfinite(data.y).sum() // 5):
        for row, is_shift, statistic in _candidates(now, lags):
            if abs(statistic) < _WORTH_A_PASS * least * robust_sd(now.outliers) and len(data.y) > 5 * _NEIGHBOURS:
                continue
            cleaned = data.without(row, is_shift, lags)
            after = scores(model, *cleaned)
            if abs(size := statistic / _standard_error(after, row, is_shift)) >= least:
                events.append(Event(row, is_shift, size))
                data, now = cleaned, after
                break
        else:
            break
    return sorted(events), data


def robust_sd(values: np.ndarray) -> float:
    """The root mean square of those within four normal sds of zero, as their median size gives the sd."""
    sizes = abs(values[np.isfinite(values)])
    if not len(sizes):
        return 0.0
    usual = sizes[sizes <= 4 * 1.4826 * np.median(sizes)]
    return float(np.sqrt(np.mean((usual if usual.any() else sizes) ** 2)))


def _candidates(now: Scores, lags: Sequence[int]) -> list[tuple[int, bool, float]]:
    """The likeliest outlier and the likeliest shift, the larger first."""
    outliers, shifts = np.nan_to_num(now.outliers), np.nan_to_num(now.shifts)
    shifts[np.flatnonzero(np.isfinite(now.errors))[[0, 1, -1]]] = 0  # there a shift is an outlier
    largest, step = int(abs(outliers).argmax()), int(abs(shifts).argmax())
    # The largest error may be that of a row whose lag reads the outlier.
    sources = [largest - lag for lag in (0, *lags) if lag <= largest]
    row = min(row for row in sources if abs(outliers[row]) >= _AS_LARGE * abs(outliers[largest]))
    both = [(row, False, outliers[row]), (step, True, shifts[step])]
    return both[::-1] if shifts[step] ** 2 > outliers[row] ** 2 + _NEAR_TIE else both


def _standard_error(after: Scores, row: int, is_shift: bool) -> float:
    """From the other rows, since the event has inflated the model's variances. Turbulent neighbours raise it."""
    values, seen = after.errors if is_shift else after.outliers, np.flatnonzero(np.isfinite(after.errors))
    sides = seen[seen < row][-_NEIGHBOURS:], seen[seen > row][:_NEIGHBOURS]
    near = [robust_sd(values[side]) for side in sides if len(side) >= _NEIGHBOURS / 2]
    sd = max(robust_sd(values), robust_sd(after.outliers), *near, 1e-6)
    if not is_shift:
        return sd
    # Correlated errors look like shifts. This is the long-run sd of an AR(1).
    errors = np.clip(values[seen], -3 * sd, 3 * sd)
    correlation = np.clip(errors[1:] @ errors[:-1] / (errors @ errors or 1), 0, 0.99)
    return sd * float(np.sqrt((1 + correlation) / (1 - correlation)))
