"""Printouts of Cisco's, Juniper's and Arista's routers, as they are and as they get damaged."""

import random
import re
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sidestep.core.errors import InputError
from sidestep.core.model import Prefix, PrefixKind, Protocol
from sidestep.daemon import formats
from sidestep.daemon.formats import PartialError, loads
from sidestep.daemon.formats.igp import frr_isis, frr_ospf
from sidestep.daemon.formats.igp.isis_records import IpReach, IsisRecords, IsReach, Lsp
from sidestep.daemon.formats.igp.ospf_records import LinkType, LsaType, OspfRecords, RouterLink
from sidestep.daemon.tools.lab.topologies import from_database
from tests.daemon.formats import vendor_text as v
from tests.recordings import ISIS_TEXT, OSPF_TEXT, printout
from tests.support import shared, sidestep

each_platform = pytest.mark.parametrize("platform", v.PLATFORMS)
each_igp = pytest.mark.parametrize("igp", ["ospf", "isis"])
SEEDS = st.integers(0, 2**32)
RING = 4, [(a, b, 10 * a + b) for n in range(1, 5) for a, b in [(n, n % 4 + 1), (n % 4 + 1, n)]], {}


def lsas(graph=RING):
    return list(v.lsas_of(graph, random.Random(1)))


def lsps(graph=RING, name="r{}"):
    found = v.lsps_of(graph, random.Random(1), name)
    return [lsp._replace(overloaded=False) for lsp in found]


def written(platform, igp, graph=RING, chance=None):
    """A printout, and the database that it should give."""
    if igp == "ospf":
        records = list(v.lsas_of(graph, chance)) if chance else lsas(graph)
        return v.ospf(platform, records, v.router_id(1)), OspfRecords(records).assemble()[0]
    records = list(v.lsps_of(graph, chance)) if chance else lsps(graph)
    text = v.hostnames(platform, records) + v.isis(platform, records, v.system_id(1))
    return text, IsisRecords(records).assemble()[0]


@pytest.fixture
def read(tmp_path):
    def read(*texts, **options):
        paths = [tmp_path / f"{number}.txt" for number in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text)
        return formats.read(paths, quiet=True, **options)

    return read


@each_platform
@each_igp
@settings(max_examples=30)
@given(SEEDS)
def test_any_network_comes_back_as_it_was_printed(platform, igp, seed):
    chance = random.Random(seed)
    _, links, lan = graph = v.random_graph(chance)
    text, expected = written(platform, igp, graph, chance)
    database = loads(text)
    assert database == expected
    name, routers = v.router_id if igp == "ospf" else v.system_id, database.routers()
    found = [link[:3] for link in database.areas[0].links if link.source in routers]
    assert [link for link in found if link[1] in routers] == sorted(
        (name(a), name(b), metric) for a, b, metric in links
    )
    assert {a: metric for a, b, metric in found if b not in routers} == {
        name(member): metric for member, metric in lan.items()
    }


@each_platform
@pytest.mark.parametrize("router", ["r1", "r2", "r4", "r5", "r7", "r8"])
def test_what_frr_held_reads_alike_in_each_dialect(platform, router):
    """The recorded network has LANs, both levels, a stub area, an NSSA and external routes."""
    text, held = printout("frr", router, OSPF_TEXT), frr_ospf.Printout()
    held.add_text(text)
    assert loads(v.ospf(platform, held.lsas, f"10.0.0.{router[1]}")) == loads(text)
    text = printout("frr", router, ISIS_TEXT)
    names = frr_isis.parse_hostnames(text)[0]
    records = [
        lsp
        for each in frr_isis.parse_listings(text)
        for lsp in frr_isis.identify(each, frr_isis.ids_by_label(each, names))
    ]
    records = [x._replace(hostname=x.hostname and f"r{x.system[-1]}") for x in records]
    again = v.isis(platform, records, f"0000.0000.000{router[1]}")
    assert loads(again, v.hostnames(platform, records)) == IsisRecords(records).assemble()[0]


def wrapped(width):
    return lambda text: re.sub(rf"(.{{{width}}})(?=.)", "\\1\n", text.expandtabs())


def paged(mark):
    return lambda text: re.sub(r"((?:.*\n){7})", lambda page: page[1] + mark, text)


def stamped(stamp):
    return lambda text: "".join(stamp + line for line in text.splitlines(keepends=True))


CAPTURES = {
    "IOS session": lambda text: f"r1#terminal length 0\nr1#sh data\n{text}r1#exit\n",
    "XR session": lambda text: f"RP/0/RP0/CPU0:r1#show data\n{text}RP/0/RP0/CPU0:r1#",
    "Junos session": lambda text: f"op@r1> show data | no-more \n{text}\n{{master:0}}\nop@r1> ",
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "double spacing": lambda text: text.replace("\n", "\n\n"),
    "no indentation": lambda text: "\n".join(line.strip() for line in text.split("\n")),
    "single spaces": lambda text: re.sub(r"[ \t]+", " ", text),
    "padding": lambda text: "\n".join(f"{line:132}" for line in text.split("\n")),
    "IOS pager": paged(" --More-- " + "\b" * 9 + " " * 8 + "\b" * 9),
    "pasted IOS pager": paged(" --More--         "),
    "NX-OS pager": paged("\x1b[7m--More--\x1b[m\r\x1b[K"),
    "Junos pager": paged("---(more 45%)---\r" + " " * 40 + "\r"),
    "console messages": paged("*Mar  4 09:12:45.310: %SYS-5-CONFIG_I: Configured from console\n"),
    "dated lines": stamped("[2025-03-04 09:12:45.310] "),
    "timed lines": stamped("09:12:45: "),
    "80 columns": wrapped(80),
    "72 columns": wrapped(72),
}


@each_platform
@each_igp
def test_a_terminal_capture_gives_the_clean_result(platform, igp):
    for chance in map(random.Random, range(8)):
        text, expected = written(platform, igp, v.random_graph(chance), chance)
        for name, capture in CAPTURES.items():
            assert loads(capture(text)) == expected, name


@each_platform
@each_igp
def test_a_cut_printout_never_loses_a_router_or_a_neighbor(platform, igp):
    def graph(database):
        return database.routers().keys(), {link[:2] for link in database.areas[0].links}

    chance = random.Random(3)
    text, expected = written(platform, igp, (*RING[:2], {2: 5, 4: 5}), chance)
    for end in re.finditer("\n", text):
        for position in end.end(), end.start() - chance.randint(1, 20):
            with suppress(InputError):
                assert graph(loads(text[: max(0, position)])) == graph(expected), position


@each_platform
@each_igp
def test_a_gap_is_refused_with_that_platforms_commands(platform, igp):
    if igp == "ospf":
        text = v.ospf(platform, lsas()[1:], v.router_id(2))
    else:
        text = v.isis(platform, lsps()[2:], v.system_id(2)).partition(" Total Level")[0]
    with pytest.raises(
        PartialError, match=f"(is missing.*|cut short); on {platform}, save all of `show"
    ):
        loads(text)


@each_platform
def test_stale_records_are_no_gap(platform):
    """A router that has died still names its neighbors, one of which may have aged out."""
    records = lsas()
    gone = (RouterLink(LinkType.POINT_TO_POINT, v.router_id(n), 1, "10.9.9.9") for n in (4, 77))
    stale = records[0]._replace(id="10.0.0.9", router="10.0.0.9")
    records.append(stale._replace(body=stale.body._replace(links=tuple(gone))))
    assert len(loads(v.ospf(platform, records, v.router_id(1))).routers()) == 5
    gone = tuple(IsReach(f"{v.system_id(n)}.00", 1) for n in (4, 77))
    records = [*lsps(), Lsp(lsps()[0].level, v.system_id(0), neighbors=gone)]
    assert len(loads(v.isis(platform, records, v.system_id(1))).routers()) == 5


@each_platform
def test_a_router_that_is_cut_off_from_a_stale_network_has_a_whole_database(platform):
    first, *others = lsas()[:3]
    alone = first._replace(body=first.body._replace(links=first.body.links[-1:]))
    assert len(loads(v.ospf(platform, [alone, *others], v.router_id(1))).routers()) == 3


@each_platform
def test_flushed_and_purged_records_are_left_out(platform):
    records = [lsa._replace(age=3600) if lsa.id == v.router_id(4) else lsa for lsa in lsas()]
    assert len(loads(v.ospf(platform, records, v.router_id(1))).routers()) == 3
    purged = Lsp(lsps()[0].level, v.system_id(4), lifetime=0)
    assert len(loads(v.isis(platform, [*lsps()[:6], purged], v.system_id(1))).routers()) == 3


def test_each_command_may_have_a_file_of_its_own_even_an_empty_one(read):
    text, expected = written("IOS", "ospf", (*RING[:2], {2: 5, 4: 5}))
    files = re.split(r"(?= {12}OSPF Router with ID)", text)[1:]
    reading = read(*reversed(files))
    assert len(files) == 6
    assert (reading.snapshot.database, reading.notes) == (expected, [])
    assert reading.snapshot.router == {Protocol.OSPFV2: v.router_id(1)}
    assert "no summary LSAs" in read(*files[:2], files[4]).notes[0]


@each_platform
def test_router_lsas_alone_tell_a_lan_if_its_designated_router_is_among_them(platform, read):
    records = lsas((*RING[:2], {2: 5, 3: 6, 4: 7}))
    routers = [lsa for lsa in records if lsa.type == LsaType.ROUTER]
    reading = read(v.ospf(platform, routers, v.router_id(1)))
    (area,), (whole,) = reading.snapshot.database.areas, OspfRecords(records).assemble()[0].areas
    assert (area.nodes, area.links) == (whole.nodes, whole.links)
    assert "no network LSA was saved for lan:10.2.0.2" in reading.notes[-1]
    text = v.ospf(platform, routers, v.router_id(1))
    with pytest.raises(PartialError, match=r"LSA of lan:10\.2\.0\.9 is missing"):
        loads(
            re.sub(r"((?:Designated Router|DR) address: |id )10\.2\.0\.2", r"\g<1>10.2.0.9", text)
        )


@pytest.mark.parametrize("platform", v.PLATFORMS[:4])
def test_names_for_router_ids_are_explained_by_the_router_lsas_of_any_file(platform):
    text, expected = written(platform, "ospf", (*RING[:2], {2: 5, 4: 5}))
    named = re.sub(r"(Router: )10\.255\.0\.(\d)", r"\1\2nd.example", text)
    files = re.split(r"(?= +OSPF Router with ID)(?<! )", named)
    assert "Advertising Router: 2nd.example" in named
    assert loads(named) == loads(*filter(lambda file: "OSPF" in file, files[::-1])) == expected
    with pytest.raises(PartialError, match=r"line \d+: no router LSA tells the ID of 'far'"):
        loads("far".join(named.rsplit("1nd.example", 1)))


@each_igp
@pytest.mark.parametrize("first", v.PLATFORMS)
@pytest.mark.parametrize("second", v.PLATFORMS)
@pytest.mark.parametrize("prompts", [True, False])
def test_two_routers_in_one_log_give_what_two_files_give(igp, first, second, prompts, read):
    """The second router names its process otherwise, and has an area or a level of its own."""
    if igp == "ospf":
        other = [lsa._replace(area="0.0.0.1") for lsa in lsas() if lsa.type != LsaType.EXTERNAL]
        texts = v.ospf(first, lsas(), v.router_id(1)), v.ospf(second, other, v.router_id(2), "7")
    else:
        other = [lsp._replace(level=3 - lsp.level) for lsp in lsps()]
        texts = written(first, igp)[0], v.isis(second, other, v.system_id(2), "edge")
    log = "".join(f"r{n}#show data\n" * prompts + text for n, text in enumerate(texts))
    together, apart = read(log), read(*texts)
    assert together.snapshot == apart.snapshot
    assert [note for note in together.notes if prompts or "two routers" not in note] == apart.notes
    assert len({area.key.area for area in together.snapshot.database.areas}) == 2


def test_prompts_tell_two_routers_from_two_processes(read):
    other = lsas((2, [(1, 2, 1), (2, 1, 1)], {}))[:2]
    far = v.ospf("IOS", other, v.router_id(1), "7").replace("10.255.", "10.254.")
    near = written("IOS", "ospf")[0]
    assert len(loads(f"r1#show data\n{near}r9#show data\n{far}").routers()) == 6
    assert len(loads(f"me@pc:~$ ssh r1 show\n{near}me@pc:~$ ssh r9 show\n{far}").routers()) == 6
    reading = read(f"r1#show data\n{near}r1(config)#do show data\n{far}")
    assert len(reading.snapshot.database.routers()) == 4
    assert "process 1 was read, and not process 7" in reading.notes[0]
    log = f"r1#show data\n{near}r9#show data\n{far.replace('Links: 2', 'Links: 3', 1)}"
    line = log.count("\n", 0, log.index("LS age", len(near))) + 1
    with pytest.raises(PartialError, match=f"line {line}: this LSA should have 3"):
        loads(log)


@pytest.mark.parametrize("platform", ["IOS", "NX-OS", "EOS"])
def test_a_filter_that_takes_the_title_does_not_double_the_routers(platform, read):
    text = v.isis(platform, lsps(), "")
    brief = "".join(re.findall(r".*(?:IS-IS|LSPID|\.00-0\d +[*\d]).*\n", text))
    filtered = re.sub(r".*(?:IS-IS|LSPID).*\n", "", text)
    reading = read(f"r1#sh isis data\n{brief}r1#sh isis data detail | exclude IS-IS\n{filtered}")
    assert reading.snapshot.database == loads(text)
    assert "filters the database" in reading.notes[0]


@each_platform
def test_the_highest_isis_metric_hides_a_link_from_these_routers(platform):
    links = [(a, b, 2**24 - 1 if (a, b) == (1, 2) else metric) for a, b, metric in RING[1]]
    (area,) = loads(v.isis(platform, lsps((4, links, {})), "")).areas[:1]
    assert sorted(link.metric for link in area.links) == [14, 21, 23, 32, 34, 41, 43]


def test_opaque_lsas_are_passed_over_and_a_summary_without_a_mask_names_a_router():
    text, expected = written("EOS", "ospf")
    opaque = (
        "Opaque Type 10 Link States (Area 0.0.0.0)\n\nLS Age: 9\nOptions: (E DC)\n"
        "LS Type: Opaque Type 10 Links\nLink State ID: 8.0.0.1\nMetric: 4\n"
    )
    assert loads(text.replace("Summary ASB", "Summary") + opaque) == expected


def test_routers_of_several_makers_make_one_database():
    text, expected = written("Junos", "ospf")
    assert loads(text, v.ospf("IOS", lsas(), v.router_id(2), "7")) == expected
    frr, ios = printout("frr", "r7", OSPF_TEXT), v.ospf("IOS", lsas(), v.router_id(2))
    assert loads(frr + ios) == loads(ios + frr) == loads(ios, frr)
    assert loads(frr, ios).routers().keys() == loads(frr).routers().keys() | expected.routers()
    texts = [written(platform, "isis")[0] for platform in v.PLATFORMS]
    assert loads(*texts) == loads(*texts[::-1]) == written("IOS", "isis")[1]


@each_platform
def test_both_igps_and_other_commands_may_share_a_session(platform):
    (isis, first), (ospf, second) = written(platform, "isis"), written(platform, "ospf")
    brief = "".join(re.findall(r".*(?:IS-IS|LSPID|\.00-0\d +[*\d]).*\n", isis))
    others = "r1#show hostname\nHostname: other\n"
    assert loads(brief + isis + others + ospf + brief).areas == first.areas + second.areas


@pytest.mark.parametrize("platform", ["IOS XR", "NX-OS", "EOS"])
def test_the_default_vrf_is_read_before_a_larger_one(platform, read):
    small = lsas((2, [(1, 2, 1), (2, 1, 1)], {}))
    text = v.ospf(platform, lsas(), "10.9.9.9", vrf="red") + v.ospf(platform, small, v.router_id(1))
    reading = read(text)
    assert len(reading.snapshot.database.routers()) == 2
    assert "process 1 was read, and not process 1 in VRF red" in reading.notes[0]


@pytest.mark.parametrize("platform", v.PLATFORMS[:4])
def test_the_largest_isis_process_is_read(platform, read):
    small = [lsp._replace(system=f"f{lsp.system[1:]}", neighbors=()) for lsp in lsps()[:2]]
    other = v.hostnames(platform, small, "lab") + v.isis(platform, small, "", "lab")
    text, expected = written(platform, "isis")
    reading = read(other + text)
    assert reading.snapshot.database == expected
    assert "process core was read, and not process lab" in reading.notes[0]


@pytest.mark.parametrize("platform", ["IOS", "IOS XR", "NX-OS", "Junos"])
def test_hostnames_stand_in_for_system_ids_that_were_not_saved(platform, read):
    reading = read(v.isis(platform, lsps(), v.system_id(1)))
    assert list(reading.snapshot.database.routers()) == ["r1", "r2", "r3", "r4"]
    assert "save `show isis hostname` too" in reading.notes[0]


def test_hostnames_that_were_cut_to_one_label_are_told_apart_by_their_links():
    def text(graph):
        names = {2: "core-router-lon-1", 3: "core-router-lon-2"}
        records = [
            lsp._replace(hostname=lsp.hostname and names.get(int(lsp.system[-1]), lsp.hostname))
            for lsp in lsps(graph)
        ]
        printed = v.isis("IOS", records, v.system_id(1), label_length=14)
        return printed + v.hostnames("IOS", records), IsisRecords(records).assemble()[0]

    printed, expected = text(RING)
    assert loads(printed) == expected
    with pytest.raises(InputError, match="from 'r1' to 'core-router-lo' cannot be told apart"):
        loads(text((4, [*RING[1], (1, 3, 5), (3, 1, 5)], {}))[0])


def test_routers_with_one_hostname_need_their_system_ids():
    records = [x._replace(hostname="twin") if x.hostname in ("r2", "r3") else x for x in lsps()]
    text = v.isis("Junos", records, "")
    assert loads(text, v.hostnames("Junos", records)) == IsisRecords(records).assemble()[0]
    with pytest.raises(InputError, match="2 routers are called 'twin'"):
        loads(text)


def test_the_order_of_lsps_tells_a_router_from_its_namesake_in_another_level():
    table = v.hostnames("IOS", [*lsps(), Lsp(1, v.system_id(9), hostname="r2")])
    assert loads(v.isis("IOS", lsps(), ""), table) == written("IOS", "isis")[1]


def test_junos_detail_is_read_with_a_note_on_the_flags_that_it_lacks(read):
    text, expected = written("Junos", "isis")
    reading = read(re.sub(r"(?s)\n  Header:.*?transmissions", "", text))
    assert reading.snapshot.database.areas[0].links == expected.areas[0].links
    assert "overload and attached bits" in reading.notes[0]


@pytest.mark.parametrize("platform", ["IOS", "IOS XR"])
def test_narrow_metrics_yield_to_wide_ones_and_may_be_external(platform):
    first, *others = lsps()
    prefixes = IpReach("10.7.0.0/16", 64 + 5, narrow=True), IpReach("10.8.0.0/16", 69)
    narrow = (IsReach(f"{v.system_id(2)}.00", 63, narrow=True),)
    first = first._replace(prefixes=prefixes, neighbors=first.neighbors + narrow)
    area = loads(v.isis(platform, [first, *others], "")).areas[0]
    assert [link.metric for link in area.links if link[:2] == ("r1", "r2")] == [12]
    assert Prefix("10.7.0.0/16", "r1", 5, PrefixKind.EXTERNAL_2) in area.prefixes
    assert Prefix("10.8.0.0/16", "r1", 69) in area.prefixes


def test_ios_xr_counts_its_lsps():
    text = v.isis("IOS XR", lsps(), "").replace("LSP count: 8", "LSP count: 9")
    with pytest.raises(PartialError, match="says that it has 9 LSPs, but 8 are there"):
        loads(text)


@pytest.mark.parametrize(
    ("platform", "igp", "old", "new", "message"),
    [
        ("IOS", "ospf", "Links: 3", "Links: 4", "should have 4 links, but has 3"),
        ("EOS", "ospf", "Router Link States (Area 0.0.0.0)", "", "names its area"),
        ("Junos", "ospf", "255.255.255.255", "255.0.255.0", "not a network mask"),
        ("IOS", "isis", "10.255.0.2/32", "10.255.0.2/33", "not an IP prefix"),
        ("NX-OS", "isis", "Metric : 12", "Metric : ", "damaged"),
        ("Junos", "isis", "Lifetime: 1200", "Lifetime: x", "damaged"),
        ("EOS", "isis", "r2.00  ", "r2     ", "damaged"),
    ],
)
def test_damage_is_named_with_its_line(platform, igp, old, new, message):
    with pytest.raises(PartialError, match=rf"line \d+: [^;]*;?[^;]*{message}"):
        loads(written(platform, igp)[0].replace(old, new))


@each_platform
def test_a_brief_listing_is_refused_with_that_platforms_commands(platform):
    text = v.isis(platform, lsps(), "")
    rows = "".join(re.findall(r".*(?:IS-IS|LSPID|\.00-0\d +[*\d]).*\n", text))
    for brief in rows, v.hostnames(platform, lsps()):
        with pytest.raises(InputError, match=f"links; on {platform}, save .*show isis database"):
            loads(brief)
    text = v.ospf(platform, [lsa for lsa in lsas() if lsa.type == LsaType.ROUTER], "10.0.0.1")
    rows = "".join(re.findall(r".*(?:UTC|OSPF|States|Adv Rtr|^Router).*\n", text, re.MULTILINE))
    with pytest.raises(InputError, match=f"links; on {platform}, save .*ospf database"):
        loads(rows + "Link ID         ADV Router      Age         Seq#       Checksum\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Address   Interface   State   ID   Pri  Dead\n", "shows neighbors; on Junos"),
        ("System Id      Type Interface   IP Address   State\n", "shows neighbors; on IOS,"),
        ("<rpc-reply>\n<ospf-database-information>\n", "plain text.*on Junos"),
        ("OSPFv3 Router with ID (1.1.1.1) (Process ID 1)\nLS age: 3\n", "OSPFv3.*capture"),
    ],
)
def test_other_printouts_get_advice(text, message):
    with pytest.raises(InputError, match=message):
        loads(text)


@each_igp
def test_a_printout_can_be_verified_and_copied_into_a_lab(igp, tmp_path):
    path = tmp_path / "r1.log"
    path.write_text(
        v.isis("IOS", lsps(), "") if igp == "isis" else v.ospf("EOS", lsas()[:4], "10.0.0.1")
    )
    result = sidestep("verify", path)
    assert result.returncode == 0, result.stdout + result.stderr
    network = from_database(formats.load([path]))
    metrics = sorted(port.metric for link in network.links for port in link.ports)
    assert metrics == sorted(metric for _, _, metric in RING[1])


# The routers and directed links of each area, or the reason.
OUTSIDE = {
    "vendors/iosxe-ShowIpOspfDatabaseNetwork-g1.txt": "the LSA of 10.36.3.3, .* is missing",
    "vendors/iosxe-ShowIpOspfDatabaseRouter-g1.txt": [(6, 22)],
    "vendors/iosxe-ShowIpOspf*": [(6, 22)],
    "vendors/iosxe-ShowIsisDatabaseDetail-g.txt": [(1, 0), (1, 0), (2, 4), (2, 4)],
    "vendors/iosxe-ShowIsisDatabaseDetail-g1.txt": [(3, 12)] * 4,
    "vendors/iosxr-ShowIsisDatabaseDetail-g_1.txt": [(5, 22), (5, 22), (6, 19), (6, 19)],
    "vendors/iosxr-ShowOspfDatabaseRouter-g1.txt": [(3, 6)],
    "vendors/junos-ShowOspfDatabaseExtensive-g.txt": "line 6: .* 206 links, but has 10",
    "vendors/junos-ShowOspfDatabaseExtensive-g_1.txt": "LSA of 10.169.14.240 is missing",
    "inputs/cisco-ospf.txt": [(2, 2)],
    "inputs/junos-ospf.txt": [(1, 0)],
    "inputs/frr-ospf-one-router.txt": [(1, 0)],
    "inputs/[cf]*-ospf*.txt": [(1, 0), (2, 2)],
    "inputs/ios-two-routers-one-log.txt": [(3, 6), (3, 6)],
    "inputs/ios-name-lookup.txt": [(3, 6)],
    "inputs/ios-lan-without-network-lsa.txt": [(3, 8)],
    "inputs/eos-brief-then-filtered.txt": [(2, 2)],
    "inputs/bird-abr-idle-area.txt": [(1, 0), (1, 0)],
}


@pytest.mark.parametrize("pattern", OUTSIDE)
def test_outside_printout(pattern):
    expected, paths = OUTSIDE[pattern], list(shared("").glob(pattern))
    assert paths
    if isinstance(expected, str):
        with pytest.raises(PartialError, match=expected):
            formats.load(paths)
    else:
        areas = formats.load(paths).areas
        assert [(sum(not n.pseudonode for n in a.nodes), len(a.links)) for a in areas] == expected


def test_every_outside_printout_is_tested():
    assert {f"vendors/{path.name}" for path in shared("vendors").iterdir()} <= OUTSIDE.keys()


def test_a_hostname_that_makes_an_id_too_long_to_load_again_is_refused():
    def text(name):
        return f"""IS-IS Level-2 Link State Database
  LSPID       Seq Number  Checksum  Lifetime  A/P/O/T
  {name}.00-00  0x00000007  0x1A2B  1100  0/0/0/3
    Extended IS : {name}.01  Metric : 1
  {name}.01-00  0x00000007  0x1A2B  1100  0/0/0/3
    Extended IS : {name}.00  Metric : 0
"""

    assert [len(node.id) for node in loads(text("a" * 252)).areas[0].nodes] == [252, 255]
    with pytest.raises(InputError, match="longer than 255"):
        loads(text("a" * 253))
