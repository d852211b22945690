"""Probes the links while all is well, without troubling the detector a hundred times a second.

After 10 ms of sleep a process finds nothing of its own in the processor's caches, so a turn costs
by how much different code it runs. This loop runs little. It decides nothing: at the first thing
that is not as expected it stops, and leaves what it has read to the ordinary turn.
"""

from __future__ import annotations

import select
from collections.abc import Sequence
from time import monotonic
from typing import Any

from sidestep.core.detector.liveness import SEQUENCES
from sidestep.core.detector.messages import Routine, RoutineKept
from sidestep.daemon.detector.packets import NUMBER, numbered
from sidestep.daemon.detector.probes import ECHO_TAIL, LONGEST_ANSWER, Prober


class RoutineKeeper:
    def __init__(self, prober: Prober) -> None:
        self._prober = prober
        self._poll = select.epoll()
        self._watched: Sequence[Any] = ()

    def keep(self, routine: Routine, until: float, sockets: Sequence[Any]) -> RoutineKept:
        """Returns before the round that is due at `until`, or when a socket has something."""
        if sockets != self._watched:
            self._poll.close()
            self._poll, self._watched = select.epoll(), sockets
            for each in sockets:
                self._poll.register(each, select.EPOLLIN)
        senders, receivers, awaited = [], [], set()
        for peer, sequence in routine.sent:
            (sock, packet, destination), receiver = self._prober.echo(peer)
            senders.append((sock.sendto, packet[: -NUMBER.size], destination, sequence))
            receivers.append(receiver.recvfrom)
            awaited.add(numbered(packet, sequence)[-ECHO_TAIL:])
        wait, pack, unread = self._poll.poll, NUMBER.pack, self._prober.unread
        rounds, due, interval = 0, routine.due, routine.interval
        while due < until and (left := due - monotonic()) > 0:
            if wait(left, 1) or monotonic() > due + interval / 2:
                break
            try:
                for receive in receivers:
                    unread.append(answer := receive(LONGEST_ANSWER))
                    awaited.remove(answer[0][-ECHO_TAIL:])
            except (OSError, KeyError):
                break
            unread.clear()
            rounds, due = rounds + 1, due + interval
            for send, head, destination, first in senders:
                number = (first + rounds) % SEQUENCES
                awaited.add((packet := head + pack(number, number ^ 0xFFFF))[-ECHO_TAIL:])
                try:  # noqa: SIM105 (`suppress` would be more code to run)
                    send(packet, destination)
                except OSError:
                    pass
        return RoutineKept(rounds, due)
