"""The fitted rows and those that follow, with each draw's own y where y is not known."""

from typing import Any

import numpy as np
import pandas as pd

from tvp_models import checks
from tvp_models.data.calendar import label, labels
from tvp_models.data.columns import conform
from tvp_models.data.design import Design
from tvp_models.data.tables import as_frame, in_time_order
from tvp_models.errors import DataError


class Timeline:
    """Positions count the rows of `frame`, which starts with the rows that lags use up."""

    def __init__(self, design: Design, frame: pd.DataFrame, draws: int) -> None:
        self._design, self.frame, self._draws = design, frame, draws
        self._known = design.regressors(frame)
        self._solvable = design.formula.is_solvable(frame)
        self._simulated: dict[tuple[str, int], np.ndarray] = {}

    def regressors(self, position: int) -> np.ndarray:
        """With the shape (draws, terms). NaN where they are unknown even so."""
        if not any((column, position - lag) in self._simulated for column, lag in self._design.formula.regressor_uses):
            return np.broadcast_to(self._known[position], (self._draws, self._known.shape[1]))
        windows, ends = self._windows(position)
        return self._design.regressors(windows)[ends]

    def record(self, position: int, y: np.ndarray) -> None:
        """Let later lags read these draws of the formula's left side, if it can be solved for one column."""
        if self._design.formula.feeds_back and self._solvable:
            self.solve(position, y)

    def solve(self, position: int, y: np.ndarray) -> tuple[str, np.ndarray]:
        """Find and keep the entries of the target's column under which the formula's left side is y."""
        with np.errstate(all="ignore"):
            solution = self._design.formula.target.solve(*self._windows(position), y)
        assert solution
        self._simulated[solution[0], position] = solution[1]
        return solution

    def require_regressors(self, positions: range) -> None:
        """Refuse by name the values that the rows at `positions` read and that nothing provides."""
        formula = self._design.formula
        wanted: dict[str, set[int]] = {}
        for column, lag in formula.regressor_uses:
            empty = self.frame[column].isna().to_numpy()
            if not (column in formula.outputs and lag and self._solvable):
                wanted.setdefault(column, set()).update(at - lag for at in positions if empty[at - lag])
        if gaps := [f"{name!r} for {labels(self.frame.index[sorted(at)])}" for name, at in wanted.items() if at]:
            raise DataError(f"The forecast needs {'; '.join(gaps)}. Pass future values in `data`, indexed by date.")

    def _windows(self, position: int) -> tuple[pd.DataFrame, np.ndarray]:
        """For each draw in turn, the rows that `position` reads. Also returns where each window ends."""
        span = np.arange(position - self._design.formula.longest_lag, position + 1)
        windows = self.frame.iloc[np.tile(span, self._draws)].reset_index(drop=True)
        for column in self._design.formula.outputs:
            known = self.frame[column].to_numpy()
            parts = [self._simulated.get((column, at), np.full(self._draws, known[at])) for at in span]
            windows[column] = np.stack(parts, axis=1).ravel()
        return windows, np.arange(len(span) - 1, len(windows), len(span))


def with_future(design: Design, horizon: int | None, data: Any) -> pd.DataFrame:
    """The design's frame and `horizon` more rows, with the regressors in `data` and an empty target."""
    horizon = None if horizon is None else checks.whole("horizon", horizon)
    history, calendar = design.frame.index, design.calendar
    data = pd.DataFrame() if data is None else as_frame(data)
    steps = horizon or max(len(data), 1)
    dates = calendar.following(history, steps)
    if _is_undated(data):
        future = data.iloc[:steps].set_axis(dates[: len(data)])
    else:
        future = _dated_like(data, history, f"the forecast is for {labels(dates)}")
        later = future.index[future.index > history[-1]]
        dates = calendar.continuation(history, later)[:steps] if len(later) else dates
        dates = dates.append(calendar.following(dates, steps - len(dates)))
        if not (future.index.equals(dates) if horizon is None else future.index.isin(dates).any()):
            raise DataError(
                f"The forecast needs {', '.join(map(repr, future.columns))} for {labels(dates)}, "
                f"but the rows of `data` are dated {labels(future.index)}."
            )
    formula = design.formula
    simulated = formula.outputs if len(formula.outputs) == 1 else set()
    future = future.drop(columns=[name for name in simulated if name in future]).reindex(dates)
    return pd.concat([design.frame, conform(future, design.frame)])


def with_observed(design: Design, rows: Any) -> tuple[pd.DataFrame, pd.Index]:
    """The design's frame continued by `rows`, and the dates of those."""
    rows, history = as_frame(rows, "rows"), design.frame.index
    start = f"the first row after the fit is {labels(design.calendar.following(history, 1))}"
    if not len(rows):
        raise DataError(f"There are no rows to score; {start}.")
    needed = design.formula.outputs | {column for column, lag in design.formula.uses if lag < len(rows)}
    if absent := sorted(needed - set(rows.columns)):
        raise DataError(f"The new rows lack the column {absent[0]!r}.")
    rows = _dated_like(rows, history, start)
    if rows.index[0] <= history[-1]:
        raise DataError(f"The new rows start at {label(rows.index[0])}, which is not after the fitted ones; {start}.")
    continued = conform(rows, design.frame).reindex(design.calendar.continuation(history, rows.index))
    return pd.concat([design.frame, continued]), rows.index


def _is_undated(data: pd.DataFrame) -> bool:
    return (
        isinstance(data.index, pd.RangeIndex)
        and data.index.name is None
        and data.index.equals(pd.RangeIndex(len(data)))
    )


def _dated_like(rows: pd.DataFrame, history: pd.Index, wanted: str) -> pd.DataFrame:
    """The rows in order, with their dates in the type of the fitted ones."""
    rows = in_time_order(rows)
    index = rows.index
    if isinstance(history, pd.PeriodIndex) and isinstance(index, pd.DatetimeIndex):
        index = index.tz_localize(None).to_period(history.freq)
    if isinstance(history, pd.DatetimeIndex) and isinstance(index, pd.DatetimeIndex):
        index = (index.tz_convert(history.tz) if index.tz and history.tz else index.tz_localize(history.tz)).as_unit(
            history.unit
        )
    if index.dtype != history.dtype and not {index.dtype.kind, history.dtype.kind} <= set("if"):
        raise DataError(f"The new rows are indexed by {labels(index)}, unlike the fitted ones; {wanted}.")
    return in_time_order(rows.set_axis(index.rename(history.name)))
