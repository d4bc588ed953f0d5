"""Which columns hold the time. Their content decides, and their names are evidence."""

import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from tvp_models.data.files import codes, dates, parts, words
from tvp_models.data.files.dates import Times
from tvp_models.data.files.hints import likely_time
from tvp_models.data.files.options import STATA_DAYS, Options
from tvp_models.data.files.time_column import holds_dates, spells_years, times_in
from tvp_models.errors import DataError, TVPWarning, collecting, listing, warn

_FEWEST_UNNAMED = 4  # distinct numbers, for their steps alone to show that they are times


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
                return times_in(self.frame, self.names, self.options, {}), doubts
            except DataError as error:
                return error, doubts

    @functools.cached_property
    def count(self) -> int:
        return _distinct(self.frame, self.names)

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
        return words.is_time(self.names[0]) or words.unit_of(self.names[0]) == "year"

    @property
    def is_aside(self) -> bool:
        """Such as the date of a release, or of the download."""
        return words.is_aside(self.names[0]) or (not self.is_named and self.count == 1 < len(self.frame))

    def divides(self, other: "_Candidate") -> bool:
        """As days divide years."""
        is_finer = self.count > other.count and _distinct(self.frame, (*self.names, *other.names)) == self.count
        return is_finer and not self.is_aside and self.is_steady

    def rank(self) -> tuple[int, ...]:
        is_complete = not self.frame[self.names[0]].hasnans
        return not self.is_aside, self.leads, self.is_named, is_complete, self.count, self.is_spelled


def find_time(
    frame: pd.DataFrame, options: Options, written: Mapping[str, pa.Array]
) -> tuple[tuple[str, ...], Times] | None:
    """The columns and their times. Warns if something else could be the time, or a part of it."""
    if options.pattern or options.serial_dates or options.date_format == STATA_DAYS:
        names = (_described(frame, options, written),)
        return names, times_in(frame, names, options, written)
    candidates = [one for one in _candidates(frame, options) if one.leads or not one.is_aside]
    candidates = [one for one in candidates if not any(other.divides(one) for other in candidates if other is not one)]
    if not candidates:
        if hint := likely_time(frame):
            warn(f"The rows stay in the file's order, though {hint.evidence}. {hint.option}")
        return None
    best = max(candidates, key=_Candidate.rank) if len(candidates) > 1 else candidates[0]
    times, doubts = best.reading
    if isinstance(times, DataError):
        raise times
    for doubt in doubts:
        warn(str(doubt), type(doubt))
    rivals = [one.names[0] for one in candidates if one is not best and one.is_spelled and not one.is_aside]
    if rivals and not best.leads and not best.is_named:
        warn(f"The time is taken from {best.names[0]!r}, but could be {listing(map(repr, rivals))}. Set `time` to one.")
    elif part := _likely_part(frame, best, times.index):
        warn(
            f"Rows share a time, and differ by {part!r}. They are taken for several series. If it is a part of the "
            f"time, set `time` to {[*best.names, part]}; if not, to {[*best.names]}."
        )
    return best.names, times


def _candidates(frame: pd.DataFrame, options: Options) -> Iterator[_Candidate]:
    for at, (name, column) in enumerate(frame.items()):
        alone = _Candidate(frame, (str(name),), options)
        if parts.first_years(column) is not None and (months := _named_months(frame)):
            yield _Candidate(frame, (str(name), months[0]), options)
        elif holds_dates(column) or (frame.shape[1] > 1 and _is_code(alone, column, is_first=not at)):
            yield _with_clock(alone)
        elif codes.holds_years(column) or spells_years(column):
            date = (*alone.names, *parts.within_year(frame, str(name)))
            whole = alone if len(date) == 1 else _with_clock(_Candidate(frame, date, options))
            if alone.is_named or (frame.shape[1] > 1 and _runs_like_years(whole)):
                yield whole


def _named_months(frame: pd.DataFrame) -> list[str]:
    return [str(name) for name, column in frame.items() if words.is_month(str(column.iloc[0]))]


def _with_clock(date: _Candidate) -> _Candidate:
    if not (clock := parts.within_day(date.frame, date.names)) or isinstance(times := date.reading[0], DataError):
        return date
    has_days = isinstance(times.index, pd.DatetimeIndex) and times.index.is_normalized
    return _Candidate(date.frame, (*date.names, *clock), date.options) if has_days else date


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


def _described(frame: pd.DataFrame, options: Options, written: Mapping[str, pa.Array]) -> str:
    """The column that `date_format` or `serial_dates` is about."""

    def fits(name: str) -> bool:
        if not options.pattern:
            return codes.may_be_serial(frame[name]) and (name == frame.columns[0] or words.mentions_time(name))
        texts = written[name] if name in written else dates.as_arrow(frame[name])
        return bool(dates.strptime(texts.drop_null().unique()[:5000], options.pattern).notna().any())

    names = sorted(frame.columns, key=lambda name: (words.is_aside(name), not words.mentions_time(name)))
    return next(filter(fits, names), names[0] if options.date_format else frame.columns[0])


def _likely_part(frame: pd.DataFrame, time: _Candidate, index: pd.Index) -> str | None:
    if index.is_unique:
        return None
    for name, column in frame.drop(columns=list(time.names)).items():
        lengths = range(2, 13) if words.plain(name) in ("term", "semester", "half") else (4, 12)
        counts = column.dtype.kind == index.dtype.kind == "i" and column.min() == 1 and column.max() in lengths
        is_named = (
            words.is_time(name) or words.unit_of(words.plain(name).rpartition(" ")[2])
        ) and column.dtype.kind != "f"
        if (counts or is_named) and _distinct(frame, (*time.names, str(name))) > time.count:
            return str(name)
    return None


def _distinct(frame: pd.DataFrame, names: tuple[str, ...]) -> int:
    return int((~frame.duplicated(list(dict.fromkeys(names)))).sum())
