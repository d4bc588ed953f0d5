"""A joint move of a shrinkage prior's pole and of the log variances that it has shrunk away.

Under the pole a these lie about 1/a below an edge, where the likelihood is flat. Many of them pin a down and a pins
them down, so neither gets far alone. Multiplying a by some factor and dividing their depths by it changes little else.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from tvp_models.numerics.metropolis import random_walk
from tvp_models.numerics.random_numbers import RandomNumbers

_STEP, _ROUNDS = 0.1, 3


class Plateau(NamedTuple):
    pole: str  # the site that holds log a, or something close to it
    edge: Array


def stretch(
    rng: RandomNumbers,
    values: dict[str, Array],
    plateaus: Mapping[str, Plateau],
    log_density: Callable[[dict[str, Array]], Array],
) -> dict[str, Array]:
    """No entry crosses its edge, so the maps form a group, on which a random walk is valid (Liu and Sabatti, 2000)."""
    below = {name: values[name] < edge for name, (_, edge) in plateaus.items()}

    def stretched(shifts: dict[str, Array]) -> dict[str, Array]:
        moved = {pole: values[pole] + shift for pole, shift in shifts.items()}
        for name, (pole, edge) in plateaus.items():
            moved[name] = values[name] + below[name] * (values[name] - edge) * jnp.expm1(-shifts[pole])
        return values | moved

    def with_jacobian(shifts: dict[str, Array]) -> Array:
        terms = (_log_jacobian(shifts[pole], below[name]) for name, (pole, _) in plateaus.items())
        return sum(terms, log_density(stretched(shifts)))

    unmoved = {pole: jnp.zeros_like(values[pole]) for pole, _ in plateaus.values()}
    return stretched(random_walk(rng, unmoved, with_jacobian, _STEP, _ROUNDS))


def _log_jacobian(shift: Array, below: Array) -> Array:
    return -shift * below.sum()
