"""A forecast whose density is a known normal in each period."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from tvp_models import checks
from tvp_models.results.forecast import Forecast
from tvp_models.results.mixtures import NormalMixture

_DRAWS = 4000


class NormalForecast(Forecast):
    """The summary and the density are exact. The draws are one chain, independent from period to period."""

    def __init__(self, mean: pd.Series, variance: pd.Series, history: pd.Series, seed: int) -> None:
        self._mean, self._sd = mean.to_numpy(), np.sqrt(variance.to_numpy())
        values = np.random.default_rng(seed).normal(self._mean, self._sd, (1, _DRAWS, len(mean)))
        labels = {"chain": [0], "draw": np.arange(_DRAWS), "time": mean.index.rename("time")}
        draws = xr.DataArray(values, labels, tuple(labels), name=history.name)
        super().__init__(draws, NormalMixture(self._mean[None], self._sd[None] ** 2), history, seed, has_mean=True)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Mean, sd, median and equal-tailed interval."""
        mean, reach = self._mean, self._sd * ndtri((1 + checks.probability("level", level)) / 2)
        columns = {"mean": mean, "sd": self._sd, "median": mean, "lower": mean - reach, "upper": mean + reach}
        return pd.DataFrame(columns, self._index)
