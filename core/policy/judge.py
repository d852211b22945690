"""The verdict on the firewall and the policy rules together."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from sidestep.core.fib.policy import Obstacle, OwnerPolicy
from sidestep.core.policy.firewall import Firewall
from sidestep.core.policy.routing_rules import RoutingRule, arrival_difference
from sidestep.core.policy.treatment import TooLargeError


def judge(
    firewall: Firewall,
    rules: Sequence[RoutingRule],
    families: Collection[int],
    tunnel_families: Collection[int],
) -> OwnerPolicy:
    """All but `TREES_SHADOWED`, which also depends on routes."""
    try:
        unlike = {
            link.name: str(difference)
            for link in firewall.links
            if (difference := next(firewall.departure_differences(link), None))
        }
        obstacle, place = _obstacle(firewall, rules, families, tunnel_families)
    except TooLargeError:
        return unjudged([link.name for link in firewall.links], "a firewall too large to judge")
    return OwnerPolicy(obstacle, place, frozenset(unlike), next(iter(unlike.values()), ""))


def unjudged(links: Collection[str], place: str) -> OwnerPolicy:
    """What is not known to be honored is left to the IGP."""
    return OwnerPolicy(Obstacle.ARRIVALS_DIFFER, place, frozenset(links), place)


def _obstacle(
    firewall: Firewall,
    rules: Sequence[RoutingRule],
    families: Collection[int],
    tunnel_families: Collection[int],
) -> tuple[Obstacle | None, str]:
    for family in sorted(tunnel_families):
        if chain := next(firewall.dropping_tunnel(family), None):
            return Obstacle.DROPS_TUNNEL, str(chain)
    places = []
    for link in firewall.links:
        difference = next(firewall.arrival_differences(link), None)
        place = difference or arrival_difference(rules, link.name, families)
        if place is None:
            return None, ""
        places.append(str(place))
    return (Obstacle.ARRIVALS_DIFFER, places[0]) if places else (None, "")
