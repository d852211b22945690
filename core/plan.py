"""What one router should install: the result of all the algorithms, free of kernel detail."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from ipaddress import IPv4Network, IPv6Network
from typing import NamedTuple

from sidestep.core.model import AreaKey, Link


class Method(StrEnum):
    ECMP = "ecmp"
    PARALLEL = "parallel"
    SHORTEST = "shortest"
    DT = "dt"
    MDT = "mdt"
    MAXFLOW = "maxflow"
    LFA = "lfa"
    MRT = "mrt"


CONFIGURABLE_METHODS = tuple(m for m in Method if m not in (Method.ECMP, Method.PARALLEL))
DEFAULT_METHODS = (Method.SHORTEST, Method.MRT)

_MERITS = {
    Method.ECMP: "a path of equal cost",
    Method.PARALLEL: "a parallel link",
    Method.SHORTEST: "the cheapest safe path",
    Method.MRT: "a tree, since no earlier method has a safe path",
}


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


class Risk(NamedTuple):
    """One member of a group that fails as one."""

    nodes: tuple[str, ...]
    """A link's two ends, or a router or a LAN."""
    ordinal: int = 0
    """Which of several parallel links."""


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
    direct: Mapping[AreaKey, frozenset[str]] | None = None
    """The members that carry and end the tunnels of `shortest`. None means all of them."""
    groups: tuple[frozenset[Risk], ...] = ()
    """Where it can, `shortest` avoids all that shares a group with the failed link."""
    excluded_prefixes: tuple[IPv4Network | IPv6Network, ...] = ()
    """These, and all inside them, get no repair."""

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

    With an endpoint it is a tunnel in the area of `via`, which is where it leaves this router. It
    follows the tree of its color, or with no color the IGP's routes: that is a *direct* tunnel. Any
    other repair is plain forwarding to `via`.
    """

    failed: NextHop
    method: Method
    protects: Protects
    via: tuple[NextHop, ...]
    color: Color | None = None
    endpoint: str | None = None
    limit: str = ""
    """Why the repair protects only the link, in a few words for the user."""
    link_to: str | None = None
    """The neighbor to which a direct tunnel's endpoint hands the packets, whatever its routes."""

    @property
    def release(self) -> str | None:
        """The router from which a tunnel's packets are routed by their own address."""
        return self.link_to or self.endpoint

    @property
    def merit(self) -> str:
        """Why it won, in a few words for the user."""
        avoided = "the neighbor" if self.protects is Protects.NODE else "the link"
        return (
            _MERITS.get(self.method, f"{self.method}'s choice of a neighbor") + f" round {avoided}"
        )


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
    link_repairs: tuple[Repair, ...] = ()
    """Shorter repairs, for once the neighbor is known to be alive."""
    alternatives: tuple[Protection, ...] = ()
    """What other orders of methods would give, if the plan was asked to `compare` them."""

    def beside(self, alternatives: Sequence[Protection]) -> Protection:
        if not alternatives:
            return self
        parts = self.primary, self.repairs, self.gaps, self.lan_repairs, self.link_repairs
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
    links: Mapping[str, tuple[NextHop, ...]] = field(default_factory=dict)
    """To each neighbor in the island, for the direct tunnels that name it."""

    def towards(self, endpoint: str, color: Color | None) -> tuple[NextHop, ...]:
        """The next hops of a tunnel to a router of the island."""
        if color:
            return self.trees[endpoint][color is Color.RED]
        primary = self.destinations[endpoint].protection.primary
        return tuple(hop for hop in primary if hop in self.links.get(hop.neighbor, ()))


@dataclass(frozen=True, slots=True)
class Plan:
    router: str
    areas: tuple[AreaPlan, ...]
    routes: Mapping[str, Route]
    """By prefix: each one that can be reached, and that the router is not itself attached to."""
