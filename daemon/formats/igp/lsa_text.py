"""The body of an OSPF LSA as IOS prints it. FRR, IOS XR, NX-OS and EOS follow IOS but for a word
here and there, so one set of patterns reads them all."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import lru_cache

from sidestep.core.model import Protocol
from sidestep.daemon.formats.igp import ospf_records as ospf
from sidestep.daemon.formats.igp.blocks import ADDRESS
from sidestep.daemon.formats.igp.ospf_records import Body, LinkType, Lsa, LsaType, RouterLink
from sidestep.daemon.formats.igp.records import area_id, canonical_prefix, dotted
from sidestep.daemon.formats.text import excerpt

BORDER, BOUNDARY = 1, 2
"""The B and E bits of a router LSA."""
_LINK_WORDS = {
    "point-to-point": LinkType.POINT_TO_POINT,
    "transit": LinkType.TRANSIT,
    "stub": LinkType.STUB,
    "virtual": LinkType.VIRTUAL,
}
_LINK_COUNT = re.compile(r"Number of [Ll]inks: (\d{1,5})")
_LINK = re.compile(
    rf"Link connected to: ([^\n]{{1,40}}+)\s++\(Link ID\) [^:\n]{{1,40}}: {ADDRESS}\s++"
    rf"\(Link Data\)(?:[^:\n]{{1,40}}+:)? ++{ADDRESS}\s++"
    r"Number of (?:TOS|MTID) metrics: \d++\s++TOS ++0 Metrics?: (\d{1,5})"
)
_MASK = re.compile(rf"Mask: (?:/(\d{{1,2}})|{ADDRESS})")
_ATTACHED = re.compile(rf"Attached Router: {ADDRESS}")
_METRIC = re.compile(r"Metric: ++(\d{1,8})")
_EXTERNAL = re.compile(
    r"Metric Type: ([12])[^\n]{0,60}+\s++(?:(?:TOS|MTID): 0\s++)?Metric: (\d{1,8})\s++"
    rf"(?:NSSA: )?Forward(?:ing)? Address: {ADDRESS}\s++External Route Tag"
)


def find(pattern: re.Pattern[str], block: str) -> re.Match[str]:
    if match := pattern.search(block):
        return match
    raise ValueError("this LSA is damaged or cut short")


def check_count(found: int, expected: int, what: str) -> None:
    if found != expected:
        raise ValueError(
            f"this LSA should have {expected} {what}, but has {found}; it is cut short"
        )


def check_attached(routers: tuple[str, ...], length: int) -> None:
    """A network LSA's length tells how many routers it lists, in either version of OSPF."""
    check_count(len(routers), (length - 24) // 4, "routers")


def attached_routers(block: str) -> tuple[str, ...]:
    return tuple(map(dotted, _ATTACHED.findall(block)))


@lru_cache(maxsize=32)
def link_type(description: str) -> LinkType:
    for word, kind in _LINK_WORDS.items():
        if word in description.lower():
            return kind
    raise ValueError(f"{excerpt(description)} is no type of link")


def link(description: str, link_id: str, data: str, metric: int) -> RouterLink:
    return ospf.v2_link(link_type(description), dotted(link_id), dotted(data), metric)


def v2_header(area: str, kind: LsaType, fields: Sequence[str]) -> Lsa:
    """An LSA with no body yet. Raises `ValueError`."""
    link_state_id, router, sequence, checksum, age = fields
    if not area and kind is not LsaType.EXTERNAL:
        raise ValueError("no title above this LSA names its area")
    ids, numbers = (dotted(link_state_id), dotted(router)), (int(sequence, 16), int(checksum, 16))
    return Lsa(Protocol.OSPFV2, area_id(area), kind, *ids, None, *numbers, int(age))


def v2_body(lsa: Lsa, block: str, *, takes_externals: bool) -> Body:
    """Raises `ValueError`. Whether a list is whole is for `check_v2_body` to say."""
    if lsa.type == LsaType.ROUTER:
        links = (link(k.strip(), i, d, int(m)) for k, i, d, m in _LINK.findall(block))
        return ospf.RouterBody(tuple(links), takes_externals)
    if lsa.type == LsaType.BOUNDARY:
        return ospf.BoundaryBody(lsa.id, int(find(_METRIC, block)[1]))
    length, mask = find(_MASK, block).groups()
    prefix = ospf.v2_prefix(lsa.id, mask) if mask else canonical_prefix(lsa.id, length)
    if lsa.type == LsaType.NETWORK:
        return ospf.NetworkBody(attached_routers(block), prefix)
    if lsa.type == LsaType.SUMMARY:
        return ospf.SummaryBody(prefix, int(find(_METRIC, block)[1]))
    metric_type, metric, forwarding = find(_EXTERNAL, block).groups()
    return ospf.ExternalBody(prefix, int(metric), metric_type == "2", dotted(forwarding))


def check_v2_body(body: Body, block: str, length: int) -> None:
    if isinstance(body, ospf.RouterBody):
        check_count(len(body.links), int(find(_LINK_COUNT, block)[1]), "links")
    elif isinstance(body, ospf.NetworkBody):
        check_attached(body.routers, length)
