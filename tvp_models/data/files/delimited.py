"""Text as cells."""

import contextlib
import csv
import io
import itertools
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tvp_models.data.files.cells import Cells
from tvp_models.data.files.layout import VALUES, kinds_of
from tvp_models.errors import DataError

_DELIMITERS = "\t;|,"  # the comma has other uses, so it loses a tie
_EXCEL_HINT = re.compile(r'"?sep=([^\w"\r\n])"?(?=[\r\n])', re.IGNORECASE)
_END = "\x03"
_SAMPLE_CHARACTERS, _SAMPLE_ROWS = 500_000, 200


def split(text: str, delimiter: str | None) -> tuple[Cells, str]:
    """The cells, and the delimiter between them."""
    if hint := _EXCEL_HINT.match(text):
        text, delimiter = text[hint.end() :], delimiter or hint[1]
    sample = text[:_SAMPLE_CHARACTERS]
    delimiter = delimiter or max(_DELIMITERS, key=lambda candidate: _merit(sample, candidate))
    lines = [1]

    def rows() -> Iterator[list[str]]:
        # A quote that is never closed swallows the rest of the file, and with it this last line.
        reader = _reader(f"{text}\n{_END}", delimiter)
        with contextlib.suppress(csv.Error):
            for row in reader:
                if row == [_END] and next(reader, None) is None:
                    return
                if row and row[-1].endswith(f"\n{_END}"):
                    break
                lines.append(reader.line_num + 1)  # type: ignore[attr-defined]
                yield row
        raise DataError(f"Line {lines[-1]} has a cell that does not end. Look there for a quote that is not closed.")

    cells = Cells.of(rows())
    return replace(cells, lines=np.array(lines[:-1])), delimiter


def _reader(text: str, delimiter: str) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)


def _merit(sample: str, delimiter: str) -> tuple[int, int, bool]:
    """The right delimiter frees the most digits as numbers and dates.

    Equal counts of fields, which sniffers look for, mislead: titles lack them, and decimal commas have them.
    """
    rows: list[list[str]] = []
    with contextlib.suppress(csv.Error):
        rows.extend(row for row in itertools.islice(_reader(sample, delimiter), _SAMPLE_ROWS) if len(row) > 1)
    texts = Cells.of(rows).texts
    freed = "".join(texts.take(np.flatnonzero(np.isin(kinds_of(texts), VALUES))).to_pylist())
    # One row that splits is a title with that sign in it.
    return sum(map(freed.count, "0123456789")), len(rows) * (len(rows) > 1), len(rows) < 2 and delimiter == ","
