"""What can go wrong, and schedules of it."""

from enum import StrEnum, auto
from math import inf
from random import Random
from typing import NamedTuple

from tests.simulation.hardware import Drop
from tests.simulation.topology import loopback


class Kind(StrEnum):
    # At one router's port on a segment.
    SHUT = auto()
    """`ip link set down`. The far end of a link loses its carrier."""
    UNPLUG = auto()
    SILENCE = auto()
    MUTE = auto()
    """It sends nothing."""
    DEAF = auto()
    LOSS = auto()
    STUCK_QUEUE = auto()
    METRIC = auto()
    STATIC = auto()
    """The owner's route for a prefix, in the routing daemon. BIRD gives it the IGP's protocol."""
    KERNEL_STATIC = auto()
    """The same by `ip route add`. The IGP's route stays in the kernel, behind it."""
    # At a router.
    POWER_OFF = auto()
    HANG = auto()
    """As `POWER_OFF`, but its ports keep their carrier."""
    FILTER_PROBES = auto()
    FILTER_PINGS = auto()
    DROP_TUNNEL = auto()
    DROP_UNWRAPPED = auto()
    DROP_TRANSIT = auto()
    FIREWALL = auto()
    """It drops by default, and forwards only between different links."""
    STALL_IGP = auto()
    THROTTLE_IGP = auto()
    LATE_IGP = auto()
    """Each SPF run that falls due meanwhile is so many seconds late."""
    WITHDRAW = auto()
    """One prefix, or all of its services but the covering one."""
    DRAIN = auto()
    """Its links get the highest metric, and BGP prefers any other exit."""
    KEEP_OUT = auto()
    """A filter keeps a prefix out of its kernel."""
    # At a member.
    STALL_DAEMON = auto()
    KILL_DAEMON = auto()
    KILL_DETECTOR = auto()
    STOP_DAEMON = auto()
    KILL_ALL = auto()
    """The daemon, the detector and the forwarder, and nothing cleans up after them."""
    # Everywhere.
    STARVE_DAEMONS = auto()
    """No daemon gets any CPU time. The detectors go on."""


DROPS = {
    Kind.FILTER_PROBES: {Drop.PROBES},
    Kind.FILTER_PINGS: {Drop.PINGS},
    Kind.DROP_TUNNEL: {Drop.TUNNEL_INPUT},
    Kind.DROP_UNWRAPPED: {Drop.UNWRAPPED},
    Kind.DROP_TRANSIT: {Drop.TUNNEL_TRANSIT},
    Kind.FIREWALL: {Drop.PROBES, Drop.PINGS, Drop.QUESTIONS, Drop.TUNNEL_INPUT, Drop.UNWRAPPED},
}
LINK_FAILURES = Kind.SHUT, Kind.UNPLUG, Kind.SILENCE, Kind.MUTE, Kind.DEAF, Kind.STUCK_QUEUE
DEATHS = Kind.POWER_OFF, Kind.HANG
OWNERS_WORD = Kind.STATIC, Kind.KERNEL_STATIC, Kind.KEEP_OUT
NO_DAEMON = Kind.KILL_DAEMON, Kind.STOP_DAEMON, Kind.KILL_ALL
NO_CPU = Kind.STALL_DAEMON, Kind.STARVE_DAEMONS
AT_PORTS = *LINK_FAILURES, Kind.LOSS, Kind.METRIC, Kind.STATIC, Kind.KERNEL_STATIC
AT_MEMBERS = *NO_DAEMON, Kind.STALL_DAEMON, Kind.KILL_DETECTOR
MAY_STAY = *LINK_FAILURES, *DEATHS, *OWNERS_WORD, *NO_DAEMON, Kind.METRIC, Kind.WITHDRAW, Kind.DRAIN
_WEIGHTS = {Kind.SHUT: 5, Kind.UNPLUG: 4, Kind.SILENCE: 5, Kind.LOSS: 2, Kind.METRIC: 3}
_WEIGHTS |= {Kind.KILL_DAEMON: 2, Kind.WITHDRAW: 3, Kind.LATE_IGP: 2}


class Fault(NamedTuple):
    at: float
    kind: Kind
    router: int
    segment: int | None = None
    lasts: float = inf
    amount: float = 0
    """The share that is lost, the new metric, or the seconds."""
    prefix: str = ""

    def __repr__(self):
        rest = "".join(
            f", {name}={value!r}"
            for name, value in self._asdict().items()
            if value != self._field_defaults.get(name, value)
        )
        return f"Fault({self.at}, Kind.{self.kind.name}, {self.router}{rest})"


def generate(topology, seed):
    """A few faults, close enough in time and place to meet each other."""
    random = Random(f"schedule {seed}")
    faults, at = [], 0.0
    kinds = list(Kind)
    for _ in range(random.choice([1, 2, 2, 3, 3, 4])):
        kind = random.choices(kinds, [_WEIGHTS.get(kind, 1) for kind in kinds])[0]
        if not faults and random.random() < 0.4:
            kind = random.choice([*LINK_FAILURES, *DEATHS])
        routers = sorted(topology.members) if kind in AT_MEMBERS else topology.routers
        if kind in (Kind.WITHDRAW, Kind.DRAIN):
            routers = [router for _, router in topology.services] or routers
        near = [fault.router for fault in faults if fault.router in routers]
        router = random.choice(near if near and random.random() < 0.3 else routers)
        own = [number for number, s in enumerate(topology.segments) if router in s.metrics]
        lasts = round(random.uniform(*random.choice([(0.005, 0.3), (0.3, 3), (3, 6)])), 3)
        amounts = {Kind.LOSS: random.choice([0.2, 0.3, 0.4]), Kind.METRIC: random.randint(1, 30)}
        amounts[Kind.LATE_IGP] = random.choice([5, 5, 30])
        at = round(at + random.uniform(*random.choice([(0.001, 0.1), (0.1, 1), (1, 3.5)])), 3)
        faults.append(
            Fault(
                at if faults else (at := round(at % 1, 3)),
                kind,
                router,
                random.choice(own) if kind in AT_PORTS else None,
                inf if kind in MAY_STAY and random.random() < 0.4 else lasts,
                amounts.get(kind, 0),
                random.choice(_prefixes_for(topology, kind, router)),
            )
        )
    return tuple(faults)


def _prefixes_for(topology, kind, router):
    own = [prefix for prefix, owner in topology.services if owner == router]
    if kind in OWNERS_WORD:
        return [p for p in topology.destinations if p not in (*own, f"{loopback(router)}/32")]
    return [""] * max(len(own), 1) + own * (kind is Kind.WITHDRAW)
