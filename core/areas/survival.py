"""Which single failures a design does not survive, though one flat area would.

IS-IS repairs neither a split area nor a split backbone. So after a failure, within each part that
is left of the flat network, what is left of each area must hang together. If the part holds more
than one area, its gateways must hang together too, and each area must have one of them. (By luck
a split backbone may still deliver, as when each piece touches every area. That does not count.)
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

from sidestep.core.areas.sets import Neighbors, Routers, cut_routers, pieces, set_of
from sidestep.core.areas.topology import Topology


class FailedElement(NamedTuple):
    router: int | None = None
    wire: int | None = None


class Survival:
    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        self._ends = [set_of(wire.ends) for wire in topology.wires]
        self._lans = {number for number, wire in enumerate(topology.wires) if wire.lan}
        self._wires_at: list[list[int]] = [[] for _ in topology.nodes]
        for number, wire in enumerate(topology.wires):
            for end in wire.ends:
                self._wires_at[end].append(number)
        self.after = lru_cache(maxsize=4096)(self._find_after)
        self._splits = lru_cache(maxsize=4096)(self._find_splits)
        self._exit_losses = lru_cache(maxsize=4096)(self._find_exit_losses)

    def weak_spots(self, areas: Sequence[Routers], gateways: Routers) -> dict[FailedElement, int]:
        """Each failure that is not survived, with a count of the routers that it strands."""
        found: dict[FailedElement, int] = {}
        if len(areas) == 1:
            return found
        for area in areas:
            for failure, _, stranded in self._splits(area):
                found[failure] = found.get(failure, 0) + stranded
        for failure, part, stranded in self._splits(gateways):
            if not any(part & area == part for area in areas):
                found[failure] = found.get(failure, 0) + stranded
        for area in areas:
            for failure in self._exit_losses(area, gateways & area):
                found[failure] = found.get(failure, 0) + 1
        return found

    def area_can_survive(self, area: Routers) -> bool:
        """False if a failure splits the area, whatever the rest of the design."""
        return not self._splits(area)

    def backbone_can_survive(self, gateways: Routers, max_size: int) -> bool:
        """False if a failure splits the backbone within a part too large for one area."""
        return all(part.bit_count() <= max_size for _, part, _ in self._splits(gateways))

    def keeps_a_gateway(self, area: Routers, gateways: Routers) -> bool:
        return not self._exit_losses(area, gateways & area)

    def _find_exit_losses(self, area: Routers, own: Routers) -> list[FailedElement]:
        """Failures that leave some of the area with other areas in reach, but with no gateway."""
        suspects = [failure for failure in self._flat_cuts if self._touches(failure, area)]
        if own.bit_count() == 1:
            suspects.append(FailedElement(router=own.bit_length() - 1))
        return [
            failure
            for failure in dict.fromkeys(suspects)
            if any(p & area and p & ~area and not p & own for p in self.after(failure)[1])
        ]

    @cached_property
    def _flat_cuts(self) -> list[FailedElement]:
        return [failure for failure, _ in self._cuts(self._topology.everyone)]

    def _touches(self, failure: FailedElement, routers: Routers) -> bool:
        if failure.wire is not None:
            return bool(self._ends[failure.wire] & routers)
        return failure.router is not None and bool(routers >> failure.router & 1)

    def _find_splits(self, routers: Routers) -> list[tuple[FailedElement, Routers, int]]:
        """Where a failure splits this connected set within one part of the flat network."""
        found = []
        for failure, left in self._cuts(routers):
            for part in self.after(failure)[1]:
                sizes = [piece.bit_count() for piece in left if piece & part]
                if len(sizes) > 1:
                    found.append((failure, part, sum(sizes) - max(sizes)))
        return found

    def _cuts(self, routers: Routers) -> Iterator[tuple[FailedElement, list[Routers]]]:
        """Each failure that splits this connected set, with the pieces."""
        neighbors = self._topology.neighbors
        cuts = cut_routers(neighbors, routers)
        for router, left in cuts.items():
            yield FailedElement(router=router), left
        # One end of a cut link is a cut router, unless there are only its two ends.
        if routers.bit_count() == 2:
            cuts = {routers.bit_length() - 1: [routers & -routers]}
        for a, left in cuts.items():
            for piece in left:
                b = (neighbors[a] & piece).bit_length() - 1
                if neighbors[a] & piece == 1 << b and (a < b or b not in cuts):
                    wires = [wire for wire in self._wires_at[b] if self._ends[wire] >> a & 1]
                    if len(wires) == 1 and wires[0] not in self._lans:
                        yield FailedElement(wire=wires[0]), [piece, routers ^ piece]
        for wire in self._lans:
            if (self._ends[wire] & routers).bit_count() > 1:
                left = pieces(self.after(FailedElement(wire=wire))[0], routers)
                if len(left) > 1:
                    yield FailedElement(wire=wire), left

    def _find_after(self, failure: FailedElement) -> tuple[Neighbors, list[Routers]]:
        """Each router's neighbors after the failure, and the parts of the flat network."""
        neighbors, alive = self._topology.neighbors, self._topology.everyone
        if failure.router is not None:
            alive ^= 1 << failure.router
        if failure.wire is not None:
            neighbors = list(neighbors)
            for end in self._topology.wires[failure.wire].ends:
                neighbors[end] = 0
                for wire in self._wires_at[end]:
                    if wire != failure.wire:
                        neighbors[end] |= self._ends[wire] ^ 1 << end
        return neighbors, pieces(neighbors, alive)
