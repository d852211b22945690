"""The classes' table: which prefix is filed in which class, and the routes that say so.

A prefix is filed only if the daemon has assigned it to a class, and its winning route in the main
table is the IGP's, with that class's next hops. The table stands in for the main one, so any other
route that it would cover gets a `throw`. All work here is by the prefix, and follows a change.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from itertools import count, islice
from math import inf

from sidestep.core.detector import messages
from sidestep.core.detector.budget import Budget
from sidestep.core.detector.classes import PrefixClass
from sidestep.core.detector.messages import Output, Watch
from sidestep.core.detector.mirror import Mirror
from sidestep.core.detector.nexthops import Nexthops
from sidestep.core.fib.groups import Markers, Shape
from sidestep.core.fib.index import Block, SortedPrefixes
from sidestep.core.fib.layout import CLASS_TABLE, SHARE_METRIC
from sidestep.core.fib.offers import OWN, RECURSIVE, ClassKey, Offer, Way
from sidestep.core.fib.reasons import Standing
from sidestep.core.fib.routes import (
    IGP_PROTOCOLS,
    RECURSIVE_PROTOCOLS,
    THROW,
    UNREACHABLE,
    Hop,
    Hops,
    KernelRoute,
    Kind,
    RouteChange,
    RouteWrite,
    Target,
)
from sidestep.core.prefixes import is_host_route

FEW = 64
"""So many routes are put right at once, whatever the budget."""
_UNKNOWN = UNREACHABLE
"""Stands for a route whose state is not known. It is never wanted, so it is always replaced."""


def _copied(route: KernelRoute) -> tuple[str, int]:
    """What a prefix's route here takes from the IGP's, beside the next hops."""
    return route.target.source, route.target.mtu


def _sharing(class_: PrefixClass) -> Shape:
    """That of the class's second groups."""
    return Shape(-class_.shape.number, class_.shape.family, ordered=False)


class Table:
    def __init__(self, markers: Markers, budget: Budget, out: list[Output]) -> None:
        self._markers, self._budget, self._out = markers, budget, out
        self.nexthops = Nexthops(markers, budget, out, self._move)
        self.mirror, self.index = Mirror(self._changed), SortedPrefixes()
        """The index has each prefix that is in either table."""
        self.offers: dict[ClassKey, Offer] = {}
        self.assigned: dict[str, ClassKey] = {}
        self.classes: dict[Shape, PrefixClass] = {}
        self.filed: dict[str, PrefixClass] = {}
        self.stirred: dict[PrefixClass, None] = {}
        """The classes that something has happened to, until the detector takes them."""
        self.links: frozenset[int] = frozenset()
        """All that have been the IGP's. One that returns is in use before the daemon knows."""
        self.writes = 0
        """Of routes, for the present daemon. A move to the group's new ID does not count."""
        self.shared: dict[str, PrefixClass] = {}
        """The prefixes that have a second route, for multipath."""
        self._unshared: dict[str, PrefixClass] = {}
        """Those that are to get one."""
        self._live = True
        self._by_key: dict[ClassKey, list[PrefixClass]] = defaultdict(list)
        self._followed: dict[ClassKey, Hops] = {}
        """Next hops that a class was released to, and which its offer may not have yet."""
        self._installed: dict[str, Target] = {}
        self._inherited: dict[str, None] = {}
        """This router's own prefixes, until a new daemon has named them again or given orders."""
        self._refused: set[str] = set()
        """The prefixes that get no route until `retry`."""
        self._dirty: dict[str, None] = {}
        """The prefixes that may need another route. The newest is settled first."""
        self._standings: dict[str, Standing] = {}
        self._untold: dict[str, None] = {}
        self._numbers = count(1)

    @property
    def busy(self) -> bool:
        return bool(self._dirty or self._untold or self._unshared)

    def stir_all(self) -> None:
        self.stirred.update(dict.fromkeys(self.classes.values()))

    def is_inside(self, hops: Hops) -> bool:
        return bool(hops) and all(hop.ifindex in self.links and hop.gateway for hop in hops)

    def covering_hops(self, prefix: str) -> Hops:
        """Those of the route that takes over without the prefix's own, if they are the IGP's."""
        hops = next(filter(None, map(self.mirror.hops, self.index.matches(prefix))), ())
        return hops if self.is_inside(hops) else ()

    def is_routed(self, class_: PrefixClass, working: frozenset[int]) -> bool:
        """Whether the main table has any route for it that is not over links with no carrier."""
        samples = (p for part in class_.parts.values() for p in islice(part.prefixes, FEW))
        matches = (match for prefix in samples for match in (prefix, *self.index.matches(prefix)))
        found = (route.target.hops for route in map(self.mirror.winner, matches) if route)
        return any(not hops or any(hop.ifindex in working for hop in hops) for hops in found)

    # What the daemon says.

    def watch(self, order: Watch) -> None:
        self.mirror.limit(order.max_routes)
        self.assign(messages.Assign(None, tuple(self._inherited)))
        if not order.links <= self.links or order.live != self._live:
            self.links, self._live = self.links | order.links, order.live
            self._dirty.update(dict.fromkeys(p for p in self.mirror.routes if p not in self.filed))

    def offer(self, order: messages.Offers) -> None:
        before, self.offers = self.offers, {offer.key: offer for offer in order.offers}
        self.stir_all()
        self._followed = {key: hops for key, hops in self._followed.items() if key in self.offers}
        if before != self.offers and len(self.filed) < len(self.assigned):
            waiting = (p for p, s in self._standings.items() if s is Standing.OTHER_PRIMARY)
            self._dirty.update(dict.fromkeys(waiting))

    def assign(self, order: messages.Assign) -> None:
        key = order.key
        for prefix in order.prefixes:
            before = self.assigned.pop(prefix, None)
            self._inherited.pop(prefix, None)
            if key:
                self.assigned[prefix] = key
            self.mirror.know(prefix, known=bool(key and key.kind != RECURSIVE))
            self._dirty[prefix] = None
            class_ = self.filed.get(prefix)
            if class_ and key and key._replace(variant="") == class_.offer.key._replace(variant=""):
                class_.waiting[prefix], self.stirred[class_] = None, None
            elif class_:
                self._unfile(prefix, class_, self.mirror.hops(prefix))
            if before and key in (None, OWN):
                self._dirty.update(dict.fromkeys(self._inside(prefix)))

    def retell(self) -> None:
        self._inherited = dict.fromkeys(p for p, key in self.assigned.items() if key == OWN)
        self._untold, self.writes = dict.fromkeys(self._standings), 0

    def retry(self) -> None:
        self._dirty.update(dict.fromkeys(self._refused))
        self._refused.clear()

    # What the kernel says.

    def notice(self, change: RouteChange, now: float) -> None:
        prefix = change.route.prefix
        if change.route.table != CLASS_TABLE:
            self.mirror.notice(change, now)
        elif change.route.metric != SHARE_METRIC:
            self._record(prefix, _UNKNOWN)
            self.index.set(prefix, present=True)
            self._dirty[prefix] = None

    def read(self, now: float) -> None:
        """Go on with a dump, if one is called for."""
        if not (self.mirror.unsure and self._budget.allows(now)):
            return
        self._budget.spend(FEW)
        if not self.mirror.sweeping:
            self._out.append(messages.DumpRoutes())
            return
        was_blind = self.mirror.blind
        self.mirror.sweep(now)
        for class_ in self.classes.values() if was_blind > self.mirror.blind else ():
            class_.yielded, self.stirred[class_] = not class_.agrees, None

    def wiped(self) -> None:
        self.nexthops = Nexthops(self._markers, self._budget, self._out, self._move)
        self._installed, self.shared, self._unshared = {}, {}, {}
        self._dirty.update(dict.fromkeys((*self.mirror.routes, *self.filed)))
        for class_ in self.classes.values():
            class_.wrong, class_.shares, self.stirred[class_] = {}, {}, None

    def refused(self, write: RouteWrite) -> None:
        """Without a route of its own, a prefix's packets would go with a class that covers it."""
        if write.target and self.nexthops.is_coming(write.target.group):
            return
        self._record(write.prefix, _UNKNOWN)
        if write.target:  # The route that it was to replace is still there.
            self._write(write.prefix, None)
        for prefix in (write.prefix, *filter(self.filed.get, self.index.matches(write.prefix))):
            if prefix not in self._refused:
                self._refused.add(prefix)
                self._dirty[prefix] = None
            if class_ := self.filed.get(prefix):
                self._unfile(prefix, class_, self.mirror.hops(prefix))

    def _changed(self, prefix: str, before: KernelRoute | None, now: float) -> None:
        route, old = self.mirror.winner(prefix), before.target.hops if before else ()
        if class_ := self.filed.get(prefix):
            operators_route = route and not self._may_overrule(route, class_.offer.key)
            if operators_route or not self.mirror.is_clear(prefix):
                self._unfile(prefix, class_, old)
            elif (hops := route.target.hops if route else ()) != old:
                class_.remove(prefix, old)
                class_.add(prefix, hops, now)
                class_.changed_at, self.stirred[class_] = now, None
            if route and (not before or _copied(route) != _copied(before)):
                self._dirty[prefix] = None
            return
        self._dirty[prefix] = None
        if route and prefix not in self._installed:
            self.index.set(prefix, present=True)
            cover = next(filter(None, map(self._installed.get, self.index.matches(prefix))), THROW)
            self._mark_wrong(prefix, cover)

    # What the holds decide.

    def follow(self, class_: PrefixClass, hops: Hops) -> None:
        """The whole class takes these next hops."""
        self._followed[class_.offer.key], self.stirred[class_] = hops, None
        if class_.shape.ordered != (len(hops) == 1):  # Its groups are of the wrong type for them.
            class_.yielded = True
            self.leave(class_, hops)
            return
        class_.in_use, class_.lost, class_.yielded, class_.least = hops, set(), False, 0
        class_.parts[hops].least, class_.arrives, class_.unheard = 0, {}, set()

    def leave(self, class_: PrefixClass, hops: Hops, only: Iterable[str] | None = None) -> None:
        """A part goes to the IGP, and from there to any class that suits it.

        A large one goes only as fast as its routes are rewritten, or it would hold up the probes.
        """
        room = max(0, 16 * FEW - len(class_.wrong))
        for prefix in list(islice(only or class_.parts[hops].prefixes, room)):
            self._unfile(prefix, class_, hops)

    def share(self, class_: PrefixClass, shares: dict[Hop, int]) -> None:
        """Give a class at rest these further next hops. Its second group is never rewritten."""
        if shares == class_.shares:
            return
        for prefix in self.nexthops.drop(_sharing(class_)):
            del self.shared[prefix]
        self._unshared = {p: other for p, other in self._unshared.items() if other is not class_}
        class_.shares = shares
        if shares:
            way = Way(class_.in_use, shares=tuple(sorted(shares.items())))
            self.nexthops.want(_sharing(class_), [way])
            self._unshared |= dict.fromkeys(class_.parts[class_.in_use].prefixes, class_)

    def rest(self, class_: PrefixClass) -> None:
        self._dirty.update(class_.waiting)
        class_.waiting, class_.arrives, class_.unheard, class_.ask_at = {}, {}, set(), inf
        if not class_.parts and class_.shape in self.classes:
            del self.classes[class_.shape]
            self.nexthops.want(class_.shape, ())
            self._by_key[key := class_.offer.key].remove(class_)
            if not self._by_key[key]:
                del self._by_key[key]

    def _unfile(self, prefix: str, class_: PrefixClass, hops: Hops) -> None:
        del self.filed[prefix]
        class_.remove(prefix, hops)
        self._dirty[prefix], self.stirred[class_] = None, None
        self._mark_wrong(prefix, self._installed.get(prefix, THROW))

    def _mark_wrong(self, prefix: str, target: Target) -> None:
        if target.group and (class_ := self.classes.get(self.nexthops.shape_of(target.group))):
            class_.wrong[prefix], self.stirred[class_] = None, None

    # Writing.

    def mend(self, class_: PrefixClass, now: float) -> None:
        while class_.wrong and (len(class_.wrong) <= FEW or self._budget.allows(now)):
            self._settle(class_.wrong.popitem()[0], now, pressed=True)

    def work(self, now: float) -> None:
        while self._dirty and self._budget.allows(now):
            self._settle(self._dirty.popitem()[0], now)
        while self._unshared and self._budget.allows(now):
            prefix, class_ = self._unshared.popitem()
            self.shared[prefix], group = class_, self.nexthops.take(_sharing(class_), prefix)
            target = self._installed[prefix]._replace(group=group, shared=True)
            self._out.append(RouteWrite(CLASS_TABLE, prefix, target))
            self._budget.spend(1)

    def tell(self) -> None:
        news = defaultdict(list)
        for _ in range(min(len(self._untold), 32 * FEW)):
            prefix = self._untold.popitem()[0]
            news[self._standings.get(prefix, Standing.NONE)].append(prefix)
        self._out += (messages.Standings(how, tuple(found)) for how, found in news.items())

    def _settle(self, prefix: str, now: float, *, pressed: bool = False) -> None:
        """Give a prefix the route that it should have. If `pressed`, it cannot wait for others."""
        self._budget.spend(0.25)
        route, key = self.mirror.winner(prefix), self.assigned.get(prefix)
        class_, present = self.filed.get(prefix), self._installed.get(prefix)
        if class_ and class_.offer.key != key and class_.at_rest:
            class_.remove(prefix, class_.in_use)
            self.stirred[self.filed.pop(prefix)], class_ = None, None
        standing = Standing.FILED if class_ else self._standing(prefix, route, key)
        uncovered = standing is Standing.FILED and not (present and present.group)
        bare = [p for p in self._inside(prefix) if p not in self._installed] if uncovered else []
        if not self._refused.isdisjoint(bare):
            self._refused.add(prefix)
            standing = Standing.REFUSED
        elif bare:
            # The routes that it would cover need their own first, so it is queued behind them.
            for each in (prefix, *bare):
                self._dirty.pop(each, None)
                self._dirty[each] = None
            if not pressed:
                return
            standing = Standing.OTHER_PRIMARY
        elif standing is Standing.FILED:
            assert key
            class_ = class_ or self._file(prefix, key, self.mirror.hops(prefix), now)
        if class_ and standing is Standing.FILED:
            self._write(prefix, self._route_of(prefix, class_, route))
        else:
            keys = map(self.assigned.get, self.index.matches(prefix)[1:] if route else ())
            covered = any(k and k != OWN for k in keys)
            self._write(prefix, THROW if covered and prefix not in self._refused else None)
        self.index.set(prefix, present=bool(route) or prefix in self._installed)
        if standing is not self._standings.get(prefix, Standing.NONE):
            self._standings[prefix], self._untold[prefix] = standing, None
            if standing is Standing.NONE:
                del self._standings[prefix]

    def _inside(self, prefix: str) -> list[str]:
        """The more specific routes in the main table."""
        found = () if is_host_route(prefix) else self.index.within(Block(prefix, longer=True))
        return [each for each in found if each != prefix and each in self.mirror.routes]

    def _may_overrule(self, route: KernelRoute, key: ClassKey) -> bool:
        protocols = RECURSIVE_PROTOCOLS if key.kind == RECURSIVE else IGP_PROTOCOLS
        plain = route.target.kind == Kind.UNICAST and not (route.labeled or route.target.tunnel)
        return plain and bool(route.target.hops) and (route.protocol in protocols or not self._live)

    def _standing(self, prefix: str, route: KernelRoute | None, key: ClassKey | None) -> Standing:
        if not key or key == OWN:
            if not route or route.labeled:
                return Standing.LABELED if route else Standing.NONE
            if not self.is_inside(route.target.hops):
                return Standing.NONE if route.protocol in IGP_PROTOCOLS else Standing.FOREIGN
            if route.protocol in RECURSIVE_PROTOCOLS:
                return Standing.CANDIDATE
            return Standing.NONE if route.protocol in IGP_PROTOCOLS else Standing.THROUGH
        if not self.mirror.is_clear(prefix):
            return Standing.COVERS_LEFT_OUT
        if not route or not self._may_overrule(route, key):
            return Standing.OTHER_WINS if route else Standing.NO_ROUTE
        hops, offer = route.target.hops, self.offers.get(key)
        if not (offer and (offer.expects(hops) or hops == self._followed.get(key))):
            return Standing.OTHER_PRIMARY
        return Standing.REFUSED if prefix in self._refused else Standing.FILED

    def _file(self, prefix: str, key: ClassKey, hops: Hops, now: float) -> PrefixClass:
        ordered = len(hops) == 1
        alike = (c for c in self._by_key[key] if c.in_use == hops and c.shape.ordered == ordered)
        if not (class_ := next((c for c in alike if c.agrees and not c.wrong), None)):
            shape = Shape(next(self._numbers), key.family, ordered)
            class_ = self.classes[shape] = PrefixClass(self.offers[key], shape, hops, way=Way(hops))
            self._by_key[key].append(class_)
            self.stirred[class_] = None
        class_.add(prefix, hops, now)
        self.filed[prefix] = class_
        return class_

    def _route_of(self, prefix: str, class_: PrefixClass, route: KernelRoute | None) -> Target:
        present = self._installed.get(prefix)
        source, mtu = _copied(route) if route else ("", 0)
        if not (
            present and present.group and self.nexthops.shape_of(present.group) == class_.shape
        ):
            group = self.nexthops.take(class_.shape, prefix)
        elif route:
            group = present.group
        else:
            return present
        return Target(Kind.UNICAST, source=source or class_.offer.source, mtu=mtu, group=group)

    def _write(self, prefix: str, target: Target | None) -> None:
        if target != self._installed.get(prefix):
            self._record(prefix, target)
            self._out.append(RouteWrite(CLASS_TABLE, prefix, target))
            self._budget.spend(0.75)
            self.writes += 1

    def _move(self, prefix: str, group: int) -> None:
        target = self._installed[prefix] = self._installed[prefix]._replace(group=group)
        self._out.append(RouteWrite(CLASS_TABLE, prefix, target))
        self._budget.spend(0.75)

    def _record(self, prefix: str, target: Target | None) -> None:
        for class_ in (self.shared.get(prefix), self._unshared.get(prefix), self.filed.get(prefix)):
            if class_:
                self.share(class_, {})
        before = self._installed.pop(prefix, THROW)
        if target:
            self._installed[prefix] = target
        if before.group and not (target and target.group == before.group):
            self.nexthops.give_back(before.group, prefix)
