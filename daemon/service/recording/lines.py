"""The file format of a recording: lines of JSON.

    {"sidestep": "recording", "version": 2, "clock": 1766336400.5, "config": {...}}
    [12.5, "TimerFired", {}]
    {"actions": [["Alive", "5b1f0c3a"], ["SetTimer", "90d2e7c1"]]}

A header begins each run of a controller; `clock` turns the times that follow into seconds since
1970. Each event is written before it is handled, so the one that crashed a daemon is there too.
An action is kept as its name and a digest. An event's content is `"same"` where it is long and
repeats that of the last event of its kind. A decision is left out, since it can be computed again.
"""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from dataclasses import fields, is_dataclass
from enum import Enum
from hashlib import blake2b
from ipaddress import ip_interface
from typing import Any, Literal, get_args

import msgspec

from sidestep.core.config import Config
from sidestep.core.control import actions, events
from sidestep.daemon.config.reader import config_from

VERSION = 2
SAME = "same"
KINDS: dict[str, type[events.Event]] = {kind.__name__: kind for kind in get_args(events.Event)}

_encoder = msgspec.json.Encoder(enc_hook=str, order="deterministic")


def _encode(value: object) -> bytes:
    """Equal values give equal bytes, and no value is refused."""
    try:
        return _encoder.encode(value)
    except (TypeError, UnicodeEncodeError):
        # msgspec is fast, but it sorts only text keys and comparable members, and an interface's
        # name may be any bytes.
        return _text(_plain(value)).encode(errors="replace")


def _text(plain: object) -> str:
    return json.dumps(plain, ensure_ascii=False, separators=(",", ":"), sort_keys=True)


def _plain(value: object) -> object:
    """The value in JSON's own types, laid out as msgspec would."""
    if isinstance(value, Enum):
        return _plain(value.value)
    if isinstance(value, Mapping):
        pairs = ((_plain(key), _plain(member)) for key, member in value.items())
        return {key if isinstance(key, str) else _text(key): member for key, member in pairs}
    if isinstance(value, set | frozenset):
        return sorted(map(_plain, value), key=_text)
    if isinstance(value, tuple | list):
        return list(map(_plain, value))
    if is_dataclass(value):
        return {field.name: _plain(getattr(value, field.name)) for field in fields(value)}
    return value if isinstance(value, str) else msgspec.json.decode(_encoder.encode(value))


class Header(msgspec.Struct):
    sidestep: Literal["recording"]
    version: int
    clock: float = 0
    config: Any = None


class Actions(msgspec.Struct):
    actions: list[tuple[str, str]]


def header_line(config: Config, clock: float) -> bytes:
    return _encode(Header("recording", VERSION, clock, config)) + b"\n"


def content_of(event: events.Event) -> bytes:
    return _encode(None if isinstance(event, events.Computed) else event)


def event_line(now: float, event: events.Event, content: bytes | None) -> bytes:
    parts = now, type(event).__name__, SAME if content is None else msgspec.Raw(content)
    return _encode(parts) + b"\n"


def event_from(kind: str, content: Any) -> events.Event:
    """Any kind but `Computed`."""
    if KINDS[kind] is events.Reconfigured:
        return events.Reconfigured(config_from(content["config"]))
    event: events.Event = msgspec.convert(
        content, KINDS[kind], dec_hook=lambda _, text: ip_interface(text), str_keys=True
    )
    return event


def digests(todo: Iterable[actions.Action]) -> list[tuple[str, str]]:
    def digest(action: actions.Action) -> str:
        content: object = len(action.snapshots) if isinstance(action, actions.Compute) else action
        if isinstance(action, actions.Prepare):  # It comes each second, with every prefix.
            content = action.devices, action.links, action.colors
        return blake2b(_encode(content), digest_size=4).hexdigest()

    return [(type(action).__name__, digest(action)) for action in todo]


def actions_line(todo: Iterable[actions.Action]) -> bytes:
    return _encode(Actions(digests(todo))) + b"\n"
