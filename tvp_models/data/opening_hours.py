"""The times of the week at which a series has rows. At the others it is closed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

DAY = 86_400  # in seconds
_HOUR = 3600
_A_MONDAY = np.datetime64("2001-01-01", "s")
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_CHANCE = 0.05  # the most that may be expected of times that look closed, but whose rows are only missing
_RECURRING = 0.75
_MOST_LISTED = 4


@dataclass(frozen=True)
class OpeningHours:
    """The wall clock is cut into slots of `step` seconds, and a row is dated `phase` seconds into its slot.

    Slots are numbered from a Monday's midnight, and `slots` lists the open ones of the first week.
    """

    step: int
    phase: int
    slots: tuple[int, ...]

    @classmethod
    def of(cls, dates: pd.DatetimeIndex, step: int, trading: bool = False) -> "OpeningHours | None":
        """From sorted dates, for a step that divides a day. None if nothing is closed."""
        seconds = _seconds(dates)
        phases, counts = np.unique(seconds % step, return_counts=True)
        phase = int(phases[counts.argmax()])
        numbers = np.unique(seconds[trading | (seconds % step == phase)] // step)  # a stray row opens nothing
        is_open = _open_slots(numbers, DAY // step)
        is_open[5:] &= not trading
        return None if is_open.all() else cls(step, phase, tuple(np.flatnonzero(is_open).tolist()))

    @property
    def day(self) -> int:
        """Its slots, open or not."""
        return DAY // self.step

    @property
    def week(self) -> int:
        return 7 * self.day

    @cached_property
    def times(self) -> np.ndarray:
        """The slots of a day that are open on any day."""
        return np.unique(np.array(self.slots) % self.day)

    @cached_property
    def weekdays(self) -> np.ndarray:
        return np.unique(np.array(self.slots) // self.day)

    def number(self, dates: pd.DatetimeIndex) -> np.ndarray:
        """Of each date's slot."""
        return _seconds(dates) // self.step

    def rank(self, dates: pd.DatetimeIndex) -> np.ndarray:
        """The same, if only open slots count."""
        return rank_among(self.number(dates), self.slots, self.week)

    def is_closed(self, dates: pd.DatetimeIndex) -> np.ndarray:
        return ~np.isin(self.number(dates) % self.week, self.slots)

    def following(self, dates: pd.DatetimeIndex, count: int) -> pd.DatetimeIndex:
        """The `count` open times after the last date. Daylight saving skips an hour's rows, and repeats another's."""
        per_hour = _HOUR // self.step if dates.tz else 0
        ranks = self.rank(dates[-1:]) + np.arange(-per_hour, (2 * count + per_hour if dates.tz else count) + 2)
        weeks, places = np.divmod(ranks, len(self.slots))
        seconds = (weeks * self.week + np.array(self.slots)[places]) * self.step + self.phase
        later = pd.DatetimeIndex(_A_MONDAY + seconds, name=dates.name).as_unit(dates.unit)
        if dates.tz:
            skipped = "shift_forward" if self.step == DAY else "NaT"
            first, second = (
                later.tz_localize(dates.tz, ambiguous=is_summer, nonexistent=skipped).dropna()
                for is_summer in (True, not per_hour)
            )
            later = first.union(second)
        return later[later > dates[-1]][:count]

    def weekday_name(self, slot: int) -> str:
        return _WEEKDAYS[slot // self.day % 7]

    def time_name(self, slot: int) -> str:
        minutes, seconds = divmod(slot % self.day * self.step + self.phase, 60)
        return f"{minutes // 60:02}:{minutes % 60:02}" + f":{seconds:02}" * bool(seconds)

    def __str__(self) -> str:
        """Such as "Mon to Fri 09:00 to 17:00; Sat 09:00 to 12:00", by the first and the last row of each stretch."""
        slots, days_of = np.array(self.slots), dict[str, list[int]]()
        for day in self.weekdays:
            times = _stretches(slots[slots // self.day == day].tolist(), self.time_name)
            days_of.setdefault(f" {times}" * (self.step < DAY), []).append(day)
        return "; ".join(_days_in_words(days) + times for times, days in days_of.items())


def rank_among(numbers: np.ndarray, members: Sequence[int] | np.ndarray, cycle: int) -> np.ndarray:
    """What the numbers become if only the sorted `members` of each cycle count."""
    return numbers // cycle * len(members) + np.searchsorted(members, numbers % cycle, side="right") - 1


def step_of_times(dates: pd.DatetimeIndex, regular: pd.Timedelta) -> int | None:
    """In seconds, the step of a grid that is the same on every day. None if the rows keep to no such grid.

    Rows that lie a `regular` time apart keep that step. Otherwise the times of day that recur decide.
    """
    if dates.microsecond.any() or dates.nanosecond.any():
        return None
    times = _seconds(dates) % DAY
    if not ((dates - dates[0]) % regular).any():
        step = int(regular.total_seconds())
        return None if DAY % step or np.ptp(times % step) else step
    values, counts = np.unique(times, return_counts=True)
    if counts[counts > 1].sum() < _RECURRING * len(times):
        return None
    return int(np.gcd.reduce([DAY, *np.diff(values[counts > 1])]))


def _seconds(dates: pd.DatetimeIndex) -> np.ndarray:
    return (dates.tz_localize(None).to_numpy().astype("datetime64[s]") - _A_MONDAY).astype(np.int64)


def _open_slots(numbers: np.ndarray, per_day: int) -> np.ndarray:
    """By weekday and time of day. Whole weekdays are judged first, then times on all days, then on single ones."""
    days = np.unique(numbers // per_day)
    days_seen = np.bincount(days % 7, minlength=7)
    days_passed = np.bincount(np.arange(days[0], days[-1] + 1) % 7, minlength=7)
    weekday_closed = _never(days_seen, days_passed)
    if per_day > 1 and days_passed[5:].all() and not days_seen[5:].any():  # one weekend is enough, as for trading days
        weekday_closed[5:] = True
    seen = np.bincount(numbers % (7 * per_day), minlength=7 * per_day).reshape(7, per_day)
    passed = np.repeat(days_seen[:, None], per_day, axis=1)  # a day without any row says nothing of its hours
    passed[days[0] % 7, : numbers[0] % per_day] -= 1
    passed[days[-1] % 7, numbers[-1] % per_day + 1 :] -= 1
    time_closed = _never(seen.sum(0), passed.sum(0))
    return ~(weekday_closed[:, None] | time_closed | _never(seen, passed * ~time_closed))


def _never(seen: np.ndarray, passed: np.ndarray) -> np.ndarray:
    """Which times have passed without a row too often for chance, given how many rows the other times lack."""
    missing = ((passed - seen)[seen > 0].sum() + 1) / (passed[seen > 0].sum() + 2)
    unseen = (seen == 0) & (passed > 1)
    is_repeated = (passed > 2) | (unseen.sum() > 1)
    return unseen & is_repeated & (np.count_nonzero(passed) * missing**passed < _CHANCE)


def _days_in_words(days: list[int]) -> str:
    """The week starts after a closed day, as in "Sun to Thu"."""
    first = next((day for day in days if (day - 1) % 7 not in days), 0)
    return _stretches(sorted(first + (day - first) % 7 for day in days), lambda day: _WEEKDAYS[day % 7])


def _stretches(numbers: list[int], name: Callable[[int], str]) -> str:
    runs = np.split(np.array(numbers), np.flatnonzero(np.diff(numbers) != 1) + 1)
    words = [name(run[0]) + f" to {name(run[-1])}" * (len(run) > 1) for run in runs]
    return ", ".join(words if len(words) <= _MOST_LISTED else [*words[: _MOST_LISTED - 1], "...", words[-1]])
