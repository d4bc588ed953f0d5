"""The value c of a regressor about which its drifting slope turns. A step w of the slope moves the level by −c w.

Here c is in sds of the regressor, and counted from its mean. Its prior is Cauchy, so the origin does not matter.
"""

import jax.numpy as jnp
from jax import Array

from tvp_models import checks
from tvp_models.numerics.distributions import LogitBeta
from tvp_models.numerics.kalman import Spillover
from tvp_models.priors.sites import Move, Sites, Values

LOG_THETA = "drift.log_theta"  # the site that `swap_drifts` needs

_SITE = "stretched_pivot"
_SCALE = 1.5  # a wider prior costs the drift of a slope that turns about the mean too much evidence


def check_pivot(name: str, value: object) -> str:
    return checks.choice(name, value, ("mean",))


def define_pivots(sites: Sites, count: int) -> Array:
    return _pivots(sites.sample(_SITE, LogitBeta(0.5, 0.5, jnp.zeros(count)), 0.0, Move.COLLAPSED))


def spillover_into(receiver: int, weights: Array, shape: tuple[int, ...]) -> Spillover:
    """The same in all rows. `shape` is that of their design."""
    unit_vector = jnp.eye(len(weights))[receiver]
    return Spillover(jnp.broadcast_to(unit_vector, shape), jnp.broadcast_to(weights, shape))


def swap_drifts(values: Values, uniforms: Array) -> Values:
    """Two slopes exchange their drifts and their pivots. Or the intercept and a slope exchange how far they move y.

    A slope with a far pivot can stand in for the intercept, and one slope for another. Small steps seldom lead from one
    such mode to the next.
    """
    log_theta, stretched = values[LOG_THETA], values[_SITE]
    count, places = len(stretched) + 1, jnp.arange(len(log_theta))
    first = (uniforms[0] * count).astype(int)
    second = (first + 1 + (uniforms[1] * (count - 1)).astype(int)) % count
    order = jnp.where(places == first, second, jnp.where(places == second, first, places))
    by_term = [name for name, value in values.items() if name.startswith("drift.") and value.shape == log_theta.shape]
    swapped = {name: values[name][order] for name in by_term}

    with_intercept = (first == 0) | (second == 0)
    log_reach = jnp.log1p(_pivots(stretched[first + second - 1]) ** 2)  # of the slope, if the other is the intercept
    gain = jnp.where(places == 0, log_reach, jnp.where(places == first + second, -log_reach, 0))
    swapped[LOG_THETA] += jnp.where(with_intercept, gain, 0)
    swapped[_SITE] = jnp.where(with_intercept, stretched, stretched[order[1:count] - 1])
    return values | swapped


def _pivots(stretched: Array) -> Array:
    """The sinh of half a logit-Beta(½, ½) is standard Cauchy, so a site with light tails reaches far pivots."""
    return _SCALE * jnp.sinh(stretched / 2)
