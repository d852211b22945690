"""The process that watches the links and pins the moment that one fails.

It shares no interpreter with the daemon, so no computation, bulk write or client can hold it up,
and it runs at real-time priority where it may. It is the only writer of pin rules. It pins by
itself and unpins when told; an order names the failure that it means, so it cannot undo a newer
one. When the daemon dies it exits, and leaves its pins for the next daemon to adopt.

Orders and reports are JSON objects, one to a datagram; `handle.py` is the other end.
"""

from __future__ import annotations

import errno
import gc
import json
import os
import select
import signal
import socket
import sys
import time
from collections import deque
from contextlib import suppress
from math import inf
from typing import Any

from sidestep.core.control.liveness import Answering, Liveness
from sidestep.core.fib import layout
from sidestep.daemon.detect.probes import Probe, Prober
from sidestep.daemon.kernel.netlink import Netlink
from sidestep.daemon.kernel.rules import (
    LINK_GROUP,
    Rule,
    hurry_link_event,
    link_state,
    own_rules,
    working_links,
)

_STRANGER_INTERVAL = 0.1
"""Seconds between probes to a neighbor that has left its first `_PATIENCE` unanswered."""
_PATIENCE = 200
_LONGEST_ROUND_TRIP = 0.5
_HARMLESS = errno.EEXIST, errno.ENOENT, errno.EAFNOSUPPORT


class Peer:
    def __init__(self, ifindex: int, neighbor: str, state: Answering) -> None:
        self.ifindex, self.neighbor = ifindex, neighbor
        self.liveness = Liveness(state)
        self.table = 0
        self.path: list[str] = []
        self.probe: Probe | None = None


class FailureDetector:
    def __init__(self, channel: socket.socket) -> None:
        self._channel = channel
        self._outbox: deque[bytes] = deque()
        self._events = Netlink(groups=LINK_GROUP, buffer=4 << 20)
        self._netlink = Netlink()
        self._prober = Prober()
        self._working = working_links(self._netlink)
        self._ports: dict[int, list[Peer]] = {}
        self._peers: dict[bytes, Peer] = {}
        self._interval, self._multiplier = inf, 3
        self._next_probe = self._next_stranger = self._verdict = inf
        self._down: dict[int, str] = {}
        self._pinned: dict[int, tuple[int, int]] = {}
        """The rule's priority and the failure's number, by table."""
        self._failures = 0
        self._inherited_silence: set[int] = set()

    def run(self) -> None:
        waiting = [self._events.socket, self._channel]
        while True:
            wait = min(self._next_probe, self._verdict, time.monotonic() + 60) - time.monotonic()
            full = [self._channel] if self._outbox else []
            readable = select.select(waiting, full, [], max(wait, 0))[0]
            if self._events.socket in readable:
                self._read_links()
            now = time.monotonic()
            if now >= self._verdict:
                self._judge()
            if now >= self._next_probe:
                self._probe(now)
            if self._channel in readable:
                if not (order := self._channel.recv(1 << 18)):
                    return
                self._obey(json.loads(order))
            if self._outbox:
                with suppress(BlockingIOError):
                    while self._outbox:
                        self._channel.send(self._outbox[0], socket.MSG_DONTWAIT)
                        self._outbox.popleft()

    def _read_links(self) -> None:
        messages, overflowed = self._events.events()
        for ifindex, works in filter(None, map(link_state, messages)):
            if works != (ifindex in self._working):
                self._working ^= {ifindex}
                self._assess()
        if overflowed:
            self._working = working_links(self._netlink)
            self._assess()

    def _probe(self, now: float) -> None:
        strangers = now >= self._next_stranger
        self._listen(thorough=strangers)
        if strangers:
            self._next_stranger = now + _STRANGER_INTERVAL
        missed = int((now - self._next_probe) / self._interval)
        for peer in self._peers.values():
            liveness = peer.liveness
            mute = liveness.unanswered >= _PATIENCE and liveness.state is Answering.NEVER
            resting = mute and not strangers
            if missed or resting:
                liveness.skipped(missed + resting, int(_LONGEST_ROUND_TRIP / self._interval) + 1)
            if not resting and peer.probe and peer.ifindex in self._working:
                left = self._prober.send(peer.probe)
                liveness.sent()
                # On a busy machine, the kernel's own worker can be slow to report a lost carrier.
                if liveness.unanswered == (2 if left else 1):
                    hurry_link_event(self._netlink, peer.ifindex)
                if liveness.unanswered > 1 and liveness.overdue(self._multiplier):
                    self._verdict = time.monotonic() + self._interval / 4
        # After a stall, never send a burst to catch up.
        self._next_probe = max(self._next_probe + self._interval, now + self._interval / 2)

    def _listen(self, *, thorough: bool = True) -> None:
        for token in self._prober.answers(thorough=thorough):
            peer = self._peers.get(token)
            if peer and peer.liveness.answered():
                self._report_peer(peer)
                self._assess()

    def _judge(self) -> None:
        self._verdict = inf
        self._listen()
        for peer in self._peers.values():
            if peer.liveness.overdue(self._multiplier):
                peer.liveness.state = Answering.SILENT
                self._report_peer(peer)
        self._assess()

    def _assess(self) -> None:
        """Pin what has just failed, and report what has changed."""
        detected = time.time()
        down = dict.fromkeys(self._inherited_silence, "silence")
        for ifindex, peers in self._ports.items():
            silent = [peer for peer in peers if peer.liveness.state is Answering.SILENT]
            if ifindex not in self._working:
                down[layout.port_table(ifindex)] = "carrier"
                for peer in peers:  # What comes back may be another machine.
                    if peer.liveness.state is not Answering.NEVER:
                        peer.liveness = Liveness()
                        self._report_peer(peer)
            elif silent:
                down.update((peer.table, "silence") for peer in silent if peer.table)
                if len(silent) == len(peers):
                    down[layout.port_table(ifindex)] = "silence"
        before, self._down = self._down, down
        for table in sorted(down.keys() | before, reverse=True):
            if down.get(table) != before.get(table):
                if table in down:
                    self._pin(table, _priority(table, down[table]))
                self._report_table(table, detected)

    def _pin(self, table: int, priority: int) -> None:
        if table in self._pinned:
            priority = self._pinned[table][0]
        else:
            self._write({Rule(priority, family, table) for family in (4, 6)}, add=True)
        self._failures += 1
        self._pinned[table] = priority, self._failures

    def _write(self, rules: set[Rule], *, add: bool) -> None:
        if rules:
            refusals = self._netlink.write([rule.message(add=add) for rule in sorted(rules)])
            for refusal in refusals.values():
                if refusal.code not in _HARMLESS:
                    self._report(report="error", text=refusal.text)

    def _obey(self, order: dict[str, Any]) -> None:
        match order["order"]:
            case "adopt":
                for rule in self._pin_rules():
                    self._pinned[rule.table] = rule.priority, 0
                    carrier = rule.priority == layout.CARRIER_PRIORITY
                    self._down[rule.table] = "carrier" if carrier else "silence"
                    if not carrier:
                        self._inherited_silence.add(rule.table)
                for table in self._down:
                    self._report_table(table, time.time())
                self._ports = {ifindex: [] for ifindex in order["ports"]}
                self._assess()
            case "watch":
                self._watch(order)
            case "release":
                table = order["table"]
                if table in self._pinned and self._pinned[table][1] == order["failure"]:
                    del self._pinned[table]
                    self._audit()
                    self._report_table(table, time.time())
            case "audit":
                self._audit()
        if order["order"] in ("adopt", "watch"):
            self._report(report="done")

    def _watch(self, order: dict[str, Any]) -> None:
        known = {(p.ifindex, p.neighbor): p for peers in self._ports.values() for p in peers}
        self._ports = {ifindex: [] for ifindex in order["ports"]}
        self._peers = {}
        for ifindex, neighbor, table, *path in order["peers"]:
            peer = known.get((ifindex, neighbor))
            if peer is None:
                inherited = self._inherited_silence & {table, layout.port_table(ifindex)}
                peer = Peer(ifindex, neighbor, Answering.SILENT if inherited else Answering.NEVER)
                self._report_peer(peer)
            peer.table = table
            if all(path) and path != peer.path:
                peer.path, peer.probe = path, Probe(self._prober.secret, ifindex, *path)
            if peer.probe:
                self._peers[peer.probe.token] = peer
            self._ports[ifindex].append(peer)
        self._inherited_silence = set()
        self._interval, self._multiplier = order["interval"], order["multiplier"]
        self._next_stranger = now = time.monotonic()
        self._next_probe = min(self._next_probe, now + self._interval) if self._peers else inf
        self._assess()

    def _pin_rules(self) -> set[Rule]:
        return {rule for rule in own_rules(self._netlink) if rule.table != layout.TREES_TABLE}

    def _audit(self) -> None:
        present = self._pin_rules()
        wanted = {
            Rule(priority, family, table)
            for table, (priority, _) in self._pinned.items()
            for family in (4, 6)
        }
        self._write(wanted - present, add=True)
        self._write(present - wanted, add=False)

    def _report_table(self, table: int, detected: float) -> None:
        failure = self._pinned[table][1] if table in self._pinned else None
        cause, now = self._down.get(table), time.time()
        self._report(
            report="table", table=table, cause=cause, failure=failure, detected=detected, done=now
        )

    def _report_peer(self, peer: Peer) -> None:
        state = peer.liveness.state
        self._report(report="peer", ifindex=peer.ifindex, neighbor=peer.neighbor, state=state)

    def _report(self, **fields: object) -> None:
        self._outbox.append(json.dumps(fields).encode())


def _priority(table: int, cause: str) -> int:
    """The priority tells the next daemon why the pin is there."""
    if cause == "carrier":
        return layout.CARRIER_PRIORITY
    return layout.SILENT_PORT_PRIORITY if layout.port_of(table) else layout.SILENT_NEIGHBOR_PRIORITY


def main() -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)  # They are for the daemon, which then hangs up.
    detector = FailureDetector(socket.socket(fileno=int(sys.argv[1])))
    gc.freeze()
    with suppress(OSError):
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(20))
    with suppress(ConnectionError):
        detector.run()
    command = "cleanup", "--unless-restarted", "30"
    os.execv(sys.executable, [sys.executable, "-P", "-m", "sidestep.daemon", *command])


if __name__ == "__main__":
    main()
