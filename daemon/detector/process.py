"""The detector's process: it turns sockets and the clock into input, and carries out the output.

All decisions are `core.detector`'s. One loop waits for the kernel's notices, the neighbors'
datagrams, the daemon's orders and the time of the next probe. It runs at real-time priority where
it may, so each turn does a bounded amount of work; `overload` says when it steps back. While
nothing happens, `routine` sends the probes in its place.
"""

from __future__ import annotations

import gc
import os
import select
import socket
import sys
from collections.abc import Sequence
from contextlib import suppress
from itertools import product
from time import monotonic, sleep
from typing import Any

from sidestep.core.detector import messages
from sidestep.core.detector.detector import Detector
from sidestep.core.fib.groups import Markers
from sidestep.core.fib.layout import QUESTION_PORT
from sidestep.core.fib.routes import Hop
from sidestep.daemon.children import priority
from sidestep.daemon.children.channel import Channel
from sidestep.daemon.children.link_sockets import LinkSockets
from sidestep.daemon.detector import datagrams, handover
from sidestep.daemon.detector.fib import ROUTES_A_TURN, Fib
from sidestep.daemon.detector.overload import OverloadGuard
from sidestep.daemon.detector.probes import Prober
from sidestep.daemon.detector.routine import RoutineKeeper
from sidestep.daemon.kernel import links

_LONGEST_WAIT = 60
_QUESTION_SECONDS = 1.0
"""For how long after the last ARP request neighbors' answers are still read."""
_GATHER_SECONDS, _BURST = 0.001, 16
"""In a burst the IGP's notices are left to gather, for each would otherwise wake the process."""
_SHORTEST_REST = 0.03
_KERNELS_TURN = 0.0015
_IS_IPV6 = False, True
_TICK = messages.Tick()


class DetectorProcess:
    def __init__(self, channel: Channel, identity: str, port: int, markers: Markers) -> None:
        self._channel, self._identity, self._markers = channel, identity, markers
        self._detector, self._fib = Detector(markers), Fib(markers)
        self._prober, self._neighbors = Prober(port), LinkSockets(QUESTION_PORT)
        self._overload = OverloadGuard()
        self._keeper = RoutineKeeper(self._prober)
        self.listener = handover.listen()
        self._caller: socket.socket | None = None
        self._asked_at = self._routes_at = 0.0
        self._notices = 0
        self._fib.wipe()

    def run(self) -> None:
        """Returns when a daemon of another version comes, or a device that groups need goes."""
        detector, fib = self._detector, self._fib
        self._handle(messages.LinksSeen(fib.working))
        self._overload.heard(now := monotonic())
        always: list[Any] = [fib.others.socket, self._neighbors.poll]
        always += filter(None, [self.listener])
        while fib.working.issuperset(self._markers):
            channel = self._channel
            waiting = [*always, *[channel.socket] * channel.open, *filter(None, [self._caller])]
            gathering = now < self._routes_at
            waiting += [fib.routes.socket] * (not gathering)
            if not (gathering or channel.unsent or self._asked_at):
                self._rest(waiting, now)
            due = detector.wake_at
            latest = self._routes_at if gathering else now + _LONGEST_WAIT
            until = min(due, detector.review_at, latest)
            full = [channel.socket] if channel.unsent else ()
            readable = select.select(waiting, full, (), max(until - monotonic(), 0))[0]
            if readable and not self._read(readable):
                return
            if (now := monotonic()) >= due:
                self._tick(now)
            if now >= detector.review_at:
                with self._overload.giving_way():
                    self._do(detector.advance(monotonic()))
                    self._do(detector.tell_repairs(monotonic()))
            if now >= self._overload.due:
                self._overload.look(now, daemon_lives=self._channel.open)
            if self._channel.unsent:
                self._channel.flush()

    def _rest(self, sockets: Sequence[object], now: float) -> None:
        detector = self._detector
        until = min(detector.proofs.wake_at, detector.review_at, self._overload.due)
        if until > now + _SHORTEST_REST and (routine := detector.links.routine()):
            self._handle(kept := self._keeper.keep(routine, until, sockets))
            self._notices = 0 if kept.rounds else self._notices

    def _read(self, readable: Sequence[object]) -> bool:
        """Returns whether to go on."""
        fib = self._fib
        if fib.others.socket in readable:
            for event in fib.read_others():
                self._react(self._detector.handle(event, monotonic()))
            while fib.deleted:
                self._neighbors.close({*product([fib.deleted.pop()], _IS_IPV6)})
        if fib.routes.socket in readable:
            self._handle(seen := fib.read_routes())
            count = len(seen.changes) if isinstance(seen, messages.RoutesSeen) else 0
            self._notices += count
            if count < ROUTES_A_TURN and (self._notices > _BURST or self._detector.rule.is_on):
                self._routes_at = monotonic() + _GATHER_SECONDS
        if self._neighbors.poll in readable:
            self._read_neighbors()
        if self._channel.socket in readable:
            self._read_orders()
        if self._caller and self._caller in readable:
            return self._change_daemons(self._caller)
        if self.listener and self.listener in readable:
            with suppress(OSError):
                caller = self.listener.accept()[0]
                self._caller = self._caller if handover.trusted_peer(caller) is None else caller
        return True

    def _read_neighbors(self) -> None:
        for descriptor, _ in self._neighbors.poll.poll(0):
            for ifindex, sender, data in self._neighbors.receive(descriptor):
                if datagram := datagrams.decode(Hop(ifindex, sender), data):
                    self._handle(datagram)

    def _react(self, outputs: list[messages.Output]) -> None:
        """After a lost carrier, the rule goes in at once, and the alert waits a moment.

        It wakes every detector, and where routers share a kernel, as in a lab, they would keep its
        worker from the cores just when that has to tell the link's far end.
        """
        alerts = (at for at, output in enumerate(outputs) if isinstance(output, messages.Alert))
        first = next(alerts, len(outputs))
        self._do(outputs[:first])
        if outputs[first:]:
            sleep(_KERNELS_TURN)
            self._do(outputs[first:])

    def _tick(self, now: float) -> None:
        self._notices = 0
        for answer in self._prober.answers():
            self._handle(answer, now)
        self._handle(_TICK, now)
        if self._asked_at and now > self._asked_at + _QUESTION_SECONDS:
            self._asked_at = 0
            self._prober.forget_questions()

    def _change_daemons(self, caller: socket.socket) -> bool:
        with suppress(OSError):
            if caller.recv(256) == self._identity.encode():
                caller.send(handover.GREETING)
                self._channel.socket.close()
                self._channel, self._caller = Channel(caller), None
        return self._caller is None

    def _read_orders(self) -> None:
        self._overload.heard(monotonic())
        for order in self._channel.receive():
            self._handle(order)
            if isinstance(order, messages.Watch):
                detector = self._detector
                self._prober.watch(order, detector.links.peers, detector.proofs.carrying)
            usable = self._detector.table.links & self._fib.working
            self._neighbors.open({*product(usable, _IS_IPV6)})
        if not self._channel.open:
            # Whoever waits for the daemon's output to end is not waiting for this process.
            os.dup2(sys.stdout.fileno(), sys.stderr.fileno())
            self._handle(messages.DaemonGone())

    def _handle(self, event: messages.Input, now: float = 0) -> None:
        if outputs := self._detector.handle(event, now or monotonic()):
            self._do(outputs)

    def _do(self, outputs: list[messages.Output]) -> None:
        writes: list[messages.Write] = []
        results: list[messages.Input] = []
        for output in outputs:
            if isinstance(output, messages.SendEcho):
                self._prober.send_echo(output.peer, output.sequence)
            elif isinstance(output, messages.Write):
                writes.append(output)
            else:
                results += self._fib.write(writes) if writes else ()
                writes = []
                results += filter(None, [self._act(output)])
        results += self._fib.write(writes) if writes else ()
        for result in results:
            self._handle(result)

    def _act(self, output: messages.Output) -> messages.Input | None:
        match output:
            case messages.SendProof():
                self._prober.send_proof(*output)
            case messages.AskNeighbor():
                self._asked_at = monotonic()
                self._prober.ask(output.peer)
            case messages.MeasureLink(ifindex):
                received = links.received_bytes(self._fib.netlink, ifindex)
                return messages.LinkMeasured(ifindex, received, self._prober.is_queued(ifindex))
            case messages.Questions() | messages.Answers() | messages.Alert():
                for data in datagrams.encode(output) if output.neighbor.gateway else ():
                    self._neighbors.send(*output.neighbor, data)
            case messages.DumpRoutes():
                return self._fib.dump()
            case messages.PinReport():
                self._channel.send(output._replace(done=monotonic()))
            case messages.CleanUp():
                _clean_up()
            case _:
                self._channel.send(output)
        return None


def _clean_up() -> None:
    priority.set_priority(priority.ORDINARY)
    command = "-P", "-m", "sidestep.daemon", "cleanup", "--unless-restarted", "0"
    os.execv(sys.executable, [sys.executable, *command])


def main(channel: Channel, identity: str, *numbers: str) -> None:
    port, live, igp, *tun = map(int, numbers)
    for each in tun:
        os.set_inheritable(each, False)
    process = DetectorProcess(channel, identity, port, Markers(live, igp))
    gc.freeze()
    gc.disable()  # It makes no cycles, and a search among many prefixes would take milliseconds.
    priority.set_priority(priority.DETECTOR)
    process.run()
    # Whoever has dismissed it needs these names, and learns of its end from the caller's socket.
    for each in tun:
        os.close(each)
    if process.listener:
        process.listener.close()
