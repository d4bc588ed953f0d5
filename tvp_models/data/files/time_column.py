"""Which column is the time, and what its entries mean."""

import contextlib
import re
from typing import Any

import pandas as pd

from tvp_models.data.columns import loose_matches
from tvp_models.data.files import dates
from tvp_models.data.files.options import Options
from tvp_models.errors import DataError, listing, suggestion, warn

TIME_NAME = re.compile(
    r"(observation|time)?[ _]?(date|datum|time|timestamp|period|day|week|month|monat|quarter|quartal|qtr|year|jahr)",
    re.IGNORECASE,
)
_SAMPLE_ROWS = 20


def named(time: str, names: list[str]) -> str:
    if len(found := loose_matches(time, names)) > 1:
        raise DataError(f"The time column {time!r} could be {listing(map(repr, found))}. Spell it as the file does.")
    if not found:
        raise DataError(f"It has no time column {time!r}. {suggestion(time, names)}")
    return found[0]


def may_be_time(name: str, options: Options) -> bool:
    return bool(loose_matches(options.time, [name]) if options.time else TIME_NAME.fullmatch(name))


def called_time(frame: pd.DataFrame, dated: list[Any]) -> Any:
    """The only column whose name says that it is the time, if it holds dates or years."""
    if len(called := [name for name in frame if TIME_NAME.fullmatch(str(name))]) != 1:
        return None
    if dated:
        return called[0] if called[0] in dated else None
    # Years that repeat without a column that names the series are only a part of the date.
    is_key = frame[called[0]].is_unique or any(_is_text(column) for _, column in frame.items())
    return called[0] if is_key and _holds_years(frame[called[0]]) else None


def date_columns(frame: pd.DataFrame) -> list[Any]:
    return [name for name, column in frame.items() if _holds_dates(column)]


def indexed_by_time(frame: pd.DataFrame, time: str | None, options: Options) -> pd.DataFrame:
    """Other columns of dates, such as vintages, stay text, in the form that a clean file gives them."""
    dated = date_columns(frame)
    spelled = {name: list(map(str, frame[name].dropna().unique().tolist())) for name in dated if _is_text(frame[name])}
    time = time or _detected(frame, dated, options)
    day_first = _orders(spelled, options.day_first)
    for name in spelled.keys() - {time}:
        with contextlib.suppress(DataError):  # what is not plainly a date stays as it is written
            iso = dates.in_iso_form(spelled[name], name, day_first[name])
            frame[name] = frame[name].map(dict(zip(spelled[name], iso, strict=True)))
    if time is None:
        _warn_of_row_order(frame.iloc[:, 0])
        return frame
    column, where = frame.pop(time), f"The time column {time!r}"
    if column.hasnans:
        raise DataError(f"{where} is empty in row {column.isna().argmax() + 1}. Every row needs its time.")
    if time in spelled:
        return frame.set_axis(dates.parse(pd.Index(column), where, day_first[time]))
    if options.serial_dates or (options.serial_dates is None and dates.is_surely_serial(column)):
        for name, other in frame.items():
            if not other.hasnans and dates.is_surely_serial(other):
                frame[name] = dates.from_serial(other).astype(str)
        return frame.set_axis(dates.from_serial(column))
    if options.serial_dates is None and dates.may_be_serial(column):
        raise DataError(
            f"{where} holds {column.iloc[0]}, which may be a count or Excel's number for "
            f"{dates.from_serial(column[:1])[0].date()}. Set `serial_dates` to true or false."
        )
    return frame.set_axis(pd.Index(column.astype("int64") if _holds_years(column) else column))


def _orders(spelled: dict[str, list[str]], day_first: bool | None) -> dict[str, bool | None]:
    """A column that does not show whether its days come first follows the others, if those agree."""
    own = {name: dates.shown_order(texts) if day_first is None else day_first for name, texts in spelled.items()}
    shown = set(own.values()) - {None}
    common = shown.pop() if len(shown) == 1 else None
    return {name: common if order is None else order for name, order in own.items()}


def _is_text(column: pd.Series) -> bool:
    return column.dtype.kind == "O" and isinstance(_first(column), str)


def _first(column: pd.Series) -> Any:
    return column.iloc[column.notna().argmax()] if len(column) else None


def _holds_dates(column: pd.Series) -> bool:
    if column.dtype.kind not in "OM":
        return False
    if not isinstance(first := _first(column), str):
        return isinstance(first, pd.Timestamp | pd.Period)
    # A mistyped first date is to be refused like any other.
    are_dates = [dates.is_date(str(text).strip()) for text in column.dropna().iloc[:_SAMPLE_ROWS]]
    return are_dates[0] or sum(are_dates) > len(are_dates) / 2


def _holds_years(column: pd.Series) -> bool:
    known = column.dropna()
    return bool(column.dtype.kind in "iuf" and len(known) and (known.between(1000, 2200) & (known % 1 == 0)).all())


def _detected(frame: pd.DataFrame, dated: list[str], options: Options) -> str | None:
    """Further right, dates may be those of a release, so there the name must say that they are the time."""
    first = frame.columns[0]
    if first in dated or options.serial_dates:
        return first
    if options.serial_dates is None:
        for name in frame:
            if (name == first or (not dated and TIME_NAME.fullmatch(name))) and dates.is_surely_serial(frame[name]):
                return name
    return called_time(frame, dated)


def _warn_of_row_order(first: pd.Series) -> None:
    """Without a time the rows keep their order, and a model would run backwards."""
    is_called_time = TIME_NAME.fullmatch(str(first.name)) or first.name == "t"
    if is_called_time and _is_text(first) and re.search(r"\d{4}", _first(first)):
        warn(
            f"The rows stay in the file's order, since {first.name!r} holds {_first(first)!r}, which is no known form "
            "of a date. Write times as 2020Q4, 2020-12 or 2020-12-31."
        )
    if first.dtype.kind not in "iuf" or first.nunique() < 3 or not first.is_monotonic_decreasing:
        return
    if is_called_time or _holds_years(first) or (first.dtype.kind == "i" and dates.may_be_serial(first)):
        warn(f"The rows stay in the file's order, in which {first.name!r} falls. If it is the time, set `time` to it.")
