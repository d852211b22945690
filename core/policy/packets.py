"""Kinds of packets, each as what is known of its fields, and what a rule's test says of them."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from functools import lru_cache
from ipaddress import ip_network
from typing import Literal, NamedTuple

from sidestep.core.colors import Network
from sidestep.core.config import TunnelConfig
from sidestep.core.fib.layout import FORWARDER_PORT, PROBE_PORT, PROOF_SOURCE_PORT, TUNNEL_DEVICE
from sidestep.core.policy.ruleset import (
    INBOUND,
    OF_DEVICES,
    OUTBOUND,
    Device,
    Field,
    Interval,
    Opaque,
    Source,
    Test,
)

ByteOrder = Literal["little", "big"]
UDP = 17
CT_ESTABLISHED, CT_NEW, CT_UNTRACKED = 0x2, 0x8, 0x40
NAME_SIZE = 16

_ADDRESS_OFFSETS = {4: (12, 16), 6: (8, 24)}
_PROTOCOL_OFFSET = {4: 9, 6: 6}
_HOP_LIMIT_OFFSET = {4: 8, 6: 7}
_ETHERTYPE = {4: 0x0800, 6: 0x86DD}
_NFPROTO = {4: 2, 6: 10}

# Traffic that stays on its link, so that no repair carries it.
_CONTROL_PROTOCOLS = (2, 89, 103, 112)  # IGMP, OSPF, PIM, VRRP
_BFD_PORTS = (3784, 3785, 6784)
_DISCOVERY_TYPES = ((130, 137), (141, 143), (148, 149), (151, 153))  # ICMPv6: MLD and NDP
_LINK_SCOPE = {
    4: (ip_network("224.0.0.0/4"), ip_network("169.254.0.0/16"), ip_network("255.255.255.255")),
    6: (ip_network("ff00::/8"), ip_network("fe80::/10")),
}

Facts = Mapping[tuple[Source, int, int], tuple[Interval, ...]]
"""The values that a field may have, by its source, offset and size."""


class Packet(NamedTuple):
    family: int
    facts: Facts


def _just(*values: int) -> tuple[Interval, ...]:
    return tuple((value, value) for value in values)


def _all_but(size: int, intervals: Iterable[Interval]) -> tuple[Interval, ...]:
    found, start = [], 0
    for first, last in [*sorted(intervals), (256**size, 256**size)]:
        if start < first:
            found.append((start, first - 1))
        start = max(start, last + 1)
    return tuple(found)


def _span(network: Network) -> Interval:
    return int(network.network_address), int(network.broadcast_address)


def _host(value: int, size: int, order: ByteOrder) -> int:
    return int.from_bytes(value.to_bytes(size, order))


def _name(text: str) -> int:
    return int.from_bytes(text.encode(errors="surrogateescape").ljust(NAME_SIZE, b"\0"))


def _of_family(family: int, protocols: tuple[Interval, ...]) -> Facts:
    return {
        (Source.NFPROTO, 0, 1): _just(_NFPROTO[family]),
        (Source.PROTOCOL, 0, 2): _just(_ETHERTYPE[family]),
        (Source.PKTTYPE, 0, 1): _just(0),
        (Source.L4PROTO, 0, 1): protocols,
        (Source.NETWORK_HEADER, _PROTOCOL_OFFSET[family], 1): protocols,
    }


def _address(family: int, *, destination: bool) -> tuple[Source, int, int]:
    return Source.NETWORK_HEADER, _ADDRESS_OFFSETS[family][destination], 4 if family == 4 else 16


def payload(family: int, tunnel: TunnelConfig) -> Packet:
    """Any packet that a repair may carry: not sidestep's own, and not confined to a link."""
    own = tunnel.port, PROBE_PORT, PROOF_SOURCE_PORT, FORWARDER_PORT
    ports = _all_but(2, _just(*own, *_BFD_PORTS))
    networks = (*_LINK_SCOPE[family], tunnel.ranges.network(family))
    addresses = _all_but(4 if family == 4 else 16, map(_span, networks))
    return Packet(
        family,
        {
            **_of_family(family, _all_but(1, _just(*_CONTROL_PROTOCOLS))),
            _address(family, destination=False): addresses,
            _address(family, destination=True): addresses,
            (Source.NETWORK_HEADER, _HOP_LIMIT_OFFSET[family], 1): ((0, 254),),
            (Source.TRANSPORT_HEADER, 0, 1): _all_but(1, _DISCOVERY_TYPES),
            (Source.TRANSPORT_HEADER, 0, 2): ports,
            (Source.TRANSPORT_HEADER, 2, 2): ports,
        },
    )


def new_flow(
    family: int,
    protocol: int,
    port: int | None,
    order: ByteOrder,
    *,
    source: Network | None = None,
    to: Network | None = None,
) -> Packet:
    """The first packet of a unicast flow. An ICMP flow is an echo request."""
    size = 4 if family == 4 else 16
    unicast = _all_but(size, map(_span, _LINK_SCOPE[family]))
    facts = {
        **_of_family(family, _just(protocol)),
        _address(family, destination=False): (_span(source),) if source else unicast,
        _address(family, destination=True): (_span(to),) if to else unicast,
        (Source.CT_STATE, 0, 4): _just(_host(CT_NEW, 4, order)),
        (Source.CT_STATUS, 0, 4): _just(0),
    }
    if port is None:
        facts[Source.TRANSPORT_HEADER, 0, 1] = _just(8 if family == 4 else 128)
    else:
        facts[Source.TRANSPORT_HEADER, 0, 2] = ((1024, 65535),)
        facts[Source.TRANSPORT_HEADER, 2, 2] = _just(port)
    return Packet(family, facts)


def altered(packet: Packet, order: ByteOrder) -> Packet:
    """A new flow after a statement that may have translated it or kept it from being tracked."""
    facts = {key: value for key, value in packet.facts.items() if key[0] is not Source.CT_STATUS}
    facts[Source.CT_STATE, 0, 4] = _just(_host(CT_NEW, 4, order), _host(CT_UNTRACKED, 4, order))
    return Packet(packet.family, facts)


@lru_cache(maxsize=1024)
def device_facts(device: Device | None, order: ByteOrder, *, inbound: bool) -> Facts:
    name, index, group, hardware_type, kind = device or Device("", 0, 0, 0)
    values = (
        (4, _host(index, 4, order)),
        (NAME_SIZE, _name(name)),
        (2, _host(hardware_type, 2, order)),
        (4, _host(group, 4, order)),
        (NAME_SIZE, _name(kind)),
    )
    sources = INBOUND if inbound else OUTBOUND
    facts = {(s, 0, size): _just(value) for s, (size, value) in zip(sources, values, strict=True)}
    if inbound:
        # No route leads back into the tunnel, and a packet on a link is taken to be genuine.
        facts[Source.REVERSE_PATH, 0, 4] = _just(0) if name == TUNNEL_DEVICE else ((1, 2**32 - 1),)
    return facts


def values_of(field: Field, facts: Facts) -> tuple[Interval, ...] | None:
    """Intervals that hold each value that the field may have, or None if nothing is known."""
    for size in (field.size, 2, 4, 16):
        known = facts.get((field.source, field.offset, size))
        if known is not None and size >= field.size:
            break
    else:
        return None
    shift, full = 8 * (size - field.size), 256**field.size - 1
    mask = full if field.mask is None else field.mask
    is_prefix = not (full ^ mask) & (full ^ mask) + 1
    if (field.swapped or not is_prefix) and any(first != last for first, last in known):
        return None
    found = [(first >> shift & mask, last >> shift & mask) for first, last in known]
    if field.swapped:
        return _just(*(_host(value, field.size, "little") for value, _ in found))
    return tuple(found)


def residue(test: Test, facts: Facts) -> Hashable:
    """True or False if the facts decide the test; else what is left of it to decide."""
    if isinstance(test, Opaque):
        return identity(test, facts)
    if any(field.through for field in test.fields):
        return test, identity(Opaque("", test.fields), facts)
    known = [values_of(field, facts) for field in test.fields]
    left = set()
    for element in test.elements:
        undecided = []
        for field, values, (low, high) in zip(test.fields, known, element, strict=True):
            if values and not any(low <= last and first <= high for first, last in values):
                break
            if not values or not all(low <= first and last <= high for first, last in values):
                undecided.append((field, low, high))
        else:
            if not undecided:
                return not test.negated
            left.add(tuple(undecided))
    return (frozenset(left), test.negated) if left else test.negated


def identity(opaque: Opaque, facts: Facts) -> Hashable:
    """The same for two packets only if the devices that it reads are the same."""
    read = (Field(f.source, f.size, f.offset) for f in opaque.fields if f.source in OF_DEVICES)
    return opaque, tuple(values_of(field, facts) for field in read)
