"""Whether a pair of routers that is listed from both ends is one link or two.

A table collected from the routers themselves has each link twice, once from each end. Read as
parallel links, it would show repairs that the network lacks. So rows are paired into one link if
their ports say so, or else if every row has a mirror image.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Hashable, Sequence
from fractions import Fraction
from typing import NamedTuple

from sidestep.core.errors import InputError
from sidestep.daemon.formats.base import Collector, Rows
from sidestep.daemon.formats.text import excerpt

Weight = int | Fraction


class Edge(NamedTuple):
    source: str
    target: str
    metric: Weight | None
    reverse: Weight | None
    directed: bool
    ports: tuple[str, str] = ("", "")
    capacities: tuple[float, float] = (0.0, 0.0)
    """There and back."""


def join_directions(edges: list[Edge], collector: Collector) -> list[Edge]:
    """The edges, with the two that describe one link made one."""
    rows = collector.layout.rows
    collector.used_flags.add("--rows")
    if rows is Rows.LINKS or any(edge.directed for edge in edges):
        return edges
    has_ports = bool(edges) and all(all(edge.ports) for edge in edges)
    if has_ports:
        edges = _without_repeats(edges, collector)
    pairs = {(edge.source, edge.target) for edge in edges}
    if rows is None and not any((target, source) in pairs for source, target in pairs):
        return edges

    links: list[Edge] = []
    single = edges
    if has_ports:
        for end in 0, 1:
            single = _join(single, links, _by_port(end))
    if rows is Rows.DIRECTIONS or not has_ports:
        single = _join(single, links, _by_metrics)
        single = _join(single, links, _by_ends)
    if rows is Rows.DIRECTIONS:
        if clash := _first_mirrored(single):
            raise InputError(f"the rows from the two ends disagree about the link {clash}")
        if single:
            collector.note(
                f"{len(single):,} rows have no way back, and were taken to run both ways"
            )
        return links + single

    if single and not has_ports:
        links, single = [], edges
    if links:
        which = f"{len(links):,} of {len(links) + len(single):,} links are" if single else ""
        collector.note(
            f"{which or 'every link is'} listed from both ends, so two such rows were read as the "
            "two directions of one link; --rows links reads them as parallel links"
        )
    if example := _first_mirrored(single):
        collector.note(
            f"some routers are listed from both ends, such as {example}, and were taken to have "
            "parallel links; --rows directions reads two such rows as one link"
        )
    return links + single


_Key = Callable[[Edge, bool], Hashable]
"""What an edge has in common with its mirror image, for which the second argument is true."""


def _by_port(end: int) -> _Key:
    return lambda edge, mirrored: _port(edge.ports[end ^ mirrored])


def _by_metrics(edge: Edge, mirrored: bool) -> Hashable:
    metrics = edge.metric, edge.reverse or edge.metric
    return metrics[::-1] if mirrored else metrics


def _by_ends(edge: Edge, _mirrored: bool) -> Hashable:
    return edge.reverse is None


def _join(edges: Sequence[Edge], links: list[Edge], key: _Key) -> list[Edge]:
    """Add a link for each two edges that mirror each other, and return the other edges."""
    waiting: defaultdict[Hashable, deque[Edge]] = defaultdict(deque)
    for edge in edges:
        mirrors = waiting.get((edge.target, edge.source, key(edge, True)))
        if mirrors and _agree(mirrors[0], edge):
            first, own = mirrors.popleft(), edge.capacities[0]
            both = first.capacities[0] or own, own or first.capacities[0]
            links.append(first._replace(reverse=edge.metric, capacities=both))
        else:
            waiting[edge.source, edge.target, key(edge, False)].append(edge)
    return [edge for group in waiting.values() for edge in group]


def _agree(one: Edge, other: Edge) -> bool:
    return one.reverse in (None, other.metric) and other.reverse in (None, one.metric)


def _port(name: str) -> str:
    """A port's name as its neighbor may abbreviate it: `GigabitEthernet0/1` is `Gi0/1`."""
    return re.sub(r"^([a-z]{2})[a-z]* ?(?=\d)", r"\1", name.lower())


def _without_repeats(edges: list[Edge], collector: Collector) -> list[Edge]:
    distinct = list(dict.fromkeys(edges))
    if len(distinct) < len(edges):
        collector.note(f"left out {len(edges) - len(distinct):,} rows that repeat another's ports")
    uses = Counter((edge.source, edge.ports[0]) for edge in distinct)
    if shared := next((port for port, count in uses.items() if count > 1), None):
        collector.note(
            f"the port {excerpt(shared[1])} of {shared[0]} is in several rows, which were taken "
            "for separate links, though they would fail together"
        )
    return distinct


def _first_mirrored(edges: Sequence[Edge]) -> str:
    pairs = dict.fromkeys((edge.source, edge.target) for edge in edges)
    return next((f"{a} - {b}" for a, b in pairs if (b, a) in pairs), "")
