"""`show isis database detail`, or `verbose`, of IOS, IOS XR and NX-OS, which print one row for
an LSP's header and differ in its body."""

from __future__ import annotations

import re
from collections.abc import Iterator

from sidestep.daemon.formats.igp import isis_records as isis
from sidestep.daemon.formats.igp.blocks import ADDRESS
from sidestep.daemon.formats.igp.isis_records import IpReach, IsReach, Lsp, MultiTopologyEntry
from sidestep.daemon.formats.igp.ospf_records import v2_prefix
from sidestep.daemon.formats.vendors import isis_text, platforms
from sidestep.daemon.formats.vendors.isis_text import LSP_ID, Dialect, Listing

_START = rf"{LSP_ID}(?=[\s\\*]{{1,200}}+(?:0x|0?\Z))"
_IOS_MARKS = (
    rf"{_START}|IS-IS Level-(?P<level>[12]) "
    r"(?:LSP |Link State Database(?!\s{1,80}+LSPID +Seq Nu))"
    r"|(?<!\S)(?:Tag|Area) (?P<instance>\S{1,64}):(?=\s{1,80}+IS-IS Level)"
)
_XR_MARKS = (
    rf"{_START}|IS-IS (?P<process>\S{{1,64}}) \(Level-(?P<level>[12])\) Link State Database"
    r"|Total (?:Level-[12] )?LSP count: (?P<count>\d{1,9})"
)
_NX_MARKS = (
    rf"{_START}|IS-IS Level-(?P<level>[12]) Link State Database(?=\s{{1,80}}+LSPID +Seq Nu)"
    r"|IS-IS Process: (?P<instance>\S{1,64}) LSP database(?:\s++VRF:\s++(?P<vrf>\S{1,64}))?"
)
_SIGN = re.compile(r"Metric: \d{1,10} {1,20}(?:I[SP]|MT )|NLPID: {2,20}0x")
# A purged LSP's lifetime is 0, or stands in brackets.
_ROW = re.compile(
    r"(?P<own>[\s\\*]++)0x(?P<sequence>[0-9a-fA-F]{1,8})\s++0x(?P<checksum>[0-9a-fA-F]{1,8})\s++"
    r"(?P<lifetime>\d{0,5}+)[\d\s()/*-]{0,60}?(?<=\s)(?P<flags>[01]/[01]/[01])"
)
_ENTRY = re.compile(
    r"Metric: ++(\d{1,10})\s++(?:MT\s++\(([^)]{1,40})\)\s++)?(I[SP][\w-]{0,30}+)"
    rf"(?:\s++\(MT-([^)]{{1,40}})\))?(?:\s++(\S{{1,260}}+)(?:\s++(?=255\.|0\.0\.0\.0){ADDRESS})?)?"
)
_IOS_TOPOLOGIES = re.compile(r"Topology:((?:\s++[\w -]{1,30}+\(0x[^)\n]{1,30}\))++)")
_XR_TOPOLOGY = re.compile(r"MT: ++([^\n]{1,80})")
_NARROW_EXTERNAL = 64
"""The I/E bit, which IOS prints as part of a narrow metric."""
# NX-OS names a TLV only at its first entry, and the topology stands before that entry.
_NX_ITEMS = re.compile(
    r"TopoId ?: ?(?P<topology>\d{1,4})\b(?! Att)"
    r"|(?P<tlv>MtExtend IS|Extended I[SP]|IPv6 Prefix|IS Neighbor|IP (?:In|Ex)ternal) {0,9}:"
    r"|(?<![^\s)])(?P<target>[^\s)]{1,260}+)\s++Metric\s++:\s*+(?P<metric>\d{1,10})?"
    r"(?:\s++\((?P<down>D))?"
)
_NX_TOPOLOGY = re.compile(r"TopoId:(\d{1,4}) Att: ([01]) Ol: ([01])")
_NX_NARROW = "IS Neighbor", "IP Internal", "IP External"


def _with_body(listing: Listing, header: Lsp, block: str) -> Lsp:
    entries = [_entry(listing, *found) for found in _ENTRY.findall(block)]
    return header._replace(topologies=tuple(_topologies(block))).with_entries(entries)


def _entry(
    listing: Listing, metric: str, xr_name: str, kind: str, ios_name: str, target: str, mask: str
) -> IsReach | IpReach:
    """IOS tells a narrow prefix by its dotted mask, and IOS XR by leaving out `Extended`."""
    topology = _topology(xr_name or ios_name or "Standard")
    plain = "Extended" not in kind and "v6" not in kind and not (xr_name or ios_name)
    narrow = plain and (kind == "IS" or bool(mask) or listing.platform is platforms.IOS_XR)
    down = "Interarea" in kind or "InAr" in kind
    target = v2_prefix(target, mask) if mask else target
    found = isis_text.entry(target, metric, topology, narrow=narrow, down=down)
    if isinstance(found, IpReach) != kind.startswith("IP"):
        raise ValueError(f"an {kind} entry of this LSP is damaged or cut short")
    if isinstance(found, IpReach) and narrow and found.metric >= _NARROW_EXTERNAL:
        return found._replace(metric=found.metric % _NARROW_EXTERNAL, external_metric=True)
    return found


def _topology(name: str) -> int:
    words = name.split()
    if words[:1] == ["Standard"] or words[:2] == ["IPv4", "Unicast"]:
        return isis.STANDARD
    is_ipv6 = words == ["IPv6"] or words[:2] == ["IPv6", "Unicast"]
    return isis.IPV6_UNICAST if is_ipv6 else isis.OTHER_TOPOLOGY


def _topologies(block: str) -> Iterator[MultiTopologyEntry]:
    for line in map(str.strip, _XR_TOPOLOGY.findall(block)):
        yield MultiTopologyEntry(_topology(line), *isis_text.flags(line))
    for word in re.findall(r"0x([0-9a-fA-F]{1,4})", " ".join(_IOS_TOPOLOGIES.findall(block))):
        yield MultiTopologyEntry.of(int(word, 16))


def _with_nx_body(listing: Listing, header: Lsp, block: str) -> Lsp:
    entries = []
    topology, narrow = isis.STANDARD, False
    for item in _NX_ITEMS.finditer(block.partition("Digest Offset")[0]):
        if item["topology"]:
            topology, narrow = int(item["topology"]), False
        elif item["tlv"]:
            topology = topology if item["tlv"].startswith("Mt") else isis.STANDARD
            narrow = item["tlv"] in _NX_NARROW
        elif re.search(r"[./]", item["target"]):  # A sub-TLV may have a `TE Metric`.
            target, metric, down = item["target"], item["metric"], bool(item["down"])
            entries.append(isis_text.entry(target, metric, topology, narrow=narrow, down=down))
    topologies = tuple(
        MultiTopologyEntry(int(number), overloaded == "1", attached == "1")
        for number, attached, overloaded in _NX_TOPOLOGY.findall(block)
    )
    return header._replace(topologies=topologies).with_entries(entries)


IOS = Dialect(platforms.IOS, _SIGN, _IOS_MARKS, _ROW, _with_body)
IOS_XR = Dialect(platforms.IOS_XR, _SIGN, _XR_MARKS, _ROW, _with_body)
NX_OS = Dialect(platforms.NX_OS, re.compile(r" Metric : \d"), _NX_MARKS, _ROW, _with_nx_body)
