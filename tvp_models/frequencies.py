"""Functions that relate fine rows, such as weeks, to the longer periods that they fall in, such as months.

They prepare tables for `MixedFrequency`, and are of use on their own. A row that straddles two periods belongs to the
first, and its value is split between the two by days.
"""

from typing import TypeVar

import pandas as pd

from tvp_models.data.calendar import Calendar, labels, wall_clock
from tvp_models.data.periods import PERIODS, Periods
from tvp_models.data.tables import as_frame, in_time_order
from tvp_models.errors import DataError

__all__ = ["aggregate", "align", "cumulate", "periods"]

_Rows = TypeVar("_Rows", bound=pd.Series | pd.DataFrame)


def periods(index: pd.Index, period: str, *, dated: str = "end") -> pd.DataFrame:
    """Say which period each date falls in.

    Args:
        index: the dates of the fine rows. Dates that are missing from their calendar are added.
        period: "week", "month", "quarter" or "year".
        dated: whether a row of several days, such as a week, bears the date of its "end" or its "start".

    Returns:
        A frame with each row's `period`, whether the row `closes` that period, and the `share` of its days that lie in
        it.

    Raises:
        ConfigError: if `period` or `dated` is none of those.
        DataError: if there are fewer than three dates, or they are not finer than the period.
    """
    rows, grouping = _on_calendar(pd.DataFrame(index=index), period, dated)
    return rows.assign(period=grouping.period, closes=grouping.closes, share=grouping.share)


def cumulate(fine: _Rows, period: str, *, dated: str = "end") -> _Rows:
    """Add up the fine rows within each period, as Harvey's cumulator does.

    Args:
        fine: a series or a frame, indexed by date.
        period: "week", "month", "quarter" or "year".
        dated: whether a row of several days, such as a week, bears the date of its "end" or its "start".

    Returns:
        A series or a frame like `fine`, which has in each row the total of its period so far.

    Raises:
        ConfigError: if `period` or `dated` is none of those.
        DataError: if there are fewer than three dates, or they are not finer than the period.
    """
    rows, grouping = _on_calendar(fine, period, dated)
    return _like(fine, pd.DataFrame(grouping.cumulate(rows), rows.index, rows.columns))


def aggregate(fine: _Rows, period: str, *, dated: str = "end") -> _Rows:
    """Add up the fine rows to one total for each period.

    Args:
        fine: a series or a frame, indexed by date.
        period: "week", "month", "quarter" or "year".
        dated: whether a row of several days, such as a week, bears the date of its "end" or its "start".

    Returns:
        A series or a frame indexed by period. Periods that the rows cover only in part are left out.

    Raises:
        ConfigError: if `period` or `dated` is none of those.
        DataError: if there are fewer than three dates, or they are not finer than the period.
    """
    rows, grouping = _on_calendar(fine, period, dated)
    totals = pd.DataFrame(grouping.cumulate(rows), grouping.period.rename(period), rows.columns)
    return _like(fine, totals[grouping.whole])


def align(totals: pd.Series, fine: pd.Series | pd.DataFrame, period: str, *, dated: str = "end") -> pd.DataFrame:
    """Join totals and fine regressors into the table that `MixedFrequency` takes.

    Args:
        totals: a named series, indexed by periods or by any date within each.
        fine: the regressors, indexed by date.
        period: what each total covers: "week", "month", "quarter" or "year".
        dated: whether a row of several days, such as a week, bears the date of its "end" or its "start".

    Returns:
        The fine rows with one more column, which has each total in the row that closes its period and is empty
        elsewhere.

    Raises:
        ConfigError: if `period` or `dated` is none of those.
        DataError: if the dates do not suit the period, a period has two totals, or no fine row closes a total's period.
    """
    rows, grouping = _on_calendar(fine, period, dated)
    coarse = in_time_order(as_frame(totals, "totals")).iloc[:, 0].dropna()
    wanted, dates = pd.PeriodDtype(PERIODS[period]), coarse.index
    if period == "year" and dates.dtype.kind == "i":
        dates = pd.PeriodIndex(dates.astype(str), freq="Y")
    if not isinstance(dates, pd.DatetimeIndex) and dates.dtype != wanted:
        raise DataError(f"The totals are dated {labels(dates)}, which are no {period}s.")
    coarse = coarse.set_axis(wall_clock(dates).to_period(wanted.freq))
    if coarse.index.has_duplicates:
        raise DataError(f"There is more than one total for {labels(coarse.index[coarse.index.duplicated()].unique())}.")
    if len(strays := coarse.index.difference(grouping.period[grouping.closes])):
        raise DataError(
            f"There are totals for {labels(strays)}, but the fine rows close only {grouping.period[0]} to "
            f"{grouping.period[grouping.closes].max()}. Drop those totals, or add the rows."
        )
    return rows.assign(**{coarse.name: coarse.reindex(grouping.period).where(grouping.closes).to_numpy()})


def _on_calendar(fine: object, period: str, dated: str) -> tuple[pd.DataFrame, Periods]:
    rows = in_time_order(as_frame(fine, "fine"))
    rows = rows.reindex(Calendar.of(rows.index).complete(rows.index)) if len(rows) >= 3 else rows
    return rows, Periods.of(rows.index, period, dated)


def _like(given: _Rows, table: pd.DataFrame) -> _Rows:
    return table.iloc[:, 0].rename(given.name) if isinstance(given, pd.Series) else table
