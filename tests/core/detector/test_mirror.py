"""The detector's copy of the main table."""

import pytest

from sidestep.core.detector import messages as m
from sidestep.core.detector.main_table import MainTable
from sidestep.core.detector.mirror import Mirror
from sidestep.core.fib.offers import RECURSIVE, ClassKey
from sidestep.core.fib.routes import Hop, KernelRoute, Kind, RouteChange, Target
from tests.core.detector.bench import BGP, EAST, KEY, STATIC, WEST, Bench, many, offer
from tests.core.detector.bench import route as igp_route


def route(prefix, *ifindexes, metric=20, protocol=12, by_object=False):
    target = Target(Kind.UNICAST, tuple(map(Hop, ifindexes)), group=int(by_object))
    return KernelRoute(254, prefix, metric, protocol, target)


def test_the_lowest_metric_comes_first_and_a_replace_takes_its_own_metric_only():
    management = route("0.0.0.0/0", 1, metric=0, protocol=3)
    main = MainTable([route("0.0.0.0/0", 2), management])
    main.add(route("0.0.0.0/0", 3), alone=True)
    assert main.routes["0.0.0.0/0"] == (management, route("0.0.0.0/0", 3))


def test_ipv6_next_hops_come_and_go_one_by_one():
    main = MainTable([route("fd00::/64", 1)])
    main.add(route("fd00::/64", 2), alone=False)
    main.delete(route("fd00::/64", 1))
    assert main.routes == {"fd00::/64": (route("fd00::/64", 2),)}
    main.delete(route("fd00::/64", 2))
    assert main.routes == {}


def test_next_hops_stay_in_the_kernels_order():
    main = MainTable([route("fd00::/64", 3, 4, 1)])
    main.add(route("fd00::/64", 3, 4, 1, 2), alone=False)
    main.delete(route("fd00::/64", 4))
    assert main.routes == {"fd00::/64": (route("fd00::/64", 3, 1, 2),)}


def test_a_route_goes_whole_though_the_kernel_pruned_its_group_unannounced():
    for prefix in ("10.0.0.0/8", "fd00::/64"):
        main = MainTable([route(prefix, 1, 2, by_object=True)])
        main.delete(route(prefix, 2, by_object=True))
        assert main.routes == {}


def dumped(mirror, routes):
    mirror.dumped(m.RoutesDumped(tuple(routes), last=True), 0)
    while mirror.sweeping:
        mirror.sweep(0)
    return mirror


def settled(mirror, routes):
    mirror.doubt()
    while mirror.unsure:
        dumped(mirror, routes)
    return mirror


def test_a_notice_that_comes_during_a_dump_outlives_it():
    mirror, old, gone = Mirror(lambda *_: None), route("10.0.0.1/32", 1), route("10.0.0.2/32", 1)
    mirror.dumped(m.RoutesDumped((old, gone), last=False), 0)
    mirror.notice(RouteChange(new := route(old.prefix, 2), added=True, alone=True), 0)
    mirror.notice(RouteChange(gone, added=False), 0)
    assert (dumped(mirror, ()).routes, mirror.unsure) == ({old.prefix: (new,)}, False)


@pytest.mark.parametrize("announced", [False, True])
def test_a_dump_is_repeated_only_for_an_ipv6_route_that_it_may_have_skipped(announced):
    gone, other = route("fd00:1::/64", 1), route("fd00:2::/64", 1)
    mirror = dumped(Mirror(lambda *_: None), (gone, other))
    mirror.dumped(m.RoutesDumped((other,), last=False), 0)
    mirror.notice(RouteChange(gone if announced else other, added=False), 0)
    assert dumped(mirror, ()).unsure is not announced


def test_a_loss_during_a_dump_calls_for_another():
    mirror = Mirror(lambda *_: None)
    mirror.dumped(m.RoutesDumped((), last=False), 0)
    mirror.doubt(lost=True)
    assert (dumped(mirror, ()).blind, mirror.unsure) == (True, True)
    assert (dumped(mirror, ()).blind, mirror.unsure) == (False, False)


KNOWN = "0.0.0.0/0", "10.1.0.0/16", "10.2.0.0/16"
KEPT = route("10.1.0.0/16", 1), route("10.1.1.0/24", 1, protocol=STATIC)
FEED = tuple(route(prefix, 1, protocol=BGP) for prefix in many(11))


def limited():
    mirror = Mirror(lambda *_: None)
    mirror.limit(10)
    for prefix in KNOWN:
        mirror.know(prefix, known=True)
    return mirror


def test_a_feed_is_left_out_whole_or_not_at_all():
    mirror = settled(limited(), KEPT + FEED[:10])
    assert (len(mirror.routes), all(map(mirror.is_clear, KNOWN))) == (12, True)

    assert (len(settled(mirror, FEED + KEPT).routes), mirror.left_out) == (len(KEPT), 11)
    assert list(map(mirror.is_clear, KNOWN)) == [False, True, True]
    mirror.notice(RouteChange(route("10.2.3.0/24", 1), added=True), 0)
    assert list(map(mirror.is_clear, KNOWN)) == [False, True, False]

    assert settled(mirror, FEED[:10]).left_out  # It is not taken back while it hovers at the limit.
    assert (len(settled(mirror, FEED[:9]).routes), mirror.left_out) == (9, 0)


def test_a_prefix_that_changed_while_it_was_not_the_igps_is_read_again():
    mirror, (first, _) = settled(limited(), FEED + KEPT), KEPT
    mirror.know(first.prefix, known=False)
    mirror.notice(RouteChange(first, added=False), 0)
    assert mirror.winner(first.prefix) is None
    mirror.notice(RouteChange(route(first.prefix, 2), added=True), 0)
    mirror.know(first.prefix, known=True)
    assert (mirror.unsure, mirror.is_clear(first.prefix)) == (True, False)


def test_under_a_growing_feed_only_the_prefixes_that_cover_none_of_it_stay_filed():
    bench = Bench.filing(["0.0.0.0/0", "10.0.0.3/32"], max_routes=100).run(1)
    bench.log.clear()
    bench.change(igp_route(prefix, EAST, protocol=BGP) for prefix in many(90)).run(1)
    assert (bench.seen(m.DumpRoutes), len(bench.kernel.table)) == ([], 92)
    bench.change(igp_route(prefix, EAST, protocol=BGP) for prefix in many(600)).run(1)
    assert (bench.seen(m.Progress)[-1].left_out, len(bench.kernel.table)) == (600, 1)
    assert len(bench.detector.table.mirror.routes) == 2
    bench.change([igp_route(new := "10.9.0.0/16", EAST, protocol=12)])
    assert bench.handle(m.Assign(KEY, (new,))).run(1).kernel.by_class("10.9.0.1") == (EAST,)


def test_a_recursive_route_that_covers_a_feed_is_given_up_with_it():
    key = ClassKey(4, RECURSIVE, ("10.0.0.3",))
    bench = Bench.filing(["0.0.0.0/0"], offer(key), max_routes=10)
    assert bench.change([igp_route("0.0.0.0/0", EAST, protocol=196)]).run(1).kernel.table
    bench.change(igp_route(prefix, WEST, protocol=BGP) for prefix in many(20))
    assert bench.run(1).kernel.table == {}
