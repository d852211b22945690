"""The live BIRD source, against recorded replies."""

import asyncio

import pytest

from sidestep.core.model import Protocol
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
