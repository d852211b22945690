"""What the daemon tells its forwarder, and hears from it."""

from __future__ import annotations

from collections.abc import Mapping
from enum import StrEnum, auto
from typing import NamedTuple

from sidestep.core.model import Area
from sidestep.core.plan import NextHop


class Neighbor(NamedTuple):
    hop: NextHop
    ifindex: int
    address: str

    @property
    def key(self) -> tuple[int, str]:
        return self.ifindex, self.hop.neighbor


class Island(NamedTuple):
    area: Area
    """Without its prefixes."""
    router: str
    colors: Mapping[str, tuple[str, ...]]
    """Each member's blue and red address."""
    neighbors: tuple[Neighbor, ...]


class Forward(NamedTuple):
    islands: tuple[Island, ...]
    flow_weight: float
    distance_weight: float
    rate: int


class Avoid(NamedTuple):
    """The neighbors that are silent or lossy. The forwarder sees for itself when a carrier goes."""

    keys: tuple[tuple[int, str], ...]


ForwarderOrder = Forward | Avoid


class Fate(StrEnum):
    FORWARDED = auto()
    DELIVERED = auto()
    NO_PATH = auto()
    HOP_LIMIT = auto()
    RATE_LIMIT = auto()
    MALFORMED = auto()


class ForwarderReport(NamedTuple):
    packets: Mapping[Fate, int]
    """Since the forwarder started."""
    unheard: tuple[tuple[int, str], ...]
    """The neighbors from whose forwarders no hello has come of late."""
