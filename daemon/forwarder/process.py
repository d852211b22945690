"""The forwarder's process: it copies packets between the TUN device and the links' sockets.

It runs at a real-time priority below the detector's: at any less, it waits for the daemons that a
failure has made busy, and the tests through it fail. Over its rate limit it stops reading, and the
kernel drops what does not fit the queues, so no flood can take more of its time or its memory. It
ends with the daemon, and the device and the routes into it end with it.
"""

from __future__ import annotations

import gc
import os
import select
import signal
import socket
import sys
from collections import Counter
from contextlib import suppress
from time import monotonic, sleep

from sidestep.core.fib.layout import FORWARDER_DEVICE, FORWARDER_PORT
from sidestep.core.forwarder.budget import Budget
from sidestep.core.forwarder.forwarder import HELLO_SECONDS, Forwarder, Sending
from sidestep.core.forwarder.messages import Fate, Forward, ForwarderReport
from sidestep.daemon.detector import priority
from sidestep.daemon.detector.channel import Channel
from sidestep.daemon.kernel import link_sockets as sockets
from sidestep.daemon.kernel import links
from sidestep.daemon.kernel.netlink import Netlink

_LARGEST, _ANCILLARY = 65535, 32
_BATCH = 32
"""Packets from one queue, before the others get a turn."""
_LONG_BACKLOG = 8
"""Batches in a row, after which a queue may have overflowed."""
_PAUSE_SECONDS = 0.002
_RATE_UNTIL_TOLD = 10_000


class ForwarderProcess:
    def __init__(self, channel: Channel, tun: int) -> None:
        self._channel, self._tun = channel, tun
        self._ifindex = socket.if_nametoindex(FORWARDER_DEVICE)
        self._forwarder, self._budget = Forwarder(), Budget(_RATE_UNTIL_TOLD)
        self._netlink = Netlink()
        self._events = Netlink(groups=links.LINK_GROUP, buffer=1 << 20)
        self._working = links.working_links(self._netlink)
        self._forwarder.carrier(self._working)
        self._sockets: dict[sockets.LinkKey, socket.socket] = {}
        self._readers: dict[int, tuple[socket.socket, int]] = {}
        self._ways: dict[tuple[int, str], tuple[socket.socket, tuple[object, ...]]] = {}
        self._poll = select.epoll()
        for descriptor in (tun, channel.socket.fileno(), self._events.socket.fileno()):
            self._poll.register(descriptor, select.EPOLLIN)
        self._backlog = self._dropped = 0
        self._dropped_earlier = 0
        """At sockets that have been closed."""
        self._reported: ForwarderReport | None = None
        self._tick_at = 0.0

    def run(self) -> None:
        budget, readers, events = self._budget, self._readers, self._events.socket.fileno()
        now = monotonic()
        while self._channel.open:
            ready = self._poll.poll(max(self._tick_at - now, 0))
            budget.refill(now := monotonic())
            handled = 0
            for descriptor, _ in ready:
                if descriptor in readers:
                    handled += self._read_link(*readers[descriptor], now)
                elif descriptor == self._tun:
                    handled += self._read_tun(now)
                elif descriptor == events:
                    self._read_events()
                else:
                    self._read_orders()
            budget.left -= handled
            self._backlog = self._backlog + 1 if handled >= _BATCH else 0
            if self._backlog == _LONG_BACKLOG:
                self._count_drops(now)
            if now >= self._tick_at or self._forwarder.news:
                self._tick(now)
            if budget.left < 0:
                self._forwarder.overloaded(now)
                sleep(_PAUSE_SECONDS - budget.left / budget.rate)

    def _read_tun(self, now: float) -> int:
        for count in range(_BATCH):
            try:
                packet = os.read(self._tun, _LARGEST)
            except BlockingIOError:
                return count
            if sending := self._forwarder.from_kernel(packet, now):
                self._send(sending)
        return _BATCH

    def _read_link(self, sock: socket.socket, ifindex: int, now: float) -> int:
        for count in range(_BATCH):
            try:
                datagram, ((_, _, hop_limit),), _, _ = sock.recvmsg(_LARGEST, _ANCILLARY)
            except OSError:
                return count
            if hop_limit != sockets.FROM_THE_LINK:
                self._forwarder.malformed()
            elif sending := self._forwarder.from_link(ifindex, datagram, now):
                self._send(sending)
        return _BATCH

    def _send(self, sending: Sending) -> None:
        neighbor, data = sending
        try:
            if neighbor is None:
                os.write(self._tun, data)
            elif way := self._ways.get(neighbor[1:]):
                way[0].sendto(data, way[1])
        except OSError:  # The link has just failed, or its queue is full.
            pass

    def _read_events(self) -> None:
        events, overflowed = self._events.events()
        working = set(links.working_links(self._netlink) if overflowed else self._working)
        for ifindex, works in filter(None, map(links.link_state, events)):
            (working.add if works else working.discard)(ifindex)
        if working != self._working:
            self._working = frozenset(working)
            self._forwarder.carrier(self._working)

    def _read_orders(self) -> None:
        for order in self._channel.receive():
            if isinstance(order, Forward):
                priority.set_priority(priority.ORDINARY)
                self._forwarder.follow(order)
                self._forwarder.warm_up()
                priority.set_priority(priority.FORWARDER)
                self._budget.rate, self._tick_at = order.rate, 0
            else:
                self._forwarder.avoid(order)

    def _tick(self, now: float) -> None:
        self._tick_at = now + HELLO_SECONDS
        self._forwarder.expire(now)
        self._open_sockets()
        for hello in self._forwarder.hellos():
            self._send(hello)
        self._count_drops(now)
        packets = self._forwarder.packets + Counter({Fate.RATE_LIMIT: self._dropped})
        report = ForwarderReport(packets, tuple(n.key for n in self._forwarder.unheard()))
        if report != self._reported and not self._channel.unsent:
            self._reported = report
            self._channel.send(report)
        self._channel.flush()

    def _count_drops(self, now: float) -> None:
        """A machine that is short of CPU time overflows the queues below the rate limit."""
        dropped = self._dropped_earlier + sum(map(sockets.dropped_at, self._sockets.values()))
        dropped += links.unsent_packets(self._netlink, self._ifindex)
        if self._backlog and dropped > self._dropped:
            self._forwarder.overloaded(now)
        self._dropped, self._backlog = dropped, 0

    def _open_sockets(self) -> None:
        """One that cannot be opened leaves its neighbors unheard, and is tried again."""
        neighbors = {n: (n.ifindex, ":" in n.address) for n, _ in self._forwarder.hellos()}
        for key in self._sockets.keys() - neighbors.values():
            with self._sockets.pop(key) as sock:
                self._dropped_earlier += sockets.dropped_at(sock)
                del self._readers[sock.fileno()]
        for key in neighbors.values() - self._sockets.keys():
            with suppress(OSError):
                sock = self._sockets[key] = sockets.open_link(key, FORWARDER_PORT)
                self._readers[sock.fileno()] = sock, key[0]
                self._poll.register(sock, select.EPOLLIN)
        self._ways = {
            neighbor[1:]: (self._sockets[key], sockets.address_of(*neighbor[1:], FORWARDER_PORT))
            for neighbor, key in neighbors.items()
            if key in self._sockets
        }


def main() -> None:
    descriptor, tun = map(int, sys.argv[1:])
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)  # They are for the daemon, which ends this process.
    with suppress(OSError):  # Someone has deleted the device. The daemon will make another.
        process = ForwarderProcess(Channel(socket.socket(fileno=descriptor)), tun)
        gc.freeze()
        process.run()


if __name__ == "__main__":
    main()
