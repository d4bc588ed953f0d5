"""The time as a frame's index: what one column means, or several, such as a year and its month."""

import contextlib
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from tvp_models.data.files import codes, dates, forms, words, years, zones
from tvp_models.data.files.cells import joined
from tvp_models.data.files.dates import Times
from tvp_models.data.files.options import EPI_WEEKS, FISCAL_START, STATA_DAYS, Options
from tvp_models.errors import DataError, TVPWarning, collecting, listing

LETTERS = {"half": "H", "quarter": "Q", "month": "M", "week": "W"}
MOST_PERIODS = 100  # distinct labels of years, or of their parts
_SAMPLE_ROWS = 20
_CLOCK = r"^(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([AaPp][Mm])?(?: ?[-–] ?[\d:]+)?$"
_SECONDS = {"day": 86_400, "hour": 3600, "minute": 60}


def is_text(column: pd.Series) -> bool:
    return column.dtype.kind == "O" and any(isinstance(entry, str) for entry in _sample(column)[:1])


def holds_dates(column: pd.Series) -> bool:
    """A mistyped first date is to be refused like any other, so most of the first entries will do."""
    if column.dtype.kind not in "OM" or not len(sample := _sample(column)):
        return False
    if not isinstance(sample[0], str):
        return hasattr(sample[0], "year")
    texts = [str(text).strip() for text in sample]
    return forms.is_date(texts[0]) or sum(map(forms.is_date, texts)) > len(texts) / 2


def starts_with_years(column: pd.Series) -> bool:
    """As numbers, or as text in which some have a footnote's mark, or quarters and months follow them."""
    if not is_text(column):
        return codes.holds_years(column)
    return bool(np.mean([forms.YEAR.fits(str(text)) for text in _sample(column)]) > 0.5)


def holds_clock(column: pd.Series) -> bool:
    return column.dtype.kind == "O" and bool(_seconds(column.iloc[:_SAMPLE_ROWS]).notna().all())


def first_years(column: pd.Series) -> pd.Series | None:
    """Of fiscal years that are written as spans, such as 2020-21."""
    if column.dtype.kind != "O" or column.iloc[: 2 * MOST_PERIODS].nunique() > MOST_PERIODS:
        return None
    spans = pd.Series(column.dropna().unique(), dtype=object)
    ends = spans.astype(str).str.extract(r"^(?:FY ?)?(\d{4})[-/–](?:\d\d)?(\d\d)$").astype(float)
    are_spans = len(spans) > 1 and ((ends[0] + 1) % 100 == ends[1]).all()
    return column.map(dict(zip(spans, ends[0], strict=True))).astype(float) if are_spans else None


def counted(column: pd.Series, unit: str) -> pd.Series:
    """Its entries as numbers of months, say, or of hours. NaN where the unit has no such number."""
    rows, distinct = column.factorize(use_na_sentinel=False)
    numbers = np.asarray(pd.to_numeric(distinct.astype(object), errors="coerce"), float)
    return pd.Series(np.where(np.isin(numbers, words.COUNTS[unit]), numbers, np.nan)[rows], column.index)


def with_day_order(frame: pd.DataFrame, options: Options) -> Options:
    """Among several columns of dates, a 31/12/2020 in one shows the order of all, unless another contradicts it."""
    dated = [column.drop_duplicates() for _, column in frame.items() if is_text(column) and holds_dates(column)]
    if options.day_first is not None or len(dated) < 2:
        return options
    numbers = pd.concat(dated).astype(str).str.extract(r"^(\d\d?)[/-](\d\d?)[/-]\d{4}").astype(float)
    day_first, day_second = (numbers > 12).any()
    return options if day_first == day_second else replace(options, day_first=day_first)


def times_in(frame: pd.DataFrame, names: Sequence[str], options: Options) -> Times:
    where = f"The time column {names[0]!r}" if len(names) == 1 else f"The time in {listing(map(repr, names))}"
    if options.pattern:
        texts = [dates.as_arrow(_filled(frame[name], where)) for name in names]
        return dates.by_pattern(joined(texts), options.pattern, where)
    if not options.date_format and re.search(r"\b(?:epi|mmwr)", words.plain(" ".join(names))):
        options = replace(options, date_format=EPI_WEEKS)
    longest, *rest = _longest_first([frame[name] for name in names])
    if rest and (starts := first_years(longest)) is not None:
        longest, options = starts, replace(options, date_format=FISCAL_START)
    if rest and starts_with_years(longest):
        times = _of_year(longest, rest.pop(0), where, options)
    else:
        times = _of_column(_filled(longest, where), where, options)
    index = years.in_calendar_years(times.index, options.date_format, where)
    units = iter(("day", "hour") if isinstance(index, pd.PeriodIndex) else ("hour",))
    for part in rest:
        index = _refined(index, part[times.kept], next(units, "minute"), where)
    return Times(index, times.kept)


def indexed(frame: pd.DataFrame, names: Sequence[str], times: Times, options: Options) -> pd.DataFrame:
    """A column that holds a whole date becomes the index, and the parts of a time stay as columns too."""
    time, name = frame[names[0]], names[0]
    if len(names) == 1 or (holds_dates(time) and first_years(time) is None):
        frame = frame.drop(columns=name)
    else:
        name = "time" if any(name.startswith("Unnamed: ") for name in names) else "_".join(names)
    frame = with_iso_dates(frame, options)[times.kept].set_axis(times.index.rename(name))
    if isinstance(times.index, pd.DatetimeIndex) and codes.may_be_serial(time):
        for name, column in frame.items():
            if not column.hasnans and codes.is_surely_serial(column):
                frame[name] = codes.from_serial(column).astype(str)
    zone = options.time_zone or zones.named_in(f"{time.name} {time.iloc[0]}", times.index)
    return zones.in_zone(frame, zone, names) if zone else frame


def with_iso_dates(frame: pd.DataFrame, options: Options) -> pd.DataFrame:
    """Other columns of dates, such as vintages, stay text, in the form that a clean file gives them."""
    for name, column in frame.items():
        if is_text(column) and holds_dates(column):
            spelled = column.dropna().unique()
            # What is not plainly a date stays as it is written.
            with contextlib.suppress(DataError), collecting(doubts := list[TVPWarning]()):
                iso = dates.in_iso_form(dates.as_arrow(pd.Index(spelled)), options)
                if iso and not doubts and iso != list(spelled):
                    frame[name] = column.map(dict(zip(spelled, iso, strict=True)))
    return frame


def _longest_first(parts: list[pd.Series]) -> list[pd.Series]:
    """By their names if all tell a unit. Otherwise years come first, and a clock last."""
    if all(words.unit_of(part.name) for part in parts):
        return sorted(parts, key=lambda part: words.UNITS.index(words.unit_of(part.name) or ""))
    return sorted(parts, key=lambda part: (not codes.holds_years(part), holds_clock(part)))


def _of_column(column: pd.Series, where: str, options: Options) -> Times:
    if is_text(column):
        return dates.read(dates.as_arrow(column), where, options)
    return Times(_of_numbers(column, where, options), np.ones(len(column), bool))


def _of_numbers(column: pd.Series, where: str, options: Options) -> pd.Index:
    """A column that has a type for its times is taken as it is."""
    if options.date_format == STATA_DAYS:
        return codes.from_serial(column, codes.STATA)
    if not options.serial_dates and (decoded := codes.decoded(column, options)) is not None:
        return decoded
    if options.serial_dates or (options.serial_dates is None and codes.is_surely_serial(column)):
        return codes.from_serial(column)
    if options.serial_dates is None and codes.may_be_serial(column):
        in_excel, in_stata = (codes.from_serial(column[:1], origin)[0].date() for origin in (codes.EXCEL, codes.STATA))
        raise DataError(
            f"{where} holds {column.iloc[0]:.15g}, which may be a count, Excel's number for {in_excel}, or Stata's for "
            f"{in_stata}. Set `serial_dates` to false for a count or true for Excel, "
            f"or `date_format` to {STATA_DAYS!r}."
        )
    if codes.holds_years(column):
        return pd.Index(column.astype("int64"))
    periods = None if options.time else codes.from_decimal_years(column)
    return pd.Index(column) if periods is None else periods


def _of_year(year: pd.Series, part: pd.Series, where: str, options: Options) -> Times:
    """A year that is written only once holds until the next."""
    year_texts, part_texts = (dates.as_arrow(_filled(column, where)) for column in (year.ffill(), part))
    unit = words.unit_of(part.name)
    if unit == "day of year":
        return dates.by_pattern(joined([year_texts, part_texts]), "%Y %j", where)
    if unit not in LETTERS:
        largest = counted(part, "week").max()
        unit = "half" if largest == 2 else "quarter" if largest <= 4 else "week" if largest > 13 else "month"
    labels = pc.replace_substring_regex(part_texts, r"^(\d+)$", rf"{LETTERS[unit]}\1")
    return dates.read(joined([year_texts, labels]), where, options)


def _refined(index: pd.Index, part: pd.Series, unit: str, where: str) -> pd.DatetimeIndex:
    """Months with their day, or days with their hour or minute."""
    if isinstance(index, pd.PeriodIndex) and index.freqstr == "M":
        starts, days = index.to_timestamp().as_unit(dates.usual_unit()), counted(part, unit)
        seconds = _SECONDS[unit] * (days.where(days.to_numpy() <= index.days_in_month) - 1)
    elif isinstance(index, pd.DatetimeIndex):
        starts = index
        seconds = _seconds(part) if unit == "hour" and holds_clock(part) else _SECONDS[unit] * counted(part, unit)
    else:
        raise DataError(f"{where} has the part {part.name!r}, which does not divide {index[0]}. Check `time`.")
    if seconds.hasnans:
        at = int(seconds.isna().argmax())
        raise DataError(f"{where} has '{part.iloc[at]}' for the {unit} of {index[at]}, which is impossible.")
    return starts + (seconds.to_numpy() * 1e6).round().astype("timedelta64[us]")


def _seconds(column: pd.Series) -> pd.Series:
    """Since midnight, from a clock such as 4:30 PM. NaN for any other entry."""
    rows, distinct = column.factorize(use_na_sentinel=False)
    parts = pd.Series(list(map(str, distinct)), dtype=object).str.extract(_CLOCK)
    hour, minute, second = (parts[at].astype(float) for at in range(3))
    hour = hour.where(parts[3].isna(), hour % 12 + 12 * parts[3].isin(["PM", "pm", "Pm"]))
    seconds = (3600 * hour + 60 * minute + second.fillna(0)).where((hour <= 24) & (minute < 60))
    return pd.Series(seconds.to_numpy()[rows], column.index)


def _filled(column: pd.Series, where: str) -> pd.Series:
    if column.hasnans:
        raise DataError(f"{where} is empty in row {column.isna().argmax() + 1}. Every row needs its time.")
    return column


def _sample(column: pd.Series) -> list[object]:
    head = column.iloc[:_SAMPLE_ROWS]
    return (column.dropna().iloc[:_SAMPLE_ROWS] if head.hasnans else head).tolist()
