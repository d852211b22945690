"""The detector's process: it turns sockets into the detector's input, and does as it says.

It shares no interpreter with the daemon, so no computation, bulk write or client can hold it up,
and it runs at real-time priority where it may.
"""

from __future__ import annotations

import errno
import gc
import os
import select
import signal
import socket
import sys
from time import monotonic

from sidestep.core.control.detect import messages
from sidestep.core.control.detect.detector import Detector
from sidestep.core.fib import layout
from sidestep.core.fib.installed import give_up
from sidestep.daemon.detect import handover, priority
from sidestep.daemon.detect.channel import Channel
from sidestep.daemon.detect.overload import OverloadGuard
from sidestep.daemon.detect.probes import Prober
from sidestep.daemon.kernel import links, routes, rules
from sidestep.daemon.kernel.netlink import Netlink
from sidestep.daemon.kernel.writer import write_routes

_LONGEST_WAIT = 60
_AUDIT_SECONDS, _RETRY_SECONDS = 30.0, 1.0
_QUESTION_SECONDS = 1.0
"""For how long after the last question neighbors' answers are still read."""
_ROUTES_AT_A_TIME = 16
"""Neither the freeze nor a pin waits for a whole burst to be read."""
_TICK = messages.Tick()


class DetectorProcess:
    def __init__(self, channel: Channel, port: int) -> None:
        self._channel = channel
        self._detector = Detector()
        self._prober = Prober(port)
        self._overload = OverloadGuard()
        handover.dismiss()
        self._listener = handover.listen()
        self._netlink = Netlink()
        self._events = Netlink(groups=links.LINK_GROUP | rules.RULE_GROUPS, buffer=4 << 20)
        self._events.ignore(self._netlink.port)
        self._working = links.working_links(self._netlink)
        self._igp: Netlink | None = None
        self._asked_at = self._audit_at = 0.0

    def run(self) -> None:
        self._handle(messages.LinksSeen(self._working))
        self._read_rules()
        self._overload.heard(monotonic())
        channel, events = self._channel, self._events.socket
        waiting = [events, channel.socket, *filter(None, [self._listener])]
        while True:
            due = self._detector.wake_at
            wait = min(max(due - monotonic(), 0), _LONGEST_WAIT)
            full = [channel.socket] if channel.unsent else ()
            sockets = [*waiting, self._igp.socket] if self._igp else waiting
            if readable := select.select(sockets, full, (), wait)[0]:
                if events in readable:
                    self._read_events()
                if self._igp and self._igp.socket in readable:
                    self._read_routes(self._igp)
                if channel.socket in readable:
                    self._read_orders()
                    if not channel.open:
                        waiting.remove(channel.socket)
                if self._listener in readable and handover.is_dismissed(self._listener):
                    return
            if (now := monotonic()) >= due:
                for answer in self._prober.answers():
                    self._handle(answer, now)
                self._handle(_TICK, now)
                if self._asked_at and now > self._asked_at + _QUESTION_SECONDS:
                    self._asked_at = 0
                    self._prober.forget_questions()
            if now >= self._overload.due:
                self._overload.look(now, daemon_lives=channel.open)
            if channel.unsent:
                channel.flush()

    def _listen_to_igp(self, interest: messages.Interest) -> None:
        if interest is not messages.Interest.NONE:
            self._igp = self._igp or Netlink(buffer=4 << 20)
            routes.listen_to_igp(self._igp, hosts_only=interest is messages.Interest.HOSTS)
        elif self._igp:
            self._igp.close()
            self._igp = None

    def _read_routes(self, igp: Netlink) -> None:
        events, overflowed = igp.events(limit=_ROUTES_AT_A_TIME)
        moved = filter(None, (routes.decode_route(event.body) for event in events))
        self._handle(messages.RoutesMoved(tuple(route.prefix for route in moved), overflowed))

    def _read_events(self) -> None:
        events, overflowed = self._events.events()
        for event in events:
            state = links.link_state(event)
            if state and state[1] != (state[0] in self._working):
                self._working ^= {state[0]}
                self._handle(messages.LinksSeen(self._working))
        if overflowed:
            self._working = links.working_links(self._netlink)
            self._handle(messages.LinksSeen(self._working))
        if overflowed or any(event.kind in rules.RULE_EVENTS for event in events):
            self._read_rules()

    def _read_rules(self) -> None:
        self._audit_at = monotonic() + _AUDIT_SECONDS
        self._handle(messages.RulesSeen(*rules.dump_rules(self._netlink)))

    def _read_orders(self) -> None:
        self._overload.heard(monotonic())
        for order in self._channel.receive():
            if isinstance(order, messages.Watch):
                self._prober.watch(order, self._detector.carrying)
            self._handle(order)
        if monotonic() >= self._audit_at:  # The daemon gives an order each second.
            self._read_rules()
        if not self._channel.open:
            # Whoever waits for the daemon's output to end is not waiting for this process.
            nowhere = os.open(os.devnull, os.O_WRONLY)
            os.dup2(nowhere, sys.stderr.fileno())
            self._handle(messages.DaemonGone())

    def _handle(self, event: messages.Input, now: float = 0) -> None:
        answers = []
        for output in self._detector.handle(event, now or monotonic()):
            match output:
                case messages.SendEcho():
                    self._prober.send_echo(output.peer, output.sequence)
                case messages.SendProof():
                    self._prober.send_proof(*output)
                case messages.AskNeighbor():
                    self._asked_at = monotonic()
                    self._prober.ask(output.peer)
                case messages.MeasureLink(ifindex):
                    received = links.received_bytes(self._netlink, ifindex)
                    queued = self._prober.is_queued(ifindex)
                    self._handle(messages.LinkMeasured(ifindex, received, queued))
                case messages.AskRoute(address):
                    exists = routes.has_other_route(self._netlink, address)
                    answers.append(messages.RouteSeen(address, exists))
                case messages.WritePinRules(changes):
                    for refusal in rules.write_rules(self._netlink, changes):
                        if refusal.code != errno.EAFNOSUPPORT:  # The kernel may lack IPv6.
                            self._audit_at = min(self._audit_at, monotonic() + _RETRY_SECONDS)
                            self._channel.send(messages.PinRefused(refusal.text))
                case messages.GiveUpTunnels(addresses, tables):
                    own = routes.stream_routes(tables, layout.PROTOCOL)
                    write_routes(self._netlink, give_up(own, addresses))
                case messages.Listen(interest):
                    self._listen_to_igp(interest)
                case messages.PinReport():
                    self._channel.send(output._replace(done=monotonic()))
                case messages.CleanUp():
                    _clean_up()
                case _:
                    self._channel.send(output)
        for answer in answers:
            self._handle(answer)


def _clean_up() -> None:
    priority.set_priority(priority.ORDINARY)
    command = "-P", "-m", "sidestep.daemon", "cleanup", "--unless-restarted", "0"
    os.execv(sys.executable, [sys.executable, *command])


def main() -> None:
    descriptor, port = map(int, sys.argv[1:])
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)  # They are for the daemon, which ends this process.
    process = DetectorProcess(Channel(socket.socket(fileno=descriptor)), port)
    gc.freeze()
    priority.set_priority(priority.DETECTOR)
    process.run()


if __name__ == "__main__":
    main()
