"""The fit of an `AutoStructural`."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import xarray as xr

from tvp_models.data.columns import respelled
from tvp_models.data.country_holidays import with_recorded_holidays
from tvp_models.data.design import Design
from tvp_models.data.left_side import LeftSide
from tvp_models.data.tables import as_frame
from tvp_models.data.timeline import with_observed
from tvp_models.errors import ConfigError, TVPWarning, collecting, warn
from tvp_models.inference.draws import spread_evenly
from tvp_models.inference.settings import derived_seed
from tvp_models.models.auto.findings import findings, whole_findings
from tvp_models.models.auto.mixture import MixedDensity, Picks, in_units_of_y, owners
from tvp_models.models.auto.scales import Scale, scale_of
from tvp_models.models.auto.weighing import TEMPER
from tvp_models.models.structural.fit import StructuralFit
from tvp_models.plots.options import Plots
from tvp_models.results import storage
from tvp_models.results.densities import Transformed, log_jacobian
from tvp_models.results.display import Section
from tvp_models.results.findings import Findings
from tvp_models.results.forecast import Forecast
from tvp_models.results.sampled_fit import SampledFit
from tvp_models.results.summary import paths_table

_SHOWN_TERMS = 10


class AutoStructuralFit(SampledFit[Forecast]):
    """The fit of an `AutoStructural`: the weighted average of a few structural fits, its members.

    The members model y on different scales. Fitted values, components and forecasts are in the units of the formula's
    left side.

    Attributes:
        members: the `StructuralFit` on each scale that has weight, by the names `"level"`, `"root"`, `"log"` or
            `"count"`. Each has its own parameters, plots and NumPyro program, on its scale.
        weights: a series with the weight of each member. The weights sum to one.
    """

    def __init__(
        self, model: Any, data: pd.DataFrame, members: Sequence[StructuralFit], settings: dict[str, Any]
    ) -> None:
        self.model, self.data, self.settings, self.sample_stats = model, data, settings, xr.Dataset()
        self._scales = [scale_of(own["name"], own["shift"], own["floor"]) for own in settings["members"]]
        names = pd.Index([scale.name for scale in self._scales], name="member")
        self.members = dict(zip(names, members, strict=True))
        self.weights = pd.Series([own["weight"] for own in settings["members"]], names, name="weight")
        self._checkpoints = None

    @functools.cached_property
    def posterior(self) -> xr.Dataset:  # type: ignore[override]
        """The paths `fitted` and `contribution` of each draw, and its `member` as a position in `members`."""
        contributions = [member.posterior["contribution"] for member in self.members.values()]
        count = min(self.settings.get("path_draws", np.inf), draws := self.settings["draws"])
        parts = self._picks(count).labelled(contributions, self._in_units_of_y)
        paths = xr.Dataset({"fitted": parts.sum("component", skipna=False), "contribution": parts})
        if count < draws:
            paths = paths.rename(draw="path_draw").assign_coords(
                path_draw=spread_evenly(count, draws), draw=np.arange(draws)
            )
        member = np.tile(self._picks(draws).owners, (self.settings["chains"], 1))
        return paths.assign(member=(("chain", "draw"), member))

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

        Raises:
            ConfigError: if `level` is not between 0 and 1.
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

        Raises:
            ConfigError: if `level` is not between 0 and 1.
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

    def fitted(self, level: float = 0.95) -> pd.DataFrame:
        """The fitted values: y without its noise.

        Rows in which y is missing are included.

        Args:
            level: the probability of the equal-tailed intervals.

        Returns:
            A frame indexed by time, with the columns `mean`, `sd`, `median`, `lower` and `upper`, in the units of the
            formula's left side.

        Raises:
            ConfigError: if `level` is not between 0 and 1.
        """
        return self._paths(self.fitted_draws(), level)

    def residuals(self, level: float = 0.95) -> pd.DataFrame:
        """The observed values less the fitted ones.

        Outliers that the fit set aside are included.

        Args:
            level: the probability of the equal-tailed intervals.

        Returns:
            A frame indexed by time, with the columns `mean`, `sd`, `median`, `lower` and `upper`, in the units of the
            formula's left side. It is NaN where y is missing.

        Raises:
            ConfigError: if `level` is not between 0 and 1.
        """
        return self._paths(-self.fitted_draws() + self._design.observed, level)

    def posterior_predictive(self, *, seed: int | None = None) -> xr.DataArray:
        """Simulate y in the fitted rows, as each draw's fitted values plus fresh noise.

        Where y is missing, these draws are its imputations.

        Args:
            seed: the seed of the random numbers; by default the fit's.

        Returns:
            An array with the dimensions chain, draw and time, in the units of the formula's left side.

        Raises:
            ConfigError: if `seed` is not a whole number of zero or more.
        """
        return self._predictive(self.settings["draws"], seed)

    def prediction_errors(self, *arguments: Any, **keywords: Any) -> NoReturn:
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
        self, horizon: int | None = None, data: Any = None, *, dates: Any = None, seed: int | None = None
    ) -> Forecast:
        """Forecast the periods after the last row.

        Each path comes from one member, and the members give paths in proportion to their weights.

        Args:
            horizon: the number of periods; by default as many as `data` has dates, or one.
            data: the regressors in those periods, indexed by date.
            dates: the dates to forecast, in place of a horizon.
            seed: the seed of the random numbers; by default the fit's.

        Returns:
            A `Forecast` in the units of the formula's left side.

        Raises:
            ConfigError: if `horizon`, `dates` or `seed` is not valid.
            DataError: if the dates do not follow the fitted ones, or `data` lacks a regressor that is needed.
        """
        return self._mixed(
            self._each(lambda member, own: member.forecast(horizon, data, dates=dates, seed=own), seed), seed
        )

    def lpds(self, rows: Any, *, seed: int | None = None) -> pd.Series:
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
        frame, fitted = with_observed(self._design, rows)[0], len(self._design.frame)
        y = pd.Series(self._design.evaluate(frame, fitted)[1], frame.index[fitted:])
        scores = self._each(lambda member, own: self._scores(member, rows, y, own), seed)
        tempered = TEMPER * np.nan_to_num(np.array(scores), neginf=0)
        weights = np.log(self.weights.to_numpy())[:, None] + tempered.cumsum(1) - tempered
        with np.errstate(invalid="ignore"):
            return pd.Series(
                np.logaddexp.reduce(weights + scores) - np.logaddexp.reduce(weights), scores[0].index, name="lpds"
            )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.model, self.data, list(self.members.values()), self.settings)

    def _predictive_with_paths(self) -> xr.DataArray:
        return self._predictive(self.draws_with_paths.sizes["draw"], None)

    def _predictive(self, count: int, seed: int | None) -> xr.DataArray:
        draws = self._each(lambda member, own: member.posterior_predictive(seed=own), seed)
        return self._picks(count).labelled(draws, self._as_y)

    def _log_likelihood(self, dates: pd.Index) -> xr.Dataset:
        def of_y(member: int, of_z: np.ndarray) -> np.ndarray:
            return of_z + log_jacobian(self._scales[member], self._design.y)

        each = [own.predictor.labelled(own.predictor.log_likelihood(), dates) for own in self.members.values()]
        return (
            self._picks(self.draws_with_paths.sizes["draw"])
            .labelled(each, of_y)
            .dropna("time", how="all")
            .to_dataset(name="y")
        )

    def stored(self) -> storage.Stored:
        index = self._design.index.rename("time")
        config = with_recorded_holidays(self.model.stored_config(), index)
        members = tuple(member.stored() for member in self.members.values())
        return storage.Stored(
            config, self.data, xr.Dataset(coords={"time": index}), settings=self.settings, members=members
        )

    def forecast_summary(
        self, horizon: int | None, data: Any, dates: Any, seed: int | None, level: float
    ) -> pd.DataFrame:
        return self._paths_ahead(horizon, data, dates, seed).summary(level)

    def _paths_ahead(
        self, horizon: int | None, data: Any = None, dates: Any = None, seed: int | None = None
    ) -> Forecast:
        return self._mixed(self._each(lambda member, own: member._paths_ahead(horizon, data, dates, own), seed), seed)

    @functools.cached_property
    def _design(self) -> Design:
        return self.model._candidates(self.data).design

    @functools.cached_property
    def bound(self) -> Any:
        return self.model.bind(self.data)

    @property
    def _observed(self) -> pd.Series:
        return self._design.series

    @functools.cached_property
    def draws_with_paths(self) -> xr.Dataset:
        paths = self.posterior[["fitted", "contribution"]]
        paths = paths.rename(path_draw="draw") if "path_draw" in paths.dims else paths
        return paths.assign(
            member=(("chain", "draw"), np.tile(self._picks(paths.sizes["draw"]).owners, (self.settings["chains"], 1)))
        )

    @functools.cached_property
    def _diagnostics(self) -> pd.DataFrame:
        return self._by_member(lambda member: member._diagnostics)

    @functools.cached_property
    def troubles(self) -> list[str]:
        return [f"The {name} member: {text}" for name, member in self.members.items() for text in member.troubles]

    def health(self) -> dict[str, Any]:
        own = [member.health() for member in self.members.values()]
        worst = {"ess": min(health["ess"] for health in own), "r_hat": max(health["r_hat"] for health in own)}
        return {"rows": own[0]["rows"], "converged": self.converged} | worst

    def fitted_draws(self) -> xr.DataArray:
        centres = [member.fitted_draws() for member in self.members.values()]
        return self._picks(self.draws_with_paths.sizes["draw"]).labelled(centres, self._as_y)

    def _paths(self, draws: xr.DataArray, level: float) -> pd.DataFrame:
        return paths_table(draws, level, self._design.index)

    def report_findings(self, forecast: Any, level: float) -> Findings:
        return whole_findings(self, forecast, level)

    def report_tables(self) -> dict[str, pd.DataFrame]:
        coefficients = {"coefficients": self.coefficients()} if self._design.terms else {}
        return super().report_tables() | {"components": self.components()} | coefficients

    def plotters(self) -> Plots:
        from tvp_models.models.auto.figures import AUTO
        from tvp_models.results.figures import available

        return available(AUTO, self)

    def overview(self) -> list[Section]:
        health = self._by_member(lambda member: pd.DataFrame([member.health()])).droplevel(1)
        formulas = {name: member.model.formula for name, member in self.members.items()}
        members = self.weights.to_frame().assign(formula=formulas).join(health[["converged", "ess", "r_hat"]])
        run = "{chains} x {draws} draws; seed {seed}.".format(**self.settings)
        troubles = [f"NOT CONVERGED. {trouble}" for trouble in self.troubles]
        stopped = [f"Stopped early by {self.settings['stopped_by']}."] if "stopped_by" in self.settings else []
        notes = *filter(None, self._design.notes.values()), *self.findings()
        sections = [Section(repr(self.model), notes=notes), Section("Members", members, (run, *stopped, *troubles))]
        shown = self.coefficients().loc[leader := self.weights.index[0]] if self._design.terms else None
        if shown is None:
            return sections
        clearest = shown.loc[(shown["mean"].abs() / shown["sd"]).nlargest(_SHOWN_TERMS).index]
        return [*sections, Section(f"The clearest coefficients of the {leader} member", clearest)]

    def _picks(self, draws: int) -> Picks:
        return Picks(owners(self.weights.to_numpy(), draws))

    def _as_y(self, member: int, z: np.ndarray) -> np.ndarray:
        return self._scales[member].inverse(z)

    def _in_units_of_y(self, member: int, contributions: np.ndarray) -> np.ndarray:
        return in_units_of_y(self._scales[member], contributions, bool(self._design.terms))

    def _by_member(self, table_of: Callable[[StructuralFit], pd.DataFrame]) -> pd.DataFrame:
        return pd.concat({name: table_of(member) for name, member in self.members.items()}, names=["member"])

    def _each(self, ask: Callable[[StructuralFit, int], Any], seed: int | None) -> list[Any]:
        """Each member's answer, under a seed of its own. What all would say is said once."""
        with collecting(notes := list[TVPWarning]()):
            answers = [ask(member, derived_seed(self._seed(seed), name)) for name, member in self.members.items()]
        for note in dict.fromkeys(str(note) for note in notes if "paths" not in str(note)):
            warn(note)
        return answers

    def _mixed(self, forecasts: list[Forecast], seed: int | None) -> Forecast:
        picks, first = self._picks(self.settings["draws"]), forecasts[0]
        draws = picks.labelled([forecast.draws for forecast in forecasts], self._as_y)
        densities = [Transformed(own.law, scale) for own, scale in zip(forecasts, self._scales, strict=True)]
        density = MixedDensity(picks, self.settings["chains"], densities)
        details = first.details
        if self._scales[0] != Scale(self._scales[0].name):  # the left side is a column, and the transform the member's
            details = details._replace(left_side=None, stepwise=None)
        elif isinstance(left := details.left_side, LeftSide) and self.settings["outliers"]:  # the member lacks those
            details = details._replace(left_side=replace(left, frame=left.frame.fillna(self._design.frame)))
        if details.stepwise is not None:
            details = details._replace(stepwise=MixedDensity(picks, self.settings["chains"], [details.stepwise]))
        if not any(isinstance(parts := own.details.contributions, str) for own in forecasts):
            parts = picks.labelled([own.details.contributions for own in forecasts], self._in_units_of_y)  # type: ignore[misc]
        details = details._replace(contributions=parts)
        return Forecast(draws, density, self._observed, self._seed(seed), True, details=details)

    def _scores(self, member: StructuralFit, rows: Any, y: pd.Series, seed: int) -> pd.Series:
        """Of y, which is given on every date up to the last of the `rows`."""
        scale, design = self._scales[list(self.members.values()).index(member)], self._design
        if scale == Scale(scale.name):
            return member.lpds(rows, seed=seed)
        z, at_zero = scale.forward(y.to_numpy()), (y == 0).to_numpy() & (scale.shift > 0)
        is_possible = np.isfinite(z) | y.isna()
        if not design.formula.feeds_back:  # its formula may not take every y, so it reads any and is then told z
            rows = respelled(as_frame(rows), [design.target])
            rows = rows.assign(**{design.target: rows[design.target].mask(rows[design.target].notna(), 1.0)})
        scores = member.forecaster.lpds(rows, seed, np.where(is_possible, z, np.nan), at_zero if scale.shift else None)
        jacobian = pd.Series(np.where(at_zero, 0, log_jacobian(scale, y.to_numpy())), y.index)
        return (scores + jacobian[y.index.isin(scores.index)]).where(is_possible[y.index.isin(scores.index)], -np.inf)
