"""The outcomes of a batch or a backtest: in memory, or in a folder from which the work can be resumed.

A result is deleted only once its replacement is whole. docs/storage.md has the folder's layout.
"""

import contextlib
import errno
import secrets
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from tvp_models import checks
from tvp_models.digests import digest
from tvp_models.errors import StorageError, listing, warn
from tvp_models.inference.settings import Settings
from tvp_models.results.storage import as_path, discard, remove_leftovers
from tvp_models.workflows.fingerprint import FUNCTIONS, OF_ALL_SERIES, Fingerprint, differences
from tvp_models.workflows.kept_windows import joined_backtest
from tvp_models.workflows.manifest import MANIFEST, Manifest, Run
from tvp_models.workflows.pieces import PIECES, Piece, PieceFiles

_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL)
_LOCK = ".lock"
_OUT_OF_DATE = "Out of date"
_NOT_FITTED = {"failure": "Not fitted yet. Run the same command again to resume."}
_OF_ANOTHER_BACKTEST = {"models, settings, data or dates": "unknown"}


class OutputFolder:
    """The outcomes of a batch or a backtest, in a folder or in memory.

    Attributes:
        header: what describes the work as a whole, with its `kind` and `seed`.
        records, fits: by the names of the tasks. With a folder, the fits are their files' paths. A run has only its own
            tasks here. A folder that was opened has all, and the record of one that is `out_of_date` says why.
    """

    def __init__(self, folder: Any = None, overwrite: bool = False) -> None:
        self.folder, self._overwrite = None if folder is None else as_path(folder), checks.flag("overwrite", overwrite)
        self.header: dict[str, Any] = {}
        self.records: dict[str, dict[str, Any]] = {}
        self.fits: dict[str, Any] = {}
        self._held = folder if isinstance(folder, Held) else None
        self._manifest = Manifest.read(self.folder) if self.folder else Manifest()
        self._finished: dict[str, Piece] = {}

    @classmethod
    def of(cls, folder: Path) -> "OutputFolder":
        """As it stands. A task that has no result yet counts as failed."""
        opened = cls(folder)
        opened._open(folder)
        return opened

    def settings(self, keywords: Mapping[str, Any], where: str) -> Settings:
        """Work that is resumed keeps its seed, unless another is given."""
        seed = keywords.get("seed")
        if seed is None and self._manifest.runs:
            seed = self._manifest.runs[0].header["seed"]
        return Settings.of({**keywords, "seed": seed}, where)

    def fill(self, header: dict, tasks: Any, fingerprints: Any, execution: Any, room: int = 128) -> None:
        """Do the tasks that are not done yet, or that failed."""
        self.header = header
        with locked(self.folder) if self.folder and not self._held else contextlib.nullcontext():
            if self.folder:
                self._claim(self.folder, Run(header, fingerprints()))
            with contextlib.closing(execution.outcomes(tasks, set(self.records), room)) as groups:
                for group, outcomes in groups:
                    fits = iter(outcomes.fits)
                    for task, record in zip(group, outcomes.records, strict=True):
                        self._enter(task.name, record, None if "failure" in record else next(fits, None))
            if self.folder:
                self._drop_replaced_windows(self.folder)

    def fit(self, name: str) -> Any:
        """A fit, or its file, which must still be the one that the record describes."""
        if self.folder and not PieceFiles(self.folder, name).is_intact(self._finished[name]):
            raise StorageError(
                f"{self.fits[name]} is damaged or gone, or a later run has replaced it. Load the folder again, or run "
                "the same command again to have it fitted."
            )
        return self.fits[name]

    def has_result(self, name: str) -> bool:
        """Whether the folder holds one for this task, if only an earlier run's."""
        return name in self._finished

    def _open(self, folder: Path) -> None:
        manifest, wanted = self._manifest, self._manifest.wanted
        if not manifest.runs:
            raise StorageError(f"{folder} holds no {MANIFEST}, so it is no batch or backtest. Name a fit's file.")
        pieces = manifest.pieces_in(folder, wanted)
        latest = manifest.runs[0]
        self.header = latest.header
        self.records = dict.fromkeys(latest.pieces, _NOT_FITTED)
        for name, fingerprint in latest.pieces.items():
            if name in pieces and pieces[name].fingerprint == fingerprint:
                self.records[name] = pieces[name].record
        self._finished = {name: piece for name, piece in pieces.items() if piece.is_finished}
        self.fits = {name: PieceFiles(folder, name).fit for name in self._finished}
        earlier = [
            (run, {name: _marked(pieces[name], wanted[name]) for name in run.pieces})
            for run in manifest.runs_behind(self._finished)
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

    def _enter(self, name: str, record: dict, fit: Any) -> None:
        self.records[name], self.fits[name] = record, fit
        if not self.folder:
            return
        files, old = PieceFiles(self.folder, name), self._finished.get(name)
        self.fits[name] = files.fit
        if old and "failure" in record:
            files.note_failure(old, record["failure"])
            return
        piece = files.write(self._manifest.runs[0].pieces[name], record, fit, old)
        if piece.is_finished:
            self._finished[name] = piece

    def _claim(self, folder: Path, run: Run) -> None:
        """Take up the finished tasks, and record this run. Without `overwrite`, it may put no result out of date."""
        before = Manifest.read(folder)  # another run may have ended since it was first read
        wanted = before.wanted
        for name, piece in before.pieces_in(folder, wanted | run.pieces).items():
            files = PieceFiles(folder, name)
            if piece.is_finished and (name not in run.pieces or files.is_intact(piece)):
                self._finished[name] = piece
                if piece.fingerprint == run.pieces.get(name):
                    self.records[name], self.fits[name] = piece.record, files.fit
        if self._finished and before.runs:
            _check_kind(folder, before.runs[0].header, run.header)

        outdated = {name: piece for name, piece in self._finished.items() if name not in self.records}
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
            kept |= self._keep_further_windows(folder, earlier_run, run)
        inherited = {name: entry for name, entry in before.inherited.items() if name in self._finished}
        self._manifest = Manifest([run, *earlier], kept, inherited)
        self._manifest.write(folder)

    def _shared_parts(self, run: Run, changed: Sequence[str]) -> Fingerprint:
        """What a task that this run leaves out must have in its fingerprint, to be of the same work."""
        if run.header["kind"] == "backtest":  # only a task that is the same shows that the data are
            return {} if self.records and not changed else _OF_ANOTHER_BACKTEST
        any_series = next(iter(run.pieces.values()))
        shared = {part: any_series[part] for part in OF_ALL_SERIES}
        causes = [differences(self._finished[name].fingerprint, run.pieces[name]) for name in changed]
        return shared | {FUNCTIONS: "unknown"} if FUNCTIONS in causes else shared

    def _keep_further_windows(self, folder: Path, earlier: Run, run: Run) -> dict[str, Fingerprint]:
        """A backtest's task that this run does with fewer windows is copied first, to a name that no run uses."""
        copies = {}
        for name in [name for name in earlier.pieces if name in run.pieces]:
            windows, piece = earlier.windows(name), self._finished[name]
            if set(windows) - set(run.windows(name)):
                copy = f"{name} ({digest(piece.fingerprint)})"
                PieceFiles(folder, copy).write_copy(piece, PieceFiles(folder, name))
                tasks = earlier.header["origins"][windows[0][0]]
                tasks[copy] = tasks[name]
                earlier.pieces[copy] = earlier.pieces.pop(name)
                copies[copy] = piece.fingerprint | _OF_ANOTHER_BACKTEST
        return copies

    def _drop_replaced_windows(self, folder: Path) -> None:
        """A backtest that starts on another date divides the same windows into other tasks."""
        run, *earlier = self._manifest.runs
        done = [name for name, record in self.records.items() if "failure" not in record]
        replaced = {window for name in done for window in run.windows(name)}
        for earlier_run in earlier if replaced else ():
            for name in earlier_run.pieces.keys() - run.pieces.keys():
                if replaced.issuperset(earlier_run.windows(name)):
                    discard([PieceFiles(folder, name).record])


def _marked(piece: Piece, wanted: Fingerprint) -> dict[str, Any]:
    """Its record, which says so if it is out of date."""
    if piece.fingerprint == wanted:
        return piece.record
    why = f"{_OUT_OF_DATE}: a later run had other {differences(piece.fingerprint, wanted)}."
    if piece.later_failure:
        why += f" The new fit failed: {piece.later_failure}"
    return piece.record | {"out_of_date": why}


def _check_kind(folder: Path, old: Mapping[str, Any], new: Mapping[str, Any]) -> None:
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
