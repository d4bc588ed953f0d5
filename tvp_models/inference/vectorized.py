"""Many runs of one shape at once, for accelerators: all their chains under one `vmap`, sharded over the devices.

The chains move in lock step. What steers the program, its length and whether it tunes, is the same for all and lies
outside the `vmap`. A chain's thinning only decides its keys, and which of its sweeps the host keeps. So a run does not
depend on those beside it.
"""

import functools
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from dataclasses import replace
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from tvp_models.errors import ConfigError
from tvp_models.inference import warm_start
from tvp_models.inference.chains import COMPILER_OPTIONS, TRACING, Call, Sampler, Sampling
from tvp_models.inference.driver import Driver, Run
from tvp_models.numerics.metropolis import select
from tvp_models.numerics.random_numbers import make_key, subkey
from tvp_models.runtime import MEMORY_SHARE, double_precision, usable_memory

SWEEPS = 25  # in one call. Every chain holds the draws of so many on the device
_DEVICE_SHARE = 0.6
_BY_CHAIN = PartitionSpec("chains")


class Order(NamedTuple):
    """A chain's next sweeps."""

    seed: Any
    chain: Any
    position: Any  # the draws before its present chunk
    thin: Any
    first: Any  # the sweeps of that chunk so far
    count: Any  # after so many more it stands still


def program_of(wanted: Sampling | Call) -> Any:
    """Requests with an equal one can share their code."""
    leaves, structure = jax.tree.flatten(wanted.data)
    code = (wanted.function, wanted.ssm) if isinstance(wanted, Call) else (wanted.sampler, wanted.settings.chains)
    leaves += jax.tree.leaves(wanted.inputs[0]) if isinstance(wanted, Call) else []
    return code, structure, tuple(np.shape(leaf) for leaf in leaves)


def call_together(calls: Sequence[Call], devices: Sequence[Any]) -> list[list[Any]]:
    function = functools.partial(calls[0].function.__wrapped__, calls[0].ssm)
    rows = [(call.data, own) for call in calls for own in call.inputs]
    program = _program(function, program_of(calls[0]), devices, rows[0], (), len(rows), least=1)
    results = []
    for at in range(0, len(rows), program.slots):
        own = rows[at : at + program.slots]
        outputs = jax.tree.map(np.asarray, program(program.stacked(own)))
        results += [_taken(outputs, number) for number in range(len(own))]
    ends = np.cumsum([len(call.inputs) for call in calls])
    return [results[end - len(call.inputs) : end] for call, end in zip(calls, ends, strict=True)]


def sample_together(
    drivers: Sequence[Driver], devices: Sequence[Any], stop: threading.Event | None = None
) -> list[Run]:
    """As many at a time as the devices' memory allows."""
    at_once = _sweeps_of(drivers[0].sampling, devices, len(drivers)).slots // drivers[0].settings.chains
    runs = []
    for at in range(0, len(drivers), at_once):
        members = [_Member(driver) for driver in drivers[at : at + at_once]]
        while unfinished := [member for member in members if member.run is None]:
            _round(unfinished, devices, stop)
        runs += [member.run for member in members if member.run]
    return runs


def sweeps(sampler: Sampler, state: Any, data: Any, order: Order, tune: Array) -> Any:
    """Of one chain, with the keys that it would have on a thread. Returns its state, and the record of each sweep."""
    chain_key = subkey(make_key(order.seed), 2 * order.chain + 1)

    def sweep(state: Any, number: Array) -> Any:
        draw, within = jnp.divmod(order.first + number, order.thin)
        moved = sampler.step(subkey(subkey(chain_key, order.position + draw), within), state, data, tune)
        return select(number < order.count, moved, state), sampler.record(moved, data)

    return lax.scan(sweep, state, jnp.arange(SWEEPS))


def sharded(function: Callable[..., Any], mesh: Mesh) -> Any:
    """It takes the arguments of each chain, stacked, and those that all share. No device waits for another."""

    def of_device(own: Any, shared: Any) -> Any:
        return jax.vmap(lambda own: function(*own, *shared))(own)

    specs = _BY_CHAIN, PartitionSpec()
    mapped = jax.shard_map(of_device, mesh=mesh, in_specs=specs, out_specs=_BY_CHAIN, check_vma=False)
    return jax.jit(mapped, compiler_options=COMPILER_OPTIONS if mesh.devices.flat[0].platform == "cpu" else None)


def memory_budget(device: Any) -> float:
    limit = (device.memory_stats() or {}).get("bytes_limit")
    return _DEVICE_SHARE * limit if limit else MEMORY_SHARE * usable_memory() / jax.device_count()


class _Program(NamedTuple):
    """Compiled for so many chains at once."""

    code: Any
    slots: int
    sharding: Any
    compile_seconds: float

    def __call__(self, own: Any, *shared: Any) -> Any:
        with double_precision():
            return self.code(jax.device_put(own, self.sharding), shared)  # empty arrays come back unsharded

    def stacked(self, by_chain: list[Any]) -> Any:
        """Spare slots repeat the last."""
        filled = by_chain + by_chain[-1:] * (self.slots - len(by_chain))
        with double_precision():
            return jax.device_put(jax.tree.map(lambda *parts: np.stack(parts), *filled), self.sharding)


_programs: dict[Any, _Program] = {}
_MOST_PROGRAMS, _WORTH_NARROWING = 64, 8


def _program(
    function: Any, key: Any, devices: Sequence[Any], one: Any, shared: Any, chains: int, least: int
) -> _Program:
    """For this many chains, or for as many as fit. `one` has the shapes of one chain's arguments."""
    mesh, budget = Mesh(np.array(devices), ("chains",)), memory_budget(devices[0])
    width, narrowest = (2 ** (-(-count // len(devices)) - 1).bit_length() for count in (chains, least))
    if least == 1 and devices[0].platform != "cpu":  # for a short call, idle slots cost less than compiling
        wider = (width * 2**step for step in range(_WORTH_NARROWING.bit_length()))
        width = next((own for own in wider if (key, mesh, own) in _programs), width)
    while (needed := _device_bytes(program := _compiled(function, key, mesh, width, one, shared))) > budget:
        if width <= narrowest:
            raise ConfigError(
                f"One fit needs {needed / 1e9:.2f} GB of the device, which has {budget / 1e9:.2f} GB to spare. "
                "Use fewer chains, or the CPU."
            )
        width = min(width // 2, max(2 ** max(int(np.log2(width * budget / needed)), 0), narrowest))
    return program


def _compiled(function: Any, key: Any, mesh: Mesh, width: int, one: Any, shared: Any) -> _Program:
    with TRACING, double_precision():
        if (key, mesh, width) not in _programs:
            began, sharding, slots = time.perf_counter(), NamedSharding(mesh, _BY_CHAIN), width * mesh.size
            shapes = jax.tree.map(
                lambda leaf: jax.ShapeDtypeStruct((slots, *np.shape(leaf)), jnp.result_type(leaf), sharding=sharding),
                one,
            )
            code = sharded(function, mesh).lower(shapes, shared).compile()
            if len(_programs) >= _MOST_PROGRAMS:
                del _programs[next(iter(_programs))]
            _programs[key, mesh, width] = _Program(code, slots, sharding, time.perf_counter() - began)
        return _programs[key, mesh, width]


def _device_bytes(program: _Program) -> int:
    sizes = program.code.memory_analysis()
    return sizes.argument_size_in_bytes + sizes.output_size_in_bytes + sizes.temp_size_in_bytes if sizes else 0


def _sweeps_of(sampling: Sampling, devices: Sequence[Any], runs: int) -> _Program:
    one, chains = (sampling.shapes()[0], sampling.data, Order(*[0] * 6)), sampling.settings.chains
    function = functools.partial(sweeps, sampling.sampler)
    return _program(function, program_of(sampling), devices, one, (True,), runs * chains, least=max(chains, 2))


class _Member:
    """One run among the others: its chains' states, and how far it has come in the chunk that its driver wants."""

    def __init__(self, driver: Driver) -> None:
        self.driver, self.run = driver, cast(Run | None, None)
        self.states, is_tuned = warm_start.first_states(driver.sampling)
        driver.fixed_chunk = SWEEPS  # so that chunks end where calls do, whatever the thinning
        self._asking = driver.run(SWEEPS, is_tuned)
        self.wanted, self._position, self._done, self._parts = next(self._asking), 0, 0, list[Any]()

    def due(self, tune: bool) -> int:
        """Its sweeps in the next call."""
        is_waiting = self.run is not None or self.wanted.tune != tune
        return 0 if is_waiting else min(self.wanted.draws * self.wanted.thin - self._done, SWEEPS)

    def orders(self, tune: bool) -> list[Order]:
        where = self._position, self.wanted.thin, self._done, self.due(tune)
        return [Order(self.driver.settings.seed, chain, *where) for chain in range(len(self.states))]

    def take(self, records: Any, tune: bool) -> None:
        """With the axes (chain, sweep, ...)."""
        if not (count := self.due(tune)):
            return
        kept = slice((-1 - self._done) % self.wanted.thin, count, self.wanted.thin)
        self._parts.append(_taken(records, (slice(None), kept)))
        self._done += count
        if self._done == self.wanted.draws * self.wanted.thin:
            chunk = jax.tree.map(lambda *parts: np.concatenate(parts, axis=1), *self._parts)
            self._position, self._done, self._parts = self._position + self.wanted.draws, 0, []
            try:
                self.wanted = self._asking.send(chunk)
            except StopIteration as done:
                self.run = done.value


def _round(members: list[_Member], devices: Sequence[Any], stop: threading.Event | None) -> None:
    """Until all have ended, or those that have ended have cost as much time as compiling a narrower program will."""
    program, chains = _sweeps_of(members[0].driver.sampling, devices, len(members)), len(members[0].states)
    states = program.stacked([state for member in members for state in member.states])
    data = program.stacked([member.driver.sampling.data for member in members for _ in range(chains)])
    wasted = 0.0
    while (running := [member for member in members if member.run is None]) and wasted <= program.compile_seconds:
        if stop and stop.is_set():
            raise CancelledError
        began, tune = time.perf_counter(), any(member.wanted.tune for member in running)
        orders = program.stacked([order for member in members for order in member.orders(tune)])
        states, records = program((states, data, orders), tune)
        records = jax.tree.map(np.asarray, records)
        for number, member in enumerate(members):
            member.take(_taken(records, slice(number * chains, (number + 1) * chains)), tune)
        if len(running) <= len(members) / 2:
            wasted += (time.perf_counter() - began) * (1 - len(running) / len(members))
    states = jax.tree.map(np.asarray, states)
    for number, member in enumerate(members):
        member.states = [_taken(states, number * chains + chain) for chain in range(chains)]
        member.run = member.run and replace(member.run, memory=warm_start.memory_of(member.states))


def _taken(tree: Any, index: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[index], tree)
