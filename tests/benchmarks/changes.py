"""Single changes in the simulation, with loop-free convergence on and IGPs up to 1.5 s apart.

python -m tests.benchmarks.changes [--generated 40] [--zoo 20] [--each 3]
"""

import sys
from random import Random

import click

from sidestep.daemon.tools.experiments.networks import zoo, zoo_names
from tests.simulation import changes
from tests.simulation.judge import Violation

MOST_ROUTERS = 20


@click.command(help=__doc__)
@click.option("--generated", default=40, show_default=True)
@click.option("--zoo", "sample", default=20, show_default=True)
@click.option("--each", default=3, show_default=True, help="Places for each kind of change.")
def main(generated, sample, each):
    shapes = {f"generated {number}": changes.generated(number) for number in range(generated)}
    small = [name for name in zoo_names() if 5 <= len(zoo(name).routers()) <= MOST_ROUTERS]
    shapes |= {name: changes.from_database(zoo(name)) for name in Random(0).sample(small, sample)}
    failed = 0
    for seed, (name, shape) in enumerate(shapes.items()):
        try:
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
