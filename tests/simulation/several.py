"""Up to four failures in a network of members, at once or while it converges from those before."""

from random import Random

import networkx as nx

from tests.simulation import changes
from tests.simulation.faults import DEATHS, Fault, Kind
from tests.simulation.judge import DETECTION
from tests.simulation.topology import loopback

_KINDS = Kind.SHUT, Kind.UNPLUG, Kind.UNPLUG, Kind.SILENCE, Kind.POWER_OFF


def schedule_of(shape, seed):
    random, faults, at = Random(f"several {seed}"), [], 0
    longest_gap = random.choice([0, 0, 0.1, 1, 3])
    for number in random.sample(range(len(shape.segments)), random.randint(2, 4)):
        kind, router = random.choice(_KINDS), random.choice(list(shape.segments[number].metrics))
        faults.append(Fault(at, kind, router, None if kind in DEATHS else number))
        at = round(at + random.uniform(0, longest_gap), 3)
    return faults


def allowed(shape, schedule):
    """Each failure must be noticed. A silent one that breaks a repair also costs its test time."""

    def is_silent(fault):
        hit = (s for n, s in enumerate(shape.segments) if fault.segment in (None, n))
        return fault.kind is Kind.SILENCE or any(s.lan and fault.router in s.metrics for s in hit)

    return sum(changes.REACTION + 2 * DETECTION * is_silent(fault) for fault in schedule)


def connected_pairs(shape, schedule):
    """A LAN that loses its designated router is no path: the IGP withdraws the routes across it."""
    graph = nx.Graph((r, f"e{n}") for n, each in enumerate(shape.segments) for r in each.metrics)
    graph.remove_edges_from((f.router, f"e{f.segment}") for f in schedule)
    graph.remove_nodes_from(f.router for f in schedule if f.kind in DEATHS)
    lans = {f"e{n}": max(each.metrics) for n, each in enumerate(shape.segments) if each.lan}
    graph.remove_nodes_from([lan for lan, first in lans.items() if not graph.has_edge(first, lan)])
    parts = [sorted(part & set(shape.routers)) for part in nx.connected_components(graph)]
    return [(a, b) for part in parts for a in part for b in part if a != b]


def worst_outage(network, schedule, seed, timeline=None):
    """Of the pairs that still have a path at the end: the seconds, and the pair."""
    judge, pairs = (
        network.run(schedule, seed, timeline),
        connected_pairs(network.topology, schedule),
    )
    return max(((judge.outage(a, loopback(b)), a, b) for a, b in pairs), default=(0, 0, 0))


def excesses(network, seeds):
    for seed in seeds:
        schedule = schedule_of(network.topology, seed)
        outage, source, target = worst_outage(network, schedule, seed)
        if outage > allowed(network.topology, schedule):
            yield f"seed {seed}, {schedule}: r{source} to r{target} {outage * 1000:.0f} ms"
