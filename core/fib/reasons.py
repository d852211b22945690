"""Why a prefix is not protected."""

from enum import StrEnum, auto
from typing import NamedTuple


class Reason(StrEnum):
    GAP = auto()
    """The planner found no repair; the detail is its reason."""
    EXCLUDED_PREFIX = auto()
    EXCLUDED_PRIMARY = auto()
    """The detail is the interface."""
    EXCLUDED_BACKUP = auto()
    NO_ROUTE = auto()
    OTHER_PRIMARY = auto()
    OTHER_WINS = auto()
    UNKNOWN_PRIMARY = auto()
    UNKNOWN_BACKUP = auto()
    SAME_INTERFACE = auto()
    NO_BACKUP_PATH = auto()
    """The detail is the IP version."""
    NO_TREE = auto()
    OWNER_POLICY = auto()
    """The detail is the rule, route or sysctl."""
    UNPROVED = auto()
    TUNNEL_FAILS = auto()
    COVERS_LEFT_OUT = auto()
    NOT_OVER_THE_IGP = auto()
    EXIT_OUTSIDE = auto()
    NO_EXIT_TUNNEL = auto()
    NO_WAY_ROUND = auto()
    REFUSED = auto()
    """The detail is the kernel's reason."""


class Standing(StrEnum):
    """What the detector has made of a prefix. The first six are for those that it was offered."""

    FILED = auto()
    NO_ROUTE = auto()
    OTHER_PRIMARY = auto()
    OTHER_WINS = auto()
    COVERS_LEFT_OUT = auto()
    REFUSED = auto()
    CANDIDATE = auto()
    """Its route leads to a neighbor of the IGP's, and may be a recursive one."""
    THROUGH = auto()
    """Its route leads to such a neighbor, and is not."""
    LABELED = auto()
    FOREIGN = auto()
    """Its route is not the IGP's, and leads elsewhere."""
    NONE = auto()


class Unprotected(NamedTuple):
    reason: Reason
    detail: str = ""
