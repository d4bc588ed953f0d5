"""A process that was forked after JAX had started lacks JAX's threads, and would wait for them for ever."""

import os
import sys
import threading

from tvp_models.errors import ConfigError


def inherited_jax() -> bool:
    """Whether this process was forked from one in which JAX had started."""
    return _forked_with_jax


def refuse_inherited_jax() -> None:
    if _forked_with_jax:
        raise ConfigError(
            "This process was forked after JAX had started, and JAX hangs in such a process. Start the workers with "
            "multiprocessing.get_context('spawn'), or let tvp.fit_many spread the fits."
        )


def jax_has_started() -> bool:
    return bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None))


def _forked_before_import() -> bool:
    """No hook of ours saw such a fork. But where JAX started in this process, it has threads that are not Python's."""
    if not (hasattr(os, "fork") and jax_has_started()):
        return False
    try:
        import psutil

        return psutil.Process().num_threads() <= threading.active_count()
    except Exception:  # a sandbox may hide them
        return False


def _note_fork() -> None:
    global _forked_with_jax
    _forked_with_jax = jax_has_started()


_forked_with_jax = _forked_before_import()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)
