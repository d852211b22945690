"""The classes' table against the main one, and the work that it takes."""

import random
from collections import Counter
from ipaddress import ip_network

import pytest

from sidestep.core.detector import messages as m
from sidestep.core.detector.budget import WRITES_A_SECOND
from sidestep.core.detector.holds import LONGEST_HOLD
from sidestep.core.detector.nexthops import GROUP_SIZE, SMALL
from sidestep.core.fib.layout import CLASS_TABLE
from sidestep.core.fib.offers import OWN, RECURSIVE, ClassKey, Way
from sidestep.core.fib.reasons import Standing
from sidestep.core.fib.routes import THROW, RouteChange, RouteWrite
from sidestep.core.prefixes import family_of, prefix_bits
from tests.core.detector.bench import (
    BGP,
    BY_TUNNEL,
    EAST,
    HOPS,
    KEY,
    LINKS,
    NORTH,
    PROOF,
    STATIC,
    STRANGER,
    TUNNEL,
    WEST,
    WITNESS,
    Bench,
    many,
    offer,
    route,
)
from tests.core.detector.kernel import SWALLOWED

NESTED = (
    *("0.0.0.0/0", "10.0.0.0/8", "10.0.0.3/32", "10.1.0.0/16", "10.1.1.0/24", "10.1.2.0/24"),
    *("::/0", "fd00::/16", "fd00:1::/32", "fd00:2::/32"),
)
ADDRESSES = [str(ip_network(prefix)[-1]) for prefix in NESTED]
KINDS = ("intra", ("3",)), ("intra", ("3",), "twin"), ("intra", ("4",)), (RECURSIVE, ("10.0.0.3",))
KEYS = [ClassKey(family, *kind) for family in (4, 6) for kind in KINDS]
BIRD, FAR = 12, 196
"""The second is for FRR's static routes, which may be recursive."""


class Storm:
    """Everything that can happen to one router, in any order."""

    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.igp = rng.choice([188, BIRD])
        limit = rng.choice([1, 1000, 1000])
        self.bench = Bench.filing((), probing=False, max_routes=limit, interval=0.1)
        self.bench.handle(self.bench.watch._replace(paths=(WITNESS,)))
        self.assigned = {}
        self.offer()
        for _ in range(3):
            self.igp_route()
            self.assign()

    def prefixes(self):
        return self.rng.sample(NESTED, self.rng.choice([1, 1, 3, len(NESTED)]))

    def hops(self):
        return self.rng.sample(HOPS, self.rng.choice([1, 1, 2]))

    def igp_route(self):
        hops = self.hops()
        self.bench.change(route(p, *hops, protocol=self.igp) for p in self.prefixes())

    def other_route(self):
        protocol, metric = self.rng.choice([(STATIC, 0), (STATIC, 99), (BGP, 20), (FAR, 20)])
        prefix = self.rng.choice(NESTED)
        self.bench.change([route(prefix, *self.hops(), protocol=protocol, metric=metric)])

    def withdraw(self, *, told=True):
        routes = self.bench.kernel.dump()
        gone = self.rng.sample(routes, min(len(routes), self.rng.choice([1, 4])))
        self.bench.change(gone, added=False, told=told)

    def overflow(self):
        self.withdraw(told=False)
        self.bench.change([route(self.rng.choice(NESTED), *self.hops())], told=False)
        self.bench.handle(m.RoutesUnsure(lost=True))

    def assign(self):
        kind = self.rng.choice([*KINDS, *KINDS, None, OWN])
        for prefix in self.prefixes():
            key = ClassKey(family_of(prefix), *kind) if kind in KINDS else kind
            self.assigned[prefix] = key
            self.bench.handle(m.Assign(key, (prefix,)))

    def offer(self):
        rng, ways = self.rng, [BY_TUNNEL, *(Way((hop,)) for hop in HOPS)]
        self.offers = {
            key: offer(key, rng.choice([HOPS, HOPS, self.hops()]), tuple(rng.sample(ways, 2)))
            ._replace(witness=WITNESS, sole=True)
            for key in rng.sample(KEYS, 7)
        }  # fmt: skip
        self.bench.handle(m.Offers(tuple(self.offers.values())))

    def link(self):
        ifindex, kernel = self.rng.choice(sorted(LINKS)), self.bench.kernel
        if ifindex in kernel.working and self.rng.random() < 0.5:
            over_it = (r for r in kernel.dump() if {h.ifindex for h in r.target.hops} == {ifindex})
            self.bench.change(over_it, added=False, told=False)
        self.bench.carrier(kernel.working ^ {ifindex})

    def refuse(self):
        kind = self.rng.choice([RouteWrite, m.WriteGroup, m.WriteMember, (), ()])
        self.bench.refuses = lambda w: (
            isinstance(w, kind) and w[-1] is not None and self.rng.random() < 0.5
        )

    def meddle(self):
        prefix = self.rng.choice(NESTED)
        if self.rng.random() < 0.3:
            self.bench.kernel.wipe()
            self.bench.handle(m.Wiped())
        elif self.bench.kernel.table.pop(prefix_bits(prefix), None):
            change = RouteChange(route(prefix)._replace(table=CLASS_TABLE), added=False)
            self.bench.handle(m.RoutesSeen((change,)))

    def others(self):
        self.bench.passed = self.rng.choice([None, (), {3}, {STRANGER}])
        self.bench.passed_now = self.rng.choice([(), {3}])
        self.bench.broken = set(self.rng.sample([PROOF, WITNESS.destination, "", ""], 2))
        entries = tuple(m.Question(p, self.rng.randrange(9), 2) for p in self.prefixes())
        self.bench.handle(m.Questions(WEST, "10.2.0.1", entries), m.Alive())

    def rage(self, steps):
        usual = [self.igp_route, self.assign, self.withdraw, self.other_route, self.link] * 2
        rare = self.overflow, self.offer, self.refuse, self.meddle, self.others
        for _ in range(steps):
            self.rng.choice([*usual, *rare])()
            if pause := self.rng.choice([0, 0, 0.001, 0.05, 0.3]):
                self.bench.run(pause)

    def calm(self):
        bench = self.bench
        bench.refuses, bench.passed, bench.broken = lambda write: False, {3}, set()
        bench.passed_now = {3}
        if not bench.kernel.working >= LINKS:
            bench.carrier(LINKS)
        bench.run(0).handle(m.Alive()).run(10)
        if bench.kernel.rule:  # A repair waits for the IGP to bring back a route.
            bench.now += LONGEST_HOLD
            bench.run(10)

    def should_be_filed(self, prefix):
        routes, key = self.bench.kernel.main.get(prefix_bits(prefix)), self.assigned.get(prefix)
        if not routes or key not in self.offers or self.bench.detector.table.mirror.left_out:
            return False
        winner = routes[min(routes)]
        protocols = (BIRD, BGP, FAR) if key.kind == RECURSIVE else (BIRD, 188)
        return winner.protocol in protocols and self.offers[key].expects(winner.target.hops)


@pytest.fixture(params=["few", "many"])
def _scale(request, monkeypatch):
    """A handful of prefixes can stand for more than one turn or one group takes."""
    if request.param == "many":
        sizes = {"table.FEW": 1, "holds.FEW": 1, "nexthops.GROUP_SIZE": 2, "nexthops.SMALL": 1}
        for name, small in sizes.items():
            monkeypatch.setattr(f"sidestep.core.detector.{name}", small)


def largest_collection(thing):
    sizes = {k: len(v) for k, v in vars(thing).items() if isinstance(v, dict | set | list)}
    sizes |= {k: len(+v) for k, v in vars(thing).items() if isinstance(v, Counter)}
    return max(sizes.items(), key=lambda item: item[1])


@pytest.mark.usefixtures("_scale")
def test_after_anything_the_table_agrees_with_the_main_one_and_nothing_is_left_over():
    for seed in range(60):
        storm = Storm(seed)
        bench, kernel = storm.bench, storm.bench.kernel
        for _ in range(2):
            storm.rage(20)
            storm.calm()
            for prefix, address in zip(NESTED, ADDRESSES, strict=True):
                assert kernel.by_class(address) in (None, kernel.by_main(address)), (seed, prefix)
                if storm.should_be_filed(prefix):
                    assert kernel.by_class(address), (seed, prefix)
            assert (kernel.rule, bench.seen(m.Progress)[-1].busy) == (False, False), seed
            assert bench.turns == bench.run(5).turns, seed
        last = storm.rng.choice([None, OWN])
        bench.handle(m.Assign(last, NESTED)).run(1)
        assert (kernel.table, kernel.groups, kernel.members) == ({}, {}, {}), seed
        bench.change(kernel.dump(), added=False)
        bench.handle(m.Assign(None, NESTED), m.Offers(()), m.RoutesUnsure(lost=False)).run(1)
        table = bench.detector.table
        for part in (table, table.nexthops, table.mirror):
            assert largest_collection(part)[1] == 0, (seed, largest_collection(part))
        assert not any(map(table.index.matches, ADDRESSES)), seed


@pytest.mark.usefixtures("_scale")
def test_no_packet_is_ever_swallowed_or_taken_from_the_owners_route():
    for seed in range(60):
        storm = Storm(seed)
        kernel = storm.bench.kernel
        for _ in range(30):
            storm.rage(1)
            storm.bench.run(0)
            for address in ADDRESSES:
                routes, way = kernel.main.longest(address), kernel.way(address)
                assert way != SWALLOWED, seed
                # A prefix that has just lost its route may still be held, or nobody has said so.
                unread = storm.bench.detector.table.mirror.unsure
                held = kernel.table.longest_key(address) > kernel.main.longest_key(address)
                if routes and routes[min(routes)].protocol == STATIC and not (held or unread):
                    assert way == kernel.by_main(address), (seed, address)


SIZES = SMALL + 1, 2 * GROUP_SIZE + 1


def filed(size, family=4, hops=(EAST,), ways=(BY_TUNNEL,)):
    """At rest. Returns the bench, the prefixes, and the addresses of a few."""
    prefixes, offered = many(size, family), offer(KEY._replace(family=family), hops, ways)
    bench = Bench.filing(prefixes, offered, hops).run(1)
    assert len(bench.took(RouteWrite)) == size or size <= SMALL
    return bench, prefixes, [p.partition("/")[0] for p in (*prefixes[::200], prefixes[-1])]


@pytest.mark.parametrize("family", [4, 6])
@pytest.mark.parametrize("hops", [(EAST,), (EAST, NORTH)])
@pytest.mark.parametrize("fail", [Bench.cut, Bench.silence])
def test_the_writes_that_repair_do_not_depend_on_the_number_of_prefixes(fail, hops, family):
    counts = []
    for size in (GROUP_SIZE + 1, 3 * GROUP_SIZE + 1):
        bench, _, addresses = filed(size, family, hops)
        fail(bench).run(0)
        while not bench.kernel.rule:
            bench.run(0.001)
        assert set(map(bench.way, addresses)) == {hops[1:] or (TUNNEL,)}
        counts.append(len(bench.seen(m.Write)))
    assert counts[0] == counts[1] <= 2


@pytest.mark.parametrize("size", SIZES)
def test_a_cut_and_the_igps_answer_to_it_rewrite_no_route(size):
    bench, prefixes, addresses = filed(size)
    bench.change((route(p, EAST) for p in prefixes), added=False, told=False).cut().run(3)
    assert set(map(bench.way, addresses)) == {(TUNNEL,)}
    bench.change(route(p, NORTH) for p in prefixes).run(2)
    assert set(map(bench.kernel.by_class, addresses)) == {(NORTH,)}
    assert (bench.seen(RouteWrite), bench.kernel.rule) == ([], False)


@pytest.mark.parametrize("family", [4, 6])
@pytest.mark.parametrize("ways", [(), (BY_TUNNEL,)])
def test_a_small_class_never_makes_the_kernel_wait_for_a_grace_period(ways, family):
    bench, prefixes, addresses = filed(SMALL, family, ways=ways)
    assert bench.kernel.grace_periods == 0
    bench.change((route(p, EAST) for p in prefixes), added=False, told=False).cut()
    bench.kernel.grace_periods = 0  # The kernel has deleted the next hop by itself.
    bench.run(0)
    assert set(map(bench.way, addresses)) == {
        (TUNNEL,) if ways else bench.kernel.by_main(addresses[0])
    }
    bench.change(route(p, NORTH) for p in prefixes).run(2)
    assert set(map(bench.kernel.by_class, addresses)) == {(NORTH,)}
    assert bench.kernel.grace_periods == 0


def test_one_changed_prefix_is_one_write():
    bench, (first, second, third, *_), _ = filed(SIZES[-1])
    bench.change([route(new := "33.0.0.0/8", EAST)]).handle(m.Assign(KEY, (new,)))
    assert len(bench.run(1).took(m.Write)) == 1
    bench.change([route(first, WEST, protocol=STATIC, metric=0)])
    assert bench.run(1).took(m.Write) == [RouteWrite(CLASS_TABLE, first, None)]
    bench.change([route(second, EAST)], added=False)
    assert bench.run(1).took(m.Write) == [RouteWrite(CLASS_TABLE, second, None)]
    bench.change([route(inner := third.replace("/24", "/25"), WEST, protocol=STATIC)])
    assert bench.run(1).took(m.Write) == [RouteWrite(CLASS_TABLE, inner, THROW)]


OWN_CHANGES = {
    "static": lambda b, ps: b.change(route(p, NORTH, protocol=STATIC, metric=0) for p in ps),
    "more specific": lambda b, ps: b.change(route(p[:-2] + "25", NORTH, protocol=BGP) for p in ps),
    "withdrawn": lambda b, ps: b.change((route(p, EAST) for p in ps), added=False),
    "moved": lambda b, ps: b.change(route(p, NORTH) for p in ps),
}


@pytest.mark.parametrize("passed", [None, {STRANGER}])
@pytest.mark.parametrize(("size", "changed"), [(3, 1), (3, 3), (2000, 1500), (2000, 2000)])
@pytest.mark.parametrize("change", OWN_CHANGES)
def test_a_prefixs_own_change_is_followed_within_50_ms(change, size, changed, passed):
    prefixes = many(size)
    bench = Bench.filing([*prefixes, "10.0.0.3/32"], offer(witness=WITNESS)).run(1)
    bench.passed = passed
    bench.handle(m.Alert(WEST, 7, 1, trees_in_use=False))
    OWN_CHANGES[change](bench, prefixes[:changed]).run(0.05)
    addresses = [prefix.partition("/")[0] for prefix in prefixes]
    assert bench.kernel.rule
    assert list(map(bench.way, addresses)) == list(map(bench.kernel.by_main, addresses))
    bench.run(5)
    assert {*map(bench.kernel.by_class, (*addresses[changed:], "10.0.0.3"))} == {(EAST,)}


@pytest.mark.parametrize("hops", [(), (EAST, NORTH)])
def test_a_large_class_is_taken_apart_a_little_at_a_time(hops):
    bench, prefixes, addresses = filed(size := 3000)
    bench.change((route(prefix, *hops or [EAST]) for prefix in prefixes), added=bool(hops))
    [class_] = bench.detector.table.classes.values()
    while class_.parts:
        bench.run(0.001)
        before, size = size, sum(len(part.prefixes) for part in class_.parts.values())
        assert before - size < 1500 and bench.now < 3
    assert set(map(bench.run(1).kernel.by_class, addresses)) == {hops or None}


def test_many_routes_are_written_at_a_pace():
    bench = Bench.filing(many(4000)).run(0.2)
    assert 0 < len(bench.seen(RouteWrite)) <= 0.35 * WRITES_A_SECOND
    assert bench.seen(m.Progress)[-1].busy
    assert (len(bench.run(1).seen(RouteWrite)), bench.seen(m.Progress)[-1].busy) == (4000, False)


def standing(bench, prefix="10.0.0.3/32"):
    return [told.standing for told in bench.seen(m.Standings) if prefix in told.prefixes][-1]


def test_a_prefix_is_filed_only_under_an_agreeing_route_of_the_igp():
    bench, prefix = Bench.filing(()).run(1), "10.0.0.3/32"
    assert standing(bench.handle(m.Assign(KEY, (prefix,))).run(1)) is Standing.NO_ROUTE
    for each, expected in (
        (route(prefix, WEST), Standing.OTHER_PRIMARY),
        (route(prefix, EAST)._replace(labeled=True), Standing.OTHER_WINS),
        (route(prefix, EAST), Standing.FILED),
        (route(prefix, EAST, protocol=STATIC, metric=0), Standing.OTHER_WINS),
    ):
        assert standing(bench.change([each]).run(1)) is expected
        assert bool(bench.kernel.table) == (expected is Standing.FILED)


def test_a_route_that_lists_a_next_hop_twice_or_a_way_that_is_offered_twice_is_filed():
    twice = offer(ways=(BY_TUNNEL, BY_TUNNEL._replace(hops=(WEST, NORTH))))
    for bench in (Bench.filing(hops=(EAST, EAST)), Bench.filing(offered=twice)):
        assert bench.run(1).seen(m.KernelRefused) == []
        assert bench.cut().run(0).way() == (TUNNEL,)


@pytest.mark.parametrize("kind", [RouteWrite, m.WriteGroup, m.WriteMember])
@pytest.mark.parametrize("filed_before", [False, True])
def test_a_refused_write_is_tried_again_once_a_second(kind, filed_before):
    bench = Bench.filing(["10.0.0.3/32"] * filed_before, offer(ways=())).run(1)
    bench.refuses = lambda write: isinstance(write, kind)
    bench.change(route(prefix, EAST) for prefix in ("10.0.0.3/32", "10.9.0.0/16"))
    bench.handle(m.Offers((offer(),)), m.Assign(KEY, ("10.0.0.3/32", "10.9.0.0/16"))).run(1)
    for _ in range(3):
        bench.log.clear()
        assert 0 < len(bench.handle(m.Alive()).run(1).seen(m.KernelRefused)) < 20
    bench.refuses = lambda write: False
    bench.handle(m.Alive()).run(1).cut().run(0)
    assert bench.way() == bench.way("10.9.0.0") == (TUNNEL,)


def test_a_way_that_the_kernel_never_takes_does_not_disturb_the_others():
    bench = Bench.filing(offered=offer(ways=(BY_TUNNEL, Way((NORTH,)))))
    bench.refuses = lambda write: isinstance(write, m.WriteMember) and write.member.tunnel
    bench.run(1).log.clear()
    assert bench.handle(m.Alive()).run(1).seen(m.WriteGroup) == []
    assert bench.cut().run(0).way() == (NORTH,)


@pytest.mark.parametrize("size", SIZES)
def test_a_class_moves_to_a_shorter_way_with_no_spell_on_the_igps(size):
    shorter = Way((NORTH,), needs=PROOF)
    bench, _, addresses = filed(size, ways=(shorter, BY_TUNNEL))
    bench.cut()
    taken = set()
    for _ in range(100):
        taken.update(map(bench.run(0.005).kernel.by_class, addresses))
    assert taken - {(TUNNEL,)} == set(map(bench.kernel.by_class, addresses)) == {(NORTH,)}
    bench.handle(bench.watch._replace(trees=bench.watch.trees + 1)).run(0)
    assert set(map(bench.kernel.by_class, addresses)) == {(NORTH,)}, "new trees restart its tests"


def test_a_dead_daemons_writes_are_not_reported_to_the_next():
    bench = Bench.filing().run(1)
    assert bench.took(m.Progress)[-1].writes == 1
    assert bench.handle(m.DaemonGone()).run(1).took(m.Progress)[-1].writes == 0
