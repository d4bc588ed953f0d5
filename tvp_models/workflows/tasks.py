"""A task of work, and what a worker does with a group of them."""

import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import jax

from tvp_models.description import Config
from tvp_models.errors import ConvergenceWarning, TVPWarning, cause
from tvp_models.inference.lanes import Lanes
from tvp_models.models.fitting import Fitting, Job
from tvp_models.models.sampled import SampledModel
from tvp_models.results.fit import Fit
from tvp_models.runtime.devices import chosen_device, double_precision

Record = Config
"""Plain values. They have the key "failure" if the task failed."""


class Outcomes(NamedTuple):
    """Of a group of tasks."""

    records: list[Record]
    fits: Sequence = ()  # of those that did not fail
    file: bytes = b""  # in their place, for a folder


Work = Callable[[list, Lanes], Outcomes]
"""From the inputs of a group's tasks. It is sent to other processes, so it must pickle."""


class Task(NamedTuple):
    name: str
    work: Work  # tasks that have the same work may form a group
    inputs: Callable[[], object]  # makes them only when they are due, since they hold data
    size: int = 1  # in fits


class Place(NamedTuple):
    """Where a worker computes a group. It looks the devices up itself, since they may be another machine's."""

    device: str | jax.Device | None
    vector_width: int = 0
    threads: int = 1
    turn: int = 0  # several cards take the groups in turn
    stop: threading.Event | None = None

    def lanes(self) -> Lanes:
        device = chosen_device(self.device)
        if self.vector_width and not isinstance(self.device, jax.Device):
            devices = jax.local_devices(backend=device.platform)
            device = devices[self.turn % len(devices)]
        return Lanes(device, self.vector_width, self.threads, self.stop)


def work_on(inputs: list, work: Work, place: Place) -> tuple[Outcomes, float]:
    """With the seconds that it took."""
    began, lanes = time.monotonic(), place.lanes()
    with double_precision(lanes.device):
        outcomes = work(inputs, lanes)
    return outcomes, time.monotonic() - began


def labelled(job: Job, fitting: Fitting) -> Fit:
    """Its paths are drawn where its group was fitted, in lanes that one series can fill."""
    assert job.result
    if not isinstance(model := job.result.model, SampledModel):
        return job.result.labelled()
    width = min(fitting.lanes.vector_width, fitting.settings.chains)
    return model.labelled(job.result, replace(fitting.lanes, vector_width=width))


def failure(error: BaseException) -> Record:
    return {"failure": cause(error)}


def notes_of(warnings: Sequence[TVPWarning]) -> Record:
    """Convergence is recorded in numbers."""
    return {"notes": " ".join(str(warning) for warning in warnings if not isinstance(warning, ConvergenceWarning))}
