"""The size of y's changes, which some priors follow."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from tvp_models.data.arrays import Arrays

_LEAST = 1e-5  # in sds of y, for a series that follows a line or a season exactly
_FEWEST_SEASONAL = 5
_SHORTEST_STRETCH = 8  # rows, over which noise averages out


class Changes(NamedTuple):
    """Of y from one observed row to the next, but for those into a break."""

    mean: Any
    sd: Any
    unseasonal: Any  # the sd or, if that is less, that of their differences from a cycle before, over √2
    ratios: Any  # their root mean square, over that of each static regressor's changes
    largest: Any  # in size
    bend: Any  # the step at which a slope would wander, within a stretch of rows, as far as their mean change varies
    rows_averaged: Any  # in each y, which dilutes what happens in one of them

    @property
    def with_trend(self) -> Array:
        """What a random walk must take up, if no slope does."""
        return jnp.hypot(self.mean, self.unseasonal)


def with_changes(data: Arrays, x: Any, cycles: Sequence[int]) -> Arrays:
    """In NumPy where the arrays allow, which spares a compilation for each shape. Without any y, they are y's sd.

    `x` has the static regressors, and `cycles` the rows in a cycle of each season.
    """
    xp: Any = jnp if isinstance(data.y, jax.Array) else np
    y_sd, rows, seen = data.y_variance**0.5, xp.arange(len(data.y)), ~xp.isnan(data.y)
    previous = xp.append(-1, xp.maximum.accumulate(xp.where(seen, rows, -1))[:-1])
    counted = seen & (previous >= 0) & (True if data.x.restarts is None else ~data.x.restarts.any(1))

    def moments(values: Any, chosen: Any) -> tuple[Any, Any]:
        count = xp.maximum(chosen.sum(), 1)
        mean = xp.where(chosen, values, 0).sum(-1) / count
        return mean, xp.sqrt(xp.where(chosen, (values - mean[..., None]) ** 2, 0).sum(-1) / count)

    steps = data.linked_y - data.linked_y[previous]
    mean, sd = moments(steps, counted)
    unseasonal = sd = xp.where(counted.any(), xp.maximum(sd, _LEAST * y_sd), y_sd)
    for cycle in cycles:
        both = counted & xp.roll(counted, cycle) & (rows >= cycle)
        own = xp.maximum(moments(steps - xp.roll(steps, cycle), both)[1] / 2**0.5, _LEAST * y_sd)
        unseasonal = xp.where(both.sum() < _FEWEST_SEASONAL, unseasonal, xp.minimum(unseasonal, own))
    of_x = xp.hypot(*moments((x - x[previous]).T, counted))
    ratios = xp.hypot(mean, sd) / xp.where(of_x > 0, of_x, data.prior_scales.static_sd)
    largest = xp.maximum(xp.where(counted, abs(steps), 0).max(), sd)
    longest = max([1, *cycles])
    stretch = longest * math.ceil(_SHORTEST_STRETCH / longest)  # of whole cycles, so that the season drops out
    both = seen & xp.roll(seen, stretch) & (rows >= stretch)
    spread = moments(data.linked_y - xp.roll(data.linked_y, stretch), both)[1]
    spread = xp.where(both.sum() < stretch, unseasonal * stretch**0.5, spread)  # as for a random walk
    bend = xp.maximum(spread, _LEAST * y_sd) / stretch**1.5
    changes = Changes(mean, sd, unseasonal, ratios, largest, bend, xp.ones(()))
    return data._replace(prior_scales=data.prior_scales._replace(changes=changes))


def of_averages(data: Arrays, rows: float) -> Arrays:
    """Told that the y which set the priors was an average of so many rows."""
    changes = data.prior_scales.changes._replace(rows_averaged=np.float64(rows))
    return data._replace(prior_scales=data.prior_scales._replace(changes=changes))
