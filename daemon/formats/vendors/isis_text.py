"""What every maker's IS-IS printout has: a title for each level, and under it each LSP as a row
and a body. A `Dialect` holds the patterns for one way of printing them."""

from __future__ import annotations

import re
from collections.abc import Callable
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


class Dialect(NamedTuple):
    platform: Platform
    sign: re.Pattern[str]
    """What only this dialect's detailed printout has."""
    marks: str
    """A pattern whose groups say what it found: `level` and perhaps `process` in a title;
    `instance` and `vrf` in a line above it, or with `below_title` under it; `count` in a last
    line; or those of `LSP_ID` at the start of a row."""
    row: re.Pattern[str]
    """What follows an LSP's ID. Its groups are `sequence`, `checksum` and `lifetime`, and perhaps
    `flags`, `system_id`, and `own` for where the printing router puts a star."""
    with_body: Callable[[Listing, Lsp, str], Lsp]
    """Adds what the text under the row says. Raises `ValueError`."""
    base: int = 16
    """Sequence numbers and checksums are printed in this base."""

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
                        self._add(listing, mark, block)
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

    def _add(self, listing: Listing, mark: re.Match[str], block: str) -> None:
        if not (found := self.row.match(block, len(mark[0]))):
            raise ValueError("this LSP is damaged or cut short")
        if not mark["label"].isprintable():
            raise ValueError(f"{excerpt(mark['label'])} is no hostname")
        row, hostname = found.groupdict(""), _HOSTNAME.search(block)
        overloaded, attached = flags(row.get("flags", ""))
        header = Lsp(
            listing.level,
            *split_lsp_id(mark[0]),
            sequence=int(row["sequence"], self.base),
            checksum=int(row["checksum"], self.base),
            lifetime=int(row["lifetime"] or 0),
            hostname=hostname[1] if hostname and hostname[1].isprintable() else "",
            overloaded=overloaded,
            attached=attached,
        )
        listing.lsps.append(self.with_body(listing, header, block))
        listing.printed_ids.append(row.get("system_id", "").lower())
        if "*" in row.get("own", ""):
            listing.own = mark["label"]


def flags(text: str) -> tuple[bool, bool]:
    """The overload and the attached bit, from words or from a closing `ATT/P/OL` such as 1/0/0."""
    overloaded = "overload" in text.lower() or text.endswith("/1")
    return overloaded, "Att" in text or " 1/" in f" {text}"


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
