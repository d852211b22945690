"""Printouts of real routers, as they are and as they get damaged."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sidestep.core.errors import InputError
from sidestep.core.model import PrefixKind, Protocol
from sidestep.daemon.formats import PartialError, loads, read
from tests.recordings import (
    BIRD_V2,
    BIRD_V3,
    ISIS_JSON,
    ISIS_TEXT,
    OSPF6_JSON,
    OSPF6_TEXT,
    OSPF_JSON,
    OSPF_TEXT,
    WHOLE,
    printout,
    views,
)

WAYS = [
    ("frr", ISIS_TEXT),
    ("frr", ISIS_TEXT[1:]),
    ("frr10", ISIS_JSON),
    ("frr", OSPF_TEXT),
    ("frr", OSPF_TEXT[::-1]),
    ("frr10", OSPF_JSON),
    ("frr", OSPF6_TEXT),
    ("frr10", OSPF6_JSON),
    ("bird", BIRD_V2[-1:]),
    ("bird", BIRD_V3[-1:]),
]
each_way = pytest.mark.parametrize(("software", "commands"), WAYS, ids=lambda value: value[-1])


def graphs(database):
    return [(area.key, area.nodes, area.links) for area in database.areas]


@each_way
@settings(max_examples=30)
@given(st.sampled_from(["r2", "r5"]), st.integers(0, 1000), st.booleans())
def test_a_cut_printout_is_never_a_smaller_network(software, commands, router, share, at_line_end):
    text = printout(software, router, commands)
    cut = text[: len(text) * share // 1000]
    try:
        database = loads(cut.rpartition("\n")[0] if at_line_end else cut)
    except InputError:
        return
    assert graphs(database) == graphs(loads(text))


@each_way
def test_a_terminal_session_gives_the_clean_result(software, commands):
    view = views(software)["r2"]
    session = "".join(f"r2# {command}\n{view[command]}" for command in commands) + "r2# "
    pasted = "\n".join(line.strip() + "  " for line in session.split("\n"))
    expected = loads(printout(software, "r2", commands))
    assert loads(session.replace("\n", "\r\n").encode("utf-16")) == loads(pasted) == expected


@each_way
@pytest.mark.parametrize("prompts", [True, False])
def test_several_routers_in_one_log_give_what_their_files_give(software, commands, prompts):
    files = {name: printout(software, name, commands) for name in ("r8", "r2", "r1", "r7")}
    log = "".join(f"{name}# show it\n" * prompts + text for name, text in files.items())
    assert loads(log) == loads(*files.values())


@pytest.mark.parametrize("software", WHOLE)
def test_files_from_several_routers_make_one_database(software):
    commands = WHOLE[software][0]
    database = loads(*(printout(software, router, commands) for router in ("r8", "r2", "r1", "r7")))
    for protocol in Protocol.OSPFV2, Protocol.OSPFV3:
        sizes = [len(area.links) for area in database.areas if area.key.protocol is protocol]
        assert sizes == [14, 10, 4, 4]


def test_each_command_may_have_a_file_of_its_own_in_any_order(tmp_path):
    commands = ISIS_TEXT + OSPF_JSON
    for command in commands:
        (tmp_path / command).write_text(views("frr")["r2"][command])
    snapshot = read([tmp_path / command for command in reversed(commands)]).snapshot
    assert snapshot.database == loads(printout("frr", "r2", commands))
    assert snapshot.router == {Protocol.ISIS: "0000.0000.0002", Protocol.OSPFV2: "10.0.0.2"}


@pytest.mark.parametrize("commands", [OSPF_TEXT, OSPF_JSON])
@pytest.mark.parametrize("omitted", range(6))
def test_a_type_of_lsa_that_was_not_saved_is_named(commands, omitted):
    keyword = commands[omitted].split()[4]
    with pytest.raises(
        PartialError, match=f"output of `show ip ospf database {keyword}` is missing"
    ):
        loads(printout("frr", "r4", commands[:omitted] + commands[omitted + 1 :]))


@pytest.mark.parametrize(
    ("software", "command", "advice"),
    [
        ("frr", "show isis database detail json", "loses LSPs.*'show isis database detail'"),
        ("frr", "show isis database", "show isis database detail"),
        ("frr10", "show isis database json", "show isis database detail"),
        ("frr", "show isis hostname", "show isis database detail"),
        ("frr", "show isis route", "shows routes.*show isis database detail"),
        ("frr", "show ip ospf database", "without their links.*router network"),
        ("frr10", "show ip ospf database json", "without their links.*router network"),
        ("frr", "show ipv6 ospf6 database", "ospf6 database detail"),
        ("frr10", "show ipv6 ospf6 database json", "ospf6 database detail"),
        ("frr", "show ipv6 ospf6 database router detail", "chosen LSAs"),
        ("bird", "show ospf lsadb ospfv2", "show ospf state"),
    ],
)
def test_a_lossy_printout_is_refused_with_the_command_to_use(software, command, advice):
    with pytest.raises(InputError, match=advice):
        loads(views(software)["r4"][command])


def test_a_brief_listing_beside_the_full_one_does_no_harm():
    brief = ["show isis database", "show ip ospf database", "show ipv6 ospf6 database"]
    whole = WHOLE["frr"][0]
    expected = loads(printout("frr", "r2", whole))
    assert loads(printout("frr", "r2", brief + whole)) == expected
    assert loads(printout("frr", "r2", whole + brief)) == expected


def test_the_default_vrf_is_read_from_a_printout_of_all():
    wrapped = (json.dumps({"default": json.loads(views("frr")["r2"][c])}) for c in OSPF_JSON)
    assert loads("\n".join(wrapped)) == loads(printout("frr", "r2", OSPF_JSON))


@pytest.mark.parametrize("commands", [OSPF6_TEXT, OSPF6_JSON])
def test_an_ospfv3_external_default_is_printed_without_a_length(commands):
    text = printout("frr10", "r2", commands).replace("2001:db8:1::/48", "::")
    found = {(p.prefix, p.kind) for area in loads(text).areas for p in area.prefixes}
    assert ("::/0", PrefixKind.EXTERNAL_2) in found
