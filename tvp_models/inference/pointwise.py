"""The log likelihood of each row under each draw, as cross-validation by importance sampling needs it."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from tvp_models.data.arrays import Arrays
from tvp_models.inference.prediction import restored
from tvp_models.inference.state_space_model import StateSpaceModel, noise_variance
from tvp_models.numerics.leave_one_out import leave_one_out
from tvp_models.priors.sites import Values


@partial(jax.jit, static_argnums=0)
def pointwise_log_likelihood(ssm: StateSpaceModel, draws: Values, data: Arrays) -> Array:
    """With the axes (draws, rows): given the other rows, or for counts given the draw's signal."""

    def of_draw(draw: Values) -> Array:
        family, log_variance = ssm.family, ssm.volatility.restore(draw, len(data.y))
        if not ssm.volatility.has_noise:
            signal = ssm.state_equation.fitted(draw, data, log_variance)
            return family.log_probability(draw, data.y, signal, data.size)
        model = restored(ssm, draw, data)[0]
        error, variance = leave_one_out(model, data.y)
        of_signal = jnp.maximum(variance - model.noise_variance, 0)
        return family.log_density_of_error(draw, error, of_signal, noise_variance(log_variance, data))

    return lax.map(of_draw, draws)
