"""The kernel's routes as values."""

from __future__ import annotations

from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple

from sidestep.core.fib.layout import MAIN_TABLE, STANDBY_METRIC, TABLE_METRIC


class Kind(IntEnum):
    UNICAST = 1
    LOCAL = 2
    UNREACHABLE = 7
    THROW = 9


class Hop(NamedTuple):
    ifindex: int
    gateway: str = ""


class Tunnel(NamedTuple):
    destination: str
    source: str = ""
    dscp: int = 0


class Target(NamedTuple):
    """What a route does with a packet.

    The order of the hops decides which one a flow takes. So a copy of another's route keeps that
    order, and sidestep's own choices are sorted.
    """

    kind: int
    hops: tuple[Hop, ...] = ()
    tunnel: Tunnel | None = None
    source: str = ""
    mtu: int = 0


THROW = Target(Kind.THROW)


UNREACHABLE = Target(Kind.UNREACHABLE)


class KernelRoute(NamedTuple):
    table: int
    prefix: str
    metric: int
    protocol: int
    target: Target
    by_object: bool = False
    """Whether its next hops are a shared nexthop object, as zebra's are."""
    labeled: bool = False
    """Whether it pushes an MPLS label."""


def own_metric(table: int) -> int:
    return STANDBY_METRIC if table == MAIN_TABLE else TABLE_METRIC


Entries = Mapping[int, Target]
"""One prefix's routes, by table. Prefixes that are alike share one, so it is never changed."""


NOTHING: Entries = {}


def without_standby(entries: Entries) -> Entries:
    return {table: target for table, target in entries.items() if table != MAIN_TABLE}
