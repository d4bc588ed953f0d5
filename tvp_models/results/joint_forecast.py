"""A forecast of several series at once."""

import functools
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from tvp_models.data.tables import as_frame, with_time_index
from tvp_models.data.transforms import Transform
from tvp_models.errors import ConfigError, DataError, concerning, suggestion
from tvp_models.observation.mixtures import log_mean
from tvp_models.plots.options import Options
from tvp_models.results import display
from tvp_models.results.densities import log_jacobian
from tvp_models.results.forecast import Forecast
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
        self, marginals: Mapping[Any, Forecast], terms: Terms, seed: int, stepwise: Terms | None = None
    ) -> None:
        """`stepwise` is given each path so far. Under a transformed left side, terms take (series, draws, time) too."""
        self._own, self._terms, self.seed, self._stepwise = marginals, terms, seed, stepwise
        self.exploded = pd.concat({name: own.exploded for name, own in marginals.items()}, names=["series"])
        draws = xr.concat([own.draws for own in marginals.values()], pd.Index(list(marginals), name="series"))
        self.draws = draws.transpose("chain", "draw", "series", "time").rename(None)

    def __getitem__(self, series: Any) -> Forecast:
        return self.marginals[chosen_series(self.marginals, series if np.ndim(series) else [series])[0]]

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The forecast of each series in each period, as a table.

        Args:
            level: the probability of the equal-tailed intervals.

        Returns:
            A frame indexed by series and time, with the columns `mean`, `sd`, `median`, `lower` and `upper`. A series
            without a sound mean has no `mean` and `sd`, and `attrs["note"]` says why.

        Raises:
            ConfigError: if `level` is not between 0 and 1.
        """
        tables = {name: own.summary(level) for name, own in self.marginals.items()}
        table = pd.concat(tables, names=["series"])
        table.attrs = {key: note for own in tables.values() for key, note in own.attrs.items()}
        return table

    def log_density(self, y: Any) -> pd.Series:
        """The joint log predictive density of all series in each period, at the values `y`.

        Args:
            y: a table with a column for each series and a row for each period. Empty cells are left out.

        Returns:
            A series of log densities, indexed by time.

        Raises:
            ConfigError: for totals over several periods, which have no joint density.
            DataError: if `y` is not a table, or lacks a series or a period.
        """
        if hasattr(y, "__arrow_c_stream__") and not isinstance(y, pd.DataFrame | pd.Series):
            y = as_frame(y, "y")
        elif isinstance(y, pd.DataFrame):
            y = with_time_index(y)
        if not isinstance(y, pd.DataFrame) or (absent := [name for name in self.marginals if name not in y]):
            lacks = f"It lacks {absent[0]!r}." if isinstance(y, pd.DataFrame) else "For one alone, use forecast[name]."
            raise DataError(f"y must be a frame with a column for each series. {lacks}")
        values = np.array([own._by_period(y[name]) for name, own in self.marginals.items()])
        density = np.where(np.isnan(values).all(0), np.nan, log_mean(self._terms(values)))
        return pd.Series(density, next(iter(self.marginals.values()))._index, name="log_density")

    def density(self, grid: Any = None) -> pd.DataFrame:
        """The predictive density of each series on its own, on a grid of values.

        Args:
            grid: the values of y. By default each series has the grid of `Forecast.density`.

        Returns:
            A frame indexed by series and the points of the grid, with a column for each period.

        Raises:
            DataError: if `grid` does not hold numbers.
        """
        return pd.concat({name: own.density(grid) for name, own in self.marginals.items()}, names=["series", "y"])

    def plot(
        self,
        history: int | str | None = None,
        *,
        kind: str | None = None,
        outcome: Any = None,
        series: Any = None,
        **options: Any,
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
        if all(own.details.left_side is None for own in self.marginals.values()):
            return self
        transforms, marginals = [], {}
        for name, own in self.marginals.items():
            with concerning(f"Series {name!r}"):
                transforms.append(own._transform())
            marginals[name] = own._untransformed(transforms[-1])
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
        each = {name: Totals.of(marginal._index, marginal.history, by) for name, marginal in self.marginals.items()}
        totals = dict(zip(each, complete_totals(list(each.values())), strict=True))
        is_same = all(total.are_the_rows and not total.observed.any() for total in totals.values())
        marginals = {name: marginal._total(totals[name]) for name, marginal in self.marginals.items()}
        return JointForecast(marginals, self._terms if is_same else _no_terms, self.seed)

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
        return pd.concat({name: own.components(level) for name, own in self.marginals.items()}, names=["series"])

    @property
    def marginals(self) -> Mapping[Any, Forecast]:
        return self._own

    def _joint_terms(self, y: pd.DataFrame) -> np.ndarray:
        return self._terms(y[list(self.marginals)].to_numpy(float).T)

    def __repr__(self) -> str:
        return display.as_text([self._section()])


def _transformed_terms(terms: Terms, transforms: list[Transform], y: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        pairs, seen = list(zip(transforms, y[:, None], strict=True)), ~np.isnan(y)[:, None]
        z = np.array([transform.forward(own) for transform, own in pairs])
        jacobians = np.array([log_jacobian(transform, own) for transform, own in pairs])
        # At a bound, as for a root at zero, there is no density, so that cell is left out like an empty one.
        counts = seen & np.isfinite(jacobians)
        total = terms(np.where(counts, z, np.nan)) + np.where(counts, jacobians, 0).sum(0)
        return np.where((seen & ~np.isfinite(z)).any(0), -np.inf, total)


def _no_terms(y: np.ndarray) -> np.ndarray:
    raise ConfigError("Totals of several series have no joint density. Use total[name].log_density(y), or the draws.")


def chosen_series(names: Any, wanted: Any) -> tuple[Any, ...]:
    """One or a list of them. It is empty if the choice is left open."""
    if wanted is None:
        return ()
    chosen = tuple(wanted) if np.ndim(wanted) else (wanted,)
    if unknown := [name for name in chosen if name not in names]:
        raise ConfigError(f"There is no series {unknown[0]!r}. {suggestion(unknown[0], names)}")
    if not chosen:
        raise ConfigError("series must name at least one.")
    return chosen
