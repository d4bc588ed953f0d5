"""The `tvp` command: its arguments, and how it ends."""

import argparse
import functools
import gc
import itertools
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from tvp_models.errors import TVPError, TVPWarning

_BAD_INPUT, _INTERRUPTED = 2, 130
_OBJECTS_PER_COLLECTION = 200_000
_EXAMPLES = """examples:
  tvp run sales.xlsx --target revenue     forecast, and write output/sales/report.html
  tvp init sales.xlsx --target revenue    write that run's config, sales.yaml
  tvp check sales.yaml                    find mistakes without sampling
  tvp run sales.yaml                      do what the config says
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
    options = _parser().parse_args(_with_file_first(sys.argv[1:] if arguments is None else arguments))
    try:
        # Imported here so that --help does not wait for JAX.
        import matplotlib

        matplotlib.use("agg")
        from tvp_models.command import actions

        with warnings.catch_warnings():
            warnings.simplefilter("default", TVPWarning)
            warnings.showwarning = functools.partial(_show_warning, set())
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
    _add_source(init, "a text file, a workbook, Parquet or a file of Stata, which may be packed")
    _add_output(init, "FILE", "where to write (default: the data file's name, with .yaml)")

    check = command("check", "validate a config and its data without sampling", "sales.yaml")
    _add_source(check, "a YAML config, or a data file")

    run = command("run", "fit, print the summary and write a report", "sales.xlsx --target revenue --output results")
    _add_source(run, "a YAML config of a fit, a backtest, a batch or a causal impact; or a data file")
    _add_output(run, "DIR", "where to write (default: output/ and the file's name); a backtest or batch resumes there")
    run.add_argument(
        "--device",
        choices=("cpu", "gpu", "tpu"),
        help="(default: the CPU; for a backtest or a batch, an accelerator if JAX has one)",
    )
    run.add_argument(
        "--executor", default="threads", help="threads (default), processes, dask, or a Dask scheduler's address"
    )
    run.add_argument(
        "--workers",
        type=int,
        metavar="N",
        help="how many (default: one a core, as memory allows; one on an accelerator)",
    )

    forecast = command("forecast", "forecast from a saved fit or batch", "output/sales --horizon 12")
    forecast.add_argument("fit", type=Path, help="a fit's file, or the folder of a run")
    forecast.add_argument("--horizon", type=int, help="how many periods (default: the rows of --data, or one)")
    forecast.add_argument("--data", type=Path, metavar="FILE", help="future regressors")
    forecast.add_argument("--level", type=float, default=0.95, help="of the intervals (default: 0.95)")
    forecast.add_argument("--seed", type=int, help="(default: the fit's)")
    _add_reading(forecast)
    forecast.add_argument("--report", type=Path, metavar="FILE", help="also write a report, as one HTML page")
    _add_output(forecast, "FILE", "also write the table as CSV")

    command("schema", "print the JSON Schema of configs, for editors", "> tvp.schema.json")
    return parser


def _add_source(command: argparse.ArgumentParser, kinds: str) -> None:
    command.add_argument("file", type=Path, help=kinds)
    flag = command.add_argument_group("for a data file").add_argument
    flag("--target", metavar="COLUMN", help="what to model (default: the first column of numbers that is no time)")
    flag("--model", choices=("auto", "structural", "regression"), help="(default: auto, for AutoStructural)")
    flag("--horizon", type=int, metavar="N", help="how many periods to forecast")
    _add_reading(command)


def _add_reading(command: argparse.ArgumentParser) -> None:
    flag = command.add_argument_group("reading the data (default: detected)").add_argument
    either = argparse.BooleanOptionalAction
    flag("--time", nargs="+", action="extend", metavar="COLUMN", help="what holds the time, such as: year month")
    flag("--no-time", action="store_true", help="number the rows in the file's order")
    flag("--date-format", metavar="PATTERN", help="of strptime, such as %%d/%%m/%%Y")
    flag("--day-first", action=either, help="whether 01/02/2020 is in February")
    flag("--serial-dates", action=either, help="whether the time is in Excel's day numbers")
    flag("--time-zone", metavar="ZONE", help="such as Europe/Berlin")
    flag("--across", action=either, help="whether time runs along the rows")
    flag("--missing", nargs="*", action="extend", metavar="CODE", help="further codes for a missing value")
    flag("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark")
    flag("--header", type=int, metavar="LINE", help="the line that holds the names")
    flag("--sheet", metavar="NAME", help="of a workbook, or the file in a zip")
    flag("--delimiter", metavar="SIGN", help="between cells; or tab or space")
    flag("--encoding", metavar="NAME", help="such as cp1250")


def _with_file_first(arguments: Sequence[str]) -> list[str]:
    """In `init --time date sales.csv`, the flag's list of values would swallow the file."""
    words = list(arguments)
    for place, word in enumerate(words):
        if word in ("--time", "--missing") and place > 0 and words[1].startswith("-"):
            values = list(itertools.takewhile(lambda value: not value.startswith("--"), words[place + 1 :]))
            if len(values) > 1 and _is_a_path(values[-1]):
                file = words.pop(place + len(values))
                return [words[0], file, *words[1:]]
    return words


def _is_a_path(word: str) -> bool:
    return Path(word).suffix[1:].isalpha() or Path(word).exists()


def _add_output(command: argparse.ArgumentParser, kind: str, purpose: str) -> None:
    command.add_argument("--output", type=Path, metavar=kind, help=purpose)
    command.add_argument("--overwrite", action="store_true", help="replace the earlier output")


def _show_warning(shown: set[str], message: Warning | str, *details: object, **named_details: object) -> None:
    if str(message) not in shown:
        shown.add(str(message))
        print(f"warning: {message}", file=sys.stderr)
