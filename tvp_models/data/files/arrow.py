"""Parquet files, and the tables of Polars, Arrow and whatever else streams Arrow data."""

import pandas as pd
import pyarrow as pa

from tvp_models.data.files.cells import refuse_beyond_memory
from tvp_models.data.files.days import usual_unit
from tvp_models.data.files.notes import columns_named, leave_out
from tvp_models.errors import DataError


def read_parquet(content: bytes) -> pd.DataFrame:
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
