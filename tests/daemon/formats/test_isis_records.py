from ipaddress import IPv4Address, IPv6Address, ip_network

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sidestep.core.model import Link, Prefix, PrefixKind
from sidestep.core.plan import Method, Options
from sidestep.core.planner import Planner
from sidestep.daemon.formats.igp.frr_isis import parse_listings
from sidestep.daemon.formats.igp.isis_records import (
    IPV6_UNICAST,
    MAX_SEQUENCE,
    IpReach,
    IsisRecords,
    IsReach,
    Lsp,
    MultiTopologyEntry,
    without_hidden_links,
)
from sidestep.daemon.formats.igp.records import canonical_prefix, parse_prefix

A, B, C, D = (f"0000.0000.000{n}" for n in range(1, 5))


def lsp(system, *neighbors, level=2, **fields):
    entries = (n if isinstance(n, IsReach) else IsReach(f"{n}.00", 10) for n in neighbors)
    return Lsp(level, system, neighbors=tuple(entries), **fields)


def area(*lsps):
    (only,) = IsisRecords(lsps).assemble()[0].areas
    return only


@given(
    st.lists(
        st.tuples(st.sampled_from([1, 2, 7, 2**31, MAX_SEQUENCE - 1]), st.booleans()), min_size=1
    )
)
def test_the_highest_sequence_number_wins_in_any_order_and_a_purge_breaks_a_tie(instances):
    records = IsisRecords(lsp(A, sequence=n, lifetime=0 if purge else 9) for n, purge in instances)
    (kept,) = records.newest.values()
    assert (kept.sequence, kept.purged) == max(instances)


def test_numbering_starts_again_after_the_last_number_is_purged():
    last = lsp(A, sequence=MAX_SEQUENCE)
    purge, first = last._replace(lifetime=0), lsp(A, sequence=1)
    for order in [last, purge, first], [first, purge]:
        assert list(IsisRecords(order).newest.values()) == [first]
    assert not first.supersedes(last)


def test_fragments_add_up_but_only_the_first_gives_the_flags():
    found = area(lsp(A, B, fragment=1, overloaded=True, hostname="a\x1b[2J"), lsp(A), lsp(B, A))
    assert found.links == (Link(A, B, 10), Link(B, A, 10))
    assert not found.nodes[0].overloaded
    assert found.nodes[0].name == "a\\x1b[2J"


def test_a_system_goes_with_its_first_fragment_and_leaves_no_gap():
    records = IsisRecords([lsp(A, lifetime=0), lsp(A, B, fragment=1), lsp(B, A)])
    database, gaps = records.assemble()
    assert (list(database.routers()), database.areas[0].links, gaps) == ([B], (), [])


def test_a_wide_metric_replaces_the_narrow_one_and_the_maximum_hides_a_link_on_request():
    entries = [IsReach(f"{n}.00", 63, narrow=True) for n in (B, C, D)]
    entries += [IsReach(f"{B}.00", 500), IsReach(f"{D}.00", 0xFFFFFF)]
    found = area(lsp(A, *entries), lsp(B), lsp(C), lsp(D))
    assert found.links == (Link(A, B, 500), Link(A, C, 63), Link(A, D, 0xFFFFFF))
    found = area(without_hidden_links(lsp(A, *entries)), lsp(B), lsp(C), lsp(D))
    assert found.links == (Link(A, B, 500), Link(A, C, 63))


@pytest.mark.parametrize(
    ("level", "flags", "kind"),
    [
        (1, {"down": True}, PrefixKind.INTER),
        (2, {"down": True}, PrefixKind.INTRA),
        (2, {"narrow": True, "external_metric": True}, PrefixKind.EXTERNAL_2),
    ],
)
def test_kinds_of_prefix(level, flags, kind):
    entries = IpReach("10.0.0.0/8", 5, **flags), IpReach("11.0.0.0/8", 0xFE000001)
    assert area(lsp(A, level=level, prefixes=entries)).prefixes == (
        Prefix("10.0.0.0/8", A, 5, kind),
    )


def test_topologies_are_separate_graphs_that_share_their_lans():
    lan = IsReach(f"{A}.01", 10), IsReach(f"{A}.01", 30, IPV6_UNICAST)
    both = MultiTopologyEntry(0), MultiTopologyEntry(IPV6_UNICAST, overloaded=True)
    lsps = [lsp(A, *lan, topologies=both), lsp(A, A, B, pseudonode=1), lsp(B, lan[0])]
    standard, ipv6 = IsisRecords(lsps).assemble()[0].areas
    assert len(standard.links) == 4
    assert ipv6.links == (Link(A, f"{A}.01", 30), Link(f"{A}.01", A, 0))
    assert (standard.nodes[0].overloaded, ipv6.nodes[0].overloaded) == (False, True)


def test_a_missing_neighbor_is_a_gap_unless_only_a_stale_lsp_names_it():
    assert IsisRecords([lsp(A, B, C), lsp(B, A)]).assemble()[1] == [
        f"the level-2 LSP of {C} is missing"
    ]
    stale = IsisRecords([lsp(A, B), lsp(B, A), lsp(C, A, D)])
    assert stale.assemble()[1] == []
    assert stale.assemble(root=C)[1] != []


@given(st.data(), st.sampled_from([(IPv4Address, 32), (IPv6Address, 128)]))
def test_prefixes_are_spelled_as_ipaddress_spells_them(data, family):
    kind, bits = family
    groups = st.lists(st.sampled_from([0, 0, 1, 0xFFFF]), min_size=bits // 16, max_size=bits // 16)
    address = kind(b"".join(group.to_bytes(2) for group in data.draw(groups)))
    length = data.draw(st.integers(0, bits) | st.just(bits))
    expected = str(ip_network((address, length), strict=False))
    assert canonical_prefix(address.exploded, length) == expected


@pytest.mark.parametrize(
    "text", ["10.0.0.0", "10.0.0/8", "10.0.0.0/33", "::/129", "::/-1", "a\0/1"]
)
def test_what_is_no_prefix_is_refused(text):
    with pytest.raises(ValueError, match="is not an IP prefix"):
        parse_prefix(text)


def test_ipv6_keeps_off_a_router_that_lacks_it():
    """A ring of five with the chord 1-3, whose router 5 has no IPv6."""
    ids = {n: f"0000.0000.000{n}" for n in range(1, 6)}
    links = {(1, 2): 1, (2, 3): 1, (3, 4): 1, (4, 5): 1, (5, 1): 1, (1, 3): 50}
    lines = ["IS-IS Level-2 link-state database:"]
    for n, system in ids.items():
        lines += [f"{system}.00-00  90  0x00000001  0x1234  900  0/0/0"]
        lines += ["  Protocols Supported: IPv4" + ", IPv6" * (n != 5)]
        lines += [
            f"  Extended Reachability: {ids[sum(ends) - n]}.00 (Metric: {metric})"
            for ends, metric in links.items()
            if n in ends
        ]
        lines += [f"  Extended IP Reachability: 10.0.0.{n}/32 (Metric: 0)"]
        lines += [f"  IPv6 Reachability: fd00::{n}/128 (Metric: 0)"] * (n != 5)
    database, _ = IsisRecords(parse_listings("\n".join(lines))[0].lsps).assemble()
    assert [node.id for node in database.areas[0].nodes if node.no_ipv6] == [ids[5]]
    planner = Planner()
    routes = planner.plan(database, ids[1]).routes
    assert (routes["10.0.0.4/32"].cost, routes["fd00::4/128"].cost) == (2, 3)
    by_five = Planner(Options(methods=(Method.LFA,))).plan(database, ids[1]).routes
    repairs = [by_five[p].protection.repairs[0] for p in ("10.0.0.3/32", "fd00::3/128")]
    assert [repair.via[0].neighbor for repair in repairs] == [ids[5], ids[3]]
    assert planner.last_resorts(database, ids[1]).by_prefix()["fd00::4/128"].owner == ids[4]
    assert not any(":" in prefix for prefix in planner.plan(database, ids[5]).routes)
