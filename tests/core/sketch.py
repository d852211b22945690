"""Small areas written as words, and plans read back as words."""

from sidestep.core.model import (
    Area,
    AreaKey,
    BoundarySummary,
    Database,
    Link,
    Node,
    Prefix,
    PrefixKind,
    Protocol,
)
from sidestep.core.plan import Method, Options
from sidestep.core.planner import Planner

P = "192.0.2.0/24"
PAPERS = Method.MDT, Method.MAXFLOW, Method.MRT


def area(name, links, *prefixes, overloaded="", attached="", summaries=(), topology=""):
    """Links are `a-b`, `a-b:5` or `a-b:5:7`; `L` is a LAN. The name gives the protocol."""
    protocol = (
        Protocol.OSPFV2 if "." in name else Protocol.TOPOLOGY if name == "0" else Protocol.ISIS
    )
    directed = []
    for word in links.split():
        ends, *metrics = word.split(":")
        (a, b), metrics = ends.split("-"), [int(metric) for metric in metrics] or [1]
        directed += [Link(a, b, metrics[0]), Link(b, a, 0 if b[0] == "L" else metrics[-1])]
    nodes = [
        Node(node, "", node[0] == "L", node in overloaded.split(), node in attached.split())
        for node in {link.source for link in directed}
    ]
    boundaries = [BoundarySummary(*summary) for summary in summaries]
    return Area.of(AreaKey(protocol, name, topology), nodes, directed, prefixes, boundaries)


def at(node, metric=0, kind="intra", prefix=P, via=""):
    return Prefix(prefix, node, metric, PrefixKind(kind), via)


def plan(*areas, router="s", members=None, **options):
    if members is not None:
        members = {each.key: frozenset(members.split()) for each in areas}
    return Planner(Options(members=members, **options)).plan(Database.of(areas), router)


def neighbors(hops):
    return " ".join(sorted(hop.neighbor for hop in hops))


def primary(route):
    return route and (route.cost, neighbors(route.protection.primary))


def words(repairs):
    """Such as `f: mrt node via n to d`."""
    return [
        f"{r.failed.neighbor}: {r.method} {r.protects} via {neighbors(r.via)}"
        + (f" to {r.endpoint}" if r.endpoint else "")
        + (f" and {r.link_to}" if r.link_to else "")
        for r in repairs
    ]
