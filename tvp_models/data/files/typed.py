"""Tables whose columns have types: Parquet and Stata files, and whatever streams Arrow data, as Polars does."""

import io
import re
import struct

import pandas as pd
import pyarrow as pa

from tvp_models.data.files.cells import refuse_beyond_memory
from tvp_models.data.files.dates import usual_unit
from tvp_models.data.files.notes import columns_named, leave_out
from tvp_models.errors import DataError


def read(content: bytes) -> pd.DataFrame | None:
    """None for any other format. Before Stata 13, a file starts with its version, its byte order and a one."""
    if content.startswith(b"PAR1") and b"\0" in content:
        return _read_parquet(content)
    return _read_stata(content) if re.match(rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", content) else None


def _read_parquet(content: bytes) -> pd.DataFrame:
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(content))
        refuse_beyond_memory(16 * file.metadata.num_rows * file.metadata.num_columns)
        table = file.read()
        if nested := [field.name for field in table.schema if pa.types.is_nested(field.type)]:
            leave_out(f"Cells that hold lists or records are left out: the {columns_named(nested)}.")
        return _frame(table.drop_columns(nested))
    except (DataError, MemoryError):
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise DataError(f"It is not a Parquet file that can be read ({error}). Save it again.") from None


def from_stream(data: object, argument: str) -> pd.DataFrame:
    try:
        if isinstance(data, pa.Table):
            return _frame(data)
        chunks = pa.chunked_array(data)
        if pa.types.is_struct(chunks.type):
            return _frame(pa.Table.from_struct_array(chunks))
        return _frame(pa.table({getattr(data, "name", "") or "y": chunks}))
    except (pa.ArrowException, TypeError, ValueError) as error:
        raise DataError(f"{argument} cannot be converted to a pandas DataFrame: {error}") from None


def _frame(table: pa.Table) -> pd.DataFrame:
    """Dates and decimals would otherwise become columns of Python objects."""
    for at, field in enumerate(table.schema):
        if pa.types.is_date(field.type):
            table = table.set_column(at, field.name, table[at].cast(pa.timestamp(usual_unit())))
        elif pa.types.is_decimal(field.type):  # by way of text, which rounds correctly
            table = table.set_column(at, field.name, table[at].cast(pa.string()).cast(pa.float64()))
    return table.to_pandas()


def _read_stata(content: bytes) -> pd.DataFrame:
    """With labels in place of the values that all have one, and with the types that other formats give."""
    content = _with_plain_formats(content)
    try:
        frame = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
        labelled = _labelled(content, frame)
    except (ValueError, struct.error, LookupError, OverflowError, OSError, StopIteration) as error:
        raise DataError(f"It is not a Stata file that can be read ({error}). Save it again.") from None
    types = {"i": "int64", "f": "float64", "M": f"datetime64[{usual_unit()}]"}
    frame = frame.astype({name: types[kind.kind] for name, kind in frame.dtypes.items() if kind.kind in types})
    return frame.assign(**labelled)


def _with_plain_formats(content: bytes) -> bytes:
    """pandas takes a date for a number if its format aligns it to the left, as %-td does."""
    if (end := content.find(b"</formats>")) < 0:  # before Stata 13 they end at a place that the count of columns fixes
        end = 111 + 85 * int.from_bytes(content[4:6], "big" if content[1] == 1 else "little")
    return re.sub(rb"%-(t[cCdwmqhy][^\0]*)\0", rb"%\1\0\0", content[:end]) + content[end:]


def _labelled(content: bytes, frame: pd.DataFrame) -> dict[str, pd.Series]:
    try:
        columns = pd.read_stata(io.BytesIO(content)).select_dtypes("category")
    except ValueError:  # two values have one label
        return {}
    return {
        str(name): pd.Series(column.tolist(), frame.index)
        for name, column in columns.items()
        if all(isinstance(label, str) for label in column.cat.categories)
    }
