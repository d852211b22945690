"""A copy of the main table."""

from __future__ import annotations

from collections.abc import Iterable

from sidestep.core.fib.routes import Hops, KernelRoute, RouteChange

_CONNECTED = 2


class MainTable:
    def __init__(self, routes: Iterable[KernelRoute] = ()) -> None:
        self.routes: dict[str, tuple[KernelRoute, ...]] = {}
        """Each prefix's routes, the winner first."""
        for route in routes:
            self.add(route, alone=False)

    def winner(self, prefix: str) -> KernelRoute | None:
        routes = self.routes.get(prefix)
        return routes[0] if routes else None

    def hops(self, prefix: str) -> Hops:
        routes = self.routes.get(prefix)
        return routes[0].target.hops if routes else ()

    def apply(self, change: RouteChange) -> None:
        if change.added:
            self.add(change.route, alone=change.alone)
        else:
            self.delete(change.route)

    def add(self, route: KernelRoute, *, alone: bool) -> None:
        """`alone` says that no other route of this prefix has the same metric."""
        others = self.routes.get(route.prefix)
        if not others:
            self.routes[route.prefix] = (route,)
            return
        kept = []
        for other in others:
            if other.metric != route.metric or not (alone or other.protocol == route.protocol):
                kept.append(other)
            elif not alone:
                hops = tuple(dict.fromkeys((*other.target.hops, *route.target.hops)))
                route = route._replace(target=route.target._replace(hops=hops))
        self.routes[route.prefix] = tuple(sorted([*kept, route], key=lambda entry: entry.metric))

    def delete(self, route: KernelRoute) -> None:
        # IPv6 reports each next hop that goes, and a subnet may be on several interfaces.
        by_hop = route.protocol == _CONNECTED or (":" in route.prefix and not route.target.group)
        kept = []
        for other in self.routes.pop(route.prefix, ()):
            if (other.metric, other.protocol) != (route.metric, route.protocol):
                kept.append(other)
            elif by_hop and (left := [h for h in other.target.hops if h not in route.target.hops]):
                kept.append(other._replace(target=other.target._replace(hops=tuple(left))))
        if kept:
            self.routes[route.prefix] = tuple(kept)
