"""Bytes as text, and text as cells."""

import contextlib
import csv
import io
import itertools
import re
import statistics
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tvp_models.data.files import words
from tvp_models.data.files.cells import Cells, among
from tvp_models.data.files.kinds import SAMPLE_ROWS, VALUES, kinds_of
from tvp_models.errors import DataError, warn

_DELIMITERS = "\t;|,"  # the comma has other uses, so it loses a tie
_EXCEL_HINT = re.compile(r'"?sep=([^\w"\r\n])"?(?=[\r\n])', re.IGNORECASE)
_STARTS_AS_NUMBER = re.compile(r"[+-]?\.?\d")
_WORD = re.compile(r'"[^"]*"|\S+')
_END = "\x03"
_SAMPLE_CHARACTERS = 500_000
_MOST_NOTES = 2  # lines of text between the names and the data, such as units
_WITHOUT_A_MARK = ["utf-8", "cp1252", "latin-1"]  # Latin-1 takes the five bytes that Windows-1252 leaves undefined
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_FOREIGN_WORD = re.compile(r"\w{0,20}[^\x00-\x7f]\w{0,20}")


def decode(content: bytes, encoding: str | None) -> str:
    is_assumed = False
    if encoding is None and not content.isascii():
        from bs4 import UnicodeDammit  # a tenth of a second

        found = UnicodeDammit(content, user_encodings=_WITHOUT_A_MARK)
        encoding = found.detector.sniffed_encoding or found.original_encoding
        is_assumed = not str(encoding).startswith("utf")
    try:
        text = content.decode(encoding or "ascii").lstrip("\ufeff")
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise DataError(f"Line {line} is not {encoding} text. Set `encoding`, or save the file as UTF-8.") from None
    sample = text[:_SAMPLE_CHARACTERS]
    if len(_CONTROL.findall(sample)) > len(sample) / 50:
        raise DataError(
            "It is not text, a workbook, Parquet or a file of Stata. Save it as one of those. "
            "If it is UTF-16 without a byte order mark, set `encoding` to 'utf-16-le' or 'utf-16-be'."
        )
    if text[:100].lstrip().lower().startswith(("<!doctype", "<html", "<?xml", "<table", '{"', "[{")):
        raise DataError("It holds HTML, XML or JSON, as a failed download may. Save the table as CSV or xlsx.")
    if is_assumed and (word := _FOREIGN_WORD.search(text)):
        warn(f"The file is not UTF-8. Read as {encoding}, it has {word[0]!r}. Set `encoding` to confirm or correct it.")
    return text


def split(text: str, delimiter: str | None, header: int | None) -> tuple[Cells, str]:
    """The cells, and the delimiter between them. The line `header` is never taken for a title."""
    if hint := _EXCEL_HINT.match(text):
        text, delimiter = text[hint.end() :], delimiter or hint[1]
    sample = text[:_SAMPLE_CHARACTERS]
    is_guessed, delimiter = not delimiter, delimiter or _likely(sample)
    lines = [1]

    def rows() -> Iterator[list[str]]:
        # A quote that is never closed swallows the rest of the file, and with it this last line.
        reader = csv.reader(io.StringIO(f"{text}\n{_END}", newline=""), delimiter=delimiter, skipinitialspace=True)
        with contextlib.suppress(csv.Error):
            for row in reader:
                if row == [_END] and next(reader, None) is None:
                    return
                if row and row[-1].endswith(f"\n{_END}"):
                    break
                lines.append(reader.line_num + 1)
                yield row
        raise DataError(f"Line {lines[-1]} has a cell that does not end. Look there for a quote that is not closed.")

    cells = Cells.of(_aligned(rows(), sample, lines, is_guessed, header) if delimiter == " " else rows())
    return replace(cells, lines=np.array(lines[:-1])), delimiter


def _likely(sample: str) -> str:
    """Spaces are in titles, dates and numbers too, so they must free far more digits than anything else."""
    merits = {candidate: _merit(sample, candidate) for candidate in _DELIMITERS}
    best = max(merits, key=merits.__getitem__)
    if _usual_width(sample) < 2:
        return best
    lines = Cells.of([line] for line in sample.splitlines()[:SAMPLE_ROWS])
    digits, rows, _ = _merit(sample, " ")
    return " " if rows > 2 and digits > 2 * max(merits[best][0], _digits(lines)) else best


def _aligned(
    rows: Iterator[list[str]], sample: str, lines: list[int], is_guessed: bool, header: int | None
) -> Iterator[list[str]]:
    """Spaces cannot show an empty cell, so a row of another width is a title, or would put values in wrong columns."""
    width, stray, has_begun = _usual_width(sample), 0, False
    titles = _titles(sample, width) if header is None else range(header)
    for row in map(_unpadded, rows):
        if row and lines[-2] in titles:
            row = [" ".join(row)]
        elif len(row) == width:
            if stray:
                raise DataError(
                    f"Spaces set its cells apart, and line {stray} has not the {width} of the others. "
                    "Write NA for a missing value, or set `delimiter`."
                )
            has_begun = has_begun or _is_data(row)
        elif len(row) == width - 1 and row and not _is_data(row):
            row = ["", *row]  # as R does, above a column with the names of the rows
        elif not row or not _is_data(row) or not (has_begun or len(row) > 2):
            row = [" ".join(row)] if row else row
        elif is_guessed and not stray:
            stray = lines[-2]
        yield row
    if stray:
        warn(f"Line {stray} has not the {width} cells of the others. Those it has are taken for the first.")


def _titles(sample: str, width: int) -> set[int]:
    """The lines of a preamble but for the one with the names, since prose may have a word for each column too."""
    above: dict[int, list[str]] = {}
    for line, text in enumerate(sample.splitlines(), 1):
        row = [word.strip('"') for word in _WORD.findall(text.removeprefix("#"))]
        is_comment = text.startswith(("#", "%"))
        if _is_data(row) and not is_comment and (len(row) == width or _STARTS_AS_NUMBER.match(row[0])):
            break
        if any(map(str.isalnum, text)):
            # R leaves out the name of the column that names the rows.
            is_wide = len(row) == width or (len(row) == width - 1 and not is_comment)
            above[line] = row if is_wide and not _is_data(row) else []
    near = {*list(above)[:1], *list(above)[-1 - _MOST_NOTES :]}
    timed = {line for line, row in above.items() if row and (words.is_time(row[0]) or words.unit_of(row[0]))}
    return {line for line, row in above.items() if not row or line not in near | timed}


def _unpadded(row: list[str]) -> list[str]:
    """Without the sign of a comment, and without the empty cell that a trailing space leaves."""
    row = row[1:] if row[:1] == ["#"] else row
    return row[:-1] if row[-1:] == [""] else row


def _is_data(row: list[str]) -> bool:
    return sum(map(bool, map(_STARTS_AS_NUMBER.match, row))) > len(row) / 3


def _first_rows(sample: str, delimiter: str) -> Iterator[list[str]]:
    reader = csv.reader(io.StringIO(sample, newline=""), delimiter=delimiter, skipinitialspace=True)
    with contextlib.suppress(csv.Error):
        yield from itertools.islice(reader, SAMPLE_ROWS)


def _usual_width(sample: str) -> int:
    rows = filter(_is_data, map(_unpadded, _first_rows(sample, " ")))
    return statistics.mode([len(row) for row in rows] or [0])


def _digits(cells: Cells) -> int:
    """In the cells that are numbers or dates."""
    freed = "".join(among(cells.texts, np.isin(kinds_of(cells.texts), VALUES)).to_pylist())
    return sum(map(freed.count, "0123456789"))


def _merit(sample: str, delimiter: str) -> tuple[int, int, bool]:
    """The right delimiter frees the most digits as numbers and dates.

    Equal counts of fields, which sniffers look for, mislead: titles lack them, and decimal commas have them.
    """
    if delimiter not in sample:
        return 0, 0, delimiter == ","
    rows = [row for row in _first_rows(sample, delimiter) if len(row) > 1]
    # One row that splits is a title with that sign in it.
    return _digits(Cells.of(rows)), len(rows) * (len(rows) > 1), len(rows) < 2 and delimiter == ","
