"""Whether repaired packets keep off a dear link that the IGP never uses. Needs root.

    python -m tests.benchmarks.detours radio
    python -m tests.benchmarks.detours abilene ROUTER ROUTER

`radio` has a twin fibre too. `abilene` gets the dear link between the routers that are named. Each
other link fails in turn, and then each router, with traffic between all pairs. SPF is put off by
half a second, so that the repairs carry it. The exit status is 1 if a packet takes the dear link,
or a pair loses over 5 ms.
"""

import sys
from dataclasses import replace
from functools import partial

import click

from sidestep.daemon.formats import load
from sidestep.daemon.formats.bundled import ABILENE
from sidestep.daemon.tools.lab import from_links
from sidestep.daemon.tools.lab.topologies import from_database
from tests.benchmarks.convergence import Bench, Change
from tests.lab.changes import DEAR, ChangingLab
from tests.lab.test_detours import LINKS, RADIO, SIZE, sent_by_radio, watch_radio
from tests.lab.timeline import watch_kernels


class LargePackets(Bench):
    def flows(self, change):
        return [flow._replace(size=SIZE) for flow in super().flows(change)]


def failures(lab, dear):
    for link in lab.network.links:
        (a, b), port = (port.node for port in link.ports), link.ports[0].interface
        if not lab.network.is_stub(link) and {a, b} != set(dear):
            cut = partial(lab.cut, a, port)
            yield Change(f"{a} {port} to {b} is cut", cut, [(a, b), (b, a)], fails=True)
    for name, hops in lab.expectation().hops.items():
        into = [(hop.neighbor, name) for hop in hops]
        yield Change(f"{name} dies", partial(lab.fail_router, name), into, name, True)


@click.command(help=__doc__)
@click.argument("name", type=click.Choice(["radio", "abilene"]))
@click.argument("dear", nargs=-1)
def main(name, dear):
    links, dear = LINKS, dear or RADIO[:2]
    if name == "abilene":
        ports = (link.ports for link in from_database(load([ABILENE])).links)
        links = [(a.node, b.node, a.metric) for a, b in ports]
    network = from_links([(*dear, DEAR), *links], "ospf", timers="quick").with_hosts()
    with ChangingLab(replace(network, dead_multiplier=10)) as lab:
        watch_kernels(lab)
        bench, taken = LargePackets(lab, [], 1000, False, False), 0
        bench.settle(True)
        bench.note_flood(lab.network.by_name)
        lab.delay_spf(*lab.network.by_name, milliseconds=500)
        watch_radio(lab, dear)
        for change in list(failures(lab, dear)):
            before = sent_by_radio(lab, dear)
            bench.measure(change, True)
            taken += (packets := sent_by_radio(lab, dear) - before)
            click.echo(f"  {packets} packets took the dear link", err=True)
            lab.mend()
            bench.settle(True)
    sys.exit(not bench.report() or taken > 0)


if __name__ == "__main__":
    main()
