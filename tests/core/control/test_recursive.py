"""Recursive routes in numbers and nestings that the simulated networks do not have."""

from ipaddress import ip_network

from hypothesis import given, settings
from hypothesis import strategies as st

from sidestep.core.control import actions, events
from sidestep.core.control.exit_groups import WRITE_SECONDS, WRITES
from sidestep.core.control.exit_reads import BLOCK
from sidestep.core.control.problems import Topic
from sidestep.core.control.status import State
from sidestep.core.detector import messages
from sidestep.core.fib import layout
from sidestep.core.fib.installed import Refusal
from sidestep.core.fib.main_table import RouteChange
from sidestep.core.fib.reasons import Reason
from sidestep.core.fib.routes import THROW
from sidestep.core.model import Prefix
from sidestep.core.prefixes import PrefixIndex
from tests.core.control.bench import EAST, EAST_TABLE, RING, WEST, Bench, igp_route, snapshot

R2, R4 = "10.0.0.2", "10.0.0.4"
NESTED = "0.0.0.0/0", "10.0.0.0/8", "32.0.0.0/8", "32.1.0.0/16", "32.1.1.0/24", "32.2.0.0/16"


class BgpBench(Bench):
    def __init__(self, *arguments, **options):
        self.next_hops, self.changes, self.error = {}, 0, ""
        self.tables, self.exits = {table: {} for table in layout.EXIT_TABLES}, ()
        super().__init__(*arguments, **options)

    def bgp(self, next_hops, *, unseen=False):
        """None withdraws a route, and "" is one that does not recurse."""
        self.next_hops, self.changes = self.next_hops | next_hops, self.changes + 1
        routes = ((igp_route(p, WEST if to == R4 else EAST), to) for p, to in next_hops.items())
        changes = (RouteChange(r._replace(protocol=186), to is not None, True) for r, to in routes)
        if not unseen:
            self.tell(events.KernelChanged(tuple(changes)))

    def repaired_to(self, address):
        """The router that a tunnel takes the address to, when all next hops have failed."""
        ends = set()
        for tunnel in (t for tables in self.exits for some in tables.pinned.values() for t in some):
            table = self.tables[tunnel.table]
            for prefix in PrefixIndex(table).matches(address)[:1]:
                if table[prefix] != THROW:
                    ends.add(f"10.0.0.{table[prefix].tunnel.destination.split('.')[3]}")
        assert len(ends) <= 1
        return ends.pop() if ends else None

    def _answers(self, action):
        yield from super()._answers(action)
        match action:
            case actions.ReadExits():
                found = {prefix: (to,) for prefix, to in self.next_hops.items() if to}
                yield events.ExitsRead(found, str(self.changes), self.error)
            case messages.UseExits(exits):
                self.exits = exits
            case actions.WriteRoutes(writes):
                for prefix, table, target, _ in (w for w in writes if w.table in self.tables):
                    self.tables[table].pop(prefix, None)
                    self.tables[table].update({prefix: target} if target else {})


def many(count):
    return [f"32.{n // 256}.{n % 256}.0/24" for n in range(count)]


def exit_writes(bench):
    writes = (write for action in bench.took(actions.WriteRoutes) for write in action.writes)
    return [write for write in writes if write.table in layout.EXIT_TABLES]


@settings(max_examples=30)
@given(
    st.lists(
        st.dictionaries(st.sampled_from(NESTED), st.sampled_from([R2, R4, "", None])), max_size=5
    )
)
def test_each_address_is_repaired_to_the_exit_of_its_longest_match(steps):
    bench = BgpBench.reading()
    for step in [*steps, dict.fromkeys(NESTED)]:
        bench.bgp(step)
        bench.wait(0.1)
        routed = PrefixIndex(prefix for prefix, to in bench.next_hops.items() if to is not None)
        for address in (str(ip_network(prefix)[-1]) for prefix in NESTED):
            best = next(iter(routed.matches(address)), None)
            assert bench.repaired_to(address) == (bench.next_hops.get(best) or None)
        assert [bench.repaired_to(address) for address in (R2, "198.18.0.3")] == [None, None]
    assert not any(bench.tables.values())
    assert (bench.state, bench.view.kernel.marks.entries) == (State.READY, {})


def test_many_routes_are_read_in_blocks_and_written_at_a_pace_and_a_cut_rewrites_none():
    bench, prefixes = BgpBench.reading(), many(2 * BLOCK)
    bench.bgp(dict.fromkeys(prefixes, R2))
    bench.wait(0.5)
    assert bench.state is State.INSTALLING
    assert 0 < len(exit_writes(bench)) <= 0.5 / WRITE_SECONDS * WRITES
    bench.wait(3)
    assert (bench.state, bench.repaired_to("32.15.255.1")) == (State.READY, R2)

    exit_writes(bench)
    bench.tell(events.KernelChanged(working=bench.working - {EAST.ifindex}))
    bench.pin(messages.Cause.CARRIER)
    bench.bgp(dict.fromkeys(prefixes))
    bench.read(snapshot(RING[1:]))
    bench.wait(1)
    assert (exit_writes(bench), bench.repaired_to("32.15.255.1")) == ([], R2)
    assert EAST_TABLE in bench.exits[0].pinned
    bench.wait(2)
    assert (bench.view.hold.pending, bench.repaired_to("32.15.255.1")) == (None, R2)
    bench.wait(5)  # BGP does not put them back.
    assert not any(bench.tables.values())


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
    from_bird = igp_route("172.16.0.0/24", EAST)._replace(protocol=12)
    bench.tell(events.KernelChanged((RouteChange(from_bird, added=True),)))
    bench.read(snapshot(prefixes=[Prefix(from_bird.prefix, "2")]))
    bench.took(actions.ReadExits)
    bench.wait(3)
    assert bench.took(actions.ReadExits) == []


def test_an_exit_outside_the_island_or_the_igp_gets_no_tables():
    bench = BgpBench.reading(snapshot(members="1345"))
    bench.bgp({"32.0.0.0/8": R2, "33.0.0.0/8": "192.0.2.1"})
    bench.wait(2)
    reasons = {group.exit for group in bench.view.recursive.by_exit.groups.values()}
    assert reasons == {Reason.EXIT_OUTSIDE, Reason.NOT_OVER_THE_IGP}
    assert not any(bench.tables.values())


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


def test_a_table_with_a_refused_write_is_not_used_until_it_has_been_written_again():
    bench = BgpBench.reading()
    bench.bgp({"32.0.0.0/8": R2})
    bench.wait(1.5)
    (tunnel,) = bench.exits[0].pinned[EAST_TABLE]
    write = next(write for write in exit_writes(bench) if write.table == tunnel.table)
    del bench.tables[tunnel.table][write.prefix]
    bench.tell(events.RoutesRefused((Refusal(write, "no memory"),)))
    assert (bench.exits[0].pinned[EAST_TABLE], bench.topics) == ((), {Topic.RECURSIVE})
    bench.wait(3)
    assert (bench.repaired_to("32.0.0.1"), bench.topics) == (R2, set())


def test_too_many_routes_bring_a_dump_that_leaves_them_out():
    bench = BgpBench.reading(None, "[recursive]\nmax_routes = 100")
    bench.tell(events.KernelDumped((), (), bench.interfaces, bench.working, frozenset()))
    bench.took(actions.DumpKernel)
    bench.bgp(dict.fromkeys(many(90), R2))
    assert bench.took(actions.DumpKernel) == []
    bench.bgp(dict.fromkeys(many(200), R2))
    (dump,) = bench.took(actions.DumpKernel)
    assert (dump.mesh.most, f"{R2}/32" in dump.mesh.known) == (100, True)
