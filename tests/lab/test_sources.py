"""The live sources, printouts and captures, against FRR 8, FRR 10 and BIRD as they run."""

import asyncio
import os
import time
from contextlib import ExitStack

import pytest

from sidestep.core.errors import SidestepError
from sidestep.core.model import Protocol
from sidestep.daemon.formats import loads
from sidestep.daemon.sources import igp
from sidestep.daemon.sources.base import SourceError
from sidestep.daemon.tools.lab.software import lacking
from tests.recordings import CAPTURED, SOFTWARE, WHOLE, replay, views
from tests.recordings.record import Campus
from tests.recordings.routes import differences, igp_routes, without_link_details
from tests.support import eventually

# On a busy machine ospf6d can start without some of its external routes, and stay so.
pytestmark = [pytest.mark.lab, pytest.mark.alone]

NSSA_EXTERNAL, ITS_ROUTER = "2001:db8:7::/48", "fd00::7/128"


@pytest.fixture(scope="module")
def labs():
    """All are started at once, so that they converge side by side."""
    with ExitStack() as stack:
        wanted = [Campus(software) for software in SOFTWARE]
        yield {lab.software: stack.enter_context(lab) for lab in wanted if not lacking(lab.network)}


@pytest.fixture(params=SOFTWARE)
def lab(request, labs):
    if request.param not in labs:
        needs = "; ".join(lacking(Campus(request.param).network))
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"this machine lacks {needs}")
    return labs[request.param]


def routers(route):
    return route and (route[0], {neighbor for neighbor, *_ in route[1]})


def complaint(lab, name):
    view = lab.view(name)
    snapshot = replay(view)
    for protocol in lab.network.protocols:
        recorded = igp_routes(views(lab.software)[name], protocol)
        # ospf6d does not compute a route by a forwarding address again when the route to that
        # changes. So it may lack this one or have an old one, and its route to r7 gives the cost.
        racy = {NSSA_EXTERNAL} if protocol is Protocol.OSPFV3 and lab.software != "bird" else set()
        if absent := recorded.keys() - igp_routes(view, protocol).keys() - racy:
            return f"{protocol} has no route to {absent} yet"
        found = differences(lab.network, name, view, snapshot, protocol)
        for prefix in racy & found.keys():
            theirs, ours = found[prefix]
            to_its_router = igp_routes(view, protocol)[ITS_ROUTER]
            if ours and (not theirs or ours[0] in (theirs[0], to_its_router[0])):
                del found[prefix]
        if protocol is Protocol.ISIS:
            # isisd pairs its links to one neighbor with the adjacencies in the order that those
            # came up, so its choice of interface is a matter of chance.
            found = {p: pair for p, pair in found.items() if routers(pair[0]) != routers(pair[1])}
        if found:
            return f"{protocol} routes: {found}"
    for commands in WHOLE[lab.software]:
        if loads("".join(view[command] for command in commands)) != snapshot.database:
            return f"the printouts {commands} differ"
    if name in CAPTURED:
        captured = loads(lab.capture(name))
        if snapshot.database not in (captured, without_link_details(captured)):
            return f"the capture has {captured}, and the router {snapshot.database}"
    return ""


def test_every_reading_gives_one_graph_whose_routes_are_the_igps_own(lab):
    deadline = time.monotonic() + 60
    for name in lab.network.by_name:
        while True:
            try:
                problem = complaint(lab, name)
            except (SidestepError, KeyError) as error:
                problem = repr(error)
            if not problem:
                break
            assert time.monotonic() < deadline, f"{name}: {problem}"
            time.sleep(1)


def test_a_source_follows_a_cut_a_withdrawal_and_a_restart(lab, monkeypatch):
    # As with a large database: nothing is listed unless a counter has moved.
    monkeypatch.setattr(igp, "LONG_LISTING", 0)
    monkeypatch.setattr(igp, "AUDIT_SECONDS", 3600)
    source, protocols = lab.source("r4"), len(lab.network.protocols)
    externals = {"192.0.2.0/25", "2001:db8:1::/48"}

    def advertised(snapshot):
        areas = snapshot.database.areas
        return {
            (a.key.protocol, p.prefix) for a in areas for p in a.prefixes if p.prefix in externals
        }

    def direct_links(snapshot):
        return {
            area.key.protocol
            for area in snapshot.database.areas
            for link in area.links
            if link.metric == 7
        }

    with asyncio.Runner() as runner:

        def reads(condition):
            try:
                return condition(runner.run(source.read()))
            except SourceError:
                return False

        def whole(snapshot):
            carriers = {protocol for protocol, _ in advertised(snapshot)}
            return len(direct_links(snapshot)) == len(carriers) == protocols

        eventually(lambda: reads(whole), "the database is whole")
        eventually(lambda: reads(lambda first: first is runner.run(source.read())), "it is still")

        if lab.software == "bird":
            lab.run("r1", "birdc", 'disable "static*"')
        else:
            routes = "no ip route 192.0.2.0/25 blackhole", "no ipv6 route 2001:db8:1::/48 blackhole"
            lab.vtysh("r1", "configure terminal", *routes)
        eventually(lambda: reads(lambda s: not advertised(s)), "the externals have gone")

        lab.cut("r2", "eth2")
        eventually(lambda: reads(lambda s: not direct_links(s)), "the far link has gone")

        lab.stop_igp("r4", kill=True)
        with pytest.raises(SourceError, match=r"is not running|hung up"):
            runner.run(source.read())
        lab.start_igp("r4")
        eventually(lambda: reads(lambda s: len(s.router) == protocols), "it is back")
        runner.run(source.close())


def test_daemons_that_run_with_no_protocol_are_passed_over(lab):
    if lab.software == "bird":
        lab.run("r8", "birdc", "disable ospfv3")
    else:
        lab.vtysh("r8", "configure terminal", "no router ospf6", "no router isis 1")

    async def protocols():
        source = lab.source("r8")
        try:
            return set((await source.read()).router)
        finally:
            await source.close()

    eventually(lambda: asyncio.run(protocols()) == {Protocol.OSPFV2}, "only OSPFv2 is left", 10)
