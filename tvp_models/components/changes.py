"""The size of y's changes, which some priors follow."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from tvp_models.data.arrays import Arrays
from tvp_models.numerics.types import AnyArray, array_module

_LEAST = 1e-5  # in sds of y, for a series that follows a line or a season exactly
_FEWEST_SEASONAL = 5
_SHORTEST_STRETCH = 8  # rows, over which noise averages out


class Changes(NamedTuple):
    """Of y from one observed row to the next, but for those into a break."""

    mean: Array
    sd: Array
    unseasonal: Array  # the sd or, if that is less, that of their differences from a cycle before, over √2
    ratios: Array  # their root mean square, over that of each static regressor's changes
    largest: Array  # in size
    bend: Array  # the step at which a slope would wander, within a stretch of rows, as far as their mean change varies
    rows_averaged: Array  # in each y, which dilutes what happens in one of them

    @property
    def with_trend(self) -> Array:
        """What a random walk must take up, if no slope does."""
        return jnp.hypot(self.mean, self.unseasonal)


def with_changes(data: Arrays, x: AnyArray, cycles: Sequence[int]) -> Arrays:
    """The data with their `Changes`. Without any y, those are y's sd.

    `x` has the static regressors, and `cycles` the rows in a cycle of each season.
    """
    xp = array_module(data.y)
    y_sd, seen = data.y_variance**0.5, ~xp.isnan(data.y)
    latest_seen = xp.maximum.accumulate(xp.where(seen, xp.arange(len(seen)), -1))
    previous = xp.append(-1, latest_seen[:-1])
    counted = seen & (previous >= 0)
    if data.x.restarts is not None:
        counted &= ~data.x.restarts.any(1)

    steps = data.linked_y - data.linked_y[previous]
    mean, sd = _moments(steps, counted)
    sd = xp.where(counted.any(), xp.maximum(sd, _LEAST * y_sd), y_sd)
    largest = xp.maximum(xp.where(counted, abs(steps), 0).max(), sd)

    unseasonal = sd
    for cycle in cycles:
        spread, pairs = _spread_at_lag(steps, counted, cycle)
        less_season = xp.maximum(spread / 2**0.5, _LEAST * y_sd)
        unseasonal = xp.where(pairs < _FEWEST_SEASONAL, unseasonal, xp.minimum(unseasonal, less_season))

    of_x = xp.hypot(*_moments((x - x[previous]).T, counted))
    ratios = xp.hypot(mean, sd) / xp.where(of_x > 0, of_x, data.prior_scales.static_sd)

    longest = max([1, *cycles])
    stretch = longest * math.ceil(_SHORTEST_STRETCH / longest)  # of whole cycles, so that the season drops out
    spread, pairs = _spread_at_lag(data.linked_y, seen, stretch)
    spread = xp.where(pairs < stretch, unseasonal * stretch**0.5, spread)  # as for a random walk
    bend = xp.maximum(spread, _LEAST * y_sd) / stretch**1.5

    changes = Changes(mean, sd, unseasonal, ratios, largest, bend, xp.ones(()))
    return data._replace(prior_scales=data.prior_scales._replace(changes=changes))


def of_averages(data: Arrays, rows: float) -> Arrays:
    """Told that the y which set the priors was an average of so many rows."""
    changes = data.prior_scales.changes._replace(rows_averaged=np.float64(rows))
    return data._replace(prior_scales=data.prior_scales._replace(changes=changes))


def _moments(values: AnyArray, chosen: Array) -> tuple[Array, Array]:
    """The mean and the sd of the chosen rows, which lie along the last axis."""
    xp = array_module(chosen)
    count = xp.maximum(chosen.sum(), 1)
    mean = xp.where(chosen, values, 0).sum(-1) / count
    return mean, xp.sqrt(xp.where(chosen, (values - mean[..., None]) ** 2, 0).sum(-1) / count)


def _spread_at_lag(values: Array, chosen: Array, lag: int) -> tuple[Array, Array]:
    """The sd of the differences between chosen rows that are `lag` apart, and the number of such pairs."""
    xp = array_module(chosen)
    has_pair = chosen & xp.roll(chosen, lag) & (xp.arange(len(chosen)) >= lag)
    _, sd = _moments(values - xp.roll(values, lag), has_pair)
    return sd, has_pair.sum()
