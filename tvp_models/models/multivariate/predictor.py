"""What the draws of a model with shared factors say about y: each series' part, plus the factors'."""

import functools
from collections.abc import Hashable, Sequence
from typing import cast

import numpy as np
import pandas as pd
import xarray as xr

from tvp_models.errors import concerning
from tvp_models.inference.settings import derived_seed
from tvp_models.models.multivariate.bound import BoundMultivariate
from tvp_models.observation.mixtures import Mixture, NormalMixture
from tvp_models.results.forecast import Forecast
from tvp_models.results.joint_forecast import JointForecast, Terms
from tvp_models.results.predictive import Details
from tvp_models.results.predictor import Predictor
from tvp_models.results.series_predictor import SeriesPredictor


class FactorPredictor(Predictor):
    bound: BoundMultivariate

    def in_sample(self, seed: int) -> tuple[xr.DataArray, ...]:
        """Draws of the signal and of y."""
        each = (self.of_series(name).in_sample(derived_seed(seed, name)) for name in self.bound.series)
        names = pd.Index(list(self.bound.series), name="series")
        return tuple(xr.concat(parts, names).transpose(..., "series", "time") for parts in zip(*each, strict=True))

    def log_likelihood(self) -> np.ndarray:
        """Of each cell given the factors, with the shape (draws, series, time)."""
        return np.stack([self.of_series(name).log_likelihood() for name in self.bound.series], axis=1)

    def forecast(self, horizon: int | None, data: object, seed: int, dates: object) -> JointForecast:
        self.bound.check_forecast(horizon, data, dates, self.draw_count)
        alone = {}
        for name, rows in self.bound.futures(data).items():
            with concerning(f"Series {name!r}"):
                alone[name] = self.of_series(name).forecast(horizon, rows, derived_seed(seed, name), dates)
        design, index = self.bound.first.design, next(iter(alone.values())).draws.indexes["time"]
        ahead = design.calendar.continuation(design.index, index).get_indexer(index) + 1
        last, loadings = self.pooled(self._dataset["shared_level"].isel(time=-1)), self.pooled(self._dataset["loading"])
        walks = np.random.default_rng(seed).standard_normal((ahead[-1], *last.shape)).cumsum(0)
        shared = np.einsum("nsk,tnk->snt", loadings, last + walks[ahead - 1])
        at_last = np.einsum("nsk,nk->sn", loadings, last)[..., None]
        densities, terms = _with_factors([part.law for part in alone.values()], at_last, loadings, ahead)
        stepwise: Sequence[Mixture | None] = [part.details.stepwise for part in alone.values()]
        stepwise_terms = None
        if stepwise[0] is not None:
            before = np.concatenate([at_last, shared[..., :-1]], axis=-1)
            stepwise, stepwise_terms = _with_factors(stepwise, before, loadings, np.diff(ahead, prepend=0))
        marginals = {}
        for number, (name, part) in enumerate(alone.items()):
            added, (left, _, parts) = shared[number].reshape(part.draws.shape), part.details
            if not isinstance(parts, str):
                parts.loc[{"component": self.bound.loadings.label}] = added
            details, history = Details(left, stepwise[number], parts), self.bound.observed[name]
            marginals[name] = Forecast(
                part.draws + added, densities[number], history, seed, part.has_mean, details=details
            )
        return JointForecast(marginals, terms, seed, stepwise_terms)

    def of_series(self, name: Hashable) -> SeriesPredictor:
        draws = self.bound.draws_of(self._dataset, name)
        shared = draws["contribution"].sel(component=self.bound.loadings.label, drop=True)
        return SeriesPredictor(self.bound.series[name], draws.assign(fitted_offset=shared))


def _with_factors(
    laws: Sequence[Mixture | None], start: np.ndarray, loadings: np.ndarray, ahead: np.ndarray
) -> tuple[list[NormalMixture], Terms]:
    """Each series' density and the joint one, `ahead` steps after the factors added `start`."""
    normals = cast(Sequence[NormalMixture], laws)  # the model takes no counts
    mean, variance = np.array([law.mean for law in normals]) + start, np.array([law.variance for law in normals])
    spread = (loadings**2).sum(2).T[..., None] * ahead
    marginals = [NormalMixture(*moments) for moments in zip(mean, variance + spread, strict=True)]
    return marginals, functools.partial(_log_densities, mean, variance, loadings, ahead)


def _log_densities(
    mean: np.ndarray, variance: np.ndarray, loadings: np.ndarray, ahead: np.ndarray, y: np.ndarray
) -> np.ndarray:
    """Of N(mean, diag variance + ahead · B B'), by Woodbury's identity, at a cost that is linear in the series."""
    y = y.reshape(len(y), -1, y.shape[-1])
    seen = ~np.isnan(y)
    errors, precision = np.where(seen, y - mean, 0), seen / variance
    diagonal = (seen * np.log(2 * np.pi * variance) + errors**2 * precision).sum(0)
    inner = np.eye(loadings.shape[2]) + np.einsum("snt,nsj,nsk->ntjk", precision * ahead, loadings, loadings)
    pull = np.einsum("snt,nsk->ntk", errors * precision * np.sqrt(ahead), loadings)
    explained = (pull * np.linalg.solve(inner, pull[..., None])[..., 0]).sum(-1)
    return -(diagonal + np.linalg.slogdet(inner)[1] - explained) / 2
