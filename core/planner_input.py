"""What the planner is given, worked out in one way for the daemon and for the offline commands.

Color addresses get trees and no repairs, so they leave the database. They also tell who runs
sidestep, unless the user names the members, and who filters.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from ipaddress import ip_network

from sidestep.core.colors import (
    DIRECT,
    ColorRanges,
    Membership,
    Signs,
    advertised_filters,
    advertised_members,
    advertised_signs,
    assigned_members,
    assigned_signs,
    exclusion,
    without_colors,
)
from sidestep.core.exclusions import excluding
from sidestep.core.model import Area, Database, Protocol
from sidestep.core.plan import Options


@dataclass(frozen=True)
class PlannerInput:
    database: Database
    options: Options
    colors: Membership
    """The members' color addresses. Empty if the ranges are not in use."""
    overlap: str = ""
    """A real prefix inside the color ranges. Trees would swallow it, so there are no members."""
    strays: frozenset[str] = frozenset()
    """Host routes inside the color ranges that are not one of a pair."""
    signs: Signs = field(default_factory=dict)

    def of_protocol(self, protocol: Protocol) -> tuple[Database, Options]:
        areas = tuple(area for area in self.database.areas if area.key.protocol is protocol)
        members = self.options.members
        if members is not None:
            members = {area.key: members[area.key] for area in areas}
        return Database(areas), replace(self.options, members=members)


def prepare_input(
    database: Database,
    options: Options,
    ranges: ColorRanges,
    *,
    members: Collection[str] | None = None,
    live: bool = False,
    joining: Collection[str] = (),
    offline: bool = False,
) -> PlannerInput:
    """The database less its color addresses, and the options with their members filled in.

    The members are those named, or else those that advertise colors, with the routers that are
    `joining`. If none advertises any and the database is not `live`, all routers are members.
    `offline`, such a network has yet to choose its ranges, so its prefixes in them are ordinary.
    """
    colors, filtering = advertised_members(database, ranges), advertised_filters(database, ranges)
    deployed = any(colors.values())
    if offline and not deployed:
        named = None
        if members is not None:
            chosen = frozenset(members)
            named = {area.key: chosen & {n.id for n in area.nodes} for area in database.areas}
        return PlannerInput(database, replace(options, members=named), colors)
    overlap, strays = _intruders(database, ranges)
    signs = advertised_signs(database, ranges, colors)
    database = Database(tuple(_heeding(area, colors, signs) for area in database.areas))
    if overlap:
        colors, signs = {key: {} for key in colors}, {key: {} for key in colors}
    elif members is not None or not (live or deployed):
        colors = assigned_members(database, ranges, members)
        signs = assigned_signs(colors, ranges)
    elif joining:
        for key, own in assigned_members(database, ranges, joining).items():
            colors[key] = own | colors[key]
    options = replace(
        options,
        members={key: frozenset(pairs) for key, pairs in colors.items()},
        direct={key: frozenset(r for r, w in said if w == DIRECT) for key, said in signs.items()},
        filtering={
            key: found._replace(routers=found.routers.difference(colors[key]))
            for key, found in filtering.items()
        },
    )
    return PlannerInput(without_colors(database, ranges), options, colors, overlap, strays, signs)


def _heeding(area: Area, members: Membership, signs: Signs) -> Area:
    """All must have the same trees, so a link is excluded only once every member reads signs."""
    said = signs[area.key]
    if len(said) <= len(members[area.key]) or any(
        (r, DIRECT) not in said for r in members[area.key]
    ):
        return area
    return excluding(area, (link for link in area.links if (link.source, exclusion(link)) in said))


def _intruders(database: Database, ranges: ColorRanges) -> tuple[str, frozenset[str]]:
    inside = {p.prefix for area in database.areas for p in area.prefixes if ranges.covers(p.prefix)}
    overlap, strays = "", set()
    for prefix in sorted(inside):
        network = ip_network(prefix)
        if network.num_addresses > 1:
            overlap = overlap or prefix
            continue
        whole = ranges.network(network.version)
        offset = int(network.network_address) - int(whole.network_address)
        if f"{whole[offset ^ whole.num_addresses // 2]}/{network.prefixlen}" not in inside:
            strays.add(prefix)
    return overlap, frozenset(strays)
