"""What every result can do: print itself, draw itself, and fill a report."""

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from tvp_models.plots.options import Options, Plot, Plots, draw
from tvp_models.results import display
from tvp_models.results.arguments import Date, Levels, Names, Panels
from tvp_models.results.findings import Findings
from tvp_models.results.forecast import Forecast

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result:
    """What all results share: they print an overview of themselves, and draw several kinds of plot."""

    def plot(
        self,
        kind: str | None = None,
        *,
        terms: Names | None = None,
        levels: Levels | None = None,
        ax: "Panels | None" = None,
        start: Date | None = None,
        end: Date | None = None,
        common_scale: bool = False,
    ) -> "Figure":
        """Draw one kind of plot of this result.

        Args:
            kind: one of `plot_kinds`; by default the first.
            terms: a name or a list of names, which picks the panels and orders them: coefficients, components,
                parameters, series or models. An unknown name gives an error that lists the known ones.
            levels: the probability of each interval, such as `0.9` or `(0.5, 0.95)`. Most kinds draw 68% and 90% by
                default.
            ax: a Matplotlib `Axes` to draw into, or one for each panel. By default a new figure is made.
            start: the first date to show, such as `"1980"` or `"1980Q1"`.
            end: the last date to show. A year or a month counts up to its end.
            common_scale: give the values in all panels the same limits.

        Returns:
            The Matplotlib figure. With `ax`, it is the figure that holds those axes.

        Raises:
            ConfigError: if the kind or a term is unknown, an option is wrong or does not apply to this kind, or `ax`
                does not have one `Axes` for each panel.
            DataError: if `start` or `end` is not written like the data's dates, or nothing lies between them.
        """
        return draw(self.plotters(), kind, Options.of(terms, levels, ax, start, end, common_scale))

    @property
    def plot_kinds(self) -> list[str]:
        """The kinds of plot that this result has, the default first."""
        return list(self.plotters())

    def __repr__(self) -> str:
        return display.as_text(self.overview())

    def _repr_html_(self) -> str:
        return display.as_html(self.overview())

    def overview(self) -> list[display.Section]:
        raise NotImplementedError

    @property
    def report_level(self) -> float:
        """Of all intervals in its report."""
        return 0.95

    def report_findings(self, forecast: Forecast | None, level: float) -> Findings:
        """What its report opens with."""
        raise NotImplementedError

    def report_tables(self) -> dict[str, pd.DataFrame]:
        """What a report writes as CSV files."""
        raise NotImplementedError

    def plotters(self) -> Plots:
        raise NotImplementedError

    def report_figures(self, levels: Sequence[float] | None = None) -> display.Figures:
        """Every kind of plot, for a report. Those that can show intervals at other `levels` do."""

        def drawing(plot: Plot) -> Callable[[], "Figure"]:
            is_fixed = plot.keeps_levels or "levels" in plot.refuses
            return functools.partial(plot.draw, Options.of(levels=None if is_fixed else levels))

        return {kind: (plot.caption, drawing(plot)) for kind, plot in self.plotters().items()}

    def report_config(self) -> dict[str, Any]:
        """The config of its model or models, with every default."""
        raise NotImplementedError
