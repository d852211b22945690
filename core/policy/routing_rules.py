"""The owner's policy rules (`ip rule`): do they catch tunnel packets, or single out the tunnel?"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Sequence
from enum import IntEnum
from ipaddress import ip_address, ip_network
from typing import NamedTuple

from sidestep.core.config import TunnelConfig
from sidestep.core.fib.layout import MAIN_TABLE, TREES_PRIORITY, TREES_TABLE, TUNNEL_DEVICE
from sidestep.core.policy.packets import UDP
from sidestep.core.policy.ruleset import Interval

LOCAL_TABLE = 255


class RuleAction(IntEnum):
    LOOKUP = 1
    GOTO = 2
    NOP = 3
    BLACKHOLE = 6
    UNREACHABLE = 7
    PROHIBIT = 8


class RoutingRule(NamedTuple):
    priority: int
    family: int
    action: int = RuleAction.LOOKUP
    target: int = 0
    """The table to look in, or the priority to go to."""
    inverted: bool = False
    source: str = ""
    destination: str = ""
    iif: str = ""
    mark: int = 0
    protocol: int = 0
    ports: Interval | None = None
    suppressed_length: int = -1
    only_local: bool = False
    """It selects by what no tunnel packet has: a bound device, a VRF, a user other than root."""
    other_selectors: str = ""

    def __str__(self) -> str:
        return f"ip {'-6 ' * (self.family == 6)}rule {self.priority}"


RouteLength = Callable[[int, str], int | None]
"""The length of the prefix by which a table routes or rejects an address, if it does."""


def shadowing(
    rules: Sequence[RoutingRule],
    links: Collection[str],
    tunnel: TunnelConfig,
    color: str,
    route_length: RouteLength,
) -> RoutingRule | None:
    """A rule that surely takes tunnel packets for a color address before the trees' rule can."""
    address = ip_address(color)
    ahead = [r for r in rules if r.family == address.version and r.priority <= TREES_PRIORITY]
    named = {rule.iif for rule in ahead}
    for iif in sorted({name if name in named else "" for name in ("lo", *links)}):
        for rule in _reached(ahead, iif, tunnel.port, color):
            if rule.action != RuleAction.LOOKUP:
                return rule
            if rule.target == TREES_TABLE:
                break
            if rule.target != LOCAL_TABLE:
                # The IGP puts each color address into the main table, sooner or later.
                in_main = rule.target == MAIN_TABLE
                length = address.max_prefixlen if in_main else route_length(rule.target, color)
                if length is not None and length > rule.suppressed_length:
                    return rule
    return None


def _reached(
    rules: Sequence[RoutingRule], iif: str, port: int, color: str
) -> Iterator[RoutingRule]:
    """The rules that surely match, for as long as it is sure that the packet gets to them."""
    resume = 0
    for rule in rules:
        matches = _matches(rule, iif, port, color)
        if rule.priority < resume or matches is False or rule.action == RuleAction.NOP:
            continue
        if rule.action == RuleAction.GOTO and rule.target <= TREES_PRIORITY:
            resume = rule.target
        elif matches:
            yield rule


def _matches(rule: RoutingRule, iif: str, port: int, color: str) -> bool | None:
    low, high = rule.ports or (port, port)
    if (
        rule.only_local
        or rule.mark
        or rule.iif not in ("", iif)
        or rule.protocol not in (0, UDP)
        or not low <= port <= high
        or (rule.destination and ip_address(color) not in ip_network(rule.destination, False))
    ):
        return rule.inverted
    return None if rule.source or rule.other_selectors else not rule.inverted


def arrival_difference(
    rules: Sequence[RoutingRule], link: str, families: Collection[int]
) -> RoutingRule | None:
    """A rule by which packets from the tunnel are routed otherwise than those from a link."""

    def applying(iif: str) -> dict[RoutingRule, RoutingRule]:
        found: dict[RoutingRule, RoutingRule] = {}
        for rule in rules:
            if rule.family not in families:
                continue
            if rule.iif in ("", iif):
                found.setdefault(rule._replace(priority=0, iif=""), rule)
            elif rule.inverted:
                found.setdefault(RoutingRule(0, rule.family, rule.action, rule.target), rule)
        return found

    by_link, by_tunnel = applying(link), applying(TUNNEL_DEVICE)
    if list(by_link) == list(by_tunnel):
        return None
    both = {**by_tunnel, **by_link}
    odd = [rule for key, rule in both.items() if (key in by_link) != (key in by_tunnel)]
    return min(odd or both.values(), key=lambda rule: (not rule.iif, rule.priority))
