"""Live capture with a scripted socket and clock. tests/lab has it beside real routers."""

import asyncio
import os
import socket
import struct
from contextlib import suppress
from types import SimpleNamespace

import pytest

from sidestep.core.model import Protocol
from sidestep.core.snapshot import Adjacency
from sidestep.daemon.sources import capture
from sidestep.daemon.sources.base import SourceError
from tests.daemon.formats import packets as p


class Wire:
    """Stands in for the packet socket of router 1."""

    def __init__(self):
        self.now, self.drops, self.frames = 1000.0, 0, []
        self.ready = os.eventfd(0, os.EFD_NONBLOCK)
        self.source = capture.CaptureSource()

    def fileno(self):
        return self.ready

    def close(self):
        os.close(self.ready)

    def recvfrom(self, _):
        if not self.frames:
            os.eventfd_read(self.ready)
            raise BlockingIOError
        return self.frames.pop(0)

    def getsockopt(self, *_):
        drops, self.drops = self.drops, 0
        return struct.pack("II", 0, drops)

    async def carry(self, sent=(), received=(), interface="to-r2"):
        for kind, frames in (socket.PACKET_OUTGOING, sent), (socket.PACKET_MULTICAST, received):
            for frame in frames:
                address = interface, int.from_bytes(frame[12:14]), kind, 1, frame[6:12]
                self.frames.append((frame[14:], address))
        os.eventfd_write(self.ready, 1)
        while self.frames:  # noqa: ASYNC110 (the source's own task empties it)
            await asyncio.sleep(0.001)
        with suppress(SourceError):
            await self.source.read()

    async def prefixes(self):
        return [entry.prefix for entry in (await self.source.read()).database.areas[0].prefixes]


@pytest.fixture
def run(monkeypatch):
    wire = Wire()
    monkeypatch.setattr(capture, "open_socket", lambda: wire)
    monkeypatch.setattr(capture, "time", SimpleNamespace(monotonic=lambda: wire.now))

    async def main(scenario):
        with pytest.raises(SourceError, match="flooded on any interface yet"):
            await wire.source.read()
        try:
            await scenario(wire)
        finally:
            await wire.source.close()

    return lambda scenario: asyncio.run(main(scenario))


async def isis_comes_up(wire):
    await wire.carry(
        [p.isis_hello(1, 2), p.lsp(1, [2])],
        [p.isis_hello(2, 1), p.csnp({2: 5}), p.lsp(2, [1], ["10.2.0.0/16"], sequence=5)],
    )


def test_it_learns_the_router_and_its_neighbors_and_a_refresh_is_no_news(run):
    async def scenario(wire):
        await isis_comes_up(wire)
        snapshot = await wire.source.read()
        assert wire.source.news.is_set()
        assert snapshot.router == {Protocol.ISIS: p.system(1)}
        assert snapshot.adjacencies == (
            Adjacency(Protocol.ISIS, p.system(2), "to-r2", "10.1.0.2", "fe80::2"),
        )
        wire.source.news.clear()
        await wire.carry([p.lsp(1, [2], sequence=2)], [p.isis_hello(2, 1)])
        assert await wire.source.read() is snapshot
        assert not wire.source.news.is_set()
        wire.now += 31
        assert (await wire.source.read()).adjacencies == ()

    run(scenario)


def test_packets_from_where_the_router_runs_no_igp_are_ignored(run):
    async def scenario(wire):
        await isis_comes_up(wire)
        await wire.carry(received=[p.lsp(2, [1], ["10.66.0.0/16"], sequence=9)], interface="hosts")
        assert await wire.prefixes() == ["10.2.0.0/16"]

    run(scenario)


def test_a_level_that_the_router_is_not_in_is_ignored(run):
    async def scenario(wire):
        await isis_comes_up(wire)
        listing = p.csnp({7: 1})
        await wire.carry(received=[listing[:21] + bytes([24]) + listing[22:]])
        assert len((await wire.source.read()).database.areas) == 1

    run(scenario)


def test_what_a_neighbor_lists_and_never_sends_is_no_gap_once_in_step(run):
    async def scenario(wire):
        await isis_comes_up(wire)
        await wire.carry(received=[p.csnp({1: 1, 2: 5, 7: 1})])
        assert await wire.prefixes() == ["10.2.0.0/16"]
        await wire.carry([p.csnp({1: 1, 2: 5, 7: 1}, sender=1)])
        with pytest.raises(SourceError, match="which the capture lacks"):
            await wire.source.read()

    run(scenario)


def test_lost_packets_make_it_partial_until_the_next_summary(run):
    async def scenario(wire):
        await isis_comes_up(wire)
        wire.drops = 3
        await wire.carry([p.isis_hello(1, 2)])
        with pytest.raises(SourceError, match="3 packets were lost"):
            await wire.source.read()
        await wire.carry(received=[p.csnp({1: 1, 2: 6})])
        with pytest.raises(SourceError, match=r"LSP 0000.0000.0002.00-00, which the capture lacks"):
            await wire.source.read()
        await wire.carry(received=[p.lsp(2, [1], sequence=6)])
        assert await wire.prefixes() == []

    run(scenario)


def test_after_every_router_restarts_the_old_database_is_forgotten(run):
    async def scenario(wire):
        await isis_comes_up(wire)
        await wire.carry(received=[p.lsp(2, prefixes=["10.3.0.0/16"], fragment=1)])
        wire.now += 60
        await wire.carry(received=[p.lsp(2, [1], ["10.4.0.0/16"], sequence=1)])
        await wire.carry([p.csnp({1: 1, 2: 1}, sender=1)])
        assert await wire.prefixes() == ["10.4.0.0/16"]

    run(scenario)


def test_a_late_start_is_partial_until_a_whole_refresh_period_has_passed(run):
    async def scenario(wire):
        for sequence in 0x80000001, 0x80000002, 0x80000003:
            own, far = p.router_lsa(1, [2], seq=sequence), p.router_lsa(2, [1], seq=sequence)
            await wire.carry([p.ospf_hello(1, 2), p.update(own)], [p.update(far, sender=2)])
            with pytest.raises(SourceError, match="exchanged since it began"):
                await wire.source.read()
            wire.now += 1500
        assert (await wire.source.read()).router == {Protocol.OSPFV2: "10.0.0.1"}

    run(scenario)


def test_a_virtual_link_that_passes_through_is_not_the_routers_own(run):
    async def scenario(wire):
        lsas = p.router_lsa(1, [2]), p.router_lsa(2, [1])
        own, far, own_last, far_last = p.exchange(*lsas)
        await wire.carry([p.ospf_hello(1, 2), own], [far])
        await wire.carry([own_last], [far_last, p.update(*lsas, sender=2)])
        passing = p.ospf_hello(7, 8)
        await wire.carry([passing[:30] + bytes([10, 1, 0, 8]) + passing[34:]])
        assert (await wire.source.read()).router == {Protocol.OSPFV2: "10.0.0.1"}

    run(scenario)


def test_a_missing_privilege_is_named(monkeypatch):
    def refuse():
        raise PermissionError

    monkeypatch.setattr(capture, "open_socket", refuse)
    with pytest.raises(SourceError, match="CAP_NET_RAW"):
        asyncio.run(capture.CaptureSource().read())
