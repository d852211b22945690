"""Which address to ping, to learn whether a prefix's traffic gets through a repair."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from heapq import nsmallest
from operator import itemgetter
from typing import NamedTuple

from sidestep.core.decision import Decision
from sidestep.core.model import PrefixKind
from sidestep.core.plan import Protection
from sidestep.core.prefixes import is_host_route, prefix_bits

MOST_DISTANT = 64
"""Host routes from other areas that are their own witnesses."""


class Witness(NamedTuple):
    router: str
    """Empty for one in another area."""
    prefix: str

    @property
    def address(self) -> str:
        return self.prefix.partition("/")[0]


class Witnesses:
    """A router's loopback stands for all of its prefixes that are repaired alike."""

    def __init__(self, decision: Decision) -> None:
        self._alike: defaultdict[tuple[str, Protection], list[str]] = defaultdict(list)
        routes, near, distant = decision.routes, list[Witness](), set[str]()
        self.incomplete = False
        """Whether there are prefixes in other areas, for which no ping from here can vouch."""
        for area in decision.own_areas():
            for entry in area.prefixes:
                if route := routes.get(entry.prefix):
                    self._alike[entry.node, route.protection].append(entry.prefix)
                    if entry.kind is PrefixKind.INTRA and is_host_route(entry.prefix):
                        near.append(Witness(entry.node, entry.prefix))
                    elif entry.kind is PrefixKind.INTER and is_host_route(entry.prefix):
                        distant.add(entry.prefix)
                    elif entry.kind is PrefixKind.INTER:
                        self.incomplete = True
        near.sort(key=lambda w: (w.prefix != f"{w.router}/32", prefix_bits(w.prefix)))
        self._chosen: dict[tuple[str, Protection], Witness] = {}
        for witness in near:
            self._chosen.setdefault((witness.router, routes[witness.prefix].protection), witness)
        # The database does not say which prefixes of another area belong together.
        distant -= {witness.prefix for witness in near}
        for prefix in nsmallest(MOST_DISTANT, distant, key=prefix_bits):
            self._chosen[prefix, routes[prefix].protection] = Witness("", prefix)

    def __iter__(self) -> Iterator[Witness]:
        return iter(self._chosen.values())

    @cached_property
    def by_prefix(self) -> dict[str, Witness]:
        """For those that have one. Of several owners, the last by ID counts."""
        found: dict[str, Witness] = {}
        for key in sorted(self._chosen, key=itemgetter(0)):
            found |= dict.fromkeys(self._alike.get(key, ()), self._chosen[key])
        return found | {witness.prefix: witness for witness in self}

    @cached_property
    def loopbacks(self) -> dict[str, Witness]:
        """The first of each router's."""
        return {witness.router: witness for witness in reversed(self._chosen.values())}

    def terminals(self) -> dict[str, Witness]:
        """The routers to which nothing is tunneled but prefixes that they alone have."""
        passing = {
            repair.endpoint
            for owner, protection in self._alike
            for repair in (*protection.repairs, *protection.lan_repairs)
            if repair.endpoint != owner
        }
        return {r: witness for r, witness in self.loopbacks.items() if r not in passing}

    def by_repair(self) -> Iterator[tuple[Protection, Witness]]:
        """Where prefixes have no witness, their owner's loopback shows at least that it lives."""
        loopbacks = self.loopbacks
        for (_, protection), witness in self._chosen.items():
            yield protection, witness
        for router, protection in self._alike.keys() - self._chosen.keys():
            if router in loopbacks:
                yield protection, loopbacks[router]
