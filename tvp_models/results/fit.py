"""The result of fitting a model."""

import functools
import os
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from tvp_models import checks
from tvp_models.data.calendar import as_dates
from tvp_models.results import display, storage, summary
from tvp_models.results.convergence import convergence_problems
from tvp_models.results.forecast import Forecast
from tvp_models.results.predictor import Predictor
from tvp_models.results.problem import Preparable, Problem
from tvp_models.results.verdicts import RULE, verdict_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Fit:
    """Draws from a model's posterior, and all that follows from them.

    Attributes:
        model: the model that was fitted.
        data: the columns that it read.
        posterior: the draws, with the dimensions chain, draw, term and time.
        sample_stats: the statistics of each NUTS draw; empty under Gibbs.
        settings: how the sampler ran: sampler, chains, draws, warmup, thin, seed, and stopped_by if it ended early.
    """

    def __init__(
        self,
        model: Preparable,
        data: pd.DataFrame,
        posterior: xr.Dataset,
        sample_stats: xr.Dataset,
        settings: dict[str, Any],
    ) -> None:
        self.model, self.data, self.settings = model, data, settings
        self.posterior, self.sample_stats = posterior, sample_stats

    @property
    def seed(self) -> int:
        return self.settings["seed"]

    @property
    def converged(self) -> bool:
        """Whether R-hat, ESS and divergences give no cause for a warning."""
        return not self._problems

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Mean, sd, median, HPD interval, bulk ESS and R-hat of each parameter, and each term's verdict."""
        table = summary.parameter_table(self.posterior, level)
        verdicts = {f"theta_sr[{term}]": verdict for term, verdict in self.verdicts()["verdict"].items()}
        table["verdict"] = [verdicts.get(name, "") for name in table.index]
        table.attrs["verdict_rule"] = RULE
        return table

    def verdicts(self) -> pd.DataFrame:
        """For each term: varying, constant or near zero, with the evidence. `attrs["rule"]` states the rule."""
        return self._verdicts.copy()

    def diagnostics(self) -> pd.DataFrame:
        """Bulk ESS and R-hat of each parameter, and of each path at five dates."""
        return self._diagnostics.copy()

    def coefficients(self, level: float = 0.95) -> pd.DataFrame:
        """The coefficient paths with equal-tailed intervals, indexed by term and time."""
        paths = self.posterior["beta"]
        tables = {term: self._by_time(paths.sel(term=term), level) for term in self._problem.terms}
        return pd.concat(tables, names=["term"])

    def fitted(self, level: float = 0.95) -> pd.DataFrame:
        """The signal x_t β_t, with equal-tailed intervals. Rows with a missing y are included."""
        return self._by_time(self._signal(), level)

    def residuals(self, level: float = 0.95) -> pd.DataFrame:
        """Observed minus fitted; NaN where y is missing."""
        return self._by_time(-self._signal() + self._problem.design.observed, level)

    def posterior_predictive(self, *, seed: int | None = None) -> xr.DataArray:
        """The signal plus fresh noise in the fitted rows. Where y is missing, these are its imputations."""
        return self._predictor.in_sample(self._seed(seed))[1]

    def forecast(self, horizon: int | None = None, data: Any = None, *, seed: int | None = None) -> Forecast:
        """Simulate the periods after the last row.

        Args:
            horizon: how many; by default as many as `data` has rows, or one.
            data: future regressors, indexed by date. Lags of y come from the history, then from the simulated path.
            seed: by default the fit's.
        """
        return self._predictor.forecast(horizon, data, self._seed(seed))

    def lpds(self, rows: Any, *, seed: int | None = None) -> pd.Series:
        """The one-step log predictive density of each of `rows`, given the fitted rows and the new ones before it."""
        return self._predictor.lpds(rows, self._seed(seed))

    def plot(self, kind: str = "coefficients") -> "Figure":
        """A Matplotlib figure. `plot_kinds` lists the kinds that this fit has."""
        from tvp_models.results.figures import FIGURES

        return FIGURES[checks.choice("The kind of plot for this model", kind, self.plot_kinds)].draw(self)

    @property
    def plot_kinds(self) -> list[str]:
        from tvp_models.results.figures import FIGURES

        return [kind for kind, figure in FIGURES.items() if figure.needs in self.posterior]

    def to_arviz(self) -> Any:
        """An `InferenceData` for ArviZ 0.x, a `DataTree` for 1.x. Periods become timestamps."""
        import arviz

        design, time = self._problem.design, {"time": as_dates(self.posterior.indexes["time"])}
        groups: dict[str, Any] = {
            "posterior": self.posterior.assign_coords(time),
            "posterior_predictive": self.posterior_predictive().assign_coords(time).to_dataset(name="y"),
            "observed_data": xr.Dataset({"y": ("time", design.observed)}, time),
        } | ({"sample_stats": self.sample_stats} if self.sample_stats else {})
        return arviz.InferenceData(**groups) if arviz.__version__.startswith("0.") else xr.DataTree.from_dict(groups)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a netCDF file that `tvp.load` reads. It appears whole or not at all."""
        stored = storage.Stored(
            self.model._stored_config(), self.data, self.posterior, self.sample_stats, self.settings
        )
        storage.save(stored, path, overwrite)

    def __repr__(self) -> str:
        return display.as_text(display.overview(self))

    def _repr_html_(self) -> str:
        return display.as_html(display.overview(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.model, self.data, self.posterior, self.sample_stats, self.settings)

    @functools.cached_property
    def _problem(self) -> Problem:
        return self.model._prepare(self.data)

    @functools.cached_property
    def _predictor(self) -> Predictor:
        return Predictor(self._problem, self.posterior)

    @functools.cached_property
    def _diagnostics(self) -> pd.DataFrame:
        return summary.diagnostic_table(self.posterior)

    @functools.cached_property
    def _verdicts(self) -> pd.DataFrame:
        noise_sd = np.sqrt(self._predictor.noise_variance()).mean(1)
        return verdict_table(self._problem, self.posterior, self._predictor.typical_design(), noise_sd)

    @property
    def _problems(self) -> list[str]:
        return convergence_problems(self._diagnostics, self.posterior, self.sample_stats)

    def _signal(self) -> xr.DataArray:
        return self._predictor.in_sample(self.seed)[0]

    def _seed(self, seed: int | None) -> int:
        return self.seed if seed is None else checks.seed(seed)

    def _by_time(self, draws: xr.DataArray, level: float) -> pd.DataFrame:
        return summary.path_table(draws, level).set_axis(self._problem.design.index)
