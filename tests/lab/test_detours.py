"""Real packets take the path that the IGP will, and keep off a link that it never uses."""

import json

import pytest

from sidestep.daemon.tools.lab import Flow, Lab, Meter, Sidestep, from_links
from tests.lab.test_main_job import frozen_igp
from tests.support import eventually

pytestmark = pytest.mark.lab

RADIO = "a", "c", 1000
LINKS = ("a", "b"), ("b", "c"), ("b", "c", 20), ("c", "d"), ("a", "e"), ("e", "f", 60), ("f", "d")
SIZE = 1200
"""No UDP packet but the flows' is as large."""


def watch_radio(lab, ends=RADIO[:2]):
    for router, other in ends, ends[::-1]:
        port = lab.find_port(router, other)[1].interface
        rule = f"meta l4proto udp meta length >= {SIZE} counter"
        chain = f"chain out {{ type filter hook egress device {port} priority 0; {rule}; }}"
        lab.run(router, "nft", "-f", "-", input=f"table netdev radio {{ {chain}; }}")


def sent_by_radio(lab, ends=RADIO[:2]):
    listings = (lab.run(r, "nft", "-j", "list", "table", "netdev", "radio") for r in ends)
    rules = (json.loads(listing.stdout)["nftables"][-1]["rule"] for listing in listings)
    return sum(rule["expr"][-1]["counter"]["packets"] for rule in rules)


def repair_of(lab, router, prefix):
    (row,) = (row for row in lab.ask(router, "routes")["routes"] if row["prefix"] == prefix)
    return row["repairs"][0]


def test_a_tunnel_names_its_link_a_twin_is_taken_and_all_keep_off_an_excluded_link():
    network = from_links([RADIO, *LINKS], "isis", dead_multiplier=10, families=(4, 6))
    extra = '[repair]\nexclude_interfaces = ["eth1"]\n'
    with Lab(network.with_routers("a", sidestep=Sidestep(extra=extra))) as lab:
        lab.wait_ready()
        names = {router.system_id: router.name for router in network.routers}

        def leaves_by_radio():
            (area,) = lab.ask("c", "trees")["areas"]
            return any(names[h] == "a" for r in area["routers"] for h in r["blue"] + r["red"])

        eventually(lambda: not leaves_by_radio(), "the far end has heard of the exclusion")
        lab.wait_ready()
        repair = repair_of(lab, "a", "10.0.0.4/32")
        assert (names[repair["endpoint"]], names[repair["link_to"]]) == ("e", "f")
        watch_radio(lab)
        ends = ("a", "d", 4), ("a", "d", 6), ("d", "b", 4), ("b", "d", 4)
        with Meter(lab, *(Flow(*each, size=SIZE) for each in ends)) as meter, frozen_igp(lab):
            lab.cut("a", "b")
            lab.cut("b", "eth2")
            meter.wait_arriving(400)
        assert sent_by_radio(lab) == 0
    assert not any(result.looped for result in meter.results)
    assert [result.hops[-1] for result in meter.results] == [2, 2, 1, 1]


def test_even_the_neighbors_traffic_keeps_off_a_dear_link_that_nobody_has_excluded():
    with Lab(from_links([RADIO, *LINKS], "isis", dead_multiplier=10)) as lab:
        lab.wait_ready()
        watch_radio(lab)
        flows = (Flow(*ends, size=SIZE) for ends in ("ab", "ba", "ad", "da"))
        with Meter(lab, *flows) as meter, frozen_igp(lab):
            lab.cut("a", "b")
            meter.wait_arriving(400)
        assert sent_by_radio(lab) == 0
