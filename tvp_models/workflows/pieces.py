"""The outcomes in an output folder. Those of a group of tasks share one record, and in a batch one file of fits.

No file is ever changed. A new one takes over from the older ones, which go once nothing in them is the newest.
"""

import hashlib
import json
import re
import secrets
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from tvp_models.digests import digest
from tvp_models.errors import StorageError
from tvp_models.migration import FORMAT_VERSION, migrated_pieces
from tvp_models.results.storage import checksum_of, discard, write_all
from tvp_models.workflows.fingerprint import Fingerprint
from tvp_models.workflows.tasks import Record

PIECES = "pieces"
_GROUP_FILE = re.compile(r"(\d+)-[0-9a-f]{8}\.(json|nc)")


class Piece(NamedTuple):
    """The outcome of one task."""

    fingerprint: Fingerprint
    record: Record
    stem: str  # of its files' names
    checksum: str | None = None  # of the file with its fit
    place: int | None = None  # among the fits in that file. None if that is a file as `fit.save` writes it


class Pieces:
    """What a folder holds at present. Only a run that has the folder's lock may change it.

    Attributes:
        results: the newest of each task.
        failures: the newest of each task, unless a result came after it.
    """

    def __init__(self, folder: Path, tasks: Iterable[str], inherited: Mapping[str, list[Fingerprint]]) -> None:
        self._folder = folder / PIECES
        self.results, self.failures = dict[str, Piece](), dict[str, Piece]()
        self._uses, self._is_intact = Counter[str](), dict[str, bool]()
        try:
            files, found = self._read(list(tasks), inherited)
        except OSError as error:
            raise StorageError(f"Cannot read {error.filename}: {error.strerror}.") from None
        for task, piece in found:
            self._take(task, piece)
        groups = [match for match in map(_GROUP_FILE.fullmatch, files) if match]
        self._count = max((int(match[1]) for match in groups), default=0)
        self._strays = {Path(match[0]).stem for match in groups}.union(self._uses) - set(+self._uses)

    def file_of(self, piece: Piece) -> Path:
        return self._folder / f"{piece.stem}.nc"

    def is_intact(self, piece: Piece) -> bool:
        if piece.stem not in self._is_intact:
            self._is_intact[piece.stem] = piece.checksum is None or piece.checksum == checksum_of(self.file_of(piece))
        return self._is_intact[piece.stem]

    def write(self, outcomes: Mapping[str, tuple[Fingerprint, Record]], fits: bytes = b"", like: str = "") -> None:
        """The record comes last, so a kill leaves either all of these outcomes or none.

        The files are as private as the most private of those that they take over from, or as that of the task `like`.
        """
        self._count += 1
        stem = f"{self._count:06}-{secrets.token_hex(4)}"
        tasks = [{"task": task, "fingerprint": marks, "record": record} for task, (marks, record) in outcomes.items()]
        group = {"tasks": tasks, "fits": hashlib.sha256(fits).hexdigest() if fits else None}
        record = json.dumps({"format_version": FORMAT_VERSION, "group": group, "checksum": digest(group)}).encode()
        fit_file, record_file = self._files(stem)
        earlier = {self.results[task].stem for task in (*outcomes, like) if task in self.results}
        files = [file for stem in earlier for file in self._files(stem) if file.exists()]
        most_private = min(files, key=lambda file: (file.stat().st_mode & 0o077).bit_count(), default=None)
        write_all(({fit_file: fits} if fits else {}) | {record_file: record}, like=most_private)
        for task, piece in _pieces_of(group, stem):
            self._delete(self._take(task, piece))

    def drop(self, task: str) -> None:
        self._delete(self._release(self.results.pop(task, None), self.failures.pop(task, None)))

    def remove_strays(self) -> None:
        """The files that a killed run left behind, and those of groups whose record is damaged."""
        self._delete(self._strays)

    def _read(
        self, tasks: list[str], inherited: Mapping[str, list[Fingerprint]]
    ) -> tuple[set[str], list[tuple[str, Piece]]]:
        """The names of the files, and the pieces in them from the oldest on."""
        while True:
            files = {file.name for file in self._folder.glob("*")}
            older = migrated_pieces(self._folder, files, tasks, inherited)
            found = [(task, Piece(**piece)) for task, piece in older]
            records = [match for match in map(_GROUP_FILE.fullmatch, files) if match and match[2] == "json"]
            for match in sorted(records, key=lambda match: int(match[1])):
                found += _read_group(self._folder / match[0], files)
            # A run may have replaced one meanwhile, by a file that is not among them.
            if {file for file in files if file.endswith(".json")} <= {file.name for file in self._folder.glob("*")}:
                return files, found

    def _take(self, task: str, piece: Piece) -> list[str]:
        """As the newest of its task. It returns the stems that are then of no more use."""
        has_failed = "failure" in piece.record
        self._uses[piece.stem] += 1
        unused = self._release(self.failures.pop(task, None), None if has_failed else self.results.get(task))
        (self.failures if has_failed else self.results)[task] = piece
        return unused

    def _release(self, *pieces: Piece | None) -> list[str]:
        stems = [piece.stem for piece in pieces if piece]
        self._uses.subtract(stems)
        return [stem for stem in stems if not self._uses[stem]]

    def _delete(self, stems: Iterable[str]) -> None:
        discard(file for stem in stems for file in self._files(stem))

    def _files(self, stem: str) -> tuple[Path, Path]:
        return self._folder / f"{stem}.nc", self._folder / f"{stem}.json"


def _read_group(path: Path, files: set[str]) -> list[tuple[str, Piece]]:
    """Nothing if the record is damaged or the fits are gone, so that the tasks are done again."""
    try:
        stored = json.loads(path.read_bytes())
        group = stored["group"]
        is_sound = stored["checksum"] == digest(group) and (not group["fits"] or f"{path.stem}.nc" in files)
    except (FileNotFoundError, ValueError, LookupError, TypeError):
        return []
    return _pieces_of(group, path.stem) if is_sound else []


def _pieces_of(group: Record, stem: str) -> list[tuple[str, Piece]]:
    return [
        (entry["task"], Piece(entry["fingerprint"], entry["record"], stem, group["fits"], place))
        for place, entry in enumerate(group["tasks"])
    ]
