"""Sends the detector's test packets, and reads their answers.

The IP stack takes most answers for martians, and a firewall may drop the rest, so they are read
from packet sockets. A packet's tag has two random numbers: one for the kernel's filter, and one
that says what it tests. For a link's probes the tag also names the interface, and the filter
passes an answer only if it came in there.

Each interface has sockets of its own to send by, so that one stalled queue blocks no other link.
"""

from __future__ import annotations

import fcntl
import os
import socket
import sys
import termios
from collections.abc import Iterator, Sequence, Set
from contextlib import suppress
from typing import NamedTuple

from sidestep.core.detector.messages import (
    NO_MAC,
    EchoCame,
    NeighborAnswered,
    Peer,
    PeerKey,
    PingLooped,
    ProofCame,
    Watch,
)
from sidestep.core.fib.layout import FORWARDER_DEVICE, PROBE_MAGIC
from sidestep.core.fib.paths import Path
from sidestep.core.fib.routes import Tunnel
from sidestep.daemon.detector import packets
from sidestep.daemon.detector.packets import ETHERTYPES, NUMBER, PAYLOAD_AT, family_of
from sidestep.daemon.kernel.bpf import (
    DROP,
    INTERFACE,
    PACKET_TYPE,
    Op,
    Program,
    Step,
    attach_filter,
)
from sidestep.daemon.kernel.routes import packed

_SECRET_BYTES, _TOKEN_BYTES = 4, 12
_TOKEN_AT = {family: at + len(PROBE_MAGIC) + _SECRET_BYTES for family, at in PAYLOAD_AT.items()}
ECHO_TAIL = _TOKEN_BYTES + NUMBER.size
"""The bytes at the end of an echo that tell it from all others."""
LONGEST_ANSWER = 128
_ANY_INTERFACE = 0
_PACKET, _PING = 0, 1
"""Packet sockets, beside the IP versions 4 and 6 of raw sockets."""
_NETWORK_CONTROL = 6
_BACKLOG_BYTES = 2000
"""A socket with more than this unsent still holds the probes of an earlier turn."""
_MOST_ANSWERS = 4096
_ARP_REPLY = 2

Answer = EchoCame | NeighborAnswered | ProofCame | PingLooped
_LinkAddress = tuple[str, int, int, int, bytes]


class _Meaning(NamedTuple):
    kind: type[Answer]
    subject: Peer | Path
    back: str = ""


class _Probe(NamedTuple):
    sock: socket.socket
    packet: bytes
    destination: _LinkAddress | tuple[str, int]


class Prober:
    def __init__(self, port: int) -> None:
        self._port, self._dscp, self._island = port, 0, 0
        self._secret = os.urandom(_SECRET_BYTES)
        self._tokens: dict[_Meaning, bytes] = {}
        self._meanings: dict[bytes, _Meaning] = {}
        self._echoes: dict[Peer, _Probe] = {}
        self._proofs: dict[tuple[Path, str], _Probe] = {}
        self._peers: Sequence[Peer] = ()
        self._asked: dict[tuple[str, bytes], PeerKey] = {}
        self._senders: dict[tuple[int, int], socket.socket] = {}
        self._spare: dict[int, list[socket.socket]] = {_PACKET: [], _PING: [], 4: [], 6: []}
        """Closing a packet socket would block for a while, so sockets are used again."""
        self._receivers: dict[int, socket.socket] = {}
        self._neighbor_receivers: dict[int, socket.socket] = {}
        self.unread: list[tuple[bytes, _LinkAddress]] = []
        """Taken from the sockets, and not yet turned into `answers`."""

    def watch(self, order: Watch, peers: Sequence[Peer], tested: Set[Path]) -> None:
        """Forget all that is neither watched nor being `tested` by the detector's own choice."""
        self._dscp, self._island, self._peers = order.dscp, order.island, peers
        paths = {*order.paths, *tested}
        kept = {*peers, *paths}
        self._tokens = {key: token for key, token in self._tokens.items() if key.subject in kept}
        self._meanings = {token: key for key, token in self._tokens.items()}
        self._echoes, self._proofs = {}, {}
        used = {*(peer.ifindex for peer in peers), *(path.via.ifindex for path in paths)}
        for kind, ifindex in [key for key in self._senders if key[1] not in used]:
            self._spare[kind].append(self._senders.pop((kind, ifindex)))

    def send_echo(self, peer: Peer, sequence: int) -> None:
        sock, packet, destination = self._echoes.get(peer) or self._make_echo(peer)
        try:  # noqa: SIM105 (a hundred times a second on each link)
            sock.sendto(packets.numbered(packet, sequence), destination)
        except OSError:
            pass

    def echo(self, peer: Peer) -> tuple[_Probe, socket.socket]:
        """A neighbor's probe, and the socket that it comes back to."""
        probe = self._echoes.get(peer) or self._make_echo(peer)
        return probe, self._receivers[family_of(peer.own_address)]

    def ask(self, peer: Peer) -> None:
        """By ARP or neighbor discovery; on a link that has neither, by ping."""
        sock = (self._echoes.get(peer) or self._make_echo(peer)).sock
        interface, ethertype, _, _, mac = _towards(peer, family_of(peer.own_address))
        family, same = (
            family_of(peer.address),
            family_of(peer.address) == family_of(peer.own_address),
        )
        with suppress(OSError):
            if len(mac) == 6:
                self._listen_to_neighbors(family)
                self._asked[interface, packed(peer.address)] = peer.key
                sock.bind((interface, 0))
                own = sock.getsockname()[4], peer.own_address if same else "0.0.0.0"
                build = packets.arp_request if family == 4 else packets.neighbor_solicitation
                ethertype = packets.ARP if family == 4 else ethertype
                sock.sendto(build(*own, peer.address), (interface, ethertype, 0, 0, mac))
            elif same:
                tag = self._tag(_Meaning(NeighborAnswered, peer), peer.ifindex)
                packet = packets.ping(peer.own_address, peer.address, tag)
                sock.sendto(packet, (interface, ethertype, 0, 0, mac))

    def send_proof(self, path: Path, back: str, stamp: int) -> None:
        sock, packet, destination = self._proofs.get((path, back)) or self._make_proof(path, back)
        with suppress(OSError):
            sock.sendto(packets.numbered(packet, stamp), destination)

    def _make_proof(self, path: Path, back: str) -> _Probe:
        """The kernel routes a tunnel's packet, and a ping for a neighbor that is not known yet."""
        to, hops = path.destination, packets.hop_limit(self._island)
        self._listen(family_of(to))
        tag, peer = self._tag(_Meaning(ProofCame, path, back), _ANY_INTERFACE), None
        source = path.source
        packet = (
            packets.proof(source, back, tag, hops) if path.tunnel else packets.ping(back, to, tag)
        )
        if path.tunnel or path.through:
            tunnel = path.through or Tunnel(to, source, self._dscp, path.vni)
            packet, to = packets.tunneled(packet, tunnel, self._port, hops), tunnel.destination
        else:
            peer = next((p for p in self._peers if p.mac and p.leg.carries(path.via)), None)
        sock = self._sender(_PING if peer else family_of(to), path.via.ifindex)
        probe = _Probe(sock, packet, _towards(peer, family_of(to)) if peer else (to, 0))
        self._proofs[path, back] = probe
        return probe

    def is_queued(self, ifindex: int) -> bool:
        """Whether earlier probes still wait in this router's queue on the interface."""
        sock = self._senders.get((_PACKET, ifindex))
        charged = fcntl.ioctl(sock, termios.TIOCOUTQ, bytes(4)) if sock else b""
        return int.from_bytes(charged, sys.byteorder) > _BACKLOG_BYTES

    def answers(self) -> list[Answer]:
        for sock in self._receivers.values():
            with suppress(OSError):
                for _ in range(_MOST_ANSWERS):
                    self.unread.append(sock.recvfrom(LONGEST_ANSWER))
        found: list[Answer] = []
        for data, address in self.unread:
            family = 6 if address[1] == ETHERTYPES[6] else 4
            end = _TOKEN_AT[family] + _TOKEN_BYTES
            meaning = self._meanings.get(data[end - _TOKEN_BYTES : end])
            if meaning is None or len(data) < end + NUMBER.size:
                continue
            kind, subject, back = meaning
            number = data[end] << 8 | data[end + 1]
            if isinstance(subject, Peer):
                key = subject.key
                found.append(EchoCame(key, number) if kind is EchoCame else NeighborAnswered(key))
            elif subject.tunnel or data[PAYLOAD_AT[family] - 8] != packets.ECHO_REQUEST[family]:
                found.append(ProofCame(subject, back, number, address[0] == FORWARDER_DEVICE))
            else:
                found.append(PingLooped(subject))
        self.unread.clear()
        if self._asked:
            found += self._neighbors_answers()
        return found

    def forget_questions(self) -> None:
        """Nobody is in doubt, so there is no need to read what neighbors say."""
        self._asked.clear()

    def _neighbors_answers(self) -> Iterator[NeighborAnswered]:
        for family, sock in self._neighbor_receivers.items():
            with suppress(OSError):
                for _ in range(_MOST_ANSWERS):
                    data, (interface, *_) = sock.recvfrom(LONGEST_ANSWER)
                    address = data[14:18] if family == 4 else data[48:64]
                    if key := self._asked.get((interface, address)):
                        yield NeighborAnswered(key)

    def _make_echo(self, peer: Peer) -> _Probe:
        family = family_of(peer.own_address)
        self._listen(family)
        packet = packets.echo(peer.own_address, self._tag(_Meaning(EchoCame, peer), peer.ifindex))
        sock = self._sender(_PACKET, peer.ifindex)
        probe = self._echoes[peer] = _Probe(sock, packet, _towards(peer, family))
        return probe

    def _tag(self, meaning: _Meaning, ifindex: int) -> bytes:
        if meaning not in self._tokens:
            token = self._tokens[meaning] = ifindex.to_bytes(4) + os.urandom(_TOKEN_BYTES - 4)
            self._meanings[token] = meaning
        return PROBE_MAGIC + self._secret + self._tokens[meaning]

    def _sender(self, kind: int, ifindex: int) -> socket.socket:
        if (kind, ifindex) not in self._senders:
            spare = self._spare[kind]
            self._senders[kind, ifindex] = spare.pop() if spare else _open_sender(kind)
        return self._senders[kind, ifindex]

    def _listen(self, family: int) -> None:
        if family not in self._receivers:
            secret_at = PAYLOAD_AT[family] + len(PROBE_MAGIC)
            program: Program = (
                Step(Op.LOAD_WORD, secret_at),
                Step(Op.IF_EQUAL, int.from_bytes(self._secret), otherwise="drop"),
                Step(Op.LOAD_WORD, secret_at + _SECRET_BYTES),
                Step(Op.IF_EQUAL, _ANY_INTERFACE, then="keep"),
                Step(Op.COPY_TO_INDEX),
                Step(Op.LOAD_WORD, INTERFACE),
                Step(Op.IF_EQUAL_INDEX, otherwise="drop"),
            )
            self._receivers[family] = _open_receiver(ETHERTYPES[family], program)

    def _listen_to_neighbors(self, family: int) -> None:
        if family not in self._neighbor_receivers:
            arp: Program = Step(Op.LOAD_HALF, 6), Step(Op.IF_EQUAL, _ARP_REPLY, otherwise="drop")
            advertisement: Program = (
                Step(Op.LOAD_BYTE, 6),
                Step(Op.IF_EQUAL, socket.IPPROTO_ICMPV6, otherwise="drop"),
                Step(Op.LOAD_BYTE, 40),
                Step(Op.IF_EQUAL, packets.NEIGHBOR_ADVERTISEMENT, otherwise="drop"),
            )
            kind = (packets.ARP, arp) if family == 4 else (ETHERTYPES[6], advertisement)
            self._neighbor_receivers[family] = _open_receiver(*kind)
        if not self._asked:  # What came before the question is no answer to it.
            list(self._neighbors_answers())


def _open_sender(kind: int) -> socket.socket:
    if kind in (_PACKET, _PING):
        sock = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK, 0)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY, _NETWORK_CONTROL)
        return sock
    domain = socket.AF_INET if kind == 4 else socket.AF_INET6
    return socket.socket(domain, socket.SOCK_RAW | socket.SOCK_NONBLOCK, socket.IPPROTO_RAW)


def _open_receiver(ethertype: int, program: Program) -> socket.socket:
    """It gets what the program lets through, if that was sent to this machine's own address."""
    kind = socket.SOCK_DGRAM | socket.SOCK_NONBLOCK
    sock = socket.socket(socket.AF_PACKET, kind, socket.htons(ethertype))
    ours = Step(Op.LOAD_WORD, PACKET_TYPE), Step(Op.IF_EQUAL, socket.PACKET_HOST, otherwise="drop")
    attach_filter(sock, (*program, "keep", *ours, Step(Op.RETURN, LONGEST_ANSWER), "drop", DROP))
    return sock


def _towards(peer: Peer, family: int) -> _LinkAddress:
    """A packet socket takes at most eight bytes of a hardware address."""
    mac = b"" if peer.mac == NO_MAC else bytes.fromhex(peer.mac.replace(":", ""))[:8]
    return peer.interface, ETHERTYPES[family], 0, 0, mac
