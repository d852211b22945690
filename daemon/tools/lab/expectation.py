"""Whether the IGP has converged, judged by the routes that it has put in the kernels.

The lab works out for itself what to expect. Inside an area, each router's next hops towards each
loopback must lie on shortest paths. (Not all of those need be there: zebra 8.4 never puts a mended
link back into a next-hop group.) Beyond an area, where the choice of border router is the IGP's,
following the routes must lead to the loopback over links that work.
"""

from __future__ import annotations

import heapq
import json
import subprocess
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from ipaddress import ip_interface, ip_network
from typing import NamedTuple

from sidestep.core.fib.routes import IGP_PROTOCOLS
from sidestep.core.model import Protocol
from sidestep.daemon.tools.lab.node import Node, search_path
from sidestep.daemon.tools.lab.spec import Network, Router, Software
from sidestep.daemon.tools.lab.wiring import End, link_local

_IGP_ROUTES = set(map(str, IGP_PROTOCOLS))


class Hop(NamedTuple):
    interface: str
    neighbor: str
    metric: int
    link: int


class Destination(NamedTuple):
    title: str
    advertisers: tuple[str, ...]
    prefixes: list[str]


class Expectation:
    """What the routers should come to, when the cables at these ends are broken."""

    def __init__(self, network: Network, broken: Collection[End]) -> None:
        self.network = network
        self.hops: dict[str, list[Hop]] = {name: [] for name in network.by_name}
        self._broken = broken
        self._gateways: dict[tuple[int, str], str] = {}
        for number, link in enumerate(network.links):
            ports = [p for p in link.ports if p.node in self.hops]
            ports = [p for p in ports if End(p.node, p.interface) not in broken]
            for port in ports:
                self._gateways[number, port.address()] = port.node
                self._gateways[number, link_local(number, link.ports.index(port))] = port.node
                self.hops[port.node] += [
                    Hop(port.interface, other.node, port.metric, number)
                    for other in ports
                    if other is not port and self._scopes(number, port.node, other.node)
                ]
        self._costs: dict[tuple[str, str | None], dict[str, int]] = {}
        scopes = {scope for router in network.routers for scope in self._own_scopes(router)}
        self.foreign = any(router.container or router.extra for router in network.routers)
        """Whether some router has lines in its config that the lab did not write."""
        self._trusts_metrics = not self.foreign and not any(r.overloaded for r in network.routers)
        self.flat = len(scopes) == 1
        """Whether the whole network is one area."""
        self.exact = self.flat and self._trusts_metrics
        """Whether routes that pass are sure to be the final ones."""

    def _own_scopes(self, router: Router) -> list[str]:
        """The areas in which a router advertises its loopback, the preferred one first."""
        if Protocol.ISIS not in self.network.protocols:
            return [router.area or self.network.areas_of(router.name)[0]]
        level_1 = [router.isis_area] if router.level != "level-2" else []
        return level_1 + (["level-2"] if router.level != "level-1" else [])

    def _scopes(self, number: int, a: str, b: str) -> set[str]:
        """The areas in which two routers are adjacent over a link."""
        link = self.network.links[number]
        if Protocol.ISIS not in self.network.protocols:
            return {link.area}
        ours, theirs = (set(self._own_scopes(self.network.by_name[name])) for name in (a, b))
        if link.level in ("level-1", "level-2"):
            return {s for s in ours & theirs if (s == "level-2") == (link.level == "level-2")}
        return ours & theirs

    def _within(self, router: str, scope: str | None) -> Iterator[Hop]:
        for hop in self.hops[router]:
            if scope is None or scope in self._scopes(hop.link, router, hop.neighbor):
                yield hop

    def costs(self, source: str, scope: str | None = None) -> dict[str, int]:
        """The cost from a router to each that it reaches, in one area or regardless of areas."""
        if (source, scope) not in self._costs:
            costs = self._costs[source, scope] = {}
            waiting = [(0, source)]
            while waiting:
                cost, router = heapq.heappop(waiting)
                if router not in costs:
                    costs[router] = cost
                    for hop in self._within(router, scope):
                        heapq.heappush(waiting, (cost + hop.metric, hop.neighbor))
        return self._costs[source, scope]

    def reaches(self, source: str, target: str) -> bool:
        """FRR carries no level-1 prefix into level 2, unless a gateway redistributes a summary."""
        router = self.network.by_name[target]
        if router.level == "level-1" and Protocol.ISIS in self.network.protocols:
            area = self.costs(target, router.isis_area)
            gateways = (self.network.by_name[name] for name in area)
            if not any(other.externals for other in gateways if other.level == "level-1-2"):
                return source in area
        return target in self.costs(source)

    def shortest(self, source: str, target: str, scope: str | None = None) -> set[Hop]:
        best = self.costs(source, scope).get(target)
        return {
            hop
            for hop in self._within(source, scope)
            if best is not None and hop.metric + self.costs(hop.neighbor, scope)[target] == best
        }

    def island(self, router: str, members: Collection[str]) -> int:
        """How many of the members a router reaches through members that carry transit."""
        members = {name for name in members if not self.network.by_name[name].overloaded}
        reached = {router}
        waiting = [router] if router in members else []
        while waiting:
            found = {hop.neighbor for hop in self.hops[waiting.pop()]} & members - reached
            reached |= found
            waiting += found
        return len(reached)

    def database_links(self, router: str) -> int | None:
        """How many directed two-way links the router's database should hold, where that is sure.

        It is not for a partitioned area, whose far side lingers in the database.
        """
        network = self.network
        isis = Protocol.ISIS in network.protocols
        if self.foreign or (isis and len(network.protocols) > 1):
            return None
        total = 0
        for scope in (
            self._own_scopes(network.by_name[router]) if isis else network.areas_of(router)
        ):
            ports = {(name, hop.link) for name in self.hops for hop in self._within(name, scope)}
            if any(name not in self.costs(router, scope) for name, _ in ports):
                return None
            total += sum(2 if network.links[number].lan else 1 for _, number in ports)
        return total * (len(network.protocols) + network.multi_topology)

    def _required(self, source: str, target: str) -> set[Hop] | None:
        for scope in self._own_scopes(self.network.by_name[target]) if self._trusts_metrics else ():
            if target in self.costs(source, scope):
                return self.shortest(source, target, scope)
        return None

    def routes(self, node: Node, family: int) -> dict[str, set[Hop | None]]:
        """The IGP's routes. None stands for a next hop over a link that does not work."""
        with node.namespace():
            table = str(self.network.by_name[node.name].table or "main")
            command = ["ip", f"-{family}", "-json", "-Numeric", "route", "show", "table", table]
            router = self.network.by_name[node.name]
            if filtered := router.software is not Software.BIRD and not router.container:
                # The kernel then leaves out BGP's routes, of which there may be very many.
                command += ["protocol", "187" if Protocol.ISIS in self.network.protocols else "188"]
            environment = {"PATH": search_path()}
            listing = subprocess.run(command, capture_output=True, env=environment, check=False)
        everything, host = ("0.0.0.0/0", "/32") if family == 4 else ("::/0", "/128")
        routes: defaultdict[str, set[Hop | None]] = defaultdict(set)
        for route in json.loads(listing.stdout or "[]") if listing.returncode == 0 else ():
            if filtered or route.get("protocol") in _IGP_ROUTES:
                prefix = {"default": everything}.get(route["dst"], route["dst"])
                routes[prefix if "/" in prefix else prefix + host] |= {
                    self._hop(node.name, hop.get("dev"), hop.get("gateway"))
                    for hop in route.get("nexthops", [route])
                }
        return routes

    def _learn_link_locals(self, node: Node) -> None:
        """A router with its own configs may choose its addresses, as netlab's do."""
        links = {hop.interface: hop.link for hop in self.hops[node.name]}
        listing = node.run("ip", "-6", "-json", "address", "show", check=False).stdout
        for port in json.loads(listing or "[]"):
            for address in port["addr_info"] if port.get("ifname") in links else ():
                self._gateways[links[port["ifname"]], address["local"]] = node.name

    def _hop(self, router: str, interface: str | None, gateway: str) -> Hop | None:
        hops = [hop for hop in self.hops[router] if hop.interface == interface]
        if len(hops) > 1:
            hops = [hop for hop in hops if self._gateways.get((hop.link, gateway)) == hop.neighbor]
        return hops[0] if hops else None

    def _destinations(self, routers: Collection[str], family: int) -> Iterator[Destination]:
        advertisers = defaultdict(list)
        for router in (self.network.by_name[name] for name in routers):
            if self.network.lacks_loopback(router.name, family):
                continue
            yield Destination(
                router.name, (router.name,), [str(ip_network(router.loopback(family)))]
            )
            if subnets := self._host_subnets(router, family):
                yield Destination(f"the hosts of {router.name}", (router.name,), subnets)
            for prefix in (*router.externals, *router.kernel_externals):
                if (":" in prefix) == (family == 6):
                    advertisers[prefix].append(router.name)
        alike = defaultdict(list)
        for prefix, names in advertisers.items():
            alike[tuple(names)].append(prefix)
        for group, prefixes in alike.items():
            yield Destination(f"what {group[0]} redistributes", group, prefixes)

    def _host_subnets(self, router: Router, family: int) -> list[str]:
        return [
            str(ip_interface(port.ipv4 if family == 4 else port.ipv6).network)
            for link, port in self.network.attachments[router.name]
            if self.network.is_stub(link)
            and not (router.container or link.unnumbered)
            and End(port.node, port.interface) not in self._broken
        ]

    def complaint(self, nodes: Mapping[str, Node], routers: Collection[str]) -> str:
        """The first thing that shows that the routers have not converged; empty if none does."""
        if self.foreign and 6 in self.network.versions:
            for name in routers:
                self._learn_link_locals(nodes[name])
        for family in self.network.versions:
            destinations = list(self._destinations(routers, family))
            chosen: list[dict[str, set[Hop | None]]] = [{} for _ in destinations]
            for source in routers:
                routes = self.routes(nodes[source], family)
                for (title, ends, prefixes), hops_of in zip(destinations, chosen, strict=True):
                    if source in ends or not any(self.reaches(source, end) for end in ends):
                        continue
                    hops = hops_of[source] = set()
                    for prefix in prefixes:
                        hops |= routes.get(prefix) or self._covering(routes, prefix)
                    if None in hops:
                        return f"{source} has no working IPv{family} route to {title}"
                    checkable = title == ends[0] or (self.flat and len(ends) == 1)
                    if checkable and not hops <= (self._required(source, ends[0]) or hops):
                        return f"{source} does not take the shortest IPv{family} path to {title}"
            for (title, ends, _), hops_of in zip(destinations, chosen, strict=True):
                if stuck := _not_leading_to(ends, hops_of):
                    return f"the IPv{family} routes from {stuck} do not lead to {title}"
        return ""

    def _covering(self, routes: Mapping[str, set[Hop | None]], prefix: str) -> set[Hop | None]:
        """What stands in for a prefix: between areas, a summary or the default route may."""
        if self.exact:
            return {None}
        network = ip_network(prefix)
        wider = (str(network.supernet(by)) for by in range(1, network.prefixlen + 1))
        return next((routes[key] for key in wider if key in routes), {None})


def _not_leading_to(ends: Collection[str], hops_of: Mapping[str, set[Hop | None]]) -> str:
    arrived = set(ends)
    waiting = set(hops_of)
    while ready := {r for r in waiting if all(h and h.neighbor in arrived for h in hops_of[r])}:
        arrived |= ready
        waiting -= ready
    return min(waiting, default="")
