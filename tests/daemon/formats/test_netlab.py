import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sidestep.core.errors import InputError
from sidestep.core.model import Database
from sidestep.daemon.formats import loads
from tests.daemon.formats import samples
from tests.daemon.formats.reading import network, read
from tests.support import sidestep


def lab(*links, top="module: [ospf]", nodes="[a, b, c]"):
    return f"{top}\nnodes: {nodes}\nlinks:\n" + "".join(f"- {link}\n" for link in links)


def test_shorthands_groups_and_hosts():
    database, notes = read(samples.NETLAB)
    assert database == network("ams ber 10", "ber cph 30", "cph ams 40 30", "ams cph 10")
    assert "do not run ospf: pc" in notes
    assert "no ospf.cost counts 10" in notes


@pytest.mark.parametrize(
    "link",
    [
        "{a: , c: , disable: true}",
        "{a: , c: , shutdown: yes}",
        "{a: , c: , ospf: false}",
        "{a: {ospf.passive: true}, c: }",
        "{a: , c: , role: external}",
        "{a: , c: , role: passive}",
        "{a: , c: , prefix: false}",
        "{a: {ipv4: false}, c: }",
        "{a: {bgp.local_as: 2}, c: }",
        "{a: , c: , vrf: red}",
        "{a: , c: , type: tunnel}",
        "a",
    ],
)
def test_a_link_without_an_adjacency_is_left_out(link):
    text = lab("a-b", "b-c", link, top="module: [ospf, bgp]\nbgp.as: 1")
    assert loads(text) == network("a b 10", "b c 10")


def test_the_igp_is_the_one_that_most_nodes_run():
    links = "{a: , b: , isis.cost: 3, ospf.cost: 4}", "{b: , c: , isis.metric: 5}"
    top = "module: [isis]\ngroups.old: {members: [a, b], module: [ospf, isis]}"
    assert read(lab(*links, top=top)) == (
        network("a b 3", "b c 5"),
        "the lab runs both ospf and isis; read isis",
    )
    assert loads(lab(*links, top="module: [bgp]")) == network("a b 1", "b c 1")


def test_what_is_assumed_is_noted():
    notes = read(lab("{a: , b: , bandwidth: 100}", "{b: , c: , ospf.area: 1}", "{a: , d: {}}"))[1]
    assert "whatever its bandwidth" in notes
    assert "taken for one area" in notes
    assert "links[3]: took 'd' for a setting" in notes


def test_three_routers_on_a_link_or_a_bridge_make_a_lan():
    text = lab("{a: {ospf.cost: 5}, b: , c: }", "a-b", "b-c")
    (area,) = loads(text).areas
    (lan,) = [node.id for node in area.nodes if node.pseudonode]
    assert {link[:3] for link in area.links if lan in link} == {
        *[("a", lan, 5), ("b", lan, 10), ("c", lan, 10)],
        *[(lan, name, 0) for name in "abc"],
    }
    nodes = "{a: , b: , c: , s: {role: bridge}, t: {role: bridge}}"
    bridged = lab("{a: {ospf.cost: 5}, s: }", "b-t", "c-t", "s-t", "a-b", "b-c", nodes=nodes)
    assert loads(bridged) == loads(text)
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
        (lab("a-b", top="plugin: [fabric]"), "makes further nodes; give what `netlab create"),
        (lab("a-b", top="groups.g: ['~(a+)+b']"), "too involved"),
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
    "{{group: g, ospf.cost: {back}, members: [{{{a}: {{ospf.cost: {there}}}, {b}: }}]}}",
]
COSTS = st.integers(1, 65534)
ENDS = st.lists(st.sampled_from(["r1", "r2", "no", "x_1"]), min_size=2, max_size=2, unique=True)


@given(st.lists(st.tuples(ENDS, COSTS, COSTS, st.sampled_from(SPELLINGS)), min_size=1, max_size=5))
def test_any_lab_comes_back_however_its_links_are_spelled(links):
    expected = Database.from_links((a, b, there, back) for (a, b), there, back, _ in links)
    spelled = [form.format(a=a, b=b, there=x, back=y) for (a, b), x, y, form in links]
    assert loads(lab(*spelled, nodes=f"[{', '.join(expected.routers())}]")) == expected
