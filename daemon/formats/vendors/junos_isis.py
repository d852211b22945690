"""Junos's `show isis database extensive`. With `detail`, it leaves out the LSPs' flags.

Each LSP starts with its neighbors and prefixes as Junos understood them. Those are read, and not
the raw TLVs that `extensive` prints after them.
"""

from __future__ import annotations

import re

from sidestep.daemon.formats.igp import isis_records as isis
from sidestep.daemon.formats.igp.isis_records import IPV6_UNICAST, STANDARD, Lsp, MultiTopologyEntry
from sidestep.daemon.formats.vendors import isis_text, platforms
from sidestep.daemon.formats.vendors.isis_text import LSP_ID, Listing

_SIGN = re.compile(r"Sequence: 0x\w{1,8}, Check")
_MARKS = (
    rf"{LSP_ID}(?=\s{{1,80}}+Seq)|IS-IS level (?P<level>[12]) link-state database"
    r"|(?:(?P<below_title>ISIS) instance: (?P<instance>[^\s,]{1,64}), Routing Instance"
    r"|logical-system): (?P<vrf>\S{1,64})"
)
_ROW = re.compile(
    r"\s++Sequence:\s++0x(?P<sequence>[0-9a-f]{1,8}),\s++"
    r"Checksum:\s++0x(?P<checksum>[0-9a-f]{1,4}),\s++Lifetime:\s++(?P<lifetime>\d{1,5})\s++secs"
)
_ENTRY = re.compile(
    r"(?:(IPV[46] \w{1,10}) )?(?:IS neighbor|(?<=\b(?:IP|V6) )(?:(IPV[46] \w{1,10}) )?prefix):"
    r"\s*+(\S{1,260}+)?(?:\s++Metric:\s*+(\d{1,10})(?:\s++(?:In|Ex)ternal\s++(Down))?)?"
)
_ATTRIBUTES = re.compile(r"Attributes:\s++0x([0-9a-f]{1,2})\s")
_TOPOLOGIES = {"": STANDARD, "IPV4 Unicast": STANDARD, "IPV6 Unicast": IPV6_UNICAST}
_BOTH = MultiTopologyEntry(STANDARD), MultiTopologyEntry(IPV6_UNICAST)
_OVERLOADED, _ATTACHED = 0x04, 0x78


def _with_body(listing: Listing, header: Lsp, block: str) -> Lsp:
    entries = []
    for before, after, target, metric, down in _ENTRY.findall(block.partition("Header: ")[0]):
        topology = _TOPOLOGIES.get(before or after, isis.OTHER_TOPOLOGY)
        entries.append(isis_text.entry(target, metric, topology, narrow=False, down=bool(down)))
    attributes = _ATTRIBUTES.search(block)
    flags = int(attributes[1], 16) if attributes else 0
    listing.prints_flags &= bool(attributes) or header.purged
    lsp = header._replace(overloaded=bool(flags & _OVERLOADED), attached=bool(flags & _ATTACHED))
    if any(entry.topology == IPV6_UNICAST for entry in entries):
        # Only its entries show that a system is in that topology, which fragment 0 must say.
        lsp, earlier = lsp._replace(topologies=_BOTH), listing.lsps
        for place in range(max(0, len(earlier) - lsp.fragment), len(earlier)):
            if earlier[place].key == (*lsp.key[:3], 0):
                earlier[place] = earlier[place]._replace(topologies=_BOTH)
    return lsp.with_entries(entries)


DIALECT = isis_text.Dialect(platforms.JUNOS, _SIGN, _MARKS, _ROW, _with_body)
