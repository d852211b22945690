"""One router's whole plan, beside igraph's Gomory-Hu tree alone, and as networks grow.

python -m tests.benchmarks.plan [--no-peer] [SHAPE...]
"""

import gc
import sys
import time
import tracemalloc
from dataclasses import replace
from math import isqrt
from random import Random
from statistics import median

import igraph
import networkx as nx

from sidestep.core.model import Area, Database, Prefix
from sidestep.core.planner import Planner
from sidestep.daemon.cli.common.output import print_table

SIZES = 1000, 10_000
PREFIXES = 10
ROUTERS = 5


def watts_strogatz(size):
    return nx.connected_watts_strogatz_graph(size, 4, 0.4, seed=1)


def three_tier_clos(size):
    """Pods of 16 leaves and 4 fabric switches; each of the 4 planes has 8 spines."""
    network = nx.Graph()
    for pod in range((size - 32) // 20):
        for plane in range(4):
            network.add_edges_from((("leaf", pod, n), ("fabric", pod, plane)) for n in range(16))
            network.add_edges_from((("fabric", pod, plane), ("spine", plane, n)) for n in range(8))
    return network


# Each shape has its graph, its highest metric, and whether the busiest router is the one measured.
SHAPES = {
    "Watts-Strogatz": (watts_strogatz, 1, False),
    "Watts-Strogatz, metrics 1 to 100": (watts_strogatz, 100, False),
    "ring": (nx.cycle_graph, 1, False),
    "grid": (lambda size: nx.grid_2d_graph(isqrt(size), isqrt(size)), 1, False),
    "Clos, a leaf": (three_tier_clos, 1, False),
    "Clos, a spine": (three_tier_clos, 1, True),
}


def build(network, highest_metric):
    random = Random(1)
    links = [(str(a), str(b), random.randint(1, highest_metric)) for a, b in network.edges]
    (area,) = Database.from_links(links).areas
    prefixes = [
        Prefix(f"{10 + n}.{router >> 8}.{router & 255}.0/24", str(router), 10 * bool(n))
        for router in network
        for n in range(PREFIXES)
    ]
    return Database.of([Area.of(area.key, area.nodes, area.links, prefixes)])


def seconds(work, *arguments):
    gc.collect()
    start = time.process_time()
    work(*arguments)
    return time.process_time() - start


class Case:
    """One network, and the routers whose plans are measured."""

    def __init__(self, network, highest_metric, busiest):
        self.network = network = nx.convert_node_labels_to_integers(network)
        self.database = build(network, highest_metric)
        ranked = sorted(network, key=network.degree, reverse=True)
        routers = ranked[:ROUTERS] if busiest else Random(2).sample(sorted(network), ROUTERS)
        self.routers = [str(router) for router in routers]

    def whole_plan(self, turn):
        return seconds(Planner().plan, self.database, self.routers[turn])

    def peak_and_prefix_change(self):
        """The peak bytes of a new planner's plan, and the seconds of its next, less one prefix."""
        planner, (area,) = Planner(), self.database.areas
        tracemalloc.start()
        planner.plan(self.database, self.routers[0])
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        changed = Database.of([replace(area, prefixes=area.prefixes[1:])])
        return peak, seconds(planner.plan, changed, self.routers[0])

    def gomory_hu(self):
        graph = igraph.Graph(edges=list(self.network.edges))
        repeats = 5 if len(self.network) <= 1000 else 1
        return median(seconds(graph.gomory_hu_tree) for _ in range(repeats))


def main(arguments):
    rows = []
    wanted = [word for word in arguments if word != "--no-peer"]
    for name, (make, *how) in SHAPES.items():
        if wanted and not any(word in name for word in wanted):
            continue
        cases = [Case(make(size), *how) for size in SIZES]
        # The two sizes take turns, so that a change in the machine's load falls on both.
        turns = [[case.whole_plan(turn) for case in cases] for turn in range(ROUTERS)]
        times = [median(column) for column in zip(*turns, strict=True)]
        if name == "Watts-Strogatz" and "--no-peer" not in arguments:
            for size, case, ours in zip(SIZES, cases, times, strict=True):
                peer = case.gomory_hu()
                print(f"{size:,} routers: Gomory-Hu {peer:.3f} s, the plan {ours / peer:.3f} of it")
        (small_peak, _), (peak, again) = (case.peak_and_prefix_change() for case in cases)
        milliseconds = (f"{1000 * spent:,.0f}" for spent in (*times, again))
        growth = f"{times[1] / times[0]:.1f}", f"{peak / small_peak:.1f}"
        rows.append([name, *milliseconds, f"{peak / 1e6:.0f}", *growth])
    headers = "Graph", "1,000, ms>", "10,000, ms>", "Prefix change, ms>", "Peak MB>"
    print_table([*headers, "Time growth>", "Memory growth>"], rows)


if __name__ == "__main__":
    main(sys.argv[1:])
