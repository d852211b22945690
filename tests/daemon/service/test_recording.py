"""Every kind of event and action can be recorded, and a recorder that fails takes nothing along."""

import dataclasses
import enum
import json
import types
import typing
from collections.abc import Mapping
from ipaddress import ip_interface

import pytest

from sidestep.core.config import Config
from sidestep.core.control import actions, events
from sidestep.core.decision import Decision
from sidestep.core.fib.classes import Classes
from sidestep.core.fib.interfaces import IpInterface
from sidestep.daemon.service.recording import lines
from sidestep.daemon.service.recording.recorder import Recorder

SIMPLE = {
    str: ("a", "b"),
    bytes: (b"\xff", b""),
    int: (1, 2),
    float: (0.5, 2.5),
    bool: (False, True),
    type(None): (None, None),
    IpInterface: (ip_interface("10.0.0.1/24"), ip_interface("fd00::1/64")),
    Config: (Config(), Config(router="r1")),
    Decision: (None, None),  # A recording leaves these out.
    Classes: (None, None),
}


def example(kind, variant):
    """A value of a type, with two members in each collection and each side of a union in turn."""
    origin, parts = typing.get_origin(kind), typing.get_args(kind)
    if kind in SIMPLE:
        return SIMPLE[kind][variant]
    if hasattr(kind, "__supertype__"):
        return example(kind.__supertype__, variant)
    if origin in (typing.Union, types.UnionType):
        return example(parts[-variant], variant)
    if origin is typing.Literal:
        return parts[-variant]
    if origin in (dict, Mapping):
        return {example(parts[0], n): example(parts[1], n) for n in (0, 1)}
    if origin is tuple and ... not in parts:
        return tuple(example(part, variant) for part in parts)
    if origin:
        return origin(example(parts[0], n) for n in (0, 1))
    if issubclass(kind, enum.Enum):
        return list(kind)[-variant]
    return kind(**{key: example(of, variant) for key, of in typing.get_type_hints(kind).items()})


def kinds(union):
    return pytest.mark.parametrize("kind", typing.get_args(union), ids=lambda kind: kind.__name__)


@kinds(events.Event)
def test_every_event_reads_back_as_it_was(kind):
    for event in (example(kind, 0), example(kind, 1)):
        _, name, content = json.loads(lines.event_line(1, event, lines.content_of(event)))
        if kind is events.Computed:
            assert content is None
        else:
            assert lines.event_from(name, content) == event


@kinds(actions.Action)
def test_every_action_has_a_digest(kind):
    first, again, other = lines.digests(example(kind, variant) for variant in (0, 0, 1))
    assert first == again
    assert first[0] == other[0] == kind.__name__


@dataclasses.dataclass
class Odd:
    content: object


def test_a_digest_depends_on_content_and_not_on_order_whatever_the_keys_are():
    entries = [(7, "a"), ((1, None), frozenset({None, 3})), (None, "\udcff"), (2.5, float("inf"))]
    forward, backward, shorter = lines.digests(
        Odd(dict(some)) for some in (entries, entries[::-1], entries[1:])
    )
    assert forward == backward != shorter


@pytest.mark.parametrize("step", ["header_line", "content_of", "event_line", "actions_line"])
def test_a_fault_in_the_recorder_only_ends_the_recording(step, tmp_path, monkeypatch):
    monkeypatch.setattr(lines, step, lambda *_: 1 / 0)
    recorder = Recorder()
    recorder.begin(Config(record=str(tmp_path / "recording")))
    for _ in range(2):
        recorder.event(events.TimerFired(), 1.0)
        recorder.actions([actions.Exit()])
    assert "cannot record" in recorder.error and "ZeroDivisionError" in recorder.error
