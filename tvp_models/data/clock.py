"""When the rows are: what components need to know of the time index."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tvp_models.data.calendar import as_dates, labels
from tvp_models.errors import DataError

_A_MONDAY = np.datetime64("2001-01-01")


@dataclass(frozen=True)
class Clock:
    """For a sorted index without gaps. Rows that share a date share a period. The first has the number `start`."""

    index: pd.Index
    start: int = 0

    @property
    def moves(self) -> np.ndarray:
        """The rows that begin a period, but for the first."""
        return changes(self.index.factorize()[0])

    @property
    def period(self) -> np.ndarray:
        """Within a day, periods follow the wall clock, as habits do when daylight saving starts or ends."""
        period = self.start + self.moves.cumsum()
        if isinstance(self.index, pd.DatetimeIndex) and self.index.tz and period[-1] > period[0]:
            step = (self.index[-1] - self.index[0]) / (period[-1] - period[0])
            offset = self.index.tz_localize(None) - self.index.tz_convert(None)
            period += np.round((offset - offset[0]) / step).to_numpy().astype(int)
        return period

    @property
    def business_day(self) -> np.ndarray | None:
        """If the rows are trading days: each one's number among the weekdays, market holidays counted."""
        if not isinstance(self.index, pd.DatetimeIndex | pd.PeriodIndex):
            return None
        days = as_dates(self.index.unique()).tz_localize(None)
        if len(days) < 2 or (days[1:] - days[:-1]).median() != pd.Timedelta(days=1) or days.day_of_week.max() > 4:
            return None
        return np.busday_count(_A_MONDAY, days.to_numpy().astype("datetime64[D]"))[self.moves.cumsum()]

    def days(self, needed_by: str, longest_step: int) -> pd.DatetimeIndex:
        """Each row's local date, if the rows are at most `longest_step` days apart as a rule."""
        if not isinstance(self.index, pd.DatetimeIndex | pd.PeriodIndex):
            raise DataError(
                f"{needed_by} needs dates, but the rows are numbered {labels(self.index)}. Index the data by date."
            )
        days = as_dates(self.index).tz_localize(None).normalize()
        if len(distinct := days.unique()) > 1 and (step := (distinct[1:] - distinct[:-1]).median().days) > longest_step:
            raise DataError(
                f"{needed_by} needs a row at least every {'day' if longest_step == 1 else 'month'}, but these are "
                f"{step} days apart. Use a column of zeros and ones as a regressor instead."
            )
        return days


def changes(values: np.ndarray) -> np.ndarray:
    """Where an entry differs from the one before."""
    return np.r_[False, values[1:] != values[:-1]]
