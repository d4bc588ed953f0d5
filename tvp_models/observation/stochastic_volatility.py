"""Stochastic volatility: the log variance is a stationary AR(1)."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from tvp_models import checks
from tvp_models.data.arrays import Arrays
from tvp_models.numerics.autoregression import accumulate, innovations_of
from tvp_models.numerics.distributions import LogGamma, LogitBeta, log, normal
from tvp_models.numerics.latent_path import MarkovPrior, block_step
from tvp_models.numerics.metropolis import random_walk
from tvp_models.numerics.random_numbers import RandomNumbers
from tvp_models.observation.variance import Volatility
from tvp_models.priors.base import Law, fixed_or_sampled, law_or
from tvp_models.priors.sites import Move, Sites, Values

_BLOCK = 16


class Dynamics(NamedTuple):
    """h_t = intercept_t + φ h_{t-1} + sd_t · shock_t, with h_0 = 0."""

    intercept: Array
    phi: Array
    sd: Array

    def path(self, shocks: Array) -> Array:
        return accumulate(self.phi, self.intercept + self.sd * shocks)

    def shocks(self, path: Array) -> Array:
        return (innovations_of(self.phi, path) - self.intercept) / self.sd


@dataclass(frozen=True)
class StochasticVolatility(Volatility, public=True):
    """Errors whose variance changes over time: its log, h_t, is a stationary autoregression.

        ε_t ~ N(0, exp h_t),    h_t = μ + φ (h_{t-1} − μ) + N(0, σ²)
        μ ~ N(mu_mean, mu_sd²)
        (φ + 1)/2 ~ Beta(phi_prior),    σ ~ HalfNormal(sigma_scale)

    h starts from its stationary distribution. The posterior has h as `log_variance`, and the parameters as `sv_mu`,
    `sv_phi` and `sv_sigma`.

    Args:
        mu_mean: the prior mean of μ. Where the model standardises y, it refers to the log variance of the standardised
            y.
        mu_sd: the prior sd of μ.
        phi_prior: the two shapes of the beta prior on (φ + 1)/2. The default favours a persistent variance.
        sigma_scale: the scale of the prior on σ, which is √B in the paper.
        mu: a number that fixes the level μ, or a NumPyro distribution as its prior, both in the data's units. None
            learns it under the prior above.
        phi: the same for the persistence φ, which lies between −1 and 1.
        sigma: the same for σ, the sd of the steps of h.

    Raises:
        ConfigError: if a number is outside its range, or a distribution has mass there.

    References:
        - Kastner and Frühwirth-Schnatter (2014), Ancillarity-sufficiency interweaving strategy (ASIS) for boosting MCMC
          estimation of stochastic volatility models, *Computational Statistics & Data Analysis*.
    """

    mu_mean: float = 0.0
    mu_sd: float = 1.0
    _: KW_ONLY
    phi_prior: tuple[float, float] = (5.0, 1.5)
    sigma_scale: float = 1.0
    mu: float | Law | None = None
    phi: float | Law | None = None
    sigma: float | Law | None = None

    changes_in_time = True

    def __post_init__(self) -> None:
        self._check(checks.number, "mu_mean")
        self._check(checks.positive, "mu_sd", "sigma_scale")
        self._check(checks.positive_pair, "phi_prior")
        self._check(law_or(checks.number), "mu", optional=True)
        self._check(law_or(checks.correlation, -1, 1), "phi", optional=True)
        self._check(law_or(checks.positive, lowest=0), "sigma", optional=True)

    def define(self, sites: Sites, data: Arrays) -> Array:
        dynamics = self.define_dynamics(sites, data)
        shocks = sites.sample("shocks", normal(shape=data.y.shape), 0.0, Move.GRADIENT)
        return sites.report("log_variance", dynamics.path(shocks), "time")

    def define_dynamics(self, sites: Sites, data: Arrays) -> Dynamics:
        move, shift = Move.GRADIENT, 2 * jnp.log(data.y_unit)
        typical_mu = jnp.log(data.y_variance / 2)
        if self.mu is None:
            mu = sites.sample("mu", normal(self.mu_mean, self.mu_sd), typical_mu, move)
        else:
            mu = fixed_or_sampled(self.mu, sites, "mu", move, typical_mu - shift, -shift) + shift
        if self.phi is None:
            logit_phi = sites.sample("logit_phi", LogitBeta(*self.phi_prior), 2.0, move)
        else:
            logit_phi = 2 * jnp.arctanh(fixed_or_sampled(self.phi, sites, "phi", move, 0.75))
        if self.sigma is None:
            log_scale = 2 * log(self.sigma_scale)
            log_sigma2 = sites.sample("log_sigma2", LogGamma(0.5, math.log(2) + log_scale), log_scale - 2, move)
        else:
            log_sigma2 = 2 * jnp.log(fixed_or_sampled(self.sigma, sites, "sigma", move, 0.3))
        sites.report("sv_mu", mu)
        phi = sites.report("sv_phi", jnp.tanh(logit_phi / 2))
        sigma = sites.report("sv_sigma", jnp.exp(log_sigma2 / 2))
        first = jnp.arange(len(data.y)) == 0
        stationary_sd = sigma * jnp.cosh(logit_phi / 2)
        return Dynamics(jnp.where(first, mu, mu * (1 - phi)), phi, jnp.where(first, stationary_sd, sigma))

    def update(
        self, rng: RandomNumbers, values: Values, data: Arrays, log_likelihood: Callable[[Array], Array]
    ) -> Values:
        """Redraw h given the paths, then its parameters given h. These interweave with the non-centred moves."""
        dynamics = self.define_dynamics(Sites.at(values), data)
        prior = MarkovPrior(dynamics.intercept, dynamics.phi, dynamics.sd**-2)
        path = block_step(rng, dynamics.path(values["shocks"]), prior, log_likelihood, _BLOCK)

        def log_density(parameters: Values) -> Array:
            sites = Sites.at(parameters)
            dynamics = self.define_dynamics(sites, data)
            log_jacobian = jnp.log(dynamics.sd[0]) + (len(path) - 1) * jnp.log(dynamics.sd[-1])
            return sites.log_prior() - (dynamics.shocks(path) ** 2).sum() / 2 - log_jacobian

        if parameters := {name: value for name, value in values.items() if name != "shocks"}:
            parameters = random_walk(rng, parameters, log_density, 2 / math.sqrt(len(path)), rounds=12)
        return parameters | {"shocks": self.define_dynamics(Sites.at(parameters), data).shocks(path)}

    def advance(self, rng: RandomNumbers, latest: Values, previous_y: Array) -> Values:
        expected = latest["sv_mu"] + latest["sv_phi"] * (latest["log_variance"] - latest["sv_mu"])
        return latest | {"log_variance": expected + latest["sv_sigma"] * rng.normal()}


@dataclass(frozen=True)
class LearnedVolatility(StochasticVolatility):
    """For a variance that may or may not change. Its level has a vague prior, since the regressors may leave little.

    `sigma2` is its average over the rows.
    """

    mu_mean: float = -2.0
    mu_sd: float = 5.0

    allows_for_rounding = True

    def define(self, sites: Sites, data: Arrays) -> Array:
        log_variance = super().define(sites, data)
        is_fitted = jnp.arange(len(data.y)) < data.rows
        sites.report("sigma2", jnp.exp(log_variance).mean(where=is_fitted) + data.rounding)
        return log_variance
