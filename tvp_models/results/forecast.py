"""A forecast: simulated paths, and the predictive density of each period."""

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import scipy  # its stats load on first use
import xarray as xr

from tvp_models import checks
from tvp_models.data.calendar import label, labels
from tvp_models.data.timeline import dated_like, is_undated
from tvp_models.errors import DataError, warn
from tvp_models.observation.mixtures import log_mean_error
from tvp_models.results import display
from tvp_models.results.summary import is_dominated, path_table, quantiles

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NO_MEAN = "This model's predictive distribution has tails so heavy that it has no mean and no sd. Use the median."
FEW_PATHS = "A few extreme paths decide the mean and the sd, so only quantiles are given."
_EXACT_DRAWS = 4000
_EXPLOSION = 1e8  # in sds of the history


class Forecast:
    """Attributes:
    draws: the simulated y, with the dimensions chain, draw and time.
    exploded: for each period, the share of paths that have exploded by then. One that overflows stays at ±inf.
    seed: the seed that was used.
    """

    def __init__(
        self, draws: xr.DataArray, density: Any, history: pd.Series, seed: int, has_mean: bool, has_crps: Any = True
    ) -> None:
        self._density, self._history, self._has_mean, self.seed = density, history, has_mean, seed
        self._has_crps = has_crps  # for all periods, or for each
        self._index = draws.indexes["time"].rename(history.index.name)
        self.draws = draws.copy(data=_without_nan(draws.to_numpy()))
        far = abs(self.draws.to_numpy() - history.mean()) > _EXPLOSION * (history.std() or np.inf)
        self.exploded = pd.Series(np.logical_or.accumulate(far, axis=2).mean((0, 1)), self._index, name="exploded")
        if self.exploded.any():
            warn(
                f"{self.exploded.iloc[-1]:.2%} of the forecast paths explode, the first at "
                f"{label(self.exploded.ne(0).idxmax())}. They are kept, so use quantiles, or a shorter horizon."
            )
        elif has_mean and self._dominated.any():
            warn(
                f"A few extreme paths decide the forecast's mean, first at {label(self._index[self._dominated][0])}, "
                "so it would change from seed to seed. Its summary gives only quantiles: use the median."
            )

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Mean, sd, median and equal-tailed interval. An unsound mean and sd are left out; see `attrs["note"]`."""
        table = self._table(level)
        if self._lacks_mean.any():
            table = table.drop(columns=["mean", "sd"])
            note = "Some paths explode, so only quantiles are given." if self.exploded.any() else FEW_PATHS
            table.attrs["note"] = note if self._has_mean else NO_MEAN
        return table.assign(exploded=self.exploded) if self.exploded.any() else table

    def log_density(self, y: Any) -> pd.Series:
        """The log predictive density of each period on its own, at one number, one per period, or a dated Series."""
        return pd.Series(self._density.logpdf(self._by_period(y)), self._index, name="log_density")

    def density(self, grid: Any = None) -> pd.DataFrame:
        """The predictive density with a row for each point of `grid` and a column for each period."""
        if grid is None:
            low, high = quantiles(self.draws.to_numpy()[np.isfinite(self.draws)], [0.001, 0.999])
            grid = np.linspace(low, high, 201)
            grid = np.unique(grid.round()) if getattr(self._density, "is_discrete", False) else grid
        points = _numbers(grid, "grid").ravel()
        rows = [np.exp(self._density.logpdf(np.full(len(self._index), point))) for point in points]
        return pd.DataFrame(rows, pd.Index(points, name=self._history.name), self._index)

    def plot(self, history: int = 40) -> "Figure":
        """A fan chart after the last `history` observations."""
        from tvp_models.plots.paths import forecast_fans

        return forecast_fans([(self.draws, self._history.tail(checks.whole("history", history, least=0)))])

    def _table(self, level: float) -> pd.DataFrame:
        return path_table(self.draws, level).set_axis(self._index)

    @functools.cached_property
    def _dominated(self) -> np.ndarray:
        return is_dominated(self.draws.to_numpy().reshape(-1, len(self._index)), self._negligible)

    @property
    def _negligible(self) -> float:
        return getattr(self._density, "negligible", 0.0)

    @property
    def _lacks_mean(self) -> np.ndarray:
        """In each period."""
        return (self.exploded.to_numpy() > 0) | self._dominated | (not self._has_mean)

    @property
    def _marginals(self) -> Mapping[Any, "Forecast"]:
        return {self._history.name: self}

    def _by_period(self, y: Any) -> np.ndarray:
        if isinstance(y, pd.Series) and not (
            y.index.equals(self._index) or (is_undated(y) and len(y) == len(self._index))
        ):
            y = dated_like(y.to_frame(), self._index, f"the forecast is for {labels(self._index)}").iloc[:, 0]
            if len(absent := self._index.difference(y.index)):
                raise DataError(f"y has no entry for {labels(absent)}.")
            y = y.loc[self._index]
        values = _numbers(y, "y")
        if values.shape not in ((), self._index.shape):
            raise DataError(
                f"y must be one number, or one for each of the {len(self._index)} periods, but has the shape "
                f"{values.shape}. For many values, use density(grid)."
            )
        return np.broadcast_to(values, len(self._index))

    def _joint_terms(self, y: pd.DataFrame) -> np.ndarray | None:
        """Each draw's log density of several series at once."""
        return None

    def _quantiles(self, probabilities: np.ndarray) -> np.ndarray:
        return quantiles(self.draws.to_numpy().reshape(-1, len(self._index)), list(probabilities))

    def _pit(self, y: np.ndarray) -> np.ndarray:
        """A tie, as with counts, is broken at random, so that a right forecast gives a uniform number."""
        draws, tie_break = self.draws.to_numpy(), np.random.default_rng(self.seed).uniform(size=len(y))
        return (draws < y).mean((0, 1)) + tie_break * (draws == y).mean((0, 1))

    def _log_density_error(self, y: np.ndarray) -> np.ndarray:
        return log_mean_error(self._density.terms(y))

    def _section(self) -> display.Section:
        table = self.summary()
        return display.Section("Forecast, with 95% intervals", table, tuple(table.attrs.values()))

    def __repr__(self) -> str:
        table = self.summary()
        lines = f"Forecast of {self._history.name}, with 95% intervals", table.to_string(float_format="{:.5g}".format)
        return "\n".join([*lines, table.attrs.get("note", "")]).strip()


class ExactForecast(Forecast):
    """A forecast whose law in each period has a closed form, as one of SciPy's distributions."""

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Mean, sd, median and equal-tailed interval, exactly."""
        return self._table(level)

    @property
    def _dominated(self) -> np.ndarray:
        return np.zeros(len(self._index), bool)

    def _table(self, level: float) -> pd.DataFrame:
        law = self._density
        lower, upper = law.interval(checks.probability("level", level))
        columns = {"mean": law.mean(), "sd": law.std(), "median": law.median(), "lower": lower, "upper": upper}
        return pd.DataFrame(columns, self._index)

    def _quantiles(self, probabilities: np.ndarray) -> np.ndarray:
        return self._density.ppf(probabilities[:, None])

    def _pit(self, y: np.ndarray) -> np.ndarray:
        return self._density.cdf(y)

    def _log_density_error(self, y: np.ndarray) -> np.ndarray:
        return np.zeros(len(y))


def normal_forecast(mean: pd.Series, variance: pd.Series, history: pd.Series, seed: int) -> ExactForecast:
    """The draws are one chain, independent from period to period."""
    law = scipy.stats.norm(mean.to_numpy(), np.sqrt(variance.to_numpy()))
    values = law.rvs((1, _EXACT_DRAWS, len(mean)), np.random.default_rng(seed))
    coords = {"chain": [0], "draw": np.arange(_EXACT_DRAWS), "time": mean.index.rename("time")}
    return ExactForecast(xr.DataArray(values, coords, tuple(coords), name=history.name), law, history, seed, True)


def _numbers(values: Any, name: str) -> np.ndarray:
    try:
        return np.asarray(values, float)
    except (TypeError, ValueError):
        raise DataError(f"{name} must hold numbers.") from None


def _without_nan(paths: np.ndarray) -> np.ndarray:
    """An overflow turns into NaN a step later. Keep such a path at the infinity towards which it last moved."""
    paths = paths.copy()
    for step in range(paths.shape[-1]):
        previous = paths[..., step - 1] if step else np.ones(paths.shape[:-1])
        lost = np.isnan(paths[..., step]) | np.isinf(previous)
        paths[..., step] = np.where(lost, np.copysign(np.inf, previous), paths[..., step])
    return paths
