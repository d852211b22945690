"""Every config key, with its type, its default and its bounds.

`reader` walks these classes, so a new key is one new line here. A check that spans several keys
raises `ValueError` from `__post_init__`, and the reader adds the place.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address
from typing import Annotated, Literal, NamedTuple

from sidestep.core.colors import ColorRanges

DEFAULT_CONTROL_SOCKET = "/run/sidestep/control.sock"
_DEFAULT_RANGES = ColorRanges()


class Timers(NamedTuple):
    hold: float
    margin: float
    max_hold: float
    max_wait: float


class Between(NamedTuple):
    low: float
    high: float


Port = Annotated[int, Between(1, 65535)]
Milliseconds = Annotated[int, Between(0, 600_000)]
Weight = Annotated[float, Between(-1e6, 1e6)]
MethodName = Literal["shortest", "dt", "mdt", "maxflow", "lfa", "mrt"]
AnyNetwork = IPv4Network | IPv6Network
AnyAddress = IPv4Address | IPv6Address


@dataclass(frozen=True)
class SourceConfig:
    kind: Literal["frr", "bird", "file", "capture"]
    path: str = ""
    interfaces: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.kind == "file" and not self.path:
            raise ValueError('a file source needs path = "the snapshot"')
        if self.interfaces and self.kind != "capture":
            raise ValueError("only a capture source takes interfaces")


@dataclass(frozen=True)
class RepairConfig:
    methods: tuple[MethodName, ...] = ("shortest", "mrt")
    flow_weight: Weight = 5
    distance_weight: Weight = -5
    exclude_prefixes: tuple[AnyNetwork, ...] = ()
    exclude_interfaces: tuple[str, ...] = ()
    groups_file: str = ""
    groups: Mapping[str, tuple[tuple[str, ...], ...]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name, members in self.groups.items():
            if not all(0 < len(member) <= 2 for member in members):
                raise ValueError(
                    f'group {name!r} must list links and routers, as [["a", "b"], ["c"]]'
                )
        if not self.methods:
            raise ValueError('methods is empty; name at least one, such as ["mrt"]')


@dataclass(frozen=True)
class DetectConfig:
    enabled: bool = True
    interval_ms: Annotated[int, Between(1, 60_000)] = 10
    multiplier: Annotated[int, Between(2, 255)] = 3


@dataclass(frozen=True)
class HoldConfig:
    hold_ms: Milliseconds = 2000
    margin_ms: Milliseconds = 500
    max_hold_ms: Milliseconds = 0
    max_wait_ms: Milliseconds = 0

    def __post_init__(self) -> None:
        timers = self.timers
        if timers.max_hold < timers.hold:
            raise ValueError("max_hold_ms must be at least hold_ms")
        if timers.max_wait < timers.max_hold + timers.margin:
            raise ValueError(
                "max_wait_ms must be at least max_hold_ms + margin_ms, or new trees "
                "could replace the ones that another router's pin still uses"
            )

    @property
    def timers(self) -> Timers:
        max_hold = self.max_hold_ms or 4 * self.hold_ms
        max_wait = self.max_wait_ms or max_hold + self.hold_ms + self.margin_ms
        return Timers(self.hold_ms / 1000, self.margin_ms / 1000, max_hold / 1000, max_wait / 1000)


@dataclass(frozen=True)
class ConvergenceConfig:
    enabled: bool = True


@dataclass(frozen=True)
class BacktrackConfig:
    enabled: bool = True
    rate: Annotated[int, Between(1000, 1_000_000)] = 20_000


@dataclass(frozen=True)
class RecursiveConfig:
    enabled: bool = True
    max_routes: Annotated[int, Between(100, 2_000_000)] = 120_000


@dataclass(frozen=True)
class MultipathConfig:
    enabled: bool = True
    method: Literal["dt", "mdt"] = "mdt"
    max_stretch: Annotated[float, Between(1, 100)] = 1.5


@dataclass(frozen=True)
class TunnelConfig:
    port: Port = 4790
    dscp: Annotated[int, Between(0, 63)] = 0
    ipv4_range: IPv4Network = _DEFAULT_RANGES.ipv4
    ipv6_range: IPv6Network = _DEFAULT_RANGES.ipv6
    blue: tuple[AnyAddress, ...] = ()
    guard: bool = True
    prove: bool = True
    cross_filters: bool = False

    def __post_init__(self) -> None:
        if not 8 <= self.ipv4_range.prefixlen <= 26:
            raise ValueError("ipv4_range must be between a /8 and a /26")
        if not 32 <= self.ipv6_range.prefixlen <= 122:
            raise ValueError("ipv6_range must be between a /32 and a /122")
        for address in self.blue:
            if not any(self.ranges.pair_of(str(address), level) for level in (False, True)):
                network = self.ranges.network(address.version)
                raise ValueError(f"blue address {address} is not in the first half of {network}")

    @property
    def ranges(self) -> ColorRanges:
        return ColorRanges(self.ipv4_range, self.ipv6_range)


@dataclass(frozen=True)
class MetricsConfig:
    enabled: bool = False
    address: AnyAddress = field(default_factory=lambda: ip_address("127.0.0.1"))
    port: Port = 9790


@dataclass(frozen=True)
class NeighborConfig:
    router: str
    interface: str
    addresses: tuple[AnyAddress, ...]


@dataclass(frozen=True)
class IslandConfig:
    members: tuple[str, ...] = ()
    gadag_root: str = ""


@dataclass(frozen=True)
class Config:
    control_socket: str = DEFAULT_CONTROL_SOCKET
    control_group: str = ""
    router: str = ""
    record: str = ""
    record_mb: Annotated[int, Between(1, 10_000)] = 64
    history: str = "/var/log/sidestep"
    history_mb: Annotated[int, Between(1, 1000)] = 8
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    source: tuple[SourceConfig, ...] = ()
    repair: RepairConfig = field(default_factory=RepairConfig)
    detect: DetectConfig = DetectConfig()
    hold: HoldConfig = HoldConfig()
    convergence: ConvergenceConfig = ConvergenceConfig()
    tunnel: TunnelConfig = TunnelConfig()
    metrics: MetricsConfig = MetricsConfig()
    island: IslandConfig = IslandConfig()
    neighbor: tuple[NeighborConfig, ...] = ()
    prefixes: Mapping[str, tuple[AnyNetwork, ...]] = field(default_factory=dict)
    backtrack: BacktrackConfig = BacktrackConfig()
    recursive: RecursiveConfig = RecursiveConfig()
    multipath: MultipathConfig = MultipathConfig(enabled=False)

    def __post_init__(self) -> None:
        if not 0 < len(self.control_socket.encode()) < 108:
            raise ValueError("control_socket must be a path of 1 to 107 bytes")
        from_files = {source.kind == "file" for source in self.source}
        if len(from_files) > 1:
            raise ValueError("a file source cannot be mixed with a live one")
        if self.live and self.island != IslandConfig():
            raise ValueError(
                "[island] is only for a file source. Live routers must all agree, so the members "
                "are those that advertise color addresses, and the root is the highest ID"
            )
        if self.live and self.prefixes:
            raise ValueError("[prefixes] is only for a file source; an IGP advertises its own")

    @property
    def backtracks(self) -> bool:
        """Only proofs can tell whether the forwarders get a packet through."""
        return self.backtrack.enabled and self.tunnel.prove

    @property
    def live(self) -> bool:
        """Whether an IGP stands behind the sources."""
        return all(source.kind != "file" for source in self.source)
