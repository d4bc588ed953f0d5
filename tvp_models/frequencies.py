"""Fine rows and coarse periods, for `MixedFrequency` and for its own sake.

A `period` is "week", "month", "quarter" or "year". A row of several days, such as a week, is `dated` by its "end" or
its "start". One that straddles two periods belongs to the first, and its value is split between them by days.
"""

from typing import Any

import pandas as pd

from tvp_models import checks
from tvp_models.data.calendar import Calendar, as_dates, labels
from tvp_models.data.periods import PERIODS, Periods
from tvp_models.data.tables import as_frame, in_time_order
from tvp_models.errors import DataError

__all__ = ["aggregate", "align", "cumulate", "periods"]


def periods(index: pd.Index, period: str, *, dated: str = "end") -> pd.DataFrame:
    """For each date of the calendar: its `period`, whether it `closes` that, and its `share` in it."""
    rows, own = _on_calendar(pd.DataFrame(index=index), period, dated)
    return rows.assign(period=own.period, closes=own.closes, share=own.share)


def cumulate(fine: Any, period: str, *, dated: str = "end") -> Any:
    """Harvey's cumulator of a Series or a frame: in each row, the total of its period so far."""
    rows, own = _on_calendar(fine, period, dated)
    return _like(fine, pd.DataFrame(own.cumulate(rows), rows.index, rows.columns))


def aggregate(fine: Any, period: str, *, dated: str = "end") -> Any:
    """The totals of the periods that the rows cover in full, indexed by period."""
    rows, own = _on_calendar(fine, period, dated)
    return _like(fine, pd.DataFrame(own.cumulate(rows)[own.whole], own.period[own.whole].rename(period), rows.columns))


def align(totals: pd.Series, fine: Any, period: str, *, dated: str = "end") -> pd.DataFrame:
    """The table for `MixedFrequency`: the fine rows, with each total in the row that closes its period.

    Args:
        totals: indexed by periods, or by any date within each.
    """
    rows, own = _on_calendar(fine, period, dated)
    coarse = in_time_order(as_frame(totals, "totals")).iloc[:, 0].dropna()
    wanted, dates = pd.PeriodDtype(PERIODS[checks.choice("period", period, PERIODS)]), coarse.index
    if period == "year" and dates.dtype.kind == "i":
        dates = pd.PeriodIndex(dates.astype(str), freq="Y")
    if not isinstance(dates, pd.DatetimeIndex) and dates.dtype != wanted:
        raise DataError(f"The totals are dated {labels(dates)}, which are no {period}s.")
    coarse = coarse.set_axis(as_dates(dates).tz_localize(None).to_period(wanted.freq))
    if coarse.index.has_duplicates:
        raise DataError(f"There is more than one total for {labels(coarse.index[coarse.index.duplicated()].unique())}.")
    if len(strays := coarse.index.difference(own.period[own.closes])):
        raise DataError(
            f"There are totals for {labels(strays)}, but the fine rows close only {own.period[0]} to "
            f"{own.period[own.closes].max()}. Drop those totals, or add the rows."
        )
    return rows.assign(**{coarse.name: coarse.reindex(own.period).where(own.closes).to_numpy()})


def _on_calendar(fine: Any, period: str, dated: str) -> tuple[pd.DataFrame, Periods]:
    rows = in_time_order(as_frame(fine, "fine"))
    rows = rows.reindex(Calendar.of(rows.index).complete(rows.index)) if len(rows) >= 3 else rows
    return rows, Periods.of(rows.index, period, dated)


def _like(given: Any, table: pd.DataFrame) -> Any:
    return table.iloc[:, 0].rename(given.name) if isinstance(given, pd.Series) else table
