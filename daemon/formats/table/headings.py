"""What a column's heading, or a graph's key, usually means.

A heading is squashed to its letters and digits, and then matched against the ways in which people
name each role. Several headings may fit one role, so each match has a doubt, and the surest wins.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping, Sequence
from enum import Enum, auto
from typing import NamedTuple


class Role(Enum):
    NEAR = auto()
    """The router at which a link or a demand starts."""
    FAR = auto()
    ROUTER = auto()
    """A router at an end that the heading does not tell. Likewise `PORT`."""
    NEAR_PORT = auto()
    FAR_PORT = auto()
    PORT = auto()
    VALUE = auto()
    """A link's metric, or a demand's amount."""
    REVERSE = auto()
    BANDWIDTH = auto()
    ROW_NUMBER = auto()
    DETAIL = auto()
    """Known to be neither a router nor a metric."""
    UNKNOWN = auto()


ENDS = Role.NEAR, Role.FAR
PORTS = Role.NEAR_PORT, Role.FAR_PORT
NUMBERS = Role.VALUE, Role.REVERSE
QUANTITIES = *NUMBERS, Role.BANDWIDTH


class Meaning(NamedTuple):
    role: Role
    doubt: int = 0
    """Of several columns with one role, that with the least is read."""


_NEAR = "from|source|src|local|origin|ingress|von|quelle|origen|de|a"
_FAR = (
    "to|target|tgt|dst|dest|destination|sink|remote|rem|neighbou?r|nbr|peer|egress"
    "|nach|ziel|destino|vers|b|z"
)
_VAGUELY_NEAR, _VAGUELY_FAR = "start|left|near|u", "end|right|far|v"
_DEVICE = "router|node|device|host|switch|system|sys|vertex|endpoint|knoten"
_PLACE = "site|pop|city"
_FILLER = f"(?:{_DEVICE}|{_PLACE}|name|id|end|side|lldp|cdp)"
_PORT = "(?:port|termination|interface|intrfce|intf|iface|int|if)(?:name|id|index|number|no)?"


def _sided(side: str, digit: str, noun: str = "") -> re.Pattern[str]:
    filler = f"{_FILLER}{{0,3}}"
    return re.compile(
        f"{filler}(?:{side}){filler}{noun}|{noun or _FILLER}{filler}(?:{side}|{digit}){filler}"
        + (f"|{_FILLER}{digit}{noun}" if noun else "")
    )


_PATTERNS = (
    (re.compile("(?:link|edge|row|line|circuit)?(?:id|no|nr|num|number|index|idx|seq)?|row|n"
                "|unnamed0"), Meaning(Role.ROW_NUMBER)),
    (_sided(_NEAR, "1"), Meaning(Role.NEAR)),
    (_sided(_FAR, "2"), Meaning(Role.FAR)),
    (re.compile(f"(?:{_DEVICE})(?:name|id)?"), Meaning(Role.ROUTER, 2)),
    (_sided(_VAGUELY_NEAR, "1"), Meaning(Role.NEAR, 3)),
    (_sided(_VAGUELY_FAR, "2"), Meaning(Role.FAR, 3)),
    (_sided(f"{_NEAR}|{_VAGUELY_NEAR}", "1", _PORT), Meaning(Role.NEAR_PORT)),
    (_sided(f"{_FAR}|{_VAGUELY_FAR}", "2", _PORT), Meaning(Role.FAR_PORT)),
    (re.compile(_PORT), Meaning(Role.PORT)),
    (re.compile(
        "(?:ospf|isis)?(?:mtu|vlan|area|level|asn?|holdtime|holdtme|ttl|age|year|date|status|state"
        "|type|name|label|description|comments?|notes?|utili[sz]ation|load)(?:id)?"
    ), Meaning(Role.DETAIL)),
)  # fmt: skip
_BANDWIDTH = re.compile(
    "bandw|bandbreite|bandepassante|anchodebanda|capaci|kapazit|speed|throughput|debit|bps"
    "|[kmgt]bit|^(?:link|max|if)?bw|bw$|^(?:link|line|bit|data)?rate|^[kmgt]bs?$|^cap$"
)
_METRICS = ("metric", "cost", "weight", "metrik", "kosten", "gewicht", "metrique", "cout", "peso")
_METRIC = re.compile(f"({'|'.join(_METRICS)})s?")
_IGP = re.compile("igp|ospf(?:v?[23])?|isis")
_QUALIFIER = re.compile(
    "link|edge|interface|admin(?:istrative)?|wide|routing|value|default|ipv4|l(?:evel)?[12]"
    f"|{_DEVICE}|side|end"
)
_FORWARD = re.compile(
    f"|forward|fwd|out|1|12|(?:from)?(?:{_NEAR})(?:(?:to)?(?:{_FAR}))?|to(?:{_FAR})"
)
_BACKWARD = re.compile(
    f"reverse|rev|back|backward|return|in|2|21|(?:from)?(?:{_FAR})(?:(?:to)?(?:{_NEAR}))?"
    f"|to(?:{_NEAR})"
)
_MONEY = re.compile(r"[$€£¥]|\b(?:usd|eur|gbp|month|year)")
_AMOUNT = re.compile("amount|demand|volume|traffic|^value|^load")


def squashed(heading: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", heading[:100].casefold()))


def _without_unit(heading: str) -> str:
    return squashed(re.sub(r"[(\[].*", "", heading))


def _meaning(heading: str) -> Meaning:
    text = _without_unit(heading) or squashed(heading)
    for pattern, meaning in _PATTERNS:
        if pattern.fullmatch(text):
            vague = 4 if re.search(_PLACE, text) else 1 if text.endswith("id") else 0
            return meaning._replace(doubt=meaning.doubt + vague)
    return Meaning(Role.UNKNOWN)


def link_heading(heading: str) -> Meaning:
    if _BANDWIDTH.search(squashed(heading)):
        # The Topology Zoo's `LinkSpeed` lacks the unit, which its `LinkSpeedRaw` has applied.
        return Meaning(Role.BANDWIDTH, not squashed(heading).endswith("raw"))
    if squashed(heading) in ("reverse", "rev", "back", "return"):
        return Meaning(Role.REVERSE, 9)
    if not _MONEY.search(heading.lower()):
        for text in squashed(heading), _without_unit(heading):
            if metric := _METRIC.search(text):
                rest = text[: metric.start()] + text[metric.end() :]
                way = _QUALIFIER.sub("", _IGP.sub("", rest))
                plain = _METRICS.index(metric[1])
                doubt = 1 if _IGP.search(rest) else plain + 1 if plain or rest else 0
                if _FORWARD.fullmatch(way):
                    return Meaning(Role.VALUE, doubt)
                if _BACKWARD.fullmatch(way):
                    return Meaning(Role.REVERSE, doubt)
    return _meaning(heading)


def demand_heading(heading: str) -> Meaning:
    text = squashed(heading)
    if _AMOUNT.search(text) and not text.endswith(("id", "name")):
        return Meaning(Role.VALUE)
    return Meaning(Role.VALUE, 1) if _BANDWIDTH.search(text) else _meaning(heading)


def by_heading(meanings: Sequence[Meaning], chosen: Mapping[Role, int]) -> dict[Role, int]:
    """The place of each role that the user has chosen, or that a heading names."""
    places = dict(chosen)
    for role in (*ENDS, *QUANTITIES, *PORTS):
        kinds = (role, Role.ROUTER) if role in ENDS else (role,)
        fits = [
            (doubt, place)
            for place, (kind, doubt) in enumerate(meanings)
            if kind in kinds and place not in places.values()
        ]
        if fits:
            places.setdefault(role, min(fits)[1])
    return places


def rivals(meanings: Sequence[Meaning], places: Mapping[Role, int], role: Role) -> list[int]:
    """The place of that role, and the free ones whose headings name it just as surely."""
    own = places[role]
    alike = (place for place, meaning in enumerate(meanings) if meaning == meanings[own])
    return [place for place in alike if place == own or place not in places.values()]
