"""A sheet of an Excel workbook as cells."""

import datetime
import functools
import io
import re
import warnings
import zipfile
import zlib
from dataclasses import replace
from typing import Any

import numpy as np
import openpyxl
from openpyxl.cell.read_only import EMPTY_CELL

from tvp_models.data.columns import loose_matches
from tvp_models.data.files.cells import Cells
from tvp_models.data.files.layout import has_table
from tvp_models.errors import DataError, listing, suggestion

_MOST_BYTES = 2**30
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^]]*]')  # a percent sign in these parts of a format does not scale
# openpyxl has no error of its own for a damaged file. XML parsers raise a SyntaxError.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    SyntaxError,
    LookupError,
    EOFError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)


def read_sheet(content: bytes, sheet: str | int | None) -> Cells:
    try:
        _check_archive(content)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions that it would not save
            return _chosen(content, sheet)
    except DataError:
        raise
    except _DAMAGE as error:
        raise DataError(f"It is a damaged workbook ({error}). Save it again as xlsx or CSV.") from None


def _check_archive(content: bytes) -> None:
    archive = zipfile.ZipFile(io.BytesIO(content))
    if not any(re.fullmatch(r"xl/workbook\d*\.xml", name) for name in archive.namelist()):
        raise DataError("It is an archive, but no xlsx workbook. Unpack it, or save it as xlsx or CSV.")
    if (size := sum(member.file_size for member in archive.infolist())) > _MOST_BYTES:
        raise DataError(f"It would expand to {size / 2**30:.1f} GB. Save the table as CSV or Parquet.")


def _chosen(content: bytes, wanted: str | int | None) -> Cells:
    sheets = _sheets(content, results=True)
    if wanted is None:
        read = {name: _cells(sheet) for name, sheet in sheets.items() if sheet.sheet_state == "visible"}
        filled = [name for name, (cells, _) in read.items() if len(cells.filled_rows())]
        if not (tables := [name for name in filled if has_table(read[name][0])] or filled):
            return Cells.of([])
        if len(tables) > 1:
            raise DataError(f"The sheets {listing(map(repr, tables))} could each be the table. Set `sheet` to one.")
        name = tables[0]
        cells, blanks = read[name]
    else:
        name = _named(list(sheets), wanted)
        cells, blanks = _cells(sheets[name])
    if blanks:
        _refuse_formulas(_sheets(content, results=False)[name], blanks)
    return cells


def _sheets(content: bytes, results: bool) -> dict[str, Any]:
    """With the `results` of formulas, or with the formulas themselves."""
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=results, keep_links=False)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs state too few rows, and the rest would be cut off
    return {sheet.title: sheet for sheet in book.worksheets}


def _named(names: list[str], sheet: str | int) -> str:
    """A sheet called 2020 goes before the sheet at that position."""
    if len(found := loose_matches(str(sheet), names)) == 1:
        return found[0]
    if isinstance(sheet, int) and sheet <= len(names):
        return names[sheet - 1]
    raise DataError(f"It has no sheet {sheet!r}. {suggestion(sheet, names)}")


def _cells(sheet: Any) -> tuple[Cells, set[tuple[int, int]]]:
    """Also returns where a cell has no value: it has only a style, or a formula that was never calculated."""
    rows: list[list[str]] = []
    stored: list[bool] = []
    blanks: set[tuple[int, int]] = set()
    for row in sheet.iter_rows():
        present = [cell for cell in row if cell is not EMPTY_CELL]
        blanks.update((cell.row, cell.column) for cell in present if cell.value is None and cell.data_type == "n")
        row = row[: max((cell.column for cell in present if cell.value is not None), default=0)] or [EMPTY_CELL]
        rows.append([_text(cell) for cell in row])
        stored.extend(type(cell.value) in (float, int) for cell in row)
    return replace(Cells.of(rows), stored=np.array(stored, bool)), blanks


def _text(cell: Any) -> str:
    value = cell.value
    if type(value) in (float, int):
        if _is_percent(cell.number_format):
            return f"{100 * value:.15g}%"  # Excel's 15 digits hide the product's rounding
        return repr(value).removesuffix(".0")
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return "" if value is None else str(value)


@functools.lru_cache
def _is_percent(number_format: str) -> bool:
    return "%" in _LITERAL.sub("", number_format)


def _refuse_formulas(sheet: Any, blanks: set[tuple[int, int]]) -> None:
    for row in sheet.iter_rows():
        for cell in row:
            if cell.data_type == "f" and (cell.row, cell.column) in blanks:
                raise DataError(
                    f"Cell {cell.coordinate} holds a formula that was never calculated. "
                    "Open the workbook in a spreadsheet, and save it again."
                )
