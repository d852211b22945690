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
    BACKUP_DOWN = auto()
    IN_DOUBT = auto()
    UNREACHABLE = auto()
    COVERS_LEFT_OUT = auto()
    NOT_OVER_THE_IGP = auto()
    EXIT_OUTSIDE = auto()
    NO_EXIT_TUNNEL = auto()
    TOO_MANY_EXITS = auto()
    NO_WAY_ROUND = auto()
    REFUSED = auto()
    """The detail is the kernel's reason."""


DISAGREEMENTS = Reason.NO_ROUTE, Reason.OTHER_PRIMARY
"""The kernel's routes are not the computed ones."""


class Unprotected(NamedTuple):
    reason: Reason
    detail: str = ""
