import pytest

from sidestep.daemon.tools.lab import Lab
from tests.lab.chaos import WITNESS, Chaos, chaos_network
from tests.lab.daemon_support import usage


@pytest.mark.lab
def test_the_network_settles_after_every_kind_of_fault():
    with Lab(chaos_network("ospf")) as lab:
        chaos = Chaos(lab, "ospf", seed=1)
        chaos.settle()
        before = usage(lab, WITNESS)
        for size in (4, 4, 4, 4):
            chaos.burst(size)
            chaos.settle()
        assert {kind for kind, _ in chaos.history} == set(Chaos.KINDS)
        assert usage(lab, WITNESS).descriptors <= before.descriptors + 1
        assert not any("Traceback" in lab.log(name) for name in lab.network.by_name)
