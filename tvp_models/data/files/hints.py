"""What looks like a time in a table whose rows are only numbered, so that this is never passed over in silence."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tvp_models.data.files import codes, forms, words
from tvp_models.data.files.time_column import holds_dates, is_text
from tvp_models.errors import listing

_SAMPLE_ROWS = 200
_LIKE_A_DATE = re.compile(r"(?<!\d)(?:1[89]|20)\d\d(?!\d)|^\d\d?[-/:]\d\d?\b")


@dataclass(frozen=True)
class Hint:
    """What looks like a time: a `column`, or else the names of the columns."""

    column: str | None
    evidence: str

    @property
    def option(self) -> str:
        if self.column is None:
            return "If time runs along the rows, give each its year and set `across`; if not, set `time` to false."
        return "If it is the time, set `time` to it, with `date_format` if need be; if not, set `time` to false."


def likely_time(frame: pd.DataFrame) -> Hint | None:
    """For a table whose rows are numbered."""
    columns = [(name, column) for name, column in frame.items() if not _holds_measures(column)]
    for name, column in sorted(columns, key=lambda item: not holds_dates(item[1])):
        if evidence := looks_like_time(column):
            return Hint(str(name), f"{name!r} {evidence}")
    names = [name for name in map(str, frame) if forms.is_date(name) or forms.YEAR.fits(name) or words.is_month(name)]
    return Hint(None, f"its columns are named {listing(names, 3)}") if len(names) > 2 else None


def looks_like_time(column: pd.Series) -> str:
    """Why, as the end of a sentence; or nothing. Numbers that merely count the rows say no more than their order."""
    if not len(sample := column.iloc[: 10 * _SAMPLE_ROWS].dropna().iloc[:_SAMPLE_ROWS]):
        return ""
    name, holds = column.name, f"holds '{sample.iloc[0]}'"
    if holds_dates(column):
        return holds
    is_named = words.is_time(name) or words.unit_of(name) == "year" or name == "t"
    if is_text(column):
        texts = [str(text) for text in sample.unique()]
        like = [bool(_LIKE_A_DATE.search(text)) or words.is_month(text) for text in texts]
        has_digits = words.mentions_time(name) and any(map(str.isdigit, texts[0]))
        is_likely = has_digits or (len(texts) > 2 and np.mean(like) > 0.9)
        return f"{holds}, which is no known form of a date" if is_likely else ""
    if column.dtype.kind not in "iuf" or len(known := column.dropna()) < 2:
        return ""
    if known.iloc[0] in (0, 1) and (np.diff(known) == 1).all():
        return ""
    is_sorted = known.nunique() > 2 and (known.is_monotonic_increasing or known.is_monotonic_decreasing)
    if (is_named and (is_sorted or known.min() >= 1000 or (known % 1 == 0).all())) or _could_be_code(known, is_sorted):
        return "falls" if is_sorted and known.iloc[0] > known.iloc[-1] else holds
    return ""


def _holds_measures(column: pd.Series) -> bool:
    """A quick test that spares most columns the others."""
    if column.dtype != float or not abs(first := column.to_numpy()[:1]).sum() < 1000:
        return False
    return bool((first % 1).any()) and column.name != "t" and not words.mentions_time(column.name)


def _could_be_code(numbers: pd.Series, is_sorted: bool) -> bool:
    if (is_sorted and words.mentions_time(numbers.name)) or codes.is_code(numbers):
        return True
    if codes.holds_years(numbers):
        return numbers.min() >= 1500 and (is_sorted or codes.is_steady(pd.Index(numbers)))
    if numbers.dtype.kind == "i":
        is_long = codes.may_be_serial(numbers) or numbers.min() > 1e5
    else:  # Excel's hours are fractions of a day
        is_long = codes.may_be_serial(numbers) and np.ptp(numbers) < len(numbers) / 2
    return (is_long and codes.is_steady(pd.Index(numbers))) or codes.from_decimal_years(numbers) is not None
