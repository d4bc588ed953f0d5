"""A process that was forked after JAX had started lacks JAX's threads, and would wait for them for ever."""

import os
import sys
import threading


def inherited_jax() -> bool:
    """Whether this process was forked from one in which JAX had started."""
    return _started_in not in (None, os.getpid())


def jax_has_started() -> bool:
    """JAX tells only by refusing to change its number of devices. This starts nothing."""
    if "jax" not in sys.modules:
        return False
    config, name = sys.modules["jax"].config, "jax_num_cpu_devices"
    count = config.values[name]
    try:
        config.update(name, min(count, 0) - 1)  # any negative number leaves the choice to XLA
        config.update(name, count)
    except RuntimeError:
        return True
    return False


def _note_start() -> None:
    global _started_in
    if _started_in is None and jax_has_started():
        _started_in = os.getpid()


def _has_only_python_threads() -> bool:
    import psutil

    try:
        return psutil.Process().num_threads() <= threading.active_count()
    except (OSError, psutil.Error):  # a sandbox may hide them
        return False


_started_in: int | None = None  # the id of a process
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_note_start)
    if jax_has_started() and _has_only_python_threads():  # the fork came before this import
        _started_in = os.getppid()
