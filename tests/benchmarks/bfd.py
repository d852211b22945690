"""Silent cuts with BFD at 10 ms x 3: whether the daemons' work makes it drop healthy links.

Needs root.

python -m tests.benchmarks.bfd
"""

import json
import random
import statistics
import time
from pathlib import Path

import click

from sidestep.daemon.tools.lab import Flow, Lab, ring
from sidestep.daemon.tools.lab.measure import trial
from tests.benchmarks.load import load_average

FLOW = Flow("r1", "r2")


@click.command(help=__doc__)
@click.option("--cuts", type=click.IntRange(1), default=10, show_default=True)
def main(cuts):
    def healthy_sessions():
        """One that drops counts that, or is made anew with another ID when OSPF drops it too."""
        ends = {lab.find_port(*pair)[1].address() for pair in (("r1", "r2"), ("r2", "r1"))}
        return {
            (peer["peer"], peer["id"], counters["session-down"])
            for name in lab.network.by_name
            for peer in json.loads(lab.vtysh(name, "show bfd peers json"))
            for counters in json.loads(lab.vtysh(name, "show bfd peers counters json"))
            if counters["peer"] == peer["peer"] not in ends
        }

    def waited():
        """For a core, by all the bfdds together, in milliseconds."""
        return sum(int(Path(f"/proc/{p}/schedstat").read_text().split()[1]) for p in pids) / 1e6

    def fail():
        time.sleep(random.random() / 100)
        before = waited()
        lab.cut("r1", "r2", silent=True)
        time.sleep(0.5)
        waits.append(waited() - before)

    with Lab(ring(6, "ospf", bfd=(10, 3))) as lab:
        lab.wait_ready()
        nodes, waits = lab.nodes.values(), []
        pids = [pid for n in nodes for pid in n.processes(lambda words: "bfdd" in words[0])]
        for _ in range(cuts):
            before = healthy_sessions()
            (result,) = trial(lab, [FLOW], fail, sidestep=True)
            dropped = f"{len(before - healthy_sessions())} of {len(before)} healthy sessions fell"
            click.echo(f"{time.strftime('%T')} A cut lost {result.loss_ms} ms, and {dropped}.")
    click.echo(
        f"In the half second after a cut the bfdds waited {statistics.median(waits):.0f} ms "
        f"for a core (median; at most {max(waits):.0f})."
    )
    click.echo(load_average())


if __name__ == "__main__":
    main()
