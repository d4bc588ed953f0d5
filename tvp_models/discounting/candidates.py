"""A row of TV-C: every signal's forecasts, on the whole grid of discount factors."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from tvp_models.discounting import filters, start_up
from tvp_models.discounting.filters import Filter
from tvp_models.discounting.passes import Row
from tvp_models.discounting.start_up import Moments

Filters = tuple[Filter] | tuple[Filter, Moments]  # hdflex's start needs no moments


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Grid:
    lambdas: Float[np.ndarray, "lambda"]
    kappas: Float[np.ndarray, "kappa"]
    is_forecast: Bool[np.ndarray, "signal"]
    init: int
    bias: bool
    horizon: int = dataclasses.field(metadata={"static": True})


class Candidates(NamedTuple):
    """The signal runs fastest, then κ, then λ. Mean and variance are NaN where it is missing or not ready."""

    mean: Float[Array, "candidate"]
    variance: Float[Array, "candidate"]
    look_ahead: Bool[Array, "candidate"]  # whether its start has seen a target that was not yet known


def step(grid: Grid, known: Filters, latest: Filters, row: Row) -> tuple[Filters, Candidates]:
    """Forecast a row from the state `horizon` rows before it, and add the row to the latest state."""
    seen = known[0].seen
    if len(known) == 2:
        is_ready, look_ahead = start_up.is_ready(seen, known[1].y_variance, grid.init), jnp.zeros(len(seen), bool)
    else:
        is_ready = seen > 0
        look_ahead = is_ready & (seen < grid.init)  # in a gap too: its earlier scores still sway a combination
    lambdas, kappas = grid.lambdas[:, None, None], grid.kappas[:, None]
    mean, variance = filters.predict(known[0], jnp.where(is_ready, row.columns, jnp.nan), lambdas**grid.horizon)
    candidates = Candidates(mean.ravel(), variance.ravel(), jnp.broadcast_to(look_ahead, mean.shape).ravel())
    updated = filters.update(latest[0], row.columns, row.y, lambdas, kappas, mean)
    if len(latest) == 1:
        return (updated,), candidates
    return start_up.step(updated, latest[1], row.columns, row.y, grid.init, grid.is_forecast, grid.bias), candidates
