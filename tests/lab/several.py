"""Several failures on real routers whose IGP takes a second over each SPF run."""

import itertools
import random
import time
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import networkx as nx

from sidestep.core.model import Database
from sidestep.core.simulator import Simulator
from sidestep.daemon.cli.common.options import load_planned
from sidestep.daemon.formats import load
from sidestep.daemon.formats.bundled import ABILENE
from sidestep.daemon.tools.lab import from_links
from sidestep.daemon.tools.lab.topologies import from_database
from tests.lab.changes import ChangingLab

SPF_MS = 1000
NETWORKS = {
    "k33": partial(from_links, list(itertools.product(("a", "b", "c"), ("x", "y", "z")))),
    "abilene": partial(from_database, load([ABILENE])),
}


@contextmanager
def slow_lab(network, config="", *, sidestep):
    with ChangingLab(network, config, sidestep=sidestep) as lab:
        lab.wait_ready() if sidestep else lab.wait_converged()
        lab.delay_spf(*lab.network.by_name, milliseconds=SPF_MS)
        yield lab


def simulator_of(lab):
    """From a router's own database, as `sidestep trace` would have it, but with the lab's names."""
    database, options = load_planned([str(lab.igp_socket(lab.network.routers[0].name))])
    names = {each: r.name for r in lab.network.routers for each in (r.router_id, r.system_id)}
    areas = (
        replace(area, nodes=tuple(n._replace(name=names.get(n.id, "")) for n in area.nodes))
        for area in database.areas
        if area.key.protocol is lab.network.protocols[0]
    )
    return Simulator(Database(tuple(areas)), options)


def router_graph(network):
    return nx.Graph(link.nodes for link in network.links if not network.is_stub(link))


def hard_sets(simulator, network, links, routers, seed=0):
    """Links and routers whose loss leaves the rest connected, and beats the kernel's repairs."""
    graph, find = router_graph(network), simulator.database.find_router
    plain = Simulator(simulator.database, simulator.options, backtracking=False)
    sets = list(
        itertools.product(
            itertools.combinations(graph.edges, links), itertools.combinations(graph, routers)
        )
    )
    random.Random(seed).shuffle(sets)
    for cut, dead in sets:
        rest = nx.restricted_view(graph, dead, cut)
        if not nx.is_connected(rest) or any(set(dead) & set(link) for link in cut):
            continue
        failures = [plain.network.links(find(a), find(b))[0] for a, b in cut]
        failures += [plain.network.router(find(name)) for name in dead]
        pairs = itertools.permutations(rest, 2)
        if any(j.outcome != "delivered" for a, b in pairs for j in plain.paths(a, b, failures)):
            yield cut, dead


def detours(simulator, network, seed=0):
    """A link, and one on a repair round it, whose loss together leaves all connected."""
    graph, names = router_graph(network), simulator.network.label
    find, found = simulator.database.find_router, []
    for near, far in graph.edges:
        first = simulator.network.links(find(near), find(far))[:1]
        route = list(map(names, simulator.paths(near, far, first)[0].routers))
        for second in itertools.pairwise(route):
            if nx.is_connected(nx.restricted_view(graph, (), [(near, far), second])):
                found.append(((near, far), second))
    random.Random(seed).shuffle(found)
    return found


def cut_twice(lab, first, second, pause):
    lab.cut(*first)
    time.sleep(pause)
    lab.cut(*second)


def forwarded(lab):
    """The packets that each living router's forwarder has sent on or delivered."""
    alive = (name for name in lab.network.by_name if name not in lab.dead_routers)
    counts = {name: lab.ask(name)["backtracking"]["packets"] for name in alive}
    return {name: each["forwarded"] + each["delivered"] for name, each in counts.items()}
