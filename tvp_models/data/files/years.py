"""Years that are not those of the calendar: fiscal years, and years of 52 or 53 whole weeks."""

import numpy as np
import pandas as pd

from tvp_models.data.files.options import EPI_WEEKS, FISCAL_END, FISCAL_START, ISO_WEEKS
from tvp_models.errors import DataError, warn

_PER_YEAR = {"quarter": 4, "month": 12, "week": 52}
_FIRST_WEEKDAY = {ISO_WEEKS: "Mon", EPI_WEEKS: "Sun"}


def of_the_calendar(year: np.ndarray, part: np.ndarray, unit: str, convention: str | None, where: str) -> np.ndarray:
    """The calendar year of each month, quarter or week. A fiscal year shows by its January following its December."""
    per_year = _PER_YEAR[unit]
    distinct = pd.unique(per_year * year + part - 1)
    runs = [_single_steps(distinct + per_year * (distinct % per_year < start)) for start in range(per_year)]
    start = int(np.argmax(runs))
    is_fiscal = start > 0 and runs[start] >= max(0.8 * (len(distinct) - 1), 3)
    is_settled = convention in (FISCAL_START, FISCAL_END)
    if is_settled and not is_fiscal:
        raise DataError(f"{where} does not show by its order when fiscal years begin. Set `date_format` to a pattern.")
    if is_fiscal and not is_settled:
        raise DataError(
            f"{where} runs in fiscal years, which begin with {unit} {start + 1}. Set `date_format` to {FISCAL_START!r} "
            f"if each is named for the calendar year in which it starts, or to {FISCAL_END!r} if for the next."
        )
    return year + (part <= start) - (convention == FISCAL_END) if is_fiscal else year


def in_calendar_years(index: pd.Index, convention: str | None, where: str) -> pd.Index:
    """The same for an index of months or quarters. Others stay as they are."""
    if not isinstance(index, pd.PeriodIndex) or index.freqstr not in ("M", "Q-DEC"):
        return index
    unit = "month" if index.freqstr == "M" else "quarter"
    year, part = index.year.to_numpy(), getattr(index, unit).to_numpy()
    return index + _PER_YEAR[unit] * (of_the_calendar(year, part, unit, convention, where) - year)


def week_starts(year: np.ndarray, week: np.ndarray, convention: str | None, where: str) -> np.ndarray:
    """The first day of each week, in the calendar that has all these weeks and leaves the fewest gaps among them."""
    year = of_the_calendar(year, week, "week", convention, where)
    calendars = [convention] if convention in _FIRST_WEEKDAY else list(_FIRST_WEEKDAY)
    readings = {name: _new_year(year, name) + 7 * (week - 1) for name in calendars}
    possible = [name for name in calendars if _exists(year, week, name).all()]
    if not possible:
        return _counted_weeks(year, week, where)
    best = min(possible, key=lambda name: np.ptp(readings[name]))
    if best != calendars[0]:
        warn(
            f"{where} has its weeks 53 where epidemiological years have them, so the weeks start on Sunday. "
            f"Set `date_format` to {EPI_WEEKS!r} to confirm it, or to {ISO_WEEKS!r}."
        )
    return readings[best]


def _single_steps(ordinals: np.ndarray) -> int:
    steps = np.diff(ordinals)
    return max((steps == 1).sum(), (steps == -1).sum())


def _new_year(year: np.ndarray, calendar: str) -> np.ndarray:
    """In both calendars, the first week is the one with 4 January."""
    fourth = (year - 1970).astype("datetime64[Y]").astype("datetime64[D]") + 3
    return np.busday_offset(fourth, 0, "backward", _FIRST_WEEKDAY[calendar])


def _exists(year: np.ndarray, week: np.ndarray, calendar: str) -> np.ndarray:
    return (week >= 1) & (_new_year(year, calendar) + 7 * (week - 1) < _new_year(year + 1, calendar))


def _counted_weeks(year: np.ndarray, week: np.ndarray, where: str) -> np.ndarray:
    """As in a retailer's calendar, which adds a week 53 every five or six years."""
    years = np.arange(year.min(), year.max() + 1)
    lengths = 52 + np.isin(years, year[week == 53])
    iso = _new_year(years, ISO_WEEKS)
    starts = iso[0] + 7 * (np.cumsum(lengths) - lengths)
    has_drifted = abs(starts - iso).max() > np.timedelta64(7, "D") or (np.diff(years[lengths == 53]) < 5).any()
    if has_drifted or len(years) < 2 or week.min() < 1 or week.max() > 53:
        at = _exists(year, week, ISO_WEEKS).argmin()
        raise DataError(
            f"{where} holds week {week[at]} of {year[at]}, which is no week of ISO 8601 or of another calendar of "
            "whole weeks. If New Year cuts a week in two, join its rows, and date each week by its first day."
        )
    warn(
        f"{where} has a week 53 where no standard calendar has one. The weeks are counted on from {starts[0]}, the "
        f"first Monday of {years[0]} by ISO 8601. If the dates matter, add a column of them."
    )
    return starts[year - years[0]] + 7 * (week - 1)
