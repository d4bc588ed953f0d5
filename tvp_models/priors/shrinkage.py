"""The static shrinkage priors of Bitto and Frühwirth-Schnatter (2019) and Cadonna et al. (2020).

Each is a scale mixture of normals, s_j ~ N(0, ξ²_j) with ξ²_j = (2/K) · local_j, on the signed root of a drift
variance (θ_j = s_j²) or on a mean coefficient. A hyperparameter that is None is learned; a number fixes it.
"""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, nn
from jax.typing import ArrayLike
from numpyro.distributions import Distribution

from tvp_models import checks
from tvp_models.errors import ConfigError
from tvp_models.numerics.distributions import LogGamma, LogitBeta, log
from tvp_models.priors.base import DriftPrior, MeanPrior, Slots, report_scale
from tvp_models.priors.sites import Move, Sites

LOG_2 = math.log(2)
USUAL_GLOBAL_SHRINKAGE = 20.0
_TO_PLATEAU = 10.0  # from a typical log variance down to those that the data cannot tell from zero
_POLE = Move.HYPER | Move.POLE

LocalLaw = Callable[[Array], Distribution]
"""The law of shift + log ξ²_j given the global hyperparameters, as a function of the shift."""


class Names(NamedTuple):
    """What the papers call a, c and K of a block."""

    pole: str
    tail: str
    global_shrinkage: str


DRIFT_NAMES = Names("a_xi", "c_xi", "kappa2_B")
MEAN_NAMES = Names("a_tau", "c_tau", "lambda2_B")


class Shrinkage(DriftPrior, MeanPrior):
    """A global-local prior. A subclass gives the law of the local variances."""

    has_units, shrinks = False, True

    def define_global(self, sites: Sites, names: Names, typical_log_variance: Array) -> LocalLaw:
        raise NotImplementedError

    def define(self, sites: Sites, slots: Slots) -> Array:
        return shrunken_drift(sites, slots, self.define_global(sites, DRIFT_NAMES, slots.typical_log_variance))

    def define_mean(self, sites: Sites, slots: Slots) -> tuple[Array, Array]:
        return shrunken_mean(sites, slots, self.define_global(sites, MEAN_NAMES, slots.typical_log_variance))


def shrunken_drift(sites: Sites, slots: Slots, local_law: LocalLaw) -> Array:
    # θ = ξ² χ². With log θ and log χ² as the sites, the likelihood sees only the first.
    zeros = jnp.zeros_like(slots.typical_log_variance)
    log_chi2 = sites.sample("log_chi2", LogGamma(0.5, LOG_2 + zeros), 0.0, Move.HYPER)
    log_theta = sites.sample("log_theta", local_law(log_chi2), slots.typical_log_variance, Move.COLLAPSED)
    sites.mark_plateau("log_theta", slots.typical_log_variance - _TO_PLATEAU)
    sites.report("xi2", jnp.exp(log_theta - log_chi2), "term")
    return report_scale(sites, log_theta)


def shrunken_mean(sites: Sites, slots: Slots, local_law: LocalLaw) -> tuple[Array, Array]:
    zeros = jnp.zeros_like(slots.typical_log_variance)
    log_tau2 = sites.sample("log_tau2", local_law(zeros), slots.typical_log_variance, Move.COLLAPSED)
    sites.mark_plateau("log_tau2", slots.typical_log_variance - _TO_PLATEAU)
    return zeros, sites.report("tau2", jnp.exp(log_tau2), "term")


@dataclass(frozen=True)
class NormalGamma(Shrinkage, public=True):
    """The normal-gamma shrinkage prior, which pulls small effects to zero and leaves large ones nearly alone.

    As a `prior` it applies to s_j = ±√θ_j, the signed sd of the steps of term j, and so decides whether that term
    varies over time. As a prior on coefficients it applies to s_j = β_j, and decides whether the term matters.

        s_j ~ N(0, ξ²_j),    ξ²_j ~ Gamma(a, rate a K/2)

    The numbers refer to standardised data, unless the model has `standardize=False`. The posterior has a, K and ξ² as
    `a_xi`, `kappa2_B` and `xi2`, and those of coefficients as `a_tau`, `lambda2_B` and `tau2`.

    Args:
        pole: a. The smaller it is, the more of the prior's mass lies close to zero. None learns it.
        global_shrinkage: K, which shrinks all terms at once: the prior variance of s_j is 2/K. None learns it.
        pole_prior: the shape and the rate of the gamma prior on a, if a is learned. The default has the mean 0.1.
        global_prior: the shape and the rate of the gamma prior on K, if K is learned. The default is nearly flat in log
            K, and half of its draws underflow. So fix K, or pass (2, 0.1), before you simulate from the prior.

    Raises:
        ConfigError: if a number is not positive.

    References:
        - Bitto and Frühwirth-Schnatter (2019), Achieving shrinkage in a time-varying parameter model framework,
          *Journal of Econometrics*.
    """

    pole: float | None = None
    global_shrinkage: float | None = None
    _: KW_ONLY
    pole_prior: tuple[float, float] = (5.0, 50.0)
    global_prior: tuple[float, float] = (0.001, 0.001)

    def __post_init__(self) -> None:
        self._check(checks.positive, "pole", "global_shrinkage", optional=True)
        self._check(checks.positive_pair, "pole_prior", "global_prior")

    def define_global(self, sites: Sites, names: Names, typical_log_variance: Array) -> LocalLaw:
        pole: ArrayLike | None = self.pole
        if pole is None:
            shape, rate = self.pole_prior
            log_pole = sites.sample("log_pole", LogGamma(shape, -log(rate)), log(shape / rate), _POLE)
            pole = sites.report(names.pole, jnp.exp(log_pole))
        shape, rate = self.global_prior
        log_global = _log_global(sites, names, self.global_shrinkage, LogGamma(shape, -log(rate)), typical_log_variance)
        return lambda shift: LogGamma(pole, shift + LOG_2 - log_global - jnp.log(pole))


@dataclass(frozen=True)
class TripleGamma(Shrinkage, public=True):
    """The triple gamma (normal-gamma-gamma) shrinkage prior, which adds heavy tails to `NormalGamma`.

    It applies to the same s_j, and its variables have the same names. The tail c is `c_xi`, or `c_tau` for
    coefficients.

        s_j ~ N(0, ξ²_j),    ξ²_j K/2 ~ F(2a, 2c)
        K/2 ~ F(2a, 2c)      if K is learned

    Args:
        pole: a. The smaller it is, the more mass lies close to zero. None learns it, between 0 and ½.
        tail: c. The smaller it is, the less a large effect is shrunk. None learns it, between 0 and ½.
        global_shrinkage: K. The larger it is, the more all terms are shrunk. None learns it.
        tie: whether to make c equal to a.
        pole_prior: the two shapes of the beta prior on 2a, if a is learned.
        tail_prior: the two shapes of the beta prior on 2c, if c is learned.

    Raises:
        ConfigError: if a number is not positive, or `tie` is set and `tail` differs from `pole`.

    References:
        - Cadonna, Frühwirth-Schnatter and Knaus (2020), Triple the gamma: a unifying shrinkage prior for variance and
          variable selection in sparse state space and TVP models, *Econometrics*.
    """

    pole: float | None = None
    tail: float | None = None
    global_shrinkage: float | None = None
    tie: bool = False
    _: KW_ONLY
    pole_prior: tuple[float, float] = (5.0, 10.0)
    tail_prior: tuple[float, float] = (5.0, 2.0)

    def __post_init__(self) -> None:
        self._check(checks.positive, "pole", "tail", "global_shrinkage", optional=True)
        self._check(checks.positive_pair, "pole_prior", "tail_prior")
        self._check(checks.flag, "tie")
        if self.tie and self.tail not in (None, self.pole):
            raise ConfigError("TripleGamma: with tie, the tail follows the pole. Set pole and leave tail out.")

    def define_global(self, sites: Sites, names: Names, typical_log_variance: Array) -> LocalLaw:
        def below_half(site: str, name: str, fixed: float | None, shapes: tuple[float, float], move: Move) -> ArrayLike:
            if fixed is not None:
                return fixed
            logit = sites.sample(site, LogitBeta(*shapes), log(shapes[0] / shapes[1]), move)
            return sites.report(name, nn.sigmoid(logit) / 2)

        pole = below_half("logit_pole", names.pole, self.pole, self.pole_prior, _POLE)
        tail = pole if self.tie else below_half("logit_tail", names.tail, self.tail, self.tail_prior, Move.HYPER)

        def twice_f(shift: ArrayLike) -> Distribution:
            return LogitBeta(pole, tail, shift + LOG_2 + jnp.log(tail) - jnp.log(pole))

        log_global = _log_global(sites, names, self.global_shrinkage, twice_f(0.0), typical_log_variance)
        return lambda shift: twice_f(shift - log_global)


@dataclass(frozen=True)
class Horseshoe(Shrinkage, public=True):
    """The horseshoe shrinkage prior, which is `TripleGamma` with a = c = ½.

    Each s_j, which is a coefficient or the signed sd of its steps, has a local scale l_j.

        s_j ~ N(0, (2/K) l²_j),    l_j ~ HalfCauchy(1)
        √(2/K) ~ HalfCauchy(1)     if K is learned

    Args:
        global_shrinkage: K. The larger it is, the more all terms are shrunk. None learns it.

    Raises:
        ConfigError: if `global_shrinkage` is not positive.

    References:
        - Cadonna, Frühwirth-Schnatter and Knaus (2020), Triple the gamma: a unifying shrinkage prior for variance and
          variable selection in sparse state space and TVP models, *Econometrics*.
    """

    global_shrinkage: float | None = None

    def __post_init__(self) -> None:
        self._check(checks.positive, "global_shrinkage", optional=True)

    def define_global(self, sites: Sites, names: Names, typical_log_variance: Array) -> LocalLaw:
        return TripleGamma(0.5, 0.5, self.global_shrinkage).define_global(sites, names, typical_log_variance)


@dataclass(frozen=True)
class Lasso(Shrinkage, public=True):
    """The Bayesian lasso, which is `NormalGamma` with a = 1.

    Each s_j, which is a coefficient or the signed sd of its steps, has a Laplace prior.

        s_j ~ N(0, ξ²_j),    ξ²_j ~ Exponential(rate K/2)

    Args:
        global_shrinkage: K. The prior variance of s_j is 2/K. None learns it.
        global_prior: the shape and the rate of the gamma prior on K, if K is learned, as in `NormalGamma`.

    Raises:
        ConfigError: if a number is not positive.

    References:
        - Bitto and Frühwirth-Schnatter (2019), Achieving shrinkage in a time-varying parameter model framework,
          *Journal of Econometrics*.
    """

    global_shrinkage: float | None = None
    _: KW_ONLY
    global_prior: tuple[float, float] = NormalGamma.global_prior

    def __post_init__(self) -> None:
        self._check(checks.positive, "global_shrinkage", optional=True)
        self._check(checks.positive_pair, "global_prior")

    def define_global(self, sites: Sites, names: Names, typical_log_variance: Array) -> LocalLaw:
        prior = NormalGamma(1.0, self.global_shrinkage, global_prior=self.global_prior)
        return prior.define_global(sites, names, typical_log_variance)


@dataclass(frozen=True)
class Ridge(Shrinkage, public=True):
    """The ridge prior, which shrinks all terms by the same fixed amount.

    Each s_j, which is a coefficient or the signed sd of its steps, is normal. The prior has nothing to learn.

        s_j ~ N(0, 2/K)

    Args:
        global_shrinkage: K. The default gives s_j the prior sd 0.32, on standardised data.

    Raises:
        ConfigError: if `global_shrinkage` is not positive.

    References:
        - Knaus, Bitto-Nemling, Cadonna and Frühwirth-Schnatter (2021), Shrinkage in the time-varying parameter model
          framework using the R package shrinkTVP, *Journal of Statistical Software*.
    """

    global_shrinkage: float = USUAL_GLOBAL_SHRINKAGE

    def __post_init__(self) -> None:
        self._check(checks.positive, "global_shrinkage")

    def define(self, sites: Sites, slots: Slots) -> Array:
        law = LogGamma(0.5, jnp.full_like(slots.typical_log_variance, log(4 / self.global_shrinkage)))
        return report_scale(sites, sites.sample("log_theta", law, slots.typical_log_variance, Move.COLLAPSED))

    def define_mean(self, sites: Sites, slots: Slots) -> tuple[Array, Array]:
        zeros = jnp.zeros_like(slots.typical_log_variance)
        return zeros, zeros + 2 / self.global_shrinkage


def _log_global(sites: Sites, names: Names, fixed: float | None, law: Distribution, typical: Array) -> ArrayLike:
    if fixed is not None:
        return log(fixed)
    log_global = sites.sample("log_global", law, jnp.minimum(LOG_2 - typical.max(), 3.0), Move.HYPER)
    sites.report(names.global_shrinkage, jnp.exp(log_global))
    return log_global
