"""All that the controller can ask for. The actions of one event are to be done in their order."""

from __future__ import annotations

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from sidestep.core.config import Config
from sidestep.core.control.detect.messages import Cause, Order
from sidestep.core.control.problems import Problem
from sidestep.core.decision import Decision, Difference
from sidestep.core.fib.installed import RouteWrite
from sidestep.core.fib.paths import Path
from sidestep.core.fib.policy import Routed
from sidestep.core.fib.recursive.index import Block
from sidestep.core.fib.recursive.sieve import Mesh
from sidestep.core.fib.rules import Rule
from sidestep.core.forwarder.messages import ForwarderOrder
from sidestep.core.model import AreaKey
from sidestep.core.snapshot import Snapshot


@dataclass(frozen=True)
class SetTimer:
    """It replaces the one before."""

    at: float


@dataclass(frozen=True)
class Exit:
    """Remove all from the kernel, and end."""


@dataclass(frozen=True)
class ReadSources:
    """Read the live sources as soon as their pace allows, and from then on at this interval."""

    interval: float
    urgent: bool = False


@dataclass(frozen=True)
class Compute:
    """Have a `Computer` run this, in the background. There is only one at a time."""

    config: Config
    snapshots: tuple[Snapshot, ...]
    previous: Decision | None
    settled: Decision | None = None
    """If given, steer from its routes, over the trees of the `installed` decision."""
    installed: Decision | None = None
    exits: tuple[tuple[AreaKey, str], ...] = ()
    """The routers that recursive routes leave by."""


@dataclass(frozen=True)
class ReadExits:
    """Ask for these routes' next hops, in the background; with no blocks, for the sign."""

    blocks: tuple[Block, ...]


@dataclass(frozen=True)
class DumpKernel:
    mesh: Mesh


@dataclass(frozen=True)
class Prepare:
    """Make sure of the tunnel's filter, the settings and the devices; read the owner's policy."""

    devices: tuple[str, ...]
    links: tuple[str, ...] | None
    """The IGP's interfaces, or None while they are not known."""
    colors: tuple[str, ...]
    """A few color addresses of other routers."""
    routed: Routed = Routed()  # noqa: RUF009 (immutable)


@dataclass(frozen=True)
class WriteRoutes:
    writes: tuple[RouteWrite, ...]


@dataclass(frozen=True)
class WriteRules:
    add: tuple[Rule, ...]
    remove: tuple[Rule, ...]


@dataclass(frozen=True)
class WriteAddresses:
    """Each is a device's name and an address."""

    add: tuple[tuple[str, str], ...]
    remove: tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class ResolveNeighbor:
    ifindex: int
    address: str


@dataclass(frozen=True)
class StartDetector:
    pass


@dataclass(frozen=True)
class TraceTunnel:
    path: Path


# The rest only tell what happened.


class Step(StrEnum):
    PINNED = "pinned"
    CAUSE_CHANGED = "cause changed"
    CONVERGED = "converged"
    RECOVERED = "recovered"
    RELEASED = "released"


@dataclass(frozen=True)
class PinProgress:
    step: Step
    table: int
    interface: str
    neighbors: tuple[str, ...]
    cause: Cause
    detected: float
    at: float


@dataclass(frozen=True)
class TransitionBegan:
    difference: Difference
    frozen: float
    at: float


class Ending(StrEnum):
    CONVERGED = "converged"
    TIMED_OUT = "the IGP's routes are still not the expected ones"
    UNDONE = "the change was undone"
    NEW_TREES = "new trees went in"
    LAPSED = "the daemon or its detector was held up"
    UNABLE = "this router can no longer steer"


class UsedTunnel(NamedTuple):
    endpoint: str
    color: str
    prefixes: int
    """The most that it carried at a time."""


@dataclass(frozen=True)
class TransitionEnded:
    why: Ending
    tunnels: tuple[UsedTunnel, ...]
    silent: tuple[str, ...]
    """The witnesses that did not answer, whose prefixes were left to the IGP."""
    at: float


@dataclass(frozen=True)
class PlanInstalled:
    prefixes: int
    protected: int
    island: int
    writes: int


@dataclass(frozen=True)
class LeavingIsland:
    pass


@dataclass(frozen=True)
class ProblemLasts:
    problem: Problem


@dataclass(frozen=True)
class ProblemSolved:
    problem: Problem


Note = (
    PinProgress
    | TransitionBegan
    | TransitionEnded
    | PlanInstalled
    | LeavingIsland
    | ProblemLasts
    | ProblemSolved
)
Action = (
    SetTimer
    | Exit
    | ReadSources
    | Compute
    | ReadExits
    | DumpKernel
    | Prepare
    | WriteRoutes
    | WriteRules
    | WriteAddresses
    | ResolveNeighbor
    | StartDetector
    | TraceTunnel
    | Order
    | ForwarderOrder
    | Note
)
