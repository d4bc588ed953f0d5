"""Moves of factors that are standard random walks from zero. Each costs a constant for every series."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import cho_solve, solve_triangular
from jaxtyping import Float

from tvp_models.numerics.kalman import States, StateSpace, Step, simulation_smoother
from tvp_models.numerics.random_numbers import RandomNumbers

Factors = Float[Array, "rows factors"]
_ALL_STEPS_UP_TO, _RAMPS = 64, 32


class Readings(NamedTuple):
    """value ~ N(loadings · factors, 1/precision), for each series and row."""

    value: Float[Array, "series rows"]
    precision: Float[Array, "series rows"]


def steps_of(factors: Factors) -> Factors:
    return jnp.diff(factors, axis=0, prepend=factors[:1])


def draw_factors(
    rng: RandomNumbers, loadings: Float[Array, "series factors"], of_levels: Readings, of_steps: Readings
) -> Factors:
    """Given readings of the factors themselves, and of their steps."""
    rows, count = of_levels.value.shape[1], loadings.shape[1]
    moves = (jnp.arange(rows) > 0)[:, None]
    # With the readings of the steps alone, the factors are a random walk with a drift and correlated steps.
    root = jnp.linalg.cholesky(jnp.eye(count) + jnp.einsum("st,sj,sk->tjk", of_steps.precision, loadings, loadings))
    pull = (of_steps.precision * of_steps.value).T @ loadings
    drift = jnp.cumsum(moves * cho_solve((root, True), pull[..., None])[..., 0], axis=0)
    spread = solve_triangular(root, jnp.broadcast_to(jnp.eye(count), root.shape), lower=True)
    # The readings of a row say as much as `count` standard ones, which the filter takes one after the other.
    weights = jnp.sqrt(of_levels.precision).T[..., None]
    residuals = of_levels.value.T - drift @ loadings.T
    both = jnp.concatenate([weights * loadings[None], weights * residuals[..., None]], axis=2)
    reduced = jnp.linalg.qr(both, mode="r")[:, :count].reshape(rows * count, count + 1)
    variance = (moves & (jnp.arange(count) == 0)[None, :]).reshape(-1, 1) * jnp.ones((1, count))
    steps = Step(reduced[:, :count], variance, loading=jnp.repeat(spread, count, axis=0))
    model = StateSpace(States(steps, jnp.zeros(count), jnp.zeros(count)), jnp.ones(rows * count))
    return drift + simulation_smoother(rng, model, reduced[:, count]).states[::count]


def random_stretches(rng: RandomNumbers, rows: int) -> Float[Array, "rows stretches"]:
    """Indicators of neighbouring stretches of steps. In a short series every step is one."""
    steps = jnp.arange(rows) - 1
    if rows - 1 <= _ALL_STEPS_UP_TO:
        return (steps[:, None] == jnp.arange(rows - 1)[None, :]).astype(float)
    longest = math.ceil((rows - 1) / (_RAMPS - 1))
    size, place = rng.uniform(2)
    length = jnp.round(longest ** jnp.minimum(2 * size, 1)).astype(int)
    first = (place * jnp.maximum(rows - length * (_RAMPS - 2), length)).astype(int) - length
    stretch = (steps - first) // length
    return ((steps >= 0)[:, None] & (stretch[:, None] == jnp.arange(_RAMPS)[None, :])).astype(float)


def shift_stretches(
    rng: RandomNumbers,
    factors: Factors,
    stretches: Array,
    loadings: Float[Array, "series factors"],
    slope: Float[Array, "series stretches"],
    curvature: Float[Array, "series stretches stretches"],
) -> Factors:
    """Add a constant to the steps of each stretch. Each series' log likelihood is a quadratic in its share."""
    count = loadings.shape[1]
    size = stretches.shape[1] * count
    prior = jnp.repeat(jnp.maximum(stretches.sum(0), 1), count)
    products = loadings[:, :, None] * loadings[:, None, :]
    precision = jnp.einsum("sgh,sjk->gjhk", curvature, products).reshape(size, size) + jnp.diag(prior)
    pull = (slope.T @ loadings - stretches.T @ steps_of(factors)).ravel()
    root = jnp.linalg.cholesky(precision)
    shift = solve_triangular(root, solve_triangular(root, pull, lower=True) + rng.normal(size), lower=True, trans="T")
    return factors + jnp.cumsum(stretches @ shift.reshape(-1, count), axis=0)


def covariance_root(
    rng: RandomNumbers, rows: Float[Array, "rows factors"], scale: float
) -> Float[Array, "factors factors"]:
    """R with R'R drawn as the covariance of `rows`, under an inverse Wishart prior with one degree for each factor."""
    count = rows.shape[1]
    normals = rng.normal(len(rows) + count, count)
    spread = jnp.linalg.cholesky(scale**2 * jnp.eye(count) + rows.T @ rows)
    wishart = jnp.linalg.cholesky(normals.T @ normals)
    return solve_triangular(wishart, spread.T, lower=True)


def identified(factors: Factors, loadings: Array) -> tuple[Factors, Array]:
    """Rotated so that the loadings are lower triangular, with a positive diagonal. That changes no fit."""
    rotation, triangle = jnp.linalg.qr(loadings[: loadings.shape[1]].T)
    rotation = rotation * jnp.where(jnp.diag(triangle) < 0, -1, 1)[None, :]
    return factors @ rotation, jnp.tril(loadings @ rotation)
