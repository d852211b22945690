"""Router 1 of a ring of five: its controller, the real detector, and helpers that find all well."""

from collections import deque
from copy import deepcopy
from dataclasses import replace
from ipaddress import ip_interface
from math import inf

from sidestep.core.control import actions, events
from sidestep.core.control.computer import Computer
from sidestep.core.control.controller import Controller
from sidestep.core.control.status import state_of
from sidestep.core.detector import messages
from sidestep.core.fib.interfaces import Address, Interface
from sidestep.core.fib.layout import PROTOCOL, TABLE_METRIC, TREES_TABLE
from sidestep.core.fib.offers import fingerprint
from sidestep.core.fib.routes import KernelRoute
from sidestep.core.model import Area, AreaKey, Database, Link, Node, Prefix, Protocol
from sidestep.core.snapshot import Adjacency, Snapshot
from sidestep.daemon.config import parse_config
from tests.core.detector.bench import DEVICE, EAST, WEST, route
from tests.core.detector.bench import Bench as DetectorBench

OSPF = Protocol.OSPFV2
RING = ("12", "23", "34", "45", "51")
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


class Bench:
    def __init__(self, config="", *, after=None, can_prove=True):
        """It takes over the kernel and the detector of the bench that it comes `after`."""
        self.controller = Controller(parse_config(config))
        self.view, self.done = self.controller.view, []
        self.deaf_to = ()
        """The kinds of action that get no answer."""
        self.is_read = True
        """Whether the source answers its polls."""
        self.interfaces = {
            "lo": Interface(9, "lo", loopback=True, addresses=[address("10.0.0.1")]),
            "east": Interface(EAST.ifindex, "east", addresses=[address("10.1.0.1/24")]),
            "west": Interface(WEST.ifindex, "west", addresses=[address("10.2.0.1/24")]),
            "sidestep0": Interface(
                DEVICE, "sidestep0", own=True, addresses=[address("198.18.0.1")]
            ),
        }
        self.tables, self.rules = {}, frozenset()
        self._computer, self._timer, self._exited = Computer(), inf, False
        self._prepared = events.Prepared(None)
        if after:
            self.interfaces, self.rules = after.interfaces, after.rules
            self.tables = deepcopy(after.tables)
            self.router = after.router
        else:
            self.router = DetectorBench()
            self.router.passed = self.router.passed_now = set(map(fingerprint, "2345"))
            self.router.change(
                route(f"10.0.0.{n}/32", EAST if n < 4 else WEST) for n in range(2, 6)
            )
        self._heard = len(self.router.log)
        self.tell(self.dump(), events.DetectorStarted(can_prove), events.SourcesOpened(("igp",)))

    @classmethod
    def reading(cls, first=None, *arguments, **options):
        bench = cls(*arguments, **options)
        bench.read(first or snapshot())
        bench.wait(3)
        return bench

    @property
    def now(self):
        return self.router.now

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

    def repair(self, address):
        """The router that the address's first tunnel leads to, if its class has one."""
        kernel = self.router.kernel
        group = kernel.groups.get(getattr(kernel.table.longest(address), "group", 0))
        tunnels = (kernel.members[number].tunnel for number, _ in (group.weights if group else ()))
        return next((tunnel.destination.split(".")[3] for tunnel in tunnels if tunnel), None)

    @property
    def trees(self):
        return self.tables.setdefault(TREES_TABLE, {})

    def dump(self):
        trees = (
            KernelRoute(table, prefix, TABLE_METRIC, PROTOCOL, target)
            for table, routes in self.tables.items()
            for prefix, target in routes.items()
        )
        working = self.router.kernel.working
        return events.KernelDumped(tuple(trees), self.interfaces, working, self.rules)

    def read(self, news=None):
        self.tell(events.SourceRead("igp", self.now, news))

    def prepared(self, **fields):
        self._prepared = replace(self._prepared, **fields)
        self.tell(self._prepared)

    def wait(self, seconds):
        until = self.now + seconds
        while (due := min(self._timer, self.router.due)) <= until and not self._exited:
            self.router.now = max(self.now, due)
            self.router.run(0)
            if self._timer <= self.now:
                if self.is_read and self.view.sources.snapshots:
                    self.read()
                self.tell(events.TimerFired())
            self.tell()
        self.router.now = until

    def tell(self, *news):
        """And whatever the detector has reported meanwhile."""
        waiting = deque(news)
        while not self._exited:
            told, self._heard = self.router.log[self._heard :], len(self.router.log)
            waiting += (out for _, out in told if isinstance(out, messages.Report))
            if not waiting:
                return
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
            case actions.DumpKernel():
                yield self.dump()
            case actions.WriteRoutes(writes):
                for table, prefix, target in writes:
                    routes = self.tables.setdefault(table, {})
                    routes.update({prefix: target}) if target else routes.pop(prefix)
            case actions.WriteRules(add, remove):
                self.rules = self.rules.union(add).difference(remove)
                yield self.dump()
            case actions.WriteAddresses(add, remove):
                device = self.interfaces["sidestep0"]
                kept = {own.local for own in device.addresses} - {text for _, text in remove}
                addresses = [address(text) for text in sorted(kept | {text for _, text in add})]
                self.interfaces = self.interfaces | {
                    device.name: replace(device, addresses=addresses)
                }
                yield self.dump()
            case actions.ResolveNeighbor(ifindex, neighbor):
                yield events.NeighborResolved(ifindex, neighbor, "mac")
            case _ if isinstance(action, messages.Order):
                self.router.handle(action)
