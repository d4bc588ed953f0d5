"""Priors without shrinkage. The public ones have their numbers in the data's units, even if the model standardises."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import jax.numpy as jnp
from jax import Array

from tvp_models import checks
from tvp_models.numerics.distributions import LogInverseGamma
from tvp_models.priors.base import DriftPrior, MeanPrior, Slots, report_scale
from tvp_models.priors.per_term import PerTerm, as_numbers, in_order, one_or_each
from tvp_models.priors.sites import Move, Sites


@dataclass(frozen=True)
class InverseGamma(DriftPrior, public=True):
    """An inverse gamma prior on the variance θ_j of each term's steps, which does not shrink it to zero.

        1/θ_j ~ Gamma(shape, rate = scale)

    Args:
        shape: the larger it is, the tighter the prior.
        scale: in the squared units of the data. The prior mean of θ_j is scale/(shape − 1), if the shape is above 1.

    Raises:
        ConfigError: if a number is not positive.

    References:
        This is the specification without shrinkage in:

        - Huber and Pfarrhofer (2021), Dynamic shrinkage in time-varying parameter stochastic volatility in mean models,
          *Journal of Applied Econometrics*.
    """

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
    """A known sd of the steps, in place of a prior. `Fixed(0)` makes a coefficient or a component constant.

        β_jt = β_{j,t-1} + N(0, sd²_j)

    Args:
        sd: in the data's units: one number for all terms, a list in their order, or a mapping from every term to its
            sd.

    Raises:
        ConfigError: if an sd is negative.

    References:
        - Scott, the R package bsts: the option `fixed` of `SdPrior`.
    """

    sd: PerTerm

    def __post_init__(self) -> None:
        self._check(one_or_each(checks.non_negative), "sd")

    def check_terms(self, terms: list[str], all_ones: list[str]) -> None:
        self.for_terms(terms)

    def for_terms(self, terms: Sequence[str]) -> Self:
        return replace(self, sd=in_order("Fixed: sd", self.sd, terms))

    def define(self, sites: Sites, slots: Slots) -> Array:
        sd = as_numbers("Fixed: sd", self.sd, len(slots.unit))
        return report_scale(sites, 2 * jnp.log(sd * slots.unit))


@dataclass(frozen=True)
class WideNormal(MeanPrior):
    """N(0, sd²) on the coefficients as the model sees them, after any standardising."""

    sd: float

    has_units = False

    def define_mean(self, sites: Sites, slots: Slots) -> tuple[Array, Array]:
        zeros = jnp.zeros_like(slots.typical_log_variance)
        return zeros, zeros + self.sd**2
