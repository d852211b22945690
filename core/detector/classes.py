"""A class of prefixes as the detector has it, and the one function that picks its ways."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from sidestep.core.detector.links import Links
from sidestep.core.detector.messages import Watch
from sidestep.core.detector.proofs import Proofs
from sidestep.core.fib.groups import Shape
from sidestep.core.fib.offers import Offer, Way
from sidestep.core.fib.paths import Path
from sidestep.core.fib.routes import PLAIN_VNI, Hop, Hops


@dataclass(slots=True)
class Part:
    """Those of a class's prefixes that have the same next hops in the main table."""

    since: float
    prefixes: dict[str, None] = field(default_factory=dict)
    """In the order in which they came."""
    least: int = 0
    """The least number of the questions about it, once there are any."""
    unanswered_since: float = inf


@dataclass(eq=False, slots=True)
class PrefixClass:
    offer: Offer
    shape: Shape
    in_use: Hops
    """The next hops that it last took from the IGP."""
    parts: dict[Hops, Part] = field(default_factory=dict)
    lost: set[Hop] = field(default_factory=set)
    """Those in use that have failed. One that returns is a new next hop, and is asked about."""
    way: Way | None = None
    """The one that its traffic takes. None is the IGP's."""
    pinged: bool = False
    """Whether pings of its witness take that way, and have not failed."""
    yielded: bool = False
    """Whether it follows the main table until the IGP has moved all of its prefixes."""
    changed_at: float = -inf
    least: int = 0
    """The least number of the questions that can release it, once there are any."""
    ask_at: float = inf
    """When to begin to ask about its way."""
    heard_at: float = -inf
    """When `arrives` last changed."""
    arrives: dict[Hop, bool] = field(default_factory=dict)
    """What the neighbors that its ways lead to have said of their own ways in use."""
    unheard: set[Hop] = field(default_factory=set)
    """Those of them that have had time to say, and have not."""
    wrong: dict[str, None] = field(default_factory=dict)
    """Prefixes that are not its own, and yet lead to its groups. While there are any, it yields."""
    waiting: dict[str, None] = field(default_factory=dict)
    """Prefixes that go to another class once this one is at rest."""
    shares: dict[Hop, int] = field(default_factory=dict)
    """The further next hops that multipath gives it while it is at rest, with their weights."""

    @property
    def legs(self) -> Hops:
        """The next hops in use that have not failed."""
        return tuple(h for h in self.in_use if h not in self.lost) if self.lost else self.in_use

    @property
    def agrees(self) -> bool:
        """Whether the main table has the next hops in use for all of it."""
        return len(self.parts) == (self.in_use in self.parts)

    @property
    def at_rest(self) -> bool:
        return self.agrees and not (self.lost or self.yielded)

    def add(self, prefix: str, hops: Hops, now: float) -> None:
        if hops not in self.parts:
            self.parts[hops], self.least = Part(now), 0
        self.parts[hops].prefixes[prefix] = None

    def remove(self, prefix: str, hops: Hops) -> None:
        del self.parts[hops].prefixes[prefix]
        if not self.parts[hops].prefixes:
            del self.parts[hops]
            self.least = 0


class Choice(NamedTuple):
    ways: list[Way]
    """Those that work, the best first. After them comes the IGP's."""
    tests: set[Path]
    """What is to be tested while the class overrules the IGP."""
    pinged: bool = False


def choose(
    class_: PrefixClass, links: Links, proofs: Proofs, watch: Watch, is_routed: Callable[[], bool]
) -> Choice:
    """The next hops in use, the planned repairs, tunnels to the owner, and then backtracking.

    Unless the class `is_routed`, the main table would drop its packets.
    """
    offer, legs, witness = class_.offer, class_.legs, class_.offer.witness
    # Nothing is pinged for a class at rest, so no answer would ever bring back a way that failed.
    if class_.at_rest or not (witness and watch.proving and witness.destination in proofs.answered):
        witness = None

    def tests_of(way: Way, *, heard_too: bool = False) -> list[Path]:
        pinged = witness if offer.sole or (way.hops == legs and len(offer.owners) == 1) else None
        if not way.tunnel:
            unknown = (hop for hop in way.hops if heard_too or hop not in class_.arrives)
            return [pinged._replace(via=hop) for hop in unknown] if pinged else []
        tests = [way.proof] if way.proof and watch.proving else []
        # An endpoint that no longer knows the link passes a proof on all the same.
        if tests and pinged and not (way.whole and way.tunnel.vni == PLAIN_VNI):
            through = way.tunnel._replace(source=tests[0].source)
            tests.append(pinged._replace(via=tests[0].via, through=through))
        return tests

    def works(way: Way, *, pinging: bool = True) -> bool:
        denied = not (way.tunnel or class_.at_rest) and False in map(class_.arrives.get, way.hops)
        return not (
            denied or any(proofs.has_failed(p) for p in tests_of(way) if p.tunnel or pinging)
        )

    def starts_well(way: Way) -> bool:
        return any(links.is_alive(hop) and hop not in class_.in_use for hop in way.hops)

    # A plain repair is free of loops only beside the routes that it was planned for.
    planned = map(offer.ways_round, class_.in_use) if offer.expects(class_.in_use) else ()
    repairs = list(dict.fromkeys((*(way for ways in planned for way in ways), *offer.tunnels)))
    repairs = [way for way in repairs if not way.tunnel or way.device in links.working]
    # A way that needs the failed neighbor is taken once both have answered since the failure. But
    # where every way needs that neighbor, there is nothing to wait for.
    trials = {
        w: [w.needs, *tests_of(w)] for w in repairs if w.needs and class_.lost and watch.proving
    }
    passed = [way for way, tests in trials.items() if all(map(proofs.is_answering, tests))]
    # New trees restart the tests, and that is no reason to leave the way in use.
    serving = [way for way in trials if way == class_.way]
    hopeful = (*serving, *(way for way in repairs if way.at_once and watch.proving))
    passed += (way for way in hopeful if way.needs and not proofs.has_failed(way.needs))
    repairs = [way for way in repairs if not way.needs or way in passed]
    ways = [*[Way(legs)] * bool(legs), *filter(starts_well, repairs)]
    # Where a tunnel's tree is broken, the kernel hands its packets to the forwarder.
    ways += (way for way in repairs if way.tunnel and watch.backtracking and not starts_well(way))

    working = list(filter(works, ways))
    if legs and not class_.lost and working[:1] != ways[:1]:
        # The failure is another router's, and only the IGP knows the way round it.
        return Choice([], set(tests_of(ways[0])))
    # A detector that ends cannot take back its yes. So a ping that is lost casts doubt on it.
    watchful = tests_of(ways[0], heard_too=True) if legs and not class_.lost else ()
    if class_.lost:
        # A repair that nothing vouches for is better only than a route over a link that is down.
        up = {hop for hops in class_.parts for hop in hops if links.is_up(hop)}
        unpinged = [w for w in repairs if all(p.tunnel for p in tests_of(w)) and not w.whole]
        blind = [w for w in unpinged if not w.tunnel and w.hops[0] in class_.unheard]
        blind += (w for w in unpinged if w.tunnel and up & class_.lost)
        if blind and is_routed():
            working = [way for way in working if not (up and way in blind)]
            working.sort(key=blind.__contains__)
    # The others are tested from the first doubt on, so that they do not fail one after another.
    doubted = any(proofs.is_in_doubt(path) for way in ways[:1] for path in tests_of(way))
    doubted |= any(way.tunnel and not starts_well(way) for way in ways[:1])
    tested = ways if working[:1] != ways[:1] or (doubted and class_.lost) else ways[:1]
    if not legs and any(map(links.alive, class_.parts)):
        # The island may have no other path, so a search must have succeeded to outrank the IGP.
        working = [w for w in working if starts_well(w) or proofs.has_arrived(w.proof)]
    elif not (working or is_routed()):
        # A witness's answer may be lost in the very failure that the way avoids.
        working = [way for way in ways if works(way, pinging=False)]
    pinged = any(works(way) and not p.tunnel for way in working[:1] for p in tests_of(way))
    return Choice(working, set(watchful).union(*map(tests_of, tested), *trials.values()), pinged)
