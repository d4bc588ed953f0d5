"""Where and how a fit computes. Its sweep is thousands of small steps in a row, so by default that is the CPU."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from tvp_models.errors import ConfigError, warn
from tvp_models.runtime.cache import enable_cache
from tvp_models.runtime.eviction import PROGRAMS
from tvp_models.runtime.forks import inherited_jax
from tvp_models.runtime.xla import set_loop_flag, warn_without_loop_flag

if TYPE_CHECKING:
    from jax import Device


@contextmanager
def double_precision(device: "Device | str | None" = None) -> Iterator[None]:
    """In float64 and on the chosen device. It acts on one thread, and leaves the global precision alone."""
    import jax

    chosen = chosen_device(device)
    with PROGRAMS.in_use(), jax.enable_x64(True), jax.default_device(chosen):
        yield


def expect_double_precision() -> None:
    """For code that runs in the user's JAX context."""
    import jax

    if not jax.enable_x64.value:
        _warn_of_single_precision()


@functools.cache
def _warn_of_single_precision() -> None:
    warn(
        "JAX is in single precision, in which the filter's log density can be far off and the posterior wrong. "
        "Call numpyro.enable_x64() before you make any array."
    )


def chosen_device(device: "Device | str | None" = None) -> "Device":
    """The one that is asked for; else that of an enclosing `jax.default_device`; else the CPU."""
    import jax

    if inherited_jax():
        raise ConfigError(
            "This process was forked after JAX had started, and JAX hangs in such a process. Start the workers with "
            "multiprocessing.get_context('spawn'), or let tvp.fit_many spread the fits."
        )
    _prepare_jax()
    is_platform = isinstance(device, str) and device in ("cpu", "gpu", "tpu")
    if device is None:
        device = jax.default_device.value
    elif not is_platform and not isinstance(device, jax.Device):
        raise ConfigError(f"device must be 'cpu', 'gpu', 'tpu' or a jax.Device, not {device!r}.")
    if isinstance(device, jax.Device):
        return device
    try:
        return jax.local_devices(backend=device or "cpu")[0]
    except RuntimeError:
        if device is None:  # JAX_PLATFORMS leaves the CPU out
            return jax.local_devices()[0]
        raise ConfigError(
            f"JAX finds no {device} here. For an NVIDIA card, install the extra `cuda`; or leave device out."
        ) from None


@functools.cache
def _prepare_jax() -> None:
    set_loop_flag()  # XLA_FLAGS may have been replaced since the import
    enable_cache()
    warn_without_loop_flag()
