"""The operator's policy rules and routes: can they send traffic elsewhere than the IGP would?"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from ipaddress import ip_network
from typing import NamedTuple

from sidestep.core.colors import ColorRanges
from sidestep.core.fib.layout import MAIN_TABLE, TREES_PRIORITY, TREES_TABLE
from sidestep.core.fib.rules import RoutingRule
from sidestep.core.prefixes import PrefixIndex
from sidestep.core.routed import Routed

_LOCAL_TABLE = 255


class OperatorsRoute(NamedTuple):
    """A route of the main table that no routing protocol has learned."""

    prefix: str
    discards: bool = False

    def __str__(self) -> str:
        return f"the {'discard' if self.discards else 'static'} route for {self.prefix}"


def _ahead_of_main(rules: Sequence[RoutingRule], family: int) -> Iterator[RoutingRule]:
    """Those behind the main table's rule see only what has no route, and so no repair."""
    own = [r for r in rules if r.family == family and not r.only_local and r.table != _LOCAL_TABLE]
    for rule in own:
        takes_all = rule.table == MAIN_TABLE and not (rule.selective or rule.destination)
        if takes_all and rule.priority > TREES_PRIORITY:
            return
        yield rule


def diverting_rules(
    rules: Sequence[RoutingRule], family: int, ranges: ColorRanges
) -> Iterator[RoutingRule]:
    for rule in _ahead_of_main(rules, family):
        if not ranges.covers(rule.destination):
            yield rule


def shadowing(rules: Sequence[RoutingRule], family: int, ranges: ColorRanges) -> RoutingRule | None:
    """A rule that takes all tunnel packets before the trees' rule can."""
    colors = ranges.network(family)
    for rule in _ahead_of_main(rules, family):
        applies = not rule.destination or ip_network(rule.destination, False).overlaps(colors)
        if applies and rule.priority <= TREES_PRIORITY and not rule.selective:
            return None if rule.table == TREES_TABLE else rule
    return None


def diverting_routes(routes: Iterable[OperatorsRoute], routed: Routed) -> Iterator[OperatorsRoute]:
    """Those that take some of the traffic which the IGP would pass on.

    A route that this router advertises is where its traffic is meant to end. A default route that
    forwards is nearly always the management port's, and does not count.
    """
    index = None
    for route in (*routes, *map(OperatorsRoute, sorted(routed.static))):
        if route.prefix.endswith("/0") and not route.discards:
            continue
        if route.prefix in routed.others:
            yield route
        elif route.prefix not in routed.advertised:
            index = PrefixIndex(routed.others) if index is None else index
            if index.covering(route.prefix):
                yield route
