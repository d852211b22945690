"""What the worst pair of hosts loses while real routers converge. Needs root.

    python -m tests.benchmarks.convergence [--network ring] [--igp ospf] [--runs 10]

Under FRR, two routers run SPF 500 ms late. The IGP alone is measured in the same lab, beforehand.
"""

import statistics
import time

import click

from sidestep.daemon.cli.output import print_table
from sidestep.daemon.formats import load
from sidestep.daemon.formats.bundled import ABILENE
from sidestep.daemon.tools.lab import many_prefixes, ring
from sidestep.daemon.tools.lab.measure import rest_seconds
from sidestep.daemon.tools.lab.topologies import IGPS, from_database
from tests.benchmarks.load import load_average
from tests.lab.changes import ChangingLab
from tests.lab.daemon_support import usage

NETWORKS = {
    "ring": (lambda igp: ring(8, igp), ("r1", "r2"), ("r3", "r7")),
    "abilene": (
        lambda igp: from_database(load([ABILENE]), igp),
        ("Kansas-City", "Denver"),
        ("Indianapolis", "Sunnyvale"),
    ),
}
"""Each with the link that changes, and the late routers."""


def worst_losses(lab, link, runs, rate, sidestep):
    losses = {}
    for _ in range(runs):
        for name, step in lab.steps(*link).items():
            time.sleep(rest_seconds(lab.network))
            dead = link[0] * (name == "router down")
            results = lab.measure(step, sidestep=sidestep, rate=rate, without=dead)
            losses.setdefault(name, []).append(max(result.loss_ms for result in results))
            click.echo(f"{name}: {losses[name][-1]:g}", err=True)
        lab.mend()
        lab.wait_ready() if sidestep else lab.wait_converged()
    return losses


@click.command(help=__doc__)
@click.option("--network", type=click.Choice(list(NETWORKS)), default="ring", show_default=True)
@click.option("--igp", type=click.Choice(list(IGPS)), default="ospf", show_default=True)
@click.option("--runs", type=click.IntRange(1), default=10, show_default=True)
@click.option("--alone-runs", type=click.IntRange(1), help="Runs without sidestep, if fewer.")
@click.option("--rate", default=200, show_default=True, help="Packets a second for each pair.")
@click.option("--prefixes", default=0, help="More prefixes, at the link's far end.")
def main(network, igp, runs, alone_runs, rate, prefixes):
    build, link, late = NETWORKS[network]
    routers = build(igp).with_routers(link[1], kernel_externals=many_prefixes(prefixes))
    with ChangingLab(routers.with_hosts(), sidestep=False) as lab:
        lab.wait_converged()
        lab.delay_spf(*late)
        alone = worst_losses(lab, link, alone_runs or runs, rate, sidestep=False)
        lab.start_sidestep()
        lab.wait_ready()
        steered = worst_losses(lab, link, runs, rate, sidestep=True)
        megabytes = max(usage(lab, name).megabytes for name in routers.by_name)
    rows = (
        [name, statistics.median(alone[name]), statistics.median(losses), max(losses)]
        for name, losses in steered.items()
    )
    title = f"Milliseconds lost by the worst pair, median of {runs}; a packet is {1000 / rate:g}"
    print_table(["Change", "IGP alone>", "sidestep>", "At most>"], rows, title)
    click.echo(f"The largest daemon took {megabytes:.0f} MB. {load_average()}")


if __name__ == "__main__":
    main()
