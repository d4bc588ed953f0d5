"""How this process runs JAX: the XLA flag, the compilation cache and double precision.

Importing this module does not import JAX, so that the flag can be set first.
"""

import functools
import os
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from importlib.metadata import version
from pathlib import Path

from tvp_models.errors import warn

MEMORY_SHARE = 0.3  # of the machine's, for draws: converting and saving them makes copies
_EXTRA_OPTIONS = "--xla_backend_extra_options="
_LOOP_OPTION = "xla_cpu_small_while_loop_byte_threshold"
_LOOP_BYTES = 2**25
_flag_came_late = _forked_with_jax = False


def with_loop_flag(flags: str) -> str:
    """Add the option that has XLA compile a small loop as one function. The user's own flags win."""
    if _LOOP_OPTION in flags:
        return flags
    option = f"{_EXTRA_OPTIONS}{_LOOP_OPTION}={_LOOP_BYTES}"
    if _EXTRA_OPTIONS in flags:
        return flags.replace(_EXTRA_OPTIONS, f"{option},")
    return f"{flags} {option}".strip()


def set_loop_flag() -> None:
    """XLA then compiles a whole chunk of sweeps as one function. Before JAX 0.12, even a filter pass needs it."""
    global _flag_came_late
    flags = os.environ.get("XLA_FLAGS", "")
    _flag_came_late = _is_before_0_12() and _LOOP_OPTION not in flags and _jax_has_started()
    os.environ["XLA_FLAGS"] = with_loop_flag(flags)


def partitioner_for_philox() -> AbstractContextManager[object]:
    """Before JAX 0.12, the default one cannot spread that generator's multiplication over several devices."""
    if not _is_before_0_12():
        return nullcontext()
    from jax._src.config import use_shardy_partitioner  # the public switch would act on all threads

    return use_shardy_partitioner(False)


def _is_before_0_12() -> bool:
    return tuple(int(part) for part in version("jaxlib").split(".")[:2]) < (0, 12)


def inherited_jax() -> bool:
    """Whether this process was forked from one in which JAX had started, and so lacks JAX's threads."""
    return _forked_with_jax


def _jax_has_started() -> bool:
    return bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None))


def _note_fork() -> None:
    global _forked_with_jax
    _forked_with_jax = _jax_has_started()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


@functools.cache
def _set_up() -> None:
    import jax
    from platformdirs import user_cache_dir

    folder = os.environ.get("TVP_MODELS_CACHE", user_cache_dir("tvp_models", appauthor=False))
    if folder and not jax.config.values["jax_compilation_cache_dir"] and _is_writable(folder):
        jax.config.update("jax_compilation_cache_dir", folder)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    if _flag_came_late and jax.default_backend() == "cpu":
        warn(
            "JAX started before tvp_models was imported, so sampling will be many times slower. "
            "Import tvp_models before the first JAX computation, or upgrade to JAX 0.12."
        )


def _is_writable(folder: str) -> bool:
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(folder, os.W_OK)


@contextmanager
def double_precision() -> Iterator[None]:
    """Compute in float64 in this thread, and leave the user's global setting alone."""
    import jax

    _set_up()
    with jax.enable_x64(True):
        yield


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def physical_memory() -> float:
    """In bytes; infinite where the system does not tell."""
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):
        return float("inf")
