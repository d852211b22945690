"""A planned design, from the command's own configs, under real FRR."""

import json
import signal
from functools import cache
from ipaddress import ip_address, ip_network
from itertools import permutations
from statistics import mean

import pytest

from sidestep.daemon.tools.containerlab import load
from sidestep.daemon.tools.lab import Flow, Lab, Meter
from sidestep.daemon.tools.lab.node import send_signal
from tests.support import eventually, sidestep

pytestmark = pytest.mark.lab

LINKS = """
a1,a2,4
a2,a3,3,5
a3,a4,4
a4,a1,3
b1,b2,2
b2,b3,6
b3,b4,6
b4,b1,12
a1,b1,9
a2,b2,14
a3,b3,40
"""
"""Two rings. b4 is as near to one gateway as to the other, and a3-b3 is left unused."""


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    folder = tmp_path_factory.mktemp("areas")
    (folder / "net.csv").write_text(LINKS)
    limits = "--min-size", 4, "--max-size", 4, "--max-gateways", 4, "--survivable"
    done = sidestep("areas", folder / "net.csv", *limits, "-o", folder / "lab", "--json")
    assert done.returncode == 0, done.stderr
    with Lab(load(folder / "lab")) as lab:
        lab.wait_ready()
        yield json.loads(done.stdout), lab


def kernel_cost(lab, family=4):
    """The mean cost of the paths that the kernels' routes give, summed over all pairs."""
    network, expectation = lab.network, lab.expectation()
    tables = {name: expectation.routes(lab.node(name), family) for name in network.by_name}

    @cache
    def cost(router, sink):
        if router == sink:
            return 0
        address = ip_address(network.by_name[sink].loopback(family))
        matches = [prefix for prefix in tables[router] if address in ip_network(prefix)]
        hops = tables[router][max(matches, key=lambda prefix: ip_network(prefix).prefixlen)]
        return mean(hop.metric + cost(hop.neighbor, sink) for hop in hops)

    return sum(cost(*pair) for pair in permutations(network.by_name, 2))


def test_all_pairs_reach_each_other(planned):
    _, lab = planned
    for source, sink in permutations(lab.network.routers, 2):
        lab.run(source.name, "ping", "-c", 1, "-W", 5, "-I", source.ipv4, sink.ipv4)


def test_the_kernels_paths_cost_what_was_predicted(planned):
    summary, lab = planned
    assert summary["flat"]["cost"] < summary["cost"] != summary["real_cost"]
    eventually(lambda: kernel_cost(lab) == summary["real_cost"], "the costs agree", timeout=10)


def test_each_router_holds_the_predicted_database(planned):
    summary, lab = planned
    for router in summary["routers"]:
        listing = lab.vtysh(router["name"], "show isis database")
        assert listing.count(".00-00 ") == router["database"]["lsps"]
        assert lab.ask(router["name"])["links"] == router["database"]["links"]


@pytest.mark.parametrize(
    ("router", "neighbor", "sinks"),
    [("a4", "a1", ["a1", "b4"]), ("a1", "b1", ["b1", "b4"])],
    ids=["inside an area", "in the backbone"],
)
def test_sidestep_protects_a_cut(planned, router, neighbor, sinks):
    """With the router's isisd frozen, only sidestep can get the traffic round."""
    _, lab = planned
    with lab.restoring(), Meter(lab, *(Flow(router, sink) for sink in sinks)) as meter:
        isisd = lab.node(router).processes(lambda command: command[0].endswith("isisd"))
        assert isisd
        send_signal(isisd, signal.SIGSTOP)
        try:
            lab.cut(router, neighbor)
            meter.wait_arriving(200)
        finally:
            send_signal(isisd, signal.SIGCONT)
        lab.wait_ready()
    print([result.loss_ms for result in meter.results], "ms lost")
    assert all(result.recovered and not result.looped for result in meter.results)
