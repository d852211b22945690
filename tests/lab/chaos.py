"""Seeded bursts of faults on a lab, each followed by a check that it has settled."""

import asyncio
import random
import socket
import time
from contextlib import ExitStack, suppress
from itertools import permutations

from sidestep.core.config import Config
from sidestep.core.errors import SidestepError
from sidestep.core.fib.layout import PROTOCOL, TREES_PRIORITY
from sidestep.daemon.kernel.netlink import Netlink
from sidestep.daemon.kernel.rules import own_rules
from sidestep.daemon.service.dry_run import dry_run
from sidestep.daemon.sources.frr import FrrSource
from sidestep.daemon.tools.lab import Lab, from_links
from sidestep.daemon.tools.lab.spec import Sidestep
from tests.lab.daemon_support import status

LINKS = [(f"r{a}", f"r{b}") for a, b in ("12", "23", "34", "45", "56", "61", "25")]
PREFIXES = {f"r{n}": f"172.16.{n}.0/24" for n in range(1, 7)}
WITNESS = "r1"
"""Its daemon is never killed, so that a leak would show."""


def chaos_network(igp):
    settings = Sidestep(extra="[hold]\nhold_ms = 1000\nmargin_ms = 200\n")
    network = from_links(LINKS, igp).with_routers(sidestep=settings)
    for name, prefix in PREFIXES.items():
        network = network.with_routers(name, externals=(prefix,))
    return network


class ChaosLab(Lab):
    """After quick flaps zebra 8.4 loses track of its nexthop objects, and then of its routes."""

    def start_igp(self, *names):
        super().start_igp(*names)
        for name in names:
            self.vtysh(name, "configure", "no zebra nexthop kernel enable")


class Chaos:
    KINDS = (
        "cut",
        "silence",
        "router_death",
        "flap",
        "metric",
        "prefix",
        "kill_daemon",
        "kill_igp",
        "delete_routes",
        "mend",
    )

    def __init__(self, lab, igp, seed):
        self.lab, self.igp, self.random = lab, igp, random.Random(seed)
        self.history = []
        self._deck = []
        self._withdrawn = set()
        self._restarts = {}

    def burst(self, size):
        for _ in range(size):
            self._deck = self._deck or self.random.sample(self.KINDS, len(self.KINDS))
            kind = self._deck.pop()
            if len(self.lab.state.faults) > 3 and kind in ("cut", "silence", "router_death"):
                self.history.append(("mend", self.mend()))
            self.history.append((kind, getattr(self, kind)()))
            time.sleep(self.random.choice((0, 0.02, 0.1, 0.4)))
        while self._restarts:
            (name, _), start = self._restarts.popitem()
            start(name)

    def _router(self, *spared):
        busy = {name for name, _ in self._restarts} | self.lab.dead_routers | set(spared)
        return self.random.choice([name for name in PREFIXES if name not in busy])

    def _link(self):
        broken = {(f.node, f.interface) for f in self.lab.state.faults}
        whole = [
            pair
            for link in LINKS
            for pair in permutations(link)
            if not any(
                (a, self.lab.find_port(a, b)[1].interface) in broken for a, b in permutations(link)
            )
        ]
        return self.random.choice(whole)

    def cut(self):
        self.lab.cut(*(link := self._link()))
        return link

    def silence(self):
        self.lab.cut(*(link := self._link()), silent=True)
        return link

    def router_death(self):
        self.lab.fail_router(name := self._router(WITNESS))
        return name

    def flap(self):
        link, silent = self._link(), self.random.random() < 0.5
        for _ in range(3):
            self.lab.cut(*link, silent=silent)
            time.sleep(0.06)
            self.lab.mend(*link)
            time.sleep(0.06)
        return link, silent

    def metric(self):
        name = self._router()
        _, port = self.random.choice(self.lab.network.attachments[name])
        setting = "isis metric" if self.igp == "isis" else "ip ospf cost"
        line = f"{setting} {self.random.randint(5, 40)}"
        self.lab.vtysh(name, "configure", f"interface {port.interface}", line)
        return name, port.interface, line

    def prefix(self):
        self._withdrawn ^= {name := self._router()}
        line = f"{'no ' * (name in self._withdrawn)}ip route {PREFIXES[name]} blackhole"
        self.lab.vtysh(name, "configure", line)
        return name, line

    def kill_daemon(self):
        self.lab.stop_sidestep(name := self._router(WITNESS), kill=True)
        self._restarts[name, "sidestep"] = self.lab.start_sidestep
        return name

    def kill_igp(self):
        self.lab.stop_igp(name := self._router(), kill=True)
        self._withdrawn.discard(name)
        self._restarts[name, "igp"] = self.lab.start_igp
        return name

    def delete_routes(self):
        flush = "ip", "route", "flush", "table", "all", "proto", PROTOCOL
        self.lab.run(name := self._router(), *flush, check=False)
        return name

    def mend(self):
        return len(self.lab.mend())

    def settle(self, timeout=45):
        """Returns the seconds that it took."""
        began = time.monotonic()
        while complaint := self._complaint():
            recent = self.history[-8:]
            late = time.monotonic() > began + timeout
            assert not late, f"{complaint}, after {recent}\n{self._evidence()}"
            time.sleep(0.2)
        return time.monotonic() - began

    def _evidence(self):
        """The routes of each router that has a problem, as the kernel and as zebra see them."""
        script = "ip route; ip nexthop; vtysh -c 'show ip route ospf' -c 'show ip route isis'"
        return "".join(
            f"{name}:\n{self.lab.run(name, 'sh', '-c', script).stdout}"
            + self.lab.log(name, "igp")[-2000:]
            for name in PREFIXES
            if name not in self.lab.dead_routers and status(self.lab, name)["problems"]
        )

    def _complaint(self):
        lab, expectation = self.lab, self.lab.expectation()
        alive = [name for name in PREFIXES if name not in lab.dead_routers]
        for name in alive:
            now, island = status(lab, name), len(expectation.costs(name))
            if now["state"] != "ready" or now["island"] != island:
                return f"{name} should be ready with an island of {island}: {now}"
            if expectation.database_links(name) not in (None, now["links"]):
                return f"{name} has not seen the network as it is"
        for name in alive:
            with lab.namespace(name), Netlink() as netlink:
                if any(rule.priority != TREES_PRIORITY for rule in own_rules(netlink)):
                    return f"{name} has a pin"
                if differences := asyncio.run(self._differences(name)):
                    return f"the kernel of {name} is not the plan: {differences}"
        pairs = {(a, b) for a, b in permutations(alive, 2) if b in expectation.costs(a)}
        return f"no packet goes {lost}" if (lost := pairs - self._delivered(pairs)) else ""

    async def _differences(self, name):
        source = FrrSource(self.lab.igp_socket(name))
        try:
            return (await dry_run(Config(), [await source.read()], joined=True)).differences()
        except SidestepError as error:
            return str(error)
        finally:
            await source.close()

    def _delivered(self, pairs):
        delivered, sockets = set(), {}
        with ExitStack() as stack:
            for name, router in self.lab.network.by_name.items():
                with self.lab.namespace(name):
                    sockets[name] = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
                sockets[name].bind((router.ipv4, 0))
                sockets[name].settimeout(0.02)
            for a, b in pairs:
                with suppress(OSError):
                    sockets[a].sendto(a.encode(), sockets[b].getsockname())
            for name, sock in sockets.items():
                with suppress(TimeoutError):
                    while True:
                        delivered.add((sock.recv(16).decode(), name))
        return delivered
