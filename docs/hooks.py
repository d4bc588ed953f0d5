"""Adds the changelog to the manual, and the config reference, which it reads off the code and its docstrings."""

import inspect
import json
import logging
import re
from collections.abc import Iterator, Mapping
from operator import attrgetter
from pathlib import Path
from typing import Any

import griffe
from mkdocs.structure.files import File, Files
from public_api import summary

import tvp_models as tvp
from tvp_models.command.config import SECTIONS
from tvp_models.command.schema import default_of
from tvp_models.description import Description, config_fields, plain, public_types

_LOG = logging.getLogger("mkdocs.hooks")  # a warning fails the strict build
# For each section: what it is for, and the function whose arguments it takes.
_SECTIONS = {
    "data": ("Where the table is, and how to read it. A bare path will do.", "read_table"),
    "fit": ("The settings of the sampler.", "TVPRegression.fit"),
    "forecast": ("What to forecast. Without this section there is no forecast.", "RegressionFit.forecast"),
    "backtest": ("Makes the job a backtest.", "backtest"),
    "batch": ("Makes the job a batch, with one fit for each series.", "fit_many"),
    "causal_impact": ("Makes the job a study of an intervention.", "causal_impact"),
}
# The keys that those functions do not have, or take in another form.
_OWN_KEYS = {
    "data": {
        "path": "the file, relative to the config.",
        "dataset": f"in place of a path, an example table: {', '.join(tvp.datasets.__all__)}.",
    },
    "forecast": {"data": "the future regressors, given like the section `data`."},
    "backtest": {
        "benchmark": "the name of the model that the others are measured against.",
        "combination": "a `DSC` that combines all models' forecasts, as one more contestant.",
    },
    "causal_impact": {
        "placebo": "whether to repeat the study with a made-up intervention before the real one, as a check.",
        "control_placebos": "whether to repeat it with each control in the place of y; or a list of those controls.",
    },
}
_EQUATIONS = re.compile(r"(?:^    .*\n)+", re.MULTILINE)  # the meanings of the keys use their symbols
_OPENING = """# Config reference

These are all keys of a config, with their defaults. [Configs](configs.md) explains the file. The meanings are those
of the Python arguments, so None is written `null`, and True and False are `true` and `false`."""


def on_files(files: Files, config: Any) -> None:
    files.append(File.generated(config, "reference.md", content="\n\n".join(_paragraphs())))
    changelog = (Path(__file__).parent.parent / "CHANGELOG.md").read_text("utf-8")
    files.append(File.generated(config, "changelog.md", content=changelog.replace("](docs/", "](")))


def _paragraphs() -> Iterator[str]:
    yield _OPENING
    for name, keys in SECTIONS.items():
        purpose, function = _SECTIONS[name]
        yield f"## {name}\n\n{purpose} In Python: [`{function.rpartition('.')[2]}`][tvp_models.{function}]."
        yield _keys(keys, _meanings(attrgetter(function)(tvp)) | _OWN_KEYS.get(name, {}))
    for title, is_model in ("Models", True), ("Parts", False):
        yield f"## {title}"
        for name, kind in public_types((Description,)).items():
            if issubclass(kind, tvp.Model) == is_model:
                yield f"### {name}\n\n{summary(kind)} [More in the API reference][tvp_models.{name}]."
                yield from _EQUATIONS.findall(inspect.cleandoc(kind.__doc__).partition("\nArgs:")[0])[:1]
                yield _keys({field.name: default_of(field) for field in config_fields(kind)}, _meanings(kind))


def _meanings(value: Any) -> dict[str, str]:
    sections = griffe.Docstring(inspect.getdoc(value) or "").parse("google", warnings=False)
    arguments = (section.value for section in sections if section.kind is griffe.DocstringSectionKind.parameters)
    return {argument.name: " ".join(argument.description.split()) for argument in next(arguments, [])}


def _keys(defaults: Mapping[str, Any], meanings: Mapping[str, str]) -> str:
    """A list, since a table of sentences does not fit a phone."""
    if unexplained := [key for key in defaults if key not in meanings]:
        _LOG.warning(f"The config reference finds no meaning for {unexplained}. Add them to Args, or to _OWN_KEYS.")
    return "\n".join(f"- **`{key}`** ({_shown(defaults[key])}): {meanings[key]}" for key in meanings if key in defaults)


def _shown(default: Any) -> str:
    return "required" if default is inspect.Parameter.empty else f"default `{_as_yaml(default)}`"


def _as_yaml(value: Any) -> str:
    """A part has only the keys that differ from its own defaults."""
    if not isinstance(value, Description):
        return json.dumps(plain(value))
    settings = ((field, getattr(value, field.name)) for field in config_fields(type(value)))
    keys = "".join(f", {field.name}: {_as_yaml(own)}" for field, own in settings if own != field.default)
    return f"{{type: {type(value).__name__}{keys}}}" if keys else type(value).__name__
