"""Many runs of one shape at once, for accelerators: all their chains under one `vmap`, sharded over the devices.

A chain keeps its own keys, thinning and length, so a run does not depend on those beside it.
"""

import functools
import threading
from collections.abc import Sequence
from concurrent.futures import CancelledError
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from tvp_models.errors import ConfigError
from tvp_models.inference import warm_start
from tvp_models.inference.chains import TRACING, Sampler, Sampling, next_draws
from tvp_models.inference.driver import Chunk, Driver, Run
from tvp_models.runtime import MEMORY_SHARE, double_precision, physical_memory
from tvp_models.runtime.xla import partitioner_for_philox

_LONGEST_CHUNK = 25  # every chain holds a chunk's draws on the device
_DEVICE_SHARE = 0.6
_IDLE = Chunk(draws=0, thin=0, tune=False)
_BY_CHAIN = PartitionSpec("chains")


def shape_of(sampling: Sampling) -> Any:
    """Runs with an equal one can share their code."""
    leaves, structure = jax.tree.flatten(sampling.data)
    return sampling.sampler, structure, tuple(np.shape(leaf) for leaf in leaves), sampling.settings.chains


def sample_together(
    drivers: Sequence[Driver], devices: Sequence[Any], stop: threading.Event | None = None
) -> list[Run]:
    """In as few rounds as the devices' memory allows."""
    sampling, mesh = drivers[0].sampling, Mesh(np.array(devices), ("chains",))
    chains, budget = sampling.settings.chains, memory_budget(devices[0])
    width = 2 ** (-(-len(drivers) * chains // len(devices)) - 1).bit_length()  # few widths, so few compilations
    while (needed := _device_bytes(code := _compiled(sampling, mesh, width * len(devices)))) > budget:
        if width * len(devices) < 2 * chains:
            raise ConfigError(
                f"One fit needs {needed / 1e9:.2f} GB of the device, which has {budget / 1e9:.2f} GB to spare. "
                "Use fewer chains, or the CPU."
            )
        narrower = 2 ** max(int(np.log2(width * budget / needed)), 0)
        width = min(width // 2, max(narrower, 2 ** (-(-chains // len(devices)) - 1).bit_length()))
    slots = width * len(devices)
    rounds = (drivers[at : at + slots // chains] for at in range(0, len(drivers), slots // chains))
    return [run for some in rounds for run in _round(some, code, NamedSharding(mesh, _BY_CHAIN), slots, stop)]


def memory_budget(device: Any) -> float:
    limit = (device.memory_stats() or {}).get("bytes_limit")
    return _DEVICE_SHARE * limit if limit else MEMORY_SHARE * physical_memory() / jax.device_count()


@functools.partial(jax.jit, static_argnums=(0, 1))
def vectorized_chunks(sampler: Sampler, mesh: Mesh, *arguments: Any) -> Any:
    """Each device loops over its own chains, and never waits for another."""
    each = jax.vmap(functools.partial(next_draws, sampler, longest=_LONGEST_CHUNK))
    return jax.shard_map(each, mesh=mesh, in_specs=_BY_CHAIN, out_specs=_BY_CHAIN, check_vma=False)(*arguments)


def vectorized_shapes(sampling: Sampling, mesh: Mesh, slots: int) -> Any:
    """The arguments of `vectorized_chunks` after the mesh."""
    one = sampling.shapes()[0], jax.tree.map(np.asarray, sampling.data), *jax.tree.map(np.asarray, ((0, 0, 0), *_IDLE))
    sharding = NamedSharding(mesh, _BY_CHAIN)
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct((slots, *leaf.shape), leaf.dtype, sharding=sharding), one)


def _compiled(sampling: Sampling, mesh: Mesh, slots: int) -> Any:
    shapes = vectorized_shapes(sampling, mesh, slots)
    with TRACING, double_precision(), partitioner_for_philox():
        return vectorized_chunks.lower(sampling.sampler, mesh, *shapes).compile()


def _device_bytes(code: Any) -> int:
    sizes = code.memory_analysis()
    return sizes.argument_size_in_bytes + sizes.output_size_in_bytes + sizes.temp_size_in_bytes if sizes else 0


def _round(drivers: Sequence[Driver], code: Any, sharding: Any, slots: int, stop: threading.Event | None) -> list[Run]:
    chains = drivers[0].settings.chains

    def stacked(by_chain: list[Any]) -> Any:
        """Spare slots repeat the last."""
        filled = by_chain + by_chain[-1:] * (slots - len(by_chain))
        return jax.device_put(jax.tree.map(lambda *parts: np.stack(parts), *filled), sharding)

    def of_run(tree: Any, number: int, draws: int) -> Any:
        return jax.tree.map(lambda leaf: leaf[number * chains : (number + 1) * chains, :draws], tree)

    firsts = [warm_start.first_states(driver.sampling) for driver in drivers]
    longest = jax.tree.leaves(code.out_info[1])[0].shape[1]
    asking = [driver.run(longest, is_tuned) for driver, (_, is_tuned) in zip(drivers, firsts, strict=True)]
    wanted, positions, runs = [next(one) for one in asking], [0] * len(drivers), dict[int, Run]()
    with double_precision():
        states = stacked([state for own, _ in firsts for state in own])
        data = stacked([driver.sampling.data for driver in drivers for _ in range(chains)])
        while len(runs) < len(drivers):
            if stop and stop.is_set():
                raise CancelledError
            orders = [
                ((driver.settings.seed, chain, position), *order)
                for driver, position, order in zip(drivers, positions, wanted, strict=True)
                for chain in range(chains)
            ]
            states, records = code(states, data, *stacked(orders))
            states = jax.device_put(states, sharding)  # empty arrays come back unsharded
            records = jax.tree.map(np.asarray, records)
            for number in set(range(len(drivers))) - set(runs):
                positions[number] += wanted[number].draws
                try:
                    wanted[number] = asking[number].send(of_run(records, number, wanted[number].draws))
                except StopIteration as done:
                    runs[number], wanted[number] = done.value, _IDLE
    states = jax.tree.map(np.asarray, warm_start.kept_part(states))
    return [
        replace(runs[number], memory={name: leaf[number * chains :][:chains] for name, leaf in states.items()})
        for number in range(len(drivers))
    ]
