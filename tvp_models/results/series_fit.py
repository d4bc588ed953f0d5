"""The fit of a model of one series."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tvp_models import checks
from tvp_models.data.calendar import label, labels
from tvp_models.data.design import FEWEST_ROWS
from tvp_models.data.timeline import date_like
from tvp_models.errors import DataError, warn
from tvp_models.results import summary
from tvp_models.results.fit import Fit
from tvp_models.results.forecast import NEGLIGIBLE_COUNT
from tvp_models.results.predictor import Predictor
from tvp_models.results.problem import Problem
from tvp_models.results.summary import is_dominated

_DRAWS_FOR_A_MEAN = 400  # each takes a filter pass


class SeriesFit(Fit):
    _problem: Problem
    _predictor: Predictor

    def fitted(self, level: float = 0.95) -> pd.DataFrame:
        """The signal, or for counts their mean, with equal-tailed intervals. Rows with a missing y are included."""
        centre = self._centre()
        table, draws = self._by_time(centre, level), centre.to_numpy().reshape(-1, centre.sizes["time"])
        imputed = np.isnan(self._problem.design.y) & np.isfinite(table["median"].to_numpy())
        imputed[imputed] = is_dominated(draws[:, imputed], NEGLIGIBLE_COUNT * self._problem.target.family.is_count)
        if imputed.any():
            table.loc[imputed, ["mean", "sd"]] = np.nan
            table.attrs["note"] = (
                f"A few extreme draws decide the mean at {labels(table.index[imputed])}. Use the median."
            )
            warn(table.attrs["note"])
        return table

    def residuals(self, level: float = 0.95) -> pd.DataFrame:
        """Observed minus fitted; NaN where y is missing."""
        return self._by_time(-self._centre() + self._problem.design.observed, level)

    def prediction_errors(
        self, level: float = 0.95, *, standardize: bool = False, cutpoints: Any = None
    ) -> pd.DataFrame:
        """Each y less its prediction from the rows before, under each draw's parameters. NaN where y is missing.

        The column `diffuse` marks the rows that only learn the first states. Leave them out of any score.

        Args:
            standardize: divide by the prediction's sd.
            cutpoints: dates. For each, the model is fitted again on the rows up to it, with the same priors, so the
                errors after it are out of sample. The index is then (cutpoint, time), and the last date is this fit.
        """
        checks.flag("standardize", standardize)

        def table(predictor: Predictor) -> pd.DataFrame:
            errors, sds = predictor.one_step_errors()
            draws = predictor.labelled(errors / sds if standardize else errors, index)
            return self._by_time(draws, level).assign(diffuse=predictor.diffuse_rows())

        index = self._problem.design.index
        whole = table(self._predictor)
        if cutpoints is None:
            return whole
        ends = sorted({self._rows_up_to(date) for date in (cutpoints if np.ndim(cutpoints) else [cutpoints])})
        tables = {index[end - 1]: table(self._predictor_from(end)) for end in ends}
        return pd.concat(tables | {index[-1]: whole}, names=["cutpoint"])

    def posterior_predictive(self, *, seed: int | None = None) -> xr.DataArray:
        """The signal plus fresh noise in the fitted rows. Where y is missing, these are its imputations."""
        return self._predictor.in_sample(self._seed(seed))[1]

    def lpds(self, rows: Any, *, seed: int | None = None) -> pd.Series:
        """The one-step log predictive density of each of `rows`, given the fitted rows and the new ones before it."""
        return self._forecaster.lpds(rows, self._seed(seed))

    def _predictor_of(self, draws: xr.Dataset) -> Predictor:
        return Predictor(self._problem, draws)

    def _predictive_groups(self) -> Mapping[str, xr.Dataset]:
        return {
            "posterior_predictive": self.posterior_predictive().to_dataset(name="y"),
            "observed_data": xr.Dataset({"y": ("time", self._problem.design.observed)}),
        }

    @property
    def _observed(self) -> pd.Series:
        return self._problem.design.series

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"summary": self.summary(), "fitted": self.fitted(), "residuals": self.residuals()}

    def _mean_errors(self, cutpoint: Any = None) -> np.ndarray:
        """One-step errors for scoring: NaN in the diffuse rows, and in those up to the cutpoint."""
        end = 0 if cutpoint is None else self._rows_up_to(cutpoint)
        predictor = self._predictor_from(end) if end else self._predictor
        errors = predictor.one_step_errors(_DRAWS_FOR_A_MEAN)[0].mean(0)
        return np.where(predictor.diffuse_rows() | (np.arange(len(errors)) < end), np.nan, errors)

    def _rows_up_to(self, cutpoint: Any) -> int:
        index = self._problem.design.index
        span = f"the fitted rows run from {label(index[0])} to {label(index[-1])}"
        date = date_like(cutpoint, index, "The cutpoint")
        end = int(index.searchsorted(date, side="right"))
        if np.isfinite(self._problem.design.y[:end]).sum() < FEWEST_ROWS or end == len(index):
            raise DataError(
                f"The cutpoint {label(date)} needs {FEWEST_ROWS} observed rows up to it and one after; {span}."
            )
        return end

    def _predictor_from(self, rows: int) -> Predictor:
        """With the parameters that the first rows alone give."""
        data = self._problem.arrays
        early = data._replace(y=np.where(np.arange(len(data.y)) < rows, data.y, np.nan))  # type: ignore[arg-type]
        return Predictor(self._problem, self.model._refit(self._problem, early, self.settings))

    def _paths(self, variable: str, level: float) -> pd.DataFrame:
        return summary.paths_table(self.posterior[variable], level, self._problem.index)

    def _centre(self) -> xr.DataArray:
        return self._predictor.in_sample(self.seed)[0]

    def _by_time(self, draws: xr.DataArray, level: float) -> pd.DataFrame:
        return summary.path_table(draws, level).set_axis(self._problem.design.index)
