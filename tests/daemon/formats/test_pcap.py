import struct

import pytest
from scapy.contrib import isis, ospf
from scapy.layers.inet import IP, fragment
from scapy.layers.inet6 import IPv6, IPv6ExtHdrFragment, fragment6

from sidestep.core.errors import InputError
from sidestep.core.model import BoundarySummary, Link, Prefix, PrefixKind
from sidestep.daemon import formats
from sidestep.daemon.formats import loads
from tests.daemon.formats import packets as p
from tests.daemon.formats import samples

ONE, TWO = p.system(1), p.system(2)
PAIR = p.lsp(1, [2]), p.lsp(2, [1])
ROUTERS = p.router_lsa(1, [2]), p.router_lsa(2, [1])


def area(*frames, **options):
    return loads(p.pcap(*frames, **options)).areas[0]


def prefixes(*frames):
    return [entry.prefix for entry in area(*frames).prefixes]


def damaged(data):
    return data[:-1] + bytes([data[-1] ^ 1])


def test_the_newest_lsp_wins_in_any_order():
    old, new = p.lsp(1, [2], ["10.1.0.0/16"]), p.lsp(1, [2], ["10.2.0.0/16"], sequence=2)
    assert prefixes(PAIR[1], old, new) == prefixes(PAIR[1], new, (60, old)) == ["10.2.0.0/16"]


def test_another_level_or_area_is_ignored_also_before_the_routers_first_hello():
    def cooked(frame, protocol, *, sent=False):
        return (4 * sent).to_bytes(2) + bytes(12) + protocol.to_bytes(2) + frame[14:]

    level_1 = p.isis_frame(isis.ISIS_L1_LSP(lspid=f"{p.system(3)}.00-00"), 3)
    area_1 = p.update(p.router_lsa(3), sender=3, area="0.0.0.1")
    for protocol, foreign, hello, own in (
        (4, level_1, p.isis_hello(1, 2), PAIR),
        (0x800, area_1, p.ospf_hello(1, 2), [p.update(*ROUTERS)]),
    ):
        heard = [cooked(frame, protocol) for frame in (foreign, *own)]
        assert len(loads(p.pcap(*heard, link_type=113)).areas) == 2
        (kept,) = loads(p.pcap(*heard, cooked(hello, protocol, sent=True), link_type=113)).areas
        assert len(kept.nodes) == 2


def test_a_wrong_checksum_is_discarded():
    new = p.lsp(1, [2], ["10.2.0.0/16"], sequence=2)
    assert prefixes(*PAIR, damaged(new)) == []
    external = p.external_lsa("10.9.0.0")
    assert prefixes(p.update(damaged(external), *ROUTERS)) == []
    assert prefixes(p.update(*ROUTERS), p.update(external, chksum=1)) == []


def test_lsp_fragments_add_up_and_are_purged_one_by_one():
    more = p.lsp(1, prefixes=["10.1.0.0/16"], fragment=1)
    purge = p.lsp(1, fragment=1, lifetime=0, checksum=0)
    assert prefixes(*PAIR, more) == ["10.1.0.0/16"]
    assert prefixes(*PAIR, more, purge) == prefixes(*PAIR, more, purge, (5, more)) == []


def test_a_purge_of_fragment_zero_removes_the_router():
    assert [node.id for node in area(*PAIR, p.lsp(2, lifetime=0)).nodes] == [ONE]


def test_records_age_out():
    short = p.lsp(1, prefixes=["10.1.0.0/16"], fragment=1, lifetime=100)
    assert prefixes(short, (99, PAIR[0]), PAIR[1]) == ["10.1.0.0/16"]
    assert prefixes(short, (101, PAIR[0]), PAIR[1]) == []
    old, timeless = p.external_lsa("10.8.0.0", age=3590), p.external_lsa("10.9.0.0", age=0x8001)
    assert prefixes(p.update(old, timeless), (4000, p.update(*ROUTERS))) == ["10.9.0.0/24"]


def test_isis_sequence_numbers_start_again_after_the_last():
    last = p.lsp(1, [2], ["10.1.0.0/16"], sequence=2**32 - 1)
    purge = p.lsp(1, sequence=2**32 - 1, lifetime=0)
    first = p.lsp(1, [2], ["10.2.0.0/16"])
    assert prefixes(PAIR[1], last, first) == ["10.1.0.0/16"]
    assert prefixes(PAIR[1], last, purge, first) == ["10.2.0.0/16"]


def test_ospf_sequence_numbers_are_signed_and_wrap():
    def instance(network, sequence, **fields):
        return p.update(p.router_lsa(1, [2], [network], seq=sequence, **fields), ROUTERS[1])

    negative, last = instance("10.1.0.0", 0xFFFFFFFF), instance("10.2.0.0", 0x7FFFFFFF)
    flush, first = instance("10.2.0.0", 0x7FFFFFFF, age=3600), instance("10.3.0.0", 0x80000001)
    assert prefixes(negative, last) == prefixes(last, negative, first) == ["10.2.0.0/24"]
    assert prefixes(last, flush, first) == ["10.3.0.0/24"]


def test_max_age_flushes_an_lsa_and_only_a_new_one_brings_it_back():
    def external(age):
        return p.update(p.external_lsa("10.9.0.0", age=age))

    start = p.update(*ROUTERS), external(500), external(3600)
    assert prefixes(*start) == prefixes(*start, (5, external(505))) == []
    assert prefixes(*start, (5, external(1))) == ["10.9.0.0/24"]


def test_long_lists_unknown_lsas_and_digests_lose_nothing():
    networks = [f"10.{n}.0.0" for n in range(150)]
    unknown = bytes(3) + b"\x63" + bytes(14) + struct.pack("!H", 24) + bytes(4)
    packet = p.ospf_packet(4, p.update_body([unknown, p.router_lsa(1, [], networks)]), authtype=2)
    assert len(prefixes(p.ethernet(packet / (b"\x01" * 16)))) == 150
    assert len(prefixes(p.lsp(1, prefixes=[f"{network}/16" for network in networks]))) == 150


def test_ip_fragments_in_any_order():
    body = p.update_body(ROUTERS)
    pieces = [p.ethernet(piece) for piece in fragment(p.ospf_packet(4, body), 32)]
    assert len(pieces) > 2
    assert area(*reversed(pieces)) == area(p.update(*ROUTERS))

    whole = bytes(p.v3_packet(p.v3_lsas()))
    packet = IPv6(src="fe80::1", dst="ff02::5") / IPv6ExtHdrFragment(nh=89) / whole[40:]
    pieces = [p.ethernet(piece) for piece in fragment6(packet, 150)]
    assert len(pieces) > 2
    assert area(*reversed(pieces)) == area(whole, link_type=101)


def test_ospfv3_behind_an_authentication_header():
    whole = bytes(p.v3_packet(p.v3_lsas()))
    header = bytes([89, 4]) + bytes(22)
    found = area(p.ethernet(IPv6(src="fe80::1", dst="ff02::5", nh=51) / (header + whole[40:])))
    assert found.links[0] == Link("10.0.0.1", "10.0.0.2", 10, interface_id=4)
    assert found.prefixes == (
        Prefix("2001:db8:1::/48", "10.0.0.1", 3),
        Prefix("2001:db8:2::/64", "10.0.0.2", 7, PrefixKind.INTER),
        Prefix("::/0", "10.0.0.9", 20, PrefixKind.EXTERNAL_2, "2001:db8:1::9"),
    )
    assert found.boundaries == (BoundarySummary("10.0.0.2", "10.0.0.9", 5),)


def test_ospfv3_has_no_stub_links():
    link = ospf.OSPFv3_Link(type=3, neighbor="10.0.0.2")
    lsa = ospf.OSPFv3_Router_LSA(adrouter="10.0.0.1", options=0x13, linklist=[link])
    assert prefixes(p.ethernet(p.v3_packet([bytes(lsa)]))) == []


ISIS_FRAMINGS = {
    "vlan": (1, lambda frame: frame[:12] + b"\x81\x00\x00\x07" + frame[12:]),
    "jumbo": (1, lambda frame: frame[:12] + b"\x88\x70" + frame[14:]),
    "hdlc": (104, lambda frame: b"\x8f\x00\xfe\xfe" + frame[17:]),
    "padded hdlc": (104, lambda frame: b"\x8f\x00\xfe\xfe\x83" + frame[17:]),
    "ppp": (50, lambda frame: b"\xff\x03\x00\x23" + frame[17:]),
    "frame relay": (107, lambda frame: b"\x18\x41\x03" + frame[17:]),
    "juniper": (178, lambda frame: b"MGC\x80\x00\x03\x03\x01\x01" + frame),
    "cooked": (113, lambda frame: bytes(14) + b"\x00\x04" + frame[14:]),
    "cooked 2": (276, lambda frame: b"\x00\x04" + bytes(18) + frame[14:]),
}


@pytest.mark.parametrize("name", ISIS_FRAMINGS)
def test_framings(name):
    link_type, wrap = ISIS_FRAMINGS[name]
    assert area(*map(wrap, PAIR), link_type=link_type) == area(*PAIR)


@pytest.mark.parametrize(
    ("link_type", "header"),
    [
        (0, b"\2\0\0\0"),
        (1, bytes(12) + b"\x08\0" + bytes(IP(proto=47, len=1000)) + b"\x20\0\x08\0" + bytes(4)),
        (9, b"\0\x21"),
        (104, b"\x0f\0\x08\0"),
        (107, b"\x18\x41\x03\xcc"),
        (107, b"\x18\x41\x08\0"),
    ],
    ids=["loopback", "gre", "ppp", "hdlc", "frame relay", "cisco frame relay"],
)
def test_framings_of_ip(link_type, header):
    frame = p.update(*ROUTERS)
    assert area(header + frame[14:], link_type=link_type) == area(frame)


def test_narrow_metrics_lose_their_flag_bits():
    entry = isis.ISIS_IpReachabilityEntry(
        defmetric=0x40 | 7, ipaddress="10.1.0.0", subnetmask="255.255.0.0"
    )
    neighbor = isis.ISIS_IsReachabilityEntry(defmetric=0x80 | 9, neighbourid=f"{TWO}.00")
    tlvs = [
        isis.ISIS_ExternalIpReachabilityTlv(entries=[entry]),
        isis.ISIS_IsReachabilityTlv(neighbours=[neighbor]),
        isis.ISIS_DynamicHostnameTlv(hostname=b"r\x1b[2J\xff"),
    ]
    found = area(p.lsp(1, tlvs=tlvs), PAIR[1])
    assert found.prefixes == (Prefix("10.1.0.0/16", ONE, 7, PrefixKind.EXTERNAL_2),)
    assert found.links[0] == Link(ONE, TWO, 9)
    assert found.nodes[0].name == r"r\x1b[2J\xff"


def test_multi_topology():
    def router(own, far):
        neighbor = isis.ISIS_ExtendedIsNeighbourEntry(neighbourid=f"{p.system(far)}.00", metric=3)
        tag = isis.ISIS_32bitAdministrativeTagSubTlv(tags=[1])
        prefix = isis.ISIS_Ipv6Prefix(
            pfx=f"2001:db8:{own}::/48", metric=4, subtlvindicator=1, subtlvs=[tag]
        )
        values = {
            229: b"\0\0\x80\x02",
            222: b"\0\2" + bytes(neighbor),
            237: b"\0\2" + bytes(prefix) * 2,
        }
        return p.lsp(
            own, [far], tlvs=[isis.ISIS_GenericTlv(type=t, val=v) for t, v in values.items()]
        )

    ipv4, ipv6 = loads(p.pcap(router(1, 2), router(2, 1))).areas
    assert [(each.links[0].metric, each.nodes[0].overloaded) for each in (ipv4, ipv6)] == [
        (10, False),
        (3, True),
    ]
    assert ipv6.prefixes == (Prefix("2001:db8:1::/48", ONE, 4), Prefix("2001:db8:2::/48", TWO, 4))


def test_instances_are_kept_apart():
    other = p.lsp(1, sequence=9, tlvs=[isis.ISIS_GenericTlv(type=7, val=b"\0\5\0\0")])
    assert area(other, *PAIR) == area(*PAIR)


def test_files_are_replayed_in_the_order_of_their_times():
    flush = p.update(p.external_lsa("10.9.0.0", age=3600))
    first = p.pcap(p.update(*ROUTERS, p.external_lsa("10.9.0.0")))
    assert loads(p.pcap((90, flush)), first).areas[0].prefixes == ()


@pytest.mark.parametrize(
    ("frames", "message"),
    [
        ([PAIR[0]], "LSP of 0000.0000.0002 is missing"),
        ([*PAIR, p.csnp({1: 1, 2: 1, 3: 1})], "routers list the level-2 LSP 0000.0000.0003.00-00"),
        ([*PAIR, p.csnp({1: 1, 2: 2})], "routers list the level-2 LSP 0000.0000.0002.00-00"),
        ([p.isis_hello(1, 2), p.isis_hello(2, 1), *PAIR], "older than the capture"),
        ([p.ospf_hello(1, 2), p.ospf_hello(2, 1), p.update(*ROUTERS)], "older than the capture"),
        ([*p.exchange(p.external_lsa("10.9.0.0")), p.update(*ROUTERS)], "external LSA 10.9.0.0"),
        ([*PAIR, p.lsp(1, [2], fragment=1)[:50]], "tcpdump -s 0"),
        ([p.isis_hello(1, 2)], "no LSP or LSA"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_part_of_a_database_is_refused(frames, message):
    with pytest.raises(formats.PartialError, match=message):
        loads(p.pcap(*frames))


def test_a_capture_from_the_start_is_whole():
    isis_area, v2, v3 = loads(*samples.captures()).areas
    assert [len(each.links) for each in (isis_area, v2, v3)] == [2, 2, 2]


@pytest.mark.parametrize("write", [p.pcap, p.pcapng])
def test_a_file_that_ends_inside_a_record_is_refused(write):
    whole, shorter = write(*PAIR, b"\0" * 20), write(*PAIR)
    assert loads(whole) == loads(shorter)
    refused = 0
    for length in range(len(shorter) + 1, len(whole)):
        try:
            loads(whole[:length])
        except InputError as error:
            refused += "cut short" in str(error)
    # pcapng has one boundary on the way, before its closing statistics.
    assert refused == len(whole) - len(shorter) - 1 - (write is p.pcapng)


def test_an_unknown_link_type_is_named():
    with pytest.raises(InputError, match="link type is 105"):
        area(*PAIR, link_type=105)
