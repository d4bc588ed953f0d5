"""A sheet of an Excel workbook as cells."""

import io
import re
import zipfile
import zlib
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

import numpy as np
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from tvp_models.data.columns import loose_matches
from tvp_models.data.files.cells import Cells, refuse_huge
from tvp_models.data.files.layout import has_table
from tvp_models.errors import DataError, listing, suggestion

_MOST_BYTES = 2**30
_BUILT_IN_PERCENT = {"9", "10"}
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^]]*]')  # a percent sign in these parts of a format does not scale
_FILLED_CELL = rb'<(?:\w+:)?c (?=[^>]*?\br="([A-Z]+)(\d+)")%b[^>]*(?<!/)>'
_DAMAGE = CalamineError, zipfile.BadZipFile, zlib.error, ElementTree.ParseError, KeyError, EOFError, RuntimeError


def read_sheet(content: bytes, sheet: str | int | None) -> Cells:
    try:
        archive = _archive(content) if content.startswith(b"PK") else None
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        if sheet is not None:
            return _cells(book, archive, _named(book.sheet_names, sheet))
        sheets = {
            about.name: _cells(book, archive, about.name)
            for about in book.sheets_metadata
            if about.typ == SheetTypeEnum.WorkSheet and about.visible == SheetVisibleEnum.Visible
        }
    except _DAMAGE as error:
        raise DataError(f"It is damaged, encrypted or no workbook ({error}). Save it again as xlsx or CSV.") from None
    filled = [name for name, cells in sheets.items() if len(cells.filled_rows())]
    tables = [name for name in filled if has_table(sheets[name])] or filled
    if len(tables) > 1:
        raise DataError(f"The sheets {listing(map(repr, tables))} could each be the table. Set `sheet` to one of them.")
    return sheets[tables[0]] if tables else Cells.of([])


def _archive(content: bytes) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(io.BytesIO(content))
    if "xl/workbook.xml" not in archive.namelist():
        raise DataError("It is an archive, but no xlsx workbook. Unpack it, or save it as xlsx or CSV.")
    if (size := sum(member.file_size for member in archive.infolist())) > _MOST_BYTES:
        raise DataError(f"It would expand to {size / 2**30:.1f} GB. Save the table as CSV or Parquet.")
    return archive


def _named(names: list[str], sheet: str | int) -> str:
    """A sheet called 2020 goes before the sheet at that position."""
    if len(found := loose_matches(str(sheet), names)) == 1:
        return found[0]
    if isinstance(sheet, int) and sheet <= len(names):
        return names[sheet - 1]
    raise DataError(f"It has no sheet {sheet!r}. {suggestion(sheet, names)}")


def _cells(book: CalamineWorkbook, archive: zipfile.ZipFile | None, name: str) -> Cells:
    percents = []
    if archive:
        xml = archive.read(_member(archive, name))
        _refuse_far_cells(xml)
        if styles := _percent_styles(archive):
            percents = re.findall(_FILLED_CELL % (rb'(?=[^>]*?\bs="(?:%b)")' % "|".join(styles).encode()), xml)
    rows: list[list[Any]] = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    stored = np.array([type(value) in (float, int) for row in rows for value in row], bool)
    for letters, number in percents:
        row, column = int(number) - 1, _column_number(letters) - 1
        if row < len(rows) and column < len(rows[row]) and type(rows[row][column]) in (float, int):
            rows[row][column] = f"{100 * rows[row][column]:.15g}%"  # Excel's 15 digits hide the product's rounding
    return replace(Cells.of([_text(value) for value in row] for row in rows), stored=stored)


def _text(value: Any) -> str:
    return repr(value).removesuffix(".0") if type(value) is float else str(value)


def _member(archive: zipfile.ZipFile, name: str) -> str:
    """Where in the archive a sheet lies."""
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    links = {sheet.get("name"): link for sheet in sheets for key, link in sheet.items() if key.endswith("}id")}
    relations = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = {relation.get("Id"): relation.attrib["Target"] for relation in relations}[links[name]]
    return target[1:] if target.startswith("/") else f"xl/{target}"


def _refuse_far_cells(xml: bytes) -> None:
    """calamine reserves memory for the whole rectangle, so one cell in a far corner would exhaust it."""
    columns, last_row = {b"A"}, 0
    for cell in re.finditer(_FILLED_CELL % b"", xml):
        columns.add(cell[1])
        last_row = max(last_row, int(cell[2]))
    refuse_huge(last_row, max(map(_column_number, columns)))


def _percent_styles(archive: zipfile.ZipFile) -> list[str]:
    """The numbers of the styles that show 0.05 as 5%. calamine does not tell them."""
    if "xl/styles.xml" not in archive.namelist():
        return []
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    formats = _BUILT_IN_PERCENT | {
        own.get("numFmtId")
        for own in styles.iterfind("{*}numFmts/{*}numFmt")
        if "%" in _LITERAL.sub("", own.get("formatCode", ""))
    }
    return [str(at) for at, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf")) if style.get("numFmtId") in formats]


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))
