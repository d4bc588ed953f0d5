"""Dropping compiled programs before they fill the process.

JAX keeps every program that it has compiled. Each takes megabytes, and hundreds of memory mappings, and Linux kills a
process that has too many of those. A dropped program is read from the cache on disk when it is next needed.
"""

import gc
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_MOST_MAPPINGS = 16_000  # added since all programs were last dropped
_MAPPINGS_OF_A_PROGRAM = 40  # where the system does not count them
_MAPPINGS, _MAPPING_LIMIT = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")


class Programs:
    """Those that this process holds."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._users = 0
        self._last_count = -1
        self._lasting: int | None = None  # the mappings that dropping the programs would not free

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """The first to enter makes room, so that the chains of a fit never lose their program."""
        with self._lock:
            if not self._users:
                self.make_room()
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1

    def make_room(self) -> None:
        """Drop them all, if they are many."""
        with self._lock:
            count = _live_programs()
            if count == self._last_count:  # counting the mappings takes milliseconds
                return
            self._last_count = count
            mappings = _mappings()
            if self._lasting is None:
                self._lasting = mappings
            if mappings - self._lasting > _room(self._lasting):
                self.drop()

    def drop(self) -> None:
        import jax

        with self._lock:
            jax.clear_caches()
            gc.collect()
            self._lasting = _mappings()


PROGRAMS = Programs()


def _live_programs() -> int:
    from jax.extend.backend import backends

    return sum(len(backend.live_executables()) for backend in backends().values())


def _mappings() -> int:
    if not _MAPPINGS.exists():
        return _MAPPINGS_OF_A_PROGRAM * _live_programs()
    return _MAPPINGS.read_bytes().count(b"\n")


def _room(taken: int) -> int:
    """How many more mappings the programs may take. Half of what is free stays so, for the next fit."""
    if not _MAPPING_LIMIT.exists():
        return _MOST_MAPPINGS
    free = int(_MAPPING_LIMIT.read_text()) - taken
    return min(free // 2, _MOST_MAPPINGS)
