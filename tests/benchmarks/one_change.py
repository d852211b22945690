"""What one change costs a source and the planner, in a ring with many prefixes. Needs root.

python -m tests.benchmarks.one_change [IGP]...
"""

import asyncio
import gc
import time
from unittest import mock

import click

from sidestep.core.config import Config
from sidestep.core.control.actions import Compute
from sidestep.core.control.computer import Computer
from sidestep.daemon.cli.common.output import print_table
from sidestep.daemon.sources.base import SourceError
from sidestep.daemon.sources.bird import BirdSource
from sidestep.daemon.sources.console import Console
from sidestep.daemon.sources.frr import FrrSource
from sidestep.daemon.tools.lab import Lab, Software, ring
from sidestep.daemon.tools.lab.software import BIRD_CONFIG
from tests.support import eventually, many_prefixes

IGPS = "ospf", "ospf3", "isis", "bird"


def changes(lab, igp, prefix):
    """Each change, and how to make it."""

    def edit_bird(name, old, new):
        config = lab.node(name).path(BIRD_CONFIG)
        config.write_text(config.read_text().replace(old, new, 1))
        lab.run(name, "birdc", "configure")

    if igp == "bird":
        route = f"route {prefix} blackhole;"
        yield "a prefix goes", lambda: edit_bird("r2", route, f"#{route}")
        yield "it is added", lambda: edit_bird("r2", f"#{route}", route)
        yield "a metric changes", lambda: edit_bird("r3", "cost 10;", "cost 11;")
        return
    metric = {"ospf": "ip ospf cost", "ospf3": "ipv6 ospf6 cost", "isis": "isis metric"}[igp]
    yield "a prefix goes", lambda: lab.run("r2", "ip", "route", "del", "blackhole", prefix)
    yield "it is added", lambda: lab.run("r2", "ip", "route", "add", "blackhole", prefix)
    yield "a metric changes", lambda: lab.vtysh("r3", "configure", "interface eth1", f"{metric} 11")


def measure(igp, count, frr10):
    many = many_prefixes(count, 6 if igp == "ospf3" else 4)
    network = ring(3, igp).with_routers("r2", kernel_externals=many)
    if frr10 and igp != "bird":
        network = network.with_routers("r1", software=Software.FRR10)
    replies, ask = [], Console.ask

    async def noting(console, command):
        replies.append(await ask(console, command))
        return replies[-1]

    with Lab(network, sidestep=False) as lab, asyncio.Runner() as runner:
        # `runner.run` would spend longer on the `repr` of a snapshot than the source on a read.
        run = runner.get_loop().run_until_complete
        kind, computer, config = BirdSource if igp == "bird" else FrrSource, Computer(), Config()
        source = kind(lab.igp_socket("r1"))

        def afresh():
            other = kind(lab.igp_socket("r1"))
            try:
                return run(other.read())
            except SourceError:
                return None
            finally:
                run(other.close())

        def is_whole():
            areas = snapshot.database.areas if (snapshot := afresh()) else ()
            return areas and len(areas[0].prefixes) > count and len(areas[0].links) == 6

        eventually(is_whole, "r1 has all prefixes", 90)
        time.sleep(3)
        known = run(source.read())
        decision = computer.run(Compute(config, (known,), None)).decision
        for title, make in changes(lab, igp, many[count // 2]):
            make()
            eventually(lambda: afresh() != known, f"{igp}: r1 sees that {title}")  # noqa: B023
            replies.clear()
            gc.collect()
            waited, began = source.igp_seconds, time.process_time()
            with mock.patch.object(Console, "ask", noting):
                known = run(source.read())
            read = time.process_time()
            decision = computer.run(Compute(config, (known,), decision)).decision
            times = source.igp_seconds - waited, read - began, time.process_time() - read
            assert known == afresh()
            yield [igp, title, sum(map(len, replies)) // 1000, *(f"{t * 1e3:.1f}" for t in times)]
        run(source.close())


@click.command(help=__doc__)
@click.argument("igps", nargs=-1, type=click.Choice(IGPS))
@click.option("--prefixes", default=10_000, show_default=True)
@click.option("--frr10", is_flag=True, help="Read FRR 10, and not the machine's own.")
def main(igps, prefixes, frr10):
    rows = [row for igp in igps or IGPS for row in measure(igp, prefixes, frr10)]
    print_table(["IGP", "Change", "kB read>", "IGP ms>", "Source ms>", "Planner ms>"], rows)


if __name__ == "__main__":
    main()
