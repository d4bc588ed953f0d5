"""Models fitted again and again on what was known at the time, and scored on what came next."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from tvp_models import checks
from tvp_models.data.calendar import label
from tvp_models.description import one_of
from tvp_models.errors import ConfigError, TVPError, TVPWarning, cause, collecting, concerning
from tvp_models.inference.driver import Steps
from tvp_models.inference.settings import Settings, derived_seed
from tvp_models.models.base import Model
from tvp_models.results.storage import encode_index
from tvp_models.workflows.backtest.result import Backtest
from tvp_models.workflows.backtest.windows import Schedule, Window
from tvp_models.workflows.batch.run import USUAL_CHAINS
from tvp_models.workflows.comparison import common_horizon
from tvp_models.workflows.execution import Execution
from tvp_models.workflows.fingerprint import Basis, Tables
from tvp_models.workflows.output_folder import OutputFolder
from tvp_models.workflows.tasks import Outcome, Task, notes_of

_RUN = 10  # windows that follow each other from one cold start, and make one task
_MOST_TOGETHER = 64


def backtest(
    models: Mapping[str, Model] | Model,
    data: Any,
    *,
    start: Any,
    end: Any = None,
    horizons: Sequence[int] = (1,),
    window: int | None = None,
    step: int = 1,
    vintages: Any = None,
    regressors: Any = None,
    level: float = 0.95,
    warm_start: bool = True,
    executor: Any = None,
    device: str | None = None,
    vectorize: bool | None = None,
    output: Any = None,
    overwrite: bool = False,
    **settings: Any,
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
        device: "cpu", "gpu" or "tpu". None means JAX's first choice.
        vectorize: whether to run many fits as one array program. None does so on accelerators only.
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
    execution = Execution(executor, device, vectorize, chosen.progress)
    plan = BacktestPlan(
        models, data, chosen, Schedule(start, end, horizons, window, step, vintages, regressors), level, warm_start
    )
    folder.fill(plan.header, plan.tasks, execution, _MOST_TOGETHER)
    return Backtest.of(folder)._checked()


class BacktestPlan:
    def __init__(
        self,
        models: Any,
        data: Any,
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
        every = [window for own in windows.values() for window in own]
        dates = every[0].observed.index[:0].append([w.observed.index.insert(0, w.origin) for w in every]).unique()
        runs = {name: self._runs(name, model, windows[name]) for name, model in models.items()}
        # The models take turns, so that a mistake in any shows early.
        ranked = [(turn, task) for own in runs.values() for turn, (task, _) in enumerate(own)]
        self.tasks = [task for _, task in sorted(ranked, key=lambda pair: pair[0])]
        self.header: dict[str, Any] = {
            "kind": "backtest",
            "seed": settings.seed,
            "level": self._level,
            "step": schedule.step,
            "models": {name: model.stored_config() for name, model in models.items()},
            "origins": {name: {task.name: origins for task, origins in own} for name, own in runs.items()},
            "dates": [part if isinstance(part, dict) else part.tolist() for part in encode_index(dates)],
        }
        if untransformed := [name for name, own in windows.items() if own[0].untransformed]:
            self.header["untransformed"] = untransformed
        if delay > 1:
            self.header["delay"] = delay
        if schedule.regressors is not None:
            self.header["regressors"] = "realised" if isinstance(schedule.regressors, str) else "given"
        if any(window.rebased for window in every):
            self.header["rebased"] = True

    def _runs(self, name: str, model: Model, windows: list[Window]) -> list[tuple[Task, list[str]]]:
        """The tasks, each with its origins. All windows are padded to the longest, and so share a compilation."""
        longest = max(windows, key=lambda window: window.rows.index.nunique())
        with collecting([]), concerning(f"Model {name!r}"):
            rows = len((bound := model.bind(longest.rows)).index)
            draws, first = model.checked_draws(bound, self._settings), windows[0]  # it looks furthest ahead
            model.bind(first.rows).check_forecast(None, first.future, first.future.index.unique(), draws)
        size = (_RUN if self._warm else 1) if model.is_sampled else len(windows)
        settings = replace(self._settings, seed=derived_seed(self._settings.seed, name), progress=False)
        runs = []
        for own in (windows[at : at + size] for at in range(0, len(windows), size)):
            origins = [label(window.origin) for window in own]
            tables = [Tables(w.rows, w.future, w.observed) for w in own]
            work = functools.partial(functools.partial, _score_windows, model, own, settings, rows, self._level)
            basis = Basis(model, settings, (self._level, self._warm), tables)  # the tables hold the dates
            task = Task(f"{name} from {origins[0]}", basis, work, len(own))
            runs.append((task, origins))
        return runs


def _score_windows(model: Model, windows: list[Window], settings: Settings, rows: int, level: float) -> Steps[Outcome]:
    fit, records, scores = None, [], []
    for window in windows:
        origin, warnings = label(window.origin), list[TVPWarning]()
        own = replace(settings, seed=derived_seed(settings.seed, origin))
        try:
            fit = yield from _collected(model._fitting(window.rows, own, functools.partial(max, rows), fit), warnings)
            with collecting(warnings):
                units = {"untransformed": True} if window.untransformed else {}
                table = fit.score_forecast(window.future, window.observed, level, **units)
        except TVPError as error:
            records.append({"origin": origin, "failure": cause(error)})
            continue
        horizons = table["time"].map(pd.Series(window.horizons, window.observed.index))
        table = table.assign(origin=origin, horizon=horizons, time=[label(time) for time in table["time"]])
        scores.append(table.to_dict("list"))
        records.append({"origin": origin, **fit.health(), "notes": notes_of(warnings)})
    return Outcome({"windows": records, "scores": scores})


def _collected(steps: Steps[Any], warnings: list[TVPWarning]) -> Steps[Any]:
    """The same work, with its warnings kept. Other work runs in this thread between its steps."""
    run = None
    while True:
        try:
            with collecting(warnings):
                sampling = steps.send(run)
        except StopIteration as done:
            return done.value
        run = yield sampling


def named(models: Any) -> dict[str, Model]:
    models = {type(models).__name__: models} if isinstance(models, Model) else models
    if not isinstance(models, Mapping) or not models:
        raise ConfigError("backtest takes models by name, as in backtest({'drift': first, 'walk': second}, data, ...).")
    return {checks.text("A model's name", name): one_of(Model)(f"Model {name!r}", m) for name, m in models.items()}


def _comparable_windows(models: Mapping[str, Model], data: Any, schedule: Schedule) -> dict[str, list[Window]]:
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
    targets = {name: pd.concat([w.observed for w in own]).groupby(level=0).first() for name, own in windows.items()}
    (first, wanted), *others = targets.items()
    for name, observed in others:
        if wanted.shape[1] == observed.shape[1] == 1:
            observed = observed.set_axis(wanted.columns, axis=1)
        ours, theirs = wanted.align(observed, join="inner")
        if not ours.empty and ((ours - theirs).abs() > 1e-9 * ours.abs().max()).any(axis=None):
            return [first, name]
    return []
