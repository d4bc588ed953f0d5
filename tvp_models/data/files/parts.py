"""A time that is spread over several columns: a year and its month, say, or a date and its hour."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tvp_models.data.files import codes, dates, forms, words
from tvp_models.data.files.dates import Times
from tvp_models.data.files.days import usual_unit
from tvp_models.data.files.options import Options
from tvp_models.errors import DataError

_LARGEST = {
    "period": 13,
    "quarter": 4,
    "month": 13,
    "week": 53,
    "day of year": 366,
    "day": 31,
    "hour": 24,
    "minute": 59,
}
_LETTERS = {"half": "H", "quarter": "Q", "month": "M", "week": "W"}
_CLOCK = r"^(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([AaPp][Mm])?(?: ?[-–] ?[\d:]+)?$"
_MOST_PERIODS = 100


def within_year(frame: pd.DataFrame, year: str) -> list[str]:
    """The columns that together divide the year most finely."""
    found: dict[str | None, str] = {}
    for name, column in frame.items():
        if name != year and not column.isna().all():
            unit = words.unit_of(name)
            if _spells_periods(column, unit):
                found.setdefault(unit if unit in _LETTERS else "period", str(name))
            elif _counts(column, unit) and (unit != "period" or _numbers(column).max() in (2, 4, 12)):
                found.setdefault(unit, str(name))
    month = found.get("month", found.get("period"))
    if month and "day" in found and frame.duplicated([year, month]).any():
        return [month, found["day"]]
    if month and "week" in found and frame[found["week"]].nunique() <= 5:  # those of the month
        del found["week"]
    return next(([found[unit]] for unit in ("day of year", "week", "month", "period", "quarter") if unit in found), [])


def within_day(frame: pd.DataFrame, date: Sequence[str]) -> list[str]:
    """The columns that tell the rows of one day apart by the clock."""
    others = [str(name) for name in frame if name not in date]
    hours = [name for name in others if _is_clock(frame[name]) or _counts(frame[name], "hour", name)]
    minutes = [name for name in others if _counts(frame[name], "minute", name)]
    clock = hours[:1] if not hours or _is_clock(frame[hours[0]]) else [hours[0], *minutes[:1]]
    tells = clock and frame.duplicated([*date, *clock]).sum() < frame.duplicated(list(date)).sum()
    return clock if tells else []


def in_order(frame: pd.DataFrame, names: Sequence[str]) -> list[str]:
    """From the longest unit to the shortest, as far as their names tell."""
    units = [words.unit_of(name) for name in names]
    if None not in units:
        return sorted(names, key=lambda name: words.UNITS.index(words.unit_of(name) or ""))
    return sorted(names, key=lambda name: (not codes.holds_years(frame[name]), _is_clock(frame[name])))


def first_years(column: pd.Series) -> pd.Series | None:
    """Of fiscal years that are written as spans, such as 2020-21."""
    if column.dtype.kind != "O" or column.iloc[:200].nunique() > _MOST_PERIODS:
        return None
    spans = pd.Series(column.dropna().unique(), dtype=object)
    ends = spans.astype(str).str.extract(r"^(?:FY ?)?(\d{4})[-/–](?:\d\d)?(\d\d)$").astype(float)
    are_spans = len(spans) > 1 and ((ends[0] + 1) % 100 == ends[1]).all()
    return column.map(dict(zip(spans, ends[0], strict=True))).astype(float) if are_spans else None


def of_year(year: pd.Series, part: pd.Series, where: str, options: Options) -> Times:
    """A year that is written only once holds until the next."""
    years, unit = dates.as_arrow(year.ffill()), words.unit_of(part.name)
    if years.null_count or part.hasnans:
        raise DataError(f"{where} is empty in row {(year.ffill().isna() | part.isna()).argmax() + 1}. Fill it in.")
    if unit == "day of year":
        return dates.by_pattern(joined([years, dates.as_arrow(part)]), "%Y %j", where)
    if unit not in _LETTERS:
        largest = _numbers(part).max()
        unit = "half" if largest == 2 else "quarter" if largest <= 4 else "week" if largest > 13 else "month"
    labels = pc.replace_substring_regex(dates.as_arrow(part), r"^(\d+)$", rf"{_LETTERS[unit]}\1")
    return dates.read(joined([years, labels]), where, options)


def refined(times: Times, part: pd.Series, unit: str, where: str) -> Times:
    """Months with their day, or days with their hour or minute."""
    index, part = times.index, part[times.kept]
    is_month = isinstance(index, pd.PeriodIndex) and index.freqstr == "M"
    if not is_month and not isinstance(index, pd.DatetimeIndex):
        raise DataError(f"{where} has the part {part.name!r}, which does not divide {index[0]}. Check `time`.")
    unit = "day" if is_month else unit
    amounts = _seconds(part) if unit == "hour" and _is_clock(part) else _numbers(part).where(_fits(part, unit))
    if is_month:
        amounts = amounts.where(amounts.to_numpy() <= index.days_in_month) - 1
        index = index.to_timestamp().as_unit(usual_unit())
    if amounts.hasnans:
        at = int(amounts.isna().argmax())
        raise DataError(f"{where} has '{part.iloc[at]}' for the {unit} of {times.index[at]}, which is impossible.")
    seconds = 1 if _is_clock(part) else {"day": 86_400, "hour": 3600, "minute": 60}[unit]
    return Times(index + (amounts.to_numpy(float) * seconds * 1e6).round().astype("timedelta64[us]"), times.kept)


def joined(texts: Sequence[pa.Array]) -> pa.Array:
    return pc.binary_join_element_wise(*texts, pa.scalar(" ", texts[0].type))


def _spells_periods(column: pd.Series, unit: str | None) -> bool:
    """Codes such as S1, T1 or II may as well name stores, so they need the support of the column's name."""
    if column.dtype.kind != "O" or len(labels := [*map(str, column.dropna().iloc[:10_000].unique())]) > _MOST_PERIODS:
        return False
    periods = [label for label in labels if forms.is_part_of_year(label)]
    is_plain = len(periods) > 1 and all(label[0] in "Qq" or len(label) > 2 for label in periods if label != "III")
    return len(periods) > len(labels) / 2 and (unit is not None or is_plain)


def _counts(column: pd.Series, unit: str | None, name: str | None = None) -> bool:
    """Whether its numbers can be that unit's. If a `name` is given, it must say so too."""
    if unit not in _LARGEST or (name is not None and words.unit_of(name) != unit):
        return False
    is_total = column.str.fullmatch(words.TOTAL, case=False, na=False) if _is_text(column) else False
    return bool((_fits(column, unit) | is_total).all())


def _fits(column: pd.Series, unit: str) -> pd.Series:
    numbers = _numbers(column)
    return numbers.between(unit not in ("hour", "minute"), _LARGEST[unit]) & (numbers % 1 == 0)


def _numbers(column: pd.Series) -> pd.Series:
    rows, distinct = column.factorize(use_na_sentinel=False)
    return pd.Series(np.asarray(pd.to_numeric(distinct.astype(object), errors="coerce"), float)[rows], column.index)


def _is_text(column: pd.Series) -> bool:
    return pd.api.types.infer_dtype(column) == "string"


def _is_clock(column: pd.Series) -> bool:
    return column.dtype.kind == "O" and bool(_seconds(column.iloc[:20]).notna().all())


def _seconds(column: pd.Series) -> pd.Series:
    rows, distinct = column.factorize(use_na_sentinel=False)
    parts = pd.Series(list(map(str, distinct)), dtype=object).str.extract(_CLOCK)
    hour, minute, second = (parts[at].astype(float) for at in range(3))
    hour = hour.where(parts[3].isna(), hour % 12 + 12 * parts[3].isin(["PM", "pm", "Pm"]))
    seconds = (3600 * hour + 60 * minute + second.fillna(0)).where((hour <= 24) & (minute < 60))
    return pd.Series(seconds.to_numpy()[rows], column.index)
