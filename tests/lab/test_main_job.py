"""Real packets get round a failure. The IGP is frozen meanwhile, so it cannot be the reason."""

import signal
from contextlib import contextmanager
from itertools import combinations

import pytest

from sidestep.core.errors import SetupError
from sidestep.daemon.tools.lab import Flow, Lab, Meter, Sidestep, from_links, ring
from sidestep.daemon.tools.lab.measure import installed_repair
from sidestep.daemon.tools.lab.node import send_signal
from sidestep.daemon.tools.lab.software import is_igp

pytestmark = pytest.mark.lab


@contextmanager
def frozen_igp(lab):
    pids = [pid for name in lab.network.by_name for pid in lab.node(name).processes(is_igp)]
    assert pids
    send_signal(pids, signal.SIGSTOP)
    try:
        yield
    finally:
        send_signal(pids, signal.SIGCONT)


def test_without_sidestep_nothing_arrives_until_the_igp_acts():
    with Lab(ring(4, "ospf"), sidestep=False) as lab:
        lab.wait_converged()
        with Meter(lab, Flow("r1", "r2")) as meter:
            with frozen_igp(lab):
                lab.cut("r1", "r2")
                with pytest.raises(SetupError, match="no traffic"):
                    meter.wait_arriving(1000, timeout=1)
            lab.wait_converged()
            meter.wait_arriving()
    assert meter.results[0].loss_ms > 500
    assert meter.results[0].hops[-1] == 2


@pytest.mark.parametrize("igp", ["isis", "ospf", "bird"])
def test_a_cut_with_no_loop_free_alternate_is_repaired_at_both_ends(igp):
    flows = Flow("r1", "r2"), Flow("r2", "r1")
    with Lab(ring(4, igp, dead_multiplier=10)) as lab:
        lab.wait_ready()
        assert [installed_repair(lab, flow, "eth1") for flow in flows] == ["mrt", "mrt"]
        with Meter(lab, *flows) as meter:
            with frozen_igp(lab):
                lab.cut("r1", "r2")
                meter.wait_arriving(400)
            lab.wait_ready()
            meter.wait_arriving()
    for result in meter.results:
        assert not result.looped
        assert result.hops[-1] == 2


def test_each_method_alone_carries_packets_round_a_failure():
    methods = {"r1": "dt", "r2": "mdt", "r3": "maxflow", "r4": "mrt"}
    # DT and mDT take only a neighbor that is nearer to the destination, hence the longer link.
    links = [(*ends, 15 if ends == ("r1", "r2") else 10) for ends in combinations(methods, 2)]
    network = from_links(links, "ospf", dead_multiplier=10)
    for name, method in methods.items():
        network = network.with_routers(name, sidestep=Sidestep(methods=(method,)))
    flows = [Flow("r1", "r2"), Flow("r2", "r1"), Flow("r3", "r4"), Flow("r4", "r3")]
    with Lab(network) as lab:
        lab.wait_ready()
        for flow in flows:
            _, port = lab.find_port(flow.source, flow.target)
            assert installed_repair(lab, flow, port.interface) == methods[flow.source]
        with Meter(lab, *flows) as meter, frozen_igp(lab):
            lab.cut("r1", "r2")
            lab.cut("r3", "r4")
            meter.wait_arriving(400)
    assert not any(result.looped for result in meter.results)
