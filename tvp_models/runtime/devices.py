"""Where one fit computes. Its sweep is thousands of small steps in a row, so that is the CPU unless the user says."""

import functools
from collections.abc import Callable
from typing import Any

from tvp_models.errors import ConfigError
from tvp_models.runtime.forks import refuse_inherited_jax
from tvp_models.runtime.xla import set_loop_flag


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
