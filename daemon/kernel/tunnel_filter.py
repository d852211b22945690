"""The nftables table that keeps strangers out of the tunnel.

Whoever reaches the tunnel's port can have any packet forwarded from the inside. So the port takes
packets only from the IGP's links and only for a color address, and a packet for *another* router's
tunnel is not forwarded from any other link. As `nft` would print it:

    table inet sidestep {
        chain transit {    # forward hook
            udp dport 4790 ip daddr 198.18.0.0/15 goto entry      # and likewise for IPv6
        }
        chain local {      # input hook
            udp dport 4790 ip daddr 198.18.0.0/15 goto entry
            udp dport 4790 drop
            udp dport 47900 drop                                  # probes, already read
        }
        chain entry { iif eth1 accept; iif eth2 accept; drop }
    }

It is written over netlink because a router's image need not have `nft`.
"""

from __future__ import annotations

import errno
import socket
from collections.abc import Iterable
from contextlib import closing, suppress
from struct import pack

from sidestep.core.colors import ColorRanges, Network
from sidestep.core.errors import SetupError
from sidestep.core.fib.layout import PROBE_PORT
from sidestep.daemon.kernel.netlink import (
    APPEND,
    CREATE,
    NESTED,
    U32,
    Message,
    Netlink,
    attribute,
    attributes,
)

_NETFILTER, _NFTABLES = 12, 10
_BATCH_BEGIN, _BATCH_END = 16, 17
_NEW_TABLE, _DELETE_TABLE, _NEW_CHAIN, _GET_CHAIN, _NEW_RULE, _GET_RULE = 0, 2, 3, 4, 6, 7
_INET = pack("!BBH", 1, 0, 0)
_TABLE_NAME = b"sidestep\0"
_TABLE = attribute(1, _TABLE_NAME)
_INPUT_HOOK, _FORWARD_HOOK = 1, 2
_DROP, _ACCEPT, _GOTO = 0, 1, -4
_META_INTERFACE, _META_FAMILY, _META_TRANSPORT = 4, 15, 16
_NETWORK_HEADER, _TRANSPORT_HEADER = 1, 2
_REGISTER = 1


def _number(kind: int, value: int) -> bytes:
    return attribute(kind, pack("!i", value))


def _nest(kind: int, *parts: bytes) -> bytes:
    return attribute(kind | NESTED, b"".join(parts))


def _expression(name: bytes, *parts: bytes) -> bytes:
    return _nest(1, attribute(1, name + b"\0"), _nest(2, *parts))


def _compare(operator: int, value: bytes) -> bytes:
    operands = _number(1, _REGISTER), _number(2, operator), _nest(3, attribute(1, value))
    return _expression(b"cmp", *operands)


def _meta_is(key: int, value: bytes) -> bytes:
    return _expression(b"meta", _number(1, _REGISTER), _number(2, key)) + _compare(0, value)


def _load(header: int, offset: int, size: int) -> bytes:
    fields = enumerate((_REGISTER, header, offset, size), 1)
    return _expression(b"payload", *(_number(kind, value) for kind, value in fields))


def _to_port(port: int) -> bytes:
    udp = _meta_is(_META_TRANSPORT, bytes([socket.IPPROTO_UDP]))
    return udp + _load(_TRANSPORT_HEADER, 2, 2) + _compare(0, pack("!H", port))


def _to_network(network: Network) -> bytes:
    family, offset = (socket.AF_INET, 16) if network.version == 4 else (socket.AF_INET6, 24)
    first, last = network.network_address.packed, network.broadcast_address.packed
    at_most, at_least = 3, 5
    return (
        _meta_is(_META_FAMILY, bytes([family]))
        + _load(_NETWORK_HEADER, offset, len(first))
        + _compare(at_least, first)
        + _compare(at_most, last)
    )


def _verdict(code: int) -> bytes:
    chain = attribute(2, b"entry\0") if code == _GOTO else b""
    return _expression(b"immediate", _number(1, 0), _nest(2, _nest(2, _number(1, code), chain)))


def _message(kind: int, flags: int, *parts: bytes) -> Message:
    return Message(_NFTABLES << 8 | kind, flags, _INET + _TABLE + b"".join(parts))


def _chain(name: bytes, hook: int | None, rules: Iterable[bytes]) -> list[Message]:
    base = b"" if hook is None else _nest(4, _number(1, hook), _number(2, -10))
    base += attribute(7, b"filter\0") if base else b""
    return [
        _message(_NEW_CHAIN, CREATE, attribute(3, name + b"\0"), base),
        *(
            _message(_NEW_RULE, CREATE | APPEND, attribute(2, name + b"\0"), _nest(4, rule))
            for rule in rules
        ),
    ]


def _drops(rule: bytes) -> bool:
    verdict = attribute(2, _number(1, _DROP))
    return verdict in rule or b"reject\0" in rule or b"REJECT\0" in rule


def _unavailable(reason: str) -> SetupError:
    return SetupError(
        f"cannot guard the tunnel's port with nftables: {reason}; try `modprobe nf_tables`, "
        "or filter the port yourself and set guard = false under [tunnel]"
    )


class TunnelFilter:
    def __init__(self) -> None:
        try:
            self._netlink = Netlink(_NETFILTER, buffer=1 << 20)
        except OSError as error:
            raise _unavailable(str(error.strerror)) from None
        self._written: tuple[object, ...] = ()

    def close(self) -> None:
        self._netlink.close()

    def rules(self) -> list[bytes]:
        """The table's rules as the kernel has them, less the generation that heads each."""
        try:
            return [
                m.body[4:] for m in self._netlink.dump(_NFTABLES << 8 | _GET_RULE, _INET + _TABLE)
            ]
        except OSError as error:
            raise _unavailable(str(error.strerror)) from None

    def ensure(self, port: int, ranges: ColorRanges, interfaces: frozenset[int]) -> None:
        """Replace the table in one transaction, unless it is as wanted."""
        if self._written == (port, ranges, interfaces, self.rules()):
            return
        tunnel = [
            _to_port(port) + _to_network(ranges.network(family)) + _verdict(_GOTO)
            for family in (4, 6)
        ]
        trusted = [
            _meta_is(_META_INTERFACE, U32.pack(ifindex)) + _verdict(_ACCEPT)
            for ifindex in sorted(interfaces)
        ]
        closed = [_to_port(number) + _verdict(_DROP) for number in (port, PROBE_PORT)]
        self._commit(
            _message(_NEW_TABLE, CREATE),
            *_chain(b"entry", None, [*trusted, _verdict(_DROP)]),
            *_chain(b"transit", _FORWARD_HOOK, tunnel),
            *_chain(b"local", _INPUT_HOOK, tunnel + closed),
        )
        self._written = port, ranges, interfaces, self.rules()

    def intact(self) -> bool:
        return not self._written or self._written[-1] == self.rules()

    def remove(self) -> bool:
        if present := bool(self.rules()):
            self._commit()
        return present

    def other_filters(self, port: int) -> list[str]:
        """Others' input and forward chains that may drop the tunnel's packets.

        They drop by default or by their last rule, and no rule of theirs accepts the port; or a
        rule that names the port drops.
        """
        rules: dict[tuple[bytes, ...], list[bytes]] = {}
        for message in self._netlink.dump(_NFTABLES << 8 | _GET_RULE, bytes(4)):
            found = attributes(message.body, 4)
            rules.setdefault((message.body[:1], found[1], found[2]), []).append(found.get(4, b""))
        names = []
        for message in self._netlink.dump(_NFTABLES << 8 | _GET_CHAIN, bytes(4)):
            found = attributes(message.body, 4)
            hook = int.from_bytes(attributes(found.get(4, b"")).get(1, b""))
            if hook not in (_INPUT_HOOK, _FORWARD_HOOK) or found[1] == _TABLE_NAME:
                continue
            chain = rules.get((message.body[:1], found[1], found[3]), [])
            deciding = [rule for rule in chain if attribute(1, pack("!H", port)) in rule]
            catch_all = [rule for rule in chain[-1:] if b"cmp\0" not in rule and _drops(rule)]
            by_default = catch_all or found.get(5) == pack("!i", _DROP)
            if _drops(deciding[0]) if deciding else by_default:
                names.append(b" ".join((found[1][:-1], found[3][:-1])).decode(errors="replace"))
        return names

    def _commit(self, *messages: Message) -> None:
        """Drop the table, if there is one, and then do as the messages say."""
        batch = pack("!BBH", 0, 0, _NFTABLES)
        reset = _message(_NEW_TABLE, CREATE), _message(_DELETE_TABLE, 0)
        refusals = self._netlink.write(
            [Message(_BATCH_BEGIN, 0, batch), *reset, *messages, Message(_BATCH_END, 0, batch)]
        )
        for refusal in refusals.values():
            denied = refusal.code == errno.EPERM
            raise _unavailable("it needs CAP_NET_ADMIN" if denied else refusal.text)


def remove_tunnel_filter() -> bool:
    """Returns whether there was one. A kernel without nftables has none."""
    with suppress(SetupError), closing(TunnelFilter()) as guard:
        return guard.remove()
    return False
