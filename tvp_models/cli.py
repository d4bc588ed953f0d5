"""The `tvp` command."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tvp_models.errors import TVPError, TVPWarning

_BAD_INPUT, _INTERRUPTED = 2, 130


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", TVPWarning)
            warnings.showwarning = _show_warning
            _run(options.config, options.output, options.overwrite)
    except TVPError as error:
        print(f"error: {error}", file=sys.stderr)
        return _BAD_INPUT
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return _INTERRUPTED
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="tvp", description="Bayesian time series with time-varying parameters.")
    commands = parser.add_subparsers(dest="command", required=True)
    run = commands.add_parser("run", help="fit the model in a YAML file, print its summary and write a report")
    run.add_argument("config", type=Path, help="a YAML file, such as configs/inflation.yaml")
    run.add_argument(
        "--output", type=Path, metavar="DIR", help="where to write (default: output/ and the config's name)"
    )
    run.add_argument("--overwrite", action="store_true", help="replace the results of an earlier run")
    return parser


def _run(config: Path, output: Path | None, overwrite: bool) -> None:
    # Imported here so that --help does not wait for JAX.
    import matplotlib

    matplotlib.use("agg")
    from tvp_models.config import read_job
    from tvp_models.results import display, report

    job = read_job(config)
    folder = output or job.output or Path("output") / config.stem
    report.claim_folder(folder, overwrite)
    fit = job.model.fit(job.data, **{"progress": sys.stderr.isatty()} | job.fit)
    report.save_fit(fit, folder)  # first, so that no later failure loses the draws
    _print(repr(fit))
    forecast = None if job.forecast is None else fit.forecast(**job.forecast)
    if forecast:
        _print("\n" + display.as_text([report.forecast_section(forecast)]))
    report.write_report(fit, forecast, folder, title=config.stem)
    _print(f"\nReport: {folder / report.REPORT}")


def _print(text: str) -> None:
    """Even to a console whose encoding lacks a character of a column's name."""
    encoding = sys.stdout.encoding or "utf-8"
    try:
        print(text.encode(encoding, "replace").decode(encoding), flush=True)
    except BrokenPipeError:  # the reader, such as `head`, has left; the report is still wanted
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _show_warning(message: Warning | str, *details: Any, **named_details: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)
