"""Policy rules as values."""

from typing import NamedTuple


class Rule(NamedTuple):
    """Sends packets to a table. Among rules of one priority, the one added first is asked first."""

    priority: int
    family: int
    table: int
    destination: str = ""
    udp_port: int = 0
    """If set, the rule matches only UDP from this port to this port."""
