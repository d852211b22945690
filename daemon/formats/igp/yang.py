"""IETF YANG state as JSON (RFC 7951), which holo writes: the way to each protocol's instances."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from sidestep.daemon.formats.base import Collector, Document, Format
from sidestep.daemon.formats.values import Object, member, objects

_ENVELOPES = ("ietf-restconf:data", "data")


def instances(document: Document, name: str) -> Iterator[Object]:
    """Each container of that name, such as `ietf-isis:isis`."""
    if f'"{name}"' not in document.text:
        return
    for top in document.objects:
        for envelope in _ENVELOPES:
            top = member(top, envelope, dict, top)
        routing = member(top, "ietf-routing:routing", dict, {})
        for holder in top, *objects(routing, "control-plane-protocols", "control-plane-protocol"):
            if name in holder:
                yield member(holder, name, dict)


def format_of(name: str, read: Callable[[Document, Collector], None]) -> Format:
    return Format("IETF YANG JSON (holo)", lambda file: bool([*instances(file, name)]), read)


def identity(value: object) -> str:
    """An identity less the name of its module, which may or may not be written."""
    return value.rpartition(":")[2] if isinstance(value, str) else ""


def flags(holder: Object, container: str, leaf: str = "") -> set[str]:
    """The identities in a container's leaf-list, which by default has the container's name."""
    return set(
        map(identity, member(member(holder, container, dict, {}), leaf or container, list, []))
    )
