"""What a config can ask for: a fit, a backtest, a batch or a causal impact."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd

from tvp_models import checks
from tvp_models.command import files
from tvp_models.command.report import Prediction
from tvp_models.data.columns import loose_matches
from tvp_models.data.many_series import column_names, future_tables
from tvp_models.description import Config, check_keys
from tvp_models.errors import ConfigError, concerning
from tvp_models.inference.settings import Settings
from tvp_models.models.base import Model
from tvp_models.results.fit import Fit
from tvp_models.results.result import Result
from tvp_models.workflows.backtest.run import BacktestPlan, backtest, named
from tvp_models.workflows.backtest.windows import Schedule
from tvp_models.workflows.batch.result import Batch
from tvp_models.workflows.batch.run import USUAL_CHAINS, BatchPlan, fit_many
from tvp_models.workflows.impact.run import Experiment
from tvp_models.workflows.output_folder import Held


@dataclass(frozen=True)
class Job:
    """One fit. `options` are the keys of the section that names the kind of job."""

    models: dict[str, Model]  # only a backtest may have several
    data: pd.DataFrame
    fit: Config
    options: Config
    forecast: Config | None
    output: Path | None

    name: ClassVar[str] = "a fit"
    resumes: ClassVar[bool] = False

    @property
    def model(self) -> Model:
        return next(iter(self.models.values()))

    def check(self) -> None:
        """Raise whatever the job would."""
        if not self.model.is_sampled:
            check_keys(self.fit, f"{type(self.model).__name__} samples nothing, so its fit", ["progress"])
        settings = Settings(**self.fit)
        bound = self.model.bind(self.data)
        if self.forecast is None:
            self.model.checked_draws(bound, settings)
            return
        self._check_forecast()
        wanted = [self.forecast.get(key) for key in ("horizon", "data", "dates")]
        bound.check_forecast(*wanted)  # other mistakes need not wait while the sampler is traced for its size
        bound.check_forecast(*wanted, draws=self.model.checked_draws(bound, settings))

    def run(self, folder: Path, **execution: Any) -> Result:
        """The result, with its draws safe on the disk. The folder is locked."""
        fit = self.model.fit(self.data, **self.fit)
        files.save_fit(fit, folder)
        return fit

    def forecast_from(self, result: Result) -> Prediction | None:
        if self.forecast is None or not isinstance(result, Fit | Batch):
            return None
        return result.forecast(**self.forecast)

    def layout(self) -> tuple[list[str], Sequence[str], Sequence[str]]:
        """The targets; the keys of a long table; and the columns of a wide one that each take the target's place."""
        targets, shared = self.model.named_columns()
        targets = [next(iter(loose_matches(name, self.data.columns)), name) for name in targets]
        keywords = self._series_keywords()
        if keywords.get("by"):
            names = column_names("by", keywords["by"])
            return targets, [key for name in names for key in loose_matches(name, self.data.columns)], ()
        if "series" in keywords:
            others = [name for name in self.data if name not in shared]
            return targets, (), column_names("series", keywords["series"] or others)
        return targets, (), ()

    def _series_keywords(self) -> Config:
        return {key: getattr(self.model, key) for key in ("by", "series") if hasattr(self.model, key)}

    def _settings_of_many(self) -> Settings:
        return Settings.of({"chains": USUAL_CHAINS} | self.fit, "fit")

    def _check_forecast(self) -> None:
        if self.model.refusal_to_forecast:
            raise ConfigError(self.model.refusal_to_forecast)
        if not self.model.is_sampled:
            check_keys(self.forecast, "forecast", ("horizon", "data", "seed"))
        checks.seed((self.forecast or {}).get("seed"))


class BacktestJob(Job):
    name, resumes = "a backtest", True

    def check(self) -> None:
        when = self._arguments()
        how = {key: when.pop(key) for key in ("level", "warm_start") if key in when}
        schedule = Schedule(**when)
        names = list(named(self.models))
        BacktestPlan(self.models, self.data, self._settings_of_many(), schedule, **how)
        if self.options.get("combination"):
            if 1 not in schedule.horizons or "DSC" in names:
                raise ConfigError("backtest.combination needs horizon 1, and no model that is itself called DSC.")
            names.append("DSC")
        if self.options.get("benchmark") is not None:
            checks.choice("backtest.benchmark", self.options["benchmark"], names)

    def run(self, folder: Path, **execution: Any) -> Result:
        output = Held(folder, lambda: files.mark_out_of_date(folder))
        result = backtest(self.models, self.data, **self._arguments(), output=output, **execution, **self.fit)
        if self.options.get("combination"):
            result = result.with_combination(self.options["combination"])
        return replace(result, benchmark=self.options.get("benchmark"))

    def _arguments(self) -> Config:
        return {key: value for key, value in self.options.items() if key not in ("benchmark", "combination")}


class BatchJob(Job):
    name, resumes = "a batch", True

    def check(self) -> None:
        plan = BatchPlan(self.model, self.data, self._settings_of_many(), **self.options)
        key, bound = plan.longest_bound()
        with concerning(f"For {key!r}"):
            draws = self.model.checked_draws(bound, plan.settings)
        if self.forecast is not None:
            self._check_forecast()
            future = future_tables(self.forecast.get("data"), plan.by, [key])[key]
            with concerning(f"For {key!r}"):
                bound.check_forecast(self.forecast.get("horizon"), future, self.forecast.get("dates"), draws)

    def run(self, folder: Path, **execution: Any) -> Result:
        output = Held(folder, lambda: files.mark_out_of_date(folder))
        return fit_many(self.model, self.data, **self.options, output=output, **execution, **self.fit)

    def _series_keywords(self) -> Config:
        return {key: self.options.get(key) for key in ("by", "series")}


class ImpactJob(Job):
    name = "a causal impact"

    def check(self) -> None:
        checks.flag("causal_impact.placebo", self.options.get("placebo", True))
        experiment = self._experiment()
        if (controls := self.options.get("control_placebos")) not in (None, False):
            with concerning("causal_impact.control_placebos"):
                experiment.controls(None if controls is True else controls)

    def run(self, folder: Path, **execution: Any) -> Result:
        impact = self._experiment().run()
        files.save_fit(impact.fit, folder)
        if self.options.get("placebo", True):
            impact.placebo()
        if controls := self.options.get("control_placebos"):
            where = {key: execution.get(key) for key in ("executor", "device")}
            impact.control_placebos(None if controls is True else controls, **where)
        return impact

    def _experiment(self) -> Experiment:
        start, end, fit_until = map(self.options.get, ("start", "end", "fit_until"))
        level = self.options.get("level", 0.95)
        return Experiment.of(self.model, self.data, start, end, fit_until, level, Settings(**self.fit))


KINDS: dict[str, type[Job]] = {"fit": Job, "backtest": BacktestJob, "batch": BatchJob, "causal_impact": ImpactJob}
