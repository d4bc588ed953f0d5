"""The spellings of dates. Each is rewritten in its ISO form, which is then parsed."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from tvp_models.errors import DataError

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {name[:length]: at + 1 for at, name in enumerate(_MONTHS.split()) for length in (3, 9)} | {"sept": 9}
_YEAR, _NAME = r"(?P<year>\d{4})", rf"(?P<month>{'|'.join(_MONTH_NUMBERS)})\.?"
_DAY, _MONTH, _ANY_YEAR = r"(?P<day>\d\d?)", r"(?P<month>\d\d?)", r"(?P<year>\d{4}|\d\d)"
_CLOCK = r"(?:,?[T ]+(?P<hour>\d\d?)(?P<rest>:\d\d(?::\d\d(?:\.\d+)?)?) ?(?P<half>[AP]M)?)?"


def _forms(*patterns: str) -> list[re.Pattern[str]]:
    return [re.compile(pattern, re.IGNORECASE | re.ASCII) for pattern in patterns]


_ISO_DATE, _EITHER_ORDER = _forms(
    r"\d{4}-\d{2}-\d{2}(?:[T ].*)?", rf"(?P<first>\d\d?)[/-](?P<second>\d\d?)[/-]{_ANY_YEAR}{_CLOCK}"
)
_QUARTERS = _forms(rf"{_YEAR}[-:/ ]?Q(?P<quarter>[1-4])", rf"Q(?P<quarter>[1-4])[-/ ]?{_YEAR}")
_MONTHLY = _forms(
    rf"{_YEAR}[-/](?P<month>\d\d)",
    rf"{_YEAR}[-: ]?M{_MONTH}",
    rf"{_MONTH}/{_YEAR}",
    rf"{_NAME}[-/ ]?{_ANY_YEAR}",
    rf"{_YEAR}[-/ ]{_NAME}",
)
_DAILY = _forms(
    rf"{_DAY}\. ?{_MONTH}\. ?{_ANY_YEAR}{_CLOCK}",
    rf"{_YEAR}[-/.]{_MONTH}[-/.]{_DAY}{_CLOCK}",
    rf"{_DAY}\.?[- ]?{_NAME}[- ]?{_ANY_YEAR}{_CLOCK}",
    rf"{_NAME} {_DAY},? {_YEAR}{_CLOCK}",
)
_FORMS = [*_QUARTERS, *_MONTHLY, _ISO_DATE, _EITHER_ORDER, *_DAILY]
ANY_FORM = "(?i:" + "|".join(re.sub(r"\?P<\w+>", "?:", form.pattern) for form in _FORMS) + ")"
_UTC_OFFSET = r"(?<=:\d\d)((?:\.\d+)?)(?:Z|[+-]\d\d(?::?\d\d)?)$"
_LIKE_NUMBERS = {
    r"(1[5-9]\d\d|2[01]\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])": r"\1-\2-\3",
    r"(0[1-9]|1[0-2])\.(1[5-9]\d\d|2[01]\d\d)": r"\2-\1",
}
_SERIAL_ORIGIN = np.datetime64("1899-12-30", "s")
_LAST_YEAR, _SERIAL_OF_1927, _SERIAL_OF_2101 = 3000, 10_000, 73_416
_SAYS_DATE = re.compile(r"(?<![a-z])(date|datum|fecha)", re.IGNORECASE)


def is_date(text: str) -> bool:
    return any(form.fullmatch(text) for form in _FORMS)


def from_digits(texts: list[str]) -> list[str] | None:
    """20201231 and 12.2020 in their ISO form. They are numbers too, so only a time column is read this way."""
    for form, iso in _LIKE_NUMBERS.items():
        if any(texts) and all(re.fullmatch(form, text) for text in texts if text):
            return [re.sub(form, iso, text) for text in texts]
    return None


def parse(texts: pd.Index, where: str, day_first: bool | None = None) -> pd.Index:
    """Periods or timestamps. `where` starts the message of an error."""
    codes, distinct = texts.factorize()
    iso = pd.Index(in_iso_form(distinct.tolist(), where, day_first), dtype=object, name=texts.name)
    form = _form_of(iso[0])
    try:
        if form in (*_QUARTERS, *_MONTHLY):
            return pd.PeriodIndex(iso, freq="Q" if form in _QUARTERS else "M").take(codes)
        return _timestamps(iso).take(codes)
    except ValueError as error:
        cause = re.split(r"\n| You might", str(error))[0]  # the rest is advice on pandas' own arguments
        raise DataError(f"{where} holds an impossible date: {cause}") from None


def in_iso_form(texts: list[str], where: str, day_first: bool | None) -> list[str]:
    form = _form_of(texts[0])
    if form is _ISO_DATE and all(map(form.fullmatch, texts)):
        return texts
    if form is _ISO_DATE:
        form = _DAILY[1]  # which allows 2020-1-5
    if stray := next(([text] for text in texts if not form.fullmatch(text)), None):
        if _ISO_DATE.fullmatch(texts[0]):
            stray = [text for text in texts if not _ISO_DATE.fullmatch(text)]
        raise DataError(
            f"{where} holds {stray[0]!r}. Write all times alike: as 2020Q4, 2020-12, 2020-12-31 or numbers."
        )
    if form is _EITHER_ORDER and day_first is None:
        day_first = shown_order(texts)
    return [_iso(match, where, day_first) for match in map(form.fullmatch, texts) if match]


def shown_order(texts: Iterable[str]) -> bool | None:
    """Whether the day comes first, by the first date such as 31/12/2020 that can be read in one way only."""
    for match in filter(None, map(_EITHER_ORDER.fullmatch, texts)):
        if (int(match["first"]) > 12) != (int(match["second"]) > 12):
            return int(match["first"]) > 12
    return None


def may_be_serial(numbers: pd.Series) -> bool:
    """Years and row numbers start lower, and codes such as 202012 are higher."""
    is_number = numbers.dtype.kind in "iuf" and numbers.count()
    return bool(is_number and numbers.min() > _LAST_YEAR and _SERIAL_OF_1927 <= numbers.max() < _SERIAL_OF_2101)


def is_surely_serial(numbers: pd.Series) -> bool:
    """By the column's name, or because its days are all the first or all the last of a month."""
    if not may_be_serial(numbers):
        return False
    days = from_serial(numbers.dropna().drop_duplicates())
    is_monthly = len(days) > 2 and (days.is_month_start.all() or days.is_month_end.all())
    return bool(is_monthly or _SAYS_DATE.search(str(numbers.name)))


def from_serial(numbers: pd.Series) -> pd.DatetimeIndex:
    # Excel counts a 29 February 1900 that never was, so its numbers before 61 are off by a day.
    if numbers.dtype.kind not in "iuf" or not numbers.between(61, _SERIAL_OF_2101).all():
        raise DataError(f"Column {numbers.name!r} does not hold Excel's serial dates throughout. Drop `serial_dates`.")
    moments = _SERIAL_ORIGIN + np.round(numbers.to_numpy(float) * 86400).astype("timedelta64[s]")
    return pd.DatetimeIndex(moments, name=numbers.name).as_unit(usual_unit())


def usual_unit() -> str:
    """The resolution that this version of pandas gives to dates that it parses."""
    return pd.to_datetime(["2020-12-31"]).unit


def _form_of(text: str) -> re.Pattern[str]:
    return next((form for form in _FORMS if form.fullmatch(text)), _ISO_DATE)


def _iso(match: re.Match[str], where: str, day_first: bool | None) -> str:
    parts = match.groupdict()
    if len(year := parts["year"]) < 4:
        raise DataError(f"{where} holds {match[0]!r}, which does not tell the century. Write years with four digits.")
    if "quarter" in parts:
        return f"{year}Q{parts['quarter']}"
    if "first" in parts:
        first, second = parts["first"], parts["second"]
        if day_first is None and int(first) != int(second) and int(first) <= 12:
            raise DataError(
                f"{where} holds {match[0]!r}, and no date shows whether the day or the month comes first. "
                "Set `day_first` of read_table to true or false."
            )
        parts["day"], parts["month"] = (first, second) if day_first else (second, first)
    month = int(_MONTH_NUMBERS.get(parts["month"].lower(), parts["month"]))
    if not 1 <= month <= 12:
        hint = " Check `day_first`, and that all dates have one order." if "first" in parts else ""
        raise DataError(f"{where} holds an impossible date: {match[0]!r} has no month {month}.{hint}")
    if "day" not in parts:
        return f"{year}-{month:02}"
    date = f"{year}-{month:02}-{int(parts['day']):02}"
    if not parts["hour"]:
        return date
    hour = int(parts["hour"]) % 12 + 12 * (parts["half"].upper() == "PM") if parts["half"] else int(parts["hour"])
    return f"{date} {hour:02}{parts['rest']}"


def _timestamps(texts: pd.Index) -> pd.DatetimeIndex:
    """An offset such as +01:00 names no time zone, and changes with daylight saving.

    Rows that all have one time of day keep their wall clock, since in UTC they would move to other hours and days.
    """
    texts = texts.str.replace(r" ?UTC$", "Z", regex=True).str.replace(r" (?=[+-]\d\d:?\d\d$)", "", regex=True)
    offsets = texts.str.contains(r":\d\d(?:\.\d+)?[Z+-]")
    if (has_offset := offsets.any()) and not offsets.all():
        raise ValueError(f"{texts[offsets.argmin()]!r} lacks the offset from UTC that other rows have.")
    bare = texts.str.replace(_UTC_OFFSET, r"\1", regex=True) if has_offset else texts
    wall = pd.to_datetime(bare, format="ISO8601")
    if not has_offset or (len(set(wall.time)) == 1 and wall.is_unique):
        return wall
    return pd.to_datetime(texts, format="ISO8601", utc=True)
