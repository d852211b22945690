"""Recursive routes in numbers and nestings that the simulated networks do not have."""

from ipaddress import ip_network

from hypothesis import given, settings
from hypothesis import strategies as st

from sidestep.core.control import actions, events
from sidestep.core.control.exit_reads import BLOCK
from sidestep.core.control.problems import Topic
from sidestep.core.control.status import State
from sidestep.core.fib.offers import RECURSIVE
from sidestep.core.fib.reasons import Reason
from sidestep.core.fib.routes import RouteWrite
from sidestep.core.model import Prefix
from sidestep.core.prefixes import PrefixIndex
from tests.core.control.bench import RING, Bench, snapshot
from tests.core.detector.bench import BGP, EAST, WEST, many, route

R2, R4 = "10.0.0.2", "10.0.0.4"
NESTED = "0.0.0.0/0", "10.0.0.0/8", "32.0.0.0/8", "32.1.0.0/16", "32.1.1.0/24", "32.2.0.0/16"


class BgpBench(Bench):
    def __init__(self, *arguments, **options):
        self.next_hops, self.changes, self.error = {}, 0, ""
        super().__init__(*arguments, **options)

    def bgp(self, next_hops, *, unseen=False):
        """None withdraws a route, and "" is one that does not recurse."""
        self.next_hops, self.changes = self.next_hops | next_hops, self.changes + 1
        for prefix, to in () if unseen else next_hops.items():
            new = route(prefix, WEST if to == R4 else EAST, protocol=BGP)
            self.router.change([new], added=to is not None)

    def repaired_to(self, address):
        return (router := self.repair(address)) and f"10.0.0.{router}"

    def _answers(self, action):
        yield from super()._answers(action)
        if isinstance(action, actions.ReadExits):
            found = {prefix: (to,) for prefix, to in self.next_hops.items() if to}
            yield events.ExitsRead(found, str(self.changes), self.error)


@settings(max_examples=20)
@given(
    st.lists(
        st.dictionaries(st.sampled_from(NESTED), st.sampled_from([R2, R4, "", None])), max_size=5
    )
)
def test_each_address_is_repaired_to_the_exit_of_its_longest_match(steps):
    bench = BgpBench.reading()
    for step in [*steps, dict.fromkeys(NESTED)]:
        bench.bgp(step)
        bench.wait(1.2)
        routed = PrefixIndex(prefix for prefix, to in bench.next_hops.items() if to is not None)
        for address in (str(ip_network(prefix)[-1]) for prefix in NESTED):
            best = next(iter(routed.matches(address)), None)
            assert bench.repaired_to(address) == (bench.next_hops.get(best) or None)
        assert bench.repaired_to("10.0.0.5") == "10.0.0.5"
    assert (bench.state, len(bench.router.kernel.table)) == (State.READY, 4)


def test_a_new_next_hop_that_the_kernel_does_not_show_is_found():
    bench = BgpBench.reading()
    bench.bgp({"32.0.0.0/8": R2})
    bench.wait(2)
    bench.bgp({"32.0.0.0/8": "10.0.0.3"}, unseen=True)
    bench.wait(2)
    assert bench.repaired_to("32.0.0.1") == "10.0.0.3"


def test_a_router_with_no_such_routes_asks_nothing():
    bench = BgpBench.reading()
    assert bench.took(actions.ReadExits) == []
    bench.router.change([from_bird := route("172.16.0.0/24", EAST, protocol=12)])
    bench.wait(0.1)
    bench.read(snapshot(prefixes=[Prefix(from_bird.prefix, "2")]))
    bench.took(actions.ReadExits)
    bench.wait(3)
    assert bench.took(actions.ReadExits) == []


def test_an_exit_outside_the_island_or_the_igp_gets_no_tunnel():
    bench = BgpBench.reading(snapshot(members="1345"))
    bench.bgp({"32.0.0.0/8": R2, "33.0.0.0/8": "192.0.2.1"})
    bench.wait(2)
    keys = (key for key in bench.view.offering.sizes if key.kind == RECURSIVE)
    reasons = {bench.view.kernel.plan.planned(key).unprotected.reason for key in keys}
    assert reasons == {Reason.EXIT_OUTSIDE, Reason.NOT_OVER_THE_IGP}
    assert bench.repair("32.0.0.1") is bench.repair("33.0.0.1") is None


def test_excluded_prefixes_and_the_switch():
    for config in ('[repair]\nexclude_prefixes = ["32.0.0.0/8"]', "[recursive]\nenabled = false"):
        bench = BgpBench.reading(None, config)
        bench.bgp({"32.1.0.0/16": R2, "33.0.0.0/8": R2})
        bench.wait(2)
        assert bench.repaired_to("32.1.0.1") is None
        assert bench.repaired_to("33.0.0.1") == (None if "enabled" in config else R2)


def test_an_error_is_a_problem_until_a_later_read_works():
    bench = BgpBench.reading()
    bench.error = "zebra is not running"
    bench.bgp({"32.0.0.0/8": R2})
    bench.wait(2)
    assert (bench.state, bench.topics) == (State.READY, {Topic.RECURSIVE})
    bench.error = ""
    bench.wait(6)
    assert (bench.topics, bench.repaired_to("32.0.0.1")) == (set(), R2)


def test_many_routes_are_read_in_blocks_and_a_cut_rewrites_none():
    bench, prefixes = BgpBench.reading(), many(BLOCK + 256)
    bench.bgp(dict.fromkeys(prefixes, R2))
    bench.wait(0.4)
    assert bench.state is State.INSTALLING
    bench.wait(2)
    assert (bench.state, bench.repaired_to("32.8.255.1")) == (State.READY, R2)
    assert sum(any(b.longer for b in read.blocks) for read in bench.took(actions.ReadExits)) > 1

    bench.router.took(RouteWrite)
    bench.router.cut()
    bench.bgp(dict.fromkeys(prefixes))
    bench.read(snapshot(RING[1:]))
    bench.wait(3)
    [tunnel] = bench.router.way("32.8.255.1")
    assert tunnel.destination.endswith(".2")
    assert set(prefixes).isdisjoint(write.prefix for write in bench.router.seen(RouteWrite))
