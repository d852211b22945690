"""Follows the operator's firewall, rules and routes, and has them judged again when they change.

The daemon asks each second, and reading a large firewall or a full routing table takes longer than
that. So each part is read again only after a cheap sign that it has changed, such as a notice from
the kernel. The reading is done in a thread, and the last verdict stands meanwhile.
"""

from __future__ import annotations

import struct
import time
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from ipaddress import ip_address
from typing import TypeVar, cast

from sidestep.core.config import Config
from sidestep.core.fib.interfaces import Interface
from sidestep.core.fib.policy import OperatorPolicy
from sidestep.core.fib.rules import RoutingRule
from sidestep.core.policy.judge import Setup, judge
from sidestep.core.policy.routing import OperatorsRoute, diverting_routes
from sidestep.core.policy.ruleset import Device
from sidestep.core.routed import Routed
from sidestep.daemon.kernel.devices import Devices
from sidestep.daemon.kernel.links import LINK_GROUP
from sidestep.daemon.kernel.netlink import Netlink
from sidestep.daemon.kernel.policy import firewall, main_table
from sidestep.daemon.kernel.rules import RULE_GROUPS, operators_rules
from sidestep.daemon.kernel.sysctl import setting, strict_filter

_T = TypeVar("_T")

_QUICK_SECONDS, _REST_FACTOR = 0.1, 10
"""A read that is not quick is followed by a rest, this many times as long."""
_MOST_LOOKUPS = 256
"""How many discard routes are looked up in each read. An exit may have one for every prefix."""


def _carried_families(links: Sequence[Interface]) -> set[int]:
    addresses = [a.reaches.ip for link in links for a in link.addresses]
    families: set[int] = {address.version for address in addresses if not address.is_link_local}
    if setting(6, "all", "forwarding") == "1":
        families.add(6)
    return families or {4}


def _read_groups_and_rules() -> tuple[dict[str, int], list[RoutingRule]]:
    with Devices() as netlink:
        return netlink.groups(), list(operators_rules(netlink))


class PolicyReader:
    def __init__(
        self, wait_seconds: float | None = None, on_change: Callable[[], object] = lambda: None
    ) -> None:
        """A read after the first waits at most `wait_seconds`, and then gives the last verdict.

        The work goes on in a thread, and `on_change` is called there when it has come to another
        verdict. Without `wait_seconds`, each read gives a new verdict.
        """
        self._wait_seconds, self._on_change = wait_seconds, on_change
        self._worker = ThreadPoolExecutor(1, "policy")
        self._job: Future[None] | None = None
        self._rest_until = 0.0
        self._news = Netlink(groups=LINK_GROUP | RULE_GROUPS)
        self._route_news = main_table.watch_routes()
        self._known: dict[str, tuple[object, object]] = {}
        self._changes = self._route_changes = 0
        self._tunnel_families: set[int] = set()
        self._policy = OperatorPolicy()
        self.setup: Setup | None = None
        """What the verdict is about."""

    def close(self) -> None:
        self._worker.shutdown()
        self._news.close()
        self._route_news.close()

    def read(
        self, links: Sequence[Interface], config: Config, colors: Collection[str], routed: Routed
    ) -> OperatorPolicy:
        """`links` are the IGP's, and `colors` some color addresses of other routers."""
        timeout = self._wait_seconds if self._job else None
        if self._job and not self._job.done():
            return self._policy
        if self._job:
            self._job.result()
        if self._wait_seconds is None or time.monotonic() >= self._rest_until:
            # The families are remembered, or else routers that have left the island together
            # would see no tunnels to object to, and all come back.
            self._tunnel_families |= {ip_address(color).version for color in colors}
            self._job = self._worker.submit(self._update, list(links), config, routed)
            with suppress(TimeoutError):
                self._job.result(timeout)
        return self._policy

    def _update(self, links: Sequence[Interface], config: Config, routed: Routed) -> None:
        started, spent, before = time.monotonic(), time.thread_time(), self._policy
        families = _carried_families(links)
        tunnel_families = set(self._tunnel_families) or {min(families)}
        devices = [Device(link.name) for link in links]
        setup = Setup(config.tunnel, devices, families | tunnel_families, tunnel_families)
        try:
            setup = self._look(setup, routed, live=config.live)
        except (OSError, LookupError, ValueError, struct.error) as error:
            setup = setup._replace(unread=[f"rules that cannot be read ({error})"])
        if setup != self.setup:
            self.setup, self._policy = setup, judge(setup)
        if (spent := time.thread_time() - spent) > _QUICK_SECONDS:
            self._rest_until = started + _REST_FACTOR * spent
        if self._policy != before:
            self._on_change()

    def _look(self, setup: Setup, routed: Routed, *, live: bool) -> Setup:
        self._changes += any(self._news.events())
        self._route_changes += any(self._route_news.events())
        groups, rules = self._cached("groups and rules", self._changes, _read_groups_and_rules)
        firewalls = self._cached("firewalls", firewall.fingerprint(), firewall.read_firewalls)
        if firewalls.unread:  # The tool may be there next time.
            del self._known["firewalls"]
        return setup._replace(
            links=[Device(link.name, groups.get(link.name, 0)) for link in setup.links],
            chains=firewalls.chains,
            unread=firewalls.unread,
            rules=rules,
            diverting=self._diverting(routed, live=live),
            strict=list(filter(None, (strict_filter(link.name) for link in setup.links))),
        )

    def _diverting(self, routed: Routed, *, live: bool) -> list[OperatorsRoute]:
        def dump() -> tuple[int, list[OperatorsRoute]]:
            return self._changes, list(main_table.read_routes())

        def sort() -> tuple[list[OperatorsRoute], list[OperatorsRoute]]:
            # With no IGP, the operator's routes are the primary ones.
            own = [r for r in routes if live or r.discards or r.prefix not in routed.others]
            discards = [r for r in own if r.discards and r.prefix not in routed.advertised]
            found = [
                route
                for route in diverting_routes(own, routed)
                # BIRD counts its connected routes among its own.
                if route.prefix not in routed.static or not main_table.is_connected(route.prefix)
            ]
            return found, discards[:_MOST_LOOKUPS]

        changes_then, routes = self._cached("routes", self._route_changes, dump)
        diverting, discards = self._cached("sorted", (self._route_changes, routed), sort)
        if changes_then != self._changes and any(not route.discards for route in diverting):
            self._route_changes += 1  # The kernel sends no news of routes that go with a link.
            return self._diverting(routed, live=live)
        return diverting or [r for r in discards if main_table.is_inside_learned(r.prefix)]

    def _cached(self, name: str, sign: object, read: Callable[[], _T]) -> _T:
        """What `read` gave last time, for as long as the sign is the same."""
        if name not in self._known or self._known[name][0] != sign:
            self._known[name] = sign, read()
        return cast("_T", self._known[name][1])
