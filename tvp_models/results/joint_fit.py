"""What the fits of several series have in common."""

from typing import TYPE_CHECKING, NoReturn, Unpack

import pandas as pd

from tvp_models.binding.joint import BoundJoint
from tvp_models.data.timeline import appended
from tvp_models.errors import ConfigError
from tvp_models.plots.options import Options, draw
from tvp_models.results import summary
from tvp_models.results.arguments import Names, PlotOptions
from tvp_models.results.joint_forecast import JointForecast, chosen_series
from tvp_models.results.sampled_fit import SampledFit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN = 30


class JointFit(SampledFit[JointForecast]):
    """The fit of a model of several series.

    Its variables and tables have a `series` dimension, in the order of the model's series. Its forecasts are joint.
    """

    bound: BoundJoint

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The posterior of each parameter that does not change in time, and is not zero by construction.

        Args:
            level: the probability of the highest posterior density (HPD) intervals.

        Returns:
            A frame with a row for each parameter, and the columns `mean`, `sd`, `median`, `hpd_lower`, `hpd_upper`,
            `ess` (the bulk effective sample size) and `r_hat`.
        """
        table = super().summary(level)
        is_absent = (table["mean"] == 0) & (table["sd"] == 0) & ~table.index.str.startswith(("coefficient", "included"))
        return table[~is_absent]

    def prediction_errors(self, *arguments: object, **keywords: object) -> NoReturn:
        """Not available, because the one-step errors of one series depend on the other series.

        Args:
            *arguments: ignored.
            **keywords: ignored.

        Raises:
            ConfigError: always. Use `tvp.backtest`, or `residuals`.
        """
        raise ConfigError(f"{type(self.model).__name__} has no one-step errors. Use tvp.backtest, or residuals().")

    prediction_error_draws = prediction_errors

    def lpds(self, rows: object, *, seed: int | None = None) -> pd.Series:
        """The joint one-step log predictive density of all series at each new date.

        Each date but the first takes an `update` of the fit, so many rows take long.

        Args:
            rows: a table of the rows that follow the fitted ones, with the same columns.
            seed: the seed of the random numbers; by default the fit's.

        Returns:
            A series of log densities, indexed by date. Higher is better. Empty cells are left out.

        Raises:
            ConfigError: if `seed` is not a whole number of zero or more.
            DataError: if the rows do not follow the fitted ones, lack a column, or hold values that the model cannot
                take.
        """
        whole = appended(self.data, rows)
        observed, new = self.model.bind(whole).observed, whole[len(self.data) :]
        fit, scores = self, {}
        for date in new.index.unique():
            if len(passed := new[(new.index > fit.data.index[-1]) & (new.index < date)]):
                fit = fit.update(passed, progress=False)
            future = new.loc[[date]].drop(columns=self.model.forecast_columns(whole)[0])
            forecast = fit.forecast(data=future, dates=[date], seed=seed)
            scores[date] = forecast.log_density(observed.loc[[date]]).item()
        return pd.Series(scores, new.index.unique(), name="lpds")

    def plot(self, kind: str | None = None, *, series: Names | None = None, **options: Unpack[PlotOptions]) -> "Figure":
        """Draw one kind of plot of this fit.

        Args:
            kind: one of `plot_kinds`; by default the first.
            series: one series or a list of them. By default a plot shows as many of the first as it has room for, which
                is twelve for most kinds.
            **options: `terms`, `levels`, `ax`, `start`, `end` and `common_scale`, as in `Fit.plot`.

        Returns:
            The Matplotlib figure. With `ax`, it is the figure that holds those axes.

        Raises:
            ConfigError: if the kind, a series or a term is unknown, an option is wrong or does not apply to this kind,
                or `ax` does not have one `Axes` for each panel.
            DataError: if `start` or `end` is not written like the data's dates, or nothing lies between them.
        """
        chosen = chosen_series(self.bound.series, series)
        return draw(self.plotters(), kind, Options.of(**options).for_series(chosen))

    def _shown_parameters(self) -> pd.DataFrame:
        table = summary.without_local_variances(self.summary())
        return table if len(table) <= 4 * _SHOWN else table.loc[table["ess"].nsmallest(_SHOWN).index]
