"""Calling compiled code on each entry of a leading axis, such as the series of a group or their chains.

Those entries are called lanes. On cores they are taken one after another, and on an accelerator side by side under
`vmap`. Either way a program has a fixed width, so that no lane's result depends on the lanes beside it.
"""

import contextlib
import functools
import math
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import PyTree

from tvp_models.errors import ConfigError
from tvp_models.numerics.wide import for_accelerator, has_kernels
from tvp_models.runtime import MEMORY_SHARE, double_precision, usable_cores, usable_memory
from tvp_models.runtime.devices import chosen_device

Tree = TypeVar("Tree")

# A call into this library would keep XLA from compiling a whole loop as one function.
COMPILER_OPTIONS = {"xla_cpu_experimental_ynn_fusion_type": ""}
TRACING = threading.Lock()  # NumPyro's stack of handlers is shared by all threads
_MOST_SYSTEMS = 2**16  # under one vmap. They fill the largest card twice
_SENT_IN_POWERS = 4
_DEVICE_SHARE = 0.6  # of its memory
_ONE_CALL_AT_A_TIME = defaultdict[jax.Device, threading.Lock](threading.Lock)


@dataclass
class Lanes:
    """Where the work on one group is done.

    Attributes:
        vector_width: how many lanes go under one `vmap`. With zero they are taken one after another.
        threads: how many calls may run at once.
        stop: once it is set, the next call raises `CancelledError`.
        short_lanes: how many go into one call on cores, where a lane takes too little time to pay for a call.
        seconds: the time spent in calls so far, without their compilation.
    """

    device: jax.Device
    vector_width: int = 0
    threads: int = 1
    stop: threading.Event | None = None
    short_lanes: int = 16
    seconds: float = field(default=0.0, init=False)
    _widths: dict[Hashable, int] = field(default_factory=dict, init=False)

    @classmethod
    def for_one_fit(cls, device: str | jax.Device | None, chains: int) -> "Lanes":
        chosen = chosen_device(device)
        if chosen.platform == "cpu":
            return cls(chosen, threads=usable_cores(), short_lanes=1)
        return cls(chosen, vector_width=chains)

    def map_briefly(self, function: Callable[..., Tree], arguments: tuple[PyTree, ...]) -> PyTree:
        """`map`, for a function of some hundred points that takes less time than starting a thread."""
        return self.map(function, (), arguments, width=self.short_lanes, systems=256, threads=1)

    def map(
        self,
        function: Callable[..., Tree],
        static: tuple[Hashable, ...],
        arguments: tuple[PyTree, ...],
        shared: tuple[PyTree, ...] = (),
        width: int = 1,
        systems: int = 1,
        part: Callable[[Tree], PyTree] = lambda outputs: outputs,
        threads: int | None = None,
    ) -> PyTree:
        """`function(*static, *arguments, *shared)` for each lane of the arguments, stacked in NumPy arrays.

        Args:
            width: how many lanes one call takes on cores.
            systems: how many things the function itself does side by side in each lane.
            part: picks the outputs that are wanted, since fetching them from an accelerator takes time.
            threads: if fewer than all are to be used.
        """
        program = functools.partial(_compiled(self.device.platform), function, static, bool(self.vector_width))
        count = lane_count(arguments)
        if self.vector_width:
            width = min(self.vector_width, max(_MOST_SYSTEMS // systems, 1))
        key = function, static, width, tuple(leaf.shape[1:] for leaf in jax.tree.leaves(arguments))
        if key not in self._widths:
            self._widths[key] = self._prepared(program, arguments, shared, width)
        width, threads = self._widths[key], threads or self.threads
        size = min(width, math.ceil(count / threads))

        def call(first: int) -> PyTree:
            if self.stop and self.stop.is_set():
                raise CancelledError
            filled = min(size, count - first)
            # A few lanes of a wide program are filled up on the device, which spares the host most of the copying.
            sent = min(_SENT_IN_POWERS ** math.ceil(math.log(filled, _SENT_IN_POWERS)), width)
            sent = sent if self.vector_width else width
            lanes = slice(first, first + sent) if filled == sent else first + np.minimum(np.arange(sent), filled - 1)
            with self._turn(), self._computing():
                inputs = _with_lanes(take(arguments, lanes), width)
                outputs = _with_lanes(part(program(inputs, shared, filled)), sent)
                return jax.tree.map(lambda leaf: np.asarray(leaf)[:filled], outputs)

        began, firsts = time.monotonic(), range(0, count, size)
        if min(threads, len(firsts)) > 1:
            with ThreadPoolExecutor(threads) as pool:
                parts = list(pool.map(call, firsts))
        else:
            parts = [call(first) for first in firsts]
        self.seconds += time.monotonic() - began
        return jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)

    def _prepared(self, program: functools.partial[PyTree], arguments: PyTree, shared: PyTree, width: int) -> int:
        """Compile the program, at this width or at the largest one for which the device has room."""
        limit = (self.device.memory_stats() or {}).get("bytes_limit")
        room = _DEVICE_SHARE * limit if limit else MEMORY_SHARE * usable_memory()
        while True:
            inputs = jax.tree.map(lambda leaf, width=width: _like_a_lane(leaf, width), arguments)
            with TRACING, self._computing():
                lowered = program.func.lower(*program.args, inputs, shared, 0)  # type: ignore[attr-defined]
                compiled = lowered.compile()
            if not self.vector_width or (needed := _bytes_taken(compiled)) <= room:
                return width
            if width == 1:
                raise ConfigError(
                    f"One chain needs {needed / 1e9:.2f} GB of the device, which has {room / 1e9:.2f} GB to spare.",
                    "Use the CPU.",
                )
            width = max(width >> math.ceil(math.log2(needed / room)), 1)

    def _turn(self) -> contextlib.AbstractContextManager[object]:
        """Threads that share an accelerator take turns, so that each may use all its memory."""
        return contextlib.nullcontext() if self.device.platform == "cpu" else _ONE_CALL_AT_A_TIME[self.device]

    def _computing(self) -> contextlib.ExitStack:
        stack = contextlib.ExitStack()
        stack.enter_context(double_precision(self.device))
        if self.device.platform != "cpu":
            stack.enter_context(for_accelerator(kernels=has_kernels(self.device)))
        return stack


def over_lanes(
    function: Callable[..., Tree],
    static: tuple[Hashable, ...],
    is_vectorized: bool,
    arguments: tuple[PyTree, ...],
    shared: tuple[PyTree, ...],
    filled: Array,
) -> Tree:
    """The program behind `Lanes.map`. Only its first `filled` lanes matter."""
    of_lane = jax.jit(lambda lane, shared: function(*static, *lane, *shared))
    if is_vectorized:
        return jax.vmap(of_lane, (0, None))(arguments, shared)
    first = take(arguments, 0)
    if (width := lane_count(arguments)) == 1:
        return take(of_lane(first, shared), np.newaxis)
    shapes = of_lane.eval_shape(first, shared)
    outputs = jax.tree.map(lambda leaf: jnp.zeros((width, *leaf.shape), leaf.dtype), shapes)

    def fill(number: Array, outputs: Tree) -> Tree:
        return written(outputs, of_lane(take(arguments, number), shared), number)

    return lax.fori_loop(0, filled, fill, outputs)


def lane_count(tree: PyTree) -> int:
    return len(jax.tree.leaves(tree)[0])


def take(tree: Tree, index: object) -> Tree:
    return jax.tree.map(lambda leaf: leaf[index], tree)


def put(tree: Tree, index: object, entries: Tree) -> None:
    """In place, so for NumPy arrays."""
    for leaf, entry in zip(jax.tree.leaves(tree), jax.tree.leaves(entries), strict=True):
        leaf[index] = entry


def written(tree: Tree, entry: Tree, number: Array) -> Tree:
    """`put`, for JAX arrays."""
    return jax.tree.map(lambda leaf, new: lax.dynamic_update_index_in_dim(leaf, new, number, 0), tree, entry)


def stacked(trees: Sequence[Tree]) -> Tree:
    return jax.tree.map(lambda *leaves: np.array(leaves), *trees)


def by_chain(tree: Tree, chains: int) -> Tree:
    """From a lane for each chain to the axes (series, chain, ...)."""
    return jax.tree.map(lambda leaf: leaf.reshape(len(leaf) // chains, chains, *leaf.shape[1:]), tree)


def layout_of(tree: PyTree) -> tuple[object, ...]:
    """Trees with an equal one can be `stacked`."""
    leaves, structure = jax.tree.flatten(tree)
    return structure, tuple(map(np.shape, leaves))


def size_in_bytes(tree: PyTree) -> int:
    return sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


@functools.cache
def _compiled(platform: str) -> Callable[..., PyTree]:
    options = COMPILER_OPTIONS if platform == "cpu" else None
    return jax.jit(over_lanes, static_argnums=(0, 1, 2), compiler_options=options)


def _with_lanes(tree: Tree, count: int) -> Tree:
    """The first so many. The last is repeated if there are too few."""
    return tree if lane_count(tree) == count else _taken(tree, np.minimum(np.arange(count), lane_count(tree) - 1))


_taken = jax.jit(take)


def _like_a_lane(leaf: np.ndarray, width: int) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct((width, *leaf.shape[1:]), leaf.dtype)


def _bytes_taken(compiled: jax.stages.Compiled) -> int:
    sizes = compiled.memory_analysis()
    return sizes.argument_size_in_bytes + sizes.output_size_in_bytes + sizes.temp_size_in_bytes if sizes else 0
