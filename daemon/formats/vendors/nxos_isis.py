"""NX-OS's `show isis database detail`."""

from __future__ import annotations

import re

from sidestep.daemon.formats.igp.isis_records import STANDARD, MultiTopologyEntry
from sidestep.daemon.formats.vendors import cisco_isis, isis_text, platforms
from sidestep.daemon.formats.vendors.isis_text import Listing, Row

_MARKS = (
    rf"{cisco_isis.ROW}|IS-IS Level-(?P<level>[12]) Link State Database(?=\s{{1,80}}+LSPID +Seq Nu)"
    r"|IS-IS Process: (?P<instance>\S{1,64}) LSP database(?:\s++VRF:\s++(?P<vrf>\S{1,64}))?"
)
# Only the first entry of a TLV has the TLV's name, and its topology stands before that entry.
_ITEMS = re.compile(
    r"TopoId ?: ?(?P<topology>\d{1,4})\b(?! Att)"
    r"|(?P<tlv>MtExtend IS|Extended I[SP]|IPv6 Prefix|IS Neighbor|IP (?:In|Ex)ternal) {0,9}:"
    r"|(?<![^\s)])(?P<target>[^\s)]{1,260}+)\s++Metric\s++:\s*+(?P<metric>\d{1,10})?"
    r"(?:\s++\((?P<down>D))?"
)
_TOPOLOGY = re.compile(r"TopoId:(\d{1,4}) Att: ([01]) Ol: ([01])")
_NARROW = "IS Neighbor", "IP Internal", "IP External"


def _add(listing: Listing, mark: re.Match[str], block: str) -> None:
    entries = []
    topology, narrow = STANDARD, False
    for item in _ITEMS.finditer(block.partition("Digest Offset")[0]):
        if item["topology"]:
            topology, narrow = int(item["topology"]), False
        elif item["tlv"]:
            topology = topology if item["tlv"].startswith("Mt") else STANDARD
            narrow = item["tlv"] in _NARROW
        elif re.search(r"[./]", item["target"]):  # A sub-TLV may have a `TE Metric`.
            target, metric, down = item["target"], item["metric"], bool(item["down"])
            entries.append(isis_text.entry(target, metric, topology, narrow=narrow, down=down))
    topologies = tuple(
        MultiTopologyEntry(int(number), overloaded == "1", attached == "1")
        for number, attached, overloaded in _TOPOLOGY.findall(block)
    )
    lsp = cisco_isis.row(listing, mark, block)._replace(topologies=topologies)
    listing.rows.append(Row(lsp.with_entries(entries)))


DIALECT = isis_text.Dialect(platforms.NX_OS, re.compile(r" Metric : \d"), _MARKS, _add)
