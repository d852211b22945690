"""Single changes in the simulation, with loop-free convergence on and IGPs up to 1.5 s apart.

python -m tests.benchmarks.changes [--generated 40] [--zoo 20] [--each 3] [--several N]
"""

import sys
from random import Random

import click

from sidestep.daemon.tools.experiments.networks import zoo, zoo_names
from tests.simulation import changes, several
from tests.simulation.judge import Violation
from tests.simulation.run import Network

MOST_ROUTERS = 20


@click.command(help=__doc__)
@click.option("--generated", default=40, show_default=True)
@click.option("--zoo", "sample", default=20, show_default=True)
@click.option("--each", default=3, show_default=True, help="Places for each kind of change.")
@click.option("--several", "sets", default=0, help="In their place, N sets of 2 to 4 failures.")
def main(generated, sample, each, sets):
    shapes = {f"generated {number}": changes.generated(number) for number in range(generated)}
    small = [name for name in zoo_names() if 5 <= len(zoo(name).routers()) <= MOST_ROUTERS]
    shapes |= {name: changes.from_database(zoo(name)) for name in Random(0).sample(small, sample)}
    failed = 0
    for seed, (name, shape) in enumerate(shapes.items()):
        try:
            if sets:
                found = list(
                    several.excesses(Network(shape), range(seed * sets, (seed + 1) * sets))
                )
            else:
                found = list(changes.excesses(shape, seed, each))
        except Violation as violation:
            found = [str(violation)]
        if found:
            failed += 1
            print(name, shape, *found, sep="\n  ", flush=True)
    print(f"{failed} of {len(shapes)} networks lost packets for longer than the reaction time.")
    sys.exit(bool(failed))


if __name__ == "__main__":
    main()
