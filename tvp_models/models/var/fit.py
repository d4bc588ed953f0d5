"""The fit of a time-varying VAR."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import softmax

from tvp_models import checks
from tvp_models.data.calendar import label
from tvp_models.data.timeline import date_like
from tvp_models.errors import DataError
from tvp_models.models.var.bound import BoundVar
from tvp_models.models.var.findings import findings
from tvp_models.models.var.predictor import VarPredictor
from tvp_models.plots.options import Options, Plots
from tvp_models.results import summary
from tvp_models.results.findings import Findings
from tvp_models.results.joint_fit import JointFit
from tvp_models.results.joint_forecast import chosen_series

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LONGEST_RESPONSE = 1000


class VARFit(JointFit):
    """The fit of a `TVPVAR`.

    Its tables have a level for the series in their index, and its forecasts are joint.
    """

    _predictor_type = VarPredictor
    bound: BoundVar
    predictor: VarPredictor

    def coefficients(self, level: float = 0.95) -> pd.DataFrame:
        """The path of each coefficient in each equation.

        Args:
            level: the probability of the equal-tailed intervals.

        Returns:
            A frame indexed by series, term and time, with the columns `mean`, `sd`, `median`, `lower` and `upper`, in
            the data's units.

        Raises:
            ConfigError: if `level` is not between 0 and 1.
        """
        return self._paths(self.posterior["beta"], level)

    def covariances(self, level: float = 0.95, *, correlation: bool = False) -> pd.DataFrame:
        """The covariance of the errors of each pair of series, over time.

        Args:
            level: the probability of the equal-tailed intervals.
            correlation: give the correlations instead.

        Returns:
            A frame indexed by `series`, `other` and time, with the columns `mean`, `sd`, `median`, `lower` and `upper`.

        Raises:
            ConfigError: if `level` is not between 0 and 1, or `correlation` is not true or false.
        """
        draws = self._covariances(checks.flag("correlation", correlation))
        return self._paths(draws, level)

    def impulse_responses(
        self, dates: Any = None, horizon: int = 20, level: float = 0.95, *, unit: bool = False
    ) -> pd.DataFrame:
        """The response of each series to each shock, with the coefficients held as they were at each date.

        The shocks are identified recursively: on impact, a shock moves only its own series and those after it in the
        model's order. Some draws may be explosive, so prefer the median to the mean.

        Args:
            dates: one of the fitted dates or several; by default the last.
            horizon: the last period after the shock, at most 1,000.
            level: the probability of the equal-tailed intervals.
            unit: use shocks that move their own series by one unit, which makes dates comparable. By default a shock is
                of one sd.

        Returns:
            A frame indexed by date, shock, series and horizon, with the columns `mean`, `sd`, `median`, `lower` and
            `upper`, in the units of the responding series. Horizon 0 is the impact.

        Raises:
            ConfigError: if `horizon` or `level` is not valid.
            DataError: if a date is not among the fitted rows.
        """
        draws = self._responses(dates, horizon, checks.flag("unit", unit))
        return summary.paths_table(draws, level, pd.RangeIndex(horizon + 1, name="horizon"))

    def plot_impulse_responses(
        self,
        dates: Any = None,
        horizon: int = 20,
        *,
        unit: bool = False,
        series: Any = None,
        terms: Any = None,
        levels: Any = None,
        ax: Any = None,
        common_scale: bool = False,
    ) -> "Figure":
        """Draw the `impulse_responses`, with a row for each responding series and a column for each shock.

        Args:
            dates: one of the fitted dates or several; by default the last.
            horizon: the last period after the shock, at most 1,000.
            unit: use shocks that move their own series by one unit, which makes dates comparable. By default a shock is
                of one sd.
            series: the series whose shocks and responses are drawn; by default the first four.
            terms: the responding series to keep, or single panels such as `"unemp -> infl"`, with the shock first.
            levels: the probability of each band, such as `0.9` or `(0.5, 0.95)`; by default 68%.
            ax: a Matplotlib `Axes` to draw into, or one for each panel. By default a new figure is made.
            common_scale: give the values in all panels the same limits.

        Returns:
            The Matplotlib figure. With `ax`, it is the figure that holds those axes.

        Raises:
            ConfigError: if a series or a term is unknown, another argument is not valid, or `ax` does not have one
                `Axes` for each panel.
            DataError: if a date is not among the fitted rows.
        """
        from tvp_models.models.var.figures import responses

        chosen = chosen_series(self.bound.series, series)
        options = Options.of(terms, levels, ax, common_scale=common_scale).for_series(chosen)
        return responses(self, options, dates, horizon, checks.flag("unit", unit))

    def variance_decompositions(self, dates: Any = None, horizon: int = 20, level: float = 0.95) -> pd.DataFrame:
        """The share of each shock in the variance of each series' forecast error.

        The shocks are those of `impulse_responses`. The coefficients and the variances are held as they were at each
        date, so their future drift has no share.

        Args:
            dates: one of the fitted dates or several; by default the last.
            horizon: the longest horizon, at most 1,000. The table has every horizon from 1 to this one.
            level: the probability of the equal-tailed intervals.

        Returns:
            A frame indexed by date, series, shock and horizon, with the columns `mean`, `sd`, `median`, `lower` and
            `upper`. Over the shocks, the means add up to one.

        Raises:
            ConfigError: if `horizon` or `level` is not valid.
            DataError: if a date is not among the fitted rows.
        """
        index, names, tables = self.bound.index, list(self.bound.series), {}
        horizons = pd.RangeIndex(1, checks.whole("horizon", horizon, most=_LONGEST_RESPONSE) + 1, name="horizon")
        labels = {"series": names, "shock": names, "time": horizons.rename("time")}
        for row in self._rows(dates):
            draws = xr.DataArray(self._shares(row, horizon)[None], labels, ("chain", "draw", *labels))
            tables[index[row]] = summary.paths_table(draws, level, horizons)
        return pd.concat(tables, names=["date"])

    def plot_variance_decompositions(
        self,
        horizon: int = 20,
        *,
        series: Any = None,
        terms: Any = None,
        ax: Any = None,
        start: Any = None,
        end: Any = None,
    ) -> "Figure":
        """Draw the mean `variance_decompositions` at one horizon over time, with a panel for each series.

        The means are of at most 400 draws.

        Args:
            horizon: the number of periods ahead, at most 1,000.
            series: one series or a list of them; by default the first twelve.
            terms: the same choice as `series`, by the name that all plots share.
            ax: a Matplotlib `Axes` to draw into, or one for each panel. By default a new figure is made.
            start: the first date to show, such as `"1980"` or `"1980Q1"`.
            end: the last date to show. A year or a month counts up to its end.

        Returns:
            The Matplotlib figure. With `ax`, it is the figure that holds those axes.

        Raises:
            ConfigError: if a series or a term is unknown, another argument is not valid, or `ax` does not have one
                `Axes` for each panel.
            DataError: if `start` or `end` is not written like the data's dates, or nothing lies between them.
        """
        from tvp_models.models.var.figures import decompositions

        options = Options.of(terms, None, ax, start, end).for_series(chosen_series(self.bound.series, series))
        return decompositions(self, options, checks.whole("horizon", horizon, most=_LONGEST_RESPONSE))

    def _covariances(self, correlation: bool) -> xr.DataArray:
        roots = self.predictor.roots()
        roots = roots / np.sqrt((roots**2).sum(-1, keepdims=True)) if correlation else roots
        names = list(self.bound.series)
        labels = {"series": names, "other": names, "time": self.posterior["time"]}
        return xr.DataArray(np.moveaxis(roots @ roots.swapaxes(2, 3), 1, -1)[None], labels, ("chain", "draw", *labels))

    def _responses(self, dates: Any, horizon: int, unit: bool) -> xr.DataArray:
        """The dimension of horizons is called time."""
        horizon, rows = checks.whole("horizon", horizon, most=_LONGEST_RESPONSE), self._rows(dates)
        dates, names = self.bound.index[rows].rename("date"), list(self.bound.series)
        labels = {"date": dates, "shock": names, "series": names, "time": np.arange(horizon + 1)}
        return xr.DataArray(self._traced(rows, horizon, unit).swapaxes(2, 3)[None], labels, ("chain", "draw", *labels))

    def _shares(self, row: int, horizon: int, draws: slice = slice(None)) -> np.ndarray:
        """With the axes (draws, series, shock, horizon). In logs, since an explosive draw's squares may overflow."""
        with np.errstate(divide="ignore"):
            log_squares = 2 * np.log(abs(self._traced([row], horizon - 1, False, draws)[:, 0]))
        return softmax(np.logaddexp.accumulate(log_squares, axis=-1), axis=2)

    def _rows(self, dates: Any) -> np.ndarray:
        index, given = self.bound.index, dates if np.ndim(dates) else [dates]
        wanted = index[-1:] if dates is None else [date_like(date, index, "The date") for date in given]
        rows = np.unique(index.get_indexer(wanted))
        if not len(rows) or rows[0] < 0:
            raise DataError(
                f"dates must be among the fitted rows, {label(index[0])} to {label(index[-1])}, not {dates!r}."
            )
        return rows

    def _traced(self, rows: Any, horizon: int, unit: bool, draws: slice = slice(None)) -> np.ndarray:
        """The responses, with the axes (draws, date, series, shock, horizon)."""
        lags, beta = self.bound.lags, self.predictor.pooled(self.posterior["beta"])[draws]
        slopes = np.moveaxis(beta[:, :, -lags * len(self.bound.series) :, rows], -1, 1)
        first = self.predictor.roots(rows)[draws]
        first = first / np.diagonal(first, 0, 2, 3)[:, :, None] if unit else first
        steps = [np.zeros_like(first)] * (lags - 1) + [first]
        with np.errstate(over="ignore", invalid="ignore"):
            for _ in range(horizon):
                steps.append(slopes @ np.concatenate(steps[: -lags - 1 : -1], axis=2))
        return np.stack(steps[lags - 1 :], -1)

    def report_findings(self, forecast: Any, level: float) -> Findings:
        return findings(self, forecast, level)

    def report_tables(self) -> dict[str, pd.DataFrame]:
        own = {"coefficients": self.coefficients(), "covariances": self.covariances()}
        own |= {
            "impulse_responses": self.impulse_responses(),
            "variance_decompositions": self.variance_decompositions(),
        }
        return super().report_tables() | own

    def plotters(self) -> Plots:
        from tvp_models.models.var.figures import VAR
        from tvp_models.results.figures import available

        return available(VAR, self)
