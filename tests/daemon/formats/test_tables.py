"""A table is read as its author meant it, or something is said."""

import json

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from sidestep.core.errors import InputError
from sidestep.core.model import Database
from sidestep.daemon.formats.base import Layout, Rows
from tests.daemon.formats.reading import network, read
from tests.support import sidestep

CHAIN = network("ams ber 10", "ber cph 20")
HOPS = network("ams ber 1", "ber cph 1")


def under(header, first="ams,ber,10", second="ber,cph,20"):
    return f"{header}\n{first}\n{second}\n"


@pytest.mark.parametrize(
    "header",
    [
        "Router A,Router B,OSPF cost",
        "A-End,Z-End,IS-IS metric",
        "node1,node2,igp_metric",
        "Hostname,Neighbor,Cost (IGP)",
        "localDevice,remoteDevice,linkWeight",
        "src_id,dst_id,L2 metric",
        "Von,Nach,Metrik",
        "# from,to,cost",
    ],
)
def test_usual_headings_need_no_guess(header):
    assert read(under(header)) == (CHAIN, "")


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (under("id,a,z,metric", "1,ams,ber,10", "2,ber,cph,20"), "left out the columns id"),
        (under("#,a,z,metric", "1,ams,ber,10", "2,ber,cph,20"), "left out"),
        (under("No.,x,y,metric", "7,ams,ber,10", "9,ber,cph,20"), "'x' for a, 'y' for b"),
        (under("pos,a,z,metric", "1,ams,ber,10", "2,ber,cph,20"), "left out the columns pos"),
        (under("from,to,km"), "took the column 'km' for metric"),
        (under("här,där,avstånd"), "'här' for a, 'där' for b, 'avstånd' for metric"),
        (under("from,to,Cost (USD)"), "took the column 'Cost (USD)' for metric"),
        (under("a,b,bw,cost", "ams,ber,1000,10", "ber,cph,400,20"), "left out the columns bw"),
        (under("a,b,TE metric,metric", "ams,ber,1,10", "ber,cph,4,20"), "left out the columns TE"),
        (
            under("Site A,Router A,Site B,Router B,cost", "nl,ams,de,ber,10", "de,ber,dk,cph,20"),
            "left out the columns Site A, Site B",
        ),
        ("Router A  Router B  OSPF cost  Speed\nams  ber  10  1\nber  cph  20  1\n", "Speed"),
        ("Links from A to B\nams ber 10\nber cph 20\n", "took line 1 for a title"),
        ("Link cost table\nams ber 10\nber cph 20\n", "took line 1 for a title"),
        ("ams:eth1,ber:eth1,10\nber:eth2,cph:eth1,20\n", "for router:port"),
    ],
)
def test_a_guess_is_noted(text, note):
    database, notes = read(text)
    assert database == CHAIN
    assert note in notes


@pytest.mark.parametrize(
    "header",
    [
        "source,target,bandwidth",
        "x,y,Capacity",
        "von,nach,Bandbreite",
        "from,to,Link (Gbit/s)",
        "from,to,weight (Mbps)",
        "# source,target,speed",
        "# x,y,bw",
    ],
)
def test_a_bandwidth_is_a_metric_only_on_request(header):
    database, notes = read(under(header))
    assert database == HOPS
    assert f"{header.split(',')[2]!r} is a bandwidth" in notes
    assert read(under(header), Layout({"metric": "3"}))[0] == CHAIN


@pytest.mark.parametrize(
    "text",
    [
        "device,interface,neighbor,neighbor_interface\nams,eth1,ber,eth1\nber,eth2,cph,eth1\n",
        "device port neighbor port\nams eth1 ber eth1\nber eth2 cph eth1\n",
        "Router A,Port A,Router B,Port B,MTU\nams,1,ber,1,1500\nber,2,cph,1,9000\n",
        "Host  Local port  Remote system name  Remote port\nams  1  ber  1\nber  2  cph  1\n",
        "a,b\nams,ber\nber,cph\n",
    ],
)
def test_ports_are_neither_routers_nor_metrics(text):
    assert read(text)[0] == HOPS


@pytest.mark.parametrize("comment", ["from A to", "from here to", "link cost table"])
def test_a_sentence_in_a_comment_is_no_header(comment):
    assert read(f"# {comment}\nams ber 10\nber cph 20\n") == (CHAIN, "")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Device ID   Local Intf   Hold-time  Port ID\nber  Gi0/1  120  Gi0/2\n", "LLDP neighbors"),
        ("Port  Neighbor Device ID  Neighbor Port ID  TTL\nEt1  ber  Et2  120\n", "LLDP neighbors"),
        ("Device ID   Local Intrfce   Holdtme\nber  Gig 0/1  150\n", "CDP neighbors"),
        ("Neighbor  V  AS  MsgRcvd\n10.0.0.1  4  65000  7\n10.0.0.2  4  65000  9\n", "BGP"),
        ("default via 10.0.0.1\n10.1.0.0/24 dev eth1\n", "a routing table"),
        ("hostname ams\n!\ninterface eth1\n ip ospf cost 10\n", "a router's config"),
        ("digraph g {\n graph [rankdir=LR]\n a -> b\n b -> c\n}\n", "Graphviz's DOT"),
        ("strict graph\n{ a -- b }\n", "Graphviz's DOT"),
        ("*Vertices 3\n*Edges\n1 2 5\n2 3 5\n", "Pajek"),
        ("graph LR\nams --> ber\nber --> cph\n", "Mermaid"),
        ("[repair]\nhold_ms = 5\n", "TOML"),
        ("all:\n  hosts: 3\n  spares: 4\n", "YAML"),
        ("first,last,age\nAda,King,36\nAlan,Kay,41\n", "do not join up"),
        ("Ada,King,36\nAlan,Kay,41\nGrace,Hopper,85\n", "do not join up"),
        ("eth0 up\neth1 up\neth2 down\n", "do not join up"),
        ("ams 12 7\nber 14 9\nber 12 3\n", "only one holds numbers"),
    ],
    ids=lambda value: value[:20],
)
def test_text_that_is_no_table_of_links_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_cell_may_hold_another_mark():
    assert list(read("Paris, FR;Bonn, DE;10\n")[0].routers()) == ["Bonn, DE", "Paris, FR"]
    assert read('a,b,cost,note\nams,ber,10,"x; y"\nber,cph,20,"x; z"\n')[0] == CHAIN
    assert read("a,b,cost,note\nams,ber,10,x; y\nber,cph,20,x; z\n")[0] == CHAIN


def test_routers_may_be_named_like_headings():
    text = "router1,router2\nrouter2,router3\n"
    assert read(text)[0] == network("router1 router2 1", "router2 router3 1")


@pytest.mark.parametrize("header", ["a,b,Cost A->B,Cost B->A", "a,z,metric_a,metric_z"])
def test_a_metric_for_each_way(header):
    assert read(f"{header}\nams,ber,10,50\n") == (network("ams ber 10 50"), "")


def test_what_cannot_be_told_apart_is_noted():
    assert "if it holds row numbers" in read("1,2,3,10\n2,3,4,10\n3,4,2,10\n")[1]
    assert "if it is a header" in read("här,där\nams,ber\nber,cph\n")[1]
    for twin in "Ber", "ber.", "\uff42er":
        notes = read(f"a,ber,1\n{twin},c,1\n")[1]
        assert f"count as separate routers: {' and '.join(sorted([twin, 'ber']))}" in notes


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("p,q,r,s\nber,9,ams,10\ncph,9,ber,20\n", {"a": "R", "b": "p", "metric": "s"}),
        ("ams,eth1,ber,eth1,10\nber,eth2,cph,eth1,20\n", {"a": "1", "b": "3", "metric": "5"}),
        ("ams,ber,1000,10\nber,cph,400,20\n", {"metric": "4"}),
        ("from,to,metric,km\nams,ber,1,10\nber,cph,1,20\n", {"metric": "km"}),
    ],
)
def test_the_user_names_the_columns(text, columns):
    database, notes = read(text, Layout(columns))
    assert database == CHAIN
    assert "took" not in notes


def test_the_user_asks_for_no_metric():
    assert read(under("from,to,km"), Layout({"metric": ""}))[0] == HOPS
    assert read("ams,ber,10,1\nber,cph,20,1\n", Layout({"metric": ""}))[0] == HOPS


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        ("ams,eth1,ber,eth1\nber,eth2,cph,eth1\n", {}, "line 1: .*no header says.*--columns"),
        ("Router B,cost,speed\nber,10,100\n", {}, "line 1: cannot tell which columns hold the two"),
        ("id,z,metric\n1,ber,10\n2,cph,20\n", {}, "line 1: cannot tell which columns hold the two"),
        ("1,ams,ber,10\n2,ber,cph,20\n", {}, "line 1: .*only one holds numbers.*--columns"),
        ("pos,x,y,cost\n1,ams,ber,10\n2,ber,cph,20\n", {}, "only one holds numbers"),
        ("1,7,8,10\n2,8,9,10\n3,9,7,10\n", {}, "do not join up.*--columns"),
        ("a,b,ospf cost,isis metric\nams,ber,1,2\n", {}, "which of ospf cost, isis metric is the"),
        ("Router,Cost,Router,Cost\nams,10,ber,50\n", {}, "which of Cost, Cost is the metric"),
        ("from to cost speed\nams ber 1 9\nber cph 9\n", {}, "line 3: .*which is empty"),
        (",a,b,c\na,0,1,2\nb,1,0,3\nc,2,3,0\n", {}, "this is a matrix"),
        (under("a,b,metric"), {"metric": "km"}, "no column is headed 'km'; the headings are a, b"),
        (under("a,b,metric"), {"metric": "4"}, "no column 4; the table has 3"),
        (under("a,b,metric"), {"a": "1", "b": "a"}, "one column two meanings"),
    ],
)
def test_refusals(text, columns, message):
    with pytest.raises(InputError, match=message):
        read(text, Layout(columns))


BOTH_ENDS = "ams,ber,10\nber,ams,50\nber,cph,10\ncph,ber,10\n"
LLDP = "device,port,neighbor,remote port\n"


def test_links_that_are_all_listed_from_both_ends_are_directions():
    database, notes = read(BOTH_ENDS)
    assert database == network("ams ber 10 50", "ber cph 10")
    assert "every link is listed from both ends" in notes
    assert read(BOTH_ENDS, Layout(rows=Rows.DIRECTIONS)) == (database, "")
    parallel = network("ams ber 10", "ams ber 50", "ber cph 10", "ber cph 10")
    assert read(BOTH_ENDS, Layout(rows=Rows.LINKS)) == (parallel, "")


def test_so_are_those_of_a_graph_that_does_not_say_it_is_directed():
    graph = json.dumps({"links": [["a", "b", 1], ["b", "a", 2]]})
    assert read(graph)[0] == network("a b 1 2")


def test_some_links_from_both_ends_are_parallel_links_with_a_note():
    text = BOTH_ENDS + "cph,ams,5\n"
    database, notes = read(text)
    assert len(database.areas[0].links) == 10
    assert "--rows directions" in notes
    database, notes = read(text, Layout(rows=Rows.DIRECTIONS))
    assert database == network("ams ber 10 50", "ber cph 10", "cph ams 5")
    assert "no way back" in notes


def test_two_rows_with_both_metrics_are_one_link_only_if_they_agree():
    assert read("a,b,1,2\nb,a,2,1\n")[0] == network("a b 1 2")
    assert read("a,b,1,2\nb,a,3,4\n")[0] == network("a b 1 2", "b a 3 4")
    with pytest.raises(InputError, match="disagree about the link a - b"):
        read("a,b,1,2\nb,a,3,4\n", Layout(rows=Rows.DIRECTIONS))


def test_ports_tell_directions_from_parallel_links():
    rows = "ams,GigabitEthernet0/1,ber,Gi0/2\nber,GigabitEthernet0/2,ams,Gi0/1\nber,e3,cph,e1\n"
    assert read(LLDP + rows)[0] == HOPS
    assert read(LLDP + "a,e1,b,e1\nb,e2,a,e2\n")[0] == network("a b 1", "a b 1")
    assert read(LLDP + "a,e1,b,e1\na,e1,b,e1\n")[0] == network("a b 1")
    assert "would fail together" in read(LLDP + "a,e1,b,e1\na,e1,c,e1\n")[1]


@pytest.mark.parametrize("command", ["lsdb", "verify", "compute"])
def test_commands_take_the_flags(command):
    text = "x,km,y\nams,10,ber\nber,50,ams\n"
    flags = "--columns", "a=x, b=y, metric=km", "--rows", "links"
    done = sidestep(command, "-", *flags, "--json", input=text)
    expected = sidestep(command, "-", "--json", input="ams,ber,10\nams,ber,50\n")
    assert (done.stdout, done.stderr) == (expected.stdout, "")


def test_a_mistyped_flag_is_refused():
    done = sidestep("lsdb", "ring", "--columns", "cost=3")
    assert done.returncode == 2
    assert "NAME is one of a, b, metric" in done.stderr


NAMES = st.sampled_from(["ams", "ber", "cph", "a", "b", "router1", "router2", "10.0.0.1"])
METRICS = st.integers(1, 2**24)
LINKS = st.lists(
    st.tuples(st.lists(NAMES, min_size=2, max_size=2, unique=True), METRICS, METRICS),
    min_size=1,
    max_size=8,
)
HEADINGS = {
    "a": ["a", "From", "Router A", "local_device", "SOURCE"],
    "b": ["z", "To", "Router B", "neighbor", "dst"],
    "metric": ["metric", "OSPF cost", "IS-IS Metric", "weight"],
    "row": ["id", "No.", "Link ID"],
    "a_port": ["local port", "Interface A", "src_intf"],
    "b_port": ["remote port", "Interface B", "neighbor_interface"],
    "bandwidth": ["Bandwidth", "speed (Mbps)", "capacity"],
}


@given(LINKS, st.sampled_from(",;\t|"), st.randoms(use_true_random=False))
def test_a_table_from_both_ends_comes_back_in_any_order(links, delimiter, chance):
    rows = []
    for n, ((a, b), there, back) in enumerate(links):
        rows.append({"a": a, "b": b, "metric": there, "a_port": 2 * n, "b_port": 2 * n + 1})
        rows.append({"a": b, "b": a, "metric": back, "a_port": 2 * n + 1, "b_port": 2 * n})
    chance.shuffle(rows)
    columns = [key for n, key in enumerate(HEADINGS) if n < 3 or chance.random() < 0.6]
    chance.shuffle(columns)
    lines = [[chance.choice(HEADINGS[key]) for key in columns]]
    for n, row in enumerate(rows, start=1):
        lines.append([str((row | {"row": n, "bandwidth": 1000})[key]) for key in columns])
    database, _ = read("\n".join(map(delimiter.join, lines)))
    assert database == Database.from_links((a, b, there, back) for (a, b), there, back in links)


SPELLINGS = [",", ", ", " , ", ";", "; ", "\t", "|", " | ", " ", "   "]
STYLES = "{}", "r{}", "10.0.0.{}", "core-{}.ams", "sw_{}", "0000.0000.000{}", "New York {}"
TITLES = "", "Backbone links\n\n", "Our network, as of May\n", "# a; b | c, d\n"


@settings(max_examples=300)
@given(
    st.lists(st.lists(METRICS, min_size=1, max_size=2), min_size=2, max_size=9),
    *map(st.sampled_from, (SPELLINGS, STYLES, TITLES)),
)
def test_a_chain_comes_back_in_any_dialect(metrics, delimiter, style, title):
    assume(" " not in style or delimiter.strip(" "))
    links = [(style.format(n), style.format(n + 1), *each) for n, each in enumerate(metrics)]
    text = title + "".join(delimiter.join(map(str, link)) + "\n" for link in links)
    assert read(text)[0] == Database.from_links(links)


@pytest.mark.parametrize(("metric", "used"), [(60000, True), (65535, False), (16777215, False)])
def test_no_repair_takes_a_link_with_a_maximum_metric(metric, used):
    text = f"a,b,10\nb,c,10\nc,a,{metric}\n"
    done = sidestep("compute", "-", "--router", "a", "--json", input=text)
    (router,) = json.loads(done.stdout)["routers"]
    assert any(each["repairs"] for each in router["destinations"]) == used
    assert ("maximum metric" in done.stderr) != used
