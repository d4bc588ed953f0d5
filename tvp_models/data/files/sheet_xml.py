"""What must be known of a sheet before calamine reads it, which fills memory with the whole rectangle of its cells."""

import posixpath
import re
from collections.abc import Iterator
from xml.etree import ElementTree
from zipfile import ZipFile

from tvp_models.data.files.cells import refuse_huge

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_VALUE_TYPE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}value-type"
_BYTES_OF_A_CELL = 32
_REFERENCE = re.compile(r"([A-Z]+)(\d+)")


def check_ods(archive: ZipFile) -> int:
    """Refuses a huge sheet. Returns the bytes that the cells would take if their repeats were written out."""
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
    return size


def check_xlsx(archive: ZipFile, sheet: str) -> str | None:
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
