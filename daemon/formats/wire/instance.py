"""What a listener keeps for one instance of IS-IS or OSPF, whichever it is.

It has a store for each *scope*, which is a level, an area, or OSPF's external routes. It also keeps
the latest hello of each router on each link. Those tell who the capturing router's neighbors are,
and in which scopes there is an adjacency, and so a database that has to be proved whole.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from functools import lru_cache
from ipaddress import ip_address
from typing import Any, NamedTuple

from sidestep.core.model import Protocol
from sidestep.core.snapshot import Adjacency
from sidestep.daemon.formats.igp.isis_records import IsisRecords
from sidestep.daemon.formats.igp.ospf_records import OspfRecords
from sidestep.daemon.formats.wire.frames import Packet
from sidestep.daemon.formats.wire.store import Header, Store

_MAX_HELLOS = 20_000


class Hello(NamedTuple):
    router: str
    scopes: tuple[str, ...]
    """The areas or levels that it speaks for."""
    holding_time: float
    hears: tuple[str, ...] | None
    """The routers, or on an IS-IS LAN the hardware addresses, that the sender has heard. None if
    the hello has no way to say."""
    ipv4: tuple[str, ...] = ()
    ipv6: tuple[str, ...] = ()
    lan: str = ""
    hardware_address: str = ""
    isis_areas: tuple[str, ...] = ()

    def names(self, other: Hello) -> bool:
        return self.hears is None or not {other.router, other.hardware_address}.isdisjoint(
            self.hears
        )


class _Heard(NamedTuple):
    hello: Hello
    until: float
    own: bool


class Instance(ABC):
    """One instance of one protocol."""

    refresh_seconds: float
    """No LSP or LSA goes unsent for longer."""
    restarts: Callable[[Header, Header, float], bool]
    records_class: type[IsisRecords] | type[OspfRecords]

    def __init__(self, protocol: Protocol, now: float, faults: Counter[str]) -> None:
        self.protocol = protocol
        self.router = ""
        """The router that the packets were captured on, if their direction is known."""
        self.stores: dict[str, Store[Any]] = defaultdict(lambda: Store(self.restarts))
        self.faults = faults
        self.exchanged: set[str] = set()
        """The scopes in which a whole inventory of the database has been heard."""
        self.began: set[str] = set()
        """The scopes in which an adjacency was heard to form, or at least to try."""
        self._in_step = False
        self._adjacent: set[str] = set()
        self._listening_since = now
        self._hellos: dict[str, dict[tuple[str, tuple[str, ...]], _Heard]] = {}

    @abstractmethod
    def hear(self, packet: Packet) -> None:
        """Raises `Malformed`."""

    @abstractmethod
    def add_to(self, records: Any) -> None:
        """Add every LSP or LSA to an instance of `records_class`."""

    @abstractmethod
    def describe(self, scope: str, key: bytes) -> str:
        """One LSP or LSA, for a message."""

    @abstractmethod
    def title(self, scope: str) -> str: ...

    @property
    def version(self) -> int:
        return sum(store.version for store in self.stores.values())

    @property
    def missing_count(self) -> int:
        return sum(store.missing_count for store in self.stores.values())

    def greet(self, packet: Packet, hello: Hello) -> None:
        frame = packet.frame
        link = self._hellos.setdefault(frame.interface, {})
        if frame.outgoing:
            self.router = hello.router
        elif len(link) > _MAX_HELLOS:
            return
        key = hello.router, hello.scopes
        heard = _Heard(hello, frame.time + hello.holding_time, bool(frame.outgoing))
        is_new = key not in link or link[key].hello != hello
        link[key] = heard
        for other in list(link.values())[:256] if is_new else ():
            if frame.outgoing is None or heard.own != other.own:
                self._adjacent.update(_shared_scopes(hello, other.hello))

    def is_foreign(self, packet: Packet, scope: str) -> bool:
        """Whether the own router, as its hellos on that link show, has no use for the packet."""
        if packet.frame.outgoing is not False:
            return False
        link = self._hellos.get(packet.frame.interface, {}).values()
        own = [heard.hello for heard in link if heard.own]
        if own and not any(scope in hello.scopes for hello in own):
            return True
        sender = packet.frame.hardware_address.hex(":")
        theirs = [heard.hello for heard in link if heard.hello.hardware_address == sender]
        if scope != "level-1" or not (own and theirs):
            return False
        return set(own[0].isis_areas).isdisjoint(theirs[0].isis_areas)

    def listed(self, packet: Packet, store: Store[Any], header: Header) -> None:
        if not self._in_step or packet.frame.outgoing or header.withdrawn:
            store.listed(header, packet.frame.time)

    def settle(self, now: float) -> None:
        """Once the stores equal the own router's database, they follow it. What a new neighbor
        lists and never sends is then missing from the router too, and no gap in the capture."""
        proved = bool(self.stores) and not self.unproved(now, adjacent_only=False)
        self._in_step = proved and (self._in_step or not self.missing_count)

    def adjacencies(self) -> Iterator[Adjacency]:
        for interface, link in self._hellos.items():
            for own in (heard.hello for heard in link.values() if heard.own):
                for other in (heard.hello for heard in link.values() if not heard.own):
                    if other.router != own.router and _shared_scopes(own, other, one_way=True):
                        addresses = _nearest(other.ipv4, own.ipv4), _nearest(other.ipv6, own.ipv6)
                        yield Adjacency(
                            self.protocol, other.router, interface, *addresses, lan=own.lan
                        )

    def age(self, now: float) -> None:
        for store in self.stores.values():
            store.age(now)
        links = (
            (interface, {key: heard for key, heard in link.items() if heard.until > now})
            for interface, link in self._hellos.items()
        )
        self._hellos = {interface: link for interface, link in links if link}

    def lost_packets(self, now: float) -> None:
        """Anything may have been missed, so every proof starts again."""
        self.exchanged.clear()
        self.began.clear()
        self._in_step = False
        self._listening_since = now

    def missing(self, now: float) -> Iterator[str]:
        """What routers say that they hold, but which never passed by."""
        for scope, store in sorted(self.stores.items()):
            if keys := store.missing(now):
                more = f" and {len(keys) - 1:,} more" if len(keys) > 1 else ""
                yield f"routers list {self.describe(scope, keys[0])}{more}, which the capture lacks"

    def unproved(self, now: float, *, adjacent_only: bool) -> list[str]:
        """The scopes that may lack something without any sign of it."""
        if now - self._listening_since > self.refresh_seconds:
            return []
        flooded = {scope for scope, store in self.stores.items() if scope and store}
        scopes = self._adjacent - (self.began - flooded)
        if not adjacent_only:
            scopes |= flooded
        return [self.title(scope) for scope in sorted(scopes - self.exchanged)]


def _shared_scopes(own: Hello, other: Hello, *, one_way: bool = False) -> set[str]:
    """Where two routers are neighbors. With `one_way`, it is enough that the other says so."""
    if own.router == other.router or not (other.names(own) and (one_way or own.names(other))):
        return set()
    scopes = set(own.scopes) & set(other.scopes)
    return scopes - {"level-1"} if set(own.isis_areas).isdisjoint(other.isis_areas) else scopes


@lru_cache(maxsize=4096)
def _nearest(addresses: tuple[str, ...], own: tuple[str, ...]) -> str:
    """Of a neighbor's addresses, the one that has the most leading bits in common with ours."""
    ours = [int(ip_address(address)) for address in own] or [0]
    return min(
        addresses, key=lambda text: min(int(ip_address(text)) ^ one for one in ours), default=""
    )
