"""The outcomes of a batch or a backtest: in memory, or in a folder from which the work can be resumed.

A result is deleted only once its replacement is whole. docs/storage.md has the folder's layout.
"""

import contextlib
import errno
import os
import secrets
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from tvp_models import checks
from tvp_models.description import Config
from tvp_models.digests import digest
from tvp_models.errors import StorageError, listing, warn
from tvp_models.inference.settings import Settings
from tvp_models.results.storage import as_path, discard, remove_leftovers
from tvp_models.results.unlabelled import Unlabelled
from tvp_models.workflows.execution import USUAL_ROOM, Execution
from tvp_models.workflows.fingerprint import FUNCTIONS, OF_ALL_SERIES, Fingerprint, differences
from tvp_models.workflows.kept_windows import joined_backtest
from tvp_models.workflows.manifest import MANIFEST, Manifest, Run
from tvp_models.workflows.pieces import PIECES, Piece, Pieces
from tvp_models.workflows.tasks import Outcomes, Record, Task

_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL)
_LOCK = ".lock"
_OUT_OF_DATE = "Out of date"
_NOT_FITTED = {"failure": "Not fitted yet. Run the same command again to resume."}
_OF_ANOTHER_BACKTEST = {"models, settings, data or dates": "unknown"}


class OutputFolder:
    """The outcomes of a batch or a backtest, in a folder or in memory.

    Attributes:
        header: what describes the work as a whole, with its `kind` and `seed`.
        records: by the names of the tasks. A run has only its tasks here. A folder that was opened has all, and the
            record of one that is `out_of_date` says why.
        fits: by the names of the tasks, if there is no folder.
        pieces: what the folder holds, with the results of earlier runs.
    """

    pieces: Pieces

    def __init__(self, folder: str | os.PathLike[str] | None = None, overwrite: bool = False) -> None:
        self.folder, self._overwrite = None if folder is None else as_path(folder), checks.flag("overwrite", overwrite)
        self.header = Config()
        self.records, self.fits = dict[str, Record](), dict[str, Unlabelled]()
        self._held = folder if isinstance(folder, Held) else None
        self._manifest = Manifest.read(self.folder) if self.folder else Manifest()

    def settings(self, keywords: Mapping[str, object], where: str) -> Settings:
        """Work that is resumed keeps its seed, unless another is given."""
        seed = keywords.get("seed")
        if seed is None and self._manifest.runs:
            seed = self._manifest.runs[0].header["seed"]
        return Settings.of({**keywords, "seed": seed}, where)

    def fill(
        self,
        header: Config,
        tasks: Sequence[Task],
        fingerprints: Callable[[], dict[str, Fingerprint]],
        execution: Execution,
        room: int = USUAL_ROOM,
    ) -> None:
        """Do the tasks that are not done yet, or that failed."""
        self.header = header
        with locked(self.folder) if self.folder and not self._held else contextlib.nullcontext():
            if self.folder:
                self._claim(self.folder, Run(header, fingerprints()))
            with contextlib.closing(execution.outcomes(tasks, set(self.records), room)) as groups:
                for group, outcomes in groups:
                    self._enter([task.name for task in group], outcomes)
            if self.folder:
                self._tidy()

    def open(self) -> "OutputFolder":
        """Take the folder as it stands. A task that has no result yet counts as failed."""
        assert self.folder
        folder, manifest, wanted = self.folder, self._manifest, self._manifest.wanted
        if not manifest.runs:
            raise StorageError(f"{folder} holds no {MANIFEST}, so it is no batch or backtest. Name a fit's file.")
        self.pieces = pieces = Pieces(folder, wanted, manifest.inherited)
        latest = manifest.runs[0]
        self.header = latest.header
        self.records = dict.fromkeys(latest.pieces, _NOT_FITTED)
        for name, piece in (*pieces.failures.items(), *pieces.results.items()):
            if piece.fingerprint == latest.pieces.get(name):
                self.records[name] = piece.record
        earlier = [
            (run, {name: _marked(pieces.results[name], wanted[name], pieces.failures.get(name)) for name in run.pieces})
            for run in manifest.runs_behind({name: pieces.results[name] for name in wanted if name in pieces.results})
            if run.header is not latest.header
        ]
        stale = [name for _, records in earlier for name, record in records.items() if "out_of_date" in record]
        if latest.header["kind"] == "batch":
            series = latest.header["series"]
            for run, records in earlier:
                self.records |= records
                series = run.header["series"] + series
            self.header = latest.header | {"series": series}
        elif earlier:
            self.header, self.records = joined_backtest(latest, self.records, earlier)
            windows = [window for record in self.records.values() for window in record.get("windows", ())]
            stale = stale if any(window["notes"].startswith(_OUT_OF_DATE) for window in windows) else []
        if stale:
            warn(f"Some results in {folder} are out of date, as their notes say: {listing(stale, 3)}.")
        return self

    def _enter(self, names: list[str], outcomes: Outcomes) -> None:
        records = dict(zip(names, outcomes.records, strict=True))
        done = [name for name in names if "failure" not in records[name]]
        self.records |= records
        if not self.folder:
            self.fits |= zip(done, outcomes.fits, strict=False)  # a backtest has none
            return
        # Failures have a record to themselves, which keeps no file of fits from being deleted.
        failed = [name for name in names if "failure" in records[name]]
        for part, fits in (done, outcomes.file), (failed, b""):
            if part:
                self.pieces.write({name: (self._manifest.runs[0].pieces[name], records[name]) for name in part}, fits)

    def _claim(self, folder: Path, run: Run) -> None:
        """Take up the finished tasks, and record this run. Without `overwrite`, it may put no result out of date."""
        before = Manifest.read(folder)  # another run may have ended since it was first read
        wanted, finished = before.wanted, dict[str, Piece]()
        self.pieces = Pieces(folder, wanted | run.pieces, before.inherited)
        for name in wanted | run.pieces:
            piece = self.pieces.results.get(name)
            if piece and (name not in run.pieces or self.pieces.is_intact(piece)):
                finished[name] = piece
                if piece.fingerprint == run.pieces.get(name):
                    self.records[name] = piece.record
        if finished and before.runs:
            _check_kind(folder, before.runs[0].header, run.header)

        outdated = {name: piece for name, piece in finished.items() if name not in self.records}
        begun = before.runs[0].pieces if before.runs else {}
        changed = [name for name in outdated if name in run.pieces and run.pieces[name] != begun.get(name)]
        shared = self._shared_parts(run, changed)
        kept = {name: wanted[name] | shared for name in outdated if name not in run.pieces}
        changed += [name for name in kept if outdated[name].fingerprint == wanted[name] != kept[name]]
        if changed and not self._overwrite:
            first = changed[0]
            parts = differences(outdated[first].fingerprint, (kept | run.pieces)[first])
            others = f", and {listing(changed[1:], 3)} changed too" if changed[1:] else ""
            raise StorageError(
                f"{folder} holds results of other work: {first} now has other {parts}{others}."
                f"{_former_keywords(before.run_of(first, outdated[first]), run)} Choose another output, or pass "
                "overwrite to fit again what has changed. Each result then stays until its replacement is whole."
            )

        if len(self.records) < len(run.pieces):
            if self._held:
                self._held.before_change()
            elif (folder / "report.html").exists():
                warn(f"The report in {folder} is of the earlier results. Delete it, or write it again with `tvp run`.")
        remove_leftovers(folder / PIECES, ["*"])
        remove_leftovers(folder, [MANIFEST])
        earlier = before.runs_behind(outdated)
        for earlier_run in earlier:
            kept |= self._keep_further_windows(earlier_run, run)
        inherited = {name: entry for name, entry in before.inherited.items() if name in finished}
        self._manifest = Manifest([run, *earlier], kept, inherited)
        self._manifest.write(folder)

    def _shared_parts(self, run: Run, changed: Sequence[str]) -> Fingerprint:
        """What a task that this run leaves out must have in its fingerprint, to be of the same work."""
        if run.header["kind"] == "backtest":  # only a task that is the same shows that the data are
            return {} if self.records and not changed else _OF_ANOTHER_BACKTEST
        any_series = next(iter(run.pieces.values()))
        shared = {part: any_series[part] for part in OF_ALL_SERIES}
        causes = [differences(self.pieces.results[name].fingerprint, run.pieces[name]) for name in changed]
        return shared | {FUNCTIONS: "unknown"} if FUNCTIONS in causes else shared

    def _keep_further_windows(self, earlier: Run, run: Run) -> dict[str, Fingerprint]:
        """A backtest's task that this run does with fewer windows is copied first, to a name that no run uses."""
        copies = {}
        for name in [name for name in earlier.pieces if name in run.pieces]:
            windows, piece = earlier.windows(name), self.pieces.results[name]
            if set(windows) - set(run.windows(name)):
                copy = f"{name} ({digest(piece.fingerprint)})"
                self.pieces.write({copy: (piece.fingerprint, piece.record)}, like=name)
                tasks = earlier.header["origins"][windows[0][0]]
                tasks[copy] = tasks[name]
                earlier.pieces[copy] = earlier.pieces.pop(name)
                copies[copy] = piece.fingerprint | _OF_ANOTHER_BACKTEST
        return copies

    def _tidy(self) -> None:
        """Drop what is replaced. A backtest that starts on another date divides the same windows into other tasks."""
        run, *earlier = self._manifest.runs
        done = [name for name, record in self.records.items() if "failure" not in record]
        if len(done) == len(run.pieces):
            self.pieces.remove_strays()
        replaced = {window for name in done for window in run.windows(name)}
        for earlier_run in earlier if replaced else ():
            for name in earlier_run.pieces.keys() - run.pieces.keys():
                if replaced.issuperset(earlier_run.windows(name)):
                    self.pieces.drop(name)


def _marked(piece: Piece, wanted: Fingerprint, later_failure: Piece | None) -> Record:
    """Its record, which says so if it is out of date."""
    if piece.fingerprint == wanted:
        return piece.record
    why = f"{_OUT_OF_DATE}: a later run had other {differences(piece.fingerprint, wanted)}."
    if later_failure:
        why += f" The new fit failed: {later_failure.record['failure']}"
    return piece.record | {"out_of_date": why}


def _check_kind(folder: Path, old: Config, new: Config) -> None:
    """Work of another kind would replace none of the results, and could not be opened together with them."""
    if old["kind"] != new["kind"]:
        raise StorageError(f"{folder} holds a {old['kind']}, and no {new['kind']}. Choose another output.")
    old_keys, new_keys = old.get("by") or ["column"], new.get("by") or ["column"]
    if len(old_keys) != len(new_keys):
        raise StorageError(
            f"{folder} holds a batch whose series are named by {listing(old_keys)}. Choose another output."
        )


def _former_keywords(old: Run | None, new: Run) -> str:
    """A default may have changed, of which the caller knows nothing."""
    keywords = [
        f"{key}={value!r}"
        for name, config in (old.models if old else {}).items()
        for key, value in config.items()
        if name in new.models and digest(value) != digest(new.models[name].get(key))
    ]
    return f" It was begun with {listing(keywords, 3)}." if keywords else ""


@dataclass(frozen=True)
class Held:
    """An `output` whose lock the caller has taken, since it writes more there than an `OutputFolder` does."""

    folder: Path
    before_change: Callable[[], None]  # is called before any result in the folder is replaced or added

    def __fspath__(self) -> str:
        return str(self.folder)


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """One run at a time in a folder. The system drops the lock when its process ends, however it ends."""
    with _lock(folder / _LOCK) as is_mine:
        if not is_mine:
            # filelock reports some systems without locks as a lock that is taken. Nobody else has this one.
            probe = folder / f"{_LOCK}.{secrets.token_hex(4)}"
            with _lock(probe) as has_locks:
                if has_locks:
                    raise StorageError(
                        f"{folder} is in use by another run. Wait for that to end, stop it, or choose another output."
                    )
            discard([probe, folder / _LOCK])
            warn(f"The file system of {folder} has no locks. See to it that only one run at a time uses this folder.")
        yield


@contextlib.contextmanager
def _lock(path: Path) -> Iterator[bool]:
    """Says whether it got the lock."""
    # A soft lock is a mere file, which a killed run would leave behind.
    lock = FileLock(path, blocking=False, fallback_to_soft=False)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except (Timeout, NotImplementedError):
        pass
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise StorageError(f"Cannot write {error.filename or path.parent}: {error.strerror}.") from None
    try:
        yield lock.is_locked
    finally:
        if lock.is_locked:
            discard([path])  # while it is held, or this could remove the next run's
            lock.release()
