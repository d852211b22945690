"""YAML, read with its comments so that it can be written back, and with clear errors."""

from __future__ import annotations

import io
import re
import warnings
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.constructor import RoundTripConstructor
from ruamel.yaml.error import YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode

from sidestep.core.errors import InputError
from sidestep.daemon.formats.limits import MAX_NESTING, MAX_YAML_BYTES

_TOO_DEEP = f"not valid YAML: it is nested more than {MAX_NESTING} deep"
_TEXT, _MERGE = "tag:yaml.org,2002:str", "tag:yaml.org,2002:merge"


class _NamesAsText(RoundTripConstructor):
    """Keys and `node:` values are names, so `01`, `1.10` and `true` stay as they are spelled."""

    def construct_document(self, node: Any) -> Any:
        waiting: list[Node] = [node]
        seen = set()
        while waiting:
            if id(current := waiting.pop()) in seen:
                continue
            seen.add(id(current))
            if isinstance(current, SequenceNode):
                waiting += current.value
            for key, value in current.value if isinstance(current, MappingNode) else ():
                waiting.append(value)
                for name in (key, value) if key.value == "node" else (key,):
                    if isinstance(name, ScalarNode) and name.tag != _MERGE:
                        name.tag = _TEXT
        return super().construct_document(node)


def _yaml() -> YAML:
    yaml = YAML()
    yaml.Constructor = _NamesAsText
    yaml.preserve_quotes = True
    yaml.width = 4096
    yaml.indent(mapping=2, sequence=4, offset=2)
    return yaml


def parse_yaml(text: str) -> object:
    """Mappings are `dict`s with text for keys, and sequences are `list`s. Aliases are shared."""
    if len(text) > MAX_YAML_BYTES:
        raise InputError("the YAML is larger than 16 MiB, which is the most that sidestep reads")
    if re.search(rf"(?:[\[{{]\s*){{{MAX_NESTING + 1}}}", text):
        raise InputError(_TOO_DEEP)
    try:
        with warnings.catch_warnings(action="ignore"):
            return _yaml().load(text)
    except YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f"line {mark.line + 1}: " if mark else ""
        problem = getattr(error, "problem", "it holds a character that YAML forbids")
        raise InputError(f"{place}not valid YAML: {str(problem)[:200]}") from None
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except Exception as error:  # Any kind gets out of it for a value that does not fit its tag.
        raise InputError(f"not valid YAML: {str(error)[:200]}") from None


def dump_yaml(document: object) -> str:
    text = io.StringIO()
    _yaml().dump(document, text)
    return text.getvalue()
