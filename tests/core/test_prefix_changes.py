"""A decision that follows a change of prefixes is the one that would be made afresh."""

from dataclasses import replace
from ipaddress import ip_network
from random import Random

import pytest

from sidestep.core.config import Config
from sidestep.core.decision import DecisionProcess
from sidestep.core.fib.classes import Classes
from sidestep.core.model import Database
from tests.recordings import replay, views


def content(decision):
    routes = {p: (r.cost, repr(r.protection)) for p, r in decision.routes.items()}
    tunnels = {p: (r.tunnels, r.terminal, r.owner) for p, r in decision.last_resorts.items()}
    return decision.database, decision.members, decision.overlap, decision.strays, routes, tunnels


def with_prefixes(snapshot, change):
    areas = (
        replace(area, prefixes=tuple(sorted(set(change(area.prefixes)))))
        for area in snapshot.database.areas
    )
    return replace(snapshot, database=Database(tuple(areas)))


def with_copy(snapshot, model, prefix):
    """The prefix is advertised just as the model is. With no model, it is withdrawn."""

    def change(entries):
        copies = [entry._replace(prefix=prefix) for entry in entries if entry.prefix == model]
        return [entry for entry in entries if entry.prefix != prefix] + copies

    return with_prefixes(snapshot, change)


def view_of(router, protocol):
    snapshot = replay(views("frr")[router])
    areas = tuple(area for area in snapshot.database.areas if area.key.protocol == protocol)
    return replace(snapshot, database=Database(areas))


@pytest.mark.parametrize(
    ("router", "protocol"), [("r1", "isis"), ("r4", "ospfv2"), ("r6", "ospfv2"), ("r7", "ospfv3")]
)
def test_prefixes_come_go_and_move(router, protocol):
    start, random = view_of(router, protocol), Random(1)
    process, spared = DecisionProcess(Config(), pretend_member=True), 0
    prefixes = sorted(process.study([start]).advertised)
    for model in prefixes:
        # The copies cover other prefixes, lie inside them, or take their place.
        near = [ip_network(p) for p in prefixes if (":" in p) == (":" in model)]
        first, second = (
            str(random.choice([each, each.supernet(), *each.subnets()]))
            for each in random.sample(near, 2)
        )
        snapshot, old = start, process.study([start])
        classes = Classes(old)
        for like, prefix in (model, first), (model, second), (None, model), (None, first):
            snapshot = with_copy(snapshot, like, prefix)
            new = process.study([snapshot])
            afresh = DecisionProcess(Config(), pretend_member=True).study([snapshot])
            assert content(new) == content(afresh)
            classes, sorted_afresh = classes.followed_by(new), Classes(new)
            assert classes.keys == sorted_afresh.keys
            for key, (sample, owners, witness) in classes.destinations.items():
                assert classes.keys[sample] == key
                assert owners == sorted_afresh.destinations[key].owners
                assert bool(witness) == bool(sorted_afresh.destinations[key].witness)
            spared += new.areas is old.areas and new.database != old.database
            old = new
    assert spared


def test_one_more_prefix_leaves_every_other_route_as_it_was():
    snapshot, process, added = view_of("r4", "ospfv2"), DecisionProcess(Config()), "192.0.2.128/25"
    old = process.study([snapshot])
    new = process.study([with_copy(snapshot, "192.0.2.0/25", added)])
    classes = Classes(old)
    assert classes.followed_by(new).destinations is classes.destinations
    assert new.routes[added] is old.routes["192.0.2.0/25"]
    assert all(new.routes[prefix] is route for prefix, route in old.routes.items())
