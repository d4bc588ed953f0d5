"""The keys of a config, read off the code, as a JSON Schema for editors."""

import dataclasses
import inspect
import re
import typing
from collections.abc import Mapping, Sequence

from tvp_models import datasets
from tvp_models.command.config import SECTIONS
from tvp_models.description import Config, Description, config_fields, plain, public_types
from tvp_models.distribution_configs import NAMES, PREFIX
from tvp_models.models.base import Model

_DISTRIBUTION = "Distribution"
_JSON_TYPES = {bool: "boolean", int: "integer", float: "number", str: "string", type(None): "null"}


def json_schema() -> Config:
    sections = {name: _section(keys) for name, keys in SECTIONS.items()}
    sections["data"]["type"] = ["object", "string"]
    sections["data"]["properties"]["dataset"] = {"enum": datasets.__all__}
    model = _choice(Model)
    models = {"type": "object", "additionalProperties": model}
    parts = {name: _part(kind) for name, kind in public_types((Description,)).items()}
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "tvp_models config",
        "type": "object",
        "properties": sections | {"model": model, "models": models, "output": {"type": "string"}},
        "required": ["data"],
        "additionalProperties": False,
        "definitions": parts | {_DISTRIBUTION: _distribution()},
    }


def default_of(field: dataclasses.Field[object]) -> object:
    return inspect.Parameter.empty if field.default is dataclasses.MISSING else field.default


def _section(keys: Mapping[str, object]) -> Config:
    required = [key for key, default in keys.items() if default is inspect.Parameter.empty]
    properties = {key: {} if key in required else {"default": plain(default)} for key, default in keys.items()}
    return {"type": ["object", "null"], "properties": properties, "required": required, "additionalProperties": False}


def _part(kind: type[Description]) -> Config:
    hints = typing.get_type_hints(kind)
    text = inspect.getdoc(kind) or ""
    schema = _section({field.name: default_of(field) for field in config_fields(kind)})
    for key, entry in schema["properties"].items():
        entry |= _value(hints[key])
        if line := re.search(rf"^    (?:\w+, )*{key}(?:, \w+)*: (.*(?:\n        .*)*)", text, re.MULTILINE):
            entry["description"] = " ".join(line[1].split())
    schema["properties"]["type"] = {"const": kind.__name__}
    named = schema | {"type": "object", "required": ["type", *schema["required"]]}
    bare = [] if schema["required"] else [{"const": kind.__name__}]
    return {"description": text.partition("\n")[0], "anyOf": [named, *bare]}


def _choice(kind: type[Description]) -> Config:
    names = list(public_types((kind,)))
    if kind.from_distribution is not Description.from_distribution:
        names.append(_DISTRIBUTION)
    return {"anyOf": [{"$ref": f"#/definitions/{name}"} for name in names]}


def _distribution() -> Config:
    bare = [name for name in NAMES if name not in public_types((Description,))]
    names = {"enum": [*(PREFIX + name for name in NAMES), *bare]}
    with_keywords = {"type": "object", "properties": {"type": names}, "required": ["type"]}
    return {"description": "A NumPyro distribution, with its keywords.", "anyOf": [with_keywords, names]}


def _value(hint: object) -> Config:
    origin, parts = typing.get_origin(hint), typing.get_args(hint)
    if isinstance(hint, type) and hint in _JSON_TYPES:
        return {"type": _JSON_TYPES[hint]}
    if origin in (Sequence, tuple):  # one entry may stand for a list of it
        entry = _value(parts[0])
        items = {"items": entry} if origin is Sequence else {}
        return {"anyOf": [{"type": "array", **items}, entry]}
    if origin is Mapping:
        return {"type": "object", "additionalProperties": _value(parts[1])}
    if parts:
        return {"anyOf": [_value(part) for part in parts]}
    return _choice(hint) if inspect.isclass(hint) and issubclass(hint, Description) else {}
