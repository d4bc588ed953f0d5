"""Handing tasks to an executor, a few at a time, and taking their outcomes as they come."""

import contextlib
import functools
import math
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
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
from typing import NamedTuple, Protocol, TypeVar, runtime_checkable

from tvp_models import checks
from tvp_models.errors import ConfigError
from tvp_models.runtime import inherited_jax, usable_cores
from tvp_models.runtime.devices import with_default_device
from tvp_models.runtime.progress import progress_bar
from tvp_models.workflows.tasks import Outcome, Place, Task, Work, failed, work_on
from tvp_models.workflows.workers import in_pool

_QUEUED_PER_WORKER = 2
_BACKLOG = 128  # further tasks for a cluster, since an adaptive one grows by the work that it sees waiting
_SECONDS_BETWEEN_LOOKS = 1  # at a cluster's size, while no task ends
_Answer = TypeVar("_Answer")


@runtime_checkable
class Cluster(Protocol):
    """What is used of Dask's `Client`."""

    def get_executor(self, *, pure: bool) -> Executor: ...

    def nthreads(self) -> Mapping[str, int]: ...


class _Workers(NamedTuple):
    submit: Callable[[list[Work]], Future[list[Outcome]]]
    threads: Callable[[], list[int]]  # at present, of each node of a cluster. A pool is one node
    vectorized: Future[bool]
    backlog: int = 0


@dataclass(frozen=True)
class Execution:
    executor: Executor | Cluster | None = None
    device: str | None = None
    vectorize: bool | None = None
    progress: bool = True

    def __post_init__(self) -> None:
        if self.device is not None:
            checks.choice("device", self.device, ("cpu", "gpu", "tpu"))
        if self.vectorize is not None:
            checks.flag("vectorize", self.vectorize)
        if self.executor is None:
            Place(self.device, self.vectorize).devices()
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
        self, tasks: Sequence[Task], together: int, done: int = 0
    ) -> Generator[tuple[Task, Outcome], None, None]:
        """`together` is how many tasks may be vectorised at once, and `done` how many fits the bar starts at."""
        if not tasks:
            return
        total, due = done + sum(task.size for task in tasks), deque(tasks)
        pending = dict[Future[list[Outcome]], Sequence[Task]]()
        is_grouped, most_running = False, 0
        with (
            self._local_threads(len(tasks)) if self.executor is None else self._workers_of(self.executor) as workers,
            progress_bar("fitting", "fits", self.progress, total=total, initial=done) as bar,
        ):
            try:
                while due or pending:
                    if not is_grouped and (is_grouped := _says_yes(workers.vectorized)):
                        # What waited for an empty cluster's first worker was sent one by one.
                        for future in [future for future in reversed(pending) if future.cancel()]:
                            due.extendleft(pending.pop(future))
                    threads = workers.threads() or [1]
                    size = min(together, math.ceil(len(tasks) / len(threads))) if is_grouped else 1
                    # A pool does not tell its size, but shows it by how many tasks it runs at once.
                    most_running = max(most_running, sum(future.running() for future in pending))
                    room = _QUEUED_PER_WORKER * max(sum(threads), most_running) + workers.backlog // size
                    while due and len(pending) < room:
                        group: Sequence[Task] = [due.popleft() for _ in range(min(size, len(due)))]
                        pending[workers.submit([task.work() for task in group])] = group
                    for future in wait(pending, _SECONDS_BETWEEN_LOOKS, FIRST_COMPLETED).done:
                        group = pending.pop(future)
                        yield from zip(group, _outcomes_of(future, len(group)), strict=True)
                        bar.update(sum(task.size for task in group))
            finally:
                workers.vectorized.cancel()
                for future in pending:
                    future.cancel()

    @contextlib.contextmanager
    def _local_threads(self, tasks: int) -> Iterator[_Workers]:
        stop, vectorized = threading.Event(), Place(self.device, self.vectorize).is_vectorized()
        threads = 1 if vectorized else min(tasks, usable_cores())
        place = Place(self.device, self.vectorize, usable_cores() // threads)
        with ThreadPoolExecutor(threads) as pool:
            try:
                yield _Workers(
                    lambda works: pool.submit(with_default_device(work_on), works, place, stop),
                    lambda: [threads],
                    _known(vectorized),
                )
            finally:
                stop.set()

    @contextlib.contextmanager
    def _workers_of(self, given: Executor | Cluster) -> Iterator[_Workers]:
        place, cores = Place(self.device, self.vectorize), usable_cores()
        executor = given if isinstance(given, Executor) else given.get_executor(pure=False)
        backlog = 0 if isinstance(given, Executor) else _BACKLOG

        def threads() -> list[int]:
            if isinstance(given, Executor):
                return [1 if _says_yes(vectorized) else cores]  # a first guess. Groups take much memory
            return list(given.nthreads().values())

        if self.device is None and self.vectorize is None:  # only a worker knows what its machine has
            vectorized = _submit(executor, Place.is_vectorized, place)
            wait([vectorized] if threads() else [])
        else:
            vectorized = _known(self.device != "cpu" if self.vectorize is None else self.vectorize)
        yield _Workers(lambda works: _submit(executor, work_on, works, place), threads, vectorized, backlog)


def _submit(executor: Executor, function: Callable[..., _Answer], *arguments: object) -> Future[_Answer]:
    if isinstance(executor, ProcessPoolExecutor):
        function = functools.partial(in_pool, function)
    elif isinstance(executor, ThreadPoolExecutor):
        function = with_default_device(function)
    try:
        return executor.submit(function, *arguments)
    except BrokenExecutor as error:
        lost: Future[_Answer] = Future()
        lost.set_exception(error)
        return lost


def _known(answer: bool) -> Future[bool]:
    future: Future[bool] = Future()
    future.set_result(answer)
    return future


def _says_yes(answer: Future[bool]) -> bool:
    """A worker that cannot answer will fail its tasks too, and they record why."""
    return answer.done() and not answer.cancelled() and not answer.exception() and answer.result()


def _outcomes_of(future: Future[list[Outcome]], count: int) -> list[Outcome]:
    try:
        return future.result()
    except Exception as error:  # the worker died, or the work did not pickle
        return [failed(error)] * count
