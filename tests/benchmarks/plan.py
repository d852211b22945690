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
from sidestep.daemon.cli.output import print_table

SIZES = 1000, 10_000
PREFIXES = 10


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


def measure(network, highest_metric, busiest):
    """Median CPU seconds for a new planner and for a change of one prefix, and the peak bytes."""
    database = build(network, highest_metric)
    (area,) = database.areas
    changed = Database.of([replace(area, prefixes=area.prefixes[1:])])
    ranked = sorted(network, key=network.degree, reverse=True)
    routers = ranked[:3] if busiest else Random(2).sample(sorted(network), 3)
    whole, again = [], []
    for router in map(str, routers):
        planner = Planner()
        whole.append(seconds(planner.plan, database, router))
        again.append(seconds(planner.plan, changed, router))
    tracemalloc.start()
    Planner().plan(database, str(routers[0]))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return median(whole), median(again), peak


def gomory_hu_seconds(network):
    graph = igraph.Graph(edges=list(network.edges))
    return median(seconds(graph.gomory_hu_tree) for _ in range(5 if len(network) <= 1000 else 1))


def main(arguments):
    rows = []
    wanted = [word for word in arguments if word != "--no-peer"]
    for name, (make, highest_metric, busiest) in SHAPES.items():
        if wanted and not any(word in name for word in wanted):
            continue
        results = []
        for size in SIZES:
            network = nx.convert_node_labels_to_integers(make(size))
            results.append(measure(network, highest_metric, busiest))
            if name == "Watts-Strogatz" and "--no-peer" not in arguments:
                ours, peer = results[-1][0], gomory_hu_seconds(network)
                print(
                    f"{size:,} routers: Gomory-Hu {peer:.3f} s, the plan {ours / peer:.3f} of that"
                )
        (small, _, small_peak), (large, again, large_peak) = results
        times = (f"{1000 * spent:,.0f}" for spent in (small, large, again))
        growth = f"{large / small:.1f}", f"{large_peak / small_peak:.1f}"
        rows.append([name, *times, f"{large_peak / 1e6:.0f}", *growth])
    headers = "Graph", "1,000, ms>", "10,000, ms>", "Prefix change, ms>", "Peak MB>"
    print_table([*headers, "Time growth>", "Memory growth>"], rows)


if __name__ == "__main__":
    main(sys.argv[1:])
