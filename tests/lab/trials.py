"""Runs fault scenarios on real routers, with sidestep or under the IGP alone.

A *set-up* is a network and what its owner did before sidestep started. A *scenario* is a function
that does something to it under traffic. Scenarios of one set-up share a lab, one after the other.
"""

import json
import re
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace

from sidestep.core.errors import SidestepError
from sidestep.core.model import Protocol
from sidestep.daemon.tools.lab import Lab, Meter, Network, Software, every_pair, pair_rate
from sidestep.daemon.tools.lab.measure import WorstPair, rest_seconds
from tests.lab.daemon_support import status
from tests.support import eventually

HOLD_SECONDS = 3
"""Longer than a pin and the wait for new trees last by default."""
_CHANGING = {"absent", "waiting", "holding", "installing", "pinned"}


@dataclass(frozen=True, eq=False)
class Setup:
    network: Network
    prepare: Callable = lambda lab: None
    whole: bool = True
    """Whether every daemon is to become `ready`, in one island."""


@dataclass(frozen=True)
class Scenario:
    setup: Setup
    act: Callable
    harmless: bool = False
    """Nothing on the measured paths fails, so the IGP alone loses nothing."""
    spoils: bool = False
    """The lab is of no use afterwards."""

    @property
    def name(self):
        return self.act.__name__.replace("_", "-")


class Trial:
    """One run of a scenario, and what came of it. `seen` has whatever else the scenario noted."""

    def __init__(self, lab, setup, sidestep, thorough=False):
        self.lab, self.setup, self.sidestep = lab, setup, sidestep
        self.thorough = thorough
        """A benchmark's run: at random moments, for longer, and on an IGP that has rested."""
        self.undo = ExitStack()
        self.seen = {}
        self.results = {}
        self.late_ms = None
        """The most that a pair lost after the IGP had converged, when it alone loses nothing."""
        self.pins = []
        """The router and interface of each pin raised under traffic."""
        self._converged_at = None

    @property
    def worst(self):
        return WorstPair.of(list(self.results), list(self.results.values()))

    @property
    def daemons(self):
        return [r.name for r in self.lab.network.routers if r.sidestep and self.sidestep]

    @contextmanager
    def counting_pins(self):
        began = time.time()
        yield
        for name in self.daemons:
            with suppress(SidestepError):  # Some scenarios kill it.
                failures = self.lab.ask(name, "events")["failures"]
                self.pins += [
                    (name, f["interface"]) for f in failures if (f["pinned"] or 0) > began
                ]

    @contextmanager
    def traffic(self, *flows, **options):
        """By default between every ordered pair of hosts."""
        flows = flows or every_pair(self.lab.network, **options)
        self.rate = min(500, pair_rate(flows))
        if self.thorough and self.lab.network.timers == "quick":
            time.sleep(rest_seconds(self.lab.network))
        with self.counting_pins(), Meter(self.lab, *flows, rate=self.rate) as meter:
            yield meter
        self.results = dict(zip(flows, meter.results, strict=True))
        if self._converged_at:
            self.late_ms = max(meter.loss_since(self._converged_at))

    def converge(self):
        """Wait for the IGP, and then for as long as sidestep may still overrule it."""
        time.sleep(0.1)  # Polling would compete with the routers just when it counts.
        self._converged_at = self.lab.wait_converged()
        time.sleep(max(0, self._converged_at + HOLD_SECONDS - time.time()))

    def settle(self, timeout=120):
        if self.sidestep and self.setup.whole:
            return self.lab.wait_ready(timeout)
        self.lab.wait_converged(timeout)
        return self.daemons and eventually(self._calm, "the daemons have come to rest", timeout)

    def _calm(self):
        before = [status(self.lab, name) for name in self.daemons]
        time.sleep(HOLD_SECONDS)
        after = [status(self.lab, name) for name in self.daemons]
        return all(
            new["state"] not in _CHANGING and new["generation"] == old["generation"]
            for old, new in zip(before, after, strict=True)
        )

    def comes_true(self, condition, timeout):
        """Whether the daemons bring something about in time. The IGP alone is not waited for."""
        deadline = time.monotonic() + timeout * self.sidestep
        while not (result := condition()) and time.monotonic() < deadline:
            time.sleep(0.1)
        return result

    def nft(self, name, chains, family="inet"):
        """Load the owner's table until the trial ends."""
        load_table(self.lab, name, chains, family)
        self.undo.callback(self.lab.run, name, "nft", f"delete table {family} owner")

    def counted(self, name):
        """The packets that the counters in the owner's table have seen."""
        listing = self.lab.run(name, "nft", "list table inet owner").stdout
        return sum(map(int, re.findall(r"packets (\d+)", listing)))

    def warnings(self):
        lines = (line for name in self.daemons for line in self.lab.log(name).splitlines())
        return [s for s in lines if s[:1] != "{" or json.loads(s)["level"] not in ("info", "debug")]


def load_table(lab, name, chains, family="inet"):
    lab.run(name, "nft", "-f", "-", input=f"table {family} owner {{\n{chains}\n}}\n")


def set_sysctl(lab, name, key, value):
    lab.run(name, "sh", "-c", f"echo {value} > /proc/sys/net/{key}")


def sequence_numbers(lab, position=0, *, link_scope=True):
    """Of every LSA or LSP, as one router holds them. No flood leaves them as they are."""
    router, numbers = lab.network.routers[position], []
    commands = {
        Protocol.ISIS: "show isis database",
        Protocol.OSPFV2: "show ip ospf database",
        Protocol.OSPFV3: "show ipv6 ospf6 database",
    }
    for protocol in lab.network.protocols:
        if router.software is Software.BIRD:
            listing = lab.run(router.name, "birdc", f"show ospf lsadb {protocol}").stdout
        else:
            listing = lab.vtysh(router.name, commands[protocol])
        if protocol is Protocol.OSPFV3 and not link_scope:
            listing = re.split(r"\nLink |I/F Scoped", listing)[0]
        numbers += re.findall(r" (?:0x)?([08]000[0-9a-f]{4}) ", listing)
    assert len(numbers) >= len(lab.network.routers)
    return [int(number, 16) % 2**31 for number in numbers]


def wait_no_floods(lab):
    """Until the IGP has finished starting, and holds nothing back. Returns the sequence numbers.

    FRR floods once more when a passive OSPF interface, such as one to a host, has waited 40 s for
    a designated router.
    """
    words = {Protocol.OSPFV2: "ip ospf", Protocol.OSPFV3: "ipv6 ospf6"}
    commands = [f"show {words[p]} interface" for p in lab.network.protocols if p in words]
    for router in lab.network.routers:
        while commands and router.software is not Software.BIRD:
            if "State Waiting" not in lab.vtysh(router.name, *commands):
                break
            time.sleep(1)

    def quiet():
        # Routers differ while an LSA awaits its retransmission.
        before = sequence_numbers(lab)
        time.sleep(rest_seconds(lab.network))
        positions = range(len(lab.network.routers))
        views = {tuple(sorted(sequence_numbers(lab, n, link_scope=False))) for n in positions}
        return len(views) == 1 and sequence_numbers(lab) == before and before

    return eventually(quiet, "the IGP floods nothing", 120)


@contextmanager
def started(setup, sidestep, timers=None):
    with Lab(replace(setup.network, timers=timers or setup.network.timers), sidestep=False) as lab:
        setup.prepare(lab)
        if sidestep:
            lab.start_sidestep()
        yield lab


def evidence(lab):
    return "\n".join(
        f"{name}: {status(lab, name)}\n{lab.log(name)[-1500:]}" for name in lab.network.by_name
    )


def _run_in_turn(jobs, sidestep, stop, thorough, timers):
    lab = None
    with ExitStack() as stack:
        for scenario, future in jobs:
            if stop.is_set():
                return
            try:
                lab = lab or stack.enter_context(started(scenario.setup, sidestep, timers))
                trial = Trial(lab, scenario.setup, sidestep, thorough)
                lab.mend()
                trial.settle()
                with trial.undo:
                    scenario.act(trial)
                    trial.evidence = evidence(lab) if sidestep else ""
                future.set_result(trial)
            except BaseException as error:  # A skip, too, belongs to whoever waits for the result.
                error.add_note(evidence(lab) if lab else "The lab did not start.")
                future.set_exception(error)
            if scenario.spoils or future.exception():
                lab = None
                stack.close()


@contextmanager
def running(scenarios, *, sidestep=True, labs=1, thorough=False, timers=None):
    """A future trial for each scenario, with this many labs side by side."""
    jobs = [(scenario, Future()) for scenario in scenarios]
    stop = threading.Event()
    with ThreadPoolExecutor(labs) as pool:
        for setup in dict.fromkeys(scenario.setup for scenario in scenarios):
            own = [job for job in jobs if job[0].setup is setup]
            pool.submit(_run_in_turn, own, sidestep, stop, thorough, timers)
        try:
            yield [future for _, future in jobs]
        finally:
            stop.set()
