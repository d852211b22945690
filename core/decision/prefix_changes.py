"""Tells when a change of prefixes needs no planning.

Prefixes that are advertised alike are routed alike. So one that has come can take the route of a
*twin*: an unchanged prefix of its IP version with the same advertisements. If one that has gone
leaves a twin behind, then all else that followed from its advertisements still holds.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Collection, Iterable, Mapping
from itertools import compress, count
from operator import itemgetter, ne
from typing import TypeVar

from sidestep.core.model import Area, Database, Prefix, PrefixKind
from sidestep.core.rib.advertisements import DEFAULT_ROUTES
from sidestep.core.rib.preference import EXTERNAL_KINDS

_T = TypeVar("_T")
_Likeness = tuple[bool, tuple[tuple[int, tuple[object, ...]], ...]]
"""Whether a prefix is IPv6, and each advertisement's area and fields other than the prefix."""
_MOST_CHANGES = 64
"""Planning afresh is quicker than looking up many more."""


def twins(
    old: Database, new: Database, own_ids: Collection[str], is_special: Callable[[str], bool]
) -> dict[str, str | None] | None:
    """For each changed prefix its twin, or None if it has gone. None if a new plan is needed."""
    if list(map(_graph, old.areas)) != list(map(_graph, new.areas)):
        return None
    pairs = zip(old.areas, new.areas, strict=True)
    entries = [entry for one, other in pairs for entry in _differing(one.prefixes, other.prefixes)]
    changed = {entry.prefix for entry in entries}

    def is_plain(prefix: str) -> bool:
        return not (prefix in DEFAULT_ROUTES.values() or is_special(prefix))

    if len(changed) > _MOST_CHANGES or not all(map(is_plain, changed)):
        return None
    cases = {each for p in changed for side in (old, new) if (each := _likeness(side, p))[1]}
    inner = any(rest[2] not in EXTERNAL_KINDS for _, found in cases for _, rest in found)
    if inner and _routes_depend_on_prefixes(new, own_ids):
        return None
    found: dict[_Likeness, str] = {}
    for case in cases:
        position, rest = case[1][0]
        alike = (entry.prefix for entry in new.areas[position].prefixes if entry[1:] == rest)
        others = (p for p in alike if p not in changed and is_plain(p))
        if (twin := next((p for p in others if _likeness(new, p) == case), None)) is None:
            return None
        found[case] = twin
    return {prefix: found.get(_likeness(new, prefix)) for prefix in sorted(changed)}


def like_twins(by_prefix: Mapping[str, _T], changes: Mapping[str, str | None]) -> dict[str, _T]:
    """A copy in which each changed prefix has what its twin has."""
    copy = dict(by_prefix)
    for prefix, twin in changes.items():
        if twin and twin in by_prefix:
            copy[prefix] = by_prefix[twin]
        else:
            copy.pop(prefix, None)
    return copy


def _graph(area: Area) -> object:
    return area.key, area.nodes, area.links, area.boundaries


def _differing(old: tuple[Prefix, ...], new: tuple[Prefix, ...]) -> set[Prefix]:
    """Both are sorted, so what they have in common at either end need not be hashed."""

    def common(one: Iterable[Prefix], other: Iterable[Prefix], most: int) -> int:
        return min(next(compress(count(), map(ne, one, other)), most), most)

    shorter = min(len(old), len(new))
    head = common(old, new, shorter)
    tail = common(reversed(old), reversed(new), shorter - head)
    return set(old[head : len(old) - tail]) ^ set(new[head : len(new) - tail])


def _likeness(database: Database, prefix: str) -> _Likeness:
    found = []
    for position, area in enumerate(database.areas):
        index = bisect_left(area.prefixes, prefix, key=itemgetter(0))
        while index < len(area.prefixes) and area.prefixes[index].prefix == prefix:
            found.append((position, area.prefixes[index][1:]))
            index += 1
    return ":" in prefix, tuple(found)


def _routes_depend_on_prefixes(database: Database, own_ids: Collection[str]) -> bool:
    """Forwarding addresses and this router's area ranges are matched against inner prefixes."""
    inter = PrefixKind.INTER
    return any(
        entry.forwarding_address or (entry.kind is inter and entry.node in own_ids)
        for area in database.areas
        for entry in area.prefixes
    )
