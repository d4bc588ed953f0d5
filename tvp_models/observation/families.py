"""Distributions of y given the signal and the variance."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
from jax import Array
from numpyro import distributions

from tvp_models import checks
from tvp_models.data.arrays import Arrays
from tvp_models.description import Description
from tvp_models.numerics.distributions import normal
from tvp_models.numerics.noise import Noise
from tvp_models.priors.sites import Sites, Values
from tvp_models.priors.student import StudentWeights, fresh_weight, log_weights_given


class Family(Description):
    """What the engine may ask of a family. The defaults are those of normal errors."""

    is_count: ClassVar[bool] = False
    noise_share: ClassVar[float] = 1.0  # of y's variance: the prior guess for the errors where there are no regressors
    sweeps_to_settle: ClassVar[int] = 1  # of a chain over the states alone

    @property
    def size(self) -> str | float:
        """The trials or the exposure: a column's name, or a number."""
        return 1.0

    def check(self, target: str, y: np.ndarray, size: np.ndarray, index: pd.Index) -> None:
        """Refuse values that the family cannot give."""

    def prepare(self, data: Arrays, size: Any) -> Arrays:
        return data

    def define(self, sites: Sites, data: Arrays, variance: Array) -> tuple[Array, Array]:
        """Declare the unknowns. Returns the y that the filter sees, and the variance of its noise."""
        return data.y, variance

    def remainder(self, data: Arrays, variance: Array) -> Any:
        """The part of the log likelihood that the filter does not see."""
        return 0.0

    def of_y(self, variance: Array) -> Array:
        """How much of the model's noise variance is added to y."""
        return variance

    def update(self, noise: Noise, values: Values, shocks: Array) -> Values:
        """Update the own sites given the errors over their present sd, which are NaN where y is missing."""
        return values

    def restore(self, draw: Values, variance: Any) -> Any:
        """The variance of each fitted row's noise, under a draw of the posterior."""
        return variance

    def advance(self, noise: Noise, latest: Values, variance: Array) -> Array:
        """The variance of a new row's noise."""
        return variance

    def variance_given_errors(self, noise: Noise, draw: Values, variance: Array, errors: Array) -> Array:
        """A draw of each row's variance."""
        return variance

    def expected(self, signal: Any, size: Any) -> Any:
        """The centre of y."""
        return signal

    def sample(self, rng: np.random.Generator, draws: Any, signal: Any, variance: Any, size: Any) -> np.ndarray:
        """Fresh values of y, one for each draw."""
        return signal + np.sqrt(variance) * rng.standard_normal(signal.shape)

    def draw_y(self, draw: Values, signal: Array, sd: Array, data: Arrays) -> None:
        """The same for one draw, as the site y of a program."""
        numpyro.sample("y", normal(signal, sd).to_event())


@dataclass(frozen=True)
class Gaussian(Family, public=True):
    """Normal errors. Their variance is the model's `volatility`."""


@dataclass(frozen=True)
class StudentT(Family, public=True):
    """Errors that are σ times Student's t. The posterior has ν as `df`, and a `weight` that is small for an outlier.

    Args:
        df: fix ν.
        df_range: the ends of the uniform prior on ν.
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

    def update(self, noise: Noise, values: Values, shocks: Array) -> Values:
        return StudentWeights(self.df, self.df_range).update(noise, values, shocks)

    def restore(self, draw: Values, variance: Any) -> Any:
        return variance / draw["weight"]

    def advance(self, noise: Noise, latest: Values, variance: Array) -> Array:
        return variance / fresh_weight(noise, latest["df"])

    def variance_given_errors(self, noise: Noise, draw: Values, variance: Array, errors: Array) -> Array:
        return variance * jnp.exp(-log_weights_given(noise, draw["df"], errors**2 / variance))

    def sample(self, rng: np.random.Generator, draws: Any, signal: Any, variance: Any, size: Any) -> np.ndarray:
        return signal + np.sqrt(variance) * rng.standard_t(draws["df"], signal.shape)

    def draw_y(self, draw: Values, signal: Array, sd: Array, data: Arrays) -> None:
        numpyro.sample("y", distributions.StudentT(draw["df"], signal, sd).to_event())
