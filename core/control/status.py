"""The controller's state, and what can be read from it. Nothing here changes it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import StrEnum, auto
from math import inf
from typing import NamedTuple

from sidestep.core.config import Config
from sidestep.core.control.detect.liveness import Answering
from sidestep.core.control.events import Prepared
from sidestep.core.control.evidence import FIRST_ANSWER_SECONDS, Evidence
from sidestep.core.control.hold import Hold
from sidestep.core.control.kernel import KernelState
from sidestep.core.control.membership import Membership
from sidestep.core.control.own_colors import OwnColors
from sidestep.core.control.pins import Pins
from sidestep.core.control.problems import Problem, Problems, Topic
from sidestep.core.control.recursive import RecursiveRoutes
from sidestep.core.control.sources import POLL_SECONDS, Sources
from sidestep.core.control.transition import Transition
from sidestep.core.decision import Decision
from sidestep.core.fib.paths import Path, Proof
from sidestep.core.fib.reasons import Reason, Unprotected
from sidestep.core.fib.resolved import ResolvedPlan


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
    hold: Hold
    pins: Pins
    evidence: Evidence
    transition: Transition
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
        busy = self.hold.pending is not None or self.pins.open or self.membership.stopping
        return not busy and now >= self.decided_at + self.config.hold.timers.hold


def state_of(view: View, now: float) -> State:
    config, plan, policy = view.config, view.kernel.plan, view.prepared.policy
    broken = view.prepared.error or Topic.KERNEL in view.told or view.kernel.installed.refused
    conditions = {
        State.LEAVING: view.membership.stopping,
        State.PINNED: view.pins.open,
        State.WAITING: view.latest is None,
        State.STALE: view.sources.is_stale(config, now),
        State.DEGRADED: broken
        or not view.evidence.alive
        or (policy.obstacle and not policy.filters),
        State.HOLDING: view.hold.pending is not None
        or view.sources.is_behind(config)
        or view.transition.is_on,
        State.JOINING: plan
        and not policy.filters
        and "mrt" in config.repair.methods
        and unadvertised(view, plan.decision),
        State.INSTALLING: _is_installing(view, now),
    }
    return next((state for state, applies in conditions.items() if applies), State.READY)


def _is_installing(view: View, now: float) -> bool:
    evidence, hold = view.evidence, view.config.hold.timers.hold
    proofs = set(evidence.tunnels().values())
    igp_may_catch_up = view.config.live and now < view.decided_at + hold
    return (
        evidence.open_orders > 0
        or evidence.is_awaiting_answers(now)
        or view.recursive.by_exit.is_busy
        or Proof.PENDING in proofs
        or (Proof.FAILED in proofs and _others_may_catch_up(view, now))
        or (igp_may_catch_up and bool(view.kernel.disagreeing))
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
    kernel, found = view.kernel, {}
    pending = {p.destination for p, got in view.evidence.tunnels().items() if got is Proof.PENDING}
    for prefix, verdict in kernel.verdicts.items():
        if prefix in kernel.installed.refused:
            found[prefix] = Unprotected(Reason.REFUSED, kernel.installed.refused[prefix])
        elif verdict.unprotected:
            found[prefix] = verdict.unprotected
        elif pending and any(
            target.tunnel and target.tunnel.destination in pending
            for target in verdict.entries.values()
        ):
            found[prefix] = Unprotected(Reason.UNPROVED)
    return found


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
    if refused := view.kernel.installed.refused:
        yield Problem(Topic.ROUTE_REFUSED, details=min(refused.items()))
    for text in filter(None, (view.recursive.refusal, view.recursive.by_exit.read_error)):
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
    if differing := view.kernel.disagreeing:
        yield Problem(Topic.PRIMARIES, details=(str(len(differing)), min(differing)))
    if plan.config.tunnel.prove and evidence.alive and not evidence.proving:
        yield Problem(Topic.CANNOT_PROVE)
    for key, since in evidence.unconfirmed.items():
        if now > since + FIRST_ANSWER_SECONDS or evidence.answering[key] is Answering.FILTERED:
            peer = evidence.peers[key]
            name = decision.names.get(peer.neighbor, peer.neighbor)
            yield Problem(Topic.NO_ECHO, f"{name} on {peer.interface}")
    for path, proof in evidence.tunnels().items() if evidence.failing else ():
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
    router, color = decision.color_owners.get(path.destination, (path.destination, ""))
    trees = (area.trees[router] for area in decision.areas if router in area.trees)
    via = next((hop.neighbor for tree in trees for hop in getattr(tree, color)), "")
    hops = view.evidence.traces.get(path.destination)
    seen = decision.owner_of(hops[-1]) if hops else ""
    endpoint, via, seen = (decision.names.get(node, node) for node in (router, via, seen))
    return TunnelPlace(endpoint, color, via, seen)
