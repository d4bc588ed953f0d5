"""Autoregressions with mean zero. They start from their stationary law."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular
from numpyro.distributions import Bernoulli

from tvp_models import checks
from tvp_models.checks import Check
from tvp_models.components.base import Component, Coordinates, Dynamics, Kind, starting
from tvp_models.components.drift import Drift
from tvp_models.data.arrays import Arrays
from tvp_models.numerics import metropolis
from tvp_models.numerics.distributions import LogitBeta, normal
from tvp_models.numerics.kalman import normal_log_density
from tvp_models.numerics.random_numbers import RandomNumbers
from tvp_models.numerics.static_regression import CoefficientPrior, Evidence
from tvp_models.numerics.stationarity import companion, from_partial, stationary_law
from tvp_models.priors.base import DriftPrior, Normal
from tvp_models.priors.per_term import for_each, one_or_each
from tvp_models.priors.plain import Fixed
from tvp_models.priors.sd_prior import RelativeSdPrior
from tvp_models.priors.sites import Move, Sites, Values

MOST_LAGS = 60
_USUAL_INCLUSION, _USUAL_SLAB_SD = 0.8, 0.5

PerLag = float | Sequence[float] | Mapping[int, float]


@dataclass(frozen=True)
class Autoregressive(Component, public=True):
    """A stationary autoregression with mean zero, for movements that persist for a while and then die out.

        c_t = φ_1 c_{t-1} + … + φ_p c_{t-p} + N(0, σ²)

    The prior on the coefficients is uniform over the stationary region. The posterior has them as `ar_phi`.

    Args:
        lags: the order p, at most 60.
        prior: the prior on σ. None takes the default of the model's `prior_scale`.
        initial: the prior on each of the first p states. None means the stationary distribution, or N(0, var y) under
            a prior that changes in time.
        name: what the results call it. None means "ar".

    Raises:
        ConfigError: if `lags` is outside its range, or a prior is of the wrong kind.

    References:
        - Scott, the R package bsts: `AddAr`.
    """

    lags: int = 1
    prior: DriftPrior | None = None
    initial: Normal | None = None

    usual_name, kind, usual_step = "ar", Kind.TRANSITION, 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(partial(checks.whole, most=MOST_LAGS), "lags")
        self._check_parts()

    @property
    def size(self) -> int:
        return self.lags

    def coordinates(self) -> Coordinates:
        return {f"{self.key}_lag": list(range(1, self.lags + 1))}

    def drifts(self) -> list[Drift]:
        return [self._drift(self.prior or self._usual_prior(RelativeSdPrior(0.01)))]

    def define(self, sites: Sites, data: Arrays) -> None:
        sites.report(f"{self.key}_phi", define_stationary(sites, 1, self.lags)[0], f"{self.key}_lag")

    def dynamics(self, draw: Values, data: Arrays) -> Dynamics:
        sd = innovation_sd(self.drifts()[0], draw)
        return autoregression(draw[f"{self.key}_phi"], sd, starting(self.initial, data, self.lags), self.initial)


@dataclass(frozen=True)
class SparseAutoregressive(Autoregressive, public=True):
    """An autoregression in which the data choose the lags, by a spike-and-slab prior on each coefficient.

        c_t = φ_1 c_{t-1} + … + φ_p c_{t-p} + N(0, σ²)
        P(φ_j ≠ 0) = inclusion · decay^(j−1)
        φ_j ~ N(0, (slab_sd · decay^(j−1))²)    if it is not zero

    The posterior has the coefficients as `ar_phi`, and whether each is included as `ar_included`.

    Args:
        lags: the longest lag p, at most 60.
        prior: the prior on σ. None takes the default of the model's `prior_scale`.
        initial: the prior on each of the first p states. None means the stationary distribution where there is one, and
            N(0, var y) otherwise.
        inclusion: the prior probability that the first lag is included. A list, or a mapping by lag, gives the value of
            each lag, to which no decay applies. Lags that a mapping leaves out keep their default.
        slab_sd: the prior sd of the first lag's coefficient, if it is included. It takes a list or a mapping in the
            same way.
        decay: the factor, from 0 to 1, by which both fall from one lag to the next.
        stationary: whether to cut the prior off at the border of the stationary region.
        name: what the results call it. None means "ar".

    Raises:
        ConfigError: if a number is outside its range, a list does not match `lags`, or a prior is of the wrong kind.

    References:
        - Scott, the R package bsts: `AddAutoAr`.
    """

    _: KW_ONLY
    inclusion: PerLag = _USUAL_INCLUSION
    slab_sd: PerLag = _USUAL_SLAB_SD
    decay: float = 0.8
    stationary: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(checks.share, "decay")
        self._check(partial(self._checked_by_lag, checks.share, _USUAL_INCLUSION), "inclusion")
        self._check(partial(self._checked_by_lag, checks.positive, _USUAL_SLAB_SD), "slab_sd")
        self._check(checks.flag, "stationary")

    def drifts(self) -> list[Drift]:
        return [self._drift(self.prior or self._usual_prior(RelativeSdPrior(0.5**0.5, 1.0)))]

    def define(self, sites: Sites, data: Arrays) -> None:
        included = sites.sample("included", self._inclusion_law(), self._by_lag(self.inclusion) == 1, Move.FLIP)
        slabs = sites.sample("slabs", normal(shape=(self.lags,)), 0.0, Move.COLLAPSED)
        sites.report(f"{self.key}_included", included, f"{self.key}_lag")
        phi = sites.report(f"{self.key}_phi", self._slab(included).at(slabs).value, f"{self.key}_lag")
        if self.stationary:
            sites.require("stationary", stationary_law(phi).exists)

    def update(self, rng: RandomNumbers, values: Values, draw: Values, data: Arrays, path: Array) -> Values:
        """Neighbouring lags hold each other in place, so propose all from a regression of the path on its past."""
        (drift,) = self.drifts()
        if drift.prior.changes_in_time or drift.prior == Fixed(0.0):
            return values
        variance = jnp.full(len(path) - 1, draw[drift.scales][0] ** 2)
        evidence = Evidence.of_independent(jnp.where(data.x.moves[1:], path[1:, 0], jnp.nan), path[:-1], variance)

        def log_density(included: Array) -> Array:
            return self._inclusion_law().log_prob(included).sum() + evidence.log_marginal(self._slab(included))

        def left_out(candidate: Values) -> Array:  # of the proposal: the first state's density, and stationarity
            phi = self._slab(candidate["included"]).at(candidate["slabs"]).value
            law = self.dynamics(draw | {f"{self.key}_phi": phi}, data)
            assert law.start is not None
            first = normal_log_density(solve_triangular(law.start, path[0], lower=True), law.mean, law.variance).sum()
            return jnp.where(stationary_law(phi).exists | (not self.stationary), first, -jnp.inf)

        included = metropolis.flips(rng, values["included"], log_density)
        proposal = {"included": included, "slabs": evidence.draw(rng, self._slab(included)).shock}
        present = {name: values[name] for name in proposal}
        new, old = jax.lax.map(left_out, jax.tree.map(lambda *pair: jnp.stack(pair), proposal, present))
        return metropolis.select(metropolis.accepts(rng.uniform(), new - old), proposal, present)

    def _inclusion_law(self) -> Bernoulli:
        return Bernoulli(self._by_lag(self.inclusion), validate_args=False)

    def _slab(self, included: Array) -> CoefficientPrior:
        zeros = jnp.zeros(self.lags)
        return CoefficientPrior(zeros, zeros, jnp.diag(included * self._by_lag(self.slab_sd)))

    def _by_lag(self, setting: PerLag) -> Array:
        if isinstance(setting, Sequence | Mapping):
            return jnp.array(setting)
        return setting * self.decay ** jnp.arange(self.lags)

    def _checked_by_lag(self, check: Check[float], usual: float, name: str, value: object) -> PerLag:
        """One number, or a tuple with one for each lag."""
        setting = one_or_each(check)(name, value)
        if not isinstance(setting, Sequence | Mapping):
            return setting
        lags = [str(lag + 1) for lag in range(self.lags)]
        given = for_each(name, setting, lags, None)
        return tuple(usual * self.decay**lag if entry is None else entry for lag, entry in enumerate(given))


def define_stationary(sites: Sites, count: int, lags: int) -> Array:
    """`count` rows of coefficients, uniform over the stationary region by Jones's (1987) partial autocorrelations."""
    lag = np.tile(np.arange(1, lags + 1), (count, 1))
    logits = sites.sample("logit_partial", LogitBeta((lag + 1) // 2, lag // 2 + 1), 1.0 * (lag == 1), Move.COLLAPSED)
    return jax.vmap(from_partial)(jnp.tanh(logits / 2))


def innovation_sd(drift: Drift, draw: Values) -> Array | None:
    """None if it changes in time."""
    return None if drift.prior.changes_in_time else draw[drift.scales]


def autoregression(phi: Array, sd: Array | None, fallback: Dynamics, initial: Normal | None) -> Dynamics:
    """It starts from its stationary law, or from `fallback` if there is none or the user gave an `initial`."""
    identity = jnp.eye(len(phi))
    if sd is None or initial is not None:
        return fallback._replace(transition=companion(phi), start=identity)
    law = stationary_law(phi)
    variance, start = metropolis.select(law.exists, (sd**2 * law.variance, law.mixing), (fallback.variance, identity))
    return Dynamics(fallback.mean, variance, companion(phi), start)
