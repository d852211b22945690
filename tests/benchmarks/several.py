"""What the worst pair of hosts loses when several things fail. Needs root.

    python -m tests.benchmarks.several [KIND]... [--network k33] [--igp ospf] [--runs 5]

Every router waits a second before each SPF run. Each run fails another set, which leaves the other
routers connected and which the kernel's repairs alone would not survive. The IGP alone is measured
in the same lab, beforehand, on the first of those sets.
"""

import random
import statistics
from functools import partial
from itertools import cycle, islice

import click

from sidestep.daemon.cli.output import print_table
from sidestep.daemon.tools.lab.topologies import IGPS
from tests.benchmarks.convergence import worst
from tests.benchmarks.load import load_average
from tests.lab import several

SETS = {"two-links": (2, 0), "three-links": (3, 0), "link-and-router": (1, 1)}
KINDS = [*SETS, "second-cut"]


def steps_of(kind, lab, simulator):
    """Each with the routers that it kills."""
    if kind in SETS:
        for links, routers in several.hard_sets(simulator, lab.network, *SETS[kind]):
            yield partial(lab.fail_together, links, routers), routers
    else:
        pauses = random.Random(0)
        for first, second in several.detours(simulator, lab.network):
            yield partial(several.cut_twice, lab, first, second, round(pauses.random(), 2)), ()


def losses_of(lab, steps, rate, sidestep):
    losses = []
    for step, dead in steps:
        lab.rest()
        results = lab.measure(step, sidestep=sidestep, rate=rate, without="".join(dead))
        losses.append(worst(lab, results))
        click.echo(f"{[each for each in step.args if each is not lab]}: {losses[-1]:g}", err=True)
        lab.mend()
        lab.wait_ready() if sidestep else lab.wait_converged()
    return losses


@click.command(help=__doc__)
@click.argument("kinds", nargs=-1, type=click.Choice(KINDS))
@click.option("--network", type=click.Choice(list(several.NETWORKS)), default="k33")
@click.option("--igp", type=click.Choice(list(IGPS)), default="ospf", show_default=True)
@click.option("--runs", type=click.IntRange(1), default=5, show_default=True)
@click.option("--alone-runs", type=click.IntRange(0), default=1, show_default=True)
@click.option("--rate", default=200, show_default=True, help="Packets a second, of a pair.")
def main(kinds, network, igp, runs, alone_runs, rate):
    with several.slow_lab(several.NETWORKS[network](igp).with_hosts(), sidestep=False) as lab:
        simulator = several.simulator_of(lab)
        steps = {
            kind: list(islice(cycle(steps_of(kind, lab, simulator)), runs))
            for kind in kinds or KINDS
        }
        alone = {kind: losses_of(lab, own[:alone_runs], rate, False) for kind, own in steps.items()}
        lab.start_sidestep()
        lab.wait_ready()
        repaired = {kind: losses_of(lab, own, rate, True) for kind, own in steps.items()}
    rows = (
        [kind, statistics.median(alone[kind] or [0]), statistics.median(losses), max(losses)]
        for kind, losses in repaired.items()
    )
    title = f"Milliseconds lost by the worst pair, median of {runs}; a packet is {1000 / rate:g}"
    print_table(["Failures", "IGP alone>", "sidestep>", "At most>"], rows, title)
    click.echo(load_average())


if __name__ == "__main__":
    main()
