"""Making one run: on the CPU with a thread for each chain, on an accelerator with all chains in one call."""

import threading
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import replace

from tqdm import tqdm

from tvp_models.inference import warm_start
from tvp_models.inference.chains import Chains, Sampling
from tvp_models.inference.driver import Driver, Run, Steps, Value
from tvp_models.inference.vectorized import sample_together
from tvp_models.runtime import double_precision, usable_cores
from tvp_models.runtime.devices import chosen_device


def complete(steps: Steps[Value]) -> Value:
    """Make each run that the work asks for, here and now."""
    try:
        sampling = next(steps)
        while True:
            device = chosen_device(sampling.settings.device)  # type: ignore[attr-defined]
            quiet = not sampling.settings.progress
            with (
                double_precision(device),
                tqdm(desc="compiling", unit=" draws", disable=quiet, leave=False, mininterval=0.5) as bar,
            ):
                if device.platform == "cpu":
                    run = sample(sampling, usable_cores(), bar)
                else:
                    (run,) = sample_together([Driver(sampling, bar)], [device])
            sampling = steps.send(run)
    except StopIteration as done:
        return done.value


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
