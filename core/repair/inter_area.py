"""What a border router gains from being in several areas.

Equal-cost routes in two areas repair one another. And where an area has no way round a failure, as
in a chain of routers between two border routers, a tunnel through another area can reach a border
router whose own route is clear of it.
"""

from __future__ import annotations

from collections.abc import Sequence

from sidestep.core.graph import Graph, NodeNumber
from sidestep.core.model import Protocol
from sidestep.core.plan import Method, NextHop, Protection, Protects, Repair
from sidestep.core.repair.area import RouterInArea
from sidestep.core.repair.failures import FailureCase
from sidestep.core.repair.limits import IS_DESTINATION, OTHER_AREA
from sidestep.core.repair.tunnels import Endpoints, Tunnel
from sidestep.core.rib.local_spf import NO_HOPS, Target
from sidestep.core.spf import bits


class Bypass:
    """Tunnels through one area for the routes of another, the home area."""

    def __init__(self, home: RouterInArea, other: RouterInArea) -> None:
        self._home = home
        self._other = other
        index, elsewhere = home.spf.graph.index, other.spf.graph.index
        self._borders = {index[r]: elsewhere[r] for r in other.tree_hops if r in index}
        """The routers of both areas that a tunnel can reach, by their numbers in each."""
        self._endpoints: dict[tuple[FailureCase, bool], Endpoints | None] = {}

    @staticmethod
    def may_help(home: RouterInArea, other: RouterInArea) -> bool:
        """IS-IS routers are often in both levels throughout, and then the second adds nothing.

        A way through another area would go round any filters.
        """
        if home.gates or other.gates:
            return False
        one, two = home.spf.graph, other.spf.graph
        same_plane = (one.key.protocol, one.key.topology) == (two.key.protocol, two.key.topology)
        return same_plane and (one.ids != two.ids or one.links != two.links)

    def improve(self, target: Target, protection: Protection) -> Protection:
        """The protection with a tunnel for each gap or link-only repair that can have one."""
        repairs = {repair.failed: repair for repair in protection.repairs}
        better: dict[NextHop, Repair] = {}
        for bit in bits(target.primary) if self._borders else ():
            hop = self._home.spf.next_hops[bit]
            router, link, *_ = self._home.failure_cases[bit].link_lost
            wanted = [router] if hop in repairs else [router, link]
            if hop in repairs and repairs[hop].limit in ("", IS_DESTINATION):
                continue
            if repair := next(filter(None, (self._repair(hop, f, target) for f in wanted)), None):
                better[hop] = repair
        if not better:
            return protection
        repairs |= better
        return Protection(
            protection.primary,
            tuple(repairs[hop] for hop in protection.primary if hop in repairs),
            tuple(gap for gap in protection.gaps if gap.failed not in better),
            protection.lan_repairs,
            protection.link_repairs,
        )

    def _repair(self, hop: NextHop, failure: FailureCase, target: Target) -> Repair | None:
        seen_there = self._seen_there(hop, failure)
        tunnels = (self._tunnel(seen_there, terminal) for terminal in target.terminals)
        tunnel = next(filter(None, tunnels), None)
        provable = not target.multi_area and failure.neighbor not in target.gateways
        if not tunnel and provable and (endpoints := self._search(failure, seen_there, target)):
            tunnel = self._tunnel(seen_there, endpoints.best(target))
        if not tunnel:
            return None
        limit = ""
        if failure.protects is Protects.LINK:
            limit = self._home.limits.why_link_only(failure, target)
        spf = self._other.spf
        via, endpoint = spf.expand(tunnel.hops), spf.graph.ids[tunnel.endpoint]
        return Repair(hop, Method.MRT, failure.protects, via, tunnel.color, endpoint, limit)

    def _tunnel(self, seen_there: FailureCase, border: NodeNumber | None) -> Tunnel | None:
        if border is None or border not in self._borders or not self._other.tunnels:
            return None
        return self._other.tunnels.around(seen_there, self._borders[border])

    def _seen_there(self, hop: NextHop, failure: FailureCase) -> FailureCase:
        """The same failure in the other area. The two levels of IS-IS may share their wires."""
        spf = self._other.spf
        neighbor = spf.graph.index.get(hop.neighbor, NodeNumber(-1))
        dead = [neighbor] if neighbor >= 0 and failure.protects is Protects.NODE else []
        lost = NO_HOPS
        if hop.area.protocol is Protocol.ISIS:
            lost = spf.hops_to.get(neighbor, NO_HOPS)
            for shared in spf.expand(lost):
                if hop.on_lan and shared.on_lan:
                    dead.append(spf.graph.index[shared.link.target])
        return FailureCase(failure.protects, neighbor, lost, spf.source, tuple(dead))

    def _search(
        self, failure: FailureCase, seen_there: FailureCase, target: Target
    ) -> Endpoints | None:
        """Where a cut parts the target from this router, only a border router behind it will do."""
        spf, limits = self._home.spf, self._home.limits

        def is_behind(goal: Target) -> bool:
            if failure.protects is Protects.NODE:
                return limits.is_cut_node(failure.neighbor, goal)
            return limits.is_cut_link(failure, goal)

        cut = is_behind(target)
        may_bounce = failure.protects is Protects.LINK
        key = failure, cut
        if key not in self._endpoints:
            candidates = [
                border
                for border in self._borders
                if spf.first_hops[border]
                and (not cut or is_behind(spf.target(border)))
                and self._tunnel(seen_there, border)
                and not (may_bounce and border in limits.bouncing(failure.neighbor))
            ]
            found = Endpoints(spf, failure.avoided_node, candidates) if candidates else None
            self._endpoints[key] = found
        return self._endpoints[key]


def merge_areas(parts: Sequence[tuple[Graph, Protection]]) -> Protection:
    """One protection for all the primaries. Another area's avoid a neighbor that is not in it."""
    primary: list[NextHop] = []
    repairs: list[Repair] = []
    lan_repairs: list[Repair] = []
    for graph, protection in parts:
        others = [part for part in parts if part[0] is not graph]
        own = {repair.failed: repair for repair in protection.repairs}
        for hop in protection.primary:
            clear = [h for g, other in others if hop.neighbor not in g.index for h in other.primary]
            repair = own.get(hop)
            if clear and not (repair and repair.method is Method.ECMP and not repair.limit):
                repair = Repair(hop, Method.ECMP, Protects.NODE, tuple(clear))
            else:
                lan_repairs += [better for better in protection.lan_repairs if better.failed == hop]
            if repair is None:
                via = tuple(h for _, other in others for h in other.primary)
                repair = Repair(hop, Method.ECMP, Protects.LINK, via, limit=OTHER_AREA)
            primary.append(hop)
            repairs.append(repair)
    return Protection(tuple(primary), tuple(repairs), lan_repairs=tuple(lan_repairs))
