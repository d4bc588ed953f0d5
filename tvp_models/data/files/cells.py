"""The cells of a file, as text. They are kept in Arrow arrays, since there may be millions."""

import itertools
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tvp_models.errors import DataError
from tvp_models.runtime import usable_memory

MOST_CELLS = 100_000_000
TOO_LARGE = "more memory than there is. Keep fewer of its rows or columns."
_PADDING = " \t\r\n\0\x1a\xa0\u2009\u200b\u202f\u3000\ufeff"
_BATCH = 500  # rows that are Python objects at one time


@dataclass(frozen=True)
class Cells:
    """Attributes:
    texts: all cells, row after row, without the spaces around them.
    starts: where each row starts in `texts`, and where the last ends.
    lines: the number by which an editor or a spreadsheet shows each row.
    stored: the cells that a workbook holds as numbers, so that their point is a decimal point.
    """

    texts: pa.Array
    starts: np.ndarray
    lines: np.ndarray
    stored: np.ndarray

    @classmethod
    def of(cls, rows: Iterable[list[str]]) -> "Cells":
        kind, remaining = pa.large_list(pa.large_string()), iter(rows)
        batches = iter(lambda: list(itertools.islice(remaining, _BATCH)), [])
        lists = pa.concat_arrays([pa.array([], kind), *(pa.array(batch, kind) for batch in batches)])
        starts = lists.offsets.to_numpy().astype(np.int64) if len(lists) else np.zeros(1, int)
        refuse_huge(len(lists), int(np.diff(starts).max(initial=0)))
        return cls(trimmed(lists.flatten()), starts, np.arange(len(lists)) + 1, np.zeros(starts[-1], bool))

    @property
    def widths(self) -> np.ndarray:
        return np.diff(self.starts)

    def row(self, row: int) -> list[str]:
        return self.texts[self.starts[row] : self.starts[row + 1]].to_pylist()

    def column(self, column: int, rows: np.ndarray) -> pa.Array:
        return self.block(rows, np.array([column]))[0]

    def block(self, rows: np.ndarray, columns: np.ndarray) -> tuple[pa.Array, np.ndarray]:
        """Its texts, row after row, and which of those are stored numbers. Short rows end in empty cells."""
        at = self.starts[rows, None] + columns
        at, present = at.ravel(), (at < self.starts[rows + 1, None]).ravel()
        return self.texts.take(pa.array(at, mask=~present)).fill_null(""), self.stored[at * present] & present

    def filled_rows(self) -> np.ndarray:
        filled_before = np.r_[0, np.cumsum(flags(pc.not_equal(self.texts, "")), dtype=np.int32)]
        return np.flatnonzero(np.diff(filled_before[self.starts]))


def trimmed(texts: pa.Array) -> pa.Array:
    """Spreadsheets put no-break spaces into dates, numbers and names, where they look like plain ones."""
    texts = pc.utf8_trim(texts, _PADDING)
    is_ascii = flags(pc.string_is_ascii(texts)).all()
    return texts if is_ascii else pc.replace_substring_regex(texts, "[\xa0\u2009\u202f]", " ")


def tidy(name: str) -> str:
    return unicodedata.normalize("NFC", name).replace("\xa0", " ").strip()


def spread(row: list[str]) -> list[str]:
    """A merged cell holds its text in its first column alone."""
    before = ""
    return [before := text or before for text in row]


def flags(booleans: pa.Array) -> np.ndarray:
    return booleans.fill_null(False).to_numpy(zero_copy_only=False)


def among(texts: pa.Array, chosen: np.ndarray) -> pa.Array:
    return texts.filter(pa.array(chosen))


def first(texts: pa.Array, chosen: np.ndarray) -> str:
    return texts[int(chosen.argmax())].as_py()


def joined(columns: Sequence[pa.Array], separator: str = " ") -> pa.Array:
    texts = [column.cast(pa.large_string()) for column in columns]
    return pc.binary_join_element_wise(*texts, pa.scalar(separator, pa.large_string()))


def matches(texts: pa.Array, pattern: str) -> np.ndarray:
    return flags(pc.match_substring_regex(texts, f"^(?:{pattern})$"))


def refuse_beyond_memory(needed: float) -> None:
    if needed > usable_memory():
        raise DataError(f"It would take about {needed / 1e9:.1f} GB to read, {TOO_LARGE}")


def refuse_huge(rows: int, columns: int) -> None:
    if rows * columns > MOST_CELLS:
        raise DataError(
            f"It spans {rows:,} rows by {columns:,} columns, more than {MOST_CELLS:,} cells. "
            "Delete stray cells far from the table, or save the table as Parquet."
        )
