"""SNDlib's networks and demand matrices, in its native format and in XML.

SNDlib has no IGP metrics. A link's routing cost serves as one where every link has it.
"""

from __future__ import annotations

import re

from sidestep.core.errors import InputError
from sidestep.daemon.formats.base import Collector, Demand, Demands, Document, Format
from sidestep.daemon.formats.table.rows import amount
from sidestep.daemon.formats.text import excerpt, located, numbered_lines
from sidestep.daemon.formats.topology.directions import Weight
from sidestep.daemon.formats.topology.graph import TopologyBuilder, weight
from sidestep.daemon.formats.topology.xml_text import need, parse_xml

_BANNER = re.compile(r"^[ \t]*\?SNDlib native format; *type: *(\w{1,20})", re.MULTILINE)
_SECTION = re.compile(r"^[ \t]*(META|NODES|LINKS|DEMANDS|ADMISSIBLE_PATHS)[ \t]*\(", re.MULTILINE)
_XML = re.compile(r"<(?:\w{1,20}:)?network\b[^<>]{0,500}sndlib")
_WORD = r"[^\s()]++"
_ENDS = rf"{_WORD}\s*+\(\s*+({_WORD})\s++({_WORD})\s*+\)"
_ENTRIES = {
    "NODES": (re.compile(rf"({_WORD})(?:\s*+\([^()]*+\))?"), "name ( longitude latitude )"),
    "LINKS": (
        re.compile(rf"{_ENDS}\s*+({_WORD})\s++{_WORD}\s++({_WORD})\s++{_WORD}\s*+\([^()]*+\)"),
        "name ( source target ) capacity cost routing_cost setup_cost ( modules )",
    ),
    "DEMANDS": (
        re.compile(rf"{_ENDS}\s*+{_WORD}\s++({_WORD})\s++{_WORD}"),
        "name ( source target ) routing_unit value max_path_length",
    ),
}
_ZERO = re.compile(r"0*\.?0*")


class _Network:
    def __init__(self, collector: Collector) -> None:
        self.collector, self.topology = collector, TopologyBuilder(collector)
        self.links: list[tuple[str, str, Weight | None, float]] = []
        self.demands: list[Demand] = []

    def link(self, source: str, target: str, installed: str, cost: str) -> None:
        size = amount(installed) if self.collector.layout.capacities else 0.0
        self.links.append((source, target, None if _ZERO.fullmatch(cost) else weight(cost), size))

    def deliver(self, document: Document) -> None:
        collector = self.collector
        if self.demands:
            collector.demands.append(Demands(document.name, self.demands))
        if not self.links:
            return
        costed = [cost is not None for _, _, cost, _ in self.links]
        if weighted := all(costed):
            collector.note("took each link's routing cost for its metric")
        elif any(costed):
            collector.note("left out the routing costs, since some are 0")
        for source, target, cost, size in self.links:
            self.topology.link(source, target, cost if weighted else None, capacity=size)
        self.topology.deliver()


def _read_native(document: Document, collector: Collector) -> None:
    if (banner := _BANNER.search(document.text)) and banner[1] != "network":
        raise InputError(f"this is an SNDlib {banner[1]}; give the network's file")
    network, section, seen, depth = _Network(collector), "", set(), 0
    for number, raw in numbered_lines(document.text):
        line = raw.partition("#")[0].strip()
        with located(f"line {number}"):
            if not depth and (start := _SECTION.match(line)):
                section, depth, line = start[1], 1, line[start.end() :].strip()
                if section in seen:
                    raise InputError(f"a second {section} starts here; one input is one network")
                seen.add(section)
            if not line or (not depth and (not seen or _BANNER.match(line))):
                continue
            if not depth:
                raise InputError(f"expected a section such as `LINKS (` but found {excerpt(line)}")
            if section not in _ENTRIES or line == ")":
                depth = max(0, depth + line.count("(") - line.count(")"))
            else:
                _add(network, section, line, number)
    if depth:
        raise InputError(f"{section} is never closed; is the file cut short?")
    if not seen & {"LINKS", "DEMANDS"}:
        raise InputError("it has no LINKS; is the file cut short?")
    network.deliver(document)


def _add(network: _Network, section: str, line: str, number: int) -> None:
    pattern, shape = _ENTRIES[section]
    if not (entry := pattern.fullmatch(line)):
        raise InputError(f"expected `{shape}` but found {excerpt(line)}")
    if section == "NODES":
        network.topology.node(entry[1])
    elif section == "LINKS":
        network.link(*entry.groups())
    else:
        network.demands.append(Demand(f"line {number}", *entry.groups()))


def _read_xml(document: Document, collector: Collector) -> None:
    root, network = parse_xml(document.text), _Network(collector)
    for node in root.iterfind(".//{*}nodes/{*}node"):
        network.topology.node(need(node, "id"))
    for link in root.iterfind(".//{*}links/{*}link"):
        ends = need(link, "source"), need(link, "target")
        with located(f"the link {excerpt(link.get('id', ''))}"):
            installed = link.findtext("{*}preInstalledModule/{*}capacity", "0").strip()
            network.link(*ends, installed, link.findtext("{*}routingCost", "").strip())
    for demand in root.iterfind(".//{*}demands/{*}demand"):
        values = (need(demand, key) for key in ("source", "target", "demandValue"))
        network.demands.append(Demand(f"the demand {excerpt(demand.get('id', ''))}", *values))
    network.deliver(document)


def _read(document: Document, collector: Collector) -> None:
    (_read_xml if _XML.search(document.text[:8192]) else _read_native)(document, collector)


def _recognise(document: Document) -> bool:
    head = document.text[:8192]
    return any(pattern.search(head) for pattern in (_BANNER, _SECTION, _XML))


FORMAT = Format("SNDlib", _recognise, _read)
