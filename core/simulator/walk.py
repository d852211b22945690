"""The fate of packets for one destination, found by walking only where a failure is felt."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from sidestep.core.model import AreaKey
from sidestep.core.plan import Color
from sidestep.core.simulator.network import EVERYTHING, Hop
from sidestep.core.simulator.results import Outcome
from sidestep.core.simulator.tables import NO_ROUTE, NO_TREE, TUNNEL_CUT, Entry, Row, Tunnel

REPAIR_LOOP = "the repair leads back to a router already passed"
PRIMARY_LOOP = "the primary next hops form a loop"
TREE_LOOP = "the tree's next hops form a loop"

DROPPED, LOOPED = -1, -2
"""In place of a cost."""
_UNKNOWN = -2


class Fault(NamedTuple):
    outcome: Outcome
    router: int
    reason: str


class Paths:
    """Where the primary next hops lead while nothing has failed."""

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


class ColorPaths:
    """The same for one color's next hops to one endpoint, worked out where it is asked for."""

    def __init__(self, hops: Sequence[tuple[Hop, ...]], endpoint: int) -> None:
        self.hops = hops
        self.needs = [_UNKNOWN] * len(hops)
        self.needs[endpoint] = 0
        self.cost = [0] * len(hops)

    def needs_from(self, start: int) -> int:
        """A router counts as never arriving while it is on the stack, which finds the loops."""
        hops, needs, cost = self.hops, self.needs, self.cost
        if needs[start] != _UNKNOWN:
            return needs[start]
        stack = [start]
        while stack:
            router = stack[-1]
            needs[router] = EVERYTHING
            needed = longest = 0
            for hop in hops[router]:
                target = hop.target
                if needs[target] == _UNKNOWN:
                    stack.append(target)
                    break
                needed |= hop.needs | needs[target]
                if hop.cost + cost[target] > longest:
                    longest = hop.cost + cost[target]
            else:
                needs[router], cost[router] = needed or EVERYTHING, longest
                stack.pop()
        return needs[start]


def find_fault(paths: Paths | ColorPaths, router: int, loop: str, dead_end: str) -> Fault:
    """What becomes of a branch that does not arrive."""
    seen = set()
    while router not in seen:
        seen.add(router)
        broken = [hop for hop in paths.hops[router] if paths.needs[hop.target] == EVERYTHING]
        if not broken:
            return Fault(Outcome.DROPPED, router, dead_end)
        router = broken[0].target
    return Fault(Outcome.LOOPED, router, loop)


class ColorTrees:
    """The color trees of a network. Those last used are kept."""

    def __init__(self, rows: Sequence[Row]) -> None:
        keys = {key for row in rows for key in row.trees}
        blank: list[tuple[Hop, ...]] = [()] * len(rows)
        self._hops = {key: [row.trees.get(key, blank) for row in rows] for key in keys}
        self._blank = [blank] * len(rows)
        self.to = lru_cache(maxsize=64)(self._read)

    def _read(self, area: AreaKey, color: Color | None, endpoint: int) -> ColorPaths:
        return ColorPaths(
            [own[endpoint] for own in self._hops.get((area, color), self._blank)], endpoint
        )


class Walker:
    """Follows every branch to one destination."""

    def __init__(
        self,
        entries: Sequence[Entry | None],
        endpoints: Sequence[int],
        normal: Paths,
        trees: ColorTrees,
    ) -> None:
        self._entries = entries
        self._endpoints = endpoints
        self._needs, self._cost = normal.needs, normal.cost
        self._tree = trees.to

    def outcomes(self, router: int, element: int, failed: int) -> list[tuple[int, int]]:
        """Under one failure: each set of variants, and its longest branch's cost or its loss.

        Most repairs lead straight to a router whose normal paths miss the failure.
        """
        entry, needs, normal_cost = self._entries[router], self._needs, self._cost
        assert entry is not None
        found = []
        for variants, steps in entry.steps(element):
            if steps is None:
                found.append((variants, DROPPED))
                continue
            hops, tunnels = steps
            for tunnel in tunnels:
                _, needed, cost, release = self._through(router, tunnel)
                hops += ((cost, router if needed & failed else release),)
            longest = 0
            for cost, target in hops:
                if needs[target] & failed:
                    found += self._walked(router, variants, failed)
                    break
                if cost + normal_cost[target] > longest:
                    longest = cost + normal_cost[target]
            else:
                found.append((variants, longest))
        return found

    def arrives_at_once(self, router: int, element: int, failed: int) -> bool:
        """Whether the configured repair for one failure leads straight past all of them."""
        entry = self._entries[router]
        assert entry is not None
        variant = entry.variants[0]
        steps = variant.steps(element)
        if steps is None or variant.depends_on & failed != 1 << element:
            return False
        for _, target in steps[0]:
            if self._needs[target] & failed:
                return False
        for tunnel in steps[1]:
            _, needed, _, release = self._through(router, tunnel)
            if (needed | self._needs[release]) & failed:
                return False
        return True

    def _through(self, router: int, tunnel: Tunnel) -> tuple[ColorPaths, int, int, int]:
        """A tunnel's tree, its needs and its cost, and the router at which its packets go free."""
        area, color, endpoint, link = tunnel
        end = self._endpoints[router] if endpoint is None else endpoint
        tree = self._tree(area, color, end)
        needs = tree.needs_from(router)
        if not link:
            return tree, needs, tree.cost[router], end
        for hop in link:
            needs |= hop.needs
        return tree, needs, tree.cost[router] + link[0].cost, link[0].target

    def _walked(self, router: int, variants: int, failed: int) -> Iterator[tuple[int, int]]:
        """Variants share a walk if they act alike at every router that it came to."""
        element = failed.bit_length() - 1
        while variants:
            variant, visited = (variants & -variants).bit_length() - 1, dict[int, int | Fault]()
            (fate,) = self.fates(variant, [router], failed, visited)
            alike = variants
            for other in visited if variants != 1 << variant else ():
                if (entry := self._entries[other]) and entry.needs & failed:
                    for some, _ in entry.steps(element):
                        if some >> variant & 1:
                            alike &= some
            if isinstance(fate, Fault):
                fate = LOOPED if fate.outcome is Outcome.LOOPED else DROPPED
            yield alike, fate
            variants &= ~alike

    def fates(
        self,
        variant: int,
        starts: list[int],
        failed: int,
        done: dict[int, int | Fault] | None = None,
    ) -> list[int | Fault]:
        """For each start, the cost of its longest branch, or the worst that befalls any branch.

        A depth-first search, which stops at routers whose normal paths miss the failure. A router
        whose steps are still open when a packet comes back to it lies on a loop. `done` gets the
        fate of each router that the search came to.
        """
        needs, normal_cost = self._needs, self._cost
        done = {} if done is None else done
        opened: dict[int, list[tuple[int, int]]] = {}
        stack = list(starts)
        while stack:
            router = stack[-1]
            if router in done:
                stack.pop()
                continue
            if router not in opened:
                steps = self._steps(router, variant, failed)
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

    def _steps(self, router: int, variant: int, failed: int) -> list[tuple[int, int]] | Fault:
        """The (cost, router) at which the packet is next routed by its own address."""
        entry = self._entries[router]
        if entry and not entry.needs & failed:
            return [(hop.cost, hop.target) for hop in entry.hops]
        moves = entry.variants[variant].moves(failed) if entry else NO_ROUTE
        if isinstance(moves, str):
            return Fault(Outcome.DROPPED, router, moves)
        steps = []
        for move in moves:
            way = move.way
            if isinstance(way, Hop):
                steps.append((way.cost, way.target))
                continue
            tree, needs, cost, release = self._through(router, way)
            if needs == EVERYTHING:
                return find_fault(tree, router, TREE_LOOP, NO_TREE)
            if needs & failed:
                return Fault(Outcome.DROPPED, router, move.excuse(failed) or TUNNEL_CUT)
            steps.append((cost, release))
        return steps
