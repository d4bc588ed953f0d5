"""Horseshoes on the single innovations, so that a state can stand still for years and then jump.

Both write log ω_jt as a level m_j plus Z(½, ½) noise, which is the log of a squared half-Cauchy.
"""

import math
from dataclasses import KW_ONLY, dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from tvp_models import checks
from tvp_models.numerics.autoregression import accumulate, innovations_of
from tvp_models.numerics.distributions import LogitBeta, log
from tvp_models.numerics.latent_path import MarkovPrior, block_step
from tvp_models.numerics.metropolis import random_walk
from tvp_models.numerics.random_numbers import RandomNumbers
from tvp_models.numerics.types import Number
from tvp_models.numerics.variates import polya_gamma
from tvp_models.priors.base import ChangingPrior, Slots, report_scale
from tvp_models.priors.sites import Move, Sites, Values, among

_BLOCK = 5  # short, since the prior is wide and the Laplace proposal then rough


@dataclass(frozen=True)
class StaticHorseshoe(ChangingPrior, public=True):
    """A horseshoe on each single step, so that a state can stand still for years and then jump.

    The step of term j in row t has the variance ω_jt. "Static" means that these variances are independent over time,
    whereas those of `DynamicHorseshoe` come in calm and turbulent spells.

        ω_jt = λ_j l_jt
        √l_jt ~ HalfCauchy(1),    √λ_j ~ HalfCauchy(global_scale)

    The posterior has √λ_j as `theta_sr` and √ω_jt as `drift_sd`. The tails are so heavy that forecasts have no mean, so
    their summaries give the median.

    Args:
        global_scale: the scale of the prior on √λ_j, on standardised data.

    Raises:
        ConfigError: if `global_scale` is not positive.

    References:
        - Huber and Pfarrhofer (2021), Dynamic shrinkage in time-varying parameter stochastic volatility in mean models,
          *Journal of Applied Econometrics*.
    """

    global_scale: float = 1.0

    has_memory = False

    def __post_init__(self) -> None:
        self._check(checks.positive, "global_scale")

    def define(self, sites: Sites, slots: Slots) -> Array:
        start = slots.typical_log_variance - 2
        level = sites.sample("level", _z_law(jnp.full_like(start, self._centre)), start, Move.COLLAPSED)
        return report_scale(sites, level) + _define_shocks(sites, slots)

    def update(self, rng: RandomNumbers, values: Values, slots: Slots, shocks: Array) -> Values:
        # A half-Cauchy is a mixture of inverse gammas, here of shape 1 (Makalic and Schmidt, 2016).
        log_local = values["shocks"]
        first, second = jnp.log(-jnp.log(rng.uniform(2, *shocks.shape)))
        log_mixing_rate = first - jnp.logaddexp(0, -log_local)
        log_variance = values["level"] + jnp.logaddexp(log_mixing_rate, log_local + jnp.log(shocks**2 / 2)) - second

        def move_level(rng: RandomNumbers, level: Array, path: Array) -> Array:
            def log_density(level: Array) -> Array:
                return _z_law(self._centre).log_prob(level) + _z_law(level).log_prob(path).sum()

            return random_walk(rng, level, log_density, 2 / math.sqrt(slots.steps), rounds=3)

        level = rng.map(move_level, values["level"], log_variance.T)
        return {"level": level, "shocks": log_variance - level}

    def advance(self, rng: RandomNumbers, latest: Values, slots: Slots) -> Values:
        return latest | {"drift_sd": latest["theta_sr"] * _half_cauchy(rng, latest["theta_sr"])}

    @property
    def _centre(self) -> Number:
        return 2 * log(self.global_scale)


@dataclass(frozen=True)
class DynamicHorseshoe(ChangingPrior, public=True):
    """A horseshoe on each single step, under which calm and turbulent spells persist.

    The log variance of the steps of term j is an autoregression with heavy-tailed shocks, so the prior suits breaks.

        log ω_jt = m_j + ρ_j (log ω_{j,t-1} − m_j) + log c²_jt
        exp(m_j/2) = g c_j,    g ~ HalfCauchy(global_scale)

    Every c is standard half-Cauchy, and with a single term c_j is 1. The posterior has exp(m_j/2) as `theta_sr`, √ω_jt
    as `drift_sd` and ρ_j as `rho`. Forecasts have no mean, so their summaries give the median.

    Args:
        rho: the persistence ρ, between −1 and 1. None learns one for each term.
        rho_prior: the two shapes of the beta prior on (ρ + 1)/2, if ρ is learned. The default has ρ = 2/3 as its mean.
        global_scale: the scale of g, which all terms share. None means 1/√(rows × terms).

    Raises:
        ConfigError: if a number is outside its range.

    References:
        - Kowal, Matteson and Ruppert (2019), Dynamic shrinkage processes, *Journal of the Royal Statistical Society B*.
        - Huber and Pfarrhofer (2021), Dynamic shrinkage in time-varying parameter stochastic volatility in mean models,
          *Journal of Applied Econometrics*.
    """

    rho: float | None = None
    _: KW_ONLY
    rho_prior: tuple[float, float] = (10.0, 2.0)
    global_scale: float | None = None

    def __post_init__(self) -> None:
        self._check(checks.correlation, "rho", optional=True)
        self._check(checks.positive_pair, "rho_prior")
        self._check(checks.positive, "global_scale", optional=True)

    def define(self, sites: Sites, slots: Slots) -> Array:
        start, centre = slots.typical_log_variance - 2, self._centre(slots)
        if len(start) > 1:
            centre = sites.sample("shared_level", _z_law(centre), start.mean(), Move.HYPER)
        level = sites.sample("level", _z_law(centre + jnp.zeros_like(start)), start, Move.COLLAPSED)
        learned = {}
        if self.rho is None:
            law = LogitBeta(*self.rho_prior, jnp.zeros_like(start))
            learned["logit_rho"] = sites.sample("logit_rho", law, 1.0, Move.COLLAPSED)
        rho = sites.report("rho", self._rho(learned) + jnp.zeros_like(start), "term")
        return report_scale(sites, level) + accumulate(rho, _define_shocks(sites, slots))

    def update(self, rng: RandomNumbers, values: Values, slots: Slots, shocks: Array) -> Values:
        # Given a Pólya-gamma precision, each Z is normal, so a path is a Gaussian AR(1).
        precision = polya_gamma(rng, values["shocks"])
        centre = values.get("shared_level", self._centre(slots))

        def move_state(rng: RandomNumbers, learned: Values, z: Array, precision: Array, shocks: Array) -> Values:
            level, rho = learned["level"], self._rho(learned)
            path = level + accumulate(rho, z)
            log_half_square = path + jnp.log(shocks**2 / 2)
            prior = MarkovPrior(innovations_of(rho, jnp.full_like(path, level)), rho, precision)
            path = block_step(rng, path, prior, lambda path: -path / 2 - jnp.exp(log_half_square - path), _BLOCK)

            def z_of(learned: Values) -> Array:
                return innovations_of(self._rho(learned), path - learned["level"])

            def log_density(learned: Values) -> Array:  # with the precisions integrated out again
                total = _z_law(centre).log_prob(learned["level"]) + _z_law(0.0).log_prob(z_of(learned)).sum()
                if self.rho is None:
                    total += LogitBeta(*self.rho_prior).log_prob(learned["logit_rho"])
                return total

            learned = random_walk(rng, learned, log_density, 3 / math.sqrt(slots.steps), rounds=3)
            return learned | {"shocks": z_of(learned)}

        learned = among(values, "level", "logit_rho")
        moved = rng.map(move_state, learned, values["shocks"].T, precision.T, shocks.T)
        return moved | {"shocks": moved["shocks"].T}

    def advance(self, rng: RandomNumbers, latest: Values, slots: Slots) -> Values:
        scale = latest["theta_sr"]
        excess = jnp.maximum(latest["drift_sd"] / scale, jnp.finfo(scale.dtype).tiny)
        return latest | {"drift_sd": scale * excess ** latest["rho"] * _half_cauchy(rng, scale)}

    def before_first(self, rng: np.random.Generator, theta_sr: np.ndarray, rho: float) -> dict[str, np.ndarray]:
        return {"drift_sd": theta_sr, "rho": np.full_like(theta_sr, rho if self.rho is None else self.rho)}

    def _centre(self, slots: Slots) -> Number:
        if self.global_scale is None:
            return -jnp.log(slots.rows * len(slots.typical_log_variance))
        return 2 * log(self.global_scale)

    def _rho(self, learned: Values) -> Array:
        return jnp.tanh(learned["logit_rho"] / 2) if self.rho is None else jnp.asarray(self.rho)


def _z_law(centre: Number) -> LogitBeta:
    return LogitBeta(0.5, 0.5, centre)


def _define_shocks(sites: Sites, slots: Slots) -> Array:
    return sites.sample("shocks", _z_law(jnp.zeros((slots.steps, len(slots.unit)))), 0.0, Move.GRADIENT)


def _half_cauchy(rng: RandomNumbers, like: Array) -> Array:
    return jnp.tan(jnp.pi / 2 * rng.uniform(*like.shape))
