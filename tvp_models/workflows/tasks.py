"""A task of work, and what a worker does with some of them."""

import threading
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from functools import partial
from typing import Any, NamedTuple

import jax

from tvp_models.errors import ConfigError, ConvergenceWarning, TVPWarning, cause, collecting
from tvp_models.inference.chains import Call, Sampling
from tvp_models.inference.driver import Driver, Steps
from tvp_models.inference.running import call, sample
from tvp_models.inference.vectorized import call_together, program_of, sample_together
from tvp_models.runtime.devices import chosen_device
from tvp_models.workflows.fingerprint import Basis


class Outcome(NamedTuple):
    record: dict[str, Any]  # plain values, with the key "failure" if the task failed
    fit: Any = None  # or the bytes of its file


Work = Callable[[], Steps[Outcome]]
"""It is sent to other processes, so it must pickle."""


class Task(NamedTuple):
    name: str
    basis: Basis  # what its outcome depends on
    work: Callable[[], Work]  # makes it only when it is due, since it holds data
    size: int = 1  # in fits


class Place(NamedTuple):
    """Where a worker computes. It looks the devices up itself, since they may be another machine's."""

    device: str | None
    vectorize: bool | None
    threads: int = 1

    def devices(self) -> list[Any]:
        chosen = chosen_device()  # it also refuses a forked process
        if self.device is None and isinstance(jax.default_device.value, jax.Device):
            return [chosen]
        try:
            return jax.local_devices(backend=self.device or jax.default_device.value)
        except RuntimeError:
            raise ConfigError(
                f"JAX finds no {self.device} here. For an NVIDIA card, install the extra `cuda`; or use device='cpu'."
            ) from None

    def is_vectorized(self) -> bool:
        return self.devices()[0].platform != "cpu" if self.vectorize is None else self.vectorize


def failed(error: BaseException) -> Outcome:
    return Outcome({"failure": cause(error)})


def notes_of(warnings: Sequence[TVPWarning]) -> str:
    """Convergence is recorded in numbers."""
    return " ".join(str(warning) for warning in warnings if not isinstance(warning, ConvergenceWarning))


def work_on(works: Sequence[Work], place: Place, stop: threading.Event | None = None) -> list[Outcome]:
    """Advance all in step, so that runs of one shape can share the devices. No failure reaches another task."""
    devices = place.devices()
    with jax.default_device(devices[0]):
        tasks = [_Progress(work) for work in works]
        while waiting := [task for task in tasks if task.outcome is None]:
            if place.is_vectorized():
                _run_together(waiting, devices, stop)
            else:
                for task in waiting:
                    task.resume(task.attempt(partial(_answer, task.wanted, place.threads, stop)))
    return [task.outcome for task in tasks if task.outcome]


def _answer(wanted: Sampling | Call, threads: int, stop: threading.Event | None) -> Any:
    if stop and stop.is_set():
        raise CancelledError
    return call(wanted) if isinstance(wanted, Call) else sample(wanted, threads, stop=stop)


class _Progress:
    wanted: Any  # a `Sampling` or a `Call`

    def __init__(self, work: Work) -> None:
        self.outcome: Outcome | None = None
        self.warnings: list[TVPWarning] = []
        self._steps = work()
        self.resume(None)

    def attempt(self, action: Callable[[], Any]) -> Any:
        """The result, or the error."""
        try:
            return action()
        except CancelledError:
            raise
        except Exception as error:
            return error

    def resume(self, run: Any) -> None:
        try:
            with collecting(self.warnings):
                self.wanted = self._steps.throw(run) if isinstance(run, Exception) else self._steps.send(run)
        except StopIteration as done:
            self.outcome = done.value._replace(record=done.value.record | {"notes": notes_of(self.warnings)})
        except Exception as error:
            self.outcome = failed(error)


def _run_together(tasks: list[_Progress], devices: list[Any], stop: threading.Event | None) -> None:
    """Answer one group of requests that can share a program. Paths wait for the slower chains, and so go together."""
    if stop and stop.is_set():
        raise CancelledError
    calling = [task for task in tasks if isinstance(task.wanted, Call)]  # whole runs go last, since some join late
    groups = defaultdict(list)
    for task in calling or tasks:
        groups[program_of(task.wanted)].append(task)
    group = min(groups.values(), key=lambda group: getattr(group[0].wanted, "stage", "") == "paths")
    requests: list[Any] = [task.wanted if calling else task.attempt(partial(Driver, task.wanted)) for task in group]
    for task, request in zip(group, requests, strict=True):
        if isinstance(request, Exception):
            task.resume(request)
    if ready := [pair for pair in zip(group, requests, strict=True) if not isinstance(pair[1], Exception)]:
        members, sound = zip(*ready, strict=True)
        together = partial(call_together, sound, devices) if calling else partial(sample_together, sound, devices, stop)
        answers = members[0].attempt(together)
        for number, task in enumerate(members):
            task.resume(answers if isinstance(answers, Exception) else answers[number])
