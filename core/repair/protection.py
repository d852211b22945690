"""From the choice for each primary next hop to a destination's `Protection`.

Most destinations of a router are repaired alike, so those with equal choices share one object.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice

from sidestep.core.graph import NodeNumber
from sidestep.core.plan import Gap, Method, Protection, Protects, Repair
from sidestep.core.repair.choice import Choice, Chooser, MethodOrder
from sidestep.core.repair.failures import FailureCases
from sidestep.core.repair.limits import CUT_LINK, Limits, without_trees
from sidestep.core.repair.tunnels import Tunnel
from sidestep.core.rib.local_spf import HopSet, LocalSpf, Target
from sidestep.core.spf import bits

MOST_NEXT_HOPS = 64
"""Of one repair. With no limit, n primaries would need n repairs of n - 1 next hops each."""

_Chosen = tuple[Choice | None, ...]
_HopChoices = tuple[int, _Chosen, _Chosen, _Chosen, str, str]
"""A primary's bit; by order of methods, its repairs, those for one silent neighbor on a LAN, and
those for a neighbor that is alive; and what stands in the way of node protection, and of any
repair."""
_ECMP, _NODE, _LINK = Method.ECMP, Protects.NODE, Protects.LINK


class Protector:
    """The first order of methods gives the protection, and the others its `alternatives`."""

    def __init__(
        self,
        spf: LocalSpf,
        failure_cases: list[FailureCases],
        chooser: Chooser,
        limits: Limits,
        orders: Sequence[MethodOrder],
    ) -> None:
        self._spf = spf
        self._failure_cases = failure_cases
        self._choose, self._once_alive = chooser.choose, chooser.once_alive
        self._limits, self._may_share = limits, not chooser.minds_groups
        self._with_trees = [Method.MRT in order for order in orders]
        self._nothing: _Chosen = (None,) * len(orders)
        self._by_primary: dict[HopSet, Protection] = {}
        """Where the primaries protect one another, the destination plays no part."""
        self._behind_cut_link: dict[HopSet, Protection] = {}
        """Nor does it among the routers behind one cut link."""
        self._by_choices: dict[tuple[_HopChoices, ...], Protection] = {}
        self._of_one_order: dict[object, dict[object, Protection]] = {}

    def protect_router(self, router: NodeNumber) -> Protection:
        primary = self._spf.first_hops[router]
        known = self._by_primary.get(primary) or self._behind_cut_link.get(primary)
        if known:
            return known
        protection = self.protect(self._spf.target(router))
        gaps = protection.gaps
        if gaps and gaps[0].reason == CUT_LINK and not gaps[0].failed.on_lan:
            self._behind_cut_link[primary] = protection
        return protection

    def protect(self, target: Target) -> Protection:
        primary = target.primary
        if not target.gateways and primary in self._by_primary:
            return self._by_primary[primary]
        choices: tuple[_HopChoices, ...]
        if primary.bit_count() == 1:
            choices = (self._choices(target, primary.bit_length() - 1),)
        else:
            choices = tuple([self._choices(target, bit) for bit in bits(primary)])
        protection = self._by_choices.get(choices)
        if protection is None:
            protection = self._by_choices[choices] = self._assemble(primary, choices)
            repairs = protection.repairs
            alike = all(r.method is _ECMP and not r.limit for r in repairs) and self._may_share
            if alike and not protection.gaps:
                self._by_primary[primary] = protection
        return protection

    def _choices(self, target: Target, bit: int) -> _HopChoices:
        link_lost, neighbor_lost = self._failure_cases[bit]
        chosen = self._choose(target, link_lost)
        alive, position = self._once_alive(target, link_lost, chosen), 0
        for choice in chosen:
            if choice is None:
                position = len(link_lost)
                break
            if choice[0] > position:
                position = choice[0]
        on_lan, limit, reason = self._nothing, "", ""
        if position:
            limit = self._limits.why_link_only(link_lost[0], target)
            if position == len(link_lost):
                reason = self._limits.why_no_repair(link_lost[-1], target)
            if neighbor_lost:
                on_lan = tuple(self._choose(target, neighbor_lost[:position]))
        return bit, tuple(chosen), on_lan, tuple(alive), limit, reason

    def _assemble(self, primary: HopSet, choices: tuple[_HopChoices, ...]) -> Protection:
        if len(self._with_trees) == 1:
            return self._build(primary, choices, 0)
        protections = []
        _, chosen, on_lan, alive, limits, reasons = zip(*choices, strict=True)
        common = primary, *limits, *reasons
        known = self._of_one_order.setdefault(common, {})
        for number, key in enumerate(zip(self._with_trees, *chosen, *on_lan, *alive, strict=True)):
            protection = known.get(key)
            if protection is None:
                protection = known[key] = self._build(primary, choices, number)
            protections.append(protection)
        return protections[0].beside(protections[1:])

    def _build(self, primary: HopSet, choices: tuple[_HopChoices, ...], number: int) -> Protection:
        repairs, gaps, lan_repairs, link_repairs = [], [], [], []
        for bit, chosen, on_lan, alive, limit, reason in choices:
            if not self._with_trees[number]:
                limit, reason = without_trees(limit), without_trees(reason)
            choice, better = chosen[number], on_lan[number]
            if choice:
                repairs.append(self._repair(bit, choice, limit))
            else:
                gaps.append(Gap(self._spf.next_hops[bit], reason))
            # A repair that survives the n-th way to lose the link survives the neighbor's n-th too.
            if better and (not choice or better[0] < choice[0]):
                lan_repairs.append(self._repair(bit, better, limit))
            if shorter := alive[number]:
                link_repairs.append(self._repair(bit, shorter, ""))
        hops = self._spf.expand(primary)
        return Protection(
            hops, tuple(repairs), tuple(gaps), tuple(lan_repairs), tuple(link_repairs)
        )

    def _repair(self, bit: int, choice: Choice, limit: str) -> Repair:
        """Only the first of an adjacency's failure cases is the loss of the neighbor."""
        spf, (position, method, way) = self._spf, choice
        protects, limit = (_LINK, limit) if position else (_NODE, "")
        if isinstance(way, Tunnel):
            tunnel = spf.expand(way.hops), way.color, spf.graph.ids[way.endpoint]
            link_to = None if way.link_to is None else spf.graph.ids[way.link_to]
            return Repair(spf.next_hops[bit], method, protects, *tunnel, limit, link_to)
        return Repair(spf.next_hops[bit], method, protects, spf.expand(_thinned(way)), limit=limit)


def _thinned(hops: HopSet) -> HopSet:
    if hops.bit_count() <= MOST_NEXT_HOPS:
        return hops
    *_, last = islice(bits(hops), MOST_NEXT_HOPS)
    return hops & HopSet((2 << last) - 1)
