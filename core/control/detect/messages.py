"""All that goes into the detector and comes out of it. Times are those of the monotonic clock."""

from __future__ import annotations

from collections.abc import Mapping
from enum import StrEnum, auto
from typing import NamedTuple

from sidestep.core.control.detect.liveness import Answering
from sidestep.core.fib.paths import Dependents, Path, Proof
from sidestep.core.fib.rules import Rule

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
    table: int
    """The pin table for this neighbor alone; 0 if it is the interface's only one."""
    interface: str
    own_address: str
    """Where a probe is addressed. With none, or with no `mac`, no probe can be sent."""
    address: str
    mac: str

    @property
    def key(self) -> PeerKey:
        return self.ifindex, self.neighbor


# Orders, from the controller.


class Adopt(NamedTuple):
    """Take over the pins that are in the kernel, and watch these ports' carrier meanwhile."""

    ports: tuple[int, ...]


class Watch(NamedTuple):
    ports: tuple[int, ...]
    peers: tuple[Peer, ...]
    paths: tuple[tuple[int, tuple[Path, ...]], ...]
    """For each pin table, the paths that its repairs depend on."""
    trees: int
    """A new number means new trees, over which each tunnel is to be proved anew."""
    interval: float
    multiplier: int
    lease: float
    """How long a pin lasts while no daemon tends it."""
    dscp: int = 0
    terminals: Mapping[str, str] = {}
    """For each tunnel that carries only its endpoint's own prefixes, that router's loopback."""
    dependents: Dependents | None = None
    island: int = 0
    """How many routers a tunnel can pass."""


class Release(NamedTuple):
    """It names the failure that it means, so that it cannot undo a newer one."""

    table: int
    failure: int


class Repin(NamedTuple):
    """Pin again a table whose link is still down."""

    table: int


class Heard(NamedTuple):
    """The daemon is alive, and the pin tables reflect the `PathReport`s up to this number."""

    number: int


class Guard(NamedTuple):
    """End any freeze, and freeze when the IGP next changes a route."""

    lease: float
    """For how long that may last without a `Freeze` in answer. With 0, do not guard."""
    landmarks: Mapping[str, Path | None] = {}
    """The prefixes that stand for a router, each with that router's witness."""
    incomplete: bool = False
    """Whether other prefixes can break while every witness answers."""


class Freeze(NamedTuple):
    """Send traffic by the kept table."""

    until: float
    is_answer: bool = False
    """Whether the last `Watch` has the witnesses for the changes of the last `FreezeReport`."""
    steered: bool = False
    """Whether the table is for the new database, and so has the prefixes that moved."""


class Outdated(NamedTuple):
    """The pin tables whose repairs were made for routes that have changed since."""

    tables: tuple[int, ...]


class ExitTunnel(NamedTuple):
    table: int
    path: Path


class ExitTables(NamedTuple):
    """When to use which of an exit's tables. Of several tunnels, the first that works is taken."""

    family: int
    resolving: tuple[str, ...]
    """The IGP's prefixes that its routes resolve over."""
    pinned: Mapping[int, tuple[ExitTunnel, ...]]
    """By pin table. They also stand behind the main table, for the moment until the pin is in.

    Those under the main table's own number only do that.
    """
    steered: tuple[ExitTunnel, ...]
    """For the freeze."""
    kept: int
    """For the freeze, if it has no tunnels: the table with the old next hops, or 0."""
    witnesses: tuple[Path, ...] = ()
    """That table is not used while one of these is silent: BGP may have another exit."""


class UseExits(NamedTuple):
    exits: tuple[ExitTables, ...]


Order = Adopt | Watch | Release | Repin | Heard | Guard | Freeze | Outdated | UseExits


# What the detector's process sees.


class LinksSeen(NamedTuple):
    working: frozenset[int]


class RulesSeen(NamedTuple):
    own: frozenset[Rule]
    owner_behind: bool
    """Whether someone else has a rule between the trees' rule and the main table's."""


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


class RouteSeen(NamedTuple):
    """The answer to `AskRoute`."""

    address: str
    exists: bool


class RoutesMoved(NamedTuple):
    """The IGP has changed these prefixes' routes. It comes only after `Listen`."""

    prefixes: tuple[str, ...]
    more: bool = False
    """Whether there were too many to read."""


class DaemonGone(NamedTuple):
    pass


class Tick(NamedTuple):
    """`Detector.wake_at` has come. All answers that have arrived are to be handed in first."""


Input = (
    Order
    | LinksSeen
    | RulesSeen
    | EchoCame
    | NeighborAnswered
    | ProofCame
    | PingLooped
    | LinkMeasured
    | RouteSeen
    | RoutesMoved
    | DaemonGone
    | Tick
)


# What it does.


class SendEcho(NamedTuple):
    """A packet to this router's own address, which the neighbor forwards back."""

    peer: Peer
    sequence: int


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


class AskRoute(NamedTuple):
    """Whether an address would get any route but a standby, if there were no pins."""

    address: str


class WritePinRules(NamedTuple):
    changes: tuple[tuple[Rule, bool], ...]
    """In order, each rule and whether to add it."""


class GiveUpTunnels(NamedTuple):
    """Take out the routes into the tunnels to these color addresses, as a daemon would."""

    addresses: frozenset[str]
    tables: tuple[int, ...]


class Interest(StrEnum):
    NONE = auto()
    ALL = auto()
    HOSTS = auto()
    """Host routes, as all landmarks are."""


class Listen(NamedTuple):
    """For the IGP's route changes."""

    to: Interest


class CleanUp(NamedTuple):
    """No daemon has come back: remove all of sidestep from the kernel, and exit."""


# Reports, to the controller.


class PinReport(NamedTuple):
    table: int
    cause: Cause | None
    """Why the table's link is down; None if it works."""
    failure: int | None
    """The number of the failure that the table is pinned for; None if it is not pinned."""
    detected: float
    done: float


class PeerReport(NamedTuple):
    peer: PeerKey
    state: Answering


class PathReport(NamedTuple):
    number: int
    proofs: tuple[tuple[Path, Proof], ...]


class FreezeReport(NamedTuple):
    """A landmark's route has changed; or else the freeze, and the guard with it, has lapsed."""

    frozen: bool


class Watching(NamedTuple):
    """An `Adopt` or a `Watch` has been carried out."""


class PinRefused(NamedTuple):
    text: str


Report = PinReport | PeerReport | PathReport | FreezeReport | Watching | PinRefused
Output = (
    Report
    | SendEcho
    | AskNeighbor
    | SendProof
    | MeasureLink
    | AskRoute
    | WritePinRules
    | GiveUpTunnels
    | Listen
    | CleanUp
)
