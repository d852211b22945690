"""The exact method: branch and bound on the backbone, then on the areas, then on the exits.

The paper's model is slow because its relaxation lets every router be a little of a gateway. Yet a
sparse network has few connected sets of routers, and both the backbone and each area are such sets.

1. List every backbone, bound each (`bounds`), and take them from the lowest bound up. The first
   whose bound is no better than the best design ends the proof.
2. With the backbone fixed, nearly all of the cost belongs to one area or another. So each possible
   area gets a bound of its own, and the bounds of a partition add up. Search the partitions as
   exact covers, dropping every area that no longer fits under the best design's cost.
3. For each partition that is left, find the best exits (`exits`).

When time runs out, the bound of the backbone in hand holds for all that were not finished.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import groupby

import numpy as np

from sidestep.core.areas.bounds import excesses, router_shares
from sidestep.core.areas.distances import Flags, Floats, Numbers, among
from sidestep.core.areas.effort import Effort
from sidestep.core.areas.exits import Exits
from sidestep.core.areas.problem import Problem, numbers
from sidestep.core.areas.sets import Routers, connected_sets, members, pieces

_MOST_SETS = 500_000
"""Connected sets to list, at most. This and the next keep memory below about 400 MB."""
_MOST_LEGS = 20_000_000
_MOST_EXIT_PAIRS = 4_000_000
_BATCH = 200_000
"""Array elements to work on at once, so that they stay in the cache."""


def prove(effort: Effort, until: float = 1.0) -> None:
    """Find the optimum, or else raise the bound. Returns early if the network is too large."""
    problem = effort.problem
    if offer_one_area(effort):
        return
    effort.stage = "listing backbones"
    backbones = _ranked_backbones(effort, until)
    if backbones is None:
        return
    effort.bound_the_rest(backbones[0][0] if backbones else math.inf)
    effort.stage = "listing areas"
    areas = _possible_areas(effort, until)
    if areas is None:
        return
    catalogue = _Catalogue(problem, areas)
    effort.stage = "proving"
    for bound, gateways in backbones:
        effort.bound_the_rest(bound)
        if effort.over(until) or not _search_backbone(effort, until, catalogue, gateways):
            return
    effort.bound_the_rest(math.inf)


def offer_one_area(effort: Effort) -> bool:
    """If the limits allow one flat area, nothing costs less."""
    problem = effort.problem
    if allowed := problem.limits.min_size <= problem.size <= problem.limits.max_size:
        effort.offer(problem.design([problem.topology.everyone], 1, [0] * problem.size))
    return allowed


def _listed(effort: Effort, until: float, largest: int) -> list[Routers] | None:
    found: list[Routers] = []
    for routers in connected_sets(effort.problem.topology.neighbors, largest):
        if len(found) % 4096 == 0 and (len(found) > _MOST_SETS or effort.over(until)):
            return None
        found.append(routers)
    return found


def _batches(sets: list[Routers], weight: int) -> Iterator[Numbers]:
    """The members of sets that are sorted by size, in rows. Each member needs `weight` elements."""
    for size, group in groupby(sets, int.bit_count):
        alike, step = list(group), max(1, _BATCH // (size * weight))
        for start in range(0, len(alike), step):
            yield np.array([members(routers) for routers in alike[start : start + step]])


def _ranked_backbones(effort: Effort, until: float) -> list[tuple[float, Routers]] | None:
    problem = effort.problem
    limits = problem.limits
    if (problem.size * min(limits.max_gateways, problem.size)) ** 2 > _MOST_EXIT_PAIRS:
        return None
    listed = _listed(effort, until, limits.max_gateways)
    if listed is None:
        return None
    fewest = max(2, limits.area_counts(problem.size).start)
    sets = []
    for gateways in sorted(listed, key=int.bit_count):
        if limits.survivable and effort.over(until):
            return None
        if gateways.bit_count() >= fewest and (
            not limits.survivable
            or problem.survival.backbone_can_survive(gateways, limits.max_size)
        ):
            sets.append(gateways)
    bounds: list[float] = []
    for batch in _batches(sets, problem.size**2):
        if effort.over(until):
            return None
        shares = router_shares(problem, batch, excesses(problem, batch))
        bounds += (problem.flat_cost + shares.sum(1)).tolist()
    return sorted(zip(bounds, sets, strict=True))


def _possible_areas(effort: Effort, until: float) -> list[Routers] | None:
    """The connected sets of a right size whose removal leaves pieces that areas could fill."""
    problem = effort.problem
    limits, topology = problem.limits, problem.topology
    listed = _listed(effort, until, limits.max_size)
    if listed is None:
        return None
    found, legs = [], 0
    for count, area in enumerate(listed):
        if legs > _MOST_LEGS or (count % 256 == 0 and effort.over(until)):
            return None
        if area.bit_count() < limits.min_size:
            continue
        rest = pieces(topology.neighbors, topology.everyone ^ area)
        if all(limits.area_counts(piece.bit_count()) for piece in rest) and (
            not limits.survivable or problem.survival.area_can_survive(area)
        ):
            found.append(area)
            legs += area.bit_count() * problem.size
    return sorted(found, key=int.bit_count)


class _Catalogue:
    """The possible areas, with the part of their excess that no backbone changes."""

    def __init__(self, problem: Problem, areas: list[Routers]) -> None:
        size = problem.size
        self.areas = areas
        self.inside: Flags = np.zeros((len(areas), size), bool)
        self.inner = np.zeros(len(areas))
        """The excess of the traffic between an area's own routers."""
        self.first_row = np.cumsum([0, *map(int.bit_count, areas)])
        self.detours = np.zeros((self.first_row[-1], size))
        """A row for each area and member g. [row, u]: what staying in the area adds to u's legs."""
        start = 0
        for batch in _batches(areas, size):
            end = start + len(batch)
            longer = problem.distances_within(batch) - among(problem.flat, batch)
            self.inside[np.arange(start, end)[:, None], batch] = True
            self.inner[start:end] = (longer * among(problem.demands, batch)).sum((1, 2))
            rows = np.arange(self.first_row[start], self.first_row[end]).reshape(batch.shape)
            self.detours[rows[:, None, :], batch[:, :, None]] = problem.legs(batch, longer)
            start = end
        self.row = self.first_row[:-1, None] + self.inside.cumsum(1) - 1
        self.outside = 1.0 - self.inside
        self.holders = np.ascontiguousarray(self.inside.T)
        self.others = np.ceil(self.outside.sum(1) / problem.limits.max_size)
        """How many more areas each one needs, and so how many gateways it must leave them."""

    def surcharges(
        self, gateways: Numbers, excess: Floats, shares: Floats, slack: float
    ) -> tuple[Numbers, Floats]:
        """The areas that add less than the slack to their routers' shares, and what they add."""
        held = self.holders[gateways].sum(0)
        kept = np.flatnonzero((held > 0) & (held + self.others <= len(gateways)))
        # A first cut, in which each pair may choose its own exit and no leg is a detour.
        outside = self.outside[kept]
        rough = outside @ excess.min(1).T - shares
        kept = kept[np.einsum("au,au->a", rough, 1 - outside) + self.inner[kept] < slack]
        inside = self.inside[kept]
        least = np.full(inside.shape, np.inf)
        for slot, gateway in enumerate(gateways):
            holders = np.flatnonzero(inside[:, gateway])
            areas = kept[holders]
            costs = self.outside[areas] @ excess[:, slot].T + self.detours[self.row[areas, gateway]]
            costs[:, gateways[gateways != gateway]] = np.inf
            least[holders] = np.minimum(least[holders], costs)
        added = np.where(inside, least - shares, 0).sum(1) + self.inner[kept]
        return kept[added < slack], added[added < slack]


def _search_backbone(
    effort: Effort, until: float, catalogue: _Catalogue, gateways: Routers
) -> bool:
    """Offer the best design with this backbone, if it beats the best. False if time ran out."""
    problem = effort.problem
    survivable = problem.limits.survivable
    batch = numbers(gateways)[None]
    excess = excesses(problem, batch)
    shares = router_shares(problem, batch, excess)[0]
    base = problem.flat_cost + shares.sum()
    areas, added = catalogue.surcharges(batch[0], excess[0], shares, effort.to_beat - base)
    if survivable:
        kept = [problem.survival.keeps_a_gateway(catalogue.areas[a], gateways) for a in areas]
        areas, added = areas[kept], added[kept]
    for cover in _covers(effort, until, catalogue.inside[areas], added, base):
        partition = [catalogue.areas[area] for area in areas[cover]]
        if not (survivable and problem.survival.weak_spots(partition, gateways)):
            Exits(problem, partition, gateways).optimize(effort, until)
    return not effort.over(until)


def _covers(
    effort: Effort, until: float, inside: Flags, added: Floats, base: float
) -> Iterator[list[int]]:
    """Each choice of rows that holds every router once, and whose bound beats the best design."""
    sizes = inside.sum(1)
    everything = np.argsort(added, kind="stable")
    # Each entry: the rows chosen, the rows that fitted before the last choice, and the bound.
    stack: list[tuple[list[int], Numbers, float]] = [([], everything, base)]
    while stack and not effort.over(until):
        chosen, rows, bound = stack.pop()
        if bound >= effort.to_beat:
            continue
        left = ~inside[chosen].any(0)
        if not left.any():
            yield chosen
            continue
        rows = rows[: np.searchsorted(added[rows], effort.to_beat - bound)]
        rows = rows[~inside[rows][:, ~left].any(1)]
        holds = inside[rows][:, left]
        if not holds.any(0).all():
            continue
        # Spread each row's surcharge over its routers: each router pays at least its lowest rate.
        rates = np.where(holds, (added[rows] / sizes[rows])[:, None], np.inf).min(0)
        fits = bound + rates.sum() + added[rows] - holds @ rates < effort.to_beat
        rows, holds = rows[fits], holds[fits]
        scarcest = holds[:, holds.sum(0).argmin()]
        others = rows[~scarcest]
        stack += [([*chosen, row], others, bound + added[row]) for row in rows[scarcest][::-1]]
