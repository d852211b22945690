"""The IS-IS listings of all files, as one database.

Once every file is in, one process is chosen, its hostnames are turned into system IDs, and each
listing is searched for signs that it was cut short.
"""

from __future__ import annotations

from sidestep.core.errors import InputError
from sidestep.core.model import Protocol
from sidestep.daemon.formats.base import Collector
from sidestep.daemon.formats.igp import isis_records as isis
from sidestep.daemon.formats.igp.isis_records import IsisRecords, Lsp
from sidestep.daemon.formats.igp.records import working_network
from sidestep.daemon.formats.text import some
from sidestep.daemon.formats.vendors.isis_names import Hostnames, Names, is_system_id
from sidestep.daemon.formats.vendors.isis_text import Listing
from sidestep.daemon.formats.vendors.platforms import IOS_XR
from sidestep.daemon.formats.vendors.processes import Origin, choose


class Printouts:
    """Listings wait here, since their hostnames may be in a later file."""

    def __init__(self) -> None:
        self.listings: list[tuple[Origin, Listing]] = []
        self.tables: list[Hostnames] = []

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
                records.add(isis.without_hidden_links(lsp))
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
        return sorted(choose("IS-IS", detailed, collector), key=lambda each: not each.prints_flags)

    def _ids(self, listings: list[Listing]) -> dict[str, list[str]]:
        """The system IDs of each hostname. A router may have another ID in another process."""
        processes = {listing.process for listing in listings}
        tables = [table for table in self.tables if table.process in processes] or self.tables
        pairs = {(name, system) for table in tables for system, name in table.names.items()}
        rows = (row for each in listings for row in zip(each.lsps, each.printed_ids, strict=True))
        pairs |= {(lsp.system, system) for lsp, system in rows if system}
        ids: dict[str, list[str]] = {}
        for name, system in sorted(pairs):
            ids.setdefault(name, []).append(system)
        return ids


def _is_detailed(listing: Listing) -> bool:
    """A terminal session may hold brief listings too."""
    named = any(lsp.hostname for lsp in listing.lsps[:1])
    return bool(listing.damage) or named or any(e.neighbors or e.prefixes for e in listing.lsps)


def _gap(listing: Listing, lsps: list[Lsp], own: str) -> str:
    """A missing LSP shows when the records are assembled. This finds what would not show there."""
    level = f"the level-{listing.level} listing"
    count, found = listing.count, len(listing.lsps)
    if listing.damage or (count is not None and count <= found):
        return ""
    if count is not None:
        return f"{level} says that it has {count} LSPs, but {found} are there"
    if listing.platform is IOS_XR:
        return f"{level} does not end with its count of LSPs, so it is filtered or cut short"
    if not (live := [lsp for lsp in lsps if not lsp.purged]):
        return ""
    links = isis.advertised_links(live)
    last = live[-1].node
    unanswered = {link.source for link in links if link.target == last}
    unanswered -= {link.target for link in links if link.source == last}
    # Stale LSPs may name it for hours, but they are not joined to the working network.
    if sources := sorted(unanswered & working_network({lsp.node for lsp in live}, links, own)):
        return f"{level} ends in an LSP of {last} that lacks the link back to {some(sources)}"
    return ""
