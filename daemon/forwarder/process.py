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
import socket
from collections import Counter
from contextlib import suppress
from time import monotonic, sleep

from sidestep.core.fib.layout import FORWARDER_DEVICE, FORWARDER_PORT
from sidestep.core.forwarder.budget import Budget
from sidestep.core.forwarder.forwarder import HELLO_SECONDS, Forwarder, Sending
from sidestep.core.forwarder.messages import Fate, Forward, ForwarderReport
from sidestep.daemon.children import priority
from sidestep.daemon.children.channel import Channel
from sidestep.daemon.children.link_sockets import BATCH, LinkSockets
from sidestep.daemon.kernel import links
from sidestep.daemon.kernel.netlink import Netlink

_LARGEST = 65535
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
        self._sockets = LinkSockets(FORWARDER_PORT)
        for descriptor in (tun, channel.socket.fileno(), self._events.socket.fileno()):
            self._sockets.poll.register(descriptor, select.EPOLLIN)
        self._backlog = self._dropped = 0
        self._reported: ForwarderReport | None = None
        self._tick_at = 0.0

    def run(self) -> None:
        budget, sockets, events = self._budget, self._sockets, self._events.socket.fileno()
        now = monotonic()
        while self._channel.open:
            ready = sockets.poll.poll(max(self._tick_at - now, 0))
            budget.refill(now := monotonic())
            handled = 0
            for descriptor, _ in ready:
                if descriptor in sockets.by_descriptor:
                    handled += self._read_link(descriptor, now)
                elif descriptor == self._tun:
                    handled += self._read_tun(now)
                elif descriptor == events:
                    self._read_events()
                else:
                    self._read_orders()
            budget.left -= handled
            self._backlog = self._backlog + 1 if handled >= BATCH else 0
            if self._backlog == _LONG_BACKLOG:
                self._count_drops(now)
            if now >= self._tick_at or self._forwarder.news:
                self._tick(now)
            if budget.left < 0:
                self._forwarder.overloaded(now)
                sleep(_PAUSE_SECONDS - budget.left / budget.rate)

    def _read_tun(self, now: float) -> int:
        for count in range(BATCH):
            try:
                packet = os.read(self._tun, _LARGEST)
            except BlockingIOError:
                return count
            if sending := self._forwarder.from_kernel(packet, now):
                self._send(sending)
        return BATCH

    def _read_link(self, descriptor: int, now: float) -> int:
        count = 0
        for ifindex, _, datagram in self._sockets.receive(descriptor):
            count += 1
            if sending := self._forwarder.from_link(ifindex, datagram, now):
                self._send(sending)
        return count

    def _send(self, sending: Sending) -> None:
        neighbor, data = sending
        if neighbor:
            self._sockets.send(neighbor.ifindex, neighbor.address, data)
        else:
            with suppress(OSError):  # Someone has set the device down.
                os.write(self._tun, data)

    def _read_events(self) -> None:
        notices, overflowed = self._events.events()
        changes = links.follow_carrier(self._working, notices)
        for working in [links.working_links(self._netlink)] if overflowed else changes:
            self._working = working
            self._forwarder.carrier(working)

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
        hellos = self._forwarder.hellos()
        in_use = {(neighbor.ifindex, ":" in neighbor.address) for neighbor, _ in hellos}
        self._sockets.close(self._sockets.by_link.keys() - in_use)
        self._sockets.open(in_use)
        for hello in hellos:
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
        dropped = self._sockets.dropped + links.unsent_packets(self._netlink, self._ifindex)
        if self._backlog and dropped > self._dropped:
            self._forwarder.overloaded(now)
        self._dropped, self._backlog = dropped, 0


def main(channel: Channel, tun: str) -> None:
    with suppress(OSError):  # Someone has deleted the device. The daemon will make another.
        process = ForwarderProcess(channel, int(tun))
        gc.freeze()
        process.run()
