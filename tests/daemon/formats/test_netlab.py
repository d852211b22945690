import json
import os
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sidestep.core.errors import InputError
from sidestep.core.model import Database
from sidestep.daemon import formats
from sidestep.daemon.formats import loads, reading
from sidestep.daemon.formats.topology.yaml_text import dump_yaml
from sidestep.daemon.sources.netlab import find_netlab
from tests.daemon.formats import samples
from tests.daemon.formats.reading import network, read
from tests.support import sidestep


def lab(*links, top="module: [ospf]", nodes="[a, b, c]"):
    return f"{top}\nnodes: {nodes}\nlinks:\n" + "".join(f"- {link}\n" for link in links)


@pytest.fixture
def by_netlab(tmp_path, monkeypatch):
    """Reads a lab from a file, which netlab transforms."""
    if not find_netlab():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("netlab is not installed")
    monkeypatch.setenv("HOME", str(tmp_path))

    def read(text):
        (tmp_path / "topology.yml").write_text(f"provider: clab\ndefaults.device: frr\n{text}")
        reading = formats.read([tmp_path], quiet=True)
        return reading.snapshot.database, "\n".join(reading.notes)

    return read


def test_shorthands_and_hosts(by_netlab):
    text = samples.NETLAB.replace("defaults.device: frr\n", "")
    for database, notes in read(samples.NETLAB), by_netlab(text):
        assert database == network("ams ber 10", "ber cph 30", "cph ams 40 30", "ams cph 10")
        assert "do not run ospf: pc" in notes
        assert "no ospf.cost counts 10" in notes
    assert "netlab" not in notes


CHAIN = network("a b 10", "b c 10")
RING = network("a b 10", "b c 10", "a c 10")
SYSTEMS = "{a: {bgp.as: 1}, b: {bgp.as: 1}, c: {bgp.as: 2}}"
BGP = "module: [ospf, bgp]"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (lab("a-b", "b-c", "{a: , c: , disable: true}"), CHAIN),
        (lab("a-b", "b-c", "{a: , c: , shutdown: true}"), CHAIN),
        (lab("a-b", "b-c", "{a: , c: , ospf: false}"), CHAIN),
        (lab("a-b", "b-c", "{a: {ospf.passive: true}, c: }"), CHAIN),
        (lab("a-b", "b-c", "{a: , c: , role: external}"), CHAIN),
        (lab("a-b", "b-c", "{a: , c: , role: passive}"), CHAIN),
        (lab("a-b", "b-c", "a"), CHAIN),
        (lab("a-b", "b-c", "a-c", top=f"{BGP}\nbgp.ebgp_role: stub", nodes=SYSTEMS), RING),
        (lab("a-b", "b-c", "a-c", top=f"{BGP}\ndefaults.bgp.ebgp_role: stub", nodes=SYSTEMS), RING),
        (lab("a-b", "{b: , c: , role: core}", "a-c", top=BGP, nodes=SYSTEMS), CHAIN),
        (lab("{a: , b: , isis.cost: 3}", "b-c", top="module: [isis]"), network("a b 3", "b c 10")),
    ],
    ids=range(11),
)
def test_a_plain_lab_is_read_as_netlab_reads_it(text, expected, by_netlab):
    assert loads(text) == expected
    database, notes = by_netlab(text)
    assert (database, "netlab" in notes) == (expected, False)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (lab("a-b", "b-c", "{a: , c: , prefix: false}"), CHAIN),
        (lab("a-b", "b-c", "{a: {ipv4: false}, c: }"), CHAIN),
        (lab("a-b", "b-c", "{a: , c: , vrf: red}", top="module: [ospf, vrf]\nvrfs.red:"), CHAIN),
        (lab("a-b", "b-c", "{lag.members: [a-c, a-c]}", top="module: [ospf, lag]"), RING),
        (lab("a-b", "b-c", top="module: [ospf, vlan]\nvlans.v: {links: [a-c]}"), RING),
        (lab("{group: g, members: [a-b, b-c]}"), CHAIN),
        (lab("a-b", "b-c", top="groups.g: {members: ['~.'], module: [ospf]}"), CHAIN),
        (
            "module: [ospf]\nplugin: [fabric]\nfabric: {leafs: 2, spines: 1}\n",
            network("L1 S1 10", "L2 S1 10"),
        ),
    ],
    ids=range(8),
)
def test_netlab_reads_what_is_refused_without_it(text, expected, by_netlab):
    with pytest.raises(InputError, match=r"only netlab can apply .*pipx install networklab"):
        loads(text)
    assert by_netlab(text)[0] == expected


def test_netlabs_refusal_is_passed_on(by_netlab):
    database, notes = by_netlab(lab("a-b", "b-c", top="module: [ospf]\nsize: 3"))
    assert database == CHAIN
    assert re.search(r"netlab refuses it: .*'size'.*without netlab.* nor the keys size", notes)
    with pytest.raises(InputError, match=r"netlab refuses it: .*vrf"):
        by_netlab(lab("a-b", "{b: , c: , vrf: red}"))


def test_what_netlab_printed_is_read_without_it():
    def node(*interfaces):
        return {"module": ["isis"], "interfaces": list(interfaces)}

    def port(far, **isis):
        neighbors = [{"node": far, "ifname": "eth1"}]
        return {"ifname": "eth1", "ipv4": True, "isis": isis, "neighbors": neighbors}

    nodes = {"a": node(port("b", metric=3)), "b": node(port("a", metric=4, passive=False))}
    printed = {"input": ["topology.yml"], "provider": "clab", "nodes": nodes}
    assert loads(json.dumps(printed)) == loads(dump_yaml(printed)) == network("a b 3 4")


def test_an_included_file_stands_under_its_name(tmp_path):
    (tmp_path / "nodes.yml").write_text("a:\nb:\nc:\n")
    (tmp_path / "lab.yml").write_text("module: [ospf]\n_include: [nodes.yml]\nlinks: [a-b, b-c]\n")
    assert reading.read([tmp_path / "lab.yml"], quiet=True).snapshot.database == CHAIN


def test_the_igp_is_the_one_that_most_nodes_run():
    links = "{a: , b: , isis.cost: 3, ospf.cost: 4}", "{b: , c: , isis.metric: 5}"
    nodes = "{a: {module: [ospf, isis]}, b.module: [ospf, isis], c: }"
    database, notes = read(lab(*links, top="module: [isis]", nodes=nodes))
    assert database == network("a b 3", "b c 5")
    assert "the lab runs both ospf and isis; read isis" in notes
    assert loads(lab(*links, top="module: [bgp]")) == network("a b 1", "b c 1")


def test_what_is_assumed_is_noted():
    notes = read(
        lab("{a: , b: , bandwidth: 100}", "{b: , c: , ospf.area: 1}", "{a: , c: , mtu: 9}")
    )[1]
    assert "whatever its bandwidth" in notes
    assert "taken for one area" in notes
    assert "nor the keys mtu" in notes


def test_three_routers_on_a_link_or_a_bridge_make_a_lan(by_netlab):
    text = lab("{a: {ospf.cost: 5}, b: , c: }", "a-b", "b-c")
    (area,) = loads(text).areas
    (lan,) = [node.id for node in area.nodes if node.pseudonode]
    assert {link[:3] for link in area.links if lan in link} == {
        *[("a", lan, 5), ("b", lan, 10), ("c", lan, 10)],
        *[(lan, name, 0) for name in "abc"],
    }
    nodes = "{a: , b: , c: , s: {role: bridge}}"
    bridged = lab("{a: {ospf.cost: 5}, s: }", "b-s", "c-s", "a-b", "b-c", nodes=nodes)
    assert by_netlab(bridged)[0] == by_netlab(text)[0] == loads(text)
    verified = json.loads(sidestep("verify", "-", "--json", input=text).stdout)
    assert verified["delivered"] == verified["repairable"] > 0


def test_a_repeated_key_gets_a_short_message():
    with pytest.raises(InputError, match=r"line 4: .*duplicate key") as refusal:
        loads(lab(nodes=list(range(500))) + "nodes:\n")
    assert len(str(refusal.value)) < 300


BOMB = "module: [ospf]\nnodes: [a, b]\nlinks:\n  l0: &l0 [a-b]\n" + "".join(
    f"  l{n + 1}: &l{n + 1} {{x: *l{n}, y: *l{n}}}\n" for n in range(40)
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lab("a-b", "b-d"), r"links\[2\]: 'd' is not a listed node"),
        (lab("{a: , d: }"), r"links\[1\]: 'd' is not a listed node"),
        (lab("{a: , b: , ospf.cost: low}"), r"links\[1\]: ospf.cost must be a whole number"),
        (lab("a-b", ""), "cut short"),
        (lab(), "nothing under 'links'"),
        (lab("a-b", top="plugin: [fabric]"), "'plugin'; .*`netlab create"),
        (lab("a-b", top="groups.g: ['~(a+)+b']"), "only netlab can apply"),
        (BOMB, "aliases"),
    ],
    ids=range(8),
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        loads(text)


SPELLINGS = [
    "{{{a}: {{ospf.cost: {there}}}, {b}: {{ospf: {{cost: {back}}}}}}}",
    "{{{a}: , {b}.ospf.cost: {back}, ospf.cost: {there}}}",
    "{{interfaces: [{a}, {{node: {b}, ospf.cost: {back}}}], ospf: {{cost: {there}}}}}",
]
COSTS = st.integers(1, 65534)
ENDS = st.lists(st.sampled_from(["r1", "r2", "no", "x_1"]), min_size=2, max_size=2, unique=True)


@given(st.lists(st.tuples(ENDS, COSTS, COSTS, st.sampled_from(SPELLINGS)), min_size=1, max_size=5))
def test_any_lab_comes_back_however_its_links_are_spelled(links):
    expected = Database.from_links((a, b, there, back) for (a, b), there, back, _ in links)
    spelled = [form.format(a=a, b=b, there=x, back=y) for (a, b), x, y, form in links]
    assert loads(lab(*spelled, nodes=f"[{', '.join(expected.routers())}]")) == expected
