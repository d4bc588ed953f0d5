"""The operators and functions that a formula may use, and the inverses of those that have one."""

import ast
import operator
from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np
import pandas as pd

Function: TypeAlias = Callable[..., pd.Series]


def lag(values: pd.Series, offset: int = 1) -> pd.Series:
    return values.shift(offset)


def diff(values: pd.Series, offset: int = 1) -> pd.Series:
    return values - values.shift(offset)


def _identity(values: pd.Series) -> pd.Series:
    return values


SIGNS: dict[type, Function] = {ast.UAdd: np.positive, ast.USub: np.negative}
ARITHMETIC: dict[type, Function] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.float_power,
    ast.Mod: np.mod,
}
COMPARISONS: dict[type, Function] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
NUMPY_FUNCTIONS: dict[str, Function] = {
    name: getattr(np, name) for name in ("abs", "cos", "exp", "log", "log10", "log1p", "log2", "sin", "sqrt")
}
SHIFTS = ("lag", "diff")
STANDARDISING = ("center", "scale")
NEEDING_ALL_ROWS = ("C", *STANDARDISING)
FUNCTIONS: dict[str, Function] = NUMPY_FUNCTIONS | {"C": _identity, "I": _identity, "diff": diff, "lag": lag}
CALLABLE = tuple(sorted([*FUNCTIONS, *STANDARDISING], key=str.lower))


class Transform(Protocol):
    """A monotone map from y to the z that a model sees. Its methods take arrays whose last axis is time."""

    def forward(self, y: np.ndarray) -> np.ndarray:
        """NaN where y is outside its domain."""

    def inverse(self, z: np.ndarray) -> np.ndarray:
        """Where no y gives z, the one that comes closest."""

    def slope(self, y: np.ndarray) -> np.ndarray:
        """dz/dy."""


class _Operation(NamedTuple):
    """Each function also takes the other operand, c."""

    forward: Callable[[np.ndarray, np.ndarray | float], np.ndarray]
    inverse: Callable[[np.ndarray, np.ndarray | float], np.ndarray]
    slope: Callable[[np.ndarray, np.ndarray | float], np.ndarray | float]
    least: float = -np.inf  # of its values


INVERTIBLE = {
    "I": _Operation(lambda y, c: y, lambda z, c: z, lambda y, c: 1.0),
    "exp": _Operation(lambda y, c: np.exp(y), lambda z, c: np.log(z), lambda y, c: np.exp(y), 0),
    "log": _Operation(lambda y, c: np.log(y), lambda z, c: np.exp(z), lambda y, c: 1 / y),
    "log10": _Operation(lambda y, c: np.log10(y), lambda z, c: 10**z, lambda y, c: 1 / (y * np.log(10))),
    "log1p": _Operation(lambda y, c: np.log1p(y), lambda z, c: np.expm1(z), lambda y, c: 1 / (1 + y)),
    "log2": _Operation(lambda y, c: np.log2(y), lambda z, c: np.exp2(z), lambda y, c: 1 / (y * np.log(2))),
    "sqrt": _Operation(lambda y, c: np.sqrt(y), lambda z, c: np.square(z), lambda y, c: 0.5 / np.sqrt(y), 0),
    "y + c": _Operation(np.add, np.subtract, lambda y, c: 1.0),
    "y - c": _Operation(np.subtract, np.add, lambda y, c: 1.0),
    "c - y": _Operation(lambda y, c: c - y, lambda z, c: c - z, lambda y, c: -1.0),
    "y * c": _Operation(np.multiply, np.divide, lambda y, c: c),
    "y / c": _Operation(np.divide, np.multiply, lambda y, c: 1 / c),
    "c / y": _Operation(lambda y, c: c / y, lambda z, c: c / z, lambda y, c: -c / y**2),
    "y ** c": _Operation(np.power, lambda z, c: z ** (1 / c), lambda y, c: c * y ** (c - 1), 0),
}


class Step(NamedTuple):
    operation: str  # in INVERTIBLE
    operand: np.ndarray | float = np.nan  # the c of its name


class Chain(NamedTuple):
    """A `Transform` of several steps, the outermost first."""

    steps: tuple[Step, ...]

    def forward(self, y: np.ndarray) -> np.ndarray:
        for name, operand in reversed(self.steps):
            y = INVERTIBLE[name].forward(y, operand)
        return y

    def inverse(self, z: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            for name, operand in self.steps:
                z = INVERTIBLE[name].inverse(np.maximum(z, INVERTIBLE[name].least), operand)
        return z

    def slope(self, y: np.ndarray) -> np.ndarray:
        slope = np.ones(np.shape(y))
        for name, operand in reversed(self.steps):
            slope, y = slope * INVERTIBLE[name].slope(y, operand), INVERTIBLE[name].forward(y, operand)
        return slope
