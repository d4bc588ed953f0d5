"""Text as times, by the table of forms or by a pattern of strptime."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tvp_models.data.files import forms, words, years, zones
from tvp_models.data.files.cells import among, first, joined, matches
from tvp_models.data.files.notes import leave_out
from tvp_models.data.files.options import Options
from tvp_models.errors import ConfigError, DataError, warn

_FINEST_FIRST = ("day", "week", "month", "quarter", "half", "year")
_DIRECTIVES = {"quarter": "%q", "day": "%[djVWUcx]", "month": "%[mbB]", "year": ""}  # the first found gives the unit
_FEWEST_OF_A_FREQUENCY = 3
_NUMERALS = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
_FIRST_WEEKDAY = {"%V": (" %u", " 1"), "%W": (" %w", " 1"), "%U": (" %w", " 0")}
_LAST_SHORT_YEAR = 2049
_MOST_UNEVEN = 5  # the longest step over the shortest; room for a long weekend or a few missing rows


class Times(NamedTuple):
    """The `index` has an entry for each row that is `kept`."""

    index: pd.Index
    kept: np.ndarray


def parse(texts: pd.Index, where: str) -> pd.Index:
    """Times of one frequency. `where` starts the message of an error."""
    return read(as_arrow(texts), where, Options(), may_mix=False).index.rename(texts.name)


def read(texts: pa.Array, where: str, options: Options, may_mix: bool = True) -> Times:
    """Where frequencies are mixed, the rows of the finest are kept."""
    distinct, codes = _distinct(texts)
    groups = _by_form(distinct, where)
    form = min(groups, key=lambda form: _FINEST_FIRST.index(form.unit))
    if len(groups) > 1 and (not may_mix or groups[form].sum() < _FEWEST_OF_A_FREQUENCY):
        like_the_first, *_ = groups.values()
        raise _unlike(first(distinct, ~like_the_first), where)
    times = _times(form, among(distinct, groups[form]), where, options)
    index = zones.timestamps(times, where, options.time_zone) if isinstance(times, pa.Array) else times
    return _of_rows(index, groups[form], distinct, codes)


def in_iso_form(distinct: pa.Array, options: Options) -> list[str] | None:
    """For dates, months and quarters of one form."""
    form, *others = _by_form(distinct, "")
    if others or form.unit not in ("day", "month", "quarter"):
        return None
    times = _times(form, distinct, "", options)
    return times.to_pylist() if isinstance(times, pa.Array) else times.astype(str).tolist()


def by_pattern(texts: pa.Array, pattern: str, where: str) -> Times:
    """Times of another frequency than the pattern's are left out."""
    distinct, codes = _distinct(texts)
    moments = strptime(distinct, pattern)
    fits = np.asarray(moments.notna())
    unit = next(unit for unit, directive in _DIRECTIVES.items() if re.search(directive, pattern))
    others = [form for form in (*forms.FORMS, forms.YEAR) if form.unit not in (unit, "week")]
    for text in among(distinct, ~fits).to_pylist():
        if not fits.any() or not any(form.fits(text) for form in others):
            raise DataError(f"{where} holds {text!r}, which does not fit the `date_format` {pattern!r}.")
    index = moments[fits]
    if re.search("%[UW]", pattern) and index.has_duplicates:
        twice = index[index.duplicated()][0]
        raise DataError(f"{where} has two weeks that {pattern!r} dates {twice.date()}. Drop `date_format`.")
    if unit != "day":
        index = index.year.astype("int64") if unit == "year" else index.to_period(unit[0].upper())
    return _of_rows(index, fits, distinct, codes)


def strptime(texts: pa.Array, pattern: str) -> pd.DatetimeIndex:
    """NaT where a text does not fit. Also knows %q for the quarter, weeks without a day, and months' foreign names."""
    spelled = pd.Index(texts.to_pylist(), dtype=object)
    usual = pattern.replace("%q", "%m").replace("%B", "%b")
    if "%b" in usual:
        spelled = spelled.str.replace(r"[^\W\d_]{3,}", lambda word: words.in_english(word[0]), regex=True)
    for week, (directive, day) in _FIRST_WEEKDAY.items():
        if week in usual and not re.search("%[uwaA]", usual):
            spelled, usual = spelled + day, usual + directive
    try:
        moments = pd.to_datetime(spelled, format=usual, errors="coerce", utc="%z" in usual)
    except (ValueError, re.error) as error:
        raise ConfigError(f"date_format {pattern!r} is no pattern of strptime: {error}") from None
    if "%q" not in pattern:
        return moments
    year, quarter = moments.year.fillna(1970).to_numpy(int), moments.month.fillna(0).to_numpy(int)
    return pd.DatetimeIndex(_day(year, 3 * quarter - 2))


def as_arrow(values: pd.Series | pd.Index) -> pa.Array:
    """As text, with whole numbers in their digits alone."""
    if pd.api.types.infer_dtype(values, skipna=True) == "string":
        texts = pa.array(values, pa.large_string(), from_pandas=True)
        return pc.utf8_trim_whitespace(texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts)
    codes, distinct = values.factorize()
    is_whole = distinct.dtype.kind == "f" and (distinct % 1 == 0).all()
    texts = pa.array((distinct.astype("int64") if is_whole else distinct).astype(str).tolist(), pa.large_string())
    return pc.utf8_trim_whitespace(texts).take(pa.array(codes, mask=codes < 0))


def usual_unit() -> str:
    """The resolution that this version of pandas gives to dates that it parses."""
    return pd.to_datetime(["2020-12-31"]).unit


def _distinct(texts: pa.Array) -> tuple[pa.Array, np.ndarray]:
    encoded = texts.dictionary_encode()
    return encoded.dictionary, encoded.indices.to_numpy()


def _of_rows(index: pd.Index, chosen: np.ndarray, distinct: pa.Array, codes: np.ndarray) -> Times:
    """`index` has the times of the `chosen` among the distinct texts."""
    kept = chosen[codes]
    if not kept.all():
        leave_out(
            f"Times of another frequency, such as {first(distinct, ~chosen)!r}, are left out "
            f"({(~kept).sum():,} of {len(kept):,} rows). To read those instead, set `date_format` to their pattern."
        )
    return Times(index.take((chosen.cumsum() - 1)[codes[kept]]), kept)


def _by_form(texts: pa.Array, where: str) -> dict[forms.Form, np.ndarray]:
    """At most one form for each frequency: two of one are a sign that a spreadsheet has converted only some."""
    groups: dict[forms.Form, np.ndarray] = {}
    left = np.ones(len(texts), bool)
    while left.any():
        text, taken = first(texts, left), {form.unit for form in groups}
        possible = [form for form in (*forms.FORMS, forms.YEAR) if form.unit not in taken and form.fits(text)]
        fitting = {form: form.fitting(texts) & left for form in possible}
        if not any(found.any() for found in fitting.values()):
            raise _unlike(text, where)
        best = max(fitting, key=lambda form: fitting[form].sum())
        groups[best] = fitting[best]
        left &= ~fitting[best]
    return groups


def _unlike(text: str, where: str) -> DataError:
    return DataError(
        f"{where} holds {text!r}. Write all times alike: as 2020Q4, 2020-12, 2020-12-31 or numbers. "
        "For another form, set `date_format` of read_table."
    )


def _times(form: forms.Form, texts: pa.Array, where: str, options: Options) -> pd.Index | pa.Array:
    """Days come as text in their ISO form."""
    parts = form.parts(texts)
    if "iso" in parts:
        return parts["iso"]
    written_year = _numbers(parts["year"])
    year = _with_century(written_year)
    times: pd.Index | np.ndarray
    match form.unit:
        case "year":
            times = pd.Index(year)
        case "half":
            times = _day(year, 6 * _numbers(parts["half_year"]) - 5)
        case "quarter":
            times = pd.PeriodIndex.from_ordinals(4 * (year - 1970) + _numbers(parts["quarter"]) - 1, freq="Q")
        case "month":
            times = _months(year, parts, texts, where)
        case "week":
            weekday = _numbers(parts["weekday"]).clip(1) if "weekday" in parts else 1
            times = years.week_starts(year, _numbers(parts["week"]), options.date_format, where) + weekday - 1
        case _:
            times = _days(form, parts, texts, where, options.day_first)
            year = times.astype("datetime64[Y]").astype(int) + 1970  # it may have come first
    if (is_short := written_year < 100).any():
        _tell_century(year[is_short], f"{where} holds {first(texts, is_short)!r}")
    return times if isinstance(times, pd.Index) else _with_clock(times, parts)


def _months(year: np.ndarray, parts: dict[str, pa.Array], texts: pa.Array, where: str) -> pd.Index:
    """Or what is spelled as they are: fiscal years such as 2019-20, and quarters whose `part` is a bare number."""
    month = _numbers(parts["part" if "part" in parts else "month"])
    is_short = _numbers(parts["year"]) < 100
    if is_short.any() and (np.diff(month) == 0).sum() > len(texts) / 2:
        text = first(texts, is_short)
        raise DataError(f"{where} holds {text!r}, which may be a day without its year. Set `date_format`.")
    if len(year) > 2 and (month == (year + 1) % 100).all():
        warn(f"{where} holds {texts[0].as_py()!r}. Such spans are read as their first year.")
        return pd.Index(year)
    if (stray := (month < 1) | (month > 12)).any():
        raise DataError(f"{where} holds an impossible date: {first(texts, stray)!r} has no month {month[stray][0]}.")
    if "part" in parts and month.max() <= 4:
        wraps = set(month) > {1, 4} and year.min() < year.max()
        if wraps or matches(parts["part"], r"\d").all():
            return pd.PeriodIndex.from_ordinals(4 * (year - 1970) + month - 1, freq="Q")
    return pd.PeriodIndex.from_ordinals(12 * (year - 1970) + month - 1, freq="M")


def _days(
    form: forms.Form, parts: dict[str, pa.Array], texts: pa.Array, where: str, day_first: bool | None
) -> np.ndarray:
    if "first" in parts:
        dates = _in_either_order(parts, texts, where, day_first)
    else:
        dates = _day(_numbers(parts["year"]), _numbers(parts["month"]), _numbers(parts["day"]))
    if (impossible := np.isnat(dates)).any():
        hint = " Check `day_first`, and that all dates have one order." if form is forms.EITHER_ORDER else ""
        raise DataError(f"{where} holds an impossible date: {first(texts, impossible)!r}.{hint}")
    return dates


def _in_either_order(parts: dict[str, pa.Array], texts: pa.Array, where: str, day_first: bool | None) -> np.ndarray:
    """From three numbers, in the only order that is possible or that gives even steps."""
    left, middle, right = (_numbers(parts[name]) for name in ("first", "second", "year"))
    by_day, by_month = _day(right, middle, left), _day(right, left, middle)
    by_year = _day(left, middle, right)  # impossible if the year has four digits
    is_dotted = forms.DOTTED.fits(texts[0].as_py())
    if day_first is not None:
        return by_day if day_first or is_dotted else by_month
    year_last = [by_day] if is_dotted else [by_day, by_month]
    possible = [dates for dates in (*year_last, by_year) if not np.isnat(dates).any()]
    if not possible:
        return min(year_last, key=lambda dates: np.isnat(dates).sum())
    best, *rivals = sorted(possible, key=_unevenness)
    rivals = [dates for dates in rivals if (dates != best).any()]
    if _unevenness(best) <= _MOST_UNEVEN:
        rivals = [dates for dates in rivals if _unevenness(dates) < 2 * _unevenness(best)]
    tied = [best, *rivals]
    # The year seldom comes first. That order loses a tie to the ends of months, and to dates that lie closer.
    usual = [dates for dates in tied if dates is not by_year]
    span = np.ptp(by_year) * (2 if is_dotted else 1)
    if any(np.ptp(dates) < span or pd.DatetimeIndex(dates).is_month_end.all() for dates in usual):
        tied = usual
    if len(tied) == 1:
        return tied[0]
    at = int((tied[0] != tied[1]).argmax())
    advice = "Set `day_first` of read_table to true or false"
    if len(tied) > len(usual):
        advice += ", or if the year comes first, `date_format` to a pattern such as '%y-%m-%d'"
    raise DataError(f"{where} holds {texts[at].as_py()!r}, which could be {tied[0][at]} or {tied[1][at]}. {advice}.")


def _unevenness(dates: np.ndarray) -> float:
    steps = np.diff(np.unique(dates)).astype(float)
    return np.inf if len(steps) < 2 else steps.max() / steps.min()


def _day(year: np.ndarray, month: np.ndarray, day: np.ndarray | int = 1) -> np.ndarray:
    """NaT where there is no such day."""
    months = (12 * (_with_century(year) - 1970) + month - 1).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + (day - 1)
    exists = (month >= 1) & (month <= 12) & (dates.astype("datetime64[M]") == months)
    return np.where(exists, dates, np.datetime64("NaT"))


def _with_clock(days: np.ndarray, parts: dict[str, pa.Array]) -> pa.Array:
    dates = pa.array(days).cast(pa.large_string())
    if "hour" not in parts or (lacks_clock := matches(parts["hour"], "")).all():
        return dates
    hour = _numbers(parts["hour"])
    if "half" in parts:
        hour = np.where(matches(parts["half"], ""), hour, hour % 12 + 12 * matches(parts["half"], "(?i:PM)"))
    hours = pa.array([f" {hour:02}" for hour in range(100)], dates.type).take(hour)
    return pc.if_else(lacks_clock, dates, joined([dates, hours, parts["rest"], pc.utf8_upper(parts["offset"])], ""))


def _numbers(part: pa.Array) -> np.ndarray:
    """From digits, numerals or the names of months. Zero where the part is absent."""
    distinct, codes = _distinct(part)
    named = words.months() | _NUMERALS
    values = [int(text) if text.isdigit() else named.get(text.lower(), 0) for text in distinct.to_pylist()]
    return np.array(values, np.int64)[codes]


def _with_century(year: np.ndarray) -> np.ndarray:
    """Years of two digits form the shortest span that they can, which ends in 2049 at the latest."""
    if not (is_short := year < 100).any():
        return year
    seen = np.unique(year[is_short])
    last = seen[np.diff(np.r_[seen, seen[0] + 100]).argmax()]
    end = _LAST_SHORT_YEAR - (_LAST_SHORT_YEAR - last) % 100
    return np.where(is_short, end - (last - year) % 100, year)


def _tell_century(years: np.ndarray, where: str) -> None:
    """`years` are those that were written with two digits."""
    if len(np.unique(years)) == 100:
        raise DataError(f"{where}, and spans a century or more. Write years with four digits.")
    span = " to ".join(map(str, sorted({years.min(), years.max()})))
    warn(
        f"{where}, which does not tell the century. The years are read as {span}, "
        f"the shortest span that ends by {_LAST_SHORT_YEAR}. Set `date_format` to confirm it, or write four digits."
    )
