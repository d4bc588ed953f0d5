"""The compiled side of the block Metropolis kernel: densities and paths at many points in each pass of the filter.

A point has the distance of each real site from its starting value, and then the indicators.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from tvp_models.data.arrays import Arrays
from tvp_models.inference.chains import COMPILER_OPTIONS, TRACING
from tvp_models.inference.posterior import Posterior
from tvp_models.numerics.random_numbers import make_key, subkey, with_rng
from tvp_models.priors.sites import Move, Quantity, Sites, Values
from tvp_models.runtime import double_precision

WIDTH = 32  # points in a pass
_MOST_STATES = 16  # beyond it a wide pass leaves the processor's cache, and narrow ones are faster


class Sizes(NamedTuple):
    reals: int
    indicators: int
    coefficients: int
    others: int  # entries of sites that need moves of their own


@functools.partial(jax.jit, static_argnums=0, compiler_options=COMPILER_OPTIONS)
def log_densities(posterior: Posterior, data: Arrays, points: Array) -> Array:
    """Of prior times likelihood, with the states and the coefficients integrated out."""

    def density(point: Array) -> Array:
        values = _values(posterior, data, point)
        total = posterior.log_prior(values, data) + posterior.log_likelihood(values, data)
        return jnp.where(jnp.isfinite(total), total, -jnp.inf)

    return map_widely(density, points, data.x.design.shape[-1])


@functools.partial(jax.jit, static_argnums=0, compiler_options=COMPILER_OPTIONS)
def variables(posterior: Posterior, data: Arrays, inputs: tuple[Any, ...]) -> dict[str, Quantity]:
    """The posterior variables, with states drawn given each point.

    Args:
        inputs: the seed and the chain; and for each point, itself, the number of its draw and whether it needs whole
            paths. Without those only the last row is right.
    """
    seed, chain, points, numbers, wanted = inputs
    key = subkey(make_key(seed), 2 * chain + 1)

    def draw(point: Array, number: Array, whole: Array) -> dict[str, Quantity]:
        values = _values(posterior, data, point)
        system = posterior.define(Sites.at(values), data)
        latent = with_rng(subkey(key, number), lambda rng: system.draw(rng, whole=whole))
        return posterior.record(values, data, latent)

    return map_widely(lambda own: draw(*own), (points, numbers, wanted), data.x.design.shape[-1])


def map_widely(function: Callable[[Any], Any], inputs: Any, states: int) -> Any:
    """`lax.map`, in wide passes where those pay."""
    return lax.map(function, inputs, batch_size=WIDTH if states <= _MOST_STATES else None)


def sizes_of(posterior: Posterior, data: Arrays) -> Sizes:
    with TRACING, double_precision():
        return Sizes(*(part.size for part in _parts.eval_shape(posterior, data)))


@functools.partial(jax.jit, static_argnums=0)
def _parts(posterior: Posterior, data: Arrays) -> list[Array]:
    sites = Sites.at_start()
    regression = posterior.define(sites, data).regression
    posterior.declare(sites, data)
    others = sites.values(~(Move.COORDINATE | Move.STATIC_FLIP) & ~Move.POLE)
    parts = sites.values(Move.COORDINATE), sites.values(Move.STATIC_FLIP), regression and regression.prior.mean, others
    return [ravel_pytree(part)[0] for part in parts]


def _values(posterior: Posterior, data: Arrays, point: Array) -> Values:
    sites = posterior.declare(Sites.at_start(), data)
    (start, as_reals), (_, as_indicators) = (ravel_pytree(sites.values(m)) for m in (Move.COORDINATE, Move.STATIC_FLIP))
    return as_reals(start + point[: len(start)]) | as_indicators(point[len(start) :])
