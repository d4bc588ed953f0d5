"""Finding the table among titles, notes and empty rows."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from tvp_models.data.files import dates, numbers
from tvp_models.data.files.cells import Cells, matches
from tvp_models.data.files.time_column import TIME_NAME
from tvp_models.errors import DataError, warn

EMPTY, MISSING, SIGN, WORD, NUMBER, DATE = range(6)
VALUES = (NUMBER, DATE)
_SAMPLE_ROWS = 200
_SUMMARY = re.compile(r"(grand )?totals?|sum|average|mean", re.IGNORECASE)


def kinds_of(texts: pa.Array) -> np.ndarray:
    tests = {
        EMPTY: matches(texts, ""),
        MISSING: numbers.is_missing(texts),
        DATE: matches(texts, dates.ANY_FORM),
        NUMBER: numbers.is_number(texts),
        SIGN: matches(texts, r"[^\pL\pN]+"),
    }
    return np.select(list(tests.values()), list(tests), WORD)


@dataclass(frozen=True)
class _Pattern:
    """What the rows of data look like. The `lead` is the first column of dates, or else of numbers."""

    kinds: np.ndarray
    used: np.ndarray
    lead: int

    @classmethod
    def of(cls, sample: np.ndarray) -> "_Pattern":
        body = sample[np.isin(sample, VALUES).any(1)]
        body = body[(len(body) - 1) // 2 :]  # a title may hold a date, too
        counts = {kind: (body == kind).sum(0) for kind in (WORD, *VALUES)}
        kinds = np.where(counts[DATE] >= counts[NUMBER], DATE, NUMBER)
        kinds[counts[NUMBER] + counts[DATE] < np.maximum(counts[WORD], 1)] = WORD
        return cls(kinds, ((body if len(body) else sample) != EMPTY).any(0), int(kinds.argmax()))

    def is_data(self, rows: np.ndarray) -> np.ndarray:
        lead, has_value = rows[:, self.lead], np.isin(rows[:, self.kinds != WORD], VALUES).any(1)
        is_blank = np.isin(rows, (EMPTY, MISSING)).all(1)
        return (lead == self.kinds[self.lead]) | (np.isin(lead, (EMPTY, MISSING)) & has_value) | is_blank


def find_table(cells: Cells, header: int | None) -> tuple[int, np.ndarray]:
    """The row of names, and the rows of data. `header` is the line of the former, if it is known."""
    rows = cells.filled_rows()
    if not len(rows):
        raise DataError("It is empty.")
    if header is not None:
        if header not in cells.lines[rows]:
            raise DataError(f"Line {header} is empty or past the end. Set `header` to the line with the names.")
        rows = rows[cells.lines[rows] >= header]
    width = int(np.diff(cells.starts).max())
    sample = _kinds(cells, rows[:_SAMPLE_ROWS], width)
    pattern = _Pattern.of(sample)
    top = 0 if header is not None else _header(cells, rows, sample, pattern)
    names, body = int(rows[top]), rows[top + 1 :]
    if len(body) and pattern.kinds[pattern.lead] != WORD:
        body = _without_notes(cells, _without_units(cells, body, pattern), pattern)
    if not len(body):
        raise DataError("It has no rows below its header.")
    if pattern.used.sum() == 1:
        # An empty cell in a lone column is a missing value: without it, the later ones would move up in time.
        body = np.arange(body[0], body[-1] + 1)
        is_blank = np.diff(cells.starts)[body] == 0
        if is_blank.any() and not is_blank[1::2].all():  # some programs follow every line with a blank one
            warn(
                f"Line {cells.lines[body[is_blank.argmax()]]} is blank and left out, as are any others. "
                "If it is a missing value, write NA there."
            )
        body = body[~is_blank]
    return names, body


def has_table(cells: Cells) -> bool:
    """Whether a sheet holds data rather than notes."""
    sample = _kinds(cells, cells.filled_rows()[:_SAMPLE_ROWS], int(np.diff(cells.starts).max(initial=0)))
    return any(((sample == kind).sum(0) >= 3).any() for kind in VALUES)


def _kinds(cells: Cells, rows: np.ndarray, width: int) -> np.ndarray:
    at = cells.starts[rows, None] + np.arange(width)
    present = at < cells.starts[rows + 1, None]
    kinds = np.full(at.shape, EMPTY)
    kinds[present] = kinds_of(cells.texts.take(at[present]))
    return kinds


def _header(cells: Cells, rows: np.ndarray, sample: np.ndarray, pattern: _Pattern) -> int:
    """Above the data, the row that names most of their columns; of equals, one that names a time, or the lowest."""
    named = (np.isin(sample, (MISSING, WORD, *VALUES)) & pattern.used).sum(1)
    if pattern.kinds[pattern.lead] == WORD:
        return int(named.argmax())
    is_data = pattern.is_data(sample)
    starts_data = is_data & np.r_[is_data[1:], True]
    start = int(starts_data.argmax() if starts_data.any() else is_data.argmax())

    def merit(at: int) -> tuple[int, int, bool, bool, int]:
        words = {text for text, kind in zip(cells.row(rows[at]), sample[at], strict=False) if kind == WORD}
        follows_data = bool((is_data[:at] & (named[:at] >= named[at])).any())
        return named[at], len(words), not follows_data, any(map(TIME_NAME.fullmatch, words)), at

    if candidates := np.flatnonzero(~is_data[:start]).tolist():
        return max(candidates, key=merit)
    # pandas numbers the columns that have no names, and leaves its index without one.
    first = cells.row(rows[0])
    if sample[0, pattern.lead] in (EMPTY, MISSING) or first == [str(number) for number in range(len(first))]:
        return 0
    raise DataError(
        f"Line {cells.lines[rows[0]]} holds data, with no names above it. Add a line of names, "
        "or set `header` to the line that has them."
    )


def _without_units(cells: Cells, body: np.ndarray, pattern: _Pattern) -> np.ndarray:
    """Units or descriptions may stand between the names and the data."""
    sample = _kinds(cells, body[:_SAMPLE_ROWS], len(pattern.kinds))
    has_text = np.isin(sample[:, pattern.kinds != WORD], (SIGN, WORD)).any(1)
    count = int((has_text & ~np.isin(sample, VALUES).any(1)).argmin())
    for row, kinds in zip(body[:count], sample, strict=False):
        if kinds[pattern.lead] == WORD:
            warn(f"Line {cells.lines[row]}, below the names, holds no numbers and is left out: {_shown(cells, row)}.")
    return body[count:]


def _without_notes(cells: Cells, body: np.ndarray, pattern: _Pattern) -> np.ndarray:
    tail = body[-_SAMPLE_ROWS:]
    sample = _kinds(cells, tail, len(pattern.kinds))
    is_data = pattern.is_data(sample)
    if not is_data.any():
        return body
    end = _end_of_data(cells, tail, sample, pattern)
    keys = {text for row in tail[:end] for text in cells.row(row)} if end < len(tail) else set()
    shapes = set(map(_shape, keys))
    doubtful: list[int] = []
    for at in range(end, len(tail)):
        texts, kinds = cells.row(tail[at]), sample[at]
        has_numbers = bool(np.delete((kinds == NUMBER) & (pattern.kinds == NUMBER), pattern.lead).any())
        # A mistyped date is to be refused, not dropped, and a row of known categories only lacks its values.
        lead = _shape("".join(texts[pattern.lead : pattern.lead + 1]))
        is_mistyped = has_numbers and (lead.startswith("0") or ("0" in lead and lead in shapes))
        if is_mistyped or (set(texts) - {""} <= keys and kinds[pattern.lead] in (EMPTY, MISSING)):
            end, doubtful = at + 1, []
        elif (has_numbers or (is_data[at] and WORD not in kinds)) and not any(map(_SUMMARY.fullmatch, texts)):
            doubtful.append(tail[at])
    for row in doubtful[:1]:
        warn(f"Line {cells.lines[row]} is taken for a note below the data, and left out: {_shown(cells, row)}.")
    return body[: len(body) - len(tail) + end]


def _end_of_data(cells: Cells, rows: np.ndarray, sample: np.ndarray, pattern: _Pattern) -> int:
    """Rows without values may be future dates. Set off from the rest, they are a footnote or the day of an export."""
    is_data = pattern.is_data(sample)
    end = len(rows) - int(is_data[::-1].argmax())
    values = sample[:, (pattern.kinds != WORD) & (np.arange(len(pattern.kinds)) != pattern.lead)]
    is_full = is_data & np.isin(values, VALUES).any(1)
    if not is_full.any():
        return end
    widths = np.diff(cells.starts)[rows]
    for at in range(len(rows) - int(is_full[::-1].argmax()), end):
        is_set_off = rows[at] > rows[at - 1] + 1
        if not is_data[at] or (is_set_off and (WORD in values[at] or widths[at] < widths[at - 1])):
            return at
    return end


def _shape(text: str) -> str:
    return re.sub(r"\d", "0", re.sub(r"[^\W\d]", "a", text))


def _shown(cells: Cells, row: int) -> str:
    return repr(", ".join(filter(None, cells.row(row)))[:60])
