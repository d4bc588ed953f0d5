"""Stochastic volatility that answers to the last value of y."""

from dataclasses import dataclass, fields

import jax.numpy as jnp
from jax import Array

from tvp_models.data.arrays import Arrays
from tvp_models.numerics.autoregression import lagged
from tvp_models.numerics.distributions import normal
from tvp_models.numerics.noise import Noise
from tvp_models.observation.stochastic_volatility import Dynamics, StochasticVolatility
from tvp_models.priors.sites import Move, Sites, Values


@dataclass(frozen=True, kw_only=True)
class FeedbackVolatility(StochasticVolatility):
    """Adds δ y_{t-1} to h_t from the second row on, with δ ~ N(0, delta_sd²). A missing y stands at its last value."""

    delta_sd: float

    depends_on_y = True

    @classmethod
    def extending(cls, volatility: StochasticVolatility, delta_sd: float) -> "FeedbackVolatility":
        return cls(**{field.name: getattr(volatility, field.name) for field in fields(volatility)}, delta_sd=delta_sd)

    def define_dynamics(self, sites: Sites, data: Arrays) -> Dynamics:
        dynamics = super().define_dynamics(sites, data)
        # Persistence multiplies δ's effect, so the site is stretched until a step of one is a modest change.
        stretch = 10 * jnp.sqrt(data.y_variance)
        delta = sites.sample("delta", normal(0.0, self.delta_sd * stretch), 0.0, Move.GRADIENT) / stretch
        feedback = sites.report("sv_delta", delta) * lagged(data.carried_y())
        return dynamics._replace(intercept=dynamics.intercept + feedback)

    def advance(self, noise: Noise, latest: Values, previous_y: Array) -> Values:
        latest = super().advance(noise, latest, previous_y)
        return latest | {"log_variance": latest["log_variance"] + latest["sv_delta"] * previous_y}

    def feedback(self, draw: Values, earlier: Array, previous_y: Array) -> Array:
        return draw["sv_phi"] * earlier + draw["sv_delta"] * previous_y
