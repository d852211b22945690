"""What a source knows at one moment: the database, and this router's place in it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from sidestep.core.model import Database, Protocol


class Adjacency(NamedTuple):
    """A neighbor as this router reaches it, which the database alone does not say."""

    protocol: Protocol
    neighbor: str
    interface: str
    ipv4: str = ""
    ipv6: str = ""
    """Usually link-local, and never with a zone."""
    metric: int | None = None
    """The interface's metric, where the database cannot tell parallel links apart (IS-IS)."""
    lan: str = ""
    """The pseudonode of the interface's LAN, where the database cannot tell (IS-IS)."""


@dataclass(frozen=True, slots=True)
class Snapshot:
    database: Database
    router: Mapping[Protocol, str] = field(default_factory=dict)
    """This router's ID in each protocol, as far as the source knows it."""
    adjacencies: tuple[Adjacency, ...] = ()
    unread: tuple[str, ...] = ()
    """Each IGP instance or address family that runs but is not in the database, and why."""
    overruled: frozenset[str] = frozenset()
    """The prefixes for which BIRD prefers another route to the IGP's, or has only such a route."""
