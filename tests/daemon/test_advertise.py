"""OpenFabric's lines must leave the owner's own redistribution as it is."""

from sidestep.core.colors import ColorRanges
from sidestep.daemon.advertise import frr_openfabric_lines

LIST = "ip prefix-list sidestep4 permit 198.18.0.0/15 ge 32"
MATCH = " match ip address prefix-list sidestep4"


def lines_for(*settings):
    config = "\n".join(["router openfabric 7", " net 49.0001.0000.0000.0001.00", *settings, "exit"])
    return frr_openfabric_lines(config, {4}, ColorRanges())


def test_with_none_it_redistributes_only_the_colors():
    route_map = ["route-map sidestep4 permit 1", MATCH, "exit"]
    process = ["router openfabric 7", " redistribute ipv4 connected route-map sidestep4", "exit"]
    assert lines_for(" redistribute ipv4 static") == [LIST, *route_map, *process]


def test_the_owners_route_map_gets_an_entry():
    own = " redistribute ipv4 connected metric 5 route-map mine"
    assert lines_for(own) == [LIST, "route-map mine permit 1", MATCH, "exit"]


def test_all_connected_routes_include_the_colors():
    assert lines_for(" redistribute ipv4 connected") == []
