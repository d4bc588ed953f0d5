"""Checks of the signal models' arguments."""

import math
import numbers
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import TypeVar

from tvp_models.errors import ConfigError

Value = TypeVar("Value")

_SMALLEST_DISCOUNT = math.exp(-10)


def name(where: str, value: object) -> str:
    if not isinstance(value, str):
        raise ConfigError(f"{where} must be the name of a column, as text, not {value!r}.")
    return value


def names(where: str, value: object) -> tuple[str, ...]:
    return _distinct(where, tuple(name(where, item) for item in _several(where, value)))


def discount(where: str, value: object) -> float:
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and _SMALLEST_DISCOUNT <= float(value) <= 1:
        return float(value)
    raise ConfigError(f"{where} must lie between exp(-10) and 1, such as 0.95, not {value!r}.")


def grid(check: Callable[[str, object], Value], distinct: bool = False) -> Callable[[str, object], tuple[Value, ...]]:
    """A check of one value or several."""

    def check_all(where: str, value: object) -> tuple[Value, ...]:
        if not (values := tuple(check(where, item) for item in _several(where, value))):
            raise ConfigError(f"{where} needs at least one value.")
        return _distinct(where, values) if distinct else values

    return check_all


def _several(where: str, value: object) -> list[object]:
    if isinstance(value, Mapping | set | frozenset):
        raise ConfigError(f"{where} must be a list, not {value!r}.")
    value = value.tolist() if hasattr(value, "tolist") else value
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _distinct(where: str, values: tuple[Value, ...]) -> tuple[Value, ...]:
    if repeated := [value for value, count in Counter(values).items() if count > 1]:
        raise ConfigError(f"{where} holds {repeated[0]!r} more than once. Keep one.")
    return values
