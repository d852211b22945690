from sidestep.core.fib.main_table import MainTable
from sidestep.core.fib.routes import Hop, KernelRoute, Kind, Target


def route(prefix, *ifindexes, metric=20, protocol=12, by_object=False):
    target = Target(Kind.UNICAST, tuple(map(Hop, ifindexes)))
    return KernelRoute(254, prefix, metric, protocol, target, by_object)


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


def test_a_dump_tells_what_differs():
    main = MainTable([route("10.0.0.1/32", 1), route("10.0.0.2/32", 1), route("10.0.0.3/32", 1)])
    fresh = MainTable([route("10.0.0.1/32", 1), route("10.0.0.2/32", 2), route("10.0.0.4/32", 1)])
    assert main.replace(fresh) == {"10.0.0.2/32", "10.0.0.3/32", "10.0.0.4/32"}
