"""YAML that builds nothing but plain values, within limits far above any real config."""

import io
from collections.abc import Mapping
from pathlib import Path

from ruamel.yaml import YAML, YAMLError
from ruamel.yaml.composer import MaxDepthExceededError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode

from tvp_models.errors import ConfigError

LARGEST_FILE, DEEPEST, MOST_VALUES = 256_000, 32, 100_000


def read_yaml(path: Path) -> object:
    try:
        with path.open("rb") as file:
            content = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise ConfigError(f"Cannot read {path}: {error.strerror}.") from None
    if len(content) > LARGEST_FILE:
        raise ConfigError(
            f"{path} has {path.stat().st_size / 1000:,.0f} kB, and a config may have {LARGEST_FILE // 1000}. "
            "Data belong in a file of their own, named under data.path."
        )
    return from_yaml(content, path)


def from_yaml(content: bytes, path: Path) -> object:
    """The `path` is for messages."""
    try:
        root = _yaml().compose(content)
        values = _extent(root, {})[0] if root else 0
        if values > MOST_VALUES:
            raise ConfigError(
                f"With its aliases written out, the config has {values:,} values; the limit is {MOST_VALUES:,}. "
                "Use fewer aliases within aliases."
            )
        return _yaml().load(content)
    except ConfigError:
        raise
    except MaxDepthExceededError:
        raise ConfigError(f"The config nests more than {DEEPEST} levels deep. Look for brackets left open.") from None
    except (YAMLError, ValueError, TypeError, KeyError, AssertionError, RecursionError) as error:
        raise ConfigError(f"{path} is not valid YAML: {error}") from None


def as_yaml(config: Mapping[str, object]) -> str:
    text = io.StringIO()
    _yaml().dump(dict(config), text)
    return text.getvalue()


def _yaml() -> YAML:
    yaml = YAML(typ="safe", pure=True)  # the parser in C has no limit on the depth
    yaml.max_depth = DEEPEST
    yaml.width = LARGEST_FILE  # or it would break lines between a key and its value
    yaml.representer.sort_base_mapping_type_on_output = False
    return yaml


def _extent(node: Node, known: dict[Node, tuple[int, int] | None]) -> tuple[int, int]:
    """The values and the levels that a node stands for. Each is counted once, however many aliases name it."""
    if node not in known:
        known[node] = None
        extents = [_extent(child, known) for child in _children(node)]
        values = sum(size for size, _ in extents)
        levels = max((depth for _, depth in extents), default=0)
        known[node] = 1 + values, 1 + levels
    if (extent := known[node]) is None or extent[1] > DEEPEST:
        raise ConfigError(f"The config's aliases refer to themselves, or nest more than {DEEPEST} levels deep.")
    return extent


def _children(node: Node) -> list[Node]:
    if not isinstance(node, MappingNode):
        return [] if isinstance(node, ScalarNode) else node.value
    seen = set()  # beside a merge key, ruamel.yaml would let a repeated key win in silence
    for key in (key for key, _ in node.value if isinstance(key, ScalarNode)):
        if key.value in seen:
            raise ConfigError(f"The key {key.value!r} appears a second time in line {key.start_mark.line + 1}.")
        seen.add(key.value)
    return [part for pair in node.value for part in pair]
