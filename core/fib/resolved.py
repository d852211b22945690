"""A plan in the kernel's terms: the trees, and the ways that it offers to each class."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from functools import cached_property
from itertools import chain
from typing import NamedTuple

from sidestep.core.config import Config
from sidestep.core.fib import layout
from sidestep.core.fib.classes import Classes, Witness
from sidestep.core.fib.exits import owner_of, resolving_prefix
from sidestep.core.fib.interfaces import Interfaces
from sidestep.core.fib.next_hops import NextHopResolver
from sidestep.core.fib.offers import RECURSIVE, ClassKey, Offer, Shares, Way, fingerprint
from sidestep.core.fib.paths import Path
from sidestep.core.fib.policy import OperatorPolicy
from sidestep.core.fib.reasons import Reason, Unprotected
from sidestep.core.fib.routes import Hop, Leg
from sidestep.core.fib.rules import Rule
from sidestep.core.fib.targets import Targets
from sidestep.core.model import PrefixKind
from sidestep.core.plan import Color, Method, NextHop, Protection, Protects, Repair
from sidestep.core.prefixes import family_of, is_within

_LIKE_THE_IGP = Method.SHORTEST, Method.ECMP, Method.PARALLEL
"""Repairs on the IGP's next path, whose routers will have to carry recursive routes anyway."""


class Planned(NamedTuple):
    """What the plan has for one class."""

    offer: Offer | None
    unprotected: Unprotected | None = None
    """Why some primary has no repair."""
    exit: str = ""
    resolving: tuple[str, ...] = ()
    """For recursive routes, the IGP's prefix for each next hop."""
    repairs: tuple[Repair, ...] = ()
    """And the first repair for each primary that has one."""

    @property
    def proofs(self) -> list[Path]:
        """Those of the first way round each primary."""
        repairs = self.offer.repairs if self.offer else ()
        firsts = (next((way for way in ways if not way.needs), None) for _, ways in repairs)
        return [way.proof for way in firsts if way and way.proof]


class ResolvedPlan:
    def __init__(
        self,
        classes: Classes,
        resolver: NextHopResolver,
        interfaces: Interfaces,
        config: Config,
        own_addresses: Collection[str],
        policy: OperatorPolicy = OperatorPolicy(),  # noqa: B008 (immutable)
    ) -> None:
        self.classes, self.decision = classes, classes.decision
        self.resolver, self.config, self.policy = resolver, config, policy
        self._targets = Targets(self.decision, resolver, interfaces, config, policy)
        self.trees = self._targets.trees(own_addresses)
        self.links = self._targets.links()
        self.backtracks, self.narrow = bool(self._targets.forwarder), self._targets.narrow
        self._live = interfaces.get(layout.LIVE_DEVICE)
        self._planned: dict[ClassKey, Planned] = {}

    @cached_property
    def rules(self) -> set[Rule]:
        """All but the classes' rule, which is the detector's.

        When a link loses its carrier, the kernel drops the IGP's routes over it, and each class's
        dead way. The standby rule then repairs the traffic before any process has run. It is only
        for classes that are sure to end with their detector: IPv4's, if that has a TUN device.

        Loose reverse-path filtering drops a tunnel's packets unless their source has some route.
        Two routers that had each given up their repair to the other could never prove it again. So
        for the way back from a color address, a class counts as a route even while it has no way.
        """
        ranges, families = self.config.tunnel.ranges, set(map(family_of, self.trees))
        found = {
            Rule(layout.TREES_PRIORITY, family, layout.TREES_TABLE, str(ranges.network(family)))
            for family in families
        }
        for table, routes in self.links.items():
            found |= {Rule(layout.LINKS_PRIORITY, family_of(p), table, vni=table) for p in routes}
        if self._live and self._live.point_to_point:
            found.add(Rule(layout.STANDBY_PRIORITY, 4, layout.CLASS_TABLE))
        if 4 in families:
            colors = str(ranges.network(4))
            found.add(Rule(layout.REVERSE_PATH_PRIORITY, 4, layout.CLASS_TABLE, source=colors))
        return found

    @cached_property
    def _has_dear_links(self) -> bool:
        """If none is dearer than another, a tree can do no harm, and it survives more failures."""
        return len({link.metric for link in self.decision.two_way} - {0}) > 1

    def is_excluded(self, prefix: str) -> bool:
        return is_within(prefix, self.config.repair.exclude_prefixes)

    def tunnel_of(self, repair: Repair) -> tuple[str, int]:
        """The address that a tunnel ends at, and its VNI."""
        return self._targets.tunnel_of(repair)

    def planned(self, key: ClassKey) -> Planned:
        if key not in self._planned:
            self._planned[key] = self._exit(key) if key.kind == RECURSIVE else self._prefixes(key)
        return self._planned[key]

    def _prefixes(self, key: ClassKey) -> Planned:
        sample, owners, witness = self.classes.destinations[key]
        protection = self.decision.routes[sample].protection
        last_resort, gaps = self.decision.last_resorts.get(sample), dict(protection.gaps)
        repairs = self._repairs(sample)
        ends = () if key.kind == PrefixKind.INTER else (*key.origins, *owners)
        terminal = last_resort.terminal[0] if last_resort and last_resort.terminal else ""
        offer = self._offer(key, repairs, owners, ends, terminal, witness, protection)
        if offer and len(owners) == 1:
            offer = offer._replace(shares=self._shares(protection, owners[0], key.family))
        for hop in self._known(protection.primary):
            own = next((repair for repair in protection.repairs if repair.failed == hop), None)
            if why := self._why_not(hop, own, key.family, gaps.get(hop, "")):
                return Planned(offer, why)
        return Planned(offer, None if offer else Unprotected(Reason.UNKNOWN_PRIMARY))

    def _repairs(self, prefix: str) -> dict[NextHop, list[Repair]]:
        """For each primary, the best first."""
        protection = self.decision.routes[prefix].protection
        last_resort = self.decision.last_resorts.get(prefix)
        found = [*protection.link_repairs, *protection.lan_repairs, *protection.repairs]
        found += last_resort.tunnels.values() if last_resort else ()
        return {hop: [each for each in found if each.failed == hop] for hop in protection.primary}

    def _shares(self, protection: Protection, owner: str, family: int) -> Shares:
        """Those for the owner, if the class has the very paths that lead there."""
        weights = self.decision.multipath.get((protection.primary[0].area, owner), {})
        if self.policy.filters or protection.primary != tuple(weights)[: len(protection.primary)]:
            return ()
        further = self._known(tuple(weights)[len(protection.primary) :])
        return tuple(
            (hop, weights[each])
            for each in filter(self._is_guarded, further)
            for hop in self.resolver.kernel_hops([each], family)
        )

    def _exit(self, key: ClassKey) -> Planned:
        """Multipath routes are repaired to their lowest next hop alone."""
        decision = self.decision
        resolving = tuple(resolving_prefix(decision, address) for address in key.origins)
        if any(p not in decision.routes or family_of(p) != key.family for p in resolving):
            return Planned(None, Unprotected(Reason.NOT_OVER_THE_IGP))
        if any(map(self.is_excluded, resolving)):
            return Planned(None, Unprotected(Reason.EXCLUDED_PREFIX))
        router = owner_of(decision, resolving[0], key.origins[0])
        repairs = {hop: list[Repair]() for prefix in resolving for hop in self._repairs(prefix)}
        for hop, found in self._repairs(resolving[0]).items():
            repairs[hop] = [r for r in found if r.method in _LIKE_THE_IGP or r.release == router]
        destinations = [self.classes.destinations[self.classes.keys[p]] for p in resolving]
        owners = [owner for each in destinations for owner in each.owners]
        witness = destinations[0].witness
        protection = decision.routes[resolving[0]].protection
        offer = self._offer(key, repairs, owners, [router], router, witness, protection)
        reason = None
        if offer is None:
            reason = Reason.UNKNOWN_PRIMARY
        elif not any(router in area.trees for area in decision.areas):
            reason = Reason.EXIT_OUTSIDE
        elif not offer.tunnels:
            reason = Reason.NO_EXIT_TUNNEL
        elif any(_has_no_way_round(leg, *ways, *offer.tunnels) for leg, ways in offer.repairs):
            reason = Reason.NO_WAY_ROUND
        firsts = (self._first(hop, found, protection, router) for hop, found in repairs.items())
        why = Unprotected(reason) if reason else None
        return Planned(offer, why, router, resolving, tuple(filter(None, firsts)))

    def _first(
        self, hop: NextHop, repairs: list[Repair], protection: Protection, router: str
    ) -> Repair | None:
        found = (each for each in repairs if each not in protection.link_repairs)
        tunnels = (each for each in self._on_both_trees(hop, router) if each.via != (hop,))
        return next(chain(found, tunnels), None)

    def _on_both_trees(self, failed: NextHop, router: str) -> Iterator[Repair]:
        trees = next(area.trees for area in self.decision.areas if area.key == failed.area)
        for color, via in zip(Color, trees.get(router, ()), strict=False):
            if via:
                yield Repair(failed, Method.MRT, Protects.LINK, via, color, router)

    def _known(self, hops: Iterable[NextHop]) -> list[NextHop]:
        return [hop for hop in hops if hop in self.resolver.hops]

    def _is_guarded(self, hop: NextHop) -> bool:
        interface = self.resolver.hops[hop].adjacency.interface
        return interface not in self.config.repair.exclude_interfaces

    def _why_not(
        self, hop: NextHop, repair: Repair | None, family: int, gap: str
    ) -> Unprotected | None:
        resolved = self.resolver.hops[hop]
        if not self._is_guarded(hop):
            return Unprotected(Reason.EXCLUDED_PRIMARY, resolved.adjacency.interface)
        if repair is None:
            return Unprotected(Reason.GAP, gap)
        target = self._targets.repair(repair, family, resolved, True)
        return target if isinstance(target, Unprotected) else None

    def _offer(
        self,
        key: ClassKey,
        repairs: dict[NextHop, list[Repair]],
        owners: Iterable[str],
        ends: Collection[str],
        terminal: str,
        witness: Witness | None,
        protection: Protection,
    ) -> Offer | None:
        """A tunnel to one of the `ends` needs no other router. The `terminal` gets both colors."""
        if not (primary := self._known(repairs)):
            return None
        first, hops, guarded = (
            primary[0],
            self.resolver.hops,
            list(filter(self._is_guarded, primary)),
        )

        avoidable = {each.failed for each in protection.repairs if each.protects is Protects.NODE}
        at_once = set(primary) - avoidable if self._has_dear_links else set()

        def ways(found: Iterable[Repair]) -> tuple[Way, ...]:
            each = (
                self._once_alive(repair, key.family, ends, repair.failed in at_once)
                if repair in protection.link_repairs and repair.method is Method.SHORTEST
                else self._ways(repair, key.family, ends)
                for repair in found
            )
            return tuple(dict.fromkeys(chain.from_iterable(each)))

        return Offer(
            key,
            frozenset(map(fingerprint, owners)),
            tuple((hops[hop].leg, ways(repairs[hop] * (hop in guarded))) for hop in primary),
            ways(self._on_both_trees(first, terminal) if guarded else ()),
            self._ping(witness, first) if witness else None,
            bool(witness and witness.sole),
            self._targets.source(key.family, 0),
        )

    def _ways(self, repair: Repair, family: int, ends: Collection[str]) -> Iterator[Way]:
        """Each of a plain repair's next hops is a way by itself, so that it can be tested."""
        target = self._targets.repair(repair, family, self.resolver.hops[repair.failed], False)
        if isinstance(target, Unprotected):
            return
        if not (tunnel := target.tunnel):
            yield from (Way((hop,)) for hop in target.hops)
            return
        outer, colors = family_of(tunnel.destination), self._colors(repair.via[0])
        hops = self.resolver.kernel_hops(repair.via, outer)
        source = tunnel.source or colors[0]
        proof = Path(tunnel.destination, source, colors, hops[0], tunnel=True, vni=tunnel.vni)
        start = self.resolver.kernel_hops(repair.via, family) or hops
        yield Way(start, tunnel, target.hops[0].ifindex, proof, repair.release in ends)

    def _once_alive(
        self, repair: Repair, family: int, ends: Collection[str], at_once: bool
    ) -> Iterator[Way]:
        """The ways of a repair that needs the neighbor, with a tunnel that tests it from behind."""
        failed = repair.failed
        tests = (
            way.proof
            for tunnel in self._on_both_trees(failed, failed.neighbor)
            if all((hop.link, hop.ordinal) != (failed.link, failed.ordinal) for hop in tunnel.via)
            for way in self._ways(tunnel, family, ())
        )
        if test := next(tests, None):
            for way in self._ways(repair, family, ends):
                yield way._replace(needs=test, at_once=at_once)

    def _ping(self, witness: Witness, via: NextHop) -> Path | None:
        resolved, family = self.resolver.hops[via], family_of(witness.address)
        source = self._targets.source(family, resolved.ifindex)
        colors = [
            color for color in self._colors(via) if witness.inside and family_of(color) == family
        ]
        hop, returns = Hop(resolved.ifindex, resolved.gateway(family)), (source, *colors)
        returns = tuple(filter(None, returns))
        return Path(witness.address, source, returns, hop, tunnel=False) if returns else None

    def _colors(self, hop: NextHop) -> tuple[str, ...]:
        """This router's own, in a next hop's area."""
        own_id = self.decision.router[hop.area.protocol]
        return tuple(self.decision.members[hop.area].get(own_id, ()))


def _has_no_way_round(leg: Leg, *ways: Way) -> bool:
    return all(leg.carries(hop) for way in ways for hop in way.hops)
