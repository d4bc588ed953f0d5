"""The fit of a mixed-frequency model."""

from typing import NoReturn

import numpy as np
import pandas as pd
import xarray as xr

from tvp_models import checks
from tvp_models.data.calendar import label
from tvp_models.data.timeline import appended
from tvp_models.errors import ConfigError
from tvp_models.models.mixed.bound import BoundMixed
from tvp_models.models.mixed.findings import findings
from tvp_models.models.structural.fit import StructuralFit
from tvp_models.observation.mixtures import NormalMixture
from tvp_models.plots.options import Plots
from tvp_models.results.display import Section
from tvp_models.results.findings import Findings
from tvp_models.results.forecast import Forecast
from tvp_models.results.predictive import Details
from tvp_models.results.series_predictor import SeriesPredictor

_LONGEST_NOWCAST = 1000


class MixedFrequencyFit(StructuralFit):
    """The fit of a `MixedFrequency` model.

    The fine series is the unobserved one at the frequency of the rows, and `posterior["fine"]` has its draws. Fitted
    values, errors and scores are those of its totals, which are observed.
    """

    bound: BoundMixed

    def fine(self, level: float = 0.95) -> pd.DataFrame:
        """The series at the frequency of the rows. Every draw of it adds up to the observed totals.

        Args:
            level: the probability of the equal-tailed intervals.

        Returns:
            A frame indexed by time, with the columns `mean`, `sd`, `median`, `lower` and `upper`, in the units of y.
        """
        return self._paths(self.posterior["fine"], level)

    def totals(self, level: float = 0.95) -> pd.DataFrame:
        """The running total of each period, up to each row.

        The total of a period that has ended without an observed value is imputed.

        Args:
            level: the probability of the equal-tailed intervals.

        Returns:
            A frame indexed by time, with the columns `mean`, `sd`, `median`, `lower` and `upper`, in the units of y.
            The further column `period` says to which period each row belongs.
        """
        return self._paths(self._summed(self.posterior["fine"]), level).assign(period=self.bound.periods.period)

    def posterior_predictive(self, *, seed: int | None = None) -> xr.DataArray:
        """Simulate the running totals in the fitted rows, from each draw's fitted values plus fresh noise.

        Args:
            seed: the seed of the random numbers; by default the fit's.

        Returns:
            An array with the dimensions chain, draw and time, in the units of y.
        """
        return self._summed(super().posterior_predictive(seed=seed))

    def forecast(
        self,
        horizon: int | None = None,
        data: object = None,
        *,
        dates: object = None,
        history: object = None,
        seed: int | None = None,
    ) -> Forecast:
        """Forecast the fine series after the last row. For the totals, use `nowcast`.

        Args:
            horizon: the number of periods; by default as many as `data` has dates, or one.
            data: the regressors in those periods, indexed by date.
            dates: the dates to forecast, in place of a horizon.
            history: must be None, since this model forecasts only from the fitted rows.
            seed: the seed of the random numbers; by default the fit's.

        Returns:
            A `Forecast` at the frequency of the rows. Its history is the median of the fine series.

        Raises:
            ConfigError: if `horizon`, `dates` or `seed` is not valid, or `history` is given.
            DataError: if the dates do not follow the fitted ones, or `data` lacks a regressor that is needed.
        """
        if history is not None:
            raise ConfigError("MixedFrequency cannot forecast from another history. Fit the model to that history.")
        fine = super().forecast(horizon, data, dates=dates, seed=seed)
        medians = self.fine()["median"].rename(self.bound.design.target)
        return Forecast(fine.draws, fine.law, medians, fine.seed, fine.has_mean, details=fine.details)

    def nowcast(self, horizon: int | None = None, data: object = None, *, seed: int | None = None) -> Forecast:
        """Forecast the totals of the periods after the last one that was observed.

        Args:
            horizon: the number of periods. By default they run up to the period that the last rows have begun.
            data: the regressors in the rows that those periods still lack, indexed by date.
            seed: the seed of the random numbers; by default the fit's.

        Returns:
            A `Forecast` with a row for each period.

        Raises:
            ConfigError: if `horizon` or `seed` is not valid, or a period has ended without a value and the fit kept
                only some draws' paths.
            DataError: if `data` lacks a regressor that is needed.
        """
        bound, periods = self.bound, self.bound.periods
        seed, fitted_rows = self._seed(seed), len(bound.index)
        last = np.flatnonzero(~np.isnan(bound.design.y))[-1]
        begun = periods.period[-1].ordinal - periods.period[last].ordinal
        horizon = max(begun, 1) if horizon is None else checks.whole("horizon", horizon, most=_LONGEST_NOWCAST)
        ends = bound.closing_rows(last, horizon)
        closed, future = ends[ends < fitted_rows], ends[ends >= fitted_rows]
        parts = []
        if len(closed):
            parts.append(self._unpublished_totals(closed))
        if len(future):
            parts.append(self._future_totals(future - fitted_rows, data, seed))
        values, mean, variance = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
        wanted = pd.period_range(periods.period[last] + 1, periods=horizon)
        draws = self.forecaster.labelled(values.reshape(-1, horizon), wanted)
        totals = bound.observed.iloc[:, 0].set_axis(periods.period[periods.whole].rename(bound.period))
        has_mean = bound.ssm.state_equation.has_predictive_mean
        details = Details(contributions="A nowcast has no components. fit.forecast() has those of the fine rows.")
        history = totals[: periods.period[last]]
        return Forecast(draws, NormalMixture(mean, variance), history, seed, has_mean, details=details)

    def lpds(self, rows: object, *, seed: int | None = None) -> pd.Series:
        """The log predictive density of each total in the new rows, given all rows before it.

        Args:
            rows: a table of the rows that follow the fitted ones, with the same columns.
            seed: the seed of the random numbers; by default the fit's.

        Returns:
            A series of log densities, indexed by date. It is NaN in the rows without a total.

        Raises:
            ConfigError: if `seed` is not a whole number of zero or more.
            DataError: if the rows do not follow the fitted ones, lack a column, or hold values that the model cannot
                take.
        """
        placed = self.model.with_totals_placed(appended(self.data, rows))[len(self.data) :]
        bound = self.bound.of_totals(None, placed, placed.index)
        return SeriesPredictor(bound, self.all_draws).lpds(placed, self._seed(seed))

    def statistics(self) -> NoReturn:
        """Not available, because those measures need an observed y in every row.

        Raises:
            ConfigError: always. Use `prediction_errors`, or `tvp.backtest`.
        """
        raise ConfigError("MixedFrequency has no statistics(). Use prediction_errors(), or tvp.backtest.")

    def _unpublished_totals(self, rows: np.ndarray) -> tuple[np.ndarray, ...]:
        """Of periods that have closed: draws of their totals, and their mean and variance under each draw."""
        if self._checkpoints is not None:
            raise ConfigError(
                f"The total at {label(self.bound.index[rows[0]])} needs every draw's path. Fit without path_draws."
            )
        mean, sd = self.predictor.one_step()
        return self._summed(self.posterior["fine"]).to_numpy()[..., rows], mean[:, rows], sd[:, rows] ** 2

    def _future_totals(self, rows: np.ndarray, data: object, seed: int) -> tuple[np.ndarray, ...]:
        """The same for periods that close in these rows of the future."""
        running = self._totals_ahead(int(rows[-1]) + 1, data, None, seed)
        assert isinstance(running.law, NormalMixture)
        return running.draws.to_numpy()[..., rows], running.law.mean[:, rows], running.law.variance[:, rows]

    def _totals_ahead(self, horizon: int | None, data: object, dates: object, seed: int) -> Forecast:
        bound = self.bound.of_totals(horizon, data, dates)
        return SeriesPredictor(bound, self.all_draws).forecast(horizon, data, seed, dates)

    def _scored_forecast(self, future: pd.DataFrame) -> Forecast:
        return self._totals_ahead(None, future, future.index, self.seed)

    def _summed(self, draws: xr.DataArray) -> xr.DataArray:
        return draws.copy(data=self.bound.periods.cumulate(draws.to_numpy().T).T)

    def fitted_draws(self) -> xr.DataArray:
        return self._summed(self.draws_with_paths["fitted"])

    def _sections(self) -> list[Section]:
        return self._coefficient_sections()

    def report_findings(self, forecast: Forecast | None, level: float) -> Findings:
        return findings(self, forecast, level)

    def report_tables(self) -> dict[str, pd.DataFrame]:
        return {"summary": self.summary(), "fine": self.fine(), "totals": self.totals()} | self._tables_of_parts()

    def plotters(self) -> Plots:
        from tvp_models.models.mixed.figures import MIXED
        from tvp_models.results.figures import available

        return available(MIXED, self)
