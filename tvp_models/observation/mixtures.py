"""Predictive densities as equally weighted mixtures, with the axes (draws, periods). An exploded path adds nothing."""

from dataclasses import dataclass
from functools import partial
from typing import Protocol

import jax
import numpy as np
from jax import Array
from scipy.special import logsumexp, ndtr

from tvp_models.priors.sites import Values
from tvp_models.runtime import double_precision

_BATCHES = 20


class Mixture:
    is_discrete, negligible = False, 0.0

    def terms(self, y: np.ndarray) -> np.ndarray:
        """Each draw's log density."""
        raise NotImplementedError

    def logpdf(self, y: np.ndarray, /) -> np.ndarray:
        return np.where(np.isnan(y), np.nan, log_mean(self.terms(y)))

    def shares(self, y: np.ndarray) -> np.ndarray:
        """Each draw's probability of y or less. Only continuous laws have it."""
        raise NotImplementedError

    def cdf(self, y: np.ndarray, /) -> np.ndarray:
        return np.where(np.isnan(y), np.nan, np.nan_to_num(self.shares(y)).mean(0))


@dataclass(frozen=True)
class NormalMixture(Mixture):
    mean: np.ndarray
    variance: np.ndarray

    def terms(self, y: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):
            return -0.5 * (np.log(2 * np.pi * self.variance) + (y - self.mean) ** 2 / self.variance)

    def shares(self, y: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):
            return ndtr((y - self.mean) / np.sqrt(self.variance))


class Counts(Protocol):
    """A family of counts."""

    @property
    def negligible(self) -> float: ...

    def log_probability(self, draw: Values, y: Array, signal: Array, size: Array) -> Array: ...


@dataclass(frozen=True)
class CountMixture(Mixture):
    """Its density is the probability of a count, and zero between the counts."""

    family: Counts
    draws: Values
    signal: np.ndarray
    size: np.ndarray

    is_discrete = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "negligible", self.family.negligible)

    def terms(self, y: np.ndarray) -> np.ndarray:
        with double_precision():
            terms = np.asarray(_by_draw(self.family, self.draws, y, self.signal, self.size))
        return np.where((y >= 0) & (y == np.floor(y)), terms, -np.inf)


@partial(jax.jit, static_argnums=0)
def _by_draw(family: Counts, draws: Values, y: Array, signal: Array, size: Array) -> Array:
    return jax.vmap(family.log_probability, (0, None, 0, 0))(draws, y, signal, size)


def log_mean(terms: np.ndarray) -> np.ndarray:
    return logsumexp(np.where(np.isnan(terms), -np.inf, terms), axis=0) - np.log(len(terms))


def log_mean_error(terms: np.ndarray) -> np.ndarray:
    """The Monte Carlo error of `log_mean`, from batches of neighbouring draws."""
    means = np.array([log_mean(batch) for batch in np.array_split(terms, min(_BATCHES, len(terms)))])
    with np.errstate(invalid="ignore"):
        return np.exp(means - log_mean(terms)).std(0, ddof=1) / np.sqrt(len(means))
