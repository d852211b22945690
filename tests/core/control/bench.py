"""One controller, router 1 of a ring of five, with helpers that answer it as all were well."""

from collections import deque
from dataclasses import replace
from ipaddress import ip_interface

from sidestep.core.control import actions, events
from sidestep.core.control.computer import Computer
from sidestep.core.control.controller import Controller
from sidestep.core.control.status import state_of
from sidestep.core.detector import messages
from sidestep.core.detector.liveness import Answering
from sidestep.core.fib.interfaces import Address, Interface
from sidestep.core.fib.layout import MAIN_TABLE, port_table
from sidestep.core.fib.paths import Proof
from sidestep.core.fib.routes import Hop, KernelRoute, Kind, Target
from sidestep.core.model import Area, AreaKey, Database, Link, Node, Prefix, Protocol
from sidestep.core.snapshot import Adjacency, Snapshot
from sidestep.daemon.config import parse_config

OSPF = Protocol.OSPFV2
RING = ("12", "23", "34", "45", "51")
EAST, WEST = Hop(11, "10.1.2.2"), Hop(12, "10.1.5.5")
EAST_TABLE = port_table(EAST.ifindex)
ADJACENCIES = Adjacency(OSPF, "2", "east", EAST.gateway), Adjacency(OSPF, "5", "west", WEST.gateway)
FROM_A_FILE = 'router = "1"\n[[source]]\nkind = "file"\npath = "ring.json"\n'


def address(text, **options):
    return Address(text.partition("/")[0], ip_interface(text), **options)


def snapshot(links=RING, prefixes=(), members="12345", **fields):
    directed = [Link(*ends, 10) for link in links for ends in (link, link[::-1])]
    own = [Prefix(f"10.0.0.{node}/32", node) for node in "12345"]
    own += [Prefix(f"198.{half}.0.{node}/32", node) for node in members for half in (18, 19)]
    area = Area.of(AreaKey(OSPF, "0.0.0.0"), map(Node, "12345"), directed, [*own, *prefixes])
    return Snapshot(Database((area,)), {OSPF: "1"}, ADJACENCIES, **fields)


def igp_route(prefix, hop):
    return KernelRoute(MAIN_TABLE, prefix, 20, 188, Target(Kind.UNICAST, (hop,)))


class Bench:
    def __init__(self, config="", *, own=(), can_prove=True):
        self.controller = Controller(parse_config(config))
        self.view, self.now = self.controller.view, 0.0
        self.done = []
        self.deaf_to = ()
        """The kinds of action that get no answer."""
        self.interfaces = {
            "lo": Interface(1, "lo", loopback=True, addresses=[address("10.0.0.1")]),
            "east": Interface(11, "east", addresses=[address("10.1.2.1/24")]),
            "west": Interface(12, "west", addresses=[address("10.1.5.1/24")]),
            "sidestep0": Interface(20, "sidestep0", own=True, addresses=[address("198.18.0.1")]),
        }
        self.working = frozenset({1, 11, 12, 20})
        self._computer, self._timer, self._exited = Computer(), None, False
        self._prepared = events.Prepared(None)
        self.is_read = True
        """Whether the source answers its polls."""
        foreign = tuple(igp_route(f"10.0.0.{n}/32", EAST if n < 4 else WEST) for n in (2, 3, 4, 5))
        self.tell(events.KernelDumped(own, foreign, self.interfaces, self.working, frozenset()))
        self.tell(events.DetectorStarted(can_prove), events.SourcesOpened(("igp",)))

    @classmethod
    def reading(cls, first=None, *arguments, **options):
        bench = cls(*arguments, **options)
        bench.read(first or snapshot())
        bench.wait(3)
        return bench

    @property
    def state(self):
        return state_of(self.view, self.now)

    @property
    def topics(self):
        return {problem.topic for problem in self.view.problems.current}

    def took(self, kind):
        """The actions of a kind since the last time that any were asked for."""
        done, self.done = self.done, []
        return [action for action in done if isinstance(action, kind)]

    def routes(self, prefix):
        return self.view.kernel.installed.entries.get(prefix, {})

    def read(self, news=None):
        self.tell(events.SourceRead("igp", self.now, news))

    def prepared(self, **fields):
        self._prepared = replace(self._prepared, **fields)
        self.tell(self._prepared)

    def pin(self, cause, failure=1, table=EAST_TABLE):
        self.tell(messages.PinReport(table, cause, failure, self.now, self.now))

    def wait(self, seconds):
        until = self.now + seconds
        while self._timer <= until and not self._exited:
            self.now = max(self.now, self._timer)
            if self.is_read and self.view.sources.snapshots:
                self.read()
            self.tell(events.TimerFired())
        self.now = until

    def tell(self, *news):
        waiting = deque(news)
        while waiting and not self._exited:
            for action in self.controller.handle(waiting.popleft(), self.now):
                self.done.append(action)
                if not isinstance(action, self.deaf_to):
                    waiting += self._answers(action)

    def _answers(self, action):
        match action:
            case actions.SetTimer(at):
                self._timer = at
            case actions.Exit():
                self._exited = True
            case actions.Compute():
                yield self._computer.run(action)
            case actions.Prepare(links=links) if links != self._prepared.links:
                self._prepared = replace(self._prepared, links=links)
                yield self._prepared
            case actions.WriteRules(add, _):
                yield events.KernelChanged(rules=frozenset(add))
            case actions.WriteAddresses(add, remove):
                device = self.interfaces["sidestep0"]
                kept = {own.local for own in device.addresses} - {text for _, text in remove}
                addresses = [address(text) for text in sorted(kept | {text for _, text in add})]
                self.interfaces = self.interfaces | {
                    device.name: replace(device, addresses=addresses)
                }
                yield events.KernelChanged(interfaces=self.interfaces)
            case messages.Adopt():
                yield messages.Watching()
            case messages.Watch(_, peers, paths):
                yield from (messages.PeerReport(peer.key, Answering.UP) for peer in peers)
                tunnels = (path for _, group in paths for path in group if path.tunnel)
                yield messages.PathReport(1, tuple((path, Proof.PROVED) for path in tunnels))
                yield messages.Watching()
            case messages.Release(table, _):
                yield messages.PinReport(table, None, None, self.now, self.now)
