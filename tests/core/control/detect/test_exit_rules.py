"""Which of an exit's tables the detector points a rule at."""

from sidestep.core.detector import messages as m
from sidestep.core.detector.detector import UNTENDED_AFTER
from sidestep.core.detector.pin_rules import changes, rules_for
from sidestep.core.fib import layout
from sidestep.core.fib.rules import Rule
from tests.core.detector.test_detector import TABLE, TUNNEL, WITNESS, Bench

KEPT, BLUE, RED = layout.EXIT_TABLES[:3]
OTHER = TUNNEL._replace(destination="198.18.0.2")
LOOPBACK = "10.0.0.3/32"


def with_an_exit():
    bench = Bench()
    bench.handle(bench.watch._replace(paths=((layout.MARKS_TABLE, (TUNNEL, OTHER)),)))
    tunnels = m.ExitTunnel(RED, TUNNEL), m.ExitTunnel(BLUE, OTHER)
    bench.handle(
        m.UseExits((m.ExitTables(4, (LOOPBACK,), {TABLE: tunnels}, (), KEPT, (WITNESS,)),))
    )
    bench.run(1)
    return bench


def in_use(bench):
    """Ahead of the main table, and behind it."""
    rules = [rule for rule in bench.rules if rule.table in layout.EXIT_TABLES]
    behind = [rule.table for rule in rules if rule.priority == layout.EXIT_STANDBY_PRIORITY]
    return [rule.table for rule in rules if rule.priority < 32766], behind


def test_a_pin_takes_the_first_tunnel_that_works_and_none_to_a_dead_exit():
    bench = with_an_exit()
    assert in_use(bench) == ([], [RED])
    bench.attentive = False
    bench.handle(m.LinksSeen(frozenset({2})))
    assert in_use(bench) == ([RED], [RED])
    for path, left in ((TUNNEL, [BLUE]), (OTHER, [])):
        bench.broken.add(path)
        bench.run(0.05)
        assert in_use(bench) == (left, left)


def test_the_old_next_hops_are_kept_for_new_paths_and_not_for_bgps_own_changes():
    bench = with_an_exit()
    bench.handle(m.Guard(2, {LOOPBACK: WITNESS}))
    bench.handle(m.RoutesMoved(tuple(f"32.0.{n}.0/24" for n in range(100))))
    assert in_use(bench)[0] == []
    bench.handle(m.RoutesMoved((LOOPBACK,)))
    assert in_use(bench)[0] == [KEPT]
    bench.attentive = bench.has_route = False
    bench.broken.add(WITNESS)
    bench.run(0.08)
    assert in_use(bench)[0] == []


def test_a_daemon_that_is_stuck_leaves_no_rule():
    bench = with_an_exit()
    bench.attentive = False
    bench.run(UNTENDED_AFTER)
    assert in_use(bench) == ([], [])


def test_behind_the_owners_rules_a_tunnel_goes_ahead_of_the_pins_and_a_standby_stays_last():
    exits = Rule(layout.TREES_PRIORITY, 4, RED), Rule(layout.EXIT_STANDBY_PRIORITY, 4, RED)
    wanted = rules_for({TABLE: layout.CARRIER_PRIORITY}, exits=exits, owner_behind=True)
    added = [rule for rule, _ in changes(set(), wanted) if rule.family == 4]
    assert [rule.table for rule in added if rule.priority == layout.LAST_PRIORITY] == [RED, TABLE]
    assert exits[1] in added
