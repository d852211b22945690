"""Every decision of the daemon: `handle` takes one event and the time, and returns actions.

An event only updates what is known. `_advance` then works out what follows, always in the same
order, so no decision depends on which event happened to bring the news.
"""

from __future__ import annotations

from math import inf

from sidestep.core.config import Config, Timers
from sidestep.core.control import actions, events, membership
from sidestep.core.control.actions import Action
from sidestep.core.control.evidence import Evidence
from sidestep.core.control.forwarder_orders import ForwarderOrders
from sidestep.core.control.kernel import KernelState
from sidestep.core.control.membership import Membership, Standing
from sidestep.core.control.offering import Offering
from sidestep.core.control.own_colors import OwnColors
from sidestep.core.control.plan_delay import PlanDelay
from sidestep.core.control.problems import Problem, Problems, Topic
from sidestep.core.control.recursive import RecursiveRoutes
from sidestep.core.control.sources import Sources
from sidestep.core.control.status import View, problems_of, unadvertised
from sidestep.core.decision import Change, Decision
from sidestep.core.detector import messages
from sidestep.core.detector.liveness import Answering
from sidestep.core.fib.classes import Classes
from sidestep.core.fib.next_hops import NextHopResolver
from sidestep.core.fib.resolved import ResolvedPlan
from sidestep.core.routed import Routed

TICK_SECONDS = 1.0
"""How often settings are audited, refused writes retried, and the detector told that we live."""
_REFUSAL_SECONDS = 2.5 * TICK_SECONDS
"""A write that has not been refused again for this long has gone through."""


class Controller:
    """It must be given `KernelDumped` first, and then `DetectorStarted`."""

    def __init__(self, config: Config) -> None:
        self._out: list[Action] = []
        kernel = KernelState(self._out)
        evidence = Evidence(kernel, self._out)
        self.view = View(
            config,
            kernel,
            Sources(self._out),
            PlanDelay(),
            evidence,
            Offering(evidence.send),
            RecursiveRoutes(self._out),
            Membership(),
            OwnColors(),
            Problems(),
        )
        """All state. Only the controller changes it."""
        self._forwarder = ForwarderOrders(self._out)
        self._latest_resolver: NextHopResolver | None = None
        self._classes: Classes | None = None
        self._preparing: actions.Prepare | None = None
        self._unresolved = False
        """Whether the interfaces or the operator's policy changed under the installed plan."""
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
                if kernel.dumped(event, now):
                    self._unresolved = True
                    sources.moved(now)
            case events.RoutesRefused(refusals):
                kernel.take_back(refusals)
            case events.ExitsRead():
                view.recursive.answered(event, now)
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
                evidence.end_pins(now)
                view.evidence = Evidence(kernel, self._out)
                view.offering = Offering(view.evidence.send)
                view.recursive = RecursiveRoutes(self._out)
                view.evidence.started(event)
            case events.DetectorDied():
                evidence.alive = False
                evidence.end_pins(now)
            case events.TunnelTraced(destination, hops) if destination in evidence.traces:
                evidence.traces[destination] = hops
            case _:
                self._hear(event, now)

    def _hear(self, report: events.Event, now: float) -> None:
        view, evidence = self.view, self.view.evidence
        match report:
            case messages.Alive():
                evidence.unanswered = 0
            case messages.PinReport():
                evidence.pinned(report)
            case messages.HoldReport():
                evidence.in_transition = report.ended is None
            case messages.PeerReport(peer, state):
                evidence.answering[peer] = state
            case messages.PathReport():
                evidence.proved(report)
            case messages.Standings():
                view.offering.reported(report, view.config.tunnel.ranges)
                view.recursive.reported(report, now)
            case messages.Progress():
                if report.stirs != evidence.progress.stirs:
                    view.sources.moved(now)
                evidence.progress = report
            case messages.TreesInUse():
                view.delay.used_at = now
            case messages.KernelRefused(text):
                # The first refusal is the cause of those that follow it.
                problem, _ = view.told.get(Topic.WAY_REFUSED, (Problem(Topic.WAY_REFUSED, text), 0))
                view.told[Topic.WAY_REFUSED] = problem, now + _REFUSAL_SECONDS

    def _advance(self, now: float) -> float:
        """Returns when it is next due, news or no news."""
        view, due = self.view, inf
        kernel, evidence = view.kernel, view.evidence
        if tick := now >= self._tick_at:
            self._tick_at = now + TICK_SECONDS
            kernel.retry(now)
            stale = view.sources.is_stale(view.config, now) or view.membership.stopping
            evidence.tick(current=view.delay.pending is None and not stale)
        installing = self._choose_plan(now)
        if (plan := kernel.plan) and view.latest and self._latest_resolver:
            silent = [key for key, state in evidence.answering.items() if state is Answering.SILENT]
            legs = [hop.leg for hop in plan.resolver.hops.values() if hop.key in silent]
            kernel.write_trees(plan, legs, view.offering.in_color_range)
            kernel.write_rules(plan)
            lossy = [key for key, state in evidence.answering.items() if state is Answering.LOSSY]
            self._forwarder.tell(plan, silent + lossy)
            if evidence.alive:
                due = self._offer(plan, view.latest, now)
                offers = view.offering.offers
                due = min(due, evidence.advance(plan, self._latest_resolver, offers, now, tick))
            if installing:
                self._note_plan(plan)
        self._prepare(tick=tick)
        if tick and view.latest and view.config.live:
            kernel.renew_addresses(view.latest.advertised, now)
        self._advertise(now)
        view.sources.advance(
            actions.Compute(view.config, (), view.latest),
            holding=view.delay.pending is not None or evidence.in_transition,
            urgent=bool(evidence.pins),
            now=now,
        )
        if tick and view.is_settled(now):
            evidence.trace()
        kernel.audit(now)
        self._report_problems(now)
        if view.membership.standing is Standing.GONE:
            self._out.append(actions.Exit())
        install_at = inf if view.membership.stopping else view.delay.install_at(self._timers)
        return min(due, install_at, view.membership.unneeded_at, kernel.audit_at, self._tick_at)

    def _offer(self, plan: ResolvedPlan, latest: Decision, now: float) -> float:
        view = self.view
        # BGP has no route while its next hop is gone, and that must not end a repair.
        repairing = view.evidence.pins and any(
            map(view.evidence.is_pinned, plan.resolver.hops.values())
        )
        calm = view.delay.pending is None and not (view.evidence.in_transition or repairing)
        due = view.recursive.advance(plan, latest, calm=calm, now=now)
        news, view.recursive.news = view.recursive.news, {}
        view.offering.follow(plan, latest, view.sources.overruled, news)
        return due

    def _note_plan(self, plan: ResolvedPlan) -> None:
        sizes, keys = self.view.offering.sizes, plan.classes.destinations
        protected = sum(sizes[key] for key in keys if not plan.planned(key).unprotected)
        decision = plan.decision
        self._out.append(actions.PlanInstalled(len(decision.routes), protected, decision.island))

    def _stop(self, now: float) -> None:
        """Leave the island first, so that no repair runs into a hole."""
        view, plan = self.view, self.view.kernel.plan
        needed = plan.decision.island > 1 if plan else bool(view.kernel.others_trees())
        needed = needed and view.config.live and not view.sources.is_stale(view.config, now)
        if needed and not view.membership.stopping:
            self._out.append(actions.LeavingIsland())
        view.membership.stop(self._timers, needed=needed, now=now)

    def _take_decision(self, event: events.Computed, now: float) -> None:
        view, decision = self.view, event.decision
        view.latest, view.decided_at, self._classes = decision, now, event.classes
        view.colors.update(decision, view.kernel.interfaces, view.config, at_rest=False)
        self._latest_resolver = self._resolver(decision)
        change = event.difference.change if event.difference else Change.PREFIXES
        # The trees that a dead daemon left may be carrying a repair right now.
        adopted = event.difference is None and view.kernel.trees
        if adopted and not view.kernel.has_trees_of(self._resolve(event.classes)):
            change = Change.LOSS
        view.delay.changed(now, change)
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
        installing = view.delay.install_at(self._timers) <= now and not view.membership.stopping
        classes = view.kernel.plan.classes if view.kernel.plan and self._unresolved else None
        self._unresolved = False
        if installing:
            classes, view.installed_at = self._classes, now
            view.delay.installed()
        if classes:
            view.kernel.plan = self._resolve(classes)
        return installing

    def _resolver(self, decision: Decision) -> NextHopResolver:
        view, plan = self.view, self.view.kernel.plan
        failed = [
            hop
            for hop in (plan.resolver.hops.values() if plan else ())
            if hop.ifindex not in view.kernel.working or view.evidence.is_pinned(hop)
        ]
        return NextHopResolver(decision, view.kernel.interfaces, failed, guess=not view.config.live)

    def _resolve(self, classes: Classes) -> ResolvedPlan:
        view = self.view
        context = view.kernel.interfaces, view.config, view.colors.addresses, view.prepared.policy
        return ResolvedPlan(classes, self._resolver(classes.decision), *context)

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
        routed = view.latest.routed(view.sources.overruled) if view.latest else Routed()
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
