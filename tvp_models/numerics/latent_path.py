"""An exact update of a Gaussian Markov path whose likelihood is a product over its points.

The proposal is the Laplace approximation (Shephard and Pitt, 1997; Chan, 2017), and a Metropolis test corrects it.
Knots at a random offset stay fixed and cut the path into blocks that are independent given them. Each block is accepted
separately, so the acceptance rate does not fall with the length of the path.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from tvp_models.numerics.autoregression import lagged
from tvp_models.numerics.metropolis import accepts
from tvp_models.numerics.random_numbers import RandomNumbers

_NEWTON_STEPS = 5
_LONGEST_NEWTON_STEP = 4.0

_Pair = tuple[Array, Array]


class MarkovPrior(NamedTuple):
    """x_t ~ N(intercept_t + persistence · x_{t-1}, 1/precision_t), with x_0 = 0."""

    intercept: Float[Array, "rows"]
    persistence: Float[Array, ""]
    precision: Float[Array, "rows"]


def block_step(
    rng: RandomNumbers, path: Array, prior: MarkovPrior, log_likelihood: Callable[[Array], Array], block: int
) -> Float[Array, "rows"]:
    """Redraw all of `path` but every `block`-th point. `log_likelihood` acts point by point."""
    rows = len(path)
    blocks = rows // block + 2
    uniforms = rng.uniform(blocks + 1)
    offset = (uniforms[-1] * block).astype(int)
    place = jnp.arange(rows) + offset
    knot = place % block == 0
    coupling = prior.persistence * _led(prior.precision)
    diagonal = prior.precision + prior.persistence * coupling
    linear = prior.precision * prior.intercept - coupling * _led(prior.intercept)
    # Condition on the knots: their pull moves into the linear term, and their links are cut.
    fixed = jnp.where(knot, path, 0)
    linear = linear + coupling * _led(fixed) + lagged(coupling * fixed)
    upper = jnp.where(knot | _led(knot), 0, -coupling)
    normals = rng.normal(rows)

    def newton(number: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        point = state[0]
        slope, curvature = _slope_and_curvature(log_likelihood, point)
        last = number == _NEWTON_STEPS - 1
        solution = _solve(diagonal + curvature, upper, linear + slope + curvature * point, jnp.where(last, normals, 0))
        following = point + jnp.clip(solution - point, -_LONGEST_NEWTON_STEP, _LONGEST_NEWTON_STEP)
        return following, solution, point, slope, curvature

    # Newton starts from the knots alone, so the proposal does not depend on the values that it replaces.
    start = _between_knots(path, place, block, prior)
    _, proposal, point, slope, curvature = lax.fori_loop(0, _NEWTON_STEPS, newton, (start,) * 5)

    def remainder(value: Array) -> Array:
        return log_likelihood(value) - slope * (value - point) + curvature / 2 * (value - point) ** 2

    gain = jnp.where(knot, 0, remainder(proposal) - remainder(path))
    by_block = lax.dynamic_update_slice(jnp.zeros(blocks * block), gain, (offset,)).reshape(blocks, block).sum(1)
    return jnp.where(accepts(uniforms[:-1], by_block)[place // block] & ~knot, proposal, path)


def _between_knots(path: Array, place: Array, block: int, prior: MarkovPrior) -> Array:
    """Straight lines between the knots, level beyond the outer ones, and the prior's start if there is none."""
    left = jnp.arange(len(path)) - place % block
    right = left + block
    has_left, has_right = left >= 0, right < len(path)
    left_value, right_value = path[jnp.maximum(left, 0)], path[jnp.minimum(right, len(path) - 1)]
    share = jnp.where(has_left & has_right, place % block / block, has_right)
    return jnp.where(has_left | has_right, (1 - share) * left_value + share * right_value, prior.intercept[0])


def _slope_and_curvature(log_likelihood: Callable[[Array], Array], point: Array) -> _Pair:
    """The first derivative and minus the second, at least zero, of a log likelihood that acts point by point."""
    gradient = jax.grad(lambda value: log_likelihood(value).sum())
    slope, second = jax.jvp(gradient, (point,), (jnp.ones_like(point),))
    return slope, jnp.maximum(-second, 0)


def _solve(diagonal: Array, upper: Array, linear: Array, normals: Array) -> Array:
    """Q⁻¹ linear + Q^(-1/2) normals, for the tridiagonal Q with this diagonal and upper band."""

    def eliminate(earlier: _Pair, row: tuple[Array, Array, Array]) -> tuple[_Pair, _Pair]:
        inverse_pivot, carried = earlier
        entry, link, value = row
        state = 1 / (entry - link**2 * inverse_pivot), value - link * inverse_pivot * carried
        return state, state

    def substitute(later: Array, row: _Pair) -> _Pair:
        right_side, link = row
        value = right_side - link * later
        return value, value

    zero = jnp.zeros((), diagonal.dtype)
    _, eliminated = lax.scan(eliminate, (zero, zero), (diagonal, lagged(upper), linear))
    inverse_pivots, carried = eliminated
    right_side = carried * inverse_pivots + normals * jnp.sqrt(inverse_pivots)
    return lax.scan(substitute, zero, (right_side, upper * inverse_pivots), reverse=True)[1]


def _led(path: Array) -> Array:
    return lagged(path[::-1])[::-1]
