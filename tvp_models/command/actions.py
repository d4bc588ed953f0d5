"""What each subcommand does. It returns the exit code."""

import contextlib
import json
import multiprocessing
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tvp_models import checks
from tvp_models.command import files, report
from tvp_models.command.config import table
from tvp_models.command.jobs import Job
from tvp_models.command.overview import overview
from tvp_models.command.schema import json_schema
from tvp_models.command.sources import is_data, job_for, noting_left_out, reading, starter_for
from tvp_models.data.calendar import label, labels
from tvp_models.data.keys import note_on_series
from tvp_models.errors import ConfigError, StorageError, TVPWarning, warn
from tvp_models.results import display
from tvp_models.results.storage import write_atomically
from tvp_models.runtime import usable_cores, usable_memory
from tvp_models.runtime.devices import chosen_device
from tvp_models.workflows.backtest.result import Backtest
from tvp_models.workflows.batch.result import Batch
from tvp_models.workflows.execution import Cluster
from tvp_models.workflows.load import load
from tvp_models.workflows.manifest import MANIFEST
from tvp_models.workflows.output_folder import locked
from tvp_models.workflows.workers import environment, exit_with_parent, pool_size

if TYPE_CHECKING:
    from distributed import Client

SOME_FAILED = 3
_BYTES_PER_WORKER = 1.5e9  # a process that compiles and runs a model
_WORKERS_ON_A_CARD = 4  # they share its memory


def run(options: Namespace) -> int:
    with _noting_warnings() as warned:
        if is_data(options):
            with noting_left_out() as left_out:
                job = job_for(options)
            _print(_overview(job, left_out) + "\n")
        else:
            job = job_for(options)
        folder = options.output or job.output or Path("output") / _name(options.file)
        if not job.resumes and (options.executor != "threads" or options.workers):
            raise ConfigError(f"--executor and --workers are for backtests and batches, but this is {job.name}.")
        with locked(folder):
            return _run_in(folder, job, options, warned)


def _run_in(folder: Path, job: Job, options: Namespace, warned: list[str]) -> int:
    import jax

    if not job.resumes and (folder / MANIFEST).exists():
        raise StorageError(f"{folder} holds a backtest or a batch. Choose another folder with --output.")
    certain = [files.REPORT, "summary.csv"]
    if not job.resumes:
        certain.append(files.FIT)
    if job.forecast is not None:
        certain.append("forecast.csv")
    files.claim_folder(folder, options.overwrite, certain)
    with contextlib.ExitStack() as stack:
        if options.device and not job.resumes:
            stack.enter_context(jax.default_device(chosen_device(options.device)))
        executor = stack.enter_context(_executor(options.executor, options.workers, options.device))
        result = job.run(folder, executor=executor, device=options.device, overwrite=options.overwrite)
    forecast = job.forecast_from(result)
    findings = report.findings_of(result, forecast, result.report_level, warned)
    _print(report.summary(result, forecast, findings))
    report.write_report(result, forecast, folder, _name(options.file), findings)
    _print(f"\nReport: {folder / files.REPORT}")
    return SOME_FAILED if getattr(result, "failures", None) else 0


def check(options: Namespace) -> int:
    with noting_left_out() as left_out:
        job = job_for(options)
    _print(_overview(job, left_out))
    targets, keys, _ = job.layout()
    if not keys and not job.options.get("vintages") and (several := note_on_series(job.data, targets)):
        warn(f"Some rows share a date. {several}")
    time = job.data.index
    _print(f"\n{options.file} is valid: {job.name} on {len(time):,} rows, {label(time[0])} to {label(time[-1])}.")
    return 0


def init(options: Namespace) -> int:
    path = options.output or Path(_name(options.file) + ".yaml")
    if path.exists() and not options.overwrite:
        raise StorageError(f"{path} exists. Choose another name with --output, or pass --overwrite.")
    with noting_left_out() as left_out:
        starter, text = starter_for(options, path.parent)
    _print(overview(starter.data, [starter.target], starter.keys, starter.series, left_out))
    time = starter.data.index
    shared = time[time.duplicated()].unique()
    if len(shared) and not starter.keys:
        warn(f"More than one row is dated {labels(shared)}, and no column tells them apart as series. Check --time.")
    write_atomically(path, text.encode())
    _print(f"\nWrote {path}. Edit its model if you like, then: tvp run {path}")
    return 0


def forecast(options: Namespace) -> int:
    for path in options.output, options.report:
        if path and path.exists() and not options.overwrite:
            raise StorageError(f"{path} exists. Choose another name, or pass --overwrite.")
    if options.report and options.output and options.report.resolve() == options.output.resolve():
        raise ConfigError("--report and --output name the same file. Give each its own.")
    is_single = (options.fit / files.FIT).is_file() and not (options.fit / MANIFEST).exists()
    stored = load(options.fit / files.FIT if is_single else options.fit)
    if isinstance(stored, Backtest):
        raise ConfigError(f"{options.fit} holds a backtest, which keeps no fits to forecast from.")
    data = None if options.data is None else table({"path": str(options.data)} | reading(options), "--data", Path())
    made: report.Prediction
    with _noting_warnings() as warned:
        if isinstance(stored, Batch):
            made = summary = stored.forecast(options.horizon, data, seed=options.seed, level=options.level)
        else:
            made = stored.forecast(options.horizon, data, seed=options.seed)
            summary = made.summary(options.level)
    if options.report or not isinstance(stored, Batch):  # which would load every fit again
        findings = report.findings_of(stored, made, options.level, warned)
        _print(report.opening(findings) + "\n")
    sections = report.forecast_sections(made, options.level) or [report.forecast_section(summary, options.level)]
    _print(display.as_text(sections[-1:]))
    if options.output:
        write_atomically(options.output, files.as_csv(summary))
    if options.report:
        title = f"Forecast from {_name(options.fit.resolve())}"
        report.write_forecast_report(stored, made, options.report, title, findings, options.level)
        _print(f"\nReport: {options.report}")
    return 0


def schema(options: Namespace) -> int:
    _print(json.dumps(json_schema(), indent=1))
    return 0


def _name(file: Path) -> str:
    return Path(file.name.removesuffix(".gz")).stem


def _overview(job: Job, left_out: list[str]) -> str:
    return overview(job.data, *job.layout(), left_out)


@contextlib.contextmanager
def _noting_warnings() -> Iterator[list[str]]:
    """They are shown as usual, and kept for the report."""
    warned: list[str] = []
    show = warnings.showwarning

    def note(message: Warning | str, *details: Any, **named_details: Any) -> None:
        if isinstance(message, TVPWarning):
            warned.append(str(message))
        show(message, *details, **named_details)

    warnings.showwarning = note
    try:
        yield warned
    finally:
        warnings.showwarning = show


@contextlib.contextmanager
def _executor(kind: str, workers: int | None, device: str | None) -> Iterator[Executor | Cluster | None]:
    workers = None if workers is None else checks.whole("--workers", workers)
    if kind == "threads":
        with ThreadPoolExecutor(workers) if workers else contextlib.nullcontext() as threads:
            yield threads
    elif kind == "processes":
        count = pool_size(workers or _usual_workers(device), bool(workers))
        spawn = multiprocessing.get_context("spawn")
        with environment(device, count), ProcessPoolExecutor(count, spawn, exit_with_parent) as processes:
            yield processes
    elif kind == "dask":  # its workers end with their parent by themselves
        count = workers or _usual_workers(device)
        with environment(device, count), _dask_client(kind, count) as client:
            yield client
    elif "://" in kind:
        with _dask_client(kind) as client:
            yield client
    else:
        raise ConfigError(f"--executor must be threads, processes, dask or a Dask scheduler's address, not {kind!r}.")


def _usual_workers(device: str | None) -> int:
    count = max(int(min(usable_cores(), usable_memory() / _BYTES_PER_WORKER)), 1)
    return count if device in (None, "cpu") else min(count, _WORKERS_ON_A_CARD)


def _dask_client(kind: str, workers: int | None = None) -> "Client":
    try:
        from distributed import Client

        if kind != "dask":
            return Client(kind, timeout=10)
        # Dask would pause or kill a worker at its equal share of the memory, which compiled code alone can fill.
        return Client(n_workers=workers, threads_per_worker=1, memory_limit=0, host="127.0.0.1", dashboard_address=None)
    except ImportError:
        raise ConfigError("Dask is not installed. Install this package with the extra `dask`.") from None
    except (OSError, ValueError) as error:
        raise ConfigError(f"Cannot reach a Dask scheduler at {kind}: {error}") from None


def _print(text: str) -> None:
    """Even to a console whose encoding lacks a character of a column's name."""
    encoding = sys.stdout.encoding or "utf-8"
    try:
        print(text.encode(encoding, "replace").decode(encoding), flush=True)
    except BrokenPipeError:  # the reader, such as `head`, has left; the report is still wanted
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
