"""A plan in the kernel's terms: the trees, and the routes that each repair becomes."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Container, Iterator, Set
from functools import cached_property
from ipaddress import ip_network
from itertools import filterfalse, islice
from typing import NamedTuple

from sidestep.core.config import Config
from sidestep.core.decision import Decision
from sidestep.core.fib.interfaces import Interfaces
from sidestep.core.fib.layout import MAIN_TABLE, TREES_PRIORITY, TREES_TABLE, port_of, port_table
from sidestep.core.fib.next_hops import NextHopResolver, ResolvedNextHop
from sidestep.core.fib.paths import MOST_DEPENDENTS, Dependents, Path
from sidestep.core.fib.policy import OwnerPolicy
from sidestep.core.fib.reasons import Reason, Unprotected
from sidestep.core.fib.routes import Entries, Target
from sidestep.core.fib.rules import Rule
from sidestep.core.fib.targets import Targets
from sidestep.core.fib.witnesses import Witness, Witnesses
from sidestep.core.model import AreaKey
from sidestep.core.plan import Color, Method, NextHop, Protection, Protects, Repair
from sidestep.core.prefixes import family_of, host_prefix, is_host_route
from sidestep.core.repair.last_resort import LastResort


class Repairs(NamedTuple):
    """One prefix's standby route and its entries in the pin tables."""

    entries: Entries
    unprotected: Unprotected | None


class ResolvedPlan:
    def __init__(
        self,
        decision: Decision,
        resolver: NextHopResolver,
        interfaces: Interfaces,
        config: Config,
        own_addresses: Collection[str],
        policy: OwnerPolicy = OwnerPolicy(),  # noqa: B008 (immutable)
        clear: Container[str] | None = None,
    ) -> None:
        """If some of the kernel's routes are left out, `clear` has the prefixes that cover none."""
        self._clear = clear
        self.decision, self.resolver, self.config = decision, resolver, config
        self._targets = Targets(decision, resolver, interfaces, config, policy)
        self.trees = self._targets.trees(own_addresses)
        self.backtracks = bool(self._targets.forwarder)
        self.last_resorts = decision.last_resorts if self.backtracks else {}
        self._covering: dict[str, tuple[str, ...]] = {}
        self._tables: dict[Protection, frozenset[int]] = {}
        self._witness_paths: dict[Witness, Path | None] = {}

    @cached_property
    def tree_rules(self) -> set[Rule]:
        ranges = self.config.tunnel.ranges
        return {
            Rule(TREES_PRIORITY, family, TREES_TABLE, str(ranges.network(family)))
            for family in {family_of(prefix) for prefix in self.trees}
        }

    def tables(self, protection: Protection) -> frozenset[int]:
        """The pin tables for the failures of its primaries."""
        if protection not in self._tables:
            hops = filter(None, map(self.resolver.hops.get, protection.primary))
            self._tables[protection] = frozenset(t for hop in hops for t in hop.tables)
        return self._tables[protection]

    def covering(self, prefix: str) -> tuple[str, ...]:
        """The plan's less specific prefixes."""
        if (found := self._covering.get(prefix)) is None:
            found = tuple(self.decision.subnets.covering(prefix))
            if prefix in self.decision.routes:
                self._covering[prefix] = found
        return found

    def covers_left_out(self, prefix: str) -> bool:
        return self._clear is not None and prefix not in self._clear and not is_host_route(prefix)

    def is_excluded(self, prefix: str) -> bool:
        if self._clear is not None and self.covers_left_out(prefix):
            return True
        if not (excluded := self.config.repair.exclude_prefixes):
            return False
        network = ip_network(prefix)
        return any(
            network.prefixlen >= other.prefixlen and network.network_address in other
            for other in excluded
        )

    def repairs(
        self, protection: Protection, family: int, used: Collection[NextHop], source: str
    ) -> Repairs:
        """For those of the primaries that the IGP uses. `source` is that of the IGP's route."""
        entries: dict[int, Target] = {}
        unprotected = None
        for table, _, target in self._resolve(protection, family, used):
            if isinstance(target, Unprotected):
                unprotected = unprotected or target
                continue
            entries.setdefault(table, target._replace(source=source or target.source))
            if port_of(table):
                entries.setdefault(MAIN_TABLE, entries[table])
        return Repairs(entries, unprotected)

    def tunnel_of(self, repair: Repair) -> str:
        """The color address that a repair sends to, or nothing."""
        return self._targets.color_address(repair) if repair.endpoint else ""

    def tunneled_to(self, addresses: Set[str]) -> Iterator[str]:
        """The prefixes that may have a tunnel to one of these."""
        for address in addresses:
            for prefixes in self._by_tunnel.get(address, ()):
                yield from prefixes

    @cached_property
    def _by_tunnel(self) -> dict[str, list[list[str]]]:
        found, members = defaultdict(list), self.decision.members
        for (protection, last_resort, _), prefixes in self._alike.items():
            repairs = *protection.repairs, *protection.lan_repairs
            addresses = set(map(self.tunnel_of, repairs))
            if last_resort:
                addresses.update(map(self.tunnel_of, last_resort.tunnels.values()))
            if last_resort and last_resort.terminal:
                end, trees = last_resort.terminal
                addresses.update(members[(trees.blue or trees.red)[0].area][end])
            for address in addresses - {""}:
                found[address].append(prefixes)
        return found

    @cached_property
    def _alike(self) -> dict[tuple[Protection, LastResort | None, bool], list[str]]:
        alike, last_resorts = defaultdict(list), self.last_resorts
        for prefix, route in self.decision.routes.items():
            alike[route.protection, last_resorts.get(prefix), ":" in prefix].append(prefix)
        return alike

    @property
    def samples(self) -> list[str]:
        """One of the prefixes that are repaired alike, for each kind."""
        kinds = (filterfalse(self.is_excluded, prefixes) for prefixes in self._alike.values())
        return [prefix for prefixes in kinds for prefix in islice(prefixes, 1)]

    def tunnels_for(self, repair: Repair, family: int) -> Iterator[tuple[int, Target, Path]]:
        """A tunnel's route in each pin table of the next hop that it stands in for."""
        hop = self.resolver.hops.get(repair.failed)
        if hop and hop.adjacency.interface not in self.config.repair.exclude_interfaces:
            for table in hop.tables:
                target = self._targets.repair(repair, family, hop, bool(port_of(table)))
                if isinstance(target, Target):
                    yield table, target, next(self._paths(repair, target, None))

    def tunnel(
        self, area: AreaKey, endpoint: str, color: Color, family: int, instead_of: ResolvedNextHop
    ) -> tuple[Target, Path] | None:
        """A tunnel in place of a working route, so it must take all that the route does."""
        trees = (plan.trees for plan in self.decision.areas if plan.key == area)
        if not (hops := next(trees, {}).get(endpoint)) or not (via := getattr(hops, color)):
            return None
        repair = Repair(via[0], Method.MRT, Protects.LINK, via, color, endpoint)
        target = self._targets.repair(repair, family, instead_of, whole_port=False)
        if isinstance(target, Unprotected) or not self._targets.takes_full_size(target):
            return None
        return target, next(self._paths(repair, target, None))

    def witness_path(self, prefix: str) -> Path | None:
        """The ping that takes the same route as a prefix's traffic, whichever that is."""
        if not (witness := self.witnesses.by_prefix.get(prefix)):
            return None
        if witness not in self._witness_paths:
            primary = self.decision.routes[witness.prefix].protection.primary
            via = tuple(hop for hop in primary if hop in self.resolver.hops)
            self._witness_paths[witness] = self._ping(via, witness) if via else None
        return self._witness_paths[witness]

    @cached_property
    def landmarks(self) -> dict[str, Path | None]:
        """The prefixes that stand for a router, so that their routes change only with its paths.

        Each has the ping that tests those paths.
        """
        pings = {witness: self.witness_path(witness.prefix) for witness in self.witnesses}
        by_router = {router: pings[first] for router, first in self.witnesses.loopbacks.items()}
        colors = self.decision.color_owners.items()
        found = {host_prefix(address): by_router.get(router) for address, (router, _) in colors}
        return found | {witness.prefix: ping for witness, ping in pings.items()}

    @cached_property
    def terminals(self) -> dict[str, str]:
        """By color address, the loopback of each endpoint that is sent only its own prefixes."""
        ends, colors = self.witnesses.terminals(), self.decision.color_owners.items()
        return {address: ends[router].address for address, (router, _) in colors if router in ends}

    @cached_property
    def dependents(self) -> Dependents | None:
        """None if every failed test puts too many prefixes in doubt."""
        witnessed = self.witnesses.by_prefix
        if len(self.decision.routes) - len(witnessed) > MOST_DEPENDENTS:
            return None
        own: dict[str, list[str]] = defaultdict(list)
        for prefix, witness in witnessed.items():
            own[witness.address].append(prefix)
        for address in self._by_tunnel:
            own[address] += islice(self.tunneled_to({address}), MOST_DEPENDENTS + 1)
        few = {to: tuple(sorted(p)) for to, p in sorted(own.items()) if len(p) <= MOST_DEPENDENTS}
        return Dependents(few, tuple(sorted(self.decision.routes.keys() - witnessed)))

    @cached_property
    def witnesses(self) -> Witnesses:
        return Witnesses(self.decision)

    @cached_property
    def paths(self) -> dict[int, tuple[Path, ...]]:
        """For each pin table, the test packets that show its repairs to work."""
        paths: dict[int, set[Path]] = defaultdict(set)
        cases: list[tuple[Protection, Witness | None]] = [
            *{(protection, None) for protection, _, _ in self._alike},
            *self.witnesses.by_repair(),
        ]
        for protection, witness in cases:
            family = family_of(witness.prefix) if witness else 4
            used = [hop for hop in protection.primary if hop in self.resolver.hops]
            for table, repair, target in self._resolve(protection, family, used):
                if repair and isinstance(target, Target):
                    paths[table].update(self._paths(repair, target, witness))
        return {table: tuple(sorted(paths[table])) for table in sorted(paths)}

    def _paths(self, repair: Repair, target: Target, witness: Witness | None) -> Iterator[Path]:
        if tunnel := target.tunnel:
            colors, ifindex = self._start(repair.via)
            yield Path(tunnel.destination, tunnel.source or colors[0], colors, ifindex, tunnel=True)
        if witness and witness.router != repair.endpoint:
            yield from filter(None, [self._ping(repair.via, witness)])

    def _ping(self, via: tuple[NextHop, ...], witness: Witness) -> Path | None:
        (colors, ifindex), family = self._start(via), family_of(witness.prefix)
        source = self._targets.source(family, ifindex)
        # The trees of another area do not lead back here.
        by_trees = witness.router and colors and family_of(colors[0]) == family
        returns = colors if by_trees else (source,)
        return Path(witness.address, source, returns, ifindex, False) if all(returns) else None

    def _start(self, via: tuple[NextHop, ...]) -> tuple[tuple[str, ...], int]:
        """This router's colors in the next hops' area, and the interface of one of them."""
        area = via[0].area
        colors = tuple(self.decision.members[area].get(self.decision.router[area.protocol], ()))
        return colors, min(hop.ifindex for hop in filter(None, map(self.resolver.hops.get, via)))

    def _resolve(
        self, protection: Protection, family: int, used: Collection[NextHop]
    ) -> Iterator[tuple[int, Repair | None, Target | Unprotected]]:
        repairs = {repair.failed: repair for repair in protection.repairs}
        lan_repairs = {repair.failed: repair for repair in protection.lan_repairs}
        gaps = dict(protection.gaps)
        for primary in used:
            hop = self.resolver.hops[primary]
            port, interface = port_table(hop.ifindex), hop.adjacency.interface
            if interface in self.config.repair.exclude_interfaces:
                yield port, None, Unprotected(Reason.EXCLUDED_PRIMARY, interface)
                continue
            for table in hop.tables:
                repair = (lan_repairs.get(primary) if table != port else None) or repairs.get(
                    primary
                )
                if repair is None:
                    yield table, None, Unprotected(Reason.GAP, gaps[primary])
                else:
                    yield table, repair, self._targets.repair(repair, family, hop, table == port)
