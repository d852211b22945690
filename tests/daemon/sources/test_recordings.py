"""Every way of reading a recorded network gives one graph, whose routes are the IGP's own."""

import pytest

from sidestep.daemon.formats import load, loads
from sidestep.daemon.tools.lab import Software
from tests.recordings import CAPTURED, SOFTWARE, WHOLE, capture, printout, replay, views
from tests.recordings.campus import campus
from tests.recordings.routes import differences, without_link_details


@pytest.mark.parametrize("router", [f"r{number}" for number in range(1, 9)])
@pytest.mark.parametrize("software", SOFTWARE)
def test_one_graph_and_the_same_routes(software, router):
    network, view = campus(Software(software)), views(software)[router]
    snapshot = replay(view)
    assert set(snapshot.router) == set(network.protocols)
    for commands in WHOLE[software]:
        assert loads(printout(software, router, commands)) == snapshot.database
    if router in CAPTURED:
        captured = load([capture(software, router)])
        assert snapshot.database == (
            without_link_details(captured) if software == "bird" else captured
        )
    for protocol in network.protocols:
        assert differences(network, router, view, snapshot, protocol) == {}


@pytest.mark.parametrize("software", SOFTWARE)
def test_adjacencies_are_the_networks_cables(software):
    network = campus(Software(software))
    for name, view in views(software).items():
        adjacencies = replay(view).adjacencies
        for protocol in network.protocols:
            own = [entry for entry in adjacencies if entry.protocol is protocol]
            assert {(entry.interface, entry.neighbor[-1], entry.ipv4) for entry in own} == {
                (port.interface, other.node[-1], "" if protocol == "ospfv3" else other.address())
                for link, port in network.attachments[name]
                for other in link.ports
                if other is not port
            }
            if protocol == "isis" or software == "bird":
                assert {(entry.interface, entry.metric, bool(entry.lan)) for entry in own} == {
                    (port.interface, port.metric, link.lan)
                    for link, port in network.attachments[name]
                }
