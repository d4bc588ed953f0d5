"""The fit of a time-varying VAR."""

from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from tvp_models import checks
from tvp_models.models.var import responses
from tvp_models.models.var.bound import BoundVar
from tvp_models.models.var.findings import findings
from tvp_models.models.var.predictor import VarPredictor
from tvp_models.plots.options import Options, Plots
from tvp_models.results import summary
from tvp_models.results.arguments import Date, Levels, Names, Panels
from tvp_models.results.findings import Findings
from tvp_models.results.forecast import Forecast
from tvp_models.results.joint_fit import JointFit
from tvp_models.results.joint_forecast import chosen_series

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
        draws = responses.covariances(self.predictor, checks.flag("correlation", correlation))
        return self._paths(draws, level)

    def impulse_responses(
        self, dates: object = None, horizon: int = 20, level: float = 0.95, *, unit: bool = False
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
        draws = responses.labelled_responses(self.predictor, dates, horizon, unit)
        return summary.paths_table(draws, level, pd.RangeIndex(horizon + 1, name="horizon"))

    def plot_impulse_responses(
        self,
        dates: object = None,
        horizon: int = 20,
        *,
        unit: bool = False,
        series: Names | None = None,
        terms: Names | None = None,
        levels: Levels | None = None,
        ax: "Panels | None" = None,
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
        from tvp_models.models.var.figures import response_figure

        chosen = chosen_series(self.bound.series, series)
        options = Options.of(terms, levels, ax, common_scale=common_scale).for_series(chosen)
        return response_figure(self, options, dates, horizon, unit)

    def variance_decompositions(self, dates: object = None, horizon: int = 20, level: float = 0.95) -> pd.DataFrame:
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
        index, names = self.bound.index, list(self.bound.series)
        horizons = pd.RangeIndex(1, responses.checked_horizon(horizon) + 1, name="horizon")
        labels = {"series": names, "shock": names, "time": horizons.rename("time")}
        tables = {}
        for row in responses.rows_at(dates, index):
            shares = responses.variance_shares(self.predictor, row, horizon)
            draws = xr.DataArray(shares[None], labels, ("chain", "draw", *labels))
            tables[index[row]] = summary.paths_table(draws, level, horizons)
        return pd.concat(tables, names=["date"])

    def plot_variance_decompositions(
        self,
        horizon: int = 20,
        *,
        series: Names | None = None,
        terms: Names | None = None,
        ax: "Panels | None" = None,
        start: Date | None = None,
        end: Date | None = None,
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
        from tvp_models.models.var.figures import decomposition_figure

        options = Options.of(terms, None, ax, start, end).for_series(chosen_series(self.bound.series, series))
        return decomposition_figure(self, options, responses.checked_horizon(horizon))

    def report_findings(self, forecast: Forecast | None, level: float) -> Findings:
        return findings(self, forecast, level)

    def report_tables(self) -> dict[str, pd.DataFrame]:
        return super().report_tables() | {
            "coefficients": self.coefficients(),
            "covariances": self.covariances(),
            "impulse_responses": self.impulse_responses(),
            "variance_decompositions": self.variance_decompositions(),
        }

    def plotters(self) -> Plots:
        from tvp_models.models.var.figures import VAR
        from tvp_models.results.figures import available

        return available(VAR, self)
