"""Distributions of y given the signal and the variance."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
from jax import Array
from numpyro import distributions
from numpyro.distributions import Distribution

from tvp_models import checks
from tvp_models.data.arrays import Arrays
from tvp_models.data.scaling import Scaling
from tvp_models.description import Description
from tvp_models.numerics.distributions import normal
from tvp_models.numerics.kalman import (
    Belief,
    States,
    StateSpace,
    kalman_filter,
    normal_log_density,
    signal,
    simulation_smoother,
)
from tvp_models.numerics.random_numbers import RandomNumbers
from tvp_models.numerics.types import AnyArray, Number, Numbers
from tvp_models.observation.mixtures import Mixture, NormalMixture
from tvp_models.observation.variance import Volatility
from tvp_models.priors.sites import Move, Sites, Values
from tvp_models.priors.student import StudentWeights, fresh_weight, log_density_with_normal, log_weights_given

Held = TypeVar("Held")


class StateChain(NamedTuple):
    """Where a chain over the states stands, under one draw of the parameters."""

    states: States
    usual_variance: Array  # of each row's noise, before the family has its say
    variance: Array
    anchor: Array
    last: Array
    signal: Array

    def smoothed(self, rng: RandomNumbers, y: Array, variance: Array) -> "StateChain":
        path = simulation_smoother(rng, StateSpace(self.states, variance), y).states
        return self._replace(last=path[-1], signal=signal(self.states.steps, path))


def auxiliary_normals(sites: Sites, count: int) -> RandomNumbers:
    return RandomNumbers(None, (jnp.zeros(0), sites.sample("auxiliary", normal(shape=(count,)), 0.0, Move.GRADIENT)))


class Family(Description):
    """What the engine may ask of a family. The defaults are those of normal errors."""

    noise_share: ClassVar[float] = 1.0  # of y's variance: the prior guess for the errors where there are no regressors
    signal_share: ClassVar[float] = 1.0  # of y's changes: the unit of the default priors on the states' steps
    sweeps_to_settle: ClassVar[int] = 1  # of a chain over the states alone
    needs_scatter: ClassVar[bool] = True  # a y that is constant, or that the regressors give exactly, has no posterior
    negligible: ClassVar[float] = 0.0  # a difference in a mean or a score that is of no concern
    usual_step: ClassVar[float] = 0.1  # of a simulated level
    on_likelihood: ClassVar[Move] = Move.COLLAPSED | Move.FLIP  # the sites that move singly on the Kalman likelihood
    by_gradient: ClassVar[Move] = Move.GRADIENT  # the sites of the Hamiltonian step

    @property
    def size(self) -> str | float:
        """The trials or the exposure: a column's name, or a number."""
        return 1.0

    def check(self, target: str, y: np.ndarray, size: np.ndarray, index: pd.Index) -> None:
        """Refuse values that the family cannot give."""

    def require_errors(self, purpose: str, advice: str) -> None:
        """Refuse what only works where y is the signal plus an error."""

    def volatility(self, usual: Volatility, **settings: object) -> Volatility:
        """The model of the errors' variance, from the one that these settings give."""
        return usual

    def scaling(self, usual: Scaling) -> Scaling:
        return usual

    def prepare(self, data: Arrays, size: Numbers) -> Arrays:
        return data

    def prior_moments(self, data: Arrays, first: Array, mean: Array) -> tuple[Array, Array, Array]:
        """For the default priors: the signal's mean, the variance of the first level, and that of the errors."""
        return mean, data.y_variance, data.y_variance

    def error_sd(self, sd: np.ndarray, data: Arrays) -> np.ndarray:
        """Of the normal error that would leave a row with as much information about its signal."""
        return sd

    def auxiliary(self, sites: Sites, count: int) -> RandomNumbers | None:
        """The smoother's standard normals, where they are a site. The states then follow from the sites."""
        return None

    def corrected(
        self, total: Array, draw: Values, data: Arrays, seen: tuple[StateSpace, Array], signal: Array
    ) -> Array:
        """The log likelihood at the `auxiliary` signal, from the `total` of the model and y that the filter sees."""
        return total

    def held(self, latent: Held) -> Held | None:
        """What can stay as it is of the states and the coefficients, while sites move."""
        return latent

    def belief(self, model: StateSpace, y: Array) -> Belief | None:
        """The filtered last state, where that is normal."""
        return kalman_filter(model, y)[0]

    def define(self, sites: Sites, data: Arrays, variance: Array) -> tuple[Array, Array]:
        """Declare the unknowns. Returns the y that the filter sees, and the variance of its noise."""
        return data.y, self.of_y(variance)

    def remainder(self, data: Arrays, variance: Array) -> Number:
        """The part of the log likelihood that the filter does not see."""
        return 0.0

    def of_y(self, variance: Array) -> Array:
        """How much of the model's noise variance is added to y."""
        return variance

    def update(self, rng: RandomNumbers, values: Values, shocks: Array) -> Values:
        """Update its sites given the errors over their present sd, which are NaN where y is missing."""
        return values

    def restore(self, draw: Values, variance: Array) -> Array:
        """The variance of each fitted row's noise, under a draw of the posterior."""
        return self.of_y(variance)

    def advance(self, rng: RandomNumbers, latest: Values, variance: Array) -> Array:
        """The variance of a new row's noise."""
        return self.of_y(variance)

    def variance_given_errors(self, rng: RandomNumbers, draw: Values, variance: Array, errors: Array) -> Array:
        """A draw of each row's variance."""
        return variance

    def redraw_states(
        self, rng: RandomNumbers, number: Array, chain: StateChain, draw: Values, data: Arrays
    ) -> StateChain:
        """One sweep of a chain over the states alone."""
        given = self.variance_given_errors(rng, draw, chain.usual_variance, data.y - chain.signal)
        variance = jnp.where(number, given, chain.usual_variance)
        return chain.smoothed(rng, data.y, variance)._replace(variance=variance)

    def log_probability(self, draw: Values, y: Array, signal: Array, size: Array) -> Array:
        """Of y given the signal. It is needed where there is no `belief`."""
        raise NotImplementedError

    def log_density_of_error(self, draw: Values, error: Array, of_signal: Array, variance: Array) -> Array:
        """Of fresh noise with this `variance`, plus a normal error in the signal whose variance is `of_signal`."""
        return normal_log_density(error, jnp.zeros(()), of_signal + self.of_y(variance))

    def with_error(self, rng: RandomNumbers, signal: Array, variance: Array) -> Array:
        """A simulated row, as far as compiled code takes it. `outcome` does the rest."""
        return signal + jnp.sqrt(variance) * rng.normal()

    def outcome(
        self, rng: np.random.Generator, draws: Mapping[str, AnyArray], simulated: np.ndarray, size: np.ndarray
    ) -> np.ndarray:
        return simulated

    def mixture(self, draws: Values, mean: np.ndarray, variance: np.ndarray, size: np.ndarray) -> Mixture:
        """The predictive density, from each draw's moments."""
        return NormalMixture(mean, variance)

    def stand_in(self, rng: np.random.Generator, rows: int) -> np.ndarray:
        """Values that pass for y until it is simulated."""
        return rng.uniform(0.5, 1.5, rows)

    def expected(self, signal: np.ndarray, size: np.ndarray) -> np.ndarray:
        """The centre of y."""
        return signal

    def sample(
        self,
        rng: np.random.Generator,
        draws: Mapping[str, AnyArray],
        signal: np.ndarray,
        variance: np.ndarray | float,
        size: np.ndarray,
    ) -> np.ndarray:
        """Fresh values of y, one for each draw."""
        return signal + np.sqrt(variance) * rng.standard_normal(signal.shape)

    def law(self, draw: Values, signal: Array, sd: Number, size: Array) -> Distribution:
        """Of y in a program, given the signal and the sd of its noise."""
        return normal(signal, sd)

    def draw_y(self, draw: Values, signal: Array, sd: Array, data: Arrays) -> None:
        """Fresh values of y in the fitted rows, as the site y of a program."""
        numpyro.sample("y", self.law(draw, signal, sd, data.size).to_event())


@dataclass(frozen=True)
class Gaussian(Family, public=True):
    """Normal errors, which are the default.

        y_t = m_t + ε_t,    ε_t ~ N(0, σ²_t)

    m_t is the model's signal: the sum of its components and its regression. The prior on σ²_t is set by the model's
    `volatility` or `sigma_prior`.

    References:
        - Scott, the R package bsts: the family "gaussian".
    """


@dataclass(frozen=True)
class StudentT(Family, public=True):
    """Student's t errors, whose heavy tails keep outliers from pulling on the fit.

        y_t = m_t + σ_t ε_t,    ε_t ~ t(ν),    ν ~ Uniform(df_range)

    m_t is the model's signal. The posterior has ν as `df`, and for each row a `weight` that is small for an outlier.

    Args:
        df: the degrees of freedom ν. None learns them.
        df_range: the lower and the upper end of the uniform prior on ν, if it is learned.

    Raises:
        ConfigError: if a number is not positive, or the ends of the range are out of order.

    References:
        - Scott, the R package bsts: the family "student".
    """

    df: float | None = None
    _: KW_ONLY
    df_range: tuple[float, float] = (0.1, 100.0)

    noise_share, sweeps_to_settle = 0.5, 20

    def __post_init__(self) -> None:
        self._check(checks.positive, "df", optional=True)
        self._check(checks.positive_range, "df_range")

    def define(self, sites: Sites, data: Arrays, variance: Array) -> tuple[Array, Array]:
        log_weight = StudentWeights(self.df, self.df_range).define(sites, data.y.shape)
        sites.report("weight", jnp.exp(log_weight), "time")
        return data.y, variance * jnp.exp(-log_weight)

    def update(self, rng: RandomNumbers, values: Values, shocks: Array) -> Values:
        return StudentWeights(self.df, self.df_range).update(rng, values, shocks)

    def restore(self, draw: Values, variance: Array) -> Array:
        return variance / draw["weight"]

    def advance(self, rng: RandomNumbers, latest: Values, variance: Array) -> Array:
        return variance / fresh_weight(rng, latest["df"])

    def variance_given_errors(self, rng: RandomNumbers, draw: Values, variance: Array, errors: Array) -> Array:
        return variance * jnp.exp(-log_weights_given(rng, draw["df"], errors**2 / variance))

    def log_density_of_error(self, draw: Values, error: Array, of_signal: Array, variance: Array) -> Array:
        return log_density_with_normal(draw["df"], error, variance, of_signal)

    def sample(
        self,
        rng: np.random.Generator,
        draws: Mapping[str, AnyArray],
        signal: np.ndarray,
        variance: np.ndarray | float,
        size: np.ndarray,
    ) -> np.ndarray:
        return signal + np.sqrt(variance) * rng.standard_t(draws["df"], signal.shape)

    def draw_y(self, draw: Values, signal: Array, sd: Array, data: Arrays) -> None:
        numpyro.sample("y", distributions.StudentT(draw["df"], signal, sd).to_event())
