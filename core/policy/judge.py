"""The verdict on all that the operator has set up."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from sidestep.core.config import TunnelConfig
from sidestep.core.fib.policy import Obstacle, OperatorPolicy
from sidestep.core.fib.rules import RoutingRule
from sidestep.core.policy.firewall import Firewall
from sidestep.core.policy.routing import OperatorsRoute, diverting_rules, shadowing
from sidestep.core.policy.ruleset import Chain, Device
from sidestep.core.prefixes import family_of


class Setup(NamedTuple):
    """One router, as far as it bears on tunnels."""

    tunnel: TunnelConfig
    links: Sequence[Device]
    """The IGP's."""
    families: Collection[int] = (4, 6)
    """The IP versions of the traffic that repairs carry."""
    tunnel_families: Collection[int] = (4,)
    chains: Sequence[Chain] = ()
    unread: Sequence[str] = ()
    """Each firewall that could not be read, and why."""
    rules: Sequence[RoutingRule] = ()
    diverting: Sequence[OperatorsRoute] = ()
    strict: Sequence[str] = ()
    """The sysctls that put a strict reverse-path filter on one of the links."""

    @property
    def firewall(self) -> Firewall:
        return Firewall(self.chains, self.links, self.tunnel, self.families)

    def filters(self) -> Iterator[str]:
        """All that a tunnel through this router would get round."""
        yield from self.firewall.filters()
        yield from self.unread
        for family in sorted(self.families):
            yield from map(str, diverting_rules(self.rules, family, self.tunnel.ranges))
        yield from (str(r) for r in self.diverting if family_of(r.prefix) in self.families)
        yield from self.strict if 4 in self.families else ()

    def shadows(self) -> Iterator[RoutingRule]:
        found = (shadowing(self.rules, f, self.tunnel.ranges) for f in sorted(self.tunnel_families))
        return filter(None, found)


def judge(setup: Setup) -> OperatorPolicy:
    shadow = next(setup.shadows(), None)
    shadowed = shadow is not None
    for place in () if setup.tunnel.cross_filters else setup.filters():
        return OperatorPolicy(Obstacle.FILTERS, place, shadowed)
    firewall = setup.firewall
    dropping = (c for f in sorted(setup.tunnel_families) for c in firewall.dropping_tunnel(f))
    for chain in (*dropping, *firewall.closed_to_tunnel()):
        return OperatorPolicy(Obstacle.DROPS_TUNNEL, str(chain), shadowed)
    return (
        OperatorPolicy(Obstacle.TREES_SHADOWED, str(shadow), True) if shadow else OperatorPolicy()
    )
