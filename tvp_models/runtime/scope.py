"""The context of all our computations. It acts on one thread, and leaves the user's global settings alone."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tvp_models.runtime.compilation import compiling_ours
from tvp_models.runtime.devices import chosen_device


@contextmanager
def double_precision(device: Any = None) -> Iterator[None]:
    """Compute in float64, on the chosen device, and with our compilation cache."""
    import jax

    device = chosen_device(device)
    with jax.enable_x64(True), jax.default_device(device), compiling_ours():
        yield
