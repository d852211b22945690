"""The prefixes for which BIRD prefers another route to OSPF's.

BIRD gives all its routes one protocol number in the kernel, so only BIRD can tell. To answer, it
walks a whole table, which may hold a full BGP feed. So the protocols' counters say when to ask:

- At once, when a protocol other than OSPF and BGP has gained or lost a route, or when the number
  of beaten routes has changed.
- One route can also begin to lose just as another stops, which leaves that number as it was. So
  while any route is beaten, every change is followed by a walk, but these walks take at most a
  hundredth of BIRD's time.
"""

from __future__ import annotations

import re
import time
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from sidestep.daemon.formats.igp.records import parse_prefix
from sidestep.daemon.sources.console import Console, off_loop

_REST_FACTOR = 100
_WITHOUT_ROUTES = {"Device", "BFD", "RAdv", "RPKI", "MRT", "BMP", "Pipe"}
_PROTOCOL = re.compile(r"^(\S+) +(\S+) +(\S+) +up\b", re.MULTILINE)
_ROUTES = re.compile(r"Routes: +(\d+) imported.* (\d+) preferred")
_ACCEPTED = re.compile(r"Import (?:updates|withdraws):.* (\d+)")
_ROUTE = re.compile(r"^(\S+(?: from \S+)?)? +\w+ +\[(\S+) [^\]\n]*\]( [*!])?", re.MULTILINE)


class Running(NamedTuple):
    """A protocol that is up."""

    name: str
    kind: str
    table: str


def running_protocols(listing: str) -> list[Running]:
    return [Running(*row) for row in _PROTOCOL.findall(listing)]


def quoted(name: str) -> str:
    return name if name.isidentifier() else f"'{name}'"


class Overruled:
    def __init__(self, console: Console) -> None:
        self._console = console
        self._prefixes: frozenset[str] = frozenset()
        self._sign: object = None
        self._details: dict[str, str] = {}
        self._rest_until = 0.0

    async def read(self, protocols: Sequence[Running], ospf: Collection[str]) -> frozenset[str]:
        """`ospf` names the instances whose databases are read."""
        # There may be hundreds of BGP sessions. Their changes show in the others' export counters.
        details = {
            each.name: await self._console.ask(f"show protocols all {quoted(each.name)}")
            for each in protocols
            if each.kind != "BGP" and each.kind not in _WITHOUT_ROUTES
        }
        beaten = {name: _beaten(text) for name, text in details.items()}
        rivals = {name: _imports(text) for name, text in details.items() if name not in ospf}
        homes = {each.table for each in protocols if each.name in ospf}
        tables = _deciding_tables(protocols, homes)
        # BIRD does not count what is beaten at the far end of a pipe.
        ospf_may_lose = tables != homes or any(beaten[name] for name in ospf)
        # A session may have come up, and won, since the protocols were listed.
        to_bgp = ospf_may_lose and any(each.kind == "BGP" for each in protocols)
        sign = self._console.connections, tables, beaten, rivals, to_bgp
        may_have_swapped = (ospf_may_lose or any(beaten.values())) and details != self._details
        if sign != self._sign or (may_have_swapped and time.monotonic() >= self._rest_until):
            began, found = time.monotonic(), set[str]()
            if to_bgp or any(imported for imported, _ in rivals.values()):
                for table in sorted(tables):
                    text = await self._console.ask(_command(table, ospf, to_bgp=to_bgp))
                    found |= await off_loop(len(text), _overruled, text, ospf)
            self._rest_until = began + _REST_FACTOR * (time.monotonic() - began)
            self._prefixes, self._sign, self._details = frozenset(found), sign, details
        return self._prefixes


def _beaten(details: str) -> int:
    return sum(int(imported) - int(preferred) for imported, preferred in _ROUTES.findall(details))


def _imports(details: str) -> tuple[int, list[str]]:
    """How many routes a protocol has, and how often it has changed them."""
    routes = sum(int(imported) for imported, _ in _ROUTES.findall(details))
    return routes, _ACCEPTED.findall(details)


def _deciding_tables(protocols: Iterable[Running], homes: set[str]) -> set[str]:
    """OSPF's own tables, unless its routes need a pipe to reach the kernel."""
    exported = {each.table for each in protocols if each.kind == "Kernel"}
    piped = any(each.kind == "Pipe" for each in protocols) and not homes <= exported
    return exported if piped else homes


def _command(table: str, ospf: Iterable[str], *, to_bgp: bool) -> str:
    """No route of BGP's is printed. Where one wins, it shows as an OSPF route with no star."""
    tests = ["source != RTS_BGP", *(f'proto != "{name}"' for name in sorted(ospf) if not to_bgp)]
    return f"show route table {quoted(table)} {'primary ' * (not to_bgp)}where {' && '.join(tests)}"


def _overruled(text: str, ospf: Collection[str]) -> set[str]:
    found, won, prefix = set(), set(), ""
    for heading, protocol, preferred in _ROUTE.findall(text):
        prefix = heading or prefix  # Only a prefix's first route names it.
        if protocol in ospf and preferred:
            won.add(prefix)
        elif protocol in ospf or preferred:
            found.add(prefix)
    # Source-specific routes, labels and the like are not plain prefixes.
    return {parse_prefix(each) for each in found - won if "/" in each and " " not in each}
