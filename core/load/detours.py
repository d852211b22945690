"""Where a router beside a failure sends its traffic, as the simulator's packets show it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable
from math import inf
from typing import NamedTuple

from sidestep.core.load.channels import NOWHERE, Channels, Ways
from sidestep.core.simulator import Outcome, Simulator
from sidestep.core.simulator.backtracking import Backtracking
from sidestep.core.simulator.journey import Tracer, Trail
from sidestep.core.simulator.network import Hop
from sidestep.core.simulator.tables import Tunnel, Variant

_START, _ROUTED = "start", "routed"
_Steps = dict[Hashable, dict[tuple[Hop | None, Hashable], None]]
"""From each place of a detour, the hops and the places that they lead to."""


class _Detour(NamedTuple):
    """A trail, as far as the next router that routes the packet by its own address."""

    hops: tuple[Hop, ...]
    ends: bool
    """False if the packet is dropped before that, or joins an earlier trail."""
    tunnel: Tunnel | None = None
    search: float = inf
    """After how many hops the forwarders take over."""


class Detours:
    """Under one set of failures."""

    def __init__(
        self,
        simulator: Simulator,
        channels: Channels,
        failed: int,
        backtracking: Backtracking | None,
    ) -> None:
        self._channels, self._failed = channels, failed
        self._rows = simulator.tables.rows
        backtracking = backtracking if failed.bit_count() > 1 else None
        self._tracer = Tracer(simulator.tables, failed, backtracking)
        self._saver = backtracking and Tracer(
            simulator.tables, failed, backtracking, resorting=True
        )
        self._plain: dict[Variant, Ways | None] = {}

    def ways(self, router: int, destination: int) -> Ways:
        """`destination` is the simulator's number. Traffic with no repair has no ways.

        Repairs and last resorts are chosen between as in `Simulator.paths`.
        """
        entry, saver = self._rows[router].entries[destination], self._saver
        if entry and not saver:
            if (variant := entry.variants[0]) not in self._plain:
                self._plain[variant] = self._to_neighbors(variant)
            if (ways := self._plain[variant]) is not None:
                return ways
        trails = list(self._tracer.trails(router, destination, merging=True))
        if saver and not _arrive(trails):
            trails = list(saver.trails(router, destination, merging=True))
        detours = list(dict.fromkeys(map(_detour, trails)))
        if len(detours) == 1 and (hops := detours[0].hops):
            return self._channels.along(hops, 1, hops[-1].target if detours[0].ends else NOWHERE)
        return self._spread(_steps(detours))

    def _to_neighbors(self, variant: Variant) -> Ways | None:
        """Most repairs are no tunnel, and are the same for many destinations."""
        moves = variant.moves(self._failed)
        if isinstance(moves, str):
            return ()
        hops = [move.way for move in moves if isinstance(move.way, Hop)]
        if len(hops) < len(moves):
            return None
        return self._channels.evenly(tuple(dict.fromkeys(hops)))

    def _spread(self, steps: _Steps) -> Ways:
        """Each fork shares evenly. No more rounds than places, since a tree may be faulty."""
        ways: Ways = ()
        shares: dict[Hashable, float] = {_START: 1}
        for _ in steps:
            before, shares = shares, defaultdict(float)
            for place, share in before.items():
                for hop, onward in (fork := steps.get(place, {})):
                    shares[onward] += share / len(fork)
                    if hop:
                        router = hop.target if onward is _ROUTED else NOWHERE
                        ways += self._channels.along([hop], share / len(fork), router)
        return ways


def _arrive(trails: Iterable[Trail]) -> bool:
    return all(trail.outcome is Outcome.DELIVERED for trail in trails)


def _detour(trail: Trail) -> _Detour:
    hops, diversions = trail[:2]
    if not (diversions and diversions[0].position == 0 and (tunnel := diversions[0].tunnel)):
        return _Detour(tuple(hops[:1]), True)
    end = next((each.position for each in diversions[1:] if not each.search), None)
    search = next((each.position for each in diversions if each.search), inf)
    return _Detour(tuple(hops[:end]), end is not None, tunnel, search)


def _steps(detours: Iterable[_Detour]) -> _Steps:
    steps: _Steps = defaultdict(dict)
    for hops, ends, tunnel, search in detours:
        place: Hashable = tunnel or _START
        if tunnel:
            steps[_START][None, place] = None
        for position, hop in enumerate(hops, start=1):
            # A forwarder's search may pass a router again, and then goes on by another way.
            onward = (place, hop) if position > search else (tunnel, hop.target)
            steps[place][hop, _ROUTED if ends and position == len(hops) else onward] = None
            place = onward
    return steps
