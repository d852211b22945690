"""What every maker's IS-IS printout has: a title for each level, and under it each LSP as a row
and a body. A `Dialect` holds the patterns for one way of printing them."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from sidestep.daemon.formats.igp.blocks import blocks
from sidestep.daemon.formats.igp.isis_records import IpReach, IsReach, Lsp
from sidestep.daemon.formats.igp.records import parse_prefix
from sidestep.daemon.formats.text import excerpt
from sidestep.daemon.formats.vendors.instances import Instance
from sidestep.daemon.formats.vendors.platforms import Platform

LSP_ID = r"(?<!\S)(?P<label>\S{1,255})\.(?P<lan>[0-9a-fA-F]{2})-(?P<fragment>[0-9a-fA-F]{2})"
SYSTEM_ID = r"[0-9a-fA-F]{4}\.[0-9a-fA-F]{4}\.[0-9a-fA-F]{4}"
OTHER_TOPOLOGY = -1
_NEIGHBOR = re.compile(r"(\S{1,255})\.([0-9a-fA-F]{2})")
_HOSTNAME = re.compile(r"Hostname {0,9}:\s++(\S{1,255})")
_TITLES = re.compile(r"IS-?IS (?:\S{1,64} \()?[Ll]evel[- ][12]\)? (?:[Ll]ink[- ][Ss]tate|LSP )")


class Row(NamedTuple):
    """An LSP as it was printed: a hostname may stand for its system, and for each neighbor's."""

    lsp: Lsp
    system_id: str = ""
    """Where that is printed beside the hostname."""


@dataclass
class Listing:
    """One level of one process, from one command."""

    platform: Platform
    instance: Instance
    level: int
    rows: list[Row] = field(default_factory=list)
    own: str = ""
    """The label of the router that printed it."""
    count: int | None = None
    """How many LSPs it says that there are. Only IOS XR does."""
    prints_flags: bool = True
    damage: tuple[re.Match[str], ValueError] | None = None
    """The first LSP that is not whole."""


class Dialect(NamedTuple):
    platform: Platform
    sign: re.Pattern[str]
    """What only this dialect's detailed printout has."""
    marks: str
    """A pattern whose groups say what it found: `level` and perhaps `process` in a title;
    `instance` and `vrf` in a line above it, or with `below_title` under it; `count` in a last
    line; or those of `LSP_ID` at the start of a row."""
    add: Callable[[Listing, re.Match[str], str], None]
    """Adds the LSP that starts at a mark. Raises `ValueError`."""

    def recognise(self, text: str) -> bool:
        return "IS" in text and bool(_TITLES.search(text) and self.sign.search(text))

    def listings(self, text: str) -> list[Listing]:
        found: list[Listing] = []
        listing, instance = None, Instance()
        # Another dialect's title, or FRR's, ends a listing.
        for mark, block in blocks(re.compile(f"{self.marks}|{_TITLES.pattern}"), text):
            groups = mark.groupdict()
            if groups["label"]:
                if listing:
                    try:
                        self.add(listing, mark, block)
                    except ValueError as error:
                        listing.damage = listing.damage or (mark, error)
            elif groups["level"]:
                named = Instance.of(groups["process"]) if "process" in groups else instance
                listing = Listing(self.platform, named, int(mark["level"]))
                found.append(listing)
            elif groups.get("instance") or groups.get("vrf"):
                instance = Instance.of(groups.get("instance"), groups.get("vrf"))
                if listing and not listing.rows and groups.get("below_title"):
                    listing.instance = instance
            else:
                if listing and groups.get("count"):
                    listing.count = int(mark["count"])
                listing = None
        return found


def header(listing: Listing, mark: re.Match[str], block: str) -> Lsp:
    """The parts of an LSP that every dialect prints alike."""
    if not mark["label"].isprintable():
        raise ValueError(f"{excerpt(mark['label'])} is no hostname")
    hostname = _HOSTNAME.search(block)
    return Lsp(
        listing.level,
        mark["label"],
        int(mark["lan"], 16),
        int(mark["fragment"], 16),
        hostname=hostname[1] if hostname and hostname[1].isprintable() else "",
    )


def fields(pattern: re.Pattern[str], mark: re.Match[str], block: str) -> re.Match[str]:
    """The rest of an LSP's row."""
    if match := pattern.match(block, len(mark[0])):
        return match
    raise ValueError("this LSP is damaged or cut short")


def entry(
    target: str | None, metric: str | None, topology: int, *, narrow: bool, down: bool = False
) -> IsReach | IpReach:
    """A prefix if the target has a length, or else a neighbor. Raises `ValueError`."""
    if target and metric:
        if (neighbor := _NEIGHBOR.fullmatch(target)) and target.isprintable():
            return IsReach(f"{neighbor[1]}.{neighbor[2].lower()}", int(metric), topology, narrow)
        if "/" in target:
            return IpReach(parse_prefix(target), int(metric), topology, narrow, down)
    raise ValueError(f"an entry of this LSP, {excerpt(target or '')}, is damaged or cut short")
