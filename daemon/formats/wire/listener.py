"""Frames in, databases out, with no clock or socket of its own.

A link may carry several protocols, and several instances of each. The listener hands each packet to
its own instance, and counts those that a router would discard.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from types import ModuleType

from sidestep.core.model import Protocol
from sidestep.daemon.formats.wire import Malformed, isis, ospf
from sidestep.daemon.formats.wire.frames import CutShort, Frame, Packet, Unwrapper
from sidestep.daemon.formats.wire.instance import Instance

_FIRST_IPV4_INSTANCE = 64
"""RFC 5838: from here on an OSPFv3 instance carries IPv4."""


def introductions_first(packets: Iterable[Packet]) -> list[Packet]:
    """The router's first hellos on a link tell which of the packets before them were for it."""
    introductions: dict[object, Packet] = {}
    rest = []
    for packet in packets:
        protocol, frame, data = packet.protocol, packet.frame, packet.data
        # Those bytes hold the level, or the area.
        kind = protocol, frame.interface, data[4:12]
        if frame.outgoing and _module(protocol).is_hello(data) and kind not in introductions:
            introductions[kind] = packet
        else:
            rest.append(packet)
    return [*introductions.values(), *rest]


def _module(protocol: Protocol) -> ModuleType:
    return isis if protocol is Protocol.ISIS else ospf


class Listener:
    def __init__(self, *, on_router: bool = False, since: float | None = None) -> None:
        """`on_router` ignores whatever arrives where the router itself does not speak the IGP."""
        self.faults: Counter[str] = Counter()
        """What was discarded, counted by cause."""
        self.cut_short = 0
        self.last_heard: dict[Protocol, float] = {}
        self._on_router = on_router
        self._since = since
        self._unwrapper = Unwrapper()
        self._instances: dict[tuple[Protocol, int], Instance] = {}
        self._spoken: set[tuple[Protocol, int, str]] = set()

    def unwrap(self, frame: Frame) -> Packet | None:
        try:
            return self._unwrapper.unwrap(frame)
        except Malformed as error:
            self._discard(error)
            return None

    def hear(self, packet: Packet) -> None:
        protocol, frame = packet.protocol, packet.frame
        module = _module(protocol)
        number = module.instance_id(packet.data)
        if protocol is Protocol.OSPFV3 and number >= _FIRST_IPV4_INSTANCE:
            self.faults["OSPFv3 packets for IPv4, which sidestep does not read"] += 1
            return
        if frame.outgoing:
            self._spoken.add((protocol, number, frame.interface))
        elif self._on_router and (protocol, number, frame.interface) not in self._spoken:
            return
        if (protocol, number) not in self._instances:
            since = frame.time if self._since is None else self._since
            kind = isis.Isis if protocol is Protocol.ISIS else ospf.Ospf
            self._instances[protocol, number] = kind(protocol, since, self.faults)
        self.last_heard[protocol] = frame.time
        try:
            self._instances[protocol, number].hear(packet)
        except Malformed as error:
            if not (isinstance(error, CutShort) and module.is_hello(packet.data)):
                self._discard(error)

    def _discard(self, error: Malformed) -> None:
        self.faults[str(error)] += 1
        self.cut_short += isinstance(error, CutShort)

    def instances(self) -> tuple[list[Instance], list[str]]:
        """Of each protocol the lowest instance that floods anything, and the names of the rest."""
        chosen: dict[Protocol, Instance] = {}
        others = []
        for (protocol, number), instance in sorted(
            self._instances.items(), key=lambda item: (not item[1].stores, item[0])
        ):
            if chosen.setdefault(protocol, instance) is not instance and instance.stores:
                others.append(f"{protocol} instance {number}")
        return list(chosen.values()), others

    def age(self, now: float) -> None:
        for instance in self._instances.values():
            instance.age(now)

    def lost_packets(self, now: float) -> None:
        self._since = now
        for instance in self._instances.values():
            instance.lost_packets(now)
