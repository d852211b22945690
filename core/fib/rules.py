"""Policy rules as values."""

from typing import NamedTuple

from sidestep.core.fib.layout import CLASS_TABLE


class Rule(NamedTuple):
    """Sends packets to a table."""

    priority: int
    family: int
    table: int
    destination: str = ""
    vni: int = 0
    """If set, it takes only the packets that come out of a tunnel with this VNI."""
    source: str = ""

    @property
    def skips_the_igps(self) -> bool:
        """Whether it passes over the classes that are left to the IGP."""
        return self.table == CLASS_TABLE and not self.source


class RoutingRule(NamedTuple):
    """One of the operator's rules: a line of `ip rule`."""

    priority: int
    family: int
    table: int = 0
    """0 if it does anything but look in a table."""
    destination: str = ""
    selective: bool = False
    """Whether it tests more than the destination, or passes over some of the table's routes."""
    only_local: bool = False
    """Whether it selects by what no forwarded packet has: `iif lo`, a bound device or a VRF."""

    def __str__(self) -> str:
        return f"ip {'-6 ' * (self.family == 6)}rule {self.priority}"
