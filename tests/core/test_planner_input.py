"""The daemon and the offline commands plan a deployed network from the same input."""

from dataclasses import replace

import pytest

from sidestep.core.colors import ColorRanges, assigned_members
from sidestep.core.model import Database, Prefix
from sidestep.core.plan import Options
from sidestep.core.planner_input import prepare_input

RANGES = ColorRanges()
RING = Database.from_links([("1", "2", 1), ("2", "3", 1), ("3", "1", 1)])
KEY = RING.areas[0].key
REAL, INSIDE = Prefix("10.0.0.0/24", "3"), Prefix("198.18.7.0/24", "3")


def ring(members, *prefixes):
    pairs = assigned_members(RING, RANGES, members)[KEY]
    colors = [Prefix(f"{address}/32", node) for node, pair in pairs.items() for address in pair]
    return Database((replace(RING.areas[0], prefixes=(*prefixes, *colors)),))


@pytest.mark.parametrize(("prefixes", "members"), [([REAL], {"1", "2"}), ([REAL, INSIDE], set())])
def test_a_deployed_network_is_the_same_live_and_offline(prefixes, members):
    database = ring(["1", "2"], *prefixes)
    live = prepare_input(database, Options(), RANGES, live=True)
    assert live == prepare_input(database, Options(), RANGES, offline=True)
    assert live.options.members == {KEY: members}
    assert live.database.areas[0].prefixes == (REAL,)
    assert live.overlap == (INSIDE.prefix if INSIDE in prefixes else "")


def test_before_any_router_advertises_colors():
    def members(**how):
        return prepare_input(ring([], REAL), Options(), RANGES, **how).options.members_of(KEY)

    assert members(live=True) == set()
    assert members(live=True, joining=["2"]) == {"2"}
    assert members() == {"1", "2", "3"}
    assert members(members=["3"]) == members(members=["3"], offline=True) == {"3"}
    offline = prepare_input(ring([], INSIDE), Options(), RANGES, offline=True)
    assert offline.options.members is None
    assert offline.database.areas[0].prefixes == (INSIDE,)
