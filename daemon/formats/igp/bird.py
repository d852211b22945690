"""BIRD's `show ospf state`, from BIRD 1.6 and 2, for OSPFv2 and OSPFv3.

It prints nodes rather than LSAs: in each area the routers by ascending ID, each with all that it
advertises, and then the LANs. Two things are left out, which other printouts supply if they are
there: the designated router's address, which names an OSPFv2 LAN (`show ospf lsadb`; else the
subnet's address stands in), and whether an area takes externals (`show ospf`).
"""

from __future__ import annotations

import re
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from ipaddress import IPv4Address, IPv4Network
from itertools import chain, pairwise

from sidestep.core.errors import InputError
from sidestep.core.model import Protocol
from sidestep.daemon.formats.base import Collector, Document, Format
from sidestep.daemon.formats.igp import ospf_records as ospf
from sidestep.daemon.formats.igp.ospf_records import Body, LinkType, Lsa, LsaType, RouterLink
from sidestep.daemon.formats.igp.records import canonical_address, dotted, parse_prefix
from sidestep.daemon.formats.text import excerpt, numbered_lines

COMMAND = "birdc show ospf state all"
_STATE = re.compile(r"area [\d.]{7,15}\s++router [\d.]{7,15}\s++(?:distance|unreachable)")
_V3_LAN = re.compile(r"\[([\d.]{7,15})-(\d{1,10})\]")
_AREA_KIND = re.compile(r"Area: (\S{7,15}) .{0,40}\s++Stub:\s++(Yes|No)\s++NSSA:\s++(Yes|No)")
_IDLE_AREA = re.compile(r"Area: (\S{7,15}) (?:.*+\n){1,8}?\s*+Number of adjacent neighbors:\s++0")
_NETWORK_HEADERS = re.compile(
    r"^ ?Area (\S{7,15})$|^ {0,4}0002  (\S{7,15}) {1,9}(\S{7,15}) ", re.MULTILINE
)
_WITH_METRIC = {"router", "vlink", "network", "stubnet", "xnetwork", "xrouter"}
_EXTERNALS = {"external": LsaType.EXTERNAL, "nssa-ext": LsaType.NSSA}
_KEYWORDS = {*_WITH_METRIC, *_EXTERNALS, "area", "distance", "unreachable", "dr", "address"}


@dataclass(slots=True)
class _Node:
    name: str
    """A router ID, a LAN's subnet, or `[router ID-interface ID]` for an OSPFv3 LAN."""
    is_lan: bool
    distance: int | None = None
    designated: str = ""
    links: list[RouterLink] = field(default_factory=list)
    """A link to a LAN has the LAN's name for its target."""
    prefixes: list[tuple[str, int]] = field(default_factory=list)
    others: list[tuple[LsaType, Body]] = field(default_factory=list)

    @property
    def is_own(self) -> bool:
        return self.distance == 0 and not self.is_lan


@dataclass
class _Area:
    id: str
    """Empty for the `other ASBRs`."""
    nodes: list[_Node] = field(default_factory=list)
    protocol: Protocol = Protocol.OSPFV2


class State:
    """One or more printouts of `show ospf state`. The protocol is told from them unless given."""

    def __init__(self, text: str, protocol: Protocol | None = None) -> None:
        self.areas = _parse(text)
        for area in self.areas:
            area.protocol = protocol or area.protocol
        self._closed = {area for area, *kind in _AREA_KIND.findall(text) if "Yes" in kind}
        self._idle = set(_IDLE_AREA.findall(text))
        self._addresses: dict[tuple[str, str], list[IPv4Address]] = {}
        scope = ""
        for title, address, router in _NETWORK_HEADERS.findall(text):
            scope = title or scope
            if address:
                try:
                    self._addresses.setdefault((scope, router), []).append(IPv4Address(address))
                except ValueError:
                    raise InputError(f"{excerpt(address)} is no link state ID") from None
        for addresses in self._addresses.values():
            addresses.sort()

    def routers(self) -> set[tuple[Protocol, str]]:
        """Those that printed it."""
        return {(area.protocol, n.name) for area in self.areas for n in area.nodes if n.is_own}

    def lsas(self) -> Iterator[Lsa]:
        for area in self.areas:
            lans = self._lan_ids(area)
            joined = {}
            for node, lan in lans:
                joined[node.name, ""] = lan
                joined |= {(node.name, link.target): lan for link in node.links}
            closed = area.id in self._closed or any(
                kind is LsaType.NSSA for node in area.nodes for kind, _ in node.others
            )
            for node in area.nodes:
                if not node.is_lan:
                    yield from _router_lsas(area, node, joined, not closed)
            for node, lan in lans:
                yield from _network_lsas(area, node, lan)

    def _lan_ids(self, area: _Area) -> list[tuple[_Node, str]]:
        found: dict[str, _Node] = {}
        for node in area.nodes:
            if node.is_lan:
                lan = _lan_id(node.name)
                if "/" in node.name:
                    subnet = IPv4Network(node.name)
                    known = self._addresses.get((area.id, node.designated), [])
                    index = bisect_left(known, subnet.network_address)
                    if index < len(known) and known[index] in subnet:
                        lan = f"lan:{known[index]}"
                # Separate LANs may use the same subnet.
                found[f"{lan}:{len(found)}" if lan in found else lan] = node
        return [(node, lan) for lan, node in found.items()]

    def gap(self) -> str:
        """Why the printout seems to be cut short, since it has no end mark."""
        areas = [area for area in self.areas if area.id]
        counts = Counter(area.protocol for area in areas)
        for area in areas:
            if not (own := [node for node in area.nodes if node.is_own]):
                return f"area {area.id} lacks the router that printed it, so it is cut short"
            summarises = any(kind is LsaType.SUMMARY for kind, _ in own[0].others)
            if summarises and counts[area.protocol] < 2:
                return "a border router printed it, but it ends after one area"
        return self._early_end(self.areas[-1]) if self.areas and self.areas[-1].id else ""

    def _early_end(self, area: _Area) -> str:
        """A cut shows as a link to a node that is due later, or as a last node that lacks links."""
        last, names = area.nodes[-1], {node.name for node in area.nodes}
        reachable = [node for node in area.nodes if node.distance is not None]
        # Without `all`, unreachable nodes are left out, so only one due after the end is suspect.
        for link in (link for node in reachable for link in node.links):
            if link.target not in names and _order(link.target) > _order(last.name):
                return f"it ends before {link.target}"
        unanswered = {n.name for n in reachable for link in n.links if link.target == last.name}
        unanswered -= {link.target for link in last.links}
        twins = sum(node.name == last.name for node in area.nodes) > 1
        # A router's LSA may be empty: its own in an area without neighbors, or a stale one.
        stale = last.distance is None and not last.is_lan and not unanswered
        idle = last.distance == 0 and area.id in self._idle
        blank = not (last.links or last.prefixes or last.others or stale or idle)
        one_way = unanswered and not twins and last.distance is not None
        return f"it ends in the middle of {last.name}" if blank or one_way else ""


def _order(name: str) -> tuple[int, IPv4Address, int]:
    """Where a node is printed. A LAN that has no LSA is not printed at all."""
    if match := _V3_LAN.fullmatch(name):
        return 2, IPv4Address(match[1]), int(match[2])
    kind = 0 if name.startswith("[") else 2 if "/" in name else 1
    return kind, IPv4Address(name.strip("[]").partition("/")[0]), 0


def _lan_id(name: str) -> str:
    if match := _V3_LAN.fullmatch(name):
        return ospf.v3_lan(match[1], int(match[2]))
    return f"lan:{name.strip('[]').partition('/')[0]}"


def _router_lsas(
    area: _Area, node: _Node, lans: dict[tuple[str, str], str], takes_externals: bool
) -> Iterator[Lsa]:
    def target(name: str) -> str:
        return lans.get((name, node.name)) or lans.get((name, "")) or _lan_id(name)

    if area.id:
        links = tuple(
            link._replace(target=target(link.target)) if link.type == LinkType.TRANSIT else link
            for link in node.links
        )
        bodies: list[tuple[LsaType, Body]] = [
            (LsaType.ROUTER, ospf.RouterBody(links, takes_externals)),
            (LsaType.PREFIXES, ospf.PrefixesBody("", tuple(node.prefixes))),
        ]
        link_state_id = node.name if area.protocol is Protocol.OSPFV2 else "0.0.0.0"
        for kind, body in bodies:
            yield Lsa(area.protocol, area.id, kind, link_state_id, node.name, body)
    for kind, body in node.others:
        # The link state ID is not printed. What the LSA is about tells it from the others as well.
        yield Lsa(area.protocol, area.id, kind, str(body[0]), node.name, body)


def _network_lsas(area: _Area, node: _Node, lan: str) -> Iterator[Lsa]:
    routers = tuple(link.target for link in node.links)
    link_state_id, router = lan.removeprefix("lan:"), node.designated
    if match := _V3_LAN.fullmatch(node.name):
        link_state_id, router = str(IPv4Address(int(match[2]))), match[1]
    elif area.protocol is not Protocol.OSPFV2:
        raise InputError(f"area {area.id} mixes OSPFv2 and OSPFv3")
    body = ospf.NetworkBody(routers, node.name if "/" in node.name else "")
    yield Lsa(area.protocol, area.id, LsaType.NETWORK, link_state_id, router, body)
    prefixes = ospf.PrefixesBody(lan, tuple(node.prefixes))
    yield Lsa(area.protocol, area.id, LsaType.PREFIXES, lan, router, prefixes)


def _parse(text: str) -> list[_Area]:
    """Indentation is not relied on: a node's first line is known by what follows it."""
    areas: list[_Area] = []
    area = None
    for (number, line), (_, following) in pairwise(chain(numbered_lines(text), [(0, "")])):
        words = line.split()
        try:
            if line == "other ASBRs" or (words[0] == "area" and len(words) == 2):
                areas.append(area := _Area("" if words[0] == "other" else dotted(words[1])))
            elif area is None:
                continue
            elif words[0] not in _KEYWORDS:
                _check_end(line, following)
                area = None
            elif _is_heading(area, words, following):
                is_lan = words[0] == "network"
                name = _lan_name(words[1]) if is_lan else dotted(words[1])
                area.nodes.append(_Node(name, is_lan))
            else:
                _add_line(area.nodes[-1], words)
            if area and (":" in line or (words[0] == "network" and "-" in line)):
                area.protocol = Protocol.OSPFV3
        except (ValueError, IndexError):
            raise InputError(f"line {number}: {excerpt(line)} is damaged or cut short") from None
    if not all(area.nodes for area in areas):
        raise InputError("an area has no router in it; the printout is cut short")
    return areas


def _check_end(line: str, following: str) -> None:
    """A strange line ends the printout, unless that goes on after it, or it is half a keyword."""
    goes_on = following.partition(" ")[0] in _KEYWORDS - {"area"}
    if goes_on or any(word.startswith(line) for word in (*_KEYWORDS, "other ASBRs")):
        raise ValueError(line)


def _is_heading(area: _Area, words: list[str], following: str) -> bool:
    if len(words) != 2 or words[0] not in ("router", "network"):
        return False
    in_lan = bool(area.nodes) and area.nodes[-1].is_lan
    return words[0] == "network" or not in_lan or following.startswith(("distance", "unreachable"))


def _lan_name(text: str) -> str:
    if match := _V3_LAN.fullmatch(text):
        dotted(match[1]), IPv4Address(int(match[2]))
        return text
    dotted(text.partition("/")[0])
    return parse_prefix(text)


def _number(text: str) -> int:
    if not (text.isdecimal() and len(text) <= 10):
        raise ValueError(text)
    return int(text)


def _add_line(node: _Node, words: list[str]) -> None:
    match words:
        case ["router", router, "metric", metric]:
            node.links.append(RouterLink(LinkType.POINT_TO_POINT, dotted(router), _number(metric)))
        case ["stubnet", prefix, "metric", metric]:
            node.prefixes.append((parse_prefix(prefix), _number(metric)))
        case ["external" | "nssa-ext", prefix, "metric" | "metric2" as word, metric, *rest]:
            via = canonical_address(rest[1]) if rest[:1] == ["via"] else ""
            body = ospf.ExternalBody(parse_prefix(prefix), _number(metric), word == "metric2", via)
            node.others.append((_EXTERNALS[words[0]], body))
        case ["xnetwork", prefix, "metric", metric]:
            summary = ospf.SummaryBody(parse_prefix(prefix), _number(metric))
            node.others.append((LsaType.SUMMARY, summary))
        case ["xrouter", router, "metric", metric]:
            boundary = ospf.BoundaryBody(dotted(router), _number(metric))
            node.others.append((LsaType.BOUNDARY, boundary))
        case ["network", name, "metric", metric]:
            # An OSPFv2 LAN whose LSA is absent is printed as `[address]`.
            absent = name.startswith("[") and "-" not in name and dotted(name[1:-1])
            target = name if absent else _lan_name(name)
            node.links.append(RouterLink(LinkType.TRANSIT, target, _number(metric)))
        case ["vlink", router, "metric", metric]:
            node.links.append(RouterLink(LinkType.VIRTUAL, dotted(router), _number(metric)))
        case ["router", router] if node.is_lan:
            node.links.append(RouterLink(LinkType.POINT_TO_POINT, dotted(router), 0))
        case ["address", prefix]:
            node.prefixes.append((parse_prefix(prefix), 0))
        case ["dr", router]:
            node.designated = dotted(router)
        case ["distance", distance]:
            node.distance = _number(distance)
        case ["unreachable"]:
            pass
        case _:
            raise ValueError(words)


def _read(document: Document, collector: Collector) -> None:
    state = State(document.text)
    records = collector.part(ospf.OspfRecords)
    for lsa in state.lsas():
        records.add(lsa)
    records.vouched |= {(area.protocol, area.id) for area in state.areas}
    for protocol, router in state.routers():
        collector.saved_on(protocol, router)
    if gap := state.gap():
        collector.partial(f"{gap}; save all of `{COMMAND}`")


FORMAT = Format(
    "BIRD's show ospf state", lambda document: bool(_STATE.search(document.text)), _read
)
