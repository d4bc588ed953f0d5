"""The result of sampling a model, of one series or of several."""

import functools
from collections.abc import Mapping
from typing import Any, ClassVar, Generic, Self, TypeVar

import jax
import numpy as np
import pandas as pd
import xarray as xr

from tvp_models import checks
from tvp_models.binding.base import BoundModel
from tvp_models.components.custom import CustomComponent
from tvp_models.data.calendar import label
from tvp_models.data.country_holidays import with_recorded_holidays
from tvp_models.data.tables import as_indexed
from tvp_models.data.timeline import appended
from tvp_models.description import Description
from tvp_models.errors import ConfigError, StorageError, collecting, listing
from tvp_models.inference.group import Memory
from tvp_models.inference.settings import Settings, derived_seed
from tvp_models.priors.custom_code import custom_parts, digest
from tvp_models.results import display, storage, summary
from tvp_models.results.convergence import convergence_problems
from tvp_models.results.fit import Estimate, Fit
from tvp_models.results.forecast import Forecast
from tvp_models.results.predictor import Predictor
from tvp_models.results.scores import score_table
from tvp_models.results.to_arviz import for_arviz

ForecastType = TypeVar("ForecastType", bound=Forecast)

EXTERNAL = "external"  # as the sampler of draws that the user brought


def run_like(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `fit` for a run as large as the one that a fit's settings record."""
    sampler = "gibbs" if settings["sampler"] == EXTERNAL else settings["sampler"]
    return {"sampler": sampler, "chains": settings["chains"], "draws": settings["draws"]}


def transitions_of(model: Description) -> list[str]:
    """A digest of what each of the user's own components computes at present."""
    return [digest(part, 1) for part in custom_parts(model) if isinstance(part, CustomComponent)]


def bound_again(model: Any, table: pd.DataFrame, settings: Mapping[str, Any], labels: Mapping[str, list]) -> BoundModel:
    """The model on the table that it was fitted to. `labels` are those that the fit's dimensions had."""
    with collecting([]):  # the fit has given them
        bound = model.bind(as_indexed(table)).padded(settings.get("padded_rows", 0))
    for name, present in bound.coordinates.items():
        if (fitted := labels.get(name, present)) != present:
            raise StorageError(
                f"The fit has {listing([item for item in fitted if item not in present] or fitted)} as its {name}, "
                "which its model no longer gives. Use the versions that it was made with, or fit again."
            )
    return bound


class SampledFit(Fit, Generic[ForecastType]):
    """Draws from a model's posterior, and all that follows from them.

    Attributes:
        model: the model that was fitted.
        data: the columns of the table that the model read.
        posterior: an xarray `Dataset` of the draws, in the data's units. Each variable has the dimensions chain and
            draw, and then its own. If only some draws kept their paths, the paths have `path_draw` in place of `draw`.
        sample_stats: the statistics of each NUTS draw. It is empty under the Gibbs sampler.
        settings: how the sampler ran: `sampler`, `chains`, `draws`, `warmup`, `thin`, `seed`, and `stopped_by` if it
            ended early.
    """

    _predictor_type: ClassVar[type[Predictor]]
    transitions: list[str] | None = None  # when it was sampled, if that was in this process

    def __init__(
        self,
        model: Any,
        data: pd.DataFrame,
        posterior: xr.Dataset,
        sample_stats: xr.Dataset,
        settings: dict[str, Any],
        memory: Memory | None = None,
        checkpoints: xr.Dataset | None = None,
    ) -> None:
        self.model, self.data, self.settings = model, data, settings
        self.posterior, self.sample_stats = posterior, sample_stats
        self.sampler_memory, self._checkpoints = memory or {}, checkpoints

    @property
    def seed(self) -> int:
        """The seed of the draws. Pass it to `fit` to repeat the run."""
        return self.settings["seed"]

    @property
    def converged(self) -> bool:
        """Whether R-hat, the effective sample sizes and any divergences of NUTS give no cause for a warning."""
        return not self.troubles

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The posterior of each parameter that does not change in time.

        Args:
            level: the probability of the highest posterior density (HPD) intervals.

        Returns:
            A frame with a row for each parameter, such as `theta_sr[x]`, and the columns `mean`, `sd`, `median`,
            `hpd_lower`, `hpd_upper`, `ess` (the bulk effective sample size) and `r_hat`.
        """
        return summary.parameter_table(self.posterior, level)

    def diagnostics(self) -> pd.DataFrame:
        """The convergence diagnostics of each parameter and each path.

        A path is checked at five dates. The block Metropolis kernel draws its paths exactly given the parameters, so
        they need no check.

        Returns:
            A frame with a row for each of those, and the columns `ess` (the bulk effective sample size) and `r_hat`.
        """
        return self._diagnostics.copy()

    def log_marginal_likelihood(self) -> Estimate:
        """The log marginal likelihood, log p(y), with all parameters and states integrated out.

        It is the density of the formula's left side in the data's units, given the regressors.

        Returns:
            A named pair of the `value` and its Monte Carlo standard `error`.

        Raises:
            ConfigError: if the fit has none. Only the block Metropolis kernel gives one, for structural models with
                normal errors and few unknowns.
        """
        if "log_marginal_likelihood" not in self.settings:
            return super().log_marginal_likelihood()
        return Estimate(*self.settings["log_marginal_likelihood"])

    def fitted(self, level: float = 0.95) -> pd.DataFrame:
        """The fitted values: y without its noise, or for counts their mean.

        Rows in which y is missing are included.

        Args:
            level: the probability of the equal-tailed intervals.

        Returns:
            A frame indexed by time (by series and time, if there are several series), with the columns `mean`, `sd`,
            `median`, `lower` and `upper`, in the units of the formula's left side.
        """
        return self._paths(self.fitted_draws(), level)

    def residuals(self, level: float = 0.95) -> pd.DataFrame:
        """The observed values less the fitted ones.

        Args:
            level: the probability of the equal-tailed intervals.

        Returns:
            A frame indexed by time (by series and time, if there are several series), with the columns `mean`, `sd`,
            `median`, `lower` and `upper`, in the units of the formula's left side. It is NaN where y is missing.
        """
        return self._paths(self.residual_draws(), level)

    def residual_draws(self) -> xr.DataArray:
        """The draws that `residuals` summarises.

        Returns:
            An array with the dimensions chain, draw, series (if there are several) and time, in the units of the
            formula's left side.
        """
        return (-self.fitted_draws() + self.bound.y).rename("residual")

    def posterior_predictive(self, *, seed: int | None = None) -> xr.DataArray:
        """Simulate y in the fitted rows, as each draw's fitted values plus fresh noise.

        Where y is missing, these draws are its imputations.

        Args:
            seed: the seed of the random numbers; by default the fit's.

        Returns:
            An array with the dimensions chain, draw, series (if there are several) and time, in the units of the
            formula's left side.
        """
        return self.predictor.in_sample(self._seed(seed))[1]

    def forecast(
        self, horizon: int | None = None, data: object = None, *, dates: object = None, seed: int | None = None
    ) -> ForecastType:
        """Forecast the periods after the last row, by simulating a path from each draw.

        Args:
            horizon: the number of periods; by default as many as `data` has dates, or one.
            data: the regressors in those periods, indexed by date. Lags of y come from the history, and then from the
                simulated path.
            dates: the dates to forecast, in place of a horizon. Unless y has lags, the dates that are skipped need no
                regressors.
            seed: the seed of the random numbers; by default the fit's.

        Returns:
            A `Forecast` in the units of the formula's left side, or a `JointForecast` for several series.

        Raises:
            ConfigError: if `horizon`, `dates` or `seed` is not valid, or your own component or function no longer
                computes what it did in the fit.
            DataError: if the dates do not follow the fitted ones, or `data` lacks a regressor that is needed.
        """
        return self.forecaster.forecast(horizon, data, self._seed(seed), dates)

    def update(self, rows: object, **settings: Any) -> Self:
        """Fit the model again, to the series with further rows. This fit stays as it is.

        The new chains start where these ended, so they need less warm-up.

        Args:
            rows: a table of the rows that follow the fitted ones, with the same columns.
            **settings: the keywords of the model's `fit`. By default the sampler and the numbers of chains and draws
                are those of this fit.

        Returns:
            A new fit of the same class.

        Raises:
            ConfigError: if a setting is unknown or not valid.
            DataError: if the rows do not follow the fitted ones, lack a column, or hold values that the model cannot
                take.
        """
        same = run_like(self.settings) | {"seed": derived_seed(self.seed, "update")}
        chosen = Settings.of(same | settings, "update")
        return self.model.fit_alone(appended(self.data, rows), chosen, self)

    def to_arviz(self, *, log_likelihood: bool = True) -> Any:
        """The draws, in the form that the installed ArviZ takes.

        Periods become timestamps, and times in a zone become those of UTC. With the log likelihood, the groups of y
        leave out the periods that it lacks, so that they match it.

        Args:
            log_likelihood: include the group that `az.loo` and `az.compare` read. It has each observed row's density
                given all other rows, with the states integrated out; for counts and a VAR, given the draw's paths. It
                takes a pass of the Kalman filter for each draw.

        Returns:
            An `InferenceData` for ArviZ 0.x, or a `DataTree` for 1.x.

        Raises:
            ConfigError: if `log_likelihood` is not true or false.
        """
        scores = self._log_likelihood() if checks.flag("log_likelihood", log_likelihood) else None
        return for_arviz(self.draws_with_paths, self.sample_stats, self.bound.y, self._predictive_with_paths(), scores)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.model, *self._contents())

    def _require_the_fitted_code(self) -> None:
        """A forecast calls the user's components and functions again, and a global that they read may have changed."""
        if self.transitions is None or not (self.transitions or self.model.user_functions()):
            return
        with collecting([]):  # the fit has given them
            now = self.model.bind(as_indexed(self.data)).padded(self.bound.length)
        pairs = zip(jax.tree.leaves(now.arrays), jax.tree.leaves(self.bound.arrays), strict=True)
        has_same_rows = all(np.array_equal(*pair, equal_nan=True) for pair in pairs)
        if not has_same_rows or transitions_of(self.model) != self.transitions:
            raise ConfigError(
                "A component or a function of your own no longer computes what it did in this fit.",
                "Restore the values that it reads, or fit again. Keywords of a component stay with each fit.",
            )

    def _predictive_with_paths(self) -> xr.DataArray:
        return self.posterior_predictive()

    def _log_likelihood(self) -> xr.DataArray:
        return self.predictor.labelled(self.predictor.log_likelihood(), self.bound.index)

    def stored(self) -> storage.Stored:
        config = with_recorded_holidays(self.model.stored_config(), self.posterior.indexes["time"])
        return storage.Stored(config, *self._contents())

    def _contents(self) -> tuple[Any, ...]:
        """All that it holds but the model, in the constructor's order."""
        return self.data, self.posterior, self.sample_stats, self.settings, self.sampler_memory, self._checkpoints

    @functools.cached_property
    def draws_with_paths(self) -> xr.Dataset:
        """The draws that have whole paths."""
        if self._checkpoints is None:
            return self.posterior
        chosen = self.posterior.isel(draw=xr.DataArray(self.posterior["path_draw"].to_numpy(), dims="path_draw"))
        return chosen.drop_vars("draw").rename(path_draw="draw")

    @functools.cached_property
    def all_draws(self) -> xr.Dataset:
        """Their paths may have the checkpoints alone."""
        if self._checkpoints is None:
            return self.posterior
        # Both have the same chains and draws, which `assign` would take long to check.
        constant = self.posterior.drop_dims(["time", "path_draw"])
        return constant.merge(self._checkpoints, compat="override", join="override")

    @functools.cached_property
    def bound(self) -> BoundModel:
        labels = {str(name): list(index) for name, index in self.posterior.indexes.items() if name != "time"}
        return bound_again(self.model, self.data, self.settings, labels)

    @functools.cached_property
    def predictor(self) -> Any:
        return self._predictor_type(self.bound, self.draws_with_paths)

    @property
    def forecaster(self) -> Any:
        self._require_the_fitted_code()
        return self._predictor_of_all_draws

    @functools.cached_property
    def _predictor_of_all_draws(self) -> Any:
        return self.predictor if self._checkpoints is None else self._predictor_type(self.bound, self.all_draws)

    @functools.cached_property
    def _diagnostics(self) -> pd.DataFrame:
        # Paths that are drawn afresh, given the parameters, mix as those do.
        return summary.diagnostic_table(self.all_draws, paths="kernel" not in self.settings)

    @functools.cached_property
    def troubles(self) -> list[str]:
        return convergence_problems(self._diagnostics, self.posterior, self.sample_stats)

    def health(self) -> dict[str, Any]:
        worst = {"ess": float(self._diagnostics["ess"].min()), "r_hat": float(self._diagnostics["r_hat"].max())}
        return {"rows": self.posterior.sizes["time"], "converged": self.converged} | worst

    def score_forecast(
        self, future: pd.DataFrame, observed: pd.DataFrame, level: float, untransformed: bool = False
    ) -> pd.DataFrame:
        """Of the forecast of `observed`, from the regressors in `future`, which has all rows up to its last date."""
        forecast = self._scored_forecast(future)
        return score_table(forecast.untransformed() if untransformed else forecast, observed, level)

    def _scored_forecast(self, future: pd.DataFrame) -> Forecast:
        return self.forecast(data=future, dates=future.index.unique())

    def fitted_draws(self) -> xr.DataArray:
        return self.predictor.in_sample(self.seed)[0]

    def _paths(self, draws: xr.DataArray, level: float) -> pd.DataFrame:
        return summary.paths_table(draws, level, self.bound.index)

    def report_tables(self) -> dict[str, pd.DataFrame]:
        return {"summary": self.summary(), "fitted": self.fitted(), "residuals": self.residuals()}

    def overview(self) -> list[display.Section]:
        time, settings = self.posterior.indexes["time"], self.settings
        calendar = next(iter(self.bound.designs.values())).calendar
        run = "{chains} x {draws} draws by {sampler}, thinned by {thin}, after {warmup} of warm-up; seed {seed}."
        run = "{chains} x {draws} draws from your own run; seed {seed}." if settings["sampler"] == EXTERNAL else run
        facts = [
            f"{len(time)} rows, {label(time[0])} to {label(time[-1])}. {calendar.describe()}".strip(),
            run.format(**settings | {"sampler": settings.get("kernel", settings["sampler"])}),
            *self.bound.notes,
            *([f"Stopped early by {settings['stopped_by']}."] if settings.get("stopped_by") else []),
            *([f"NOT CONVERGED. {trouble}" for trouble in self.troubles] or ["R-hat and ESS show no sign of trouble."]),
        ]
        parameters = display.Section("Parameters, with 95% HPD intervals", self._shown_parameters())
        return [display.Section(repr(self.model), notes=tuple(facts)), *self._sections(), parameters]

    def _sections(self) -> list[display.Section]:
        """What this kind of model shows before its parameters."""
        return []

    def _shown_parameters(self) -> pd.DataFrame:
        return summary.without_local_variances(SampledFit.summary(self))

    def _seed(self, seed: int | None) -> int:
        return self.seed if seed is None else checks.seed(seed)
