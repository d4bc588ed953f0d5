"""Numbers that stand for times: years, codes such as 202012, decimal years and counts of days."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tvp_models.data.files import dates, words
from tvp_models.data.files.cells import among, matches
from tvp_models.data.files.options import Options
from tvp_models.errors import DataError

_YEAR, _MONTH, _DAY = r"(1[5-9]\d\d|2[01]\d\d)", r"(0[1-9]|1[0-2])", r"(0[1-9]|[12]\d|3[01])"
_CLOCK = r"((?:[01]\d|2[0-4])(?:[0-5]\d){0,2})"
# The power of ten that makes the numbers whole, the digits that they then have, and how a date spells those.
_CODES = (
    (1, rf"{_YEAR}([1-4])", r"\1Q\2"),
    (1, rf"{_YEAR}{_MONTH}", r"\1:\2"),
    (1, rf"{_YEAR}{_MONTH}{_DAY}", r"\1-\2-\3"),
    (1, rf"{_YEAR}{_MONTH}{_DAY}{_CLOCK}", r"\1-\2-\3 \4"),
    (10, rf"{_YEAR}([1-4])", r"\1Q\2"),
    (100, rf"{_YEAR}{_MONTH}", r"\1:\2"),
    (10_000, rf"([1-9]|1[0-2]){_YEAR}", r"\2M\1"),
)
_WEEKS = (1, rf"{_YEAR}(0[1-9]|[1-4]\d|5[0-3])", r"\1W\2")
SPELLING = rf"(?:1\d{{3}}|2[01]\d\d)(?:\.\d+)?|{_YEAR}(?:[1-4]|{_MONTH}(?:\d\d){{0,4}})"
EXCEL, STATA = np.datetime64("1899-12-30", "s"), np.datetime64("1960-01-01", "s")  # the days that they number 0
_STATA_2042 = 30_000
_LAST_YEAR, _SERIAL_OF_1927, _SERIAL_OF_2101 = 3000, 10_000, 73_416
_SAYS_DATE = re.compile(r"(?<![a-z])(date|datum|fecha)", re.IGNORECASE)
_MOSTLY = 0.6


def decoded(numbers: pd.Series, options: Options = Options()) -> pd.Index | None:
    """The times, if all the numbers are codes of one kind. Only its name tells that 202012 is a week."""
    if numbers.dtype.kind not in "iuf" or not len(numbers):
        return None
    first = float(numbers.iloc[0]) if pd.notna(numbers.iloc[0]) else 0
    says_week = 1e5 < first < 1e6 and "week" in (words.unit_of(numbers.name), *words.plain(numbers.name).split())
    for shift, digits, spelling in [_WEEKS] if says_week else _CODES:
        if not re.fullmatch(digits, f"{first * shift:.0f}"):
            continue
        rows, distinct = pd.factorize(numbers.to_numpy(float, na_value=np.nan) * shift)
        if rows.min() < 0 or not (abs(distinct) < 1e15).all() or not np.allclose(distinct, distinct.round(), 0, 1e-6):
            continue
        texts = pa.array(distinct.round().astype(np.int64)).cast(pa.large_string())
        if matches(texts, digits).all():
            spelled = pc.replace_substring_regex(texts, f"^{digits}$", spelling)
            return dates.read(spelled, f"The time column {numbers.name!r}", options).index.take(rows)
    return None


def run_like_times(texts: pa.Array) -> bool:
    """Years, or numbers such as 202012. Prices of that size move by more."""
    texts = among(texts, ~matches(texts, ""))
    if len(texts) < 2 or (fits := matches(texts, SPELLING)).mean() < 0.8:
        return False
    numbers = among(texts, fits).cast(pa.float64()).to_numpy()
    return bool(numbers.min() > 1e5 or np.median(abs(np.diff(numbers))) <= 1)


def holds_years(column: pd.Series) -> bool:
    return _in_years(column) and bool((column.dropna() % 1 == 0).all())


def from_decimal_years(numbers: pd.Series) -> pd.Index | None:
    """Quarters or months, whether dated by their start or their middle. Other even steps stay numbers."""
    if not _in_years(numbers) or numbers.hasnans or len(distinct := np.unique(numbers)) < 3:
        return None
    gaps = np.diff(distinct)
    for frequency, per_year in ("Q", 4), ("M", 12):
        steps = gaps * per_year
        if np.median(steps).round() == 1 and steps.min() > 0.5 and np.allclose(steps, steps.round(), 0, 0.15):
            ordinals = np.floor((numbers.to_numpy(float) - 1970) * per_year + 0.1)  # 2020.08 is February
            return pd.PeriodIndex.from_ordinals(ordinals.astype(np.int64), freq=frequency)
    return pd.Index(numbers) if gaps.max() < min(1.5 * gaps.min(), 1) else None


def is_steady(index: pd.Index) -> bool:
    """Whether it moves as a time does: by even steps, either from row to row or without any gap."""
    values = index.asi8 if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) else index.to_numpy()
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) < 3:
        return False
    usual, moves = np.median(np.diff(distinct)), np.diff(values)

    def share(steps: np.ndarray) -> float:
        return (abs(steps[steps != 0] - usual) <= 0.15 * usual).mean()

    is_whole = share(np.diff(distinct)) == 1 and counts.min() == counts.max()
    return bool(is_whole or max(share(moves), share(-moves)) >= _MOSTLY)


def may_be_serial(numbers: pd.Series) -> bool:
    """Years and row numbers start lower, and codes such as 202012 are higher."""
    is_number = numbers.dtype.kind in "iuf" and numbers.count()
    return bool(is_number and numbers.min() > _LAST_YEAR and _SERIAL_OF_1927 <= numbers.max() < _SERIAL_OF_2101)


def counts_days(numbers: pd.Series) -> bool:
    """By the column's name, or because its days are all the first or all the last of a month."""
    if not may_be_serial(numbers):
        return False
    days = from_serial(numbers.dropna().drop_duplicates())
    is_monthly = len(days) > 2 and (days.is_month_start.all() or days.is_month_end.all())
    return bool(is_monthly or _SAYS_DATE.search(str(numbers.name)))


def is_surely_serial(numbers: pd.Series) -> bool:
    """Low numbers may be the days of Stata or SAS, whose first of a month is Excel's last, 60 years earlier."""
    return counts_days(numbers) and (numbers.max() > _STATA_2042 or from_serial(numbers.dropna()).is_month_start.all())


def from_serial(numbers: pd.Series, origin: np.datetime64 = EXCEL) -> pd.DatetimeIndex:
    # Excel counts a 29 February 1900 that never was, so its numbers before 61 are off by a day.
    lowest = 61 if origin == EXCEL else -_SERIAL_OF_2101
    if numbers.dtype.kind not in "iuf" or not numbers.between(lowest, _SERIAL_OF_2101).all():
        option = "serial_dates" if origin == EXCEL else "date_format"
        raise DataError(f"Column {numbers.name!r} does not hold serial dates throughout. Drop `{option}`.")
    moments = origin + np.round(numbers.to_numpy(float) * 86400).astype("timedelta64[s]")
    return pd.DatetimeIndex(moments, name=numbers.name).as_unit(dates.usual_unit())


def _in_years(column: pd.Series) -> bool:
    if column.dtype.kind not in "iuf":
        return False
    values = column.to_numpy(float, na_value=np.nan)
    known = values[~np.isnan(values)]
    return len(known) > 0 and known.min() >= 1000 and known.max() <= 2200
