"""A scan with a small step as one Pallas kernel, in which each thread of a GPU takes one system through all rows.

It is a primitive of JAX, so that any number of `vmap`s only add axes to its arrays, the kernel is written once when
they are all known, and results that nobody reads take no memory.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.core import ShapedArray
from jax.extend.core import JaxprEqn, Primitive
from jax.interpreters import batching, mlir, partial_eval
from jax.typing import ArrayLike

from tvp_models.numerics.entrywise import Input, Program, UnsupportedError, program_of

Carry = TypeVar("Carry")
Row = TypeVar("Row")
Output = TypeVar("Output")

_THREADS = 128  # of a block
_LARGEST_CARRY = 400  # entries. A thread has registers for about 120, and keeps the others in its cache


class _Loop(NamedTuple):
    """Its arrays have the shape (*systems, rows, entries). An axis along which one does not vary has size 1."""

    step: Program  # from the carries, the rows and its closure to the carries and the outputs
    sources: tuple[int, ...]  # which of the step's inputs the arrays are
    dtypes: tuple[np.dtype, ...]  # of the step's results
    kept: tuple[int, ...]  # which of those are wanted
    carries: int
    length: int
    reverse: bool
    interpret: bool
    systems: tuple[int, ...] = ()  # the sizes of the `vmap`s, from the outside in

    def shape_of(self, result: int) -> tuple[int, int]:
        return 1 if result < self.carries else self.length, len(self.step.outputs[result])


def kernel_scan(
    step: Callable[[Carry, Row], tuple[Carry, Output]], carry: Carry, rows: Row, reverse: bool, interpret: bool
) -> tuple[Carry, Output]:
    """`lax.scan`, without derivatives. Raises `UnsupportedError` if the step does not suit a kernel."""
    carries, by_row = jax.tree.leaves(carry), jax.tree.leaves(rows)
    row = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape[1:], leaf.dtype), rows)
    traced, results = jax.make_jaxpr(step, return_shape=True)(carry, row)
    count, length = len(carries), len(by_row[0])
    before, after = ([(leaf.shape, leaf.dtype) for leaf in avals] for avals in (traced.in_avals, traced.out_avals))
    if before[:count] != after[:count] or sum(map(jnp.size, carries)) > _LARGEST_CARRY:
        raise UnsupportedError("a carry that is large, or changes its type")
    if length == 0 or any(aval.size == 0 for aval in traced.out_avals):
        raise UnsupportedError("an empty result")
    program, dtypes = program_of(traced), tuple(dtype for _, dtype in after)
    sources = sorted({*range(count), *(node.array for _, node in program.nodes if isinstance(node, Input))})
    loop = _Loop(program, tuple(sources), dtypes, tuple(range(len(dtypes))), count, length, reverse, interpret)
    inputs = [*carries, *by_row, *traced.consts]
    arrays = [jnp.reshape(inputs[at], (length if count <= at < len(before) else 1, -1)) for at in sources]
    flat = _scan_p.bind(*arrays, loop=loop)
    shapes = [aval.shape if at < count else (length, *aval.shape) for at, aval in enumerate(traced.out_avals)]
    return jax.tree.unflatten(jax.tree.structure(results), map(jnp.reshape, flat, shapes))


def _launch(*arrays: Array, loop: _Loop) -> list[Array]:
    """The inner axes, as many as fill a block, lie across threads. What those share is stored once for their group."""
    split = max((axis for axis in range(len(loop.systems)) if math.prod(loop.systems[axis:]) >= _THREADS), default=0)
    outer, inner = loop.systems[:split], loop.systems[split:]
    groups, lanes = math.prod(outer), math.prod(inner)
    blocks = -(-lanes // _THREADS)

    def stored(array: Array) -> Array:
        """With the axes group, row, entry and lane."""
        *systems, rows, entries = array.shape
        by_group = outer if math.prod(systems[:split]) > 1 else (1,) * len(outer)
        by_lane = inner if math.prod(systems[split:]) > 1 else (1,) * len(inner)
        array = jnp.broadcast_to(array, (*by_group, *by_lane, rows, entries)).astype(_in_memory(array.dtype))
        array = jnp.moveaxis(array.reshape(math.prod(by_group), -1, rows, entries), 1, -1)
        return array if array.shape[-1] == 1 else jnp.pad(array, [(0, 0)] * 3 + [(0, blocks * _THREADS - lanes)])

    types = [
        jax.ShapeDtypeStruct((groups, *loop.shape_of(result), blocks * _THREADS), _in_memory(loop.dtypes[result]))
        for result in loop.kept
    ]
    kernel = functools.partial(_kernel, loop, [array.dtype == np.bool_ for array in arrays], blocks)
    outputs = (_interpreted if loop.interpret else _compiled)(kernel, types, groups * blocks)(*map(stored, arrays))
    return [
        jnp.moveaxis(output[..., :lanes], -1, 1).reshape(aval.shape).astype(aval.dtype)
        for output, aval in zip(outputs, _result_types(loop=loop), strict=True)
    ]


def _kernel(
    loop: _Loop,
    is_boolean: Sequence[bool],
    blocks: int,
    block: Array,
    fill: Callable[[ArrayLike], Array],
    refs: Sequence[jax.Ref],
) -> None:
    """Every entry is a vector with one number for each thread, which `fill` makes of a number that they share."""
    from jax.experimental import pallas

    group = lax.div(block, np.int32(blocks))
    lanes = pallas.ds(lax.rem(block, np.int32(blocks)) * _THREADS, _THREADS)
    outputs = dict(zip(loop.kept, refs[len(loop.sources) :], strict=True))

    def load(array: int, row: Array | int, entry: int) -> Array:
        at = loop.sources.index(array)
        places = zip((group, row, entry, lanes), refs[at].shape, strict=True)
        value = fill(refs[at][tuple(place if size > 1 else 0 for place, size in places)])
        return value != 0 if is_boolean[at] else value

    def store(results: Sequence[list[Array]], first: int, row: Array | int) -> None:
        for result, values in enumerate(results, first):
            for entry, value in enumerate(values if result in outputs else []):
                outputs[result][group, row, entry, lanes] = value.astype(_in_memory(value.dtype))

    def advance(count: Array, carries: list[list[Array]]) -> list[list[Array]]:
        row = loop.length - 1 - count if loop.reverse else count

        def read(source: Input) -> Array:
            array, entry = source
            return carries[array][entry] if array < loop.carries else load(array, row, entry)

        results = loop.step.run(read, fill)
        store(results[loop.carries :], loop.carries, row)
        return results[: loop.carries]

    start = [[load(array, 0, entry) for entry in range(refs[array].shape[2])] for array in range(loop.carries)]
    store(lax.fori_loop(np.int32(0), np.int32(loop.length), advance, start), 0, 0)


def _compiled(
    kernel: Callable[..., None], types: list[jax.ShapeDtypeStruct], blocks: int
) -> Callable[..., list[Array]]:
    from jax.experimental.pallas import mosaic_gpu

    def fill(value: ArrayLike) -> Array:
        layout = mosaic_gpu.Layout.WG_STRIDED((_THREADS,), vec_size=1)
        return mosaic_gpu.layout_cast(jnp.broadcast_to(value, _THREADS), layout)

    def scan(*refs: jax.Ref) -> None:
        kernel(lax.axis_index("block"), fill, refs)

    # No thread reads what another writes, so none needs to wait.
    options = mosaic_gpu.CompilerParams(
        lowering_semantics=mosaic_gpu.LoweringSemantics.Lane, unsafe_no_auto_barriers=True
    )
    return mosaic_gpu.kernel(scan, out_type=types, grid=(blocks,), grid_names=("block",), compiler_params=options)


def _interpreted(
    kernel: Callable[..., None], types: list[jax.ShapeDtypeStruct], blocks: int
) -> Callable[..., list[Array]]:
    from jax.experimental import pallas

    def scan(*refs: jax.Ref) -> None:
        kernel(pallas.program_id(0), lambda value: jnp.broadcast_to(value, _THREADS), refs)

    return pallas.pallas_call(scan, types, grid=(blocks,), interpret=True)


def _in_memory(dtype: np.dtype) -> np.dtype:
    """Mosaic GPU cannot load or store a boolean."""
    return np.dtype(np.int32) if dtype == np.bool_ else dtype


def _result_types(*arrays: ShapedArray, loop: _Loop) -> list[ShapedArray]:
    return [ShapedArray((*loop.systems, *loop.shape_of(result)), loop.dtypes[result]) for result in loop.kept]


def _under_vmap(arrays: Sequence[Array], axes: Sequence[int | None], loop: _Loop) -> tuple[list[Array], list[int]]:
    moved = [
        array[None] if axis is None else jnp.moveaxis(array, axis, 0) for array, axis in zip(arrays, axes, strict=True)
    ]
    (size,) = jnp.broadcast_shapes(*(array.shape[:1] for array in moved))
    return _scan_p.bind(*moved, loop=loop._replace(systems=(size, *loop.systems))), [0] * len(loop.kept)


def _without_unread(is_read: list[bool], *others: JaxprEqn) -> tuple[list[bool], JaxprEqn | None]:
    equation = others[-1]  # from JAX 0.12 on, another argument comes before it
    if not any(is_read):
        return [False] * len(equation.invars), None
    loop = equation.params["loop"]
    loop = loop._replace(kept=tuple(itertools.compress(loop.kept, is_read)))
    results = list(itertools.compress(equation.outvars, is_read))
    return [True] * len(equation.invars), equation.replace(outvars=results, params={"loop": loop})


_scan_p = Primitive("kernel_scan")
_scan_p.multiple_results = True
_scan_p.def_impl(jax.jit(_launch, static_argnames="loop"))
_scan_p.def_abstract_eval(_result_types)
batching.primitive_batchers[_scan_p] = _under_vmap
partial_eval.dce_rules[_scan_p] = _without_unread
mlir.register_lowering(_scan_p, mlir.lower_fun(_launch))
