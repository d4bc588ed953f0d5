"""Which columns hold the time. Their content decides, and their names are evidence.

What only looks like a time is not taken for it, but is never passed over in silence.
"""

import contextlib
import functools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from tvp_models.data.files import codes, dates, forms, time_column, words
from tvp_models.data.files.dates import Times
from tvp_models.data.files.options import STATA_DAYS, Options
from tvp_models.data.files.time_column import holds_dates, is_text, times_in
from tvp_models.errors import DataError, TVPWarning, collecting, listing, warn

_FEWEST_UNNAMED = 4  # distinct numbers, for their steps alone to show that they are times
_SAMPLE_ROWS = 200
_IF_ACROSS = "If time runs along the rows, give each its year and set `across`"
_IF_DOWN = "If it is the time, set `time` to it, with `date_format` if need be"
_LIKE_A_DATE = re.compile(r"(?<!\d)(?:1[89]|20)\d\d(?!\d)|^\d\d?[-/:]\d\d?\b")


@dataclass
class _Candidate:
    frame: pd.DataFrame
    names: tuple[str, ...]
    options: Options

    @functools.cached_property
    def reading(self) -> tuple[Times | DataError, list[TVPWarning]]:
        """Its faults and warnings count only if it is chosen."""
        with collecting(doubts := list[TVPWarning]()):
            try:
                return times_in(self.frame, self.names, self.options), doubts
            except DataError as error:
                return error, doubts

    @functools.cached_property
    def count(self) -> int:
        """Of its distinct times."""
        return int((~self.frame.duplicated(list(dict.fromkeys(self.names)))).sum())

    @property
    def is_steady(self) -> bool:
        return isinstance(times := self.reading[0], Times) and codes.is_steady(times.index)

    @property
    def is_spelled(self) -> bool:
        return holds_dates(self.frame[self.names[0]])

    @property
    def leads(self) -> bool:
        return self.is_spelled and self.names[0] == self.frame.columns[0]

    @property
    def is_named(self) -> bool:
        return _names_time(self.names[0])

    @property
    def is_aside(self) -> bool:
        """Such as the date of a release, or of the download."""
        return words.is_aside(self.names[0]) or (not self.is_named and self.count == 1 < len(self.frame))

    def with_parts(self, names: Sequence[str]) -> "_Candidate":
        return _Candidate(self.frame, (*self.names, *names), self.options)

    def divides(self, other: "_Candidate") -> bool:
        """As days divide years."""
        is_finer = self.count > other.count and self.with_parts(other.names).count == self.count
        return is_finer and not self.is_aside and self.is_steady

    def rank(self) -> tuple[int, ...]:
        is_complete = not self.frame[self.names[0]].hasnans
        return not self.is_aside, self.leads, self.is_named, is_complete, self.count, self.is_spelled


class Hint(NamedTuple):
    """What looks like a time: a `column`, or else the names of the columns."""

    column: str | None
    evidence: str


def find_time(frame: pd.DataFrame, options: Options) -> tuple[tuple[str, ...], Times] | None:
    """The columns and their times. Warns if something else could be the time, or a part of it."""
    if options.pattern or options.serial_dates or options.date_format == STATA_DAYS:
        names = (_described(frame, options),)
        return names, times_in(frame, names, options)
    candidates = [one for one in _candidates(frame, options) if one.leads or not one.is_aside]
    candidates = [one for one in candidates if not any(other.divides(one) for other in candidates if other is not one)]
    if not candidates:
        if hint := likely_time(frame):
            advice = _IF_ACROSS if hint.column is None else _IF_DOWN
            warn(f"The rows stay in the file's order, though {hint.evidence}. {advice}; if not, set `time` to false.")
        return None
    best = max(candidates, key=_Candidate.rank)
    times, doubts = best.reading
    if isinstance(times, DataError):
        raise times
    for doubt in doubts:
        warn(str(doubt), type(doubt))
    rivals = [one.names[0] for one in candidates if one is not best and one.is_spelled and not one.is_aside]
    if rivals and not best.leads and not best.is_named:
        warn(f"The time is taken from {best.names[0]!r}, but could be {listing(map(repr, rivals))}. Set `time` to one.")
    elif part := _likely_part(best, times.index):
        warn(
            f"Rows share a time, and differ by {part!r}. They are taken for several series. If it is a part of the "
            f"time, set `time` to {[*best.names, part]}; if not, to {[*best.names]}."
        )
    return best.names, times


def likely_time(frame: pd.DataFrame) -> Hint | None:
    """For a table whose rows are numbered."""
    columns = [(name, column) for name, column in frame.items() if not _holds_measures(column)]
    for name, column in sorted(columns, key=lambda item: not holds_dates(item[1])):
        if evidence := looks_like_time(column):
            return Hint(str(name), f"{name!r} {evidence}")
    names = [name for name in map(str, frame) if forms.is_date(name) or forms.YEAR.fits(name) or words.is_month(name)]
    return Hint(None, f"its columns are named {listing(names, 3)}") if len(names) > 2 else None


def looks_like_time(column: pd.Series) -> str:
    """Why, as the end of a sentence; or nothing. Numbers that merely count the rows say no more than their order."""
    if not len(sample := column.iloc[: 10 * _SAMPLE_ROWS].dropna().iloc[:_SAMPLE_ROWS]):
        return ""
    holds = f"holds '{sample.iloc[0]}'"
    if holds_dates(column):
        return holds
    if is_text(column):
        texts = [str(text) for text in sample.unique()]
        like = [bool(_LIKE_A_DATE.search(text)) or words.is_month(text) for text in texts]
        has_digits = words.mentions_time(column.name) and any(map(str.isdigit, texts[0]))
        is_likely = has_digits or (len(texts) > 2 and np.mean(like) > 0.9)
        return f"{holds}, which is no known form of a date" if is_likely else ""
    if column.dtype.kind not in "iuf" or len(known := column.dropna()) < 2:
        return ""
    counts_rows = known.iloc[0] in (0, 1) and (np.diff(known) == 1).all()
    is_sorted = known.nunique() > 2 and (known.is_monotonic_increasing or known.is_monotonic_decreasing)
    if counts_rows or not _could_be_time(known, is_sorted):
        return ""
    return "falls" if is_sorted and known.iloc[0] > known.iloc[-1] else holds


def _candidates(frame: pd.DataFrame, options: Options) -> Iterator[_Candidate]:
    has_values = frame.shape[1] > 1
    for at, (name, column) in enumerate(frame.items()):
        alone = _Candidate(frame, (str(name),), options)
        months = (str(other) for other in frame if words.is_month(str(frame[other].iloc[0])))
        if time_column.first_years(column) is not None and (month := next(months, None)):
            yield alone.with_parts([month])
        elif holds_dates(column) or (has_values and _is_code(alone, column, is_first=not at)):
            yield _with_clock(alone)
        elif time_column.starts_with_years(column):
            parts = _within_year(frame, str(name))
            whole = _with_clock(alone.with_parts(parts)) if parts else alone
            if alone.is_named or (has_values and _runs_like_years(whole)):
                yield whole


def _within_year(frame: pd.DataFrame, year: str) -> list[str]:
    """The columns that together divide the year most finely."""
    found: dict[str | None, str] = {}
    for name, column in frame.drop(columns=year).dropna(axis=1, how="all").items():
        unit = words.unit_of(name)
        if _spells_periods(column, unit):
            found.setdefault(unit if unit in time_column.LETTERS else "period", str(name))
        elif _counts(column, unit) and (unit != "period" or time_column.counted(column, "period").max() in (2, 4, 12)):
            found.setdefault(unit, str(name))
    month = found.get("month", found.get("period"))
    if month and "day" in found and frame.duplicated([year, month]).any():
        return [month, found["day"]]
    if month and "week" in found and frame[found["week"]].nunique() <= 5:  # those of the month
        del found["week"]
    return [found[unit] for unit in ("day of year", "week", "month", "period", "quarter") if unit in found][:1]


def _spells_periods(column: pd.Series, unit: str | None) -> bool:
    """Codes such as S1, T1 or II may as well name stores, so they need the support of the column's name."""
    if column.dtype.kind != "O":
        return False
    labels = [str(label) for label in column.dropna().iloc[:10_000].unique()]
    periods = list(filter(forms.is_part_of_year, labels)) if len(labels) <= time_column.MOST_PERIODS else []
    is_plain = len(periods) > 1 and all(label[0] in "Qq" or len(label) > 2 for label in periods if label != "III")
    return len(periods) > len(labels) / 2 and (unit is not None or is_plain)


def _counts(column: pd.Series, unit: str | None) -> bool:
    """Whether its name and its numbers are that unit's. Totals may stand among them."""
    if unit not in words.COUNTS or words.unit_of(column.name) != unit:
        return False
    others = column[time_column.counted(column, unit).isna()].unique()
    return all(re.fullmatch(words.TOTAL, str(entry), re.IGNORECASE) for entry in others)


def _with_clock(date: _Candidate) -> _Candidate:
    """With the columns that tell the rows of one day apart, if there are any."""
    others = {str(name): column for name, column in date.frame.items() if name not in date.names}
    hours = [name for name, column in others.items() if time_column.holds_clock(column) or _counts(column, "hour")]
    if not hours or isinstance(times := date.reading[0], DataError):
        return date
    minutes = [name for name, column in others.items() if _counts(column, "minute")]
    timed = date.with_parts(hours[:1] if time_column.holds_clock(others[hours[0]]) else hours[:1] + minutes[:1])
    has_days = isinstance(times.index, pd.DatetimeIndex) and times.index.is_normalized
    return timed if has_days and timed.count > date.count else date


def _is_code(candidate: _Candidate, column: pd.Series, is_first: bool) -> bool:
    """Any column may hold such numbers by chance, so they need a name or even steps."""
    try:
        with collecting([]):
            is_coded = codes.decoded(column, candidate.options) is not None
    except DataError:
        return candidate.is_named
    if is_coded and words.mentions_time(column.name) and (candidate.is_named or column.min() > 1e5):
        return True
    may_be_serial = (is_first or words.is_time(column.name)) and candidate.options.serial_dates is None
    if may_be_serial and codes.counts_days(column):
        return True
    if not is_coded and codes.from_decimal_years(column) is None:
        return False
    return candidate.is_steady and (candidate.is_named or candidate.count >= _FEWEST_UNNAMED)


def _runs_like_years(candidate: _Candidate) -> bool:
    times = candidate.reading[0]
    if isinstance(times, DataError) or candidate.count < _FEWEST_UNNAMED or not candidate.is_steady:
        return False
    return times.index.dtype.kind != "i" or (times.index.min() >= 1500 and np.diff(np.unique(times.index)).min() == 1)


def _described(frame: pd.DataFrame, options: Options) -> str:
    """The column that `date_format` or `serial_dates` is about."""

    def fits(name: str) -> bool:
        if not options.pattern:
            return codes.may_be_serial(frame[name]) and (name == frame.columns[0] or words.mentions_time(name))
        texts = dates.as_arrow(frame[name]).drop_null().unique()
        return bool(dates.strptime(texts[:5000], options.pattern).notna().any())

    names = sorted(frame.columns, key=lambda name: (words.is_aside(name), not words.mentions_time(name)))
    return next(filter(fits, names), names[0] if options.date_format else frame.columns[0])


def _likely_part(time: _Candidate, index: pd.Index) -> str | None:
    if index.is_unique:
        return None
    for name, column in time.frame.drop(columns=list(time.names)).items():
        lengths = range(2, 13) if words.plain(name) in ("term", "semester", "half") else (4, 12)
        counts = column.dtype.kind == index.dtype.kind == "i" and column.min() == 1 and column.max() in lengths
        is_named = words.is_time(name) or words.unit_of(words.plain(name).rpartition(" ")[2])
        if (counts or is_named) and column.dtype.kind != "f" and time.with_parts([str(name)]).count > time.count:
            return str(name)
    return None


def _names_time(name: object) -> bool:
    return words.is_time(name) or words.unit_of(name) == "year"


def _holds_measures(column: pd.Series) -> bool:
    """A quick test that spares most columns the others."""
    if column.dtype != float or not abs(first := column.to_numpy()[:1]).sum() < 1000:
        return False
    return bool((first % 1).any()) and column.name != "t" and not words.mentions_time(column.name)


def _could_be_time(numbers: pd.Series, is_sorted: bool) -> bool:
    is_named = _names_time(numbers.name) or numbers.name == "t"
    if is_sorted and (is_named or words.mentions_time(numbers.name)):
        return True
    if is_named and (numbers.min() >= 1000 or (numbers % 1 == 0).all()):
        return True
    with contextlib.suppress(DataError):
        if codes.decoded(numbers) is not None and numbers.nunique() > 2:
            return True
    if codes.holds_years(numbers):
        return numbers.min() >= 1500 and (is_sorted or codes.is_steady(pd.Index(numbers)))
    if numbers.dtype.kind == "i":
        is_long = codes.may_be_serial(numbers) or numbers.min() > 1e5
    else:  # Excel's hours are fractions of a day
        is_long = codes.may_be_serial(numbers) and np.ptp(numbers) < len(numbers) / 2
    return (is_long and codes.is_steady(pd.Index(numbers))) or codes.from_decimal_years(numbers) is not None
