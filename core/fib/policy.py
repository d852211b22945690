"""What the router's owner has set up that bears on a repair: rules, filters and NAT."""

from __future__ import annotations

from enum import StrEnum
from typing import NamedTuple


class Obstacle(StrEnum):
    """Why a router cannot carry tunnels."""

    DROPS_TUNNEL = "drops tunnel"
    """Its firewall drops tunnel packets, coming in or passing through."""
    ARRIVALS_DIFFER = "arrivals differ"
    """What comes out of the tunnel is not treated as it would be from any of the IGP's links."""
    TREES_SHADOWED = "trees shadowed"
    """A policy rule ahead of the trees' rule routes the color addresses."""


class OwnerPolicy(NamedTuple):
    obstacle: Obstacle | None = None
    obstacle_place: str = ""
    """The chain or the rule, as its owner would name it."""
    unlike_tunnel: frozenset[str] = frozenset()
    """The IGP's links whose departures are filtered or translated otherwise than the tunnel's."""
    unlike_place: str = ""
