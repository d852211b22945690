"""What one router should install: the result of all the algorithms, free of kernel detail."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from sidestep.core.model import AreaKey, Link


class Method(StrEnum):
    ECMP = "ecmp"
    PARALLEL = "parallel"
    DT = "dt"
    MDT = "mdt"
    MAXFLOW = "maxflow"
    LFA = "lfa"
    MRT = "mrt"


CONFIGURABLE_METHODS = (Method.DT, Method.MDT, Method.MAXFLOW, Method.LFA, Method.MRT)
DEFAULT_METHODS = (Method.MDT, Method.MAXFLOW, Method.MRT)


class Color(StrEnum):
    BLUE = "blue"
    RED = "red"


class Protects(StrEnum):
    NODE = "node"
    LINK = "link"


class Filtering(NamedTuple):
    """The routers of an area that have said that they filter or divert traffic."""

    routers: frozenset[str] = frozenset()
    beyond: bool = False
    """Whether some router of another area has said so too."""


@dataclass(frozen=True, slots=True)
class Options:
    methods: tuple[Method, ...] = DEFAULT_METHODS
    flow_weight: float = 5
    distance_weight: float = -5
    members: Mapping[AreaKey, frozenset[str]] | None = None
    """The routers that run sidestep, in each area. None means all of them."""
    gadag_root: str | None = None
    root_priorities: Mapping[str, int] = field(default_factory=dict)
    """RFC 7812 8.3: the lowest priority wins (128 unless given), then the highest ID."""
    filtering: Mapping[AreaKey, Filtering] = field(default_factory=dict)
    """For the areas that have any. Such routers must not be among the members."""
    like_isisd: bool = False
    """Choose IS-IS's routes as FRR does, which takes no notice of the up/down bit."""

    def members_of(self, area: AreaKey) -> frozenset[str] | None:
        return None if self.members is None else self.members.get(area, frozenset())


class NextHop(NamedTuple):
    """A real neighbor, and the computing router's own link that leads to it."""

    area: AreaKey
    neighbor: str
    link: Link
    """Its target is the neighbor, or the pseudonode of the LAN that they share."""
    ordinal: int = 0
    """Tells parallel links apart: 0, 1, ... among links to one target, in the area's order."""

    @property
    def on_lan(self) -> bool:
        return self.link.target != self.neighbor


class Repair(NamedTuple):
    """Where traffic goes when one primary next hop fails.

    An `mrt` repair is a tunnel to the endpoint's address of that color, in the area of `via`,
    which is where the tree leaves this router. Any other repair is plain forwarding to `via`.
    """

    failed: NextHop
    method: Method
    protects: Protects
    via: tuple[NextHop, ...]
    color: Color | None = None
    endpoint: str | None = None
    limit: str = ""
    """Why the repair protects only the link, in a few words for the user."""


class Gap(NamedTuple):
    """A primary next hop that has no repair, and why, in a few words for the user."""

    failed: NextHop
    reason: str


@dataclass(frozen=True, slots=True, eq=False)
class Protection:
    """The primaries of a destination and their repairs. Prefixes that are alike share one."""

    primary: tuple[NextHop, ...]
    repairs: tuple[Repair, ...] = ()
    """At most one for each primary. It avoids the primary's whole link or LAN."""
    gaps: tuple[Gap, ...] = ()
    """One for each primary that has no repair."""
    lan_repairs: tuple[Repair, ...] = ()
    """Better repairs for when one neighbor on a LAN falls silent while others there answer.

    They may cross the LAN. A primary that has none uses its entry in `repairs`.
    """
    alternatives: tuple[Protection, ...] = ()
    """What other orders of methods would give, if the plan was asked to `compare` them."""

    def beside(self, alternatives: Sequence[Protection]) -> Protection:
        if not alternatives:
            return self
        parts = self.primary, self.repairs, self.gaps, self.lan_repairs
        return Protection(*parts, tuple(alternatives))


class Route(NamedTuple):
    cost: int
    protection: Protection


class TreeHops(NamedTuple):
    blue: tuple[NextHop, ...]
    red: tuple[NextHop, ...]


@dataclass(frozen=True, slots=True)
class AreaPlan:
    key: AreaKey
    next_hops: tuple[NextHop, ...]
    """Every working adjacency of the router in this area."""
    island: frozenset[str]
    """The routers of this router's MRT island, itself included; empty if it is in none."""
    gadag_root: str | None
    trees: Mapping[str, TreeHops]
    """The next hops towards each other router of the island."""
    destinations: Mapping[str, Route]
    """The route to each other router that can be reached in the area."""


@dataclass(frozen=True, slots=True)
class Plan:
    router: str
    areas: tuple[AreaPlan, ...]
    routes: Mapping[str, Route]
    """By prefix: each one that can be reached, and that the router is not itself attached to."""
