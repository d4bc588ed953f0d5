"""When the rows are: what components need to know of the time index."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tvp_models.data.calendar import as_dates, labels
from tvp_models.errors import DataError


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
        return self.start + self.moves.cumsum()

    def days(self, needed_by: str, longest_step: int) -> pd.DatetimeIndex:
        """Each row's local date, if the rows are at most `longest_step` days apart as a rule."""
        if not isinstance(self.index, pd.DatetimeIndex | pd.PeriodIndex):
            raise DataError(
                f"{needed_by} needs dates, but the rows are numbered {labels(self.index)}. Index the data by date."
            )
        days = as_dates(self.index).tz_localize(None).normalize()
        if len(distinct := days.unique()) > 1 and (step := (distinct[1:] - distinct[:-1]).median().days) > longest_step:
            raise DataError(
                f"{needed_by} needs a row at least every {longest_step} days, but these are {step} days apart. "
                "Use a column of zeros and ones as a regressor instead.".replace("every 1 days", "every day")
            )
        return days


def changes(values: np.ndarray) -> np.ndarray:
    """Where an entry differs from the one before."""
    return np.r_[False, values[1:] != values[:-1]]
