"""Which routes each prefix should have in the kernel, given what the IGP has installed for it.

A standby route takes over whenever the IGP's route goes, for whatever reason. So a prefix is armed
only while the IGP's route is there, wins, and has next hops that the plan expects. The exception
is a local failure, which is when the IGP's route is meant to go.

A pin table overrules the IGP, so it holds a repair only on evidence. A repair that is known not to
work becomes a `throw` route, which passes the packet on to the main table, and its standby goes,
for that would shadow a less specific route. A repair that is merely in doubt gives way once the
IGP has a next hop that is not dead. Any more specific route that the table does not repair gets a
`throw` as well.

Every answer depends on one prefix alone, so one event costs one prefix.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from sidestep.core.fib.failures import ActiveFailures, FailureScope
from sidestep.core.fib.layout import MAIN_TABLE, TREES_TABLE
from sidestep.core.fib.main_table import IGP_PROTOCOLS
from sidestep.core.fib.next_hops import ResolvedNextHop
from sidestep.core.fib.reasons import Reason, Unprotected
from sidestep.core.fib.resolved import Repairs, ResolvedPlan
from sidestep.core.fib.routes import (
    NOTHING,
    THROW,
    Entries,
    Hop,
    KernelRoute,
    Kind,
    Target,
    without_standby,
)
from sidestep.core.fib.witnesses import Witness
from sidestep.core.plan import NextHop, Protection, Protects
from sidestep.core.prefixes import family_of


class Verdict(NamedTuple):
    entries: Entries = NOTHING
    unprotected: Unprotected | None = None
    awaited: frozenset[int] = frozenset()
    """The pin tables that it needs, because the IGP has no route round their failure yet."""
    withheld: Entries = NOTHING
    """The repairs that it would have, but for the evidence."""


def _without(reason: Reason) -> Verdict:
    return Verdict(unprotected=Unprotected(reason))


_NO_VERDICT = Verdict()
_EXCLUDED, _OTHER_WINS = _without(Reason.EXCLUDED_PREFIX), _without(Reason.OTHER_WINS)
_NO_ROUTE, _UNREACHABLE = _without(Reason.NO_ROUTE), _without(Reason.UNREACHABLE)


class DesiredFib:
    """A function of the plan and the failures. Prefixes that are alike share one answer."""

    def __init__(self, plan: ResolvedPlan, failures: ActiveFailures = ActiveFailures()) -> None:  # noqa: B008 (immutable)
        self.plan, self.failures = plan, failures
        self._dead = [hop for table in failures.dead for hop in failures.down[table]]
        self._silent = [hop for table in failures.silent for hop in failures.down[table]]
        self._ranges = plan.config.tunnel.ranges
        self._verdicts: dict[tuple[object, ...], Verdict] = {}
        self._pierced: dict[tuple[object, ...], Entries] = {}

    def verdict(self, prefix: str, routes: tuple[KernelRoute, ...], installed: Entries) -> Verdict:
        """All of one prefix's routes.

        `routes` are everyone else's for it in the main table. `installed` are its own, with those
        that the last verdict withheld.
        """
        plan, verdict = self.plan, _NO_VERDICT
        covering = plan.covering(prefix)
        if route := plan.decision.routes.get(prefix):
            verdict = self._planned(prefix, route.protection, routes, installed)
        for table, bridges in self.failures.bridges.items():
            if prefix in bridges and table not in verdict.entries:
                verdict = self._bridged(verdict, prefix, table, routes)
        tree = plan.trees.get(prefix)
        if tree is None and routes and self._is_real(prefix, routes[0]):
            tree = THROW
        by_tree = tree is not None and tree.kind in (Kind.UNICAST, Kind.LOCAL)
        if covering and (routes or verdict.entries) and not by_tree:
            verdict = verdict._replace(entries=self._pierce(verdict.entries, covering))
        if tree and tree.kind == Kind.UNICAST and self._silent and plan.backtracks:
            # With no route of its own, a color address goes to the forwarder.
            hops = tuple(hop for hop in tree.hops if not _crosses([hop], self._silent))
            tree = tree._replace(hops=hops) if hops else None
        return verdict._replace(entries={**verdict.entries, TREES_TABLE: tree}) if tree else verdict

    def primary(self, routes: tuple[KernelRoute, ...]) -> Target | None:
        """The IGP's route, if it is the one in use. With no IGP, any route will do."""
        if routes and (routes[0].protocol in IGP_PROTOCOLS or not self.plan.config.live):
            return routes[0].target
        return None

    def _planned(
        self,
        prefix: str,
        protection: Protection,
        routes: tuple[KernelRoute, ...],
        installed: Entries,
    ) -> Verdict:
        failures, hops = self.failures, self.plan.resolver.hops
        if self.plan.is_excluded(prefix):
            return (
                _without(Reason.COVERS_LEFT_OUT) if self.plan.covers_left_out(prefix) else _EXCLUDED
            )
        primary = self.primary(routes)
        if routes and not primary:
            return _OTHER_WINS
        failed = failures.tables and failures.tables & self.plan.tables(protection)
        used: tuple[NextHop, ...] | None = None
        source = primary.source if primary else ""
        if failed and any(is_armed(installed, table) for table in failed):
            used = tuple(
                hop
                for hop in protection.primary
                if hop in hops and any(table in installed for table in hops[hop].tables)
            )
            source = installed[MAIN_TABLE].source if MAIN_TABLE in installed else ""
        elif not primary:
            return _NO_ROUTE
        moved = prefix in failures.moved
        doubts = failed and failures.failing
        witness = self.plan.witnesses.by_prefix.get(prefix) if doubts else None
        last_resort = self.plan.last_resorts.get(prefix) if failed else None
        owner = last_resort.owner if last_resort else ""
        key = protection, ":" in prefix, primary, used, source, moved, witness, owner
        if (verdict := self._verdicts.get(key)) is None:
            repairs = self._repairs(protection, family_of(prefix), primary, used, source)
            doubted = {t for t in failed or () if moved or self._in_doubt(protection, witness, t)}
            if owner and not moved:  # Whatever else fails, its own proof speaks for this tunnel.
                doubted = {t for t in doubted if self._endpoint(repairs.entries.get(t)) != owner}
            verdict = self._verdicts[key] = self._on_evidence(repairs, primary, doubted)
        if used is None or failures.latest is None or prefix in failures.latest.routes:
            return verdict
        # The prefix is gone, and a standby would keep a BGP next hop alive. But a LAN that elects
        # a new designated router is missing from the database for a while, so its pin goes on.
        if prefix in failures.latest.advertised and any(hop.on_lan for hop in used):
            entries = without_standby(verdict.entries)
            return _UNREACHABLE._replace(entries=entries, withheld=verdict.withheld)
        return _UNREACHABLE

    def _endpoint(self, target: Target | None) -> str:
        owners = self.plan.decision.color_owners
        return owners[target.tunnel.destination][0] if target and target.tunnel else ""

    def _repairs(
        self,
        protection: Protection,
        family: int,
        primary: Target | None,
        used: tuple[NextHop, ...] | None,
        source: str,
    ) -> Repairs:
        """For the primaries `used` before the failure, or else those that the IGP uses now."""
        if used is None:
            assert primary
            hops = {hop: self.plan.resolver.hops.get(hop) for hop in protection.primary}
            if not any(hops.values()):
                return Repairs(NOTHING, Unprotected(Reason.UNKNOWN_PRIMARY))
            matches = [
                [hop for hop, resolved in hops.items() if resolved and resolved.carries(kernel_hop)]
                for kernel_hop in primary.hops
            ]
            if primary.kind != Kind.UNICAST or not matches or not all(matches):
                return Repairs(NOTHING, Unprotected(Reason.OTHER_PRIMARY))
            used = tuple(hop for hop in hops if any(hop in match for match in matches))
        return self.plan.repairs(protection, family, used, source)

    def _on_evidence(self, repairs: Repairs, primary: Target | None, doubted: set[int]) -> Verdict:
        failures, unprotected = self.failures, repairs.unprotected
        fallback = self.fallback(primary)
        entries, withheld = {}, {}
        for table, target in repairs.entries.items():
            carrying = table in failures.tables or (table == MAIN_TABLE and not primary)
            working = self._working(target, carrying=carrying)
            if fallback and table in doubted:
                working = Reason.IN_DOUBT
            if isinstance(working, Target):
                narrow = primary if fallback and table in failures.tables else None
                entries[table] = _within(working, narrow.hops) if narrow else working
                continue
            unprotected, withheld[table] = unprotected or Unprotected(working), target
            if table != MAIN_TABLE:
                entries[table] = fallback if fallback and working is Reason.IN_DOUBT else THROW
        awaited = (t for t in failures.tables if t in entries and self._is_awaited(t, primary))
        return Verdict(entries or NOTHING, unprotected, frozenset(awaited), withheld or NOTHING)

    def fallback(self, primary: Target | None) -> Target | None:
        """The IGP's route less its dead next hops, if any is left."""
        if primary is None or not _crosses(primary.hops, self._dead):
            return primary and THROW
        hops = tuple(hop for hop in primary.hops if not _crosses([hop], self._dead))
        return primary._replace(hops=hops) if hops else None

    def _working(self, target: Target, *, carrying: bool) -> Target | Reason:
        if target.tunnel:
            failing = target.tunnel.destination in self.failures.failing
            return Reason.TUNNEL_FAILS if failing else target
        hops = tuple(hop for hop in target.hops if not (carrying and _crosses([hop], self._dead)))
        return target._replace(hops=hops) if hops else Reason.BACKUP_DOWN

    def _in_doubt(self, protection: Protection, witness: Witness | None, table: int) -> bool:
        """RFC 8333 gives up its delay on a second change. A silent witness is a sign of one too."""
        failures = self.failures
        link_only = any(repair.protects is Protects.LINK for repair in protection.repairs)
        if failures.scope is FailureScope.WIDER or (failures.scope and link_only):
            return True
        if not failures.failing:
            return False
        if witness:
            # A tunnel that ends at the witness has its own proof.
            repairs = *protection.repairs, *protection.lan_repairs
            beyond = any(repair.endpoint != witness.router for repair in repairs)
            return beyond and witness.address in failures.failing
        paths = self.plan.paths.get(table, ())
        return any(path.destination in failures.failing for path in paths)

    def _is_awaited(self, table: int, primary: Target | None) -> bool:
        if primary is None:
            return self.plan.config.live
        return _crosses(primary.hops, self.failures.down.get(table, ()))

    def _bridged(
        self, verdict: Verdict, prefix: str, table: int, routes: tuple[KernelRoute, ...]
    ) -> Verdict:
        """The plan has moved on, but the IGP has no working route: the old repair stays."""
        primary, latest = self.primary(routes), self.failures.latest
        reachable = latest is not None and prefix in latest.routes
        if (routes and not primary) or not reachable or not self._is_awaited(table, primary):
            return verdict
        repair, fallback = self.failures.bridges[table][prefix], self.fallback(primary)
        target, withheld = self._working(repair, carrying=True), verdict.withheld
        if isinstance(target, Target) and not fallback:
            bridge = {table: target, MAIN_TABLE: target}
        else:
            bridge, withheld = {table: fallback or THROW}, {**withheld, table: repair}
        awaited = verdict.awaited | {table}
        return Verdict({**bridge, **verdict.entries}, verdict.unprotected, awaited, withheld)

    def _is_real(self, prefix: str, route: KernelRoute) -> bool:
        """Whether the trees would swallow a static, BGP or connected route in the color range."""
        if route.protocol in IGP_PROTOCOLS or not self.plan.trees:
            return False
        return self._ranges.covers(prefix)

    def _pierce(self, entries: Entries, covering: tuple[str, ...]) -> Entries:
        """Add a `throw` in each pin table that may repair a less specific prefix."""
        tables = {t for t, old in self.failures.bridges.items() if any(p in old for p in covering)}
        for prefix in covering:
            tables |= self.plan.tables(self.plan.decision.routes[prefix].protection)
        key = frozenset(tables), *entries.items()
        if key not in self._pierced:
            self._pierced[key] = {**dict.fromkeys(sorted(tables), THROW), **entries}
        return self._pierced[key]


def is_armed(entries: Entries, table: int) -> bool:
    """Whether a prefix has a repair in a pin table."""
    return entries.get(table, THROW) != THROW


def _within(repair: Target, igp_hops: tuple[Hop, ...]) -> Target:
    """Of several next hops a witness tests only one, so keep to those that the IGP uses too."""
    shared = tuple(hop for hop in repair.hops if hop in igp_hops)
    return repair._replace(hops=shared) if shared else repair


def _crosses(hops: Iterable[Hop], failed: Iterable[ResolvedNextHop]) -> bool:
    return any(other.carries(hop) for hop in hops for other in failed)
