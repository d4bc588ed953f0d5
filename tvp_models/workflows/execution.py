"""Handing groups of tasks to an executor, a few at a time, and taking their outcomes as they come."""

import contextlib
import functools
import itertools
import threading
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Collection, Generator, Iterator, Mapping, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
    wait,
)
from dataclasses import dataclass
from typing import Protocol, TypeVar, runtime_checkable

import jax

from tvp_models import checks
from tvp_models.errors import ConfigError
from tvp_models.inference.settings import Settings
from tvp_models.runtime import inherited_jax, usable_cores
from tvp_models.runtime.devices import chosen_device
from tvp_models.runtime.progress import progress_bar
from tvp_models.workflows.tasks import Outcomes, Place, Task, Work, failure, work_on
from tvp_models.workflows.workers import in_pool

_QUEUED_PER_WORKER = 2
_BACKLOG = 16  # further groups for a cluster, since an adaptive one grows by the work that it sees waiting
_SECONDS_BETWEEN_LOOKS = 1  # at a cluster's size, while no group ends
_GROUP_SECONDS, _MOST_IN_A_GROUP, _GROWTH = 2, 32, 4  # on cores, so that a kill loses little
_MOST_LANES = 4096
USUAL_ROOM = 128
_Answer = TypeVar("_Answer")


@runtime_checkable
class Cluster(Protocol):
    """What is used of Dask's `Client`."""

    def get_executor(self, *, pure: bool) -> Executor: ...

    def nthreads(self) -> Mapping[str, int]: ...


@dataclass(frozen=True)
class Execution:
    settings: Settings
    executor: Executor | Cluster | None = None
    device: str | None = None
    vectorize: bool | None = None

    def __post_init__(self) -> None:
        if self.device is not None:
            checks.choice("device", self.device, ("cpu", "gpu", "tpu"))
        if self.vectorize is not None:
            checks.flag("vectorize", self.vectorize)
        if self.executor is None:
            chosen_device(self.device)
        elif not isinstance(self.executor, Executor | Cluster):
            raise ConfigError(
                f"executor must be a concurrent.futures executor or a Dask Client, not {self.executor!r}."
            )
        # Before this process starts JAX, if it has not yet: a pool that forks does so at its first task.
        elif isinstance(self.executor, Executor) and _submit(self.executor, inherited_jax).result():
            raise ConfigError(
                "This executor forked its workers after JAX had started, and JAX hangs in such a process. Use "
                "ProcessPoolExecutor(mp_context=multiprocessing.get_context('spawn')), or leave executor out."
            )

    def outcomes(
        self, tasks: Sequence[Task], done: Collection[str] = (), room: int = USUAL_ROOM
    ) -> Generator[tuple[list[Task], Outcomes], None, None]:
        """Of each group of the tasks that are not `done`. `room` is how many tasks the memory holds at once."""
        queue = _Queue(tasks, done, self.settings.chains if self._is_vectorized() else 0, room)
        if not queue.count:
            return
        pending = dict[Future[tuple[Outcomes, float]], list[Task]]()
        turns, most_running = itertools.count(), 0
        backlog = _BACKLOG if isinstance(self.executor, Cluster) else 0
        total, initial = sum(task.size for task in tasks), sum(task.size for task in tasks if task.name in done)
        with (
            self._workers(queue.count) as (executor, place),
            progress_bar("fitting", "fits", self.settings.progress, total=total, initial=initial) as bar,
        ):
            try:
                while queue or pending:
                    # A pool does not tell its size, but shows it by how many groups it runs at once.
                    most_running = max(most_running, sum(future.running() for future in pending))
                    workers = max(self._threads(), most_running, 1)
                    while queue and len(pending) < queue.most_pending(_QUEUED_PER_WORKER * workers + backlog):
                        group = queue.take(workers)
                        inputs, work = [task.inputs() for task in group], group[0].work
                        there = place._replace(vector_width=queue.vector_width(work), turn=next(turns))
                        pending[_submit(executor, work_on, inputs, work, there)] = group
                    for future in wait(pending, _SECONDS_BETWEEN_LOOKS, FIRST_COMPLETED).done:
                        group = pending.pop(future)
                        try:
                            outcomes, seconds = future.result()
                            queue.note_time(group, seconds)
                        except Exception as error:  # the worker died, or the work did not pickle
                            outcomes = Outcomes([failure(error) for _ in group])
                        yield group, outcomes
                        bar.update(sum(task.size for task in group))
            finally:
                for future in pending:
                    future.cancel()

    def _device(self) -> str | jax.Device | None:
        """An enclosing `jax.default_device` does not reach the workers by itself."""
        return self.device or jax.default_device.value

    def _platform(self) -> str | None:
        device = self._device()
        return device.platform if isinstance(device, jax.Device) else device

    def _is_vectorized(self) -> bool:
        return self._platform() not in (None, "cpu") if self.vectorize is None else self.vectorize

    def _threads(self) -> int:
        return sum(self.executor.nthreads().values()) if isinstance(self.executor, Cluster) else usable_cores()

    @contextlib.contextmanager
    def _workers(self, tasks: int) -> Iterator[tuple[Executor, Place]]:
        if isinstance(self.executor, Cluster):
            yield self.executor.get_executor(pure=False), Place(self._platform())
        elif self.executor is not None:
            is_here = isinstance(self.executor, ThreadPoolExecutor)
            yield self.executor, Place(self._device() if is_here else self._platform())
        else:
            stop, threads = threading.Event(), min(tasks, usable_cores())
            each = 1 if self._is_vectorized() else usable_cores() // threads
            with ThreadPoolExecutor(threads) as pool:
                try:
                    yield pool, Place(self._device(), threads=each, stop=stop)
                finally:
                    stop.set()


class _Queue:
    """The tasks that are due, handed out in groups. The kinds of work take turns, so that a mistake in any shows early.

    `lanes_per_task` is zero unless the groups are vectorised.
    """

    def __init__(self, tasks: Sequence[Task], done: Collection[str], lanes_per_task: int, room: int) -> None:
        self._lanes_per_task, self._room = lanes_per_task, room
        self._whole = Counter(task.work for task in tasks)
        self._due = defaultdict[Work, deque[Task]](deque)
        for task in tasks:
            if task.name not in done:
                self._due[task.work].append(task)
        self.count = sum(map(len, self._due.values()))
        self._sizes = {work: self._filling(work) for work in self._whole}

    def __bool__(self) -> bool:
        return bool(self._due)

    def vector_width(self, work: Work) -> int:
        """It does not depend on what is left to do, so that a resumed run rounds alike."""
        lanes = self._whole[work] * self._lanes_per_task
        return lanes and min(1 << (lanes - 1).bit_length(), _MOST_LANES)

    def most_pending(self, wanted: int) -> int:
        if not self._lanes_per_task:
            return wanted
        return min(wanted, max(self._room // max(self._sizes.values()), 1))

    def take(self, workers: int) -> list[Task]:
        work = next(iter(self._due))
        due, size = self._due.pop(work), self._sizes[work]
        if not self._lanes_per_task:
            share = min(self.count, self._room) // (_QUEUED_PER_WORKER * workers)
            size = max(min(size, share), 1)
        group = [due.popleft() for _ in range(min(size, len(due)))]
        if due:
            self._due[work] = due
        return group

    def note_time(self, group: list[Task], seconds: float) -> None:
        if not self._lanes_per_task:
            in_time = int(len(group) * _GROUP_SECONDS / max(seconds, 1e-3))
            largest = _GROWTH * max(len(group), self._sizes[group[0].work])
            self._sizes[group[0].work] = max(min(in_time, largest, _MOST_IN_A_GROUP), 1)

    def _filling(self, work: Work) -> int:
        """How many tasks fill the lanes, if the memory holds two such groups. On cores, a group starts with one."""
        tasks = self._lanes_per_task and self.vector_width(work) // self._lanes_per_task
        return max(min(tasks, self._room // 2), 1)


def _submit(executor: Executor, function: Callable[..., _Answer], *arguments: object) -> Future[_Answer]:
    if isinstance(executor, ProcessPoolExecutor):
        function = functools.partial(in_pool, function)
    try:
        return executor.submit(function, *arguments)
    except BrokenExecutor as error:
        lost: Future[_Answer] = Future()
        lost.set_exception(error)
        return lost
