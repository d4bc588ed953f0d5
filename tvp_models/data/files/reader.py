"""A file as a frame. Its first bytes tell the format, since extensions are often wrong."""

import unicodedata
from collections import Counter

import numpy as np
import pandas as pd
import pyarrow as pa

from tvp_models.data.files import arrow, dates, decoding, delimited, layout, numbers, time_column
from tvp_models.data.files.cells import Cells, matches, trimmed
from tvp_models.data.files.options import Options
from tvp_models.errors import DataError, listing, warn

_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def read(content: bytes, options: Options) -> tuple[pd.DataFrame, bool]:
    """The table in the order of the file, and whether its index is the time."""
    if is_parquet := content.startswith(b"PAR1") and b"\0" in content:
        frame, time = _from_parquet(content, options)
    elif content.startswith(_OLD_OFFICE):
        raise DataError("It is an xls workbook, or one with a password. Save it as xlsx without one, or as CSV.")
    elif content.startswith(_ZIP):
        from tvp_models.data.files.workbooks import read_sheet

        frame, time = _from_cells(read_sheet(content, options.sheet), options, None)
    else:
        frame, time = _from_text(content, options)
    width = frame.shape[1]
    frame = time_column.indexed_by_time(frame, time, options)
    # Parquet has nulls of its own, so its NA is a word.
    return frame if is_parquet else numbers.without_na(frame), frame.shape[1] < width


def _from_text(content: bytes, options: Options) -> tuple[pd.DataFrame, str | None]:
    text, guessed = decoding.decode(content, options.encoding)
    if text[:100].lstrip().lower().startswith(("<!doctype", "<html", "<?xml", "<table", '{"', "[{")):
        raise DataError("It holds HTML, XML or JSON, as a failed download may. Save the table as CSV or xlsx.")
    cells, delimiter = delimited.split(text, options.delimiter)
    frame, time = _from_cells(cells, options, "." if delimiter == "," else None)
    if guessed:
        texts = [frame.columns, *(column.dropna().unique() for _, column in frame.items() if column.dtype.kind == "O")]
        if word := next((word for words in texts for word in words if not str(word).isascii()), None):
            warn(f"The file is not UTF-8. Read as {guessed}, it has {word!r}. Set `encoding` to confirm or correct it.")
    return frame, time


def _from_cells(cells: Cells, options: Options, usual_decimal: str | None) -> tuple[pd.DataFrame, str | None]:
    header, rows = layout.find_table(cells, options.header)
    names = cells.row(header)
    columns: list[numbers.Column] = []
    for at in range(max(len(names), np.diff(cells.starts)[rows].max())):
        texts, stored = cells.column(at, rows)
        if not (name := _tidy(names[at]) if at < len(names) else ""):
            if (empty := matches(texts, "")).all():
                continue
            name, line = f"Unnamed: {at}", cells.lines[rows[empty.argmin()]]
            if at >= len(names):
                raise DataError(
                    f"Line {line} has more fields than its header in line {cells.lines[header]}. "
                    "Give every column a name, or set `header` or `delimiter`."
                )
            if columns:  # a first column without a name is an index that pandas or R wrote
                warn(f"Column {at + 1} has an entry in line {line}, but no name. It is called {name!r}.")
        columns.append(_column(name, texts, stored, options))
    time = _time_among([column.name for column in columns], options)
    return pd.DataFrame(numbers.convert(columns, options.decimal, usual_decimal, time)), time


def _from_parquet(content: bytes, options: Options) -> tuple[pd.DataFrame, str | None]:
    frame = arrow.read_parquet(content)
    index = frame.index
    has_time = index.nlevels == 1 and (index.name is not None or index.dtype.kind not in "iu")
    frame = frame.reset_index(drop=index.nlevels == 1 and (not has_time or index.name in frame), allow_duplicates=True)
    if frame.empty:
        raise DataError("It has no rows.")
    frame.columns = names = [_tidy(str(name)) for name in frame.columns]
    time = _time_among(names, options)
    if time is None and has_time and index.dtype.kind in "iuf":
        time = _tidy(str(index.name or "index"))
    columns = [
        _column(name, _texts(frame[name]), np.zeros(len(frame), bool), options)
        for name in names
        if pd.api.types.infer_dtype(frame[name]) == "string"
    ]
    converted = numbers.convert(columns, options.decimal, ".", time)
    return pd.DataFrame({name: converted.get(name, frame[name]) for name in names}), time


def _column(name: str, texts: pa.Array, stored: np.ndarray, options: Options) -> numbers.Column:
    if time_column.may_be_time(name, options) and (iso := dates.from_digits(texts.to_pylist())):
        texts, stored = pa.array(iso, texts.type), np.zeros_like(stored)
    return numbers.Column.of(name, texts, stored)


def _texts(column: pd.Series) -> pa.Array:
    return trimmed(pa.array(column.fillna("").tolist(), pa.large_string()))


def _tidy(name: str) -> str:
    return unicodedata.normalize("NFC", name).replace("\xa0", " ").strip()


def _time_among(names: list[str], options: Options) -> str | None:
    if repeated := sorted(name for name, count in Counter(names).items() if count > 1):
        raise DataError(f"It has more than one column named {listing(repeated)}. Rename them.")
    return None if options.time is None else time_column.named(options.time, names)
