"""Worker processes: how many, what they may take of an accelerator, and their end with the parent.

A new process imports this module first, so it does not import JAX.
"""

import contextlib
import functools
import multiprocessing
import os
import sys
import threading
from collections.abc import Callable, Iterator
from typing import TypeVar

from tvp_models.errors import warn

_MOST_ON_WINDOWS = 61  # a pool waits on a handle for each, and Windows on at most 63
_PREALLOCATE, _SHARE = "XLA_PYTHON_CLIENT_PREALLOCATE", "XLA_CLIENT_MEM_FRACTION"
_DEPRECATED_SHARE = "XLA_PYTHON_CLIENT_MEM_FRACTION"  # JAX refuses to start if both are set
_USUAL_SHARE = 0.75  # of a card's memory, as in JAX
_Answer = TypeVar("_Answer")


def pool_size(count: int, is_asked_for: bool) -> int:
    if sys.platform != "win32" or count <= _MOST_ON_WINDOWS:
        return count
    if is_asked_for:
        warn(f"Windows allows a pool {_MOST_ON_WINDOWS} processes, so that many run, and not {count}.")
    return _MOST_ON_WINDOWS


@contextlib.contextmanager
def environment(device: str | None, count: int) -> Iterator[None]:
    """For the `count` processes that start meanwhile. Each would otherwise claim most of a card, wanted or not."""
    added = {} if _PREALLOCATE in os.environ else {_PREALLOCATE: "false"}
    if device in (None, "cpu"):
        added["JAX_PLATFORMS"] = "cpu"
    elif count > 1 and not {_SHARE, _DEPRECATED_SHARE} & set(os.environ):
        added[_SHARE] = f"{_USUAL_SHARE / count:.4f}"  # from which each tells how many fits it can hold
    before = {name: os.environ[name] for name in added if name in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            os.environ.pop(name, None)
        os.environ.update(before)


def in_pool(function: Callable[..., _Answer], *arguments: object) -> _Answer:
    """A call in a process of the user's pool, whose start this package has no say in."""
    os.environ.setdefault(_PREALLOCATE, "false")
    exit_with_parent()
    return function(*arguments)


@functools.cache
def exit_with_parent() -> None:
    """A pool's worker can serve nobody else, yet would wait for its next task for ever."""
    if (parent := multiprocessing.parent_process()) is None:
        return
    first = os.getppid()

    def watch() -> None:
        # A forked sibling keeps open the pipe by which `is_alive` tells.
        while parent.is_alive() and os.getppid() == first:
            parent.join(1)
        os._exit(1)

    threading.Thread(target=watch, name="exit with parent", daemon=True).start()
