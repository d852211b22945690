"""The controller's state, and what can be read from it. Nothing here changes it."""

from __future__ import annotations

from collections.abc import Container, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from enum import StrEnum, auto
from math import inf
from typing import NamedTuple

from sidestep.core.colors import DIRECT
from sidestep.core.config import Config
from sidestep.core.control.events import Prepared
from sidestep.core.control.evidence import FIRST_ANSWER_SECONDS, Evidence
from sidestep.core.control.kernel import KernelState
from sidestep.core.control.membership import Membership
from sidestep.core.control.offering import Offering
from sidestep.core.control.own_colors import OwnColors
from sidestep.core.control.plan_delay import PlanDelay
from sidestep.core.control.problems import Problem, Problems, Topic
from sidestep.core.control.recursive import RecursiveRoutes
from sidestep.core.control.sources import POLL_SECONDS, Sources
from sidestep.core.decision import Decision
from sidestep.core.detector.liveness import Answering
from sidestep.core.fib.offers import RECURSIVE, ClassKey
from sidestep.core.fib.paths import Path, Proof
from sidestep.core.fib.reasons import Reason, Standing, Unprotected
from sidestep.core.fib.resolved import Planned, ResolvedPlan

_REASONS: dict[Standing | None, Reason] = {
    standing: Reason[standing.name] for standing in Standing if standing.name in Reason.__members__
}


class State(StrEnum):
    """The first of these that applies."""

    LEAVING = auto()
    PINNED = auto()
    WAITING = auto()
    STALE = auto()
    DEGRADED = auto()
    HOLDING = auto()
    JOINING = auto()
    INSTALLING = auto()
    READY = auto()


@dataclass
class View:
    config: Config
    kernel: KernelState
    sources: Sources
    delay: PlanDelay
    evidence: Evidence
    offering: Offering
    recursive: RecursiveRoutes
    membership: Membership
    colors: OwnColors
    problems: Problems
    latest: Decision | None = None
    decided_at: float = -inf
    installed_at: float = -inf
    prepared: Prepared = field(default_factory=lambda: Prepared(None))
    told: dict[Topic, tuple[Problem, float]] = field(default_factory=dict)
    """The problems that events told of, each with the time until which it stands."""

    def is_settled(self, now: float) -> bool:
        """While a network converges, many problems come and go."""
        busy = self.delay.pending is not None or self.evidence.pins or self.membership.stopping
        return not busy and now >= self.decided_at + self.config.hold.timers.hold


def state_of(view: View, now: float) -> State:
    config, plan, policy = view.config, view.kernel.plan, view.prepared.policy
    broken = view.prepared.error or Topic.KERNEL in view.told or view.kernel.refused
    conditions = {
        State.LEAVING: view.membership.stopping,
        State.PINNED: view.evidence.pins,
        State.WAITING: view.latest is None,
        State.STALE: view.sources.is_stale(config, now),
        State.DEGRADED: broken
        or not view.evidence.alive
        or (policy.obstacle and not policy.filters),
        State.HOLDING: view.delay.pending is not None
        or view.sources.is_behind(config)
        or view.evidence.in_transition,
        State.JOINING: plan
        and not policy.filters
        and "mrt" in config.repair.methods
        and unadvertised(view, plan.decision),
        State.INSTALLING: _is_installing(view, now),
    }
    return next((state for state, applies in conditions.items() if applies), State.READY)


def _is_installing(view: View, now: float) -> bool:
    evidence, hold = view.evidence, view.config.hold.timers.hold
    proofs = set(evidence.proofs.values())
    igp_may_catch_up = view.config.live and now < view.decided_at + hold
    return (
        evidence.is_busy
        or evidence.is_awaiting_answers(now)
        or view.recursive.is_busy
        or Proof.PENDING in proofs
        or (Proof.FAILED in proofs and _others_may_catch_up(view, now))
        or (igp_may_catch_up and bool(view.offering.disagreeing or evidence.progress.unexpected))
    )


def _others_may_catch_up(view: View, now: float) -> bool:
    return now < view.installed_at + POLL_SECONDS + view.config.hold.timers.hold


def unadvertised(view: View, decision: Decision) -> list[str]:
    """The areas in which this router's colors are not in the database."""
    return [
        str(area.key)
        for area in decision.own_areas()
        if area.prefixes  # Else it is IS-IS's standard topology, beside one for IPv6 alone.
        if view.config.live and decision.router[area.key.protocol] not in decision.members[area.key]
    ]


def unprotected(view: View) -> dict[str, Unprotected]:
    """Why each prefix of the plan that is not wholly protected is not."""
    plan, evidence, offering = view.kernel.plan, view.evidence, view.offering
    found = offering.standings, view.sources.overruled, evidence.proofs
    return reasons_for(plan, *found, evidence.progress.unexpected) if plan else {}


def why_prefix_is_not(
    view: View, plan: ResolvedPlan, prefix: str, key: ClassKey
) -> Unprotected | None:
    """For one prefix of the plan, or one recursive route."""
    if key.kind != RECURSIVE:
        return unprotected(view).get(prefix)
    why = why_not(plan.planned(key), view.evidence.proofs)
    if why or (standing := view.offering.standings.get(prefix)) is Standing.FILED:
        return why
    return Unprotected(_REASONS.get(standing, Reason.UNPROVED))


def reasons_for(
    plan: ResolvedPlan,
    standings: Mapping[str, Standing],
    overruled: Container[str],
    proofs: Mapping[Path, Proof],
    unexpected: Iterable[ClassKey],
) -> dict[str, Unprotected]:
    by_class = {key: why_not(plan.planned(key), proofs) for key in plan.classes.destinations}
    by_class |= dict.fromkeys(unexpected, Unprotected(Reason.OTHER_PRIMARY))
    found = {}
    for prefix in plan.decision.routes:
        key = plan.classes.keys[prefix]
        if plan.is_excluded(prefix):
            found[prefix] = Unprotected(Reason.EXCLUDED_PREFIX)
        elif prefix in overruled:
            found[prefix] = Unprotected(Reason.OTHER_WINS)
        elif (standing := standings.get(prefix)) is not Standing.FILED and plan.planned(key).offer:
            found[prefix] = Unprotected(_REASONS.get(standing, Reason.UNPROVED))
        elif why := by_class[key]:
            found[prefix] = why
    return found


def why_not(planned: Planned, proofs: Mapping[Path, Proof]) -> Unprotected | None:
    found = set(map(proofs.get, planned.proofs))
    if planned.unprotected or found.isdisjoint((Proof.FAILED, Proof.PENDING)):
        return planned.unprotected
    return Unprotected(Reason.TUNNEL_FAILS if Proof.FAILED in found else Reason.UNPROVED)


def problems_of(view: View, now: float) -> Iterator[Problem]:
    sources, prepared, evidence = view.sources, view.prepared, view.evidence
    yield from (problem for problem, _ in view.told.values())
    topic = Topic.SOURCE if view.latest or not view.config.live else Topic.NO_DATABASE
    for text in filter(None, (*sources.errors.values(), sources.compute_error)):
        yield Problem(topic, text)
    yield from (Problem(Topic.SOURCE_SLOW, name) for name in sources.slow(view.config, now))
    for snapshot in sources.snapshots.values():
        yield from (Problem(Topic.UNREAD, text) for text in snapshot.unread)
    for text in filter(None, (prepared.error, prepared.sysctl_error)):
        yield Problem(Topic.KERNEL, text)
    if refused := view.kernel.refused:
        yield Problem(Topic.ROUTE_REFUSED, details=min(refused.items()))
    if text := view.recursive.error:
        yield Problem(Topic.RECURSIVE, details=(text,))
    if evidence.ever_started and not evidence.alive:
        yield Problem(Topic.DETECTOR)
    if obstacle := prepared.policy.obstacle:
        yield Problem(Topic.OBSTACLE, obstacle, (prepared.policy.obstacle_place,))
    known = {(problem.topic, problem.subject) for problem in view.problems.current}
    if (plan := view.kernel.plan) and ((settled := view.is_settled(now)) or known):
        for problem in _plan_problems(view, plan, now):
            if settled or (problem.topic, problem.subject) in known:
                yield problem


def _plan_problems(view: View, plan: ResolvedPlan, now: float) -> Iterator[Problem]:
    decision, evidence, policy = plan.decision, view.evidence, view.prepared.policy
    if decision.overlap:
        yield Problem(Topic.OVERLAP, decision.overlap)
    elif not policy.obstacle and (areas := unadvertised(view, decision)):
        yield Problem(Topic.UNADVERTISED, details=tuple(areas))
    yield from (Problem(Topic.CLASH, address) for address in view.colors.clashes)
    if unknown := sorted({decision.names[hop.neighbor] for hop in plan.resolver.unknown}):
        yield Problem(Topic.UNKNOWN_NEIGHBOR, details=tuple(unknown))
    # A single name may be missing just because its router is down.
    for group, members in plan.config.repair.groups.items():
        named = {name for member in members for name in member}
        if named.isdisjoint(decision.names) and named.isdisjoint(decision.names.values()):
            yield Problem(Topic.UNKNOWN_GROUP, group)
    unexpected = filter(None, map(plan.classes.destinations.get, evidence.progress.unexpected))
    differing = view.offering.disagreeing | {each.sample for each in unexpected}
    if differing and not unknown:  # An unknown neighbor is reason enough.
        yield Problem(Topic.PRIMARIES, details=(str(len(differing)), min(differing)))
    if plan.config.tunnel.prove and evidence.alive and not evidence.can_prove:
        yield Problem(Topic.CANNOT_PROVE)
    for key, since in evidence.unconfirmed.items():
        if now > since + FIRST_ANSWER_SECONDS or evidence.answering.get(key) is Answering.FILTERED:
            peer = evidence.peers[key]
            name = decision.names.get(peer.neighbor, peer.neighbor)
            yield Problem(Topic.NO_ECHO, f"{name} on {peer.interface}")
    for path, proof in evidence.proofs.items():
        if proof is Proof.FAILED:
            yield Problem(Topic.TUNNEL, path.destination, describe_tunnel(view, plan, path))


class TunnelPlace(NamedTuple):
    endpoint: str
    color: str
    via: str
    last_seen: str
    """The last router that a failing tunnel's packets were seen to reach."""


def describe_tunnel(view: View, plan: ResolvedPlan, path: Path) -> TunnelPlace:
    decision = plan.decision
    router, color = decision.color_owners.get(path.destination, (path.destination, None))
    areas = (area for area in decision.areas if router in area.trees)
    via = next((hop.neighbor for area in areas for hop in area.towards(router, color)), "")
    hops = view.evidence.traces.get(path.destination)
    seen = decision.owner_of(hops[-1]) if hops else ""
    endpoint, via, seen = (decision.names.get(node, node) for node in (router, via, seen))
    return TunnelPlace(endpoint, color or DIRECT, via, seen)
