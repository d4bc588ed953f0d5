"""Where and how a fit computes. Its sweep is thousands of small steps in a row, so by default that is the CPU."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from tvp_models.errors import ConfigError, warn
from tvp_models.runtime.compilation import compiling_ours
from tvp_models.runtime.eviction import PROGRAMS
from tvp_models.runtime.forks import refuse_inherited_jax
from tvp_models.runtime.xla import set_loop_flag


@contextmanager
def double_precision(device: Any = None) -> Iterator[None]:
    """In float64, on the chosen device and with our cache. It acts on one thread, and changes no global setting."""
    import jax

    device = chosen_device(device)
    with PROGRAMS.in_use(), jax.enable_x64(True), jax.default_device(device), compiling_ours():
        yield


def expect_double_precision() -> None:
    """For code that runs in the user's own JAX context."""
    import jax

    if not jax.enable_x64.value:
        _warn_of_single_precision()


@functools.cache
def _warn_of_single_precision() -> None:
    warn(
        "JAX is in single precision, in which the filter's log density can be far off and the posterior wrong. "
        "Call numpyro.enable_x64() before you make any array."
    )


def chosen_device(device: Any = None) -> Any:
    """The `jax.Device` that is asked for; else that of an enclosing `jax.default_device`; else the CPU."""
    import jax

    refuse_inherited_jax()
    set_loop_flag()  # the lookup may start the back end, and XLA_FLAGS may have been replaced since the import
    if device is None:
        device = jax.default_device.value
    elif not (device in ("cpu", "gpu", "tpu") if isinstance(device, str) else isinstance(device, jax.Device)):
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


def with_default_device(function: Callable[..., Any]) -> Callable[..., Any]:
    """For another thread, which this one's `jax.default_device` does not reach."""
    import jax

    device = jax.default_device.value

    @functools.wraps(function)
    def placed(*arguments: Any) -> Any:
        with jax.default_device(device):
            return function(*arguments)

    return placed
