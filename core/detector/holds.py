"""Hold, ask, release: when a class may take the IGP's new next hops.

A class is *held* on its old way while the main table has other next hops for it. It is released
once all of its prefixes have the new ones, and the path from there is clear: it arrives, and passes
no router that holds the class. That cannot make a loop. Of the routers on a would-be loop, take the
one that began to hold last: its question finds another still holding, or comes back to itself.

While the path is blocked, the IGP alone would not deliver either, so waiting costs nothing. The
deadlines here are only for what no answer can tell.
"""

from __future__ import annotations

from math import inf

from sidestep.core.detector.classes import Part, PrefixClass
from sidestep.core.detector.links import Links
from sidestep.core.detector.messages import Ending, Watch
from sidestep.core.detector.proofs import Proofs
from sidestep.core.detector.questions import BLOCKED, Questions, Verdict
from sidestep.core.detector.table import FEW, Table
from sidestep.core.fib.offers import OWN, RECURSIVE
from sidestep.core.fib.routes import Hops
from sidestep.core.prefixes import host_prefix

PATIENCE = 0.04
"""How long a change waits for an answer when it may be a prefix's own, and not a change of paths.

A deleted route waits as long, for some IGPs replace a route by deleting it first.
"""
LONGEST_HOLD = 120.0
"""A path that is blocked for longer than any IGP takes is blocked on purpose, as by a filter."""


class Holds:
    def __init__(self, table: Table, links: Links, proofs: Proofs, questions: Questions) -> None:
        self._table, self._links, self._proofs, self._questions = table, links, proofs, questions
        self.watch = Watch()
        self.ending = Ending.CONVERGED
        """The last reason for which a class was let go without a clear path."""

    def is_held(self, class_: PrefixClass, hops: Hops) -> bool:
        """For the part that has these next hops."""
        return self._links.alive(hops) not in ((), class_.legs)

    def review(self, class_: PrefixClass, now: float) -> float:
        """Release what can be, once the class has its `way`. Returns when it is next due."""
        due = inf
        wayless = not (class_.way or class_.yielded)
        if wayless and any(self.is_held(class_, hops) for hops in class_.parts):
            self.ending = Ending.BROKEN if class_.legs else self.ending
            class_.yielded, self._table.stirred[class_] = True, None
        for hops, part in list(class_.parts.items()):
            if (deadline := self._deadline(class_, hops, part, now)) > now:
                due = min(due, deadline)
            elif len(class_.parts) == 1 and hops:
                self._table.follow(class_, hops)
            elif len(part.prefixes) <= FEW or class_.yielded:
                self._table.leave(class_, hops)
            else:  # One deletion serves them all, and they may yet catch up.
                class_.yielded, self._table.stirred[class_], due = True, None, now
        if class_.yielded and class_.agrees:
            class_.yielded, self._table.stirred[class_] = False, None
        return due

    def _deadline(self, class_: PrefixClass, hops: Hops, part: Part, now: float) -> float:
        """When a part is to follow the main table."""
        watch, caught_up = self.watch, len(class_.parts) == 1
        held, stalled_at = self.is_held(class_, hops), class_.changed_at + self.watch.max_hold
        if hops == class_.in_use and (not held or self._table.mirror.unsure):
            return inf
        if not hops:
            return self._unrouted(class_, part, now)
        if not held:  # It lacks a lost next hop, or it leads into a failure.
            return now if caught_up and self._links.alive(hops) else inf
        longest = part.since + LONGEST_HOLD
        if class_.yielded:
            return now if caught_up else min(class_.changed_at + watch.hold, longest)
        outside = class_.offer.key.kind == RECURSIVE and not self._table.is_inside(hops)
        if outside or not (watch.holding or class_.lost):
            return now
        live = self._links.alive(hops)
        verdict = self._ask(live, part, now)
        if caught_up and self._is_clear(class_, live, part, now):
            return now
        if verdict is None:
            patience = watch.hold if self._is_vouched_for(class_, hops) else PATIENCE
            return self._ends(max(part.since, part.answered_at) + patience, Ending.UNANSWERED, now)
        part.answered_at = now
        if verdict and not caught_up:
            # If their new path does not pass the owner, these prefixes have moved.
            moved = verdict.isdisjoint(class_.offer.owners)
            return now if moved else self._ends(min(stalled_at, longest), Ending.TIMED_OUT, now)
        return self._ends(longest, Ending.TIMED_OUT, now)

    def _unrouted(self, class_: PrefixClass, part: Part, now: float) -> float:
        """The prefixes were withdrawn, unless it was a local failure that took their routes."""
        hops = self._links.alive(self._table.covering_hops(next(iter(part.prefixes))))
        verdict = self._ask(hops, part, now) if hops and class_.way else None
        if verdict and verdict.isdisjoint(class_.offer.owners):
            return now
        if class_.yielded and len(class_.parts) > 1:
            return class_.changed_at + self.watch.hold
        if class_.legs:
            return part.since + PATIENCE
        if any(self.is_held(class_, other) for other in class_.parts):
            return class_.changed_at + self.watch.max_hold
        return part.since + LONGEST_HOLD if self.watch.live else inf

    def _ask(self, hops: Hops, part: Part, now: float) -> Verdict:
        part.least = part.least or self._questions.fresh()
        return self._questions.ask(hops, next(iter(part.prefixes)), part.least, now)

    def _is_clear(self, class_: PrefixClass, hops: Hops, part: Part, now: float) -> bool:
        """A router that has no class for these prefixes yet gets their routes in the same order."""
        class_.least = class_.least or self._questions.fresh()
        ends = next(iter(part.prefixes)), next(reversed(part.prefixes))
        verdicts = [self._questions.ask(hops, prefix, class_.least, now) for prefix in ends]
        return all(verdicts)

    def _is_vouched_for(self, class_: PrefixClass, hops: Hops) -> bool:
        """Whether it is the path to the owner that has changed, and the old way is being tested.

        BGP gives no sign when it changes an exit, so its routes are held only on answers.
        """
        offer, way = class_.offer, class_.way
        witness = offer.witness.destination if offer.witness else ""
        tested = witness in self._proofs.answered or (way and way.whole) or not self.watch.proving
        alike = not witness or self._table.mirror.hops(host_prefix(witness)) == hops
        return bool(tested) and alike and offer.key.kind != RECURSIVE

    def _ends(self, deadline: float, ending: Ending, now: float) -> float:
        self.ending = ending if deadline <= now else self.ending
        return deadline

    def onward(self, prefix: str) -> Hops | Verdict:
        """Where this router sends a prefix, for a neighbor's question."""
        table, mirror = self._table, self._table.mirror
        if (class_ := table.filed.get(prefix)) and (way := class_.way):
            if self.is_held(class_, mirror.hops(prefix)):
                return BLOCKED
            if way.tunnel:
                return class_.offer.owners if way.whole else None
            return way.hops
        if mirror.blind or (mirror.left_out and not mirror.winner(prefix)):
            return None
        for match in (prefix, *table.index.matches(prefix)):
            route = mirror.winner(match)
            if route and table.is_inside(route.target.hops):
                return self._links.alive(route.target.hops) or BLOCKED
            # A less specific route that leaves the IGP, such as the management's, is no way there.
            if table.assigned.get(match) == OWN or (route and match == prefix):
                return self.watch.routers or None
            if route:
                break
        return BLOCKED
