"""The test packets by which a repair is known to work."""

from collections.abc import Collection, Mapping
from enum import StrEnum
from typing import NamedTuple

MOST_DEPENDENTS = 64
"""Each takes a policy rule, and the kernel tries those one by one."""


class Proof(StrEnum):
    PENDING = "pending"
    PROVED = "proved"
    FAILED = "failed"


class Path(NamedTuple):
    """A round trip that starts along a repair, and needs no daemon at the far end.

    A *tunnel* is sent a packet from `source` whose inner destination is this router, which the
    endpoint unwraps and forwards. A *witness* is the loopback of a router that a repair leads to,
    and is pinged by whatever route the kernel has for it.

    Each packet's answer comes back to one of the `returns`. Those are this router's colors, so one
    of the two ways back avoids any single failure. A witness in another area answers to the source
    instead.
    """

    destination: str
    source: str
    returns: tuple[str, ...]
    ifindex: int
    """The interface that the repair leaves by."""
    tunnel: bool


class Dependents(NamedTuple):
    """The prefixes that a failed test puts in doubt, where they are few."""

    by_destination: Mapping[str, tuple[str, ...]]
    unwitnessed: tuple[str, ...]
    """These go by every test."""

    def of(self, failed: Collection[Path]) -> set[str] | None:
        """None if there are too many to name."""
        prefixes = set(self.unwitnessed)
        for path in failed:
            if path.destination not in self.by_destination:
                return None
            prefixes.update(self.by_destination[path.destination])
        return prefixes if len(prefixes) <= MOST_DEPENDENTS else None
