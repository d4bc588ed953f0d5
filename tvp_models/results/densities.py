"""Predictive densities other than a model's mixture: closed forms, changes of variable, and kernel estimates."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import log_ndtr

from tvp_models.data.transforms import Transform
from tvp_models.observation.mixtures import Mixture, NormalMixture
from tvp_models.results.summary import quantiles

_IQR = 1.349  # of a standard normal
_NARROWEST_FOR_COUNTS = 0.1


class FrozenLaw(Protocol):
    """One of SciPy's distributions, with parameters for each period."""

    def logpdf(self, y: np.ndarray, /) -> np.ndarray: ...
    def cdf(self, y: np.ndarray, /) -> np.ndarray: ...
    def ppf(self, probabilities: np.ndarray | float, /) -> np.ndarray: ...
    def mean(self) -> np.ndarray: ...
    def std(self) -> np.ndarray: ...


class ExactLaw(Mixture):
    """A mixture of a single law, which has quantiles and no Monte Carlo error."""

    def ppf(self, probabilities: np.ndarray | float) -> np.ndarray:
        """For one probability, or a column of them."""
        raise NotImplementedError


@dataclass(frozen=True)
class ClosedForm(ExactLaw):
    distribution: FrozenLaw

    def terms(self, y: np.ndarray) -> np.ndarray:
        return self.distribution.logpdf(y)[None]

    def shares(self, y: np.ndarray) -> np.ndarray:
        return self.distribution.cdf(y)[None]

    def ppf(self, probabilities: np.ndarray | float) -> np.ndarray:
        return self.distribution.ppf(probabilities)


@dataclass(frozen=True)
class Transformed(Mixture):
    """The law of y, where `transform.forward(y)` has the law `inner`.

    A transform whose inverse stops at a bound, as that of a root does at zero, gives the bound a probability. That
    stands in for the density there, as in a censored regression.
    """

    inner: Mixture
    transform: Transform

    def __post_init__(self) -> None:
        object.__setattr__(self, "is_discrete", self.inner.is_discrete)
        object.__setattr__(self, "negligible", self.inner.negligible)

    def terms(self, y: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            z = self.transform.forward(y)
            if self.is_discrete:
                is_whole = abs(z - z.round()) < 1e-9 * (1 + abs(z))
                return self.inner.terms(np.where(is_whole, z.round(), z))
            terms = self.inner.terms(z) + log_jacobian(self.transform, y)
            at_lower, at_upper = self._is_bound(y, z, -1), self._is_bound(y, z, 1)
            if not (at_lower | at_upper).any():
                return terms
            share = self.inner.shares(z)
            return np.where(at_lower | at_upper, np.log(np.where(at_lower, share, 1 - share)), terms)

    def shares(self, y: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            z = self.transform.forward(y)
            below = self.inner.shares(z)
            share = np.where(self.transform.slope(y) < 0, 1 - below, below)
            return np.where(np.isnan(z), y > self.transform.inverse(np.ones(np.shape(z))), share)

    def _is_bound(self, y: np.ndarray, z: np.ndarray, side: int) -> np.ndarray:
        """Whether the values well beyond z on this side lead back to the same y."""
        return np.isfinite(z) & (self.transform.inverse(z + side * (1 + abs(z))) == y)


class _TransformedExactly(Transformed, ExactLaw):
    inner: ExactLaw

    def ppf(self, probabilities: np.ndarray | float) -> np.ndarray:
        with np.errstate(all="ignore"):
            median = self.transform.inverse(self.inner.ppf(0.5))
            falls = self.transform.slope(median) < 0
            return self.transform.inverse(self.inner.ppf(np.where(falls, 1 - probabilities, probabilities)))


def transformed(inner: Mixture, transform: Transform) -> Mixture:
    """An exact law stays one."""
    kind = _TransformedExactly if isinstance(inner, ExactLaw) else Transformed
    return kind(inner, transform)


def log_jacobian(transform: Transform, y: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.log(abs(transform.slope(y)))


@dataclass(frozen=True)
class RoundedNormals(Mixture):
    """Normals rounded to whole numbers, and raised to `least`."""

    mean: np.ndarray
    sd: np.ndarray
    least: float
    negligible: float = 0.0

    is_discrete = True

    def terms(self, y: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            near, far = (log_ndtr((half - abs(y - self.mean)) / self.sd) for half in (0.5, -0.5))
            up_to = log_ndtr((y + 0.5 - self.mean) / self.sd)
            terms = np.where(y == self.least, up_to, near + np.log1p(-np.exp(far - near)))
        return np.where((y >= self.least) & (y == np.floor(y)), terms, -np.inf)


def smoothed(paths: np.ndarray, is_discrete: bool, negligible: float) -> Mixture:
    """A kernel estimate from draws with the axes (draws, periods).

    The kernels' centres are drawn in so that the variance stays as it was (West, 1993).
    """
    share = len(paths) ** -0.2
    with np.errstate(all="ignore"):
        lower, median, upper = quantiles(paths, [0.25, 0.5, 0.75])
        sd = share * np.where(upper > lower, (upper - lower) / _IQR, paths.std(0))
        centres = median + np.sqrt(1 - share**2) * (paths - median)
    if is_discrete and (paths == paths.round()).all():
        least = 0 if paths.min() >= 0 else -np.inf
        return RoundedNormals(centres, np.maximum(sd, _NARROWEST_FOR_COUNTS), least, negligible)
    return NormalMixture(centres, np.broadcast_to(sd**2, paths.shape))
