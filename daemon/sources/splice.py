"""Brings a database up to date without assembling all its prefixes again.

A large database is mostly prefixes, and a change touches few. So a reader assembles a *part*: the
whole graph, but of the prefixes only those that may have changed. The others are taken over from
the old database. That is right as long as the same nodes are there, since whether an advertisement
counts in an area depends on its advertiser's being there, and not on the links.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence, Set
from dataclasses import replace

from sidestep.core.model import Area, Database, Prefix, PrefixKind
from sidestep.daemon.formats.igp.isis_records import IpReach, IsisRecords, Lsp
from sidestep.daemon.formats.igp.ospf_records import (
    ExternalBody,
    Lsa,
    LsaKey,
    OspfRecords,
    RouterBody,
    SummaryBody,
)

_ONE_PREFIX = SummaryBody, ExternalBody


def _spliced(
    old: Database, part: Database, untouched: Callable[[Area], list[Prefix]]
) -> Database | None:
    """None if the nodes are not the same; the old object if nothing has changed."""
    if list(map(_advertisers, old.areas)) != list(map(_advertisers, part.areas)):
        return None
    areas = tuple(
        replace(new, prefixes=tuple(sorted([*untouched(area), *new.prefixes])))
        for area, new in zip(old.areas, part.areas, strict=True)
    )
    return old if areas == old.areas else Database(areas)


def _advertisers(area: Area) -> object:
    far = {summary.boundary_router for summary in area.boundaries}
    return area.key, [node.id for node in area.nodes], far


def spliced_ospf(old: Database, part: Iterable[Lsa], touched: Set[str]) -> Database | None:
    """`part` has all LSAs but the summaries and externals of prefixes that are not `touched`."""

    def untouched(area: Area) -> list[Prefix]:
        intra = PrefixKind.INTRA
        return [p for p in area.prefixes if p.kind is not intra and p.prefix not in touched]

    return _spliced(old, OspfRecords(part).assemble()[0], untouched)


def updated_ospf(
    database: Database, records: OspfRecords, asked: Iterable[LsaKey], found: Iterable[Lsa]
) -> tuple[OspfRecords, Database]:
    """The LSAs that were `found` take the place of those that were `asked` for."""
    old, fetched, new = records.newest, OspfRecords(found).newest, OspfRecords()
    gone = set(asked) - fetched.keys()
    new.newest = old | fetched
    changed = [new.newest.pop(key) for key in gone]
    for key, lsa in fetched.items():
        if (before := old.get(key)) is None:
            changed.append(lsa)
        elif (before.body, before.flushed) != (lsa.body, lsa.flushed):
            changed += before, lsa
    if not changed:
        return new, database
    if not database.areas:
        return new, new.assemble()[0]
    touched = {lsa.body.prefix for lsa in changed if isinstance(lsa.body, _ONE_PREFIX)}
    part = [
        lsa
        for lsa in new.newest.values()
        if not isinstance(lsa.body, _ONE_PREFIX) or lsa.body.prefix in touched
    ]
    # An area's routers say by a majority whether it takes externals.
    votes = {
        (lsa.area, lsa.body.takes_externals)
        for lsa in (*part, *changed)
        if isinstance(lsa.body, RouterBody)
    }
    unanimous = len(votes) == len({area for area, _ in votes})
    return new, (unanimous and spliced_ospf(database, part, touched)) or new.assemble()[0]


def updated_isis(database: Database, old: Sequence[Lsp], new: Sequence[Lsp]) -> Database:
    if not database.areas:
        return IsisRecords(new).assemble()[0]
    before, after = ({lsp.key: lsp for lsp in lsps if not lsp.purged} for lsps in (old, new))
    # One more prefix can push others into the next fragment, so whole nodes are compared.
    had: dict[object, set[IpReach]] = defaultdict(set)
    has: dict[object, set[IpReach]] = defaultdict(set)
    for key in before.keys() | after.keys():
        earlier, later = (side[key].prefixes if key in side else () for side in (before, after))
        if earlier != later:
            had[key[:3]].update(earlier)
            has[key[:3]].update(later)
    touched = {entry.prefix for node in had for entry in had[node] ^ has[node]}
    part = (
        lsp._replace(prefixes=tuple([e for e in lsp.prefixes if e.prefix in touched]))
        for lsp in new
    )

    def untouched(area: Area) -> list[Prefix]:
        return [entry for entry in area.prefixes if entry.prefix not in touched]

    spliced = _spliced(database, IsisRecords(part).assemble()[0], untouched)
    return spliced or IsisRecords(new).assemble()[0]
