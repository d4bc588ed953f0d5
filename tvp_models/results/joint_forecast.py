"""A forecast of several series at once."""

import functools
from collections.abc import Callable, Collection, Hashable, Mapping
from typing import TYPE_CHECKING, Unpack

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from tvp_models.data.transforms import Transform
from tvp_models.errors import ConfigError, DataError, concerning, suggestion
from tvp_models.observation.mixtures import log_mean
from tvp_models.plots.options import Options
from tvp_models.results import derived, display
from tvp_models.results.arguments import Name, Names, PlotOptions, several
from tvp_models.results.densities import log_jacobian
from tvp_models.results.forecast import Forecast
from tvp_models.results.predictive import as_table
from tvp_models.results.totals import Totals, complete_totals

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Terms = Callable[[np.ndarray], np.ndarray]
"""From y with the axes (series, time), NaN where unknown, to each draw's log density in each period."""


class JointForecast(Forecast):
    """The joint forecast of several series.

    `forecast[name]` is the `Forecast` of one of them.

    Attributes:
        draws: the simulated paths, with the dimensions chain, draw, series and time.
        exploded: the share of paths that have exploded by each period, indexed by series and time.
        seed: the seed that was used.
    """

    def __init__(
        self, marginals: Mapping[Name, Forecast], terms: Terms, seed: int, stepwise: Terms | None = None
    ) -> None:
        """`stepwise` is given each path so far. Under a transformed left side, terms take (series, draws, time) too."""
        self._marginals = dict[Hashable, Forecast](marginals.items())
        self._terms = terms
        self._stepwise = stepwise
        self.seed = seed
        self.exploded = self._by_series(lambda marginal: marginal.exploded)
        series = pd.Index(list(marginals), name="series")
        draws = xr.concat([marginal.draws for marginal in marginals.values()], series)
        self.draws = draws.transpose("chain", "draw", "series", "time").rename(None)

    def __getitem__(self, series: Hashable) -> Forecast:
        return self.marginals[chosen_series(self.marginals, several(series))[0]]

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The forecast of each series in each period, as a table.

        Args:
            level: the probability of the equal-tailed intervals.

        Returns:
            A frame indexed by series and time, with the columns `mean`, `sd`, `median`, `lower` and `upper`. A series
            without a sound mean has no `mean` and `sd`, and `attrs["note"]` says why.
        """
        tables = {name: marginal.summary(level) for name, marginal in self.marginals.items()}
        whole = pd.concat(tables, names=["series"])
        whole.attrs = {key: note for table in tables.values() for key, note in table.attrs.items()}
        return whole

    def log_density(self, y: object) -> pd.Series:
        """The joint log predictive density of all series in each period, at the values `y`.

        Args:
            y: a table with a column for each series and a row for each period. Empty cells are left out.

        Returns:
            A series of log densities, indexed by time.

        Raises:
            ConfigError: for totals over several periods, which have no joint density.
            DataError: if `y` is not a table, or lacks a series or a period.
        """
        table = as_table(y, "y")
        needed = "y must be a frame with a column for each series."
        if table is None:
            raise DataError(f"{needed} For one alone, use forecast[name].")
        if absent := [name for name in self.marginals if name not in table]:
            raise DataError(f"{needed} It lacks {absent[0]!r}.")
        values = np.array([marginal.by_period(table[name]) for name, marginal in self.marginals.items()])
        density = np.where(np.isnan(values).all(0), np.nan, log_mean(self._terms(values)))
        return pd.Series(density, next(iter(self.marginals.values())).index, name="log_density")

    def density(self, grid: ArrayLike | None = None) -> pd.DataFrame:
        """The predictive density of each series on its own, on a grid of values.

        Args:
            grid: the values of y. By default each series has the grid of `Forecast.density`.

        Returns:
            A frame indexed by series and the points of the grid, with a column for each period.

        Raises:
            DataError: if `grid` does not hold numbers.
        """
        return self._by_series(lambda marginal: marginal.density(grid)).rename_axis(["series", "y"])

    def plot(
        self,
        history: int | str | None = None,
        *,
        kind: str | None = None,
        outcome: object = None,
        series: Names | None = None,
        **options: Unpack[PlotOptions],
    ) -> "Figure":
        """Draw each series as a fan chart after its history, or draw its predictive density.

        The density has a panel for each series and each period from `start` to `end`. Without an `end` it has at most
        twelve panels: those of the first periods, or of the first that have an outcome.

        Args:
            history: the number of past observations in the fan chart; by default 40, or all from `start` on. The kind
                may stand here instead, as in `plot("density")`.
            kind: `"fan"`, the default, or `"density"`.
            outcome: the values that came about, to mark in the density: a table with a column for each series, indexed
                by date. If one series is chosen, it may be as in `Forecast.plot`.
            series: one series or a list of them; by default the first twelve.
            **options: `terms`, `levels`, `ax`, `start`, `end` and `common_scale`, as in `Forecast.plot`. Here `terms`
                names series too.

        Returns:
            The Matplotlib figure. With `ax`, it is the figure that holds those axes.

        Raises:
            ConfigError: if the kind or a term is unknown, an option is wrong or does not apply to this kind, or `ax`
                does not have one `Axes` for each panel.
            DataError: if `start` or `end` is not written like the forecast's dates, nothing lies between them, or
                `outcome` does not fit the periods.
        """
        from tvp_models.results.forecast_figures import plot

        checked = Options.of(**options).for_series(chosen_series(self.marginals, series))
        return plot(self.marginals, history, kind, outcome, checked)

    def untransformed(self) -> "JointForecast":
        """The same forecast with the formula's left side, such as `log(y)`, undone in every series.

        Returns:
            A joint forecast in the units of the columns. If the left side is a plain column, it is this forecast
            itself.

        Raises:
            ConfigError: if the left side cannot be solved for one column, or the forecast is already a total.
            DataError: if the left side reads an earlier value that is neither observed nor forecast.
        """
        if all(marginal.details.left_side is None for marginal in self.marginals.values()):
            return self
        transforms, marginals = [], {}
        for name, marginal in self.marginals.items():
            with concerning(f"Series {name!r}"):
                transform = derived.transform_of(marginal)
            transforms.append(transform)
            marginals[name] = derived.untransformed(marginal, transform, Forecast)
        terms = functools.partial(_transformed_terms, self._stepwise or self._terms, transforms)
        return JointForecast(marginals, terms, self.seed)

    def total(self, by: str | int | None = None) -> "JointForecast":
        """The forecast of each series' sums over time, as in `Forecast.total`.

        A period is left out if the total of any series is not complete.

        Args:
            by: `"day"`, `"week"`, `"month"`, `"quarter"`, `"year"`, one of pandas' periods, or a number of rows. By
                default it is the whole horizon. A row counts in the period of its date.

        Returns:
            A joint forecast of the totals. Its paths are joint, but only each series on its own has a density.

        Raises:
            ConfigError: if `by` is unknown, is finer than the rows, or needs dates that the rows do not have.
            DataError: if no total is complete.
        """
        wanted = [Totals.of(marginal.index, marginal.history, by) for marginal in self.marginals.values()]
        complete = dict(zip(self.marginals, complete_totals(wanted), strict=True))
        marginals = {name: self.marginals[name].summed(totals) for name, totals in complete.items()}
        terms = self._terms if all(totals.change_nothing for totals in complete.values()) else _no_terms
        return JointForecast(marginals, terms, self.seed)

    def components(self, level: float = 0.95) -> pd.DataFrame:
        """What each component adds to each forecast without its noise; in a VAR, what each term adds.

        Args:
            level: the probability of the equal-tailed intervals.

        Returns:
            A frame indexed by series, component and time, with the columns `mean`, `sd`, `median`, `lower` and `upper`.

        Raises:
            ConfigError: if the forecast is not a sum of components, as after `untransformed`, or `level` is not between
                0 and 1.
        """
        return self._by_series(lambda marginal: marginal.components(level))

    @property
    def marginals(self) -> Mapping[Hashable, Forecast]:
        return self._marginals

    def joint_terms(self, y: pd.DataFrame) -> np.ndarray:
        return self._terms(y[list(self.marginals)].to_numpy(float).T)

    def _by_series(self, table_of: Callable[[Forecast], pd.DataFrame | pd.Series]) -> pd.DataFrame | pd.Series:
        return pd.concat({name: table_of(marginal) for name, marginal in self.marginals.items()}, names=["series"])

    def __repr__(self) -> str:
        table = self.summary()
        return display.as_text([display.Section("Forecast, with 95% intervals", table, tuple(table.attrs.values()))])


def _transformed_terms(terms: Terms, transforms: list[Transform], y: np.ndarray) -> np.ndarray:
    each = list(zip(transforms, y[:, None], strict=True))
    seen = ~np.isnan(y)[:, None]
    with np.errstate(all="ignore"):
        z = np.array([transform.forward(values) for transform, values in each])
        jacobians = np.array([log_jacobian(transform, values) for transform, values in each])
        # At a bound, as for a root at zero, there is no density, so that cell is left out like an empty one.
        counts = seen & np.isfinite(jacobians)
        total = terms(np.where(counts, z, np.nan)) + np.where(counts, jacobians, 0).sum(0)
        return np.where((seen & ~np.isfinite(z)).any(0), -np.inf, total)


def _no_terms(y: np.ndarray) -> np.ndarray:
    raise ConfigError("Totals of several series have no joint density. Use total[name].log_density(y), or the draws.")


def chosen_series(names: Collection[Hashable], wanted: Names | None) -> tuple[Hashable, ...]:
    """One or a list of them. It is empty if the choice is left open."""
    if wanted is None:
        return ()
    chosen = several(wanted)
    if unknown := [name for name in chosen if name not in names]:
        raise ConfigError(f"There is no series {unknown[0]!r}. {suggestion(unknown[0], names)}")
    if not chosen:
        raise ConfigError("series must name at least one.")
    return chosen
