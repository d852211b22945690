import json

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sidestep.core.errors import InputError
from sidestep.core.model import Database, Link, Prefix
from sidestep.daemon import formats
from sidestep.daemon.formats import limits, loads
from sidestep.daemon.formats.base import Layout
from tests.daemon.formats import samples
from tests.daemon.formats.reading import network, read

PATH = Database.from_links([("r1", "r2", 10), ("r2", "r3", 1500)])


@pytest.mark.parametrize("name", samples.TRIANGLES)
def test_every_format_gives_the_same_graph(name):
    assert loads(samples.TRIANGLES[name]) == samples.TRIANGLE


@pytest.mark.parametrize(
    "text",
    [
        "r1,r2,10\nr2,r3,1500",
        "a,b,metric\nr1,r2,10\nr2,r3,1500\n",
        "Our network, as of May\n\nFrom;To;Cost (IGP)\nr1;r2;10,0\n;;\nr2;r3;1 500;\n",
        "Backbone\nvon,nach,Kosten\nr1,r2,10\nvon,nach,Kosten\nr2,r3,1500\n",
        "sep=;\nweight;target;source;comment\n10;r2;r1;new\n1500;r3;r2\n",
        ",source,target,weight\n0,r1,r2,10.0\n1,r2,r3,1.5e3\n",
        "left,right,km,metric\nr1,r2,3,10\nr2,r3,4,1500\n",
        '"r1", "r2", "10"\n"r2","r3","1,500"\n',
        "\tr1\tr2\t10\n\tr2\tr3\t1500\n",
        "# the core\nr1   r2  10  # new\n\n  r2\tr3 1500\n",
        "| a | b | metric |\n|---|---|---|\n| r1 | r2 | 10 |\n| r2 | r3 | 1500 |\n",
        "r1 r2 {'weight': 10}\nr2 r3 {'color': 'red', 'weight': 1500}\n",
    ],
)
def test_table_dialects(text):
    assert loads(text) == PATH


@pytest.mark.parametrize(
    "header", ["a,b,metric", "a,b,metric[,reverse_metric]", "to,from,cost,back"]
)
def test_a_reverse_metric_under_a_header(header):
    ends = "y,x" if header.startswith("to") else "x,y"
    assert loads(f"{header}\n{ends},1,2\n") == Database.from_links([("x", "y", 1, 2)])


def test_integer_names_are_numbers_however_they_are_spelled():
    assert list(loads("010,9.0,1\n9,1E+02,1\n").routers()) == ["9", "10", "100"]


def test_a_list_without_metrics_counts_hops():
    assert loads("a b\nb c\n") == Database.from_links([("a", "b", 1), ("b", "c", 1)])


def test_a_row_may_attach_a_prefix():
    (area,) = loads("a,b,1\nb,10.0.0.7/24,0\nb,2001:DB8::/32,3\n").areas
    assert area.prefixes == (Prefix("10.0.0.0/24", "b", 0), Prefix("2001:db8::/32", "b", 3))
    assert len(area.nodes) == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("r1,r2,ten\nr2,r3,10\n", "line 1: 'ten' is not a number"),
        ("a,b,ten\nb,c,10\n", "line 1: 'ten' is not a number"),
        ("r1,r2\nr2,r3,10\n", "line 1: a number is missing"),
        ("r1 r3 5\nr1,r2,10\nr2,r3,10\n", "line 1: the cells are not parted"),
        ("r1,r2,10\nr2,r3", "line 2: the metric is missing; is the file cut short"),
        ("r1,r2,10\nr2", "line 2: expected a,b,metric,reverse_metric"),
        ("r1,r2,1,2,3\n", "line 1: expected a,b,metric,reverse_metric"),
        ("r1,r2,0\n", "line 1: the metric 0 is not a whole number from 1"),
        ("r1,r2,-3\n", "not a whole number"),
        ("r1,r2,1.5\n", "not a whole number"),
        ("r1,r2,99999999999\n", "not a whole number"),
        ("r1;r2;1.500\n", "could be 1500 or a fraction"),
        ("r1,r2,2.000\n", "could be 2 or 2000"),
        ("r1,r1,1\n", "joins a router to itself"),
        ("r1,r2,1\n#N/A,r2,1\n", "line 2: a spreadsheet's formula gave #N/A"),
        ('r1,r2,1\nr2,r3,1\n"r3,r1,1\n', "line 3: a quote is opened"),
        ("from,to,km,ms\nr1,r2,1,2\n", "which of km, ms is the metric"),
        (f"{'r' * 300},r2,1\n", "longer than 255"),
        ("from,to,metric\n", "no router"),
        ("hello world\n", "expected a link"),
        ("Routing table of this router\nNothing to see in 2024 here at all\n", "no database"),
        (" \n", "it is empty"),
        ('{"a": 1}', "this JSON is no database"),
        ('{"links": ' + "[" * 100_000, "nested too deeply"),
        ('[{"links": [[1, 2, 3]]}, {"links": []}]', "2 separate networks"),
        ('{"nodes": ["a"], "links": [["a", "b"]]}', "'b', which is not a listed node"),
        ('{"links": [[1, 2, 3], [2, 3]]}', "from 2 to 3 has no metric"),
        ("graph [\n node [ id 1 ]\n node [ id 1 ]\n]", "node id 1 is duplicated"),
        ("graph [\n edge [ source 1 ]\n]", "edge #0 has no 'target'"),
        ("graph [\n node [ id 1 ] ]\n node [ id 2 ]\n]", "line 4: not valid GML"),
        ("graph [ " + "a [ " * 2000, "nested too deeply"),
        ("<graphml><graph/><graph/></graphml>", "2 graphs"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><graphml>&b;</graphml>', "declares entities"),
        ("topology:\n  nodes: " + "[" * 200, "nested more than 100"),
    ],
    ids=lambda value: value[:30],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        loads(text)


@pytest.mark.parametrize("name", ["gml", "graphml", "node-link", "lsdb"])
def test_a_file_that_is_cut_anywhere_is_refused(name):
    text = samples.TRIANGLES[name].rstrip()
    for length in range(0, len(text), 3):
        with pytest.raises(InputError):
            loads(text[:length])


def test_limits_are_refused_by_name(monkeypatch):
    monkeypatch.setattr(limits, "MAX_NODES", 2)
    for text in samples.TRIANGLES.values():
        with pytest.raises(InputError, match="more than 2 nodes"):
            loads(text)


def test_control_characters_in_names_are_spelled_out():
    graph = {"nodes": [{"id": "a\n", "name": "x\x1b[2Jy"}, "b\x07c"], "links": [["a", "b\x07c"]]}
    routers = loads(json.dumps(graph)).routers()
    assert [(node.id, node.name) for node in routers.values()] == [
        ("a", r"x\x1b[2Jy"),
        (r"b\x07c", r"b\x07c"),
    ]


def test_rocketfuel_halves_are_doubled_and_a_cut_file_is_partial():
    (area,) = loads(samples.ROCKETFUEL).areas
    assert Link("San+Jose,+CA41", "Tacoma,+WA32", 5) in area.links
    assert sorted(link.metric for link in area.links) == [5, 5, 14, 14]
    with pytest.raises(InputError, match="line 3 has no way back"):
        loads(samples.ROCKETFUEL.rsplit("London40 T", 1)[0])


def test_containerlab_wiring():
    assert loads(samples.CONTAINERLAB) == Database.from_links([("r1", "no", 1)] * 2)


@pytest.mark.parametrize("name", ["01", "1.10", "true", "null", "0x1f", "2024-01-01"])
def test_a_containerlab_node_keeps_its_spelling(name):
    text = samples.CONTAINERLAB.replace("no:", f"{name}:").replace(": no,", f": {name},")
    assert loads(text) == Database.from_links([("r1", name, 1)] * 2)


def test_the_zoo_repeats_labels_and_edges_and_has_no_metrics():
    nodes = 'node [ id 0 label "None" ]\nnode [ id 1 label "None" ]\n'
    edge = 'edge [ source 0 target 1 LinkLabel "< 1 [Gb/s]" ]\n'
    (area,) = loads(f"graph [\n{nodes}{edge * 2}edge [ source 1 target 1 ]\n]\n").areas
    assert [(node.id, node.name) for node in area.nodes] == [("0", "None"), ("1", "None")]
    assert area.links == (Link("0", "1", 1),) * 2 + (Link("1", "0", 1),) * 2


def test_d3_names_an_end_by_its_place():
    graph = {"nodes": [{"name": "a"}, {"name": "b"}], "links": [{"source": 0, "target": 1}]}
    assert loads(json.dumps(graph)) == Database.from_links([("a", "b", 1)])


def test_several_files_make_one_database():
    assert loads("r1,r2,10\n", "r2 r3 1500\nr2 r1 10\n") == PATH
    with pytest.raises(InputError, match="disagree about the link from r1 to r2"):
        loads("r1,r2,10\n", "r1,r2,11\n")


ENDS = st.lists(st.integers(0, 30), min_size=2, max_size=2, unique=True)


@given(st.lists(st.tuples(ENDS, st.integers(1, 2**24)), min_size=1, max_size=12))
def test_whatever_networkx_writes_comes_back(links):
    graph = nx.MultiGraph()
    graph.add_weighted_edges_from((a, b, metric) for (a, b), metric in links)
    expected = Database.from_links((str(a), str(b), metric) for (a, b), metric in links)
    for write in nx.generate_gml, nx.generate_graphml, nx.generate_edgelist:
        assert formats.loads("\n".join(write(graph))) == expected
    assert formats.loads(json.dumps(nx.node_link_data(graph, edges="edges"))) == expected


def _graphml(keys):
    declared = "".join(f'<key id="{k}" for="edge" attr.name="{k}" attr.type="int"/>' for k in keys)
    data = "".join(f'<data key="{key}">{value}</data>' for key, value in keys.items())
    graph = f'<node id="1"/><node id="2"/><edge source="2" target="1">{data}</edge>'
    return f"<graphml>{declared}<graph>{graph}</graph></graphml>"


def _gml(keys):
    pairs = " ".join(f"{key} {value}" for key, value in keys.items())
    return f"graph [ node [ id 1 ] node [ id 2 ] edge [ source 2 target 1 {pairs} ] ]"


# A link from 2 to 1 with these keys.
WRITERS = {
    "csv": lambda keys: f"source,target,{','.join(keys)}\n2,1,{','.join(map(str, keys.values()))}",
    "gml": _gml,
    "graphml": _graphml,
    "node-link": lambda keys: json.dumps({"links": [{"source": 2, "target": 1, **keys}]}),
    "edge list": lambda keys: f"2 1 {keys}\n",
}
each_writer = pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)


@each_writer
@pytest.mark.parametrize(
    ("there", "back"),
    [
        ("cost", "reverse_cost"),
        ("metric", "reverse_metric"),
        ("ospfCost", "returnCost"),
        ("isis_metric", "metric_z"),
        ("Weight", "weight_back"),
    ],
)
def test_tables_and_graphs_share_their_words(write, there, back):
    assert read(write({back: 50, there: 10})) == (network("2 1 10 50"), "")


@each_writer
def test_a_key_that_is_not_read_is_named(write):
    database, notes = read(write({"enabled": 0, "weight": 3, "metric": 10, "te_cost": 4}))
    assert database == network("2 1 10")
    assert notes.startswith("left out") and notes.endswith(" enabled, weight, te_cost")


@each_writer
def test_the_user_chooses_between_two_metrics(write):
    text = write({"ospf_cost": 10, "isis_metric": 20})
    with pytest.raises(InputError, match=r"which of ospf_cost, isis_metric .*--columns"):
        read(text)
    database, notes = read(text, Layout({"metric": "isis_metric"}))
    assert (database, "no effect" in notes) == (network("2 1 20"), False)


def test_unread_keys_of_nodes_and_of_the_file_are_named_but_not_those_for_drawing():
    nodes = [{"id": "a", "overloaded": True, "x": 1}, {"id": "b", "color": "red"}]
    graph = {"nodes": nodes, "links": [{"src": "a", "dst": "b", "cost": 2}], "lans": [["a"]]}
    assert read(json.dumps(graph)) == (
        network("a b 2"),
        "left out these keys of the nodes: overloaded\nleft out these keys of the file: lans",
    )


def test_gml_with_an_exponent_and_a_direction():
    edges = "edge [ source 1 target 2 cost 1e+05 ] edge [ source 2 target 1 cost 7 ]"
    text = f"graph [ directed 1 node [ id 1 ] node [ id 2 ] {edges} ]"
    assert read(text) == (network("1 2 100000 7"), "")


def test_graphml_keeps_nested_graphs_and_edges_that_share_an_id():
    edge = '<edge id="e" source="a" target="b"/>'
    inner = f'<node id="g" yfiles.foldertype="group"><graph><node id="b"/>{edge}</graph></node>'
    text = f'<graphml><graph><node id="a"/>{inner}{edge}</graph></graphml>'
    assert loads(text) == network("a b 1", "a b 1")
