"""Random faults on real routers. Needs root.

python -m tests.benchmarks.chaos PART
"""

import random
import statistics
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import click

from sidestep.daemon.cli.output import print_table
from sidestep.daemon.tools.lab import Flow, Lab, Meter
from sidestep.daemon.tools.lab.measure import TOLERANCE_MS
from tests.benchmarks.load import busy_cores, load_average
from tests.lab.chaos import LINKS, PREFIXES, WITNESS, Chaos, chaos_network, lost_routes
from tests.lab.daemon_support import usage

RATE = 50


@click.group(help=__doc__)
def main():
    pass


def burst_on_both(storms, size):
    """Each pair's loss in each lab, and the seconds that the first took to settle."""
    flows = [Flow(*pair) for pair in storms[0].connected_pairs()]

    def burst(storm):
        storm.burst(size, dwell=2)
        return storm.settle(60)

    with ExitStack() as stack, ThreadPoolExecutor() as pool:
        meters = [stack.enter_context(Meter(storm.lab, *flows, rate=RATE)) for storm in storms]
        began = time.time()
        wait, _ = pool.map(burst, storms)
    # A pair that the burst has parted loses all until the end, in both labs.
    joined = storms[0].connected_pairs()
    losses = zip(flows, *(meter.loss_since(began) for meter in meters), strict=True)
    return {flow[:2]: pair for flow, *pair in losses if flow[:2] in joined}, wait


@main.command()
@click.option("--igp", type=click.Choice(["ospf", "isis"]), default="ospf")
@click.option("--events", default=200, show_default=True)
@click.option("--seed", default=1, show_default=True)
@click.option(
    "--control", is_flag=True, help="No sidestep in either lab, to show what chance does."
)
def storm(igp, events, seed, control):
    """The same bursts of faults in two labs, one with sidestep, while every core is busy.

    After each burst all must settle. The exit status is 1 if a pair lost over 100 ms more than
    under the IGP alone.
    """
    rows, waits, excesses, sizes = [], [], [], random.Random(seed)
    with ExitStack() as stack:
        storms = [
            Chaos(stack.enter_context(Lab(chaos_network(igp), sidestep=on)), igp, seed, on)
            for on in (not control, False)
        ]
        ours, theirs = storms
        for each in storms:
            each.settle()
        before = None if control else usage(ours.lab, WITNESS)
        stack.enter_context(busy_cores())
        while (done := len(ours.history)) < events:
            if not ours.connected_pairs():
                ours.mend(), theirs.mend(), ours.settle(), theirs.settle()
            losses, wait = burst_on_both(storms, sizes.randint(2, 6))
            waits.append(wait)
            excess = [mine - alone for mine, alone in losses.values()] or [0]
            excesses += excess
            worst = [max(column) for column in zip((0, 0), *losses.values(), strict=True)]
            worse = sum(value > TOLERANCE_MS for value in excess)
            kinds = " ".join(kind for kind, _ in ours.history[done:])
            rows.append([worst[1], worst[0], worse, max(excess), kinds])
            click.echo(f"{rows[-1][:4]} {ours.history[done:]}", err=True)
        after = None if control else usage(ours.lab, WITNESS)
        crashes = sum(ours.lab.log(name).count("Traceback") for name in PREFIXES)
    headers = [
        "IGP alone>",
        "Control>" if control else "sidestep>",
        "Pairs worse>",
        "By>",
        "Faults",
    ]
    print_table(headers, rows, "Milliseconds lost by the worst pair of each burst")
    worse = sum(value > TOLERANCE_MS for value in excesses)
    better = sum(value < -TOLERANCE_MS for value in excesses)
    click.echo(
        f"{len(ours.history)} faults in {len(waits)} bursts all settled, in "
        f"{statistics.median(waits):.1f} s at the median and {max(waits):.1f} s at most. Of "
        f"{len(excesses)} pairs, {worse} did worse than under the IGP alone and {better} better, "
        f"by over {TOLERANCE_MS} ms. {crashes} tracebacks. zebra needed {ours.zebra_restarts} "
        f"restarts, and {theirs.zebra_restarts} under the IGP alone. {load_average()}"
    )
    if before:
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
