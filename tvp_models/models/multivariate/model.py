"""Several structural time series that share levels."""

import itertools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from tvp_models import checks
from tvp_models.components.base import Component
from tvp_models.components.trends import StaticIntercept
from tvp_models.data.calendar import Calendar
from tvp_models.data.design import FEWEST_ROWS
from tvp_models.data.many_series import column_names, split_long, split_wide
from tvp_models.data.tables import as_frame, in_time_order
from tvp_models.description import BySeries, one_of
from tvp_models.errors import ConfigError, DataError, concerning, suggestion
from tvp_models.models.multivariate.bound import BoundMultivariate
from tvp_models.models.multivariate.fit import MultivariateFit
from tvp_models.models.multivariate.shared_level import Loadings, SharedLevel
from tvp_models.models.simulation import Simulation
from tvp_models.models.structural.model import Structural, StructuralBase
from tvp_models.priors.base import DriftPrior, RegressionPrior
from tvp_models.priors.spike_slab import SpikeSlab


@dataclass(frozen=True)
class MultivariateStructural(StructuralBase[MultivariateFit], public=True):
    """Structural models of several series that share one or more random-walk levels.

        y_it = B_i · α_t + components_it + x_it β_i + N(0, σ²_i)
        α_t  = α_{t-1} + N(0, I)

    α holds the factors of the `SharedLevel`, and B_i the loadings of series i on them. Everything else belongs to one
    series, and a series without a level of its own gets an intercept. Values may be missing, and series may start and
    end at any date. `fit` returns a `MultivariateFit`.

    Args:
        formula: that of each series, such as "log(sales) ~ price". Its regressors cannot be lags of the left side.
        components: one `SharedLevel`, and any other components, of which each series gets its own copy.
        by: the column of a long table that names the series. None means a wide table, in which each series has a column
            that takes the place of the formula's left side.
        series: the columns of a wide table to model. Put first those that should define the factors. None means all
            that the formula does not name.
        own_components: for some series by name, a list to use in place of the components that are not shared. None
            gives all series the same.
        regression_prior: the prior on each β_i, as in `Structural`.
        sigma_prior: the prior on each σ_i. None means the default of `Structural`, scaled to each series.
        center: whether to subtract each regressor's mean for the fit, as in `Structural`.
        prior_scale: what the default priors are relative to, "changes" or "level", as in `Structural`.
        functions: your own functions for the formula to call, by name. Each must work row by row. None adds none.
        calendar: which times count as closed, "open", "trading" or "full", as in `TVPRegression`.

    Raises:
        ConfigError: if there is not exactly one `SharedLevel`, both `by` and `series` are given, the formula has lags
            of its left side, or `Structural` would refuse a series' parts.

    References:
        - Scott, the R package bsts: `mbsts`.
    """

    components: Sequence[SharedLevel | Component]
    _: KW_ONLY
    by: str | None = None
    series: Sequence[str] | None = None
    own_components: Mapping[Any, Sequence[Component]] | None = None
    regression_prior: RegressionPrior = SpikeSlab()
    sigma_prior: DriftPrior | None = None
    center: bool = True
    prior_scale: str = "changes"

    _fit_type = MultivariateFit

    def __post_init__(self) -> None:
        if isinstance(self.components, SharedLevel):
            object.__setattr__(self, "components", [self.components])
        self._check(checks.list_of(one_of(SharedLevel, Component)), "components")
        self._check_shared_settings()
        self._check(checks.text, "by", optional=True)
        self._check(column_names, "series", optional=True)
        self._check(_by_series, "own_components", optional=True)
        super().__post_init__()
        if sum(isinstance(part, SharedLevel) for part in self.components) != 1:
            raise ConfigError(
                "MultivariateStructural needs one SharedLevel. For series that share nothing, use fit_many."
            )
        if self.by and self.series:
            raise ConfigError("MultivariateStructural: give by for a long table or series for a wide one, not both.")
        formula = self.parsed_formula()
        if formula.feeds_back or len(formula.outputs) > 1:
            raise ConfigError(
                "MultivariateStructural takes one column on its left, and no lags of it. Use Autoregressive, or TVPVAR."
            )
        for name in None, *(self.own_components or ()):
            self.model_of_series(name)

    def simulate(
        self,
        rows: int | pd.Index | pd.DataFrame = 200,
        *,
        series: int | Sequence[str] = 4,
        loading: ArrayLike | None = None,
        seed: int | None = None,
        **parameters: object,
    ) -> Simulation:
        """Simulate several series with shared levels, with parameters that you choose.

        Args:
            rows: the rows of every series, as in `Structural.simulate`.
            series: how many series, or their names. It applies only if the model does not name them.
            loading: the matrix B, with the shape (series, factors). None gives ones on the diagonal, zeros above it and
                standard normal draws below.
            seed: the seed of the random numbers. None takes a fresh one, which `truth.attrs` records.
            **parameters: those of every series, as in `Structural.simulate`.

        Returns:
            The data, as a long table if the model has `by` and otherwise as a wide one, and the truth behind them.

        Raises:
            ConfigError: if the left side is not a plain column, `loading` has the wrong shape, or a parameter is
                invalid.
        """
        seed, target = checks.seed(seed), self._target
        if self.series or np.ndim(series):
            names = list(self.series or column_names("series", series))
        else:
            names = [f"{target}{number + 1}" for number in range(checks.whole("series", series))]
        if self.parsed_formula().target.text != target:
            raise ConfigError("simulate needs a plain column on the left side.")
        rng, shape = np.random.default_rng(seed), (len(names), self._loadings.size)
        if loading is None:
            loading = np.tril(rng.standard_normal(shape), -1) + np.eye(*shape)
        if (loading := np.asarray(loading, float)).shape != shape:
            raise ConfigError(f"loading must have the shape {shape}, not {loading.shape}.")
        tables, truths = {}, {}
        for name in names:
            model = self.model_of_series(name, shared=False)
            tables[name], truths[name] = model.simulate(rows, seed=int(rng.integers(2**32)), **parameters)
            rows = rows if self.by else tables[name]  # a wide table has one set of regressors
        truth, shared = _with_shared_levels(truths, loading, rng)
        y = {name: tables[name][target].add(shared.sel(series=name).to_series(), fill_value=0) for name in names}
        if self.by:
            data = pd.concat([tables[name].assign(**{target: y[name], self.by: name}) for name in names])
        else:
            data = tables[names[0]].drop(columns=target).assign(**y)
        return Simulation(data, truth.assign_coords(self._loadings.coordinates()).assign_attrs(seed=seed))

    def further_sides(self) -> list[str]:
        components = itertools.chain(self.components, *(self.own_components or {}).values())
        return [side for component in components if (side := getattr(component, "right_side", None))]

    def named_columns(self) -> tuple[list[str], list[str]]:
        targets, others = super().named_columns()
        if self.by:
            return [*targets, self.by], others
        return list(self.series or ()), others

    def columns_read(self, table: pd.DataFrame) -> pd.DataFrame:
        return table

    def forecast_columns(self, table: pd.DataFrame) -> tuple[list[str], list[str]]:
        targets, others = super().named_columns()
        if self.by:
            return targets, [self.by]
        return list(self.series or [name for name in table if name not in others]), []

    def bind(self, data: object) -> BoundMultivariate:
        tables, target = self._split(data), self._target
        if unknown := [name for name in self.own_components or () if str(name) not in map(str, tables)]:
            raise DataError(
                f"own_components names {unknown[0]!r}, which is no series. {suggestion(unknown[0], tables)}"
            )
        if len(tables) < max(self._loadings.size, 2):
            raise DataError(
                f"There are {self._loadings.size} factors but {len(tables)} series. It takes at least two series, and "
                "no more factors than series."
            )
        dates = pd.concat(tables.values()).index.unique().sort_values()
        grid = Calendar.of(dates, self.calendar).complete(dates) if len(dates) >= FEWEST_ROWS else dates
        series = {}
        for name, rows in tables.items():
            with concerning(f"Series {name!r}"):
                if target in rows and not rows[target].count():
                    raise DataError("it has no observations. Leave it out.")
                series[name] = self.model_of_series(name).bind(rows.reindex(grid))
            if (notes := series[name].design.notes)["idle"]:
                notes["idle"] = f"Series {name!r}: {notes['idle']}"
        if len({len(bound.index) for bound in series.values()}) > 1:
            raise ConfigError(
                "The series' regressors have lags of different lengths. Add the lags to the data as columns."
            )
        given = {name: bound.table.loc[tables[name].index] for name, bound in series.items()}
        return BoundMultivariate(self._rejoined(given, target), series, self._loadings, self.by)

    def _split(self, data: object) -> dict[Hashable, pd.DataFrame]:
        if not self.by:
            return dict(split_wide(data, self.series, self._target, self.named_columns()[1]))
        tables, column = dict(split_long(data, [self.by])), as_frame(data).get(self.by)
        for name, rows in tables.items():
            with concerning(f"Series {name!r}"):
                tables[name] = in_time_order(rows)
        if column is not None and isinstance(column.dtype, pd.CategoricalDtype):
            return {name: tables[name] for name in column.cat.categories if name in tables}
        return tables

    def _rejoined(self, tables: Mapping[Hashable, pd.DataFrame], target: str) -> pd.DataFrame:
        """In the form given. As categories, the series keep their order when the rows are sorted."""
        if self.by:
            named = [rows.assign(**{self.by: name}) for name, rows in tables.items()]
            long = pd.concat(named).sort_index(kind="stable")
            texts = dict.fromkeys(long.select_dtypes(exclude="number"), "category")
            return long.astype(texts | {self.by: pd.CategoricalDtype(list(tables))})
        regressors = {column: values for rows in tables.values() for column, values in rows.items() if column != target}
        return pd.DataFrame({name: rows[target] for name, rows in tables.items()} | regressors)

    @property
    def _loadings(self) -> Loadings:
        loadings = Loadings(next(part for part in self.components if isinstance(part, SharedLevel)))
        return loadings.following_changes(1.0) if self.prior_scale == "changes" else loadings

    @property
    def _target(self) -> str:
        """The column on the formula's left."""
        return super().named_columns()[0][0]

    def model_of_series(self, name: Hashable, shared: bool = True) -> Structural:
        """If `shared`, its first component holds the loadings."""
        usual = [part for part in self.components if isinstance(part, Component)]
        by_name = {str(key): parts for key, parts in (self.own_components or {}).items()}  # stored keys are text
        components = list(by_name.get(str(name), usual))
        if not any(component.has_level for component in components):
            components.insert(0, StaticIntercept())
        if shared:
            components.insert(0, self._loadings)
        return self._structural_with(components)


def _with_shared_levels(
    truths: Mapping[str, xr.Dataset], loading: np.ndarray, rng: np.random.Generator
) -> tuple[xr.Dataset, xr.DataArray]:
    """The truths of all series together with simulated factors, and what those add to each series."""
    truth = xr.concat(list(truths.values()), pd.Index(list(truths), name="series"), join="outer", fill_value=0)
    steps = rng.standard_normal((loading.shape[1], truth.sizes["time"]))
    truth["shared_level"] = ("factor", "time"), steps.cumsum(1) - steps[:, :1]
    truth["loading"] = ("series", "factor"), loading
    shared = truth["loading"] @ truth["shared_level"]
    return truth.drop_dims(["component", "state"]).assign(fitted=truth["fitted"] + shared), shared


def _by_series(name: str, value: object) -> BySeries:
    if not isinstance(value, Mapping):
        raise ConfigError(f"{name} must map the names of series to lists of components, not {value!r}.")
    check = checks.list_of(one_of(Component))
    return BySeries(
        {key: () if parts in ([], ()) else check(f"{name} of {key!r}", parts) for key, parts in value.items()}
    )
