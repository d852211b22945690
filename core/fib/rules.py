"""Policy rules as values."""

from typing import NamedTuple


class Rule(NamedTuple):
    """Sends packets to a table."""

    priority: int
    family: int
    table: int
    destination: str = ""
    vni: int = 0
    """If set, it takes only the packets that come out of a tunnel with this VNI."""
