"""Compiled programs on disk.

Processes share the folder without a lock: an entry appears whole, and one that vanishes or is broken is only a miss.
"""

import os
import re
import time
import uuid
import zlib
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

_MOST_BYTES = 10**9
_ABANDONED_SECONDS = 3600  # a partial file of this age belongs to a process that was killed
_OURS = re.compile(r".+-[0-9a-f]{64}\.tvp(?P<partial>\.[0-9a-f]{32})?")  # the folder may hold other things


class Cache(NamedTuple):
    folder: Path

    @classmethod
    def chosen(cls) -> "Cache | None":
        from platformdirs import user_cache_dir

        folder = os.environ.get("TVP_MODELS_CACHE", user_cache_dir("tvp_models", appauthor=False))
        return cls(Path(folder)) if folder else None

    def read(self, key: str) -> bytes | None:
        try:
            content = zlib.decompress(self._path(key).read_bytes())  # it checks the length and a checksum
        except (OSError, zlib.error):
            return None
        with suppress(OSError):  # a folder that is read-only still serves
            os.utime(self._path(key))
        return content

    def write(self, key: str, content: bytes) -> None:
        """In place of what is there. A full disk costs only the entry."""
        path = self._path(key)
        partial = path.with_name(f"{path.name}.{uuid.uuid4().hex}")
        with suppress(OSError):
            try:
                self.folder.mkdir(parents=True, exist_ok=True)
                partial.write_bytes(zlib.compress(content))
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)
                self._trim()

    def _trim(self) -> None:
        """Those used longest ago go first."""
        entries = []
        for path in self.folder.iterdir():
            with suppress(OSError):  # another process was faster
                if name := _OURS.fullmatch(path.name):
                    status = path.stat()
                    if not name["partial"]:
                        entries.append((status.st_mtime_ns, status.st_size, path))
                    elif time.time() - status.st_mtime > _ABANDONED_SECONDS:
                        path.unlink()
        total = 0
        for _, size, path in sorted(entries, reverse=True):
            if (total := total + size) > _MOST_BYTES:
                with suppress(OSError):
                    path.unlink()

    def _path(self, key: str) -> Path:
        return self.folder / f"{key}.tvp"
