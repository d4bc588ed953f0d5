"""What the calendar calls the seasons of a cycle: months, quarters, weekdays or times of day."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pandas as pd

from tvp_models.components.seasons import MonthlyCycle
from tvp_models.data.calendar import as_dates

_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_DAY = 86_400  # seconds

Naming = tuple[np.ndarray, Callable[[int], str]]
"""Each row's place in a year, a week or a day, and the name of such a place."""


def season_names(index: pd.Index, counter: np.ndarray, given: Sequence[str]) -> dict[int, str]:
    """By each season's number, in the calendar's order. Where that has no names for them, they are numbered from 1.

    `counter` grows by one with each season, and `given` has the component's names for a turn of them.
    """
    if not given[0].startswith("season "):
        return dict(enumerate(given))
    season = counter % len(given)
    begins = np.r_[False, np.diff(counter) != 0]
    # A season has the name that all its rows share, or else that of its first row.
    for rows, prefix in (slice(None), ""), (begins, "from "):
        for places, name in _namings(index, len(given)):
            pairs = np.unique(np.column_stack([places, season])[rows], axis=0)
            if len(pairs) == len(set(pairs[:, 0])) == len(set(pairs[:, 1])) == len(set(season)):
                return {int(number): prefix + name(place) for place, number in pairs}
    from_the_first_row = np.roll(range(len(given)), -season[0])
    return {int(number): str(place) for place, number in enumerate(from_the_first_row, 1)}


def _namings(index: pd.Index, count: int) -> Iterator[Naming]:
    """Those that suit rows so far apart."""
    if not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return
    dates = as_dates(index).tz_localize(None)
    days = np.median(np.diff(dates.unique()) / np.timedelta64(1, "D"))
    weekday, second = np.asarray(dates.day_of_week), np.asarray((dates - dates.normalize()).seconds)
    if days >= 28:
        if count == 4 and (days > 80 or dates[0].month % 3 == 1):
            yield np.asarray(index.quarter), "Q{}".format  # periods know their fiscal year
        yield np.asarray(dates.month) - 1, MonthlyCycle().season_names().__getitem__
    elif days < 7:
        if days >= 1 or second[0] < days * _DAY:  # or a day's season would begin in its middle
            yield weekday, _WEEKDAYS.__getitem__
        if days < 1:
            yield second, _time
            yield weekday * _DAY + second, lambda place: f"{_WEEKDAYS[place // _DAY]} {_time(place % _DAY)}"


def _time(second: int) -> str:
    minute = f"{second // 3600:02}:{second // 60 % 60:02}"
    return f"{minute}:{second % 60:02}" if second % 60 else minute
