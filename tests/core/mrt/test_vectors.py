"""The GADAG, both trees and the alternates, against the results of RFC 7811's own program."""

import json
from pathlib import Path

import pytest

from sidestep.core.model import Database
from sidestep.core.plan import Options
from sidestep.core.planner import Planner
from sidestep.core.repair.explain import explain_trees
from sidestep.core.rib.local_spf import Target

BUNDLED = Path(__file__).parent / "vectors"
NAMES = (
    "abilene asymmetric example-basic example-island geant-unit-metrics island-a island-b "
    "many-blocks parallel-links"
)


def neighbors(hops):
    return sorted({int(hop.neighbor) for hop in hops})


def target_of(spf, vector, number):
    """Vectors number a router outside the island from 1000, and a prefix from 2001."""
    index = spf.graph.index
    if number <= 2000:
        return spf.target(index[str(number % 1000)])
    costs = {
        index[str(node)]: spf.cost[index[str(node)]] + metric
        for prefix, node, metric in vector["prefixes"]
        if prefix == number
    }
    exits = tuple((node, cost - min(costs.values())) for node, cost in costs.items())
    primary = 0
    for node, extra in exits:
        primary |= 0 if extra else spf.first_hops[node]
    return Target(exits, tuple(costs), primary)


@pytest.mark.parametrize("name", NAMES.split())
def test_vector(name):
    vector = json.loads((BUNDLED / f"{name}.json").read_text())
    database = Database.from_links((str(a), str(b), *metrics) for a, b, *metrics in vector["links"])
    members = vector.get("members")
    planner = Planner(
        Options(
            members=members and {database.areas[0].key: frozenset(map(str, members))},
            gadag_root="3" if name.startswith("example") else None,
        )
    )
    for source, table in vector["tables"].items():
        (plan,) = planner.plan(database, source).areas
        (router,) = planner.areas(database, source)
        gadag, ids = router.trees.gadag, router.spf.graph.ids
        assert plan.gadag_root == str(vector["gadag_root"])
        arcs = {(int(ids[a]), int(ids[b])) for a, out in enumerate(gadag.outgoing) for b, _ in out}
        assert arcs == set(map(tuple, vector["gadag"]))
        assert set(plan.trees) == {key for key in table if int(key) < 1000} - {source}
        for key, expected in table.items():
            target = target_of(router.spf, vector, int(key))
            found = explain_trees(router.spf, router.trees, target)
            where = f"from {source} to {key}"
            assert neighbors(router.spf.expand(target.primary)) == expected["primary"], where
            assert neighbors(found.blue) == expected["blue"], where
            assert neighbors(found.red) == expected["red"], where
            if int(key) < 1000:
                assert plan.trees[key] == (found.blue, found.red), where
                alternates = {
                    hop.neighbor: "either" if len(names) == 2 else names[0]
                    for hop, names in found.alternates.items()
                }
                assert alternates == expected["alternate"], where
