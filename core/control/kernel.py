"""The daemon's own part of the kernel: the trees, their rule, and the color addresses."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from functools import lru_cache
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
from sidestep.core.fib import layout
from sidestep.core.fib.interfaces import Interface
from sidestep.core.fib.resolved import ResolvedPlan
from sidestep.core.fib.routes import THROW, Kind, Leg, Refusal, RouteWrite, Target
from sidestep.core.fib.rules import Rule
from sidestep.core.prefixes import host_prefix, is_host_route

AUDIT_SECONDS = 30.0


class KernelState:
    def __init__(self, out: list[Action]) -> None:
        self._out = out
        self.plan: ResolvedPlan | None = None
        self.trees: dict[str, Target] = {}
        """The trees' table. A write counts as done until it is refused."""
        self._links: dict[tuple[int, str], Target] = {}
        """The neighbors' tables, by number and prefix."""
        self.refused: dict[str, str] = {}
        """Why the kernel refused a prefix's last write."""
        self.interfaces: dict[str, Interface] = {}
        self.working: frozenset[int] = frozenset()
        self.audit_at = self._renew_at = inf
        self._rules: frozenset[Rule] = frozenset()
        self._written_for: object = None
        self._asked: set[Action] = set()
        """Writes that are under way, or were refused. They are not repeated until `retry`."""

    def dumped(self, event: events.KernelDumped, now: float) -> bool:
        """Believe a dump. Returns whether the interfaces changed."""
        self.trees = {r.prefix: r.target for r in event.trees if r.table == layout.TREES_TABLE}
        self._links = {r[:2]: r.target for r in event.trees if r.table != layout.TREES_TABLE}
        self._rules, self._written_for, self.audit_at = event.rules, None, now + AUDIT_SECONDS
        before = self.interfaces, self.working
        self._renew_at = self._renew_at if self.interfaces == event.interfaces else self.audit_at
        self.interfaces, self.working = event.interfaces, event.working
        return before != (self.interfaces, self.working)

    def audit(self, now: float) -> None:
        if now >= self.audit_at:
            self.audit_at = inf
            self._out.append(DumpKernel())

    def take_back(self, refusals: tuple[Refusal, ...]) -> None:
        for write, text in refusals:
            self.refused[write.prefix] = text

    def retry(self, now: float) -> None:
        self.audit_at = now if self.refused else self.audit_at
        self._asked.clear()

    def has_trees_of(self, plan: ResolvedPlan) -> bool:
        return self.others_trees() == _unicast(plan.trees)

    def others_trees(self) -> dict[str, Target]:
        """The routes to other routers' colors, be they this daemon's or adopted."""
        return _unicast(self.trees)

    def write_trees(
        self, plan: ResolvedPlan, silent: Collection[Leg], real: Collection[str]
    ) -> None:
        if self._written_for == (inputs := (plan, silent, real)):
            return
        self._written_for, self.refused = inputs, {}
        before, self.trees = self._routes(), wanted_trees(plan, silent, real)
        self._links = {
            (number, prefix): _audible(target, silent) or target
            for number, table in plan.links.items()
            for prefix, target in table.items()
        }
        wanted = self._routes()
        changed = [
            RouteWrite(*place, to) for place, to in wanted.items() if before.get(place) != to
        ]
        gone = [RouteWrite(*at, None) for at in before if at not in wanted]
        if changed or gone:
            self._out.append(WriteRoutes((*changed, *gone)))

    def _routes(self) -> dict[tuple[int, str], Target]:
        return self._links | {(layout.TREES_TABLE, p): tree for p, tree in self.trees.items()}

    def write_rules(self, plan: ResolvedPlan) -> None:
        wanted, present = plan.rules, self._rules
        if wanted != present:
            self._ask(WriteRules(tuple(sorted(wanted - present)), tuple(sorted(present - wanted))))

    def write_addresses(self, wanted: Mapping[str, frozenset[str]]) -> None:
        add, remove = [], []
        for name, device in self.interfaces.items():
            if device.own:
                own = wanted.get(name, frozenset())
                own |= {layout.FORWARDER_ADDRESS} if name == layout.FORWARDER_DEVICE else set()
                add += [(name, address) for address in own - {a.local for a in device.addresses}]
                stale = (a.local for a in device.addresses if a.local not in own)
                remove += [(name, a) for a in stale if not _is_link_local(a)]
        if add or remove:
            self._ask(WriteAddresses(tuple(sorted(add)), tuple(sorted(remove))))

    def renew_addresses(self, advertised: Collection[str], now: float) -> None:
        """Write again, once, the addresses that the IGP has had time to advertise and has not.

        A busy zebra can hear of an address before it hears of the device, and then drops it.
        """
        if now < self._renew_at:
            return
        self._renew_at = inf
        missed = [
            (name, address.local)
            for name, device in sorted(self.interfaces.items())
            if device.own and name != layout.FORWARDER_DEVICE
            for address in device.addresses
            if not _is_link_local(address.local) and host_prefix(address.local) not in advertised
        ]
        if missed:
            self._out.append(WriteAddresses(tuple(missed), ()))

    def _ask(self, action: Action) -> None:
        if action not in self._asked:
            self._asked.add(action)
            self._out.append(action)


@lru_cache(maxsize=64)  # Each event asks it of the same few addresses.
def _is_link_local(address: str) -> bool:
    return ip_address(address).is_link_local


def wanted_trees(
    plan: ResolvedPlan, silent: Collection[Leg], real: Collection[str]
) -> dict[str, Target]:
    """`real` are the operator's routes in the color range.

    A color address whose tree starts into silence gets no route, and so goes to the forwarder.
    """
    trees = dict.fromkeys(sorted(real) if plan.trees else (), THROW) | plan.trees
    for prefix, tree in _unicast(plan.trees).items() if silent else ():
        if rest := _audible(tree, silent):
            trees[prefix] = rest
        elif plan.backtracks:
            del trees[prefix]
    return trees


def _audible(target: Target, silent: Collection[Leg]) -> Target | None:
    """Less the next hops that are silent. A test takes only one branch, and would not find them."""
    hops = tuple(hop for hop in target.hops if not any(leg.carries(hop) for leg in silent))
    return target._replace(hops=hops) if hops else None


def _unicast(trees: Mapping[str, Target]) -> dict[str, Target]:
    """Less the forwarder's route, which goes with its daemon."""
    return {p: tree for p, tree in trees.items() if tree.kind == Kind.UNICAST and is_host_route(p)}
