"""Sends numbered UDP packets between a lab's nodes, and notes when each one arrives.

This process opens all the sockets, each inside its node's namespace. A real-time process, `sender`,
sends on them at an even pace, and a thread here reads what arrives. `flows` makes figures of it.

A micro-loop shows in three ways, and each is watched for: packets arrive after more hops than any
simple path has, or they expire on the way, or they come back to their source, which drops them.
"""

from __future__ import annotations

import itertools
import math
import select
import socket
import struct
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, suppress
from ipaddress import ip_address, ip_network
from typing import Self

from sidestep.core.errors import InputError, SetupError
from sidestep.core.fib.layout import PROBE_PORT, PROOF_SOURCE_PORT
from sidestep.daemon.kernel.bpf import DROP, Op, Step, attach_filter
from sidestep.daemon.tools.lab import sender
from sidestep.daemon.tools.lab.flows import RATE, Arrival, Flow, Result, summarize
from sidestep.daemon.tools.lab.lifecycle import BareLab

_SMALL_PAYLOAD = 32
_UDP_HEADER = 8
_HEADERS = {4: 28, 6: 48}
_IP_MTU_DISCOVER, _IPV6_MTU_DISCOVER, _PMTUDISC_PROBE, _IPV6_FREEBIND = 10, 23, 3, 78
_HOP_LIMIT = 64
_SO_SNDBUFFORCE, _SO_RCVBUFFORCE, _SO_TIMESTAMPNS, _IP_RECVTTL, _IP_FREEBIND = 32, 33, 35, 12, 15
_SOL_PACKET, _PACKET_STATISTICS, _ETH_P_IP = 263, 6, 0x0800
_TIMESPEC = struct.Struct("ll")


def _watch_for(source: str, target_port: int) -> socket.socket:
    """A socket that sees a flow's IPv4 packets come in to this namespace."""
    watcher = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(_ETH_P_IP))
    attach_filter(
        watcher,
        [
            Step(Op.LOAD_WORD, 12),
            Step(Op.IF_EQUAL, int(ip_address(source)) & 0xFFFFFFFF, otherwise="drop"),
            Step(Op.LOAD_HALF, 22),
            Step(Op.IF_EQUAL, target_port, otherwise="drop"),
            Step(Op.RETURN, 1),
            "drop",
            DROP,
        ],
    )
    _count_seen(watcher)
    return watcher


def _watch_expiring(family: int) -> socket.socket:
    """A socket that sees UDP packets come in on their last hop, less sidestep's own tests."""
    ethertype, hop_limit, protocol, ports = (
        (_ETH_P_IP, 8, 9, 20) if family == 4 else (0x86DD, 7, 6, 40)
    )
    watcher = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(ethertype))
    attach_filter(
        watcher,
        [
            Step(Op.LOAD_BYTE, hop_limit),
            Step(Op.IF_EQUAL, 1, otherwise="drop"),
            Step(Op.LOAD_BYTE, protocol),
            Step(Op.IF_EQUAL, socket.IPPROTO_UDP, otherwise="drop"),
            Step(Op.LOAD_HALF, ports),
            Step(Op.IF_EQUAL, PROBE_PORT, then="drop"),
            Step(Op.IF_EQUAL, PROOF_SOURCE_PORT, then="drop"),
            Step(Op.LOAD_HALF, ports + 4),
            Step(Op.IF_EQUAL, _UDP_HEADER, then="drop"),  # The trace of a tunnel has no payload.
            Step(Op.RETURN, 1),
            "drop",
            DROP,
        ],
    )
    return watcher


def _count_seen(watcher: socket.socket) -> int:
    """How many packets the watcher has seen since the last call."""
    return int.from_bytes(watcher.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8)[:4], sys.byteorder)


class Meter:
    """Traffic flows inside the `with` block, which begins once every flow is arriving.

    Afterwards each flow has one entry in `results`, and in `ticks` those at which it was sent.
    """

    def __init__(self, lab: BareLab, *flows: Flow, rate: int = RATE) -> None:
        self._lab = lab
        self._flows = flows
        self.rate = rate
        self._receivers: list[socket.socket] = []
        self._expiring: list[socket.socket] = []
        self._returns: dict[Flow, socket.socket] = {}
        self._stop = threading.Event()
        self._stack = ExitStack()
        self.arrivals: list[list[Arrival]] = [[] for _ in flows]
        self.results: list[Result] = []

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            for name, family in itertools.product(
                self._lab.network.by_name, self._lab.network.versions
            ):
                with self._lab.namespace(name):
                    self._expiring.append(stack.enter_context(_watch_expiring(family)))
            descriptors, words = [], []
            for position, flow in enumerate(self._flows):
                address = self._destination(flow, stack)
                receiver = self._socket(flow.target, flow.family, address, stack)
                self._receivers.append(receiver)
                own = self._address(flow.source, flow.family)
                outlet = self._outlet(flow, own, stack)
                port = receiver.getsockname()[1]
                if flow.source in self._lab.network.by_name:  # No loop leads back to a host.
                    with self._lab.namespace(flow.source):
                        self._returns[flow] = stack.enter_context(_watch_for(own, port))
                descriptors.append(outlet.fileno())
                payload = max(_SMALL_PAYLOAD, flow.size - _HEADERS[flow.family])
                words += [str(outlet.fileno()), address, str(port), str(payload)]
                words += [str(flow.every), str(position % flow.every)]
            command = [sys.executable, "-I", "-S", sender.__file__, str(self.rate), *words]
            pipe = subprocess.PIPE
            self._sender = stack.enter_context(
                subprocess.Popen(
                    command, stdin=pipe, stdout=pipe, pass_fds=descriptors, start_new_session=True
                )
            )
            assert self._sender.stdout is not None
            self._sender.stdout.readline()  # The sender prints a line once it is ready.
            self._reader = threading.Thread(target=self._keep_reading, daemon=True)
            self._reader.start()
            stack.callback(self._stop_reading)
            self.wait_arriving(max(3, self.rate // 20))
            for watcher in (*self._expiring, *self._returns.values()):
                _count_seen(watcher)
            self._began = time.time()
            self._stack = stack.pop_all()
        return self

    def wait_arriving(self, count: int = 20, timeout: float = 10) -> None:
        """Wait until each flow has delivered the packets of this many more ticks."""
        wanted = [
            len(arrivals) + math.ceil(count / flow.every)
            for flow, arrivals in zip(self._flows, self.arrivals, strict=True)
        ]
        deadline = time.monotonic() + timeout
        for flow, arrivals, goal in zip(self._flows, self.arrivals, wanted, strict=True):
            while len(arrivals) < goal:
                if time.monotonic() > deadline:
                    raise SetupError(f"no traffic from {flow.source} arrives at {flow.target}")
                time.sleep(0.01)

    def __exit__(self, kind: object, *_: object) -> None:
        with self._stack:
            if kind is not None:
                return
            ticks = int(self._sender.communicate()[0])
            self.ticks = [range(n % f.every, ticks, f.every) for n, f in enumerate(self._flows)]
            sent = list(zip(self.arrivals, map(len, self.ticks), strict=True))
            deadline = time.monotonic() + 0.2
            while time.monotonic() < deadline and any(a[-1].number < n - 1 for a, n in sent):
                time.sleep(0.005)
            self._stop_reading()
            returned = {flow: _count_seen(watcher) for flow, watcher in self._returns.items()}
            expired = sum(map(_count_seen, self._expiring))
        routers = self._lab.network.by_name
        for flow, (arrivals, count) in zip(self._flows, sent, strict=True):
            most_hops = len(routers.keys() - {flow.source, flow.target})
            result = summarize(arrivals, count, self._began, most_hops, self.rate / flow.every)
            looped = result.looped + min(expired + returned.get(flow, 0), result.lost)
            self.results.append(result._replace(looped=looped))

    def _address(self, name: str, family: int) -> str:
        network = self._lab.network
        if family not in network.versions:
            raise InputError(f"the lab has no IPv{family}")
        if self._lab.node(name).name in network.by_name:
            return network.by_name[name].loopback(family)
        return network.attachments[name][0][1].address(family)

    def _destination(self, flow: Flow, stack: ExitStack) -> str:
        if not flow.prefix:
            return self._address(flow.target, flow.family)
        network = ip_network(flow.prefix)
        address = str(network[min(1, network.num_addresses - 1)])
        # An IGP would advertise an address on an interface, but it ignores a local route.
        route = "local", address, "dev", "lo"
        self._lab.run(flow.target, "ip", "route", "replace", *route)
        stack.callback(self._lab.run, flow.target, "ip", "route", "del", *route, check=False)
        return address

    def _outlet(self, flow: Flow, address: str, stack: ExitStack) -> socket.socket:
        kind = socket.SOCK_RAW if flow.new_flows else socket.SOCK_DGRAM
        outlet = self._socket(flow.source, flow.family, address, stack, kind)
        # A raw socket gets a copy of all UDP that arrives, which nothing reads.
        outlet.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 0)
        if flow.family == 4:
            outlet.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, flow.tos)
        else:
            outlet.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_TCLASS, flow.tos)
        if flow.new_flows and flow.family == 6:
            outlet.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_CHECKSUM, 6)
        if flow.size and flow.family == 4:
            outlet.setsockopt(socket.IPPROTO_IP, _IP_MTU_DISCOVER, _PMTUDISC_PROBE)
        elif flow.size:
            outlet.setsockopt(socket.IPPROTO_IPV6, _IPV6_MTU_DISCOVER, _PMTUDISC_PROBE)
        return outlet

    def _socket(
        self,
        name: str,
        family: int,
        address: str,
        stack: ExitStack,
        kind: int = socket.SOCK_DGRAM,
        port: int = 0,
    ) -> socket.socket:
        with self._lab.namespace(name):
            domain = socket.AF_INET if family == 4 else socket.AF_INET6
            handle = stack.enter_context(socket.socket(domain, kind, socket.IPPROTO_UDP))
        for option in (_SO_RCVBUFFORCE, _SO_SNDBUFFORCE):
            with suppress(PermissionError):
                handle.setsockopt(socket.SOL_SOCKET, option, 32 << 20)
        handle.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        if family == 4:
            handle.setsockopt(socket.IPPROTO_IP, _IP_RECVTTL, 1)
            handle.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, _HOP_LIMIT)
            handle.setsockopt(socket.IPPROTO_IP, _IP_FREEBIND, 1)
        else:
            handle.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVHOPLIMIT, 1)
            handle.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_UNICAST_HOPS, _HOP_LIMIT)
            handle.setsockopt(socket.IPPROTO_IPV6, _IPV6_FREEBIND, 1)
        handle.bind((address, port))
        handle.setblocking(False)
        return handle

    def _keep_reading(self) -> None:
        while not self._stop.wait(0.02):
            self._read()
        self._read()

    def _stop_reading(self) -> None:
        self._stop.set()
        self._reader.join()

    def _read(self) -> None:
        poll = select.poll()
        for receiver in self._receivers:
            poll.register(receiver, select.POLLIN)
        waiting = dict(poll.poll(0))
        for receiver, arrivals in zip(self._receivers, self.arrivals, strict=True):
            with suppress(BlockingIOError):
                while receiver.fileno() in waiting:
                    payload, (stamp, limit), _, _ = receiver.recvmsg(64, 128)
                    seconds, nanoseconds = _TIMESPEC.unpack(stamp[2])
                    hops = _HOP_LIMIT - int.from_bytes(limit[2], sys.byteorder)
                    (number,) = sender.NUMBER.unpack_from(payload)
                    arrivals.append(Arrival(number, seconds + nanoseconds / 1e9, hops))
