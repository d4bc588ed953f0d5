"""What the draws of a model with shared factors say about y: each series' own part, plus the factors'."""

import functools
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tvp_models.errors import concerning
from tvp_models.inference.settings import derived_seed
from tvp_models.models.multivariate.bound import BoundMultivariate
from tvp_models.observation.mixtures import NormalMixture
from tvp_models.results.forecast import Forecast
from tvp_models.results.joint_forecast import JointForecast
from tvp_models.results.predictor import Predictor
from tvp_models.results.series_predictor import SeriesPredictor


class FactorPredictor(Predictor):
    _bound: BoundMultivariate

    def in_sample(self, seed: int) -> tuple[xr.DataArray, ...]:
        """Draws of the signal and of y."""
        each = (self._of(name).in_sample(derived_seed(seed, name)) for name in self._bound.series)
        names = pd.Index(list(self._bound.series), name="series")
        return tuple(xr.concat(parts, names).transpose(..., "series", "time") for parts in zip(*each, strict=True))

    def forecast(self, horizon: int | None, data: Any, seed: int, dates: Any) -> JointForecast:
        self._bound.check_forecast(horizon, data, dates, self._count)
        own = {}
        for name, rows in self._bound.futures(data).items():
            with concerning(f"Series {name!r}"):
                own[name] = self._of(name).forecast(horizon, rows, derived_seed(seed, name), dates)
        design, index = self._bound.first.design, next(iter(own.values())).draws.indexes["time"]
        ahead = design.calendar.continuation(design.index, index).get_indexer(index) + 1
        last, loadings = self.pooled(self._dataset["shared_level"].isel(time=-1)), self.pooled(self._dataset["loading"])
        walks = np.random.default_rng(seed).standard_normal((ahead[-1], *last.shape)).cumsum(0)[ahead - 1]
        shared = np.einsum("nsk,tnk->snt", loadings, last + walks)
        mean = (
            np.array([part._density.mean for part in own.values()]) + np.einsum("nsk,nk->sn", loadings, last)[..., None]
        )
        variance, marginals = np.array([part._density.variance for part in own.values()]), {}
        for number, (name, part) in enumerate(own.items()):
            density = NormalMixture(mean[number], variance[number] + np.outer((loadings[:, number] ** 2).sum(1), ahead))
            draws = part.draws + shared[number].reshape(part.draws.shape)
            marginals[name] = Forecast(draws, density, self._bound.observed[name], seed, part._has_mean)
        return JointForecast(marginals, functools.partial(_log_densities, mean, variance, loadings, ahead), seed)

    def _of(self, name: Any) -> SeriesPredictor:
        draws = self._bound.own_draws(self._dataset, name)
        shared = draws["contribution"].sel(component=self._bound.loadings.label, drop=True)
        return SeriesPredictor(self._bound.series[name], draws.assign(fitted_offset=shared))


def _log_densities(
    mean: np.ndarray, variance: np.ndarray, loadings: np.ndarray, ahead: np.ndarray, y: np.ndarray
) -> np.ndarray:
    """Of N(mean, diag variance + ahead · B B'), by Woodbury's identity, at a cost that is linear in the series."""
    seen = ~np.isnan(y)[:, None, :]
    errors, precision = np.where(seen, y[:, None, :] - mean, 0), seen / variance
    own = (seen * np.log(2 * np.pi * variance) + errors**2 * precision).sum(0)
    inner = np.eye(loadings.shape[2]) + np.einsum("snt,nsj,nsk->ntjk", precision * ahead, loadings, loadings)
    pull = np.einsum("snt,nsk->ntk", errors * precision * np.sqrt(ahead), loadings)
    explained = (pull * np.linalg.solve(inner, pull[..., None])[..., 0]).sum(-1)
    return -(own + np.linalg.slogdet(inner)[1] - explained) / 2
