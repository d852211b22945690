"""The fate of packets for one destination, found by walking only where a failure is felt."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

from sidestep.core.simulator.network import EVERYTHING, Hop
from sidestep.core.simulator.results import Outcome
from sidestep.core.simulator.tables import NO_ROUTE, NO_TREE, TUNNEL_CUT, Entry, Tables, Tunnel

REPAIR_LOOP = "the repair leads back to a router already passed"
PRIMARY_LOOP = "the primary next hops form a loop"
TREE_LOOP = "the tree's next hops form a loop"


class Fault(NamedTuple):
    outcome: Outcome
    router: int
    reason: str


class Paths:
    """Where a set of next hops leads while nothing has failed: the primaries, or a color tree."""

    def __init__(self, hops: Sequence[tuple[Hop, ...]], exits: Iterable[int]) -> None:
        self.hops = hops
        self.needs = needs = [EVERYTHING] * len(hops)
        """All that some branch from each router needs; EVERYTHING if one does not arrive."""
        self.cost = cost = [0] * len(hops)
        """That of the longest branch."""
        self.senders: list[list[int]] = [[] for _ in hops]
        self.order = list(exits)
        """The routers from which every branch arrives, each after its next hops."""
        waiting = list(map(len, hops))
        for router, own in enumerate(hops):
            for hop in own:
                self.senders[hop.target].append(router)
        for router in self.order:
            needed = longest = 0
            for hop in hops[router]:
                needed |= hop.needs | needs[hop.target]
                if hop.cost + cost[hop.target] > longest:
                    longest = hop.cost + cost[hop.target]
            needs[router], cost[router] = needed, longest
            for sender in self.senders[router]:
                waiting[sender] -= 1
                if not waiting[sender]:
                    self.order.append(sender)

    def fault(self, router: int, loop: str, dead_end: str) -> Fault:
        """What becomes of a branch that does not arrive."""
        seen = set()
        while router not in seen:
            seen.add(router)
            broken = [hop for hop in self.hops[router] if self.needs[hop.target] == EVERYTHING]
            if not broken:
                return Fault(Outcome.DROPPED, router, dead_end)
            router = broken[0].target
        return Fault(Outcome.LOOPED, router, loop)


class Walker:
    """Follows every branch through one set of tables."""

    def __init__(self, tables: Tables) -> None:
        self._tables = tables
        self._tree = lru_cache(maxsize=64)(self._read_tree)

    def _read_tree(self, tunnel: Tunnel) -> Paths:
        tables = self._tables
        hops: list[tuple[Hop, ...]] = [()] * len(tables.network.nodes)
        for router in tables.network.routers:
            if router != tunnel.endpoint:
                hops[router] = tables.tree_hops(router, tunnel)
        return Paths(hops, [tunnel.endpoint])

    def fates(
        self, entries: Sequence[Entry | None], normal: Paths, starts: list[int], failed: int
    ) -> list[int | Fault]:
        """For each start, the cost of its longest branch, or the worst that befalls any branch.

        A depth-first search, which stops at routers whose normal paths miss the failure. A router
        whose steps are still open when a packet comes back to it lies on a loop.
        """
        needs, normal_cost = normal.needs, normal.cost
        done: dict[int, int | Fault] = {}
        opened: dict[int, list[tuple[int, int]]] = {}
        stack = list(starts)
        while stack:
            router = stack[-1]
            if router in done:
                stack.pop()
                continue
            if router not in opened:
                steps = self._steps(router, entries[router], failed)
                if isinstance(steps, Fault):
                    done[router] = steps
                    continue
                opened[router] = steps
                depth = len(stack)
                for _, target in steps:
                    if needs[target] & failed and target not in opened:
                        stack.append(target)
                if len(stack) > depth:
                    continue
            longest, fault = 0, None
            for cost, target in opened[router]:
                fate = done.get(target) if needs[target] & failed else normal_cost[target]
                if isinstance(fate, int):
                    if cost + fate > longest:
                        longest = cost + fate
                elif fate is None:
                    fault = Fault(Outcome.LOOPED, target, REPAIR_LOOP)
                elif fault is None or fate.outcome is Outcome.LOOPED:
                    fault = fate
            done[router] = fault or longest
            stack.pop()
        return [done[start] for start in starts]

    def _steps(
        self, router: int, entry: Entry | None, failed: int
    ) -> list[tuple[int, int]] | Fault:
        """The (cost, router) at which the packet is next routed by its own address."""
        moves = entry.moves(failed) if entry else NO_ROUTE
        if isinstance(moves, str):
            return Fault(Outcome.DROPPED, router, moves)
        steps = []
        for move in moves:
            way = move.way
            if isinstance(way, Hop):
                steps.append((way.cost, way.target))
                continue
            tree = self._tree(way)
            if tree.needs[router] == EVERYTHING:
                return tree.fault(router, TREE_LOOP, NO_TREE)
            if tree.needs[router] & failed:
                return Fault(Outcome.DROPPED, router, move.excuse(failed) or TUNNEL_CUT)
            steps.append((tree.cost[router], way.endpoint))
        return steps
