"""What every maker's IS-IS printout has: a title for each level, and under it each LSP as a row
and a body. A `Dialect` holds the patterns for one way of printing them."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from sidestep.daemon.formats.igp.blocks import blocks
from sidestep.daemon.formats.igp.isis_records import IpReach, IsReach, Lsp, split_lsp_id
from sidestep.daemon.formats.igp.records import parse_prefix
from sidestep.daemon.formats.text import excerpt
from sidestep.daemon.formats.vendors.platforms import Platform
from sidestep.daemon.formats.vendors.processes import Printed, Process

LSP_ID = r"(?<!\S)(?P<label>\S{1,255})\.[0-9a-fA-F]{2}-[0-9a-fA-F]{2}"
SYSTEM_ID = r"[0-9a-fA-F]{4}\.[0-9a-fA-F]{4}\.[0-9a-fA-F]{4}"
_NEIGHBOR = re.compile(r"(\S{1,255})\.([0-9a-fA-F]{2})")
_HOSTNAME = re.compile(r"Hostname {0,9}:\s++(\S{1,255})")
_TITLES = re.compile(r"IS-?IS (?:\S{1,64} \()?[Ll]evel[- ][12]\)? (?:[Ll]ink[- ][Ss]tate|LSP )")


@dataclass
class Listing(Printed):
    """One level. A hostname may stand for the system of any LSP or neighbor in it."""

    level: int
    lsps: list[Lsp] = field(default_factory=list)
    printed_ids: list[str] = field(default_factory=list)
    """For each LSP, its system ID if that is printed beside the hostname."""
    count: int | None = None
    """How many LSPs it says that there are. Only IOS XR does."""
    prints_flags: bool = True

    def routers(self) -> set[str]:
        return {lsp.system for lsp in self.lsps}

    def add(self, lsp: Lsp, entries: Sequence[IsReach | IpReach], printed_id: str = "") -> None:
        self.lsps.append(lsp.with_entries(entries))
        self.printed_ids.append(printed_id.lower())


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
        listing, process = None, Process()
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
                named = Process.of(groups["process"]) if "process" in groups else process
                listing = Listing(self.platform, named, int(mark["level"]))
                found.append(listing)
            elif groups.get("instance") or groups.get("vrf"):
                process = Process.of(groups.get("instance"), groups.get("vrf"))
                if listing and not listing.lsps and groups.get("below_title"):
                    listing.process = process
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
    name = hostname[1] if hostname and hostname[1].isprintable() else ""
    return Lsp(listing.level, *split_lsp_id(mark[0]), hostname=name)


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
