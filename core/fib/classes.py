"""Sorts a plan's prefixes into classes, and says whom each class leads to."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from copy import copy
from typing import NamedTuple

from sidestep.core.decision import Decision
from sidestep.core.decision.prefix_changes import like_twins
from sidestep.core.fib.offers import OWN, ClassKey
from sidestep.core.model import AreaKey, Prefix, PrefixKind
from sidestep.core.plan import Protection
from sidestep.core.prefixes import family_of, is_host_route, prefix_bits

_PREFERENCE = {kind: rank for rank, kind in enumerate(PrefixKind)}
_DEFAULTS = "0.0.0.0/0", "::/0"


class Witness(NamedTuple):
    """An address whose answer to a ping shows that a class's traffic gets through."""

    address: str
    inside: bool
    """Whether it is in the class's own area, whose trees lead back here."""
    sole: bool = True
    """Whether every way must reach it. A repair may rightly lead to another owner instead."""


class Destination(NamedTuple):
    sample: str
    """One of the class's prefixes. The plan has the same repairs for them all."""
    owners: tuple[str, ...]
    witness: Witness | None


class Classes:
    def __init__(self, decision: Decision) -> None:
        self.decision = decision
        self.keys: dict[str, ClassKey] = {}
        """By prefix. This router's own have `OWN`."""
        self._areas: dict[Protection, set[AreaKey]] = {}
        self._loopbacks: dict[tuple[AreaKey, str], list[str]] = defaultdict(list)
        entries = self._read(decision)
        found: dict[tuple[ClassKey, Protection], tuple[ClassKey, list[str]]] = {}
        members: dict[ClassKey, list[str]] = {}
        for prefix, route in decision.routes.items():
            case = _key(prefix, entries.get(prefix, [])), route.protection
            if case not in found:
                twin = case[0] in members
                key = case[0]._replace(variant=f"{case[0].variant} {prefix}") if twin else case[0]
                found[case] = key, members.setdefault(key, [])
            self.keys[prefix], prefixes = found[case]
            prefixes.append(prefix)
        self.destinations = {
            key: self._destination(key, prefixes, entries.get(prefixes[0], []))
            for key, prefixes in members.items()
        }

    def followed_by(self, decision: Decision) -> Classes:
        """The classes of the next decision. A prefix that has a twin joins its twin's."""
        samples = {each.sample for each in self.destinations.values()}
        witnesses = {each.witness.address for each in self.destinations.values() if each.witness}
        if decision.twins is None or any(
            prefix in samples
            or prefix.partition("/")[0] in witnesses
            # The first host route among others may be the witness that they lack.
            or (twin and is_host_route(prefix) and not is_host_route(twin))
            for prefix, twin in decision.twins.items()
        ):
            return Classes(decision)
        new = copy(self)
        new.decision, new.keys = decision, like_twins(self.keys, decision.twins)
        return new

    def _read(self, decision: Decision) -> dict[str, list[Prefix]]:
        """Each prefix's advertisements in the areas that it is routed in."""
        entries: dict[str, list[Prefix]] = defaultdict(list)
        for area in decision.own_areas():
            own_id = decision.router[area.key.protocol]
            if any(node.attached and node.id == own_id for node in area.nodes):
                self.keys.update(dict.fromkeys(_DEFAULTS, OWN))
            for entry in area.prefixes:
                route = decision.routes.get(entry.prefix)
                if route is None and entry.node == own_id:
                    self.keys[entry.prefix] = OWN
                elif route and area.key in self._areas_of(route.protection):
                    entries[entry.prefix].append(entry)
        for prefix, (first, *others) in entries.items():
            if not others and first.kind is PrefixKind.INTRA and is_host_route(prefix):
                for area_key in self._areas_of(decision.routes[prefix].protection):
                    self._loopbacks[area_key, first.node].append(prefix)
        return entries

    def _areas_of(self, protection: Protection) -> set[AreaKey]:
        if protection not in self._areas:
            self._areas[protection] = {hop.area for hop in protection.primary}
        return self._areas[protection]

    def _destination(
        self, key: ClassKey, prefixes: list[str], entries: list[Prefix]
    ) -> Destination:
        decision = self.decision
        areas = self._areas_of(decision.routes[prefixes[0]].protection)
        owners = self._nearest([entry for entry in entries if entry.kind == key.kind], areas)
        sole = len(key.origins) == 1 and key.kind != PrefixKind.INTER
        hosts = [] if sole else list(filter(is_host_route, prefixes))
        loopbacks = [
            p for a in sorted(areas) for o in owners for p in self._loopbacks.get((a, o), ())
        ]
        named = {f"{owner}/32" for owner in owners} & decision.routes.keys()
        witness = None
        if candidates := hosts or loopbacks or sorted(named):
            best = min(
                candidates,
                key=lambda p: (family_of(p) != key.family, p not in named, prefix_bits(p)),
            )
            inside = key.kind == PrefixKind.INTRA if hosts else bool(loopbacks)
            # A member of another island drops packets for this one's colors.
            plans = (plan for plan in decision.areas if plan.key in areas)
            apart = any(
                set(owners).difference(p.island) & decision.members[p.key].keys() for p in plans
            )
            witness = Witness(best.partition("/")[0], inside and not apart, sole or bool(hosts))
        return Destination(prefixes[0], owners, witness)

    def _nearest(self, entries: list[Prefix], keys: set[AreaKey]) -> tuple[str, ...]:
        """Of the routers that advertise a prefix, those that the shortest paths end at."""
        plans = [plan for plan in self.decision.areas if plan.key in keys]
        areas = [area for area in self.decision.own_areas() if area.key in keys]

        def routers(entry: Prefix) -> Iterable[str]:
            if any(entry.node in plan.destinations for plan in plans):
                return [entry.node]
            # It is a LAN's pseudonode, or a boundary router in another area.
            on_lan = [x.target for area in areas for x in area.links if x.source == entry.node]
            return on_lan or [entry.node]

        def rank(router: str, entry: Prefix | None) -> tuple[int, int]:
            costs = (p.destinations[router].cost for p in plans if router in p.destinations)
            cost, metric = min(costs, default=1 << 40), entry.metric if entry else 0
            by_metric = entry and entry.kind in (PrefixKind.EXTERNAL_2, PrefixKind.NSSA_2)
            return (metric, cost) if by_metric else (0, cost + metric)

        ranks = [(rank(router, entry), router) for entry in entries for router in routers(entry)]
        attached = (node.id for area in areas for node in area.nodes if node.attached)
        ranks = ranks or [(rank(router, None), router) for router in attached]
        return tuple(sorted({router for each, router in ranks if each == min(ranks)[0]}))


def _key(prefix: str, entries: list[Prefix]) -> ClassKey:
    """With several origins, what decides between them is how far apart their metrics are."""
    family = 6 if ":" in prefix else 4
    if len(entries) == 1:
        return ClassKey(family, entries[0].kind, (entries[0].node,), entries[0].forwarding_address)
    kind = min((entry.kind for entry in entries), key=_PREFERENCE.__getitem__, default="attached")
    metrics = dict(sorted((entry.node, entry.metric) for entry in entries if entry.kind == kind))
    offsets = (str(metric - min(metrics.values())) for metric in metrics.values())
    return ClassKey(family, kind, tuple(metrics), " ".join(offsets) * (len(metrics) > 1))
