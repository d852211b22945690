"""Runs the `campus` network and takes down what its routers say. As a script, it saves that."""

import asyncio
import gzip
import json
import sys
import time
from contextlib import ExitStack
from unittest import mock

from sidestep.daemon.sources.bird import BirdSource
from sidestep.daemon.sources.console import Console
from sidestep.daemon.sources.frr import FrrSource
from sidestep.daemon.tools.lab import Lab, Software
from tests.recordings import CAPTURED, FOLDER, SOFTWARE, WHOLE, capture
from tests.recordings.campus import TWINS, campus
from tests.recordings.routes import ROUTE_COMMANDS
from tests.support import eventually

LOSSY = [
    "show isis database json",
    "show isis database detail json",
    "show ip ospf database",
    "show ip ospf database json",
    "show ipv6 ospf6 database json",
    "show ipv6 ospf6 database router detail",
]
COUNTERS = {
    "frr": ["show ipv6 ospf6 interface traffic json"],
    "bird": [
        f"show {what} {name}"
        for what in ("protocols all", "ospf lsadb type 1", "ospf lsadb type 2", "ospf state")
        for name in ("ospfv2", "ospfv3")
    ],
}
CAPTURE = "/run/igp.pcap"


class Campus(Lab):
    def __init__(self, software):
        self.software = software
        super().__init__(campus(Software(software)))

    def start_igp(self, *names):
        if names != tuple(self.network.by_name):
            return super().start_igp(*names)
        for name, hostname in TWINS.items():
            self.run(name, "hostname", hostname)
        for name in CAPTURED:
            options = (
                "-i",
                "any",
                "-U",
                "--immediate-mode",
                "-B",
                "8192",
                "-s",
                "1600",
                "-Z",
                "root",
            )
            self.node(name).spawn("tcpdump", *options, "-w", CAPTURE, log="tcpdump")
        eventually(lambda: all("listening" in self.log(n, "tcpdump") for n in CAPTURED), "tcpdump")
        return super().start_igp(*names)

    def source(self, name):
        return (BirdSource if self.software == "bird" else FrrSource)(self.igp_socket(name))

    def capture(self, name):
        return self.node(name).path(CAPTURE).read_bytes()

    def view(self, name):
        """Every reply that the live source gets, then the printouts and the routing tables."""
        view, ask = {}, Console.ask

        async def noting(console, command):
            view[command] = await ask(console, command)
            return view[command]

        async def interview(source):
            family = "bird" if self.software == "bird" else "frr"
            commands = [command for way in WHOLE[self.software] for command in way]
            commands += ROUTE_COMMANDS[family] + COUNTERS[family] + LOSSY * (family == "frr")
            try:
                await source.read()
                for command in dict.fromkeys(commands):
                    daemon = {"isis": "isisd", "ip": "ospfd", "ipv6": "ospf6d"}.get(
                        command.split()[1]
                    )
                    await (source.show(daemon, command) if daemon else source.show(command))
            finally:
                await source.close()

        with mock.patch.object(Console, "ask", noting):
            asyncio.run(interview(self.source(name)))
        return view


def save(lab):
    views = {name: lab.view(name) for name in lab.network.by_name}
    text = json.dumps(views, indent=0, sort_keys=True)
    (FOLDER / f"{lab.software}.json.gz").write_bytes(gzip.compress(text.encode(), mtime=0))
    for name in CAPTURED:
        capture(lab.software, name).write_bytes(gzip.compress(lab.capture(name), mtime=0))


def main():
    with ExitStack() as stack:
        labs = [stack.enter_context(Campus(software)) for software in sys.argv[1:] or SOFTWARE]
        # Summaries and NSSA translations follow on slow timers. The tests judge the result.
        time.sleep(25)
        for lab in labs:
            save(lab)


if __name__ == "__main__":
    main()
