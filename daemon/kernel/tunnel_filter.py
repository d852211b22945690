"""The nftables table that closes the tunnel to all but the IGP's links.

Whoever reaches the tunnel's port can have any packet forwarded from the inside. So the port takes
packets only from the IGP's links and the forwarder, and only for a color address. A packet for
*another* router's tunnel is not forwarded from any other link. As `nft` would print it:

    table inet sidestep {
        chain transit {    # forward hook
            udp dport 4790 ip daddr 198.18.0.0/15 goto entry      # and likewise for IPv6
        }
        chain local {      # input hook
            udp dport 4790 ip daddr 198.18.0.0/15 goto entry
            udp dport 4790 drop
            udp dport 47900 @th,64,64 0x7369646573746570 drop     # probes, already read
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
from sidestep.core.fib.layout import PROBE_MAGIC, PROBE_PORT
from sidestep.daemon.kernel import nftables as nft
from sidestep.daemon.kernel.netlink import (
    APPEND,
    CREATE,
    NESTED,
    U32,
    Message,
    Netlink,
    attribute,
)

_PRIORITY = -10
_ENTRY = "entry"
_UDP_HEADER_SIZE = 8
_IN_TABLE = nft.header(nft.Family.INET) + attribute(nft.TableAttr.NAME, nft.string(nft.OWN_TABLE))


def _number(kind: int, value: int) -> bytes:
    return attribute(kind, pack("!i", value))


def _nest(kind: int, *parts: bytes) -> bytes:
    return attribute(kind | NESTED, b"".join(parts))


def _expression(name: str, *parts: bytes) -> bytes:
    named = attribute(nft.ExpressionAttr.NAME, nft.string(name))
    return _nest(nft.LIST_ELEMENT, named, _nest(nft.ExpressionAttr.DATA, *parts))


def _compare(operator: nft.Operator, value: bytes) -> bytes:
    register = _number(nft.CmpAttr.SREG, nft.FIRST_REGISTER)
    return _expression("cmp", register, nft.comparison(operator, value))


def _meta_is(key: nft.MetaKey, value: bytes) -> bytes:
    operands = _number(nft.KeyAttr.DREG, nft.FIRST_REGISTER), _number(nft.KeyAttr.KEY, key)
    return _expression("meta", *operands) + _compare(nft.Operator.EQ, value)


def _load(base: nft.PayloadBase, offset: int, size: int) -> bytes:
    return _expression(
        "payload",
        _number(nft.PayloadAttr.DREG, nft.FIRST_REGISTER),
        _number(nft.PayloadAttr.BASE, base),
        _number(nft.PayloadAttr.OFFSET, offset),
        _number(nft.PayloadAttr.LENGTH, size),
    )


def _udp_has(offset: int, value: bytes) -> bytes:
    load = _load(nft.PayloadBase.TRANSPORT_HEADER, offset, len(value))
    return load + _compare(nft.Operator.EQ, value)


def _to_port(port: int) -> bytes:
    udp = _meta_is(nft.MetaKey.L4PROTO, bytes([socket.IPPROTO_UDP]))
    return udp + _udp_has(2, pack("!H", port))


def _to_network(network: Network) -> bytes:
    family, offset = (nft.Family.IP, 16) if network.version == 4 else (nft.Family.IP6, 24)
    first, last = network.network_address.packed, network.broadcast_address.packed
    return (
        _meta_is(nft.MetaKey.NFPROTO, bytes([family]))
        + _load(nft.PayloadBase.NETWORK_HEADER, offset, len(first))
        + _compare(nft.Operator.GTE, first)
        + _compare(nft.Operator.LTE, last)
    )


def _verdict(code: nft.VerdictCode, chain: str = "") -> bytes:
    parts = _number(nft.VerdictAttr.CODE, code)
    parts += attribute(nft.VerdictAttr.CHAIN, nft.string(chain)) if chain else b""
    return _expression(
        "immediate",
        _number(nft.ImmediateAttr.DREG, nft.VERDICT_REGISTER),
        _nest(nft.ImmediateAttr.DATA, _nest(nft.DataAttr.VERDICT, parts)),
    )


def _message(request: nft.Request, flags: int, *parts: bytes) -> Message:
    return Message(request, flags, _IN_TABLE + b"".join(parts))


def _chain(name: str, hook: nft.HookNumber | None, rules: Iterable[bytes]) -> list[Message]:
    parts = [attribute(nft.ChainAttr.NAME, nft.string(name))]
    if hook is not None:
        place = _number(nft.HookAttr.NUMBER, hook), _number(nft.HookAttr.PRIORITY, _PRIORITY)
        parts += _nest(nft.ChainAttr.HOOK, *place), attribute(nft.ChainAttr.TYPE, b"filter\0")
    in_chain = attribute(nft.RuleAttr.CHAIN, nft.string(name))
    bodies = (in_chain + _nest(nft.RuleAttr.EXPRESSIONS, rule) for rule in rules)
    return [
        _message(nft.Request.NEW_CHAIN, CREATE, *parts),
        *(_message(nft.Request.NEW_RULE, CREATE | APPEND, body) for body in bodies),
    ]


def _unavailable(reason: str) -> SetupError:
    return SetupError(
        f"cannot guard the tunnel's port with nftables: {reason}; try `modprobe nf_tables`, "
        "or filter the port yourself and set guard = false under [tunnel]"
    )


class TunnelFilter:
    def __init__(self) -> None:
        try:
            self._netlink = Netlink(nft.NETLINK_NETFILTER, buffer=1 << 20)
        except OSError as error:
            raise _unavailable(str(error.strerror)) from None
        self._written: tuple[object, ...] = ()

    def close(self) -> None:
        self._netlink.close()

    def rules(self) -> list[bytes]:
        """The table's rules as the kernel has them, less the generation that heads each."""
        try:
            messages = self._netlink.dump(nft.Request.GET_RULE, _IN_TABLE)
            return [message.body[nft.HEADER_SIZE :] for message in messages]
        except OSError as error:
            raise _unavailable(str(error.strerror)) from None

    def ensure(self, port: int, ranges: ColorRanges, interfaces: frozenset[int]) -> None:
        """Replace the table in one transaction, unless it is as wanted."""
        if self._written == (port, ranges, interfaces, self.rules()):
            return
        drop, enter = _verdict(nft.VerdictCode.DROP), _verdict(nft.VerdictCode.GOTO, _ENTRY)
        tunnel = [_to_port(port) + _to_network(ranges.network(f)) + enter for f in (4, 6)]
        trusted = [
            _meta_is(nft.MetaKey.IIF, U32.pack(ifindex)) + _verdict(nft.VerdictCode.ACCEPT)
            for ifindex in sorted(interfaces)
        ]
        probe = _to_port(PROBE_PORT) + _udp_has(_UDP_HEADER_SIZE, PROBE_MAGIC)
        self._commit(
            _message(nft.Request.NEW_TABLE, CREATE),
            *_chain(_ENTRY, None, [*trusted, drop]),
            *_chain("transit", nft.HookNumber.FORWARD, tunnel),
            *_chain("local", nft.HookNumber.INPUT, [*tunnel, _to_port(port) + drop, probe + drop]),
        )
        self._written = port, ranges, interfaces, self.rules()

    def intact(self) -> bool:
        return not self._written or self._written[-1] == self.rules()

    def remove(self) -> bool:
        if present := bool(self.rules()):
            self._commit()
        return present

    def _commit(self, *messages: Message) -> None:
        """Drop the table, if there is one, and then do as the messages say."""
        batch = nft.header(nft.Family.UNSPECIFIED, nft.SUBSYSTEM)
        reset = _message(nft.Request.NEW_TABLE, CREATE), _message(nft.Request.DELETE_TABLE, 0)
        refusals = self._netlink.write(
            [
                Message(nft.BATCH_BEGIN, 0, batch),
                *reset,
                *messages,
                Message(nft.BATCH_END, 0, batch),
            ]
        )
        for refusal in refusals.values():
            denied = refusal.code == errno.EPERM
            raise _unavailable("it needs CAP_NET_ADMIN" if denied else refusal.text)


def remove_tunnel_filter() -> bool:
    """Returns whether there was one. A kernel without nftables has none."""
    with suppress(SetupError), closing(TunnelFilter()) as guard:
        return guard.remove()
    return False
