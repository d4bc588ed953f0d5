"""Models and their parts are immutable descriptions, which turn into plain mappings and back."""

import dataclasses
import functools
import importlib
import inspect
import json
import typing
from collections.abc import Callable, Collection, Hashable, Mapping
from typing import TYPE_CHECKING, Any, NoReturn, TypeVar

from tvp_models import checks, distribution_configs
from tvp_models.distribution_configs import is_distribution
from tvp_models.errors import ConfigError, StorageError, listing, suggestion

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

Config = dict[str, Any]  # values as YAML and JSON hold them, which whatever takes them checks
Kind = TypeVar("Kind", bound="Description")
Value = TypeVar("Value")
_CUSTOM = "custom."  # before the name of a user's class, so that no class of a later version takes its place
_PUBLIC_TYPES: dict[str, type["Description"]] = {}
_CUSTOM_TYPES: dict[str, dict[str, type["Description"]]] = {}  # by name, and then by module


@dataclasses.dataclass(frozen=True)
class Description:
    """A frozen dataclass whose fields are the keywords of Python and the keys of YAML alike.

    A subclass declared with `public=True` may be named as `type` in a config, and so may a user's.
    """

    def __init_subclass__(cls, public: bool = False) -> None:
        super().__init_subclass__()
        if public:
            _PUBLIC_TYPES[cls.__name__] = cls
        elif _is_custom(cls):
            _CUSTOM_TYPES.setdefault(cls.__name__, {})[cls.__module__] = cls
        for name in "__repr__", "__eq__", "__hash__":
            setattr(cls, name, getattr(cls, name))  # or dataclass would write its own

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return False
        if self is other:
            return True
        has_equal_fields = self._once("_kept_fields", self._comparable) == other._once(
            "_kept_fields", other._comparable
        )
        return has_equal_fields and self._undeclared() == other._undeclared()

    def __hash__(self) -> int:
        return self._once("_kept_hash", lambda: hash(self._comparable(hashed=True)))

    def __getstate__(self) -> dict[str, object]:
        """A copy may get other fields, and text has another hash in another process."""
        return {name: value for name, value in vars(self).items() if name not in ("_kept_fields", "_kept_hash")}

    def _once(self, name: str, compute: Callable[[], Value]) -> Value:
        """Each call of compiled code compares its model. A user's class may change its fields, so it keeps nothing."""
        if name not in vars(self):
            if _is_custom(type(self)):
                return compute()
            vars(self)[name] = compute()
        return vars(self)[name]

    def _comparable(self, hashed: bool = False) -> tuple[object, ...]:
        kind: type = type(self)
        return tuple(_comparable(getattr(self, name)) for name in _compared_fields(kind, hashed))

    def _undeclared(self) -> dict[str, Hashable]:
        """The attributes that a user's class sets beside its fields."""
        if not _is_custom(type(self)):
            return {}
        fields = {field.name for field in dataclasses.fields(self)}
        attributes = {name: value for name, value in vars(self).items() if name not in fields}
        return {name: _value_or_identity(value) for name, value in attributes.items()}

    def __repr__(self) -> str:
        keywords = [
            f"{field.name}={getattr(self, field.name)!r}"
            for field in dataclasses.fields(self)
            if field.repr and _comparable(getattr(self, field.name)) != field.default
        ]
        return f"{type(self).__name__}({', '.join(keywords)})"

    def to_config(self) -> dict[str, Any]:
        """Write out every setting, defaults included, as plain values that YAML and JSON can hold.

        Returns:
            A dictionary with the name of the class under "type", and its keywords under their own names.
            `model_from_config` turns that of a model back into the model.

        Raises:
            ConfigError: if a class of your own takes an argument that is not a field of a dataclass.
        """
        fields = {field.name for field in dataclasses.fields(self)}
        if self._undeclared() and (lost := sorted(inspect.signature(type(self)).parameters.keys() - fields)):
            raise ConfigError(
                f"{type(self).__name__} takes {listing(lost)}, which a config or a file would lose.",
                "Declare the class with @dataclass(frozen=True), and its arguments as fields.",
            )
        prefix = _CUSTOM if _is_custom(type(self)) else ""
        keywords = {field.name: plain(getattr(self, field.name)) for field in config_fields(type(self))}
        return {"type": prefix + type(self).__name__} | keywords

    @staticmethod
    def from_distribution(name: str, law: "Distribution") -> "Description | None":
        """The part that a NumPyro distribution stands for, where one of this kind is wanted."""
        return None

    def _check(self, check: checks.Check[object], *names: str, optional: bool = False) -> None:
        """Replace each named field by what `check` makes of it. An optional field may be None."""
        for name in names:
            value = getattr(self, name)
            if value is not None or not optional:
                object.__setattr__(self, name, check(f"{type(self).__name__}: {name}", value))


@functools.lru_cache(1024)
def _compared_fields(kind: type[Description], hashed: bool) -> tuple[str, ...]:
    fields = [field for field in dataclasses.fields(kind) if field.compare]
    return tuple(field.name for field in fields if not hashed or field.hash is not False)


def _value_or_identity(value: object) -> Hashable:
    if hasattr(value, "tolist") and not checks.is_traced(value):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return tuple(map(_value_or_identity, value))
    return value if isinstance(value, Hashable) else id(value)


def _comparable(value: object) -> object:
    """A traced value has no hash, and no answer to whether it equals another. So it counts as equal only to itself."""
    if isinstance(value, tuple):
        return tuple(map(_comparable, value))
    if isinstance(value, BySeries):
        return frozenset((name, _comparable(item)) for name, item in value.items())
    if type(value).__hash__ is None and checks.is_traced(value):
        return "traced", id(value)
    return value


class BySeries(dict[Any, Any]):
    """A setting for some series or terms by name. Like the description that holds it, it can be hashed."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


def one_of(*kinds: type[Kind]) -> checks.Check[Kind]:
    """A check that a value is a part of one of these kinds."""

    def check(name: str, value: object) -> Kind:
        if isinstance(value, kinds):
            return value
        if is_distribution(value):
            if isinstance(part := kinds[0].from_distribution(name, value), kinds):
                return part
            choices = ", ".join(public_types(kinds))
            raise ConfigError(f"{name} cannot be this {type(value).__name__} distribution. Choose from: {choices}.")
        if inspect.isclass(value) and issubclass(value, kinds):
            raise ConfigError(f"{name} is the class {value.__name__}. Call it: {value.__name__}().")
        raise ConfigError(f"{name} cannot be {value!r}. Choose from: {', '.join(public_types(kinds))}.")

    return check


def check_keys(mapping: object, where: str, known: Collection[str], required: Collection[str] = ()) -> None:
    if not isinstance(mapping, Mapping):
        raise ConfigError(f"{where} must be a mapping of keys to values, not {mapping!r}.")
    for key in mapping:
        if key not in known:
            raise ConfigError(f"{where} has no key {key!r}. {suggestion(key, known)}")
    for key in required:
        if key not in mapping:
            raise ConfigError(f"{where} needs the key {key!r}.")


def from_config(config: object, kinds: tuple[type[Kind], ...], where: str, **extra: object) -> Kind:
    """Build the part that `config` describes. `where` is its place in the file, for messages."""
    choices = public_types(kinds)
    config = {"type": config} if isinstance(config, str) else config
    if not isinstance(config, Mapping) or "type" not in config:
        raise ConfigError(f"{where} must be a name, or a mapping with the key 'type': one of {', '.join(choices)}.")
    choices |= _custom_type(str(config["type"]), kinds, where)
    if not isinstance(config["type"], str) or config["type"] not in choices:
        raise ConfigError(f"{where} cannot be of type {config['type']!r}. {suggestion(config['type'], choices)}")
    kind = choices[config["type"]]
    keywords = {key: value for key, value in config.items() if key != "type"}
    fields = config_fields(kind)
    required = [field.name for field in fields if field.default is field.default_factory is dataclasses.MISSING]
    check_keys(keywords, f"{where} ({kind.__name__})", [field.name for field in fields], required)
    hints = {} if _is_custom(kind) else typing.get_type_hints(kind)
    for key, value in keywords.items():
        hint = hints.get(key) or _custom_hint(kind, key, value)
        keywords[key] = _built(value, hint, f"{where}.{key}")
    try:
        return kind(**keywords, **extra)
    except ConfigError as error:
        raise ConfigError(f"{where}: {error}") from None


def config_fields(kind: type[Description]) -> list[dataclasses.Field[object]]:
    return [field for field in dataclasses.fields(kind) if field.metadata.get("in_config", True)]


def public_types(kinds: tuple[type[Kind], ...]) -> dict[str, type[Kind]]:
    """A class registers itself as it is imported, and the package imports each only on first use."""
    package = importlib.import_module(__package__)
    for name in package.__all__:
        getattr(package, name)
    return {name: kind for name, kind in sorted(_PUBLIC_TYPES.items()) if issubclass(kind, kinds)}


def _is_custom(kind: type[Description]) -> bool:
    return kind.__module__.partition(".")[0] != __package__ and _PUBLIC_TYPES.get(kind.__name__) is not kind


def _custom_type(name: str, kinds: tuple[type[Kind], ...], where: str) -> dict[str, type[Kind]]:
    """Only a class that the user's code has defined can be found. A config never has anything imported."""
    bare = name.removeprefix(_CUSTOM)
    found = {} if name in _PUBLIC_TYPES else _CUSTOM_TYPES.get(bare, {})
    if len(found) > 1:
        raise ConfigError(f"{where} is your own {bare}, but the modules {listing(found)} each define one. Keep one.")
    if not found and name != bare:
        raise ConfigError(
            f"{where} is your own class {bare}, and no file holds code. Define or import that class first."
        )
    kind = next(iter(found.values()), None)
    return {name: kind} if kind and issubclass(kind, kinds) else {}


def _custom_hint(kind: type[Description], key: str, value: object) -> object:
    """A user's annotations may be anything, so there the value says whether it holds parts."""
    for base in kind.__mro__:
        if issubclass(base, Description) and not _is_custom(base) and key in (hints := typing.get_type_hints(base)):
            return hints[key]
    items = value if isinstance(value, list | tuple) else [value]
    return Description if all(isinstance(item, Mapping) and "type" in item for item in items) else object


def _built(value: object, hint: object, where: str) -> object:
    """The value of a field, with the parts in it built."""
    options = _options(hint)
    kinds = tuple(option for option in options if type(option) is type and issubclass(option, Description))
    is_text = isinstance(value, str) and str in options and value not in _PUBLIC_TYPES
    is_number = isinstance(value, int | float) and float in options
    if value is None or is_text or is_number or is_distribution(value) or not kinds:
        return value
    if isinstance(value, list | tuple):
        return [_built(item, hint, f"{where}[{position}]") for position, item in enumerate(value)]
    takes_mapping = any(typing.get_origin(part) is Mapping for part in typing.get_args(hint))
    if isinstance(value, Mapping) and "type" not in value and takes_mapping:
        return {name: _built(item, hint, f"{where}.{name}") for name, item in value.items()}
    config = {"type": value} if isinstance(value, str) else value
    if isinstance(config, Mapping) and _names_a_distribution(str(config.get("type"))):
        return distribution_configs.checked_distribution(config, where)
    return from_config(value, kinds, where)


def _names_a_distribution(name: str) -> bool:
    """The prefix may be left out of a name that no part has."""
    is_bare = name in distribution_configs.NAMES and name not in public_types((Description,))
    return is_bare or name.startswith(distribution_configs.PREFIX)


def _options(hint: object) -> list[object]:
    """The types that an annotation names, within unions and lists too."""
    return [option for part in typing.get_args(hint) for option in _options(part)] or [hint]


def as_json(configs: object) -> str:
    """Of anything that holds configs, for a file."""

    def refuse(value: object) -> NoReturn:
        advice = "Use a listed distribution." if is_distribution(value) else "Give it as numbers, text or lists."
        raise StorageError(f"The model holds a {type(value).__name__}, which a file cannot hold without code.", advice)

    return json.dumps(configs, default=refuse)


def plain(value: object) -> object:
    if isinstance(value, Description):
        return value.to_config()
    if is_distribution(value):
        return distribution_configs.config_of(value) or value
    if isinstance(value, Mapping):
        return {name: plain(item) for name, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, tuple) else value
