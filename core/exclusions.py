"""The links that their owners keep all repairs off (RFC 7812's MRT-ineligible links), and the
groups that share a risk, from the names that users give to those of a database.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from sidestep.core.model import Area, Database, Link
from sidestep.core.plan import Risk

Groups = Mapping[str, Sequence[Sequence[str]]]
"""Each group's members: a link's two ends, a router or a LAN."""


def excluding(area: Area, links: Iterable[Link]) -> Area:
    """With these links excluded both ways. Parallel links are paired in order."""
    if not (chosen := set(links)):
        return area
    bundles = _bundles(area)
    for link in list(chosen):
        if link in (own := bundles[link.source, link.target]):
            chosen.update(bundles[link.target, link.source][own.index(link) :][:1])
    return replace(area, excluded=tuple(sorted(chosen.intersection(area.links) | {*area.excluded})))


def risks_of(database: Database, groups: Groups) -> tuple[frozenset[Risk], ...]:
    """What the database lacks may just be down. A repeated link is the next parallel one."""
    nodes = [node for area in database.areas for node in area.nodes] if groups else []
    ids = {node.name: node.id for node in nodes} | {node.id: node.id for node in nodes}
    found = []
    for members in groups.values():
        named = [tuple(sorted(ids.get(name, name) for name in member)) for member in members]
        found.append(frozenset(Risk(ends, named[:n].count(ends)) for n, ends in enumerate(named)))
    return tuple(found)


def _bundles(area: Area) -> dict[tuple[str, str], list[Link]]:
    bundles = defaultdict(list)
    for link in area.links:
        bundles[link.source, link.target].append(link)
    return bundles
