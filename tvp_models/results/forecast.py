"""A forecast: simulated paths, and the predictive density of each period."""

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from tvp_models.data.calendar import label, labels
from tvp_models.data.left_side import LeftSide
from tvp_models.data.timeline import dated_like, is_undated
from tvp_models.data.transforms import Chain, Step, Transform
from tvp_models.errors import ConfigError, DataError, ExtremePathsWarning, warn
from tvp_models.observation.mixtures import log_mean_error
from tvp_models.plots.options import Options
from tvp_models.results import display
from tvp_models.results.densities import Transformed, TransformedLaw, smoothed
from tvp_models.results.grids import default_grid
from tvp_models.results.summary import is_dominated, path_table, paths_table, quantiles
from tvp_models.results.totals import Totals, complete_totals

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NO_MEAN = "This model's predictive distribution has tails so heavy that it has no mean and no sd. Use the median."
FEW_PATHS = "A few extreme paths decide the mean and the sd, so only quantiles are given."
_EXPLOSION = 1e8  # in sds of the history
_OBSERVED = "(observed)"  # the component of a total that has begun
_OTHER_SCALE = "The components add up to {}, so ask for them before {}()."


class Details(NamedTuple):
    """What a forecast needs to be untransformed or taken apart. Text in place of either is why it cannot be."""

    left_side: LeftSide | str | None = None  # None for a plain column
    stepwise: Any = None  # the density of each period given the path up to it, where the left side follows the path
    contributions: xr.DataArray | str = "This forecast has no components."  # by chain, draw, component and time


class Forecast:
    """The forecast of one series: simulated paths, and the predictive density of each period.

    A fit's `forecast` makes it. Print it for a table with 95% intervals.

    Attributes:
        draws: the simulated y, with the dimensions chain, draw and time.
        exploded: for each period, the share of paths that have exploded by then. A path that overflows stays at ±∞.
        seed: the seed that was used.
    """

    def __init__(
        self,
        draws: xr.DataArray,
        density: Any,
        history: pd.Series,
        seed: int,
        has_mean: bool,
        has_crps: Any = True,
        details: Details = Details(),
    ) -> None:
        """`density` is a `Mixture`, or has the `logpdf`, `cdf` and `ppf` of SciPy's distributions."""
        self.law, self.history, self.has_mean, self.seed = density, history, has_mean, seed
        self.has_crps = has_crps  # for all periods, or for each
        self.details, self._is_exact = details, hasattr(density, "ppf")
        self._index = draws.indexes["time"].rename(history.index.name)
        self.draws = draws.copy(data=_without_nan(draws.to_numpy()))
        far = abs(self.draws.to_numpy() - history.mean()) > _EXPLOSION * (history.std() or np.inf)
        self.exploded = pd.Series(np.logical_or.accumulate(far, axis=2).mean((0, 1)), self._index, name="exploded")
        if self.exploded.any():
            warn(
                f"{self.exploded.iloc[-1]:.2%} of the forecast paths explode, the first at "
                f"{label(self.exploded.ne(0).idxmax())}. They are kept, so use quantiles, or a shorter horizon.",
                ExtremePathsWarning,
            )
        elif has_mean and self._dominated.any():
            warn(
                f"A few extreme paths decide the forecast's mean, first at {label(self._index[self._dominated][0])}, "
                "so it would change from seed to seed. Its summary gives only quantiles: use the median.",
                ExtremePathsWarning,
            )

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The forecast of each period, as a table.

        Args:
            level: the probability of the equal-tailed intervals.

        Returns:
            A frame indexed by time, with the columns `mean`, `sd`, `median`, `lower` and `upper`. If the mean does not
            exist, or a few extreme paths decide it, `mean` and `sd` are left out and `attrs["note"]` says why. If paths
            explode, the column `exploded` has their share.

        Raises:
            ConfigError: if `level` is not between 0 and 1.
        """
        table = self._table(level)
        if self._lacks_mean.any():
            table = table.drop(columns=["mean", "sd"])
            note = "Some paths explode, so only quantiles are given." if self.exploded.any() else FEW_PATHS
            table.attrs["note"] = note if self.has_mean else NO_MEAN
        return table.assign(exploded=self.exploded) if self.exploded.any() else table

    def log_density(self, y: Any) -> pd.Series:
        """The log predictive density of each period on its own, at the values `y`.

        Args:
            y: one number, one for each period, or a `Series` indexed by date.

        Returns:
            A series of log densities, indexed by time. For counts they are log probabilities.

        Raises:
            DataError: if `y` does not hold numbers, or lacks a period.
        """
        return pd.Series(self.law.logpdf(self._by_period(y)), self._index, name="log_density")

    def density(self, grid: Any = None) -> pd.DataFrame:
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
            grid = default_grid(self._paths, self._is_discrete)
        points = _numbers(grid, "grid").ravel()
        rows = [np.exp(self.law.logpdf(np.full(len(self._index), point))) for point in points]
        return pd.DataFrame(rows, pd.Index(points, name=self.history.name), self._index)

    def plot(
        self,
        history: int | str | None = None,
        *,
        kind: str | None = None,
        outcome: Any = None,
        terms: Any = None,
        levels: Any = None,
        ax: Any = None,
        start: Any = None,
        end: Any = None,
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
        return self if self.details.left_side is None else self._untransformed(self._transform())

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
        return self._total(*complete_totals([Totals.of(self._index, self.history, by)]))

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
        table = paths_table(parts, level, self._index)
        return table.drop(columns=["mean", "sd"]) if not self.has_mean or self.exploded.any() else table

    def _transform(self) -> Transform:
        """From the left side's column to what this forecasts."""
        if isinstance(left := self.details.left_side, str):
            raise ConfigError(left)
        assert left
        return left.transform(self._paths)

    def _untransformed(self, transform: Transform) -> "Forecast":
        left, stepwise = self.details.left_side, self.details.stepwise
        assert isinstance(left, LeftSide)
        history = left.history.rename(left.name_for(self.history.name))
        return self._mapped(transform, history, stepwise if left.follows_the_path else self.law)

    def _mapped(self, transform: Transform, history: pd.Series, density: Any) -> "Forecast":
        """The forecast of y, if this is one of `transform.forward(y)` with that `density`. `history` is y's."""
        paths = transform.inverse(self._paths)
        draws = self.draws.copy(data=paths.reshape(self.draws.shape)).rename(history.name)
        if density is None:
            density = smoothed(paths, self._is_discrete, self._negligible)
        else:
            density = (TransformedLaw if hasattr(density, "ppf") else Transformed)(density, transform)
        parts = self.details.contributions
        parts = parts if isinstance(parts, str) else _OTHER_SCALE.format(self.history.name, "untransformed")
        has_mean = self.has_mean and not self.exploded.any()
        return Forecast(draws, density, history, self.seed, has_mean, self.has_crps, Details(contributions=parts))

    def _total(self, totals: Totals) -> "Forecast":
        def summed(draws: xr.DataArray) -> xr.DataArray:
            sums = draws.isel(time=totals.starts).copy(data=totals.add_up(draws.to_numpy()))
            return sums.assign_coords(time=totals.index.rename("time"))

        draws, (left, _, parts) = summed(self.draws), self.details
        draws = draws.copy(data=draws.to_numpy() + totals.observed)
        if left is not None:
            left = f"A sum of {self.history.name} cannot be turned back. Call untransformed() before total()."
        if not isinstance(parts, str):
            is_linked = self._is_discrete
            parts = _OTHER_SCALE.format("the link of the mean", "total") if is_linked else summed(parts)
        if not isinstance(parts, str) and totals.observed.any():
            observed = xr.zeros_like(parts.isel(component=[0])).assign_coords(component=[_OBSERVED])
            parts = xr.concat([parts, observed + totals.observed], "component")
        has_crps = totals.add_up(~np.broadcast_to(self.has_crps, len(self._index))) == 0
        density = self._density_of_sums(totals, draws)
        kind = type(self) if density is self.law and self._is_exact else Forecast
        has_mean = self.has_mean and not self.exploded.any()
        return kind(draws, density, totals.history, self.seed, has_mean, has_crps, Details(left, None, parts))

    def _density_of_sums(self, totals: Totals, sums: xr.DataArray) -> Any:
        if not totals.are_the_rows:
            return smoothed(sums.to_numpy().reshape(-1, len(totals.index)), self._is_discrete, self._negligible)
        if not totals.observed.any():
            return self.law
        less_observed = Chain((Step("y - c", totals.observed),))
        return (TransformedLaw if self._is_exact else Transformed)(self.law, less_observed)

    def _table(self, level: float) -> pd.DataFrame:
        table = path_table(self.draws, level).set_axis(self._index)
        if self._is_exact:
            table[["median", "lower", "upper"]] = self._quantiles(np.array([1, 1 - level, 1 + level]) / 2).T
        return table

    @property
    def _paths(self) -> np.ndarray:
        return self.draws.to_numpy().reshape(-1, len(self._index))

    @property
    def _is_discrete(self) -> bool:
        return getattr(self.law, "is_discrete", False)

    @functools.cached_property
    def _dominated(self) -> np.ndarray:
        return is_dominated(self._paths, self._negligible)

    @property
    def _negligible(self) -> float:
        return getattr(self.law, "negligible", 0.0)

    @property
    def _lacks_mean(self) -> np.ndarray:
        """In each period."""
        return (self.exploded.to_numpy() > 0) | self._dominated | (not self.has_mean)

    @property
    def marginals(self) -> Mapping[Any, "Forecast"]:
        return {self.history.name: self}

    def _by_period(self, y: Any) -> np.ndarray:
        if isinstance(y, pd.Series) and not (
            y.index.equals(self._index) or (is_undated(y) and len(y) == len(self._index))
        ):
            y = dated_like(y.to_frame(), self._index, f"the forecast is for {labels(self._index)}").iloc[:, 0]
            if len(absent := self._index.difference(y.index)):
                raise DataError(f"y has no entry for {labels(absent)}.")
            y = y.loc[self._index]
        values = _numbers(y, "y")
        if values.shape not in ((), self._index.shape):
            raise DataError(
                f"y must be one number, or one for each of the {len(self._index)} periods, but has the shape "
                f"{values.shape}. For many values, use density(grid)."
            )
        return np.broadcast_to(values, len(self._index))

    def _joint_terms(self, y: pd.DataFrame) -> np.ndarray | None:
        """Each draw's log density of several series at once."""
        return None

    def _quantiles(self, probabilities: np.ndarray) -> np.ndarray:
        if self._is_exact:
            return self.law.ppf(probabilities[:, None])
        return quantiles(self._paths, list(probabilities))

    def _pit(self, y: np.ndarray) -> np.ndarray:
        """A tie, as with counts, is broken at random, so that a right forecast gives a uniform number."""
        if self._is_exact:
            return self.law.cdf(y)
        draws, tie_break = self.draws.to_numpy(), np.random.default_rng(self.seed).uniform(size=len(y))
        return (draws < y).mean((0, 1)) + tie_break * (draws == y).mean((0, 1))

    def _log_density_error(self, y: np.ndarray) -> np.ndarray:
        return np.zeros(len(y)) if self._is_exact else log_mean_error(self.law.terms(y))

    def _section(self) -> display.Section:
        table = self.summary()
        return display.Section("Forecast, with 95% intervals", table, tuple(table.attrs.values()))

    def __repr__(self) -> str:
        table = self.summary()
        lines = f"Forecast of {self.history.name}, with 95% intervals", table.to_string(float_format="{:.5g}".format)
        return "\n".join([*lines, table.attrs.get("note", "")]).strip()


class ExactForecast(Forecast):
    """A forecast whose distribution in each period has a closed form.

    Its summary, its density and its plots have no Monte Carlo error. `RandomWalk`, `RollingAR`, `DSC` and `STSC` make
    such forecasts.
    """

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The exact forecast of each period, as a table.

        Args:
            level: the probability of the equal-tailed intervals.

        Returns:
            A frame indexed by time, with the columns `mean`, `sd`, `median`, `lower` and `upper`.

        Raises:
            ConfigError: if `level` is not between 0 and 1.
        """
        return self._table(level)

    @property
    def _dominated(self) -> np.ndarray:
        return np.zeros(len(self._index), bool)

    def _table(self, level: float) -> pd.DataFrame:
        return super()._table(level).assign(mean=self.law.mean(), sd=self.law.std())


def _numbers(values: Any, name: str) -> np.ndarray:
    try:
        return np.asarray(values, float)
    except (TypeError, ValueError):
        raise DataError(f"{name} must hold numbers.") from None


def _without_nan(paths: np.ndarray) -> np.ndarray:
    """An overflow turns into NaN a step later. Keep such a path at the infinity towards which it last moved."""
    paths = paths.copy()
    for step in range(paths.shape[-1]):
        previous = paths[..., step - 1] if step else np.ones(paths.shape[:-1])
        lost = np.isnan(paths[..., step]) | np.isinf(previous)
        paths[..., step] = np.where(lost, np.copysign(np.inf, previous), paths[..., step])
    return paths
