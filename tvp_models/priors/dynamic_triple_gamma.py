"""The dynamic triple gamma prior of Knaus and Frühwirth-Schnatter (2023)."""

import math
from dataclasses import KW_ONLY, dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array, nn

from tvp_models import checks
from tvp_models.description import one_of
from tvp_models.errors import ConfigError
from tvp_models.numerics.distributions import LogGamma, LogitBeta, normal
from tvp_models.numerics.gamma_chain import LogGammaChain, chain_from_shocks, draw_counts, next_link
from tvp_models.numerics.metropolis import random_walk
from tvp_models.numerics.random_numbers import RandomNumbers
from tvp_models.numerics.variates import log_gamma
from tvp_models.priors.base import ChangingPrior, Slots
from tvp_models.priors.shrinkage import NormalGamma, Shrinkage
from tvp_models.priors.sites import Move, Sites, Values, among


@dataclass(frozen=True)
class DynamicTripleGamma(ChangingPrior, public=True):
    """A triple gamma prior on each single step, under which the sizes of neighbouring steps are correlated.

    The variance ω_jt of a step is the term's usual variance θ_j times a factor ψ_jt that changes from row to row.

        ω_jt = θ_j ψ_jt,    ψ_jt = (c/a) λ_jt / g_jt ~ F(2a, 2c)

    The g_jt are independent Gamma(c, 1), and λ_jt is a Gamma(a, 1) process with the autocorrelation ρ_j. The posterior
    has √θ_j as `theta_sr`, √ω_jt as `drift_sd` and ρ_j as `rho`. Forecasts have a mean only if c is above ½.

    Args:
        scale: the static shrinkage prior on θ.
        pole: a, as one number or one for each term. The smaller it is, the more steps are close to zero. Below ½, a
            learned ρ mixes slowly.
        tail: c, as one number or one for each term. The smaller it is, the larger a rare jump can be.
        iid: whether the ψ_jt are independent over time, which means ρ = 0.
        shrink_intercept: False keeps ψ = 1 for the intercept, which then drifts as under `scale` alone.
        rho: ρ, between 0 and 1. None learns one for each term.
        rho_limit: the largest value that a learned ρ can take, below 1.
        rho_power: the power p in the prior (ρ/rho_limit)^p ~ Beta(rho_prior).
        rho_prior: the two shapes of that beta prior.

    Raises:
        ConfigError: if a number is outside its range, or both `iid` and `rho` are given.

    References:
        - Knaus and Frühwirth-Schnatter (2023), The dynamic triple gamma as a shrinkage process for time-varying
          parameter models, arXiv:2312.10487.
    """

    scale: Shrinkage = NormalGamma()
    pole: float | tuple[float, ...] = 0.5
    tail: float | tuple[float, ...] = 0.5
    iid: bool = False
    _: KW_ONLY
    shrink_intercept: bool = True
    rho: float | None = None
    rho_limit: float = 0.95
    rho_power: float = 2.0
    rho_prior: tuple[float, float] = (0.5, 3.0)

    def __post_init__(self) -> None:
        self._check(one_of(Shrinkage), "scale")
        self._check(checks.positive_or_several, "pole", "tail")
        self._check(checks.flag, "iid", "shrink_intercept")
        self._check(checks.probability, "rho", optional=True)
        self._check(checks.probability, "rho_limit")
        self._check(checks.positive, "rho_power")
        self._check(checks.positive_pair, "rho_prior")
        if not self.iid:
            self._check(checks.known, "pole")
        if self.iid and self.rho is not None:
            raise ConfigError("DynamicTripleGamma: iid means that rho is zero. Give one of the two.")

    @property
    def has_predictive_mean(self) -> bool:
        return bool(np.min(self.tail) > 0.5)

    def check_terms(self, terms: list[str], all_ones: list[str]) -> None:
        for name, value in ("pole", self.pole), ("tail", self.tail):
            if isinstance(value, tuple) and len(value) != len(terms):
                raise ConfigError(f"DynamicTripleGamma: {name} has {len(value)} entries, but the terms are {terms}.")
        if not self.shrink_intercept and len(all_ones) > 1:
            raise ConfigError(f"shrink_intercept=False needs one intercept, but {all_ones} are all ones. Drop one.")

    def define(self, sites: Sites, slots: Slots) -> Array:
        log_theta = self.scale.define(sites, slots._replace(typical_log_variance=slots.typical_log_variance - 2))
        a, c = self._shapes(slots)
        zeros = jnp.zeros((slots.steps, len(a)))
        if self.iid:
            log_lambda = sites.sample("log_lambda", LogGamma(a, zeros), jnp.log(a), Move.BY_PART)
        else:
            log_lambda = self._define_chain(sites, a, zeros)
            sites.report("last_lambda", jnp.exp(log_lambda[slots.steps - 1 - slots.padding]), "term")
        log_g = sites.sample("log_g", LogGamma(c, zeros), jnp.log(c), Move.GRADIENT)
        return log_theta + self._log_psi(log_lambda - log_g, slots)

    def update(self, rng: RandomNumbers, values: Values, slots: Slots, shocks: Array) -> Values:
        """Draw g given the innovations. Then, with ψ held fixed: the counts, ρ with λ integrated out, and λ."""
        a, c = self._shapes(slots)
        informed = self._applies(slots)
        log_rate = jnp.logaddexp(0, jnp.log(informed * shocks**2 / 2) - values["log_g"])
        log_g = log_gamma(rng, c + informed / 2 + jnp.zeros_like(shocks)) - log_rate
        if self._is_non_centred:
            return {"log_g": log_g}
        log_inverse_psi = log_g - values["log_lambda"]
        learned = among(values, "logit_rho")
        counts = jnp.zeros_like(shocks[1:])
        if not self.iid:
            counts = draw_counts(rng, values["log_lambda"], a, self._rho(learned) + 0 * a)
        shapes = a + c + jnp.pad(counts, ((1, 0), (0, 0))) + jnp.pad(counts, ((0, 1), (0, 0)))
        if learned:
            learned = rng.map(self._move_rho, learned, a, counts.sum(0), shapes.T, log_inverse_psi.T)
        log_lambda = log_gamma(rng, shapes) - _log_rates(self._rho(learned), log_inverse_psi)
        return learned | {"log_lambda": log_lambda, "log_g": log_lambda + log_inverse_psi}

    def advance(self, rng: RandomNumbers, latest: Values, slots: Slots) -> Values:
        a, c = self._shapes(slots)
        log_lambda = log_gamma(rng, a) if self.iid else next_link(rng, jnp.log(latest["last_lambda"]), a, latest["rho"])
        log_psi = self._log_psi(log_lambda - log_gamma(rng, c), slots)
        sd = latest["theta_sr"] * jnp.exp(log_psi / 2)
        return latest | {"drift_sd": sd, "last_lambda": jnp.exp(log_lambda)}

    def before_first(self, rng: np.random.Generator, theta_sr: np.ndarray, rho: float) -> dict[str, np.ndarray]:
        if self.iid:
            return {"drift_sd": theta_sr}
        rhos = np.full_like(theta_sr, checks.probability("rho", rho) if self.rho is None else self.rho)
        return {"drift_sd": theta_sr, "rho": rhos, "last_lambda": rng.gamma(self.pole, size=len(theta_sr))}

    @property
    def _is_non_centred(self) -> bool:
        """Given the counts, ρ moves slowly. From a = ½ on, λ is a smooth function of shocks, and no count is needed."""
        return not self.iid and bool(np.min(self.pole) >= 0.5)

    def _define_chain(self, sites: Sites, a: Array, zeros: Array) -> Array:
        learned = {}
        if self.rho is None:
            move = Move.COLLAPSED if self._is_non_centred else Move.BY_PART
            learned["logit_rho"] = sites.sample("logit_rho", LogitBeta(*self.rho_prior, zeros[0]), -1.0, move)
        rho = sites.report("rho", self._rho(learned) + zeros[0], "term")
        if not self._is_non_centred:
            return sites.sample("log_lambda", LogGammaChain(a, rho, len(zeros)), jnp.log(a), Move.BY_PART)
        shocks = sites.sample("shocks", normal(zeros), 1.0, Move.GRADIENT)
        if np.max(self.pole) == 0.5:
            return chain_from_shocks(rho, shocks)
        log_rest = sites.sample("log_rest", LogGamma(jnp.where(a > 0.5, a - 0.5, 1), zeros), -1.0, Move.GRADIENT)
        return chain_from_shocks(rho, shocks, jnp.where(a > 0.5, jnp.exp(log_rest), 0))

    def _move_rho(
        self, rng: RandomNumbers, learned: Values, a: Array, total: Array, shapes: Array, log_inverse_psi: Array
    ) -> Values:
        """The exact step: given ψ and the counts, every λ integrates out as a gamma."""

        def log_density(learned: Values) -> Array:
            rho = self._rho(learned)
            counted = total * jnp.log(rho) - (a * (len(shapes) - 1) + 2 * total) * jnp.log1p(-rho)
            prior = LogitBeta(*self.rho_prior).log_prob(learned["logit_rho"])
            return prior + counted - (shapes * _log_rates(rho, log_inverse_psi)).sum()

        return random_walk(rng, learned, log_density, 4 / math.sqrt(len(shapes)), rounds=4)

    def _rho(self, learned: Values) -> Array:
        if learned:
            return self.rho_limit * jnp.exp(nn.log_sigmoid(learned["logit_rho"]) / self.rho_power)
        return jnp.asarray(0.0 if self.rho is None else self.rho)

    def _shapes(self, slots: Slots) -> tuple[Array, Array]:
        zeros = jnp.zeros_like(slots.typical_log_variance)
        return jnp.asarray(self.pole) + zeros, jnp.asarray(self.tail) + zeros

    def _applies(self, slots: Slots) -> Array:
        return self.shrink_intercept | ~slots.constant

    def _log_psi(self, log_ratio: Array, slots: Slots) -> Array:
        a, c = self._shapes(slots)
        return jnp.where(self._applies(slots), log_ratio + jnp.log(c / a), 0)


def _log_rates(rho: Array, log_inverse_psi: Array) -> Array:
    """Of each λ given the counts and ψ. The first has no count before it, and the last none after it."""
    step = jnp.arange(len(log_inverse_psi)).reshape(-1, *[1] * (log_inverse_psi.ndim - 1))
    inner = (step > 0) & (step < len(step) - 1)
    return jnp.logaddexp(jnp.log((1 + inner * rho) / (1 - rho)), log_inverse_psi)
