"""What an output folder says of itself: its latest run, and the earlier ones whose results are still there."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from tvp_models.description import Config, as_json
from tvp_models.errors import StorageError
from tvp_models.migration import FORMAT_VERSION, migrated_manifest
from tvp_models.results.storage import write_atomically
from tvp_models.workflows.fingerprint import Fingerprint
from tvp_models.workflows.pieces import Piece

MANIFEST = "manifest.json"


class Run(NamedTuple):
    header: Config
    pieces: dict[str, Fingerprint]  # by the names of the tasks

    @property
    def models(self) -> dict[str, Config]:
        """Their configs. A batch's model has no name."""
        return self.header.get("models") or {"": self.header["model"]}

    def windows(self, task: str) -> list[tuple[str, str]]:
        """The model and the origin of each, in a backtest."""
        by_model = self.header.get("origins", {})
        return [(model, origin) for model, tasks in by_model.items() for origin in tasks.get(task, ())]


@dataclass(frozen=True)
class Manifest:
    """Attributes:
    runs: the latest first. It is empty if the folder has no manifest.
    kept: for each finished task that the latest run left out, the fingerprint with which it would be up to date.
    inherited: what the migration needs to read the records.
    """  # noqa: D205

    runs: list[Run] = field(default_factory=list)
    kept: dict[str, Fingerprint] = field(default_factory=dict)
    inherited: dict[str, list[Fingerprint]] = field(default_factory=dict)

    @classmethod
    def read(cls, folder: Path) -> "Manifest":
        path = folder / MANIFEST
        try:
            stored = json.loads(path.read_bytes())
            if (found := stored["format_version"]) not in range(1, FORMAT_VERSION + 1):
                raise StorageError(
                    f"{path} has format version {found}, and this tvp_models reads up to {FORMAT_VERSION}. "
                    "Upgrade it, or choose another folder."
                )
            stored = migrated_manifest(stored)
            earlier = [Run(**run) for run in stored["earlier"]]
            return cls([Run(stored["header"], stored["pieces"]), *earlier], stored["kept"], stored["inherited"])
        except (FileNotFoundError, NotADirectoryError):
            return cls()
        except (OSError, ValueError, LookupError, TypeError) as error:
            raise StorageError(
                f"{path} is damaged, or is no manifest of a run ({error}). Choose another folder, or move that file "
                "away and repeat the run."
            ) from None

    def write(self, folder: Path) -> None:
        latest, *earlier = [run._asdict() for run in self.runs]
        rest = {"earlier": earlier, "kept": self.kept, "inherited": self.inherited}
        write_atomically(folder / MANIFEST, as_json({"format_version": FORMAT_VERSION} | latest | rest).encode())

    @property
    def wanted(self) -> dict[str, Fingerprint]:
        """A result with another fingerprint is out of date."""
        return self.kept | self.runs[0].pieces if self.runs else {}

    def run_of(self, name: str, piece: Piece) -> Run | None:
        return next((run for run in self.runs if run.pieces.get(name) == piece.fingerprint), None)

    def runs_behind(self, pieces: Mapping[str, Piece]) -> list[Run]:
        """Each with only those of these pieces that it made."""
        makers = {name: self.run_of(name, piece) for name, piece in pieces.items()}
        runs = []
        for run in self.runs:
            made = {name: fingerprint for name, fingerprint in run.pieces.items() if makers.get(name) is run}
            if made:
                runs.append(Run(run.header, made))
        return runs
