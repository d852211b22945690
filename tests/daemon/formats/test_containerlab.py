"""A containerlab folder as an input: the metrics come from its FRR configs."""

import tempfile
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sidestep.core.errors import InputError
from sidestep.core.model import Database
from sidestep.daemon import formats
from sidestep.daemon.tools.containerlab.generate import generate
from sidestep.daemon.tools.lab.topologies import from_database
from tests.daemon.formats.reading import network

OSPF = "interface eth1\n ip ospf area 0\n{}\nrouter ospf\n{}\n"
ISIS = "interface eth1\n ip router isis core\n{}\nrouter isis core\n{}\n"


def lab(folder, configs, links, others=()):
    nodes = [f"{name}: {{binds: ['{name}.conf:/etc/frr/frr.conf']}}" for name in configs]
    for name, config in configs.items():
        (folder / f"{name}.conf").write_text(config)
    wires = [f"{{endpoints: {link.split()}}}" for link in links]
    (folder / "lab.clab.yml").write_text(
        f"name: lab\ntopology:\n  defaults: {{kind: linux}}\n"
        f"  nodes: {{{', '.join([*nodes, *others])}}}\n  links: [{', '.join(wires)}]\n"
    )
    reading = formats.read([folder])
    assert formats.load([folder / "lab.clab.yml"]) == reading.snapshot.database
    return reading.snapshot.database, "\n".join(reading.notes)


@pytest.mark.parametrize(
    ("form", "interface", "router", "metric"),
    [
        (OSPF, "", "", 10),
        (OSPF, " ip ospf cost 30\n ipv6 ospf6 cost 5\n isis metric 6", "", 30),
        (OSPF, " bandwidth 1500", "", 67),
        (OSPF, "", " auto-cost reference-bandwidth 400000", 40),
        (OSPF, " no ip ospf passive", " passive-interface default", 10),
        (OSPF, "", " passive-interface default", None),
        (OSPF, "", " passive-interface eth1", None),
        (OSPF, " ip ospf passive", "", None),
        (OSPF, " shutdown", "", None),
        (ISIS, " isis metric 25\n ip ospf cost 30", "", 25),
        (ISIS, " isis metric level-2 7\n isis metric level-1 8", "", 7),
        (ISIS, " isis metric level-1 8\n isis metric level-2 7", " is-type level-1", 8),
        (ISIS, " isis passive", "", None),
    ],
)
def test_an_interfaces_metric(tmp_path, form, interface, router, metric):
    configs = {"a": form.format(interface, router), "b": form.format("", "")}
    database, notes = lab(tmp_path, configs, ["a:eth1 b:eth1"])
    if metric:
        assert database == network(f"a b {metric} 10")
    else:
        assert not database.areas[0].links
        assert "a:eth1" in notes


def test_hosts_are_left_out_and_a_bridge_is_a_lan(tmp_path):
    configs = dict.fromkeys("abc", OSPF.format("", ""))
    links = ["a:eth1 br:p1", "b:eth1 br:p2", "c:eth1 br:p3", "pc:eth1 br:p4", "a:eth2 b:eth2"]
    database, notes = lab(tmp_path, configs, links, ["br: {kind: bridge}", "pc: {}"])
    assert list(database.routers()) == ["a", "b", "c"]
    assert sorted(link.metric for link in database.areas[0].links) == [0, 0, 0, 10, 10, 10]
    assert "no FRR config of ospfv2: pc" in notes
    assert "not in ospfv2: a:eth2, b:eth2" in notes


def test_another_vendors_router_stays_with_a_note(tmp_path):
    configs = {"a": ISIS.format(" isis metric 25", "")}
    database, notes = lab(tmp_path, configs, ["a:eth1 b:e1-1"], ["b: {kind: nokia_srlinux}"])
    assert database == network("a b 25 10")
    assert "no FRR config for b" in notes


def test_a_bad_cost_is_refused_with_its_place(tmp_path):
    with pytest.raises(InputError, match=r"node a: .*a\.conf, line 3: 'low' is not a whole"):
        lab(tmp_path, {"a": OSPF.format(" ip ospf cost low", "")}, [])


@pytest.mark.parametrize("line", [" ip address 10.0.2.1/{}", " ip ospf area 1.2.3.{}"])
def test_a_refusal_does_not_quote_a_whole_long_word(tmp_path, line):
    with pytest.raises(InputError, match=r"a\.conf, line 3: .*9999\.\.\.'") as refusal:
        lab(tmp_path, {"a": OSPF.format(line.format("9" * 5000), "")}, [])
    assert len(str(refusal.value)) < 500


COSTS = st.integers(1, 60000)
ENDS = st.lists(st.sampled_from(["r1", "r2", "r3", "r4"]), min_size=2, max_size=2, unique=True)


@settings(max_examples=20)
@given(
    st.lists(st.tuples(ENDS, COSTS, COSTS), min_size=1, max_size=6),
    st.sampled_from(["isis", "ospf", "ospf3"]),
)
def test_a_generated_testbed_gives_back_its_network(links, igp):
    database = Database.from_links((a, b, there, back) for (a, b), there, back in links)
    with tempfile.TemporaryDirectory() as folder:
        generate(from_database(database, igp), "lab", "frr", False).write(Path(folder), True, [])
        assert formats.load([folder]) == database
