"""The compiled side of the block Metropolis kernel: densities and paths at many points in each pass of the filter.

A point has the distance of each real site from its starting value, and then the indicators.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike

from tvp_models.data.arrays import Arrays
from tvp_models.inference.chains import COMPILER_OPTIONS, TRACING
from tvp_models.inference.state_space_model import StateSpaceModel
from tvp_models.numerics.random_numbers import make_key, subkey, with_rng
from tvp_models.numerics.wide import in_any, map_widely, only_if
from tvp_models.priors.sites import Move, Quantity, Sites, Values
from tvp_models.runtime import double_precision


class Sizes(NamedTuple):
    reals: int
    indicators: int
    coefficients: int
    others: int  # entries of sites that need moves of their own


@functools.partial(jax.jit, static_argnums=0, compiler_options=COMPILER_OPTIONS)
def log_densities(ssm: StateSpaceModel, data: Arrays, points: Array) -> Array:
    """Of prior times likelihood, with the states and the coefficients integrated out.

    Points that are NaN only fill up the array. A pass that has no others is skipped.
    """

    def density(point: Array) -> Array:
        values = values_at(ssm, data, point)
        total = ssm.log_prior(values, data) + ssm.log_likelihood(values, data)
        return jnp.where(jnp.isfinite(total), total, -jnp.inf)

    def if_wanted(point: Array) -> Array:
        return only_if(~jnp.isnan(point[0]), lambda: density(point), jnp.array(-jnp.inf))

    return map_widely(if_wanted, points, data.x.design.shape[-1])


@functools.partial(jax.jit, static_argnums=0, compiler_options=COMPILER_OPTIONS)
def variables(ssm: StateSpaceModel, data: Arrays, inputs: tuple[Any, ...]) -> tuple[dict[str, Quantity], ...]:
    """With the states drawn given each point: all posterior variables as of the last row, and the whole paths.

    Args:
        inputs: the seed and the chain; and for each point, itself, the number of its draw and whether its whole paths
            are wanted. A pass in which none is has no backward half.
    """
    seed, chain, points, numbers, wanted = inputs
    key = subkey(make_key(seed), 2 * chain + 1)
    last_row = data._replace(x=jax.tree.map(lambda leaf: leaf[data.rows - 1][None], data.x))

    def draw(point: Array, number: Array, is_wanted: Array) -> tuple[dict[str, Quantity], ...]:
        values = values_at(ssm, data, point)
        sites = Sites.at(values)
        last, whole = with_rng(subkey(key, number), ssm.define(sites, data).forward_draw)
        ssm.state_equation.report_paths(sites, last_row, last)

        def paths() -> dict[str, Quantity]:
            return {name: own for name, own in ssm.record(values, data, whole()).items() if "time" in own.dims}

        return sites.reports, lax.cond(
            in_any(is_wanted), paths, lambda: jax.tree.map(jnp.zeros_like, jax.eval_shape(paths))
        )

    return map_widely(lambda own: draw(*own), (points, numbers, wanted), data.x.design.shape[-1])


def sizes_of(ssm: StateSpaceModel, data: Arrays) -> Sizes:
    with TRACING, double_precision():
        return Sizes(*(part.size for part in _parts.eval_shape(ssm, data)))


@functools.partial(jax.jit, static_argnums=0)
def _parts(ssm: StateSpaceModel, data: Arrays) -> list[Array]:
    sites = Sites.at_start()
    regression = ssm.define(sites, data).regression
    ssm.declare(sites, data)
    others = sites.values(Move.BY_PART | Move.GRADIENT | Move.FLIP)
    parts = sites.values(Move.COORDINATE), sites.values(Move.STATIC_FLIP), regression and regression.prior.mean, others
    return [ravel_pytree(part)[0] for part in parts]


def sites_at(ssm: StateSpaceModel, data: Arrays, points: ArrayLike) -> Values:
    """The values of the sites, with a first axis for the points."""
    with TRACING, double_precision():
        return jax.device_get(_sites_at(ssm, data, points))


@functools.partial(jax.jit, static_argnums=0)
def _sites_at(ssm: StateSpaceModel, data: Arrays, points: Array) -> Values:
    return jax.vmap(lambda point: values_at(ssm, data, point))(points)


def values_at(ssm: StateSpaceModel, data: Arrays, point: Array) -> Values:
    sites = ssm.declare(Sites.at_start(), data)
    (start, as_reals), (_, as_indicators) = (ravel_pytree(sites.values(m)) for m in (Move.COORDINATE, Move.STATIC_FLIP))
    return as_reals(start + point[: len(start)]) | as_indicators(point[len(start) :])
