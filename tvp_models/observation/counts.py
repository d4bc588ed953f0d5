"""Families of counts, whose signal is a logit or a log.

Counts are not normal given any site, so the filter cannot integrate their states out. Instead the standard normals
that the simulation smoother takes become a site, `auxiliary`. The states are the smoother's draw from a normal
approximation, and the likelihood is that approximation's, times the true over the approximate density at this draw.
The approximation only steers the sampler, so the posterior is exact.
"""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from numpyro import distributions
from numpyro.distributions import Distribution
from scipy.special import expit

from tvp_models import checks
from tvp_models.data.arrays import Arrays
from tvp_models.data.calendar import label
from tvp_models.data.scaling import Scaling
from tvp_models.errors import ConfigError, DataError
from tvp_models.numerics.distributions import LogGamma, log
from tvp_models.numerics.kalman import StateSpace, kalman_filter, normal_log_density
from tvp_models.numerics.metropolis import accepts, select
from tvp_models.numerics.random_numbers import RandomNumbers
from tvp_models.numerics.types import AnyArray, Number, Numbers
from tvp_models.observation.families import Family, StateChain, auxiliary_normals
from tvp_models.observation.mixtures import CountMixture, Mixture
from tvp_models.observation.variance import NoNoise, Volatility
from tvp_models.priors.sites import Move, Sites, Values
from tvp_models.runtime import double_precision

_LEAST_CURVATURE = 1e-6
_FARTHEST_ANCHOR = 200.0  # under a run of zeros the signal has no floor, and a rate that underflows has no slope
_MOST_SHARPENING = 1e11  # of a variance by one count, which leaves the filter five digits
_NEWTON_SWEEPS = 6
_ROUNDING = 1e-24  # of the variance of constant counts on the signal's scale
_LARGEST_RATE = 1e15  # beyond it NumPy has no Poisson sampler, and the noise is below the rounding error of the signal
_LEAST_OVERDISPERSION = 1e-9  # below it, the log probability drowns in rounding


class CountFamily(Family):
    sweeps_to_settle, needs_scatter, usual_step = 30, False, 0.03
    signal_share = 0.2  # most of a small count's change is chance, which no state has to explain
    negligible = 0.1  # a few paths are all that the mean of a rare event has
    on_likelihood, by_gradient = Move.COLLAPSED | Move.STATIC | Move.DISCRETE, Move.GRADIENT | Move.BY_PART

    def pooled(self, y: Array, size: Array) -> tuple[Array, Array]:
        """The one signal that fits all rows, and the information about it in a trial or a unit of exposure."""
        raise NotImplementedError

    def linked(self, y: Array, size: Array) -> Array:
        """Each y on the signal's scale, pulled a little towards the others so that a zero stays finite."""
        raise NotImplementedError

    def check(self, target: str, y: np.ndarray, size: np.ndarray, index: pd.Index) -> None:
        kind = type(self).__name__
        _refuse((y < 0) | (y % 1 > 0), index, y, f"{kind} needs counts, whole and not negative, but {target!r} is")
        _refuse(size < 0, index, size, f"{kind} needs {self.size!r} to be zero or more, but it is")
        is_impossible = (size == 0) & (y > 0)
        _refuse(is_impossible, index, y, f"Where {self.size!r} is zero the count is zero too, but {target!r} is")

    def prepare(self, data: Arrays, size: Numbers) -> Arrays:
        """A row without trials or exposure says nothing, and counts as missing."""
        data = data._replace(y=jnp.where(size == 0, jnp.nan, data.y))
        size = jnp.broadcast_to(jnp.where(size > 0, size, 1.0), data.y.shape)
        linked = self.linked(data.y, size)
        variance = jnp.nanvar(linked, ddof=1)
        anchor = jnp.where(jnp.isnan(linked), 0, linked)
        return data._replace(size=size, anchor=anchor, y_variance=jnp.where(variance > _ROUNDING, variance, 1))

    def define(self, sites: Sites, data: Arrays, variance: Array) -> tuple[Array, Array]:
        return self.approximation(sites.draw(), data)

    def approximation(self, draw: Values, data: Arrays) -> tuple[Array, Array]:
        """The normal observations that have the slope and the curvature of the counts' likelihood at the anchor."""
        gradient = jax.grad(lambda signal: self.log_probability(draw, data.y, signal, data.size).sum())
        anchor = jnp.clip(jnp.asarray(data.anchor), -_FARTHEST_ANCHOR, _FARTHEST_ANCHOR)
        slope, second = jax.jvp(gradient, (anchor,), (jnp.ones_like(anchor),))
        curvature = jnp.maximum(-second, _LEAST_CURVATURE)
        return jnp.where(jnp.isnan(data.y), jnp.nan, anchor + slope / curvature), 1 / curvature

    def require_errors(self, purpose: str, advice: str) -> None:
        raise ConfigError(f"{type(self).__name__} counts have no {purpose}.", advice)

    def volatility(self, usual: Volatility, **settings: object) -> Volatility:
        if given := [name for name, value in settings.items() if value is not None]:
            self.require_errors("error variance", f"Leave {given[0]} out.")
        return NoNoise()

    def scaling(self, usual: Scaling) -> Scaling:
        return replace(usual, y_centre=0.0, y_scale=1.0)

    def prior_moments(self, data: Arrays, first: Array, mean: Array) -> tuple[Array, Array, Array]:
        mean, information = self.pooled(data.y, data.size)
        is_unseen = jnp.isnan(data.y).all()
        mean, information = jnp.where(is_unseen, 0, mean), jnp.where(is_unseen, 1, information)
        # One small count says little about its rate, so the prior reaches to the rate of all rows.
        return mean, data.y_variance + (first - mean) ** 2, 1 / information

    def error_sd(self, sd: np.ndarray, data: Arrays) -> np.ndarray:
        with double_precision():
            _, information = self.pooled(data.y, data.size)
            return sd * float(information * data.size[: data.rows].mean()) ** -0.5

    def auxiliary(self, sites: Sites, count: int) -> RandomNumbers:
        return auxiliary_normals(sites, count)

    def corrected(
        self, total: Array, draw: Values, data: Arrays, seen: tuple[StateSpace, Array], signal: Array
    ) -> Array:
        model, y = seen
        total += self._left_out(draw, data, y, model.noise_variance, signal).sum()
        # A draw that is mostly rounding error lies far from the approximation, and so would get a huge score.
        _, prediction = kalman_filter(model, y)
        sharpening = prediction.variance / model.noise_variance
        return jnp.where(sharpening.max() < _MOST_SHARPENING, total, -jnp.inf)

    def held(self, latent: object) -> None:
        return None

    def belief(self, model: StateSpace, y: Array) -> None:
        return None

    def redraw_states(
        self, rng: RandomNumbers, number: Array, chain: StateChain, draw: Values, data: Arrays
    ) -> StateChain:
        """The first sweeps move the approximation towards the mode, and the later ones propose from it."""
        chain = chain._replace(anchor=jnp.where(number < _NEWTON_SWEEPS, chain.signal, chain.anchor))
        y, variance = self.approximation(draw, data._replace(anchor=chain.anchor))
        proposal = chain.smoothed(rng, y, variance)
        new = self._left_out(draw, data, y, variance, proposal.signal)
        old = self._left_out(draw, data, y, variance, chain.signal)
        return select((number <= _NEWTON_SWEEPS) | accepts(rng.uniform(), (new - old).sum()), proposal, chain)

    def with_error(self, rng: RandomNumbers, signal: Array, variance: Array) -> Array:
        return signal

    def outcome(
        self, rng: np.random.Generator, draws: Mapping[str, AnyArray], simulated: np.ndarray, size: np.ndarray
    ) -> np.ndarray:
        return self.sample(rng, draws, simulated, 0.0, size)

    def mixture(self, draws: Values, mean: np.ndarray, variance: np.ndarray, size: np.ndarray) -> Mixture:
        return CountMixture(self, draws, mean, size)

    def stand_in(self, rng: np.random.Generator, rows: int) -> np.ndarray:
        return np.arange(rows) % 2.0

    def _left_out(self, draw: Values, data: Arrays, y: Array, variance: Array, signal: Array) -> Array:
        """Of each row's log likelihood, by the normal approximation with this y and variance."""
        return self.log_probability(draw, data.y, signal, data.size) - normal_log_density(y, signal, variance)

    def log_probability(self, draw: Values, y: Array, signal: Array, size: Array) -> Array:
        """Zero where y is missing."""
        idle = jnp.isnan(y) | (size == 0)
        law = self.law(draw, jnp.where(idle, 0, signal), 0.0, jnp.where(idle, 1, size))
        return jnp.where(idle, jnp.where(y > 0, -jnp.inf, 0), law.log_prob(jnp.where(idle, 0, y)))


@dataclass(frozen=True)
class Binomial(CountFamily, public=True):
    """Counts of successes in a known number of trials, with a logit link.

        y_t ~ Binomial(trials_t, p_t),    log(p_t / (1 − p_t)) = m_t

    m_t is the model's signal, so components and coefficients are on the logit scale. Forecasts are counts.

    Args:
        trials: the name of the column that holds the number of trials, or one number for all rows. The default is for a
            y of zeros and ones.

    Raises:
        ConfigError: if `trials` is neither a name nor a positive whole number.

    References:
        - Scott, the R package bsts: the family "logit".
    """

    trials: str | int = 1

    def __post_init__(self) -> None:
        self._check(checks.column_or(checks.whole), "trials")

    @property
    def size(self) -> str | float:
        return self.trials

    def check(self, target: str, y: np.ndarray, size: np.ndarray, index: pd.Index) -> None:
        super().check(target, y, size, index)
        _refuse(size % 1 > 0, index, size, f"Trials are whole numbers, but {self.trials!r} is")
        _refuse(y > size, index, y, f"There are more successes than trials (trials={self.trials!r}): {target!r} is")

    def law(self, draw: Values, signal: Array, sd: Number, size: Array) -> Distribution:
        return distributions.BinomialLogits(signal, jnp.asarray(size, int), validate_args=False)

    def pooled(self, y: Array, size: Array) -> tuple[Array, Array]:
        least = 1 / ((~jnp.isnan(y)).sum() + 2)
        share = jnp.nansum(y) / jnp.nansum(size + 0 * y)
        share = jnp.where(share == 1, 1 - least, jnp.where(share > 0, share, least))
        return jnp.log(share / (1 - share)), share * (1 - share)

    def linked(self, y: Array, size: Array) -> Array:
        share = jax.nn.sigmoid(self.pooled(y, size)[0])
        return jnp.log((y + share) / (size - y + 1 - share))

    def expected(self, signal: np.ndarray, size: np.ndarray) -> np.ndarray:
        return size * expit(signal)

    def sample(
        self,
        rng: np.random.Generator,
        draws: Mapping[str, AnyArray],
        signal: np.ndarray,
        variance: np.ndarray | float,
        size: np.ndarray,
    ) -> np.ndarray:
        known = ~np.isnan(signal + size)
        trials, chance = np.where(known, size, 0).astype(np.int64), np.where(known, expit(signal), 0)
        return np.where(known, rng.binomial(trials, chance), np.nan)


@dataclass(frozen=True)
class Poisson(CountFamily, public=True):
    """Counts of events, with a log link and a variance that equals the mean.

        y_t ~ Poisson(exposure_t · exp(m_t))

    m_t is the model's signal, so components and coefficients are on the log scale. Forecasts are counts.

    Args:
        exposure: what the rate is multiplied by, such as a population: the name of a column, or one number for all
            rows.

    Raises:
        ConfigError: if `exposure` is neither a name nor a positive number.

    References:
        - Scott, the R package bsts: the family "poisson".
    """

    exposure: str | float = 1.0

    def __post_init__(self) -> None:
        self._check(checks.column_or(checks.positive), "exposure")

    @property
    def size(self) -> str | float:
        return self.exposure

    def law(self, draw: Values, signal: Array, sd: Number, size: Array) -> Distribution:
        return distributions.Poisson(size * jnp.exp(signal), validate_args=False)

    def pooled(self, y: Array, size: Array) -> tuple[Array, Array]:
        rate = jnp.nansum(y) / jnp.nansum(size + 0 * y)
        rate = jnp.where(rate > 0, rate, 1 / ((~jnp.isnan(y)).sum() + 2))
        return jnp.log(rate), rate

    def linked(self, y: Array, size: Array) -> Array:
        return jnp.log((y + 0.5) / (size + 0.5 / self.pooled(y, size)[1]))

    def expected(self, signal: np.ndarray, size: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return size * np.exp(signal)

    def sample(
        self,
        rng: np.random.Generator,
        draws: Mapping[str, AnyArray],
        signal: np.ndarray,
        variance: np.ndarray | float,
        size: np.ndarray,
    ) -> np.ndarray:
        return _poisson(rng, self.expected(signal, size))


@dataclass(frozen=True)
class NegativeBinomial(Poisson, public=True):
    """Counts of events that scatter more than `Poisson` counts do.

        E y_t = μ_t = exposure_t · exp(m_t),    Var y_t = μ_t + α μ²_t
        √α ~ HalfNormal(overdispersion_scale)

    m_t is the model's signal. The prior favours α = 0, which is the Poisson. The posterior has α as `overdispersion`.

    Args:
        exposure: what the rate is multiplied by, such as a population: the name of a column, or one number for all
            rows.
        overdispersion: α. None learns it.
        overdispersion_scale: the scale of the prior on √α, if α is learned.

    Raises:
        ConfigError: if a number is not positive.

    References:
        The prior on α is this library's own. The family extends:

        - Scott, the R package bsts: the family "poisson".
    """

    overdispersion: float | None = None
    _: KW_ONLY
    overdispersion_scale: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(checks.positive, "overdispersion", optional=True)
        self._check(checks.positive, "overdispersion_scale")

    def define(self, sites: Sites, data: Arrays, variance: Array) -> tuple[Array, Array]:
        value: Number | None = self.overdispersion
        if value is None:
            law = LogGamma(0.5, log(2 * self.overdispersion_scale**2))
            value = jnp.exp(sites.sample("log_overdispersion", law, -2.0, Move.COLLAPSED))
        sites.report("overdispersion", value)
        return super().define(sites, data, variance)

    def law(self, draw: Values, signal: Array, sd: Number, size: Array) -> Distribution:
        spread = jnp.maximum(draw["overdispersion"], _LEAST_OVERDISPERSION)
        return distributions.NegativeBinomialLogits(1 / spread, signal + jnp.log(size * spread), validate_args=False)

    def sample(
        self,
        rng: np.random.Generator,
        draws: Mapping[str, AnyArray],
        signal: np.ndarray,
        variance: np.ndarray | float,
        size: np.ndarray,
    ) -> np.ndarray:
        spread = np.maximum(draws["overdispersion"], _LEAST_OVERDISPERSION)
        with np.errstate(invalid="ignore", over="ignore"):
            return _poisson(rng, self.expected(signal, size) * rng.gamma(1 / spread, spread, signal.shape))


def _poisson(rng: np.random.Generator, rate: np.ndarray) -> np.ndarray:
    usable = rate < _LARGEST_RATE
    return np.where(usable, rng.poisson(np.where(usable, rate, 0)), rate)


def _refuse(wrong: np.ndarray, index: pd.Index, values: np.ndarray, message: str) -> None:
    if wrong.any():
        others = f", and {wrong.sum() - 1} more rows are wrong too" if wrong.sum() > 1 else ""
        raise DataError(f"{message} {values[wrong][0]:g} at {label(index[wrong.argmax()])}{others}.")
