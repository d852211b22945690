"""Arista EOS's `show isis database detail`."""

from __future__ import annotations

import re

from sidestep.daemon.formats.igp import isis_records as isis
from sidestep.daemon.formats.igp.isis_records import IPV6_UNICAST, STANDARD, Lsp
from sidestep.daemon.formats.vendors import isis_text, platforms
from sidestep.daemon.formats.vendors.isis_text import LSP_ID, SYSTEM_ID, Listing

# FRR prints `Reachability:` too, but with the metric in brackets.
_SIGN = re.compile(r"(?:IS Neighbor|Reachability) {0,20}[:(](?! \S++ \(Metric)|NLPID: 0x\w\w\(")
_MARKS = (
    rf"{LSP_ID}(?=\s{{1,80}}+(?:\d++\s|\d*+\Z))|IS-?IS Level (?P<level>[12]) Link State Database"
    r"|IS-?IS Instance: (?P<instance>\S{1,64})(?: VRF: (?P<vrf>\S{1,64}))?"
)
# Earlier versions have no column for the length, or none for the system ID.
_ROW = re.compile(
    r"\s++(?P<sequence>\d{1,10})\s++(?P<checksum>\d{1,5})\s++(?P<lifetime>\d{1,5})[\d\s()]{1,80}"
    rf"L[12]\S{{0,3}}\s++(?:(?P<system_id>{SYSTEM_ID})\.\w\w-\w\w\s++)?<(?P<flags>[^>]{{0,100}})>"
)
_ENTRY = re.compile(
    r"(?:IS Neighbor|Reachability) {0,20}+(?:\(([^)]{1,60})\) {0,20}+)?:\s*+(\S{1,260}+)?"
    r"(?:\s++Metric:\s++(\d{1,10})(?:\s++Type:\s++\d\s++(Down))?)?"
)
_TOPOLOGY = re.compile(r"Topology: (\d{1,4}) \(([^\n]{1,80})")
_OWN = "LSP generation remaining wait time"


def _with_body(listing: Listing, header: Lsp, block: str) -> Lsp:
    entries = [
        isis_text.entry(target, metric, _topology(kind), narrow="Narrow" in kind, down=bool(down))
        for kind, target, metric, down in _ENTRY.findall(block)
    ]
    topologies = tuple(
        isis.MultiTopologyEntry(int(number), *isis_text.flags(rest))
        for number, rest in _TOPOLOGY.findall(block)
    )
    if _OWN in block:
        listing.own = header.system
    return header._replace(topologies=topologies).with_entries(entries)


def _topology(kind: str) -> int:
    if not kind.startswith("MT"):
        return STANDARD
    return IPV6_UNICAST if kind == "MT-IPv6" else isis.OTHER_TOPOLOGY


DIALECT = isis_text.Dialect(platforms.EOS, _SIGN, _MARKS, _ROW, _with_body, base=10)
