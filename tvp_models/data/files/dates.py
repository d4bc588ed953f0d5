"""Text as times, by the table of forms or by a pattern of strptime."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tvp_models.data.files import days, forms, words, years, zones
from tvp_models.data.files.cells import among
from tvp_models.data.files.notes import leave_out
from tvp_models.data.files.options import Options
from tvp_models.errors import ConfigError, DataError, warn

_FINEST_FIRST = ("day", "week", "month", "quarter", "half", "year")
_FEWEST_OF_A_FREQUENCY = 3
_NUMERALS = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
_ENGLISH = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()  # noqa: SIM905
_FIRST_WEEKDAY = {"%V": (" %u", " 1"), "%W": (" %w", " 1"), "%U": (" %w", " 0")}


class Times(NamedTuple):
    """The `index` has an entry for each row that is `kept`."""

    index: pd.Index
    kept: np.ndarray

    @classmethod
    def of_all(cls, index: pd.Index) -> "Times":
        return cls(index, np.ones(len(index), bool))


def parse(texts: pd.Index, where: str) -> pd.Index:
    """Times of one frequency. `where` starts the message of an error."""
    return read(as_arrow(texts), where, Options(), may_mix=False).index.rename(texts.name)


def read(texts: pa.Array, where: str, options: Options, may_mix: bool = True) -> Times:
    """Where frequencies are mixed, the rows of the finest are kept."""
    distinct, codes = _distinct(texts)
    groups = _by_form(distinct, where)
    form = min(groups, key=lambda form: _FINEST_FIRST.index(form.unit))
    if len(groups) > 1 and (not may_mix or groups[form].sum() < _FEWEST_OF_A_FREQUENCY):
        raise _unlike(distinct[int(next(iter(groups.values())).argmin())].as_py(), where)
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
    unit = "day" if re.search("%[djVWUcx]", pattern) else "month" if re.search("%[mbB]", pattern) else "year"
    unit = "quarter" if "%q" in pattern else unit
    others = [form for form in (*forms.FORMS, forms.YEAR) if form.unit != unit and form.unit != "week"]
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
    spelled, usual = pd.Index(texts.to_pylist(), dtype=object), pattern.replace("%q", "%m").replace("%B", "%b")
    if "%b" in usual:
        spelled = spelled.str.replace(r"[^\W\d_]{3,}", _in_english, regex=True)
    for week, (directive, day) in _FIRST_WEEKDAY.items():
        if week in usual and not re.search("%[uwaA]", usual):
            spelled, usual = spelled + day, usual + directive
    try:
        moments = pd.to_datetime(spelled, format=usual, errors="coerce", utc="%z" in usual)
    except (ValueError, re.error) as error:
        raise ConfigError(f"date_format {pattern!r} is no pattern of strptime: {error}") from None
    if "%q" in pattern:
        months = moments.to_numpy().astype("datetime64[M]") + 2 * (moments.month.fillna(1).to_numpy(int) - 1)
        return pd.DatetimeIndex(months.astype("datetime64[s]")).where(moments.month <= 4)
    return moments


def as_arrow(values: pd.Series | pd.Index) -> pa.Array:
    """As text, with whole numbers in their digits alone."""
    if pd.api.types.infer_dtype(values, skipna=True) == "string":
        texts = pa.array(values, pa.large_string(), from_pandas=True)
        return pc.utf8_trim_whitespace(texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts)
    codes, distinct = values.factorize()
    is_whole = distinct.dtype.kind == "f" and (distinct % 1 == 0).all()
    texts = pa.array((distinct.astype("int64") if is_whole else distinct).astype(str).tolist(), pa.large_string())
    return pc.utf8_trim_whitespace(texts).take(pa.array(codes, mask=codes < 0))


def _in_english(word: re.Match[str]) -> str:
    return _ENGLISH[number - 1] if (number := words.months().get(word[0].lower())) else word[0]


def _distinct(texts: pa.Array) -> tuple[pa.Array, np.ndarray]:
    encoded = texts.dictionary_encode()
    return encoded.dictionary, encoded.indices.to_numpy()


def _of_rows(index: pd.Index, chosen: np.ndarray, distinct: pa.Array, codes: np.ndarray) -> Times:
    """`index` has the times of the `chosen` among the distinct texts."""
    kept = chosen[codes]
    if not kept.all():
        leave_out(
            f"Times of another frequency, such as {distinct[int(chosen.argmin())].as_py()!r}, are left out "
            f"({(~kept).sum():,} of {len(kept):,} rows). To read those instead, set `date_format` to their pattern."
        )
    return Times(index.take((chosen.cumsum() - 1)[codes[kept]]), kept)


def _by_form(texts: pa.Array, where: str) -> dict[forms.Form, np.ndarray]:
    """At most one form for each frequency: two of one are a sign that a spreadsheet has converted only some."""
    groups: dict[forms.Form, np.ndarray] = {}
    left = np.ones(len(texts), bool)
    while left.any():
        text, units = texts[int(left.argmax())].as_py(), {form.unit for form in groups}
        fitting: dict[forms.Form, np.ndarray] = {}
        for form in (*forms.FORMS, forms.YEAR):
            if form.unit not in units and form.fits(text):
                fitting[form] = form.fitting(texts) & left
                if fitting[form].all():
                    break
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
    found = pc.extract_regex(texts, f"^{form.regex}$")
    parts = {field.name: found.field(field.name) for field in found.type}
    if "iso" in parts:
        return parts["iso"]
    if "short" in parts:
        parts["year"] = pc.if_else(pc.equal(parts["year"], ""), parts.pop("short"), parts["year"])
    numbers = {name: _numbers(part) for name, part in parts.items() if name not in ("rest", "half", "offset")}
    numbers |= {"month": numbers["name"]} if "name" in numbers else {}
    is_short, year = numbers["year"] < 100, days.with_century(numbers["year"])
    example = f"{where} holds {texts[int(is_short.argmax())].as_py()!r}"
    if is_short.any() and form.unit == "month" and (np.diff(numbers["month"]) == 0).sum() > len(texts) / 2:
        raise DataError(f"{example}, which may be a day without its year. Set `date_format`.")
    if form.unit in ("day", "week", "half"):
        dates = _days(form, numbers, texts, where, options)
        year = dates.astype("datetime64[Y]").astype(int) + 1970
    if is_short.any():
        days.tell_century(year[is_short], example)
    if form.unit == "year":
        return pd.Index(year)
    if form.unit == "quarter":
        return pd.PeriodIndex.from_ordinals(4 * (year - 1970) + numbers["quarter"] - 1, freq="Q")
    if form.unit == "month":
        return _months(year, numbers["part" if "part" in parts else "month"], parts.get("part"), texts, where)
    spelled = pa.array(dates).cast(pa.large_string())
    return days.with_clock(spelled, numbers["hour"], parts) if "hour" in parts else spelled


def _days(
    form: forms.Form, numbers: dict[str, np.ndarray], texts: pa.Array, where: str, options: Options
) -> np.ndarray:
    year = days.with_century(numbers["year"])
    if form.unit == "half":
        return days.of(year, 6 * numbers["half_year"] - 5)
    if form.unit == "week":
        weekday = np.maximum(numbers.get("weekday", 1), 1)
        return years.week_starts(year, numbers["week"], options.date_format, where) + weekday - 1
    if "first" in numbers:
        dates = days.in_either_order(
            numbers["first"], numbers["second"], numbers["year"], texts, options.day_first, where
        )
    else:
        dates = days.of(year, numbers["month"], numbers["day"])
    if (impossible := np.isnat(dates)).any():
        hint = " Check `day_first`, and that all dates have one order." if form is forms.EITHER_ORDER else ""
        raise DataError(f"{where} holds an impossible date: {texts[int(impossible.argmax())].as_py()!r}.{hint}")
    return dates


def _months(year: np.ndarray, month: np.ndarray, part: pa.Array | None, texts: pa.Array, where: str) -> pd.Index:
    """Or what is spelled as they are: fiscal years such as 2019-20, and quarters whose `part` is a bare number."""
    if len(year) > 2 and (month == (year + 1) % 100).all():
        warn(f"{where} holds {texts[0].as_py()!r}. Such spans are read as their first year.")
        return pd.Index(year)
    if (stray := (month < 1) | (month > 12)).any():
        at = int(stray.argmax())
        raise DataError(f"{where} holds an impossible date: {texts[at].as_py()!r} has no month {month[at]}.")
    if part is not None and month.max() <= 4:
        wraps = set(month) > {1, 4} and year.min() < year.max()
        if wraps or pc.max(pc.utf8_length(part)).as_py() == 1:
            return pd.PeriodIndex.from_ordinals(4 * (year - 1970) + month - 1, freq="Q")
    return pd.PeriodIndex.from_ordinals(12 * (year - 1970) + month - 1, freq="M")


def _numbers(part: pa.Array) -> np.ndarray:
    """From digits, numerals or the names of months. Zero where the part is absent."""
    distinct, codes = _distinct(part)
    named = words.months() | _NUMERALS
    values = [int(text) if text.isdigit() else named.get(text.lower(), 0) for text in distinct.to_pylist()]
    return np.array(values, np.int64)[codes]
