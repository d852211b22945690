"""Every decision of the daemon: `handle` takes one event and the time, and returns actions.

An event only updates what is known. `_advance` then works out what follows, always in the same
order, so no decision depends on which event happened to bring the news.
"""

from __future__ import annotations

from math import inf

from sidestep.core.config import Config, Timers
from sidestep.core.control import actions, events, membership
from sidestep.core.control.actions import Action
from sidestep.core.control.backtracking import Backtracking
from sidestep.core.control.detect import messages
from sidestep.core.control.evidence import Evidence
from sidestep.core.control.hold import Hold
from sidestep.core.control.kernel import KernelState
from sidestep.core.control.membership import Membership, Standing
from sidestep.core.control.own_colors import OwnColors
from sidestep.core.control.pins import Pins
from sidestep.core.control.problems import Problem, Problems, Topic
from sidestep.core.control.recursive import RecursiveRoutes
from sidestep.core.control.sources import Sources
from sidestep.core.control.status import View, problems_of, unadvertised
from sidestep.core.control.transition import Phase, Transition
from sidestep.core.decision import Change, Decision
from sidestep.core.fib import layout
from sidestep.core.fib.failures import ActiveFailures, FailureScope, moved_prefixes, scopes_of
from sidestep.core.fib.kept import keeps_routes
from sidestep.core.fib.main_table import IGP_PROTOCOLS
from sidestep.core.fib.next_hops import NextHopResolver
from sidestep.core.fib.policy import Routed
from sidestep.core.fib.resolved import ResolvedPlan

TICK_SECONDS = 1.0
"""How often settings are audited, refused writes retried, and the detector told that we live."""
_REFUSAL_SECONDS = 2.5 * TICK_SECONDS
"""A write that has not been refused again for this long has gone through."""


class Controller:
    """It must be given `KernelDumped` first, and then `DetectorStarted`."""

    def __init__(self, config: Config) -> None:
        self._out: list[Action] = []
        kernel = KernelState(self._out)
        transition = Transition(kernel, self._out)
        self.view = View(
            config,
            kernel,
            Sources(self._out),
            Hold(),
            Pins(kernel, self._out),
            Evidence(kernel, self._out),
            transition,
            RecursiveRoutes(kernel, transition, self._out),
            Membership(),
            OwnColors(),
            Problems(),
        )
        """All state. Only the controller changes it."""
        self._backtracking = Backtracking(self._out)
        self._latest_resolver: NextHopResolver | None = None
        self._scope: tuple[object, FailureScope] = None, FailureScope.LINK
        self._moved: frozenset[str] = frozenset()
        self._preparing: actions.Prepare | None = None
        self._unresolved = False
        """Whether the interfaces or the owner's policy changed under the installed plan."""
        self._tick_at = -inf
        self._timer = inf

    @property
    def _timers(self) -> Timers:
        return self.view.config.hold.timers

    def handle(self, event: events.Event, now: float) -> list[Action]:
        self._learn(event, now)
        due = self._advance(now)
        if due != self._timer or isinstance(event, events.TimerFired):
            self._timer = due
            self._out.append(actions.SetTimer(due))
        out = self._out.copy()
        self._out.clear()
        return out

    def _learn(self, event: events.Event, now: float) -> None:
        view = self.view
        kernel, sources, evidence = view.kernel, view.sources, view.evidence
        match event:
            case events.StopRequested():
                self._stop(now)
            case events.Reconfigured(config):
                view.config = config
                view.told.pop(Topic.CONFIG, None)
                sources.recompute()
            case events.ConfigRejected(text):
                view.told[Topic.CONFIG] = Problem(Topic.CONFIG, text), inf
            case events.SourcesOpened():
                sources.opened(event, now)
            case events.SourceRead():
                sources.read(event, now)
            case events.SourceFailed():
                sources.failed(event, now)
            case events.Computed():
                sources.computed()
                self._take_decision(event, now)
            case events.ComputeFailed(text):
                sources.computed(text)
            case events.KernelDumped():
                self._unresolved |= kernel.dumped(event, now)
                view.recursive.by_exit.dumped(event)
            case events.KernelChanged():
                relinked = kernel.changed(event, now)
                self._unresolved |= relinked or event.clear is not None
                view.recursive.damaged(event.damaged)
                if relinked or any(c.route.protocol in IGP_PROTOCOLS for c in event.routes):
                    sources.moved(now)
                view.transition.routes_changed(event, now)
            case events.RoutesRefused(refusals):
                kernel.refused(refusals)
                view.recursive.refused(event)
            case events.ExitsRead():
                view.recursive.by_exit.answered(event, now)
            case events.WriteFailed(text):
                view.told[Topic.KERNEL] = Problem(Topic.KERNEL, text), now + _REFUSAL_SECONDS
            case events.Prepared():
                self._unresolved |= event.policy != view.prepared.policy
                view.prepared = event
            case events.PolicyChanged():
                self._preparing = None
            case events.NeighborResolved():
                evidence.resolved(event)
            case events.DetectorStarted():
                view.pins.forget(now)
                view.transition.interrupt(actions.Ending.LAPSED)
                self._backtracking.detector_started()
                view.recursive.detector_started()
                evidence.started(event)
            case events.DetectorDied():
                evidence.alive = False
            case events.TunnelTraced(destination, hops) if destination in evidence.traces:
                evidence.traces[destination] = hops
            case messages.PinReport():
                view.pins.reported(event, self._timers, now)
            case messages.PeerReport(peer, state):
                evidence.answering[peer] = state
            case messages.PathReport():
                evidence.reported(event, view.pins.open)
            case messages.FreezeReport():
                sources.moved(now)
                view.transition.reported(event, now)
            case messages.Watching():
                evidence.open_orders -= 1
            case messages.PinRefused(text):
                problem = Problem(Topic.PIN_REFUSED, text)
                view.told[Topic.PIN_REFUSED] = problem, now + self._timers.max_hold

    def _advance(self, now: float) -> float:
        """Returns when it is next due, news or no news."""
        view = self.view
        kernel, pins = view.kernel, view.pins
        if tick := now >= self._tick_at:
            self._tick_at = now + TICK_SECONDS
            kernel.retry()
        installing = self._choose_plan(now)
        second_try = view.evidence.try_again(pins.open, now)
        failures = self._failures(now)
        self._expect_more(failures)
        frozen = view.transition.awaits_new_paths
        writes = kernel.write_routes(failures, frozen=frozen)
        pins.observe(self._tables_in_database(now), now)
        due = pins.release(self._timers, view.hold.last_change, live=view.config.live, now=now)
        if plan := kernel.plan:
            kernel.write_rules(plan)
            due = min(due, self._steer(plan, failures, now))
            if frozen and not view.transition.awaits_new_paths:
                writes += kernel.write_routes(failures)
            resolving = kernel.resolving
            due = min(due, self._follow_recursive(plan, tick, now))
            if resolving != kernel.resolving:
                writes += kernel.write_routes(failures, frozen=view.transition.awaits_new_paths)
            others = {
                layout.KEPT_TABLE: view.transition.routes.paths,
                layout.MARKS_TABLE: view.recursive.paths,
            }
            due = min(due, view.evidence.advance(plan, pins.open, others, now, tick))
            if view.evidence.alive:
                view.recursive.tell_detector()
            view.transition.renew_lease(self._timers)
            if view.evidence.alive:
                self._backtracking.tell_detector(failures)
        view.evidence.acknowledge(tick=tick)
        self._prepare(tick=tick)
        self._advertise(now)
        if plan and installing:
            prefixes = len(plan.decision.routes)
            protected = prefixes - len(kernel.unprotected)
            self._out.append(
                actions.PlanInstalled(prefixes, protected, plan.decision.island, writes)
            )
        self._read(now)
        view.evidence.revive(now)
        if tick and view.is_settled(now):
            view.evidence.trace()
        kernel.audit(view.config.recursive.max_routes, view.latest, now)
        self._report_problems(now)
        if view.membership.standing is Standing.GONE:
            self._out.append(actions.Exit())
        install_at = inf if view.membership.stopping else view.hold.install_at(self._timers)
        return min(
            due, second_try, install_at, view.membership.unneeded_at, kernel.audit_at, self._tick_at
        )

    def _expect_more(self, failures: ActiveFailures) -> None:
        view, backtracking = self.view, self._backtracking
        if (plan := view.kernel.plan) and view.latest and self._latest_resolver:
            backtracking.compare(plan, view.latest, self._latest_resolver)
            backtracking.tell_forwarder(plan, failures)
            view.kernel.reroute(plan, backtracking.rerouted)

    def _steer(self, plan: ResolvedPlan, failures: ActiveFailures, now: float) -> float:
        view, evidence = self.view, self.view.evidence
        member = view.membership.standing is Standing.MEMBER
        return view.transition.advance(
            plan,
            self._latest_resolver,
            tuple(hop for table in sorted(failures.dead) for hop in failures.down[table]),
            evidence.proofs,
            able=keeps_routes(plan) and member and evidence.alive and evidence.can_prove,
            explained=not view.sources.is_behind(view.config),
            now=now,
        )

    def _follow_recursive(self, plan: ResolvedPlan, tick: bool, now: float) -> float:
        view = self.view
        able = plan.config.tunnel.prove and view.evidence.can_prove
        calm = view.hold.pending is None and not view.transition.steering
        latest = view.latest or plan.decision
        return view.recursive.advance(plan, latest, able=able, calm=calm, tick=tick, now=now)

    def _read(self, now: float) -> None:
        view, transition, plan = self.view, self.view.transition, self.view.kernel.plan
        settled = None if transition.phase is Phase.OFF else transition.settled
        installed = plan.decision if plan else None
        view.sources.advance(
            actions.Compute(view.config, (), view.latest, settled, installed, view.recursive.exits),
            holding=view.hold.pending is not None or transition.is_on,
            urgent=bool(view.pins.open) or transition.phase is Phase.FROZEN,
            now=now,
        )

    def _stop(self, now: float) -> None:
        """Leave the island first, so that no repair runs into a hole."""
        view, plan = self.view, self.view.kernel.plan
        needed = plan.decision.island > 1 if plan else bool(view.kernel.installed_trees())
        needed = needed and view.config.live and not view.sources.is_stale(view.config, now)
        if needed and not view.membership.stopping:
            self._out.append(actions.LeavingIsland())
        view.membership.stop(self._timers, needed=needed, now=now)

    def _take_decision(self, event: events.Computed, now: float) -> None:
        view, decision = self.view, event.decision
        view.latest, view.decided_at = decision, now
        view.colors.update(decision, view.kernel.interfaces, view.config, at_rest=False)
        self._latest_resolver = self._resolver(decision)
        change = event.difference.change if event.difference else Change.PREFIXES
        # The trees that a dead daemon left may be carrying a repair right now.
        adopted = event.difference is None and view.kernel.installed.entries
        if adopted and not view.kernel.has_trees_of(self._resolve(decision)):
            change = Change.LOSS
        # Others may be tunneling over the old trees because of a new link, too.
        linked = event.difference and any(fact.kind == "link" for fact in event.difference.facts)
        if linked and view.kernel.plan and keeps_routes(view.kernel.plan):
            change = Change.LOSS
        view.hold.changed(now, change)
        if view.transition.computed(event, now):
            view.sources.recompute()
        if view.membership.stopping and len(unadvertised(view, decision)) == len(decision.areas):
            view.membership.withdrawal_seen(self._timers, now)

    def _choose_plan(self, now: float) -> bool:
        """Returns whether the newest plan goes in now."""
        view = self.view
        if view.latest and view.colors.summarized and view.is_settled(now):
            view.colors.update(view.latest, view.kernel.interfaces, view.config)
            self._unresolved = True
        if view.latest and self._unresolved:
            self._latest_resolver = self._resolver(view.latest)
        installing = view.hold.install_at(self._timers) <= now and not view.membership.stopping
        decision = view.kernel.plan.decision if view.kernel.plan and self._unresolved else None
        self._unresolved = False
        if installing:
            decision, view.installed_at = view.latest, now
            if view.hold.pending is not Change.PREFIXES and view.transition.steering:
                view.transition.interrupt(actions.Ending.NEW_TREES)
            view.hold.installed()
            self._backtracking.plan_installed()
        if decision:
            plan = self._resolve(decision)
            view.pins.follow(plan)
            view.kernel.install(plan)
        return installing

    def _resolver(self, decision: Decision) -> NextHopResolver:
        view, plan = self.view, self.view.kernel.plan
        failed = plan.resolver.behind(sorted({*view.pins.open, *view.pins.down()})) if plan else []
        return NextHopResolver(decision, view.kernel.interfaces, failed, guess=not view.config.live)

    def _resolve(self, decision: Decision) -> ResolvedPlan:
        view = self.view
        context = view.kernel.interfaces, view.config, view.colors.addresses, view.prepared.policy
        return ResolvedPlan(decision, self._resolver(decision), *context, view.kernel.clear)

    def _failures(self, now: float) -> ActiveFailures:
        view, pins, plan = self.view, self.view.pins, self.view.kernel.plan
        down = pins.down()
        tables = frozenset((*pins.open, *down))
        if not tables:
            return ActiveFailures(failing=view.evidence.failing)
        if not (plan and view.latest):
            resolver = self._latest_resolver
            behind = {table: tuple(resolver.behind([table])) if resolver else () for table in down}
            return ActiveFailures(tables, behind, latest=view.latest)
        if self._scope[0] != (key := (tables, plan, view.latest)):
            scopes = scopes_of(tables, plan.decision, plan.resolver, view.latest)
            self._scope = key, max(scopes.values())
            self._moved = moved_prefixes(plan.decision, view.latest)
        hops = {table: tuple(plan.resolver.behind([table])) for table in down} | pins.hops()
        dead = pins.dead(down, now)
        return ActiveFailures(
            tables,
            {table: hops[table] for table in down},
            dead,
            view.latest,
            self._scope[1],
            view.evidence.failing,
            {table: pin.bridges for table, pin in pins.open.items() if pin.bridges},
            self._moved,
            frozenset(table for table in dead if down[table] is messages.Cause.SILENCE),
        )

    def _tables_in_database(self, now: float) -> list[int] | None:
        view = self.view
        if self._is_blind(now):
            return None
        if self._latest_resolver is None:
            return list(view.pins.open)
        tables = self._latest_resolver.tables
        return (
            list(tables)
            if view.config.live
            else [t for t in view.pins.without_igp() if t in tables]
        )

    def _is_blind(self, now: float) -> bool:
        """Whether the database has been out of sight for so long that the trees may be wrong."""
        view = self.view
        return view.config.live and now > view.sources.stale_since + self._timers.max_wait

    def _prepare(self, *, tick: bool) -> None:
        view, plan = self.view, self.view.kernel.plan
        links = None
        colors: tuple[str, ...] = ()
        if self._latest_resolver and view.latest:
            # Those that the installed trees use, and those that the next ones will.
            hops = [
                *self._latest_resolver.hops.values(),
                *(plan.resolver.hops.values() if plan else ()),
            ]
            links = tuple(sorted({hop.adjacency.interface for hop in hops}))
            colors = view.latest.others_colors
        routed = view.latest.routed if view.latest else Routed()
        prepare = actions.Prepare(tuple(sorted(view.colors.by_device)), links, colors, routed)
        if tick or prepare != self._preparing:
            self._preparing = prepare
            self._out.append(prepare)

    def _advertise(self, now: float) -> None:
        """A router advertises its colors only once it can carry them."""
        view, member = self.view, self.view.membership
        unfit = self._is_blind(now) or view.prepared.policy.obstacle
        member.step(membership.Stimulus.UNFIT if unfit else membership.Stimulus.FIT)
        if now >= member.unneeded_at:
            member.step(membership.Stimulus.UNNEEDED)
        prepared = self._preparing and view.prepared.links == self._preparing.links
        decided = view.kernel.plan or (view.latest and member.stopping)
        if decided and prepared and not view.prepared.error:
            withheld = member.standing is not Standing.MEMBER
            own = view.colors.withdrawn(view.config) if withheld else view.colors.by_device
            filters = view.prepared.policy.filters
            view.kernel.write_addresses(view.colors.of_filter(view.config) if filters else own)

    def _report_problems(self, now: float) -> None:
        view = self.view
        view.told = {topic: told for topic, told in view.told.items() if told[1] > now}
        lasting, solved = view.problems.update(problems_of(view, now), now)
        self._out += [*map(actions.ProblemSolved, solved), *map(actions.ProblemLasts, lasting)]
