"""The predictive distribution of one series in each period, from simulated paths and from its law."""

import functools
from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from tvp_models.data.calendar import label, labels
from tvp_models.data.left_side import LeftSide
from tvp_models.data.tables import as_frame, with_time_index
from tvp_models.data.timeline import dated_like, is_undated
from tvp_models.errors import DataError, ExtremePathsWarning, warn
from tvp_models.observation.mixtures import Mixture, log_mean_error
from tvp_models.results.densities import ClosedForm, ExactLaw, FrozenLaw
from tvp_models.results.summary import is_dominated, path_table, quantiles

_EXPLOSION = 1e8  # in sds of the history


class Details(NamedTuple):
    """What a forecast needs to be untransformed or taken apart. Text in place of either is why it cannot be."""

    left_side: LeftSide | str | None = None  # None for a plain column
    stepwise: Mixture | None = None  # the law of each period given the path up to it, where the left side follows that
    contributions: xr.DataArray | str = "This forecast has no components."  # by chain, draw, component and time


class Predictive:
    """What tables, scores and figures read of a forecast.

    Attributes:
        law: of each period. Where it is an `ExactLaw`, it gives the quantiles too, and else the paths do.
        history: the observed values of the series.
        index: of the periods.
        has_mean: whether the model's tails allow for one.
        has_crps: the same for the CRPS, in all periods or in each.
    """

    def __init__(
        self,
        draws: xr.DataArray,
        density: Mixture | FrozenLaw,
        history: pd.Series,
        seed: int,
        has_mean: bool,
        has_crps: bool | np.ndarray = True,
        details: Details = Details(),
    ) -> None:
        self.draws = draws.copy(data=_without_nan(draws.to_numpy()))
        self.law = density if isinstance(density, Mixture) else ClosedForm(density)
        self.history = history
        self.index = draws.indexes["time"].rename(history.index.name)
        self.seed = seed
        self.has_mean = has_mean
        self.has_crps = has_crps
        self.details = details
        self.exploded = self._share_exploded()
        self._warn_of_extreme_paths()

    @property
    def paths(self) -> np.ndarray:
        """The draws of all chains, with the axes (draws, periods)."""
        return self.draws.to_numpy().reshape(-1, len(self.index))

    @property
    def lacks_mean(self) -> np.ndarray:
        """In each period."""
        return (self.exploded.to_numpy() > 0) | self._dominated | (not self.has_mean)

    def period_table(self, level: float) -> pd.DataFrame:
        """It has the mean and the sd even where they are not sound."""
        table = path_table(self.draws, level).set_axis(self.index)
        if isinstance(self.law, ExactLaw):
            table[["median", "lower", "upper"]] = self.quantiles(np.array([1, 1 - level, 1 + level]) / 2).T
        return table

    def quantiles(self, probabilities: np.ndarray) -> np.ndarray:
        """With the axes (probabilities, periods)."""
        if isinstance(self.law, ExactLaw):
            return self.law.ppf(probabilities[:, None])
        return quantiles(self.paths, list(probabilities))

    def pit(self, y: np.ndarray) -> np.ndarray:
        """The probability integral transform. A tie, as with counts, is broken at random, so that it stays uniform."""
        if isinstance(self.law, ExactLaw):
            return self.law.cdf(y)
        tie_break = np.random.default_rng(self.seed).uniform(size=len(y))
        return (self.paths < y).mean(0) + tie_break * (self.paths == y).mean(0)

    def log_density_error(self, y: np.ndarray) -> np.ndarray:
        """The Monte Carlo standard error of the log density at y."""
        if isinstance(self.law, ExactLaw):
            return np.zeros(len(y))
        return log_mean_error(self.law.terms(y))

    def by_period(self, y: ArrayLike | pd.Series) -> np.ndarray:
        """A user's values of y, as one for each period."""
        if isinstance(y, pd.Series):
            y = self._aligned(y)
        values = as_numbers(y, "y")
        if values.shape not in ((), self.index.shape):
            raise DataError(
                f"y must be one number, or one for each of the {len(self.index)} periods, but has the shape "
                f"{values.shape}. For many values, use density(grid)."
            )
        return np.broadcast_to(values, len(self.index))

    @functools.cached_property
    def _dominated(self) -> np.ndarray:
        return is_dominated(self.paths, self.law.negligible)

    def _aligned(self, y: pd.Series) -> pd.Series:
        is_sequence = is_undated(y) and len(y) == len(self.index)
        if is_sequence or y.index.equals(self.index):
            return y
        dated = dated_like(y.to_frame(), self.index, f"the forecast is for {labels(self.index)}").iloc[:, 0]
        if len(absent := self.index.difference(dated.index)):
            raise DataError(f"y has no entry for {labels(absent)}.")
        return dated.loc[self.index]

    def _share_exploded(self) -> pd.Series:
        limit = _EXPLOSION * (self.history.std() or np.inf)
        is_far = abs(self.paths - self.history.mean()) > limit
        return pd.Series(np.logical_or.accumulate(is_far, axis=1).mean(0), self.index, name="exploded")

    def _warn_of_extreme_paths(self) -> None:
        if self.exploded.any():
            warn(
                f"{self.exploded.iloc[-1]:.2%} of the forecast paths explode, the first at "
                f"{label(self.exploded.ne(0).idxmax())}. They are kept, so use quantiles, or a shorter horizon.",
                ExtremePathsWarning,
            )
        elif self.has_mean and self._dominated.any():
            warn(
                f"A few extreme paths decide the forecast's mean, first at {label(self.index[self._dominated][0])}, "
                "so it would change from seed to seed. Its summary gives only quantiles: use the median.",
                ExtremePathsWarning,
            )


Marginals = Mapping[Hashable, Predictive]
"""Of each series, by name."""


def as_numbers(values: object, name: str) -> np.ndarray:
    try:
        return np.asarray(values, float)
    except (TypeError, ValueError):
        raise DataError(f"{name} must hold numbers.") from None


def as_table(values: object, name: str) -> pd.DataFrame | None:
    """A user's table from any library, indexed by time. None if the values are no table."""
    if isinstance(values, pd.DataFrame):
        return with_time_index(values)
    if hasattr(values, "__arrow_c_stream__") and not isinstance(values, pd.Series):
        return as_frame(values, name)
    return None


def _without_nan(paths: np.ndarray) -> np.ndarray:
    """An overflow turns into NaN a step later. Keep such a path at the infinity towards which it last moved."""
    paths = paths.copy()
    for step in range(paths.shape[-1]):
        previous = paths[..., step - 1] if step else np.ones(paths.shape[:-1])
        lost = np.isnan(paths[..., step]) | np.isinf(previous)
        paths[..., step] = np.where(lost, np.copysign(np.inf, previous), paths[..., step])
    return paths
