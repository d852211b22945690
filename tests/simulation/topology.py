"""The networks to simulate, as values. Routers are numbered from 1, and segments from 0."""

from random import Random
from typing import NamedTuple

COVERS = "172.16.0.0/16", "0.0.0.0/0"


class Segment(NamedTuple):
    """A link or a LAN."""

    metrics: dict
    """Of each router on it."""
    lan: bool = False
    area: int = 0


class IgpTimers(NamedTuple):
    """In seconds. Each delay is drawn anew every time, up to this."""

    dead: float = 2.0
    originate: float = 0.02
    flood: float = 0.02
    spf: float = 0.1
    install: float = 0.02
    write: float = 0
    """From the first route of a change to the last. With 0 they are written in one instant."""

    @property
    def hello(self):
        return self.dead / 4


class Block(NamedTuple):
    """A router that its owner has told to stop the traffic for a prefix."""

    router: int
    prefix: str
    by_route: bool = False
    """A blackhole route, or else a drop in the forward chain."""


class Topology(NamedTuple):
    segments: tuple
    members: frozenset
    services: tuple = ()
    """Each is a prefix and a router that has it. The longest prefix that is left takes over."""
    timers: IgpTimers = IgpTimers()
    keeps_dead_routes: bool = False
    """As with BIRD, whose routes only turn `linkdown`. zebra's go with the carrier."""
    advertises_links: bool = False
    rp_filter: bool = False
    unsteered: frozenset = frozenset()
    """The members that have loop-free convergence off."""
    forwarderless: frozenset = frozenset()
    """Those that have backtracking off."""
    in_bgp: frozenset = frozenset()
    """The services' prefixes that iBGP carries, and the IGP does not."""
    blocks: tuple = ()
    slowness: float = 1
    """How many times as long the daemons take over their work, as they would with many routes."""
    multipath: frozenset = frozenset()
    """The members that have it on."""

    @property
    def destinations(self):
        """The prefixes that traffic goes to."""
        hosts = (f"{loopback(router)}/32" for router in self.routers)
        return [*hosts, *sorted({prefix for prefix, _ in self.services})]

    @property
    def routers(self):
        return sorted({router for segment in self.segments for router in segment.metrics})

    def areas_of(self, router):
        return sorted({segment.area for segment in self.segments if router in segment.metrics})

    def __str__(self):
        words = " ".join(
            f"e{number}={'L' * segment.lan}"
            + "-".join(f"{router}:{metric}" for router, metric in segment.metrics.items())
            + f"@{segment.area}" * bool(segment.area)
            for number, segment in enumerate(self.segments)
        )
        rest = {k: sorted(v) if isinstance(v, frozenset) else v for k, v in self._asdict().items()}
        return " ".join([words, *(f"{k}={v}" for k, v in rest.items() if k != "segments")])


def loopback(router):
    """It is also the router's ID."""
    return f"10.0.0.{router}"


def subnet(segment):
    return f"10.1.{segment}.0/24"


def port_address(segment, router):
    return f"10.1.{segment}.{router}"


def host_in(prefix):
    if prefix in COVERS:
        return "172.16.255.1"
    return prefix.replace(".0/24", ".1").removesuffix("/32")


def like_prefixes(count, *owners):
    """Services for so many prefixes that all these routers have."""
    return tuple((f"172.16.{100 + n}.0/24", owner) for n in range(count) for owner in owners)


def sketch(text, without=(), **options):
    """From words such as `1-2`, `1:5-2:7` (metrics), `L1-2-3` (a LAN) and `3-4@1` (an area)."""
    segments = []
    for word in text.split():
        ends, _, area = word.lstrip("L").partition("@")
        pairs = (end.partition(":") for end in ends.split("-"))
        metrics = {int(router): int(metric or 1) for router, _, metric in pairs}
        segments.append(Segment(metrics, word[0] == "L", int(area or 0)))
    routers = frozenset(router for segment in segments for router in segment.metrics)
    return Topology(tuple(segments), routers - set(without), **options)


def with_options(topology, seed):
    """Convergence and backtracking are each mostly on at every member, or else at some or none.

    Half of the networks write their routes one by one, and some have several like prefixes.
    """
    random = Random(f"steering {seed}")

    def some():
        share = random.choice([1, 1, 1, 0.7, 0])
        return frozenset(r for r in sorted(topology.members) if random.random() >= share)

    topology = topology._replace(unsteered=some(), forwarderless=some())
    timers = topology.timers._replace(write=random.choice([0, 0, 0.01, 0.3]))
    owners = random.sample(topology.routers, random.choice([1, 2]))
    services = topology.services + like_prefixes(random.choice([0, 0, 4]), *owners)
    return topology._replace(timers=timers, services=services, slowness=random.choice([1, 1, 50]))


def with_blocks(topology, seed):
    """In one network of four, one or two members block one more prefix, which a third one has."""
    random, prefix = Random(f"blocks {seed}"), "172.16.8.0/24"
    owner = random.choice(topology.routers)
    others = sorted(topology.members - {owner})
    if not others or random.random() >= 0.25:
        return topology
    routers = random.sample(others, min(len(others), random.choice([1, 2])))
    blocks = tuple(Block(router, prefix, random.random() < 0.5) for router in routers)
    return topology._replace(services=(*topology.services, (prefix, owner)), blocks=blocks)


def with_bgp(topology, seed):
    """One more prefix, with two exits; and most of the others move into BGP too."""
    random = Random(f"bgp {seed}")
    moved = {prefix for prefix, _ in topology.services if random.random() < 0.6}
    added = (("172.16.9.0/24", owner) for owner in random.sample(topology.routers, 2))
    services = *topology.services, *added
    return topology._replace(services=services, in_bgp=frozenset({*moved, "172.16.9.0/24"}))


def with_multipath(topology, seed):
    """At all members, or at most of them."""
    random = Random(f"multipath {seed}")
    share = random.choice([1, 1, 0.7])
    sharing = frozenset(r for r in sorted(topology.members) if random.random() < share)
    return topology._replace(multipath=sharing)


def generate(seed):
    random = Random(f"network {seed}")
    count = random.choice([3, 4, 4, 5, 5, 5, 6, 6, 6, 7, 7, 8, 9, 10, 12])
    routers = random.sample(range(1, count + 1), count)
    areas = [routers]
    if count >= 5 and random.random() < 0.3:
        backbone, rest = routers[: count // 2 + 1], routers[count // 2 + 1 :]
        parts = [rest[:2], rest[2:]] if len(rest) >= 4 else [rest]
        areas = [backbone, *(p + random.sample(backbone, random.choice([1, 2, 2])) for p in parts)]
    segments = [s for area, inside in enumerate(areas) for s in _mesh(random, inside, area)]
    share = random.choice([1, 1, 1, 0.8, 0.6])
    members = frozenset(r for r in routers if random.random() < share or r == routers[0])
    services = [(random.choice(COVERS), random.choice(routers))] * (random.random() < 0.7)
    for number in range(random.randint(0, 2)):
        owners = random.sample(random.choice(areas), random.choice([1, 1, 2]))
        services += [(f"172.16.{number}.0/24", owner) for owner in owners]
    timers = IgpTimers(
        dead=random.choice([1.0, 2.0, 2.0, 4.0]),
        originate=random.choice([0.005, 0.05, 0.2]),
        flood=random.choice([0.002, 0.02, 0.1]),
        spf=random.choice([0.01, 0.1, 0.5]),
        install=random.choice([0.005, 0.05, 0.2]),
    )
    flags = [random.random() < chance for chance in (0.4, 0.2, 0.4)]
    return Topology(tuple(segments), members, tuple(services), timers, *flags)


def _mesh(random, routers, area):
    """A ring or a tree, with chords, parallel links and LANs."""
    ring = random.random() < 0.7
    ends = [
        [router, routers[index - 1] if ring else random.choice(routers[:index])]
        for index, router in enumerate(routers)
        if index or ring
    ]
    ends += [random.sample(routers, 2) for _ in range(random.randint(0, len(routers) // 2))]
    lans = random.sample(range(len(ends)), min(len(ends), random.choice([0, 0, 1, 1, 2])))
    for index in lans:
        ends[index] += random.sample(routers, min(len(routers), random.randint(1, 2)))
    top, asymmetric = random.choice([1, 3, 10]), random.random() < 0.3
    for index, attached in enumerate(ends):
        metric = random.randint(1, top)
        metrics = {r: random.randint(1, top) if asymmetric else metric for r in sorted(attached)}
        yield Segment(metrics, index in lans, area)
