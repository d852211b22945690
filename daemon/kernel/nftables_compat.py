"""iptables' matches and targets as tests and actions. Their layouts are in linux/netfilter/xt_*."""

from __future__ import annotations

import sys
from struct import unpack_from

from sidestep.core.policy.packets import CT_UNTRACKED
from sidestep.core.policy.ruleset import (
    Action,
    Field,
    Match,
    Opaque,
    Source,
    Test,
    Verdict,
    within,
)

_SOURCE_PORT = Field(Source.TRANSPORT_HEADER, 2, 0)
_DESTINATION_PORT = Field(Source.TRANSPORT_HEADER, 2, 2)
_ANY_PORT = 0, 0xFFFF
_ONLY_OBSERVE = {"LOG", "NFLOG", "TRACE", "AUDIT", "LED", "IDLETIMER", "RATEEST"}
_FINAL = {"MASQUERADE", "SNAT", "DNAT", "REDIRECT", "NETMAP", "NFQUEUE", "TPROXY", "SYNPROXY"}
_CONNTRACK_FLAGS_AT = 146
_BY_STATE, _STATE_ALIAS = 0x1, 0x2000
_PLAIN_STATES, _DNAT_STATE, _UNTRACKED_STATE = 0xF, 0x80, 0x100
_DNAT_STATUS = 0x20
_RPFILTER_LOOSE, _RPFILTER_INVERT = 0x1, 0x8


def target_actions(name: str, info: bytes) -> list[Action]:
    if name in _ONLY_OBSERVE:
        return []
    if name == "REJECT":
        return [Verdict.DROP]
    statement = Opaque(f"{name} {info.hex()}")
    return [statement, Verdict.ACCEPT] if name in _FINAL else [statement]


def match_tests(name: str, revision: int, info: bytes) -> list[Test]:
    opaque = Opaque(f"{name} {info.hex()}")
    match name, revision:
        case "comment", _:
            return []
        case "udp", 0:
            return _ports(info, inversions=info[8])
        case "tcp", 0:
            flags = [Opaque(f"tcp {info[8:12].hex()}")] if any(info[8:11]) else []
            return [*_ports(info, inversions=info[11]), *flags]
        case "multiport", 1:
            return [_multiport(info)]
        case "icmp6", 0 if info[1:4] == b"\x00\xff\x00":
            return [within(Field(Source.TRANSPORT_HEADER, 1), (info[0], info[0]))]
        case "state", 0:
            return [_any_bit(Source.CT_STATE, unpack_from("=I", info)[0])]
        case "conntrack", 2 | 3:
            return [_conntrack(info) or opaque]
        case "devgroup", 0:
            return _groups(info)
        case "rpfilter", 0 if not info[0] & _RPFILTER_LOOSE:
            passes = not info[0] & _RPFILTER_INVERT
            return [within(Field(Source.REVERSE_PATH, 4), (0, 0), negated=passes)]
    return [opaque]


def _as_stored(value: int) -> int:
    return int.from_bytes(value.to_bytes(4, sys.byteorder))


def _any_bit(source: Source, bits: int, *, negated: bool = False) -> Match:
    return within(Field(source, 4, mask=_as_stored(bits)), (0, 0), negated=not negated)


def _ports(info: bytes, inversions: int) -> list[Test]:
    spans = unpack_from("=HH", info), unpack_from("=HH", info, 4)
    return [
        within(field, span, negated=bool(inversions & bit))
        for field, span, bit in zip((_SOURCE_PORT, _DESTINATION_PORT), spans, (1, 2), strict=True)
        if span != _ANY_PORT or inversions & bit
    ]


def _multiport(info: bytes) -> Match:
    side, count = info[:2]
    ports, starts_range, negated = unpack_from("=15H", info, 2), info[32:47], bool(info[47])
    spans = [(ports[n], ports[n + 1 if starts_range[n] else n]) for n in range(count)]
    of_source = [(span, _ANY_PORT) for span in spans]
    of_destination = [(_ANY_PORT, span) for span in spans]
    elements = (of_source, of_destination, of_source + of_destination)[side]
    return Match((_SOURCE_PORT, _DESTINATION_PORT), tuple(elements), negated)


def _conntrack(info: bytes) -> Match | None:
    matched, inverted, states = unpack_from("=HHH", info, _CONNTRACK_FLAGS_AT)
    negated = bool(inverted & _BY_STATE)
    if matched & ~_STATE_ALIAS != _BY_STATE:
        return None
    if states == _DNAT_STATE:
        return _any_bit(Source.CT_STATUS, _DNAT_STATUS, negated=negated)
    if states & ~(_PLAIN_STATES | _UNTRACKED_STATE):
        return None
    bits = states & _PLAIN_STATES | (CT_UNTRACKED if states & _UNTRACKED_STATE else 0)
    return _any_bit(Source.CT_STATE, bits, negated=negated)


def _groups(info: bytes) -> list[Test]:
    flags, *numbers = unpack_from("=5I", info)
    tests: list[Test] = []
    for side, source in enumerate((Source.IIFGROUP, Source.OIFGROUP)):
        group, mask = map(_as_stored, numbers[2 * side : 2 * side + 2])
        used, negated = flags >> 2 * side & 1, bool(flags >> 2 * side & 2)
        if used:
            value = group & mask
            tests.append(within(Field(source, 4, mask=mask), (value, value), negated=negated))
    return tests
