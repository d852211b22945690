"""All that goes into the detector and comes out of it. Times are those of the monotonic clock."""

from __future__ import annotations

from enum import StrEnum
from typing import NamedTuple

from sidestep.core.detector.liveness import Answering
from sidestep.core.fib.groups import Member
from sidestep.core.fib.offers import ClassKey, Offer
from sidestep.core.fib.paths import Path, Proof
from sidestep.core.fib.reasons import Standing
from sidestep.core.fib.routes import Hop, Hops, KernelRoute, Leg, RouteChange, RouteWrite

NO_MAC = "none"
"""For a link such as PPP or WireGuard, which has one far end and no address for it."""
PeerKey = tuple[int, str]
"""An interface's index, and the ID of a neighbor on it."""


class Cause(StrEnum):
    CARRIER = "carrier"
    SILENCE = "silence"
    LOSS = "loss"


class Peer(NamedTuple):
    ifindex: int
    neighbor: str
    leg: Leg
    interface: str
    own_address: str
    """Where a probe is addressed. With none, or with no `mac`, no probe can be sent."""
    address: str
    mac: str

    @property
    def key(self) -> PeerKey:
        return self.ifindex, self.neighbor


# Orders, from the daemon.


class Adopt(NamedTuple):
    """This daemon is new, so tell it all. What its predecessor ordered stands meanwhile."""


class Watch(NamedTuple):
    routers: frozenset[int] = frozenset()
    """This router's fingerprint in each IGP."""
    links: frozenset[int] = frozenset()
    """The IGP's interfaces."""
    peers: tuple[Peer, ...] = ()
    paths: tuple[Path, ...] = ()
    """To be tested at rest."""
    trees: int = 0
    """Another number means new trees, over which each tunnel is to be proved anew."""
    island: int = 0
    """How many routers a tunnel can pass."""
    interval: float = 0.01
    multiplier: int = 3
    hold: float = 2.0
    margin: float = 0.5
    max_hold: float = 8.0
    max_routes: int = 120_000
    dscp: int = 0
    live: bool = True
    """Without an IGP, anyone's routes count as the IGP's."""
    probing: bool = True
    proving: bool = True
    holding: bool = True
    """Whether classes are held for changes other than this router's own failures."""
    backtracking: bool = True
    narrow: bool = False
    """Whether full-size packets are too big for IPv6 tunnels, which cannot be fragmented."""
    everywhere: bool = False
    """Whether all routers of this one's areas run a sidestep that answers questions."""
    shadowed: bool = False
    """Whether the routes may be in another table than the main one, so that no answer is sure."""


class Offers(NamedTuple):
    """These replace all earlier ones."""

    offers: tuple[Offer, ...]


class Assign(NamedTuple):
    key: ClassKey | None
    """None takes the prefixes back."""
    prefixes: tuple[str, ...]


class Alive(NamedTuple):
    """The daemon says it each second, and the detector says it back."""

    current: bool = False
    """Whether the offers are for the database as it is now."""


Order = Adopt | Watch | Offers | Assign | Alive


# Between neighbors. One goes out to the `neighbor`, and comes in from it.


class Question(NamedTuple):
    """Would a packet for this prefix arrive from you, past no router that holds it?"""

    prefix: str
    number: int
    hop_limit: int


class Answer(NamedTuple):
    prefix: str
    number: int
    passed: frozenset[int]
    """The fingerprints of the routers on the way. With none, the answer is no."""


class Questions(NamedTuple):
    neighbor: Hop
    asked_as: str
    """The address that the asker used. The answers repeat it, for they may come from another."""
    entries: tuple[Question, ...]
    in_use: bool = False
    """Whether they ask only if packets arrive now, be the routers on the way holding or not."""


class Answers(NamedTuple):
    neighbor: Hop
    asked_as: str
    entries: tuple[Answer, ...]
    in_use: bool = False


class Alert(NamedTuple):
    """Some router holds or repairs, so routes are about to change. Each router passes it on."""

    neighbor: Hop
    origin: int
    number: int
    trees_in_use: bool
    """Whether a repair is a tunnel, so that nobody is to change the trees."""


Datagram = Questions | Answers | Alert


# What the detector's process sees.


class RoutineKept(NamedTuple):
    """Stands for the echoes and ticks of so many rounds of a `Routine`."""

    rounds: int
    due: float


class LinksSeen(NamedTuple):
    working: frozenset[int]


class RoutesSeen(NamedTuple):
    """Others' changes to the main table and to the classes' table."""

    changes: tuple[RouteChange, ...]


class RoutesUnsure(NamedTuple):
    """An address has gone and taken routes along unannounced, or notices were `lost`."""

    lost: bool


class RoutesDumped(NamedTuple):
    """The answer to `DumpRoutes`. Each one must be answered before time goes on."""

    routes: tuple[KernelRoute, ...]
    last: bool


class Wiped(NamedTuple):
    """The kernel has none of the nexthops, routes and rules that the detector wrote."""


class WriteRefused(NamedTuple):
    write: Write
    text: str


class EchoCame(NamedTuple):
    peer: PeerKey
    sequence: int


class NeighborAnswered(NamedTuple):
    """The answer to `AskNeighbor`."""

    peer: PeerKey


class ProofCame(NamedTuple):
    path: Path
    back: str
    stamp: int
    backtracked: bool = False
    """Whether the forwarder brought it back."""


class PingLooped(NamedTuple):
    """A witness's ping has itself come back."""

    path: Path


class LinkMeasured(NamedTuple):
    """The answer to `MeasureLink`. Each one must be answered before time goes on."""

    ifindex: int
    received: int
    """Bytes, ever."""
    queued: bool
    """Whether a probe has yet to leave this router's own queue."""


class DaemonGone(NamedTuple):
    pass


class Tick(NamedTuple):
    """`Detector.wake_at` has come. All answers that have arrived are to be handed in first."""


Input = (
    Order
    | Datagram
    | LinksSeen
    | RoutesSeen
    | RoutesUnsure
    | RoutesDumped
    | Wiped
    | WriteRefused
    | EchoCame
    | NeighborAnswered
    | ProofCame
    | PingLooped
    | LinkMeasured
    | DaemonGone
    | Tick
    | RoutineKept
)


# What it does.


class SendEcho(NamedTuple):
    """A packet to this router's own address, which the neighbor forwards back."""

    peer: Peer
    sequence: int


class Routine(NamedTuple):
    """In each round the probes that are out come back, and those with the next numbers leave."""

    sent: tuple[SendEcho, ...]
    due: float
    interval: float


class AskNeighbor(NamedTuple):
    """A question that no IP firewall sees: ARP, or its like."""

    peer: Peer


class SendProof(NamedTuple):
    path: Path
    back: str
    """One of the path's `returns`."""
    stamp: int


class MeasureLink(NamedTuple):
    ifindex: int


class DumpRoutes(NamedTuple):
    """Read the next few routes of the main table. After the last, this begins a new dump."""


class WriteRule(NamedTuple):
    """The classes' rule, for both IP versions."""

    on: bool


class WriteMember(NamedTuple):
    id: int
    member: Member


class WriteGroup(NamedTuple):
    id: int
    weights: tuple[tuple[int, int], ...]
    """Each member's ID and weight."""
    ordered: bool


class DeleteNexthop(NamedTuple):
    id: int


Write = WriteRule | WriteMember | WriteGroup | DeleteNexthop | RouteWrite


class CleanUp(NamedTuple):
    """No daemon has come back: remove all of sidestep from the kernel, and exit."""


# Reports, to the daemon.


class Step(StrEnum):
    PINNED = "pinned"
    CAUSE_CHANGED = "cause changed"
    CONVERGED = "converged"
    RECOVERED = "recovered"
    RELEASED = "released"


class PinReport(NamedTuple):
    failure: PeerKey
    """With no neighbor, the whole interface has failed."""
    step: Step
    cause: Cause
    detected: float
    done: float


# Plain tuples pickle several times as fast as named ones, and there may be hundreds of classes.
Taken = tuple[Hops, Hops, int]
"""The lost next hops; those of the way, or none for the IGP's; and a tunnel's device."""
Taker = tuple[int, tuple[str, ...], int, str]
"""A class's number, origins and count of prefixes, and the color address of its tunnel, if any."""


class RepairReport(NamedTuple):
    """The classes that lack a next hop and have a new way, and the numbers of those released."""

    at: float
    changed: tuple[tuple[Taken, list[Taker]], ...]
    released: tuple[int, ...]


class Ending(StrEnum):
    CONVERGED = "converged"
    UNANSWERED = "a router on the new path did not answer"
    BROKEN = "an old path stopped working"
    TIMED_OUT = "the IGP did not finish"


class HoldReport(NamedTuple):
    """A transition has begun, or has `ended`."""

    began: float
    ended: float | None = None
    ending: Ending = Ending.CONVERGED


class PeerReport(NamedTuple):
    peer: PeerKey
    state: Answering


class PathReport(NamedTuple):
    proofs: tuple[tuple[Path, Proof], ...]


class Standings(NamedTuple):
    standing: Standing
    prefixes: tuple[str, ...]


class Progress(NamedTuple):
    orders: int = 0
    """How many it has carried out, from the `Adopt` on and less `Alive`."""
    busy: bool = True
    """Whether it has routes or groups left to read or to write."""
    stirs: int = 0
    """It changes when the IGP changes a route."""
    left_out: int = 0
    """How many of the main table's routes it does not follow, since they are too many."""
    unexpected: tuple[ClassKey, ...] = ()
    """The classes whose next hops are not those that their repairs were planned for."""
    writes: int = 0
    """Of routes."""
    shared: int = 0
    """How many prefixes multipath gives more next hops."""


class TreesInUse(NamedTuple):
    pass


class KernelRefused(NamedTuple):
    text: str


Report = (
    PinReport
    | RepairReport
    | HoldReport
    | PeerReport
    | PathReport
    | Standings
    | Progress
    | TreesInUse
    | KernelRefused
    | Alive
)
Output = (
    Report
    | Datagram
    | Write
    | SendEcho
    | AskNeighbor
    | SendProof
    | MeasureLink
    | DumpRoutes
    | CleanUp
)
