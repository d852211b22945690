"""Reads TOML into `core.config`'s classes, naming the line, the cause and the fix of any fault.

The classes' annotations are the schema: a dataclass is a section, a `Literal` is a choice of words,
and an `Annotated` number has bounds. So a new key needs no code here.
"""

from __future__ import annotations

import re
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import MISSING, fields, is_dataclass, replace
from difflib import get_close_matches
from ipaddress import IPv4Network, IPv6Network, ip_address, ip_network
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

from sidestep.core.config import AnyAddress, AnyNetwork, Config
from sidestep.core.errors import InputError
from sidestep.daemon.formats.text import read_text

DEFAULT_PATH = Path("/etc/sidestep/sidestep.toml")
MAX_CHARACTERS = 4_000_000

Place = tuple[str | int, ...]

_PLAIN = {str: "text in quotes", int: "a whole number", float: "a number", bool: "true or false"}
_PARSED: dict[object, tuple[Any, str]] = {
    IPv4Network: (IPv4Network, "an IPv4 prefix"),
    IPv6Network: (IPv6Network, "an IPv6 prefix"),
    AnyNetwork: (ip_network, "a prefix"),
    AnyAddress: (ip_address, "an address"),
}


class _Fault(Exception):
    def __init__(self, place: Place, message: str) -> None:
        super().__init__(message)
        self.place = place


def load_config(path: Path | None) -> Config:
    """The config in this file; with none, the one in /etc if there is one, or the defaults."""
    if path is None and not DEFAULT_PATH.exists():
        return Config()
    path = path or DEFAULT_PATH
    config = parse_config(read_text(path), str(path))
    folder = path.absolute().parent
    sources = (replace(s, path=str(folder / s.path)) if s.path else s for s in config.source)
    record, history = (each and str(folder / each) for each in (config.record, config.history))
    repair = config.repair
    if repair.groups_file:
        from sidestep.daemon.formats.groups import read_groups  # It takes half a megabyte.

        groups = read_groups(str(folder / repair.groups_file))
        repair = replace(repair, groups={**groups, **repair.groups})
    return replace(config, source=tuple(sources), record=record, history=history, repair=repair)


def config_from(values: object) -> Config:
    """The config that has these keys, as JSON would give them."""
    try:
        config: Config = _convert(values, Config, ())
    except _Fault as fault:
        raise InputError(f"config {'.'.join(map(str, fault.place))}: {fault}") from None
    return config


def parse_config(text: str, name: str = "config") -> Config:
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"{name}: a config may have at most {MAX_CHARACTERS:,} characters")
    try:
        config: Config = _convert(tomllib.loads(text), Config, ())
    except RecursionError:
        raise InputError(f"{name}: its brackets nest too deeply") from None
    except ValueError as error:
        hint = '; use straight quotes (")' if re.search("[\u2018\u2019\u201c\u201d]", text) else ""
        raise InputError(f"{name}: not valid TOML: {error}{hint}") from None
    except _Fault as fault:
        line = _line_of(text, fault.place)
        key = ".".join(part for part in fault.place if isinstance(part, str))
        where = f"{name}{f', line {line}' if line else ''}{f': {key}' if key else ''}"
        raise InputError(f"{where}: {fault}") from None
    return config


def _convert(value: Any, kind: Any, place: Place) -> Any:
    origin, arguments = get_origin(kind), get_args(kind)
    if is_dataclass(kind):
        return _section(value, kind, place)
    if origin is Annotated:
        number, (low, high) = _convert(value, arguments[0], place), arguments[1]
        if not low <= number <= high:
            raise _Fault(place, f"must be between {low:g} and {high:g}")
        return number
    if origin is Literal:
        if not isinstance(value, str) or value.lower() not in arguments:
            raise _Fault(place, f"{_shown(value)} is not known{_hint(value, arguments)}")
        return value.lower()
    if origin is tuple:
        if not isinstance(value, list):
            sections = is_dataclass(arguments[0])
            form = f"written as [[{place[-1]}]]" if sections else "a list in square brackets"
            raise _Fault(place, f"must be {form}")
        return tuple(_convert(item, arguments[0], (*place, i)) for i, item in enumerate(value))
    if origin is Mapping:
        items = _table(value, place).items()
        return {key: _convert(item, arguments[1], (*place, key)) for key, item in items}
    if kind in _PARSED:
        parse, description = _PARSED[kind]
        try:
            return parse(_convert(value, str, place))
        except ValueError as error:
            raise _Fault(place, f"must be {description}: {error}") from None
    if type(value) is int and (
        kind is float or (kind is str and place[-1] not in ("path", "record", "history"))
    ):
        return value if kind is float else str(value)
    if type(value) is not kind:
        raise _Fault(place, f"must be {_PLAIN[kind]}, not {_shown(value)}")
    if isinstance(value, str) and not value.isprintable():
        raise _Fault(place, "must not hold control characters")
    return value


def _table(value: Any, place: Place) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise _Fault(place, "must be a section, headed by its name in square brackets")
    return value


def _section(value: Any, kind: Any, place: Place) -> Any:
    known = {field.name: field for field in fields(kind)}
    for key in _table(value, place):
        if key not in known:
            raise _Fault((*place, key), f"unknown key{_home(key) or _hint(key, known)}")
    for key, field in known.items():
        if key not in value and field.default is MISSING and field.default_factory is MISSING:
            raise _Fault(place, f"the key {key!r} is missing")
    values = {key: _convert(item, known[key].type, (*place, key)) for key, item in value.items()}
    try:
        return kind(**values)
    except ValueError as error:
        raise _Fault(place, str(error)) from None


def _home(key: str) -> str:
    """Where a key that is spelled right, but misplaced, belongs."""
    for section in fields(Config):
        if section.name == key:
            return "; it belongs at the top of the file, above the first section"
        if is_dataclass(section.type) and key in (field.name for field in fields(section.type)):
            return f"; it belongs under [{section.name}]"
    return ""


def _hint(word: object, choices: Iterable[str]) -> str:
    close = get_close_matches(str(word)[:80].lower(), list(choices), 1)
    return f"; did you mean {close[0]!r}?" if close else f"; choose from {', '.join(choices)}"


def _shown(value: object) -> str:
    return repr(value)[:60]


def _line_of(text: str, place: Place) -> int:
    """The line of a key, or of the nearest thing around it; `tomllib` keeps no positions."""
    lines, found = text.split("\n"), 0
    for position, part in enumerate(place):
        if isinstance(part, int):
            continue
        pattern = re.compile(rf"""\s*(?:\[+\s*)?["']?{re.escape(part)}["']?\s*[=\].]""")
        hits = [n for n in range(found, len(lines)) if pattern.match(lines[n])]
        following = place[position + 1] if position + 1 < len(place) else 0
        repeated = bool(hits) and lines[hits[0]].lstrip().startswith("[[")
        skip = following if repeated and isinstance(following, int) else 0
        if skip >= len(hits):
            break
        found = hits[skip] + 1
    return found
