"""What the default priors of a structural model know of the fitted rows."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from tvp_models.data.arrays import Arrays
from tvp_models.observation.families import Family

_ROUNDING = 1e-14


class PriorScales(NamedTuple):
    """On the signal's scale, in the model's units."""

    first: Any  # the first observed y
    first_variance: Any  # of the prior on a first level
    slope: Any  # from the first observed y to the last, per period
    slope_variance: Any  # of the prior on a first slope
    mean: Any
    noise_variance: Any  # y's; for counts, one over the information in a trial or a unit of exposure
    gram: Any  # X'X/rows of the static regressors
    static_sd: Any
    dynamic_sd: Any
    span: Any  # in rows, from the first observed y to the last
    static_centre: Any  # what was taken from each regressor
    dynamic_centre: Any
    static_idle: Any  # which regressors `never_varied`
    dynamic_idle: Any
    changes: Any = None  # see `with_changes`


@partial(jax.jit, static_argnums=0)
def with_prior_scales(
    family: Family,
    data: Arrays,
    size: Any,
    regressors: Sequence[Array],
    centres: Sequence[Array],
    informative: ArrayLike = True,
) -> Arrays:
    """Without any y, it counts as standard normal.

    `regressors` are the static and the dynamic ones, less their `centres`. They are NaN where they are unknown.
    `informative` marks the rows whose regressors enter an observed y.
    """
    static, dynamic = regressors
    informative = jnp.broadcast_to(informative, data.y.shape)
    static_idle = never_varied(static, centres[0], informative)
    data = family.prepare(data, size)
    seen, y = ~jnp.isnan(data.y), jnp.nan_to_num(data.linked_y)
    first, last = y[seen.argmax()], y[::-1][seen[::-1].argmax()]
    mean, first_variance, noise_variance = family.prior_moments(data, first, y.sum() / jnp.maximum(seen.sum(), 1))
    known = jnp.nan_to_num(static) * ~static_idle[None, :]
    gram = known.T @ known / (~jnp.isnan(static).any(1)).sum()
    slope = (last - first) / (data.x.moves.sum() + 1)
    scales = PriorScales(
        first,
        first_variance,
        slope,
        data.y_variance,
        mean,
        noise_variance,
        gram,
        _column_sd(static),
        _column_sd(dynamic),
        len(seen) - seen.argmax() - seen[::-1].argmax(),
        centres[0],
        centres[1],
        static_idle,
        never_varied(dynamic, centres[1], informative),
    )
    return data._replace(prior_scales=scales)


def never_varied(x: Array | np.ndarray, centre: Array | np.ndarray, rows: Array | np.ndarray) -> Array | np.ndarray:
    """Which columns of x, less their `centre`, say nothing of their coefficients in these rows.

    They are zero there, or a constant that a level takes up. An uncentred constant is an intercept, and does not count.
    """
    xp = jnp if isinstance(x, jax.Array) else np
    highest = xp.where(rows[:, None], x, -np.inf).max(0)
    lowest = xp.where(rows[:, None], x, np.inf).min(0)
    is_constant = highest - lowest <= _ROUNDING * xp.abs(centre)
    return is_constant & ((centre != 0) | (highest == 0)) & rows.any()


def _column_sd(x: Array) -> Array:
    """A constant column has its size in place of an sd, and one if that is zero."""
    sd, size = jnp.nanstd(x, axis=0, ddof=1), jnp.nanmax(abs(x), axis=0)
    return jnp.where(sd > _ROUNDING * size, sd, jnp.where(size > 0, size, 1))
