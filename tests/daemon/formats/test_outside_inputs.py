"""Small outside files that are easy to misread."""

import json

import pytest

from sidestep.daemon import formats
from tests.daemon.formats.reading import network
from tests.support import shared, sidestep

# The links, and what a note must say.
EXPECTED = {
    "both-directions.csv": (["ams ber 10 50", "ber cph 10"], "both ends"),
    "both-directions.txt": (["ams ber 10", "ber cph 10"], "both ends"),
    "bandwidth-as-metric.csv": (["ams ber 1", "ber cph 1"], "'bandwidth' is a bandwidth"),
    "id-column.csv": (["ams ber 10", "ber cph 20"], "id"),
    "header-ospf-cost.csv": (["ams ber 10", "ber cph 20"], "Bandwidth"),
    "header-lldp.csv": (["ams ber 1", "ber cph 1"], "each counts 1"),
    "name-case.csv": (["ams ber 10", "Ber cph 10", "cph AMS 10"], "differ only in case"),
    "repetita.graph": (["ams ber 10", "ber cph 20 25", "ams cph 30"], ""),
    "sndlib.txt": (["ams ber 1", "ber cph 1", "ams cph 1"], "each counts 1"),
    "netlab.yml": (["ams ber 10", "ber cph 10", "ams cph 30"], "counts 10"),
    "reverse-cost.csv": (["elm fir 10 50", "fir oak 10", "oak elm 20"], ""),
    "reverse-cost.json": (["elm fir 10 50", "fir oak 10", "oak elm 20"], ""),
    "netlab-ebgp-role.yml": (["elm fir 10", "fir oak 10", "oak elm 10"], "counts 10"),
    "netlab-include": (["elm fir 10", "fir oak 10", "oak elm 10"], "counts 10"),
    "clab-dockerhub-latest": (["a b 10"], ""),
    "clab-ospf-instance": (["a b 10"], ""),
}


@pytest.mark.parametrize("name", EXPECTED)
def test_the_network_and_its_note(name):
    links, note = EXPECTED[name]
    reading = formats.read([shared(f"inputs/{name}")])
    assert reading.snapshot.database == network(*links)
    assert note in "\n".join(reading.notes) if note else not reading.notes


@pytest.mark.parametrize("name", ["netlab-ebgp-role.yml", "netlab-include"])
def test_these_labs_need_no_netlab(name, monkeypatch):
    monkeypatch.setattr("sidestep.daemon.sources.netlab.find_netlab", lambda: None)
    assert formats.load([shared(f"inputs/{name}")]) == network(*EXPECTED[name][0])


@pytest.mark.parametrize(
    ("name", "what"), [("lldp-neighbors.txt", "LLDP neighbors"), ("ring.dot", "Graphviz's DOT")]
)
def test_other_text_is_refused_by_name(name, what):
    done = sidestep("lsdb", shared(f"inputs/{name}"))
    assert done.returncode == 2
    assert f"{what}, which is no table of links" in done.stderr


def test_a_lan_without_its_lsa_can_be_verified():
    done = sidestep("verify", shared("inputs/ios-lan-without-network-lsa.txt"), "--json")
    assert (done.returncode, json.loads(done.stdout)["repairable"] > 0) == (0, True)
    assert "no network LSA was saved for lan:10.0.13.3" in done.stderr


def test_a_chain_listed_from_both_ends_has_no_repair():
    done = sidestep("verify", shared("inputs/both-directions.csv"), "--json")
    assert json.loads(done.stdout)["repairable"] == 0


def test_a_router_named_host_is_renamed(tmp_path):
    source = shared("inputs/router-named-host.csv")
    done = sidestep("containerlab", source, "-o", tmp_path / "lab", "--no-image", "--json")
    assert "host" not in json.loads(done.stdout)["routers"]
    assert len(formats.load([tmp_path / "lab"]).areas[0].links) == 6


def test_docker_hubs_latest_image_is_refused(tmp_path):
    done = sidestep("containerlab", shared("inputs/clab-dockerhub-latest"), "-o", tmp_path / "lab")
    assert done.returncode == 2
    assert "--frr-image" in done.stderr
