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

BOTH_FORMS = pytest.mark.parametrize(
    "text", [samples.SNDLIB, samples.SNDLIB_XML], ids=["native", "xml"]
)


@BOTH_FORMS
def test_sndlibs_routing_costs_are_metrics_if_every_link_has_one(text):
    database, notes = read(text)
    assert database == network("ams ber 10", "ber cph 20")
    assert "routing cost" in notes
    database, notes = read(text.replace("20.0", "0.0"))
    assert database == network("ams ber 1", "ber cph 1")
    assert "some are 0" in notes


def test_repetitas_edges_are_directed_and_name_nodes_by_place():
    assert read(samples.REPETITA) == (samples.TRIANGLE, "")


def test_repetitas_labels_need_not_differ():
    assert list(loads(samples.REPETITA.replace("3 0.0", "1 0.0")).routers()) == ["2", "1-0", "1-1"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (samples.REPETITA.replace("e7 1 0", "e7 1 3"), "line 16: '3' is not the number of a node"),
        (samples.REPETITA.replace("EDGES 8", "EDGES 9"), "line 7: EDGES says 9, but 8 follow"),
        (samples.REPETITA.replace("weight bw", "bw weight"), "line 8: expected the header"),
        (samples.REPETITA * 2, "two lists of NODES"),
        (samples.REPETITA_DEMANDS, "only demands"),
        (samples.SNDLIB.replace("type: network", "type: solution"), "an SNDlib solution"),
        (samples.SNDLIB.replace("( ber cph )", "( ber osl )"), "'osl', which is not a listed"),
        (samples.SNDLIB.replace("20.00", "far"), "line 13: a link's metric"),
        (samples.SNDLIB_XML.replace("<target>ber</target>", "", 1), "the link 'L1' has no target"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        loads(text)


@pytest.mark.parametrize("text", [samples.REPETITA, samples.SNDLIB, samples.SNDLIB_XML], ids=len)
def test_a_file_that_is_cut_loses_no_link_in_silence(text):
    for length in range(text.index("\n") + 1, len(text), 2):
        try:
            database = loads(text[:length])
        except InputError:
            continue
        assert database == loads(text)


def cost(tmp_path, *arguments, **files):
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    limits = ["--min-size", "3", "--max-size", "3", "--max-gateways", "1"]
    done = sidestep("areas", *arguments, *limits, "--json", cwd=tmp_path)
    return json.loads(done.stdout)["cost"] if done.stdout else done.stderr


@BOTH_FORMS
def test_areas_plans_for_sndlibs_demands(text, tmp_path):
    assert cost(tmp_path, "net", net=text) == 7.5 * 30 + 2 * 20
    table = "ams,ber,1\nber,cph,1\n"
    assert cost(tmp_path, "table", "--demands", "net", table=table) == 7.5 * 2 + 2
    assert cost(tmp_path, "net", "--demands", "table") == 30


def test_areas_plans_for_repetitas_demands(tmp_path):
    files = {"net": samples.REPETITA, "traffic": samples.REPETITA_DEMANDS, "table": samples.CSV}
    assert cost(tmp_path, "net", "--demands", "traffic", **files) == 30 * 5 + 4 * 10
    assert cost(tmp_path, "net", "traffic") == 30 * 5 + 4 * 10
    assert "need one .graph" in cost(tmp_path, "table", "--demands", "traffic")


METRICS = st.integers(1, 2**24)
ENDS = st.lists(st.integers(0, 9), min_size=2, max_size=2, unique=True)


@given(st.lists(st.tuples(ENDS, METRICS, METRICS), min_size=1, max_size=12), st.randoms())
def test_any_repetita_graph_comes_back(links, chance):
    nodes = sorted({end for ends, _, _ in links for end in ends})
    chance.shuffle(nodes)
    arcs = [arc for (a, b), there, back in links for arc in ((a, b, there), (b, a, back))]
    lines = [f"NODES {len(nodes)}", "label x y", *(f"Perth,+WA{node} 0 0" for node in nodes)]
    lines += ["", f"EDGES {len(arcs)}", "label src dest weight bw delay"]
    lines += [f"e {nodes.index(a)} {nodes.index(b)} {metric} 100 1" for a, b, metric in arcs]
    assert loads("\n".join(lines)) == Database.from_links(
        (f"Perth,+WA{a}", f"Perth,+WA{b}", there, back) for (a, b), there, back in links
    )


@given(st.lists(st.tuples(ENDS.map(sorted), METRICS), min_size=1, max_size=12), st.booleans())
def test_any_sndlib_network_comes_back(links, from_both_ends):
    expected = Database.from_links((f"n{a}", f"n{b}", cost) for (a, b), cost in links)
    links = links + [(ends[::-1], cost) for ends, cost in links] * from_both_ends
    nodes = expected.routers()
    native = ["NODES (", *nodes, ")", "LINKS ("]
    native += [*(f"L ( n{a} n{b} ) 1 2 {cost}.00 3 ( 4 5 )" for (a, b), cost in links), ")"]
    xml = ['<network xmlns="http://sndlib.zib.de/network"><nodes>']
    xml += [*(f'<node id="{node}"/>' for node in nodes), "</nodes><links>"]
    xml += [
        f"<link><source>n{a}</source><target>n{b}</target><routingCost>{cost}</routingCost></link>"
        for (a, b), cost in links
    ]
    assert loads("\n".join(native)) == loads("\n".join([*xml, "</links></network>"])) == expected
