"""Checked access to parsed JSON and YAML, where any value may be of any type."""

from __future__ import annotations

from typing import Any, TypeVar

from sidestep.core.errors import InputError
from sidestep.daemon.formats.limits import MAX_METRIC, MAX_NAME
from sidestep.daemon.formats.text import excerpt, safe_name

Object = dict[str, Any]
_T = TypeVar("_T")
_WORDS: dict[type, str] = {
    str: "text",
    int: "a whole number",
    bool: "true or false",
    list: "a list",
    dict: "a mapping",
}


def member(holder: Object, key: str, kind: type[_T], default: _T | None = None) -> _T:
    value = holder.get(key)
    if value is None:
        if default is None:
            raise InputError(f"{key!r} is missing from {excerpt(holder)}")
        return default
    if kind is int and type(value) is float and value.is_integer():
        value = int(value)
    # YAML's mappings and texts are of subclasses, and so is a bool, which is no number.
    if not isinstance(value, kind) or (kind is int and type(value) is bool):
        raise InputError(f"{key!r} should be {_WORDS[kind]}, not {excerpt(value)}")
    return value


def objects(holder: Object, *path: str) -> list[Object]:
    """The list of objects at the end of a path of keys; empty if any of them is absent."""
    for key in path[:-1]:
        holder = member(holder, key, dict, {})
    entries = member(holder, path[-1], list, [])
    for entry in entries:
        if not isinstance(entry, dict):
            raise InputError(f"{path[-1]!r} should hold mappings, not {excerpt(entry)}")
    return entries


def unsigned(holder: Object, key: str, default: int | None = None) -> int:
    value = member(holder, key, int, default)
    if not 0 <= value <= MAX_METRIC:
        raise InputError(f"{key!r} should be from 0 to {MAX_METRIC}, not {excerpt(value)}")
    return value


def node_id(value: object) -> str:
    """A name or a number, as a printable ID."""
    if type(value) not in (str, int, float) or not (text := str(value).strip()):
        raise InputError(f"{excerpt(value)} is no name for a router")
    check_name(text)
    return safe_name(text)


def check_name(text: str) -> None:
    if len(text) > MAX_NAME:
        raise InputError(f"the name {excerpt(text)} is longer than {MAX_NAME} characters")
