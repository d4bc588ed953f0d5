"""The operators and functions that a formula may use."""

import ast
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd


def lag(values: pd.Series, offset: int = 1) -> pd.Series:
    return values.shift(offset)


def diff(values: pd.Series, offset: int = 1) -> pd.Series:
    return values - values.shift(offset)


def _identity(values: Any) -> Any:
    return values


SIGNS: dict[type, Callable[..., Any]] = {ast.UAdd: np.positive, ast.USub: np.negative}
ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.float_power,
    ast.Mod: np.mod,
}
COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
NUMPY_FUNCTIONS: dict[str, Callable[..., Any]] = {
    name: getattr(np, name) for name in ("abs", "cos", "exp", "log", "log10", "log1p", "log2", "sin", "sqrt")
}
INVERSES: dict[str, Callable[..., Any]] = {
    "I": _identity,
    "exp": np.log,
    "log": np.exp,
    "log10": lambda values: 10**values,
    "log1p": np.expm1,
    "log2": np.exp2,
    "sqrt": np.square,
}
SHIFTS = ("lag", "diff")
STANDARDISING = ("center", "scale")
NEEDING_ALL_ROWS = ("C", *STANDARDISING)
FUNCTIONS: dict[str, Callable[..., Any]] = NUMPY_FUNCTIONS | {"C": _identity, "I": _identity, "diff": diff, "lag": lag}
CALLABLE = tuple(sorted([*FUNCTIONS, *STANDARDISING], key=str.lower))
