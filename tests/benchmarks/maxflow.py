"""One router's max-flow table, beside one networkx max-flow for each pair, and as graphs grow.

python -m tests.benchmarks.maxflow
"""

import time
import tracemalloc
from math import isqrt
from random import Random
from statistics import median

import networkx as nx

from sidestep.core.graph import Graph
from sidestep.core.maxflow import MaxFlowTable
from sidestep.daemon.cli.common.output import print_table
from sidestep.daemon.tools.experiments.networks import from_networkx

SHAPES = {
    "Watts-Strogatz": lambda size: nx.connected_watts_strogatz_graph(size, 4, 0.4, seed=1),
    "ring": nx.cycle_graph,
    "ladder": lambda size: nx.circular_ladder_graph(size // 2),
    "grid": lambda size: nx.grid_2d_graph(isqrt(size), isqrt(size)),
    "leaf-spine Clos": lambda size: nx.complete_bipartite_graph(size - 8, 8),
}
SOURCES = range(5)
SAMPLE = 40


def whole_table(graph, source):
    """Every neighbor ranked for every destination."""
    table = MaxFlowTable(graph, source)
    return [table.ranking(target) for target in range(len(graph))]


def measure(area):
    """The median CPU seconds of a router's table, each on a fresh graph, and one's peak bytes."""
    seconds = []
    for source in SOURCES:
        graph = Graph(area)
        start = time.process_time()
        whole_table(graph, source)
        seconds.append(time.process_time() - start)
    graph = Graph(area)
    tracemalloc.start()
    whole_table(graph, SOURCES[0])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return median(seconds), peak


def networkx_seconds(area, source):
    """From a sample of the pairs, whose values must equal ours."""
    graph, random = Graph(area), Random(source)
    table = MaxFlowTable(graph, source)
    network = nx.Graph((a, b, {"capacity": 1}) for a, b in graph.links if source not in (a, b))
    pairs = [(j, t) for j in table.neighbors for t in network if t != j]
    sample = random.sample(pairs, SAMPLE)
    start = time.process_time()
    values = [nx.maximum_flow_value(network, *pair) for pair in sample]
    spent = time.process_time() - start
    assert values == [table.flows(j)[t] for j, t in sample]
    return spent / SAMPLE * len(pairs)


def main():
    rows = []
    for name, make in SHAPES.items():
        small, large = (from_networkx(make(size), 1).areas[0] for size in (1000, 10_000))
        (seconds, peak), (more_seconds, more_peak) = measure(small), measure(large)
        growth = f"{more_seconds / seconds:.1f}", f"{more_peak / peak:.1f}"
        rows.append([name, f"{1000 * seconds:.0f}", f"{1000 * more_seconds:.0f}", *growth])
        if name == "Watts-Strogatz":
            peer = median(networkx_seconds(small, source) for source in SOURCES)
            print(
                f"{name}, 1,000 routers: networkx {peer:.0f} s, {peer / seconds:,.0f} times ours\n"
            )
    print_table(["Graph", "1,000, ms>", "10,000, ms>", "Time growth>", "Memory growth>"], rows)


if __name__ == "__main__":
    main()
