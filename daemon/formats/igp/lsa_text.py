"""OSPFv2 LSAs in a printout.

Every maker prints the same fields in the same order, and only the words differ. A `Wording` holds
one maker's pattern for each field, and reads any type of LSA with them. A printout may be cut short
anywhere, so each list is checked against the count or the length that the LSA itself gives.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from itertools import starmap
from typing import NamedTuple

from sidestep.core.model import Protocol
from sidestep.daemon.formats.igp import ospf_records as ospf
from sidestep.daemon.formats.igp.blocks import ADDRESS
from sidestep.daemon.formats.igp.ospf_records import (
    Body,
    Lsa,
    LsaKey,
    LsaType,
    RouterLink,
)
from sidestep.daemon.formats.igp.records import area_id, dotted, parse_prefix

BORDER, BOUNDARY = 1, 2
"""The B and E bits of a router LSA."""

Known = Mapping[LsaKey, Lsa]
"""LSAs from an earlier reading, whose bodies need not be parsed again."""


class Wording(NamedTuple):
    link: re.Pattern[str]
    """Its groups are the type, the ID, the data and the metric."""
    link_count: re.Pattern[str]
    mask: re.Pattern[str]
    """Its group is a dotted mask, or a slash and a length."""
    attached: re.Pattern[str]
    metric: re.Pattern[str]
    external: re.Pattern[str]
    """Its groups are the metric's type, the metric and the forwarding address."""

    def body(self, lsa: Lsa, block: str, *, takes_externals: bool) -> Body:
        """Raises `ValueError`. A list may be cut short, which `check` finds."""
        if lsa.type == LsaType.ROUTER:
            links = starmap(v2_link, self.link.findall(block))
            return ospf.RouterBody(tuple(links), takes_externals)
        if lsa.type == LsaType.BOUNDARY:
            return ospf.BoundaryBody(lsa.id, int(find(self.metric, block)[1]))
        mask = find(self.mask, block)[1]
        prefix = parse_prefix(lsa.id + mask) if "/" in mask else ospf.v2_prefix(lsa.id, mask)
        if lsa.type == LsaType.NETWORK:
            return ospf.NetworkBody(self.routers(block), prefix)
        if lsa.type == LsaType.SUMMARY:
            return ospf.SummaryBody(prefix, int(find(self.metric, block)[1]))
        metric_type, metric, forwarding = find(self.external, block).groups()
        return ospf.ExternalBody(prefix, int(metric), metric_type == "2", dotted(forwarding))

    def routers(self, block: str) -> tuple[str, ...]:
        return tuple(map(dotted, self.attached.findall(block)))

    def check(self, body: Body, block: str, length: int) -> None:
        if isinstance(body, ospf.RouterBody):
            check_count(len(body.links), int(find(self.link_count, block)[1]), "links")
        elif isinstance(body, ospf.NetworkBody):
            check_count(len(body.routers), (length - 24) // 4, "routers")


IOS = Wording(
    link=re.compile(
        rf"Link connected to: ([^\n]{{1,40}}+)\s++\(Link ID\) [^:\n]{{1,40}}: {ADDRESS}\s++"
        rf"\(Link Data\)(?:[^:\n]{{1,40}}+:)? ++{ADDRESS}\s++"
        r"Number of (?:TOS|MTID) metrics: \d++\s++TOS ++0 Metrics?: (\d{1,5})"
    ),
    link_count=re.compile(r"Number of [Ll]inks: (\d{1,5})"),
    mask=re.compile(rf"Mask: (/\d{{1,2}}|{ADDRESS})"),
    attached=re.compile(rf"Attached Router: {ADDRESS}"),
    metric=re.compile(r"Metric: ++(\d{1,8})"),
    external=re.compile(
        r"Metric Type: ([12])[^\n]{0,60}+\s++(?:(?:TOS|MTID): 0\s++)?Metric: (\d{1,8})\s++"
        rf"(?:NSSA: )?Forward(?:ing)? Address: {ADDRESS}\s++External Route Tag"
    ),
)
"""FRR, IOS XR, NX-OS and EOS follow IOS but for a word here and there."""


def find(pattern: re.Pattern[str], block: str) -> re.Match[str]:
    if match := pattern.search(block):
        return match
    raise ValueError("this LSA is damaged or cut short")


def check_count(found: int, expected: int, what: str) -> None:
    if found != expected:
        raise ValueError(
            f"this LSA should have {expected} {what}, but has {found}; it is cut short"
        )


def v2_link(description: str, link_id: str, data: str, metric: int | str) -> RouterLink:
    return ospf.v2_link(ospf.link_type(description), dotted(link_id), dotted(data), int(metric))


def v2_header(area: str, kind: LsaType, fields: Sequence[str]) -> Lsa:
    """An LSA with no body yet. Raises `ValueError`."""
    link_state_id, router, sequence, checksum, age = fields
    if not area and kind is not LsaType.EXTERNAL:
        raise ValueError("no title above this LSA names its area")
    ids, numbers = (dotted(link_state_id), dotted(router)), (int(sequence, 16), int(checksum, 16))
    return Lsa(Protocol.OSPFV2, area_id(area), kind, *ids, None, *numbers, int(age))


def unchanged(header: Lsa, known: Known) -> Lsa | None:
    """The LSA with the body that it had before, if it is still the same instance."""
    old = known.get(header.key)
    same = old and (old.sequence, old.checksum) == (header.sequence, header.checksum)
    return header._replace(body=old.body) if old and same else None
