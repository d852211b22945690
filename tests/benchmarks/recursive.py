"""What BGP traffic loses, beside the IGP alone in the same lab. Needs root.

    python -m tests.benchmarks.recursive [cut | silent | exit]... [--igp ospf] [--routes 100000]

The lab is that of `tests/lab/bgp.py`, and each host sends to the first and the last prefix.
"""

import statistics
import time
from contextlib import suppress
from pathlib import Path

import click

from sidestep.core.errors import SetupError
from sidestep.daemon.cli.common.output import print_table
from sidestep.daemon.tools.lab import Meter
from sidestep.daemon.tools.lab.measure import rest_seconds
from tests.benchmarks.load import load_average
from tests.lab.bgp import STATIC, BgpLab
from tests.lab.daemon_support import status, usage
from tests.support import eventually

PARTS = {
    "cut": lambda lab: lab.cut("r1", "r2"),
    "silent": lambda lab: lab.cut("r1", "r2", silent=True),
    "exit": lambda lab: lab.fail_router("r2"),
}
RATE = 1000


def wait_idle(share=0.35, timeout=300):
    """Until the machine's cores are mostly free. To list large tables would keep them busy."""

    def ticks():
        values = list(map(int, Path("/proc/stat").read_text().split()[1:9]))
        return sum(values) - values[3] - values[4], sum(values)

    def idle():
        before = ticks()
        time.sleep(1)
        busy, total = (after - earlier for after, earlier in zip(ticks(), before, strict=True))
        return busy < share * total

    eventually(idle, "the routers are at rest", timeout)


def settle(lab, sidestep):
    if lab.count < 1000:
        lab.wait_ready() if sidestep else lab.wait_converged()
    else:
        time.sleep(3)
        names = lab.network.by_name.keys() - lab.dead_routers if sidestep else ()
        busy = {"absent", "waiting", "pinned", "holding"}
        eventually(
            lambda: busy.isdisjoint(status(lab, n)["state"] for n in names), "plans are in", 300
        )
        wait_idle(0.6)
    if sidestep and not lab.state.faults:
        lab.wait_protected(300)


def losses(lab, part, runs, sidestep):
    sources = ("r1", "r3", "r5") if part == "exit" else ("r1", "r5")
    flows = [flow for flow in lab.flows(*sources) if flow.prefix not in STATIC.values()]
    for _ in range(runs):
        time.sleep(rest_seconds(lab.network))
        with Meter(lab, *flows, rate=RATE) as meter:
            PARTS[part](lab)
            time.sleep(1)
            with suppress(SetupError):
                meter.wait_arriving(timeout=60)
            settle(lab, sidestep)
        worst = max(meter.results, key=lambda result: result.loss_ms)
        click.echo(f"{part}: {flows[meter.results.index(worst)][:4]} {worst}", err=True)
        lab.mend()
        if part == "exit":
            lab.route_to_customer()
        settle(lab, sidestep)
        yield worst.loss_ms


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option(
    "--igp", type=click.Choice(["ospf", "isis", "bird"]), default="ospf", show_default=True
)
@click.option("--routes", type=click.IntRange(2), default=3, help="With 1,000 or more, IPv4 only.")
@click.option("--runs", type=click.IntRange(1), default=10, show_default=True)
@click.option("--alone-runs", type=click.IntRange(1), help="Runs without sidestep, if fewer.")
@click.option("--hold-ms", type=int, help="sidestep's hold time, if not its default.")
def main(parts, igp, routes, runs, alone_runs, hold_ms):
    config, parts = f"[hold]\nhold_ms = {hold_ms}\n" if hold_ms else "", parts or list(PARTS)
    with BgpLab(igp, routes, config, dual_stack=routes < 1000) as lab:
        settle(lab, False)
        alone = {part: list(losses(lab, part, alone_runs or runs, False)) for part in parts}
        lab.start_sidestep()
        settle(lab, True)
        own = {part: list(losses(lab, part, runs, True)) for part in parts}
        megabytes = max(usage(lab, name).megabytes for name in lab.network.by_name)
    median = statistics.median
    rows = ([part, median(alone[part]), median(own[part]), max(own[part])] for part in parts)
    title = f"Milliseconds lost by the worst flow, median of {runs}; a packet is {1000 / RATE:g}"
    print_table(["Failure", "IGP alone>", "sidestep>", "At most>"], rows, title)
    click.echo(f"The largest daemon took {megabytes:.0f} MB. {load_average()}")


if __name__ == "__main__":
    main()
