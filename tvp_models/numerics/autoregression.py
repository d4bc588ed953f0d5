"""Paths of the form x_t = ρ x_{t-1} + e_t with x_0 = 0, along the first axis."""

import jax.numpy as jnp
from jax import Array, lax

from tvp_models.numerics.wide import is_for_accelerator, wide_scan


def accumulate(persistence: Array, innovations: Array) -> Array:
    def step(previous: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        current = row[0] * previous + row[1]
        return current, current

    start = jnp.zeros_like(innovations[0])
    if is_for_accelerator():
        return wide_scan(step, start, (jnp.broadcast_to(persistence, innovations.shape), innovations))[1]
    return lax.scan(lambda previous, innovation: step(previous, (persistence, innovation)), start, innovations)[1]


def innovations_of(persistence: Array, path: Array) -> Array:
    """The inverse of `accumulate`."""
    return path - lagged(persistence * path)


def lagged(path: Array) -> Array:
    return jnp.concatenate([jnp.zeros_like(path[:1]), path[:-1]])
