"""The one YAML loader: it loses nothing silently, and no document makes it hang."""

import re
from typing import Any

import yaml

from ppgtorch.errors import InputError

MOST_BYTES = 16 << 20
MOST_DEPTH = 32
MOST_VALUES = 1_000_000
"""The most values in a document, with every alias expanded."""

_DECIMAL = re.compile(r"[-+]?(0|[1-9]\d{0,18}|[1-9]\d{0,2}(_\d{3}){1,5})")


def load_yaml(text: str | bytes) -> Any:
    """Plain values. Dates, and numbers such as 010 or 1:30, stay the text that was written."""
    if len(text) > MOST_BYTES:
        raise InputError(f"over the limit of {MOST_BYTES >> 20} MB for YAML. Split the file.")
    try:
        return yaml.load(text, _Loader)
    except InputError:
        raise
    except (
        yaml.YAMLError,
        ValueError,
        LookupError,
    ) as error:  # a bad tagged value raises the last two
        raise InputError(f"not valid YAML: {' '.join(str(error).split())[:400]}") from error


class _Loader(yaml.SafeLoader):
    def __init__(self, text: str | bytes) -> None:
        super().__init__(text)
        self._open = 0
        self._extents: dict[yaml.Node, tuple[int, int]] = {}

    def compose_node(self, parent: yaml.Node | None, index: Any) -> yaml.Node:
        """Measures each node's size and depth, so that an alias is counted without being expanded."""
        line = self.peek_event().start_mark.line + 1
        is_alias = self.check_event(yaml.AliasEvent)
        self._open += 1
        _check_depth(self._open, line)
        node = super().compose_node(parent, index)
        assert node is not None
        self._open -= 1
        if is_alias:
            if node not in self._extents:
                raise InputError(f"the alias on line {line} contains itself. Remove it.")
            return node
        children = node.value if isinstance(node, yaml.SequenceNode) else []
        if isinstance(node, yaml.MappingNode):
            _check_keys(node)
            children = [part for pair in node.value for part in pair]
        size = 1 + sum(self._extents[child][0] for child in children)
        depth = 1 + max((self._extents[child][1] for child in children), default=0)
        _check_depth(depth, line)
        if size > MOST_VALUES:
            raise InputError(
                f"with its aliases written out, line {line} holds over the limit of "
                f"{MOST_VALUES:,} values. Use fewer aliases within aliases."
            )
        self._extents[node] = size, depth
        return node


def _check_depth(depth: int, line: int) -> None:
    if depth > MOST_DEPTH:
        raise InputError(
            f"line {line} is nested over the limit of {MOST_DEPTH} levels. Check its brackets and "
            "indents."
        )


def _check_keys(mapping: yaml.MappingNode) -> None:
    lines: dict[str, int] = {}
    for key, _ in mapping.value:
        if isinstance(key, yaml.ScalarNode) and key.value != "<<":
            line = key.start_mark.line + 1
            if key.value in lines:
                raise InputError(
                    f"the key {key.value!r} is repeated, on lines {lines[key.value]} and {line}, "
                    "and the first would be lost. Join the two."
                )
            lines[key.value] = line


def _integer(_: _Loader, node: yaml.ScalarNode) -> int | str:
    """YAML 1.1 reads 010 as 8 and 1:30 as 90, which would give two people one name."""
    return int(node.value) if _DECIMAL.fullmatch(str(node.value)) else str(node.value)


_Loader.add_constructor("tag:yaml.org,2002:int", _integer)
_Loader.add_constructor("tag:yaml.org,2002:timestamp", lambda _, node: str(node.value))
