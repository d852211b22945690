"""Hold, ask, release among several real detectors, whose datagrams are late, reordered or lost."""

import random
from functools import partial
from graphlib import CycleError, TopologicalSorter
from heapq import heappop, heappush
from itertools import count
from math import inf

import pytest

from sidestep.core.detector import messages as m
from sidestep.core.detector.holds import Holds
from sidestep.core.detector.questions import BLOCKED, Questions
from sidestep.core.fib.offers import OWN, Offer, fingerprint
from sidestep.core.fib.routes import Hop, Leg
from tests.core.detector.bench import EAST, KEY, NORTH, WEST, Bench, Machine, peer, route

PREFIX, ADDRESS = "10.0.0.0/32", "10.0.0.0"
"""It is router 0's."""


def hop(router):
    """Each router's interface is numbered for the neighbor on it."""
    return Hop(router + 1, f"10.1.0.{router}")


class Router(Machine):
    def __init__(self, network, number, neighbors):
        self.network, self.number = network, number
        links = frozenset(hop(n).ifindex for n in neighbors)
        super().__init__(links)
        legs = tuple((Leg(link), ()) for link in links)
        watch = m.Watch(frozenset({number + 1}), links, hold=60, probing=False, proving=False)
        self.handle(watch, m.Offers((Offer(KEY, frozenset({1}), legs),)))
        self.handle(m.Assign(KEY if number else OWN, (PREFIX,)))

    def act(self, out):
        if isinstance(out, m.Questions | m.Answers):
            self.network.send(out.neighbor.ifindex - 1, out._replace(neighbor=hop(self.number)))
        return super().act(out)


class Network:
    def __init__(self, seed, size, *, equal_costs):
        self.rng = rng = random.Random(seed)
        ring = [(n, (n + 1) % size) for n in range(size)]
        chords = [tuple(rng.sample(range(size), 2)) for _ in range(2)]
        self.links = sorted({ends for link in ring + chords for ends in (link, link[::-1])})
        self.equal_costs, self.now, self.loss = equal_costs, 0, rng.choice([0, 0.3])
        self._events, self._order = [], count()
        self.routers = [Router(self, n, [b for a, b in self.links if a == n]) for n in range(size)]
        self.looped = self.igp_looped = False

    def at(self, time, action):
        heappush(self._events, (time, next(self._order), action))

    def send(self, to, datagram):
        if self.rng.random() >= self.loss:
            delay = self.rng.choice([0.001, 0.001, 0.02, 0.2]) * self.rng.random()
            self.at(self.now + delay, lambda: self.routers[to].handle(datagram))

    def new_metrics(self):
        """Each router's next hops under them."""
        metric = {link: self.rng.choice([1, 1, 2, 9]) for link in self.links}
        cost = [0] + [inf] * (len(self.routers) - 1)
        for a, b in self.links * len(cost):
            cost[a] = min(cost[a], metric[a, b] + cost[b])
        return {
            n: [hop(b) for a, b in self.links if a == n and cost[a] == metric[a, b] + cost[b]][
                : None if self.equal_costs else 1
            ]
            for n in range(1, len(cost))
        }

    def schedule(self, changes):
        """The first is the state at the start. Returns the last."""
        done = [0] * len(self.routers)
        for change in range(changes + 1):
            for n, hops in (routes := self.new_metrics()).items():
                done[n] = max(done[n], 1) + self.rng.random() * 0.1 if change else 0
                new = [route(PREFIX, *hops)]
                self.at(done[n], lambda n=n, new=new: self.routers[n].change(new))
        return routes

    def run(self, until):
        while (now := min(until, *(r.due for r in self.routers), self._next)) < until:
            self.now = max(self.now, now)
            for router in self.routers:
                router.now = self.now
            if self._next <= self.now:
                heappop(self._events)[2]()
            for router in self.routers:
                router.run(0)
            self.looped |= self._loops(lambda kernel: kernel.way(ADDRESS))
            self.igp_looped |= self._loops(lambda kernel: kernel.by_main(ADDRESS))
        return self

    @property
    def _next(self):
        return self._events[0][0] if self._events else inf

    def _loops(self, way):
        graph = {r.number: [h.ifindex - 1 for h in way(r.kernel)] for r in self.routers}
        try:
            TopologicalSorter(graph).prepare()
        except CycleError:
            return True
        return False


@pytest.mark.parametrize("equal_costs", [False, True])
def test_no_order_of_changes_and_datagrams_makes_a_loop_and_all_holds_end(equal_costs):
    igp_loops = 0
    for seed in range(40):
        network = Network(seed, 5, equal_costs=equal_costs)
        last = network.schedule(changes=1 + seed % 6)
        assert not network.run(30).looped, seed
        igp_loops += network.igp_looped
        for n, hops in last.items():
            router = network.routers[n]
            assert (router.kernel.by_class(ADDRESS), router.kernel.rule) == (tuple(hops), False)
            assert router.due == inf, seed
    assert igp_loops > 5


@pytest.mark.parametrize("fresh", [True, False])
def test_a_yes_from_before_the_last_change_would_make_a_loop(fresh, monkeypatch):
    if not fresh:
        monkeypatch.setattr(Questions, "fresh", lambda self: setattr(self, "_number", 1) or 1)
    network = Network(0, 3, equal_costs=False)

    def send(to, datagram):
        is_late = to == 1 and isinstance(datagram, m.Answers) and 1 <= network.now < 1.2
        network.at(
            network.now + (0.5 if is_late else 0.001), partial(network.routers[to].handle, datagram)
        )

    network.send = send
    for time, n, by in ((0, 1, 0), (0, 2, 0), (1, 1, 2), (1.05, 1, 0), (1.2, 2, 1), (1.4, 1, 2)):
        network.at(time, partial(network.routers[n].change, [route(PREFIX, hop(by))]))
    assert (network.run(2).igp_looped, network.looped) == (True, not fresh)


def test_a_no_that_its_yes_has_overtaken_does_not_undo_it():
    questions, yes = Questions([], in_use=False), frozenset({1})
    least = questions.fresh()
    questions.ask((WEST,), PREFIX, least, 0)
    questions.finish(None, yes, 0)
    for passed in (yes, frozenset()):
        questions.answered(m.Answers(WEST, WEST.gateway, (m.Answer(PREFIX, least, passed),)), 0)
    assert questions.ask((WEST,), PREFIX, least, 0) == yes


def test_a_yes_is_void_once_the_route_has_changed_again():
    questions, yes = Questions([], in_use=False), frozenset({1})
    first = questions.fresh()
    questions.ask((WEST,), PREFIX, first, 0)
    questions.finish(None, yes, 0)
    questions.answered(m.Answers(WEST, WEST.gateway, (m.Answer(PREFIX, first, yes),)), 0)
    assert questions.ask((WEST,), PREFIX, first, 0) == yes
    assert questions.ask((WEST,), PREFIX, questions.fresh(), 0) is None


def test_a_router_that_holds_a_prefix_says_no_without_asking_on():
    bench = Bench.filing([PREFIX]).run(1)
    bench.passed = None
    bench.change([route(PREFIX, WEST)]).run(0.01).took(m.Answers)
    bench.handle(m.Questions(NORTH, "10.3.0.1", (m.Question(PREFIX, 1, 9),))).run(0)
    assert [each.entries for each in bench.took(m.Answers)] == [(m.Answer(PREFIX, 1, BLOCKED),)]


def test_a_neighbors_questions_are_bounded_and_forgotten():
    bench = Bench.filing().run(1)
    bench.passed = None
    for n in range(30):
        entries = (m.Question(f"10.{n}.{k // 256}.{k % 256}/32", 1, 255) for k in range(1000))
        bench.handle(m.Questions(WEST, "10.2.0.1", tuple(entries)))
    assert sum(len(each.entries) for each in bench.run(1).took(m.Answers)) <= 21_000
    assert (bench.turns, bench.seen(m.Datagram)) == (bench.run(2).turns, [])


@pytest.mark.parametrize(
    ("origin", "read"),
    [(peer(EAST).neighbor, [EAST.ifindex]), (peer(WEST).neighbor, []), ("far", [])],
)
def test_only_a_neighbors_alert_that_came_the_long_way_has_its_link_read(origin, read):
    bench = Bench.filing().run(1).handle(m.Alert(WEST, fingerprint(origin), 1, trees_in_use=False))
    assert [each.ifindex for each in bench.took(m.MeasureLink)] == read


def test_a_slow_neighbor_cannot_revive_an_old_alert():
    last = 2**32 - 1
    bench, alert = Bench.filing().run(1), partial(m.Alert, WEST, 7, trees_in_use=False)
    assert bench.handle(alert(last)).took(m.Alert)
    assert not bench.run(10).handle(alert(last), alert(last - 5)).took(m.Alert)
    assert bench.handle(alert(3)).took(m.Alert)  # The numbers wrap round.
    assert bench.run(40).handle(alert(1)).took(m.Alert)  # Its origin has rebooted.


def test_a_hold_that_lasts_costs_no_decisions_for_what_is_repeated(monkeypatch):
    bench, held = Bench.filing().run(1), "10.0.0.3/32"
    bench.passed = BLOCKED
    bench.change([route(held, WEST)])
    question = m.Questions(NORTH, NORTH.gateway, (m.Question(held, 1, 64),), False)
    alert = m.Alert(WEST, 7, 1, trees_in_use=False)
    bench.handle(question, alert).run(0.05).took(m.Answers)
    rounds, finish = [], Holds.answer
    monkeypatch.setattr(Holds, "answer", lambda *all_: rounds.append(all_) or finish(*all_))
    for _ in range(100):
        bench.handle(question, alert).run(0.02)
    assert bench.way() == (EAST,)
    assert [each.entries[0].passed for each in bench.seen(m.Answers)] == [BLOCKED] * 100
    assert len(bench.seen(m.Questions)) >= 2 * 19
    assert len(rounds) < 19


@pytest.mark.parametrize("burst", [1, 1000])
def test_an_alert_is_passed_on_once_however_many_are_on_their_way(burst):
    bench = Bench.filing().run(1)
    alerts = [m.Alert(WEST, 7, number, trees_in_use=False) for number in range(burst)]
    onward = bench.handle(*alerts).took(m.Alert)
    assert len({alert.neighbor for alert in onward} - {WEST}) == 2
    assert (bench.kernel.rule, bench.run(0.1).handle(*alerts).took(m.Alert)) == (True, [])
    assert not bench.run(1).kernel.rule
