"""Several snapshots as one, within the limits."""

from __future__ import annotations

import unicodedata
from collections import Counter
from collections.abc import Sequence

from sidestep.core.errors import InputError
from sidestep.core.model import Area, AreaKey, Database, Link, Node, Protocol
from sidestep.core.snapshot import Snapshot
from sidestep.daemon.formats import limits


def merge(snapshots: Sequence[Snapshot]) -> Snapshot:
    parts: dict[AreaKey, list[Area]] = {}
    views: dict[Protocol, set[str]] = {}
    for snapshot in snapshots:
        for area in snapshot.database.areas:
            parts.setdefault(area.key, []).append(area)
        for protocol, router in snapshot.router.items():
            views.setdefault(protocol, set()).add(router)
    database = Database.of(map(_unite, parts.values()))
    check_limits(database)
    # Files saved on different routers are nobody's own view.
    own = {protocol: min(routers) for protocol, routers in views.items() if len(routers) == 1}
    adjacencies = dict.fromkeys(
        adjacency
        for snapshot in snapshots
        for adjacency in snapshot.adjacencies
        if len(views.get(adjacency.protocol, ())) <= 1
    )
    return Snapshot(database, own, tuple(adjacencies))


def check_limits(database: Database) -> None:
    areas = database.areas
    limits.check_count(sum(len(area.nodes) for area in areas), limits.MAX_NODES, "nodes")
    limits.check_count(sum(len(area.links) for area in areas), limits.MAX_LINKS, "links")
    limits.check_count(sum(len(area.prefixes) for area in areas), limits.MAX_PREFIXES, "prefixes")


def near_twins(database: Database) -> list[list[str]]:
    """The groups of a topology's routers whose names differ only in case, in the width of
    their letters, or in punctuation around them."""
    groups: dict[str, list[str]] = {}
    for area in database.areas:
        for node in area.nodes if area.key.protocol is Protocol.TOPOLOGY else ():
            plain = unicodedata.normalize("NFKC", node.id).casefold().strip(".,;:*'\"`")
            groups.setdefault(plain, []).append(node.id)
    return [names for names in groups.values() if len(names) > 1]


def _unite(areas: list[Area]) -> Area:
    """Links that two files both hold count once; where the two differ, neither is believed."""
    if len(areas) == 1:
        return areas[0]
    nodes: dict[str, Node] = {}
    links: dict[tuple[str, str], list[Link]] = {}
    for area in areas:
        for node in area.nodes:
            if node.id not in nodes or nodes[node.id].label == node.id:
                nodes[node.id] = node
        own: dict[tuple[str, str], list[Link]] = {}
        for link in area.links:
            own.setdefault((link.source, link.target), []).append(link)
        for (source, target), group in own.items():
            known = links.setdefault((source, target), group)
            if Counter(link.metric for link in known) != Counter(link.metric for link in group):
                raise InputError(
                    f"the files disagree about the link from {source} to {target} in {area.key}; "
                    "give files that were saved at the same time"
                )
    return Area.of(
        areas[0].key,
        nodes.values(),
        (link for group in links.values() for link in group),
        (prefix for area in areas for prefix in area.prefixes),
        (boundary for area in areas for boundary in area.boundaries),
    )
