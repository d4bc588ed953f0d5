"""The posterior density at many points in each pass of the filter, with draws of the last state at little more cost.

A point has the distance of each real site from its starting value, and then the indicators.
"""

import functools
from dataclasses import replace
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from jaxtyping import PyTree

from tvp_models.components.state_equation import Latent
from tvp_models.data.arrays import Arrays
from tvp_models.inference.gibbs import Gibbs
from tvp_models.inference.group import Group, Quantities
from tvp_models.inference.lanes import TRACING, take
from tvp_models.inference.state_space_model import StateSpaceModel
from tvp_models.numerics.modes import LogDensities
from tvp_models.numerics.random_numbers import make_key, subkey, with_rng
from tvp_models.numerics.wide import map_widely, only_if
from tvp_models.priors.sites import Move, Sites, Values
from tvp_models.runtime import double_precision

ROUND = 256  # points
LAST_DRAWS = 4  # for each point. A chain that stays there takes them in turn
_SMALL = 200_000  # rows times the square of the states, up to which a round takes little longer than a call
_OF_A_LARGE_MODEL = 64  # points in a call, so that several cores can share a round


class Sizes(NamedTuple):
    reals: int
    indicators: int
    coefficients: int
    others: int  # entries of sites that need moves of their own


class Scorer:
    """Of the series of a group. All its calls share one compilation."""

    def __init__(self, group: Group) -> None:
        assert isinstance(group.first.sampler, Gibbs)
        self.group, self.ssm = group, group.first.sampler.ssm
        self.sizes = sizes_of(self.ssm, group.first.data)
        rows, states = group.first.data.x.design.shape
        is_small = rows * states**2 <= _SMALL
        self._points = ROUND if is_small or group.lanes.vector_width else _OF_A_LARGE_MODEL
        self._width = group.lanes.short_lanes if is_small else 1

    def at(self, series: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The log density at points that each belong to a series. Those are in rising order."""
        places = np.arange(len(series)) - np.searchsorted(series, series)
        lanes = np.cumsum(places % self._points == 0) - 1
        packed = np.full((lanes[-1] + 1, self._points, points.shape[1]), np.nan)
        packed[lanes, places % self._points] = points
        owners = series[places % self._points == 0]
        return self._scored(owners, packed, np.zeros((len(owners), 2), int), False)[lanes, places % self._points]

    def of_rounds(self, series: np.ndarray, points: np.ndarray) -> np.ndarray:
        """`at`, for a round of points for each entry of `series`."""
        return self.at(np.repeat(series, ROUND), np.concatenate(points)).reshape(-1, ROUND)

    def with_draws(self, series: np.ndarray, points: np.ndarray, streams: np.ndarray) -> tuple[np.ndarray, Quantities]:
        """`of_rounds`, and the posterior variables as of the last row, with the axes (round, point, draw, ...).

        `streams` has two numbers for each round, which with the seed give its random numbers.
        """
        calls = ROUND // self._points
        streams = np.repeat(streams * [1, calls], calls, 0)
        streams[:, 1] += np.tile(np.arange(calls), len(series))
        outputs = self._scored(np.repeat(series, calls), points.reshape(len(streams), self._points, -1), streams, True)
        return jax.tree.map(lambda leaf: leaf.reshape(len(series), ROUND, *leaf.shape[2:]), outputs)

    def over_reals(self, series: np.ndarray) -> LogDensities:
        """Of these series, numbered afresh, with as many regressors included as the prior allows."""
        reals, indicators, *_ = self.sizes
        choices = np.tri(indicators + 1, indicators, -1)[::-1]  # from all to none
        included = np.zeros((len(series), 0))
        if indicators:
            points = np.tile(np.pad(choices, ((0, 0), (reals, 0))), (len(series), 1))
            log_densities = self.at(np.repeat(series, len(choices)), points).reshape(len(series), -1)
            included = choices[np.isfinite(log_densities).argmax(1)]
        return lambda owners, points: self.at(series[owners], np.hstack([points, included[owners]]))

    def shapes_of_a_draw(self) -> Quantities:
        """As of the last row. Nothing is compiled."""
        points = np.zeros((self._points, self.sizes.reals + self.sizes.indicators))
        with TRACING, double_precision():
            draws = scored.eval_shape(self.ssm, self.group.first.data, points, np.int64(0), np.zeros(2, int), np.True_)
        return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape[2:], leaf.dtype), draws[1])

    def _scored(self, series: np.ndarray, points: np.ndarray, streams: np.ndarray, draws: bool) -> PyTree:
        arguments = take(self.group.data, series), points, self.group.seeds[series], streams
        part = tuple if draws else itemgetter(0)
        return self.group.lanes.map(scored, (self.ssm,), arguments, (np.bool_(draws),), self._width, self._points, part)


@functools.partial(jax.jit, static_argnums=0)
def scored(
    ssm: StateSpaceModel, data: Arrays, points: Array, seed: Array, stream: Array, wants_draws: Array
) -> tuple[Array, Quantities]:
    """The log of prior times likelihood, with states and coefficients integrated out; and, if wanted, their draws.

    Points that are NaN only fill up the array. A pass that has no others is skipped.
    """
    key = subkey(subkey(make_key(seed), stream[0]), stream[1])
    last_row = data._replace(x=jax.tree.map(lambda leaf: leaf[data.rows - 1][None], data.x))

    @jax.jit  # so that it is traced once
    def score(point: Array, number: Array) -> tuple[Array, Quantities]:
        values = values_at(ssm, data, point)
        sites = Sites.at(values)
        filtered = ssm.define(sites, data).filtered()
        total = ssm.log_prior(values, data) + filtered.log_likelihood

        def reported(latent: Latent) -> Quantities:
            of_draw = replace(sites, reports=dict(sites.reports))
            ssm.state_equation.report_paths(of_draw, last_row, latent)
            return of_draw.reports

        @jax.jit
        def draws() -> Quantities:
            latent = with_rng(subkey(key, number), functools.partial(filtered.draw_last, count=LAST_DRAWS))
            return jax.vmap(reported)(latent)

        return jnp.where(jnp.isfinite(total), total, -jnp.inf), only_if(wants_draws, draws, _zeros(draws.eval_shape()))

    def unless_empty(inputs: tuple[Array, Array]) -> tuple[Array, Quantities]:
        return only_if(~jnp.isnan(inputs[0][0]), lambda: score(*inputs), _zeros(score.eval_shape(*inputs)))

    return map_widely(unless_empty, (points, jnp.arange(len(points))), data.x.design.shape[-1])


def sizes_of(ssm: StateSpaceModel, data: Arrays) -> Sizes:
    with TRACING, double_precision():
        return Sizes(*(part.size for part in _parts.eval_shape(ssm, data)))


def values_at(ssm: StateSpaceModel, data: Arrays, point: Array) -> Values:
    sites = ssm.declare(Sites.at_start(), data)
    start, as_reals = ravel_pytree(sites.values(Move.COORDINATE))
    _, as_indicators = ravel_pytree(sites.values(Move.STATIC_FLIP))
    return as_reals(start + point[: len(start)]) | as_indicators(point[len(start) :])


@functools.partial(jax.jit, static_argnums=0)
def _parts(ssm: StateSpaceModel, data: Arrays) -> list[Array]:
    sites = Sites.at_start()
    regression = ssm.define(sites, data).regression
    ssm.declare(sites, data)
    others = sites.values(Move.BY_PART | Move.GRADIENT | Move.FLIP)
    parts = sites.values(Move.COORDINATE), sites.values(Move.STATIC_FLIP), regression and regression.prior.mean, others
    return [ravel_pytree(part)[0] for part in parts]


def _zeros(shapes: PyTree) -> PyTree:
    return jax.tree.map(jnp.zeros_like, shapes)
