"""Paths of the form x_t = ρ x_{t-1} + e_t with x_0 = 0, along the first axis."""

import jax.numpy as jnp
from jax import Array, lax


def accumulate(persistence: Array, innovations: Array) -> Array:
    def step(previous: Array, innovation: Array) -> tuple[Array, Array]:
        current = persistence * previous + innovation
        return current, current

    return lax.scan(step, jnp.zeros_like(innovations[0]), innovations)[1]


def innovations_of(persistence: Array, path: Array) -> Array:
    """The inverse of `accumulate`."""
    return path - lagged(persistence * path)


def lagged(path: Array) -> Array:
    return jnp.concatenate([jnp.zeros_like(path[:1]), path[:-1]])
