"""What must hold at every instant: no pair is worse off than under the IGP alone, and a single
failure that can be repaired is.

A pair is a router's loopback as the source, and a loopback or a service as the destination. It is
*worse off* while its packets have a smaller chance to arrive than they would through the same
kernels without sidestep's rules and routes. Time spent so is a debt, which time spent otherwise
pays off at a tenth of the rate, so that many short spells count as one long one. A router runs up
a debt in the same way while it overrules its owner's static route or filter.
"""

from math import inf

import networkx as nx

from sidestep.core.control.status import State
from sidestep.core.fib.layout import PROTOCOL
from tests.simulation.faults import DEATHS, LINK_FAILURES, Kind
from tests.simulation.kernel import STATIC, Lookup
from tests.simulation.limits import BOUNDS, excuse, excuse_overruling
from tests.simulation.packets import End, Packet
from tests.simulation.topology import host_in

MOMENT = 0.1
"""The greatest debt."""
REPAYMENT = 0.1
DETECTION = 0.05
"""Three probes 10 ms apart, and the wait for the first and the last."""
QUEUE_DETECTION = DETECTION + 0.3
"""A queue that does not move is at first taken for a full one."""
SIGHT = 1.5
"""The longest that a daemon may go without reading a database that it could read."""
WORSE, OVERRULED = "worse than the IGP alone", "overrules the owner"
GOT_THROUGH = "a blocked packet is delivered"


class Violation(AssertionError):
    def __init__(self, rule, text):
        super().__init__(f"{rule}: {text}")
        self.rule = rule


class Judge:
    def __init__(self, world):
        self._world = world
        routers = world.routers.values()
        addresses = set(map(host_in, world.topology.destinations))
        self.pairs = frozenset(
            Packet(router.number, router.id, address)
            for router in routers
            for address in addresses
            if address != router.id
        )
        self.worst = 0.0
        """The greatest debt so far that no limit excuses."""
        self.excused = {}
        """For each stated limit, the longest that it has excused a pair for."""
        self._lost_since, self._outages = {}, {}
        self._worse = {}
        """For each rule and pair that runs up a debt now: since when, the limit, and the facts."""
        self._debts = {}
        self._blocked = {host_in(block.prefix) for block in world.topology.blocks}
        self._let_through = {lookup: {} for lookup in Lookup}
        """The pairs for a blocked prefix that have been delivered, each with such a walk."""
        self._check_at = inf
        self._repairing = None
        self._check_sight()

    @property
    def has_doubts(self):
        return bool(self._worse)

    @property
    def debt(self):
        """The greatest so far, be it excused or not."""
        return max([self.worst, *self.excused.values()])

    def outage(self, router, destination):
        """For how long in all a pair has had no chance, in spells that are over."""
        return self._outages.get((router, destination), 0)

    def look(self):
        """To be called after each instant."""
        world, forwarding = self._world, self._world.forwarding
        if forwarding.outdated:
            outdated, forwarding.outdated = forwarding.outdated, set()
            for router in world.routers.values():
                if router.detector and router.detector.alive:
                    router.detector.look_again()
            self._judge(self.pairs & {Packet(*p[:3]) if p.lookup else p for p in outdated})
        if world.owners_words:
            self._judge_owners()

    def forget_outages(self):
        self._outages, self._let_through = {}, {lookup: {} for lookup in Lookup}
        self.review()

    def review(self):
        """Judge all pairs afresh."""
        self._judge(self.pairs)
        self._judge_owners()

    def _check_sight(self):
        world, now = self._world, self._world.clock.now
        for router in world.routers.values():
            if not router.daemon or router.daemon.stalled:
                continue
            read = router.daemon.last_read
            text = f"at {now:.3f}, r{router.number} last read the database at {read:.3f}"
            free = max(router.igp.resumed, router.daemon.resumed)
            if now > max(read, free) + SIGHT and not router.igp.stalled:
                raise Violation("blind", text)
            if now > read + 2 * SIGHT and router.daemon.state is State.READY:
                raise Violation("ready while blind", text)
        world.clock.at(now + SIGHT / 3, self._check_sight)

    def _judge(self, pairs):
        walk, now, lost = self._world.forwarding.walk, self._world.clock.now, []
        for pair in pairs:
            own = walk(pair)
            if pair.destination in self._blocked:
                self._check_blocks(pair, own)
            if not own.chance:
                self._lost_since.setdefault(pair, now)
            elif pair in self._lost_since:
                key = pair.start, pair.destination
                self._outages[key] = self.outage(*key) + now - self._lost_since.pop(pair)
            if own.chance < 1:
                lost.append(pair)
            else:
                self._account(WORSE, pair)
        for pair in sorted(lost):
            own, alone = walk(pair), walk(pair._replace(lookup=Lookup.IGP_ALONE))
            self._account(WORSE, pair)
            if own.chance < alone.chance - 1e-9 and not _is_blocked(self._world, pair, own):
                limit = excuse(self._world, pair, own, alone)
                self._owe(WORSE, pair, limit, own, alone)
            if self._repairing:
                self._check_repair(pair, own, alone)

    def _check_blocks(self, pair, own):
        """Only sidestep can take a packet through a router that blocks it."""
        world = self._world
        for router, prefix, by_route in world.topology.blocks if own.chance else ():
            passed = own.routers[not by_route : -1]
            if host_in(prefix) == pair.destination and router in passed:
                text = f"at {world.clock.now:.3f}, from r{pair.start} to {pair.destination}: {own}"
                raise Violation(GOT_THROUGH, text)
        if own.chance:
            self._let_through[Lookup.ORDINARY][pair] = own
        flows = world.forwarding.every_walk(
            pair._replace(lookup=Lookup.IGP_ALONE), in_tunnels=False
        )
        if walk := next((walk for _, walk in flows if walk.chance), None):
            self._let_through[Lookup.IGP_ALONE][pair] = walk

    def check_that_blocks_held(self):
        """After one lasting change: no way round a block was taken that the IGP never took."""
        for pair, walk in self._let_through[Lookup.ORDINARY].items():
            if pair not in self._let_through[Lookup.IGP_ALONE]:
                raise Violation(GOT_THROUGH, f"from r{pair.start} to {pair.destination}: {walk}")

    def _judge_owners(self):
        world = self._world
        for rule, pair in [key for key in self._worse if key[0] is OVERRULED]:
            self._account(rule, pair)
        for fault in world.owners_words:
            router, address = world.routers[fault.router], host_in(fault.prefix)
            own, alone = (
                router.kernel.route(address, by) for by in (Lookup.ORDINARY, Lookup.IGP_ALONE)
            )
            if own != alone and _overrules_owner(router, address):
                limit = excuse_overruling(world, fault)
                self._owe(OVERRULED, Packet(router.number, router.id, address), limit, own, alone)

    def _owe(self, rule, pair, *facts):
        clock = self._world.clock
        self._worse[rule, pair] = clock.now, *facts
        if self._check_at == inf:
            self._check_at = clock.now + MOMENT / 5
            clock.at(self._check_at, self._check_debts)

    def _check_debts(self):
        self._check_at = inf
        self._judge(sorted(pair for rule, pair in self._worse if rule is WORSE))
        self._judge_owners()

    def _account(self, rule, pair):
        if (rule, pair) not in self._worse:
            return
        since, limit, own, alone = self._worse.pop((rule, pair))
        now = self._world.clock.now
        debt, then = self._debts.get((rule, pair, limit), (0, since))
        debt = max(debt - (since - then) * REPAYMENT, 0) + now - since
        self._debts[rule, pair, limit] = debt, now
        if limit:
            self.excused[limit] = max(self.excused.get(limit, 0), debt)
        else:
            self.worst = max(self.worst, debt)
        if debt > (BOUNDS[limit] if limit else MOMENT):
            raise Violation(
                rule,
                f"at {now:.3f}, for {debt * 1000:.0f} ms, from r{pair.start} to {pair.destination}"
                + f", which is too long for the limit {limit}" * bool(limit)
                + f"\n  with sidestep {own}\n  the IGP alone {alone}",
            )

    def expect_repair(self, fault):
        """To be called just before the first failure in a settled network."""
        world, clock = self._world, self._world.clock
        if _is_repairable(world.topology, fault):
            start = clock.now + (QUEUE_DETECTION if fault.kind is Kind.STUCK_QUEUE else DETECTION)
            broken = {pair for pair in self.pairs if _runs_into(world, pair, fault)}
            self._repairing = start, fault, {(pair.start, pair.destination) for pair in broken}
            clock.at(start, self.review)

    def expect_nothing(self):
        self._repairing = None

    def _check_repair(self, pair, walk, alone):
        """Routers further off may still loop, or lack a route, as they would without sidestep."""
        start, fault, broken = self._repairing
        world, now = self._world, self._world.clock.now
        owners = [r for p, r in world.topology.services if host_in(p) == pair.destination]
        owners += [r.number for r in world.routers.values() if r.id == pair.destination]
        if now < start or (fault.kind in DEATHS and fault.router in (pair.start, *owners)):
            return
        # A BGP route has no repair where its exit lies in another area.
        in_bgp = pair.destination in map(host_in, world.topology.in_bgp)
        if in_bgp and any(segment.area for segment in world.topology.segments):
            return
        # Where the IGP withdraws a route, its standby takes over until the daemon removes it.
        beside = any((router, pair.destination) in broken for router in alone.routers)
        if alone.end is End.NO_ROUTE and not beside:
            return
        # New trees do not lead to a router that an election has hidden for all of the hold time.
        held = now < start - DETECTION + world.config.hold.timers.hold
        if not (held or world.routers[walk.routers[-1]].igp.reaches(owners)):
            return
        # A router that has holding off takes its new route at once, and that can loop.
        looping = walk.end is End.EXPIRED and not walk.wrapped and walk.routers == alone.routers
        if looping and not world.topology.unsteered.isdisjoint(walk.routers[-2:]):
            return
        if walk.wrapped or (walk.routers[-1], pair.destination) in broken:
            text = f"at {now:.3f}, from r{pair.start} to {pair.destination}: {walk}"
            raise Violation("not repaired", text)


def _is_blocked(world, pair, walk):
    """Whether it ends where the owner wants it to. Nothing is owed to such a packet."""
    blocks = world.routers[walk.routers[-1]].blocks
    stopped = walk.end in (End.FILTERED, End.NO_ROUTE) and not walk.wrapped
    return stopped and any(host_in(block.prefix) == pair.destination for block in blocks)


def _overrules_owner(router, address):
    """Whether a route of sidestep's hides the owner's, or brings back a prefix that is kept out."""
    own, alone = (router.kernel.match(address, by)[0] for by in (Lookup.ORDINARY, Lookup.IGP_ALONE))
    if not own or own.protocol != PROTOCOL:
        return False
    rib = router.igp.rib
    static = alone and (alone.protocol == STATIC or alone.prefix in rib.statics)
    return own.prefix in rib.kept_out or (static and _length(alone.prefix) >= _length(own.prefix))


def _length(prefix):
    return int(prefix.partition("/")[2])


def _runs_into(world, pair, fault):
    """Whether a next hop of the pair's first router is about to fail."""
    router = world.routers[pair.start]
    for hop in router.kernel.route(pair.destination).hops:
        port = router.ports[hop.ifindex]
        ends = router.number, port.others[hop.gateway].router.number
        if fault.router in ends and fault.segment in (None, port.segment):
            return True
    return False


def _is_repairable(topology, fault):
    """Whether it is a failure that leaves its area whole, and all there are members."""
    if fault.kind not in (*LINK_FAILURES, *DEATHS) or topology.blocks:
        return False
    hit = [
        (number, segment)
        for number, segment in enumerate(topology.segments)
        if fault.router in segment.metrics and fault.segment in (None, number)
    ]
    areas = {segment.area for _, segment in hit}
    graph = nx.Graph(
        (router, f"e{number}")
        for number, segment in enumerate(topology.segments)
        if segment.area in areas
        for router in segment.metrics
    )
    routers = {node for node in graph if isinstance(node, int)}
    graph.remove_edges_from((fault.router, f"e{number}") for number, _ in hit)
    left = routers - {fault.router} if fault.kind in DEATHS else routers
    whole = left <= nx.node_connected_component(graph, min(left))
    return len(areas) == 1 and whole and routers <= topology.members
