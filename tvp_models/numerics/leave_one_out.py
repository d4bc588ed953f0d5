"""The law of each y given all the others, from one pass forward and one back (de Jong, 1989)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from tvp_models.numerics.kalman import StateSpace, Step, kalman_filter, move_back


class Scores(NamedTuple):
    """The derivatives of the log likelihood by a shock in each row: one to y, and one to the first state."""

    slope: Float[Array, "rows 2"]
    curvature: Float[Array, "rows 2"]
    squares: Float[Array, ""]  # the sum of the squared standardised one-step errors


def leave_one_out(model: StateSpace, y: Float[Array, "rows"]) -> tuple[Float[Array, "rows"], Float[Array, "rows"]]:
    """Each y less its mean given the other rows, and its variance given them. Both are NaN where y is missing."""
    slope, curvature, _ = shock_scores(model, y)
    variance = jnp.where(jnp.isnan(y), jnp.nan, 1 / curvature[:, 0])
    return slope[:, 0] * variance, variance


def shock_scores(model: StateSpace, y: Float[Array, "rows"]) -> Scores:
    """Slope over the root of curvature is the t-statistic of an outlier or a break (de Jong and Penzer, 1998)."""
    prediction, missing = kalman_filter(model, y)[1], jnp.isnan(y)
    zeros = jnp.zeros_like(model.states.initial_mean)

    def go_back(later: tuple[Array, Array], row: tuple[Step, Array, Array, Array]) -> tuple[tuple[Array, Array], Array]:
        score, information = later
        step, cross, error, precision = row
        pulled = (information * cross[None, :]).sum(1) * precision
        # These are the row's entries of Σ⁻¹(y − mean) and of the diagonal of Σ⁻¹, for y's covariance Σ.
        pull = (error - (cross * score).sum()) * precision
        sharpness = precision * (1 + (cross * pulled).sum())
        score += step.design * pull
        half = step.design * sharpness / 2 - pulled
        information += step.design[:, None] * half[None, :] + half[:, None] * step.design[None, :]
        each_row = jax.vmap(lambda vector: move_back(step, vector))
        earlier = move_back(step, score), each_row(each_row(information).T)
        return earlier, jnp.array([[pull, score[0]], [sharpness, information[0, 0]]])

    error = jnp.where(missing, 0, y - prediction.mean)
    precision = jnp.where(missing, 0, 1 / prediction.variance)
    rows = model.states.steps, prediction.cross_covariance, error, precision
    both = lax.scan(go_back, (zeros, jnp.diag(zeros)), rows, reverse=True)[1]
    return Scores(both[:, 0], both[:, 1], (error**2 * precision).sum())
