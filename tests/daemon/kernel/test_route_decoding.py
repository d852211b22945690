"""A route for only some of a prefix's packets keeps the whole prefix in the main table."""

import pytest

from sidestep.core.detector import messages
from sidestep.core.fib.routes import THROW, RouteChange
from sidestep.core.prefixes import family_of
from sidestep.daemon.kernel.netlink import U32, attribute
from sidestep.daemon.kernel.routes import HEADER, decode_route, packed
from tests.core.detector.bench import EAST, KEY, TUNNEL, Bench, offer

DESTINATION, SOURCE, INTERFACE, METRIC, TABLE = 1, 2, 4, 6, 15


def decoded(prefix, source="", tos=0):
    address, _, length = prefix.partition("/")
    family = 10 if ":" in prefix else 2
    body = HEADER.pack(family, int(length), 48 * bool(source), tos, 254, 188, 0, 1, 0)
    body += attribute(TABLE, U32.pack(254))
    body += attribute(DESTINATION, packed(address)) if int(length) else b""
    body += attribute(SOURCE, packed(source)) if source else b""
    return decode_route(body + attribute(METRIC, U32.pack(20)) + attribute(INTERFACE, U32.pack(2)))


@pytest.mark.parametrize(
    ("prefix", "selectors"),
    [
        ("fd00:3::/64", [{"source": "fd00:a::"}, {"source": "fd00:b::"}]),
        ("::/0", [{"source": "fd00:a::"}, {"source": "fd00:b::"}]),
        ("10.3.0.0/16", [{"tos": 4}, {"tos": 8}]),
    ],
)
def test_a_prefix_is_repaired_only_once_all_such_routes_have_gone(prefix, selectors):
    routes, address = [decoded(prefix, **each) for each in selectors], prefix.partition("/")[0]
    assert {(route.prefix, route.target) for route in routes} == {(prefix, THROW)}
    assert (decoded(prefix).metric, decoded(prefix).target.hops[0].ifindex) == (20, 2)
    bench = Bench.filing([prefix], offer(KEY._replace(family=family_of(prefix)))).run(0.1)
    bench.handle(messages.RoutesSeen(tuple(RouteChange(route, True, True) for route in routes)))
    for route in routes:
        assert bench.run(0.1).kernel.by_class(address) is None
        bench.handle(messages.RoutesSeen((RouteChange(route, added=False),)))
    assert bench.run(0.1).kernel.by_class(address) == (EAST,)
    assert bench.cut().run(0).way(address) == (TUNNEL,)
