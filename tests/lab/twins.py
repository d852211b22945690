"""Measures the IGP alone beside sidestep, in one lab and at the same moment.

Two labs never time a failure alike: a hello or a dead interval falls differently, and so does the
machine's load. So each flow gets a *twin*, which a policy rule sends by the main table alone. The
twin loses what the IGP alone would, and whatever delays the IGP delays both.
"""

import time
from contextlib import contextmanager
from typing import NamedTuple

from sidestep.core.fib.layout import PROTOCOL
from sidestep.daemon.service.wording import CONSENT
from sidestep.daemon.tools.lab import Meter
from tests.lab.daemon_support import CONFIG

_TOS = 0x10


def consent(lab, name):
    """The twins' rules would keep the router out of the island. Earlier releases lack the key."""
    node = lab.node(name)
    text = node.path(CONFIG).read_text().replace(CONSENT, "")
    text += "" if "[tunnel]" in text else "\n[tunnel]\n"
    key = "" if "PYTHONPATH" in node.environment else CONSENT
    node.write(CONFIG, text.replace("[tunnel]", f"[tunnel]\n{key}"))


def let_twins_bypass_sidestep(lab, routers=()):
    """Call it before the daemons start.

    Earlier releases have tunnel routes in the main table too, which the rule passes over.
    """
    rules = (
        f"rule add priority 2000 tos {_TOS:#x} lookup main suppress_ifgroup {PROTOCOL}\n"
        f"rule add priority 2001 tos {_TOS:#x} unreachable\n"
    )
    for name in routers or lab.network.by_name:
        if lab.network.by_name[name].sidestep:
            consent(lab, name)
        for family in lab.network.versions:
            lab.run(name, "ip", f"-{family}", "-batch", "-", input=rules)


def twins_of(flows):
    return [flow._replace(tos=_TOS) for flow in flows]


def lost_ticks(meter, moment):
    """The ticks, since a time of day, at which each flow's packet was lost."""
    spacing = meter.ticks[0].step / meter.rate
    started = min(arrival.time - arrival.number * spacing for arrival in meter.arrivals[0])
    first = (moment - started) * meter.rate
    arrived = ({arrival.number for arrival in arrivals} for arrivals in meter.arrivals)
    return [
        [tick for number, tick in enumerate(ticks) if number not in numbers and tick >= first]
        for ticks, numbers in zip(meter.ticks, arrived, strict=True)
    ]


class Lost(NamedTuple):
    """In milliseconds."""

    own: float
    twin: float


class Losses(dict):
    """What each flow lost."""

    def count(self, meter, flows, since):
        ticks = zip(meter.ticks, lost_ticks(meter, since), strict=True)
        lost = [1000 * len(missing) * sent.step / meter.rate for sent, missing in ticks]
        self.update(zip(flows, map(Lost, lost, lost[len(flows) :]), strict=True))

    @property
    def excess_ms(self):
        """The most that a flow lost beyond its twin."""
        return max(own - twin for own, twin in self.values())

    @property
    def worst(self):
        return Lost(*map(max, zip(*self.values(), strict=True)))


class FollowingMeter(Meter):
    def follow(self, old, new):
        """From now on the flows to the old node count only if they arrive at the new one."""
        moving = [n for n, flow in enumerate(self._flows) if flow.target == old]
        places = {n: self._receivers[n].getsockname()[:2] for n in moving}
        for address in {address for address, _ in places.values()}:
            route = "local", address, "dev", "lo"
            self._lab.run(new, "ip", "route", "replace", *route)
            self._stack.callback(self._lab.run, new, "ip", "route", "del", *route)
            self._lab.run(old, "ip", "route", "del", *route)
        for n, (address, port) in places.items():
            family = self._flows[n].family
            self._receivers[n] = self._socket(new, family, address, self._stack, port=port)


@contextmanager
def beside_twins(lab, flows, rate):
    """The losses are filled in after the block. Their `meter` runs during it."""
    losses = Losses()
    with FollowingMeter(lab, *flows, *twins_of(flows), rate=rate) as losses.meter:
        began = time.time()
        yield losses
    losses.count(losses.meter, flows, began)
