"""Models from configs, and fits from files."""

import os
from collections.abc import Mapping
from typing import Any

import tvp_models
from tvp_models.data.expression import Functions
from tvp_models.description import from_config
from tvp_models.errors import StorageError, listing
from tvp_models.models.base import Model
from tvp_models.models.signal_model import SignalModel
from tvp_models.results import storage


def model_from_config(config: Mapping[str, Any]) -> Any:
    """The inverse of `model.to_config()`: `type` is a class's name, and the other keys are its keywords."""
    return _build(config)


def load(path: str | os.PathLike[str], *, functions: Functions | None = None) -> Any:
    """Read a fit that `fit.save` wrote. No file holds code, so pass again any `functions` that its model had."""
    stored = storage.read(path)
    needed = stored.model.pop("functions", [])
    if absent := [name for name in needed if name not in (functions or {})]:
        raise StorageError(
            f"The formula in {path} calls your own {listing(absent)}. Pass them: load(path, functions=...)."
        )
    model = _build(stored.model, **({"functions": functions} if needed else {}))
    return model._result(stored.data, stored.posterior, stored.sample_stats, stored.settings)


def _build(config: Mapping[str, Any], **extra: Any) -> Any:
    for name in dir(tvp_models):  # a class can be named in a config once it is imported
        getattr(tvp_models, name)
    return from_config(config, (Model, SignalModel), "model", **extra)
