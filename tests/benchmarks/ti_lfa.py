"""Whether repairs cost what FRR's TI-LFA backups do, on FRR's own test topologies.

    python -m tests.benchmarks.ti_lfa FRR_SOURCE/tests/isisd/test_isis_spf.refout

It prints each backup route whose cost differs, and fails unless those are the known ones. The
topologies are in `../shared/data/frr-lfa`.
"""

import json
import re
from collections import Counter

import click

from sidestep.core.simulator import Outcome, Simulator
from sidestep.daemon.cli.common.output import print_table
from tests.core.repair.test_frr_lfa import database_of
from tests.support import SHARED

_CASE = re.compile(r"test isis topology (\d+) root (\S+) ti-lfa system-id (\S+)( pseudonode-id 1)?")
_ROUTE = re.compile(r"^ (\S+/\d+) +(\d+) +- ", re.MULTILINE)
_KNOWN = {("2", "rt1", "rt1.01", 5): 2, ("2", "rt5", "rt1.01", 40): 4, ("11", "rt2", "rt4", 10): 2}
"""FRR enters a failed LAN by another port, and its labels follow asymmetric metrics."""


def backups(text):
    """For each of FRR's backup routes: its case, its prefix, FRR's cost and the repair's."""
    listed = json.loads((SHARED / "frr-lfa/topologies.json").read_text())
    topologies = {str(topology["number"]): topology for topology in listed}
    for case in filter(None, map(_CASE.match, text.split("test# "))):
        number, root, neighbor, lan = case.groups()
        database, neighbor = database_of(topologies[number]), neighbor + ".01" * bool(lan)
        simulator = Simulator(database)
        failures = simulator.network.links(root, neighbor)[-1:]
        for prefix, theirs in _ROUTE.findall(case.string):
            metrics = {p.node: p.metric for p in database.areas[0].prefixes if p.prefix == prefix}
            journeys = simulator.paths(root, prefix, failures)
            assert {journey.outcome for journey in journeys} == {Outcome.DELIVERED}
            ours = max(journey.cost + metrics[journey.routers[-1]] for journey in journeys)
            yield number, root, neighbor, prefix, int(theirs), ours


@click.command(help=__doc__)
@click.argument("refout", type=click.File())
def main(refout):
    found = list(backups(refout.read()))
    rows = [row for row in found if row[-1] != row[-2]]
    headers = ["Topology", "Root", "Protected", "Prefix", "FRR>", "sidestep>"]
    print_table(headers, rows, f"{len(found) - len(rows)} of {len(found)} cost the same")
    assert len(found) == 111
    assert Counter((*case, ours - theirs) for *case, _, theirs, ours in rows) == _KNOWN


if __name__ == "__main__":
    main()
