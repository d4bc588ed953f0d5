"""A country's public holidays, and the record of them that frees a saved fit from the `holidays` package's version."""

import datetime as dt
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd

from tvp_models import checks
from tvp_models.data.holidays import Holiday, Span, WindowDay, iso_date, years_around
from tvp_models.description import from_config
from tvp_models.errors import ConfigError, DataError, suggestion

if TYPE_CHECKING:
    from holidays import HolidayBase

Days = dict[str, set[dt.date]]

_ESTIMATED = re.compile(r" \(estimated\)|, estimated")  # a lunar holiday's future dates carry this remark
_SOURCE = re.compile(r" from \d+[/.-]\d+[/.-]\d+")  # a substituted day off names the day that is worked for it
_SUBSTITUTED = "(substituted)"


@dataclass(frozen=True)
class CountryHolidays(Holiday, public=True):
    """All public holidays of a country, from the `holidays` package.

    Days in a row that have one name are one holiday. All days off that are given in exchange for a working weekend
    share one effect, as "Day off (substituted)".

    Args:
        country: its ISO code, such as "US" or "TR".
        subdivision: the code of a state or a province, such as "CA". None gives the national holidays.
        names: the holidays to keep, by their English names. None keeps all that fall within the fitted rows.
        before: how many days before the holiday its window starts, at most 182.
        after: how many days after the holiday its window ends, at most 182.
        recorded: dates by name, which replace the package's in the years that they span. None uses the package alone.
            Saving a fit fills it in, so that a later version of the package cannot change that fit.

    Raises:
        ConfigError: if the package does not know the country or the subdivision, or another argument is invalid.
        DataError: in a fit or a forecast, if rows lie outside the years for which the package knows the country.
    """

    country: str
    subdivision: str | None = None
    names: Sequence[str] | None = None
    recorded: Mapping[str, Sequence[str]] | None = field(default=None, kw_only=True, compare=False, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(checks.text, "country")
        self._check(checks.text, "subdivision", optional=True)
        self._check(checks.list_of(checks.text), "names", optional=True)
        self._check(_dates_by_name, "recorded", optional=True)
        self._published(range(0))

    def spans(self, years: range) -> dict[str, list[Span]]:
        spans = defaultdict[str, list[Span]](list)
        for name, days in sorted(self.days_in(years).items()):
            for day in sorted(days):
                continues = spans[name] and (day - spans[name][-1][1]).days == 1
                spans[name].append((spans[name].pop()[0] if continues else day, day))
        return dict(spans)

    def window(self, days: pd.DatetimeIndex) -> dict[WindowDay, set[dt.date]]:
        """A run of substituted days off has any length, so its days are alike and the margins count from its ends."""
        self._require_known_years(days)
        window = {day: dates for day, dates in super().window(days).items() if not day[0].endswith(_SUBSTITUTED)}
        for name, dates in self.days_in(years_around(days)).items():
            if name.endswith(_SUBSTITUTED):
                window |= self._shared_window(name, dates)
        return window

    def fitted_window(self, days: pd.DatetimeIndex) -> list[WindowDay]:
        fitted = set(days.date)
        seen = [day for day, dates in self.window(days).items() if dates & fitted]
        known = dict.fromkeys(name for name, _ in seen)
        if not known:
            raise DataError(f"No holiday of {self.country} falls within the fitted rows.")
        for name in self.names or ():
            if name not in known:
                raise ConfigError(f"{self.country} has no {name!r} within the fitted rows. {suggestion(name, known)}")
        return [day for day in seen if self.wants(day[0])]

    def wants(self, name: str) -> bool:
        return self.names is None or name in self.names

    def days_in(self, years: range) -> Days:
        if not self.recorded:
            return self._published(years)
        recorded = {name: set(map(dt.date.fromisoformat, dates)) for name, dates in self.recorded.items()}
        every_day = set().union(*recorded.values())
        covered = range(min(every_day).year, max(every_day).year + 1)
        earlier_name = _earlier_names(self._published(covered), recorded)
        days = {name: {day for day in dates if day.year in years} for name, dates in recorded.items()}
        for name, dates in self._published([year for year in years if year not in covered]).items():
            days.setdefault(earlier_name.get(name, name), set()).update(dates)
        return days

    def _require_known_years(self, days: pd.DatetimeIndex) -> None:
        """The package gives no days at all outside its years. A saved fit has recorded those of its rows."""
        calendar = self._calendar(())
        is_early = days[0].year < calendar.start_year and not self.recorded
        if is_early or days[-1].year > calendar.end_year:
            raise DataError(
                f"The holidays package knows {self.country}'s holidays from {calendar.start_year} to "
                f"{calendar.end_year}, but the rows run from {days[0].year} to {days[-1].year}.",
                "Keep to those years, or give the dates with FixedDateHoliday or DateRangeHoliday.",
            )

    def _calendar(self, years: Sequence[int]) -> "HolidayBase":
        import holidays

        try:
            return holidays.country_holidays(self.country, self.subdivision, years, expand=False, language="en_US")
        except (NotImplementedError, TypeError) as error:
            raise ConfigError(f"CountryHolidays: {error}. Give ISO codes, such as 'US' and 'CA'.") from None

    def _published(self, years: Sequence[int]) -> Days:
        found = self._calendar(years)
        days: Days = {}
        for day in found:
            for name in found.get_list(day):
                days.setdefault(self._lasting(name), set()).add(day)
        return days

    def _lasting(self, name: str) -> str:
        """Without what changes from year to year. A stored fit that has an effect for each dated day off keeps them."""
        name = _ESTIMATED.sub("", name)
        keeps_date = _SOURCE.search(name) and (
            name in (self.names or ()) or any(map(_SOURCE.search, self.recorded or ()))
        )
        return name if keeps_date else _SOURCE.sub("", name)


def with_recorded_holidays(config: Mapping[str, object], index: pd.Index) -> dict[str, object]:
    """A model's config in which each `CountryHolidays` holds the dates that a fit to these rows read."""

    def visited(value: object) -> object:
        if isinstance(value, list):
            return list(map(visited, value))
        return with_recorded_holidays(value, index) if isinstance(value, dict) else value

    if config.get("type") != CountryHolidays.__name__:
        return {key: visited(value) for key, value in config.items()}
    days = from_config(config, (CountryHolidays,), "holidays").days_in(years_around(index))
    return {**config, "recorded": {name: sorted(map(str, dates)) for name, dates in sorted(days.items()) if dates}}


def _earlier_names(published: Days, recorded: Days) -> dict[str, str]:
    """A new name continues the vanished one with which it shares the most dates."""
    vanished = sorted(recorded.keys() - published.keys())
    earlier = {}
    for name in published.keys() - recorded.keys():
        shared = {old: len(recorded[old] & published[name]) for old in vanished}
        if any(shared.values()):
            earlier[name] = max(shared, key=shared.__getitem__)
    return earlier


def _dates_by_name(name: str, value: object) -> dict[str, tuple[str, ...]]:
    if not isinstance(value, Mapping):
        raise ConfigError(f"{name} must map the names of holidays to lists of dates, not {value!r}.")
    return {checks.text(name, key): checks.list_of(_date)(name, dates) for key, dates in value.items()}


def _date(name: str, value: object) -> str:
    try:
        return iso_date(value)
    except ValueError:
        raise ConfigError(f"{name} must be a date such as 2020-12-31, not {value!r}.") from None
