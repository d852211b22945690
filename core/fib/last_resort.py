"""What the last-resort tables should hold. There is one for each pin table.

The detector puts it ahead of its pin table on any sign of a second failure. So it needs only the
prefixes whose own repair is not that tunnel already, and those that the IGP has moved since the
plan was made.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from sidestep.core.fib.desired import DesiredFib
from sidestep.core.fib.failures import Rerouted
from sidestep.core.fib.layout import last_resort_table
from sidestep.core.fib.paths import Path
from sidestep.core.fib.resolved import ResolvedPlan
from sidestep.core.fib.routes import NOTHING, THROW, Entries, KernelRoute, Kind, Target
from sidestep.core.plan import NextHop, Protection
from sidestep.core.prefixes import family_of
from sidestep.core.repair.last_resort import MOST_PRIMARIES, LastResort, spare_legs


class _Case(NamedTuple):
    """All that a prefix's tunnels depend on in itself."""

    protection: Protection
    last_resort: LastResort
    family: int
    rerouted: frozenset[NextHop] | None


class _Tunnel(NamedTuple):
    pin_table: int
    target: Target
    path: Path
    to_owner: bool
    spare_legs: tuple[NextHop, ...]


class LastResortTunnels:
    """Those that the prefixes can have, whatever has failed."""

    def __init__(self, plan: ResolvedPlan, rerouted: Rerouted) -> None:
        self.plan, self.rerouted = plan, rerouted
        self._tunnels: dict[_Case, tuple[_Tunnel, ...]] = {}

    def case(self, prefix: str) -> _Case | None:
        last_resort, routes = self.plan.last_resorts.get(prefix), self.plan.decision.routes
        if last_resort is None or prefix not in routes or self.plan.is_excluded(prefix):
            return None
        hops = self.rerouted.get(prefix)
        return _Case(routes[prefix].protection, last_resort, family_of(prefix), hops)

    def of(self, case: _Case | None) -> tuple[_Tunnel, ...]:
        if case and case not in self._tunnels:
            self._tunnels[case] = tuple(self._resolve(case))
        return self._tunnels[case] if case else ()

    def paths(self) -> dict[int, tuple[Path, ...]]:
        """For each last-resort table, the test packets that show its tunnels to work."""
        paths = defaultdict(set)
        for case in set(map(self.case, (*self.plan.samples, *self.rerouted))):
            for tunnel in self.of(case):
                paths[last_resort_table(tunnel.pin_table)].add(tunnel.path)
        return {table: tuple(sorted(paths[table])) for table in sorted(paths)}

    def _resolve(self, case: _Case) -> Iterator[_Tunnel]:
        protection, last_resort, family, rerouted = case
        planned = {} if rerouted else {repair.failed: repair for repair in protection.repairs}
        on_lan = {repair.failed for repair in protection.lan_repairs}
        hops = rerouted or protection.primary
        for hop in sorted(hops) if len(hops) <= MOST_PRIMARIES else ():
            repair, own = last_resort.tunnel(hop), planned.get(hop)
            if not repair or (own and own.endpoint == repair.endpoint and hop not in on_lan):
                continue
            to_owner = repair.endpoint == last_resort.owner
            for table, target, path in self.plan.tunnels_for(repair, family):
                yield _Tunnel(table, target, path, to_owner, spare_legs(own))


class DesiredLastResorts:
    def __init__(self, tunnels: LastResortTunnels, repairs: DesiredFib) -> None:
        self._tunnels, self._repairs = tunnels, repairs
        self._entries: dict[tuple[object, ...], Entries] = {}

    def entries(
        self, prefix: str, routes: tuple[KernelRoute, ...], lost: Target | None = None
    ) -> Entries:
        """`lost` is the IGP's route that a local failure has taken, if `routes` are none."""
        tunnels, failures = self._tunnels, self._repairs.failures
        primary = self._repairs.primary(routes)
        route = primary if routes else lost
        gone = prefix in failures.moved or (
            failures.latest is not None and prefix not in failures.latest.routes
        )
        case = tunnels.case(prefix) if route and route.kind == Kind.UNICAST and not gone else None
        covering = tunnels.plan.covering(prefix) if routes or route else ()
        if not (case or covering):
            return NOTHING
        source = route.source if route else ""
        if (key := (case, primary, source, covering)) not in self._entries:
            wider = (tunnel for cover in covering for tunnel in tunnels.of(tunnels.case(cover)))
            entries = {last_resort_table(tunnel.pin_table): THROW for tunnel in wider}
            for tunnel in reversed(tunnels.of(case)):
                if self._is_used(tunnel, primary):
                    target = tunnel.target._replace(source=source or tunnel.target.source)
                    entries[last_resort_table(tunnel.pin_table)] = target
            self._entries[key] = entries or NOTHING
        return self._entries[key]

    def _is_used(self, tunnel: _Tunnel, primary: Target | None) -> bool:
        repairs, failures = self._repairs, self._repairs.failures
        legs = filter(None, map(repairs.plan.resolver.hops.get, tunnel.spare_legs))
        if any(failures.dead.isdisjoint(leg.tables) for leg in legs):
            return False
        # Nothing tests the way on from any other endpoint, so that only bridges the IGP's gap.
        outlived = tunnel.pin_table in failures.tables and repairs.fallback(primary)
        return tunnel.path.destination not in failures.failing and (tunnel.to_owner or not outlived)
