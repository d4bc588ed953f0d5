"""Making one run: on the CPU with a thread for each chain, on an accelerator with all chains in one call."""

import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Executor, ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from tqdm import tqdm

from tvp_models.inference import warm_start
from tvp_models.inference.chains import TRACING, Call, Chains, Sampling
from tvp_models.inference.driver import Driver, Run, Steps, Value
from tvp_models.inference.vectorized import call_together, sample_together
from tvp_models.runtime import double_precision, usable_cores
from tvp_models.runtime.devices import chosen_device
from tvp_models.runtime.progress import progress_bar


def complete(steps: Steps[Value]) -> Value:
    """Make each run and each call that the work asks for, here and now."""
    try:
        wanted = next(steps)
        device = chosen_device(wanted.settings.device)  # type: ignore[attr-defined]
        with (
            double_precision(device),
            progress_bar("compiling", "draws", wanted.settings.progress, mininterval=0.5) as bar,
            ThreadPoolExecutor(usable_cores()) as pool,
        ):
            while True:
                try:
                    answer = _answer(wanted, device, bar, pool)
                except KeyboardInterrupt as interrupt:
                    wanted = steps.throw(interrupt)
                else:
                    wanted = steps.send(answer)
    except StopIteration as done:
        return done.value


def _answer(wanted: Sampling | Call, device: Any, bar: tqdm, pool: Executor) -> Any:
    on_cpu = device.platform == "cpu"
    if isinstance(wanted, Sampling):
        bar.unit = " draws"
        return sample(wanted, usable_cores(), bar) if on_cpu else sample_together([Driver(wanted, bar)], [device])[0]
    results = call(wanted, pool.map) if on_cpu else call_together([wanted], [device])[0]
    if getattr(bar, "desc", wanted.stage) != wanted.stage:
        bar.desc, bar.unit = wanted.stage, " rounds"
        bar.reset(wanted.left)
    bar.update()
    return results


def call(wanted: Call, each: Callable[..., Any] = map) -> list[Any]:
    def one(own: Any) -> Any:
        with double_precision(device):
            return jax.tree.map(np.asarray, wanted.function(wanted.ssm, wanted.data, own))

    with TRACING, double_precision(device := chosen_device()):
        wanted.function.trace(wanted.ssm, wanted.data, wanted.inputs[0])  # once, and not in each thread
    return list(each(one, wanted.inputs))


def sample(sampling: Sampling, threads: int, bar: tqdm | None = None, stop: threading.Event | None = None) -> Run:
    driver = Driver(sampling, bar)
    states, is_tuned = warm_start.first_states(sampling)
    with ThreadPoolExecutor(threads) as pool:  # it starts no thread before it is used
        chains = Chains(sampling, states, pool.map if min(threads, len(states)) > 1 else map)
        asking = driver.run(chains.longest_chunk, is_tuned)
        try:
            wanted = next(asking)
            while not (stop and stop.is_set()):
                try:
                    wanted = asking.send(chains.advance(*wanted))
                except KeyboardInterrupt as interrupt:
                    wanted = asking.throw(interrupt)
            raise CancelledError
        except StopIteration as done:
            return replace(done.value, memory=warm_start.memory_of(chains.states))
