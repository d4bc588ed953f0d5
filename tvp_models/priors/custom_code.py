"""Keeping compiled programs in step with the code of users' own parts.

JAX finds a program by the model's equality, but a method can also read globals, closures and class attributes, which no
comparison sees. So what each method computed when it was compiled is recorded, and is checked before the next fit.
"""

import dataclasses
import hashlib
from collections.abc import Callable, Iterator, Mapping
from typing import Protocol, runtime_checkable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpyro.distributions import Distribution

from tvp_models import checks
from tvp_models.description import Description
from tvp_models.numerics.real_line import bounds_of
from tvp_models.runtime.eviction import PROGRAMS

Sample = Callable[[str, Distribution], Array]

_MOST_RECORDS = 64  # each is checked before a fit


@runtime_checkable
class CustomPart(Protocol):
    def user_computation(self, sample: Sample, terms: int) -> ArrayLike:
        """What the user's method returns."""


_compiled: dict[tuple[CustomPart, int], str] = {}


def record(part: CustomPart, terms: int) -> None:
    """Call this while its method is traced."""
    if (part, terms) not in _compiled:
        _compiled[part, terms] = digest(part, terms)


def drop_outdated_programs(model: Description) -> None:
    """Drop all programs, if a part of a kind that the model holds no longer computes what was compiled."""
    if not _compiled:
        return
    kinds = {type(part) for part in custom_parts(model)}
    records = [(key, known) for key, known in list(_compiled.items()) if type(key[0]) in kinds]
    if len(records) > _MOST_RECORDS or any(_has_changed(*key, known) for key, known in records):
        _compiled.clear()
        PROGRAMS.drop()


def custom_parts(value: object) -> Iterator[CustomPart]:
    """All that a description holds, at any depth."""
    if isinstance(value, Description):
        if isinstance(value, CustomPart):
            yield value
        value = [getattr(value, field.name) for field in dataclasses.fields(value)]
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        for item in value:
            yield from custom_parts(item)


def digest(part: CustomPart, terms: int) -> str:
    """Of the computation that its method traces to, with the densities of the unknowns that it declares."""
    names, outputs = [], []

    def traced(number: Array) -> list[ArrayLike]:
        def sample(name: str, law: Distribution) -> Array:
            value = jnp.full(law.batch_shape, number)
            names.append(name)
            outputs.extend([law.log_prob(value), *bounds_of(law)])
            return value

        result = part.user_computation(sample, terms)
        return [result, *outputs]

    with jax.enable_x64(True), jax.ensure_compile_time_eval():  # the same in whatever context it is called
        program = jax.make_jaxpr(traced)(0.5)
    constants = [id(value) if checks.is_traced(value) else np.asarray(value).tobytes() for value in program.consts]
    return hashlib.sha256(repr((names, str(program), constants)).encode()).hexdigest()


def _has_changed(part: CustomPart, terms: int, known: str) -> bool:
    try:
        return digest(part, terms) != known
    except Exception:  # an earlier model's part need not work any more, and the present one will raise for itself
        return True
