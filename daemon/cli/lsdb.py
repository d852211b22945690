"""`sidestep lsdb`: what the inputs say, as tables or as JSON that loads again."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import zip_longest

import click

from sidestep.core.model import Area, Link, Node, PrefixKind, Protocol, id_order
from sidestep.core.prefixes import prefix_bits
from sidestep.daemon import formats
from sidestep.daemon.cli import printable
from sidestep.daemon.cli.common.layout import given_layout, layout_options
from sidestep.daemon.cli.common.output import glossary, json_option, print_json, print_table
from sidestep.daemon.formats.lsdb_json import to_json
from sidestep.daemon.formats.text import counted

_PROTOCOLS = {
    Protocol.ISIS: "IS-IS",
    Protocol.OSPFV2: "OSPFv2",
    Protocol.OSPFV3: "OSPFv3",
    Protocol.OSPFV3_IPV4: "OSPFv3 for IPv4,",
}

_GLOSSARY = glossary(
    {
        "Columns": {
            "Links, Prefixes": "How many the router advertises.",
            "Metric, Reverse": "The link's cost from its first end, and from its second.",
            "Address, Far address": "Of its two ends, where the IGP tells them.",
            "Notes": "What sets a router or a link apart, such as overloaded or one-way.",
        },
    }
)


@click.command("lsdb", epilog=_GLOSSARY)
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@click.option("--summary", is_flag=True, help="Print only one line for each area.")
@click.option("--partial", is_flag=True, help="Show an incomplete database instead of refusing it.")
@layout_options
@json_option
def command(inputs: tuple[str, ...], summary: bool, partial: bool, as_json: bool) -> None:
    """Print a link-state database.

    An INPUT is a saved printout, a capture or a topology, recognised from its content; a running
    FRR's vty folder or BIRD's control socket; a containerlab folder; the example `abilene` or
    `ring`; or - for standard input. Several make one database.
    """
    reading = formats.read(inputs, partial=partial or None, layout=given_layout())
    for gap in reading.gaps:
        click.echo(f"sidestep: only part of a database: {printable(gap)}", err=True)
    database = reading.snapshot.database
    if as_json:
        print_json(to_json(database, reading.gaps))
        return
    names = {key: node.name for key, node in database.routers().items() if node.name}
    for index, area in enumerate(database.areas):
        if index and not summary:
            click.echo()
        labels = _labels(area, names)
        pairs = list(_pairs(area))
        click.secho(_headline(area, pairs), bold=True)
        if not summary:
            _print_routers(area, reading.snapshot.router.get(area.key.protocol))
            _print_links(area, pairs, labels)
            _print_prefixes(area, labels)


def _labels(area: Area, names: Mapping[str, str]) -> dict[str, str]:
    """Hostnames where they tell routers apart. An IS-IS LAN goes by its designated router's."""
    uses = Counter(names.values())
    labels = {key: name for key, name in names.items() if uses[name] == 1}
    for node in area.nodes:
        system, _, circuit = node.id.rpartition(".")
        if node.pseudonode and area.key.protocol is Protocol.ISIS and system in labels:
            labels[node.id] = f"{labels[system]}.{circuit}"
    return labels


def _pairs(area: Area) -> Iterator[tuple[Link, Link | None]]:
    """Each link once, with the way back if that is advertised. A LAN is always the far end."""
    groups: dict[tuple[str, str], list[Link]] = {}
    for link in sorted(area.links, key=lambda link: (link.address, link.metric)):
        groups.setdefault((link.source, link.target), []).append(link)
    place = {node.id: (node.pseudonode, index) for index, node in enumerate(area.nodes)}
    last = (True, len(place))
    for source, target in sorted(groups, key=lambda ends: [place.get(end, last) for end in ends]):
        back = groups.get((target, source), []) if source != target else []
        if not back or place.get(source, last) < place.get(target, last):
            for forward, reverse in zip_longest(groups[source, target], back):
                yield (forward, reverse) if forward else (reverse, None)


def _headline(area: Area, pairs: list[tuple[Link, Link | None]]) -> str:
    protocol, name, topology = area.key
    title = "Topology"
    if protocol is not Protocol.TOPOLOGY:
        title = f"{_PROTOCOLS[protocol]} {'' if protocol is Protocol.ISIS else 'area '}{name}"
    lans = sum(node.pseudonode for node in area.nodes)
    one_way = sum(reverse is None for _, reverse in pairs)
    counts = [
        counted(len(area.nodes) - lans, "router"),
        counted(lans, "LAN") if lans else "",
        counted(len(pairs), "link") + (f" ({one_way:,} one-way)" if one_way else ""),
        counted(len({entry.prefix for entry in area.prefixes}), "prefix", "prefixes"),
    ]
    return f"{title}{f' ({topology})' if topology else ''}: {', '.join(filter(None, counts))}"


def _print(headers: list[str], rows: list[list[object]]) -> None:
    """A table less its empty columns."""
    used = [i for i in range(len(headers)) if any(row[i] != "" for row in rows)]
    if rows:
        click.echo()
        print_table([headers[i] for i in used], ([row[i] for i in used] for row in rows))


def _print_routers(area: Area, own: str | None) -> None:
    links = Counter(link.source for link in area.links)
    prefixes = Counter(entry.node for entry in area.prefixes)

    def row(node: Node) -> list[object]:
        flags = {
            "this router": node.id == own,
            "overloaded": node.overloaded,
            "attached": node.attached,
            "no IPv4": node.no_ipv4,
            "no IPv6": node.no_ipv6,
        }
        name = node.name if node.name != node.id else ""
        advertised = prefixes[node.id] if prefixes else ""
        return [node.id, name, links[node.id], advertised, ", ".join(filter(flags.get, flags))]

    routers = [row(node) for node in area.nodes if not node.pseudonode]
    _print(["Router", "Name", "Links>", "Prefixes>", "Notes"], routers)


def _print_links(
    area: Area, pairs: list[tuple[Link, Link | None]], labels: Mapping[str, str]
) -> None:
    lans = {node.id for node in area.nodes if node.pseudonode}
    rows: list[list[object]] = []
    for link, reverse in pairs:
        on_lan = link.target in lans
        back = reverse.metric if reverse and reverse.metric != link.metric and not on_lan else ""
        note = "one-way, so unused" if reverse is None else "LAN" if on_lan else ""
        note = note or ("virtual" if link.virtual else "")
        ends = [labels.get(end, end) for end in (link.source, link.target)]
        rows.append(
            [*ends, link.metric, back, link.address, reverse.address if reverse else "", note]
        )
    _print(["From", "To", "Metric>", "Reverse>", "Address", "Far address", "Notes"], rows)


def _print_prefixes(area: Area, labels: Mapping[str, str]) -> None:
    _print(
        ["Prefix", "Advertised by", "Metric>", "Kind", "Forward to"],
        [
            [prefix, labels.get(node, node), metric, "" if kind is PrefixKind.INTRA else kind, via]
            for prefix, node, metric, kind, via in sorted(
                area.prefixes, key=lambda entry: (prefix_bits(entry.prefix), id_order(entry.node))
            )
        ],
    )
    _print(
        ["Boundary router", "Behind", "Metric>"],
        [[far, labels.get(near, near), metric] for near, far, metric in area.boundaries],
    )
