"""A long or a wide table, split into its series."""

from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import pandas as pd

from tvp_models import checks
from tvp_models.data.columns import holds_words, respelled
from tvp_models.data.tables import as_frame, in_time_order, note_on_order
from tvp_models.errors import ConfigError, DataError, listing, suggestion, warn


def column_names(name: str, value: object) -> tuple[str, ...]:
    """A check of one name or several different ones."""
    names = checks.list_of(checks.text)(name, [value] if isinstance(value, str) else value)
    if twice := [item for at, item in enumerate(names) if item in names[:at]]:
        raise ConfigError(f"{name} holds {twice[0]!r} more than once. Keep one.")
    return names


def split_long(data: object, by: Sequence[str]) -> dict[Hashable, pd.DataFrame]:
    """`by` names columns, or levels of the index. The series keep the order in which they first appear."""
    frame = respelled(as_frame(data), by)
    if levels := [name for name in by if name in frame.index.names and name not in frame]:
        frame = frame.reset_index(levels)
    _require(frame, by, "to tell the series apart by")
    if len(unnamed := np.flatnonzero(frame[list(by)].isna().any(axis=1))):
        raise DataError(f"Row {unnamed[0] + 1} belongs to no series: its {listing(by)} is empty.")
    # Row numbers that run through all series are no times.
    is_undated = frame.index.name is None and frame.index.dtype.kind == "i" and frame.index.is_unique
    groups = frame.groupby(by[0] if len(by) == 1 else list(by), sort=False, observed=True)
    tables = {plain_key(key): rows.drop(columns=list(by)) for key, rows in groups}
    return {key: rows.reset_index(drop=True) for key, rows in tables.items()} if is_undated else tables


def split_wide(
    data: object, series: Sequence[str] | None, target: str, shared: Sequence[str]
) -> dict[Hashable, pd.DataFrame]:
    """Each of the columns `series` becomes `target` in turn. By default they are all but the `shared` ones."""
    frame = respelled(as_frame(data), [*(series or ()), *shared])
    _require(frame, series or (), "to take as a series")
    series = series or [name for name in frame if name not in shared]
    if frame.columns.has_duplicates:
        raise DataError(f"More than one column is named {frame.columns[frame.columns.duplicated()][0]!r}. Rename them.")
    if texts := [name for name in series if holds_words(frame[name])]:
        raise DataError(
            f"Column {texts[0]!r} holds text. If it names the series of a long table, pass by={texts[0]!r}; "
            "otherwise list the columns to fit in `series`."
        )
    if note := note_on_order(frame[list(series)]):  # the fits tell of the other columns
        warn(note)
    frame = in_time_order(frame)
    others = frame.drop(columns=[*series, target], errors="ignore")
    return {name: others.assign(**{target: frame[name]}) for name in series}


def future_tables(
    data: object, by: Sequence[str] | None, names: Iterable[Hashable]
) -> dict[Hashable, pd.DataFrame | None]:
    """Each series' rows of a long table. Any other table is for all of them."""
    frame = None if data is None else respelled(as_frame(data), by or ())
    if frame is None or not by or not set(by) <= {*frame.columns, *frame.index.names}:
        return dict.fromkeys(names, frame)
    tables = split_long(frame, by)
    return {name: tables.get(name) for name in names}


def trimmed(rows: pd.DataFrame, column: str) -> pd.DataFrame:
    """Without the rows before the column's first value and after its last."""
    seen = rows[column].notna().to_numpy()
    return rows[np.maximum.accumulate(seen) & np.maximum.accumulate(seen[::-1])[::-1]]


def plain_key(key: object) -> Hashable:
    """A series' name as JSON can hold it, with tuples for lists."""
    if isinstance(key, tuple | list):
        return tuple(map(plain_key, key))
    key = key.item() if isinstance(key, np.generic) else key
    return key if isinstance(key, str | int | float) else str(key)


def _require(frame: pd.DataFrame, names: Sequence[str], purpose: str) -> None:
    if absent := [name for name in names if name not in frame]:
        raise DataError(f"The data have no column {absent[0]!r} {purpose}. {suggestion(absent[0], frame)}")
