"""What allowed traffic loses among routers that filter, beside the IGP alone. Needs root.

    python -m tests.benchmarks.blocks

The exit status is 1 if a flow loses over 100 ms more than its twin, which only the IGP routes.
"""

import sys

import click

from sidestep.daemon.tools.lab.measure import TOLERANCE_MS
from tests.benchmarks.load import load_average
from tests.lab.blocks import through_each_change


@click.command(help=__doc__)
def main():
    excesses = []
    for name, _, losses in through_each_change():
        flow, (own, twin) = max(losses.items(), key=lambda item: item[1].own - item[1].twin)
        click.echo(f"After {name}, {own:g} ms were lost, and {twin:g} by the IGP alone: {flow}")
        excesses.append(own - twin)
    click.echo(load_average())
    sys.exit(max(excesses) > TOLERANCE_MS)


if __name__ == "__main__":
    main()
