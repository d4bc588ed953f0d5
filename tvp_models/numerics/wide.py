"""Loops and branches that stay cheap under `vmap`. Without it they are JAX's own."""

import functools
import math
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jax.custom_derivatives import SymbolicZero
from jaxtyping import PyTree

from tvp_models.numerics.entrywise import UnsupportedError
from tvp_models.numerics.scan_kernel import Carry, Output, Row, kernel_scan

WIDTH = 32  # systems in a pass
MOST_STATES = 16  # beyond it a wide pass leaves the processor's cache, and narrow ones are faster
_UNROLLED_ROWS = 4  # of a scan on an accelerator that is no kernel

_target = jax.make_user_context("processor")


def for_accelerator(interpret: bool = False, kernels: bool = True) -> AbstractContextManager[object]:
    """What this thread traces within it makes few launches. `jit` compiles it apart.

    `kernels` are for a device that `has_kernels`. With `interpret` they run as ordinary JAX code, on any device.
    """
    if not kernels:
        return _target("loops")
    return _target("interpreter" if interpret else "kernels")


def is_for_accelerator() -> bool:
    return _target.value != "processor"


def has_kernels(device: jax.Device) -> bool:
    """Mosaic GPU is made for NVIDIA's cards from Hopper on. AMD's give a name as their compute capability."""
    return getattr(device, "compute_capability", "").partition(".")[0] in ("9", "10")


def wide_scan(
    step: Callable[[Carry, PyTree], tuple[Carry, PyTree]], carry: Carry, rows: PyTree, reverse: bool = False
) -> tuple[Carry, PyTree]:
    """`lax.scan`, which keeps the axis of a `vmap` last, where the processor works on many entries at once.

    `step` must read its arrays by their leading axes, let further ones broadcast, and close over no array.
    For an accelerator, a small one becomes a single kernel.
    """
    return _scan(step, reverse, True, carry, rows)


def as_kernel(
    step: Callable[[Carry, Row], tuple[Carry, Output]], carry: Carry, rows: Row, reverse: bool = False
) -> tuple[Carry, Output] | None:
    """`lax.scan` in one launch, without derivatives. None for a processor, or if the step does not suit."""
    if _target.value in ("kernels", "interpreter"):
        with suppress(UnsupportedError):
            return kernel_scan(step, carry, rows, reverse, interpret=_target.value == "interpreter")
    return None


def map_widely(function: Callable[[PyTree], PyTree], inputs: PyTree, states: int) -> PyTree:
    """`lax.map`, in wide passes where those pay."""
    count, width = len(jax.tree.leaves(inputs)[0]), WIDTH
    if is_for_accelerator():
        if states <= MOST_STATES:
            return jax.vmap(function)(inputs)
        width = math.ceil(count * (MOST_STATES / states) ** 2)  # so that the covariances take no more memory
    elif states > MOST_STATES:
        return lax.map(function, inputs)
    passes = -(-count // width)  # the last is filled up, or it would be compiled apart
    places = jnp.minimum(jnp.arange(passes * width), count - 1)
    filled = inputs if count % width == 0 else jax.tree.map(lambda leaf: leaf[places], inputs)
    return jax.tree.map(lambda leaf: leaf[:count], lax.map(function, filled, batch_size=width))


def in_any(condition: Array) -> Array:
    """Under `vmap`, whether it holds anywhere. A `cond` on that runs one branch, and not both."""
    return _in_any(condition)


def only_if(condition: Array, compute: Callable[[], PyTree], otherwise: PyTree) -> PyTree:
    """`lax.cond`, but under `vmap` nothing is computed unless someone needs it."""

    def chosen() -> PyTree:
        return jax.tree.map(functools.partial(jnp.where, condition), compute(), otherwise)

    return lax.cond(in_any(condition), chosen, lambda: otherwise)


_in_any = custom_vmap(lambda condition: condition)
_in_any.def_vmap(lambda size, is_batched, condition: (_in_any(condition.any(0)), False))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2))
def _scan(step: Callable[..., PyTree], reverse: bool, may_fuse: bool, carry: PyTree, rows: PyTree) -> PyTree:
    if may_fuse and (results := as_kernel(step, carry, rows, reverse)):
        return results

    @custom_vmap
    def scan(carry: PyTree, rows: PyTree) -> PyTree:
        return lax.scan(step, carry, rows, reverse=reverse, unroll=_UNROLLED_ROWS if is_for_accelerator() else 1)

    @scan.def_vmap
    def widely(size: int, is_batched: PyTree, *arguments: PyTree) -> PyTree:
        carry, rows = jax.tree.map(
            lambda leaf, has_axis: _lanes_last(leaf) if has_axis else leaf[..., None], [*arguments], is_batched
        )

        def full(leaf: Array) -> Array:
            return jnp.broadcast_to(leaf, (*leaf.shape[:-1], size))

        results = _scan(step, reverse, False, jax.tree.map(full, carry), rows)
        return jax.tree.map(lambda leaf: jnp.moveaxis(full(leaf), -1, 0), results), jax.tree.map(
            lambda _: True, results
        )

    return scan(carry, rows)


def _lanes_last(leaf: Array) -> Array:
    """Flattened on the way, or XLA computes it in the old order and then copies it, which can take half of a pass."""
    moved = jnp.moveaxis(leaf, 0, -1)
    return lax.optimization_barrier(moved.ravel()).reshape(moved.shape)


@functools.partial(_scan.defjvp, symbolic_zeros=True)
def _differentiated(
    step: Callable[..., PyTree], reverse: bool, may_fuse: bool, values: PyTree, changes: PyTree
) -> PyTree:
    """As a plain scan, since JAX cannot transpose a custom `vmap`."""
    leaves, changes = jax.tree.leaves(values), jax.tree.leaves(changes)
    moving = [at for at, change in enumerate(changes) if not isinstance(change, SymbolicZero)]

    def scan(*moved: Array) -> PyTree:
        given = dict(enumerate(leaves)) | dict(zip(moving, moved, strict=True))
        carry, rows = jax.tree.unflatten(jax.tree.structure(values), given.values())
        return lax.scan(step, carry, rows, reverse=reverse)

    return jax.jvp(scan, [leaves[at] for at in moving], [changes[at] for at in moving])
