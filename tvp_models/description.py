"""Models and their parts are immutable descriptions, which turn into plain mappings and back."""

import dataclasses
import importlib
import inspect
import typing
from collections.abc import Callable, Collection, Mapping
from typing import Any, ClassVar, TypeVar

from tvp_models.errors import ConfigError, suggestion

Kind = TypeVar("Kind", bound="Description")


@dataclasses.dataclass(frozen=True)
class Description:
    """A frozen dataclass whose fields are the keywords of Python and the keys of YAML alike.

    A subclass declared with `public=True` may be named as `type` in a config.
    """

    _public: ClassVar[dict[str, type["Description"]]] = {}

    def __init_subclass__(cls, public: bool = False) -> None:
        super().__init_subclass__()
        if public:
            cls._public[cls.__name__] = cls
        cls.__repr__ = Description.__repr__  # type: ignore[method-assign]  # or dataclass would write its own

    def __repr__(self) -> str:
        keywords = [
            f"{field.name}={getattr(self, field.name)!r}"
            for field in dataclasses.fields(self)
            if field.repr and getattr(self, field.name) != field.default
        ]
        return f"{type(self).__name__}({', '.join(keywords)})"

    def to_config(self) -> dict[str, Any]:
        """Every setting, defaults included, as plain values that YAML and JSON can hold."""
        return {"type": type(self).__name__} | {
            field.name: plain(getattr(self, field.name)) for field in config_fields(type(self))
        }

    def _check(self, check: Callable[[str, Any], Any], *names: str, optional: bool = False) -> None:
        """Replace each named field by what `check` makes of it. An optional field may be None."""
        for name in names:
            if not (optional and getattr(self, name) is None):
                object.__setattr__(self, name, check(f"{type(self).__name__}: {name}", getattr(self, name)))


def added(default: Any, formerly: Any) -> Any:
    """A keyword that stored configs may lack. There it means `formerly`, which is what the code did without it."""
    return dataclasses.field(default=default, metadata={"formerly": formerly})


def former_values(kind: type[Description]) -> dict[str, Any]:
    return {field.name: field.metadata["formerly"] for field in config_fields(kind) if "formerly" in field.metadata}


class BySeries(dict[Any, Any]):
    """A setting for some series by name. Like the description that holds it, it can be hashed."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


def one_of(*kinds: type[Description]) -> Callable[[str, Any], Any]:
    """A check that a value is a part of one of these kinds."""

    def check(name: str, value: Any) -> Any:
        if isinstance(value, kinds):
            return value
        if inspect.isclass(value) and issubclass(value, kinds):
            raise ConfigError(f"{name} is the class {value.__name__}. Call it: {value.__name__}().")
        raise ConfigError(f"{name} cannot be {value!r}. Choose from: {', '.join(public_types(kinds))}.")

    return check


def check_keys(mapping: Any, where: str, known: Collection[str], required: Collection[str] = ()) -> None:
    if not isinstance(mapping, Mapping):
        raise ConfigError(f"{where} must be a mapping of keys to values, not {mapping!r}.")
    for key in mapping:
        if key not in known:
            raise ConfigError(f"{where} has no key {key!r}. {suggestion(key, known)}")
    for key in required:
        if key not in mapping:
            raise ConfigError(f"{where} needs the key {key!r}.")


def from_config(config: Any, kinds: tuple[type[Kind], ...], where: str, **extra: Any) -> Kind:
    """Build the part that `config` describes. `where` is its place in the file, for messages."""
    choices = public_types(kinds)
    config = {"type": config} if isinstance(config, str) else config
    if not isinstance(config, Mapping) or "type" not in config:
        raise ConfigError(f"{where} must be a name, or a mapping with the key 'type': one of {', '.join(choices)}.")
    if not isinstance(config["type"], str) or config["type"] not in choices:
        raise ConfigError(f"{where} cannot be of type {config['type']!r}. {suggestion(config['type'], choices)}")
    kind = choices[config["type"]]
    keywords = {key: value for key, value in config.items() if key != "type"}
    fields = config_fields(kind)
    required = [field.name for field in fields if field.default is dataclasses.MISSING]
    check_keys(keywords, f"{where} ({kind.__name__})", [field.name for field in fields], required)
    hints = typing.get_type_hints(kind)
    keywords = {key: _built(value, hints[key], f"{where}.{key}") for key, value in keywords.items()}
    try:
        return kind(**keywords, **extra)
    except ConfigError as error:
        raise ConfigError(f"{where}: {error}") from None


def config_fields(kind: type[Description]) -> list[dataclasses.Field[Any]]:
    return [field for field in dataclasses.fields(kind) if field.metadata.get("in_config", True)]


def public_types(kinds: tuple[type[Kind], ...]) -> dict[str, type[Kind]]:
    """A class registers itself as it is imported, and the package imports each only on first use."""
    package = importlib.import_module(__package__)
    for name in package.__all__:
        getattr(package, name)
    return {name: kind for name, kind in sorted(Description._public.items()) if issubclass(kind, kinds)}


def _built(value: Any, hint: Any, where: str) -> Any:
    """The value of a field, with the parts in it built."""
    options = _options(hint)
    kinds = tuple(option for option in options if type(option) is type and issubclass(option, Description))
    is_text = isinstance(value, str) and str in options and value not in Description._public
    if value is None or is_text or not kinds:
        return value
    if isinstance(value, list | tuple):
        return [_built(item, hint, f"{where}[{position}]") for position, item in enumerate(value)]
    takes_mapping = any(typing.get_origin(part) is Mapping for part in typing.get_args(hint))
    if isinstance(value, Mapping) and "type" not in value and takes_mapping:
        return {name: _built(item, hint, f"{where}.{name}") for name, item in value.items()}
    return from_config(value, kinds, where)


def _options(hint: Any) -> list[Any]:
    """The types that an annotation names, within unions and lists too."""
    return [option for part in typing.get_args(hint) for option in _options(part)] or [hint]


def plain(value: Any) -> Any:
    if isinstance(value, Description):
        return value.to_config()
    if isinstance(value, Mapping):
        return {name: plain(item) for name, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, tuple) else value
