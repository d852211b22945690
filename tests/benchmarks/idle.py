"""A router's mean share of a core and proportional set size at rest, by program. Needs root.

python -m tests.benchmarks.idle
"""

import time
from pathlib import Path

import click
import networkx

from sidestep.daemon.cli.common.output import print_table
from sidestep.daemon.tools.lab import Lab, from_links
from sidestep.daemon.tools.lab.measure import rest_seconds
from sidestep.daemon.tools.lab.software import is_detector, is_igp, is_sidestep
from tests.benchmarks.load import load_average


@click.command(help=__doc__)
@click.option("--igp", type=click.Choice(["ospf", "isis", "bird"]), default="ospf")
@click.option("--seconds", default=30, show_default=True)
@click.option("--routers", default=24, show_default=True)
@click.option("--neighbors", default=2, show_default=True, help="Of each router; 2 makes a ring.")
def main(igp, seconds, routers, neighbors):
    graph = networkx.watts_strogatz_graph(routers, neighbors, 0)
    kinds = {
        "daemon": is_sidestep,
        "detector": is_detector,
        "forwarder": lambda words: any("sidestep.daemon.forwarder" in word for word in words),
        "the IGP": is_igp,
    }
    with Lab(from_links([(f"r{a}", f"r{b}") for a, b in graph.edges], igp)) as lab:
        lab.wait_ready(300)
        time.sleep(rest_seconds(lab.network))
        pids = {
            title: [pid for node in lab.nodes.values() for pid in node.processes(wanted)]
            for title, wanted in kinds.items()
        }
        pids["all of sidestep"] = pids["daemon"] + pids["detector"] + pids["forwarder"]
        before = {title: sum(map(running_seconds, group)) for title, group in pids.items()}
        time.sleep(seconds)
        rows = [
            [
                title,
                f"{(sum(map(running_seconds, group)) - before[title]) / seconds / routers:.2%}",
                f"{sum(map(proportional_megabytes, group)) / routers:.1f}",
            ]
            for title, group in pids.items()
        ]
    print_table(["Program", "Of a core>", "MB>"], rows)
    click.echo(load_average())


def running_seconds(pid):
    """The process's CPU clock, which is exact. The ticks in /proc can miss short turns."""
    return time.clock_gettime(~pid << 3 | 2)


def proportional_megabytes(pid):
    words = Path(f"/proc/{pid}/smaps_rollup").read_text().split()
    return int(words[words.index("Pss:") + 1]) * 1024 / 1e6


if __name__ == "__main__":
    main()
