"""Several structural time series that share levels."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tvp_models import checks
from tvp_models.components.base import Component
from tvp_models.components.trends import StaticIntercept
from tvp_models.data.calendar import Calendar
from tvp_models.data.design import FEWEST_ROWS
from tvp_models.data.formula import Formula
from tvp_models.data.many_series import column_names, split_long, split_wide
from tvp_models.data.tables import as_frame, in_time_order
from tvp_models.description import BySeries, one_of
from tvp_models.errors import ConfigError, DataError, concerning, suggestion
from tvp_models.models.formula_model import FormulaModel
from tvp_models.models.multivariate.bound import BoundMultivariate
from tvp_models.models.multivariate.fit import MultivariateFit
from tvp_models.models.multivariate.shared_level import Loadings, SharedLevel
from tvp_models.models.simulation import Simulation
from tvp_models.models.structural.model import PRIOR_SCALES, Structural
from tvp_models.priors.base import DriftPrior, RegressionPrior
from tvp_models.priors.spike_slab import SpikeSlab


@dataclass(frozen=True)
class MultivariateStructural(FormulaModel[MultivariateFit], public=True):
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
        self._check(checks.flag, "center")
        self._check(partial(checks.choice, choices=PRIOR_SCALES), "prior_scale")
        self._check(one_of(RegressionPrior), "regression_prior")
        self._check(one_of(DriftPrior), "sigma_prior", optional=True)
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
        formula = Formula(self.formula, self.functions or {}, further=self._further_sides())
        if formula.feeds_back or len(formula.outputs) > 1:
            raise ConfigError(
                "MultivariateStructural takes one column on its left, and no lags of it. Use Autoregressive, or TVPVAR."
            )
        for name in None, *(self.own_components or ()):
            self._of_series(name)

    def simulate(
        self,
        rows: Any = 200,
        *,
        series: int | Sequence[str] = 4,
        loading: Any = None,
        seed: int | None = None,
        **parameters: Any,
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
        seed, (target,) = checks.seed(seed), super().named_columns()[0]
        names = self.series or (column_names("series", series) if np.ndim(series) else ())
        names = names or [f"{target}{n + 1}" for n in range(checks.whole("series", series))]
        rng, shape = np.random.default_rng(seed), (len(names), self._loadings.size)
        if Formula(self.formula, self.functions or {}).target.text != target:
            raise ConfigError("simulate needs a plain column on the left side.")
        if loading is None:
            loading = np.tril(rng.standard_normal(shape), -1) + np.eye(*shape)
        if (loading := np.asarray(loading, float)).shape != shape:
            raise ConfigError(f"loading must have the shape {shape}, not {loading.shape}.")
        own: dict[str, Simulation] = {}
        for name in names:
            own[name] = self._of_series(name, shared=False).simulate(rows, seed=int(rng.integers(2**32)), **parameters)
            rows = rows if self.by else own[name].data  # a wide table has one set of regressors
        truth = xr.concat(
            [part.truth for part in own.values()], pd.Index(names, name="series"), join="outer", fill_value=0
        )
        steps = rng.standard_normal((shape[1], truth.sizes["time"]))
        truth = truth.assign(
            shared_level=(("factor", "time"), steps.cumsum(1) - steps[:, :1]), loading=(("series", "factor"), loading)
        )
        shared = truth["loading"] @ truth["shared_level"]
        truth = truth.drop_dims(["component", "state"]).assign(fitted=truth["fitted"] + shared).assign_attrs(seed=seed)
        y = {
            name: part.data[target].add(shared.sel(series=name).to_series(), fill_value=0) for name, part in own.items()
        }
        if self.by:
            data = pd.concat([own[name].data.assign(**{target: y[name], self.by: name}) for name in names])
        else:
            data = own[names[0]].data.drop(columns=target).assign(**y)
        return Simulation(data, truth.assign_coords(self._loadings.coordinates()))

    def _further_sides(self) -> list[str]:
        components = itertools.chain(self.components, *(self.own_components or {}).values())
        return [side for component in components if (side := getattr(component, "right_side", None))]

    def named_columns(self) -> tuple[list[str], list[str]]:
        targets, others = super().named_columns()
        return [*targets, self.by] if self.by else list(self.series or ()), others

    def columns_read(self, table: pd.DataFrame) -> pd.DataFrame:
        return table

    def forecast_columns(self, table: pd.DataFrame) -> tuple[list[str], list[str]]:
        targets, others = super().named_columns()
        return (targets, [self.by]) if self.by else (list(self.series or [n for n in table if n not in others]), [])

    def bind(self, data: Any) -> BoundMultivariate:
        tables, (target,) = self._split(data), super().named_columns()[0]
        if unknown := [name for name in self.own_components or () if str(name) not in map(str, tables)]:
            raise DataError(
                f"own_components names {unknown[0]!r}, which is no series. {suggestion(unknown[0], tables)}"
            )
        if len(tables) < max(self._loadings.size, 2):
            raise DataError(
                f"There are {self._loadings.size} factors but {len(tables)} series. It takes at least two series, and "
                "no more factors than series."
            )
        dates, series = pd.concat(tables.values()).index.unique().sort_values(), {}
        grid = Calendar.of(dates, self.calendar).complete(dates) if len(dates) >= FEWEST_ROWS else dates
        for name, rows in tables.items():
            with concerning(f"Series {name!r}"):
                if target in rows and not rows[target].count():
                    raise DataError("it has no observations. Leave it out.")
                series[name] = self._of_series(name).bind(rows.reindex(grid))
            if (notes := series[name].design.notes)["idle"]:
                notes["idle"] = f"Series {name!r}: {notes['idle']}"
        if len({len(own.index) for own in series.values()}) > 1:
            raise ConfigError(
                "The series' regressors have lags of different lengths. Add the lags to the data as columns."
            )
        given = {name: own.table.loc[tables[name].index] for name, own in series.items()}
        return BoundMultivariate(self._rejoined(given, target), series, self._loadings, self.by)

    def _split(self, data: Any) -> dict[Any, pd.DataFrame]:
        if not self.by:
            (target,), shared = super().named_columns()
            return split_wide(data, self.series, target, shared)
        tables, column = split_long(data, [self.by]), as_frame(data).get(self.by)
        for name, rows in tables.items():
            with concerning(f"Series {name!r}"):
                tables[name] = in_time_order(rows)
        is_ordered = column is not None and isinstance(column.dtype, pd.CategoricalDtype)
        return {name: tables[name] for name in column.cat.categories if name in tables} if is_ordered else tables

    def _rejoined(self, tables: Mapping[Any, pd.DataFrame], target: str) -> pd.DataFrame:
        """In the form given. As categories, the series keep their order when the rows are sorted."""
        if self.by:
            long = pd.concat([rows.assign(**{self.by: name}) for name, rows in tables.items()]).sort_index(
                kind="stable"
            )
            texts = dict.fromkeys(long.select_dtypes(exclude="number"), "category")
            return long.astype(texts | {self.by: pd.CategoricalDtype(list(tables))})
        regressors = {column: values for rows in tables.values() for column, values in rows.items() if column != target}
        return pd.DataFrame({name: rows[target] for name, rows in tables.items()} | regressors)

    @property
    def _loadings(self) -> Loadings:
        loadings = Loadings(next(part for part in self.components if isinstance(part, SharedLevel)))
        return loadings.following_changes(1.0) if self.prior_scale == "changes" else loadings

    def _of_series(self, name: Any, shared: bool = True) -> Structural:
        usual = [part for part in self.components if isinstance(part, Component)]
        own = {str(key): components for key, components in (self.own_components or {}).items()}  # stored keys are text
        components = list(own.get(str(name), usual))
        if not any(component.has_level for component in components):
            components = [StaticIntercept(), *components]
        components = [self._loadings, *components] if shared else components
        common: dict[str, Any] = {"regression_prior": self.regression_prior, "sigma_prior": self.sigma_prior}
        common |= {"center": self.center, "calendar": self.calendar, "prior_scale": self.prior_scale}
        return Structural(self.formula, components, functions=self.functions, pivot="mean", **common)


def _by_series(name: str, value: Any) -> BySeries:
    if not isinstance(value, Mapping):
        raise ConfigError(f"{name} must map the names of series to lists of components, not {value!r}.")
    check = checks.list_of(one_of(Component))
    return BySeries({key: () if own in ([], ()) else check(f"{name} of {key!r}", own) for key, own in value.items()})
