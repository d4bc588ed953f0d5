"""Models fitted again and again on what was known at the time, and scored on what came next."""

import functools
import itertools
import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import pandas as pd

from tvp_models import checks
from tvp_models.data.calendar import label
from tvp_models.description import one_of
from tvp_models.errors import ConfigError, TVPError, collecting, concerning, warn_of
from tvp_models.inference.lanes import Lanes
from tvp_models.inference.settings import Settings, derived_seed
from tvp_models.models.base import Model
from tvp_models.models.fitting import Fitting, Job
from tvp_models.results.fit import Fit
from tvp_models.results.storage import encode_index
from tvp_models.workflows.backtest.result import Backtest
from tvp_models.workflows.backtest.windows import Schedule, Window
from tvp_models.workflows.batch.run import USUAL_CHAINS
from tvp_models.workflows.comparison import common_horizon
from tvp_models.workflows.execution import Cluster, Execution
from tvp_models.workflows.fingerprint import Fingerprint, Fingerprinter, Tables
from tvp_models.workflows.output_folder import OutputFolder
from tvp_models.workflows.tasks import Outcomes, Record, Task, failure, labelled, notes_of

_RUN = 10  # windows that follow each other from one cold start, and make one task


def backtest(
    models: Mapping[str, Model] | Model,
    data: object,
    *,
    start: object,
    end: object = None,
    horizons: Sequence[int] = (1,),
    window: int | None = None,
    step: int = 1,
    vintages: object = None,
    regressors: object = None,
    level: float = 0.95,
    warm_start: bool = True,
    executor: Executor | Cluster | None = None,
    device: str | None = None,
    vectorize: bool | None = None,
    output: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    **settings: object,
) -> Backtest:
    """Compare models by their out-of-sample forecasts.

    At each forecast origin, every model is fitted again to the rows up to that date, and its forecasts are scored
    against what came next. A fit that fails is recorded, and the others go on.

    Args:
        models: a mapping from names to models, or one model. If their left sides differ, as y and log(y) do, all are
            scored in the units of y.
        data: the whole table, indexed by time.
        start: the first date to forecast. The first origin is the period before it.
        end: the last date to forecast. None means the last row.
        horizons: how many periods after the origin to forecast, such as `[1, 4]`.
        window: fit each time to only the last this many dates. None takes all up to the origin.
        step: the number of periods from one origin to the next.
        vintages: real-time data. Either the column of a long table that dates each release, of which the last is then
            the final one; or a mapping from release dates to tables, with `data` as the final one. None means that the
            data were never revised. A change of base between releases does not count as an error.
        regressors: their values after the origin: a table of your own, or "realised" for the values that came. With
            None, a forecast that needs any is refused, even one period ahead. Lags that reach back to the origin need
            none.
        level: the probability of the intervals whose coverage is scored.
        warm_start: whether each fit starts its chains where the last one's ended, which shortens the warm-up.
        executor: where the fits run, as in `fit_many`. None means a thread for each core.
        device: "cpu", "gpu" or "tpu". None means the device of an enclosing `jax.default_device`, or else the CPU.
        vectorize: whether to run many fits side by side in one program. None does so on accelerators only.
        output: a folder for the scores, so that the same call resumes after an interruption. None keeps them in memory.
        overwrite: whether to redo the work in `output` whose model, settings or data have changed, which is otherwise
            refused.
        **settings: those of `model.fit`, such as `draws` and `seed`, but with two chains by default.

    Returns:
        The scores of all forecasts, with their summaries and plots.

    Raises:
        ConfigError: if an argument is invalid, or the models forecast different things or differ in their `horizon`.
        DataError: if `start` is outside the data, there is nothing to score, or a forecast needs regressors that are
            not known.
        StorageError: if `output` cannot be written, is in use, or holds other work.
    """
    folder = OutputFolder(output, overwrite)
    chosen = folder.settings({"chains": USUAL_CHAINS} | settings, "backtest")
    execution = Execution(chosen, executor, device, vectorize)
    schedule = Schedule(start, end, horizons, window, step, vintages, regressors)
    plan = BacktestPlan(models, data, chosen, schedule, level, warm_start)
    folder.fill(plan.header, plan.tasks, plan.fingerprints, execution)
    result = Backtest.of(folder)
    warn_of(result.troubles())
    return result


class BacktestPlan:
    def __init__(
        self,
        models: object,
        data: object,
        settings: Settings,
        schedule: Schedule,
        level: float = 0.95,
        warm_start: bool = True,
    ) -> None:
        self._settings, self._level = settings, checks.probability("level", level)
        self._warm, models = checks.flag("warm_start", warm_start), named(models)
        delay = common_horizon(models)
        if delay > 1 and max(schedule.horizons) > 1:
            raise ConfigError(
                f"With horizon={delay} in the models, each row's forecast looks {delay} rows ahead already.",
                "Leave horizons at 1.",
            )
        windows = _comparable_windows(models, data, schedule)
        every = list(itertools.chain(*windows.values()))
        dates = every[0].observed.index[:0].append([w.observed.index.insert(0, w.origin) for w in every]).unique()
        self._scorings = {name: self._scoring(name, model, windows[name]) for name, model in models.items()}
        self._runs = {name: self._in_runs(name, model, windows[name]) for name, model in models.items()}
        self.tasks = [
            Task(task, self._scorings[name], run.copy, len(run))
            for name, runs in self._runs.items()
            for task, run in runs.items()
        ]
        ticks, layout = encode_index(dates)
        self.header: dict = {
            "kind": "backtest",
            "seed": settings.seed,
            "level": self._level,
            "step": schedule.step,
            "models": {name: model.stored_config() for name, model in models.items()},
            "origins": {
                name: {task: [label(window.origin) for window in run] for task, run in runs.items()}
                for name, runs in self._runs.items()
            },
            "dates": [ticks.tolist(), layout],
        }
        if untransformed := [name for name in windows if windows[name][0].untransformed]:
            self.header["untransformed"] = untransformed
        if delay > 1:
            self.header["delay"] = delay
        if schedule.regressors is not None:
            self.header["regressors"] = "realised" if isinstance(schedule.regressors, str) else "given"
        if any(window.rebased for window in every):
            self.header["rebased"] = True

    def fingerprints(self) -> dict[str, Fingerprint]:
        fingerprints = {}
        for name, scoring in self._scorings.items():
            fingerprint = Fingerprinter(scoring.model, scoring.settings, (self._level, self._warm))
            for task, run in self._runs[name].items():  # the tables hold the dates
                fingerprints[task] = fingerprint([Tables(w.rows, w.future, w.observed) for w in run])
        return fingerprints

    def _scoring(self, name: str, model: Model, windows: list[Window]) -> "_ScoreRuns":
        longest = max(windows, key=lambda window: window.rows.index.nunique())
        with collecting([]), concerning(f"Model {name!r}"):
            bound = model.bind(longest.rows)
            draws, first = model.checked_draws(bound, self._settings), windows[0]  # it looks furthest ahead
            model.bind(first.rows).check_forecast(None, first.future, first.future.index.unique(), draws)
        settings = replace(self._settings, seed=derived_seed(self._settings.seed, name))
        return _ScoreRuns(model, settings, len(bound.index), self._level)

    def _in_runs(self, name: str, model: Model, windows: list[Window]) -> dict[str, list[Window]]:
        """By the names of their tasks."""
        size = (_RUN if self._warm else 1) if model.is_sampled else len(windows)
        firsts = range(0, len(windows), size)
        return {f"{name} from {label(windows[first].origin)}": windows[first : first + size] for first in firsts}


@dataclass(frozen=True, eq=False)
class _ScoreRuns:
    """The runs of a group advance in step, a window at a time, and each fit starts from the one before it."""

    model: Model
    settings: Settings
    rows: int  # of the longest window. All are padded to it, and so share a compilation
    level: float

    def __call__(self, runs: list[list[Window]], lanes: Lanes) -> Outcomes:
        fitting = Fitting(self.settings, lanes, functools.partial(max, self.rows))
        records: list[Record] = [{"windows": [], "scores": []} for _ in runs]
        latest = dict[int, Fit]()  # by the numbers of the runs
        for step in range(max(map(len, runs))):
            windows = {at: run[step] for at, run in enumerate(runs) if step < len(run) and "failure" not in records[at]}
            jobs = {at: self._job(window, latest.get(at)) for at, window in windows.items()}
            self.model.fit_group(list(jobs.values()), fitting)
            for at, job in jobs.items():
                with fitting.attending(job):
                    if not job.error:
                        latest[at] = labelled(job, fitting)
                        health = latest[at].health()
                        records[at]["scores"].append(self._scores(latest[at], windows[at]))
                if job.error and not isinstance(job.error, TVPError):  # a later run tries the task again
                    records[at] = failure(job.error)
                else:
                    outcome = failure(job.error) if job.error else health | notes_of(job.warnings)
                    records[at]["windows"].append({"origin": label(windows[at].origin)} | outcome)
        return Outcomes(records)

    def _job(self, window: Window, earlier: Fit | None) -> Job:
        return Job(window.rows, derived_seed(self.settings.seed, label(window.origin)), earlier)

    def _scores(self, fit: Fit, window: Window) -> dict[str, list]:
        units = {"untransformed": True} if window.untransformed else {}
        table = fit.score_forecast(window.future, window.observed, self.level, **units)  # type: ignore[attr-defined]
        horizons = table["time"].map(pd.Series(window.horizons, window.observed.index))
        times = [label(time) for time in table["time"]]
        return table.assign(origin=label(window.origin), horizon=horizons, time=times).to_dict("list")


def named(models: object) -> dict[str, Model]:
    models = {type(models).__name__: models} if isinstance(models, Model) else models
    if not isinstance(models, Mapping) or not models:
        raise ConfigError("backtest takes models by name, as in backtest({'drift': first, 'walk': second}, data, ...).")
    return {checks.text("A model's name", name): one_of(Model)(f"Model {name!r}", m) for name, m in models.items()}


def _comparable_windows(models: Mapping[str, Model], data: object, schedule: Schedule) -> dict[str, list[Window]]:
    """With the left sides as their targets if those agree, and otherwise the columns behind them."""

    def windows_of(name: str, untransformed: bool) -> list[Window]:
        with concerning(f"Model {name!r}"):
            return schedule.windows(models[name], data, untransformed)

    windows = {name: windows_of(name, False) for name in models}
    if not (pair := _differing(windows)):
        return windows
    try:
        windows = {name: windows_of(name, True) for name in models}
    except ConfigError as error:
        obstacle = f" {error.reason}"
    else:
        if not (pair := _differing(windows)):
            return windows
        obstacle = ""
    raise ConfigError(
        f"The models {pair[0]!r} and {pair[1]!r} forecast different things, so their scores cannot be compared."
        f"{obstacle} Put the same column on their left sides, or backtest each on its own."
    )


def _differing(windows: Mapping[str, list[Window]]) -> list[str]:
    """Two models whose targets differ, if there are any."""
    targets = {name: pd.concat([w.observed for w in windows[name]]).groupby(level=0).first() for name in windows}
    (first, wanted), *others = targets.items()
    for name, observed in others:
        if wanted.shape[1] == observed.shape[1] == 1:
            observed = observed.set_axis(wanted.columns, axis=1)
        ours, theirs = wanted.align(observed, join="inner")
        if not ours.empty and ((ours - theirs).abs() > 1e-9 * ours.abs().max()).any(axis=None):
            return [first, name]
    return []
