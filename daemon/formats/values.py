"""Checked access to parsed JSON and YAML, where any value may be of any type."""

from __future__ import annotations

from ipaddress import ip_address, ip_network
from socket import AF_INET, inet_pton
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
    dict: "an object",
}


def member(holder: Object, key: str, kind: type[_T], default: _T | None = None) -> _T:
    value = holder.get(key)
    if value is None:
        if default is None:
            raise InputError(f"{key!r} is missing from {excerpt(holder)}")
        return default
    if type(value) is not kind:
        raise InputError(f"{key!r} should be {_WORDS[kind]}, not {excerpt(value)}")
    return value


def objects(holder: Object, *path: str) -> list[Object]:
    """The list of objects at the end of a path of keys; empty if any of them is absent."""
    for key in path[:-1]:
        holder = member(holder, key, dict, {})
    entries = member(holder, path[-1], list, [])
    for entry in entries:
        if not isinstance(entry, dict):
            raise InputError(f"{path[-1]!r} should hold objects, not {excerpt(entry)}")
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
    if len(text) > MAX_NAME:
        raise InputError(f"the name {excerpt(text)} is longer than {MAX_NAME} characters")
    return safe_name(text)


def canonical_prefix(text: str) -> str:
    address, _, length = text.partition("/")
    try:
        # Ten times as fast as `ipaddress`, for the usual case that nothing needs changing.
        is_ipv4 = ":" not in address and length in _HOST_BITS
        if is_ipv4 and not int.from_bytes(inet_pton(AF_INET, address)) & _HOST_BITS[length]:
            return text
        if "%" not in text:
            return str(ip_network(text, strict=False))
    except (OSError, ValueError):
        pass
    raise InputError(f"{excerpt(text)} is not an IP prefix")


def canonical_address(text: str) -> str:
    """The address without any zone. Empty text stays empty."""
    try:
        return text and str(ip_address(text.partition("%")[0]))
    except ValueError:
        raise InputError(f"{excerpt(text)} is not an IP address") from None


_HOST_BITS = {str(length): (1 << 32 - length) - 1 for length in range(33)}
