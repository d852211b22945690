import json

import pytest

from sidestep.core.errors import InputError
from sidestep.core.model import (
    Area,
    AreaKey,
    BoundarySummary,
    Database,
    Link,
    Node,
    Prefix,
    PrefixKind,
    Protocol,
)
from sidestep.daemon.formats import loads
from sidestep.daemon.formats.lsdb_json import to_json
from tests.daemon.formats import samples
from tests.daemon.formats.reading import read

ONE, TWO = "0000.0000.0001", "0000.0000.0002"
PLAIN = {
    "protocol": "isis",
    "area": "level-2",
    "nodes": [{"id": ONE, "name": "r1", "pseudonode": False}],
    "links": [{"from": ONE, "to": TWO, "metric": 10}],
    "prefixes": [{"prefix": "10.0.0.1/32", "node": ONE, "metric": 10}],
}


def test_the_documented_keys_are_enough_and_are_all_that_a_plain_database_gets():
    assert to_json(loads(json.dumps({"areas": [PLAIN]}))) == {"version": 1, "areas": [PLAIN]}


def test_every_field_of_the_model_survives():
    area = Area.of(
        AreaKey(Protocol.ISIS, "level-1", "ipv6"),
        [Node(ONE, "r1", *[True] * 5)],
        [Link(ONE, TWO, 1, "fe80::1", 4, True, 2.5)],
        [Prefix("::/0", TWO, 2, PrefixKind.NSSA_2, "2001:db8::1")],
        [BoundarySummary(ONE, TWO, 3)],
    )
    for entry in area.key, *area.nodes, *area.links, *area.prefixes, *area.boundaries:
        assert all(entry), "a new field needs a value here"
    assert loads(json.dumps(to_json(Database((area,))))) == Database((area,))


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ({"version": 2, "areas": [PLAIN]}, "version 2 of the format"),
        ({"partial": ["r2 is missing"], "areas": [PLAIN]}, "only part of a database: r2 is"),
        ({"areas": [PLAIN | {"protocol": "rip"}]}, r"areas\[0\]: 'protocol' is 'rip'"),
        ({"areas": [PLAIN | {"nodes": []}]}, "which is not in 'nodes'"),
        ({"areas": [PLAIN | {"nodes": PLAIN["nodes"] * 2}]}, "two nodes have the ID"),
        ({"areas": [PLAIN | {"links": [{"from": ONE, "to": TWO}]}]}, "'metric' is missing"),
        ({"areas": [PLAIN | {"prefixes": [{"prefix": "10/8", "node": ONE}]}]}, "not an IP prefix"),
    ],
)
def test_refusals(value, message):
    with pytest.raises(InputError, match=message):
        loads(json.dumps(value))


def test_a_key_that_is_not_read_is_named():
    saved = json.loads(samples.LSDB)
    assert read(json.dumps(saved))[1] == ""
    saved["areas"][0]["links"][1]["reverse_metric"] = 3
    saved["areas"][0]["nodes"][0]["overload"] = True
    notes = "left out the keys nodes.overload, links.reverse_metric"
    assert read(json.dumps(saved)) == (samples.TRIANGLE, notes)
