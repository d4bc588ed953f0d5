"""Adds the config reference to the manual, read off the code."""

import inspect
import json
from collections.abc import Mapping
from typing import Any

from mkdocs.structure.files import File, Files

from tvp_models.command.config import SECTIONS
from tvp_models.command.schema import default_of
from tvp_models.description import Description, config_fields, plain, public_types
from tvp_models.models.base import Model


def on_files(files: Files, config: Any) -> None:
    files.append(File.generated(config, "reference.md", content="\n\n".join(_paragraphs())))


def _paragraphs() -> list[str]:
    text = ["# Config reference", "[Configs](configs.md) explains the file. `null` leaves a choice to the library."]
    for name, keys in SECTIONS.items():
        text += [f"## {name}", _table(keys)]
    for title, is_model in ("Models", True), ("Parts", False):
        text.append(f"## {title}")
        for name, kind in public_types((Description,)).items():
            if issubclass(kind, Model) == is_model:
                keys = {field.name: default_of(field) for field in config_fields(kind)}
                text += [f"### {name}", f"```text\n{inspect.getdoc(kind)}\n```", _table(keys)]
    return text


def _table(keys: Mapping[str, Any]) -> str:
    rows = [f"| `{key}` | {_shown(default)} |" for key, default in keys.items()]
    return "\n".join(["| Key | Default |", "|---|---|", *rows]) if rows else ""


def _shown(default: Any) -> str:
    if isinstance(default, Description):
        return f"`{default!r}`"
    return "required" if default is inspect.Parameter.empty else f"`{json.dumps(plain(default))}`"
