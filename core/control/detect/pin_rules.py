"""The rules that make pins, and their order.

A pin's priority tells the next daemon why it is there. But the owner's own rules must be asked
first, and `ip rule add` gives a first rule the very last priority before the main table's. So
where the owner has such rules, all pins take that last priority, and follow in the order added.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping

from sidestep.core.control.detect.messages import Cause
from sidestep.core.fib import layout
from sidestep.core.fib.rules import Rule
from sidestep.core.prefixes import family_of

_FAMILIES = 4, 6


def is_pin(rule: Rule) -> bool:
    others = layout.TREES_TABLE, layout.KEPT_TABLE, layout.MAIN_TABLE
    return not (
        rule.table in others
        or rule.table in layout.EXIT_TABLES
        or layout.is_last_resort(rule.table)
    )


def priority_of(table: int, cause: Cause) -> int:
    if cause is Cause.CARRIER:
        return layout.CARRIER_PRIORITY
    return layout.SILENT_PORT_PRIORITY if layout.port_of(table) else layout.SILENT_NEIGHBOR_PRIORITY


def cause_of(rule: Rule, working: frozenset[int]) -> Cause:
    """Why an earlier daemon made this pin."""
    port = layout.port_of(rule.table)
    if rule.priority == layout.LAST_PRIORITY:
        return Cause.CARRIER if port and port not in working else Cause.SILENCE
    return Cause.CARRIER if rule.priority == layout.CARRIER_PRIORITY else Cause.SILENCE


def can_single_out(prefixes: Iterable[str]) -> bool:
    """A rule for a default route would take all other prefixes along."""
    return not any(prefix.endswith("/0") for prefix in prefixes)


def rules_for(
    priorities: Mapping[int, int],
    *,
    unfrozen: Iterable[str] = (),
    lifted: Iterable[str] = (),
    exits: Collection[Rule] = (),
    owner_behind: bool,
) -> set[Rule]:
    """The freeze leaves the `unfrozen` prefixes to the main table, and all leave the `lifted`."""
    rules = {Rule(p, family, table) for table, p in priorities.items() for family in _FAMILIES}
    if freeze := priorities.get(layout.KEPT_TABLE):
        rules |= {Rule(freeze, family_of(p), layout.MAIN_TABLE, p) for p in unfrozen}
    standbys = {rule for rule in exits if rule.priority == layout.EXIT_STANDBY_PRIORITY}
    rules |= set(exits) - standbys
    if owner_behind:
        rules = {rule._replace(priority=layout.LAST_PRIORITY) for rule in rules}
    rules |= {Rule(layout.TREES_PRIORITY, family_of(p), layout.MAIN_TABLE, p) for p in lifted}
    # A neighbor's probe must go back over the link that it tests, and not into a repair.
    probes = {
        Rule(layout.TREES_PRIORITY, family, layout.MAIN_TABLE, udp_port=layout.PROBE_PORT)
        for family in (_FAMILIES if rules else ())
    }
    return rules | standbys | probes


def changes(present: set[Rule], wanted: set[Rule]) -> tuple[tuple[Rule, bool], ...]:
    """A port's pin goes ahead of those for single neighbors, whose repairs may use that port.

    Last resorts go ahead of them all, and exits' tunnels ahead of those. The freeze goes behind
    them, and behind its own exceptions.
    """
    new = wanted - present
    first = {rule.priority: _rank(rule) for rule in sorted(new, key=_rank)}
    overtaken = {rule for rule in wanted & present if _rank(rule) < first.get(rule.priority, 0)}
    return (
        *((rule, True) for rule in _ports_first(new)),
        *((rule, False) for rule in _ports_first(overtaken | present - wanted)),
        *((rule, True) for rule in _ports_first(overtaken)),
    )


def _rank(rule: Rule) -> int:
    if layout.is_exit_tunnel(rule.table) and rule.priority == layout.LAST_PRIORITY:
        return 4
    if layout.is_last_resort(rule.table):
        return 3
    return 2 if layout.port_of(rule.table) else int(is_pin(rule))


def _ports_first(rules: Iterable[Rule]) -> list[Rule]:
    return sorted(rules, key=lambda rule: (-_rank(rule), not rule.destination, -rule.table, rule))
