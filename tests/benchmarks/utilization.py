"""`load` beside a naive calculation on SNDlib, or beside the counters of a lab's links.

python -m tests.benchmarks.utilization sndlib
sudo python -m tests.benchmarks.utilization lab [--multipath]
sudo python -m tests.benchmarks.utilization full-link
"""

import time
from itertools import permutations
from pathlib import Path

import click

from sidestep.core.load import State, Traffic
from sidestep.core.model import Database
from sidestep.core.multipath import Multipath
from sidestep.core.simulator import Simulator
from sidestep.daemon.tools.experiments.networks import sndlib, sndlib_names
from sidestep.daemon.tools.lab import Flow, Lab, Meter, Sidestep, every_pair, from_links
from tests.core.load import naive
from tests.lab.trials import set_sysctl

LINKS = [(f"r{n}", f"r{n % 7 + 1}", 10) for n in range(1, 8)] + [("r2", "r5", 25)]
RATE, SIZE, ETHERNET, SECONDS = 160, 1400, 14, 15


@click.group(help=__doc__)
def main():
    pass


@main.command("sndlib")
def beside_naive():
    for name in sndlib_names():
        database, demands = sndlib(name)
        loads = Traffic(Simulator(database), demands).under_each_failure()
        expected = naive.at_rest_and_converged(database, demands)
        error = max(
            abs(load.amount - theirs[load.channel[:2]]) / max(theirs.values())
            for state, theirs in zip((State.NORMAL, State.CONVERGED), expected, strict=True)
            for load in loads[state]
        )
        print(f"{name}: the greatest difference is {error:.1g} of the busiest link", flush=True)


def byte_rates(lab):
    """What each router sends to each neighbor."""

    def counters():
        for link in lab.network.links:
            for near, far in permutations(link.ports):
                table = Path(f"/proc/{lab.node(near.node).holder.pid}/net/dev").read_text()
                sent = table.split(f"{near.interface}:")[1].split()[8]
                yield (near.node, far.node), (int(sent), time.monotonic())

    before = dict(counters())
    time.sleep(SECONDS)
    return {
        arc: (sent - before[arc][0]) / (now - before[arc][1]) for arc, (sent, now) in counters()
    }


def hash_ports(lab):
    """With one seed, a flow that took the dearer path at one router would at the next too."""
    for seed, name in enumerate(lab.network.by_name, 1):
        set_sysctl(lab, name, "ipv4/fib_multipath_hash_policy", 1)
        set_sysctl(lab, name, "ipv4/fib_multipath_hash_seed", seed)


def settle(lab):
    """Sharing begins a while after the last change."""
    lab.wait_ready()
    time.sleep(4)


@main.command("full-link")
def full_link():
    """Flows of 12 Mbit/s in all, whose shortest path and a dearer one each carry 10."""
    links = ("a", "b"), ("b", "d"), ("a", "c", 12), ("c", "d")
    flow = Flow("h-a", "h-d", new_flows=True, size=SIZE)
    for name, config in ("ECMP", ""), ("mDT", '[multipath]\nmethod = "mdt"\n'):
        network = from_links(links, "ospf", dead_multiplier=60).with_hosts()
        with Lab(network.with_routers(sidestep=Sidestep(extra=config))) as lab:
            hash_ports(lab)
            for neighbor in "bc":
                lab.limit_rate("a", neighbor, 10)
            settle(lab)
            with Meter(lab, flow, rate=12_000_000 // 8 // SIZE) as meter:
                time.sleep(SECONDS)
        print(f"{name}: {meter.results[0].lost} of {meter.results[0].sent} packets lost")


@main.command("lab")
@click.option("--cut", nargs=2, default=("r6", "r7"), show_default=True)
@click.option("--multipath", is_flag=True)
def beside_counters(cut, multipath):
    """All pairs of hosts send alike, since a router does not hash its own packets by port.

    The IGP is frozen for the repair, so that it lasts."""
    simulator = Simulator(Database.from_links(LINKS))
    demands = dict.fromkeys(permutations(simulator.database.routers(), 2), RATE * (SIZE + ETHERNET))
    sharing = Multipath() if multipath else None
    predicted = Traffic(simulator, demands, multipath=sharing).under(
        [simulator.network.links(*cut)]
    )
    network = from_links(LINKS, "ospf", dead_multiplier=60).with_hosts()
    network = network.with_routers(sidestep=Sidestep(extra="[multipath]\n" * multipath))
    flows = every_pair(network, new_flows=True, size=SIZE)
    with Lab(network) as lab:
        hash_ports(lab)
        settle(lab)
        idle = byte_rates(lab)
        with Meter(lab, *flows, rate=RATE):
            measured = {State.NORMAL: byte_rates(lab)}
            for name in lab.network.by_name:
                lab.stall_igp(name)
            lab.cut(*cut)
            measured[State.REPAIR] = byte_rates(lab)
            for name in lab.network.by_name:
                lab.resume_igp(name)
            settle(lab)
            measured[State.CONVERGED] = byte_rates(lab)
    for state, rates in measured.items():
        pairs = [
            (load, rates[load.channel[:2]] - idle[load.channel[:2]]) for load in predicted[state]
        ]
        errors = [rate / load.amount - 1 for load, rate in pairs if load.amount]
        print(
            f"{state}: counters less probes are {min(errors):+.1%} to {max(errors):+.1%} of `load`"
        )
        for load, rate in pairs:
            print(
                "  {} to {}: {:,.0f} bytes a second, and {:,.0f}".format(
                    *load.channel[:2], load.amount, rate
                )
            )


if __name__ == "__main__":
    main()
