"""How fine rows, such as weeks, fall into coarse periods, such as months."""

from typing import NamedTuple

import numpy as np
import numpy.typing as npt
import pandas as pd

from tvp_models import checks
from tvp_models.data.calendar import Calendar, gaps_between, is_dated, labels, wall_clock
from tvp_models.errors import DataError

PERIODS = {"week": "W", "month": "M", "quarter": "Q", "year": "Y"}
_DAY = pd.Timedelta(days=1)


class Periods(NamedTuple):
    """For each fine row: the period in which it starts, whether it holds that one's end, and its share in it."""

    period: pd.PeriodIndex
    closes: np.ndarray
    share: np.ndarray
    starts_whole: bool  # whether the first period starts with the first row

    @classmethod
    def of(cls, index: pd.Index, period: str, dated: str, calendar: Calendar | None = None) -> "Periods":
        """For an index without gaps. A row of several days is `dated` by its "end" or its "start"."""
        frequency = PERIODS[checks.choice("period", period, PERIODS)]
        checks.choice("dated", dated, ("end", "start"))
        if not is_dated(index) or len(index) < 3:
            raise DataError(f"Mixed frequencies need three or more rows with dates, not {labels(index)}.")
        calendar = calendar or Calendar.of(index)
        longer = index.append(calendar.following(index, 1))
        starts, ends = (wall_clock(longer), None) if calendar.hours else _spans(longer, dated)
        periods = starts.to_period(frequency)
        steps = np.diff(periods.asi8)
        if steps.all() or steps.max() > 1:
            raise DataError(f"The rows, {labels(index)}, must be finer than a {period}. Choose a longer period.")
        if ends is None:
            return cls(periods[:-1], steps > 0, np.ones(len(index)), _starts_whole(starts, periods[0], calendar))
        share = np.minimum(((periods + 1).start_time - starts) / (ends - starts), 1)
        return cls(periods[:-1], steps > 0, np.asarray(share)[:-1], starts[0] == periods[0].start_time)

    @property
    def carried(self) -> np.ndarray:
        """Each row's share in the period that is open after it."""
        return np.where(self.closes, 1 - self.share, 1)

    def cumulate(self, values: npt.ArrayLike) -> np.ndarray:
        """The total of each row's period so far, along the first axis (Harvey, 1989)."""
        values = np.asarray(values, float)
        totals, carry = np.empty_like(values), np.zeros(values.shape[1:])
        for row, (closes, share, value) in enumerate(zip(self.closes, self.share, values, strict=True)):
            totals[row] = carry + share * value
            spilled = (1 - share) * value if share < 1 else np.zeros_like(carry)  # a missing value spills no NaN
            carry = spilled if closes else totals[row]
        return totals

    @property
    def whole(self) -> np.ndarray:
        """The rows that close a period which the rows cover in full."""
        return self.closes & (self.starts_whole | (self.period != self.period[0]))


def days_covered(index: pd.Index, dated: str) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
    """For three or more rows of several days each: every row's first day, and the day after its last."""
    if isinstance(index, pd.DatetimeIndex):
        step, index = Calendar.of(index).step, index.tz_localize(None).normalize()
        if isinstance(step, pd.offsets.MonthEnd):  # of fiscal quarters too
            return index + _DAY - pd.DateOffset(months=step.n), index + _DAY
        if isinstance(step, pd.offsets.Week):  # a close that has moved for a holiday stands for the usual week
            index += pd.to_timedelta((step.weekday - index.day_of_week + 3) % 7 - 3, "D")
    return _spans(index, dated)


def _starts_whole(starts: pd.DatetimeIndex, period: pd.Period, calendar: Calendar) -> bool:
    """Whether no row could lie between the start of the period and the first of these."""
    if calendar.hours and calendar.kind == "exact":
        eve = pd.DatetimeIndex([period.start_time - pd.Timedelta(seconds=1)])
        return calendar.hours.rank(starts[:1])[0] == calendar.hours.rank(eve)[0] + 1
    before = starts[0] - gaps_between(starts).min()
    if starts.day_of_week.max() < 5:
        before = pd.offsets.BDay().rollback(before)
    return before < period.start_time


def _spans(index: pd.Index, dated: str) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex | None]:
    """When each row starts, and ends. Days and shorter rows lie in one period, and need no end."""
    dates = wall_clock(index)
    days = gaps_between(dates).median() / _DAY
    if days <= 1:
        return dates, None
    if isinstance(index, pd.PeriodIndex):
        return index.start_time, (index + int(np.diff(index.asi8).min())).start_time
    calendar, months = Calendar.of(dates), round(days / 30.4)
    if isinstance(calendar.step, pd.offsets.SemiMonthBegin | pd.offsets.SemiMonthEnd):
        raise DataError("Rows that come twice a month span unequal days. Add them up to months.")
    if days >= 28 and not calendar.days:
        first = dates.to_period("M") - (months - 1) * bool(dates.day.min() > 20)  # a month's end closes its span
        first = dates.to_period("Q").asfreq("M", "start") if months == 3 else first
        return first.start_time, (first + months).start_time
    starts = dates.normalize() - (round(days) - 1) * (dated == "end") * _DAY
    return starts, starts + round(days) * _DAY
