"""Which rows a date marks off, when a row covers a stretch of time and the date may lie inside it."""

import numpy as np
import pandas as pd
from pandas import offsets

from tvp_models.data.calendar import Calendar, Time, as_dates, gaps_between, wall_clock
from tvp_models.data.design import FEWEST_ROWS
from tvp_models.data.periods import days_covered
from tvp_models.data.timeline import date_like

_DAY, _SECOND = pd.Timedelta(days=1), pd.Timedelta(seconds=1)
_LATE_IN_THE_MONTH = 20


class Spans:
    """The time that each row of a sorted index covers. The methods mark rows, and `what` names the date in an error.

    A row's label stands for the whole row. The `model` may say that weeks are `dated` by their "start" or their "end".
    Otherwise only a Monday is a start.
    """

    def __init__(self, index: pd.Index, model: object = None) -> None:
        parts = model, *getattr(model, "components", ())
        self._dated = next((dated for part in parts if (dated := getattr(part, "dated", None))), None)
        self._index = index
        self._labels = labels = as_dates(index.unique())
        self._calendar = Calendar.of(index.unique()) if len(labels) >= FEWEST_ROWS else None
        self._starts, self._ends = labels, labels  # an end is the first instant after the row
        self._in_days, self._may_reach_the_next = False, not isinstance(labels, pd.DatetimeIndex)
        if isinstance(index, pd.PeriodIndex):
            calendar = self._calendar
            step = calendar.step if calendar and calendar.kind == "exact" and not calendar.hours else 1
            self._ends = as_dates(pd.PeriodIndex.from_ordinals(index.unique().asi8 + step, freq=index.freq))
            self._in_days = bool(self._ends[0] - labels[0] >= _DAY)
        elif self._calendar and isinstance(labels, pd.DatetimeIndex):
            self._cover_dates(labels, self._calendar)

    def starting_with(self, date: object, what: str) -> np.ndarray:
        """The row that holds the date's first instant, and all later ones."""
        first = date_like(date, self._labels, what)
        if first in self._labels:
            return self._rows(self._labels >= first)
        return self._rows(self._ends > self._on_the_clock(first))

    def ending_with(self, date: object, what: str) -> np.ndarray:
        """The row that holds the date's last instant, and all earlier ones."""
        last = date_like(date, self._labels, what, last=True)
        if (named := self._row_named(date, what)) is not None:
            return self._rows(self._labels <= named)
        return self._rows(self._starts <= self._on_the_clock(last))

    def over_by(self, date: object, what: str) -> np.ndarray:
        """The rows that cover no time after the date."""
        last = date_like(date, self._labels, what, last=True)
        if (named := self._row_named(date, what)) is not None:
            return self._rows(self._labels <= named)
        if self._in_days:
            last = self._on_the_clock(last).normalize() + _DAY
        elif isinstance(last, pd.Timestamp):
            last += _SECOND
        return self._rows(self._ends <= last)

    def surely_before(self, date: object, what: str) -> np.ndarray:
        """The rows that are over when the date begins, whether they are dated by their start or by their end."""
        first, before = date_like(date, self._labels, what), ~self.starting_with(date, what)
        if self._calendar and self._may_reach_the_next and before.any() and first not in self._labels:
            latest = self._index[before][-1:]
            if first < self._calendar.following(latest, 1)[0]:
                return before & (self._index < latest[0])
        return before

    def _cover_dates(self, labels: pd.DatetimeIndex, calendar: Calendar) -> None:
        step, days = calendar.step, wall_clock(labels).normalize()
        if isinstance(step, pd.Timedelta):
            self._ends = labels + step
            return
        self._in_days = True
        if calendar.hours or calendar.kind == "trading" or gaps_between(days).min() <= _DAY:
            self._starts, self._ends = days, days + _DAY
        elif isinstance(step, offsets.SemiMonthBegin):
            self._starts, self._ends = days, days + step
        elif isinstance(step, offsets.SemiMonthEnd):
            self._starts, self._ends = days - step + _DAY, days + _DAY
        else:
            are_mondays = np.bincount(days.day_of_week).argmax() == 0 and (days[1] - days[0]).days < 28
            dated = self._dated or ("start" if are_mondays else "end")
            self._starts, self._ends = days_covered(labels, dated)
            is_in_doubt = self._dated is None and days.day.min() <= _LATE_IN_THE_MONTH
            self._may_reach_the_next = is_in_doubt or dated == "start"

    def _row_named(self, date: object, what: str) -> Time | None:
        """The label that the date is, unless it is a longer stretch that only begins there, such as a year."""
        first, last = (date_like(date, self._labels, what, last=end) for end in (False, True))
        is_brief = first == last or (self._in_days and pd.Timestamp(first).date() == pd.Timestamp(last).date())
        return first if is_brief and first in self._labels else None

    def _on_the_clock(self, instant: pd.Timestamp) -> pd.Timestamp:
        """Days follow the wall clock, whatever daylight saving does."""
        return instant.tz_localize(None) if self._in_days else instant

    def _rows(self, of_labels: np.ndarray) -> np.ndarray:
        return self._index.isin(self._index.unique()[of_labels])
