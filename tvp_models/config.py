"""A YAML file, read into the objects that it describes."""

import dataclasses
import functools
import re
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from tvp_models import checks, datasets
from tvp_models.data.tables import read_table
from tvp_models.description import check_keys
from tvp_models.errors import ConfigError
from tvp_models.inference.settings import Settings
from tvp_models.models.base import Model
from tvp_models.models.loading import model_from_config
from tvp_models.models.signal_model import SignalModel
from tvp_models.results.predictor import Future


@dataclasses.dataclass(frozen=True)
class Job:
    model: Any
    data: pd.DataFrame
    fit: dict[str, Any]
    forecast: dict[str, Any] | None
    output: Path | None


class _Loader(yaml.SafeLoader):
    """Safe YAML that refuses a repeated key, where the second would silently win."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value in seen:
                raise ConfigError(f"The key {key.value!r} appears a second time in line {key.start_mark.line + 1}.")
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


# YAML 1.1 reads 1e-3 as text.
_Loader.add_implicit_resolver("tag:yaml.org,2002:float", re.compile(r"^[-+]?[\d.]*\d\.?[eE][-+]?\d+$"), "-+.0123456789")


def read_job(path: Path) -> Job:
    """Everything is checked here, data and forecast included, so that no mistake waits for the sampler."""
    config = _read_yaml(path)
    check_keys(config, str(path), ("data", "model", "fit", "forecast", "output"), required=("data", "model"))
    model = model_from_config(config["model"])
    fit = {} if config.get("fit") is None else config["fit"]
    data = _table(config["data"], "data", path.parent)
    forecast = None
    if "forecast" in config:
        forecast = {} if config["forecast"] is None else config["forecast"]
        check_keys(forecast, "forecast", ("horizon", "data", "seed", *["dates"] * isinstance(model, Model)))
        checks.seed(forecast.get("seed"))
        if "data" in forecast:
            forecast = forecast | {"data": _table(forecast["data"], "forecast.data", path.parent)}
    output = _path(config["output"], "output", path.parent) if "output" in config else None
    job = Job(model, data, fit, forecast, output)
    _check(model, job)
    return job


@functools.singledispatch
def _check(model: Any, job: Job) -> None:
    """Raise whatever the fit or the forecast would."""
    raise NotImplementedError


@_check.register
def _check_sampled(model: Model, job: Job) -> None:
    check_keys(job.fit, "fit", [field.name for field in dataclasses.fields(Settings)])
    Settings(**job.fit)
    problem = model._prepare(job.data)
    if job.forecast is not None:
        Future.of(problem, job.forecast.get("horizon"), job.forecast.get("data"), job.forecast.get("dates"))


@_check.register
def _check_unsampled(model: SignalModel, job: Job) -> None:
    check_keys(job.fit, f"{type(model).__name__} samples nothing, so its fit", ["progress"])
    checks.flag("progress", job.fit.get("progress", True))
    panel = model._prepare(job.data)
    if job.forecast is not None:
        model._check_forecast(panel, job.forecast.get("horizon"), job.forecast.get("data"))


def _read_yaml(path: Path) -> Any:
    try:
        return yaml.load(path.read_bytes(), _Loader)
    except OSError as error:
        raise ConfigError(f"Cannot read {path}: {error.strerror}.") from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        if isinstance(error, ConfigError):
            raise
        raise ConfigError(f"{path} is not valid YAML: {error}") from None


def _table(config: Any, where: str, folder: Path) -> pd.DataFrame:
    config = {"path": config} if isinstance(config, str) else config
    check_keys(config, where, ("path", "time", "dataset"))
    if set(config) == {"dataset"}:
        return getattr(datasets, checks.choice(f"{where}.dataset", config["dataset"], datasets.__all__))()
    if "path" not in config or "dataset" in config:
        raise ConfigError(f"{where} needs either 'path', with 'time' if you like, or 'dataset' alone.")
    return read_table(_path(config["path"], f"{where}.path", folder), time=config.get("time"))


def _path(value: Any, where: str, folder: Path) -> Path:
    if not isinstance(value, str):
        raise ConfigError(f"{where} must be a path, not {value!r}.")
    return folder / Path(value).expanduser()
