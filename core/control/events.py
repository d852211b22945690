"""All that the controller can be told. These values are also the format of a recording."""

from __future__ import annotations

from dataclasses import dataclass

from sidestep.core.config import Config
from sidestep.core.decision import Decision, Difference
from sidestep.core.detector.messages import Report
from sidestep.core.fib.classes import Classes
from sidestep.core.fib.interfaces import Interface
from sidestep.core.fib.policy import OperatorPolicy
from sidestep.core.fib.routes import KernelRoute, Refusal
from sidestep.core.fib.rules import Rule
from sidestep.core.snapshot import Snapshot


@dataclass(frozen=True)
class TimerFired:
    """The time of the last `SetTimer` has come."""


@dataclass(frozen=True)
class StopRequested:
    pass


@dataclass(frozen=True)
class Reconfigured:
    config: Config


@dataclass(frozen=True)
class ConfigRejected:
    text: str


@dataclass(frozen=True)
class SourcesOpened:
    """These replace any earlier sources. With none, `error` says why."""

    names: tuple[str, ...]
    error: str = ""


@dataclass(frozen=True)
class SourceRead:
    name: str
    began: float
    snapshot: Snapshot | None = None
    """None if it is the same as the last one."""


@dataclass(frozen=True)
class SourceFailed:
    name: str
    text: str


@dataclass(frozen=True)
class Computed:
    """The answer to `Compute`."""

    decision: Decision
    difference: Difference | None
    """From the decision before; None for the first."""
    classes: Classes


@dataclass(frozen=True)
class ComputeFailed:
    text: str


@dataclass(frozen=True)
class KernelDumped:
    """The first event of all, the answer to `DumpKernel`, and what follows any change in these."""

    trees: tuple[KernelRoute, ...]
    interfaces: dict[str, Interface]
    working: frozenset[int]
    rules: frozenset[Rule]


@dataclass(frozen=True)
class ExitsRead:
    """The answer to `ReadExits`."""

    next_hops: dict[str, tuple[str, ...]]
    """Of the recursive routes among those asked for."""
    sign: str = ""
    """It changes when any route may have changed its next hop."""
    error: str = ""


@dataclass(frozen=True)
class RoutesRefused:
    refusals: tuple[Refusal, ...]


@dataclass(frozen=True)
class WriteFailed:
    """A rule or an address was refused."""

    text: str


@dataclass(frozen=True)
class Prepared:
    """The answer to `Prepare`. It is left out when both are the same as the last time."""

    links: tuple[str, ...] | None
    policy: OperatorPolicy = OperatorPolicy()  # noqa: RUF009 (immutable)
    error: str = ""
    sysctl_error: str = ""
    """Pins work without the settings, so this does not stop the plan."""


@dataclass(frozen=True)
class PolicyChanged:
    """A sysctl, the firewall or the verdict on it is new: `Prepare` may have another answer."""


@dataclass(frozen=True)
class NeighborResolved:
    ifindex: int
    address: str
    mac: str


@dataclass(frozen=True)
class DetectorStarted:
    can_prove: bool = True
    """Whether it has the privilege to send test packets."""


@dataclass(frozen=True)
class DetectorDied:
    pass


@dataclass(frozen=True)
class TunnelTraced:
    """The answer to `TraceTunnel`."""

    destination: str
    hops: tuple[str, ...]
    """The addresses of the routers that it was seen to reach, in order."""


Event = (
    TimerFired
    | StopRequested
    | Reconfigured
    | ConfigRejected
    | SourcesOpened
    | SourceRead
    | SourceFailed
    | Computed
    | ComputeFailed
    | KernelDumped
    | ExitsRead
    | RoutesRefused
    | WriteFailed
    | Prepared
    | PolicyChanged
    | NeighborResolved
    | DetectorStarted
    | DetectorDied
    | TunnelTraced
    | Report
)
