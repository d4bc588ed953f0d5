"""Checks of single arguments. Each returns the value in its plain Python form, or raises a ConfigError."""

import math
import numbers
import secrets
import sys
from collections.abc import Callable, Collection
from typing import Any, TypeGuard, TypeVar, cast

import numpy as np

from tvp_models.errors import ConfigError, suggestion

Value = TypeVar("Value")
Check = Callable[[str, Any], Value]  # takes an argument's name and its value


def is_traced(*values: object) -> bool:
    """Whether JAX traces any, as it does a hyperparameter that a larger model samples. It does not import JAX."""
    return "jax" in sys.modules and any(isinstance(value, sys.modules["jax"].core.Tracer) for value in values)


def known(name: str, value: Value) -> Value:
    entries = value if isinstance(value, tuple) else [value]
    if is_traced(*entries):
        raise ConfigError(f"{name} decides the form of the model, so it cannot be a sampled value.")
    return value


def number(name: str, value: object, above: float = -math.inf, below: float = math.inf) -> float:
    """A traced number passes unchecked."""
    if getattr(value, "shape", None) == () and not isinstance(value, numbers.Real):
        if is_traced(value):
            return cast(float, value)
        value = np.asarray(value).item()
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and above < float(value) < below:
        return float(value)
    limits = [f"{word} {limit:g}" for word, limit in (("above", above), ("below", below)) if math.isfinite(limit)]
    wanted = f"a number {' and '.join(limits)}" if limits else "a finite number"
    raise ConfigError(f"{name} must be {wanted}, not {value!r}.")


def positive(name: str, value: object) -> float:
    return number(name, value, above=0)


def non_negative(name: str, value: object) -> float:
    checked = number(name, value)
    if not is_traced(checked) and checked < 0:
        raise ConfigError(f"{name} must be zero or more, not {value!r}.")
    return checked


def probability(name: str, value: object) -> float:
    return number(name, value, above=0, below=1)


def share(name: str, value: object) -> float:
    checked = number(name, value)
    if not is_traced(checked) and not 0 <= checked <= 1:
        raise ConfigError(f"{name} must be from 0 to 1, not {value!r}.")
    return checked


def correlation(name: str, value: object) -> float:
    return number(name, value, above=-1, below=1)


def positive_pair(name: str, value: object) -> tuple[float, float]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ConfigError(f"{name} must be two positive numbers, such as [2, 0.1], not {value!r}.")
    return positive(name, value[0]), positive(name, value[1])


def positive_range(name: str, value: object) -> tuple[float, float]:
    lowest, highest = positive_pair(name, value)
    if not is_traced(lowest, highest) and lowest >= highest:
        raise ConfigError(f"{name} must give its lower end first, not {value!r}.")
    return lowest, highest


def positive_or_several(name: str, value: object) -> float | tuple[float, ...]:
    if _is_list(value):
        return tuple(positive(name, item) for item in value)
    return positive(name, value)


def whole(name: str, value: object, least: int = 1, most: int | None = None) -> int:
    highest = most or 2**63 - 1
    if isinstance(value, numbers.Integral) and not isinstance(value, bool) and least <= int(value) <= highest:
        return int(value)
    limits = f"of at least {least}" if most is None else f"from {least} to {most}"
    raise ConfigError(f"{name} must be a whole number {limits}, not {value!r}.")


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ConfigError(f"{name} must be true or false, not {value!r}.")
    return bool(value)


def choice(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ConfigError(f"{name} cannot be {value!r}. {suggestion(value, choices)}")
    return value


def text(name: str, value: object) -> str:
    if not isinstance(value, str) or not value.strip():
        hint = " In YAML, put quotes around words such as NO and ON." if isinstance(value, bool) else ""
        raise ConfigError(f"{name} must be text, not {value!r}.{hint}")
    return value


def column_or(check: Check[Value]) -> Check[Value | str]:
    """A check that also lets a column's name pass."""
    return lambda name, value: text(name, value) if isinstance(value, str) else check(name, value)


def list_of(check: Check[Value]) -> Check[tuple[Value, ...]]:
    """A check of each entry of a list that is not empty."""

    def check_all(name: str, value: object) -> tuple[Value, ...]:
        if not _is_list(value) or not len(value):
            raise ConfigError(f"{name} must be a list with at least one entry, not {value!r}.")
        return tuple(check(f"{name}[{position}]", item) for position, item in enumerate(value))

    return check_all


def _is_list(value: object) -> TypeGuard[Collection[object]]:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def seed(value: object) -> int:
    """The seed given, or a fresh one to record."""
    return secrets.randbits(32) if value is None else whole("seed", value, least=0)
