"""Settings that are given once for all terms, as a list in the terms' order, or as a mapping by their names."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias, TypeVar

import jax.numpy as jnp
import numpy as np

from tvp_models import checks
from tvp_models.checks import Check
from tvp_models.description import BySeries
from tvp_models.errors import ConfigError, listing, suggestion
from tvp_models.numerics.types import Numbers

Entry = TypeVar("Entry")
Default = TypeVar("Default")
OneOrEach: TypeAlias = Entry | Sequence[Entry] | Mapping[str, Entry]
PerTerm = float | Sequence[float] | Mapping[str, float]


def one_or_each(check: Check[Entry]) -> Check[OneOrEach[Entry]]:
    """A check of one value, or of each in a list or a mapping. What it returns can be hashed."""

    def check_all(name: str, value: object) -> OneOrEach[Entry]:
        if hasattr(value, "items"):
            return BySeries({str(term): check(f"{name} of {term!r}", entry) for term, entry in value.items()})
        if isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0:
            return checks.list_of(check)(name, value)
        return check(name, value)

    return check_all


def for_each(
    name: str, setting: Sequence[Entry] | Mapping[str, Entry], terms: Sequence[str], default: Default
) -> tuple[Entry | Default, ...]:
    """An entry for each term. Those that a mapping leaves out get `default`."""
    if isinstance(setting, Mapping):
        if unknown := [term for term in setting if term not in terms]:
            raise ConfigError(f"{name} names {unknown[0]!r}, which is no term here. {suggestion(unknown[0], terms)}")
        return tuple(setting.get(term, default) for term in terms)
    if len(setting) != len(terms):
        raise ConfigError(f"{name} has {len(setting)} entries, but is on {len(terms)}: {listing(terms, 20)}.")
    return tuple(setting)


def in_order(name: str, setting: PerTerm, terms: Sequence[str], default: float | None = None) -> PerTerm:
    """As `for_each`, but one number stays one. Without a default, a mapping must name every term."""
    if not isinstance(setting, Sequence | Mapping):
        return setting
    entries = for_each(name, setting, terms, default or 0.0)
    if default is None and isinstance(setting, Mapping) and (absent := [term for term in terms if term not in setting]):
        raise ConfigError(f"{name} has no entry for {listing(map(repr, absent))}. Give one for every term.")
    return entries


def as_numbers(name: str, setting: PerTerm, size: int) -> Numbers:
    """One number, or an array of `size`, for entries that have no names."""
    if isinstance(setting, Mapping):
        raise ConfigError(f"{name} is on entries that have no names. Give one number, or a list of {size}.")
    if not isinstance(setting, Sequence):
        return setting
    if len(setting) != size:
        raise ConfigError(f"{name} has {len(setting)} entries, but is on {size}.")
    return jnp.array(setting) if checks.is_traced(*setting) else np.array(setting)
