import json

import pytest

from sidestep.core.errors import InputError
from sidestep.daemon.formats.base import Layout
from tests.daemon.formats import samples
from tests.daemon.formats.reading import network, read

ZOO = """graph [ node [ id 0 label "a" ] node [ id 1 label "b" ]
edge [ source 0 target 1 LinkSpeed "2.5" LinkSpeedUnits "G" LinkSpeedRaw 2500000000.0 ] ]"""


def capacities(text, **columns):
    (area,) = read(text, Layout(columns, capacities=True))[0].areas
    return [link.capacity for link in area.links]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a;b;Speed (Mbps);cost\nx;y;2,5;1\ny;z;;1\n", [2.5, 2.5, 0, 0]),
        ("a,b,bandwidth\nx,y,10G\ny,z,2.5 Mbit/s\n", [1e10, 1e10, 2.5e6, 2.5e6]),
        ("a,b,capacity\nx,y,7\ny,x,9\n", [7, 9]),
        ("a,b,capacity\nx:e1,y:e1,7\ny:e1,x:e1,\n", [7, 7]),
        (json.dumps({"links": [{"source": "x", "target": "y", "capacity": 4}]}), [4, 4]),
        (ZOO, [2.5e9, 2.5e9]),
        (samples.SNDLIB.replace("ber ) 0.00", "ber ) 100.00"), [100, 100, 0, 0]),
        (samples.SNDLIB_XML, [100, 100, 0, 0]),
        ("NODES 2\nx 0 0\ny 0 0\nEDGES 2\ne0 0 1 5 40 1\ne1 1 0 5 30 1\n", [40, 30]),
    ],
    ids=lambda value: str(value)[:20],
)
def test_capacities_are_read(text, expected):
    assert capacities(text) == expected


def test_the_user_names_the_column():
    database, _ = read("x,y,10,500\n", Layout({"capacity": "4"}, capacities=True))
    assert [(link.metric, link.capacity) for link in database.areas[0].links] == [(10, 500)] * 2
    text = "a,b,cost,bandwidth,used bandwidth\nx,y,1,100,30\n"
    with pytest.raises(InputError, match="which of bandwidth, used bandwidth is the capacity"):
        capacities(text)
    assert capacities(text, capacity="bandwidth") == [100, 100]


def test_they_are_left_out_unless_asked_for():
    assert read("a,b,cost,speed\nx,y,1,fast\n") == (network("x y 1"), "left out the columns speed")


@pytest.mark.parametrize(
    "text", [*samples.TRIANGLES.values(), samples.SNDLIB, samples.REPETITA], ids=len
)
def test_an_absent_capacity_is_recorded_as_it_is_replayed(text):
    """A 0 would come back as 0.0, and an action's digest would differ."""
    assert {repr(link.capacity) for link in read(text)[0].areas[0].links} == {"0.0"}
