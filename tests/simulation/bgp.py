"""A model of one router's iBGP: it takes the nearest exit that the IGP has a route to.

Sessions never time out, so a dead exit counts for as long as the IGP leads to it.
"""

from sidestep.core.control.events import ExitsRead
from sidestep.core.fib.layout import MAIN_TABLE
from sidestep.core.fib.routes import KernelRoute
from tests.simulation.faults import Kind
from tests.simulation.kernel import BIRD, ZEBRA_BGP
from tests.simulation.topology import COVERS, loopback


class Bgp:
    def __init__(self, world, router, metric):
        self._world, self._router, self._metric = world, router, metric
        self.next_hops, self._changes = {}, 0

    def read(self, blocks):
        """It tells more than it is asked, which the controller ignores."""
        return ExitsRead(dict(self.next_hops) if blocks else {}, str(self._changes))

    def install(self, table):
        """`table` is the IGP's."""
        topology, kernel = self._world.topology, self._router.kernel
        main, bird = kernel.tables[MAIN_TABLE], topology.keeps_dead_routes
        before = dict(self.next_hops)
        for prefix in sorted(topology.in_bgp):
            exits = [] if self._router.number in (owners := self._owners(prefix)) else owners
            reached = sorted(
                (table[host].cost, loopback(owner), route.target)
                for owner in exits
                if (host := f"{loopback(owner)}/32") in table
                if (route := main.get(host, {}).get(self._metric))
                if any(hop.ifindex in kernel.working for hop in route.target.hops)
            )
            self.next_hops.pop(prefix, None)
            if not reached:
                kernel.delete_route(MAIN_TABLE, prefix, self._metric)
                continue
            _, next_hop, target = reached[0]
            self.next_hops[prefix] = (next_hop,)
            protocol = BIRD if bird else ZEBRA_BGP
            route = KernelRoute(MAIN_TABLE, prefix, self._metric, protocol, target, not bird)
            if main.get(prefix, {}).get(self._metric) != route:
                kernel.add_route(route)
        self._changes += self.next_hops != before
        self._world.forwarding.revise(self._router)

    def _owners(self, prefix):
        world = self._world
        return [
            owner
            for service, owner in world.topology.services
            if service == prefix
            if prefix in COVERS or Kind.WITHDRAW not in world.kinds_at(world.routers[owner])
        ]
