"""A task of work, and what a worker does with some of them."""

import threading
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from typing import Any, NamedTuple

import jax

from tvp_models.errors import ConfigError, ConvergenceWarning, TVPWarning, cause, collecting
from tvp_models.inference.chains import Sampling
from tvp_models.inference.driver import Driver, Run, Steps
from tvp_models.inference.running import sample
from tvp_models.inference.vectorized import sample_together, shape_of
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
                    task.resume(task.attempt(lambda task=task: sample(task.sampling, place.threads, stop=stop)))  # type: ignore[misc]
    return [task.outcome for task in tasks if task.outcome]


class _Progress:
    sampling: Sampling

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

    def resume(self, run: Run | Exception | None) -> None:
        try:
            with collecting(self.warnings):
                self.sampling = self._steps.throw(run) if isinstance(run, Exception) else self._steps.send(run)  # type: ignore[arg-type]
        except StopIteration as done:
            self.outcome = done.value._replace(record=done.value.record | {"notes": notes_of(self.warnings)})
        except Exception as error:
            self.outcome = failed(error)


def _run_together(tasks: list[_Progress], devices: list[Any], stop: threading.Event | None) -> None:
    groups = defaultdict(list)
    for task in tasks:
        if isinstance(driver := task.attempt(lambda task=task: Driver(task.sampling)), Exception):  # type: ignore[misc]
            task.resume(driver)
        else:
            groups[shape_of(task.sampling)].append((task, driver))
    for group in groups.values():
        members, drivers = zip(*group, strict=True)
        runs = members[0].attempt(lambda drivers=drivers: sample_together(drivers, devices, stop))
        for number, task in enumerate(members):
            task.resume(runs if isinstance(runs, Exception) else runs[number])
