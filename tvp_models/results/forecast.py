"""The forecast of one series, as users see it."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from tvp_models.errors import ConfigError
from tvp_models.plots.options import Options
from tvp_models.results import derived
from tvp_models.results.arguments import Date, Levels, Names, Panels
from tvp_models.results.densities import ClosedForm
from tvp_models.results.grids import default_grid
from tvp_models.results.predictive import Predictive, as_numbers
from tvp_models.results.summary import paths_table
from tvp_models.results.totals import Totals, complete_totals

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NO_MEAN = "This model's predictive distribution has tails so heavy that it has no mean and no sd. Use the median."
_FEW_PATHS = "A few extreme paths decide the mean and the sd, so only quantiles are given."
_SOME_EXPLODE = "Some paths explode, so only quantiles are given."


class Forecast(Predictive):
    """The forecast of one series: simulated paths, and the predictive density of each period.

    A fit's `forecast` makes it. Print it for a table with 95% intervals.

    Attributes:
        draws: the simulated y, with the dimensions chain, draw and time.
        exploded: for each period, the share of paths that have exploded by then. A path that overflows stays at ±∞.
        seed: the seed that was used.
    """

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The forecast of each period, as a table.

        Args:
            level: the probability of the equal-tailed intervals.

        Returns:
            A frame indexed by time, with the columns `mean`, `sd`, `median`, `lower` and `upper`. If the mean does not
            exist, or a few extreme paths decide it, `mean` and `sd` are left out and `attrs["note"]` says why. If paths
            explode, the column `exploded` has their share.
        """
        table = self.period_table(level)
        if self.lacks_mean.any():
            table = table.drop(columns=["mean", "sd"])
            table.attrs["note"] = self._why_no_mean()
        return table.assign(exploded=self.exploded) if self.exploded.any() else table

    def log_density(self, y: ArrayLike | pd.Series) -> pd.Series:
        """The log predictive density of each period on its own, at the values `y`.

        Args:
            y: one number, one for each period, or a `Series` indexed by date.

        Returns:
            A series of log densities, indexed by time. For counts they are log probabilities.

        Raises:
            DataError: if `y` does not hold numbers, or lacks a period.
        """
        return pd.Series(self.law.logpdf(self.by_period(y)), self.index, name="log_density")

    def density(self, grid: ArrayLike | None = None) -> pd.DataFrame:
        """The predictive density of each period on a grid of values.

        Args:
            grid: the values of y. By default they span nearly all draws, and are whole numbers for counts. They are
                201 even steps if those resolve every period, and else lie closer where the densities are narrow.

        Returns:
            A frame with a row for each point of the grid and a column for each period. For counts it holds
            probabilities.

        Raises:
            DataError: if `grid` does not hold numbers.
        """
        if grid is None:
            grid = default_grid(self.paths, self.law.is_discrete)
        points = as_numbers(grid, "grid").ravel()
        rows = [np.exp(self.law.logpdf(np.full(len(self.index), point))) for point in points]
        return pd.DataFrame(rows, pd.Index(points, name=self.history.name), self.index)

    def plot(
        self,
        history: int | str | None = None,
        *,
        kind: str | None = None,
        outcome: ArrayLike | pd.Series | None = None,
        terms: Names | None = None,
        levels: Levels | None = None,
        ax: "Panels | None" = None,
        start: Date | None = None,
        end: Date | None = None,
        common_scale: bool = False,
    ) -> "Figure":
        """Draw the forecast as a fan chart after its history, or draw its predictive density.

        The density has a panel for each period from `start` to `end`, and bars for counts. Without an `end` it has at
        most twelve panels: those of the first periods, or of the first that have an outcome.

        Args:
            history: the number of past observations in the fan chart; by default 40, or all from `start` on. The kind
                may stand here instead, as in `plot("density")`.
            kind: `"fan"`, the default, or `"density"`.
            outcome: the values that came about, to mark in the density: one number, one for each period, or a `Series`
                indexed by date.
            terms: the name of the series. It is there so that all plots take the same options.
            levels: the probability of each interval, such as `0.9` or `(0.5, 0.95)`; by default 68% and 90%.
            ax: a Matplotlib `Axes` to draw into, or one for each panel. By default a new figure is made.
            start: the first date to show, such as `"1980"` or `"1980Q1"`.
            end: the last date to show. A year or a month counts up to its end.
            common_scale: give the values in all panels the same limits.

        Returns:
            The Matplotlib figure. With `ax`, it is the figure that holds those axes.

        Raises:
            ConfigError: if the kind or a term is unknown, an option is wrong or does not apply to this kind, or `ax`
                does not have one `Axes` for each panel.
            DataError: if `start` or `end` is not written like the forecast's dates, nothing lies between them, or
                `outcome` does not fit the periods.
        """
        from tvp_models.results.forecast_figures import plot

        return plot(self.marginals, history, kind, outcome, Options.of(terms, levels, ax, start, end, common_scale))

    def untransformed(self) -> "Forecast":
        """The same forecast in the units of y, where the formula's left side is `log(y)`, `diff(y)` or the like.

        Returns:
            A forecast whose paths are these paths transformed back, and whose density includes the Jacobian. If the
            left side is a plain column, it is this forecast itself.

        Raises:
            ConfigError: if the left side cannot be solved for one column, or the forecast is already a total.
            DataError: if the left side reads an earlier value that is neither observed nor forecast.
        """
        if self.details.left_side is None:
            return self
        return derived.untransformed(self, derived.transform_of(self), Forecast)

    def total(self, by: str | int | None = None) -> "Forecast":
        """The forecast of sums over time.

        Each path is summed, so the intervals allow for errors that are correlated over time. A period that has begun
        includes what was observed of it. One that lacks a value, or that the forecast does not finish, is left out with
        a warning.

        Args:
            by: `"day"`, `"week"`, `"month"`, `"quarter"`, `"year"`, one of pandas' periods, or a number of rows. By
                default it is the whole horizon. A row counts in the period of its date.

        Returns:
            A forecast with a row for each period. If `by` is a number or None, each total has the date of its last row.
            The density is a kernel estimate.

        Raises:
            ConfigError: if `by` is unknown, is finer than the rows, or needs dates that the rows do not have.
            DataError: if no total is complete.
        """
        (totals,) = complete_totals([Totals.of(self.index, self.history, by)])
        return self.summed(totals)

    def components(self, level: float = 0.95) -> pd.DataFrame:
        """What each component adds to the forecast without its noise; in a regression, what each term adds.

        Args:
            level: the probability of the equal-tailed intervals.

        Returns:
            A frame indexed by component and time, with the columns `mean`, `sd`, `median`, `lower` and `upper`. For
            counts they are on the scale of the link function. `mean` and `sd` are left out if the forecast has no mean.

        Raises:
            ConfigError: if the forecast is not a sum of components, as after `untransformed`, or `level` is not between
                0 and 1.
        """
        if isinstance(parts := self.details.contributions, str):
            raise ConfigError(parts)
        table = paths_table(parts, level, self.index)
        return table.drop(columns=["mean", "sd"]) if not self.has_mean or self.exploded.any() else table

    @property
    def marginals(self) -> Mapping[Hashable, "Forecast"]:
        """Of each series, by name."""
        return {self.history.name: self}

    def joint_terms(self, y: pd.DataFrame) -> np.ndarray | None:
        """Each draw's log density of several series at once."""
        return None

    def summed(self, totals: Totals) -> "Forecast":
        return derived.summed(self, totals, type(self) if totals.change_nothing else Forecast)

    def _why_no_mean(self) -> str:
        if not self.has_mean:
            return _NO_MEAN
        return _SOME_EXPLODE if self.exploded.any() else _FEW_PATHS

    def __repr__(self) -> str:
        table = self.summary()
        title = f"Forecast of {self.history.name}, with 95% intervals"
        rows = table.to_string(float_format="{:.5g}".format)
        return "\n".join([title, rows, table.attrs.get("note", "")]).strip()


class ExactForecast(Forecast):
    """A forecast whose distribution in each period has a closed form.

    Its summary, its density and its plots have no Monte Carlo error. `RandomWalk`, `RollingAR`, `DSC` and `STSC` make
    such forecasts.
    """

    law: ClosedForm

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The exact forecast of each period, as a table.

        Args:
            level: the probability of the equal-tailed intervals.

        Returns:
            A frame indexed by time, with the columns `mean`, `sd`, `median`, `lower` and `upper`.
        """
        return self.period_table(level)

    def period_table(self, level: float) -> pd.DataFrame:
        distribution = self.law.distribution
        return super().period_table(level).assign(mean=distribution.mean(), sd=distribution.std())

    @property
    def _dominated(self) -> np.ndarray:
        return np.zeros(len(self.index), bool)
