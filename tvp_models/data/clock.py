"""When the rows are: what components need to know of the time index."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from tvp_models.data.calendar import Calendar, as_dates, gaps_between, is_dated, labels, usual_gap, wall_clock
from tvp_models.data.opening_hours import OpeningHours, rank_among
from tvp_models.data.periods import days_covered
from tvp_models.errors import DataError

_A_MONDAY = np.datetime64("2001-01-01")


class Seasons(NamedTuple):
    counter: np.ndarray  # for each row, a number that grows by one with each season
    names: list[str]  # of the seasons in a turn
    fit_the_clock: bool  # whether they keep their times of the week, or last whole days


@dataclass(frozen=True)
class Clock:
    """For a sorted index without gaps. Rows that share a date share a period. The first has the number `start`.

    If the `calendar` has closed times, cycles follow the wall clock from `origin`, which holds the first fitted row.
    """

    index: pd.Index
    start: int = 0
    calendar: Calendar | None = None
    origin: pd.Index | None = None

    @classmethod
    def of(cls, index: pd.Index, rule: str) -> "Clock":
        """With the calendar that the rows have under this rule, if they are dated."""
        has_calendar = is_dated(index) and index.nunique() >= 3
        return cls(index, calendar=Calendar.of(index.unique(), rule) if has_calendar else None)

    @property
    def moves(self) -> np.ndarray:
        """The rows that begin a period, but for the first."""
        return changes(self.index.asi8 if is_dated(self.index) else self.index.to_numpy())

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
        if not is_dated(self.index):
            return None
        days = wall_clock(self.index.unique())
        if len(days) < 2 or gaps_between(days).median() != pd.Timedelta(days=1) or days.day_of_week.max() > 4:
            return None
        return np.busday_count(_A_MONDAY, days.to_numpy().astype("datetime64[D]"))[self.moves.cumsum()]

    def seasons(self, count: int, duration: int) -> Seasons | None:
        """On a calendar with closed times, those of `count` seasons of `duration` periods that are ever open.

        None if the seasons simply count rows.
        """
        if not (hours := self._hours):
            return None
        count, duration = _in_slots(hours, count, duration)
        turn = count * duration
        if self._is_trading and turn != hours.week and not (duration in (1, 7) and _is_a_year(turn)):
            return None
        first = int(hours.number(self._origin)[0])
        if in_days := duration % hours.day == 0:  # whole days start at midnight
            first -= first % hours.day
        names = [f"season {number + 1}" for number in range(count)]
        slots = hours.number(as_dates(self.index))
        if hours.week % turn:
            return Seasons((slots - first) // duration, names, in_days)
        first %= duration
        used = np.unique((np.array(hours.slots) - first) // duration % count)
        used = used if len(used) > 1 else np.arange(count)
        if turn in (hours.day, hours.week):
            names = [_slot_name(hours, first + number * duration, turn, duration) for number in range(count)]
        counter = rank_among((slots - first) // duration, used, count)
        return Seasons(counter, [names[number] for number in used], True)

    def position(self, period: float) -> np.ndarray:
        """How far each row has come, in the units of a wave with this period: on the clock, or in open rows."""
        if not (hours := self._hours):
            return self.period
        dates = self._origin.append(as_dates(self.index))
        numbers, weeks = hours.number(dates), period / len(hours.slots)
        is_clock = period in (hours.day, hours.week) or _is_a_year(period / hours.day)
        if not is_clock and period == len(hours.times):
            numbers = rank_among(numbers, hours.times, hours.day)
        elif not is_clock and (weeks == 1 or (_is_a_year(7 * weeks) and not self._is_trading)):
            numbers = hours.rank(dates)
        elif not is_clock and self._is_trading:
            return self.period
        return numbers[1:] - numbers[0]

    def days(self, needed_by: str, longest_step: float = np.inf) -> pd.DatetimeIndex:
        """Each row's local date, if the rows are at most `longest_step` days apart as a rule."""
        if not is_dated(self.index):
            raise DataError(
                f"{needed_by} needs dates, but the rows are numbered {labels(self.index)}. Index the data by date."
            )
        days = wall_clock(self.index).normalize()
        if days.nunique() > 1 and (step := gaps_between(days.unique()).median().days) > longest_step:
            raise DataError(
                f"{needed_by} needs a row at least every {longest_step} days, but these are {step} days apart. "
                "Use a column of zeros and ones as a regressor instead."
            )
        return days

    def spans(self, dated: str | None) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex] | None:
        """If each row covers several days: its first, and the day after its last.

        A week is `dated` by its "start" or its "end". By default only a Monday is a start.
        """
        if self._days_apart <= 1:
            return None
        starts, ends = days_covered(self._dates, dated or ("start" if self.weekday == "Monday" else "end"))
        rows = self.moves.cumsum()
        return starts[rows], ends[rows]

    @property
    def weekday(self) -> str | None:
        """On which the rows are dated, if they are whole weeks and not periods."""
        if not isinstance(self.index, pd.DatetimeIndex) or self._days_apart % 7 or not self._days_apart:
            return None
        return self._dates.day_name().value_counts().idxmax()

    @property
    def _dates(self) -> pd.Index:
        """The distinct ones, and enough of the next to tell their spacing."""
        dates = self.index.unique()
        return dates.append(self.calendar.following(dates, 3)) if self.calendar and len(dates) < 3 else dates

    @property
    def _days_apart(self) -> int:
        """As a rule. Closed days do not count."""
        if self._hours or not is_dated(self.index) or len(self._dates) < 3:
            return 0
        return usual_gap(wall_clock(self._dates)).days

    @property
    def _hours(self) -> OpeningHours | None:
        return self.calendar.hours if self.calendar else None

    @property
    def _is_trading(self) -> bool:
        return self.calendar is not None and self.calendar.kind == "trading"

    @property
    def _origin(self) -> pd.DatetimeIndex:
        return as_dates(self.index[:1] if self.origin is None else self.origin)


def _is_a_year(days: float) -> bool:
    return 364 <= days <= 366


def _in_slots(hours: OpeningHours, count: int, duration: int) -> tuple[int, int]:
    """Seasons on the clock, for seasons that may be given by the open rows of a day or a week."""
    rows_a_day, days = len(hours.times), len(hours.weekdays)
    on_clock = {len(hours.slots): hours.week, days * rows_a_day: hours.week, rows_a_day: hours.day}
    if count * duration in (hours.day, hours.week):
        return count, duration
    if duration > 1 and duration in on_clock:
        return 7 if (count, on_clock[duration]) == (days, hours.day) else count, on_clock[duration]
    turn = on_clock.get(count * duration, count * duration)
    return count if turn % duration else turn // duration, duration


def _slot_name(hours: OpeningHours, slot: int, turn: int, duration: int) -> str:
    words = [hours.weekday_name(slot)] * (turn == hours.week) + [hours.time_name(slot)] * (duration < hours.day)
    return " ".join(words)


def changes(values: np.ndarray) -> np.ndarray:
    """Where an entry differs from the one before."""
    return np.concatenate([[False], values[1:] != values[:-1]])
