"""The IGPs' own routing tables, and how the planner's primary routes differ from them."""

import json
import re
from dataclasses import replace
from ipaddress import ip_network

from sidestep.core.model import Database, Protocol
from sidestep.core.planner import Planner

ROUTE_COMMANDS = {
    "frr": ["show isis route", "show ip ospf route json", "show ipv6 ospf6 route detail"],
    "bird": ["show route all protocol ospfv2", "show route all protocol ospfv3"],
}


def isis_routes(text):
    routes = {}
    # Level 2 first, so that a route of level 1 replaces it.
    tables = re.findall(r"IS-IS L(\d) IPv\d routing table:\n\n.*\n.*\n((?: .*\n)*)", text)
    for _, table in sorted(tables, reverse=True):
        for row in table.splitlines():
            words = row.split()
            if "/" in words[0]:
                hops = set()
                routes[words[0]] = int(words[1]), hops
                words = words[2:]
            if words[0] != "-":
                hops.add((words[0], words[1]))
    return routes


def ospf_routes(text):
    return {
        prefix: (
            route["cost"],
            {(hop["via"], hop["ip"]) for hop in route["nexthops"] if "via" in hop},
        )
        for prefix, route in json.loads(text).items()
        if "/" in prefix
    }


def ospf6_routes(text):
    """The JSON has one route for each prefix, but not always the best."""
    return {
        block.split()[0]: (
            int(re.search(r"Metric: (\d+)", block)[1]),
            {
                (interface, gateway)
                for gateway, interface in re.findall(r"  (\w+:\S+) (\S+)", block)
            },
        )
        for block in text.split("Destination: ")[1:]
        if "Flags: B" in block
    }


def bird_routes(text):
    return {
        prefix: (
            int(re.search(r"OSPF.metric1: (\d+)", details)[1]),
            {
                (interface, gateway)
                for gateway, interface in re.findall(r"via (\S+) on (\S+)", details)
            },
        )
        for prefix, details in re.findall(
            r"^(\S+/\d+) +unicast.*\n((?:\t.*\n)*)", text, re.MULTILINE
        )
    }


def igp_routes(view, protocol):
    """By prefix: the cost, and each next hop's interface and gateway."""
    if "show protocols" in view:
        return bird_routes(view[f"show route all protocol {protocol}"])
    parsers = isis_routes, ospf_routes, ospf6_routes
    position = list(Protocol).index(protocol)
    return parsers[position](view[ROUTE_COMMANDS["frr"][position]])


def differences(network, name, view, snapshot, protocol):
    """Each prefix whose cost or next hops differ, with the IGP's and then the planner's.

    A next hop is a neighbor, the metric of the interface, and whether that is on a LAN. Only the
    snapshot's adjacencies lead from a gateway to a neighbor, so those are checked too.
    """
    router = snapshot.router[protocol]
    database = Database(tuple(a for a in snapshot.database.areas if a.key.protocol is protocol))
    ports = {port.interface: (port.metric, link.lan) for link, port in network.attachments[name]}
    neighbors = {
        (adjacency.interface, gateway): adjacency.neighbor
        for adjacency in snapshot.adjacencies
        for gateway in (adjacency.ipv4, adjacency.ipv6)
        if adjacency.protocol is protocol
    }
    # BIRD's gateway for an external route may be a forwarding address on the router's own link.
    neighbors |= {
        (port.interface, other.address(6)): network.by_name[other.node].router_id
        for link, port in network.attachments[name]
        for other in link.ports
    }
    # A router's own prefixes have connected or static routes, whatever the IGP makes of them.
    own = {str(ip_network(network.by_name[name].loopback(family))) for family in (4, 6)}
    own |= set(network.by_name[name].externals) | {
        str(ip_network(address, strict=False))
        for _, port in network.attachments[name]
        for address in (port.ipv4, port.ipv6, port.address(6))
    }
    theirs = {
        prefix: (cost, sorted((neighbors.get(hop, str(hop)), *ports[hop[0]]) for hop in hops))
        for prefix, (cost, hops) in igp_routes(view, protocol).items()
        if hops and prefix not in own
    }
    ours = {
        prefix: (
            route.cost,
            sorted((h.neighbor, h.link.metric, h.on_lan) for h in route.protection.primary),
        )
        for prefix, route in Planner().plan(database, router).routes.items()
    }
    assert len(theirs) >= 5, f"{name} has next to no {protocol} routes"
    return {
        prefix: (theirs.get(prefix), ours.get(prefix))
        for prefix in sorted(theirs.keys() | ours.keys())
        if theirs.get(prefix) != ours.get(prefix)
    }


def without_link_details(database):
    """What BIRD prints of a database: links lack their addresses and interface IDs."""
    return Database(
        tuple(
            replace(
                area,
                links=tuple(sorted(k._replace(address="", interface_id=0) for k in area.links)),
            )
            for area in database.areas
        )
    )
