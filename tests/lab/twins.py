"""Measures the IGP alone beside sidestep, in one lab and at the same moment.

Two labs never time a failure alike: a hello or a dead interval falls differently. So each flow gets
a *twin*, which policy rules keep out of every pin, kept route and tunnel. A twin can still take a
standby route by a plain neighbor where the IGP has no route, so it loses at most what the IGP alone
would.
"""

import time
from contextlib import contextmanager

from sidestep.core.fib.layout import PROTOCOL
from sidestep.daemon.tools.lab import Meter

_TOS = 0x10
CONSENT = "[tunnel]\ncross_filters = true\n"
"""For the config of a router with the twins' rules, which would keep it out of the island."""


def let_twins_bypass_sidestep(lab, routers=()):
    rules = (
        f"rule add priority 100 tos {_TOS:#x} lookup main suppress_ifgroup {PROTOCOL}\n"
        f"rule add priority 101 tos {_TOS:#x} unreachable\n"
    )
    for name in routers or lab.network.by_name:
        for family in lab.network.versions:
            lab.run(name, "ip", f"-{family}", "-batch", "-", input=rules)


@contextmanager
def beside_twins(lab, flows, rate):
    """Afterwards the dict has each flow's lost milliseconds: its own, and its twin's."""
    losses = {}
    with Meter(lab, *flows, *(flow._replace(tos=_TOS) for flow in flows), rate=rate) as meter:
        began = time.time()
        yield losses
    lost = meter.loss_since(began)
    losses.update(zip(flows, zip(lost, lost[len(flows) :], strict=False), strict=True))
