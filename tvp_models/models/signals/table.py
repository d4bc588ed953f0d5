"""A target beside many signals: the table as floats, and the rules that it must keep."""

import functools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from tvp_models import checks
from tvp_models.data.calendar import Calendar, label, labels
from tvp_models.data.columns import conform, loose_matches, respelled, select_columns
from tvp_models.data.future import check_horizon
from tvp_models.data.tables import as_frame, in_time_order
from tvp_models.data.timeline import dated_like, is_undated
from tvp_models.errors import ConfigError, DataError, suggestion

_FEWEST_ROWS = 3
_LARGEST = 1e60  # squares of larger numbers overflow once they are multiplied


def named_frame(data: object, argument: str = "data") -> pd.DataFrame:
    frame = as_frame(data, argument)
    return frame.set_axis(frame.columns.map(str), axis=1)


def read_panel(frame: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """The named columns, the target first, with a row for every date of their calendar."""
    if len(frame) < _FEWEST_ROWS:
        raise DataError(f"The data have {len(frame)} rows. A fit needs at least {_FEWEST_ROWS}.")
    # By default the signals are all the other columns, so they list a named one again under the table's spelling.
    again = {other for name in _absent(frame, names) for other in loose_matches(name, frame.columns)}
    distinct = [names[0], *(name for name in names[1:] if name not in again)]
    if again and len(distinct) > 1 and not _absent(respelled(frame, distinct), distinct):
        names = distinct
    panel = _floats(in_time_order(frame), names)
    _refuse_skipped(calendar_of(panel).complete(panel.index), panel)
    _refuse_gaps_in_target(panel.iloc[:, 0])
    return panel


def calendar_of(panel: pd.DataFrame) -> Calendar:
    """Among trading days, any weekday may have a row, since nothing here depends on the day of the week."""
    calendar = Calendar.of(panel.index, "trading")
    return calendar if calendar.kind == "trading" else Calendar.of(panel.index)


def observed_rows(panel: pd.DataFrame) -> int:
    """The rows after these have no target yet: they are there to be forecast."""
    return int(panel.iloc[:, 0].count())


def continuation(panel: pd.DataFrame, data: object) -> pd.DataFrame:
    """New rows in the form of `panel`. They must follow its last observed target without a gap."""
    rows, history = named_frame(data, "rows"), panel.index[: observed_rows(panel)]
    calendar = calendar_of(panel)
    start = f"the first date without an observed {panel.columns[0]!r} is {labels(calendar.following(history, 1))}"
    if not len(rows):
        raise DataError(f"There are no new rows; {start}.")
    rows = dated_like(rows, history, start)
    if rows.index[0] <= history[-1]:
        raise DataError(f"The new rows start at {label(rows.index[0])}, which is not after the fitted ones; {start}.")
    new = _floats(rows, list(panel.columns))
    _refuse_skipped(calendar.continuation(history, new.index), new)
    _refuse_gaps_in_target(new.iloc[:, 0])
    return new


def future_rows(panel: pd.DataFrame, horizon: int | None, data: object) -> pd.DataFrame:
    """The rows of a forecast: those in `data`, or else the last of `panel`, which have no target."""
    check_horizon(horizon, None, draws=1)
    known, target = observed_rows(panel), panel.columns[0]
    ahead = functools.partial(calendar_of(panel).following, panel.index[:known])
    rows = panel.iloc[known:]
    if data is not None:
        given = respelled(named_frame(data), panel.columns).assign(**{target: np.nan})
        rows = continuation(panel, given.set_axis(ahead(len(given))) if is_undated(given) else given)
    horizon = max(len(rows), 1) if horizon is None else checks.whole("horizon", horizon)
    if len(rows) < horizon:
        raise DataError(
            f"The forecast needs {labels(map(repr, panel.columns[1:]))} for {labels(ahead(horizon)[len(rows) :])}. "
            f"Pass them in `data`, indexed by date, or end the table with such rows and leave {target!r} empty there."
        )
    return rows.iloc[:horizon]


def dates_ahead(panel: pd.DataFrame, horizon: int | None, data: object, dates: object) -> tuple[pd.Index, np.ndarray]:
    """For a forecast that needs no signals: all dates up to the last one wanted, and which are wanted."""
    check_horizon(horizon, dates, draws=1)
    history, calendar = panel.index[: observed_rows(panel)], calendar_of(panel)
    rows = panel[len(history) :] if data is None else named_frame(data)
    if dates is None and horizon is None and len(rows) and not is_undated(rows):
        dates = rows.index
    if dates is None:
        index = calendar.following(history, max(len(rows), 1) if horizon is None else checks.whole("horizon", horizon))
        return index, np.ones(len(index), bool)
    if np.ndim(listed := np.asarray(dates, object)) != 1 or not len(listed):
        raise ConfigError(f"dates must be a list with at least one date, not {dates!r}.")
    start = f"the first date after the fit is {labels(calendar.following(history, 1))}"
    wanted = dated_like(pd.DataFrame(index=pd.Index(dates)), history, start).index
    if wanted[0] <= history[-1]:
        raise DataError(f"The dates start at {label(wanted[0])}, which is not after the fitted ones; {start}.")
    index = calendar.continuation(history, wanted)
    return index, index.isin(wanted)


def refuse(cells: pd.DataFrame, message: str) -> None:
    """Raise if any cell is true. The message's {name} and {dates} become the first such column and its dates."""
    if (faulty := cells.to_numpy(bool).any(0)).any():
        column = cells.iloc[:, int(faulty.argmax())]
        others = f" The same goes for {faulty.sum() - 1} more columns." if faulty.sum() > 1 else ""
        raise DataError(message.format(name=repr(column.name), dates=labels(cells.index[column])) + others)


def _absent(frame: pd.DataFrame, names: Sequence[str]) -> list[str]:
    columns = set(frame.columns.tolist())
    return [name for name in names if name not in columns]


def _floats(frame: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """One block of floats. Only the columns of other types are looked at one by one: there may be thousands."""
    frame = respelled(frame, names)
    if absent := _absent(frame, names):
        raise DataError(f"The data have no column {absent[0]!r}. {suggestion(absent[0], frame.columns)}")
    frame = frame[list(names)]
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()][0]
        raise DataError(f"The data have more than one column named {repeated!r}. Rename them.")
    if odd := [name for name, dtype in zip(names, frame.dtypes, strict=True) if dtype.kind not in "biuf"]:
        frame = frame.assign(**conform(select_columns(frame, odd, ()), pd.DataFrame(columns=odd, dtype=float)))
    panel = pd.DataFrame(frame.to_numpy(float, na_value=np.nan), frame.index, frame.columns)
    refuse(
        panel.abs() > _LARGEST,
        "Column {name} is infinite or too large to square at {dates}. Correct the value, or leave the cell empty.",
    )
    return panel


def _refuse_skipped(calendar: pd.Index, panel: pd.DataFrame) -> None:
    if len(skipped := calendar.difference(panel.index)):
        raise DataError(
            f"There is no row for {labels(skipped)}, so {panel.columns[0]!r} is missing there. Add the row. "
            "To treat the rows as consecutive whatever their dates, number them with reset_index(drop=True)."
        )


def _refuse_gaps_in_target(y: pd.Series) -> None:
    refuse(
        (y.isna() & y.bfill().notna()).to_frame(),
        "The target {name} has no value at {dates}. Fill the gap, or start after it. "
        "Only the last rows may lack it: those are forecast.",
    )
