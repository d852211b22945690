"""Random faults on real routers. Needs root.

python -m tests.benchmarks.chaos PART
"""

import random
import statistics
import sys
import time
from contextlib import ExitStack

import click

from sidestep.daemon.cli.common.output import print_table
from sidestep.daemon.tools.lab import Flow, Lab
from sidestep.daemon.tools.lab.measure import TOLERANCE_MS
from tests.benchmarks.load import busy_cores, load_average
from tests.lab.chaos import LINKS, PREFIXES, WITNESS, Chaos, chaos_network, lost_routes
from tests.lab.daemon_support import usage
from tests.lab.twins import beside_twins, let_twins_bypass_sidestep

RATE = 100


@click.group(help=__doc__)
def main():
    pass


@main.command()
@click.option("--igp", type=click.Choice(["ospf", "isis"]), default="ospf")
@click.option("--events", default=200, show_default=True)
@click.option("--seed", default=1, show_default=True)
def storm(igp, events, seed):
    """Bursts of faults while every core is busy. Each flow has a twin that only the IGP routes.

    After each burst all must settle. The exit status is 1 if a pair lost over 100 ms more than
    its twin.
    """
    rows, waits, excesses, sizes = [], [], [], random.Random(seed)
    with Lab(chaos_network(igp), sidestep=False) as lab, ExitStack() as stack:
        let_twins_bypass_sidestep(lab)
        lab.start_sidestep()
        chaos = Chaos(lab, igp, seed)
        chaos.settle()
        before = usage(lab, WITNESS)
        stack.enter_context(busy_cores())
        while (done := len(chaos.history)) < events:
            if not chaos.connected_pairs():
                chaos.mend()
                chaos.settle()
            flows = [Flow(*pair) for pair in chaos.connected_pairs()]
            with beside_twins(lab, flows, RATE) as losses:
                chaos.burst(sizes.randint(2, 6), dwell=2)
                waits.append(chaos.settle(60))
            excess = {flow[:2]: own - twin for flow, (own, twin) in losses.items()}
            excesses += excess.values()
            worse = {pair: ms for pair, ms in excess.items() if ms > TOLERANCE_MS}
            kinds = " ".join(kind for kind, _ in chaos.history[done:])
            rows.append([min(excess.values()), max(excess.values()), len(worse), kinds])
            click.echo(f"{time.strftime('%T')} {chaos.history[done:]} {worse}", err=True)
        after = usage(lab, WITNESS)
        crashes = sum(lab.log(name).count("Traceback") for name in PREFIXES)
    headers = ["Best pair>", "Worst pair>", "Pairs worse>", "Faults"]
    print_table(headers, rows, "Milliseconds lost in each burst, less the IGP's own")
    worse = sum(value > TOLERANCE_MS for value in excesses)
    better = sum(value < -TOLERANCE_MS for value in excesses)
    click.echo(
        f"{len(chaos.history)} faults in {len(waits)} bursts all settled, in "
        f"{statistics.median(waits):.1f} s at the median and {max(waits):.1f} s at most. Of "
        f"{len(excesses)} pairs, {worse} did worse than under the IGP alone and {better} better, "
        f"by over {TOLERANCE_MS} ms. {crashes} tracebacks. zebra needed {chaos.zebra_restarts} "
        f"restarts. {load_average()}"
    )
    click.echo(f"{WITNESS}'s daemon at the start: {before}; at the end: {after}.")
    sys.exit(bool(worse or crashes))


@main.command()
@click.option("--rounds", default=20, show_default=True)
def zebra(rounds):
    """Quick flaps with no sidestep, until zebra is left with routes that it failed to install."""
    rng = random.Random(1)
    with Lab(chaos_network("ospf"), sidestep=False) as lab:
        lab.wait_converged()
        for done in range(1, rounds + 1):
            for link in (rng.sample(rng.choice(LINKS), 2) for _ in range(2)):
                for _ in range(3):
                    lab.cut(*link)
                    time.sleep(rng.choice((0, 0.02, 0.06)))
                    lab.mend()
                    time.sleep(rng.choice((0, 0.02, 0.06)))
            time.sleep(3)
            if any(lost_routes(lab, name) for name in PREFIXES):
                time.sleep(15)
                if lost := {name: r for name in PREFIXES if (r := lost_routes(lab, name))}:
                    click.echo(f"18 s after round {done}, zebra has not installed {lost}.")
                    return
    click.echo(f"zebra installed every route in {rounds} rounds.")


if __name__ == "__main__":
    main()
