"""A long or a wide table, split into its series."""

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tvp_models import checks
from tvp_models.data.columns import holds_words, respelled
from tvp_models.data.tables import as_frame, in_time_order, note_on_order
from tvp_models.errors import ConfigError, DataError, listing, suggestion, warn


@dataclass(frozen=True, eq=False)
class SeriesTables(Mapping[Hashable, pd.DataFrame]):
    """Each series' table, cut from the whole one when it is asked for."""

    frame: pd.DataFrame
    rows: Mapping[Hashable, np.ndarray | range]  # their positions
    columns: Mapping[Hashable, list[int]] | None = None  # of a wide table
    names: pd.Index | None = None  # for those columns
    is_undated: bool = False

    @property
    def lengths(self) -> dict[Hashable, int]:
        return {key: len(rows) for key, rows in self.rows.items()}

    def __getitem__(self, key: Hashable) -> pd.DataFrame:
        rows = self.rows[key]
        table = self.frame.take(self.columns[key], axis=1) if self.columns else self.frame
        if not isinstance(rows, range):
            table = table.take(rows)
        elif len(rows) < len(table):
            table = table.iloc[rows.start : rows.stop]
        if self.names is not None:
            table.columns = self.names
        return table.reset_index(drop=True) if self.is_undated else table

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)


def column_names(name: str, value: object) -> tuple[str, ...]:
    """A check of one name or several different ones."""
    names = checks.list_of(checks.text)(name, [value] if isinstance(value, str) else value)
    if twice := [item for item, count in Counter(names).items() if count > 1]:
        raise ConfigError(f"{name} holds {twice[0]!r} more than once. Keep one.")
    return names


def split_long(data: object, by: Sequence[str]) -> SeriesTables:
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
    in_order = sorted(groups.indices.items(), key=lambda entry: entry[1][0])
    firsts = frame[list(by)].take([rows[0] for _, rows in in_order]).itertuples(index=False, name=None)
    keys = [plain_key(key if len(by) > 1 else key[0]) for key in firsts]
    rows = {key: positions for key, (_, positions) in zip(keys, in_order, strict=True)}
    return SeriesTables(frame.drop(columns=list(by)), rows, is_undated=is_undated)


def split_wide(
    data: object, series: Sequence[str] | None, target: str, shared: Sequence[str], trimmed: bool = False
) -> SeriesTables:
    """Each of the columns `series` becomes `target` in turn. By default they are all but the `shared` ones.

    `trimmed` leaves out the rows before a series' first value and after its last.
    """
    frame = respelled(as_frame(data), [*(series or ()), *shared])
    _require(frame, series or (), "to take as a series")
    series = series or [name for name in frame if name not in shared]
    if frame.columns.has_duplicates:
        raise DataError(f"More than one column is named {frame.columns[frame.columns.duplicated()][0]!r}. Rename them.")
    numeric = set(frame.select_dtypes("number").columns)
    if texts := [name for name in series if name not in numeric and holds_words(frame[name])]:
        raise DataError(
            f"Column {texts[0]!r} holds text. If it names the series of a long table, pass by={texts[0]!r}; "
            "otherwise list the columns to fit in `series`."
        )
    if note := note_on_order(frame[list(series)]):  # the fits tell of the other columns
        warn(note)
    frame = in_time_order(frame)
    others = np.flatnonzero(~frame.columns.isin([*series, target])).tolist()
    places = frame.columns.get_indexer(series)
    columns = {name: [*others, place] for name, place in zip(series, places.tolist(), strict=True)}
    rows = dict.fromkeys(series, range(len(frame)))
    if trimmed:
        rows = dict(zip(series, map(_first_to_last, frame.notna().to_numpy().T[places]), strict=True))
    return SeriesTables(frame, rows, columns, pd.Index([*frame.columns[others], target]))


def future_tables(
    data: object, by: Sequence[str] | None, names: Iterable[Hashable]
) -> dict[Hashable, pd.DataFrame | None]:
    """Each series' rows of a long table. Any other table is for all of them."""
    frame = None if data is None else respelled(as_frame(data), by or ())
    if frame is None or not by or not set(by) <= {*frame.columns, *frame.index.names}:
        return dict.fromkeys(names, frame)
    tables = split_long(frame, by)
    return {name: tables.get(name) for name in names}


def _first_to_last(is_seen: np.ndarray) -> range:
    seen = np.flatnonzero(is_seen)
    return range(seen[0], seen[-1] + 1) if len(seen) else range(0)


def plain_key(key: object) -> Hashable:
    """A series' name as JSON can hold it, with tuples for lists."""
    if isinstance(key, tuple | list):
        return tuple(map(plain_key, key))
    key = key.item() if isinstance(key, np.generic) else key
    return key if isinstance(key, str | int | float) else str(key)


def _require(frame: pd.DataFrame, names: Sequence[str], purpose: str) -> None:
    if absent := [name for name in names if name not in frame]:
        raise DataError(f"The data have no column {absent[0]!r} {purpose}. {suggestion(absent[0], frame)}")
