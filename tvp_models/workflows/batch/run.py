"""One model, fitted to each of many series."""

import functools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from tvp_models import checks
from tvp_models.data.arrays import rounded_up
from tvp_models.data.many_series import column_names, split_long, split_wide, trimmed
from tvp_models.description import one_of
from tvp_models.errors import ConfigError, DataError, TVPError, collecting
from tvp_models.inference.chains import size_in_bytes
from tvp_models.inference.driver import Steps
from tvp_models.inference.settings import Settings, derived_seed
from tvp_models.models.base import FitType, Model
from tvp_models.models.sampled import SampledModel
from tvp_models.results import storage
from tvp_models.runtime import MEMORY_SHARE, usable_memory
from tvp_models.workflows.batch.result import Batch, task_name
from tvp_models.workflows.execution import Execution
from tvp_models.workflows.fingerprint import Basis, Tables
from tvp_models.workflows.output_folder import OutputFolder
from tvp_models.workflows.tasks import Outcome, Task, Work

USUAL_CHAINS = 2
_MOST_TOGETHER = 1024
_BATCH_SHARE = 0.6  # of the machine's memory, for fits that are only kept


def fit_many(
    model: Model[FitType],
    data: Any,
    *,
    by: str | Sequence[str] | None = None,
    series: Sequence[str] | None = None,
    path_draws: int | None = None,
    executor: Any = None,
    device: str | None = None,
    vectorize: bool | None = None,
    output: Any = None,
    overwrite: bool = False,
    **settings: Any,
) -> Batch[FitType]:
    """Fit one model to each of many series.

    Each series is fitted on its own, with its own scale and length. One that fails is recorded, and the others finish.

    Args:
        model: the model for every series.
        data: a long or a wide table, indexed by time.
        by: the column of a long table that names the series, or several such columns. None means a wide table, in which
            each series has a column that takes the place of the model's target.
        series: the columns of a wide table to fit. None means all that the model does not name.
        path_draws: to save memory, keep the whole paths of only this many draws in each chain. Forecasts still use all
            draws. None keeps every path.
        executor: a `concurrent.futures` executor or a Dask `Client` to run the fits. None means a thread for each core.
        device: "cpu", "gpu" or "tpu". None means JAX's first choice.
        vectorize: whether to run many fits as one array program, spread over all devices. None does so on accelerators
            only.
        output: a folder to which each fit is written as it ends, so that the same call resumes after an interruption.
            One run at a time can use it. None keeps the fits in memory.
        overwrite: whether to fit again the series in `output` whose model, own functions, settings or data have
            changed, which is otherwise refused. Each keeps its earlier fit until the new one is whole, and the fits of
            series that this call leaves out stay too. `tvp.load(output)` opens them all.
        **settings: those of `model.fit`, but with two chains by default. Each series gets its own seed, derived from
            `seed`.

    Returns:
        A mapping from the series' names to their fits, which also has a summary and forecasts of all.

    Raises:
        ConfigError: if an argument is invalid, or the fits would not fit in memory.
        DataError: if the table holds no series that can be fitted.
        StorageError: if `output` cannot be written, is in use, or holds other work.
    """
    folder = OutputFolder(output, overwrite)
    chosen = folder.settings({"chains": USUAL_CHAINS} | settings, "fit_many")
    execution = Execution(executor, device, vectorize, chosen.progress)
    plan = BatchPlan(model, data, chosen, by, series, path_draws)
    together = plan.check_memory(is_kept=output is None)
    folder.fill(plan.header, plan.tasks(as_bytes=output is not None), execution, together)
    return Batch(folder, model.user_functions())._checked()


class BatchPlan:
    def __init__(
        self, model: Model, data: Any, settings: Settings, by: Any = None, series: Any = None, path_draws: Any = None
    ) -> None:
        self.model, self.settings = one_of(Model)("model", model), settings
        self.path_draws = None if path_draws is None else checks.whole("path_draws", path_draws, least=2)
        self.by = None if by is None else column_names("by", by)
        self.tables = self._split(data, None if series is None else column_names("series", series))
        if not self.tables:
            raise DataError("The data hold no series to fit.")
        self.model.warn_of_names(data)

    @property
    def header(self) -> dict[str, Any]:
        config = self.model.stored_config()
        return {"kind": "batch", "seed": self.settings.seed, "model": config, "by": self.by, "series": [*self.tables]}

    def tasks(self, as_bytes: bool) -> list[Task]:
        """The longest first, which keeps equal shapes together and leaves no long one for the end."""

        def work(key: Hashable) -> Work:
            settings = replace(self.settings, seed=derived_seed(self.settings.seed, key), progress=False)
            return functools.partial(_fit_one, self.model, self.tables[key], settings, self.path_draws, as_bytes)

        return [
            Task(
                task_name(key),
                Basis(self.model, self.settings, self.path_draws, [Tables(rows)]),
                functools.partial(work, key),
            )
            for key, rows in self._longest_first()
        ]

    def check_memory(self, is_kept: bool) -> int:
        """Refuse fits that cannot all be kept, and return how many may be sampled at once."""
        rows, fixed, paths = self._bytes_per_fit()
        share = min(self.path_draws or self.settings.draws, self.settings.draws) / self.settings.draws
        total = sum(fixed + share * paths * len(table) / rows for table in self.tables.values())
        if is_kept and total > _BATCH_SHARE * usable_memory():
            raise ConfigError(
                f"The {len(self.tables):,} fits would take about {total / 1e9:.1f} GB, too much for this machine. "
                "Pass output= to keep them on disk, or path_draws= to keep fewer of their paths."
            )
        return int(min(max(MEMORY_SHARE * usable_memory() / 2 / (fixed + paths), 1), _MOST_TOGETHER))

    def longest_bound(self) -> tuple[Hashable, Any]:
        """Of the series that the model takes."""
        errors = []
        for key, rows in self._longest_first():
            try:
                with collecting([]):
                    return key, self.model.bind(rows)
            except TVPError as error:
                errors.append(type(error)(f"No series can be fitted. For {key!r}: {error}"))
        raise errors[0]

    def _bytes_per_fit(self) -> tuple[int, int, int]:
        """Of the longest series: its rows, and the bytes of its parameters and of its paths."""
        key, bound = self.longest_bound()
        rows = self.tables[key]
        if not isinstance(self.model, SampledModel):
            return len(rows), 16 * rows.size, 0
        sampling = self.model._sampling(bound.padded(rounded_up(len(bound.index))), self.settings)
        quantities, draws = sampling.shapes()[1][0], self.settings.chains * self.settings.draws
        paths = size_in_bytes([quantity for quantity in quantities.values() if "time" in quantity.dims])
        return len(rows), draws * (size_in_bytes(quantities) - paths), draws * paths

    def _longest_first(self) -> list[tuple[Hashable, pd.DataFrame]]:
        return sorted(self.tables.items(), key=lambda item: -len(item[1]))

    def _split(self, data: Any, series: Sequence[str] | None) -> Mapping[Hashable, pd.DataFrame]:
        if self.by and series:
            raise ConfigError("Give by for a long table or series for a wide one, not both.")
        if self.by:
            return split_long(data, self.by)
        targets, shared = self.model.named_columns()
        if len(targets) != 1:
            raise ConfigError("This model has more than one column on its left, so it needs a long table and by=.")
        tables = split_wide(data, series, targets[0], shared)
        return {name: trimmed(rows, targets[0]) for name, rows in tables.items()}


def _fit_one(
    model: Model, rows: pd.DataFrame, settings: Settings, path_draws: int | None, as_bytes: bool
) -> Steps[Outcome]:
    fit = yield from model._fitting(rows, settings, rounded_up, path_draws=path_draws)
    health = fit.health()
    fit = fit.with_fewer_paths(path_draws) if path_draws else fit
    return Outcome(health, storage.encoded(fit.stored()) if as_bytes else fit)
