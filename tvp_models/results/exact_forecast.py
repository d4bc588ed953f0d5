"""Forecasts whose law in each period has a closed form."""

import numpy as np
import pandas as pd
import scipy  # its stats load on first use
import xarray as xr

from tvp_models import checks
from tvp_models.results.forecast import Forecast

_DRAWS = 4000


class ExactForecast(Forecast):
    """Its density is one of SciPy's distributions."""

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
    values = law.rvs((1, _DRAWS, len(mean)), np.random.default_rng(seed))
    labels = {"chain": [0], "draw": np.arange(_DRAWS), "time": mean.index.rename("time")}
    return ExactForecast(xr.DataArray(values, labels, tuple(labels), name=history.name), law, history, seed, True)
