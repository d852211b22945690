"""Turns the detector's reports into the history's entries, and counts each neighbor's failures.

The detector speaks of interface indexes, next hops and the monotonic clock. An entry has to make
sense later and on another machine, so it names routers and interfaces, and has the time of day.
"""

from __future__ import annotations

import socket
import time
from collections import ChainMap, Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

from sidestep.core.colors import DIRECT
from sidestep.core.control import actions, events
from sidestep.core.control.status import View
from sidestep.core.decision import Change, Decision, Difference
from sidestep.core.detector import messages
from sidestep.core.fib.routes import Hop, Leg
from sidestep.daemon.service.history import Entry, Prefixes, What
from sidestep.daemon.service.history.traffic import Neighbor, Traffic, Use

_NEAR_SECONDS = 5.0
"""A hold is kept only so near to a failure or a change of paths. BGP's would crowd out the rest."""
_MOST_FACTS, _MOST_WAITING = 16, 1024
_HEARD = actions.PinProgress, messages.RepairReport, messages.HoldReport, events.DetectorDied


class _Way(NamedTuple):
    lost: Neighbor
    kind: str = ""
    via: tuple[str, ...] = ()
    endpoint: str = ""
    devices: tuple[str, ...] = ()


class Chronicle:
    def __init__(self, write: Callable[[Entry], None]) -> None:
        self.failures: Counter[tuple[Neighbor, str]] = Counter()
        self.last_failures: dict[Neighbor, float] = {}
        self.traffic = Traffic()
        self._write = write
        self._pins: dict[messages.PeerKey, list[str]] = {}
        self._repairs: dict[int, tuple[_Way, Prefixes]] = {}
        self._holds: deque[tuple[Entry, Entry]] = deque(maxlen=8)
        """The beginning and the end of each that no change explains yet."""
        self._changed_at = self._clock = 0.0
        self._own: list[str] = []
        self._names: Mapping[str, str] = {}
        self._waiting: deque[object] = deque([Entry(time.time(), What.STARTED)], _MOST_WAITING)
        """Until there is a database, which has the names."""

    def follow(self, event: events.Event, done: Iterable[actions.Action], view: View) -> None:
        self._waiting += (news for news in (event, *done) if isinstance(news, _HEARD))
        if isinstance(event, events.Computed) and event.difference:
            self._waiting += _changes(event.difference)
        if not (self._waiting and view.latest and view.latest.router):
            return
        self._own = sorted(view.latest.router.values())
        decision = view.kernel.plan.decision if view.kernel.plan else view.latest
        self._names = ChainMap(view.latest.names, decision.names)
        self._clock = time.time() - time.monotonic()
        while self._waiting:
            self._hear(self._waiting.popleft(), view, decision)
        for began, ended in list(self._holds):
            if began.time - _NEAR_SECONDS < self._changed_at < ended.time + _NEAR_SECONDS:
                self._holds.remove((began, ended))
                self._tell(began, ended)

    def close(self) -> None:
        self._count_for({}, time.time())

    def _hear(self, news: object, view: View, decision: Decision) -> None:
        match news:
            case Entry():
                self._changed_at = news.time if news.nodes else self._changed_at
                self._tell(news)
            case actions.PinProgress():
                self._pin(news, view)
            case messages.RepairReport():
                self._repair(news, view, decision)
            case messages.HoldReport(began, float(ended), ending):
                end = Entry(self._clock + ended, What.HOLD_ENDED, detail=ending)
                self._holds.append((Entry(self._clock + began, What.HOLD_BEGAN), end))
            case events.DetectorDied():
                self._tell(Entry(time.time(), What.DETECTOR_DIED))
                self._repairs.clear()
                self._count_for({}, time.time())

    def _pin(self, pin: actions.PinProgress, view: View) -> None:
        (ifindex, neighbor), step, cause, detected, done = pin.report
        interface = _interface(view, ifindex) or pin.interface
        at = self._changed_at = self._clock + (detected if step is messages.Step.PINNED else done)
        if step is messages.Step.PINNED:
            nodes = [neighbor] if neighbor else [*_legs(view, ifindex)]
            self._pins[pin.report.failure] = nodes
            for lost in (Neighbor(interface, node) for node in nodes):
                self.failures[lost, cause] += 1
                self.last_failures[lost] = at
        nodes = self._pins.get(pin.report.failure, [])
        self._tell(Entry(at, What(step), interface, nodes, cause))

    def _repair(self, report: messages.RepairReport, view: View, decision: Decision) -> None:
        told: defaultdict[tuple[What, _Way], list[Prefixes]] = defaultdict(list)
        for way, prefixes in filter(None, (self._repairs.pop(n, None) for n in report.released)):
            told[What.RETURNED, _Way(way.lost)].append(prefixes)
        for (gone, hops, device), takers in report.changed:
            ahead = [_neighbor(view, hop) for hop in hops if hop not in gone]
            via, failed = tuple(n.node or n.interface for n in ahead), _neighbor(view, gone[0])
            devices = (_interface(view, device),) if device else tuple(n.interface for n in ahead)
            for number, origins, count, address in takers:
                plain = address, "tunnel" if address else "neighbor" if via else "igp"
                endpoint, kind = decision.color_owners.get(address, plain)
                # A later plan may no longer know the neighbor that has failed.
                cause = self._repairs[number][0].lost if number in self._repairs else failed
                to = [o if o in self._names else decision.owner_of(o) for o in origins]
                way = _Way(cause, kind or DIRECT, via, endpoint, devices)
                prefixes = Prefixes(number=number, to=to, count=count)
                self._repairs[number] = way, prefixes
                told[What.REPAIRED, way].append(prefixes)
        at = self._clock + report.at
        for (what, (lost, kind, via, endpoint, _)), classes in told.items():
            nodes = list(filter(None, [lost.node]))
            self._tell(Entry(at, what, lost.interface, nodes, kind, [*via], endpoint, classes))
        # A device that serves several failures is counted for the oldest.
        ways = reversed([way for way, _ in self._repairs.values()])
        self._count_for({d: Use(w.lost, d, bool(w.endpoint)) for w in ways for d in w.devices}, at)

    def _count_for(self, uses: Mapping[str, Use], at: float) -> None:
        for (lost, device, tunneled), sent in self.traffic.follow(uses).items():
            entry = Entry(at, What.CARRIED, lost.interface, list(filter(None, [lost.node])), device)
            entry.packets, entry.bytes, entry.tunneled = sent["packets"], sent["bytes"], tunneled
            self._tell(entry)

    def _tell(self, *entries: Entry) -> None:
        """OSPF tells no hostnames, so each router adds its own."""
        for entry in entries:
            owners = (node for each in entry.classes for node in each["to"])
            named = (*self._own, *entry.nodes, *entry.via, entry.endpoint, *owners)
            known = {node: name for node in named if (name := self._names.get(node, node)) != node}
            entry.router = self._own[0]
            entry.names = dict.fromkeys(self._own, socket.gethostname()) | known
            self._write(entry)


def _changes(difference: Difference) -> Iterator[Entry]:
    """A router that joins or leaves the island changes no path."""
    ends = {tuple(sorted(fact.nodes)) for fact in difference.facts if fact.kind != "member"}
    what = What.CAME if difference.change is Change.GAIN else What.WENT
    for nodes in sorted(ends, key=lambda nodes: (len(nodes), nodes))[:_MOST_FACTS]:
        yield Entry(time.time(), what, nodes=list(nodes))


def _interface(view: View, ifindex: int) -> str:
    return next((i.name for i in view.kernel.interfaces.values() if i.index == ifindex), "")


def _legs(view: View, ifindex: int) -> dict[str, Leg]:
    """An interface's neighbors. A new daemon has no plan, and so no peers, while a repair lasts."""
    if view.evidence.peers or not view.latest:
        return {node: peer.leg for (i, node), peer in view.evidence.peers.items() if i == ifindex}
    name = _interface(view, ifindex)
    found = [each for each in view.latest.adjacencies if each.interface == name]
    shared = len({each.neighbor for each in found}) > 1
    return {each.neighbor: Leg(ifindex, (each.ipv4, each.ipv6) * shared) for each in found}


def _neighbor(view: View, hop: Hop) -> Neighbor:
    node = next((node for node, leg in _legs(view, hop.ifindex).items() if leg.carries(hop)), "")
    return Neighbor(_interface(view, hop.ifindex), node)
