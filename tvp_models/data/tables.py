"""Reading tables, and putting their rows in the order of time."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tvp_models.data.calendar import labels
from tvp_models.data.files import dates
from tvp_models.data.files.options import Options
from tvp_models.data.files.time_column import called_time, date_columns
from tvp_models.errors import ConfigError, DataError


def read_table(
    path: str | os.PathLike[str],
    *,
    time: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    serial_dates: bool | None = None,
    header: int | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel or Parquet file into a frame indexed by time, oldest row first.

    What is left out is detected. Where a file is ambiguous, the error names the option that settles it.

    Args:
        time: the column that holds the time: quarters, months, dates or numbers. Without it, a first column of
            quarters, months or dates is used, or one of dates or years with a name such as "date" or "year";
            otherwise the rows are numbered.
        sheet: the name of a workbook's sheet, or its position from 1.
        encoding: that of a text file, such as "cp1250".
        delimiter: the sign between cells, or "tab".
        decimal: "." or ",". The other then sets off thousands.
        day_first: whether 01/02/2020 is in February.
        serial_dates: whether the time column's numbers are Excel's counts of days.
        header: the line that holds the names, from 1.
    """
    from tvp_models.data.files.reader import read  # loads Arrow, which a caller with a frame does not need

    options = Options(time, sheet, encoding, delimiter, decimal, day_first, serial_dates, header)
    if not isinstance(path, str | os.PathLike):
        raise ConfigError(f"path must be the path of a file, not {type(path).__name__}.")
    path = Path(path).expanduser()
    try:
        table, is_dated = read(path.read_bytes(), options)
        return in_time_order(table, repeats=True) if is_dated else table
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from None
    except DataError as error:
        raise DataError(f"Cannot read {path}. {error}") from None


def looks_like_time(value: Any) -> bool:
    return isinstance(value, str) and dates.is_date(value.strip())


def as_frame(data: Any, argument: str = "data") -> pd.DataFrame:
    if isinstance(data, pd.Series):
        return data.to_frame("y" if data.name is None else str(data.name))
    if not isinstance(data, pd.DataFrame) and hasattr(data, "__arrow_c_stream__"):
        data = _from_arrow(data, argument)
    if not isinstance(data, pd.DataFrame):
        raise DataError(
            f"{argument} must be a pandas DataFrame or Series, or a Polars or Arrow table, not {type(data).__name__}. "
            "tvp.read_table reads files."
        )
    return data.rename(columns=str)  # a formula knows a column by its name as text


def _from_arrow(data: Any, argument: str) -> pd.DataFrame:
    """Such a table has no index, so its time is its only column of dates, a first one, or the one called so."""
    from tvp_models.data.files.arrow import from_stream

    frame = from_stream(data, argument)
    is_numbered = frame.index.names == [None] and frame.index.dtype.kind == "i"
    if not is_numbered or not frame.columns.is_unique:
        return frame
    dated = date_columns(frame)
    time = dated[0] if dated and (len(dated) == 1 or dated[0] == frame.columns[0]) else called_time(frame, dated)
    if time is None:
        return frame
    frame = frame.set_index(time)
    return frame.set_axis(time_index(frame.index))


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
    if not len(index):
        return pd.to_datetime(index.astype(str))
    return dates.parse(index.astype(str).str.strip(), where)
