"""The outcomes of a batch or a backtest: in memory, or in a folder from which the work can be resumed.

docs/storage.md has the folder's layout.
"""

import hashlib
import inspect
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from tvp_models import checks
from tvp_models.errors import StorageError, listing
from tvp_models.inference.settings import Settings
from tvp_models.models.base import Model
from tvp_models.results.storage import as_path, write_atomically
from tvp_models.workflows.execution import Execution
from tvp_models.workflows.pieces import Outcome, Piece

FORMAT_VERSION = 1
MANIFEST, _PIECES = "manifest.json", "pieces"


class Ledger:
    """Attributes:
    header: what describes the work as a whole, with its `kind` and `seed`.
    records, fits: by the names of the pieces. With a folder, the fits are their files' paths.
    """

    def __init__(self, folder: Any = None, overwrite: bool = False) -> None:
        self.folder, self._overwrite = None if folder is None else as_path(folder), checks.flag("overwrite", overwrite)
        self.header: dict[str, Any] = {}
        self.records: dict[str, dict[str, Any]] = {}
        self.fits: dict[str, Any] = {}
        self._earlier: dict[str, Any] = {}
        if self.folder and (self.folder / MANIFEST).exists():
            self._earlier = _read(self.folder / MANIFEST)
            if (found := self._earlier.get("format_version")) not in range(1, FORMAT_VERSION + 1):
                raise StorageError(
                    f"{self.folder / MANIFEST} has format version {found}, and this tvp_models reads up to "
                    f"{FORMAT_VERSION}. Upgrade it, or choose another folder."
                )

    @classmethod
    def of(cls, folder: Path) -> "Ledger":
        """As it stands. A piece that has not run counts as failed."""
        ledger = cls(folder)
        if not ledger._earlier:
            raise StorageError(f"{folder} holds no {MANIFEST}, so it is no batch or backtest. Name a fit's file.")
        ledger.header = ledger._earlier["header"]
        for name, fingerprint in ledger._earlier["pieces"].items():
            if not ledger._take_up(name, fingerprint):
                ledger.records[name] = {"failure": "Not fitted yet. Run the same command again to resume."}
        return ledger

    def settings(self, keywords: Mapping[str, Any], where: str) -> Settings:
        """Work that is resumed keeps its seed, unless another is given."""
        seed = self._earlier.get("header", {}).get("seed") if keywords.get("seed") is None else keywords["seed"]
        return Settings.of({**keywords, "seed": seed}, where)

    def fill(self, header: dict[str, Any], pieces: Sequence[Piece], execution: Execution, together: int) -> None:
        """Do the pieces that are not done yet, or that failed."""
        self.header = header
        if self.folder:
            self._claim(self.folder, pieces)
        done = [p for p in pieces if self._take_up(p.name, p.fingerprint) and "failure" not in self.records[p.name]]
        names = {piece.name for piece in done}
        due = [piece for piece in pieces if piece.name not in names]
        outcomes = execution.outcomes(due, together, sum(piece.size for piece in done))
        try:
            for piece, outcome in outcomes:
                self._enter(piece, outcome)
        finally:
            outcomes.close()  # type: ignore[attr-defined]

    def _enter(self, piece: Piece, outcome: Outcome) -> None:
        self.records[piece.name], self.fits[piece.name] = outcome
        if self.folder:
            record, fit = self._files(piece.name)
            if outcome.fit is not None:
                write_atomically(fit, outcome.fit)
                self.fits[piece.name] = fit
            # Last, since it is what says that the piece is done.
            write_atomically(record, json.dumps({"fingerprint": piece.fingerprint, "record": outcome.record}).encode())

    def _take_up(self, name: str, fingerprint: dict[str, str]) -> bool:
        if not self.folder or not (files := self._files(name))[0].exists():
            return False
        stored = _read(files[0])
        lacks_fit = self.header["kind"] == "batch" and "failure" not in stored["record"] and not files[1].exists()
        if stored["fingerprint"] != fingerprint or lacks_fit:
            return False
        self.records[name], self.fits[name] = stored["record"], files[1]
        return True

    def _claim(self, folder: Path, pieces: Sequence[Piece]) -> None:
        """Refuse to mix new results with those of other work, or drop the old ones that differ."""
        new, changes = {piece.name: piece.fingerprint for piece in pieces}, {}
        for name, old in self._earlier.get("pieces", {}).items():
            if old != new.get(name) and self._take_up(name, old) and "failure" not in self.records.pop(name):
                parts = [part for part in old if name in new and old[part] != new[name].get(part)]
                changes[name] = f"has other {' and '.join(parts)}" if parts else "is no longer part of the work"
        if changes and not self._overwrite:
            first = next(iter(changes))
            raise StorageError(
                f"{folder} holds results of other work: {first} now {changes[first]}"
                + (f", and {listing(list(changes)[1:], 3)} changed too" if len(changes) > 1 else "")
                + ". Choose another output, or pass overwrite to fit again what has changed."
            )
        self.fits.clear()
        for name, old in self._earlier.get("pieces", {}).items():
            for file in self._files(name) if old != new.get(name) else ():
                file.unlink(missing_ok=True)
        for file in folder.glob(f"{_PIECES}/.*.partial"):
            file.unlink(missing_ok=True)
        manifest = {"format_version": FORMAT_VERSION, "header": self.header, "pieces": new}
        write_atomically(folder / MANIFEST, json.dumps(manifest).encode())

    def _files(self, name: str) -> tuple[Path, Path]:
        """Of the record and of the fit. Whatever the name holds, they lie in the folder and no two are alike."""
        assert self.folder
        stem = f"{re.sub(r'[^A-Za-z0-9]+', '_', name).strip('_')[:40]}-{_digest(name)[:10]}"
        return self.folder / _PIECES / f"{stem}.json", self.folder / _PIECES / f"{stem}.nc"


def fingerprint(model: Model, settings: Settings, options: Any, *tables: pd.DataFrame) -> dict[str, str]:
    sources = [_source(function) for function in model._own_functions().values()]
    cells = [(list(map(str, table)), pd.util.hash_pandas_object(table).tolist()) for table in tables]
    return {
        "model settings": _digest([model._stored_config(), sources]),
        "fit settings or seed": _digest([asdict(settings) | {"progress": None}, options]),
        "data or dates": _digest(cells),
    }


def _source(function: Any) -> str:
    try:
        return inspect.getsource(function)
    except (OSError, TypeError):
        return getattr(function, "__name__", "")


def _digest(plain: Any) -> str:
    return hashlib.sha256(json.dumps(plain, sort_keys=True, default=str).encode()).hexdigest()[:16]


def _read(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError) as error:
        raise StorageError(f"{path} is damaged ({error}). Delete it to have that work done again.") from None
