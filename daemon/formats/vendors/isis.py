"""The IS-IS listings of all files, as one database."""

from __future__ import annotations

from sidestep.core.errors import InputError
from sidestep.core.model import Link, Protocol
from sidestep.daemon.formats.base import Collector
from sidestep.daemon.formats.igp.isis_records import IsisRecords, Lsp, without_hidden_links
from sidestep.daemon.formats.igp.records import working_network
from sidestep.daemon.formats.text import some
from sidestep.daemon.formats.vendors.instances import Origin, Printed, choose
from sidestep.daemon.formats.vendors.isis_hostnames import Table
from sidestep.daemon.formats.vendors.isis_names import Names, is_system_id
from sidestep.daemon.formats.vendors.isis_text import Listing
from sidestep.daemon.formats.vendors.platforms import IOS_XR


class Printouts:
    """Listings wait here, since their hostnames may be in a later file."""

    def __init__(self) -> None:
        self.listings: list[tuple[Origin, Listing]] = []
        self.tables: list[Table] = []

    def finish(self, collector: Collector) -> None:
        listings = self._chosen(collector)
        if not listings:
            platform = self.tables[0].platform if self.tables else self.listings[0][1].platform
            raise InputError(f"this lists hostnames or LSPs, but no links; {platform.isis_advice}")
        records = collector.part(IsisRecords)
        records.advice = listings[0].platform.isis_advice
        ids = self._ids(listings)
        nameless: set[str] = set()
        for listing in listings:
            names = Names(listing, ids)
            lsps = list(names.lsps())
            for lsp in lsps:
                records.add(without_hidden_links(lsp))
            nameless.update(lsp.system for lsp in lsps if not is_system_id(lsp.system))
            if own := listing.own and names.id_of(listing.own):
                collector.saved_on(Protocol.ISIS, own)
                records.printers.add(own)
            if gap := _gap(listing, lsps, own):
                collector.partial(f"{gap}; {listing.platform.isis_advice}")
            elif listing.count is not None:
                records.vouched.add(listing.level)
        if nameless:
            collector.note(
                f"hostnames stand in for the system IDs of {some(sorted(nameless))}, so the GADAG "
                "root and ties may differ from the real network's; save `show isis hostname` too"
            )
        if {each.level for each in listings} - {e.level for e in listings if e.prints_flags}:
            collector.note(
                "`detail` does not show the overload and attached bits, so they were taken to be "
                f"clear; {records.advice}"
            )

    def _chosen(self, collector: Collector) -> list[Listing]:
        """Those with flags come first, since of two equal LSPs the first is kept."""
        detailed = [
            (origin._replace(maker=each.platform.name), each)
            for origin, each in self.listings
            if _is_detailed(each)
        ]
        printed = [
            Printed(origin, e.instance, e.own, {row.lsp.system for row in e.rows}, e.damage)
            for origin, e in detailed
        ]
        kept = choose("IS-IS", printed, collector)
        chosen = (listing for _, listing in detailed if listing.instance in kept)
        return sorted(chosen, key=lambda listing: not listing.prints_flags)

    def _ids(self, listings: list[Listing]) -> dict[str, list[str]]:
        """The system IDs of each hostname. A router may have another ID in another process."""
        instances = {listing.instance for listing in listings}
        tables = [table for table in self.tables if table.instance in instances] or self.tables
        pairs = {(name, system) for table in tables for system, name in table.names.items()}
        pairs |= {(r.lsp.system, r.system_id) for e in listings for r in e.rows if r.system_id}
        ids: dict[str, list[str]] = {}
        for name, system in sorted(pairs):
            ids.setdefault(name, []).append(system)
        return ids


def _is_detailed(listing: Listing) -> bool:
    """A terminal session may hold brief listings too."""
    lsps = [row.lsp for row in listing.rows]
    named = bool(lsps and lsps[0].hostname)
    return bool(listing.damage) or named or any(lsp.neighbors or lsp.prefixes for lsp in lsps)


def _gap(listing: Listing, lsps: list[Lsp], own: str) -> str:
    """A missing LSP shows when the records are assembled. This finds what would not show there."""
    level = f"the level-{listing.level} listing"
    if listing.count is not None:
        if listing.count <= len(listing.rows) or listing.damage:
            return ""
        return f"{level} says that it has {listing.count} LSPs, but {len(listing.rows)} are there"
    if listing.platform is IOS_XR and not listing.damage:
        return f"{level} does not end with its count of LSPs, so it is filtered or cut short"
    live = [lsp for lsp in lsps if not lsp.purged]
    if not live or listing.damage:
        return ""
    links = [
        Link(lsp.node, e.neighbor.removesuffix(".00"), 0) for lsp in live for e in lsp.neighbors
    ]
    last = live[-1].node
    unanswered = {link.source for link in links if link.target == last}
    unanswered -= {link.target for link in links if link.source == last}
    # Stale LSPs may name it for hours, but they are not joined to the working network.
    if sources := sorted(unanswered & working_network({lsp.node for lsp in live}, links, own)):
        return f"{level} ends in an LSP of {last} that lacks the link back to {some(sources)}"
    return ""
