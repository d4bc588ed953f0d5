"""Values that NumPy computes where they are known, and JAX where they are traced."""

from types import ModuleType

import jax.numpy as jnp
import numpy as np
from jax import Array

Number = float | Array
AnyArray = np.ndarray | Array
Numbers = float | np.ndarray | Array


def array_module(array: AnyArray) -> ModuleType:
    """NumPy where the array allows, which spares a compilation for each shape."""
    return jnp if isinstance(array, Array) else np
