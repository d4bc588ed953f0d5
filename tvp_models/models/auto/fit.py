"""The fit of an `AutoStructural`."""

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd
import xarray as xr

from tvp_models.data.country_holidays import with_recorded_holidays
from tvp_models.data.design import Design
from tvp_models.errors import ConfigError
from tvp_models.inference.draws import spread_evenly
from tvp_models.models.auto.average import Average
from tvp_models.models.auto.findings import findings, report_findings
from tvp_models.models.auto.scales import scale_of
from tvp_models.models.structural.bound import BoundStructural
from tvp_models.models.structural.fit import StructuralFit
from tvp_models.plots.options import Plots
from tvp_models.results import storage
from tvp_models.results.display import Section
from tvp_models.results.findings import Findings
from tvp_models.results.forecast import Forecast
from tvp_models.results.sampled_fit import SampledFit
from tvp_models.results.summary import paths_table

if TYPE_CHECKING:
    from tvp_models.models.auto.model import AutoStructural

_SHOWN_TERMS = 10


class AutoStructuralFit(SampledFit[Forecast]):
    """The fit of an `AutoStructural`: the weighted average of a few structural fits, its members.

    The members model y on different scales. Fitted values, components and forecasts are in the units of the formula's
    left side. Each draw of them comes from one member, and the members give draws in proportion to their weights. The
    residuals include the outliers that the fit set aside.

    Attributes:
        members: the `StructuralFit` on each scale that has weight, by the names `"level"`, `"root"`, `"log"` or
            `"count"`. Each has its parameters, plots and NumPyro program, on its scale.
        weights: a series with the weight of each member. The weights sum to one.
    """

    def __init__(
        self, model: "AutoStructural", data: pd.DataFrame, members: Sequence[StructuralFit], settings: dict[str, Any]
    ) -> None:
        super().__init__(model, data, xr.Dataset(), xr.Dataset(), settings)
        del self.posterior  # it is mixed on first use, since it is large and forecasts do not need it
        names = pd.Index([member["name"] for member in settings["members"]], name="member")
        self.members = dict(zip(names, members, strict=True))
        self.weights = pd.Series([member["weight"] for member in settings["members"]], names, name="weight")

    @functools.cached_property
    def posterior(self) -> xr.Dataset:  # type: ignore[override]
        """The paths `fitted` and `contribution` of each draw, and its `member` as a position in `members`."""
        paths, draws = self.draws_with_paths.drop_vars("member"), self.settings["draws"]
        if self._path_draws < draws:
            kept = spread_evenly(self._path_draws, draws)
            paths = paths.rename(draw="path_draw").assign_coords(path_draw=kept, draw=np.arange(draws))
        return paths.assign(member=self._owners(draws))

    def findings(self) -> list[str]:
        """What the fit found, in plain words: the scale, the trend, the seasons, and what stands out.

        Returns:
            A list of a few sentences.
        """
        return findings(self)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The posterior of each member's parameters, on that member's scale.

        Args:
            level: the probability of the highest posterior density (HPD) intervals.

        Returns:
            A frame indexed by member and parameter, with the columns `mean`, `sd`, `median`, `hpd_lower`, `hpd_upper`,
            `ess` (the bulk effective sample size) and `r_hat`.
        """
        return self._by_member(lambda member: member.summary(level))

    def components(self, level: float = 0.95) -> pd.DataFrame:
        """What each component adds to y, given the components before it.

        In each draw they sum to `posterior["fitted"]`. On a log scale, for example, a season adds more where the trend
        is high.

        Args:
            level: the probability of the equal-tailed intervals.

        Returns:
            A frame indexed by component and time, with the columns `mean`, `sd`, `median`, `lower` and `upper`, in the
            units of the formula's left side.
        """
        return self._paths(self.posterior["contribution"], level)

    def coefficients(self, level: float = 0.95) -> pd.DataFrame:
        """The coefficients of the regressors in each member, on that member's scale.

        Args:
            level: the probability of the equal-tailed intervals.

        Returns:
            A frame indexed by member and term, with the columns `mean`, `sd`, `lower` and `upper`.

        Raises:
            ConfigError: if the model has no regressors, or `level` is not between 0 and 1.
        """
        return self._by_member(lambda member: member.coefficients(level)[["mean", "sd", "lower", "upper"]])

    def posterior_predictive(self, *, seed: int | None = None) -> xr.DataArray:
        return self.average.predictive(self.settings["draws"], self._seed(seed))

    def prediction_errors(self, *arguments: object, **keywords: object) -> NoReturn:
        """Not available, because each member has its one-step errors on its own scale.

        Args:
            *arguments: ignored.
            **keywords: ignored.

        Raises:
            ConfigError: always. Ask a member, `fit.members[name]`.
        """
        raise ConfigError("AutoStructural has no one-step errors of its own. Ask a member: fit.members[name].")

    prediction_error_draws = prediction_errors

    def forecast(
        self, horizon: int | None = None, data: object = None, *, dates: object = None, seed: int | None = None
    ) -> Forecast:
        return self._mixed(lambda member, seed: member.forecast(horizon, data, dates=dates, seed=seed), seed)

    def lpds(self, rows: object, *, seed: int | None = None) -> pd.Series:
        """The one-step log predictive density of each new row, given the fitted rows and the new ones before it.

        The members' weights learn from the new rows as they do from the fitted ones.

        Args:
            rows: a table of the rows that follow the fitted ones, with the same columns.
            seed: the seed of the random numbers; by default the fit's.

        Returns:
            A series of log densities, indexed by date. Higher is better, and it is NaN where y is missing. A y that no
            member allows scores −∞.

        Raises:
            ConfigError: if `seed` is not a whole number of zero or more.
            DataError: if the rows do not follow the fitted ones, lack a column, or hold values that the model cannot
                take.
        """
        return self.average.lpds(rows, self._seed(seed))

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.model, self.data, list(self.members.values()), self.settings)

    def _predictive_with_paths(self) -> xr.DataArray:
        return self.average.predictive(self._path_draws, self.seed)

    def _log_likelihood(self) -> xr.DataArray:
        return self.average.log_likelihood(self._path_draws, self.bound.index)

    def stored(self) -> storage.Stored:
        index = self._design.index.rename("time")
        config = with_recorded_holidays(self.model.stored_config(), index)
        members = tuple(member.stored() for member in self.members.values())
        times = xr.Dataset(coords={"time": index})
        return storage.Stored(config, self.data, times, settings=self.settings, members=members)

    @functools.cached_property
    def average(self) -> Average:
        scales = [scale_of(member["name"], member["shift"], member["floor"]) for member in self.settings["members"]]
        members = dict(zip(scales, self.members.values(), strict=True))
        return Average(members, self.weights.to_numpy(), self._design, self.settings["outliers"])

    @functools.cached_property
    def _design(self) -> Design:
        return self.model.candidates(self.data).design

    @functools.cached_property
    def bound(self) -> BoundStructural:
        return self.model.bind(self.data)

    @functools.cached_property
    def draws_with_paths(self) -> xr.Dataset:
        parts = self.average.contributions(self._path_draws)
        fitted = parts.sum("component", skipna=False)
        return xr.Dataset({"fitted": fitted, "contribution": parts, "member": self._owners(self._path_draws)})

    @functools.cached_property
    def _diagnostics(self) -> pd.DataFrame:
        return self._by_member(lambda member: member.diagnostics())

    @functools.cached_property
    def troubles(self) -> list[str]:
        return [f"The {name} member: {text}" for name, member in self.members.items() for text in member.troubles]

    def health(self) -> dict[str, Any]:
        each = [member.health() for member in self.members.values()]
        worst = {"ess": min(health["ess"] for health in each), "r_hat": max(health["r_hat"] for health in each)}
        return {"rows": each[0]["rows"], "converged": self.converged} | worst

    def fitted_draws(self) -> xr.DataArray:
        return self.average.fitted(self._path_draws)

    def _paths(self, draws: xr.DataArray, level: float) -> pd.DataFrame:
        return paths_table(draws, level, self._design.index)

    def report_findings(self, forecast: Forecast | None, level: float) -> Findings:
        return report_findings(self, forecast, level)

    def report_tables(self) -> dict[str, pd.DataFrame]:
        tables = super().report_tables() | {"components": self.components()}
        if self._design.terms:
            tables["coefficients"] = self.coefficients()
        return tables

    def plotters(self) -> Plots:
        from tvp_models.models.auto.figures import AUTO
        from tvp_models.results.figures import available

        return available(AUTO, self)

    def overview(self) -> list[Section]:
        notes = *filter(None, self._design.notes.values()), *self.findings()
        sections = [Section(repr(self.model), notes=notes), self._section_of_members()]
        if self._design.terms:
            leader = self.weights.index[0]
            table = self.coefficients().loc[leader]
            clearest = (table["mean"].abs() / table["sd"]).nlargest(_SHOWN_TERMS).index
            sections.append(Section(f"The clearest coefficients of the {leader} member", table.loc[clearest]))
        return sections

    def _section_of_members(self) -> Section:
        health = pd.DataFrame([member.health() for member in self.members.values()], self.weights.index)
        formulas = [member.model.formula for member in self.members.values()]
        table = self.weights.to_frame().assign(formula=formulas).join(health[["converged", "ess", "r_hat"]])
        notes = ["{chains} x {draws} draws; seed {seed}.".format(**self.settings)]
        if "stopped_by" in self.settings:
            notes.append(f"Stopped early by {self.settings['stopped_by']}.")
        notes += [f"NOT CONVERGED. {trouble}" for trouble in self.troubles]
        return Section("Members", table, tuple(notes))

    @property
    def _path_draws(self) -> int:
        """How many draws of each chain have their paths."""
        return min(self.settings.get("path_draws", np.inf), self.settings["draws"])

    def _owners(self, count: int) -> xr.Variable:
        by_chain = np.tile(self.average.picks(count).owners, (self.settings["chains"], 1))
        return xr.Variable(("chain", "draw"), by_chain)

    def _by_member(self, table_of: Callable[[StructuralFit], pd.DataFrame]) -> pd.DataFrame:
        return pd.concat({name: table_of(member) for name, member in self.members.items()}, names=["member"])

    def _mixed(self, forecast_of: Callable[[StructuralFit, int], Forecast], seed: int | None) -> Forecast:
        return self.average.forecast(forecast_of, self.settings["draws"], self._seed(seed))
