"""Real flows are shared by weight, and the owner, a failure and a death each end that."""

from collections import Counter

import pytest

from sidestep.daemon.tools.lab import Flow, Lab, Meter, Sidestep, from_links
from tests.lab.daemon_support import status
from tests.lab.test_main_job import frozen_igp
from tests.lab.trials import set_sysctl
from tests.support import eventually

pytestmark = pytest.mark.lab

LINKS = ("a", "b"), ("b", "d"), ("a", "c", 15), ("c", "e", 5), ("e", "d", 5)
BY_B, BY_C = 3, 4
"""How many routers forward a packet from a's host to d's. The way by c is a quarter dearer."""


def shares_by_c(lab):
    flows = [Flow("h-a", "h-d", family, new_flows=True) for family in (4, 6)]
    with Meter(lab, *flows, rate=2000) as meter:
        meter.wait_arriving(600)
    counts = (Counter(arrival.hops for arrival in arrivals) for arrivals in meter.arrivals)
    return [count[BY_C] / (count[BY_B] + count[BY_C]) for count in counts]


def test_a_dearer_path_gets_its_share_for_as_long_as_that_is_safe():
    network = from_links(LINKS, "isis", dead_multiplier=10, families=(4, 6)).with_hosts()
    with Lab(network.with_routers("a", sidestep=Sidestep(extra="[multipath]\n"))) as lab:
        lab.wait_ready()
        assert "fib_multipath_hash_policy" in lab.run("a", "sidestep", "check").stdout
        for family in (4, 6):
            set_sysctl(lab, "a", f"ipv{family}/fib_multipath_hash_policy", 1)
        third = pytest.approx([1 / 3, 1 / 3], abs=0.1)
        eventually(lambda: shares_by_c(lab) == third, "a third of the flows go by c")
        assert status(lab, "a")["shared_prefixes"] >= 4

        host, by_b = (lab.find_port(*end)[1].address(4) for end in (("h-d", "d"), ("b", "a")))
        lab.run("a", "ip", "route", "add", host, "via", by_b)
        assert shares_by_c(lab)[0] == 0
        lab.run("a", "ip", "route", "del", host)
        eventually(lambda: shares_by_c(lab) == third, "they do so again", 60)

        with frozen_igp(lab):
            lab.cut("a", "b")
            assert shares_by_c(lab) == [1, 1]
            lab.mend()
        eventually(lambda: shares_by_c(lab) == third, "and after a mend", 60)
        lab.kill_sidestep("a")
        eventually(lambda: shares_by_c(lab) == [0, 0], "the detector alone does not share")
