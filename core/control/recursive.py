"""Aims each exit's tables, and tells the detector when to use which.

During a transition the routes follow the IGP's prefix that they resolve over for as long as that
keeps its old next hops. Once it changes, or BGP reroutes them, they take a tunnel to the exit: that
is safe beside any other router's routes, and however long BGP takes to install new ones.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable

from sidestep.core.control import events
from sidestep.core.control.actions import Action, WriteRoutes
from sidestep.core.control.detect.messages import ExitTables, ExitTunnel, UseExits
from sidestep.core.control.exit_groups import ExitGroups, Group
from sidestep.core.control.kernel import KernelState
from sidestep.core.control.transition import Transition
from sidestep.core.convergence.steering import Steering
from sidestep.core.decision import Decision
from sidestep.core.fib import layout
from sidestep.core.fib.paths import Path
from sidestep.core.fib.recursive.exits import Exit, owner_of
from sidestep.core.fib.resolved import ResolvedPlan
from sidestep.core.fib.routes import NOTHING, Hop, Kind, Target
from sidestep.core.model import AreaKey
from sidestep.core.plan import Color


class RecursiveRoutes:
    def __init__(self, kernel: KernelState, transition: Transition, out: list[Action]) -> None:
        self._kernel, self._transition, self._out = kernel, transition, out
        self.by_exit = ExitGroups(kernel, out)
        self.in_use: dict[Group, ExitTables] = {}
        self.refusal = ""
        self._order = UseExits(())
        self._wanted = True
        self._spoiled: set[int] = set()
        """Tables that are left alone until the next tick, and are then written anew."""
        self._latest: Decision | None = None
        self._owners: dict[tuple[str, str], str] = {}
        """Of each prefix and next hop, in the latest database."""

    @property
    def exits(self) -> tuple[tuple[AreaKey, str], ...]:
        return tuple(sorted({(found.area, found.router) for _, found in self._resolved()}))

    @property
    def paths(self) -> tuple[Path, ...]:
        tunnels = (tunnel for _, found in self._resolved() for tunnel in found.tunnels.values())
        return tuple(sorted({path for _, path in tunnels}))

    def _resolved(self) -> list[tuple[Group, Exit]]:
        groups = self.by_exit.groups.values()
        return [(g, g.exit) for g in groups if g.prefixes and isinstance(g.exit, Exit)]

    def detector_started(self) -> None:
        self._order = UseExits(())

    def refused(self, event: events.RoutesRefused) -> None:
        for write, text in event.refusals:
            if write.table in layout.EXIT_TABLES or write.table == layout.MARKS_TABLE:
                self.refusal = f"the kernel refuses {write.prefix}: {text}"
                self._spoiled.update(
                    [write.table] if write.table in layout.EXIT_TABLES else layout.EXIT_TABLES
                )

    def damaged(self, tables: Collection[int]) -> None:
        self._spoiled.update(tables)

    def advance(
        self,
        plan: ResolvedPlan,
        latest: Decision,
        *,
        able: bool,
        calm: bool,
        tick: bool,
        now: float,
    ) -> float:
        """Returns when it is next due."""
        groups, config = self.by_exit, plan.config
        wanted = able and config.recursive.enabled and config.live and not self._kernel.left_out
        if wanted and not self._wanted:
            self._kernel.moved.update(self._kernel.main.routes)
        if latest is not self._latest:
            self._owners = {}
        self._wanted, self._latest = wanted, latest
        groups.follow(plan, latest, wanted=wanted, now=now)
        for group in groups.groups.values():
            self._aim(group)
        if tick:
            self.refusal, self._spoiled = self.refusal if self._spoiled else "", set()
        calm = calm and not groups.awaits_bgp
        due = min(groups.write(calm=calm, now=now), groups.read(calm=calm, now=now))
        resolving = (
            p for group in groups.groups.values() if group.prefixes for p in group.resolving
        )
        self._kernel.resolve_over(frozenset(p for p in resolving if p in plan.decision.routes))
        usable = ((g, self._usable(g, found, plan, latest)) for g, found in self._resolved())
        self.in_use = {group: tables for group, tables in usable if tables and wanted}
        return due

    def tell_detector(self) -> None:
        if (order := UseExits(tuple(self.in_use.values()))) != self._order:
            self._order = order
            self._out.append(order)

    def _aim(self, group: Group) -> None:
        group.rerouted &= self._transition.is_on
        if not (tables := group.tables):
            return
        found = group.exit if group.prefixes and isinstance(group.exit, Exit) else None
        targets = [found.tunnels[c][0] if found and c in found.tunnels else None for c in Color]
        targets.insert(0, self._old_route(group, found) if found else None)
        for table, target in zip(tables.numbers, targets, strict=True):
            is_kept = not layout.is_exit_tunnel(table)
            if table in self._spoiled:
                target = None
            elif group.prefixes and (target is None or (self._transition.is_on and is_kept)):
                continue  # It may be needed again as it is.
            if writes := tables.aim(table, target):
                self._out.append(WriteRoutes(writes))

    def _old_route(self, group: Group, found: Exit) -> Target | None:
        """By the kept table, which has given up the old routes that fail their tests."""
        hops: list[Hop] = []
        for prefix in found.resolving:
            kept = self._kernel.kept.entries.get(prefix, NOTHING).get(layout.KEPT_TABLE)
            if not (kept and kept.hops) or kept.tunnel:
                return None
            hops += kept.hops
        return Target(Kind.UNICAST, tuple(dict.fromkeys(hops)), source=group.key.source)

    def _usable(
        self, group: Group, found: Exit, plan: ResolvedPlan, latest: Decision
    ) -> ExitTables | None:
        tables, first = group.tables, (found.resolving[0], group.key.next_hops[0])
        if first not in self._owners:
            self._owners[first] = owner_of(latest, *first)
        if not tables or tables.wrong or self._owners[first] != found.router:
            return None
        ready = {
            color: ExitTunnel(table, found.tunnels[color][1])
            for color, table in zip(Color, tables.numbers[1:], strict=True)
            if color in found.tunnels and tables.holds(table, found.tunnels[color][0])
        }

        def tunnels(colors: Iterable[Color]) -> tuple[ExitTunnel, ...]:
            return tuple(ready[color] for color in colors if color in ready)

        pinned = {table: tunnels(colors) for table, colors in sorted(found.repairs.items())}
        if group.lost and not pinned:
            pinned = {layout.MAIN_TABLE: tunnels(Color)}
        steering, kept = self._transition.steering, tables.numbers[0]
        if steering and (group.rerouted or _has_moved(steering, latest, found.resolving)):
            whole = steering.colors.get((found.area, found.router))
            steered = tunnels(whole or (Color if plan.backtracks else ()))
            return ExitTables(group.key.family, found.resolving, pinned, steered, 0)
        kept *= tables.holds(kept, self._old_route(group, found))
        witnesses = tuple(filter(None, map(plan.witness_path, found.resolving)))
        return ExitTables(group.key.family, found.resolving, pinned, (), kept, witnesses)


def _has_moved(steering: Steering, latest: Decision, prefixes: Iterable[str]) -> bool:
    def way(decision: Decision, prefix: str) -> object:
        route = decision.routes.get(prefix)
        return route and (route.cost, {hop.neighbor for hop in route.protection.primary})

    return any(way(steering.settled, prefix) != way(latest, prefix) for prefix in prefixes)
