"""All that the controller can be told. These values are also the format of a recording."""

from __future__ import annotations

from dataclasses import dataclass, field

from sidestep.core.config import Config
from sidestep.core.control.detect.messages import Report
from sidestep.core.convergence.steering import Steering
from sidestep.core.decision import Decision, Difference
from sidestep.core.fib.installed import Refusal
from sidestep.core.fib.interfaces import Interface
from sidestep.core.fib.main_table import RouteChange
from sidestep.core.fib.policy import OwnerPolicy
from sidestep.core.fib.routes import KernelRoute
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
    steering: Steering | None = None


@dataclass(frozen=True)
class ComputeFailed:
    text: str


@dataclass(frozen=True)
class KernelDumped:
    """The answer to `DumpKernel`, and the first event of all. No write may be under way."""

    own: tuple[KernelRoute, ...]
    foreign: tuple[KernelRoute, ...]
    """Everyone else's routes in the main table."""
    interfaces: dict[str, Interface]
    working: frozenset[int]
    rules: frozenset[Rule]
    left_out: int = 0
    """How many of everyone else's routes are not in it, since they are too many."""
    clear: frozenset[str] | None = None
    """If any are, the IGP's prefixes that cover none of them."""
    leftovers: dict[int, tuple[str, ...]] = field(default_factory=dict)
    """What is in the exits' tables, which `own` never has. Only the first dump has this."""


@dataclass(frozen=True)
class KernelChanged:
    """What others did in the kernel. A field that is None is as it was.

    The kernel can report a route's end before the carrier loss that caused it, so `working` is
    read afresh along with any change of routes.
    """

    routes: tuple[RouteChange, ...] = ()
    interfaces: dict[str, Interface] | None = None
    working: frozenset[int] | None = None
    rules: frozenset[Rule] | None = None
    flushed: bool = False
    """A link or an address went, if only for a moment, and took routes along unannounced."""
    unsure: bool = False
    """Events were lost, or someone touched a route of sidestep's: only a dump will tell."""
    clear: frozenset[str] | None = None
    damaged: frozenset[int] = frozenset()
    """The exits' tables that someone has touched."""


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
    policy: OwnerPolicy = OwnerPolicy()  # noqa: RUF009 (immutable)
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
    | KernelChanged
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
