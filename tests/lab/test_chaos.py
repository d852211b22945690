import time

import pytest

from sidestep.daemon.tools.lab import Flow, Lab
from tests.lab.chaos import LINKS, WITNESS, Chaos, chaos_network
from tests.lab.daemon_support import usage
from tests.lab.twins import beside_twins, let_twins_bypass_sidestep

pytestmark = pytest.mark.lab


@pytest.fixture(scope="module")
def lab():
    with Lab(chaos_network("ospf"), sidestep=False) as lab:
        let_twins_bypass_sidestep(lab)
        lab.start_sidestep()
        yield lab


def test_a_twin_gets_no_repair(lab):
    lab.wait_ready()
    with beside_twins(lab, [Flow("r3", "r4")], rate=100) as losses:
        for name in ("r3", "r4"):
            lab.stall_igp(name)
        lab.cut("r3", "r4")
        time.sleep(1.5)
    lab.mend()
    ((own, twin),) = losses.values()
    assert own < 500 < 1400 < twin


def test_the_network_settles_after_every_kind_of_fault(lab):
    chaos = Chaos(lab, "ospf", seed=1)
    chaos.settle()
    before = usage(lab, WITNESS)
    for size in (4, 4, 4, 4):
        chaos.burst(size)
        chaos.settle()
    assert {kind for kind, _ in chaos.history} == set(Chaos.KINDS)
    # Some sockets are opened at their first use: one for ARP's answers, and one a link for pings.
    first_used = 1 + sum(WITNESS in link for link in LINKS)
    assert usage(lab, WITNESS).descriptors <= before.descriptors + first_used
    assert not any("Traceback" in lab.log(name) for name in lab.network.by_name)
