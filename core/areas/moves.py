"""Random drafts, and random changes to them, for the search.

A *draft* is a choice of areas and gateways, before each router has been given its exit. Every draft
that leaves here has connected areas, and a connected backbone that reaches each area with no more
gateways than allowed. Only the sizes, and survival, may be wrong. A move changes the areas or the
gateways as it likes; `_mended` then makes the backbone valid again, or gives up.
"""

from __future__ import annotations

from heapq import heapify, heappop, heappush
from random import Random
from typing import NamedTuple

from sidestep.core.areas.problem import Problem
from sidestep.core.areas.sets import Neighbors, Routers, around, members, pieces, reach, set_of


class Draft(NamedTuple):
    areas: tuple[Routers, ...]
    gateways: Routers


class Moves:
    def __init__(self, problem: Problem, random: Random) -> None:
        self._problem, self._random = problem, random
        self._limits = problem.limits
        self._neighbors = problem.topology.neighbors
        self._everyone = problem.topology.everyone
        counts = self._limits.area_counts(problem.size)
        self._counts = range(counts.start, min(counts.stop, self._limits.max_gateways + 1))
        remoteness = problem.flat @ (problem.received + 1) + (problem.sent + 1) @ problem.flat
        self._central: list[int] = remoteness.argsort(kind="stable").tolist()

    def start(self) -> Draft:
        """A backbone around a central router, and areas grown from some of its gateways."""
        random = self._random
        count = self._counts[int(random.random() ** 3 * len(self._counts))]
        gateways = 1 << self._central[int(random.random() ** 3 * self._problem.size)]
        while gateways.bit_count() < min(self._limits.max_gateways, self._problem.size):
            fringe = members(around(self._neighbors, gateways) & ~gateways)
            weights = [(self._neighbors[r] & ~gateways).bit_count() ** 2 + 0.1 for r in fringe]
            gateways |= 1 << random.choices(fringe, weights)[0]
        seeds = [self._pick(gateways)]
        while len(seeds) < count:
            others = members(gateways & ~set_of(seeds))
            apart = self._problem.flat[seeds].min(0)[others]
            seeds += random.choices(others, (apart**2).tolist())
        return Draft(tuple(self._grown(self._everyone, seeds)), gateways)

    def change(self, draft: Draft) -> Draft | None:
        """A neighboring draft, or None if this try led nowhere."""
        areas, gateways = list(draft.areas), draft.gateways
        draw = self._random.random()
        added = dropped = 0
        if self._limits.survivable and self._random.random() < 0.3:
            return self._braced(draft)
        if draw < 0.55:
            self._shift_chain(areas, gateways)
        elif draw < 0.65:
            self._regrow(areas, gateways)
        if draw > 0.6:
            added, dropped = self._gateway_change(gateways)
            if added and self._random.random() < 0.3:
                self._shift_one(areas, gateways, self._pick(added))
        changed = self._mended(areas, (gateways | added) & ~dropped, added, dropped)
        return None if changed == draft else changed

    def misfit(self, area: Routers) -> int:
        """By how many routers an area is too large or too small."""
        size = area.bit_count()
        return max(0, size - self._limits.max_size, self._limits.min_size - size)

    def _pick(self, routers: Routers) -> int:
        return self._random.choice(members(routers))

    def _shift_chain(self, areas: list[Routers], gateways: Routers) -> None:
        """Move a border router; while that leaves a size wrong, perhaps move another."""
        random, neighbors = self._random, self._neighbors
        moved = 0
        for step in range(4):
            wrong = [area for area in areas if self.misfit(area)]
            if step and random.random() > (0.8 if wrong else 0.15):
                return
            area = random.choice(wrong if wrong and (step or random.random() < 0.5) else areas)
            border = around(neighbors, area) & ~area
            if area.bit_count() > self._limits.max_size:
                choice, into = around(neighbors, border) & area & ~moved, 0
            else:
                choice, into = border & ~moved, area
            if not choice:
                return
            router = self._pick(choice)
            self._shift_one(areas, gateways, router, into)
            moved |= 1 << router

    def _shift_one(
        self, areas: list[Routers], gateways: Routers, router: int, into: Routers = 0
    ) -> None:
        """Move a router to a neighboring area, along with all that it alone held to its own."""
        source = next(area for area in areas if area >> router & 1)
        if not into:
            if not (foreign := self._neighbors[router] & ~source):
                return
            neighbor = self._pick(foreign)
            into = next(area for area in areas if area >> neighbor & 1)
        left = pieces(self._neighbors, source ^ 1 << router)
        kept = max(left, key=lambda piece: piece.bit_count() + bool(piece & gateways), default=0)
        areas[areas.index(into)] |= source ^ kept
        areas.remove(source)
        if kept:
            areas.append(kept)

    def _regrow(self, areas: list[Routers], gateways: Routers) -> None:
        """Join two or three neighboring areas, and divide them afresh into as many as fit."""
        random = self._random
        region = areas.pop(random.randrange(len(areas)))
        joined = 1
        for _ in range(random.choice((1, 1, 2))):
            border = around(self._neighbors, region)
            if beside := [area for area in areas if area & border]:
                areas.remove(other := random.choice(beside))
                region |= other
                joined += 1
        counts = [n for n in self._limits.area_counts(region.bit_count()) if n <= joined + 1]
        count = random.choice(counts) if counts and random.random() < 0.8 else joined
        pool = region & gateways
        if pool.bit_count() < count or random.random() < 0.3:
            pool = region
        areas += self._grown(region, random.sample(members(pool), count))

    def _grown(self, region: Routers, seeds: list[int]) -> list[Routers]:
        """Areas that take turns to claim their nearest free router, by blurred metrics."""
        arcs, random = self._problem.topology.arcs, self._random.random
        areas = [0] * len(seeds)
        fringes = [[(0.0, seed)] for seed in seeds]
        turns = [(0.0, number) for number in range(len(seeds))]
        heapify(turns)
        paces = [1 + random() * (1 - self._limits.min_size / self._limits.max_size) for _ in seeds]
        while turns:
            turn, number = heappop(turns)
            fringe = fringes[number]
            while fringe:
                distance, router = heappop(fringe)
                if region >> router & 1:
                    region ^= 1 << router
                    areas[number] |= 1 << router
                    for neighbor, metric in arcs[router]:
                        if region >> neighbor & 1:
                            heappush(fringe, (distance + metric * (0.5 + random()), neighbor))
                    heappush(turns, (turn + paces[number], number))
                    break
        return areas

    def _braced(self, draft: Draft) -> Draft | None:
        """At one weak spot, give what is stranded a second way to the rest, or let it go."""
        random, survival = self._random, self._problem.survival
        areas, gateways = list(draft.areas), draft.gateways
        if not (spots := list(survival.weak_spots(*draft))):
            return None
        neighbors, parts = survival.after(random.choice(spots))
        alive = sum(parts)
        avoid = self._everyone ^ alive
        ailing = []
        for routers in (*areas, 0):
            left = pieces(neighbors, (routers or gateways) & alive)
            if len(left) > 1 or (left and routers and not left[0] & gateways):
                ailing.append((routers, min(left, key=int.bit_count)))
        if not ailing:
            return None
        area, stranded = random.choice(ailing)
        rest = (area or gateways) & alive & ~stranded
        if not (area and rest):
            if not area and random.random() < 0.3:
                return self._mended(areas, gateways ^ stranded, 0, stranded)
            path = self._path(stranded, gateways & ~stranded, avoid, neighbors)
            return self._mended(areas, gateways | path, path, 0) if path else None
        anchor = rest & -rest
        taking = random.random() < 0.5
        moving = self._path(stranded, rest, avoid, neighbors) & ~area if taking else stranded
        for _ in range(min(moving.bit_count(), 6)):
            area = next(area for area in areas if area & anchor)
            source, into = (self._everyone ^ area, area) if taking else (area, 0)
            if border := moving & source & around(self._neighbors, self._everyone ^ source):
                self._shift_one(areas, gateways, self._pick(border), into)
        return self._mended(areas, gateways, 0, 0)

    def _gateway_change(self, gateways: Routers) -> tuple[Routers, Routers]:
        """The gateways to add, as a short walk from the backbone, and those to drop."""
        random = self._random.random
        dropped = 1 << self._pick(gateways) if random() < 0.4 else 0
        added, last = 0, gateways & ~dropped
        while random() < (0.35 if added else 0.6 if dropped else 1):
            if not (fringe := around(self._neighbors, last) & ~gateways & ~added):
                break
            last = 1 << self._pick(fringe)
            added |= last
        return added, dropped

    def _mended(
        self, areas: list[Routers], gateways: Routers, keep: Routers, avoid: Routers
    ) -> Draft | None:
        """Join the gateways up and lead them to each area; then drop some if they are too many."""
        if not gateways or len(areas) > self._limits.max_gateways:
            return None
        backbone, *cut_off = sorted(pieces(self._neighbors, gateways), key=int.bit_count)[::-1]
        for piece in cut_off:
            if self._random.random() < 0.7 and (path := self._path(backbone, piece, avoid)):
                backbone |= path | piece
        for area in areas:
            if not area & backbone:
                if not (path := self._path(backbone, area, avoid)):
                    return None
                backbone |= path
        while backbone.bit_count() > self._limits.max_gateways:
            shared = (area & backbone for area in areas)
            spare = members(sum(own for own in shared if own.bit_count() > 1) & ~keep)
            self._random.shuffle(spare)
            if self._limits.survivable:  # Those that dangle go first.
                spare.sort(
                    key=lambda gateway: (self._neighbors[gateway] & backbone).bit_count() > 1
                )
            for gateway in spare:
                rest = backbone ^ 1 << gateway
                if reach(self._neighbors, rest & -rest, rest) == rest:
                    backbone = rest
                    break
            else:
                return None
        return Draft(tuple(sorted(areas)), backbone)

    def _path(
        self, start: Routers, goal: Routers, avoid: Routers, neighbors: Neighbors = ()
    ) -> Routers:
        """The routers of a random path of fewest hops, with both its ends; 0 if there is none."""
        neighbors = neighbors or self._neighbors
        layers, seen = [start], start | avoid
        while not layers[-1] & goal:
            if not (layer := around(neighbors, layers[-1]) & ~seen):
                return 0
            layers.append(layer)
            seen |= layer
        path, allowed = 0, goal
        for layer in reversed(layers):
            router = self._pick(layer & allowed)
            path |= 1 << router
            allowed = neighbors[router]
        return path
