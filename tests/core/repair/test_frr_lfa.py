"""Primaries and repairs, against the expected output of FRR's own tests."""

import json

import pytest

from sidestep.core.model import Area, AreaKey, Database, Link, Node, Prefix, Protocol
from sidestep.core.plan import Method, Options
from sidestep.core.planner import Planner
from sidestep.core.spf import bits
from tests.support import shared


def database_of(topology):
    nodes, links, prefixes = set(), [], []
    for router in topology["routers"]:
        name = router["name"]
        nodes.add(Node(name))
        prefixes += [Prefix(entry["prefix"], name, entry["metric"]) for entry in router["prefixes"]]
        for adjacency in router["adjacencies"]:
            links.append(Link(name, adjacency["neighbor"], adjacency["metric"]))
            if "." in adjacency["neighbor"]:
                nodes.add(Node(adjacency["neighbor"], pseudonode=True))
                links.append(Link(adjacency["neighbor"], name, 0))
    return Database.of([Area.of(AreaKey(Protocol.ISIS, "level-1"), nodes, links, prefixes)])


@pytest.fixture(params=range(15))
def case(request):
    expected = json.loads(shared("frr-lfa/lfa_expected.json").read_text())[request.param]
    topologies = json.loads(shared("frr-lfa/topologies.json").read_text())
    topology = next(each for each in topologies if each["number"] == expected["topology"])
    return database_of(topology), expected


def test_primaries(case):
    database, expected = case
    routes = Planner().plan(database, expected["root"]).routes
    assert {
        prefix: {"metric": cost, "nexthops": sorted(hop.neighbor for hop in protection.primary)}
        for prefix, (cost, protection) in routes.items()
    } == {
        prefix: {**route, "nexthops": sorted(route["nexthops"])}
        for prefix, route in expected["primary"].items()
        if route["nexthops"]
    }


def test_loop_free_neighbors(case):
    """FRR lists the cheapest link-protecting neighbors of each route that has one primary."""
    database, expected = case
    planner = Planner(Options(methods=(Method.LFA,)))
    (router,) = planner.areas(database, expected["root"])
    spf, loop_free = router.spf, router.neighbors.loop_free
    lost = spf.hops_to[spf.graph.index[expected["protected_neighbor"]]]
    lan = "." in expected["protected_neighbor"]
    if not lan:
        lost = sum(1 << bit for bit in bits(lost) if not spf.next_hops[bit].on_lan)
    found = {}
    for prefix, node_id, metric, *_ in database.areas[0].prefixes:
        node = spf.graph.index[node_id]
        if not spf.first_hops[node] or spf.first_hops[node] & ~lost:
            continue
        for slack, mask in loop_free.slacks(spf.target(node)):
            backup = {
                "metric": spf.cost[node] + slack + metric,
                "nexthops": sorted(hop.neighbor for hop in spf.expand(mask & ~lost)),
            }
            if mask & ~lost and (prefix not in found or backup["metric"] < found[prefix]["metric"]):
                found[prefix] = backup
    backups = expected["backup"]
    if expected["topology"] == 10:  # FRR lists a second next hop here, which costs 110 and not 70
        for router, only in ("3", "rt6"), ("4", "rt7"):
            for prefix in f"10.0.255.{router}/32", f"2001:db8::{router}/128":
                backups[prefix]["nexthops"] = [only]
    if lan:  # FRR leaves some prefixes behind a LAN with no backup
        found = {prefix: found[prefix] for prefix in backups}
    assert found == backups
    routes = planner.plan(database, expected["root"]).routes
    assert all(routes[prefix].protection.repairs for prefix in backups)
