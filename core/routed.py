"""What the routing daemon knows of the prefixes, which the kernel's routes do not show."""

from __future__ import annotations

from typing import NamedTuple


class Routed(NamedTuple):
    others: frozenset[str] = frozenset()
    """Those that the IGP would forward to another router."""
    advertised: frozenset[str] = frozenset()
    """All that are in the database, this router's own included."""
    static: frozenset[str] = frozenset()
    """Those for which BIRD has a route that is neither OSPF's nor BGP's. The kernel cannot tell."""
