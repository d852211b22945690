"""IS-IS link-state PDUs, however they were read, and their one assembly into the model.

A reader turns each LSP fragment into an `Lsp` and adds it to an `IsisRecords`, which keeps the
newest instance. A system counts only while its fragment 0 lives, and that fragment alone gives its
flags and topologies (ISO 10589 7.2.5, RFC 5120 4). Its links and prefixes are those of all of its
fragments together.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from sidestep.core.model import Area, AreaKey, Database, Link, Node, Prefix, PrefixKind, Protocol
from sidestep.core.prefixes import family_of
from sidestep.daemon.formats.igp.records import Records, absent_neighbors
from sidestep.daemon.formats.text import safe_name, some

STANDARD, IPV6_UNICAST, OTHER_TOPOLOGY = 0, 2, -1
"""The first two topology IDs carry unicast routes. Records of any other are ignored."""
MAX_SEQUENCE = 0xFFFFFFFF
MAX_LINK_METRIC = 0xFFFFFF
MAX_PATH_METRIC = 0xFE000000


class IsReach(NamedTuple):
    """An entry of TLV 2 (narrow), 22 or 222."""

    neighbor: str
    """Always with its pseudonode number: `0000.0000.0007.00`."""
    metric: int
    topology: int = STANDARD
    narrow: bool = False


class IpReach(NamedTuple):
    """An entry of TLV 128 or 130 (narrow), 135, 235, 236 or 237."""

    prefix: str
    metric: int
    topology: int = STANDARD
    narrow: bool = False
    down: bool = False
    external_metric: bool = False
    """The I/E bit of a narrow metric. Being redistributed (TLV 130, or 236's X bit) is not it."""


class MultiTopologyEntry(NamedTuple):
    """An entry of TLV 229."""

    id: int
    overloaded: bool = False
    attached: bool = False

    @classmethod
    def of(cls, word: int) -> MultiTopologyEntry:
        return cls(word & 0xFFF, bool(word & 0x8000), bool(word & 0x4000))


class Lsp(NamedTuple):
    level: int
    system: str
    """`0000.0000.0007`, in lower case."""
    pseudonode: int = 0
    fragment: int = 0
    sequence: int = 1
    lifetime: int = 1200
    """Seconds remaining; 0 is a purge."""
    checksum: int = 0
    hostname: str = ""
    overloaded: bool = False
    attached: bool = False
    topologies: tuple[MultiTopologyEntry, ...] = ()
    neighbors: tuple[IsReach, ...] = ()
    prefixes: tuple[IpReach, ...] = ()
    families: tuple[int, ...] = ()
    """The IP versions in TLV 129, protocols supported. Empty if they are not known."""

    @property
    def key(self) -> tuple[int, str, int, int]:
        return self.level, self.system, self.pseudonode, self.fragment

    @property
    def node(self) -> str:
        return f"{self.system}.{self.pseudonode:02x}" if self.pseudonode else self.system

    @property
    def purged(self) -> bool:
        return self.lifetime == 0

    @property
    def has_body(self) -> bool:
        """A brief listing prints only the header."""
        return bool(self.hostname or self.neighbors or self.prefixes)

    def with_entries(self, entries: Sequence[IsReach | IpReach]) -> Lsp:
        return self._replace(
            neighbors=tuple(entry for entry in entries if isinstance(entry, IsReach)),
            prefixes=tuple(entry for entry in entries if isinstance(entry, IpReach)),
        )

    def supersedes(self, old: Lsp) -> bool:
        """ISO 10589 7.3.16. Numbering starts again after a purge of the highest number."""
        if old.purged and old.sequence == MAX_SEQUENCE:
            return self.sequence != MAX_SEQUENCE
        if self.purged and self.sequence == MAX_SEQUENCE:
            return old.sequence == MAX_SEQUENCE
        return (self.sequence, self.purged) > (old.sequence, old.purged)


def split_lsp_id(text: str) -> tuple[str, int, int]:
    """The system, the pseudonode and the fragment in an ID such as `r1.00-00`."""
    return text[:-6].strip(), int(text[-5:-3], 16), int(text[-2:], 16)


def advertised_links(lsps: Iterable[Lsp]) -> list[Link]:
    """Those of every topology, whether or not the other end is there."""
    entries = ((lsp.node, entry) for lsp in lsps for entry in lsp.neighbors)
    return [Link(node, entry.neighbor.removesuffix(".00"), entry.metric) for node, entry in entries]


def without_hidden_links(lsp: Lsp) -> Lsp:
    """RFC 5305 3 leaves a link of the highest metric out of SPF. FRR alone routes over it."""
    hidden = [entry for entry in lsp.neighbors if entry.metric >= MAX_LINK_METRIC]
    twins = {(entry.neighbor, entry.topology) for entry in hidden}
    shown = (e for e in lsp.neighbors if not (e.narrow and (e.neighbor, e.topology) in twins))
    return lsp._replace(neighbors=tuple(e for e in shown if e.metric < MAX_LINK_METRIC))


class IsisRecords(Records[Lsp]):
    def assemble(self, root: str = "") -> tuple[Database, list[str]]:
        areas: list[Area] = []
        gaps = []
        for level in (1, 2):
            lsps = [self.newest[key] for key in sorted(self.newest) if key[0] == level]
            fragments: dict[str, list[Lsp]] = {}
            for lsp in lsps:
                if not lsp.purged:
                    fragments.setdefault(lsp.node, []).append(lsp)
            systems = {node: found for node, found in fragments.items() if found[0].fragment == 0}
            if level not in self.vouched:
                withdrawn = {lsp.node for lsp in lsps if lsp.purged and lsp.fragment == 0}
                counted = (lsp for found in systems.values() for lsp in found)
                absent = absent_neighbors(systems, advertised_links(counted), withdrawn, root)
                if absent or (fragments and not systems):
                    names = some(absent or list(fragments))
                    gaps.append(f"the level-{level} LSP of {names} is missing")
            areas += _areas(level, systems)
        return Database.of(areas), gaps


def _areas(level: int, systems: dict[str, list[Lsp]]) -> Iterator[Area]:
    for topology, name in (STANDARD, ""), (IPV6_UNICAST, "ipv6"):
        nodes = {node.id: node for found in systems.values() if (node := _node(found, topology))}
        if all(node.pseudonode for node in nodes.values()):
            continue
        if topology == STANDARD:
            _mark_missing_families(nodes, systems)
        links = (link for node in nodes for link in _links(systems[node], topology))
        yield Area.of(
            AreaKey(Protocol.ISIS, f"level-{level}", name),
            nodes.values(),
            (link for link in links if link.target in nodes and link.target != link.source),
            (prefix for node in nodes for prefix in _prefixes(systems[node], topology)),
        )


def _mark_missing_families(nodes: dict[str, Node], systems: dict[str, list[Lsp]]) -> None:
    """RFC 1195 1.4: where one topology carries both IP versions, a router may forward just one."""
    spoken = {node: {f for lsp in systems[node] for f in lsp.families} for node in nodes}
    partial = [node for node, families in spoken.items() if len(families) == 1]
    entries = (e for node in nodes for lsp in systems[node] for e in lsp.prefixes)
    carried = {family_of(e.prefix) for e in entries if e.topology == STANDARD} if partial else set()
    for node in partial if len(carried) > 1 else ():
        has = spoken[node]
        nodes[node] = nodes[node]._replace(no_ipv4=4 not in has, no_ipv6=6 not in has)


def _node(fragments: list[Lsp], topology: int) -> Node | None:
    """The system as a node, if it takes part in the topology. A LAN serves them all."""
    first = fragments[0]
    if first.pseudonode:
        return Node(first.node, pseudonode=True)
    entries = first.topologies or (MultiTopologyEntry(STANDARD),)
    if not (flags := next((entry for entry in entries if entry.id == topology), None)):
        return None
    return Node(
        first.system,
        safe_name(next((lsp.hostname for lsp in fragments if lsp.hostname), "")),
        overloaded=first.overloaded if topology == STANDARD else flags.overloaded,
        # FRR sets the header's bit alone, and follows it in every topology.
        attached=first.level == 1 and (first.attached or flags.attached),
    )


def _links(fragments: list[Lsp], topology: int) -> Iterator[Link]:
    """While a network moves to wide metrics it advertises both kinds, and the wide one counts."""
    node, is_lan = fragments[0].node, bool(fragments[0].pseudonode)
    wanted = STANDARD if is_lan else topology
    entries = [entry for lsp in fragments for entry in lsp.neighbors if entry.topology == wanted]
    wide = {entry.neighbor for entry in entries if not entry.narrow}
    for entry in entries:
        if not (entry.narrow and entry.neighbor in wide):
            yield Link(node, entry.neighbor.removesuffix(".00"), 0 if is_lan else entry.metric)


def _prefixes(fragments: list[Lsp], topology: int) -> Iterator[Prefix]:
    first = fragments[0]
    if first.pseudonode:
        return
    entries = [entry for lsp in fragments for entry in lsp.prefixes if entry.topology == topology]
    wide = {entry.prefix for entry in entries if not entry.narrow}
    for entry in entries:
        if entry.metric > MAX_PATH_METRIC or (entry.narrow and entry.prefix in wide):
            continue
        if entry.external_metric:
            kind = PrefixKind.EXTERNAL_2
        else:  # RFC 7775 2: in level 2 the up/down bit changes no preference.
            kind = PrefixKind.INTER if entry.down and first.level == 1 else PrefixKind.INTRA
        yield Prefix(entry.prefix, first.system, entry.metric, kind)
