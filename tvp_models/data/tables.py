"""Reading tables, and putting their rows in the order of time."""

import os
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from tvp_models.data.calendar import labels
from tvp_models.data.files import codes, dates, words
from tvp_models.data.files.cells import TOO_LARGE, refuse_beyond_memory
from tvp_models.data.files.detection import likely_time
from tvp_models.data.files.notes import as_few_warnings
from tvp_models.data.files.options import Options
from tvp_models.data.files.reader import Reading, read
from tvp_models.data.files.time_column import holds_dates, is_text
from tvp_models.data.files.typed import from_stream
from tvp_models.data.keys import note_on_series
from tvp_models.errors import ConfigError, DataError

_INDEXED = "tvp_models_indexed"


def read_table(
    path: str | os.PathLike[str],
    *,
    time: str | Sequence[str] | Literal[False] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    serial_dates: bool | None = None,
    header: int | None = None,
    date_format: str | None = None,
    time_zone: str | None = None,
    across: bool | None = None,
    missing: str | float | Sequence[str | float] | None = None,
) -> pd.DataFrame:
    """Read a table from a text file, a workbook, or a Parquet or Stata file, and index it by time.

    Every option that is None is detected from the file. Where a file can be read in more than one way, an error or a
    warning names the option that settles it.

    Args:
        path: the file, which may be packed with gzip or zip.
        time: the column that holds the time; or several, such as `["year", "month"]`; or False to number the rows.
        sheet: the name of a workbook's sheet, or its position counted from 1; or the name of a file in a zip.
        encoding: the encoding of a text file, such as "cp1250".
        delimiter: the character between cells, or "tab" or "space".
        decimal: the decimal mark, "." or ",". The other one then separates thousands.
        day_first: whether 01/02/2020 is in February.
        serial_dates: whether the numbers in the time column are Excel's counts of days.
        header: the line that holds the names of the columns, counted from 1.
        date_format: a `strptime` pattern for the dates, with %q for the quarter. Several time columns are joined by
            spaces. It may also be "fiscal start", "fiscal end", "iso weeks", "epi weeks" or "stata days".
        time_zone: the zone whose clock the times follow, such as "Europe/Berlin".
        across: whether time runs along the rows, with a column for each date or for each month of a year.
        missing: further codes that stand for a missing value. An empty list keeps numbers such as -99.99 as they are.

    Returns:
        A frame indexed by time, with the oldest row first. Without a time, the rows are numbered in the file's order.

    Raises:
        DataError: if the file cannot be read, or is ambiguous.
        ConfigError: if an option is invalid.
    """
    how = time, sheet, encoding, delimiter, decimal, day_first, serial_dates, header
    return read_file(path, Options(*how, date_format, time_zone, across, missing)).frame


def read_file(path: str | os.PathLike[str], options: Options) -> Reading:
    if not isinstance(path, str | os.PathLike):
        raise ConfigError(f"path must be the path of a file, not {type(path).__name__}.")
    path = Path(path).expanduser()
    try:
        refuse_beyond_memory(2 * path.stat().st_size)
        with as_few_warnings():
            reading = read(path.read_bytes(), options)
            if options.time is False:
                return replace(reading, frame=as_indexed(reading.frame))
            return replace(reading, frame=in_time_order(reading.frame, repeats=True)) if reading.time else reading
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from None
    except MemoryError:
        raise DataError(f"Cannot read {path}. It takes {TOO_LARGE}") from None
    except DataError as error:
        raise DataError(f"Cannot read {path}. {error}") from None


def note_on_order(data: pd.DataFrame, targets: Collection[str] = (), used: Collection[str] = ()) -> str:
    """For a frame with numbered rows and something like a time. A month or an hour that is `used` is a regressor."""
    index = data.index
    if index.dtype.kind not in "iu" or index.name is not None or data.empty:
        return ""
    cycles = [name for name in used if name in data and words.unit_of(name) not in (None, "year")]
    cycles = [name for name in cycles if data[[name]].duplicated().any()]
    if not (hint := likely_time(data.drop(columns=[*targets, *cycles], errors="ignore"))):
        return ""
    note = f"The rows are taken in the order of their numbers, though {hint.evidence}."
    if hint.column is None:
        return f"{note} If time runs along the rows, transpose the frame, or read its file with `across`."
    return f"{note} If it is the time, pass data.set_index({hint.column!r}), or read its file with `time`."


def as_frame(data: object, argument: str = "data") -> pd.DataFrame:
    if isinstance(data, pd.Series):
        return data.to_frame("y" if data.name is None else str(data.name))
    if not isinstance(data, pd.DataFrame) and hasattr(data, "__arrow_c_stream__"):
        data = from_stream(data, argument)
    if not isinstance(data, pd.DataFrame):
        raise DataError(
            f"{argument} must be a pandas DataFrame or Series, or a Polars or Arrow table, not {type(data).__name__}. "
            "tvp.read_table reads files."
        )
    if data.columns.inferred_type != "string":  # a formula knows a column by its name as text
        return with_time_index(data.rename(columns=str))
    return with_time_index(data.set_axis(data.columns, axis=1))


def as_indexed(frame: pd.DataFrame) -> pd.DataFrame:
    """Marked so that its index stays its time, whatever its columns hold."""
    marked = frame.copy(deep=False)
    marked.attrs = {**frame.attrs, _INDEXED: True}
    return marked


def with_time_index(frame: pd.DataFrame) -> pd.DataFrame:
    """If the rows are only numbered, the time is the only column of dates, a first one, or the one called so."""
    is_numbered = frame.index.names == [None] and frame.index.dtype.kind in "iu"
    if not is_numbered or not frame.columns.is_unique or frame.attrs.get(_INDEXED):
        return frame
    dated = [name for name, column in frame.items() if holds_dates(column)]
    called = [name for name in frame if words.is_time(name)]
    if dated and (len(dated) == 1 or dated[0] == frame.columns[0]):
        frame = frame.set_index(dated[0])
    elif len(called) == 1 and (called[0] in dated if dated else _is_dated_by_years(frame, called[0])):
        frame = frame.set_index(called[0])
    else:
        return frame
    return frame.set_axis(time_index(frame.index))


def _is_dated_by_years(frame: pd.DataFrame, name: str) -> bool:
    """Years that repeat without a column that names the series are only a part of the date."""
    is_key = frame[name].is_unique or any(is_text(column) for _, column in frame.items())
    return is_key and codes.holds_years(frame[name])


def in_time_order(frame: pd.DataFrame, repeats: bool = False) -> pd.DataFrame:
    index = time_index(frame.index)
    if index.has_duplicates and not repeats:
        advice = note_on_series(frame) or "Keep one for each."
        raise DataError(f"More than one row is dated {labels(index[index.duplicated()].unique())}. {advice}")
    dated = frame.set_axis(index)
    return dated if index.is_monotonic_increasing else dated.sort_index(kind="stable")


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
    return dates.parse(index, where)
