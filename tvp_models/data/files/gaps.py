"""Numbers that stand for a missing value, such as -99.99."""

import re
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Sequence

import numpy as np
import pandas as pd

from tvp_models.data.files.notes import columns_named
from tvp_models.errors import warn

_NINES = re.compile(r"-99+(?:\.9+)?|999+(?:\.9+)?")
_IN_A_TITLE = re.compile(r"(?<![\w.])-99+(?:\.9+)?(?!\.?\d)")
_SPREADS = 3  # how far a code that occurs once lies from the other values, in their interquartile ranges


def declared_in(titles: Iterable[str]) -> list[float]:
    """As in "Missing data are indicated by -99.99 or -999"."""
    return [float(code) for title in titles for code in _IN_A_TITLE.findall(title)]


def without_given(frame: pd.DataFrame, missing: Sequence[str | float], time: Collection[str]) -> pd.DataFrame:
    spelled = pd.Series([str(code).replace(",", ".").replace("−", "-") for code in missing], dtype=object)
    given = [float(code) for code in spelled[pd.to_numeric(spelled, errors="coerce").notna()]]
    in_single_precision = [float(np.float32(code)) for code in given if abs(code) < float(np.finfo(np.float32).max)]
    return _masked(frame, dict.fromkeys(_columns(frame, time), given + in_single_precision))


def without_nines(frame: pd.DataFrame, declared: Sequence[float], time: Collection[str]) -> pd.DataFrame:
    """Negative nines are missing if the file declares them, or if they stand out and recur."""
    suspects: dict[float, list[Hashable]] = defaultdict(list)
    for name, values in _columns(frame, time).items():
        values = values[~np.isnan(values)]
        for code in {*np.intersect1d(declared, values), *_outlying_nines(values, -1), *_outlying_nines(values, 1)}:
            suspects[code].append(name)
    sure = [code for code, names in suspects.items() if code < 0 and (frame[names] == code).sum().sum() > 1]
    sure += [code for code in suspects if code in declared and code not in sure]
    for codes, meaning in (
        (sure, "is read as missing. To keep it, set `missing` to an empty list."),
        (suspects.keys() - sure, "lies far from all other values. If it means missing, set `missing` to it."),
    ):
        if names := list(dict.fromkeys(name for code in codes for name in suspects[code])):
            warn(f"In the {columns_named(names)}, {' or '.join(f'{code:.15g}' for code in codes)} {meaning}")
    affected = {name for code in sure for name in suspects[code]}
    return _masked(frame, {name: [code for code in sure if name in suspects[code]] for name in affected})


def _columns(frame: pd.DataFrame, time: Collection[str]) -> dict[Hashable, np.ndarray]:
    numeric = {name: column for name, column in frame.items() if name not in time and column.dtype.kind in "if"}
    return {name: column.to_numpy(float, na_value=np.nan) for name, column in numeric.items()}


def _masked(frame: pd.DataFrame, codes: dict[Hashable, list[float]]) -> pd.DataFrame:
    gaps = {name: np.isin(frame[name].to_numpy(float, na_value=np.nan), codes[name]) for name in codes}
    if not any(cells.any() for cells in gaps.values()):
        return frame
    return pd.DataFrame({name: column.mask(gaps[name]) if name in gaps else column for name, column in frame.items()})


def _outlying_nines(values: np.ndarray, sign: int) -> list[float]:
    """At the bottom for a `sign` of -1. Nines on top are often prices, so they must stand out much more."""
    codes, rest = [], sign * values
    while len(rest) and rest.max() > 0 and _NINES.fullmatch(f"{sign * rest.max():.15g}"):
        codes.append(sign * rest.max())
        rest = rest[rest < rest.max()]
    if not codes or not len(rest):
        return codes if sign < 0 and len(values) > 2 else []
    spread = np.subtract(*np.percentile(rest, [75, 25])) if sign < 0 else _SPREADS * np.ptp(rest)
    factors = [1 if (values == code).sum() > 1 else _SPREADS for code in codes]
    return [code for code, factor in zip(codes, factors, strict=True) if sign * code - rest.max() > factor * spread]
