"""The `tvp` command: its arguments, and how it ends."""

import argparse
import gc
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

from tvp_models.errors import TVPError, TVPWarning

_BAD_INPUT, _INTERRUPTED = 2, 130
_OBJECTS_PER_COLLECTION = 200_000
_EXAMPLES = """examples:
  tvp init sales.xlsx --target revenue    write sales.yaml
  tvp check sales.yaml                    find mistakes without sampling
  tvp run sales.yaml                      fit, and write output/sales/report.html
  tvp forecast output/sales --horizon 12  forecast from the saved fit
  tvp run contest.yaml --executor dask    a backtest or a batch on a Dask cluster

exit codes: 0 done, 2 bad input, 3 some series or windows failed, 130 interrupted"""


def console() -> None:
    """As a process of its own. Imports and tracing make millions of lasting objects, which take seconds to search."""
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    code = main()
    gc.freeze()
    sys.exit(code)


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    try:
        # Imported here so that --help does not wait for JAX.
        import matplotlib

        matplotlib.use("agg")
        from tvp_models.command import actions

        with warnings.catch_warnings():
            warnings.simplefilter("default", TVPWarning)
            warnings.showwarning = _show_warning
            return getattr(actions, options.command)(options)
    except TVPError as error:
        print(f"error: {error}", file=sys.stderr)
        return _BAD_INPUT
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return _INTERRUPTED


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "tvp",
        description="Bayesian time series with time-varying parameters.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"tvp_models {version('tvp-models')}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, purpose: str, example: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose, epilog=f"example: tvp {name} {example}")

    init = command("init", "write a starter config for a data file", "sales.xlsx --target revenue")
    init.add_argument("data", type=Path, help="a CSV, TSV, xlsx or Parquet file")
    init.add_argument("--target", metavar="COLUMN", help="what to model (default: the first column of numbers)")
    init.add_argument(
        "--model", choices=("structural", "regression"), default="structural", help="(default: structural)"
    )
    _add_reading(init)
    _add_output(init, "FILE", "where to write (default: the data file's name, with .yaml)")

    check = command("check", "validate a config and its data without sampling", "sales.yaml")
    check.add_argument("config", type=Path, help="a YAML file")

    run = command("run", "do what a config says, print the summary and write a report", "sales.yaml --output results")
    run.add_argument("config", type=Path, help="a YAML file: a fit, a backtest, a batch or a causal impact")
    _add_output(
        run, "DIR", "where to write (default: output/ and the config's name); a backtest or batch resumes there"
    )
    run.add_argument(
        "--device",
        choices=("cpu", "gpu", "tpu"),
        help="(default: the CPU; for a backtest or a batch, an accelerator if JAX has one)",
    )
    run.add_argument(
        "--executor", default="threads", help="threads (default), processes, dask, or a Dask scheduler's address"
    )
    run.add_argument("--workers", type=int, metavar="N", help="how many (default: one a core; one on an accelerator)")

    forecast = command("forecast", "forecast from a saved fit or batch", "output/sales --horizon 12")
    forecast.add_argument("fit", type=Path, help="a fit's file, or the folder of a run")
    forecast.add_argument("--horizon", type=int, help="how many periods (default: the rows of --data, or one)")
    forecast.add_argument("--data", type=Path, metavar="FILE", help="future regressors")
    forecast.add_argument("--level", type=float, default=0.95, help="of the intervals (default: 0.95)")
    forecast.add_argument("--seed", type=int, help="(default: the fit's)")
    _add_reading(forecast)
    _add_output(forecast, "FILE", "also write the table as CSV")

    command("schema", "print the JSON Schema of configs, for editors", "> tvp.schema.json")
    return parser


def _add_reading(command: argparse.ArgumentParser) -> None:
    command.add_argument("--time", metavar="COLUMN", help="the column that holds the time, if it is not found")
    command.add_argument("--sheet", metavar="NAME", help="of a workbook")
    command.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, if it is ambiguous")
    command.add_argument("--day-first", action=argparse.BooleanOptionalAction, help="whether 01/02/2020 is in February")


def _add_output(command: argparse.ArgumentParser, kind: str, purpose: str) -> None:
    command.add_argument("--output", type=Path, metavar=kind, help=purpose)
    command.add_argument("--overwrite", action="store_true", help="replace what is there")


def _show_warning(message: Warning | str, *details: Any, **named_details: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)
