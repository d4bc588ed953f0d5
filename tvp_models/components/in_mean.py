"""The coefficients of Huber and Pfarrhofer's (2021) model: the variance as a regressor, and one horseshoe for all."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from tvp_models.components.coefficients import DriftingCoefficients
from tvp_models.priors.base import Slots
from tvp_models.priors.shrinkage import DRIFT_NAMES, Shrinkage, shrunken_drift, shrunken_mean
from tvp_models.priors.sites import Sites

VARIANCE_TERM = "exp(h)"


@dataclass(frozen=True)
class CoefficientsInMean(DriftingCoefficients):
    """With `in_mean`, e^h is the last regressor. A global-local `prior` covers the mean coefficients too."""

    in_mean: bool

    def design(self, x: Array, log_variance: Array) -> Array:
        return jnp.concatenate([x, jnp.exp(log_variance)[..., None]], axis=-1) if self.in_mean else x

    def define_priors(self, sites: Sites, slots: Slots, mean_slots: Slots) -> tuple[Array, Array, Array]:
        if not isinstance(self.prior, Shrinkage):
            return super().define_priors(sites, slots, mean_slots)
        local_law = self.prior.define_global(sites.scope("drift"), DRIFT_NAMES, slots.typical_log_variance)
        log_drift = shrunken_drift(sites.scope("drift"), slots, local_law)
        return log_drift, *shrunken_mean(sites.scope("mean"), mean_slots, local_law)
