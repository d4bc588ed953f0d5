"""YAML that builds nothing but plain values, within limits far above any real config."""

import re
from pathlib import Path
from typing import Any

import yaml

from tvp_models.errors import ConfigError

LARGEST_FILE, DEEPEST, MOST_VALUES = 256_000, 32, 100_000


class _Loader(yaml.SafeLoader):
    """It refuses a repeated key, where the second would silently win."""

    depth = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        self.depth += 1
        if self.depth > DEEPEST:
            raise ConfigError(f"The config nests more than {DEEPEST} levels deep. Look for brackets left open.")
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node

    def construct_document(self, node: yaml.Node) -> Any:
        if (values := _extent(node, {})[0]) > MOST_VALUES:
            raise ConfigError(
                f"With its aliases written out, the config has {values:,} values; the limit is {MOST_VALUES:,}. "
                "Use fewer aliases within aliases."
            )
        return super().construct_document(node)

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value in seen:
                raise ConfigError(f"The key {key.value!r} appears a second time in line {key.start_mark.line + 1}.")
            seen.add(key.value if isinstance(key, yaml.ScalarNode) else None)
        return super().construct_mapping(node, deep)


# YAML 1.1 reads 1e-3 as text.
_Loader.add_implicit_resolver("tag:yaml.org,2002:float", re.compile(r"^[-+]?[\d.]*\d\.?[eE][-+]?\d+$"), "-+.0123456789")


def read_yaml(path: Path) -> Any:
    try:
        with path.open("rb") as file:
            content = file.read(LARGEST_FILE + 1)
        if len(content) > LARGEST_FILE:
            raise ConfigError(
                f"{path} has {path.stat().st_size / 1000:,.0f} kB, and a config may have {LARGEST_FILE // 1000}. "
                "Data belong in a file of their own, named under data.path."
            )
        return yaml.load(content, _Loader)
    except OSError as error:
        raise ConfigError(f"Cannot read {path}: {error.strerror}.") from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        if isinstance(error, ConfigError):
            raise
        raise ConfigError(f"{path} is not valid YAML: {error}") from None


def _extent(node: yaml.Node, known: dict[int, tuple[int, int] | None]) -> tuple[int, int]:
    """The values and the levels that a node stands for. Each is counted once, however many aliases name it."""
    if id(node) not in known:
        known[id(node)] = None
        children = [] if isinstance(node, yaml.ScalarNode) else node.value
        children = [part for pair in children for part in pair] if isinstance(node, yaml.MappingNode) else children
        extents = [_extent(child, known) for child in children]
        known[id(node)] = 1 + sum(size for size, _ in extents), 1 + max((depth for _, depth in extents), default=0)
    if (extent := known[id(node)]) is None or extent[1] > DEEPEST:
        raise ConfigError(f"The config's aliases refer to themselves, or nest more than {DEEPEST} levels deep.")
    return extent
