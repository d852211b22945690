"""Verify all of the Topology Zoo, the Rocketfuel maps and the BIRD mesh, and time the large ones.

python -m tests.benchmarks.coverage [zoo] [rocketfuel] [bird] [generated]
python -m tests.benchmarks.coverage double [unit] [distance]
"""

import json
import os
import sys
import time
from random import Random
from statistics import median

from sidestep.core.model import Database
from sidestep.core.plan import Method
from sidestep.core.simulator import DoubleFailures, Kind, Simulator, Tally
from sidestep.core.simulator.results import Stretch
from sidestep.daemon.cli.common.output import print_table
from sidestep.daemon.tools.experiments.networks import zoo, zoo_names
from sidestep.daemon.tools.workers import Workers
from tests.networks import random_area
from tests.support import SHARED, sidestep

HEADERS = ["Networks", "Repairable>", "Delivered>", "Looped>", "Plain LFA, links>"]
HEADERS += "Mean stretch>", "Worst, links>", "CPU seconds>"


def many(name, databases):
    start = time.process_time()
    total, plain, stretch, worst = Tally(), [], Stretch(), 1
    for database in databases:
        result = Simulator(database).verify([Method.LFA])
        total += result.score.total
        stretch.percents += result.score.stretch.percents
        detours = result.detours.items()
        worst = max([worst, *(d.stretch for (f, _), d in detours if f.kind is Kind.LINK)])
        if result.score.links.repairable:
            plain.append(result.alone[Method.LFA].links.coverage)
    looped = total.looped + total.looped_unrepairable
    seconds = round(time.process_time() - start)
    figures = f"median {median(plain):.0%}", f"{stretch.mean:.3f}", f"{worst:.2f}"
    return [name, total.repairable, total.delivered, looped, *figures, seconds]


def one(path):
    """By the command itself, with all that it does by default."""
    start = os.times()
    report = json.loads(sidestep("verify", path, "--json", "--all").stdout)
    seconds = round(sum(os.times()[2:4]) - sum(start[2:4]))
    links = [
        tally for kind, tally in report["alone"]["lfa"]["failures"].items() if kind != "router"
    ]
    plain = sum(t["delivered"] for t in links) / sum(t["repairable"] for t in links)
    looped = report["looped"] + report["looped_unrepairable"]
    worst = max([1, *(d["stretch"] for d in report["detours"] if d["failure"]["kind"] == "link")])
    figures = f"{plain:.0%}", f"{report['stretch']['mean']:.3f}", f"{worst:.2f}"
    return [path.name, report["repairable"], report["delivered"], looped, *figures, seconds]


def rows(part):
    if part == "zoo":
        for metric in ("unit", "distance"):
            networks = [zoo(name, distances=metric == "distance") for name in zoo_names()]
            yield many(f"Topology Zoo, {len(networks)} networks, {metric} metrics", networks)
    elif part == "generated":
        areas = (random_area(Random(seed), most=14, overload=False) for seed in range(2000))
        yield many("2,000 generated networks", (Database.of([area]) for area in areas))
    elif paths := sorted((SHARED / part).glob("*")):
        yield from map(one, paths)
    else:
        sys.exit(f"no data in {SHARED / part}")


def double(metrics):
    """Every pair of failures, in every network of the Zoo."""
    table, lost = [], 0
    for metric in metrics or ["unit"]:
        total, start = DoubleFailures(), sum(os.times()[:4])
        for name in zoo_names():
            simulator = Simulator(zoo(name, distances=metric == "distance"))
            total.add(result := simulator.verify(pairs=sys.maxsize, mapper=Workers(None)).double)
            total.pairs += result.pairs
        tally, seconds = total.tally, round(sum(os.times()[:4]) - start)
        counts = tally.repairable, tally.delivered, total.by_last_resort
        looped = tally.looped + tally.looped_unrepairable
        table.append([metric, total.pairs, *counts, looped, seconds])
        lost += tally.dropped + looped
    headers = "Pairs>", "Repairable>", "Delivered>", "By last resort>", "Looped>", "CPU seconds>"
    print_table(["Metrics", *headers], table, f"Topology Zoo, {len(zoo_names())} networks")
    return bool(lost)


def main():
    if sys.argv[1:2] == ["double"]:
        return double(sys.argv[2:])
    parts = sys.argv[1:] or ["zoo", "generated", "rocketfuel", "bird"]
    table = [each for part in parts for each in rows(part)]
    print_table(HEADERS, table)
    return any(repairable != delivered or looped for _, repairable, delivered, looped, *_ in table)


if __name__ == "__main__":
    sys.exit(main())
