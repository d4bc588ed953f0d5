"""Progress on standard error: a bar for a terminal or a notebook, and an occasional line for a log."""

import os
import sys
import time
from typing import TextIO

from tqdm import tqdm

_SHORTEST_PAUSE, _LONGEST_PAUSE = 15, 300  # seconds between lines
_PAUSE_SHARE = 0.25  # of the time so far


def progress_bar(stage: str, unit: str, shown: bool, **options: object) -> tqdm:
    """The `options` are tqdm's."""
    kind = tqdm if _can_redraw(sys.stderr) else _Lines
    return kind(desc=stage, unit=f" {unit}", disable=not shown or sys.stderr is None, leave=False, **options)


def _can_redraw(stream: TextIO) -> bool:
    is_notebook = any(kind.__module__.startswith("ipykernel") for kind in type(stream).__mro__)
    return is_notebook or (hasattr(stream, "isatty") and stream.isatty() and os.getenv("TERM") != "dumb")


class _Lines(tqdm):
    """One line when a stage first begins, and further ones ever more seldom."""

    def __init__(self, **options: object) -> None:
        self._stages = set[str]()
        self._began = self._written = time.monotonic()
        super().__init__(**options)

    def display(self, msg: str | None = None, pos: int | None = None) -> bool:
        """tqdm passes a `msg` to wipe the bar, and moves the cursor afterwards unless this returns false."""
        now = time.monotonic()
        pause = min(max(_PAUSE_SHARE * (now - self._began), _SHORTEST_PAUSE), _LONGEST_PAUSE)
        if msg is None and (self.desc not in self._stages or now - self._written >= pause):
            self._stages.add(self.desc)
            self._written = now
            count = f": {self.n:,} of {self.total:,}{self.unit}" if self.total else ""
            print(f"[{self.format_interval(now - self._began)}] {self.desc}{count}", file=self.fp, flush=True)
        return False

    def clear(self, nolock: bool = False) -> None:
        """What is written stays."""
