"""What the default priors of a structural model know of the fitted rows."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from tvp_models.components.changes import Changes
from tvp_models.data.arrays import Arrays
from tvp_models.numerics.types import AnyArray, Numbers, array_module
from tvp_models.observation.families import Family

_ROUNDING = 1e-14


class PriorScales(NamedTuple):
    """On the signal's scale, in the model's units."""

    first: Array  # the first observed y
    first_variance: Array  # of the prior on a first level
    slope: Array  # from the first observed y to the last, per period
    slope_variance: Array  # of the prior on a first slope
    mean: Array
    noise_variance: Array  # y's; for counts, one over the information in a trial or a unit of exposure
    gram: Array  # X'X/rows of the static regressors
    static_sd: Array
    dynamic_sd: Array
    span: Array  # in rows, from the first observed y to the last
    static_centre: Array  # what was taken from each regressor
    dynamic_centre: Array
    static_idle: Array  # which regressors `never_varied`
    dynamic_idle: Array
    changes: Changes | None = None


@partial(jax.jit, static_argnums=0)
def with_prior_scales(
    family: Family,
    data: Arrays,
    size: Numbers,
    regressors: Sequence[Array],
    centres: Sequence[Array],
    informative: ArrayLike = True,
) -> Arrays:
    """Without any y, it counts as standard normal.

    `regressors` are the static and the dynamic ones, less their `centres`. They are NaN where they are unknown.
    `informative` marks the rows whose regressors enter an observed y.
    """
    (static, dynamic), (static_centre, dynamic_centre) = regressors, centres
    informative = jnp.broadcast_to(informative, data.y.shape)
    static_idle = jnp.asarray(never_varied(static, static_centre, informative))
    data = family.prepare(data, size)
    seen, y = ~jnp.isnan(data.y), jnp.nan_to_num(data.linked_y)
    gap_before, gap_after = seen.argmax(), seen[::-1].argmax()
    first, last = y[gap_before], y[::-1][gap_after]
    mean, first_variance, noise_variance = family.prior_moments(data, first, y.sum() / jnp.maximum(seen.sum(), 1))
    known = jnp.nan_to_num(static) * ~static_idle[None, :]
    scales = PriorScales(
        first=first,
        first_variance=first_variance,
        slope=(last - first) / (data.x.moves.sum() + 1),
        slope_variance=data.y_variance,
        mean=mean,
        noise_variance=noise_variance,
        gram=known.T @ known / (~jnp.isnan(static).any(1)).sum(),
        static_sd=_column_sd(static),
        dynamic_sd=_column_sd(dynamic),
        span=len(seen) - gap_before - gap_after,
        static_centre=static_centre,
        dynamic_centre=dynamic_centre,
        static_idle=static_idle,
        dynamic_idle=jnp.asarray(never_varied(dynamic, dynamic_centre, informative)),
    )
    return data._replace(prior_scales=scales)


def never_varied(x: AnyArray, centre: AnyArray, rows: AnyArray) -> AnyArray:
    """Which columns of x, less their `centre`, say nothing of their coefficients in these rows.

    They are zero there, or a constant that a level takes up. An uncentred constant is an intercept, and does not count.
    """
    xp = array_module(x)
    highest = xp.where(rows[:, None], x, -np.inf).max(0)
    lowest = xp.where(rows[:, None], x, np.inf).min(0)
    is_constant = highest - lowest <= _ROUNDING * xp.abs(centre)
    return is_constant & ((centre != 0) | (highest == 0)) & rows.any()


def _column_sd(x: Array) -> Array:
    """A constant column has its size in place of an sd, and one if that is zero."""
    sd, size = jnp.nanstd(x, axis=0, ddof=1), jnp.nanmax(abs(x), axis=0)
    return jnp.where(sd > _ROUNDING * size, sd, jnp.where(size > 0, size, 1))
