"""One model, fitted to each of many series."""

import functools
import os
from collections.abc import Hashable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass

import pandas as pd

from tvp_models import checks
from tvp_models.binding.base import BoundModel
from tvp_models.data.arrays import rounded_up
from tvp_models.data.many_series import SeriesTables, column_names, split_long, split_wide
from tvp_models.description import one_of
from tvp_models.errors import ConfigError, DataError, TVPError, collecting
from tvp_models.inference.block.chains import BlockChains
from tvp_models.inference.group import Group
from tvp_models.inference.lanes import Lanes
from tvp_models.inference.sampling import chains_for
from tvp_models.inference.settings import Settings, derived_seed
from tvp_models.models.base import FitType, Model
from tvp_models.models.fitting import PATHS_IN_A_BATCH, Fitting, Job
from tvp_models.models.sampled import SampledModel
from tvp_models.results import group_file
from tvp_models.results.unlabelled import Unlabelled, healths
from tvp_models.runtime import MEMORY_SHARE, usable_memory
from tvp_models.workflows.batch.result import Batch, task_name
from tvp_models.workflows.execution import Cluster, Execution
from tvp_models.workflows.fingerprint import Fingerprint, Fingerprinter, Tables
from tvp_models.workflows.output_folder import OutputFolder
from tvp_models.workflows.tasks import Outcomes, Task, failure, notes_of

USUAL_CHAINS = 2
_BATCH_SHARE = 0.6  # of the machine's memory, for fits that are only kept
_COPIES = 4  # of a fit's arrays, while its group is sampled and written


def fit_many(
    model: Model[FitType],
    data: object,
    *,
    by: str | Sequence[str] | None = None,
    series: Sequence[str] | None = None,
    path_draws: int | None = None,
    executor: Executor | Cluster | None = None,
    device: str | None = None,
    vectorize: bool | None = None,
    output: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    **settings: object,
) -> Batch[FitType]:
    """Fit one model to each of many series.

    Each series is fitted separately, with its scale and length. One that fails is recorded, and the others finish.

    Args:
        model: the model for every series.
        data: a long or a wide table, indexed by time.
        by: the column of a long table that names the series, or several such columns. None means a wide table, in which
            each series has a column that takes the place of the model's target.
        series: the columns of a wide table to fit. None means all that the model does not name.
        path_draws: how many draws of each chain have their whole paths. Forecasts still use all draws. None means 200,
            or all under the block Metropolis kernel, whose paths are drawn only when the fit is asked for.
        executor: a `concurrent.futures` executor or a Dask `Client` to run the fits. None means a thread for each core.
        device: "cpu", "gpu" or "tpu". None means the device of an enclosing `jax.default_device`, or else the CPU.
        vectorize: whether to run many fits side by side in one program. None does so on accelerators only.
        output: a folder to which the fits are written a few at a time, so that the same call resumes after an
            interruption. One run at a time can use it. None keeps the fits in memory.
        overwrite: whether to fit again the series in `output` whose model, functions, settings or data have
            changed, which is otherwise refused. Each keeps its earlier fit until the new one is whole, and the fits of
            series that this call leaves out stay too. `tvp.load(output)` opens them all.
        **settings: those of `model.fit`, but with two chains by default. Each series gets a seed that is derived from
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
    execution = Execution(chosen, executor, device, vectorize)
    plan = BatchPlan(model, data, chosen, by, series, path_draws)
    room = plan.check_memory(is_kept=output is None)
    folder.fill(plan.header, plan.tasks(as_file=output is not None), plan.fingerprints, execution, room)
    batch = Batch[FitType](folder, model.user_functions(), plan.tables)
    batch.warn_of_troubles()
    return batch


class BatchPlan:
    def __init__(
        self,
        model: Model,
        data: object,
        settings: Settings,
        by: object = None,
        series: object = None,
        path_draws: object = None,
    ) -> None:
        self.model: Model = one_of(Model)("model", model)
        self.settings = settings
        self.path_draws = None if path_draws is None else checks.whole("path_draws", path_draws, least=2)
        self.by = None if by is None else column_names("by", by)
        self.tables = self._split(data, None if series is None else column_names("series", series))
        if not self.tables:
            raise DataError("The data hold no series to fit.")
        self.model.warn_of_names(data)
        self._lengths = self.tables.lengths
        # This keeps equal shapes together, and leaves no long series for the end.
        self._longest_first = sorted(self.tables, key=lambda key: -rounded_up(self._lengths[key]))

    @property
    def header(self) -> dict:
        config = self.model.stored_config()
        return {"kind": "batch", "seed": self.settings.seed, "model": config, "by": self.by, "series": [*self.tables]}

    def tasks(self, as_file: bool) -> list[Task]:
        def inputs(key: Hashable) -> tuple[pd.DataFrame, int]:
            return self.tables[key], derived_seed(self.settings.seed, key)

        work = _FitSeries(self.model, self.settings, self.path_draws, as_file)
        return [Task(task_name(key), work, functools.partial(inputs, key)) for key in self._longest_first]

    def fingerprints(self) -> dict[str, Fingerprint]:
        fingerprint = Fingerprinter(self.model, self.settings, self.path_draws)
        return {task_name(key): fingerprint([Tables(table)]) for key, table in self.tables.items()}

    def check_memory(self, is_kept: bool) -> int:
        """Refuse fits that cannot all be kept, and return how many may be sampled at once."""
        key, bound = self.longest_bound()
        fixed, paths = self._bytes_of_a_fit(bound, self.tables[key])
        total = fixed * len(self.tables) + paths * sum(self._lengths.values()) / self._lengths[key]
        if is_kept and total > _BATCH_SHARE * usable_memory():
            raise ConfigError(
                f"The {len(self.tables):,} fits would take about {total / 1e9:.1f} GB, too much for this machine. "
                "Pass output= to keep them on disk, or path_draws= to keep fewer of their paths."
            )
        return max(int(MEMORY_SHARE * usable_memory() / _COPIES / (fixed + paths)), 1)

    def longest_bound(self) -> tuple[Hashable, BoundModel]:
        """Of the series that the model takes."""
        errors = []
        for key in sorted(self.tables, key=lambda key: -self._lengths[key]):
            try:
                with collecting([]):
                    return key, self.model.bind(self.tables[key])
            except TVPError as error:
                errors.append(type(error)(f"No series can be fitted. For {key!r}: {error}"))
        raise errors[0]

    def _bytes_of_a_fit(self, bound: BoundModel, table: pd.DataFrame) -> tuple[float, float]:
        """Those of its parameters, and those of the paths that it keeps."""
        if not isinstance(model := self.model, SampledModel):
            return 0, 16 * table.size
        padded, lanes = bound.padded(rounded_up(len(bound.index))), Lanes.for_one_fit("cpu", 1)
        bare, whole = (
            chains_for(Group([model.sampling(padded, self.settings, path_draws)], lanes))
            for path_draws in (1, self.path_draws or PATHS_IN_A_BATCH)
        )
        draws = self.settings.chains * self.settings.draws
        fixed = draws * bare.bytes_per_draw()
        return fixed, 0 if isinstance(whole, BlockChains) else draws * whole.bytes_per_draw() - fixed

    def _split(self, data: object, series: Sequence[str] | None) -> SeriesTables:
        if self.by and series:
            raise ConfigError("Give by for a long table or series for a wide one, not both.")
        if self.by:
            return split_long(data, self.by)
        targets, shared = self.model.named_columns()
        if len(targets) != 1:
            raise ConfigError("This model has more than one column on its left, so it needs a long table and by=.")
        return split_wide(data, series, targets[0], shared, trimmed=True)


@dataclass(frozen=True, eq=False)
class _FitSeries:
    model: Model
    settings: Settings
    path_draws: int | None
    as_file: bool

    def __call__(self, series: list[tuple[pd.DataFrame, int]], lanes: Lanes) -> Outcomes:
        jobs = [Job(table, seed) for table, seed in series]
        self.model.fit_group(jobs, Fitting(self.settings, lanes, rounded_up, self.path_draws, is_frugal=True))
        fits = [job.result for job in jobs if job.result and not job.error]
        health = iter(healths(fits, lanes))
        records = [failure(job.error) if job.error else next(health) | notes_of(job.warnings) for job in jobs]
        if self.as_file:
            return Outcomes(records, file=group_file.encoded(fits) if fits else b"")
        # A function may give other values later, which a fit can tell only from what it was bound to.
        return Outcomes(records, fits if self.model.user_functions() else list(map(_unbound, fits)))


def _unbound(fit: Unlabelled) -> Unlabelled:
    return fit._replace(bound=None, members=tuple(map(_unbound, fit.members)))
