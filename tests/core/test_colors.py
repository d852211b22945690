from ipaddress import IPv4Network

import pytest

from sidestep.core.colors import ColorRanges, advertised_members, assigned_members, without_colors
from sidestep.core.errors import InputError
from sidestep.core.model import Area, AreaKey, Database, Node, Prefix, PrefixKind, Protocol

RANGES = ColorRanges()


def members(prefixes, area="level-2", protocol=Protocol.ISIS):
    key = AreaKey(protocol, area)
    database = Database((Area.of(key, [Node("a"), Node("b")], [], prefixes),))
    return advertised_members(database, RANGES)[key]


def pair(node, offset="0.5", kind=PrefixKind.INTRA):
    return [Prefix(f"198.{half}.{offset}/32", node, 10, kind) for half in (18, 19)]


def test_a_member_advertises_both_colors_inside_the_area():
    assert members(pair("a")) == {"a": ("198.18.0.5", "198.19.0.5")}
    assert members(pair("a")[:1]) == members(pair("a")[1:]) == {}
    assert members(pair("a", kind=PrefixKind.INTER)) == {}


def test_a_disputed_pair_counts_for_nobody():
    assert members(pair("a") + pair("b")) == {}


def test_each_level_has_its_own_half_of_the_range():
    both = pair("a") + pair("a", "128.5")
    assert members(both, "level-2")["a"].blue == "198.18.0.5"
    assert members(both, "level-1")["a"].blue == "198.18.128.5"


def test_ospfv3_has_ipv6_colors():
    prefixes = [Prefix("fd73:6964:6573::5/128", "a"), Prefix("fd73:6964:6573::1:5/128", "a")]
    assert list(members(prefixes + pair("b"), "0.0.0.0", Protocol.OSPFV3)) == ["a"]


def test_derived_addresses_never_change_between_releases():
    assert RANGES.derive("r1", 4, False, ()) == ("198.18.86.8", "198.19.86.8")
    assert RANGES.derive("r1", 4, False, {"198.18.86.8"}).blue == "198.18.86.9"


def test_assigned_addresses_do_not_clash_and_a_full_range_is_an_error():
    database = Database.from_links((str(n), str(n + 1), 1) for n in range(1999))
    (assigned,) = assigned_members(database, RANGES).values()
    assert len({pair.blue for pair in assigned.values()}) == 2000
    with pytest.raises(InputError, match="is full"):
        assigned_members(database, ColorRanges(IPv4Network("10.9.0.0/24")))


def test_only_prefixes_inside_the_ranges_are_colors():
    kept = [Prefix(text, "a") for text in ("0.0.0.0/0", "198.0.0.0/8", "198.20.0.1/32", "::/0")]
    area = Area.of(AreaKey(Protocol.ISIS, "level-2"), [Node("a")], [], kept + pair("a"))
    assert without_colors(Database((area,)), RANGES).areas[0].prefixes == tuple(kept)
