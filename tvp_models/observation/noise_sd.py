"""The constant variance of a structural model's errors, and the absence of one for counts."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np
from jax import Array

from tvp_models.data.arrays import Arrays
from tvp_models.numerics.random_numbers import RandomNumbers
from tvp_models.observation.variance import Volatility
from tvp_models.priors.base import DriftPrior, Slots
from tvp_models.priors.sites import Sites, Values


@dataclass(frozen=True)
class NoiseSd(Volatility):
    """`sigma_obs`, under any static prior on a scale."""

    prior: DriftPrior

    def define(self, sites: Sites, data: Arrays) -> Array:
        own, one, rows = replace(sites, reports={}), jnp.ones(1), len(data.y)
        start = one * jnp.log(data.y_variance / 20)
        self.prior.define(own, Slots(rows, rows, start, one * data.y_unit, 0 * one, one < 0, data.y_sd))
        sites.report("sigma_obs", own.draw()["theta_sr"][0])
        return self.restore(sites.draw(), rows)

    def restore(self, draw: Values, rows: int) -> Array:
        return jnp.full(rows, _log_variance(draw))

    def variance(self, draws: Mapping[str, np.ndarray]) -> np.ndarray:
        return draws["sigma_obs"][:, None] ** 2

    def share_of_y(self, guess: float) -> None:
        return None

    def advance(self, rng: RandomNumbers, latest: Values, previous_y: Array) -> Values:
        return latest | {"log_variance": _log_variance(latest)}


@dataclass(frozen=True)
class NoNoise(Volatility):
    """Counts have their variance from their mean."""

    has_noise = False

    def variance(self, draws: Mapping[str, np.ndarray]) -> np.ndarray:
        return np.ones(1)

    def share_of_y(self, guess: float) -> float:
        return 1.0

    def define(self, sites: Sites, data: Arrays) -> Array:
        return jnp.zeros(len(data.y))

    def restore(self, draw: Values, rows: int) -> Array:
        return jnp.zeros(rows)

    def advance(self, rng: RandomNumbers, latest: Values, previous_y: Array) -> Values:
        return latest | {"log_variance": jnp.zeros(())}


def _log_variance(draw: Values) -> Array:
    # Far below the noise floor, so that a fixed sd of zero has a log.
    return 2 * jnp.log(draw["sigma_obs"] + 1e-30)
