"""What the daemon offers to the detector: classes of prefixes, and the ways that each can take."""

from __future__ import annotations

from typing import NamedTuple
from zlib import crc32

from sidestep.core.fib.paths import Path
from sidestep.core.fib.routes import Hop, Hops, Leg, Tunnel

RECURSIVE = "recursive"
Shares = tuple[tuple[Hop, int], ...]
"""Multipath's further next hops, with their weights."""


class ClassKey(NamedTuple):
    """What the prefixes of a class have in common. A change of paths leaves it as it is."""

    family: int
    kind: str
    """How they are advertised, or `RECURSIVE` for routes that resolve over the IGP's."""
    origins: tuple[str, ...]
    """The routers that advertise them, or the next-hop addresses that they name."""
    variant: str = ""
    """Tells apart the classes whose origins are the same, but are not preferred alike."""


OWN = ClassKey(0, "own", ())
"""Stands for the prefixes that this router advertises itself, at which a question ends."""


class Way(NamedTuple):
    hops: Hops
    """The neighbors that it leaves by. A tunnel's are the first hops of its tree."""
    tunnel: Tunnel | None = None
    device: int = 0
    """The tunnel's."""
    proof: Path | None = None
    whole: bool = False
    """Whether the tunnel ends at an owner, so that no other router's routes matter."""
    needs: Path | None = None
    """A tunnel to the failed neighbor, if the way is only for when that is alive."""
    at_once: bool = False
    """Whether it is taken before that has answered, since no way avoids the neighbor."""
    shares: Shares = ()


class Offer(NamedTuple):
    key: ClassKey
    owners: frozenset[int]
    """The `fingerprint` of each router that the planned paths lead to."""
    repairs: tuple[tuple[Leg, tuple[Way, ...]], ...]
    """Each planned primary, with the ways round it, the best first."""
    tunnels: tuple[Way, ...] = ()
    """To an owner. They are safe whatever has failed, and whichever routes the others have."""
    witness: Path | None = None
    sole: bool = False
    """Whether every way must reach the witness, and not just the next hops in use."""
    source: str = ""
    """For the router's own new connections, which in a tunnel would take a color address."""
    shares: Shares = ()

    def expects(self, hops: Hops) -> bool:
        # BIRD merges the paths to equally good exits into one route, and names only the best.
        if self.key.kind == RECURSIVE and all(any(map(x.carries, hops)) for x, _ in self.repairs):
            return True
        return all(any(leg.carries(hop) for leg, _ in self.repairs) for hop in hops)

    def ways_round(self, hop: Hop) -> tuple[Way, ...]:
        return next((ways for leg, ways in self.repairs if leg.carries(hop)), ())


def fingerprint(router: str) -> int:
    """How a router is named in an answer."""
    return crc32(router.encode())
