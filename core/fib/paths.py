"""The test packets by which a way is known to work."""

from enum import StrEnum
from typing import NamedTuple

from sidestep.core.fib.routes import PLAIN_VNI, Hop, Tunnel


class Proof(StrEnum):
    PENDING = "pending"
    PROVED = "proved"
    FAILED = "failed"


class Path(NamedTuple):
    """A round trip that starts along one way, and needs no daemon at the far end.

    A *tunnel* is sent a packet from `source` whose inner destination is this router, which the
    endpoint unwraps and forwards. A *witness* is the loopback of the router that a class leads to.
    Its ping is handed straight to a neighbor or a tunnel, so it tests a way that is not in use too.

    Each packet's answer comes back to one of the `returns`. Those are this router's colors, so one
    of the two ways back avoids any single failure. A witness also answers to the source, which
    needs no trees.
    """

    destination: str
    source: str
    returns: tuple[str, ...]
    via: Hop
    """The neighbor that a ping is handed to. Of a tunnel's first hop only the interface counts."""
    tunnel: bool
    through: Tunnel | None = None
    """For a ping that tests the way on from a tunnel's end."""
    vni: int = PLAIN_VNI
