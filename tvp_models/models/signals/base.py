"""What the closed-form models share: one pass over the rows, which can stop after any of them and go on later."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple, TypeVar

import jax
import numpy as np
import pandas as pd
import xarray as xr
from jax import Array
from jaxtyping import PyTree
from tqdm import tqdm

from tvp_models import checks
from tvp_models.data.tables import note_on_order
from tvp_models.discounting import passes
from tvp_models.discounting.passes import Outcome, Pass, Row
from tvp_models.errors import DataError, warn
from tvp_models.inference.group import Quantities
from tvp_models.inference.lanes import Lanes, stacked
from tvp_models.inference.settings import Settings
from tvp_models.models.base import Model
from tvp_models.models.fitting import Fitting, Job
from tvp_models.models.signals import arguments
from tvp_models.models.signals.fit import SignalFit
from tvp_models.models.signals.table import future_rows, named_frame, observed_rows, read_panel, refuse
from tvp_models.priors.sites import Quantity
from tvp_models.results.unlabelled import POSTERIOR, Unlabelled
from tvp_models.runtime import double_precision
from tvp_models.runtime.progress import progress_bar

State = tuple[PyTree, ...]
SignalFitType = TypeVar("SignalFitType", bound=SignalFit, covariant=True)


class _Plan(NamedTuple):
    """The results of the `table` are those of the first rows of an `earlier` fit, and then those of the pass."""

    table: pd.DataFrame
    earlier: SignalFit | None
    rest: Pass


@dataclasses.dataclass(frozen=True)
class SignalModel(Model[SignalFitType]):
    """Its forecasts have a closed form, so nothing is sampled."""

    target: str
    horizon: int = dataclasses.field(default=1, kw_only=True)

    is_sampled = False
    _dims: ClassVar[Mapping[str, tuple[str, ...]]]  # of the state, and of the results that have more than time

    def __post_init__(self) -> None:
        self._check(arguments.name, "target")
        self._check(checks.whole, "horizon")

    def fit(self, data: object, *, progress: bool = True, device: str | jax.Device | None = None) -> SignalFitType:
        """Go through the rows once, and forecast each from the rows before it. Nothing is sampled.

        Args:
            data: a table whose index is the time. Each row must hold only what was known before its target. The last
                rows may lack the target, and are forecast all the same.
            progress: whether to show the progress, if it takes more than a few seconds.
            device: where to compute: "cpu", "gpu", "tpu" or a `jax.Device`. None means the device of an enclosing
                `jax.default_device`, or else the CPU.

        Returns:
            The model's own subclass of `Fit`, with a forecast of each row.

        Raises:
            ConfigError: if a setting is invalid, or does not suit the number of candidates.
            DataError: if a column is missing, there are too few rows, or a row has values that the model cannot use.
        """
        job, lanes = Job(data, None), Lanes.for_one_fit(device, 1)
        with progress_bar(type(self).__name__, "rows", checks.flag("progress", progress), delay=3) as bar:
            self.fit_group([job], Fitting(Settings(), lanes, is_alone=True, bar=bar))
        assert job.result
        return self.labelled(job.result)

    def fit_group(self, jobs: Sequence[Job], fitting: Fitting) -> None:
        def together(jobs: list[Job]) -> list[Outcome]:
            return self._run([plans[job].rest for job in jobs], fitting.lanes, fitting.bar)

        def finish(job: Job) -> None:
            job.result = self._unlabelled(plans[job], outcomes.pop(job))

        plans = fitting.each(jobs, lambda job: self._plan(job, fitting.lanes))
        if fitting.bar is not None:
            fitting.bar.total = sum(len(plan.rest.values) for plan in plans.values())
        outcomes = fitting.by_kind({job: plan.rest.kind for job, plan in plans.items()}, together)
        fitting.each(jobs, finish)

    def labelled(self, fit: Unlabelled) -> SignalFitType:
        variables = {name: (quantity.dims, quantity.value) for name, quantity in fit.groups[POSTERIOR].items()}
        labels = self._labels(fit.table.columns[1:].tolist()) | {"time": fit.table.index.rename("time")}
        return self.fit_from(fit.table, xr.Dataset(variables, labels))

    def fit_from(self, *stored: object) -> SignalFitType:
        panel, results, *_ = stored
        return self._fit_type(self, panel, results)

    def continued(
        self, fit: SignalFit, rows: pd.DataFrame, device: str | jax.Device | None = None, *, only_new: bool = False
    ) -> SignalFitType:
        """With rows that follow the fit's last observed target."""
        known, lanes = observed_rows(fit.data), Lanes.for_one_fit(device, 1)
        self._check_rows(rows, known)
        rest = self._pass_after(fit, rows, lanes)
        plan = _Plan(rows, None, rest) if only_new else _Plan(pd.concat([fit.data.iloc[:known], rows]), fit, rest)
        (outcome,) = self._run([rest], lanes, None)
        return self.labelled(self._unlabelled(plan, outcome))

    def bind(self, data: object) -> "BoundSignals":
        return BoundSignals(self, self._panel(named_frame(data)))

    def check_forecast(self, panel: pd.DataFrame, horizon: int | None, data: object, dates: object) -> None:
        self._check_rows(future_rows(panel, horizon, data), observed_rows(panel))

    def named_columns(self) -> tuple[list[str], list[str]]:
        return [self.target], []

    @property
    def _state_types(self) -> tuple[type[NamedTuple], ...]:
        """Each half of a model adds its parts to these, to the `_settings` and to the `_start`."""
        return ()

    def _columns(self, available: list[str]) -> list[str]:
        """Those to read beside the target."""
        raise NotImplementedError

    def _check_rows(self, rows: pd.DataFrame, first: int) -> None:
        """Refuse faulty rows, which begin at position `first`."""

    def _check_panel(self, panel: pd.DataFrame) -> None:
        """Refuse a table that does not suit the settings."""
        if (known := observed_rows(panel)) < (needed := self._first_rows + self.horizon - 1):
            raise DataError(
                f"With horizon={self.horizon} a fit needs {needed} rows, but {self.target!r} is observed in {known}. "
                "Give more rows, or check that horizon counts rows."
            )

    @property
    def _first_rows(self) -> int:
        """How many targets must be known to start."""
        return 1

    def _check_variances(self, variance: np.ndarray, index: pd.Index) -> None:
        refuse(
            pd.DataFrame({self.target: np.isinf(variance).reshape(len(index), -1).any(1)}, index),
            "The forecast of {name} overflows at {dates}. Rescale the data, or use discount factors nearer to 1.",
        )

    def _settings(self, columns: list[str], lanes: Lanes) -> tuple[PyTree, ...]:
        return ()

    def _start(self, panel: pd.DataFrame) -> State:
        return ()

    @staticmethod
    def _step(settings: PyTree, known: State, latest: State, row: Row) -> tuple[State, dict[str, Array]]:
        """A `passes.Step`."""
        raise NotImplementedError

    def _labels(self, columns: list[str]) -> dict[str, list]:
        return {}

    def _run(self, group: Sequence[Pass], lanes: Lanes, bar: tqdm | None) -> list[Outcome]:
        return passes.run(self._step, group, lanes, bar)

    def _panel(self, frame: pd.DataFrame) -> pd.DataFrame:
        others = [name for name in frame.columns.tolist() if name != self.target]
        panel = read_panel(frame, [self.target, *self._columns(others)])
        self._check_panel(panel)
        self._check_rows(panel, 0)
        return panel

    def _plan(self, job: Job, lanes: Lanes) -> _Plan:
        frame = named_frame(job.data)
        panel = self._panel(frame)
        if isinstance(job.earlier, SignalFit) and job.earlier.model == self:
            known = observed_rows(job.earlier.data)
            if len(panel) > known and panel.iloc[:known].equals(job.earlier.data.iloc[:known]):
                return _Plan(panel, job.earlier, self._pass_after(job.earlier, panel.iloc[known:], lanes))
        if note := note_on_order(frame, [self.target]):
            warn(note)
        settings = self._settings(panel.columns[1:].tolist(), lanes)
        with double_precision(lanes.device):
            states = stacked([self._start(panel)] * self.horizon)
        return _Plan(panel, None, Pass(settings, states, panel.to_numpy(), 0))

    def _pass_after(self, fit: SignalFit, rows: pd.DataFrame, lanes: Lanes) -> Pass:
        def stored(name: str) -> np.ndarray:
            values = fit.dataset.variables[name].to_numpy()
            return values if self.horizon > 1 else values[np.newaxis]

        states = tuple(kind._make(map(stored, kind._fields)) for kind in self._state_types)
        return Pass(self._settings(rows.columns[1:].tolist(), lanes), states, rows.to_numpy(), observed_rows(fit.data))

    def _unlabelled(self, plan: _Plan, outcome: Outcome) -> Unlabelled:
        """With a horizon above 1 the states have the further dimension `delay`, oldest first."""
        by_row = outcome.by_row
        self._check_variances(by_row["variance"], plan.table.index[-len(plan.rest.values) :])
        if plan.earlier is not None:
            stored = plan.earlier.dataset.variables  # a saved fit may lack some
            kept = {name: stored[name].to_numpy()[: plan.rest.first] for name in by_row if name in stored}
            by_row = passes.concatenated([kept, by_row])
        arrays: Quantities = {name: Quantity(by_row[name], ("time", *self._dims.get(name, ()))) for name in by_row}
        for state in outcome.states:
            for name, values in state._asdict().items():
                dims = self._dims[name]
                arrays[name] = Quantity(values, ("delay", *dims)) if self.horizon > 1 else Quantity(values[0], dims)
        return Unlabelled(self, plan.table, len(plan.table), {}, {}, {POSTERIOR: arrays})


class BoundSignals(NamedTuple):
    """A signal model on one table."""

    model: SignalModel
    table: pd.DataFrame

    @property
    def observed(self) -> pd.DataFrame:
        return self.table.iloc[:, :1]

    @property
    def index(self) -> pd.Index:
        return self.table.index

    def check_forecast(self, horizon: int | None, data: object, dates: object = None, draws: int = 1) -> None:
        self.model.check_forecast(self.table, horizon, data, dates)
