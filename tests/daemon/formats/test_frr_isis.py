import json

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from sidestep.core.errors import InputError
from sidestep.core.model import Link, Prefix, PrefixKind
from sidestep.daemon import formats
from sidestep.daemon.formats import PartialError, loads
from sidestep.daemon.formats.base import Document
from sidestep.daemon.formats.igp import frr_isis
from sidestep.daemon.formats.registry import recognise
from tests.recordings import ISIS_JSON, ISIS_TEXT, printout
from tests.support import shared

NAMES = ["frr", "r1", "r1.ab", "distribution-west-1", "distribution-west-2", "0000.0000.0002"]
NAMES[:0] = "distribution-w", "distribution-we", "distribution-\u00e9st"


def system(number):
    return f"0000.0000.{number:04x}"


def hostnames(names):
    rows = [f"2      {system(number)} {name:15}" for number, name in names.items()]
    return "\n".join(["Level  System ID      Dynamic Hostname", *rows, ""])


def listing(names, links, level=2, extra=(), cut=14):
    """Each router has two fragments, and its links are in the second."""
    lines = ["Area 1:", f"IS-IS Level-{level} link-state database:"]
    for number, name in sorted(names.items()):
        header = "{:21}     99   0x00000003  0x3ebd    1158    0/0/0"
        label = name.encode()[:cut].decode(errors="replace")
        lines += [header.format(f"{label}.00-00"), f"  Hostname: {name}", *extra, ""]
        lines += [header.format(f"{label}.00-01")]
        lines += [
            f"  Extended Reachability: {system(b)}.00 (Metric: {a + b})"
            for pair in links
            for a, b in (pair, pair[::-1])
            if a == number
        ]
    return "\n".join([*lines, f"    {2 * len(names)} LSPs", ""])


@st.composite
def networks(draw):
    names = draw(
        st.dictionaries(st.integers(1, 30), st.sampled_from(NAMES), min_size=2, max_size=7)
    )
    numbers = list(names)
    tree = [(n, draw(st.sampled_from(numbers[:i]))) for i, n in enumerate(numbers) if i]
    return names, tree + tree[: draw(st.integers(0, 2))]


def check(database, names, links):
    (area,) = database.areas
    assert {node.id: node.name for node in area.nodes} == {system(n): v for n, v in names.items()}
    directed = [ends for pair in links for ends in (pair, pair[::-1])]
    assert list(area.links) == sorted(Link(system(a), system(b), a + b) for a, b in directed)


@given(networks(), st.dictionaries(st.integers(31, 40), st.sampled_from(NAMES)))
def test_shared_cut_and_stale_hostnames_give_the_right_ids(network, gone):
    for cut in 14, 15, 17, 60:
        check(loads(listing(*network, cut=cut), hostnames(network[0] | gone)), *network)


@given(networks())
def test_the_ids_follow_from_the_links_when_no_hostnames_were_saved(network):
    assume(NAMES[-1] not in network[0].values())
    check(loads(listing(*network)), *network)


def test_no_vendors_reader_goes_through_it_as_well():
    document = Document("", listing({1: "a", 2: "b"}, [(1, 2)]).encode())
    assert recognise(document) == [frr_isis.FORMAT]


def test_ids_are_not_guessed_when_the_links_leave_room_for_doubt():
    text = listing({1: "a", 2: "b", 3: "c"}, [(1, 3)])
    with pytest.raises(InputError, match=r"system ID of 'a' is not in it.*show isis hostname"):
        loads(text)
    twins = {1: "a", 2: "b", 3: "b", 4: "c"}
    with pytest.raises(InputError, match="'b' cannot be told apart"):
        loads(listing({1: "a", 2: "b", 4: "c"}, [(1, 4)]), hostnames(twins))


def test_flags_narrow_metrics_and_other_topologies():
    extra = [
        "  Extended IP Reachability: 10.0.0.0/8 (Metric: 5) Down",
        "  IP Reachability: 11.0.0.0/8 (Metric: 6)",
        "  IPv6 Reachability: 2001:db8::/32 (Metric: 7) External",
        "  MT IP Reachability: 12.0.0.0/8 (Metric: 8) ipv4-multicast",
    ]
    text = listing({1: system(1)}, [], 1, extra).replace("0/0/0", "1/0/1")
    (area,) = loads(text).areas
    assert area.nodes[0].overloaded and area.nodes[0].attached
    assert area.prefixes == (
        Prefix("10.0.0.0/8", system(1), 5, PrefixKind.INTER),
        Prefix("11.0.0.0/8", system(1), 6),
        Prefix("2001:db8::/32", system(1), 7),
    )


def test_a_purged_lsp_is_left_out():
    names = {1: "a", 2: "b"}
    text = listing(names, [(1, 2)]).replace("  1158 ", "  (42) ", 1)
    assert list(loads(text, hostnames(names)).routers()) == [system(2)]


def test_a_damaged_line_is_named():
    with pytest.raises(InputError, match=r"line 5: .* is not an IP prefix"):
        loads(listing({1: "a"}, [], extra=["  IP Reachability: 10.0.0/8 (Metric: 1)"]))


def test_an_lsp_lost_from_the_middle_is_noticed():
    text = printout("frr", "r1", ISIS_TEXT)
    start = text.index("r3.00-00")
    with pytest.raises(PartialError, match="says that it has 7 LSPs, but 6"):
        loads(text[:start] + text[text.index("r4.00-00") :])


def test_json_with_narrow_prefixes_is_refused_since_frr_keeps_only_one():
    value = json.loads(printout("frr10", "r1", ISIS_JSON[1:]))
    value["areas"][0]["levels"][0]["lsps"][0]["oldIpReachStyle"] = {"prefix": "10.0.0.0/8"}
    with pytest.raises(InputError, match="loses narrow-metric prefixes"):
        loads(json.dumps(value))


def test_single_lsps_from_a_tutorial_are_read_but_only_as_part_of_a_database():
    paths = sorted(shared("frr-isis-text").iterdir())
    assert len(paths) == 6
    for path in paths:
        with pytest.raises(PartialError, match="shows a chosen LSP"):
            formats.load([path])
        (area,) = formats.read([path], partial=True).snapshot.database.areas
        assert len(area.prefixes) == path.read_text().count("IP Reachability") + (
            "ipv6" in path.name
        )
