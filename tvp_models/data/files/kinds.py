"""What kind of thing each cell holds, and what the rows of data look like."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from tvp_models.data.files import codes, forms, numbers
from tvp_models.data.files.cells import Cells, matches

EMPTY, MISSING, SIGN, WORD, NUMBER, DATE = range(6)
VALUES, BLANKS = (NUMBER, DATE), (EMPTY, MISSING)
SAMPLE_ROWS = 200
_FEWEST_OF_A_TABLE = 4


def kinds_of(texts: pa.Array) -> np.ndarray:
    tests = {
        EMPTY: matches(texts, ""),
        MISSING: numbers.is_missing(texts) | matches(texts, numbers.ERROR),
        DATE: forms.are_dates(texts) | matches(texts, r"FY ?\d{4}"),
        NUMBER: numbers.is_number(texts),
        SIGN: matches(texts, r"[^\pL\pN]+"),
    }
    return np.select(list(tests.values()), list(tests), WORD)


def kinds_in(cells: Cells, rows: np.ndarray) -> np.ndarray:
    at = cells.starts[rows, None] + np.arange(cells.widths.max(initial=0))
    present = at < cells.starts[rows + 1, None]
    kinds = np.full(at.shape, EMPTY)
    kinds[present] = kinds_of(cells.texts.take(at[present]))
    return kinds


def has_table(cells: Cells) -> bool:
    """Whether a sheet holds data rather than notes."""
    sample = kinds_in(cells, cells.filled_rows()[:SAMPLE_ROWS])
    is_number, is_date = sample == NUMBER, sample == DATE
    return (is_number.sum(0) >= 3).any() or (is_date.sum(0) >= 3).any() or (is_number.sum(1) >= 6).any()


@dataclass(frozen=True)
class Pattern:
    """The `lead` is the first column of times, in which case it `is_timed`, or else the first of numbers."""

    kinds: np.ndarray
    used: np.ndarray
    lead: int
    is_timed: bool

    @classmethod
    def of(cls, cells: Cells, rows: np.ndarray, sample: np.ndarray) -> "Pattern":
        """`sample` has the kinds in these `rows`."""
        end = _end_of_first_table(cells, rows, sample)
        at = np.flatnonzero(np.isin(sample[:end], VALUES).any(1))
        at = at[(len(at) - 1) // 2 :]  # a title may hold a date, too
        body = sample[at]
        counts = {kind: (body == kind).sum(0) for kind in (WORD, *VALUES)}
        kinds = np.where(counts[DATE] >= counts[NUMBER], DATE, NUMBER)
        kinds[counts[NUMBER] + counts[DATE] < np.maximum(counts[WORD], 1)] = WORD
        used = ((body if len(body) else sample) != EMPTY).any(0)
        for column in np.flatnonzero(kinds != WORD)[:10].tolist():
            if kinds[column] == DATE or codes.run_like_times(cells.column(column, rows[at])):
                return cls(kinds, used, column, True)
        return cls(kinds, used, int(kinds.argmax()), bool(kinds.max() == DATE))

    @property
    def values(self) -> np.ndarray:
        """The columns of numbers beside the lead."""
        return (self.kinds == NUMBER) & (np.arange(len(self.kinds)) != self.lead)

    def sample(self, cells: Cells, rows: np.ndarray, kinds: np.ndarray | None = None) -> np.ndarray:
        """The kinds in these rows. Years, quarters and months in the lead are of one kind."""
        kinds = kinds_in(cells, rows) if kinds is None else kinds.copy()
        if self.is_timed:
            is_time = (kinds[:, self.lead] == DATE) | forms.YEAR.fitting(cells.column(self.lead, rows))
            kinds[is_time, self.lead] = self.kinds[self.lead]
        return kinds

    def lacks_lead(self, sample: np.ndarray) -> np.ndarray:
        return np.isin(sample[:, self.lead], BLANKS)

    def is_led(self, sample: np.ndarray) -> np.ndarray:
        return sample[:, self.lead] == self.kinds[self.lead]

    def has_numbers(self, sample: np.ndarray) -> np.ndarray:
        return (sample[:, self.values] == NUMBER).any(1)

    def is_data(self, sample: np.ndarray) -> np.ndarray:
        has_value = np.isin(sample[:, self.kinds != WORD], VALUES).any(1)
        return self.is_led(sample) | (self.lacks_lead(sample) & has_value) | np.isin(sample, BLANKS).all(1)


def _end_of_first_table(cells: Cells, rows: np.ndarray, sample: np.ndarray) -> int:
    """The first row without values after some that each start with a time and have a value beside it."""
    counts = np.isin(sample, VALUES).sum(1)
    is_timed = (sample[:, :1] == DATE).any(1) | matches(cells.column(0, rows), codes.SPELLING)
    after_table = np.cumsum(is_timed & (counts > 1)) >= _FEWEST_OF_A_TABLE
    return int(ends.argmax()) if (ends := after_table & (counts == 0)).any() else len(rows)
