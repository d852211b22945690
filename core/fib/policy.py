"""What the router's operator has set up that bears on a repair: rules, filters and NAT."""

from __future__ import annotations

from enum import StrEnum
from typing import NamedTuple


class Obstacle(StrEnum):
    """Why a router cannot carry tunnels."""

    FILTERS = "filters"
    """It filters, translates or diverts traffic, so other routers must not get round it either."""
    DROPS_TUNNEL = "drops tunnel"
    """Its firewall drops tunnel packets from the links, or all that would enter a tunnel."""
    TREES_SHADOWED = "trees shadowed"
    """A policy rule ahead of the trees' rule routes the color addresses."""


class OperatorPolicy(NamedTuple):
    obstacle: Obstacle | None = None
    obstacle_place: str = ""
    """The rule, route or sysctl, as its operator would name it."""
    shadowed: bool = False
    """Whether a policy rule routes ahead of the main table, which then may not have the routes."""

    @property
    def filters(self) -> bool:
        return self.obstacle is Obstacle.FILTERS
