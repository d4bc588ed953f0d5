"""The columns that tell apart the series of a long table."""

from collections.abc import Collection

import numpy as np
import pandas as pd

_FEWEST_SHARED = 0.1  # of the rows; fewer repeated dates are slips
_MOST_LEFT = 0.1  # of the repeats, once the keys are taken into account


def series_keys(frame: pd.DataFrame, besides: Collection[str] = ()) -> list[str]:
    """As few columns as tell apart the rows of each time, text before numbers. None if the rows are one series."""
    if frame.index.is_unique:
        return []
    times = frame.index.factorize(use_na_sentinel=False)[0]
    if (repeats := _repeats(times)) < _FEWEST_SHARED * len(frame):
        return []
    # Values that are whole numbers tell rows apart too, but each comes on few dates.
    most = min(3 * np.bincount(times).max(), len(frame) / 2)
    columns = sorted(frame.items(), key=lambda item: item[1].dtype.kind in "iuf")
    codes = {str(name): column.factorize()[0] for name, column in columns if name not in besides and _may_name(column)}
    candidates = pd.DataFrame({name: numbers for name, numbers in codes.items() if numbers.max() < most})

    def left(names: list[str]) -> int:
        return _repeats(times, *(codes[name] for name in names))

    keys: list[str] = []
    for name in candidates:
        fewer = left([*keys, name])
        if fewer < repeats and count_series(candidates, [*keys, name]) <= most:
            keys, repeats = [*keys, name], fewer
    for name in keys[::-1]:
        if left(others := [key for key in keys if key != name]) == repeats:
            keys = others
    return keys if repeats <= _MOST_LEFT * _repeats(times) else []


def note_on_series(frame: pd.DataFrame, besides: Collection[str] = ()) -> str:
    if not (keys := series_keys(frame, besides)):
        return ""
    return (
        f"They differ by {' and '.join(map(repr, keys))}, so they look like {count_series(frame, keys):,} series. "
        f"To fit each on its own, use tvp.fit_many with by={keys}, or `batch` in a config."
    )


def count_series(frame: pd.DataFrame, keys: Collection[str]) -> int:
    return int((~frame.duplicated(list(keys))).sum())


def _may_name(column: pd.Series) -> bool:
    return not column.hasnans and (column.dtype.kind != "f" or bool((column % 1 == 0).all()))


def _repeats(*codes: np.ndarray) -> int:
    return int(pd.DataFrame(dict(enumerate(codes))).duplicated().sum())
