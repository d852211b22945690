"""A model of one router's OSPF: adjacencies, origination, flooding, SPF and route installation.

Hellos are not sent one by one: an adjacency comes or goes a drawn time after its link does. Loss
alone never ends one. The highest address on a LAN is its designated router.
"""

from sidestep.core.fib.layout import MAIN_TABLE, device_name
from sidestep.core.fib.routes import Hop, Kind
from sidestep.core.model import Area, AreaKey, Database, Link, Node, Prefix, PrefixKind, Protocol
from sidestep.core.snapshot import Adjacency, Snapshot
from tests.simulation.bgp import Bgp
from tests.simulation.clock import Process
from tests.simulation.kernel import ZEBRA_OSPF
from tests.simulation.rib import Rib
from tests.simulation.spf import Lsa, routing_table
from tests.simulation.topology import loopback, subnet

_NOTICE = 0.003


class Igp(Process):
    def __init__(self, world, router):
        super().__init__(world.clock)
        self._world, self._router, self._timers = world, router, world.topology.timers
        self.throttled = False
        """Whether its own LSAs, and the SPF run that follows them, are held back."""
        self.late = 0
        """How many seconds longer each SPF run waits. It floods as promptly as ever."""
        self._hearing = {}
        """For each neighbor's port: how things stand with it, and how often that has changed."""
        self._neighbors = {}
        """The ports of the full neighbors, each with this router's own."""
        self._lsdb = {area: {} for area in router.areas}
        self._table = {}
        self._snapshot = None
        self._due = set()
        self._installed_at = 0.0
        self.rib = Rib(world, router, self)
        self.bgp = Bgp(world, router, self.rib)
        router.kernel.listeners.append(self)

    @property
    def is_idle(self):
        return not self.pending

    def reaches(self, numbers):
        """Whether its last SPF run found one of these routers."""
        return any(f"{loopback(number)}/32" in self._table for number in numbers)

    def snapshot(self):
        overruled = self.rib.overruled
        if self._snapshot is None or self._snapshot.overruled != overruled:
            adjacencies = sorted(
                Adjacency(Protocol.OSPFV2, other.router.id, port.name, other.address)
                for other, port in self._neighbors.items()
            )
            database = Database.of(_area(area, self._lsas(area)) for area in self._lsdb)
            own = {Protocol.OSPFV2: self._router.id}
            self._snapshot = Snapshot(database, own, tuple(adjacencies), overruled=overruled)
        return self._snapshot

    def kernel_changed(self, news):
        if news == "interfaces":
            self._soon(self._originate, self._timers.originate)
        elif news == "links":
            self._run_spf_soon()

    def reconsider(self):
        """Links, metrics, services or other routers may have changed."""
        timers, random = self._timers, self.clock.random
        for port in self._router.ports.values():
            for other in port.others.values():
                igp = other.router.igp
                heard = bool(port.reaches(other) * other.reaches(port) and igp and not igp.stalled)
                state = heard, port.carrier, igp
                before, turn = self._hearing.get(other, (None, 0))
                if state == before:
                    continue
                self._hearing[other] = state, (turn := turn + 1)
                if not port.carrier:
                    self.after(random.uniform(0, _NOTICE), self._drop, other)
                elif heard:
                    self.after(random.uniform(0.1, 1) * timers.hello, self._meet, port, other, turn)
                elif other in self._neighbors:
                    wait = timers.dead - random.uniform(0, timers.hello)
                    self.after(wait, self._time_out, other, turn)
        self._soon(self._originate, timers.originate)
        self._run_bgp_soon()
        self.after(0, self.rib.configure)

    def route_written(self, prefix):
        if prefix.endswith("/32"):
            self._run_bgp_soon()

    def _run_spf_soon(self):
        self._soon(self._run_spf, self._timers.spf, self.late)

    def _run_bgp_soon(self):
        if self._world.topology.in_bgp:
            self._soon(self._run_bgp, self._timers.install)

    def _run_bgp(self):
        self.bgp.install(self._table)

    def throttle(self, throttled):
        if self.throttled and not throttled:
            self._run_spf_soon()
        self.throttled = throttled

    def _meet(self, port, other, turn):
        if self._hearing[other][1] == turn:
            self._adjoin(port, other)
            other.router.igp.after(0, other.router.igp._adjoin, other, port)

    def _adjoin(self, port, other):
        if not self._hearing[other][0][0]:
            return
        if other not in self._neighbors:
            self._neighbors[other] = port
            self._neighbors_changed()
        self._send(port, other, dict(self._lsdb[port.area]))

    def _time_out(self, other, turn):
        if self._hearing[other][1] == turn:
            self._drop(other)

    def _drop(self, other):
        if self._neighbors.pop(other, None):
            self._neighbors_changed()

    def _neighbors_changed(self):
        self._snapshot = None
        self._soon(self._originate, self._timers.originate)
        self._run_spf_soon()

    def _soon(self, step, longest, late=0):
        if step.__name__ not in self._due:
            self._due.add(step.__name__)
            self.after(late + self.clock.random.uniform(0.1, 1) * longest, self._do, step)

    def _do(self, step):
        self._due.remove(step.__name__)
        if not self.throttled:
            step()

    def _originate(self):
        for area, lsas in self._lsdb.items():
            lsa = self._own_lsa(area)
            if lsa != lsas.get(self._router.id, (0, None))[1]:
                self._receive(area, {self._router.id: (self.clock.now, lsa)}, None)

    def _own_lsa(self, area):
        router, own = self._router, self._router.id
        nodes, links, prefixes = [Node(own, f"r{router.number}")], [], []
        for port in (p for p in router.ports.values() if p.area == area and p.carrier):
            others = [other for other, via in self._neighbors.items() if via is port]
            if port.lan and others:
                designated = max([port, *others], key=lambda each: each.router.number)
                lan = f"lan:{designated.address}"
                links.append(Link(own, lan, port.metric, port.address))
                if designated is port:
                    nodes.append(Node(lan, pseudonode=True))
                    links += [Link(lan, each.router.id, 0) for each in (port, *others)]
                    prefixes.append(Prefix(subnet(port.segment), lan))
                continue
            links += [Link(own, other.router.id, port.metric, port.address) for other in others]
            if port.lan or self._world.topology.advertises_links:
                prefixes.append(Prefix(subnet(port.segment), own, port.metric))
        if area == router.areas[0]:
            prefixes.append(Prefix(f"{own}/32", own))
            main, in_bgp = router.kernel.tables[MAIN_TABLE], self._world.topology.in_bgp
            served = (p for p, r in main.items() if 0 in r and r[0].target.kind == Kind.LOCAL)
            prefixes += [Prefix(prefix, own, 1) for prefix in served if prefix not in in_bgp]
        if device := router.kernel.interfaces.get(device_name(router.areas.index(area))):
            prefixes += [Prefix(f"{address.local}/32", own) for address in device.addresses]
        if len(router.areas) > 1:
            prefixes += [
                Prefix(prefix, own, route.cost, PrefixKind.INTER)
                for prefix, route in self._table.items()
                if route.area != area and (not route.inter_area or route.area == 0)
            ]
        return Lsa(tuple(nodes), tuple(sorted(links)), tuple(sorted(prefixes)))

    def _send(self, port, other, lsas):
        if port.reaches(other):
            igp, delay = other.router.igp, self.clock.random.uniform(0.1, 1) * self._timers.flood
            igp.after(delay, igp._receive, port.area, lsas, port)

    def _receive(self, area, lsas, sender):
        known = self._lsdb[area]
        fresh = {r: lsa for r, lsa in lsas.items() if r not in known or lsa[0] > known[r][0]}
        if fresh:
            known.update(fresh)
            self._snapshot = None
            self._run_spf_soon()
            for other, port in self._neighbors.items():
                if port.area == area and other is not sender:
                    self._send(port, other, fresh)

    def _lsas(self, area):
        return [lsa for _, (_, lsa) in sorted(self._lsdb[area].items())]

    def _run_spf(self):
        lsas = {area: self._lsas(area) for area in self._lsdb}
        self._table = routing_table(self._router.id, lsas)
        hops = {
            (port.address, other.router.id): Hop(port.ifindex, other.address)
            for other, port in self._neighbors.items()
        }
        routes = {
            prefix: sorted(hops[hop] for hop in route.hops if hop in hops)
            for prefix, route in sorted(self._table.items())
        }
        delay = self.clock.random.uniform(0.1, 1) * self._timers.install
        self._installed_at = max(self._installed_at, self.clock.now + delay)
        self.at(self._installed_at, self._install, routes)
        if len(lsas) > 1:
            self._soon(self._originate, self._timers.originate)

    def _install(self, routes):
        self.rib.offer(ZEBRA_OSPF, routes)
        self._run_bgp_soon()


def _area(number, lsas):
    nodes = [node for lsa in lsas for node in lsa.nodes]
    known = {node.id for node in nodes}
    links = [link for lsa in lsas for link in lsa.links if link.target in known]
    prefixes = [entry for lsa in lsas for entry in lsa.prefixes]
    return Area.of(AreaKey(Protocol.OSPFV2, f"0.0.0.{number}"), nodes, links, prefixes)
