"""Handing pieces to an executor, a few at a time, and taking their outcomes as they come."""

import contextlib
import itertools
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any

from tqdm import tqdm

from tvp_models import checks
from tvp_models.errors import ConfigError
from tvp_models.runtime import inherited_jax, usable_cores
from tvp_models.runtime.devices import with_default_device
from tvp_models.workflows.pieces import Outcome, Piece, Place, failed, work_on

_QUEUED_PER_WORKER = 2


@dataclass(frozen=True)
class Execution:
    executor: Any = None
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
        elif not isinstance(self.executor, Executor) and not hasattr(self.executor, "get_executor"):
            raise ConfigError(
                f"executor must be a concurrent.futures executor or a Dask Client, not {self.executor!r}."
            )
        # Before this process starts JAX, if it has not yet: a pool that forks does so at its first task.
        elif isinstance(self.executor, Executor) and self.executor.submit(inherited_jax).result():
            raise ConfigError(
                "This executor forked its workers after JAX had started, and JAX hangs in such a process. Use "
                "ProcessPoolExecutor(mp_context=multiprocessing.get_context('spawn')), or leave executor out."
            )

    def outcomes(self, pieces: Sequence[Piece], together: int, done: int = 0) -> Iterator[tuple[Piece, Outcome]]:
        """`together` is how many pieces may be vectorised at once, and `done` how many fits the bar starts at."""
        if self.executor is None:
            vectorized = Place(self.device, self.vectorize).is_vectorized()
        else:
            vectorized = self.device not in (None, "cpu") if self.vectorize is None else self.vectorize
        size = together if vectorized else 1
        groups = (pieces[at : at + size] for at in range(0, len(pieces), size))
        total, pending = done + sum(piece.size for piece in pieces), dict[Future[Any], Sequence[Piece]]()
        with (
            self._submitter(1 if vectorized else min(len(pieces), usable_cores())) as (submit, workers),
            tqdm(total=total, initial=done, unit=" fits", disable=not self.progress, leave=False) as bar,
        ):
            try:
                while True:
                    for group in itertools.islice(groups, _QUEUED_PER_WORKER * workers - len(pending)):
                        pending[submit([piece.work() for piece in group])] = group
                    if not pending:
                        return
                    for future in wait(pending, return_when=FIRST_COMPLETED).done:
                        group = pending.pop(future)
                        yield from zip(group, _outcomes_of(future, len(group)), strict=True)
                        bar.update(sum(piece.size for piece in group))
            finally:
                for future in pending:
                    future.cancel()

    @contextlib.contextmanager
    def _submitter(self, threads: int) -> Iterator[tuple[Any, int]]:
        """What submits a list of works, and how many workers stand behind it."""
        if self.executor is None:
            stop, threads = threading.Event(), max(threads, 1)
            place = Place(self.device, self.vectorize, usable_cores() // threads)
            with ThreadPoolExecutor(threads) as pool:
                try:
                    yield (lambda works: pool.submit(with_default_device(work_on), works, place, stop)), threads
                finally:
                    stop.set()
            return
        executor, workers = self.executor, getattr(self.executor, "_max_workers", usable_cores())
        if not isinstance(executor, Executor):
            executor, workers = executor.get_executor(pure=False), max(sum(executor.nthreads().values()), workers)
        work = with_default_device(work_on) if isinstance(executor, ThreadPoolExecutor) else work_on

        def submit(works: Any) -> Future[Any]:
            try:
                return executor.submit(work, works, Place(self.device, self.vectorize))
            except BrokenExecutor as error:
                lost: Future[Any] = Future()
                lost.set_exception(error)
                return lost

        yield submit, workers


def _outcomes_of(future: Future[Any], count: int) -> list[Outcome]:
    try:
        return future.result()
    except Exception as error:  # the worker died, or the work did not pickle
        return [failed(error)] * count
