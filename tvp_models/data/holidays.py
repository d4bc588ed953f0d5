"""Holidays: rules that give dates, and the window of days around each."""

import calendar
import datetime as dt
import itertools
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import cast

import numpy as np
import pandas as pd
from dateutil.easter import easter

from tvp_models import checks
from tvp_models.description import Description, one_of
from tvp_models.errors import ConfigError

Day = dt.date | str

Span = tuple[dt.date, dt.date]
"""The first and the last day of one occurrence."""

WindowDay = tuple[str, int]
"""A holiday's name, and a number of days after its start."""

Stretches = dict[int, set[dt.date]]
"""The dates of a holiday's windows: at −1 those before it, at 0 the holiday itself, and at 1 those after it."""

_DAY = dt.timedelta(days=1)
_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_MONDAY, _THURSDAY, _SUNDAY = 0, 3, 6
_WIDEST_MARGIN = 182


@dataclass(frozen=True)
class Holiday(Description):
    """Its window runs from `before` days before each occurrence to `after` days after it."""

    _: KW_ONLY
    before: int = 1
    after: int = 1

    def __post_init__(self) -> None:
        self._check(partial(checks.whole, least=0, most=_WIDEST_MARGIN), "before", "after")

    def spans(self, years: range) -> dict[str, list[Span]]:
        """The occurrences in these years, by name."""
        raise NotImplementedError

    def window(self, days: pd.DatetimeIndex) -> dict[WindowDay, set[dt.date]]:
        """The dates that fall on each day of the window, in the years around `days`."""
        dates: dict[WindowDay, set[dt.date]] = {}
        for name, spans in self.spans(years_around(days)).items():
            longest = max(((last - first).days for first, last in spans), default=0)
            for offset in range(-self.before, longest + self.after + 1):
                dates[name, offset] = {
                    first + offset * _DAY for first, last in spans if offset <= (last - first).days + self.after
                }
        return dates

    def stretches(self, days: pd.DatetimeIndex) -> dict[str, Stretches]:
        """By name, in the years around `days`."""
        found = {}
        for name, spans in self.spans(years_around(days)).items():
            window = self._shared_window(name, _days_within(spans))
            found[name] = {
                side: set().union(*(dates for (_, offset), dates in window.items() if np.sign(offset) == side))
                for side in (-1, 0, 1)
            }
        return found

    def fitted_window(self, days: pd.DatetimeIndex) -> list[WindowDay]:
        """The days of the window that get an effect in a fit to `days`."""
        return list(self.window(days))

    def wants(self, name: str) -> bool:
        return True

    def _shared_window(self, name: str, dates: set[dt.date]) -> dict[WindowDay, set[dt.date]]:
        """All of `dates` are day 0, and the days before and after count from the ends of each run of them."""
        taken, window = set[dt.date](), {}
        for offset in sorted(range(-self.before, self.after + 1), key=abs):
            window[name, offset] = {day + offset * _DAY for day in dates} - taken
            taken |= window[name, offset]
        return dict(sorted(window.items()))


@dataclass(frozen=True)
class YearlyHoliday(Holiday):
    name: str

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(checks.text, "name")

    def date(self, year: int) -> dt.date | None:
        raise NotImplementedError

    def spans(self, years: range) -> dict[str, list[Span]]:
        return {self.name: [(day, day) for day in map(self.date, years) if day]}


@dataclass(frozen=True)
class FixedDateHoliday(YearlyHoliday, public=True):
    """A holiday on the same date in every year, such as `FixedDateHoliday("May Day", 5, 1)`.

    Args:
        name: what the results call it.
        month: from 1 to 12.
        day: the day of the month. 29 February is not allowed.
        before: how many days before the holiday its window starts, at most 182.
        after: how many days after the holiday its window ends, at most 182.

    Raises:
        ConfigError: if not every year has this date, or the window is out of range.
    """

    month: int
    day: int

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(partial(checks.whole, most=12), "month")
        self._check(partial(checks.whole, most=calendar.monthrange(2001, self.month)[1]), "day")

    def date(self, year: int) -> dt.date | None:
        return dt.date(year, self.month, self.day)


@dataclass(frozen=True)
class LastWeekdayHoliday(YearlyHoliday, public=True):
    """A holiday on the last given weekday of a month, such as the last Monday in May.

    Args:
        name: what the results call it.
        month: from 1 to 12.
        weekday: its English name, such as "Monday".
        before: how many days before the holiday its window starts, at most 182.
        after: how many days after the holiday its window ends, at most 182.

    Raises:
        ConfigError: if the weekday is unknown, or a number is out of range.
    """

    month: int
    weekday: str

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(partial(checks.whole, most=12), "month")
        self._check(partial(checks.choice, choices=_WEEKDAYS), "weekday")

    def date(self, year: int) -> dt.date | None:
        return _weekdays(year, self.month, _WEEKDAYS.index(self.weekday))[-1]


@dataclass(frozen=True)
class NthWeekdayHoliday(LastWeekdayHoliday, public=True):
    """A holiday on the n-th given weekday of a month, such as the fourth Thursday in November.

    Args:
        name: what the results call it.
        month: from 1 to 12.
        weekday: its English name, such as "Thursday".
        n: from 1 to 5. A year in which the month has no fifth such weekday has no holiday.
        before: how many days before the holiday its window starts, at most 182.
        after: how many days after the holiday its window ends, at most 182.

    Raises:
        ConfigError: if the weekday is unknown, or a number is out of range.
    """

    n: int

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(partial(checks.whole, most=5), "n")

    def date(self, year: int) -> dt.date | None:
        days = _weekdays(year, self.month, _WEEKDAYS.index(self.weekday))
        return days[self.n - 1] if self.n <= len(days) else None


@dataclass(frozen=True)
class NamedHoliday(YearlyHoliday, public=True):
    """One of the holidays that the R package bsts knows by name. It is not moved off a weekend.

    Wherever a holiday is wanted, the bare name will do, and has a window of one day on each side.

    Args:
        name: one of "NewYearsDay", "MartinLutherKingDay", "SuperBowlSunday", "ValentinesDay", "PresidentsDay",
            "SaintPatricksDay", "USDaylightSavingsTimeBegins", "EasterSunday" or "Easter", "USMothersDay",
            "MemorialDay", "IndependenceDay", "LaborDay", "ColumbusDay", "Halloween", "USDaylightSavingsTimeEnds",
            "VeteransDay", "Thanksgiving" and "Christmas".
        before: how many days before the holiday its window starts, at most 182.
        after: how many days after the holiday its window ends, at most 182.

    Raises:
        ConfigError: if the name is unknown, or the window is out of range.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(partial(checks.choice, choices=NAMED), "name")

    def date(self, year: int) -> dt.date | None:
        return NAMED[self.name](year)


@dataclass(frozen=True)
class DateRangeHoliday(Holiday, public=True):
    """An event on dates that you list, such as a promotion, a strike or a lockdown.

    Args:
        name: what the results call it.
        ranges: a list of single days, or of pairs of a first and a last day. Include those that you want to forecast.
        before: how many days before the holiday its window starts, at most 182.
        after: how many days after the holiday its window ends, at most 182.
        shared: whether all days of the ranges have one effect, as for a lockdown. Otherwise the first days of the
            ranges have one effect, the second days another, and so on.

    Raises:
        ConfigError: if a date cannot be read, a range ends before it starts, or two ranges overlap.
    """

    name: str
    ranges: Sequence[Day | Sequence[Day]]
    _: KW_ONLY
    before: int = 0
    after: int = 0
    shared: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(checks.text, "name")
        self._check(checks.flag, "shared")
        if isinstance(self.ranges, tuple) and len(self.ranges) == 2 and not pd.api.types.is_list_like(self.ranges[0]):
            raise ConfigError(f"The ranges of {self.name!r} must be a list: [(first, last)], or [one day, another].")
        self._check(checks.list_of(_date_range), "ranges")
        for earlier, later in itertools.pairwise(sorted(self._spans)):
            if later[0] <= earlier[1]:
                raise ConfigError(f"The ranges of {self.name!r} overlap on {later[0]}. Join them.")

    def spans(self, years: range) -> dict[str, list[Span]]:
        return {self.name: self._spans}

    def window(self, days: pd.DatetimeIndex) -> dict[WindowDay, set[dt.date]]:
        if self.shared:
            return self._shared_window(self.name, _days_within(self._spans))
        return super().window(days)

    @property
    def _spans(self) -> list[Span]:
        pairs = cast("Sequence[tuple[str, str]]", self.ranges)  # as their check leaves them
        return [(dt.date.fromisoformat(first), dt.date.fromisoformat(last)) for first, last in pairs]


def years_around(index: pd.Index) -> range:
    """A window may reach into the rows from the year before them or after."""
    return range(index[0].year - 1, index[-1].year + 2)


def as_holiday(name: str, value: object) -> Holiday:
    """A check that takes a bare name for a `NamedHoliday`."""
    return NamedHoliday(value) if isinstance(value, str) else one_of(Holiday)(name, value)


def iso_date(value: object) -> str:
    """From a date, a timestamp or their text. Anything else raises a ValueError."""
    return dt.date.fromisoformat(str(value)[:10]).isoformat()


def _days_within(spans: list[Span]) -> set[dt.date]:
    return {first + offset * _DAY for first, last in spans for offset in range((last - first).days + 1)}


def _date_range(name: str, value: object) -> tuple[str, str]:
    ends = value if isinstance(value, list | tuple) else (value, value)
    try:
        first, last = map(iso_date, ends)
    except ValueError:
        raise ConfigError(f"{name} must be a date such as 2020-12-31, or a pair of dates, not {value!r}.") from None
    if last < first:
        raise ConfigError(f"{name} ends on {last}, before it starts on {first}.")
    return first, last


def _weekdays(year: int, month: int, weekday: int) -> list[dt.date]:
    first, length = calendar.monthrange(year, month)
    return [dt.date(year, month, day) for day in range(1 + (weekday - first) % 7, length + 1, 7)]


def _on(month: int, day: int) -> Callable[[int], dt.date]:
    return lambda year: dt.date(year, month, day)


def _nth(month: int, weekday: int, n: int) -> Callable[[int], dt.date]:
    """−1 is the last."""
    return lambda year: _weekdays(year, month, weekday)[n - 1 if n > 0 else n]


def _eras(rules: dict[int, Callable[[int], dt.date]]) -> Callable[[int], dt.date | None]:
    """Each rule holds from its year until the next. Before the first there is no date."""
    return lambda year: rules[max(start for start in rules if start <= year)](year) if year >= min(rules) else None


def _super_bowl(year: int) -> dt.date | None:
    in_january = {1971: 17, 1972: 16, 1976: 18, 1979: 21, 1980: 20, 1983: 30, 1985: 20, 1989: 22, 2003: 26}
    eras = {
        1967: lambda year: [day for day in _weekdays(year, 1, _SUNDAY) if day.day > 1][1],
        1979: _nth(1, _SUNDAY, 4),
        1986: _nth(1, _SUNDAY, -1),
        2002: _nth(2, _SUNDAY, 1),
        2022: _nth(2, _SUNDAY, 2),
    }
    return dt.date(year, 1, in_january[year]) if year in in_january else _eras(eras)(year)


NAMED: dict[str, Callable[[int], dt.date | None]] = {
    "NewYearsDay": _on(1, 1),
    "MartinLutherKingDay": _nth(1, _MONDAY, 3),
    "SuperBowlSunday": _super_bowl,
    "ValentinesDay": _on(2, 14),
    "PresidentsDay": _nth(2, _MONDAY, 3),
    "SaintPatricksDay": _on(3, 17),
    "USDaylightSavingsTimeBegins": _eras(
        {1967: _nth(4, _SUNDAY, -1), 1987: _nth(4, _SUNDAY, 1), 2007: _nth(3, _SUNDAY, 2)}
    ),
    "EasterSunday": easter,
    "Easter": easter,
    "USMothersDay": _nth(5, _SUNDAY, 2),
    "MemorialDay": _nth(5, _MONDAY, -1),
    "IndependenceDay": _on(7, 4),
    "LaborDay": _nth(9, _MONDAY, 1),
    "ColumbusDay": _nth(10, _MONDAY, 2),
    "Halloween": _on(10, 31),
    "USDaylightSavingsTimeEnds": _eras({1967: _nth(10, _SUNDAY, -1), 2007: _nth(11, _SUNDAY, 1)}),
    "VeteransDay": _on(11, 11),
    "Thanksgiving": _nth(11, _THURSDAY, 4),
    "Christmas": _on(12, 25),
}
