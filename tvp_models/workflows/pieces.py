"""The files of one task in an output folder: its record, and in a batch its fit.

Wherever a process is killed, they hold either the earlier result or the new one, whole.
"""

import hashlib
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from tvp_models.digests import digest
from tvp_models.errors import StorageError
from tvp_models.migration import FORMAT_VERSION, migrated_record
from tvp_models.results.storage import checksum_of, write_all, write_atomically
from tvp_models.workflows.fingerprint import Fingerprint

PIECES = "pieces"


class Piece(NamedTuple):
    fingerprint: Fingerprint
    record: dict[str, Any]
    fit: str | None = None  # the checksum of its file
    later_failure: str = ""  # of an attempt to replace it

    @property
    def is_finished(self) -> bool:
        return "failure" not in self.record


class PieceFiles:
    """Whatever the task's name holds, its files lie in the folder, and those of no two tasks are alike."""

    def __init__(self, folder: Path, name: str) -> None:
        readable = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:40]
        stem = f"{readable}-{digest(name)[:10]}"
        self.name = name
        self.record = folder / PIECES / f"{stem}.json"
        self.fit = folder / PIECES / f"{stem}.nc"

    def read(self, inherited: Mapping[str, list[Fingerprint]]) -> Piece | None:
        """None if the record is missing or damaged, so that the task is done again."""
        try:
            stored = json.loads(self.record.read_bytes())
            stored = migrated_record(stored, inherited.get(self.name))
            if stored["checksum"] != digest(stored["results"]):
                return None
            *successors, piece = [Piece(**result) for result in stored["results"]]
        except (FileNotFoundError, NotADirectoryError, ValueError, LookupError, TypeError):
            return None
        except OSError as error:
            raise StorageError(f"Cannot read {self.record}: {error.strerror}.") from None
        return next(filter(self.is_intact, successors), piece)

    def is_intact(self, piece: Piece) -> bool:
        return piece.fit is None or piece.fit == checksum_of(self.fit)

    def write(self, fingerprint: Fingerprint, record: dict[str, Any], fit: bytes | None, old: Piece | None) -> Piece:
        """Put a result in the place of the `old` one. A link is followed only to a file that a run wrote."""
        checksum = None if fit is None else hashlib.sha256(fit).hexdigest()
        piece = Piece(fingerprint, record, checksum)
        contents = {self.record: _encoded(piece)}
        if fit is not None:
            contents = {self.fit: fit} | contents
            if old:  # two files cannot change at once, so meanwhile the record describes both fits
                write_all({self.record: _encoded(piece, old)})
        write_all(contents, follow_links=old is not None)
        return piece

    def write_copy(self, piece: Piece, source: "PieceFiles") -> None:
        write_atomically(self.record, _encoded(piece), like=source.record)

    def note_failure(self, old: Piece, failure: str) -> None:
        write_all({self.record: _encoded(old._replace(later_failure=failure))})


def _encoded(*pieces: Piece) -> bytes:
    results = [piece._asdict() for piece in pieces]
    return json.dumps({"format_version": FORMAT_VERSION, "results": results, "checksum": digest(results)}).encode()
