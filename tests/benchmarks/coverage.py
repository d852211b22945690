"""Verify all of the Topology Zoo, the Rocketfuel maps and the BIRD mesh, and time the large ones.

python -m tests.benchmarks.coverage [zoo] [rocketfuel] [bird] [generated]
"""

import sys
import time
from random import Random
from statistics import median

from sidestep.core.model import Database
from sidestep.core.plan import CONFIGURABLE_METHODS, Method
from sidestep.core.simulator import Simulator, Tally
from sidestep.daemon import formats
from sidestep.daemon.cli.output import print_table
from sidestep.daemon.experiments.networks import zoo, zoo_names
from tests.networks import random_area
from tests.support import SHARED

HEADERS = ["Networks", "Repairable>", "Delivered>", "Looped>", "Plain LFA, links>", "CPU seconds>"]


def row(name, databases, alone=(Method.LFA,), pairs=0):
    start = time.process_time()
    total, plain = Tally(), []
    for database in databases:
        result = Simulator(database).verify(alone, pairs)
        total += result.score.total
        if result.score.links.repairable:
            plain.append(result.alone[Method.LFA].links.coverage)
    cells = [
        f"{total.repairable:,}",
        f"{total.delivered:,}",
        total.looped + total.looped_unrepairable,
        f"{'median ' * (len(plain) > 1)}{median(plain):.0%}",
        f"{time.process_time() - start:.1f}",
    ]
    return [name, *cells]


def rows(part):
    if part == "zoo":
        for metric in ("unit", "distance"):
            networks = [zoo(name, distances=metric == "distance") for name in zoo_names()]
            yield row(f"Topology Zoo, {len(networks)} networks, {metric} metrics", networks)
    elif part == "generated":
        areas = (random_area(Random(seed), most=14, overload=False) for seed in range(3000))
        yield row("3,000 generated networks", (Database.of([area]) for area in areas))
    else:
        paths = sorted((SHARED / part).glob("*"))
        if not paths:
            sys.exit(f"no data in {SHARED / part}")
        for path in paths:
            # All that `sidestep verify` does by default, so that the time is that command's.
            database = formats.load([path])
            name = f"{path.name}, {len(database.routers())} routers"
            yield row(name, [database], CONFIGURABLE_METHODS, 300)


def main():
    parts = sys.argv[1:] or ["zoo", "generated", "rocketfuel", "bird"]
    table = [each for part in parts for each in rows(part)]
    print_table(HEADERS, table)
    return any(repairable != delivered or looped for _, repairable, delivered, looped, *_ in table)


if __name__ == "__main__":
    sys.exit(main())
