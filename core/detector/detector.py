"""The detector: it alone chooses the way that each class takes, and writes that to the kernel.

The daemon only offers. It may be busy, stopped or dead, and the detector goes on with what it has:
it follows the main table itself, and tests every way that overrules the IGP.

`handle` takes note of one input, and does only what cannot wait: it puts the classes' rule in at
the first sign of a change. `advance` then works out what follows from all the inputs so far.
"""

from __future__ import annotations

from functools import partial
from math import inf

from sidestep.core.detector import messages
from sidestep.core.detector.alerts import Alerts
from sidestep.core.detector.budget import Budget
from sidestep.core.detector.classes import PrefixClass, choose
from sidestep.core.detector.holds import Holds
from sidestep.core.detector.links import Links
from sidestep.core.detector.messages import Ending, Input, Output
from sidestep.core.detector.multipath import Multipath
from sidestep.core.detector.pins import Pins
from sidestep.core.detector.proofs import Proofs
from sidestep.core.detector.repairs import RepairNews
from sidestep.core.detector.rule import ClassRule
from sidestep.core.detector.table import Table
from sidestep.core.fib.groups import Markers
from sidestep.core.fib.offers import RECURSIVE, fingerprint
from sidestep.core.fib.paths import Path
from sidestep.core.fib.routes import IGP_PROTOCOLS, RouteWrite

CLEAN_UP_AFTER = 30.0
"""Seconds without a daemon, after which all of sidestep goes from the kernel."""
_SHARED_WAKE = 0.01
"""Proofs and reports wait this long for the probes' turn: waking costs more than either."""


class Detector:
    """It must be given `LinksSeen` first, and a kernel with none of its routes and nexthops."""

    def __init__(self, markers: Markers) -> None:
        out: list[Output] = []
        self._out, self._budget = out, Budget()
        self.links, self.proofs = Links(out), Proofs(out)
        self.table = Table(markers, self._budget, out)
        self._pins = Pins(self.links, out)
        self._repairs = RepairNews()
        self._holds = Holds(self.table, self.links, self.proofs, out)
        self._multipath = Multipath(self.table, self._holds.questions(in_use=False))
        self._alerts = Alerts(self.links, out, self._multipath.stop)
        self.rule = ClassRule(self._budget, out)
        self._decide_at = self._clean_up_at = inf
        self._unsettled: dict[PrefixClass, set[Path]] = {}
        """The classes that are not at rest, each with what is to be tested for it."""
        self._unexpected: set[PrefixClass] = set()
        self._failing: set[Path] = set()
        self._tell_at = -inf
        self._progress = self._told = messages.Progress()

    @property
    def wake_at(self) -> float:
        links, proofs = self.links.wake_at, self.proofs.wake_at
        return links if links < proofs + _SHARED_WAKE else proofs

    @property
    def review_at(self) -> float:
        return min(self._decide_at, self._holds.repeat_at)

    @property
    def _is_calm(self) -> bool:
        return not self.rule.is_on or bool(self.table.shared)

    def handle(self, event: Input, now: float) -> list[Output]:
        match event:
            case messages.EchoCame():
                self.links.answer(event.peer, event.sequence)
            case messages.Tick():
                self.links.tick(now)
                if now >= self.proofs.wake_at:
                    self.proofs.tick(now)
            case messages.RoutineKept():
                self.links.kept(event)
            case messages.ProofCame():
                self.proofs.came(event, now)
            case messages.PingLooped(path):
                self.proofs.looped(path, now, rightly=self._holds.has_turned(path))
            case messages.NeighborAnswered():
                self.links.answer(event.peer, None)
            case messages.LinkMeasured():
                self.links.measured(event)
                self._decide_at = now
            case messages.Questions():
                if self._holds.questions(in_use=event.in_use).asked(event, now):
                    self._decide_at = now
            case messages.Answers():
                if self._holds.questions(in_use=event.in_use).answered(event, now):
                    self._decide_at = now
            case messages.Alert():
                if self._alerts.pass_on(event, now) or self._is_calm:
                    self._alerted(event, now)
            case _:
                self._decide_at = now
                self._learn(event, now)
        if self.links.changed:
            self._assess(now)
        if self.proofs.news:
            self._weigh(now)
        return self._take()

    def _learn(self, event: Input, now: float) -> None:
        table = self.table
        match event:
            case messages.LinksSeen(working):
                if lost := self.links.working - working:
                    self._multipath.stop()
                    table.nexthops.lose(lost)
                    table.mirror.doubt()
                table.nexthops.retry(working)
                table.stir_all()
                self.links.carrier(working)
            case messages.RoutesSeen(changes):
                for change in changes:
                    table.notice(change, now)
                if self._holds.watch.holding and any(map(self._is_held, table.stirred)):
                    self.rule.put_in(now)
                if any(change.route.protocol in IGP_PROTOCOLS for change in changes):
                    self._progress = self._progress._replace(stirs=self._progress.stirs + 1)
            case messages.RoutesUnsure(lost_notices):
                table.mirror.doubt(lost=lost_notices)
                table.stir_all()
            case messages.RoutesDumped():
                table.mirror.dumped(event, now)
            case messages.Wiped():
                self.rule.is_on = False
                table.wiped()
            case messages.WriteRefused():
                self._refused(event)
            case messages.DaemonGone():
                self._clean_up_at = now + CLEAN_UP_AFTER
                table.writes = 0  # The next daemon can get a report before its `Adopt` is read.
            case messages.Alive():
                table.retry()
                if table.nexthops.retry(self.links.working):
                    table.stir_all()
                if event.current and now >= self._alerts.heard_at + self._holds.watch.hold:
                    self._multipath.renew(now)
                else:
                    self._multipath.stop()
                self._out.append(event)
            case _:
                self._obey(event, now)

    def _alerted(self, alert: messages.Alert, now: float) -> None:
        self._decide_at = now
        if self._holds.watch.holding:
            # A neighbor may have lost its link to this router, whose kernel has yet to say so.
            # Reading the link makes the kernel look. It takes a lock, so no other link is read.
            peers = (p for p in self.links.peers if fingerprint(p.neighbor) == alert.origin)
            suspects = {peer.ifindex for peer in peers if self._is_calm} - {alert.neighbor.ifindex}
            self._out += map(messages.MeasureLink, sorted(suspects & self.links.working))
            self.rule.put_in(now)

    def _obey(self, order: Input, now: float) -> None:
        match order:
            case messages.Adopt():
                self._clean_up_at = self.rule.began = inf
                self._progress = self._told = messages.Progress()
                self.table.retell()
                self._pins.retell()
                self._repairs = RepairNews()
            case messages.Watch():
                self._holds.watch = order
                self.links.watch(order, self._pins.open.keys(), now)
                self.proofs.watch(order, now)
                self.table.watch(order)
            case messages.Offers():
                self.table.offer(order)
            case messages.Assign():
                self.table.assign(order)
        self._progress = self._progress._replace(orders=self._progress.orders + 1)

    def _refused(self, event: messages.WriteRefused) -> None:
        self._multipath.stop()
        if isinstance(event.write, RouteWrite):
            self.table.refused(event.write)
        else:
            self.table.nexthops.refused(event.write)
            self.table.stir_all()
        self._budget.spend(16)
        self._out.append(messages.KernelRefused(event.text))

    def _assess(self, now: float) -> None:
        before = self.links.down, self.links.legs.copy()
        self.links.assess(now)
        if self.links.down.keys() - before[0].keys():
            self.rule.put_in(now)
            self._alerts.raise_(self._holds.watch, now, trees_in_use=False)
        if before != (self.links.down, self.links.legs):
            self.table.stir_all()
            self._decide_at = now

    def _weigh(self, now: float) -> None:
        news, self.proofs.news, self._decide_at = self.proofs.news, {}, now
        if tunnels := tuple(item for item in news.items() if item[0].tunnel):
            self._out.append(messages.PathReport(tunnels))
        for ping in (path for path in news if not path.tunnel and self.proofs.is_in_doubt(path)):
            self._holds.questions(in_use=True).doubt(ping.via, now)
        failing = {path for path in self.proofs.failed if path.tunnel}
        if failing != self._failing:
            self._failing = failing
            self.table.stir_all()
        for class_, tests in self._unsettled.items():
            if not tests.isdisjoint(news):
                self.table.stirred[class_] = None

    def _is_held(self, class_: PrefixClass) -> bool:
        return bool(class_.way) and any(self._holds.is_held(class_, h) for h in class_.parts)

    def advance(self, now: float) -> list[Output]:
        """To be called when `review_at` has come, after the inputs that are waiting."""
        if now >= self._decide_at:
            self._decide(now)
        else:
            self._holds.repeat(now)
        return self._take()

    def _decide(self, now: float) -> None:
        table = self.table
        if now >= self.links.trusted_at:
            self._assess(now)
        self._choose(now)
        due = [self._multipath.review(self._holds.watch, now)]
        due += [self._holds.review(class_, now) for class_ in self._unsettled]
        self._choose(now)
        # Questions are answered only once the kernel does as the answers say.
        overruling = [class_ for class_ in self._unsettled if class_.way]
        table.nexthops.flush({class_.shape for class_ in overruling}, now)
        due.append(self._holds.answer(now))
        due += self._tend(overruling, now)
        table.read(now)
        table.work(now)
        if table.shared:
            self.rule.put_in(now)
        wrong = any(class_.wrong for class_ in self._unsettled)
        busy = wrong or table.busy or table.nexthops.busy or table.mirror.unsure
        due.append(now if table.stirred else max(self._budget.due, now + 0.001) if busy else inf)
        unprotected = table.stirred or any(c.yielded and len(c.parts) > 1 for c in self._unsettled)
        due.append(self._tell(busy or bool(unprotected), now))
        if now >= self._clean_up_at:
            self._out.append(messages.CleanUp())
        self._decide_at = min(*due, self.links.trusted_at, self._clean_up_at)

    def tell_repairs(self, now: float) -> list[Output]:
        """To be called once the output of `advance` has been carried out."""
        return list(filter(None, [self._repairs.since_last(self._unsettled, now)]))

    def _choose(self, now: float) -> None:
        """Give its ways to each class that something has happened to."""
        table, links = self.table, self.links
        for class_ in [class_ for class_ in self._unsettled if class_.wrong]:
            table.stirred[class_] = None
        while table.stirred:
            class_ = table.stirred.popitem()[0]
            table.mend(class_, now)
            table.stirred.pop(class_, None)
            # A working repair outlives its plan, for as long as the IGP has nothing better.
            if not (class_.lost and class_.way):
                class_.offer = table.offers.get(class_.offer.key, class_.offer)
            class_.lost.update(hop for hop in class_.in_use if not links.is_alive(hop))
            is_routed = partial(table.is_routed, class_, links.working)
            choice = choose(class_, links, self.proofs, self._holds.watch, is_routed)
            ways, tests, class_.pinged = choice
            if class_.yielded or class_.wrong or table.mirror.blind or not class_.parts:
                ways, tests = [], set()
            expected = class_.offer.expects(class_.in_use) or not class_.parts
            (self._unexpected.discard if expected else self._unexpected.add)(class_)
            class_.way = ways[0] if ways else None
            table.nexthops.want(class_.shape, ways)
            if not (ways and class_.at_rest):
                table.share(class_, {})
            if class_.wrong or (class_.parts and not class_.at_rest):
                self._unsettled[class_] = tests
            else:
                self._unsettled.pop(class_, None)
                table.rest(class_)

    def _tend(self, overruling: list[PrefixClass], now: float) -> list[float]:
        """The tests, the pins and the rule. Returns when each is next due."""
        watch, pinned, held = self._holds.watch, set[Path](), set[Path]()
        for class_, tests in self._unsettled.items():
            (pinned if class_.lost else held).update(tests)
        self.proofs.carry(pinned, held, now)
        lost = {hop for class_ in self._unsettled for hop in class_.lost}
        due = [self._pins.review(lost, watch.margin, now)]
        holders = list(filter(self._is_held, overruling))
        tunneling = any(class_.way and class_.way.tunnel for class_ in overruling)
        # BGP's routes change all the time, and that is no sign that the others' will.
        if tunneling or any(class_.offer.key.kind != RECURSIVE for class_ in holders):
            due.append(self._alerts.raise_(watch, now, trees_in_use=tunneling))
        holding, repairing = bool(holders), any(class_.lost for class_ in overruling)
        needed = holding or repairing or bool(self.table.shared)
        due.append(self.rule.review(watch.margin, now, needed=needed))
        was_in_transition = self.rule.began < inf
        due.append(self.rule.note_holds(watch.margin, self._holds.ending, now, holding=holding))
        if was_in_transition and self.rule.began == inf:
            self._holds.ending = Ending.CONVERGED
        return due

    def _tell(self, busy: bool, now: float) -> float:
        table, unexpected = self.table, tuple(sorted({c.offer.key for c in self._unexpected}))
        progress = self._progress._replace(
            busy=busy,
            left_out=table.mirror.left_out,
            unexpected=unexpected,
            writes=table.writes,
            shared=len(table.shared),
        )
        if progress == self._told and not self.table.busy:
            return inf
        if now >= self._tell_at:
            self._tell_at = now + 2 * _SHARED_WAKE
            self.table.tell()
            if progress != self._told:
                self._told = progress
                self._out.append(progress)
        return self._tell_at

    def _take(self) -> list[Output]:
        out = self._out.copy()
        self._out.clear()
        return out
