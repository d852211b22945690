"""The fault scenarios of the tests, with sidestep and under the IGP alone. Needs root.

    python -m tests.benchmarks.faults [SCENARIO...] [--runs 3] [--labs 1] [--timers stock]

The worst pair may lose 100 ms more than the worst under the IGP alone, or 100 ms where nothing has
failed; and 10 ms more in a cut that has no repair. The exit status is 1 if it loses more.
"""

import statistics
import sys
from dataclasses import replace
from functools import cache

import click

from sidestep.daemon.cli.common.output import print_table
from sidestep.daemon.tools.lab.measure import TOLERANCE_MS
from tests.benchmarks.load import load_average
from tests.lab import prefix_scenarios, release_scenarios  # noqa: F401 (they add scenarios)
from tests.lab.fault_scenarios import SCENARIOS
from tests.lab.trials import running

NO_REPAIR_MS = 10


def trials_of(scenarios, **options):
    trials = {scenario: [] for scenario in scenarios}
    with running(scenarios, thorough=True, **options) as futures:
        for scenario, future in zip(scenarios, futures, strict=True):
            trials[scenario].append(trial := future.result())
            side = "sidestep" if trial.sidestep else "IGP alone"
            worst = trial.worst if trial.results else ""
            click.echo(f"{scenario.name}, {side}: {worst} {trial.seen}", err=True)
    return trials


@cache
def with_last_release(setup):
    def prepare(lab):
        setup.prepare(lab)
        release_scenarios.install(release_scenarios.LAST, lab, lab.network.by_name)

    return replace(setup, prepare=prepare)


def worst_losses(trials):
    return [round(trial.worst.loss_ms) if trial.results else 0 for trial in trials]


@click.command(help=f"{__doc__}\nScenarios: {', '.join(SCENARIOS)}.")
@click.argument("names", nargs=-1, type=click.Choice(list(SCENARIOS)), metavar="[SCENARIO]...")
@click.option("--runs", type=click.IntRange(1), default=3, show_default=True)
@click.option("--labs", type=click.IntRange(1), default=1, help="Run this many side by side.")
@click.option("--timers", type=click.Choice(["quick", "stock"]), help="[default: the scenario's]")
@click.option("--release", is_flag=True, help="Run the last release as well.")
def main(names, runs, labs, timers, release):
    scenarios = [SCENARIOS[name] for name in names or SCENARIOS for _ in range(runs)]
    repaired = trials_of(scenarios, labs=labs, timers=timers)
    alone = trials_of(scenarios, labs=labs, timers=timers, sidestep=False)
    rows = []
    for scenario, trials in repaired.items():
        ours, theirs = worst_losses(trials), worst_losses(alone[scenario])
        allowed = NO_REPAIR_MS if scenario.no_repair else TOLERANCE_MS
        bound = allowed + (0 if scenario.harmless else statistics.median(theirs))
        figures = statistics.median(theirs), max(theirs), statistics.median(ours), max(ours)
        pins = sum(len(trial.pins) for trial in trials)
        rows.append([scenario.name, *figures, pins, "yes" if figures[2] <= bound else "NO"])
    headers = ["Scenario", "IGP alone>", "At most>", "sidestep>", "At most>", "Pins>", "Met"]
    print_table(headers, rows, f"Milliseconds lost by the worst pair, median of {runs}")
    if release:
        old = [replace(each, setup=with_last_release(each.setup)) for each in scenarios]
        losses = {s: worst_losses(t) for s, t in trials_of(old, labs=labs, timers=timers).items()}
        figures = ([s.name, statistics.median(ms), max(ms)] for s, ms in losses.items())
        print_table(["Scenario", "Last release>", "At most>"], figures)
    click.echo(load_average())
    sys.exit(any(row[-1] != "yes" for row in rows))


if __name__ == "__main__":
    main()
