"""What real routers said in the `campus` network, kept so that it can be checked with no lab.

A *view* is one router's: a mapping from each command to its reply. `python -m
tests.recordings.record` makes the files again.
"""

import asyncio
import gzip
import json
import tempfile
from contextlib import asynccontextmanager, suppress
from functools import cache
from pathlib import Path

from sidestep.daemon.formats.igp.frr_ospf import KEYWORDS
from sidestep.daemon.sources.bird import BirdSource
from sidestep.daemon.sources.frr import DAEMONS, FrrSource

FOLDER = Path(__file__).parent
SOFTWARE = "frr", "frr10", "bird"
CAPTURED = "r2", "r4"

ISIS_TEXT = ["show isis hostname", "show isis database detail"]
ISIS_JSON = ["show isis hostname", "show isis database detail json"]
OSPF_TEXT = [f"show ip ospf database {keyword}" for keyword in KEYWORDS.values()]
OSPF_JSON = [f"{command} json" for command in OSPF_TEXT]
OSPF6_TEXT = ["show ipv6 ospf6 database detail"]
OSPF6_JSON = ["show ipv6 ospf6 database detail json"]
BIRD_V2, BIRD_V3 = (
    [f"show {what} {name}" for what in ("ospf", "ospf lsadb", "ospf state all")]
    for name in ("ospfv2", "ospfv3")
)
WHOLE = {
    "frr": [ISIS_TEXT + OSPF_TEXT + OSPF6_TEXT, ISIS_TEXT + OSPF_JSON + OSPF6_JSON],
    "frr10": [
        ISIS_TEXT + OSPF_TEXT + OSPF6_TEXT,
        ISIS_JSON + OSPF_JSON + OSPF6_JSON,
        [*ISIS_TEXT, "show ip ospf database detail", *OSPF6_TEXT],
        [*ISIS_TEXT, "show ip ospf database detail json", *OSPF6_TEXT],
    ],
    "bird": [BIRD_V2 + BIRD_V3],
}
"""Each way to save all of a router's databases."""


@cache
def views(software):
    return json.loads(gzip.decompress((FOLDER / f"{software}.json.gz").read_bytes()))


def capture(software, router):
    return FOLDER / f"{software}-{router}.pcap.gz"


def printout(software, router, commands):
    return "".join(views(software)[router][command] for command in commands)


class Impostor:
    """Answers from a view, as FRR's daemons or BIRD would. A test may change the view meanwhile."""

    def __init__(self, view, folder, bird):
        self.view, self.folder, self.bird = dict(view), Path(folder), bird
        self.asked = []
        self._servers, self._tasks = {}, {}

    async def start(self, *daemons):
        for daemon in daemons or (["bird"] if self.bird else DAEMONS.values()):
            path = self.folder / ("bird.ctl" if self.bird else f"{daemon}.vty")
            self._servers[daemon] = await asyncio.start_unix_server(self._serve, path)

    async def stop(self, *daemons):
        for daemon in daemons or list(self._servers):
            self._servers.pop(daemon).close()
        for writer in self._tasks.values():
            writer.close()
        await asyncio.gather(*self._tasks)

    async def _serve(self, reader, writer):
        self._tasks[asyncio.current_task()] = writer
        writer.write(b"0001 BIRD 2.0.12 ready.\n" * self.bird)
        with suppress(asyncio.IncompleteReadError, ConnectionError):
            while not writer.is_closing():
                command = (await reader.readuntil(b"\n" if self.bird else b"\0"))[:-1].decode()
                self.asked.append(command)
                reply = "" if command == "enable" else self.view.get(command)
                if callable(reply):
                    reply(writer)
                else:
                    writer.write(self._framed(reply))
        writer.close()

    def _framed(self, reply):
        if not self.bird:
            return b"% Unknown command\0\0\0\2" if reply is None else reply.encode() + b"\0\0\0\0"
        if reply is None:
            return b"9001 syntax error\n"
        return ("1016-" + reply.removesuffix("\n").replace("\n", "\n ") + "\n0000 \n").encode()


@asynccontextmanager
async def replaying(view):
    """A live source, and the impostor that it talks to."""
    bird = "show protocols" in view
    with tempfile.TemporaryDirectory() as folder:
        impostor = Impostor(view, folder, bird)
        await impostor.start()
        source = BirdSource(f"{folder}/bird.ctl") if bird else FrrSource(folder)
        try:
            yield source, impostor
        finally:
            await source.close()
            await impostor.stop()


def replay(view):
    async def read():
        async with replaying(view) as (source, _):
            return await source.read()

    return asyncio.run(read())
