"""Which routes a lab waits for."""

from sidestep.daemon.tools.lab.expectation import Expectation
from sidestep.daemon.tools.lab.topologies import from_links


def reaching(network, target):
    expectation = Expectation(network, ())
    return {name for name in network.by_name if expectation.reaches(name, target)}


def test_a_level_1_router_is_reached_from_outside_its_area_only_by_a_summary():
    network = from_links([("inner", "gateway"), ("gateway", "core")])
    network = network.with_routers("inner", level="level-1")
    network = network.with_routers("gateway", level="level-1-2")
    assert reaching(network, "inner") == {"inner", "gateway"}
    assert reaching(network, "core") == {"inner", "gateway", "core"}
    summarized = network.with_routers("gateway", externals=("10.0.0.0/24",))
    assert reaching(summarized, "inner") == {"inner", "gateway", "core"}
