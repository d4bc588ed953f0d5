"""Structural models with shared factors, applied to one table."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import numpyro
import pandas as pd
import xarray as xr
from jax import Array

from tvp_models.binding.joint import BoundJoint
from tvp_models.data.arrays import Arrays
from tvp_models.data.design import on_grid
from tvp_models.data.many_series import split_long
from tvp_models.data.tables import as_frame
from tvp_models.errors import concerning
from tvp_models.models.multivariate.gibbs import FactorData, FactorGibbs
from tvp_models.models.multivariate.shared_level import Loadings
from tvp_models.models.structural.bound import BoundStructural
from tvp_models.numerics.distributions import normal
from tvp_models.numerics.types import AnyArray, array_module
from tvp_models.priors.sites import Values

_REACH = 3  # in sds of a series: how far it may move in a span as long as its own


@dataclass(frozen=True)
class BoundMultivariate(BoundJoint):
    series: Mapping[Hashable, BoundStructural]
    loadings: Loadings
    by: str | None

    first_scope, forecasts_need_paths = "series_1/", True

    @cached_property
    def arrays(self) -> FactorData:
        series = self._each_series()
        guess = _principal_walks([data.y for data in series], self.loadings.size)
        return FactorData(self.stacked.stacked(series), guess)

    def gibbs(self) -> FactorGibbs:
        return FactorGibbs(self.stacked, self.loadings)

    def generate(self, marginalize: bool, observed: bool) -> Values:
        scales = [bound.scaling.y_scale for bound in self.series.values()]
        return self.report(self.gibbs().program(self._each_series(), marginalize, observed, scales))

    def replicate(self, draw: Mapping[str, Array]) -> None:
        for number, (signal, sd) in enumerate(zip(draw["fitted"], draw["sigma_obs"], strict=True)):
            numpyro.sample(f"series_{number + 1}/y", normal(signal, sd).to_event())

    def check_forecast(self, horizon: int | None, data: object, dates: object = None, draws: int = 1) -> None:
        for name, rows in self.futures(data).items():
            with concerning(f"Series {name!r}"):
                self.series[name].check_forecast(horizon, rows, dates, draws * len(self.series))

    def futures(self, data: object) -> Mapping[Hashable, object]:
        """Each series' future regressors, all on the same dates. Without the column `by`, they share them."""
        table = pd.DataFrame() if data is None else as_frame(data)
        if not self.by or self.by not in (*table.columns, *table.index.names):
            return dict.fromkeys(self.series, data)
        tables = split_long(data, [self.by])
        dates = pd.concat(tables.values()).index.unique()
        empty = pd.DataFrame(index=dates)
        return {name: on_grid(tables[name], dates) if name in tables else empty for name in self.series}

    def contributions_to(self, name: Hashable, posterior: xr.Dataset) -> xr.DataArray:
        """Of the components that this series has."""
        return posterior["contribution"].sel(series=name, component=self.series[name].coordinates["component"])

    def _each_series(self) -> list[Arrays]:
        return [with_room_for_factors(bound.arrays) for bound in self.series.values()]


def with_room_for_factors(data: Arrays) -> Arrays:
    """The factors start at zero in the first row. By the time that a late series starts, they have moved it."""
    scales = data.prior_scales
    late = array_module(data.y).isnan(data.y).argmin() / scales.span
    widening = 1 + late * _REACH**2
    return data._replace(prior_scales=scales._replace(first_variance=scales.first_variance * widening))


def _principal_walks(series: list[AnyArray], count: int) -> np.ndarray:
    """The sums of the leading principal components of the series' steps, scaled as standard random walks."""
    steps = np.nan_to_num(np.diff(np.column_stack(series), axis=0))
    sizes = np.maximum(np.sqrt((steps**2).sum(0)), 1e-12)
    leading = np.linalg.svd(steps / sizes, full_matrices=False).U[:, :count]
    signs = np.where(leading.T @ steps[:, 0] < 0, -1, 1)  # they rise with the first series
    walks = (leading * signs * np.sqrt(len(steps))).cumsum(0)
    return np.pad(walks, ((1, 0), (0, count - leading.shape[1])))
