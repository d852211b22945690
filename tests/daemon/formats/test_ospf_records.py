import pytest
from hypothesis import given
from hypothesis import strategies as st

from sidestep.core.model import BoundarySummary, Link, Prefix, PrefixKind, Protocol
from sidestep.daemon.formats.igp.ospf_records import (
    INITIAL_SEQUENCE,
    LS_INFINITY,
    MAX_AGE,
    MAX_SEQUENCE,
    BoundaryBody,
    ExternalBody,
    LinkType,
    Lsa,
    LsaType,
    NetworkBody,
    OspfRecords,
    PrefixesBody,
    RouterBody,
    SummaryBody,
    v2_link,
    v2_prefix,
    v3_links,
)

A, B, C = "1.1.1.1", "2.2.2.2", "3.3.3.3"
BACKBONE = "0.0.0.0"


def lsa(kind, origin, body, link_state_id="", area=BACKBONE, protocol=Protocol.OSPFV2, **fields):
    return Lsa(protocol, area, kind, link_state_id or origin, origin, body, **fields)


def router(origin, *neighbors, takes_externals=True, **fields):
    links = (v2_link(1, n, "0.0.0.3", 10) if isinstance(n, str) else n for n in neighbors)
    return lsa(LsaType.ROUTER, origin, RouterBody(tuple(links), takes_externals), **fields)


def areas(*lsas):
    return OspfRecords(lsas).assemble()[0].areas


@given(
    st.lists(
        st.tuples(st.sampled_from([-(2**31) + 1, -5, 0, 9]), st.integers(0, 2), st.booleans()),
        min_size=1,
    )
)
def test_the_newest_instance_wins_in_any_order(instances):
    records = OspfRecords(
        router(A, sequence=signed % 2**32, checksum=checksum, age=MAX_AGE * flushed)
        for signed, checksum, flushed in instances
    )
    (kept,) = records.newest.values()
    signed, checksum, flushed = max(instances)
    assert (kept.sequence, kept.checksum, kept.flushed) == (signed % 2**32, checksum, flushed)


def test_numbering_starts_again_after_a_flush_of_the_highest_number():
    first = router(A, sequence=INITIAL_SEQUENCE)
    flush = router(A, sequence=MAX_SEQUENCE, age=MAX_AGE)
    assert first.supersedes(flush)
    assert not flush.supersedes(first)
    assert not first.supersedes(router(A, sequence=INITIAL_SEQUENCE + 9))
    assert not first.supersedes(router(A, sequence=INITIAL_SEQUENCE, age=MAX_AGE))


def test_do_not_age_is_not_max_age():
    assert not router(A, age=0x8001).flushed


def test_a_flushed_router_is_gone_but_a_missing_one_is_a_gap():
    database, gaps = OspfRecords([router(A, B), router(B, A, age=MAX_AGE)]).assemble()
    assert (list(database.routers()), database.areas[0].links, gaps) == ([A], (), [])
    assert OspfRecords([router(A, B)]).assemble()[1] == [
        f"the LSA of {B} is missing from ospfv2 0.0.0.0"
    ]


def test_an_unnumbered_link_has_an_interface_and_no_address():
    (area,) = areas(router(A, B), router(B, v2_link(1, A, "10.0.0.2", 7)))
    assert area.links == (Link(A, B, 10, interface_id=3), Link(B, A, 7, "10.0.0.2"))


def test_a_lan_whose_address_changed_hands_is_the_present_holders():
    stale = lsa(LsaType.NETWORK, C, NetworkBody((C, B), "10.0.0.0/16"), "10.0.0.1")
    fresh = lsa(LsaType.NETWORK, A, NetworkBody((A, B), "10.0.0.0/24"), "10.0.0.1")
    ends = [router(r, v2_link(2, "10.0.0.1", f"10.0.0.{n}", 5)) for n, r in ((1, A), (2, B))]
    for order in [stale, fresh], [fresh, stale]:
        assert areas(*ends, *order)[0].prefixes == (Prefix("10.0.0.0/24", "lan:10.0.0.1"),)


def test_an_external_stands_only_where_it_is_flooded_and_its_router_is_known():
    backbone, plain, unaware, stub = areas(
        router(A),
        router(B, area="0.0.0.1"),
        lsa(LsaType.BOUNDARY, B, BoundaryBody(A, 12), A, "0.0.0.1"),
        router(C, area="0.0.0.2"),
        router(A, area="0.0.0.3", takes_externals=False),
        lsa(LsaType.EXTERNAL, A, ExternalBody("9.0.0.0/8", 20, True, "0.0.0.0"), "9.0.0.0"),
        lsa(LsaType.EXTERNAL, A, ExternalBody("8.0.0.0/8", LS_INFINITY), "8.0.0.0"),
        lsa(LsaType.SUMMARY, A, SummaryBody("7.0.0.0/8", LS_INFINITY), "7.0.0.0"),
    )
    assert (
        backbone.prefixes == plain.prefixes == (Prefix("9.0.0.0/8", A, 20, PrefixKind.EXTERNAL_2),)
    )
    assert plain.boundaries == (BoundarySummary(B, A, 12),)
    assert unaware.prefixes == stub.prefixes == ()


def test_an_ospfv3_router_may_split_its_links_and_keeps_its_prefixes_apart():
    def v3(kind, origin, body, link_state_id):
        return lsa(kind, origin, body, link_state_id, protocol=Protocol.OSPFV3)

    (area,) = areas(
        v3(LsaType.ROUTER, A, RouterBody(v3_links([(2, 6, 8, 8, A)])), "0.0.0.10"),
        v3(LsaType.ROUTER, A, RouterBody(v3_links([(1, 5, 7, 1, B)]), transit=False), "0.0.0.2"),
        v3(LsaType.ROUTER, B, RouterBody(()), "0.0.0.0"),
        v3(LsaType.NETWORK, A, NetworkBody((A,)), "0.0.0.8"),
        v3(LsaType.PREFIXES, A, PrefixesBody(f"lan:{A}:8", (("fd00::/64", 0),)), "0.0.0.1"),
    )
    assert {(k.target, k.metric) for k in area.links if k.source == A} == {
        (B, 5),
        (f"lan:{A}:8", 6),
    }
    assert [node.id for node in area.nodes if node.overloaded] == [A]
    assert area.prefixes == (Prefix("fd00::/64", f"lan:{A}:8"),)


def test_a_virtual_link_is_marked():
    (area,) = areas(router(A, v2_link(LinkType.VIRTUAL, B, "10.0.0.1", 30)), router(B, A))
    assert [(link.metric, link.virtual) for link in area.links] == [(30, True), (10, False)]


def test_a_mask_with_holes_is_refused():
    assert v2_prefix("10.1.2.255", "255.255.255.0") == "10.1.2.0/24"
    with pytest.raises(ValueError, match="not a network mask"):
        v2_prefix("10.0.0.0", "255.0.255.0")
