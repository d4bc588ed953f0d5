"""Reading tables, and putting their rows in the order of time."""

import csv
import os
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tvp_models.data.calendar import labels
from tvp_models.errors import DataError, listing, suggestion

_PERIODS = {"Q": re.compile(r"\d{4}-?Q[1-4]", re.IGNORECASE), "M": re.compile(r"\d{4}-\d{2}")}
_ISO_DATE = re.compile(r"\d{4}-\d{2}-\d{2}([T ].*)?")
_UTC_OFFSET = r"(?<=:\d\d)((?:\.\d+)?)(?:Z|[+-]\d\d(?::?\d\d)?)$"
# From 3.1 on, pandas rounds correctly by default and deprecates the option.
_EXACT_FLOATS = {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}


def read_table(path: str | os.PathLike[str], *, time: str | None = None) -> pd.DataFrame:
    """Read a UTF-8 CSV file into a frame indexed by time, oldest row first.

    Args:
        time: the column that holds the time: quarters (`2020Q4`), months (`2020-12`), ISO dates or numbers.
            Without it, a first column of quarters, months or dates is used, and otherwise the rows are numbered.
    """
    path = Path(path).expanduser()
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            lines = filter(None, csv.reader(file))
            header, first_row = next(lines, []), next(lines, [])
        table = pd.read_csv(path, encoding="utf-8-sig", **_EXACT_FLOATS)
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from None
    except (ValueError, csv.Error) as error:
        raise DataError(f"Cannot read {path} as comma-separated UTF-8 text: {str(error).strip()}") from None
    if repeated := sorted({name for name in header if name and header.count(name) > 1}):
        raise DataError(f"{path} has more than one column named {listing(repeated)}. Rename them.")
    if table.empty:
        raise DataError(f"{path} has no rows below its header.")
    if len(first_row) > len(header):
        raise DataError(f"The rows of {path} have more fields than its header. Give every column a name.")
    if time is None and looks_like_time(table.iloc[0, 0]):
        time = table.columns[0]
    if time is None:
        return table
    if not isinstance(time, str) or time not in table.columns:
        raise DataError(f"{path} has no time column {time!r}. {suggestion(time, table.columns)}")
    return in_time_order(table.set_index(time), repeats=True)


def looks_like_time(value: Any) -> bool:
    return isinstance(value, str) and any(form.fullmatch(value.strip()) for form in (*_PERIODS.values(), _ISO_DATE))


def as_frame(data: Any, argument: str = "data") -> pd.DataFrame:
    if isinstance(data, pd.Series):
        return data.to_frame("y" if data.name is None else str(data.name))
    if not isinstance(data, pd.DataFrame):
        raise DataError(
            f"{argument} must be a pandas DataFrame, not {type(data).__name__}. tvp.read_table reads files."
        )
    return data.rename(columns=str)  # a formula knows a column by its name as text


def in_time_order(frame: pd.DataFrame, repeats: bool = False) -> pd.DataFrame:
    index = time_index(frame.index)
    if index.has_duplicates and not repeats:
        raise DataError(f"More than one row is dated {labels(index[index.duplicated()].unique())}. Keep one for each.")
    return frame.set_axis(index).sort_index(kind="stable")


def time_index(index: pd.Index) -> pd.Index:
    """Periods, timestamps or numbers, from whatever spells them."""
    where = "The index" if index.name is None else f"The time column {index.name!r}"
    if isinstance(index, pd.MultiIndex):
        raise DataError("The index has several levels. Select one series, and index it by time alone.")
    if index.hasnans:
        raise DataError(f"{where} is empty in row {index.isna().argmax() + 1}. Every row needs its time.")
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return index
    if index.dtype == object:
        index = index.infer_objects()
    if index.dtype.kind == "f" and np.isinf(index).any():
        raise DataError(f"{where} is infinite in row {np.isinf(index).argmax() + 1}. Every row needs its time.")
    if index.dtype.kind in "iuf":
        return index.astype("float64" if index.dtype.kind == "f" or not len(index) else "int64")
    texts = index.astype(str).str.strip()
    form = next(
        (form for form in (*_PERIODS.values(), _ISO_DATE) if len(texts) and form.fullmatch(texts[0])), _ISO_DATE
    )
    if strays := [text for text in texts if not form.fullmatch(text)]:
        raise DataError(
            f"{where} holds {strays[0]!r}. Write all times alike: as 2020Q4, 2020-12, 2020-12-31 or numbers."
        )
    try:
        for frequency, period_form in _PERIODS.items():
            if form is period_form:
                return pd.PeriodIndex(texts, freq=frequency)
        return _dates(texts)
    except ValueError as error:
        raise DataError(f"{where} holds an impossible date: {str(error).splitlines()[0]}") from None


def _dates(texts: pd.Index) -> pd.DatetimeIndex:
    """An offset such as +01:00 names no time zone, and changes with daylight saving.

    Rows that all have one time of day keep their wall clock, since in UTC they would move to other hours and days.
    """
    bare = texts.str.replace(_UTC_OFFSET, r"\1", regex=True)
    wall = pd.to_datetime(bare, format="ISO8601")
    if bare.equals(texts) or (len(set(wall.time)) == 1 and wall.is_unique):
        return wall
    return pd.to_datetime(texts, format="ISO8601", utc=True)
