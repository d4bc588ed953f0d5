"""The functions that a formula may call."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from formulaic.utils.stateful_transforms import stateful_transform


def lag(values: pd.Series, offset: int = 1) -> pd.Series:
    return values.shift(offset) if values.dtype != bool else values.astype(float).shift(offset)


def diff(values: pd.Series, offset: int = 1) -> pd.Series:
    return values - values.shift(offset)


# formulaic's own center and scale turn a whole column into NaN if it starts with the NaN of a lag.
@stateful_transform
def center(values: pd.Series, _state: dict[str, float]) -> pd.Series:
    return values - _state.setdefault("mean", values.mean())


@stateful_transform
def scale(values: pd.Series, _state: dict[str, float]) -> pd.Series:
    return (values - _state.setdefault("mean", values.mean())) / _state.setdefault("sd", values.std())


NUMPY_FUNCTIONS: dict[str, Callable[..., Any]] = {
    name: getattr(np, name) for name in ("abs", "cos", "exp", "log", "log10", "log1p", "log2", "sin", "sqrt")
}
INVERSES: dict[str, Callable[..., Any]] = {
    "I": lambda values: values,
    "exp": np.log,
    "log": np.exp,
    "log10": lambda values: 10**values,
    "log1p": np.expm1,
    "log2": np.exp2,
    "sqrt": np.square,
}
SHIFTS = ("lag", "diff")
NEEDING_ALL_ROWS = ("C", "center", "scale")
NAMESPACE: dict[str, Any] = NUMPY_FUNCTIONS | {
    "I": INVERSES["I"],
    "center": center,
    "diff": diff,
    "lag": lag,
    "np": SimpleNamespace(**NUMPY_FUNCTIONS),
    "scale": scale,
}
CALLABLE = (*sorted(NAMESPACE.keys() - {"np"}), "C")
