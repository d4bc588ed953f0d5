"""The fit of a model of one series."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from tvp_models import checks
from tvp_models.binding.base import BoundSeries
from tvp_models.data.calendar import label, labels
from tvp_models.data.design import FEWEST_ROWS
from tvp_models.data.spans import Spans
from tvp_models.errors import DataError, concerning, warn
from tvp_models.results.arguments import Date, several
from tvp_models.results.forecast import Forecast
from tvp_models.results.sampled_fit import EXTERNAL, SampledFit, run_like
from tvp_models.results.series_predictor import SeriesPredictor
from tvp_models.results.summary import is_dominated

_DRAWS_FOR_A_MEAN = 400  # each takes a filter pass


class SeriesFit(SampledFit[Forecast]):
    """The fit of a sampled model of one series."""

    bound: BoundSeries
    predictor: SeriesPredictor
    _predictor_type = SeriesPredictor

    def fitted(self, level: float = 0.95) -> pd.DataFrame:
        """The fitted values: y without its noise, or for counts their mean.

        Rows in which y is missing are included. If a few extreme draws decide the mean of such a row, its mean and sd
        are NaN, with a warning.

        Args:
            level: the probability of the equal-tailed intervals.

        Returns:
            A frame indexed by time, with the columns `mean`, `sd`, `median`, `lower` and `upper`, in the units of the
            formula's left side.
        """
        centre = self.fitted_draws()
        table, draws = self._paths(centre, level), centre.to_numpy().reshape(-1, centre.sizes["time"])
        imputed = np.isnan(self.bound.design.y) & np.isfinite(table["median"].to_numpy())
        imputed[imputed] = is_dominated(draws[:, imputed], self.bound.ssm.family.negligible)
        if imputed.any():
            table.loc[imputed, ["mean", "sd"]] = np.nan
            dates = labels(table.index[imputed])
            table.attrs["note"] = f"A few extreme draws decide the mean at {dates}. Use the median."
            warn(table.attrs["note"])
        return table

    def prediction_errors(
        self,
        level: float = 0.95,
        *,
        standardize: bool = False,
        cutpoints: Date | Sequence[Date] | pd.Index | None = None,
    ) -> pd.DataFrame:
        """The one-step prediction errors: each y less its prediction from the rows before it.

        The prediction uses each draw's parameters. In the first few rows the initial states are still unknown, so the
        errors there mostly reflect the prior. Leave those rows out of any score.

        Args:
            level: the probability of the equal-tailed intervals.
            standardize: divide each error by the sd of its prediction.
            cutpoints: one date or several. For each, the model is fitted again to the rows that are over by then, so
                that the errors after it are out of sample.

        Returns:
            A frame indexed by time, with the columns `mean`, `sd`, `median`, `lower` and `upper`. It is NaN where y is
            missing, and the further column `diffuse` marks those first rows. With `cutpoints` the index is cutpoint and
            time, and the last cutpoint is this fit itself.

        Raises:
            ConfigError: for counts, which have no one-step errors, or if `level` or `standardize` is not valid.
            DataError: if a cutpoint is not written like the data's dates, or leaves too few rows on either side.
        """
        checks.flag("standardize", standardize)

        def table(rows: int | None) -> pd.DataFrame:
            draws = self._error_draws(rows, standardize)
            return self._paths(draws, level).assign(diffuse=draws["diffuse"].to_numpy())

        index = self.bound.design.index
        whole = table(None)
        if cutpoints is None:
            return whole
        ends = sorted({self._rows_up_to(date) for date in several(cutpoints)})
        tables = {index[end - 1]: table(end) for end in ends}
        return pd.concat(tables | {index[-1]: whole}, names=["cutpoint"])

    def prediction_error_draws(self, *, standardize: bool = False, cutpoint: Date | None = None) -> xr.DataArray:
        """The draws that `prediction_errors` summarises.

        Args:
            standardize: divide each error by the sd of its prediction.
            cutpoint: a date. The parameters then come from a new fit to the rows up to it.

        Returns:
            An array with the dimensions chain, draw and time, and the coordinate `diffuse`.

        Raises:
            ConfigError: for counts, which have no one-step errors.
            DataError: if the cutpoint is not written like the data's dates, or leaves too few rows on either side.
        """
        checks.flag("standardize", standardize)
        return self._error_draws(None if cutpoint is None else self._rows_up_to(cutpoint), standardize)

    def lpds(self, rows: object, *, seed: int | None = None) -> pd.Series:
        """The one-step log predictive density of each new row, given the fitted rows and the new ones before it.

        The model is not fitted again. It warns if so few draws agree with the new rows that the scores are rough.

        Args:
            rows: a table of the rows that follow the fitted ones, with the same columns.
            seed: the seed of the random numbers; by default the fit's.

        Returns:
            A series of log densities, indexed by date. Higher is better, and it is NaN where y is missing.

        Raises:
            ConfigError: if `seed` is not a whole number of zero or more.
            DataError: if the rows do not follow the fitted ones, lack a column, or hold values that the model cannot
                take.
        """
        return self.forecaster.lpds(rows, self._seed(seed))

    @property
    def observed_y(self) -> pd.Series:
        return self.bound.design.series

    def _error_draws(self, rows: int | None, standardize: bool) -> xr.DataArray:
        """From a fit to the first `rows` alone, which then filters on through the others. None takes this fit."""
        predictor = self.predictor if rows is None else self._predictor_from(rows)
        errors, sds = predictor.one_step_errors()
        diffuse = predictor.diffuse_rows()
        if rows is not None:
            later_errors, later_sds, later_diffuse = predictor.later_errors(self.data, self.seed)
            errors, sds = np.hstack([errors, later_errors]), np.hstack([sds, later_sds])
            diffuse = np.hstack([diffuse, later_diffuse])
        draws = predictor.labelled(errors / sds if standardize else errors, self.bound.design.index)
        return draws.assign_coords(diffuse=("time", diffuse)).rename("prediction_error")

    def mean_errors(self, cutpoint: Date | None = None) -> np.ndarray:
        """One-step errors for scoring: NaN in the diffuse rows, and in those up to the cutpoint."""
        if cutpoint is None:
            errors = self.predictor.one_step_errors(_DRAWS_FOR_A_MEAN)[0].mean(0)
            return np.where(self.predictor.diffuse_rows(), np.nan, errors)
        end, rows = self._rows_up_to(cutpoint), len(self.bound.index)
        errors, _, diffuse = self._predictor_from(end).later_errors(self.data, self.seed)
        later = np.where(diffuse, np.nan, errors.mean(0))
        return np.r_[np.full(end, np.nan), later[end - rows :]]

    def _rows_up_to(self, cutpoint: Hashable) -> int:
        index = self.bound.design.index
        span = f"the fitted rows run from {label(index[0])} to {label(index[-1])}"
        end = int(Spans(index, self.model).over_by(cutpoint, "The cutpoint").sum())
        if np.isfinite(self.bound.design.y[:end]).sum() < FEWEST_ROWS or end == len(index):
            raise DataError(
                f"The cutpoint {label(cutpoint)} needs {FEWEST_ROWS} observed rows up to it and one after; {span}."
            )
        return end

    def _predictor_from(self, rows: int) -> SeriesPredictor:
        """Of a new fit, whose scaling and priors know as little of the later rows as its draws do."""
        self.bound.ssm.family.require_errors("one-step errors", "Use lpds() on rows that were held out.")
        last, settings = self.bound.index[rows - 1], self.settings
        is_sweep = "kernel" not in settings and settings["sampler"] != EXTERNAL  # else it takes what the rows need
        warmup = settings["warmup"] if is_sweep else None
        with concerning(f"Up to the cutpoint {label(last)}"):
            fit = self.model.fit(
                self.data.loc[:last], **run_like(settings), warmup=warmup, seed=self.seed, progress=False
            )
        return fit.predictor
