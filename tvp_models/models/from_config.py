"""Models from configs, and fits from files."""

from collections.abc import Mapping
from pathlib import Path

from tvp_models.data.expression import Functions
from tvp_models.description import Config, from_config
from tvp_models.errors import StorageError, concerning, listing
from tvp_models.models.base import Model
from tvp_models.results import storage
from tvp_models.results.fit import Fit


def model_from_config(config: Mapping[str, object]) -> Model[Fit]:
    """Build a model from a mapping, such as the `model` section of a YAML file or the result of `model.to_config()`.

    Args:
        config: the name of the model's class under "type", and its keywords under their names. Parts, such as
            priors and components, are nested in the same way. A part that needs no keywords may be given as a bare
            name.

    Returns:
        The model.

    Raises:
        ConfigError: if a type or a key is unknown, a required key is missing, or a value is invalid.
    """
    return from_config(config, (Model,), "model")


def load_fit(path: Path, functions: Functions | None) -> Fit:
    stored = storage.read(path)
    with concerning(str(path)):
        return _restored(stored, functions)


def _restored(stored: storage.Stored, functions: Functions | None) -> Fit:
    model = stored_model(stored.model, functions)
    if stored.members:
        members = [_restored(member, functions) for member in stored.members]
        return model.fit_from(stored.data, members, stored.settings)
    return model.fit_from(*stored[1:-1])


def stored_model(config: Config, functions: Functions | None) -> Model[Fit]:
    """A stored config has only the names of the user's functions."""
    needed = config.get("functions", [])
    if absent := [name for name in needed if name not in (functions or {})]:
        raise StorageError(f"The formula calls your own {listing(absent)}. Pass them: load(path, functions=...).")
    keywords = {key: value for key, value in config.items() if key != "functions"}
    code = {"functions": functions} if needed else {}
    return from_config(keywords, (Model,), "model", **code)
