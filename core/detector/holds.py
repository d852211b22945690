"""Hold, ask, release: when a class may take the IGP's new next hops.

A class is *held* on its old way while the main table has other next hops for it. It is released
once all of its prefixes have the new ones, and the path from there is clear: it arrives, and passes
no router that holds the class. That cannot make a loop. Of the routers on a would-be loop, take the
one that began to hold last: its question finds another still holding, or comes back to itself.

The old way is tested all the while, and given up if it fails, so waiting costs nothing. The
deadlines here are only for what no answer can tell.
"""

from __future__ import annotations

from math import inf

from sidestep.core.detector.classes import Part, PrefixClass
from sidestep.core.detector.links import Links
from sidestep.core.detector.messages import Ending, Output, Watch
from sidestep.core.detector.proofs import Proofs
from sidestep.core.detector.questions import BLOCKED, PATIENCE, Questions, Verdict, jointly
from sidestep.core.detector.table import FEW, Table
from sidestep.core.fib.offers import OWN, RECURSIVE
from sidestep.core.fib.paths import Path
from sidestep.core.fib.routes import Hops
from sidestep.core.prefixes import host_prefix

LONGEST_HOLD = 120.0
"""A path that is blocked for longer than any IGP takes is blocked on purpose, as by a filter."""


def _passes_no_owner(verdict: Verdict, class_: PrefixClass) -> bool:
    """Whether the path is clear, and leads to another router than the class's owners."""
    return bool(verdict and verdict.isdisjoint(class_.offer.owners))


class Holds:
    def __init__(self, table: Table, links: Links, proofs: Proofs, out: list[Output]) -> None:
        self._table, self._links, self._proofs = table, links, proofs
        self._questions, self._way_questions = (Questions(out, in_use=b) for b in (False, True))
        self.watch = Watch()
        self.ending = Ending.CONVERGED
        """The last reason for which a class was let go without a clear path."""

    def questions(self, *, in_use: bool) -> Questions:
        return self._way_questions if in_use else self._questions

    def answer(self, now: float) -> float:
        """To be called after each round of `review`. Returns when it is next due."""
        due = self._questions.finish(self._onward, self.watch.routers, now)
        return min(due, self._way_questions.finish(self._as_it_is, self.watch.routers, now))

    @property
    def repeat_at(self) -> float:
        return min(self._questions.repeat_at, self._way_questions.repeat_at)

    def repeat(self, now: float) -> None:
        self._questions.send(now)
        self._way_questions.send(now)

    def is_held(self, class_: PrefixClass, hops: Hops) -> bool:
        """Whether the main table gives a part live next hops other than those in use."""
        return self._links.alive(hops) not in ((), class_.legs)

    def has_turned(self, ping: Path) -> bool:
        """Whether a witness has been released ahead of its class, so that its pings may come back.

        An IGP moves loopbacks long before thousands of external routes. Only answers then tell of
        the old way, so this counts where every router can give them.
        """
        prefix = host_prefix(ping.destination)
        class_ = self._table.filed.get(prefix)
        hops = class_.in_use if class_ else self._table.mirror.hops(prefix)
        return self.watch.everywhere and bool(hops) and ping.via not in hops

    def review(self, class_: PrefixClass, now: float) -> float:
        """Release what can be, once the class has its `way`. Returns when it is next due."""
        due = self._ask_about_way(class_, now)
        may_hold = (self.watch.holding or class_.lost) and not self._drops_full_size(class_)
        giving_way = not (class_.yielded or (class_.way and may_hold))
        if giving_way and any(self.is_held(class_, hops) for hops in class_.parts):
            self.ending = Ending.BROKEN if class_.legs and may_hold else self.ending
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

    def _ask_about_way(self, class_: PrefixClass, now: float) -> float:
        """A neighbor that has said no is asked on, for it may yet say yes."""
        # Most holds are over before the answer would matter.
        class_.ask_at = min(class_.ask_at, now + self.watch.interval / 2)
        if now < class_.ask_at or not class_.parts:
            return class_.ask_at if class_.parts else inf
        way, prefix = class_.way, next(iter(next(iter(class_.parts.values())).prefixes))
        arrives = {hop: False for hop, yes in class_.arrives.items() if not yes}
        asked = {*arrives, *class_.unheard, *(way.hops if way and not way.tunnel else ())}
        for hop in sorted(asked):
            if (verdict := self._way_questions.ask((hop,), prefix, 0, now)) is None:
                continue
            arrives[hop] = bool(verdict) and verdict.isdisjoint(self.watch.routers)
            # A prefix that some router on the way routes apart says nothing of the others.
            apart = len(class_.offer.owners) == 1 and _passes_no_owner(verdict, class_)
            if arrives[hop] and (apart or self._links.is_stalled(hop)):
                del arrives[hop]
        if arrives != class_.arrives:
            class_.arrives, class_.heard_at, self._table.stirred[class_] = arrives, now, None
        unheard = asked - arrives.keys() if class_.lost else set()
        if unheard > class_.unheard and now < (
            due := max(class_.ask_at, class_.heard_at) + PATIENCE
        ):
            return due
        if unheard != class_.unheard:
            class_.unheard, self._table.stirred[class_] = unheard, None
        return inf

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
        if class_.offer.key.kind == RECURSIVE and not self._table.is_inside(hops):
            return now
        live = self._links.alive(hops)
        verdict = self._ask(live, part, now)
        if caught_up:
            if whole := self._ask_about_all(class_, live, part, now):
                return now
            verdict = verdict and whole
        if not caught_up and self._has_left_its_exit(class_, live, part, now):
            return now
        part.unanswered_since = min(part.unanswered_since, now) if verdict is None else inf
        if verdict is None:
            # BGP gives no sign when it changes an exit, so its routes are held only on answers.
            tested = self._is_tested(class_) and class_.offer.key.kind != RECURSIVE
            if tested and watch.everywhere:  # Every router can answer, so this one is just slow.
                deadline = part.unanswered_since + watch.max_hold
            else:
                patience = watch.hold * (tested and self._moved_with_its_owner(class_, hops))
                deadline = max(part.since + patience, part.unanswered_since + PATIENCE)
            return self._ends(deadline, Ending.UNANSWERED, now)
        # If their new path does not pass every owner, these prefixes have left one.
        if verdict and (not verdict >= class_.offer.owners or self._is_bgps_choice(class_, hops)):
            return now
        if not (class_.lost or self._is_tested(class_)):  # Nothing shows that the old way works.
            return self._ends(max(part.since, class_.heard_at) + PATIENCE, Ending.UNANSWERED, now)
        if verdict:  # The rest of the class has yet to follow.
            longest = min(stalled_at, longest)
        elif self._is_bgps_choice(class_, hops):  # Under BIRD it may be a static route.
            longest = part.since + watch.hold / 2
        return self._ends(longest, Ending.TIMED_OUT, now)

    def _unrouted(self, class_: PrefixClass, part: Part, now: float) -> float:
        """The prefixes were withdrawn, unless it was a local failure that took their routes."""
        hops = self._links.alive(self._table.covering_hops(next(iter(part.prefixes))))
        verdict = self._ask(hops, part, now) if hops and class_.way else None
        if _passes_no_owner(verdict, class_):
            if len(part.prefixes) > FEW:
                return now
            self._table.leave(class_, (), filter(self._table.covering_hops, part.prefixes))
            return inf
        if class_.yielded and len(class_.parts) > 1:
            return class_.changed_at + self.watch.hold
        if class_.legs or (not class_.way and self._links.alive(class_.in_use)):
            return part.since + PATIENCE
        if any(self.is_held(class_, other) for other in class_.parts):
            return class_.changed_at + self.watch.max_hold
        return part.since + LONGEST_HOLD if self.watch.live else inf

    def _ask(self, hops: Hops, part: Part, now: float) -> Verdict:
        if not part.least:
            part.least, part.unanswered_since = self._questions.fresh(), inf
        return self._questions.ask(hops, next(iter(part.prefixes)), part.least, now)

    def _ask_about_all(self, class_: PrefixClass, hops: Hops, part: Part, now: float) -> Verdict:
        """A router that has no class for these prefixes yet gets their routes in the same order."""
        class_.least = class_.least or self._questions.fresh()
        ends = next(iter(part.prefixes)), next(reversed(part.prefixes))
        verdicts = [self._questions.ask(hops, prefix, class_.least, now) for prefix in ends]
        # An exit may have lost some of its routes, and one of those must not hold up the others.
        left = (verdict for verdict in verdicts if _passes_no_owner(verdict, class_))
        return (class_.offer.key.kind == RECURSIVE and next(left, None)) or jointly(verdicts)

    def _has_left_its_exit(self, class_: PrefixClass, hops: Hops, part: Part, now: float) -> bool:
        """By the part's newest prefix: static routes come first, and say nothing of BGP's."""
        if class_.offer.key.kind != RECURSIVE:
            return False
        verdict = self._questions.ask(hops, next(reversed(part.prefixes)), part.least, now)
        return _passes_no_owner(verdict, class_)

    def _moved_with_its_owner(self, class_: PrefixClass, hops: Hops) -> bool:
        """Otherwise the prefixes may have turned to another of their origins, or to a new one."""
        witness, mirror = class_.offer.witness, self._table.mirror
        return not witness or (
            class_.offer.sole and mirror.hops(host_prefix(witness.destination)) == hops
        )

    def _is_bgps_choice(self, class_: PrefixClass, hops: Hops) -> bool:
        """A recursive route has left its exit if it changes and the route to that does not."""
        witness = class_.offer.key.kind == RECURSIVE and class_.offer.witness
        exits = self._table.mirror.hops(host_prefix(witness.destination)) if witness else ()
        return exits == class_.in_use != hops

    def _drops_full_size(self, class_: PrefixClass) -> bool:
        """Such a way is better than no route, but nobody may hold on to it once there is one."""
        tunnel = class_.way and class_.way.tunnel
        return bool(self.watch.narrow and tunnel and ":" in tunnel.destination)

    def _is_tested(self, class_: PrefixClass) -> bool:
        witness, way = class_.offer.witness, class_.way
        single = class_.offer.sole or len(class_.offer.owners) == 1
        pinged = witness and single and witness.destination in self._proofs.answered
        known = way and (way.whole or all(map(class_.arrives.get, way.hops)))
        return bool(pinged or known or not self.watch.proving)

    def _ends(self, deadline: float, ending: Ending, now: float) -> float:
        self.ending = ending if deadline <= now else self.ending
        return deadline

    def _as_it_is(self, prefix: str) -> Hops | Verdict:
        onward = self._onward(prefix, in_use=True)
        stalled = isinstance(onward, tuple) and any(map(self._links.is_stalled, onward))
        return None if stalled else onward

    def _onward(self, prefix: str, *, in_use: bool = False) -> Hops | Verdict:
        """Where this router sends a prefix, for a neighbor's question."""
        table, mirror = self._table, self._table.mirror
        class_ = table.filed.get(prefix)
        # The asker takes one prefix for all, and here the others may be behind.
        if class_ and class_.yielded and len(class_.parts) > 1 and not in_use:
            return BLOCKED
        if class_ and (way := class_.way):
            held = not in_use and self.is_held(class_, mirror.hops(prefix))
            if held or self._drops_full_size(class_):
                return BLOCKED
            if way.tunnel:
                # Pings test the rest of the way, but cannot tell whether a router there holds.
                return class_.offer.owners if way.whole or (in_use and class_.pinged) else None
            return (*way.hops, *class_.shares)
        unseen = mirror.left_out or self.watch.shadowed
        if mirror.blind or (unseen and not mirror.winner(prefix)):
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
