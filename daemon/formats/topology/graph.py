"""A plain graph, from no IGP, as every topology format builds it.

A reader hands over nodes and links as its file has them. What can be judged only of the whole file
waits for `deliver`: whether the names are numbers, whether fractional metrics need scaling, and
whether two entries are one link seen from both ends.
"""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from fractions import Fraction

from sidestep.core.errors import InputError
from sidestep.core.graph import last_resort_metric
from sidestep.core.model import Area, AreaKey, Database, Link, Node, Prefix, Protocol
from sidestep.core.snapshot import Snapshot
from sidestep.daemon.formats import limits
from sidestep.daemon.formats.base import Collector
from sidestep.daemon.formats.text import excerpt, safe_name
from sidestep.daemon.formats.topology.directions import Edge, Weight, join_directions
from sidestep.daemon.formats.values import node_id

_INTEGER = re.compile(r"[-+]?\d{1,30}(?:\.0+)?|\d(?:\.\d{1,20})?[eE]\+\d\d")
_MAX_SCALE = 1000


def weight(value: object) -> Weight:
    """A link's metric, from a number or its text."""
    try:
        number = float(value) if type(value) in (str, int, float) else math.nan  # type: ignore[arg-type]
    except (ValueError, OverflowError):
        number = math.nan
    if not 0 < number <= limits.MAX_METRIC:
        raise InputError(
            f"a link's metric must be above 0 and at most {limits.MAX_METRIC}, not {excerpt(value)}"
        )
    return int(number) if number.is_integer() else Fraction(str(number))


class TopologyBuilder:
    def __init__(self, collector: Collector) -> None:
        self.collector = collector
        self._names: dict[str, str] = {}
        self._declared: set[str] = set()
        self._edges: list[Edge] = []
        self._lans: list[Sequence[tuple[str, int]]] = []
        self._prefixes: list[Prefix] = []

    def node(self, identity: object, label: object = None) -> None:
        """Declare a node. Once any is declared, links may join declared nodes only."""
        name = self._id(identity)
        if name in self._declared:
            raise InputError(f"two nodes have the ID {excerpt(name)}")
        self._declared.add(name)
        if type(label) in (str, int):
            self._names[name] = safe_name(str(label)) or name

    def link(
        self,
        source: object,
        target: object,
        metric: Weight | None = None,
        reverse: Weight | None = None,
        *,
        directed: bool = False,
        ports: tuple[str, str] = ("", ""),
        capacity: float = 0.0,
    ) -> None:
        ends = self._id(source), self._id(target)
        self._edges.append(Edge(*ends, metric, reverse, directed, ports, (capacity, capacity)))
        limits.check_count(len(self._edges), limits.MAX_LINKS // 2, "links")

    def lan(self, ports: Sequence[tuple[str, int]]) -> None:
        """A LAN of these routers, each with its metric."""
        self._lans.append(sorted((self._id(node), metric) for node, metric in ports))

    def check_ends(self) -> None:
        if self._declared and (unknown := self._names.keys() - self._declared):
            raise InputError(f"a link ends at {excerpt(min(unknown))}, which is not a listed node")

    def prefix(self, prefix: str, node: object, metric: int) -> None:
        self._prefixes.append(Prefix(prefix, self._id(node), metric))

    def deliver(self, *, cables: bool = False) -> None:
        """`cables` says that the format has one entry for each link, whichever end is first."""
        self.check_ends()
        collector = self.collector
        if not (nodes := self._nodes()):
            return
        words = [key for key in nodes if not _INTEGER.fullmatch(key)]
        if len(words) == 1 and len(nodes) > 3:
            collector.note(f"every node is a number but {excerpt(words[0])}; is that a slip?")
        edges = [
            Edge(nodes[edge.source].id, nodes[edge.target].id, *edge[2:])
            for edge in self._edges
            if nodes[edge.source] != nodes[edge.target]
        ]
        if len(edges) < len(self._edges):
            collector.note(f"left out {len(self._edges) - len(edges)} links from a node to itself")
        scale = _scale(edges, collector)
        if not cables:
            edges = join_directions(edges, collector)
        arcs = Counter((edge.source, edge.target) for edge in edges if edge.directed)

        def whole(metric: Weight | None) -> int:
            return max(1, round((metric or 1) * scale))

        links = []
        for source, target, metric, reverse, directed, _, sizes in edges:
            links.append(Link(source, target, whole(metric), capacity=sizes[0]))
            if directed and (target, source) not in arcs:
                collector.note("edges that have only one direction were taken to run both ways")
            if not directed or (target, source) not in arcs:
                links.append(Link(target, source, whole(reverse or metric), capacity=sizes[1]))
        members = set(nodes.values())
        for place, ports in enumerate(sorted(map(tuple, self._lans)), start=1):
            lan = f"lan:{ports[0][0][:200]}:{place}"
            members.add(Node(lan, pseudonode=True))
            for name, cost in ports:
                links += [Link(nodes[name].id, lan, cost * scale), Link(lan, nodes[name].id, 0)]
        prefixes = (entry._replace(node=nodes[entry.node].id) for entry in self._prefixes)
        area = Area.of(AreaKey(Protocol.TOPOLOGY, "0"), members, links, prefixes)
        limit = last_resort_metric(area)
        if drained := [link for link in area.links if link.metric >= limit]:
            collector.note(
                f"no repair uses a link with an IGP's maximum metric, such as {drained[0].metric} "
                f"from {drained[0].source} to {drained[0].target}"
            )
        collector.add(Snapshot(Database((area,))))

    def _id(self, identity: object) -> str:
        if type(identity) is str and identity in self._names:
            return identity
        name = node_id(identity)
        self._names.setdefault(name, name)
        limits.check_count(len(self._names), limits.MAX_NODES, "nodes")
        return name

    def _nodes(self) -> dict[str, Node]:
        """Where all names are integers they are the IDs, whatever the file numbers its nodes."""
        names = self._names
        labels = _integers(names)
        if labels and (not self._declared or len(set(labels.values())) == len(names)):
            return {key: Node(label, label) for key, label in labels.items()}
        return {key: Node(key, name) for key, name in names.items()}


def _integers(names: Mapping[str, str]) -> dict[str, str]:
    """The names as integers, however a spreadsheet spelled them, if all of them are."""
    if not all(map(_INTEGER.fullmatch, names.values())):
        return {}
    numbers = {key: Fraction(name) for key, name in names.items()}
    whole = all(number.denominator == 1 for number in numbers.values())
    return {key: str(number) for key, number in numbers.items()} if whole else {}


def _scale(edges: list[Edge], collector: Collector) -> int:
    """The factor that makes every metric whole, which leaves the shortest paths as they are."""
    bare = [edge for edge in edges if edge.metric is None]
    if bare and len(bare) < len(edges):
        raise InputError(
            f"the link from {bare[0].source} to {bare[0].target} has no metric, though others do"
        )
    if bare:
        collector.note("the links have no metric, cost or weight, so each counts 1")
    metrics = {metric for edge in edges for metric in (edge.metric, edge.reverse) if metric}
    scale = math.lcm(*{metric.denominator for metric in metrics})
    if scale > 1:
        rounded = " and rounded" if scale > _MAX_SCALE else ""
        scale = min(scale, _MAX_SCALE)
        if max(metrics) * scale > limits.MAX_METRIC:
            raise InputError("the metrics are fractions, and too large to be scaled to whole ones")
        collector.note(f"some metrics are fractions, so all were multiplied by {scale}{rounded}")
    return scale
