"""What the closed-form models share: one pass over the rows, which can stop after any of them and go on later."""

import dataclasses
import math
import numbers
from collections import Counter, deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from tvp_models import checks
from tvp_models.data.tables import note_on_order
from tvp_models.errors import ConfigError, DataError, warn
from tvp_models.models.base import Model
from tvp_models.models.fitting import Fitting, Job
from tvp_models.models.signals.fit import SignalFit
from tvp_models.models.signals.table import future_rows, named_frame, observed_rows, read_panel, refuse
from tvp_models.priors.sites import Quantity
from tvp_models.results.unlabelled import POSTERIOR, Unlabelled
from tvp_models.runtime import double_precision
from tvp_models.runtime.progress import progress_bar

State = tuple[Any, ...]  # NamedTuples of arrays
Record = dict[str, Any]  # a row's results
Step = Callable[[State, State, int, float, np.ndarray], tuple[State, Record]]
"""From two states, a row's position, its y and its other columns, to the next state and the row's results.

The first state is the one `horizon` rows back, and the results may use no other. The second is the latest.
"""

SignalFitType = TypeVar("SignalFitType", bound=SignalFit, covariant=True)

_SMALLEST_DISCOUNT = math.exp(-10)


@dataclasses.dataclass(frozen=True)
class SignalModel(Model[SignalFitType]):
    """Its forecasts have a closed form, so nothing is sampled."""

    target: str
    horizon: int = dataclasses.field(default=1, kw_only=True)

    is_sampled = False
    _dims: ClassVar[Mapping[str, tuple[str, ...]]]  # of the state, and of the results that have more than time

    def __post_init__(self) -> None:
        self._check(name, "target")
        self._check(checks.whole, "horizon")

    def fit(self, data: Any, *, progress: bool = True, device: Any = None) -> SignalFitType:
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
        panel = self._panel(data)
        if note := note_on_order(named_frame(data), [self.target]):
            warn(note)
        with double_precision(device):
            states = [self._start(panel)] * self.horizon
            return self.fit_from(panel, self._run(states, panel, 0, checks.flag("progress", progress)))

    def fit_group(self, jobs: Sequence[Job], fitting: Fitting) -> None:
        def fit(job: Job) -> None:
            fit = self._fit_of(job, fitting.lanes.device)
            arrays = {str(name): Quantity(values.to_numpy(), values.dims) for name, values in fit._results.items()}
            job.result = Unlabelled(self, fit.data, len(fit.data), {}, {}, {POSTERIOR: arrays})

        fitting.each(jobs, fit)

    def labelled(self, fit: Unlabelled) -> SignalFitType:
        variables = {name: (quantity.dims, quantity.value) for name, quantity in fit.groups[POSTERIOR].items()}
        labels = self._labels(list(fit.table.columns[1:])) | {"time": fit.table.index.rename("time")}
        return self.fit_from(fit.table, xr.Dataset(variables, labels))

    def _fit_of(self, job: Job, device: Any) -> SignalFit:
        if isinstance(earlier := job.earlier, SignalFit):
            panel, known = self._panel(job.data), observed_rows(earlier.data)
            if len(panel) > known and panel[:known].equals(earlier.data[:known]):
                return earlier.update(panel[known:], device=device)
        return self.fit(job.data, progress=False, device=device)

    @property
    def _state_types(self) -> tuple[Any, ...]:
        raise NotImplementedError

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

    def _check_forecast(self, panel: pd.DataFrame, horizon: int | None, data: Any, dates: Any) -> None:
        self._check_rows(future_rows(panel, horizon, data), observed_rows(panel))

    def _start(self, panel: pd.DataFrame) -> State:
        raise NotImplementedError

    def _stepper(self, columns: list[str]) -> Step:
        raise NotImplementedError

    def _labels(self, columns: list[str]) -> dict[str, Any]:
        raise NotImplementedError

    def bind(self, data: Any) -> "BoundSignals":
        return BoundSignals(self, self._panel(data))

    def named_columns(self) -> tuple[list[str], list[str]]:
        return [self.target], [*(getattr(self, "signals", None) or ()), *getattr(self, "forecasts", ())]

    def _panel(self, data: Any) -> pd.DataFrame:
        frame = named_frame(data)
        panel = read_panel(frame, [self.target, *self._columns([n for n in frame.columns if n != self.target])])
        self._check_panel(panel)
        self._check_rows(panel, 0)
        return panel

    def fit_from(self, panel: pd.DataFrame, results: xr.Dataset, *sampling: Any) -> SignalFitType:
        return self._fit_type(self, panel, results)

    def _resume(self, results: xr.Dataset, rows: pd.DataFrame, first: int, device: Any = None) -> xr.Dataset:
        self._check_rows(rows, first)
        states = [self._state_in(results.isel(delay=at, missing_dims="ignore")) for at in range(self.horizon)]
        with double_precision(device):
            return self._run(states, rows, first, progress=False)

    def _state_in(self, results: xr.Dataset) -> State:
        return tuple(kind(*(results[field].to_numpy() for field in kind._fields)) for kind in self._state_types)

    def _state_variables(self, states: Sequence[State]) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        """Several states get the further dimension `delay`, oldest first."""
        each = [{key: value for part in state for key, value in part._asdict().items()} for state in states]
        if len(each) == 1:
            return {key: (self._dims[key], np.asarray(value)) for key, value in each[0].items()}
        return {key: (("delay", *self._dims[key]), np.array([state[key] for state in each])) for key in each[0]}

    def _run(self, states: Sequence[State], rows: pd.DataFrame, first: int, progress: bool) -> xr.Dataset:
        """The rows' results, and the states after each of the last `horizon` observed targets.

        The loop is Python's so that what is compiled is one row: a series of any length reuses it.
        """
        columns, settled, records = list(rows.columns[1:]), states, []
        recent = deque(states, self.horizon)
        step = self._stepper(columns)
        bar = progress_bar(type(self).__name__, "rows", progress, iterable=rows.to_numpy(), delay=3)
        for position, values in enumerate(bar, first):
            state, record = step(recent[0], recent[-1], position, values[0], values[1:])
            recent.append(state)
            records.append(record)
            settled = settled if np.isnan(values[0]) else list(recent)
        by_row = {key: (("time", *self._dims.get(key, ())), np.array([r[key] for r in records])) for key in records[0]}
        kept = self._state_variables(settled)
        results = xr.Dataset(by_row | kept, self._labels(columns) | {"time": rows.index.rename("time")})
        overflows = np.isinf(results["variance"].to_numpy()).reshape(len(rows), -1).any(1)
        refuse(
            pd.DataFrame({self.target: overflows}, rows.index),
            "The forecast of {name} overflows at {dates}. Rescale the data, or use discount factors nearer to 1.",
        )
        return results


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

    def check_forecast(self, horizon: int | None, data: Any, dates: Any = None, draws: int = 1) -> None:
        self.model._check_forecast(self.table, horizon, data, dates)


def name(where: str, value: Any) -> str:
    if not isinstance(value, str):
        raise ConfigError(f"{where} must be the name of a column, as text, not {value!r}.")
    return value


def names(where: str, value: Any) -> tuple[str, ...]:
    return _distinct(where, tuple(name(where, item) for item in _several(where, value)))


def discount(where: str, value: Any) -> float:
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and _SMALLEST_DISCOUNT <= float(value) <= 1:
        return float(value)
    raise ConfigError(f"{where} must lie between exp(-10) and 1, such as 0.95, not {value!r}.")


def grid(check: Callable[[str, Any], Any], distinct: bool = False) -> Callable[[str, Any], tuple[Any, ...]]:
    """A check of one value or several."""

    def check_all(where: str, value: Any) -> tuple[Any, ...]:
        if not (values := tuple(check(where, item) for item in _several(where, value))):
            raise ConfigError(f"{where} needs at least one value.")
        return _distinct(where, values) if distinct else values

    return check_all


def _several(where: str, value: Any) -> list[Any]:
    if isinstance(value, Mapping | set | frozenset):
        raise ConfigError(f"{where} must be a list, not {value!r}.")
    value = value.tolist() if hasattr(value, "tolist") else value
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _distinct(where: str, values: tuple[Any, ...]) -> tuple[Any, ...]:
    if repeated := [value for value, count in Counter(values).items() if count > 1]:
        raise ConfigError(f"{where} holds {repeated[0]!r} more than once. Keep one.")
    return values
