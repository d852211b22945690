"""One detector on a fake clock and a fake kernel, with neighbors that answer as they are set to."""

from heapq import heappop, heappush
from itertools import count, islice

from sidestep.core.detector import messages as m
from sidestep.core.detector.detector import Detector
from sidestep.core.fib.layout import MAIN_TABLE
from sidestep.core.fib.offers import ClassKey, Offer, Way
from sidestep.core.fib.paths import Path
from sidestep.core.fib.routes import Hop, KernelRoute, Kind, Leg, RouteChange, Target, Tunnel
from tests.core.detector.kernel import MARKERS, Kernel

EAST, WEST, NORTH = HOPS = tuple(Hop(n, f"10.{n}.0.2") for n in (1, 2, 3))
DEVICE, OWNER, STRANGER = 20, 3, 9
LINKS = frozenset({1, 2, 3, DEVICE})
TUNNEL = Tunnel("198.19.0.3", "10.0.0.1")
PROOF = Path(TUNNEL.destination, TUNNEL.source, ("198.18.0.1", "198.19.0.1"), WEST, tunnel=True)
WITNESS = PROOF._replace(destination="10.0.0.3", via=EAST, tunnel=False)
BY_TUNNEL = Way((WEST,), TUNNEL, DEVICE, PROOF, whole=True)
KEY = ClassKey(4, "intra", ("3",))
BGP, STATIC = 186, 4
_TURN = 256


def peer(hop):
    n = hop.ifindex
    return m.Peer(n, f"r{hop.gateway}", Leg(n), f"eth{n}", f"10.{n}.0.1", hop.gateway, "mac")


def route(prefix, *hops, protocol=188, metric=20):
    return KernelRoute(MAIN_TABLE, prefix, metric, protocol, Target(Kind.UNICAST, hops))


def offer(key=KEY, primary=(EAST,), ways=(BY_TUNNEL,), **fields):
    return Offer(key, frozenset({OWNER}), tuple((Leg(h.ifindex), ways) for h in primary), **fields)


def many(number, family=4):
    pattern = "32.{}.{}.0/24" if family == 4 else "fd00:1{:02x}:1{:02x}::/48"
    return [pattern.format(*divmod(n, 256)) for n in range(number)]


class Machine:
    """The detector's process. It logs all output, and does what concerns the kernel."""

    def __init__(self, working=LINKS):
        self.detector, self.kernel, self.now = Detector(MARKERS), Kernel(working), 0.0
        self.log, self.turns = [], 0
        self.refuses = lambda write: False
        self._arrivals, self._order, self._dump = [], count(), None
        self.handle(m.LinksSeen(self.kernel.working))

    @property
    def due(self):
        return min(self.detector.wake_at, self.detector.review_at)

    def handle(self, *events):
        for event in events:
            self._do(self.detector.handle(event, self.now))
        return self

    def _do(self, outputs):
        self.log += ((self.now, out) for out in outputs)
        self.handle(*[result for result in map(self.act, outputs) if result is not None])

    def act(self, out):
        """Returns what the detector is told at once."""
        if isinstance(out, m.Write):
            text = "no room" if self.refuses(out) else self.kernel.write(out)
            return text and m.WriteRefused(out, text)
        if isinstance(out, m.DumpRoutes):
            self._dump = self._dump or iter(self.kernel.dump())
            found = tuple(islice(self._dump, _TURN))
            self._dump = self._dump if len(found) == _TURN else None
            return m.RoutesDumped(found, self._dump is None)
        return m.LinkMeasured(out.ifindex, 0, False) if isinstance(out, m.MeasureLink) else None

    def later(self, event, delay=0):
        """It is read at the first tick after it has come."""
        heappush(self._arrivals, (self.now + delay, next(self._order), event))

    def run(self, seconds):
        end, on_the_spot = self.now + seconds, 0
        while self.due <= end:
            on_the_spot = on_the_spot + 1 if self.due <= self.now else 0
            assert on_the_spot < 50, "it spins"
            self.now = max(self.now, self.due)
            if self.now >= self.detector.wake_at:
                while self._arrivals and self._arrivals[0][0] <= self.now:
                    self.handle(heappop(self._arrivals)[2])
                self.handle(m.Tick())
            if self.now >= self.detector.review_at:
                self.turns += 1
                self._do(self.detector.advance(self.now))
                self._do(self.detector.tell_repairs(self.now))
        self.now = end
        return self

    def change(self, routes, *, added=True, told=True):
        for each in (routes := list(routes)):
            self.kernel.change(each, added=added)
        changes = tuple(RouteChange(each, added, added) for each in routes)
        return self.handle(m.RoutesSeen(changes)) if told else self

    def carrier(self, working):
        self.kernel.carrier(working)
        return self.handle(m.LinksSeen(self.kernel.working))

    def cut(self, hop=EAST):
        return self.carrier(self.kernel.working - {hop.ifindex})

    def seen(self, kind):
        return [out for _, out in self.log if isinstance(out, kind)]

    def took(self, kind):
        """The output of a kind since the last time that any was asked for."""
        found, self.log = self.seen(kind), []
        return found


class Bench(Machine):
    """What happens on the east link is set by `echo`, `ask` and `delay`. The others work."""

    def __init__(self, working=LINKS):
        self.echo = self.ask = lambda: True
        self.delay, self.byte_rate, self.queued = 0, 0, False
        self.broken, self.far = set(), False
        """The tests' destinations and ways back that lose all, and the ones that have the delay."""
        self.passed = self.passed_now = {OWNER}
        """What the neighbors say of a new path and of one in use. If the first is None, nothing."""
        super().__init__(working)

    @classmethod
    def filing(cls, prefixes=("10.0.0.3/32",), offered=None, hops=(EAST,), **watch):
        """With the IGP's routes for these prefixes, all in one class."""
        bench, offered = cls(), offered or offer()
        tests = *(way.proof for _, ways in offered.repairs for way in ways), offered.witness
        paths, peers = tuple(filter(None, dict.fromkeys(tests))), tuple(map(peer, HOPS))
        bench.watch = m.Watch(frozenset({1}), LINKS - {DEVICE}, peers, paths)._replace(**watch)
        bench.change(route(prefix, *hops) for prefix in prefixes)
        orders = bench.watch, m.Offers((offered,)), m.Assign(offered.key, tuple(prefixes))
        return bench.handle(m.Adopt(), *orders)

    def act(self, out):
        match out:
            case m.SendEcho(to, sequence) if to.address != EAST.gateway or self.echo():
                self.later(m.EchoCame(to.key, sequence), self.delay * (to.address == EAST.gateway))
            case m.AskNeighbor(to) if self.ask():
                self.later(m.NeighborAnswered(to.key), self.delay)
            case m.SendProof(path, back, _) if not {path, path.destination, back} & self.broken:
                self.later(m.ProofCame(*out), self.delay * (self.far in (True, back)))
            case m.MeasureLink(ifindex):
                return m.LinkMeasured(ifindex, int(self.now * self.byte_rate), self.queued)
            case m.Questions(to, asked_as, entries, in_use) if self.passed is not None:
                passed = frozenset(self.passed_now if in_use else self.passed)
                answers = tuple(m.Answer(*question[:2], passed) for question in entries)
                return m.Answers(to, asked_as, answers, in_use)
            case _:
                return super().act(out)
        return None

    def silence(self):
        self.echo = self.ask = lambda: False
        return self

    def way(self, address="10.0.0.3"):
        return self.kernel.way(address)
