"""A YAML file, read into the job that it describes. Its sections take the keywords of the functions behind them."""

import inspect
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import cast

import pandas as pd

from tvp_models import checks, datasets
from tvp_models.command import jobs
from tvp_models.command.safe_yaml import read_yaml
from tvp_models.data.tables import read_table
from tvp_models.description import Config, check_keys, from_config
from tvp_models.errors import ConfigError
from tvp_models.models.base import Model
from tvp_models.models.from_config import model_from_config
from tvp_models.models.sampled import SampledModel
from tvp_models.models.signals.dsc import DSC
from tvp_models.workflows.backtest.run import backtest, named
from tvp_models.workflows.batch.run import fit_many
from tvp_models.workflows.impact.run import causal_impact

_FLAGS = ("executor", "device", "vectorize", "output", "overwrite")  # they depend on the machine, not on the job


def keywords_of(function: Callable[..., object]) -> Config:
    """With their defaults."""
    parameters = inspect.signature(function).parameters.values()
    return {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY and p.name not in _FLAGS}


SECTIONS: dict[str, Config] = {
    "data": {"path": None, "dataset": None} | keywords_of(read_table),
    "fit": keywords_of(SampledModel.fit),
    "forecast": dict.fromkeys(("horizon", "data", "dates", "seed")),
    "backtest": keywords_of(backtest) | {"benchmark": None, "combination": None},
    "batch": keywords_of(fit_many),
    "causal_impact": keywords_of(causal_impact) | {"placebo": True, "control_placebos": False},
}
_KINDS = ("backtest", "batch", "causal_impact")


def read_job(path: Path, reading: Config | None = None) -> jobs.Job:
    """`reading` has options that replace those in the config's `data`."""
    config = read_yaml(path)
    if reading and isinstance(config, dict) and isinstance(config.get("data"), str | dict):
        config["data"] = _source(config["data"], "data") | reading
    return job_of(config, path)


def job_of(content: object, path: Path, data: pd.DataFrame | None = None) -> jobs.Job:
    """Everything is checked here, data and forecast included, so that no mistake waits for the sampler."""
    folder = path.parent
    config = _checked(content, str(path), (*SECTIONS, "model", "models", "output"), required=["data"])
    kinds = [kind for kind in _KINDS if kind in config]
    if len(kinds) > 1:
        raise ConfigError(f"{path} has both {kinds[0]} and {kinds[1]}. A config does one job.")
    kind = kinds[0] if kinds else "fit"
    if "forecast" in config and kind in ("backtest", "causal_impact"):
        raise ConfigError(f"A {kind} makes its own forecasts. Leave the key 'forecast' out.")
    models = _models(config, kind, str(path))
    data = table(config["data"], "data", folder) if data is None else data
    options = _section(config, kind)
    forecast = _section(config, "forecast") if "forecast" in config else None
    if forecast and "data" in forecast:
        forecast["data"] = table(forecast["data"], "forecast.data", folder)
    if kind == "backtest":
        for key in "regressors", "vintages":  # a mapping names a file; text is an option of its own
            if isinstance(options.get(key), Mapping):
                options[key] = table(options[key], f"backtest.{key}", folder)
        if options.get("combination") is not None:
            options["combination"] = from_config(options["combination"], (DSC,), "backtest.combination")
    output = _path(config["output"], "output", folder) if "output" in config else None
    job = jobs.KINDS[kind](models, data, _section(config, "fit"), options, forecast, output)
    job.check()
    return job


def table(source: object, where: str, folder: Path) -> pd.DataFrame:
    config = _source(source, where)
    if set(config) == {"dataset"}:
        name = checks.choice(f"{where}.dataset", config["dataset"], datasets.__all__)
        return getattr(datasets, name)()
    if "path" not in config or "dataset" in config:
        raise ConfigError(f"{where} needs either 'path', with 'time' if you like, or 'dataset' alone.")
    options = {key: value for key, value in config.items() if key != "path"}
    return read_table(_path(config["path"], f"{where}.path", folder), **options)


def _source(source: object, where: str) -> Config:
    return {"path": source} if isinstance(source, str) else _checked(source, where, SECTIONS["data"])


def _models(config: Config, kind: str, where: str) -> dict[str, Model]:
    if "models" not in config:
        check_keys(config, where, config, required=["model"])
        return named(model_from_config(config["model"]))
    if kind != "backtest" or "model" in config:
        raise ConfigError("Only a backtest takes 'models', and then in place of 'model'.")
    if not isinstance(config["models"], Mapping):
        raise ConfigError("models must map names to models.")
    return {name: from_config(model, (Model,), f"models.{name}") for name, model in config["models"].items()}


def _section(config: Config, name: str) -> Config:
    section = {} if config.get(name) is None else config[name]
    required = [key for key, default in SECTIONS[name].items() if default is inspect.Parameter.empty]
    return _checked(section, name, SECTIONS[name], required)


def _checked(mapping: object, where: str, known: Collection[str], required: Collection[str] = ()) -> Config:
    check_keys(mapping, where, known, required)
    return dict(cast(Config, mapping))


def _path(value: object, where: str, folder: Path) -> Path:
    if not isinstance(value, str):
        raise ConfigError(f"{where} must be a path, not {value!r}.")
    return folder / Path(value).expanduser()
