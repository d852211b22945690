"""The max-flow paper's comparison of MaxFlowRouting's routes with Dijkstra's.

As in the paper, a route's size counts its routers, and the means cover only the pairs whose two
routes differ. The paper describes a router's *backups* as disjoint routes, but its figures are
those of the links that the router has left once the route's are gone, provided that it still
reaches the destination. So both are counted.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from itertools import pairwise, permutations
from random import Random
from statistics import fmean
from typing import NamedTuple

import networkx as nx

from sidestep.core.graph import Graph
from sidestep.core.maxflow import Capacities, MaxFlowTable, disjoint_paths
from sidestep.core.model import Database
from sidestep.core.simulator.backtrack import backtrack
from sidestep.daemon.tools.experiments.networks import from_networkx, zoo

WEIGHTS = ((2, -5), (5, -5), (5, -1))
BACKBONES = ("Abilene", "Geant2012", "Rnp", "WideJpn")
MEASURES = {"size": "Route size", "degree_sum": "Degree sum", "backups": "Backups per router"}


class Means(NamedTuple):
    size: float
    degree_sum: float
    backups: float
    disjoint: float


class Result(NamedTuple):
    family: str
    network: str
    routers: int
    weights: tuple[float, float]
    pairs: int
    differing: int
    maxflow: Means | None
    dijkstra: Means | None


def generate(family: str, sizes: Sequence[int], seed: int) -> Iterator[tuple[str, str, Database]]:
    """The paper's networks of one family, as (the family with its parameter, name, network)."""
    if family == "backbones":
        yield from ((family, name, zoo(name)) for name in BACKBONES)
        return
    makers: dict[str, Callable[..., nx.Graph[int]]] = {
        "barabasi-albert": partial(nx.barabasi_albert_graph, m=3),
        "watts-strogatz": partial(nx.connected_watts_strogatz_graph, k=4, p=0.4),
    }
    for share in (0.1, 0.3, 0.5, 0.7):
        makers[f"erdos-renyi C={share}"] = partial(nx.gnp_random_graph, p=share)
    for name, make in makers.items():
        for size in sizes if name.startswith(family) else ():
            yield name, f"N={size}", from_networkx(make(size, seed=seed), seed)


def compare(
    family: str,
    name: str,
    graph: Graph,
    weights: Sequence[tuple[float, float]],
    most_pairs: int,
    seed: int,
) -> list[Result]:
    """One result for each pair of weights, over the same pairs of routers."""
    routes = _Routes(graph)
    pairs = _choose_pairs(graph.routers(), most_pairs, Random(seed))
    shortest = {pair: route for pair in pairs if (route := routes.by_dijkstra(*pair))}
    results = []
    for weight in weights:
        ours = {pair: routes.by_maxflow(*pair, weight) for pair in shortest}
        differing = [pair for pair in shortest if ours[pair] != shortest[pair]]
        means = [
            Means(*map(fmean, zip(*(routes.measure(table[p]) for p in differing), strict=True)))
            if differing
            else None
            for table in (ours, shortest)
        ]
        counts = len(shortest), len(differing)
        results.append(Result(family, name, len(graph.routers()), weight, *counts, *means))
    return results


def _choose_pairs(routers: Sequence[int], most: int, random: Random) -> list[tuple[int, int]]:
    if len(routers) * (len(routers) - 1) <= most:
        return list(permutations(routers, 2))
    pairs: set[tuple[int, int]] = set()
    while len(pairs) < most:
        source, target = random.sample(routers, 2)
        pairs.add((source, target))
    return sorted(pairs)


class _Routes:
    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._links = Capacities(graph).links
        self._network = nx.Graph(sorted((a, b) for a, b in graph.links if b in self._links[a]))
        self._table = cache(partial(MaxFlowTable, graph))
        self.measure = cache(self._measure)

    def by_dijkstra(self, source: int, target: int) -> tuple[int, ...]:
        """The route with the fewest hops, since the paper's graphs have no metrics."""
        graph = self._graph

        def hops(node: int, *_: object) -> int | None:
            return (
                int(not graph.pseudonode[node]) if graph.transit[node] or node == source else None
            )

        try:
            path = nx.single_source_dijkstra(self._network, source, target, weight=hops)[1]
        except (nx.NetworkXNoPath, nx.NodeNotFound):
            return ()
        return tuple(node for node in path if not graph.pseudonode[node])

    def by_maxflow(self, source: int, target: int, weights: tuple[float, float]) -> tuple[int, ...]:
        def ranking(router: int) -> list[int]:
            table = self._table(router)
            table.flow_weight, table.distance_weight = weights
            return [entry.via for entry in table.ranking(target)]

        def linked(router: int, other: int) -> bool:
            return other in self._table(router).neighbors

        return tuple(backtrack(source, target, ranking, linked).route)

    def _measure(self, route: tuple[int, ...]) -> Means:
        links = list(self._links)
        for router in route:
            links[router] = dict(links[router])
        for a, b in pairwise(route):
            links[a].pop(b, None)
            links[b].pop(a, None)
        inner, target = route[1:-1], route[-1]
        flows = [disjoint_paths(links, router, target) for router in inner]
        spare = [len(links[router]) for router, flow in zip(inner, flows, strict=True) if flow]
        degrees = sum(len(self._links[router]) for router in route)
        return Means(len(route), degrees, *(sum(n) / max(1, len(inner)) for n in (spare, flows)))
