"""The files of a run. It replaces or removes only those that the folder's ledger says an earlier run wrote."""

import contextlib
import hashlib
import itertools
import json
import os
from collections.abc import Collection, Mapping
from pathlib import Path

import pandas as pd

from tvp_models.errors import StorageError, listing, warn
from tvp_models.models.regression.figures import REGRESSION
from tvp_models.models.structural.figures import STRUCTURAL
from tvp_models.results.fit import Fit
from tvp_models.results.storage import checksum_of, discard, encoded, remove_leftovers, write_all, write_atomically
from tvp_models.workflows.manifest import MANIFEST

Ledger = dict[str, list[str]]  # by a file's name, the checksums with which runs have written it

REPORT, FIT, LEDGER, NOTICE = "report.html", "fit.nc", ".written.json", "REPORT_IS_OUT_OF_DATE.txt"
_TABLES = """summary forecast verdicts coefficients fitted residuals components statistics forecasts scores selected
lambda_shares kappa_shares windows effects factors loadings fine totals covariances impulse_responses placebos
variance_decompositions"""
_FIGURES = """forecast forecasts tuning selected discounts lpds pit convergence impact factors loadings fine totals
correlations impulse_responses placebos variance_decompositions"""
FILES = (
    REPORT,
    *(f"{name}.csv" for name in _TABLES.split()),
    *(f"{name}.png" for name in (*REGRESSION, *STRUCTURAL, *_FIGURES.split())),
    FIT,
    LEDGER,
    NOTICE,
)
_NOTICE_TEXT = b"A run has not finished here. The report, the tables and the figures may be of the run before it.\n"
_IN_EVERY_REPORT = b"The model, with every default"
_SET_ASIDE = "set_aside"
_STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def claim_folder(folder: Path, overwrite: bool, certain: Collection[str]) -> None:
    """Fail before sampling if a run that is `certain` to write these files could not, or would replace earlier ones."""
    ledger = _ledger(folder)
    _refuse_unrecorded(folder, ledger, certain)
    earlier = [name for name in (*ledger, *FILES) if name != LEDGER and (folder / name).exists()]
    is_resumed = (folder / MANIFEST).exists() and not (FIT in ledger and FIT in earlier)
    if earlier and not overwrite and not is_resumed:
        raise StorageError(
            f"{folder} already holds {earlier[0]}. Choose another folder with --output, or pass --overwrite."
        )
    write_atomically(folder / LEDGER, json.dumps(ledger).encode())
    remove_leftovers(folder, FILES)


def mark_out_of_date(folder: Path) -> None:
    """Before the results change. An earlier run's report stays until the new one is whole."""
    if (folder / REPORT).exists():
        _write(folder, {NOTICE: _NOTICE_TEXT})


def save_fit(fit: Fit, folder: Path) -> None:
    """At once, so that no later failure costs the draws."""
    content = encoded(fit.stored())
    try:
        mark_out_of_date(folder)
        _write(folder, {FIT: content})
    except StorageError as error:
        spare = _free(folder / "unreported_fit.nc")
        try:
            write_atomically(spare, content, like=folder / FIT)
        except StorageError:
            raise error from None
        raise StorageError(f"{error} The new fit is kept as {spare}, which tvp.load and `tvp forecast` read.") from None


def replace_report(folder: Path, contents: Mapping[str, bytes], spared: Collection[str]) -> None:
    """Write its files, and then remove what else earlier runs wrote, but for those that are `spared`."""
    ledger = _write(folder, {NOTICE: _NOTICE_TEXT, **contents})
    stale = [name for name in ledger if name not in (*contents, *spared, NOTICE)]
    removed = [name for name in (*stale, NOTICE) if checksum_of(folder / name) in ledger[name]]
    discard(folder / name for name in removed)
    stuck = [name for name in removed if (folder / name).exists()]
    if stuck:
        warn(f"Cannot remove {listing(stuck)} from {folder}. They are not of this run.")
    left = {name: ledger[name] for name in (*spared, *stuck) if name in ledger}
    left |= {name: ledger[name][-1:] for name in contents}
    write_atomically(folder / LEDGER, json.dumps(left).encode())


def _write(folder: Path, contents: Mapping[str, bytes]) -> Ledger:
    """The ledger comes first and has both versions of each file, so it holds wherever the process is killed."""
    ledger = _ledger(folder)
    _refuse_unrecorded(folder, ledger, contents)
    copies = []
    for name, content in contents.items():
        path = folder / name
        checksum = hashlib.sha256(content).hexdigest()
        found = checksum_of(path)
        if found not in (None, checksum, *ledger.get(name, ())):
            copies.append(_free(folder / _SET_ASIDE / name))
            write_atomically(copies[-1], path.read_bytes(), like=path)
        ledger[name] = [found, checksum] if found else [checksum]
    if copies:
        names = listing(copy.name for copy in copies)
        warn(f"Some files may have been edited since a run wrote them. {folder / _SET_ASIDE} keeps them: {names}.")
    files = {LEDGER: json.dumps(ledger).encode(), **contents}
    write_all({folder / name: content for name, content in files.items()})
    return ledger


def _refuse_unrecorded(folder: Path, ledger: Ledger, names: Collection[str]) -> None:
    if taken := [name for name in names if name not in ledger and os.path.lexists(folder / name)]:
        raise StorageError(
            f"{folder} holds {listing(taken)}, which this run would replace, but which no run is recorded to have "
            "written. Move or rename that, or choose another folder with --output."
        )


def _ledger(folder: Path) -> Ledger:
    """Beside a report that has none, any file of a run's name may be that run's, but none is known to be."""
    with contextlib.suppress(OSError, ValueError, TypeError):
        stored = dict(json.loads((folder / LEDGER).read_bytes()))
        return {name: list(checksums) for name, checksums in stored.items() if Path(name).name == name}
    with contextlib.suppress(OSError):
        if _IN_EVERY_REPORT in (folder / REPORT).read_bytes():
            return {name: [] for name in FILES if name != LEDGER and (folder / name).exists()}
    return {}


def _free(path: Path) -> Path:
    numbered = (path.with_stem(f"{path.stem}_{number}") for number in itertools.count(1))
    return next(candidate for candidate in numbered if not os.path.lexists(candidate))


def as_csv(table: pd.DataFrame) -> bytes:
    """A name that a spreadsheet would run as a formula gets an apostrophe, and one beyond ASCII a byte-order mark."""

    def inert(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(_STARTS_A_FORMULA) else cell

    flat = table.reset_index(names=[name or "" for name in table.index.names], allow_duplicates=True)
    for place, kind in enumerate(flat.dtypes):
        if kind.kind in "OU" and not isinstance(kind, pd.PeriodDtype):
            flat.isetitem(place, flat.iloc[:, place].astype(object).map(inert))
    text = flat.rename(columns=inert).to_csv(index=False, lineterminator="\n")
    return text.encode("ascii" if text.isascii() else "utf-8-sig")
