"""What may have failed when an adjacency is lost: the neighbor, the link, the LAN or a port."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

from sidestep.core.graph import NodeNumber
from sidestep.core.plan import Protects
from sidestep.core.rib.local_spf import HopSet, LocalSpf, only_hop

Arc = tuple[int, int]


class FailureCase(NamedTuple):
    """One explanation for the loss of an adjacency, as what a repair has to keep clear of."""

    protects: Protects
    neighbor: NodeNumber
    hops: HopSet
    """The router's own adjacencies that are lost."""
    avoided_node: NodeNumber
    """The node that packets must not reach once they are back on their shortest paths."""
    dead: tuple[NodeNumber, ...] = ()
    """The nodes that a tunnel must not pass."""
    far_port: bool = False
    """Whether the neighbor's link to the LAN `avoided_node` is lost, while the LAN itself works."""
    risks: frozenset[Arc] = frozenset()
    """Other routers' links that may have failed along with it."""


class FailureCases(NamedTuple):
    """What a repair of one adjacency should survive, the widest failure first."""

    link_lost: tuple[FailureCase, ...]
    neighbor_lost: tuple[FailureCase, ...] = ()
    """For when others on the same LAN still answer."""


def list_failure_cases(spf: LocalSpf) -> list[FailureCases]:
    """One entry for each of the router's adjacencies."""
    ports: dict[tuple[str, int], HopSet] = defaultdict(HopSet)
    for bit, hop in enumerate(spf.next_hops):
        ports[hop.link.target, hop.ordinal] |= only_hop(bit)
    return [
        _cases(spf, bit, ports[hop.link.target, hop.ordinal])
        for bit, hop in enumerate(spf.next_hops)
    ]


def _cases(spf: LocalSpf, bit: int, on_port: HopSet) -> FailureCases:
    hop, neighbor = spf.next_hops[bit], spf.neighbors[bit]
    to_neighbor = spf.hops_to[neighbor]
    router = FailureCase(Protects.NODE, neighbor, to_neighbor, neighbor, (neighbor,))
    if not hop.on_lan:
        return FailureCases(
            (router, FailureCase(Protects.LINK, neighbor, only_hop(bit), spf.source))
        )
    lan = spf.graph.index[hop.link.target]
    on_lan = spf.hops_to[lan]
    whole_lan = FailureCase(Protects.LINK, neighbor, on_lan, lan, (lan,))
    own_port = FailureCase(Protects.LINK, neighbor, on_port, lan)
    if len(spf.graph.successors[lan]) <= 2:
        return FailureCases((router._replace(hops=to_neighbor | on_lan), whole_lan, own_port))
    both = router._replace(hops=to_neighbor | on_lan, dead=(neighbor, lan))
    far_port = FailureCase(Protects.LINK, neighbor, to_neighbor & on_lan, lan, far_port=True)
    return FailureCases((both, whole_lan, own_port), (router, far_port))
