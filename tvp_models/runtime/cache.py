"""Switching on JAX's persistent cache of compiled programs.

JAX's size limit is not used. It locks the folder for every look-up, so that a read-only folder serves nothing and a
stopped process holds up all others, and it reads the whole folder for every new entry.
"""

import os
import time
import warnings
from contextlib import suppress
from pathlib import Path

_MOST_BYTES = 10**9
_LONGEST_LIFE = 30 * 86_400  # seconds. JAX never replaces an entry, even a damaged one
_WORTH_KEEPING, _JAX_DEFAULT = 0.1, 1.0  # seconds of compilation


def enable_cache() -> None:
    """A user who has given JAX a cache, or has switched caching off, has decided for our programs too."""
    import jax
    from platformdirs import user_cache_dir

    settings = jax.config.values
    parent = os.environ.get("TVP_MODELS_CACHE", user_cache_dir("tvp_models", appauthor=False))
    if not parent or settings["jax_compilation_cache_dir"] is not None or not settings["jax_enable_compilation_cache"]:
        return
    folder = Path(parent).absolute() / "tvp_programs"  # the parent may hold other things
    with suppress(OSError):  # a read-only folder still serves, and another process may be trimming too
        trim(folder)
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")  # JAX then compiles
    if settings["jax_persistent_cache_min_compile_time_secs"] == _JAX_DEFAULT:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", _WORTH_KEEPING)
    jax.config.update("jax_persistent_cache_enable_xla_caches", "none")  # XLA's further files would have no limit
    jax.config.update("jax_compilation_cache_dir", str(folder))


def trim(folder: Path) -> None:
    """Remove the entries that are old, those that a full disk left empty, and the oldest beyond the size limit."""
    entries = {path: path.stat() for path in folder.glob(f"*-{'[0-9a-f]' * 64}-cache")}
    total = 0
    for path in sorted(entries, key=lambda path: entries[path].st_mtime, reverse=True):
        size, age = entries[path].st_size, time.time() - entries[path].st_mtime
        total += size
        if size == 0 or age > _LONGEST_LIFE or total > _MOST_BYTES:
            path.unlink()
