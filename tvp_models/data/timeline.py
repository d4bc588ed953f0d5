"""The fitted rows and those that follow, with a y for each draw where y is not known."""

import contextlib
import datetime
import re
from collections.abc import Sequence, Sized

import numpy as np
import pandas as pd

from tvp_models import checks
from tvp_models.data.calendar import Time, is_dated, label, labels
from tvp_models.data.columns import conform, respelled
from tvp_models.data.design import Design, cells_of, on_grid, require_finite
from tvp_models.data.feedback import outcome_of, with_feedback
from tvp_models.data.tables import as_frame, in_time_order, time_index
from tvp_models.errors import ConfigError, DataError, listing, warn


class Timeline:
    """Positions count the rows of `frame`, which starts with the rows that lags use up.

    `known` holds the regressors that need no draw. `overflowed` marks the draws in which the target's column has left
    the range of floats, as the exp of a log can.
    """

    def __init__(self, design: Design, frame: pd.DataFrame, draws: int) -> None:
        self._design, self.frame, self._draws = design, frame, draws
        self.known = design.regressors(frame)
        self._solvable = design.formula.feeds_back and design.formula.is_solvable(frame)
        self._outcome = outcome_of(design.formula)
        self._simulated: dict[tuple[str, int], np.ndarray] = {}
        self.overflowed = np.zeros(draws, bool)

    @classmethod
    def of(cls, design: Design, frame: pd.DataFrame, draws: int) -> "Timeline":
        """In which a lag of the left side reads the draws of y, whatever the left side is made of."""
        timeline = cls(*with_feedback(design, frame), draws)
        timeline._outcome = outcome_of(design.formula)
        return timeline

    def regressors(self, position: int) -> np.ndarray:
        """With the shape (draws, terms). NaN where they are unknown even so."""
        if not any((column, position - lag) in self._simulated for column, lag in self._design.formula.regressor_uses):
            return np.broadcast_to(self.known[position], (self._draws, self.known.shape[1]))
        windows, ends = self._windows(position)
        return self._design.regressors(windows)[ends]

    def record(self, position: int, y: np.ndarray) -> None:
        """Let later lags read these draws of the formula's left side, if it can be solved for one column."""
        formula = self._design.formula
        # After a gap diff(y) is unknown, but y itself may be there.
        if self._solvable and np.isnan(self.frame[min(formula.outputs)].iloc[position]):
            values = self.solve(position, y)[1]
            self.overflowed |= np.isinf(values) | (abs(values) < np.finfo(float).tiny)

    def solve(self, position: int, y: np.ndarray) -> tuple[str, np.ndarray]:
        """Find and keep the entries of the target's column under which the formula's left side is y."""
        y = 2 * y - 1 if self._design.is_signed else y
        with np.errstate(all="ignore"):
            solution = self._design.formula.target.solve(*self._windows(position), y)
        assert solution
        self._simulated[solution[0], position] = solution[1]
        return solution

    def require_regressors(self, positions: Sequence[int]) -> None:
        """Refuse by name the values that the rows at `positions` read and that nothing provides."""
        formula, fitted = self._design.formula, len(self._design.frame)
        empty = {column: pd.isna(values) for column, values in cells_of(self.frame).items()}
        wanted: dict[str, list[int]] = {}
        for column, at in sorted(self._cells_read(positions)):
            if empty[column][at]:
                wanted.setdefault(column, []).append(at)
        if any(at >= fitted for column in {self._outcome, *formula.outputs} for at in wanted.get(column, ())):
            raise DataError(
                f"A forecast of {self._design.target!r} does not tell the value of {self._outcome!r}, which the right "
                "side reads. Add the left side to the data as a column, and use that column's lags."
            )
        if gaps := [f"{name!r} for {labels(self.frame.index[rows])}" for name, rows in wanted.items()]:
            raise DataError(f"The forecast needs {'; '.join(gaps)}.", "Pass future values in `data`, indexed by date.")
        require_finite(self.frame, positions[0], self._design.all_terms, self.known, formula.regressor_uses)

    def _cells_read(self, positions: Sequence[int]) -> set[tuple[str, int]]:
        """By column and position. A lag of y is simulated, but solving for it may take other columns."""
        formula, fitted = self._design.formula, len(self._design.frame)
        inputs = [(column, lag) for column, lag in formula.target.uses if column not in formula.outputs]
        cells = set()
        for column, lag in formula.regressor_uses:
            rows = [at - lag for at in positions]
            if self._solvable and lag and column in formula.outputs:
                cells |= {(name, row - back) for name, back in inputs for row in rows if row >= fitted}
            else:
                cells |= {(column, row) for row in rows}
        return cells

    def _windows(self, position: int) -> tuple[pd.DataFrame, np.ndarray]:
        """For each draw in turn, the rows that `position` reads. Also returns where each window ends."""
        span = np.arange(position - self._design.formula.longest_lag, position + 1)
        windows = self.frame.iloc[np.tile(span, self._draws)].reset_index(drop=True)
        for column in self._design.formula.outputs:
            known = self.frame[column].to_numpy()
            parts = [self._simulated.get((column, at), np.full(self._draws, known[at])) for at in span.tolist()]
            windows[column] = np.stack(parts, axis=1).ravel()
        return windows, np.arange(len(span) - 1, len(windows), len(span))


def with_future(design: Design, horizon: int | None, data: object) -> pd.DataFrame:
    """The design's frame and `horizon` more rows, with the regressors in `data` and an empty target."""
    if isinstance(horizon, pd.DataFrame | pd.Series):
        raise ConfigError("The horizon comes first. Pass future regressors by name: forecast(data=...).")
    horizon = None if horizon is None else checks.whole("horizon", horizon)
    history, outputs = design.frame, design.formula.outputs
    if data is None:
        return on_grid(history, history.index.unique().append(_following(design, horizon or 1)))
    rows = _like_fitted(as_frame(data), design.frame)
    if design.has_states and rows.index.has_duplicates:
        rows = dated_like(rows, history.index, "the forecast needs dates of the same kind", repeats=True)
        dates = with_future(design, horizon, rows[~rows.index.duplicated()]).index[len(history) :]
        return _continued(design, _without_target(design, rows[rows.index.isin(dates)]), dates)
    dates = _following(design, horizon or max(len(rows), 1))
    # Numbered rows that are as many as the fitted ones, and not the horizon, are the whole table.
    is_whole_table = history.index.dtype.kind == "i" and horizon != len(rows) > history.index[-1] >= 0
    if rows.index.empty or (is_undated(rows) and not is_whole_table):
        rows = rows.iloc[: len(dates)].set_axis(dates[: len(rows)])
    else:
        rows = dated_like(rows, history.index, f"the forecast is for {labels(dates)}")
        if 0 < (closed := design.calendar.is_closed(rows.index)).sum() < len(rows):
            if horizon is None:
                warn(f"The forecast skips {labels(rows.index[closed])}, when the calendar is closed.")
            return with_future(design, horizon, rows[~closed])
        dates = _future_dates(design, rows.index, dates, exactly=horizon is None)
    rows = _without_target(design, rows)
    frame = _continued(design, rows, dates)
    if not design.first:
        return frame
    # A regressor that is published late can lack its last values, which only the forecast's lags read.
    recent = history.index[len(history) - design.first :]
    late = rows.drop(columns=list(outputs), errors="ignore").reindex(recent)
    return frame.fillna(conform(late.where(history.loc[recent].isna()), history))


def with_dates(design: Design, dates: object, data: object) -> tuple[pd.DataFrame, pd.Index]:
    """The design's frame up to the last of `dates`, with a row for each of those, and the distinct ones among them."""
    history = design.frame.index
    start = f"the first date after the fit is {labels(design.calendar.following(history, 1))}"
    if not isinstance(dates, Sized) or not np.ndim(np.asarray(dates, object)) or not len(dates):
        raise ConfigError(f"dates must be a list with at least one date, not {dates!r}.")
    rows = pd.DataFrame(index=pd.Index(dates)) if data is None else _like_fitted(as_frame(data), design.frame)
    wanted = dated_like(pd.DataFrame(index=pd.Index(dates)), history, start, design.has_states).index
    if data is not None and is_undated(rows) and len(rows) == len(dates):
        rows = rows.set_axis(pd.Index(dates))
    rows = dated_like(rows, history, start, design.has_states)
    given = rows.index[rows.index.isin(wanted)]
    if not (given.equals(wanted) or given.unique().equals(wanted)):
        raise DataError(f"The forecast is for {labels(wanted)}, but the rows of `data` are dated {labels(rows.index)}.")
    if wanted[0] <= history[-1]:
        raise DataError(f"The dates start at {label(wanted[0])}, which is not after the fitted ones; {start}.")
    grid = design.calendar.continuation(history, wanted.unique())
    return _continued(design, _without_target(design, rows[rows.index.isin(grid)]), grid), wanted.unique()


def _following(design: Design, count: int) -> pd.Index:
    try:
        return design.calendar.following(design.frame.index, count)
    except (pd.errors.OutOfBoundsDatetime, OverflowError):
        raise DataError("The horizon ends after the last date that this index can hold. Shorten it.") from None


def _without_target(design: Design, rows: pd.DataFrame) -> pd.DataFrame:
    outcome = outcome_of(design.formula)
    return rows.drop(columns=outcome) if outcome in rows else rows


def _continued(design: Design, rows: pd.DataFrame, grid: pd.Index) -> pd.DataFrame:
    if design.first and rows.index.has_duplicates:
        raise DataError(f"Lags need one row for each date, but {labels(rows.index[rows.index.duplicated()])} repeats.")
    return pd.concat([design.frame, conform(on_grid(rows, grid), design.frame)])


def _future_dates(design: Design, given: pd.Index, expected: pd.Index, exactly: bool) -> pd.Index:
    """`expected`, with the given dates in their place where the calendar leaves room, as it does for holidays."""
    history, calendar, dates = design.frame.index, design.calendar, expected
    with contextlib.suppress(DataError):
        if len(later := given[given > history[-1]]):
            dates = calendar.continuation(history, later)[: len(expected)]
            dates = dates.append(calendar.following(dates, len(expected) - len(dates)))
    fills_history = given[-1] == history[-1] and design.frame.iloc[-1].isna().any()
    if not (given.equals(dates) if exactly else given.isin(dates).any() or fills_history):
        columns = dict.fromkeys(column for column, _ in design.formula.regressor_uses)
        wanted = listing(repr(column) for column in columns if column not in design.formula.outputs) or "rows"
        raise DataError(
            f"The forecast needs {wanted} for {labels(dates)}, but the rows of `data` are dated {labels(given)}."
        )
    return dates


def with_observed(design: Design, data: object) -> tuple[pd.DataFrame, pd.Index]:
    """The design's frame continued by the rows of `data`, and the distinct dates of those."""
    history = design.frame.index
    rows = _like_fitted(as_frame(data, "rows"), design.frame)
    start = f"the first row after the fit is {labels(design.calendar.following(history, 1))}"
    if not len(rows):
        raise DataError(f"There are no rows to score; {start}.")
    needed = design.formula.outputs | {column for column, lag in design.formula.uses if lag < len(rows)}
    rows = _later_rows(rows, sorted(needed), history, start, design.has_states)
    dates = rows.index.unique()
    return _continued(design, rows, design.calendar.continuation(history, dates)), dates


def _later_rows(rows: pd.DataFrame, columns: list[str], history: pd.Index, hint: str, repeats: bool) -> pd.DataFrame:
    """In order, if they have these columns and follow the history."""
    if absent := [name for name in columns if name not in rows]:
        raise DataError(f"The new rows lack the column {absent[0]!r}.")
    if not len(rows):
        raise DataError(f"There are no new rows; {hint}.")
    rows = dated_like(rows, history, hint, repeats)
    if rows.index[0] <= history[-1]:
        raise DataError(f"The new rows start at {label(rows.index[0])}, which is not after the fitted ones; {hint}.")
    return rows


def is_undated(data: pd.DataFrame | pd.Series) -> bool:
    return (
        isinstance(data.index, pd.RangeIndex)
        and data.index.name is None
        and data.index.equals(pd.RangeIndex(len(data)))
    )


def _like_fitted(rows: pd.DataFrame, fitted: pd.DataFrame) -> pd.DataFrame:
    """With the fitted spelling of each name. Dates that were left in a column must not be ignored."""
    history = fitted.index
    if levels := [name for name in rows.index.names if name in fitted and name not in rows]:
        rows = rows.reset_index(levels)
    rows = respelled(rows, [*fitted.columns, history.name])
    in_column = history.name is not None and history.name in rows.columns and rows.index.name is None
    return rows.set_index(history.name, drop=False) if in_column and rows.index.dtype.kind == "i" else rows


def dated_like(rows: pd.DataFrame, history: pd.Index, wanted: str, repeats: bool = False) -> pd.DataFrame:
    """The rows in order, with their dates in the type of the fitted ones."""
    rows = in_time_order(rows, repeats)
    index = rows.index
    if isinstance(history, pd.PeriodIndex) and isinstance(index, pd.DatetimeIndex):
        index = index.tz_localize(None).to_period(history.freq)
    if isinstance(history, pd.DatetimeIndex) and isinstance(index, pd.DatetimeIndex):
        index = _in_zone(index, history.tz).as_unit(history.unit)
    if index.dtype != history.dtype and not {index.dtype.kind, history.dtype.kind} <= set("if"):
        raise DataError(f"The new rows are indexed by {labels(index)}, unlike the fitted ones; {wanted}.")
    return in_time_order(rows.set_axis(index.rename(history.name)), repeats)


def _in_zone(index: pd.DatetimeIndex, zone: datetime.tzinfo | None) -> pd.DatetimeIndex:
    if index.tz and zone:
        return index.tz_convert(zone)
    local = index.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    if local.hasnans:
        raise DataError(f"{zone} skips or repeats {labels(index[local.isna()])}. Give the new rows their time zone.")
    return local


def date_like(date: object, index: pd.Index, what: str, last: bool = False) -> Time:
    """One date, in the type of the index. A coarser one, such as a year, stands for its first instant or its `last`."""
    span = f"the rows run from {label(index[0])} to {label(index[-1])}"
    try:
        is_year = is_dated(index) and re.fullmatch(r"\d{4}", str(date))
        given = pd.PeriodIndex([str(date)], freq="Y") if is_year else time_index(pd.Index([date]))
        if last and isinstance(given, pd.DatetimeIndex) and ":" not in str(date):
            given = given.to_period("D")
        if isinstance(given, pd.PeriodIndex) and given.dtype != index.dtype:
            given = given.end_time.floor("s") if last else given.start_time
        return dated_like(pd.DataFrame(index=given), index, span).index[0]
    except (DataError, TypeError):
        raise DataError(f"{what} {date!r} must be written like the data's times; {span}.") from None


def appended(table: pd.DataFrame, data: object) -> pd.DataFrame:
    """The table, continued by rows that have its columns."""
    rows, last = _like_fitted(as_frame(data, "rows"), table), f"the last is dated {label(table.index[-1])}"
    rows = _later_rows(rows, list(table), table.index, last, repeats=True)[list(table)]
    for name, known in table.select_dtypes("category").items():  # so that the categories keep their order
        kinds = known.cat.categories.append(pd.Index(rows[name].dropna().tolist())).unique()
        table, rows = (part.astype({name: pd.CategoricalDtype(kinds)}) for part in (table, rows))
    return pd.concat([table, rows])
