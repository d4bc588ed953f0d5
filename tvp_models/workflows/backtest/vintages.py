"""Real-time data: the releases in their order, and values moved from the base of one release to that of another."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from tvp_models.data.columns import conform, respelled
from tvp_models.data.tables import as_frame, in_time_order, time_index
from tvp_models.data.timeline import dated_like
from tvp_models.errors import ConfigError, DataError, concerning, listing

_FEWEST_SHARED = 5
_STEP_OF_LOGS = 0.01  # the log of a level moves by less than this share of its size, and a rate by more
_RECENT = 20  # rows, whose median gives the base, so that revisions of the latest ones do not


def oldest_first(vintages: Mapping[Hashable, object]) -> list[pd.DataFrame]:
    if not vintages:
        raise ConfigError("vintages is empty.")
    with concerning("The vintages must be named by dates or numbers"):
        order = time_index(pd.Index(list(vintages))).argsort()
    tables = list(vintages.values())
    return [in_time_order(as_frame(tables[at], "A vintage"), repeats=True) for at in order]


def like_final(release: pd.DataFrame, final: pd.DataFrame) -> pd.DataFrame:
    release = respelled(release, final.columns)
    if absent := [name for name in final if name not in release]:
        raise DataError(f"A vintage lacks the column {listing(absent)}.")
    return dated_like(release[list(final)], final.index, "date the vintages alike", repeats=True)


def by_origin(releases: Sequence[pd.DataFrame], targets: list[str], dates: pd.Index) -> dict[int, int]:
    """For each position among the dates, the number of the first release whose last observation lies there."""
    numbers: dict[int, int] = {}
    for number, release in enumerate(releases):
        if len(seen := release[targets].dropna(how="all")) and seen.index[-1] in dates:
            numbers.setdefault(dates.get_loc(seen.index[-1]), number)
    return numbers


def on_base_of(release: pd.DataFrame, table: pd.DataFrame, keys: Sequence[str] = ()) -> pd.DataFrame:
    """The table, with each column that was rebased in the units of the release. `keys` name a long table's series."""
    names = [name for name in table.select_dtypes("number") if name in release and name not in keys]
    values = table[names].to_numpy(float, na_value=np.nan, copy=True)
    earlier = conform(release, pd.DataFrame(columns=names, dtype=float))
    groups = [(np.ones(len(table), bool), np.ones(len(release), bool))]
    if keys:
        ours, theirs = (rows[keys[0]].astype(str).to_numpy() for rows in (table, release))
        groups = [(ours == series, theirs == series) for series in np.unique(ours)]
    for rows, released in groups:
        old = earlier[released].reindex(table.index[rows]).to_numpy()
        for column in range(len(names)):
            values[rows, column] = _rebased(values[rows, column], old[:, column])
    return table.assign(**dict(zip(names, values.T, strict=True)))


def _rebased(values: np.ndarray, released: np.ndarray) -> np.ndarray:
    """A new base multiplies the whole history by one factor, or shifts it if it is in logs. Anything else is news."""
    shared = np.isfinite(values) & np.isfinite(released) & (values != 0)
    if shared.sum() < _FEWEST_SHARED:
        return values
    new, old = values[shared], released[shared]
    ratios, shifts = old / new, old - new
    factor, shift = np.median(ratios[-_RECENT:]), np.median(shifts[-_RECENT:])
    if np.median(abs(old - np.median(ratios) * new)) <= np.median(abs(shifts - np.median(shifts))):
        return values * factor if factor > 0 and _is_throughout(ratios - 1) else values
    may_be_logs = np.median(abs(np.diff(new))) < _STEP_OF_LOGS * new.min()
    return values + shift if may_be_logs and _is_throughout(shifts) else values


def _is_throughout(changes: np.ndarray) -> bool:
    """Whether nine rows in ten have at least half of the usual change."""
    usual = np.median(changes)
    return bool(usual and np.quantile(changes / usual, 0.1) > 0.5)
