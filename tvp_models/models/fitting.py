"""Fitting one model to several tables at once, so that no table's failure or warnings reach another."""

import contextlib
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from concurrent.futures import CancelledError
from dataclasses import dataclass, field, replace
from typing import TypeVar

from tqdm import tqdm

from tvp_models.errors import TVPWarning, collecting
from tvp_models.inference.group import Group, Sampling
from tvp_models.inference.lanes import Lanes
from tvp_models.inference.settings import Settings
from tvp_models.results.fit import Fit
from tvp_models.results.unlabelled import Unlabelled

Value = TypeVar("Value")

PATHS_IN_A_BATCH = 200  # of each chain, where they cannot be drawn again later


@dataclass(eq=False)
class Job:
    """One table to fit, and what has come of it."""

    data: object
    seed: int | None
    earlier: Fit | None = None  # of nearly the same rows, to start from
    warnings: list[TVPWarning] = field(default_factory=list, init=False)
    error: Exception | None = field(default=None, init=False)
    result: Unlabelled | None = field(default=None, init=False)


@dataclass(frozen=True)
class Fitting:
    """What the jobs of a group share.

    Attributes:
        settings: those of all jobs, but for the seed.
        pad_to: gives the length of the arrays for a number of rows, so that tables of several lengths can go together.
        path_draws: how many draws of each chain are to have their whole paths, if the user has said so.
        is_frugal: whether these are a batch's, which makes no more steps and keeps no more paths than it needs.
        is_alone: whether there is one job, whose warnings and errors go straight to the user.
    """

    settings: Settings
    lanes: Lanes
    pad_to: Callable[[int], int] = int
    path_draws: int | None = None
    is_frugal: bool = False
    is_alone: bool = False
    bar: tqdm | None = None

    @property
    def paths_kept(self) -> int | None:
        """Of each chain, by a sampler that cannot draw them later. None means all."""
        return self.path_draws or (PATHS_IN_A_BATCH if self.is_frugal else None)

    def settings_of(self, job: Job) -> Settings:
        return replace(self.settings, seed=job.seed)

    def each(self, jobs: Iterable[Job], work: Callable[[Job], Value]) -> dict[Job, Value]:
        """For the jobs that have not failed, and do not fail now."""
        results = {}
        for job in [job for job in jobs if job.error is None]:
            with self.attending(job):
                results[job] = work(job)
        return results

    def in_groups(
        self, samplings: Mapping[Job, Sampling], work: Callable[[Group, list[Job]], list[Value]]
    ) -> dict[Job, Value]:
        """`by_kind`, for jobs that are sampled."""

        def together(jobs: list[Job]) -> list[Value]:
            return work(Group([samplings[job] for job in jobs], self.lanes, self.is_frugal), jobs)

        return self.by_kind({job: sampling.kind for job, sampling in samplings.items()}, together)

    def by_kind(
        self, kind_of: Mapping[Job, Hashable], together: Callable[[list[Job]], list[Value]]
    ) -> dict[Job, Value]:
        """`each`, with the jobs of one kind together."""
        kinds = defaultdict[Hashable, list[Job]](list)
        for job, kind in kind_of.items():
            kinds[kind].append(job)

        results = dict[Job, Value]()
        for jobs in kinds.values():
            trial = Job(None, None)
            with self.attending(trial):
                results |= zip(jobs, together(jobs), strict=True)
            if trial.error and len(jobs) > 1:  # find out whose fault it is
                results |= self.each(jobs, lambda job: together([job])[0])
            else:
                for job in jobs:
                    job.error, job.warnings = trial.error, job.warnings + trial.warnings
        return results

    @contextlib.contextmanager
    def attending(self, job: Job) -> Iterator[None]:
        """The warnings and any error of this block become the job's."""
        if self.is_alone:
            yield
            return
        try:
            with collecting(job.warnings):
                yield
        except CancelledError:
            raise
        except Exception as error:
            job.error = error
