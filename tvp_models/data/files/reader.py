"""A file as a frame. Its first bytes tell the format, since extensions are often wrong."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from tvp_models.data.files import across, archives, arrow, delimited, gaps, kinds, layout, stata, time_column, values
from tvp_models.data.files.cells import Cells, matches, refuse_beyond_memory, tidy, trimmed
from tvp_models.data.files.decoding import decode
from tvp_models.data.files.detection import find_time
from tvp_models.data.files.options import Options
from tvp_models.errors import DataError, listing, warn

_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_MEMORY_PER_BYTE = 10  # of text, while it is read


@dataclass(frozen=True)
class Reading:
    """Attributes:
    time: the columns that hold it; none if the rows are numbered.
    is_turned: whether each column is a series that was a row in the file.
    codes: those that the file's titles give for a missing value.
    written: the cells of each column as they stood, until the time is read.
    """

    frame: pd.DataFrame
    time: tuple[str, ...] = ()
    is_turned: bool = False
    codes: Sequence[float] = ()
    written: dict[str, pa.Array] = field(default_factory=dict)


def read(content: bytes, options: Options) -> Reading:
    """The table in the order of the file, indexed by its time."""
    content = archives.unpacked(content, options.sheet)
    is_parquet = content.startswith(b"PAR1") and b"\0" in content
    if is_typed := is_parquet or stata.is_stata(content):
        reading = _from_frame(arrow.read_parquet(content) if is_parquet else stata.read_stata(content), options)
    elif content.startswith((archives.ZIP, _OLD_OFFICE)):
        from tvp_models.data.files.workbooks import read_sheet

        reading = _from_cells(read_sheet(content, options.sheet), options, None)
    else:
        reading = _from_text(content, options)
    reading = _indexed(reading, options, has_nulls=is_typed)
    # A format with real nulls needs no codes for them, so its NA is a word.
    return reading if is_typed else replace(reading, frame=values.without_na(reading.frame))


def _indexed(reading: Reading, options: Options, has_nulls: bool) -> Reading:
    frame, names = reading.frame, reading.time
    if stacked := options.may_run_across and across.stacked(frame, bool(options.across)):
        frame, names = stacked
    elif options.across and not reading.is_turned:
        raise DataError("`across` is set, but no row of times was found. Set `header` to its line, or `date_format`.")
    if names:
        times = time_column.times_in(frame, names, options, {} if stacked else reading.written)
    elif found := options.time is None and find_time(frame, options, reading.written):
        names, times = found
    elif options.time_zone:
        raise DataError("`time_zone` is set, but no time was found. Set `time` to its column.")
    frame = time_column.indexed(frame, names, times, options) if names else time_column.with_iso_dates(frame, options)
    if options.missing:
        frame = gaps.without_given(frame, options.missing_codes, names)
    if not has_nulls and options.missing != ():
        frame = gaps.without_nines(frame, reading.codes, names)
    if stacked:
        return Reading(across.without_empty_ends(frame), names)
    return Reading(frame, names, reading.is_turned)


def _from_text(content: bytes, options: Options) -> Reading:
    refuse_beyond_memory(_MEMORY_PER_BYTE * len(content))
    text = decode(content, options.encoding)
    if text[:100].lstrip().lower().startswith(("<!doctype", "<html", "<?xml", "<table", '{"', "[{")):
        raise DataError("It holds HTML, XML or JSON, as a failed download may. Save the table as CSV or xlsx.")
    cells, delimiter = delimited.split(text, options.delimiter, options.header)
    return _from_cells(cells, options, "." if delimiter in ", " else None)


def _from_cells(cells: Cells, options: Options, usual_decimal: str | None) -> Reading:
    rows = layout.rows_from(cells, options.header)
    sample = kinds.kinds_in(cells, rows[: kinds.SAMPLE_ROWS])
    if options.may_run_across and (times := across.find_times(cells, rows, sample, options)):
        frame = across.turned(cells, rows, times, options, usual_decimal)
        return Reading(frame, (frame.columns[0],), is_turned=True)
    table = layout.find_table(cells, rows, sample, starts_with_names=options.header is not None)
    columns = _columns(cells, table, options)
    time = _time_among([column.name for column in columns], options)
    frame = pd.DataFrame(values.convert(columns, options.decimal, usual_decimal, time))
    codes = gaps.declared_in(text for row in rows[rows < table.header] for text in cells.row(row))
    return Reading(frame, time, codes=codes, written={column.name: column.written for column in columns})


def _columns(cells: Cells, table: layout.Table, options: Options) -> list[values.Column]:
    columns: list[values.Column] = []
    unnamed: list[str] = []
    for at in range(max(len(table.names), np.diff(cells.starts)[table.rows].max())):
        texts, stored = cells.column(at, table.rows)
        if not (name := tidy(table.names[at]) if at < len(table.names) else ""):
            if (empty := matches(texts, "")).all():
                continue
            name, line = f"Unnamed: {at}", cells.lines[table.rows[empty.argmin()]]
            if at >= len(table.names):
                raise DataError(
                    f"Line {line} has more fields than its header in line {cells.lines[table.header]}. "
                    "Give every column a name, or set `header` or `delimiter`."
                )
            if columns:  # a first column without a name is an index that pandas or R wrote
                unnamed.append(f"Column {at + 1} has an entry in line {line}, but no name. It is called {name!r}")
        columns.append(values.Column.of(name, texts, stored, options.missing_codes))
    if unnamed:
        warn(unnamed[0] + (f", and {len(unnamed) - 1} more likewise." if unnamed[1:] else "."))
    return columns


def _from_frame(frame: pd.DataFrame, options: Options) -> Reading:
    index = frame.index
    has_time = index.nlevels == 1 and (index.name is not None or index.dtype.kind not in "iu")
    frame = frame.reset_index(drop=index.nlevels == 1 and (not has_time or index.name in frame), allow_duplicates=True)
    if frame.empty:
        raise DataError("It has no rows.")
    frame.columns = names = [tidy(str(name)) for name in frame.columns]
    time = _time_among(names, options)
    if options.time is None and has_time and index.dtype.kind in "iuf":
        time = (tidy(str(index.name or "index")),)
    columns = [
        values.Column.of(name, _texts(frame[name]), np.zeros(len(frame), bool), options.missing_codes)
        for name in names
        if pd.api.types.infer_dtype(frame[name]) == "string"
    ]
    converted = values.convert(columns, options.decimal, ".", time)
    frame = pd.DataFrame({name: converted.get(name, frame[name]) for name in names})
    return Reading(frame, time, written={column.name: column.written for column in columns})


def _texts(column: pd.Series) -> pa.Array:
    return trimmed(pa.array(column.fillna("").tolist(), pa.large_string()))


def _time_among(names: list[str], options: Options) -> tuple[str, ...]:
    if repeated := sorted(name for name, count in Counter(names).items() if count > 1):
        raise DataError(f"It has more than one column named {listing(repeated)}. Rename them.")
    return tuple(time_column.named(name, names) for name in options.time or ())
