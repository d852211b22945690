"""sidestep beside IGPs that have their stock timers. Needs root.

    python -m tests.benchmarks.stock PART

Such IGPs mostly wait, so several labs run side by side. The exit status is 1 if a target is missed.
"""

import random
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import click

from sidestep.daemon.cli.common.output import print_table
from sidestep.daemon.tools.lab import Flow, Lab, Meter, Software, ring
from sidestep.daemon.tools.lab.measure import Figures
from sidestep.daemon.tools.lab.topologies import IGPS
from tests.benchmarks.load import load_average
from tests.lab.daemon_support import status
from tests.lab.trials import sequence_numbers, wait_no_floods


@click.group(help=__doc__)
def main():
    pass


def idle_floods(network, seconds):
    with Lab(network) as lab:
        lab.wait_ready(180)
        before, began, whole = wait_no_floods(lab), time.monotonic(), True
        generations = [status(lab, name)["generation"] for name in network.by_name]
        while time.monotonic() < began + seconds:
            time.sleep(2)
            whole &= all(status(lab, name).get("island") == 3 for name in network.by_name)
        whole &= generations == [status(lab, name)["generation"] for name in network.by_name]
        after = sequence_numbers(lab)
    floods = abs(sum(after) - sum(before)) or int(after != before)
    click.echo(row := [network.igp_title, floods, "yes" if whole else "NO"], err=True)
    return row


@main.command()
@click.option("--seconds", default=300, show_default=True)
def idle(seconds):
    """The LSAs and LSPs that three idle routers send. An IGP alone refreshes none so soon."""
    networks = [ring(3, igp, timers="stock") for igp in IGPS]
    networks += [network.with_routers(software=Software.FRR10) for network in networks[:3]]
    with ThreadPoolExecutor(len(networks)) as pool:
        rows = list(pool.map(lambda network: idle_floods(network, seconds), networks))
    print_table(["IGP", "Floods>", "Whole island"], rows, f"In {seconds} idle seconds")
    click.echo(load_average())
    sys.exit(any(row[1:] != [0, "yes"] for row in rows))


def random_cuts(igp, count):
    """Traffic flows until the daemons are `ready` again, however long the IGP holds back."""
    network, results = ring(5, igp, timers="stock"), []
    flows = [Flow(*ends, network.versions[0]) for ends in (("r1", "r2"), ("r2", "r1"))]
    with Lab(network) as lab:
        for _ in range(count):
            lab.mend()
            lab.wait_ready()
            time.sleep(random.uniform(0, 6))
            with Meter(lab, *flows) as meter:
                lab.cut("r1", "r2")
                time.sleep(0.2)
                lab.wait_ready()
            results.append(meter.results)
            click.echo([result.loss_ms for result in meter.results], err=True)
    return results


@main.command()
@click.option("--igp", type=click.Choice(list(IGPS)), default="ospf", show_default=True)
@click.option("--labs", type=click.IntRange(1), default=4, show_default=True)
@click.option("--each", type=click.IntRange(1), default=5, show_default=True, help="Cuts a lab.")
def cuts(igp, labs, each):
    """Cuts at random moments. The targets are a median of 2 ms, and 50 ms at most."""
    with ThreadPoolExecutor(labs) as pool:
        trials = [
            t for series in pool.map(random_cuts, [igp] * labs, [each] * labs) for t in series
        ]
    ends = [Figures.of(results) for results in zip(*trials, strict=True)]
    rows = ([title, *figures] for title, figures in zip(("near end", "far end"), ends, strict=True))
    print_table(["Milliseconds lost", "Median>", "Worst>", "Gap>", "Loops>", "Cuts>"], rows)
    click.echo(load_average())
    sys.exit(any(figures.loss_ms > 2 or figures.worst_ms > 50 for figures in ends))


if __name__ == "__main__":
    main()
