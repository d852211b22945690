"""What the kernel holds, and the writes that keep it equal to what is desired."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from ipaddress import ip_address
from math import inf

from sidestep.core.control import events
from sidestep.core.control.actions import (
    Action,
    DumpKernel,
    WriteAddresses,
    WriteRoutes,
    WriteRules,
)
from sidestep.core.decision import Decision
from sidestep.core.fib import layout
from sidestep.core.fib.adopted import tend
from sidestep.core.fib.desired import DesiredFib, Verdict
from sidestep.core.fib.failures import ActiveFailures, Rerouted
from sidestep.core.fib.installed import InstalledRoutes, Refusal
from sidestep.core.fib.interfaces import Interface
from sidestep.core.fib.last_resort import DesiredLastResorts, LastResortTunnels
from sidestep.core.fib.main_table import MainTable
from sidestep.core.fib.paths import Path
from sidestep.core.fib.reasons import DISAGREEMENTS, Unprotected
from sidestep.core.fib.recursive.sieve import Mesh
from sidestep.core.fib.resolved import ResolvedPlan
from sidestep.core.fib.routes import NOTHING, Entries, Kind, Target, without_standby
from sidestep.core.fib.rules import Rule
from sidestep.core.prefixes import is_host_route

AUDIT_SECONDS = 30.0
FULL_FEED_AUDIT_SECONDS, RESIFT_SECONDS = 300.0, 10.0
"""A dump of a full feed takes seconds. A new prefix of the IGP's needs one, but not at once."""
SECOND_LOOK_SECONDS = 2.0
SETTLE_SECONDS = 0.2
"""A link's routes go with it unannounced, so a dump follows this long after each link change."""


class KernelState:
    def __init__(self, out: list[Action]) -> None:
        self._out = out
        self.main = MainTable()
        self.installed = InstalledRoutes()
        self.kept = InstalledRoutes()
        """The kept table, which `installed` leaves out."""
        self.kept_dirty: set[str] = set()
        self.marks = InstalledRoutes()
        """The marks of the exits' tables."""
        self.moved: set[str] = set()
        """The prefixes whose routes others have changed, until the recursive routes take them."""
        self.resolving: frozenset[str] = frozenset()
        self.left_out = 0
        self.clear: frozenset[str] | None = None
        """As in `KernelDumped`."""
        self.last_resorts = InstalledRoutes()
        """The last-resort tables, which it leaves out too."""
        self.last_resort_paths: Mapping[int, tuple[Path, ...]] = {}
        self._tunnels: LastResortTunnels | None = None
        self._primaries: dict[str, Target] = {}
        """The IGP's routes, with those that a local failure has taken."""
        self.interfaces: dict[str, Interface] = {}
        self.working: frozenset[int] = frozenset()
        self.plan: ResolvedPlan | None = None
        self.verdicts: dict[str, Verdict] = {}
        """For each prefix of the plan."""
        self.unprotected: dict[str, Unprotected] = {}
        self.disagreeing: set[str] = set()
        """Those of them for which the IGP's route is not the one that the plan expects."""
        self.audit_at = inf
        self._sifted_at, self._sifted, self._mesh = -inf, 0, Mesh(0)
        self._desired: DesiredFib | None = None
        self._rules: frozenset[Rule] = frozenset()
        self._dirty: set[str] = set()
        self._put_off: set[str] = set()
        self._awaited: dict[str, frozenset[int]] = {}
        self._withheld: dict[str, Entries] = {}
        self._adopted_under = ActiveFailures()
        self._asked: set[Action] = set()
        """Writes that are under way, or were refused. They are not repeated until `retry`."""

    def dumped(self, event: events.KernelDumped, now: float) -> bool:
        """Believe a dump. Returns whether the plan must be resolved again."""
        changed = self.main.replace(MainTable(event.foreign))
        self.moved |= changed
        self.marks.adopt(route for route in event.own if route.table == layout.MARKS_TABLE)
        for routes in (self.installed, self.last_resorts, self.kept):
            differing = routes.adopt(r for r in event.own if self._holder(r.table) is routes)
            (self.kept_dirty if routes is self.kept else self._dirty).update(changed, differing)
        # An IPv6 dump can skip routes when the table changes under it, so look twice.
        skipped = any(":" in prefix and prefix not in self.main.routes for prefix in changed)
        usual = FULL_FEED_AUDIT_SECONDS if event.left_out else AUDIT_SECONDS
        self.audit_at = now + (SECOND_LOOK_SECONDS if skipped and not event.left_out else usual)
        # Routes that the sieve lets through may be over the limit too.
        self._sifted_at, self._sifted = now, len(self.main.routes) * 11 // 10
        self._rules = event.rules
        before, self.clear, self.left_out = self.clear, event.clear, event.left_out
        return self._take_links(event.interfaces, event.working) or before != self.clear

    def changed(self, event: events.KernelChanged, now: float) -> bool:
        """Returns whether the interfaces changed."""
        self.clear = self.clear if event.clear is None else event.clear
        for change in event.routes:
            self.moved.add(change.route.prefix)
            self.main.apply(change)
            self._dirty.add(change.route.prefix)
            self.kept_dirty.add(change.route.prefix)
        if event.rules is not None:
            self._rules = event.rules
        relinked = self._take_links(event.interfaces, event.working)
        if event.unsure or event.flushed or relinked:
            self.audit_at = min(self.audit_at, now + SETTLE_SECONDS * (not event.unsure))
        return relinked

    def _take_links(
        self, interfaces: dict[str, Interface] | None, working: frozenset[int] | None
    ) -> bool:
        before = self.interfaces, self.working
        self.interfaces = self.interfaces if interfaces is None else interfaces
        self.working = self.working if working is None else working
        return before != (self.interfaces, self.working)

    def audit(self, most: int, latest: Decision | None, now: float) -> None:
        """`most` is how many routes the copy of the main table may have beside the IGP's."""
        known, mesh = latest.advertised if latest else frozenset(), self._mesh
        if self.left_out:
            unfit = bool(known) and (
                most != mesh.most or not (known is mesh.known or known <= mesh.known)
            )
        else:
            unfit = len(self.main.routes) > max(most + len(known), self._sifted)
        if unfit and self.audit_at < inf:
            pause = RESIFT_SECONDS if self.left_out and mesh.known else 0
            self.audit_at = min(self.audit_at, self._sifted_at + pause)
        if now >= self.audit_at:
            self.audit_at, self._mesh = inf, Mesh(most, known)
            self._out.append(DumpKernel(self._mesh))

    def refused(self, refusals: tuple[Refusal, ...]) -> None:
        for refusal in refusals:
            if refusal.write.table not in layout.EXIT_TABLES:
                self._holder(refusal.write.table).take_back([refusal])

    def _holder(self, table: int) -> InstalledRoutes:
        if layout.is_last_resort(table):
            return self.last_resorts
        if table == layout.MARKS_TABLE:
            return self.marks
        return self.kept if table == layout.KEPT_TABLE else self.installed

    def retry(self) -> None:
        self.kept_dirty.update(self.kept.refused)
        self._dirty.update(self.installed.refused, self.last_resorts.refused)
        self._asked.clear()

    def awaited(self, table: int) -> list[str]:
        """The prefixes that need this pin, because the IGP has no route round its failure."""
        return [prefix for prefix, tables in self._awaited.items() if table in tables]

    def is_awaited(self, table: int) -> bool:
        return any(table in tables for tables in self._awaited.values())

    def repairs_of(self, prefix: str) -> Entries:
        """Its routes, with the repairs that are withheld for want of evidence."""
        entries = self.installed.entries.get(prefix, NOTHING)
        return {**entries, **self._withheld[prefix]} if prefix in self._withheld else entries

    def is_withheld(self, prefix: str, tables: Iterable[int]) -> bool:
        return any(table in self._withheld.get(prefix, NOTHING) for table in tables)

    def installed_trees(self) -> dict[str, Target]:
        """The routes to other routers' colors, be they this daemon's or adopted."""
        entries, table = self.installed.entries.items(), layout.TREES_TABLE
        return _unicast({prefix: own[table] for prefix, own in entries if table in own})

    def has_trees_of(self, plan: ResolvedPlan) -> bool:
        return self.installed_trees() == _unicast(plan.trees)

    def install(self, plan: ResolvedPlan) -> None:
        self.plan, self._desired, self.verdicts, self.unprotected = plan, None, {}, {}
        self.disagreeing = set()
        self._dirty.update(plan.decision.routes, plan.trees)
        self._dirty.update(self.main.routes, self.installed.entries, self.last_resorts.entries)

    def resolve_over(self, prefixes: frozenset[str]) -> None:
        """These get no standby, and rely on their pins.

        zebra would resolve next hops over one. BGP would then keep a dead exit, and send into the
        tunnel's device with no header.
        """
        self._dirty.update(prefixes ^ self.resolving)
        self.resolving = prefixes

    def reroute(self, plan: ResolvedPlan, rerouted: Rerouted) -> None:
        old = self._tunnels
        if not (old and old.plan is plan and old.rerouted is rerouted):
            self._tunnels = LastResortTunnels(plan, rerouted)
            self.last_resort_paths = self._tunnels.paths()
            covered = (p for p in self.main.routes if rerouted.keys() & plan.covering(p))
            self._dirty.update(rerouted, covered if rerouted else ())

    def write_routes(self, failures: ActiveFailures, *, frozen: bool = False) -> int:
        """Returns the number of writes.

        While the old routes are `frozen`, they keep their repairs: the IGP may have heard of a
        failure from its far end before the probes here have found it.
        """
        if frozen and self.plan and self._desired and not failures.tables:
            planned, routed = self.plan.decision.routes, self.main.routes
            repaired = filter(self.installed.entries.__contains__, self._dirty)
            rerouted = {prefix for prefix in repaired if prefix in planned and prefix in routed}
            self._dirty -= rerouted
            self._put_off |= rerouted
        elif self._put_off:
            self._dirty, self._put_off = self._dirty | self._put_off, set()
        wanted = self._desire(self.plan, failures) if self.plan else self._tend_adopted(failures)
        self._dirty = set()
        # A last resort goes in before the repair that it stands in for gives way.
        last_resorts = self.last_resorts.update(self._desire_last_resorts(wanted))
        if writes := (*last_resorts, *self.installed.update(wanted)):
            self._out.append(WriteRoutes(writes))
        return len(writes)

    def write_kept(self, wanted: Mapping[str, Entries]) -> None:
        if writes := self.kept.update(wanted):
            self._out.append(WriteRoutes(writes))

    def _desire(self, plan: ResolvedPlan, failures: ActiveFailures) -> dict[str, Entries]:
        routes, installed = self.main.routes, self.installed.entries
        if self._desired is None or self._desired.failures != failures:
            old = self._desired.failures if self._desired else failures
            tables = old.tables | failures.tables
            self._dirty.update(plan.decision.routes if old.tables - failures.tables else ())
            self._dirty.update(plan.tunneled_to(old.failing ^ failures.failing))
            if tables:
                self._dirty.update(p for p, own in installed.items() if not tables.isdisjoint(own))
                behind, entries = (
                    set(map(layout.last_resort_table, tables)),
                    self.last_resorts.entries,
                )
                self._dirty.update(p for p, own in entries.items() if not behind.isdisjoint(own))
                self._dirty.update(self._tunnels.rerouted if self._tunnels else ())
            if old.silent != failures.silent:
                self._dirty.update(plan.trees)
            self._desired = DesiredFib(plan, failures)
        wanted = {}
        trees = self._dirty & plan.trees.keys()
        for prefix in (*sorted(trees), *sorted(self._dirty - trees)):
            verdict = self._desired.verdict(prefix, routes.get(prefix, ()), self.repairs_of(prefix))
            wanted[prefix] = verdict.entries
            if prefix in self.resolving:
                wanted[prefix] = without_standby(verdict.entries)
            if prefix in plan.decision.routes:
                self.verdicts[prefix] = verdict
            if verdict.unprotected:
                self.unprotected[prefix] = verdict.unprotected
            elif self.unprotected:
                self.unprotected.pop(prefix, None)
            if verdict.unprotected and verdict.unprotected.reason in DISAGREEMENTS:
                self.disagreeing.add(prefix)
            elif self.disagreeing:
                self.disagreeing.discard(prefix)
            if verdict.awaited:
                self._awaited[prefix] = verdict.awaited
            elif self._awaited:
                self._awaited.pop(prefix, None)
            if verdict.withheld:
                self._withheld[prefix] = verdict.withheld
            elif self._withheld:
                self._withheld.pop(prefix, None)
        return wanted

    def _desire_last_resorts(self, prefixes: Collection[str]) -> dict[str, Entries]:
        if not (prefixes and self._tunnels and self._desired):
            return {}
        if not self._tunnels.plan.last_resorts:
            return dict.fromkeys(prefixes if self.last_resorts.entries else (), NOTHING)
        desired, wanted = DesiredLastResorts(self._tunnels, self._desired), {}
        for prefix in prefixes:
            routes = self.main.routes.get(prefix, ())
            planned = prefix in self._desired.plan.decision.routes
            if planned and (primary := self._desired.primary(routes)):
                self._primaries[prefix] = primary
            elif routes or not (planned and self._desired.failures.tables):
                self._primaries.pop(prefix, None)
            wanted[prefix] = desired.entries(prefix, routes, self._primaries.get(prefix))
        return wanted

    def _tend_adopted(self, failures: ActiveFailures) -> dict[str, Entries]:
        routes, installed = self.main.routes, self.installed.entries
        if failures != self._adopted_under:
            self._adopted_under = failures
            self._dirty.update(installed)
        trees = self.installed_trees() if self._dirty else {}
        return {
            prefix: tend(installed[prefix], routes.get(prefix, ()), failures, self.working, trees)
            for prefix in sorted(self._dirty & installed.keys())
        }

    def write_rules(self, plan: ResolvedPlan) -> None:
        wanted = plan.tree_rules
        present = {rule for rule in self._rules if rule.table == layout.TREES_TABLE}
        if wanted != present:
            self._ask(WriteRules(tuple(sorted(wanted - present)), tuple(sorted(present - wanted))))

    def write_addresses(self, wanted: Mapping[str, frozenset[str]]) -> None:
        add, remove = [], []
        for name, device in self.interfaces.items():
            if device.own:
                own = wanted.get(name, frozenset())
                own |= {layout.FORWARDER_ADDRESS} if name == layout.FORWARDER_DEVICE else set()
                # An address with a lifetime is one that an older release left.
                add += [
                    (name, a) for a in own - {a.local for a in device.addresses if not a.expires}
                ]
                stale = (a.local for a in device.addresses if a.local not in own)
                remove += [(name, a) for a in stale if not ip_address(a).is_link_local]
        if add or remove:
            self._ask(WriteAddresses(tuple(sorted(add)), tuple(sorted(remove))))

    def _ask(self, action: Action) -> None:
        if action not in self._asked:
            self._asked.add(action)
            self._out.append(action)


def _unicast(trees: Mapping[str, Target]) -> dict[str, Target]:
    """Less the forwarder's route, which goes with its daemon."""
    return {p: tree for p, tree in trees.items() if tree.kind == Kind.UNICAST and is_host_route(p)}
