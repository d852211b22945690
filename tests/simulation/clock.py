"""Simulated time, and the processes that live in it."""

from heapq import heappop, heappush
from random import Random


class Clock:
    def __init__(self, seed):
        self.now = 0.0
        self.random = Random(seed)
        self._calls = []
        self._count = 0

    def at(self, time, function, *arguments):
        """Calls for the same time are made in the order asked."""
        self._count += 1
        heappush(self._calls, (max(time, self.now), self._count, function, arguments))

    def run(self, until, after_each_instant):
        calls = self._calls
        while calls and calls[0][0] <= until:
            self.now, _, function, arguments = heappop(calls)
            function(*arguments)
            if not calls or calls[0][0] > self.now:
                after_each_instant()
        self.now = until


class Process:
    """Its calls wait while it is stalled, and are dropped once it is dead."""

    def __init__(self, clock):
        self.clock = clock
        self.alive, self.stalled = True, False
        self.resumed = clock.now
        self.pending = 0
        self._backlog = []

    def after(self, delay, method, *arguments):
        self.at(self.clock.now + delay, method, *arguments)

    def at(self, time, method, *arguments):
        self.pending += 1
        self.clock.at(time, self._call, method, arguments)

    def stall(self, stalled):
        if self.stalled and not stalled:
            self.resumed = self.clock.now
        self.stalled = stalled
        while self._backlog and not stalled:
            self._call(*self._backlog.pop(0))

    def _call(self, method, arguments):
        if self.stalled:
            self._backlog.append((method, arguments))
        elif self.alive:
            self.pending -= 1
            method(*arguments)
