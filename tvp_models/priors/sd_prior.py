"""bsts's priors on a standard deviation: an inverse gamma on its square, with an upper limit."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array, nn

from tvp_models import checks
from tvp_models.errors import ConfigError
from tvp_models.numerics.distributions import LogGamma, LogInverseGamma, LogitBoundedInverseGamma, log
from tvp_models.numerics.types import Number
from tvp_models.priors.base import DriftPrior, Slots, report_scale
from tvp_models.priors.sites import Move, Sites


@dataclass(frozen=True)
class SdPrior(DriftPrior, public=True):
    """A prior on an sd σ, given as a guess and the number of observations that the guess is worth.

    It is an inverse gamma prior on σ², which may be cut off at an upper limit. Under `prior_scale="level"` most
    components have it as their default.

        1/σ² ~ Gamma(ν/2, rate ν g²/2),    σ ≤ upper

    Args:
        guess: g, in the data's units.
        sample_size: ν, the weight of the guess. At the default the prior is nearly flat in log σ from a tenth of the
            guess up to the limit, so the limit matters.
        upper: the largest possible σ, in the data's units. None means no limit.

    Raises:
        ConfigError: if a number is not positive, or the guess is above the limit.

    References:
        - Scott, the R package bsts: `SdPrior`.
    """

    guess: float
    sample_size: float = 0.01
    upper: float | None = None

    def __post_init__(self) -> None:
        self._check(checks.positive, "guess", "sample_size")
        self._check(checks.positive, "upper", optional=True)
        _check_limit(self)

    def define(self, sites: Sites, slots: Slots) -> Array:
        shape, log_unit = self.sample_size / 2, 2 * jnp.log(self.unit(slots))
        log_scale = log(shape) + 2 * log(self.guess)
        start = jnp.maximum(log_unit + log_scale - log(shape + slots.steps), slots.typical_log_variance)
        if self.upper is None:
            law = LogInverseGamma(shape, log_unit + log_scale)
            return report_scale(sites, sites.sample("log_theta", law, start, Move.COLLAPSED))
        log_limit = 2 * log(self.upper)
        return _bounded(sites, shape, log_scale - log_limit, log_unit + log_limit, 0.0, start)

    def unit(self, slots: Slots) -> Array:
        return slots.unit


@dataclass(frozen=True)
class RelativeSdPrior(SdPrior):
    """With its numbers in sds of y, as the defaults are."""

    def unit(self, slots: Slots) -> Array:
        return slots.y_sd + jnp.zeros_like(slots.unit)


@dataclass(frozen=True)
class HierarchicalSdPrior(DriftPrior, public=True):
    """A prior under which several drifting coefficients learn from each other how fast they move.

    The sds σ_j of their steps come from one distribution, whose centre g and tightness a are learned.

        1/σ²_j ~ Gamma(a, rate a g²),    σ_j ≤ upper
        g ~ Exponential(mean = guess),    a ~ Exponential(mean = shape)

    σ_j and g are in sds of y per sd of the term's regressor. The posterior has g as `guess` and a as `shape`.

    Args:
        guess: the prior mean of g, the typical sd of a step.
        shape: the prior mean of a. The larger a is, the more alike are the σ_j.
        upper: the largest possible σ_j.

    Raises:
        ConfigError: if a number is not positive, or the guess is above the limit.

    References:
        - Scott, the R package bsts: `DynamicRegressionHierarchicalRandomWalkOptions`, as its manual describes it.
    """

    guess: float = 0.01
    shape: float = 10.0
    upper: float = 1.0

    def __post_init__(self) -> None:
        self._check(checks.positive, "guess", "shape", "upper")
        _check_limit(self)

    def define(self, sites: Sites, slots: Slots) -> Array:
        log_shape = sites.sample("log_shape", LogGamma(1.0, log(self.shape)), 0.0, Move.HYPER)
        log_mean = log(self.guess)
        log_guess = sites.sample("log_guess", LogGamma(1.0, log_mean), log_mean, Move.COLLAPSED)
        shape = sites.report("shape", jnp.exp(log_shape))
        sites.report("guess", jnp.exp(log_guess))
        log_limit = 2 * jnp.log(self.upper * slots.y_sd) + jnp.zeros_like(slots.unit)
        # Measured from g, the drifts follow it when the data say little about them.
        centre = 2 * (log_guess - log(self.upper))
        return _bounded(sites, shape, log_shape + centre, log_limit, centre, log_limit + centre)


def _check_limit(prior: SdPrior | HierarchicalSdPrior) -> None:
    if prior.upper is not None and not checks.is_traced(prior.guess, prior.upper) and prior.guess > prior.upper:
        raise ConfigError(
            f"{type(prior).__name__}: the guess {prior.guess:g} is above the upper limit {prior.upper:g}."
        )


def _bounded(sites: Sites, shape: Number, log_scale: Number, log_limit: Array, centre: Number, start: Array) -> Array:
    """`log_scale` and `centre` are relative to the limit on σ²."""
    law = LogitBoundedInverseGamma(shape, log_scale, jnp.zeros_like(log_limit) - centre)
    logit = sites.sample("logit_theta", law, jnp.minimum(start - log_limit, 0) - centre, Move.COLLAPSED)
    return report_scale(sites, log_limit + nn.log_sigmoid(logit + centre))


USUAL_SD_PRIOR = RelativeSdPrior(0.01, 0.01, 1.0)
