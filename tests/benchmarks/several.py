"""What the worst pair of hosts loses when several things fail. Needs root.

    python -m tests.benchmarks.several [KIND]... [--network k33] [--igp ospf] [--runs 5]

Every router waits a second before each SPF run. Each run fails another set, which leaves the other
routers connected and which the kernel's repairs alone would not survive. The IGP alone is measured
on the first of those sets. Each run has a new lab, since zebra 8.4 can lose routes at a mend.
All the routers' forwarders share the machine, so only pairs beside the failures send at full rate.
"""

import random
import statistics
import time
from functools import partial
from itertools import cycle, islice

import click

from sidestep.daemon.cli.common.output import print_table
from sidestep.daemon.tools.lab import Lab, Meter, every_pair
from sidestep.daemon.tools.lab.measure import TOLERANCE_MS, rest_seconds
from sidestep.daemon.tools.lab.topologies import IGPS
from tests.benchmarks import traffic
from tests.benchmarks.load import load_average
from tests.lab import several

SETS = {"two-links": (2, 0), "three-links": (3, 0), "link-and-router": (1, 1)}
KINDS = [*SETS, "second-cut"]


def failures_of(kind, network, simulator):
    """Each as a function of a lab, with the links that it cuts and the routers that it kills."""
    if kind in SETS:
        for links, routers in several.hard_sets(simulator, network, *SETS[kind]):
            yield partial(Lab.fail_together, links=links, routers=routers), links, routers
    else:
        pauses = random.Random(0)
        for first, second in several.detours(simulator, network):
            pause = round(pauses.random(), 2)
            yield (
                partial(several.cut_twice, first=first, second=second, pause=pause),
                (first, second),
                (),
            )


def loss_of(network, fail, links, dead, rate, others, config, *, sidestep):
    graph = several.router_graph(network)
    with several.slow_lab(network, config, sidestep=sidestep) as lab:
        time.sleep(1 + rest_seconds(network))
        ends = {f"h-{name}" for link in (*links, *graph.edges(dead)) for name in link}
        gone = {f"h-{name}" for name in dead}
        flows = [
            flow._replace(every=1 if {flow.source, flow.target} <= ends else max(1, rate // others))
            for flow in every_pair(network)
            if gone.isdisjoint((flow.source, flow.target))
        ]
        with Meter(lab, *flows, rate=rate) as meter:
            began = time.time()
            fail(lab)
            time.sleep(1)
            lab.wait_ready() if sidestep else lab.wait_converged()
        found = traffic.losses(meter, flows, rate, began)
        if (loss := found[0].milliseconds) > TOLERANCE_MS and sidestep:
            traffic.explain(lab, found, began)
    click.echo(f"{fail.keywords}, {'sidestep' if sidestep else 'IGP alone'}: {loss:g}", err=True)
    return loss


@click.command(help=__doc__)
@click.argument("kinds", nargs=-1, type=click.Choice(KINDS))
@click.option("--network", type=click.Choice(list(several.NETWORKS)), default="k33")
@click.option("--igp", type=click.Choice(list(IGPS)), default="ospf", show_default=True)
@click.option("--runs", type=click.IntRange(1), default=5, show_default=True)
@click.option("--alone-runs", type=click.IntRange(0), default=1, show_default=True)
@click.option("--rate", default=200, show_default=True, help="Packets a second, of a pair.")
@click.option("--others", default=20, show_default=True, help="The same, further off.")
@click.option("--interval-ms", default=10, show_default=True, help="Of sidestep's probes.")
def main(kinds, network, igp, runs, alone_runs, rate, others, interval_ms):
    network, rows = several.NETWORKS[network](igp).with_hosts(), []
    with several.slow_lab(network, sidestep=False) as lab:
        simulator = several.simulator_of(lab)
    options = rate, others, f"[detect]\ninterval_ms = {interval_ms}\n"
    for kind in kinds or KINDS:
        sets = list(islice(cycle(failures_of(kind, network, simulator)), runs))
        alone = [loss_of(network, *each, *options, sidestep=False) for each in sets[:alone_runs]]
        losses = [loss_of(network, *each, *options, sidestep=True) for each in sets]
        rows.append([kind, statistics.median(alone or [0]), statistics.median(losses), max(losses)])
    title = f"Milliseconds lost by the worst pair, median of {runs}; a packet is {1000 / rate:g}"
    print_table(["Failures", "IGP alone>", "sidestep>", "At most>"], rows, title)
    click.echo(load_average())


if __name__ == "__main__":
    main()
