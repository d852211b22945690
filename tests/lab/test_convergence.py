"""Loop-free convergence on real routers, one of which runs SPF two seconds late.

Each flow has a twin that only the IGP routes. That the twins loop shows that the test could fail.
"""

import socket
import time
from contextlib import ExitStack, contextmanager, nullcontext, suppress

import pytest

from sidestep.core.fib.layout import TUNNEL_DEVICE
from sidestep.daemon.tools.lab import Flow, ring
from sidestep.daemon.tools.lab.measure import TOLERANCE_MS
from tests.lab.changes import DEAR, ChangingLab
from tests.lab.timeline import printed, timeline, watch_kernels
from tests.lab.twins import beside_twins, let_twins_bypass_sidestep

pytestmark = [pytest.mark.lab, pytest.mark.alone]

LATE_MS = 2000
FLOWS = [Flow(f"h-r{a}", f"h-r{b}") for a, b in ("12", "13", "52", "21", "25", "31")]
SO_RCVBUFFORCE = 33


@pytest.fixture(scope="module")
def started():
    with ChangingLab(ring(5, "ospf", dead_multiplier=20).with_hosts(), sidestep=False) as lab:
        let_twins_bypass_sidestep(lab)
        watch_kernels(lab)
        lab.start_sidestep()
        yield lab


@pytest.fixture
def lab(started):
    started.wait_ready()
    return started


@contextmanager
def tunneled(lab):
    """Afterwards the set has the routers at which a host's packet entered or left a tunnel."""
    hosts = {socket.inet_aton(lab.network.attachments[f.source][0][1].address()) for f in FLOWS}
    with ExitStack() as stack:
        taps, routers = {}, set()
        for name in lab.network.by_name:
            with lab.namespace(name):
                taps[name] = stack.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM))
            taps[name].setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 1 << 24)
            taps[name].bind((TUNNEL_DEVICE, 3))
            taps[name].setblocking(False)
        yield routers
        for name, tap in taps.items():
            with suppress(BlockingIOError):
                while tap.recv(20)[12:16] not in hosts:
                    pass
                routers.add(name)


def converge_without_loss(lab, late, change, *, stopped=False):
    """r1 and r5 pass the traffic for r2 to each other while only one of them has rerouted."""
    lab.delay_spf("r1", "r5", milliseconds=0)
    lab.delay_spf(late, milliseconds=LATE_MS)
    daemons = lab.daemons_stopped() if stopped else nullcontext()
    with beside_twins(lab, FLOWS, rate=100) as losses, daemons:
        began = time.time()
        change()
        lab.wait_converged()
        lab.wait_released()
    print(printed(timeline(lab, began)))
    assert losses.worst.own <= TOLERANCE_MS
    assert losses.worst.twin > LATE_MS / 4


def test_a_change_in_which_nothing_fails_needs_no_tunnel_and_no_daemon(lab):
    with tunneled(lab) as routers:
        converge_without_loss(lab, "r5", lambda: lab.set_metric("r1", "r2", DEAR))
        lab.wait_ready()
        converge_without_loss(lab, "r1", lambda: lab.set_metric("r1", "r2", 10), stopped=True)
    assert not routers


def test_a_cut_is_repaired_by_a_tunnel_and_its_mending_needs_none(lab):
    with tunneled(lab) as routers:
        converge_without_loss(lab, "r5", lambda: lab.cut("r1", "r2"))
    assert "r1" in routers
    lab.wait_ready()
    now = lab.ask("r1")
    assert now["loop_free"]
    assert now["last_transition"] == lab.ask("r1", "events")["transitions"][-1]
    with tunneled(lab) as routers:
        converge_without_loss(lab, "r1", lab.mend)
    assert not routers
