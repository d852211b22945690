"""FRR's `show isis database detail json`, from FRR 10.1 on. Earlier versions lose most of it."""

from __future__ import annotations

import re

from sidestep.core.errors import InputError
from sidestep.daemon.formats.base import Collector, Document, Format
from sidestep.daemon.formats.igp import frr_isis
from sidestep.daemon.formats.igp import isis_records as isis
from sidestep.daemon.formats.igp.blocks import FRR
from sidestep.daemon.formats.igp.frr_isis import COMMANDS, Listing, Printouts, neighbor_id
from sidestep.daemon.formats.igp.isis_records import IpReach, IsReach, Lsp, MultiTopologyEntry
from sidestep.daemon.formats.igp.records import parse_prefix
from sidestep.daemon.formats.text import excerpt, parsing
from sidestep.daemon.formats.values import Object, member, objects, unsigned

_LSP_ID = re.compile(r".{0,60}\.[0-9a-f]{2}-[0-9a-f]{2}")


def _levels(document: Document) -> list[Object]:
    if '"chksum"' not in document.text:
        return []
    areas = (area for value in document.objects for area in objects(value, "areas"))
    return [level for area in areas for level in objects(area, "levels") if level]


def _read(document: Document, collector: Collector) -> None:
    for level in _levels(document):
        entries = objects(level, "lsps")
        if "lsp" in level or any("seqNumber" not in entry for entry in entries):
            raise InputError(
                f"before FRR 10.1, IS-IS JSON loses LSPs and links; save the text: {COMMANDS}"
            )
        if any("oldIpReachStyle" in entry for entry in entries):
            raise InputError(f"FRR's JSON loses narrow-metric prefixes; save the text: {COMMANDS}")
        if (number := unsigned(level, "id")) not in (1, 2):
            raise InputError(f"IS-IS has no level {number}")
        listing = Listing(number, count=unsigned(level, "count") if "count" in level else None)
        for entry in entries:
            if member(entry, "lsp", dict).get("ownLSP"):
                listing.own = len(listing.lsps)
            with parsing(f"in the LSP {excerpt(entry['lsp'].get('id'))}"):
                listing.lsps.append(_lsp(number, entry))
        collector.part(Printouts).add([listing] if entries else [])


def _lsp(level: int, entry: Object) -> Lsp:
    if not (lsp_id := _LSP_ID.fullmatch(member(entry["lsp"], "id", str))):
        raise ValueError("that is no LSP ID")
    bits = member(entry, "attPOl", str)
    neighbors = [
        IsReach(neighbor_id(member(e, "id", str)), unsigned(e, "metric"), _topology(e))
        for e in objects(entry, "extReach")
    ] + [
        IsReach(neighbor_id(member(e, "isReach", str)), unsigned(e, "metric"), narrow=True)
        for e in objects(entry, "oldReachStyle")
    ]
    prefixes = [_prefix(e, "ipReach", "ipReachMetric") for e in objects(entry, "extIpReach")]
    prefixes += [_prefix(e, "prefix", "metric") for e in objects(entry, "ipv6Reach")]
    return Lsp(
        level,
        *isis.split_lsp_id(lsp_id[0]),
        sequence=int(member(entry, "seqNumber", str), 16),
        # A purged LSP has the text "(seconds)" here.
        lifetime=0 if isinstance(entry.get("holdtime"), str) else unsigned(entry, "holdtime"),
        checksum=int(member(entry, "chksum", str), 16),
        hostname=member(entry, "hostname", str, ""),
        overloaded=bits.endswith("1"),
        attached=bits.startswith("1"),
        topologies=tuple(
            MultiTopologyEntry(
                unsigned(e, "mtid"), e.get("overloadBit") is True, e.get("attachedbit") is True
            )
            for e in objects(entry, "mt")
        ),
        neighbors=tuple(neighbors),
        prefixes=tuple(prefixes),
        families=frr_isis.families(str(entry.get("supportedProtocols"))),
    )


def _topology(entry: Object) -> int:
    return frr_isis.topology_id(member(entry, "mtName", str, "standard"))


def _prefix(entry: Object, prefix_key: str, metric_key: str) -> IpReach:
    prefix, metric = parse_prefix(member(entry, prefix_key, str)), unsigned(entry, metric_key)
    return IpReach(prefix, metric, _topology(entry), down=entry.get("down") is True)


FORMAT = Format(FRR, lambda document: bool(_levels(document)), _read)
