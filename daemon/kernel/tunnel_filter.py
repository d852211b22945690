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
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress

from sidestep.core.colors import ColorRanges, Network
from sidestep.core.errors import SetupError
from sidestep.core.fib.layout import PROBE_MAGIC, PROBE_PORT
from sidestep.daemon.kernel import nftables as nft
from sidestep.daemon.kernel.netlink import APPEND, CREATE, NESTED, U32, Message, Netlink

_PRIORITY, _INPUT_HOOK, _FORWARD_HOOK = -10, 1, 2
_VERDICT_REGISTER, _REGISTER = 0, 1
_NETWORK_HEADER, _TRANSPORT_HEADER, _UDP_HEADER_SIZE = 1, 2, 8
_IIF, _NFPROTO, _L4PROTO = 4, 15, 16
_ENTRY = "entry"
_IN_TABLE = nft.header(nft.INET) + nft.field(nft.TABLE, nft.OWN_TABLE)
_NEW_TABLE = Message(nft.NEW_TABLE, CREATE, _IN_TABLE)


def _expression(name: str, *operands: object) -> bytes:
    """One step of a rule. A test loads a value into the register, and the next step compares it."""
    return nft.fields((name, operands))


def _compare(operator: int, value: bytes) -> bytes:
    return _expression("cmp", _REGISTER, operator, (value,))


def _meta_is(key: int, value: bytes) -> bytes:
    return _expression("meta", _REGISTER, key) + _compare(nft.EQUAL, value)


def _udp_has(offset: int, value: bytes) -> bytes:
    load = _expression("payload", _REGISTER, _TRANSPORT_HEADER, offset, len(value))
    return load + _compare(nft.EQUAL, value)


def _to_port(port: int) -> bytes:
    return _meta_is(_L4PROTO, bytes([socket.IPPROTO_UDP])) + _udp_has(2, port.to_bytes(2))


def _to_network(network: Network) -> bytes:
    family, offset = (nft.IP, 16) if network.version == 4 else (nft.IP6, 24)
    first, last = network.network_address.packed, network.broadcast_address.packed
    return (
        _meta_is(_NFPROTO, bytes([family]))
        + _expression("payload", _REGISTER, _NETWORK_HEADER, offset, len(first))
        + _compare(nft.AT_LEAST, first)
        + _compare(nft.AT_MOST, last)
    )


def _verdict(code: int, chain: str | None = None) -> bytes:
    return _expression("immediate", _VERDICT_REGISTER, (None, (code, chain)))


def _chain(name: str, hook: int | None, rules: Iterable[bytes]) -> Iterator[Message]:
    body = _IN_TABLE + nft.field(nft.CHAIN_NAME, name)
    if hook is not None:
        body += nft.field(nft.CHAIN_HOOK, (hook, _PRIORITY)) + nft.field(nft.CHAIN_TYPE, "filter")
    yield Message(nft.NEW_CHAIN, CREATE, body)
    for rule in rules:
        body = nft.field(nft.RULE_CHAIN, name) + nft.field(nft.RULE_EXPRESSIONS | NESTED, rule)
        yield Message(nft.NEW_RULE, CREATE | APPEND, _IN_TABLE + body)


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
            messages = self._netlink.dump(nft.GET_RULE, _IN_TABLE)
            return [message.body[nft.HEADER_SIZE :] for message in messages]
        except OSError as error:
            raise _unavailable(str(error.strerror)) from None

    def ensure(self, port: int, ranges: ColorRanges, interfaces: frozenset[int]) -> None:
        """Replace the table in one transaction, unless it is as wanted."""
        if self._written == (port, ranges, interfaces, self.rules()):
            return
        drop, enter = _verdict(nft.DROP), _verdict(nft.GOTO, _ENTRY)
        tunnel = [_to_port(port) + _to_network(ranges.network(f)) + enter for f in (4, 6)]
        trusted = [
            _meta_is(_IIF, U32.pack(ifindex)) + _verdict(nft.ACCEPT)
            for ifindex in sorted(interfaces)
        ]
        probe = _to_port(PROBE_PORT) + _udp_has(_UDP_HEADER_SIZE, PROBE_MAGIC)
        self._commit(
            _NEW_TABLE,
            *_chain(_ENTRY, None, [*trusted, drop]),
            *_chain("transit", _FORWARD_HOOK, tunnel),
            *_chain("local", _INPUT_HOOK, [*tunnel, _to_port(port) + drop, probe + drop]),
        )
        self._written = port, ranges, interfaces, self.rules()

    def remove(self) -> bool:
        if present := bool(self.rules()):
            self._commit()
        return present

    def _commit(self, *messages: Message) -> None:
        """Drop the table, if there is one, and then do as the messages say."""
        batch = nft.header(nft.ANY_FAMILY, nft.SUBSYSTEM)
        begin, end = Message(nft.BATCH_BEGIN, 0, batch), Message(nft.BATCH_END, 0, batch)
        reset = _NEW_TABLE, Message(nft.DELETE_TABLE, 0, _IN_TABLE)
        for refusal in self._netlink.write([begin, *reset, *messages, end]).values():
            denied = refusal.code == errno.EPERM
            raise _unavailable("it needs CAP_NET_ADMIN" if denied else refusal.text)


def remove_tunnel_filter() -> bool:
    """Returns whether there was one. A kernel without nftables has none."""
    with suppress(SetupError), closing(TunnelFilter()) as guard:
        return guard.remove()
    return False
