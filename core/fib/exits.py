"""Which router a recursive route leaves by: BGP's, or a static one with a far next hop.

A route's *exit* is the router that has its next-hop address. A router off the IGP's paths might not
run BGP at all, so a repair either follows the IGP's next path to the exit, or is a tunnel to it.
"""

from __future__ import annotations

from ipaddress import ip_network

from sidestep.core.decision import Decision
from sidestep.core.model import PrefixKind


def resolving_prefix(decision: Decision, address: str) -> str:
    """The longest of the IGP's prefixes that has the address. A default route does not count."""
    host = ip_network(address)
    covering = (str(host.supernet(shorter)) for shorter in range(host.prefixlen))
    return next(filter(decision.advertised.__contains__, covering), "")


def owner_of(decision: Decision, prefix: str, address: str) -> str:
    """The one router that has an address in this prefix, if it is in the route's own area."""
    route = decision.routes.get(prefix)
    areas = {hop.area for hop in route.protection.primary} if route else set()
    owners = {
        entry.node if entry.kind is not PrefixKind.INTER else ""
        for area in decision.own_areas()
        if area.key in areas
        for entry in area.prefixes
        if entry.prefix == prefix
    }
    if len(owners) == 1 and not owners.isdisjoint(["", *decision.database.routers()]):
        return owners.pop()
    # A link's subnet is advertised from both ends, or by its pseudonode.
    links = (link for area in decision.own_areas() if area.key in areas for link in area.links)
    return next((link.source for link in links if link.address == address), "")
