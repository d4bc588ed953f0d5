"""Predictive densities as equally weighted mixtures, with the axes (draws, periods). An exploded path adds nothing."""

from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.special import logsumexp

from tvp_models.observation.counts import CountFamily
from tvp_models.runtime import double_precision


class NormalMixture(NamedTuple):
    mean: np.ndarray
    variance: np.ndarray

    def logpdf(self, y: np.ndarray, /) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):
            return _mixed(-0.5 * (np.log(2 * np.pi * self.variance) + (y - self.mean) ** 2 / self.variance), y)


class CountMixture(NamedTuple):
    """Its density is the probability of a count, and zero between the counts."""

    family: CountFamily
    draws: Any
    signal: np.ndarray
    size: np.ndarray

    @property
    def is_discrete(self) -> bool:
        return True

    def logpdf(self, y: np.ndarray, /) -> np.ndarray:
        with double_precision():
            terms = np.asarray(_by_draw(self.family, self.draws, y, self.signal, self.size))
        return _mixed(np.where((y >= 0) & (y == np.floor(y)), terms, -np.inf), y)


_by_draw = jax.jit(lambda family, *arrays: jax.vmap(family.log_probability, (0, None, 0, 0))(*arrays), static_argnums=0)


def _mixed(terms: np.ndarray, y: np.ndarray) -> np.ndarray:
    density = logsumexp(np.where(np.isnan(terms), -np.inf, terms), axis=0) - np.log(len(terms))
    return np.where(np.isnan(y), np.nan, density)
