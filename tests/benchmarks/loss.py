"""Traffic lost to a failure in the lab, with and without sidestep. Needs root.

    python -m tests.benchmarks.loss [SCENARIO...] [--cuts 10] [--timers stock] [--json]

Each failure after the first follows the mending of the one before, and traffic flows until every
daemon is ready again. The exit status is 1 if a target is missed.
"""

import sys
from dataclasses import replace

import click

from sidestep.daemon.cli.common.output import print_json, print_table
from sidestep.daemon.tools.lab import Lab
from sidestep.daemon.tools.lab.measure import Figures, trial
from tests.benchmarks.loss_scenarios import SCENARIOS


def series(scenario, cuts, timers, sidestep):
    """Each flow's results over all the cuts."""
    network = scenario.network if sidestep else scenario.baseline or scenario.network
    flows = list(scenario.flows.values())
    with Lab(replace(network, timers=timers), sidestep=sidestep) as lab:
        if sidestep:
            lab.wait_ready()
        else:
            lab.wait_converged()
        trials = [
            trial(lab, flows, lambda: scenario.fail(lab), sidestep=sidestep) for _ in range(cuts)
        ]
        if sidestep:
            explain_loops(lab, flows, trials)
    return dict(zip(scenario.flows, zip(*trials, strict=True), strict=True))


def explain_loops(lab, flows, trials):
    for cut, results in enumerate(trials, 1):
        for flow, result in zip(flows, results, strict=True):
            if result.looped:
                failures = lab.ask(flow.source, "events")["failures"]
                click.echo(f"A loop in cut {cut}: {result}\n{flow.source} saw {failures}", err=True)


def measure(name, cuts, baseline_cuts, timers):
    scenario = SCENARIOS[name]
    repaired = series(scenario, cuts, timers, sidestep=True)
    alone = series(scenario, baseline_cuts, timers, sidestep=False)
    for flow, results in repaired.items():
        ours, theirs = Figures.of(results), Figures.of(alone[flow])
        limit = scenario.most_ms
        if scenario.share:
            limit = min(limit, scenario.share * theirs.loss_ms)
        yield {
            "scenario": name,
            "flow": flow,
            "without": theirs._asdict() | {"losses": [result.loss_ms for result in alone[flow]]},
            "with": ours._asdict() | {"losses": [result.loss_ms for result in results]},
            "target_ms": round(limit, 2),
            "met": ours.loss_ms <= limit and not ours.loops,
        }


@click.command(help=f"{__doc__}\nScenarios: {', '.join(SCENARIOS)}.")
@click.argument("names", nargs=-1, type=click.Choice(list(SCENARIOS)), metavar="[SCENARIO]...")
@click.option("--cuts", type=click.IntRange(1), default=10, show_default=True)
@click.option("--baseline-cuts", type=click.IntRange(1), help="Cuts without sidestep, if fewer.")
@click.option("--timers", type=click.Choice(["quick", "stock"]), default="quick", show_default=True)
@click.option("--json", "as_json", is_flag=True)
def main(names, cuts, baseline_cuts, timers, as_json):
    rows = []
    for name in names or SCENARIOS:
        for row in measure(name, cuts, baseline_cuts or cuts, timers):
            rows.append(row)
            losses = " ".join(f"{loss:g}" for loss in row["with"]["losses"])
            click.echo(f"{name}, {row['flow']}: {losses}", err=True)
    if as_json:
        print_json(rows)
    else:
        headers = "Scenario,Flow,IGP alone>,Loops>,sidestep>,Worst>,Gap>,Loops>,Target>,Met"
        cells = (
            [
                row["scenario"],
                row["flow"],
                *(row["without"][key] for key in ("loss_ms", "loops")),
                *(row["with"][key] for key in ("loss_ms", "worst_ms", "gap_ms", "loops")),
                row["target_ms"],
                "yes" if row["met"] else "NO",
            ]
            for row in rows
        )
        print_table(headers.split(","), cells, f"Milliseconds lost, median of {cuts}")
    sys.exit(not all(row["met"] for row in rows))


if __name__ == "__main__":
    main()
