"""How this process runs JAX, and what the machine gives it.

Importing this package does not import JAX, so that the XLA flag can be set first.
"""

from tvp_models.runtime.devices import double_precision
from tvp_models.runtime.forks import inherited_jax
from tvp_models.runtime.resources import MEMORY_SHARE, usable_cores, usable_memory

__all__ = ["MEMORY_SHARE", "double_precision", "inherited_jax", "usable_cores", "usable_memory"]
