"""Priors without shrinkage. Their numbers are in the data's units, whether or not the model standardises."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from tvp_models import checks
from tvp_models.numerics.distributions import LogInverseGamma
from tvp_models.priors.base import DriftPrior, MeanPrior, Slots, report_scale
from tvp_models.priors.sites import Move, Sites


@dataclass(frozen=True)
class InverseGamma(DriftPrior, public=True):
    """Each drift variance is inverse gamma, independently."""

    shape: float
    scale: float

    def __post_init__(self) -> None:
        self._check(checks.positive, "shape", "scale")

    def parameters(self, slots: Slots) -> tuple[Array, Array]:
        """Shape and scale for each state, in the model's units."""
        return jnp.full_like(slots.unit, self.shape), self.scale * slots.unit**2

    def define(self, sites: Sites, slots: Slots) -> Array:
        shape, scale = self.parameters(slots)
        start = jnp.maximum(jnp.log(scale / (shape + slots.steps)), slots.typical_log_variance)
        law = LogInverseGamma(shape, jnp.log(scale))
        return report_scale(sites, sites.sample("log_theta", law, start, Move.COLLAPSED))


@dataclass(frozen=True)
class Fixed(DriftPrior, public=True):
    """A known standard deviation of the drift. Zero makes the coefficients constant."""

    sd: float

    def __post_init__(self) -> None:
        self._check(checks.non_negative, "sd")

    def define(self, sites: Sites, slots: Slots) -> Array:
        return report_scale(sites, 2 * jnp.log(self.sd * slots.unit))


@dataclass(frozen=True)
class Normal(MeanPrior, public=True):
    """Each mean coefficient is normal, independently."""

    mean: float
    sd: float

    def __post_init__(self) -> None:
        self._check(checks.number, "mean")
        self._check(checks.positive, "sd")

    def define_mean(self, sites: Sites, slots: Slots) -> tuple[Array, Array]:
        return slots.offset + self.mean * slots.unit, (self.sd * slots.unit) ** 2
