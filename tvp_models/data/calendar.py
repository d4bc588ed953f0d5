"""The calendar behind an index: which dates are missing from it, and which come next."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from pandas import offsets

from tvp_models.data.opening_hours import DAY, OpeningHours, step_of_times
from tvp_models.errors import DataError, listing

Time: TypeAlias = pd.Timestamp | pd.Period | float
"""One label of an index."""

RULES = ("open", "trading", "full")
"""What counts as closed: all times of the week that never have a row, only the weekends of daily rows, or none."""

_MOST_ROWS_PER_OBSERVED, _SPARE_ROWS = 5, 1000
_LONGEST_MARKET_CLOSURE = pd.Timedelta(days=11)  # room for a week's holiday with two weekends
_MOST_CACHED_ROWS = 4000
_USUAL = 0.75
_DAY = pd.Timedelta(days=1)
_DAYS_IN = {"day": 1, "week": 7, "year": 365.25}


class _MostlyGapsError(DataError):
    pass


@dataclass(frozen=True)
class Calendar:
    """Labels a `step` apart.

    In an `exact` calendar they lie on that grid. In a `loose` one they may be a few days off, like each month's last
    trading day. A `trading` calendar has every weekday but the holidays, so only a gap too long for a holiday is
    missing from it. `steps_per_year` is None if the labels are plain numbers. If some times are closed, only those
    of `hours` are on the calendar.
    """

    step: pd.DateOffset | pd.Timedelta | float
    kind: Literal["exact", "loose", "trading"] = "exact"
    steps_per_year: float | None = None
    hours: OpeningHours | None = None

    @classmethod
    def of(cls, index: pd.Index, rule: str = "open") -> "Calendar":
        """For a sorted index of at least three distinct labels, by one of the `RULES`."""
        if not is_dated(index):
            return _of_numbers(index)
        may_trade = rule != "full"
        calendar = _of_periods(index, may_trade) if isinstance(index, pd.PeriodIndex) else _of_dates(index, may_trade)
        if rule == "open" and (hours := _opening_hours(calendar, index)):
            calendar = replace(calendar, hours=hours)
            if calendar.kind == "trading" and len(hours.slots) < 5:
                calendar = replace(calendar, step=offsets.CustomBusinessDay(weekmask=calendar.weekmask))
        return replace(calendar, steps_per_year=_count_a_year(calendar, index))

    def rows_per(self, span: Literal["day", "week", "year"]) -> float | None:
        """How many rows a season of that length has; less than one if the rows are further apart. None without dates.

        Closed times do not count, and a day has the times that are open on any day. A year of trading days has as many
        as the data had, without the market's holidays.
        """
        if self.steps_per_year is None:
            return None
        if self.hours and span != "year":
            return float(len(self.hours.times if span == "day" else self.hours.slots))
        if self.kind == "trading" and span != "year":
            return 1.0 if span == "day" else 5.0
        return round(self.steps_per_year * _DAYS_IN[span] / _DAYS_IN["year"], 9)

    def describe(self) -> str:
        """A sentence on what is closed. Empty if nothing is."""
        if self.kind == "trading":
            return f"The calendar has trading days, {self.hours or 'Mon to Fri'}, without holidays."
        return f"The calendar has rows on {self.hours}. Other times are closed." if self.hours else ""

    def is_closed(self, index: pd.Index) -> np.ndarray:
        return self.hours.is_closed(as_dates(index)) if self.hours else np.zeros(len(index), bool)

    def refuse_closed(self, index: pd.Index) -> None:
        if (closed := self.is_closed(index)).any():
            raise DataError(
                f"The calendar is closed at {labels(index[closed].unique())}, since the fitted rows are all on "
                f"{self.hours}. Leave that out, or give the model calendar='full' to treat such times as missing."
            )

    def following(self, index: pd.Index, count: int) -> pd.Index:
        """The `count` labels after the last of `index`."""
        if isinstance(index, pd.PeriodIndex) and (self.hours or self.kind == "trading"):
            return self.following(index[-1:].to_timestamp(), count).to_period(index.freq)
        if self.hours and self.kind == "exact":
            return self.hours.following(index, count)
        if isinstance(index, pd.PeriodIndex):
            ordinals = index.asi8[-1] + self.step * np.arange(1, count + 1)
            return pd.PeriodIndex.from_ordinals(ordinals, freq=index.freq, name=index.name)
        if isinstance(index, pd.DatetimeIndex):
            last = index[-1]
            if self.kind == "loose" and isinstance(self.step, offsets.BaseOffset):
                last = min(self.step.rollback(last), self.step.rollforward(last), key=lambda date: abs(date - last))
            if isinstance(self.step, pd.Timedelta):
                return pd.date_range(last, periods=count + 1, freq=self.step, name=index.name, unit=index.unit)[1:]
            # Calendar steps follow the wall clock, whatever daylight saving does.
            dates = pd.date_range(last.tz_localize(None), periods=count + 1, freq=self.step, unit=index.unit)[1:]
            return dates.tz_localize(index.tz, ambiguous=True, nonexistent="shift_forward").rename(index.name)
        return index[-1:].repeat(count) + self.step * np.arange(1, count + 1)

    def complete(self, index: pd.Index) -> pd.Index:
        """The index with the labels that are missing from it. Refuses labels that are off the calendar."""
        if self.kind == "trading":
            return self._complete_trading(index)
        if self.hours:
            return self._complete_open(index, self.hours)
        steps = _bounded(index, np.round(self._distances(index)))
        if self.kind == "exact":
            grid = index[:1].append(self.following(index[:1], int(steps.sum())))
            self._refuse(index, ~index[1:].isin(grid))
            return grid
        self._refuse(index, (steps < 1) | (abs(self._distances(index) - steps) > 0.45))
        return self._filled(index, steps)

    def continuation(self, index: pd.Index, new: pd.Index) -> pd.Index:
        """All labels after `index`, up to the last of `new`."""
        self.refuse_closed(new)
        try:
            return self.complete(index[-1:].append(new))[1:]
        except _MostlyGapsError:
            raise DataError(
                f"From {label(index[-1])} to {label(new[-1])}, the new dates skip more than {_SPARE_ROWS:,} periods. "
                "Check them, or give a forecast so far ahead a horizon."
            ) from None

    @property
    def days(self) -> int | None:
        """The step, if it is a plain number of days."""
        return self.step.kwds.get("days") if isinstance(self.step, offsets.BaseOffset) else None

    @property
    def weekmask(self) -> list[bool]:
        return [day in (self.hours.weekdays if self.hours else range(5)) for day in range(7)]

    def _complete_trading(self, index: pd.Index) -> pd.Index:
        days = wall_clock(index).normalize()
        gaps = gaps_between(days)
        self._refuse(index, (days.day_of_week[1:] > 4) | (gaps < _DAY))
        dates = days.to_numpy().astype("datetime64[D]")
        steps = np.where(gaps > _LONGEST_MARKET_CLOSURE, np.busday_count(dates[:-1], dates[1:], self.weekmask), 1)
        return self._filled(index, _bounded(index, steps))

    def _complete_open(self, index: pd.Index, hours: OpeningHours) -> pd.Index:
        steps = _bounded(index, np.diff(hours.rank(as_dates(index))))
        # Each year, daylight saving may repeat the rows of an hour.
        repeated = (index[-1].year - index[0].year + 1) * (hours.day // 24)
        later = self.following(index[:1], max(int(steps.sum()), 0) + repeated)
        grid = index[:1].append(later[later <= index[-1]])
        self._refuse(index, ~index[1:].isin(grid))
        return grid

    def _filled(self, index: pd.Index, steps: np.ndarray) -> pd.Index:
        fills = [self.following(index[: at + 1], steps[at] - 1) for at in np.flatnonzero(steps > 1)]
        return index.append(fills).sort_values()

    def _distances(self, index: pd.Index) -> np.ndarray:
        """Between neighbours, in steps."""
        if isinstance(index, pd.DatetimeIndex):
            ahead = self.following(index[:1], 13)
            return np.asarray(gaps_between(index) / ((ahead[-1] - ahead[0]) / 12))
        return np.diff(index.asi8 if isinstance(index, pd.PeriodIndex) else index.to_numpy()) / self.step

    def _refuse(self, index: pd.Index, stray: np.ndarray) -> None:
        """`stray` marks, from the second label on, those that are off the calendar."""
        if stray.any():
            before, after = index[stray.argmax() :][:2]
            raise DataError(
                f"{label(before)} is followed by {label(after)}, which does not fit the calendar of the other rows. "
                "Correct it, resample to one frequency, or number the rows with reset_index(drop=True)."
            )


class _Labels:
    """An index of times as the key of a cache."""

    def __init__(self, index: pd.Index) -> None:
        self.index = index
        values = index.asi8 if is_dated(index) else index.to_numpy()
        self._key = type(index), index.dtype, index.name, getattr(index, "freq", None), values.tobytes()

    def __hash__(self) -> int:
        return hash(self._key[-1])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Labels) and self._key == other._key


def calendar_and_grid(index: pd.Index, rule: str) -> tuple[Calendar, pd.Index]:
    """`Calendar.of` the index, and its `complete` labels. The series of a batch mostly share theirs."""
    find = _calendar_and_grid if len(index) <= _MOST_CACHED_ROWS else _calendar_and_grid.__wrapped__
    calendar, grid = find(_Labels(index), rule)
    return calendar, grid.copy(deep=True)  # the name and the freq of an index can be set


@functools.lru_cache(512)
def _calendar_and_grid(labels: _Labels, rule: str) -> tuple[Calendar, pd.Index]:
    calendar = Calendar.of(labels.index, rule)
    return calendar, calendar.complete(labels.index).copy(deep=True)


def label(value: object) -> str:
    if isinstance(value, pd.Timestamp) and value == value.normalize():
        return str(value.date())
    return str(value)


def labels(index: Iterable[object]) -> str:
    return listing(label(value) for value in index)


def is_dated(index: pd.Index) -> bool:
    return isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)


def as_dates(index: pd.Index) -> pd.Index:
    """Periods as their first instants, for the libraries that do not know periods."""
    return index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index


def wall_clock(index: pd.Index) -> pd.DatetimeIndex:
    """Periods or timestamps as local times without a zone."""
    return as_dates(index).tz_localize(None)


def gaps_between(dates: pd.DatetimeIndex) -> pd.TimedeltaIndex:
    return pd.TimedeltaIndex(np.diff(dates.asi8).view(f"timedelta64[{dates.unit}]"))


def usual_gap(dates: pd.DatetimeIndex) -> pd.Timedelta:
    """The lower median, since the mean of the middle two could average a second and a century."""
    return gaps_between(dates).sort_values()[(len(dates) - 2) // 2]


def _bounded(index: pd.Index, steps: np.ndarray) -> np.ndarray:
    """The steps between neighbours as integers, unless a grid of them would be nearly all gaps."""
    if steps.sum() > _MOST_ROWS_PER_OBSERVED * len(index) + _SPARE_ROWS:
        widest = int(steps.argmax())
        raise _MostlyGapsError(
            f"The time index is not regular: at its spacing its {len(index)} rows would need "
            f"{steps.sum() + 1:,.0f}, and {label(index[widest])} is followed by {label(index[widest + 1])}. "
            "Give dates as dates, resample to one frequency, or number the rows with reset_index(drop=True)."
        )
    return steps.astype(int)


def _opening_hours(calendar: Calendar, index: pd.Index) -> OpeningHours | None:
    if calendar.kind == "trading":
        return OpeningHours.of(as_dates(index), DAY, trading=True)
    if isinstance(index, pd.PeriodIndex) and isinstance(index.freq, offsets.Tick | offsets.Day):
        return Calendar.of(index.to_timestamp()).hours
    if not isinstance(index, pd.DatetimeIndex) or calendar.kind == "loose":
        return None
    if isinstance(calendar.step, pd.Timedelta):
        step = step_of_times(index, calendar.step)
    else:  # days, unless they are every other one, say
        gaps = np.diff(wall_clock(index).normalize()) // _DAY
        step = DAY if calendar.days in range(7) and np.gcd.reduce(gaps) == 1 else None
    return OpeningHours.of(index, step) if step else None


def _count_a_year(calendar: Calendar, index: pd.Index) -> float:
    year = _DAYS_IN["year"]
    if calendar.kind == "trading":
        days = wall_clock(index).to_numpy().astype("datetime64[D]")
        weekdays = np.busday_count(days[:-1], days[1:], calendar.weekmask)
        holidays = (weekdays - 1)[np.diff(days) <= _LONGEST_MARKET_CLOSURE].sum()
        return float(year * sum(calendar.weekmask) / 7 * (1 - holidays / weekdays.sum()))
    if calendar.hours:
        return year * len(calendar.hours.slots) / 7
    step = index.freq.base * calendar.step if isinstance(index, pd.PeriodIndex) else calendar.step
    if isinstance(step, pd.Timedelta | offsets.Tick):
        return year * (_DAY / pd.Timedelta(step))
    if isinstance(step, offsets.BDay):
        return year * 5 / 7 / step.n
    start = pd.Timestamp("2001-01-01").as_unit("s") + step
    length = (start + step - start).days
    if isinstance(step, offsets.Week | offsets.Day) or calendar.days:
        return year / length
    return 24 / round(length / (year / 24))  # half months


def _step(gaps: np.ndarray) -> int:
    """The usual gap, so that one mistyped date is refused and does not make the whole calendar finer."""
    values, counts = np.unique(gaps, return_counts=True)
    return int(values[counts.argmax()] if counts.max() > _USUAL * len(gaps) else np.gcd.reduce(values))


def _of_numbers(index: pd.Index) -> Calendar:
    _refuse_date_codes(index)
    gaps = np.diff(index.to_numpy())
    if (gaps < 0).any():  # the difference has overflowed
        raise DataError(f"The times {labels(index)} lie too far apart. Number the rows from 0 instead.")
    if index.dtype.kind in "iu":
        return Calendar(_step(gaps))
    single = np.median(gaps[gaps < 1.5 * gaps.min()])
    return Calendar(float(gaps.sum() / np.round(gaps / single).sum()), "loose")


def _refuse_date_codes(index: pd.Index) -> None:
    """As numbers, 202012 and 202101 are 89 periods apart, and 2020.4 and 2021.1 are seven."""
    numbers = index.to_numpy(float)
    for shift, digits, largest in (1, 10, 4), (1, 100, 12), (1, 10_000, 1231), (10, 10, 4), (100, 100, 12):
        codes = (numbers * shift).round(6)
        years, parts = np.divmod(codes, digits)
        is_code = (codes % 1 == 0).all() and parts.min() >= 1 and parts.max() <= largest
        if is_code and 1500 < years[0] < years[-1] < 2200 and len(set(parts)) > 2:
            raise DataError(
                f"The times {labels(index)} look like dates written as numbers, which are not evenly spaced. "
                "Write them as 2020Q4, 2020-12 or 2020-12-31, or convert them with pd.to_datetime."
            )


def _of_periods(index: pd.PeriodIndex, may_trade: bool) -> Calendar:
    if may_trade and index.freqstr == "D" and _is_trading(index.to_timestamp()):
        return Calendar(offsets.BDay(), "trading")
    return Calendar(_step(np.diff(index.asi8)))


def _of_dates(index: pd.DatetimeIndex, may_trade: bool) -> Calendar:
    wall = wall_clock(index)
    gaps, elapsed = gaps_between(wall), gaps_between(index)
    ignores_the_clock = (gaps % _DAY).any() and not (elapsed % _DAY).any()  # whole days in UTC
    if usual_gap(wall) < _DAY or ignores_the_clock:
        return Calendar(max(pd.Timedelta(_step(np.diff(index.asi8)), index.unit), elapsed.min()))
    if (wall.day == 15).any() and gaps.median() < 20 * _DAY:
        for twice_monthly in offsets.SemiMonthBegin(), offsets.SemiMonthEnd():
            if all(map(twice_monthly.is_on_offset, wall)):
                return Calendar(twice_monthly)
    if may_trade and _is_trading(wall):
        return Calendar(offsets.BDay(), "trading")
    days = np.maximum(np.round(gaps / _DAY).astype(int), 1)
    months = np.diff(wall.year * 12 + wall.month)
    # Gaps that are all multiples of 28 or 30 days are just that. Those between first Fridays vary as months do.
    long_enough = (months > 0).mean() > _USUAL and np.median(days) >= 28
    if long_enough and (wall.day.nunique() == 1 or _are_month_ends(wall) or (days % days[days >= 28].min()).any()):
        return _of_months(wall, _step(months))
    if np.median(days) == 7 and (days % 7).any() and days.min() > 3:
        return Calendar(offsets.Week(weekday=int(np.bincount(wall.day_of_week).argmax())), "loose")
    return Calendar(pd.DateOffset(days=max(_step(days.to_numpy()), int(days.min()))))


def _of_months(dates: pd.DatetimeIndex, months: int) -> Calendar:
    if _are_month_ends(dates):
        return Calendar(offsets.MonthEnd(months))
    if dates.day.nunique() == 1 and dates.day[0] <= 28:
        return Calendar(offsets.MonthBegin(months) if dates.day[0] == 1 else pd.DateOffset(months=months))
    if dates.day.min() >= 24 and (dates.days_in_month - dates.day).to_numpy().mean() < 2:
        return Calendar(offsets.BMonthEnd(months), "loose")
    return Calendar(offsets.BMonthBegin(months) if dates.day.max() <= 5 else pd.DateOffset(months=months), "loose")


def _are_month_ends(dates: pd.DatetimeIndex) -> bool:
    # pandas' is_month_end depends on the index's freq, and fails for some.
    return bool((dates.day == dates.days_in_month).all())


def _is_trading(dates: pd.DatetimeIndex) -> bool:
    """Daily rows that pass a weekend and never fall on one."""
    passes_weekend = (np.diff(dates.day_of_week) < 0).any()
    return bool(gaps_between(dates).median() == _DAY and dates.day_of_week.max() < 5 and passes_weekend)
