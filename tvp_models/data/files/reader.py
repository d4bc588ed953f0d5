"""A file as a frame. Its first bytes tell the format, since extensions are often wrong."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tvp_models.data.columns import loose_matches
from tvp_models.data.files import across, archives, delimited, kinds, layout, time_column, typed, values
from tvp_models.data.files.cells import Cells, matches, refuse_beyond_memory, tidy, trimmed
from tvp_models.data.files.detection import find_time
from tvp_models.data.files.options import Options
from tvp_models.errors import DataError, listing, suggestion, warn

_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_MEMORY_PER_BYTE = 10  # of text, while it is read


@dataclass(frozen=True)
class Reading:
    """Attributes:
    time: the columns that hold it; none if the rows are numbered.
    is_turned: whether each column is a series that was a row in the file.
    titles: the cells above the table.
    written: the columns of text as they stood, until the time is read.
    """

    frame: pd.DataFrame
    time: tuple[str, ...] = ()
    is_turned: bool = False
    titles: Sequence[str] = ()
    written: Sequence[values.Column] = ()


def read(content: bytes, options: Options) -> Reading:
    """The table in the order of the file, indexed by its time."""
    content = archives.unpacked(content, options.sheet)
    if (frame := typed.read(content)) is not None:
        return _indexed(_from_frame(frame, options), options, has_nulls=True)
    if content.startswith((archives.ZIP, _OLD_OFFICE)):
        from tvp_models.data.files.workbooks import read_sheet

        reading = _from_cells(read_sheet(content, options.sheet), options, None)
    else:
        refuse_beyond_memory(_MEMORY_PER_BYTE * len(content))
        text = delimited.decode(content, options.encoding)
        cells, delimiter = delimited.split(text, options.delimiter, options.header)
        reading = _from_cells(cells, options, "." if delimiter in ", " else None)
    return _indexed(reading, options, has_nulls=False)


def _indexed(reading: Reading, options: Options, has_nulls: bool) -> Reading:
    """A format that `has_nulls` needs no codes for them, so its NA is a word and its -999 a number."""
    frame, names = reading.frame, reading.time
    if stacked := options.may_run_across and across.stacked(frame, bool(options.across)):
        frame, names = stacked
    elif options.across and not reading.is_turned:
        raise DataError("`across` is set, but no row of times was found. Set `header` to its line, or `date_format`.")
    options = time_column.with_day_order(frame, options)
    spelled = _as_written(reading) if options.pattern and not stacked else frame
    if names:
        frame = time_column.indexed(frame, names, time_column.times_in(spelled, names, options), options)
    elif found := options.time is None and find_time(spelled, options):
        names, frame = found[0], time_column.indexed(frame, *found, options)
    elif options.time_zone:
        raise DataError("`time_zone` is set, but no time was found. Set `time` to its column.")
    else:
        frame = time_column.with_iso_dates(frame, options)
    if options.missing:
        frame = values.without_given(frame, options.missing_codes, names)
    if not has_nulls and options.missing != ():
        frame = values.without_nines(frame, reading.titles, names)
    frame = across.without_empty_ends(frame) if stacked else frame
    return Reading(frame if has_nulls else values.without_na(frame), names, reading.is_turned and not stacked)


def _as_written(reading: Reading) -> pd.DataFrame:
    """For `date_format`, which tells 2020.10 from 2020.1."""
    columns = dict(reading.frame.items())
    for column in reading.written:
        is_missing = columns[column.name].isna().to_numpy()
        columns[column.name] = pd.arrays.ArrowExtensionArray(pc.if_else(is_missing, None, column.written))
    return pd.DataFrame(columns)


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
    titles = [text for row in rows[rows < table.header] for text in cells.row(row)]
    return Reading(frame, time, titles=titles, written=columns)


def _columns(cells: Cells, table: layout.Table, options: Options) -> list[values.Column]:
    columns: list[values.Column] = []
    unnamed: list[str] = []
    for at in range(max(len(table.names), cells.widths[table.rows].max())):
        texts, stored = cells.block(table.rows, np.array([at]))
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
    columns = []
    for name in names:
        if pd.api.types.infer_dtype(frame[name]) == "string":
            texts = trimmed(pa.array(frame[name].fillna("").tolist(), pa.large_string()))
            columns.append(values.Column.of(name, texts, np.zeros(len(frame), bool), options.missing_codes))
    converted = values.convert(columns, options.decimal, ".", time)
    return Reading(pd.DataFrame(dict(frame.items()) | converted), time, written=columns)


def _time_among(names: list[str], options: Options) -> tuple[str, ...]:
    """The columns that the option names, as the file spells them."""
    if repeated := sorted(name for name, count in Counter(names).items() if count > 1):
        raise DataError(f"It has more than one column named {listing(repeated)}. Rename them.")
    found = {time: loose_matches(time, names) for time in options.time or ()}
    for time, alike in found.items():
        if not alike:
            raise DataError(f"It has no time column {time!r}. {suggestion(time, names)}")
        if len(alike) > 1:
            raise DataError(f"The time column {time!r} could be {listing(map(repr, alike))}. Spell it as in the file.")
    return tuple(alike[0] for alike in found.values())
