"""Single changes to a network of members, and the longest that any pair goes without delivery."""

from random import Random

import networkx as nx

from tests.simulation import topology
from tests.simulation.faults import Fault, Kind
from tests.simulation.judge import DETECTION
from tests.simulation.run import Network
from tests.simulation.topology import IgpTimers, Segment, Topology, host_in, loopback

SLOW_SPF = IgpTimers(spf=1.0, install=0.5)
REACTION = 0.005
"""A few times the model's delay between the kernel and the detector."""
CHANGES = {
    "link": (Kind.UNPLUG, True, 0),
    "silent link": (Kind.SILENCE, True, 0),
    "metric": (Kind.METRIC, True, 40),
    "router": (Kind.POWER_OFF, False, 0),
    "drain": (Kind.METRIC, False, 0xFFFF),
}
"""Each is made, and undone once the network has settled."""
_UNDONE_AFTER = 8


def allowed(shape, change, router, segment):
    """The others on a LAN keep their carrier, so they have to wait for their probes."""
    kind, at_port, _ = CHANGES[change]
    hit = [shape.segments[segment]] if at_port else shape.segments
    on_lan = any(each.lan and router in each.metrics for each in hit)
    return REACTION + DETECTION * (kind is Kind.SILENCE or (on_lan and kind is not Kind.METRIC))


def worst_outage(network, change, router, segment, seed, timeline=None):
    kind, at_port, amount = CHANGES[change]
    fault = Fault(0, kind, router, segment if at_port else None, _UNDONE_AFTER, amount)
    judge, shape = network.run([fault], seed, timeline), network.topology
    dead = {router} if kind is Kind.POWER_OFF else set()
    lost = {loopback(r) for r in dead} | {host_in(p) for p, r in shape.services if r in dead}
    pairs = (p for p in judge.pairs if p.start not in dead and p.destination not in lost)
    return max(judge.outage(pair.start, pair.destination) for pair in pairs)


def generated(number):
    """One area of members, with LANs, parallel links and equal costs."""
    shapes = map(topology.generate, range(100 * number, 100 * number + 100))
    shape = next(s for s in shapes if len(s.routers) > 4 and not any(e.area for e in s.segments))
    return shape._replace(members=frozenset(shape.routers), timers=SLOW_SPF)


def from_database(database):
    """Its links, each with a metric of 1."""
    graph = nx.Graph(link[:2] for link in database.areas[0].links if link.source != link.target)
    numbered = nx.convert_node_labels_to_integers(graph, 1)
    segments = tuple(Segment({a: 1, b: 1}) for a, b in numbered.edges)
    return Topology(segments, frozenset(numbered), timers=SLOW_SPF)


def _places(shape, change):
    """Each router and segment at which the change leaves the rest of the network whole."""
    graph = nx.Graph((r, f"e{n}") for n, each in enumerate(shape.segments) for r in each.metrics)
    kind, at_port, _ = CHANGES[change]
    for number, segment in enumerate(shape.segments):
        for router in segment.metrics:
            gone = [router] * (kind is Kind.POWER_OFF)
            cut = [(router, f"e{number}")] * (at_port and kind is not Kind.METRIC)
            rest, routers = nx.restricted_view(graph, gone, cut), set(shape.routers) - {*gone}
            if routers <= nx.node_connected_component(rest, min(routers)):
                yield router, number


def excesses(shape, seed, each):
    """Make each change at so many places, and describe those that cost more than is allowed."""
    network, random = Network(shape), Random(seed)
    for change in CHANGES:
        places = list(_places(shape, change))
        for place in random.sample(places, min(each, len(places))):
            outage = worst_outage(network, change, *place, seed)
            if outage > allowed(shape, change, *place):
                yield f"{change} at {place}, seed {seed}: {outage * 1000:.0f} ms"
