"""What experiments run on: generated networks, the Topology Zoo, SNDlib, and the user's own."""

from __future__ import annotations

from importlib.resources import files
from random import Random

import networkx as nx
import topohub
from matplotlib.tri import Triangulation

from sidestep.core.errors import InputError
from sidestep.core.graph import Graph
from sidestep.core.model import Area, Database

_ACCESS_METRIC = 64
_ROUTERS_PER_SITE = 10


def from_networkx(network: nx.Graph[int], seed: int) -> Database:
    """With IDs dealt at random: ties go to the lower ID, and generators number their hubs first."""
    ids = dict(zip(network, Random(seed).sample(range(len(network)), len(network)), strict=True))
    return Database.from_links((str(ids[a]), str(ids[b]), 1) for a, b in network.edges)


def _names(collection: str) -> list[str]:
    paths = files(topohub).joinpath(f"data/{collection}").iterdir()
    return sorted(path.name.removesuffix(".json") for path in paths)


def zoo_names() -> list[str]:
    return _names("topozoo")


def zoo(name: str, *, distances: bool = False) -> Database:
    """A network of the Internet Topology Zoo, with every metric 1 or the length in kilometers."""
    return Database.from_links(
        (str(edge["source"]), str(edge["target"]), max(1, round(edge["dist"])) if distances else 1)
        for edge in topohub.get(f"topozoo/{name}")["edges"]
    )


def sndlib_names() -> list[str]:
    return _names("sndlib")


def sndlib(name: str) -> tuple[Database, dict[tuple[str, str], float]]:
    """One of SNDlib's networks, with each link's length for its metric, and its demands."""
    network = topohub.get(f"sndlib/{name}")
    links = [
        (str(edge["source"]), str(edge["target"]), max(1, round(edge["dist"])))
        for edge in network["edges"]
    ]
    rows = network["graph"]["demands"].items()
    demands = {(str(a), str(b)): amount for a, row in rows for b, amount in row.items()}
    return Database.from_links(links), demands


def two_tier(routers: int, seed: int) -> Database:
    """A provider's network in the manner of the IGen generator.

    Sites of ten routers lie at random in a square, joined by their Delaunay triangulation. A site
    has two core routers, and the rest are attached to both over slower links.
    """
    random = Random(seed)
    sites = max(2, routers // _ROUTERS_PER_SITE)
    joined = [(0, 1)]
    if sites > 2:
        x, y = ([random.random() for _ in range(sites)] for _ in "xy")
        joined = sorted(map(tuple, Triangulation(x, y).edges.tolist()))
    cores = [(2 * site, 2 * site + 1) for site in range(sites)]
    links = [(a, b, 1) for a, b in cores]
    for first, second in joined:
        links += [(a, b, 1) for a, b in zip(cores[first], cores[second], strict=True)]
    for router in range(2 * sites, routers):
        links += [(router, core, _ACCESS_METRIC) for core in cores[router % sites]]
    return Database.from_links((str(a), str(b), metric) for a, b, metric in links)


def largest_part(database: Database, name: str) -> Graph:
    """The largest connected part of any area."""
    best: tuple[Area, set[str]] | None = None
    for area in database.areas:
        graph = Graph(area)
        network = nx.Graph((graph.ids[a], graph.ids[b]) for a, b in graph.links)
        for part in nx.connected_components(network):
            if best is None or len(part) > len(best[1]):
                best = area, part
    if (
        best is None
        or sum(node.id in best[1] and not node.pseudonode for node in best[0].nodes) < 2
    ):
        raise InputError(f"{name}: no two routers are linked")
    area, part = best
    return Graph(Area.of(area.key, (node for node in area.nodes if node.id in part), area.links))
