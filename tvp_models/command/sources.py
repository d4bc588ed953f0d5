"""What a command is given: a config or a data file, and the flags that say how to read the data."""

import contextlib
import dataclasses
import re
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

from tvp_models import checks
from tvp_models.command.config import job_of, read_job
from tvp_models.command.jobs import Job
from tvp_models.command.safe_yaml import from_yaml
from tvp_models.command.starter import Starter
from tvp_models.data.files.notes import LeftOut
from tvp_models.data.files.options import Options
from tvp_models.data.tables import read_file
from tvp_models.description import Config
from tvp_models.errors import ConfigError, TVPWarning, collecting, warn

_CONFIG_SUFFIXES = (".yaml", ".yml", ".json")
_DATA_SUFFIX = re.compile(r"\.(?:[ctp]sv|tab|txt|dat|prn|xl\w\w?|ods|parquet|pq|dta|gz|zip)", re.IGNORECASE)
_HAS_A_MODEL = re.compile(rb"""(?:^|[{,])\s*["']?models?["']?\s*:""", re.MULTILINE)
_STARTER_FLAGS = ("target", "model", "horizon")


def is_data(options: Namespace) -> bool:
    """A config may have any name, so beside a data file's suffix it takes a look at the content."""
    path = options.file
    if path.suffix.lower() in _CONFIG_SUFFIXES:
        return False
    with contextlib.suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                start = file.read(2**16)
            if _HAS_A_MODEL.search(start) and b"data" in start and b"\0" not in start:
                return False
    return bool(_DATA_SUFFIX.fullmatch(path.suffix) or any(getattr(options, flag) for flag in _STARTER_FLAGS))


def job_for(options: Namespace) -> Job:
    if is_data(options):
        starter, text = starter_for(options, options.file.parent)
        return job_of(from_yaml(text.encode(), options.file), options.file, starter.data)
    if flags := [flag for flag in _STARTER_FLAGS if getattr(options, flag) is not None]:
        raise ConfigError(f"--{flags[0]} is for a data file, but {options.file} is a config. Edit it instead.")
    return read_job(options.file, reading(options))


def starter_for(options: Namespace, folder: Path) -> tuple[Starter, str]:
    """With the text of its config, for a file in `folder`."""
    horizon = None if options.horizon is None else checks.whole("--horizon", options.horizon)
    starter = Starter.of(read_file(options.file, Options(**reading(options))), options.target)
    return starter, starter.config(options.file, folder, reading(options), options.model, horizon)


def reading(options: Namespace) -> Config:
    """The options of `read_table` that flags have set."""
    flags = {field.name: getattr(options, field.name) for field in dataclasses.fields(Options)}
    if options.no_time and options.time:
        raise ConfigError("Pass --time or --no-time, not both.")
    if options.no_time:
        flags["time"] = False
    elif options.time and len(options.time) == 1:
        flags["time"] = options.time[0]
    return {name: value for name, value in flags.items() if value is not None}


@contextlib.contextmanager
def noting_left_out() -> Iterator[list[str]]:
    """Once the block has ended, the list says what was left out of files. Other warnings are given as usual."""
    notes: list[TVPWarning] = []
    left_out: list[str] = []
    try:
        with collecting(notes):
            yield left_out
    finally:
        for note in notes:
            if isinstance(note, LeftOut):
                left_out.append(str(note))
            else:
                warn(str(note), type(note))
