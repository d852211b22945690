"""Networks for labs: from any database, or from a few links."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from sidestep.core.errors import InputError
from sidestep.core.model import Area, Database, Protocol, id_order
from sidestep.daemon.tools.lab.spec import BACKBONE, Level, Link, Network, Port, Router, Software

_RESERVED_NAMES = ("host", "mgmt-net", "macvlan")
"""In a containerlab link these stand for the machine itself and its networks."""

IGPS = {
    "isis": (Protocol.ISIS, Software.FRR),
    "ospf": (Protocol.OSPFV2, Software.FRR),
    "ospf3": (Protocol.OSPFV3, Software.FRR),
    "bird": (Protocol.OSPFV2, Software.BIRD),
    "bird3": (Protocol.OSPFV3, Software.BIRD),
}
"""What `--igp` takes."""
_LIKE = {Protocol.OSPFV2: "ospf", Protocol.OSPFV3: "ospf3", Protocol.OSPFV3_IPV4: "ospf"}


def from_links(
    links: Iterable[Link | tuple[str, str] | tuple[str, str, int] | tuple[str, str, int, int]],
    igp: str | None = "isis",
    **options: Any,
) -> Network:
    """Routers numbered in the order of their names; `options` are the `Network`'s other fields.

    With no `igp`, the lab has only namespaces, links and addresses.
    """
    made = tuple(link if isinstance(link, Link) else Link.between(*link) for link in links)
    hosts = {host.name for host in options.get("hosts", ())}
    names = sorted({node for link in made for node in link.nodes} - hosts, key=_natural)
    if igp is None:
        routers = tuple(Router(name, software=Software.NONE, sidestep=None) for name in names)
        return Network(routers, made, protocols=(), **options)
    protocol, software = IGPS[igp]
    options.setdefault("protocols", (protocol,))
    return Network(tuple(Router(name, software=software) for name in names), made, **options)


def _natural(name: str) -> tuple[int, str]:
    return len(name), name


def ring(size: int = 6, igp: str | None = "isis", **options: Any) -> Network:
    """r1 to rN, every metric 10."""
    return from_links(
        [(f"r{n}", f"r{n % size + 1}") for n in range(1, size + 1)], igp=igp, **options
    )


def safe_names(labels: dict[str, str]) -> dict[str, str]:
    """For each key, a name like its label that suits a host, a file and a container.

    They differ even when case is ignored.
    """
    names: dict[str, str] = {}
    taken = set(_RESERVED_NAMES)
    for key, label in labels.items():
        plain = unicodedata.normalize("NFKD", label).encode("ascii", "ignore").decode()
        stem = re.sub(r"[^A-Za-z0-9]+", "-", plain).strip("-")[:30].rstrip("-")
        name = stem = stem if stem[:1].isalpha() else f"r{stem}"
        suffix = len(names)
        while name.lower() in taken:
            suffix += 1
            name = f"{stem}-{suffix}"
        taken.add(name.lower())
        names[key] = name
    return names


def from_database(database: Database, igp: str | None = None, **options: Any) -> Network:
    """The database's routers, two-way links, LANs and metrics, with new addresses.

    Routers keep the order of their IDs, and so the GADAG root. Areas and levels carry over when
    the lab runs the same kind of IGP, which it does by default; otherwise they become one area.
    Metrics that the IGP cannot hold are scaled down together.
    """
    areas = _one_protocol(database)
    found = areas[0].key.protocol
    igp = igp or _LIKE.get(found, "isis")
    protocol, software = IGPS[igp]
    nodes = Database(tuple(areas)).routers()
    names = safe_names({key: nodes[key].label for key in sorted(nodes, key=id_order)})
    routers = [
        Router(name, nodes[key].label, software=software, overloaded=nodes[key].overloaded)
        for key, name in names.items()
    ]
    by_area = {area.key.area: list(_links(area, names)) for area in areas}
    if found is Protocol.ISIS:
        links = _merged_levels(by_area.get("level-1", []), by_area.get("level-2", []))
        if protocol is Protocol.ISIS:
            routers = list(_with_levels(routers, links))
    elif found is Protocol.TOPOLOGY or protocol is Protocol.ISIS:
        links = [link for group in by_area.values() for link in group]
    else:
        links = [replace(link, area=area) for area, group in by_area.items() for link in group]
        if len(by_area) == 1:
            links = [replace(link, area=BACKBONE) for link in links]
    if not links:
        raise InputError("the input has no two routers that are linked in both directions")
    links = _within(links, 2**24 - 2 if protocol is Protocol.ISIS else 2**16 - 2)
    options.setdefault("protocols", (protocol,))
    return Network(tuple(routers), tuple(links), **options)


def _one_protocol(database: Database) -> list[Area]:
    """The areas of the protocol, or IS-IS topology, that has the most links."""
    groups = defaultdict(list)
    for area in database.areas:
        groups[area.key.protocol, area.key.topology].append(area)
    if not groups:
        raise InputError("the input has no routers")
    return max(groups.values(), key=lambda areas: sum(len(area.links) for area in areas))


def _links(area: Area, names: dict[str, str]) -> Iterator[Link]:
    metrics: defaultdict[tuple[str, str], list[int]] = defaultdict(list)
    for link in area.links:
        metrics[link.source, link.target].append(link.metric)
    lans = defaultdict(list)
    for source, target in sorted(metrics, key=lambda pair: tuple(map(id_order, pair))):
        forward, backward = metrics[source, target], metrics.get((target, source))
        if source not in names or not backward:
            continue
        if target not in names:
            lans[target].append(Port(names[source], min(forward)))
        elif id_order(source) < id_order(target):
            for metric, reverse in zip(forward, backward, strict=False):
                yield Link.between(names[source], names[target], metric, reverse)
    yield from (Link(tuple(ports), lan=True) for ports in lans.values() if len(ports) > 1)


def _merged_levels(level_1: list[Link], level_2: list[Link]) -> list[Link]:
    """One link for each that stands in both levels."""
    unmatched = defaultdict(list)
    for link in level_2:
        unmatched[link.nodes, link.lan].append(link)
    links = []
    for link in level_1:
        twins = unmatched[link.nodes, link.lan]
        links.append(replace(link, level="level-1-2" if twins else "level-1"))
        del twins[:1]
    only: Level | None = "level-2" if level_1 else None
    return links + [replace(link, level=only) for rest in unmatched.values() for link in rest]


def _with_levels(routers: list[Router], links: list[Link]) -> Iterator[Router]:
    """Each connected part of level 1 becomes an area."""
    neighbors: defaultdict[str, list[str]] = defaultdict(list)
    backbone: set[str] = set()
    for link in links:
        if link.level != "level-1":
            backbone.update(link.nodes)
        for node in link.nodes if link.level in ("level-1", "level-1-2") else ():
            neighbors[node] += link.nodes
    area_of: dict[str, int] = {}
    count = 0
    for start in neighbors:
        count += start not in area_of
        waiting = [start]
        while waiting:
            if (node := waiting.pop()) not in area_of:
                area_of[node] = count
                waiting += neighbors[node]
    for router in routers:
        level: Level = "level-2"
        if router.name in area_of:
            level = "level-1-2" if router.name in backbone else "level-1"
        number = area_of.get(router.name, 0 if area_of else 1)
        yield replace(router, level=level, isis_area=f"49.{number:04x}")


def _within(links: list[Link], most: int) -> list[Link]:
    scale = min(1, most / max(1, *(port.metric for link in links for port in link.ports)))

    def scaled(port: Port) -> Port:
        return replace(port, metric=max(1, round(port.metric * scale)))

    return [replace(link, ports=tuple(map(scaled, link.ports))) for link in links]
