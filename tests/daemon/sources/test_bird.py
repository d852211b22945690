"""The live BIRD source, against recorded replies."""

import asyncio

import pytest

from sidestep.core.model import Protocol
from sidestep.daemon.sources import bird_overruled
from sidestep.daemon.sources.base import SourceError
from tests.recordings import replay, replaying, views


def test_the_state_is_fetched_only_after_a_header_changes():
    async def main():
        async with replaying(views("bird")["r6"]) as (source, impostor):
            first = await source.read()
            headers, state = "show ospf lsadb ospfv2", "show ospf state all ospfv2"
            impostor.view[state] = impostor.view[state].replace("metric 20", "metric 21")
            aged = impostor.view[headers].replace("80000001    2", "80000001   92")
            assert aged != impostor.view[headers]
            impostor.view[headers] = aged
            assert await source.read() is first
            impostor.view[headers] = aged.replace("80000001", "80000009", 1)
            assert 21 in {link.metric for link in (await source.read()).database.areas[0].links}

    asyncio.run(main())


def test_a_protocol_that_is_down_is_passed_over_and_none_is_an_error():
    view = dict(views("bird")["r6"])
    view["show protocols"] = view["show protocols"].replace("master6    up ", "master6    down ")
    assert set(replay(view).router) == {Protocol.OSPFV2}
    view["show protocols"] = view["show protocols"].replace(" up ", " start ")
    with pytest.raises(SourceError, match="BIRD has no OSPF that is up"):
        replay(view)


def with_ospfv3_for_ipv4():
    """Only the routes of 10.0.0.2 lead through its own link."""
    view = dict(views("bird")["r6"])
    view["show protocols all ospfv3"] = view["show protocols all ospfv2"]
    link = next(
        a.interface for a in replay(views("bird")["r6"]).adjacencies if a.neighbor == "10.0.0.2"
    )
    for number in range(1, 10):
        own = f"source = RTS_OSPF && ospf_router_id = 10.0.0.{number}"
        routes = f"10.0.0.2/32 unicast\n\tvia 192.0.2.2 on {link}\n" if number == 2 else ""
        view[f"show route protocol ospfv3 where {own}"] = routes
    others = 'show route table master4 primary where source != RTS_BGP && proto != "ospfv2"'
    view[others] = view[others.replace("master4", "master6").replace("ospfv2", "ospfv3")] = ""
    return view


def test_ospfv3_for_ipv4_takes_its_gateways_from_birds_routes():
    view = with_ospfv3_for_ipv4()
    view["show protocols"] = view["show protocols"].replace("master4    up ", "master4    down ")
    snapshot = replay(view)
    assert set(snapshot.router) == {Protocol.OSPFV3_IPV4}
    assert {a.neighbor: a.ipv4 for a in snapshot.adjacencies if a.ipv4} == {"10.0.0.2": "192.0.2.2"}


def test_birds_error_is_passed_on():
    with pytest.raises(
        SourceError, match="BIRD refuses `show ospf neighbors ospfv2`: 'syntax error'"
    ):
        replay(views("bird")["r6"] | {"show ospf neighbors ospfv2": None})


def test_what_is_not_read_is_named_and_is_the_error_when_nothing_else_runs():
    view = with_ospfv3_for_ipv4()
    (reason,) = replay(view).unread
    assert "ospfv3 is a second OSPF for IPv4" in reason
    view["show protocols all ospfv2"] += "  VRF:            blue\n"
    view["show protocols all ospfv3"] = view["show protocols all ospfv2"]
    with pytest.raises(SourceError, match=r"ospfv2 runs in VRF blue.*ospfv3 runs in VRF blue"):
        replay(view)


class Rivals:
    """A BIRD with OSPFv2, a static protocol and perhaps BGP, whose counters a test sets."""

    OTHERS = 'show route table master4 primary where source != RTS_BGP && proto != "ospfv2"'
    ALL_BUT_BGP = "show route table master4 where source != RTS_BGP"

    def __init__(self, source, impostor, *more):
        self.source, self.view, self.asked = source, impostor.view, impostor.asked
        rows = "ospfv2 OSPF master4 up 09:39 Running", "own Static master4 up 09:39", *more
        self.view["show protocols"] = "\n".join(rows)
        self.count("ospfv2", 18, 18, 18)
        self.count("own", 0, 0, 0)

    def count(self, name, imported, preferred, updates):
        self.view[f"show protocols all {name}"] = (
            f"    Routes:         {imported} imported, 0 exported, {preferred} preferred\n"
            f"      Import updates:    {updates}    0    0    0    {updates}\n"
        )

    async def read(self):
        """What is overruled, and the walks that it took to find out."""
        self.asked.clear()
        overruled = (await self.source.read()).overruled
        return overruled, [command for command in self.asked if command.startswith("show route")]


def test_birds_table_is_walked_only_when_a_rival_of_ospf_has_changed():
    async def main():
        async with replaying(views("bird")["r6"]) as pair:
            bird = Rivals(*pair)
            assert await bird.read() == (set(), [])
            bird.count("own", 1, 1, 1)
            bird.view[bird.OTHERS] = "10.0.0.2/32          blackhole [own 09:40] * (200)\n"
            assert await bird.read() == ({"10.0.0.2/32"}, [bird.OTHERS])
            bird.count("ospfv2", 19, 19, 19)
            assert await bird.read() == ({"10.0.0.2/32"}, [])
            bird.count("own", 0, 0, 1)
            assert await bird.read() == (set(), [])

    asyncio.run(main())


def test_bgp_overrules_only_where_it_beats_ospf_and_its_routes_are_not_printed(monkeypatch):
    routes = (
        "Table master4:\n"
        "10.0.0.2/32          unicast [ospfv2 2026-01-01 09:39:40] I (150/10) [10.0.0.2]\n"
        "\tvia 10.64.1.2 on eth1\n"
        "10.0.0.3/32          unicast [ospfv2 09:39:40.100] ! I (150/10) [10.0.0.3]\n"
        "                     blackhole [own 09:39:39.210] (10)\n"
        "10.0.0.4/32          unicast [own 09:39:39.210] * (200)\n"
        "                     unicast [ospfv2 09:39:40.100] I (150/10) [10.0.0.4]\n"
        "192.0.2.0/24         blackhole [own 09:39:39.210] (10)\n"
    )

    async def main():
        async with replaying(views("bird")["r6"]) as pair:
            bird = Rivals(*pair, "peer BGP --- up 09:39 Established")
            assert await bird.read() == (set(), [])
            bird.count("ospfv2", 18, 16, 18)
            bird.view[bird.ALL_BUT_BGP] = routes
            assert await bird.read() == ({"10.0.0.2/32", "10.0.0.4/32"}, [bird.ALL_BUT_BGP])
            assert (await bird.read())[1] == []
            # As many routes are beaten as before, but not the same ones.
            bird.count("ospfv2", 18, 16, 20)
            bird.view[bird.ALL_BUT_BGP] = routes.replace("10.0.0.2/", "10.0.0.5/")
            assert (await bird.read())[0] == {"10.0.0.5/32", "10.0.0.4/32"}

    monkeypatch.setattr(bird_overruled, "_REST_FACTOR", 0)
    asyncio.run(main())


def test_a_bgp_session_that_wins_just_after_the_protocols_were_listed_is_noticed():
    async def main():
        async with replaying(views("bird")["r6"]) as pair:
            bird = Rivals(*pair)
            bird.count("ospfv2", 18, 17, 18)
            bird.view[bird.ALL_BUT_BGP] = "10.0.0.2/32  unicast [ospfv2 09:39] I (150/10)\n"
            await bird.read()
            bird.view["show protocols"] += "\npeer BGP --- up 09:39 Established"
            assert (await bird.read())[0] == {"10.0.0.2/32"}

    asyncio.run(main())


def test_behind_a_pipe_the_table_that_feeds_the_kernel_decides():
    async def main():
        async with replaying(views("bird")["r6"]) as pair:
            bird = Rivals(*pair, "out Kernel fib up 09:39", "pipe1 Pipe --- up 09:39")
            bird.count("out", 0, 0, 0)
            bird.count("own", 1, 1, 1)
            command = bird.OTHERS.replace("master4", "fib")
            bird.view[command] = "10.0.0.2/32          blackhole [own 09:40] * (200)\n"
            assert await bird.read() == ({"10.0.0.2/32"}, [command])

    asyncio.run(main())
