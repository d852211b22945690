"""Pins on links that are not one numbered cable between two routers."""

import pytest

from sidestep.daemon.tools.lab import Flow, Lab, Link, Meter, Port, from_links
from tests.lab.daemon_support import ip, status
from tests.support import eventually

pytestmark = pytest.mark.lab


@pytest.fixture(scope="module")
def lab():
    """r1 has a LAN with r2 and r3, an unnumbered link to r4, and two equal links to r5.

    The IGP takes 40 s to notice silence, so whatever arrives in that time was repaired.

    r2 and r3 are also joined by way of r6. Given a cable of their own, isisd 8.4 now and then takes
    it for the cheaper LAN, with or without sidestep.
    """
    unnumbered = Link((Port("r1"), Port("r4")), unnumbered=True)
    cables = [("r1", "r5"), ("r1", "r5"), ("r2", "r4", 30), ("r4", "r5", 30)]
    cables += [("r2", "r6", 15), ("r6", "r3", 15)]
    links = [Link.shared("r1", "r2", "r3"), unnumbered, *cables]
    with Lab(from_links(links, "isis", families=(4, 6), dead_multiplier=40)) as lab:
        lab.wait_ready()
        yield lab


def repaired(lab, cut, target):
    """r1's pins, and its way to r3, while both families get through a silent cut."""
    eventually(lambda: status(lab, "r1")["state"] == "ready", "r1 is ready")
    try:
        with Meter(lab, Flow("r1", target, 4), Flow("r1", target, 6)) as meter:
            lab.cut(*cut, silent=True)
            eventually(lambda: status(lab, "r1")["pinned"], "r1 has pinned", 10)
            meter.wait_arriving(200)
            rows, names = map(lab.ask("r1", "neighbors").get, ("neighbors", "names"))
            pinned = sorted((row["interface"], names[row["node"]]) for row in rows if row["pinned"])
            bystander = ip(lab, "r1", "route", "get", "10.0.0.3")[0]["dev"]
    finally:
        lab.mend()
    assert all(result.recovered and not result.looped for result in meter.results)
    return pinned, bystander


def test_every_neighbor_answers_and_every_prefix_is_protected(lab):
    assert {row["probes"] for row in lab.ask("r1", "neighbors")["neighbors"]} == {"up"}
    now = status(lab, "r1")
    assert (now["protected"], now["problems"]) == (now["prefixes"], [])


def test_one_silent_neighbor_on_a_lan_is_pinned_alone(lab):
    assert repaired(lab, ("r2", "eth1"), "r2") == ([("eth1", "r2")], "eth1")


def test_a_silent_lan_pins_the_whole_port(lab):
    pinned, bystander = repaired(lab, ("r1", "eth1"), "r2")
    assert pinned == [("eth1", "r2"), ("eth1", "r3")]
    assert bystander != "eth1"


@pytest.mark.parametrize(("interface", "target"), [("eth2", "r4"), ("eth3", "r5"), ("eth4", "r5")])
def test_unnumbered_and_parallel_links(lab, interface, target):
    assert repaired(lab, ("r1", interface), target)[0] == [(interface, target)]
