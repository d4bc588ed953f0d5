"""The sheet of a workbook that holds the table, as cells."""

import datetime
import io
import re
import zipfile
import zlib
from dataclasses import replace

import numpy as np
import python_calamine as calamine

from tvp_models.data.columns import loose_matches
from tvp_models.data.files import sheet_xml
from tvp_models.data.files.archives import MOST_BYTES, ZIP
from tvp_models.data.files.cells import Cells, refuse_beyond_memory
from tvp_models.data.files.kinds import has_table
from tvp_models.data.files.notes import leave_out
from tvp_models.errors import DataError, listing, suggestion

# XML parsers raise a SyntaxError.
_DAMAGE = zipfile.BadZipFile, calamine.CalamineError, zlib.error, SyntaxError, KeyError, EOFError, OSError, ValueError
_MEMORY_PER_CELL = 64


def read_sheet(content: bytes, wanted: str | int | None) -> Cells:
    try:
        return _read(content, wanted)
    except DataError:
        raise
    except calamine.PasswordError:
        raise DataError("It is a workbook with a password. Save it without one.") from None
    except BaseException as error:
        if not isinstance(error, _DAMAGE) and type(error).__name__ != "PanicException":  # how Rust code gives up
            raise
        raise DataError(f"It is a damaged workbook ({error}). Save it again as xlsx or CSV.") from None


def _read(content: bytes, wanted: str | int | None) -> Cells:
    xlsx = _checked_xlsx(zipfile.ZipFile(io.BytesIO(content))) if content.startswith(ZIP) else None
    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == calamine.SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets if sheet.visible == calamine.SheetVisibleEnum.Visible]
    if wanted is not None:
        names = [_named([sheet.name for sheet in sheets], wanted)]
    uncalculated = {name: sheet_xml.check_xlsx(xlsx, name) for name in names} if xlsx else {}
    cells = {name: _cells(book.get_sheet_by_name(name, load_merged_cells=False)) for name in names}
    name = _with_the_table(cells)
    if cell := uncalculated.get(name):
        raise DataError(
            f"Cell {cell} holds a formula that was never calculated. "
            "Open the workbook in a spreadsheet, and save it again."
        )
    return cells[name]


def _checked_xlsx(archive: zipfile.ZipFile) -> zipfile.ZipFile | None:
    """The archive if it is xlsx, and None if it is ods."""
    _refuse_size(sum(member.file_size for member in archive.infolist()))
    if "xl/workbook.xml" in archive.namelist():
        return archive
    if "content.xml" not in archive.namelist():
        raise DataError("It is an archive, but no xlsx or ods workbook. Unpack it, or save it as xlsx or CSV.")
    _refuse_size(sheet_xml.check_ods(archive))
    return None


def _refuse_size(size: int) -> None:
    if size > MOST_BYTES:
        raise DataError(f"It would expand to {size / 2**30:.1f} GB. Save the table as CSV or Parquet.")
    refuse_beyond_memory(4 * size)


def _cells(sheet: calamine.CalamineSheet) -> Cells:
    refuse_beyond_memory(_MEMORY_PER_CELL * sheet.total_height * sheet.total_width)
    rows = sheet.to_python(skip_empty_area=False, preserve_errors=True)
    for row in rows:
        while len(row) > 1 and row[-1] == "":
            row.pop()
    stored = np.array([type(value) in (float, int) for row in rows for value in row], bool)
    return replace(Cells.of(list(map(_spelled, row)) for row in rows), stored=stored)


def _spelled(value: object) -> str:
    if isinstance(value, calamine.CellError):
        return value.value
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _with_the_table(sheets: dict[str, Cells]) -> str:
    filled = [name for name, cells in sheets.items() if len(cells.filled_rows())]
    tables = [name for name in filled if has_table(sheets[name])] or filled
    if not tables:
        raise DataError("It is empty.")
    chosen, *rivals = [name for name in tables if re.fullmatch(r"dat(?:a|en) ?1?", name.lower())] or tables
    if rivals:
        raise DataError(f"The sheets {listing(map(repr, tables))} could each be the table. Set `sheet` to one.")
    if others := [name for name in tables if name != chosen]:
        leave_out(f"The table is the sheet {chosen!r}. Set `sheet` for one that is left out: {listing(others, 3)}.")
    return chosen


def _named(names: list[str], sheet: str | int) -> str:
    """A sheet called 2020 goes before the sheet at that position."""
    if len(found := loose_matches(str(sheet), names)) == 1:
        return found[0]
    if str(sheet).isdecimal() and 0 < int(sheet) <= len(names):
        return names[int(sheet) - 1]
    raise DataError(f"It has no sheet {sheet!r}. {suggestion(sheet, names)}")
