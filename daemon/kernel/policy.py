"""Follows the owner's firewall and policy rules, and judges them again when they change."""

from __future__ import annotations

import logging
import sys
import time
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from ipaddress import ip_address
from struct import error as struct_error

from sidestep.core.colors import Network
from sidestep.core.config import TunnelConfig
from sidestep.core.fib.interfaces import Interface
from sidestep.core.fib.policy import Obstacle, OwnerPolicy
from sidestep.core.policy.firewall import Firewall
from sidestep.core.policy.judge import judge, unjudged
from sidestep.core.policy.routing_rules import RoutingRule, shadowing
from sidestep.core.policy.ruleset import Device, Table
from sidestep.core.policy.treatment import TooLargeError
from sidestep.daemon.kernel.iptables_legacy import decode_table, read_raw_tables
from sidestep.daemon.kernel.netlink import Netlink
from sidestep.daemon.kernel.nftables_reader import NftablesReader, read_tables
from sidestep.daemon.kernel.policy_rules import read_devices, read_rules, routes_over
from sidestep.daemon.kernel.sysctl import setting

log = logging.getLogger(__name__)

_LINKS, _IPV4_RULES, _IPV6_RULES = 0x1, 0x80, 0x40000
_QUICK_SECONDS, _REST_FACTOR = 0.05, 10
"""A read that is not quick is followed by a rest, this many times as long."""
_SHADOW_LINGERS_SECONDS = 5.0
"""Longer than an IGP takes to install a route to a color address that it has just learned."""
_MOST_FAILURES = 2
"""For how many reads in a row the last verdict may stand in for a new one."""
_UNREADABLE = (OSError, LookupError, ValueError, OverflowError, struct_error)


def carried_families(links: Sequence[Interface], colors: Collection[str]) -> set[int]:
    """The IP versions of the traffic that repairs may carry here."""
    addresses = [a.reaches.ip for link in links for a in link.addresses]
    families: set[int] = {address.version for address in addresses if not address.is_link_local}
    families |= {ip_address(color).version for color in colors}
    if setting(6, "all", "forwarding") == "1":
        families.add(6)
    return families or {4}


class PolicyReader:
    def __init__(
        self, wait_seconds: float | None = None, on_change: Callable[[], object] = lambda: None
    ) -> None:
        """A read after the first waits at most `wait_seconds`, and then gives the last verdict.

        A thousand rules take a third of a second to judge, and that goes on in a thread.
        Without `wait_seconds`, each read gives a new verdict, however long the last one took.
        `on_change` is called in that thread, when it has come to another verdict.
        """
        self._wait_seconds, self._on_change = wait_seconds, on_change
        self._worker = ThreadPoolExecutor(1, "policy")
        self._job: Future[None] | None = None
        self._events = Netlink(groups=_LINKS | _IPV4_RULES | _IPV6_RULES)
        self._nftables = NftablesReader()
        self._generation: object = None
        self.tables: list[Table] | None = []
        """None if they are too large."""
        self.devices: list[Device] = []
        self.rules: list[RoutingRule] = []
        self._question: object = None
        self._tunnel_families: set[int] = set()
        self._verdict = self._policy = OwnerPolicy()
        self.shadow: RoutingRule | None = None
        self._shadow_seen = self._rest_until = 0.0
        self.failures = 0

    def close(self) -> None:
        self._worker.shutdown()
        self._events.close()
        self._nftables.close()

    def read(
        self, links: Sequence[Interface], tunnel: TunnelConfig, colors: Collection[str]
    ) -> OwnerPolicy:
        """`links` are the IGP's, and `colors` some color addresses of other routers."""
        timeout = self._wait_seconds if self._job else None
        if self._job and not self._job.done():
            return self._policy
        if self._job:
            self._job.result()
        if self._wait_seconds is None or time.monotonic() >= self._rest_until:
            self._job = self._worker.submit(self._update, list(links), tunnel, list(colors))
            with suppress(TimeoutError):
                self._job.result(timeout)
        return self._policy

    def _update(self, links: Sequence[Interface], tunnel: TunnelConfig, colors: list[str]) -> None:
        started, spent, before = time.monotonic(), time.thread_time(), self._policy
        try:
            self._policy = self._read(links, tunnel, colors)
            self.failures = 0
        except _UNREADABLE as error:
            # A ruleset that is being replaced reads as nonsense, so the last verdict stands.
            log.debug("cannot read the owner's policy: %r", error)
            self._question = self._generation = None
            self.failures += 1
            if self.failures > _MOST_FAILURES:
                names = [link.name for link in links]
                self._policy = unjudged(names, "a firewall that cannot be read")
        if (spent := time.thread_time() - spent) > _QUICK_SECONDS:
            self._rest_until = started + _REST_FACTOR * spent
        if self._policy != before:
            self._on_change()

    def _read(
        self, links: Sequence[Interface], tunnel: TunnelConfig, colors: Collection[str]
    ) -> OwnerPolicy:
        names = sorted(link.name for link in links)
        families = carried_families(links, colors)
        # Remembered, or routers that leave the island together would all come back together.
        self._tunnel_families |= {ip_address(color).version for color in colors}
        tunnel_families = self._tunnel_families or {min(families)}
        families |= tunnel_families
        self._refresh()
        kernel = self._generation, self.devices, self.rules
        question = names, tunnel, families, set(tunnel_families), kernel
        if question != self._question:
            if self.tables is None:
                self._verdict = unjudged(names, "a firewall too large to judge")
            else:
                firewall = Firewall(
                    self.tables, self.devices, names, tunnel, families, sys.byteorder
                )
                self._verdict = judge(firewall, self.rules, families, tunnel_families)
            self._question = question
        self._look_for_shadow(names, tunnel, colors, tunnel_families)
        if self.shadow and self._verdict.obstacle is None:
            place = str(self.shadow)
            return self._verdict._replace(obstacle=Obstacle.TREES_SHADOWED, obstacle_place=place)
        return self._verdict

    def _refresh(self) -> None:
        if any(self._events.events()) or self._question is None:
            with Netlink() as netlink:
                self.devices, self.rules = read_devices(netlink), read_rules(netlink)
        generation, legacy = self._nftables.generation(), None
        with suppress(TooLargeError):
            legacy = read_raw_tables()
        if (generation, legacy) == self._generation:
            return
        tables = None
        with suppress(TooLargeError):
            if legacy is not None:
                tables = [*(read_tables() if generation else ()), *map(decode_table, legacy)]
        if self._nftables.generation() != generation and self.failures < _MOST_FAILURES:
            raise BlockingIOError("the ruleset changed while it was read")
        self.tables, self._generation = tables, (generation, legacy)

    def _look_for_shadow(
        self, links: list[str], tunnel: TunnelConfig, colors: Collection[str], families: set[int]
    ) -> None:
        @cache
        def routes(table: int, family: int) -> dict[Network, bool]:
            return routes_over(table, tunnel.ranges.network(family))

        def route_length(table: int, color: str) -> int | None:
            address = ip_address(color)
            found = routes(table, address.version)
            covering = [(n.prefixlen, ends) for n, ends in found.items() if address in n]
            length, ends = max(covering, default=(0, False))
            return length if ends else None

        asked = sorted(colors) or [tunnel.ranges.pair(family, 1).blue for family in families]
        shadows = (shadowing(self.rules, links, tunnel, color, route_length) for color in asked)
        now = time.monotonic()
        if shadow := next(filter(None, shadows), None):
            self.shadow, self._shadow_seen = shadow, now
        elif self.shadow not in self.rules:
            self.shadow = None
        elif not colors:  # Then no table has a route to one, and that proves nothing.
            self._shadow_seen = now
        elif now > self._shadow_seen + _SHADOW_LINGERS_SECONDS:
            self.shadow = None
