"""The sheet of a workbook that holds the table, as cells.

calamine fills memory with the whole rectangle of a sheet's cells, so their extent is first read from the XML.
"""

import datetime
import io
import posixpath
import re
import zlib
from collections.abc import Iterator
from dataclasses import replace
from xml.etree import ElementTree
from zipfile import BadZipFile, ZipFile

import numpy as np
import python_calamine as calamine

from tvp_models.data.columns import loose_matches
from tvp_models.data.files.archives import MOST_BYTES, ZIP
from tvp_models.data.files.cells import Cells, refuse_beyond_memory, refuse_huge
from tvp_models.data.files.kinds import has_table
from tvp_models.data.files.notes import leave_out
from tvp_models.errors import DataError, listing, suggestion

# XML parsers raise a SyntaxError.
_DAMAGE = BadZipFile, calamine.CalamineError, zlib.error, SyntaxError, KeyError, EOFError, OSError, ValueError
_MEMORY_PER_CELL = 64
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_VALUE_TYPE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}value-type"
_BYTES_OF_A_CELL = 32
_REFERENCE = re.compile(r"([A-Z]+)(\d+)")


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
    xlsx = None
    if content.startswith(ZIP):
        archive = ZipFile(io.BytesIO(content))
        _refuse_size(sum(member.file_size for member in archive.infolist()))
        if "xl/workbook.xml" in archive.namelist():
            xlsx = archive
        elif "content.xml" in archive.namelist():
            _check_ods(archive)
        else:
            raise DataError("It is an archive, but no xlsx or ods workbook. Unpack it, or save it as xlsx or CSV.")
    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == calamine.SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets if sheet.visible == calamine.SheetVisibleEnum.Visible]
    if wanted is not None:
        names = [_named([sheet.name for sheet in sheets], wanted)]
    uncalculated = {name: _check_xlsx(xlsx, name) for name in names} if xlsx else {}
    cells = {name: _cells(book.get_sheet_by_name(name, load_merged_cells=False)) for name in names}
    name = _with_the_table(cells)
    if cell := uncalculated.get(name):
        raise DataError(f"Cell {cell} holds a formula that was never calculated. Save the file again in a spreadsheet.")
    return cells[name]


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


def _check_ods(archive: ZipFile) -> None:
    """Refuses a huge sheet, and cells that would take too many bytes if their repeats were written out."""
    size = row_number = height = width = 0
    for tag, row in _elements(archive, "content.xml", ("table-row", "table")):
        if tag == "table":
            row_number = height = width = 0
            continue
        row_repeats = int(row.get(f"{_TABLE}number-rows-repeated", 1))
        row_number += row_repeats
        column_number = 0
        for cell in row:
            repeats = int(cell.get(f"{_TABLE}number-columns-repeated", 1))
            column_number += repeats
            if len(cell) or _VALUE_TYPE in cell.attrib:
                height, width = row_number, max(width, column_number)
                size += row_repeats * repeats * (_BYTES_OF_A_CELL + sum(map(len, cell.itertext())))
        refuse_huge(height, width)
    _refuse_size(size)


def _check_xlsx(archive: ZipFile, sheet: str) -> str | None:
    """Refuses a huge sheet. Returns the first cell whose formula has no result, which calamine takes for empty."""
    height, width, uncalculated = 0, 0, None
    for _, row in _elements(archive, _member(archive, sheet), ("row",)):
        for cell in filter(len, row):
            reference = cell.get("r", "?")
            if place := _REFERENCE.fullmatch(reference):
                height, width = max(height, int(place[2])), max(width, _column_number(place[1]))
            if cell[0].tag.endswith("}f") and cell.get("t") != "str" and not cell.findtext("{*}v"):
                uncalculated = uncalculated or reference
        refuse_huge(height, width)
    return uncalculated


def _member(archive: ZipFile, sheet: str) -> str:
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    entry = {entry.get("name"): entry for entry in book.iterfind(".//{*}sheet")}[sheet]
    link_id = next((value for key, value in entry.items() if key.endswith("}id")), None)
    return posixpath.join("xl", targets[link_id]).lstrip("/")


def _elements(archive: ZipFile, member: str, tags: tuple[str, ...]) -> Iterator[tuple[str, ElementTree.Element]]:
    for _, element in ElementTree.iterparse(archive.open(member)):
        if (tag := element.tag.rpartition("}")[2]) in tags:
            yield tag, element
            element.clear()


def _column_number(letters: str) -> int:
    return sum((ord(letter) - ord("@")) * 26**power for power, letter in enumerate(reversed(letters)))
