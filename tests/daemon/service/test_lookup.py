"""`show routes ADDRESS`, given the kernel's route. The labs try the kernel's side, and BGP."""

from ipaddress import ip_network

import pytest

from sidestep.core.fib.routes import Hop
from sidestep.daemon.service.show.lookup import look_up
from tests.core.control.bench import Bench
from tests.core.detector.bench import BGP, EAST, STATIC, route

LOOPBACK, CUSTOMER = route("10.0.0.2/32", EAST), route("32.0.0.0/24", EAST, protocol=BGP)


@pytest.mark.parametrize(
    ("config", "wanted", "found", "reason"),
    [
        ("", "10.0.0.2", LOOPBACK, None),
        ("", "10.0.0.2", None, "discards it"),
        ("", "10.0.0.2", route("0.0.0.0/0", EAST)._replace(table=7), "sends it to table 7"),
        (
            "",
            "10.0.0.2",
            route("10.0.0.2/32", EAST, protocol=STATIC, metric=0),
            "not the IGP's wins",
        ),
        ("", "32.0.0.0/8", CUSTOMER, "more specific routes"),
        ("", "32.0.0.1", CUSTOMER, "not been read yet"),
        ("", "32.0.0.1", CUSTOMER._replace(labeled=True), "MPLS"),
        ("", "32.0.0.1", CUSTOMER._replace(protocol=STATIC), "neither FRR's nor BIRD's"),
        ("", "8.8.8.8", route("0.0.0.0/0", Hop(9, "192.0.2.1"), protocol=BGP), "does not lead"),
        ("", "10.1.0.9", route("10.1.0.0/24", Hop(EAST.ifindex), protocol=2), "on a link"),
        ("recursive.enabled = false", "32.0.0.1", CUSTOMER, "[recursive] enabled"),
        ('repair.exclude_prefixes = ["32.0.0.0/8"]', "32.0.0.1", CUSTOMER, "excluded"),
    ],
)
def test_the_route_that_the_kernel_takes_decides(config, wanted, found, reason):
    bench = Bench.reading(None, config)
    bench.router.change([found] if found and found.table != 7 else [])
    bench.wait(0.2)
    given = look_up(bench.view, ip_network(wanted), found).reason
    assert reason in given if reason else given is None
