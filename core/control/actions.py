"""All that the controller can ask for. The actions of one event are to be done in their order."""

from __future__ import annotations

from dataclasses import dataclass

from sidestep.core.config import Config
from sidestep.core.control.problems import Problem
from sidestep.core.decision import Decision
from sidestep.core.detector.messages import Order, PinReport
from sidestep.core.fib.index import Block
from sidestep.core.fib.paths import Path
from sidestep.core.fib.routes import RouteWrite
from sidestep.core.fib.rules import Rule
from sidestep.core.forwarder.messages import ForwarderOrder
from sidestep.core.routed import Routed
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


@dataclass(frozen=True)
class ReadExits:
    """Ask in the background for these routes' next hops, or with none, whether any has changed."""

    blocks: tuple[Block, ...]


@dataclass(frozen=True)
class DumpKernel:
    pass


@dataclass(frozen=True)
class Prepare:
    """Ensure the tunnel's filter, the settings and the devices; read the operator's policy."""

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


@dataclass(frozen=True)
class PinProgress:
    report: PinReport
    interface: str
    neighbors: tuple[str, ...]


@dataclass(frozen=True)
class PlanInstalled:
    prefixes: int
    protected: int
    island: int


@dataclass(frozen=True)
class LeavingIsland:
    pass


@dataclass(frozen=True)
class ProblemLasts:
    problem: Problem


@dataclass(frozen=True)
class ProblemSolved:
    problem: Problem


Note = PinProgress | PlanInstalled | LeavingIsland | ProblemLasts | ProblemSolved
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
