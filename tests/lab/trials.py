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
from sidestep.daemon.tools.lab import Network, Software, every_pair, pair_rate
from sidestep.daemon.tools.lab.measure import WorstPair, rest_seconds
from tests.lab.changes import ChangingLab
from tests.lab.daemon_support import overruling, status
from tests.lab.timeline import printed, timeline, watch_kernels
from tests.lab.twins import FollowingMeter, Losses, let_twins_bypass_sidestep, twins_of
from tests.support import eventually

HOLD_SECONDS = 3
"""Longer than a hold that nobody answers, and than the wait for new trees, by default."""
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
    no_repair: bool = False
    """The routers know beforehand that they cannot repair the failure."""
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
        self.began = time.time()
        self.seen = {}
        self.results = {}
        self.losses = Losses()
        """Of each flow and its twin. A benchmark's run has no twins."""
        self.pins = []
        """The router and interface of each pin raised under traffic."""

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
        twins = twins_of(flows) if self.sidestep and not self.thorough else []
        self.rate = min(500, pair_rate([*flows, *twins]))
        if self.thorough and self.lab.network.timers == "quick":
            time.sleep(rest_seconds(self.lab.network))
        meter = FollowingMeter(self.lab, *flows, *twins, rate=self.rate)
        with self.counting_pins(), meter:
            self.began = time.time()
            yield meter
        self.results = dict(zip(flows, meter.results, strict=False))
        if twins:
            self.losses.count(meter, flows, self.began)

    def converge(self):
        """Wait for the IGP, and then for as long as sidestep overrules it, within reason."""
        time.sleep(0.1)  # Polling would compete with the routers just when it counts.
        self.lab.wait_converged()
        self.comes_true(lambda: not self.overruling(), HOLD_SECONDS)
        time.sleep(0.2)

    def overruling(self):
        return [name for name in self.daemons if overruling(self.lab, name)]

    def settle(self, timeout=None):
        timeout = timeout or (120 if self.lab.network.timers == "stock" else 60)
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
    return wait_in_step(lab)


def wait_in_step(lab):
    """Until all routers have the same LSAs, and none is new."""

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
    network = replace(setup.network, timers=timers or setup.network.timers)
    with ChangingLab(network, sidestep=False) as lab:
        setup.prepare(lab)
        if sidestep:
            let_twins_bypass_sidestep(lab)
            watch_kernels(lab, routes=not any(r.kernel_externals for r in network.routers))
            lab.start_sidestep()
        yield lab


def evidence(lab, since):
    states = (f"{name}: {status(lab, name)}" for name in lab.network.by_name)
    return "\n".join([*states, printed(timeline(lab, since))])


def _run_in_turn(jobs, sidestep, stop, thorough, timers):
    lab = None
    with ExitStack() as stack:
        for scenario, future in jobs:
            if stop.is_set():
                return
            began = time.time()
            try:
                lab = lab or stack.enter_context(started(scenario.setup, sidestep, timers))
                trial = Trial(lab, scenario.setup, sidestep, thorough)
                lab.mend()
                trial.settle()
                with trial.undo:
                    scenario.act(trial)
                    trial.evidence = evidence(lab, trial.began) if sidestep else ""
                future.set_result(trial)
            except BaseException as error:  # A skip, too, belongs to whoever waits for the result.
                error.add_note(evidence(lab, began) if lab else "The lab did not start.")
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
