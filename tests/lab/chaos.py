"""Seeded bursts of faults on a lab, each followed by a check that it has settled."""

import asyncio
import random
import re
import signal
import socket
import time
from contextlib import ExitStack, suppress
from ipaddress import ip_network
from itertools import permutations

from sidestep.core.config import Config, TunnelConfig
from sidestep.core.errors import SidestepError
from sidestep.core.fib.layout import CLASS_PRIORITY, PROBE_PORT
from sidestep.daemon.kernel.netlink import Netlink
from sidestep.daemon.kernel.rules import own_rules
from sidestep.daemon.service.dry_run import dry_run
from sidestep.daemon.sources.frr import FrrSource
from sidestep.daemon.tools.lab import from_links
from sidestep.daemon.tools.lab.node import send_signal
from sidestep.daemon.tools.lab.software import is_helper, is_sidestep
from sidestep.daemon.tools.lab.spec import Sidestep
from tests.lab.daemon_support import delete_own_routes, ip, status
from tests.lab.trials import load_table

LINKS = [(f"r{a}", f"r{b}") for a, b in ("12", "23", "34", "45", "56", "61", "25")]
PREFIXES = {f"r{n}": f"172.16.{n}.0/24" for n in range(1, 7)}
WITNESS = "r1"
"""Its daemon is never killed, so that a leak would show."""
FIREWALLS = (
    ("input", "udp dport 4790"),
    ("forward", "udp dport 4790"),
    ("forward", 'iifname "sidestep0"'),
    ("prerouting", f"udp dport {PROBE_PORT}"),
)
ZEBRA_PATIENCE = 5
_AS_WITH_TWINS = Config(tunnel=TunnelConfig(cross_filters=True))


def chaos_network(igp):
    settings = Sidestep(extra="[hold]\nhold_ms = 1000\nmargin_ms = 200\n")
    network = from_links(LINKS, igp).with_routers(sidestep=settings)
    for name, prefix in PREFIXES.items():
        network = network.with_routers(name, externals=(prefix,))
    return network


def lost_routes(lab, name):
    """Those that zebra has selected and the kernel lacks, marked r if zebra knows, and * if not."""
    selected = re.findall(r"^[OI]>([r*]) (\S+)", lab.vtysh(name, "show ip route"), re.MULTILINE)
    routes = (route for route in ip(lab, name, "route") if route.get("protocol") in ("187", "188"))
    present = {str(ip_network(route["dst"])) for route in routes}
    return [mark + prefix for mark, prefix in selected if prefix not in present]


class _NoRoom(Exception):
    """Every router or link that could take the fault has one already."""


class Chaos:
    KINDS = (
        "cut",
        "silence",
        "router_death",
        "flap",
        "metric",
        "prefix",
        "kill_daemon",
        "kill_all_of_sidestep",
        "kill_igp",
        "stall_igp",
        "stall_queue",
        "one_way",
        "loss",
        "firewall",
        "delete_routes",
        "mend",
    )

    def __init__(self, lab, igp, seed):
        self.lab, self.igp, self.random = lab, igp, random.Random(seed)
        self.history = []
        self.zebra_restarts = 0
        self._deck = []
        self._passing = {}
        """What ends with the burst, by router and part, and how to end it."""

    def burst(self, size, dwell=0.5):
        for _ in range(size):
            self._deck = self._deck or self.random.sample(self.KINDS, len(self.KINDS))
            kind = self._deck.pop()
            if len(self.lab.broken_ends) > 6 and kind in (
                "cut",
                "silence",
                "router_death",
                "stall_queue",
                "one_way",
            ):
                self.history.append(("mend", self.mend()))
            with suppress(_NoRoom):
                self.history.append((kind, getattr(self, kind)()))
            time.sleep(self.random.choice((0, 0.02, 0.1, 0.4)))
        time.sleep(dwell)
        while self._passing:
            (name, _), end = self._passing.popitem()
            end(name)

    def _router(self, *spared):
        busy = {name for name, _ in self._passing} | self.lab.dead_routers | set(spared)
        if not (free := [name for name in PREFIXES if name not in busy]):
            raise _NoRoom
        return self.random.choice(free)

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
        if not whole:
            raise _NoRoom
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
        route = f"ip route {PREFIXES[name := self._router()]} blackhole"
        line = "no " * (route in self.lab.vtysh(name, "show running-config")) + route
        self.lab.vtysh(name, "configure", line)
        return name, line

    def kill_daemon(self):
        return self._kill(is_sidestep)

    def kill_all_of_sidestep(self):
        return self._kill(lambda words: is_sidestep(words) or is_helper(words))

    def _kill(self, wanted):
        pids = self.lab.node(name := self._router(WITNESS)).processes(wanted)
        send_signal(pids, signal.SIGKILL)
        self._passing[name, "sidestep"] = self.lab.start_sidestep
        return name

    def stall_igp(self):
        self.lab.stall_igp(name := self._router())
        self._passing[name, "igp"] = self.lab.resume_igp
        return name

    def stall_queue(self):
        self.lab.stall_queue(*(link := self._link()))
        return link

    def one_way(self):
        self.lab.silence_one_way(*(link := self._link()))
        return link

    def loss(self):
        (name, neighbor), share = self._link(), self.random.choice((0.05, 0.3))
        self.lab.lose(name, neighbor, share)
        self._passing[name, neighbor] = lambda _: self.lab.mend(name, neighbor)
        return name, neighbor, share

    def firewall(self):
        name, (hook, match) = self._router(), self.random.choice(FIREWALLS)
        load_table(
            self.lab, name, f"chain c {{ type filter hook {hook} priority 0; {match} drop; }}"
        )
        self._passing[name, "nft"] = lambda _: self.lab.run(name, "nft", "delete table inet owner")
        return name, hook, match

    def kill_igp(self):
        self.lab.stop_igp(name := self._router(), kill=True)
        self._passing[name, "igp"] = self.lab.start_igp
        return name

    def delete_routes(self):
        delete_own_routes(self.lab, name := self._router())
        return name

    def mend(self):
        return len(self.lab.mend())

    def settle(self, timeout=45):
        """Returns the seconds that it took."""
        began = looked = time.monotonic()
        while complaint := self._complaint():
            if time.monotonic() > looked + ZEBRA_PATIENCE:
                self._restart_lost_zebras()
                looked = time.monotonic()
            recent = self.history[-8:]
            late = time.monotonic() > began + timeout
            assert not late, f"{complaint}, after {recent}\n{self._evidence()}"
            time.sleep(0.2)
        return time.monotonic() - began

    def _restart_lost_zebras(self):
        """After quick flaps, zebra 8.4 may use nexthop objects that the kernel has deleted.

        The kernel then lacks routes that zebra never tries again, with no sidestep present too:
        see `python -m tests.benchmarks.chaos zebra`. Only a restart helps.
        """
        for name in self._alive():
            if lost_routes(self.lab, name):
                self.zebra_restarts += 1
                self.lab.stop_igp(name)
                self.lab.start_igp(name)

    def _alive(self):
        return [name for name in PREFIXES if name not in self.lab.dead_routers]

    def connected_pairs(self):
        expectation = self.lab.expectation()
        return [(a, b) for a, b in permutations(self._alive(), 2) if b in expectation.costs(a)]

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
        if complaint := self._daemon_complaint():
            return complaint
        pairs = set(self.connected_pairs())
        return f"no packet goes {lost}" if (lost := pairs - self._delivered(pairs)) else ""

    def _daemon_complaint(self):
        lab, expectation, alive = self.lab, self.lab.expectation(), self._alive()
        for name in alive:
            now, island = status(lab, name), len(expectation.costs(name))
            if now["state"] != "ready" or now["island"] != island:
                return f"{name} should be ready with an island of {island}: {now}"
            if expectation.database_links(name) not in (None, now["links"]):
                return f"{name} has not seen the network as it is"
        for name in alive:
            with lab.namespace(name), Netlink() as netlink:
                if any(rule.priority == CLASS_PRIORITY for rule in own_rules(netlink)):
                    return f"{name} has a pin"
                if differences := asyncio.run(self._differences(name)):
                    return f"the kernel of {name} is not the plan: {differences}"
        return ""

    async def _differences(self, name):
        source = FrrSource(self.lab.igp_socket(name))
        try:
            return (await dry_run(_AS_WITH_TWINS, [await source.read()], joined=True)).differences()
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
