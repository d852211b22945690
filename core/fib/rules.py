"""Policy rules as values."""

from typing import NamedTuple


class Rule(NamedTuple):
    """Sends packets to a table."""

    priority: int
    family: int
    table: int
    destination: str = ""
