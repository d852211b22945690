"""A model of one router's iBGP: it takes the nearest exit that the IGP has a route to.

Sessions never time out, so a dead exit counts for as long as the IGP leads to it. An exit that is
drained comes last, even for itself, as with a graceful shutdown (RFC 8326).
"""

from sidestep.core.control.events import ExitsRead
from sidestep.core.fib.layout import MAIN_TABLE
from tests.simulation.faults import Kind
from tests.simulation.kernel import ZEBRA_BGP
from tests.simulation.rib import METRIC
from tests.simulation.topology import loopback


class Bgp:
    def __init__(self, world, router, rib):
        self._world, self._router, self._rib = world, router, rib
        self.next_hops, self._changes = {}, 0

    def read(self, blocks):
        """It tells more than it is asked, which the controller ignores."""
        statics = self._rib.overruled
        chosen = {prefix: hops for prefix, hops in self.next_hops.items() if prefix not in statics}
        return ExitsRead(chosen if blocks else {}, f"{self._changes} {sorted(statics)}")

    def install(self, table):
        """`table` is the IGP's."""
        world, next_hops, routes = self._world, {}, {}
        for prefix in sorted(world.topology.in_bgp):
            exits = (self._way_to(owner, table) for owner in world.owners_of(prefix))
            _, _, next_hop, hops = min(filter(None, exits), default=(0, 0, "", ()))
            if hops:
                next_hops[prefix], routes[prefix] = (next_hop,), hops
        self._changes += next_hops != self.next_hops
        self.next_hops = next_hops
        self._rib.offer(ZEBRA_BGP, routes)
        world.serve(self._router)

    def _way_to(self, owner, table):
        kernel, host = self._router.kernel, f"{loopback(owner)}/32"
        drained = Kind.DRAIN in self._world.kinds_at(self._world.routers[owner])
        if owner == self._router.number:
            return drained, 0, loopback(owner), ()
        route = kernel.tables[MAIN_TABLE].get(host, {}).get(METRIC)
        if host in table and route and any(h.ifindex in kernel.working for h in route.target.hops):
            return drained, table[host].cost, loopback(owner), route.target.hops
        return None
