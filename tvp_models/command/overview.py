"""What a command has understood of the data, for the user to check before anything is fitted."""

import textwrap
from collections.abc import Sequence

import pandas as pd

from tvp_models.data.calendar import label
from tvp_models.data.keys import count_series
from tvp_models.errors import listing
from tvp_models.results.wording import frequency


def overview(
    data: pd.DataFrame, targets: Sequence[str], keys: Sequence[str], series: Sequence[str], left_out: Sequence[str]
) -> str:
    """A long table has `keys`, and a wide one `series` that each take the place of the target."""
    facts = {"Time": _time(data.index), "Target": "each series in turn" if series else listing(map(repr, targets))}
    if series:
        facts["Series"] = f"{len(series):,} columns: {listing(map(repr, series), 3)}"
    elif keys:
        facts["Series"] = f"{count_series(data, keys):,}, by {' and '.join(map(repr, keys))}"
    elif len(targets) <= 1:
        facts["Series"] = "one"
    others = [repr(name) for name in data if name not in (*targets, *keys, *series)]
    facts["Other columns"] = ". ".join([listing(others), *stray_entries(data)[:1]]) if others else "none"
    facts["Left out"] = " ".join(left_out) or "nothing but any titles and notes"
    return "\n".join(
        textwrap.fill(text, 120, initial_indent=f"{name + ':':15}", subsequent_indent=" " * 15, break_on_hyphens=False)
        for name, text in facts.items()
    )


def stray_entries(data: pd.DataFrame) -> list[str]:
    """A sentence on each column that is text only for a few entries among its numbers."""
    sentences = []
    for name, column in data.items():
        if column.dtype.kind == "O" and len(distinct := pd.Series(column.dropna().unique(), dtype=object)):
            is_word = pd.to_numeric(distinct, errors="coerce").isna()
            if 0 < is_word.mean() < 0.5:
                entry = distinct[is_word].iloc[0]
                sentences.append(f"{name!r} holds {entry!r} among its numbers. If that means missing, set `missing`.")
    return sentences


def _time(index: pd.Index) -> str:
    rows = f"{len(index):,} rows"
    if index.name is None:
        return f"none; the {rows} are numbered in the file's order"
    zone = f", in {index.tz}" if isinstance(index, pd.DatetimeIndex) and index.tz else ""
    return f"{index.name!r}, {frequency(index.unique())}, {label(index[0])} to {label(index[-1])}{zone} ({rows})"
