"""Live capture beside real routers hears the database that the IGP itself holds."""

import asyncio
import socket
import time
from contextlib import suppress

import pytest

from sidestep.core.model import Protocol
from sidestep.daemon.sources.base import SourceError
from sidestep.daemon.sources.capture import CaptureSource, open_socket
from sidestep.daemon.sources.frr import FrrSource
from sidestep.daemon.tools.lab import Lab, Link, from_links

pytestmark = pytest.mark.lab

PROTOCOLS = (Protocol.ISIS, Protocol.OSPFV2, Protocol.OSPFV3)


async def begin(lab, node):
    source = CaptureSource()
    with lab.namespace(node), pytest.raises(SourceError):
        await source.read()
    return source


def facts(snapshot):
    adjacencies = {each._replace(metric=None) for each in snapshot.adjacencies}
    return snapshot.database, dict(snapshot.router), adjacencies


async def agreement(capture, igp, neighbors):
    """Wait until the capture equals the IGP's own view, with so many neighbors in each IGP."""
    deadline, heard, held = time.monotonic() + 60, None, None
    while time.monotonic() < deadline:
        await asyncio.sleep(0.2)
        with suppress(SourceError):
            held = facts(await igp.read())
        try:
            heard = facts(await capture.read())
        except SourceError as error:
            heard = error
        if held and heard == held:
            database, _, adjacencies = held
            nodes = [len(area.nodes) for area in database.areas]
            if len(adjacencies) == neighbors * len(PROTOCOLS) and nodes == [4] * len(PROTOCOLS):
                return
    assert heard == held
    pytest.fail(f"the routers did not converge: {held}")


async def follow(lab):
    lab.cut("r1", "eth1")
    for name in lab.network.by_name:
        lab.stop_igp(name, kill=True)
    capture, igp = await begin(lab, "r1"), FrrSource(lab.igp_socket("r1"))
    await asyncio.to_thread(lab.start_igp)
    await agreement(capture, igp, neighbors=2)

    late = await begin(lab, "r1")
    capture.news.clear()
    lab.mend()
    await asyncio.wait_for(capture.news.wait(), 60)
    await agreement(capture, igp, neighbors=3)
    with pytest.raises(SourceError, match="only part of the database"):
        await late.read()

    lab.cut("r1", "eth1")
    await agreement(capture, igp, neighbors=2)
    for source in capture, late, igp:
        await source.close()


def test_capture_follows_the_igp_and_a_late_one_says_that_it_is_partial():
    links = [("r1", "r2", 5), Link.shared("r1", "r2", "r3")]
    with Lab(from_links(links, protocols=PROTOCOLS), sidestep=False) as lab:
        asyncio.run(follow(lab))


def test_the_kernel_filter_passes_ospf_and_no_data_traffic():
    with Lab(from_links([("r1", "r2")], igp=None)) as lab:
        far = lab.network.links[0].port("r2").address()
        with (
            lab.namespace("r1"),
            open_socket() as tap,
            socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as data,
            socket.socket(socket.AF_INET, socket.SOCK_RAW, 89) as ospf,
        ):
            for _ in range(20):
                data.sendto(b"data", (far, 9))
            ospf.sendto(b"the first to pass", (far, 0))
            tap.settimeout(30)
            assert tap.recv(2000).endswith(b"the first to pass")
