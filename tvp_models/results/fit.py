"""The result of fitting a model."""

import functools
import os
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from tvp_models import checks
from tvp_models.data.calendar import as_dates, label
from tvp_models.data.design import FEWEST_ROWS
from tvp_models.data.timeline import dated_like
from tvp_models.errors import DataError, StorageError, listing
from tvp_models.results import display, storage, summary
from tvp_models.results.convergence import convergence_problems
from tvp_models.results.forecast import Forecast
from tvp_models.results.predictor import Predictor
from tvp_models.results.problem import Preparable, Problem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRAWS_FOR_A_MEAN = 400  # each takes a filter pass


class Fit:
    """Draws from a model's posterior, and all that follows from them.

    Attributes:
        model: the model that was fitted.
        data: the columns that it read.
        posterior: the draws, with the dimensions chain and draw, then those of each variable.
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
        """Mean, sd, median, HPD interval, bulk ESS and R-hat of each parameter."""
        return summary.parameter_table(self.posterior, level)

    def diagnostics(self) -> pd.DataFrame:
        """Bulk ESS and R-hat of each parameter, and of each path at five dates."""
        return self._diagnostics.copy()

    def fitted(self, level: float = 0.95) -> pd.DataFrame:
        """The signal, or for counts their mean, with equal-tailed intervals. Rows with a missing y are included."""
        return self._by_time(self._centre(), level)

    def residuals(self, level: float = 0.95) -> pd.DataFrame:
        """Observed minus fitted; NaN where y is missing."""
        return self._by_time(-self._centre() + self._problem.design.observed, level)

    def prediction_errors(
        self, level: float = 0.95, *, standardize: bool = False, cutpoints: Any = None
    ) -> pd.DataFrame:
        """Each y less its prediction from the rows before, under each draw's parameters. NaN where y is missing.

        The column `diffuse` marks the rows that only learn the first states. Leave them out of any score.

        Args:
            standardize: divide by the prediction's sd.
            cutpoints: dates. For each, the model is fitted again on the rows up to it, with the same priors, so the
                errors after it are out of sample. The index is then (cutpoint, time), and the last date is this fit.
        """
        checks.flag("standardize", standardize)

        def table(predictor: Predictor) -> pd.DataFrame:
            errors, sds = predictor.one_step_errors()
            draws = predictor.labelled(errors / sds if standardize else errors, index)
            return self._by_time(draws, level).assign(diffuse=predictor.diffuse_rows())

        index = self._problem.design.index
        whole = table(self._predictor)
        if cutpoints is None:
            return whole
        ends = sorted({self._rows_up_to(date) for date in (cutpoints if np.ndim(cutpoints) else [cutpoints])})
        tables = {index[end - 1]: table(self._predictor_from(end)) for end in ends}
        return pd.concat(tables | {index[-1]: whole}, names=["cutpoint"])

    def posterior_predictive(self, *, seed: int | None = None) -> xr.DataArray:
        """The signal plus fresh noise in the fitted rows. Where y is missing, these are its imputations."""
        return self._predictor.in_sample(self._seed(seed))[1]

    def forecast(
        self, horizon: int | None = None, data: Any = None, *, dates: Any = None, seed: int | None = None
    ) -> Forecast:
        """Simulate the periods after the last row.

        Args:
            horizon: how many; by default as many as `data` has rows, or one.
            data: future regressors, indexed by date. Lags of y come from the history, then from the simulated path.
            dates: in place of a horizon, the dates wanted. Unless y has lags, those skipped need no regressors.
            seed: by default the fit's.
        """
        return self._predictor.forecast(horizon, data, self._seed(seed), dates)

    def lpds(self, rows: Any, *, seed: int | None = None) -> pd.Series:
        """The one-step log predictive density of each of `rows`, given the fitted rows and the new ones before it."""
        return self._predictor.lpds(rows, self._seed(seed))

    def plot(self, kind: str | None = None) -> "Figure":
        """A Matplotlib figure. `plot_kinds` lists the kinds that this fit has, the default first."""
        figures = self._figures()
        kind = next(iter(figures)) if kind is None else kind
        return figures[checks.choice("The kind of plot for this model", kind, figures)][1]()

    @property
    def plot_kinds(self) -> list[str]:
        return list(self._figures())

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
        return display.as_text(self._overview())

    def _repr_html_(self) -> str:
        return display.as_html(self._overview())

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.model, self.data, self.posterior, self.sample_stats, self.settings)

    @functools.cached_property
    def _problem(self) -> Problem:
        problem = self.model._prepare(self.data)
        for name, labels in problem.coordinates.items():
            if name in self.posterior.indexes and (fitted := list(self.posterior.indexes[name])) != labels:
                raise StorageError(
                    f"The fit has {listing([item for item in fitted if item not in labels] or fitted)} as its {name}, "
                    "which its model no longer gives. If these are a country's holidays, install the version of the "
                    "holidays package that it was fitted with, or fit again."
                )
        return problem

    @functools.cached_property
    def _predictor(self) -> Predictor:
        return Predictor(self._problem, self.posterior)

    @functools.cached_property
    def _diagnostics(self) -> pd.DataFrame:
        return summary.diagnostic_table(self.posterior)

    @property
    def _observed(self) -> pd.Series:
        return self._problem.design.series

    @property
    def _problems(self) -> list[str]:
        return convergence_problems(self._diagnostics, self.posterior, self.sample_stats)

    def _overview(self) -> list[display.Section]:
        time, settings = self.posterior.indexes["time"], self.settings
        run = "{chains} × {draws} draws by {sampler}, thinned by {thin}, after {warmup} of warm-up; seed {seed}."
        facts = [
            f"{len(time)} rows, {label(time[0])} to {label(time[-1])}.",
            run.format(**settings),
            *self._problem.design.notes,
            *([f"Stopped early by {settings['stopped_by']}."] if settings.get("stopped_by") else []),
            *(
                [f"NOT CONVERGED. {problem}" for problem in self._problems]
                or ["R-hat and ESS show no sign of trouble."]
            ),
        ]
        parameters = display.Section("Parameters, with 95% HPD intervals", self._shown_parameters())
        return [display.Section(repr(self.model), notes=tuple(facts)), *self._sections(), parameters]

    def _sections(self) -> list[display.Section]:
        """What this kind of model shows before its parameters."""
        raise NotImplementedError

    def _shown_parameters(self) -> pd.DataFrame:
        return summary.without_local_variances(Fit.summary(self))

    def _tables(self) -> dict[str, pd.DataFrame]:
        """What a report writes as CSV files."""
        return {"summary": self.summary(), "fitted": self.fitted(), "residuals": self.residuals()}

    def _figures(self) -> display.Figures:
        raise NotImplementedError

    def _mean_errors(self, cutpoint: Any = None) -> np.ndarray:
        """One-step errors for scoring: NaN in the diffuse rows, and in those up to the cutpoint."""
        end = 0 if cutpoint is None else self._rows_up_to(cutpoint)
        predictor = self._predictor_from(end) if end else self._predictor
        errors = predictor.one_step_errors(_DRAWS_FOR_A_MEAN)[0].mean(0)
        return np.where(predictor.diffuse_rows() | (np.arange(len(errors)) < end), np.nan, errors)

    def _rows_up_to(self, cutpoint: Any) -> int:
        index = self._problem.design.index
        span = f"the fitted rows run from {label(index[0])} to {label(index[-1])}"
        try:
            date = dated_like(pd.DataFrame(index=pd.Index([cutpoint])), index, span).index[0]
        except DataError:
            raise DataError(f"The cutpoint {cutpoint!r} must be written like the data's times; {span}.") from None
        end = int(index.searchsorted(date, side="right"))
        if np.isfinite(self._problem.design.y[:end]).sum() < FEWEST_ROWS or end == len(index):
            raise DataError(
                f"The cutpoint {label(date)} needs {FEWEST_ROWS} observed rows up to it and one after; {span}."
            )
        return end

    def _predictor_from(self, rows: int) -> Predictor:
        """With the parameters that the first rows alone give."""
        data = self._problem.arrays
        early = data._replace(y=np.where(np.arange(len(data.y)) < rows, data.y, np.nan))  # type: ignore[arg-type]
        return Predictor(self._problem, self.model._refit(self._problem, early, self.settings))

    def _paths(self, variable: str, level: float) -> pd.DataFrame:
        paths = self.posterior[variable]
        dimension = paths.dims[2]
        tables = {name: self._by_time(paths.sel({dimension: name}), level) for name in paths.indexes[dimension]}
        return pd.concat(tables, names=[dimension])

    def _centre(self) -> xr.DataArray:
        return self._predictor.in_sample(self.seed)[0]

    def _seed(self, seed: int | None) -> int:
        return self.seed if seed is None else checks.seed(seed)

    def _by_time(self, draws: xr.DataArray, level: float) -> pd.DataFrame:
        return summary.path_table(draws, level).set_axis(self._problem.design.index)
