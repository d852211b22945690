"""What the worst pair of hosts loses while real routers converge. Needs root.

    python -m tests.benchmarks.convergence [changes | restart | moved]... [--igp ospf] [--runs 10]

The parts `link`, `metric` and `router` are those of `changes`, one at a time.
Under FRR, two routers run SPF 500 ms late. The IGP alone is measured in the same lab, beforehand.
Pairs whose shortest paths do not pass the link or router that changes send 50 packets a second.
"""

import statistics
import time
from dataclasses import replace
from functools import partial

import click

from sidestep.daemon.cli.output import print_table
from sidestep.daemon.formats import load
from sidestep.daemon.formats.bundled import ABILENE
from sidestep.daemon.tools.lab import Flow, Link, Meter, from_links, many_prefixes, ring
from sidestep.daemon.tools.lab.measure import WorstPair, rest_seconds
from sidestep.daemon.tools.lab.topologies import IGPS, from_database
from tests.benchmarks.load import load_average
from tests.lab.changes import ChangingLab
from tests.lab.daemon_support import usage

_WITH_A_LAN = [Link.shared("r1", "r2", "r9"), ("r9", "r3"), *ring(8).links[1:]]
NETWORKS = {
    "ring": (partial(ring, 8), ("r1", "r2"), ("r3", "r7")),
    "lan": (partial(from_links, _WITH_A_LAN), ("r1", "r2"), ("r3", "r7")),
    "abilene": (
        partial(from_database, load([ABILENE])),
        ("Kansas-City", "Denver"),
        ("Indianapolis", "Sunnyvale"),
    ),
}
"""Each with the link that changes, and the late routers."""
MOST_MS = 20
ROOM_FOR_IPV6_TUNNELS = 1556
MOVING, STAYING = "172.16.0.0/24", ("172.17.0.0/24", "172.18.0.0/24")


def worst(lab, results):
    """A loss above the target is explained, if sidestep runs."""
    flow, loss = WorstPair.of(list(results), list(results.values()))
    alive = (name for name in lab.network.by_name if name not in lab.dead_routers)
    if loss > MOST_MS and (daemons := list(filter(lab.sidestep_pids, alive))):
        click.echo(f"{flow.source} to {flow.target}: {results[flow]}", err=True)
        for name in daemons:
            if last := lab.ask(name)["last_transition"]:
                times = (
                    f"{key} {(last[key] or 0) % 100:.2f}" for key in ("frozen", "steered", "ended")
                )
                click.echo(
                    f"  {name}: {', '.join(times)}, {last['ending']}; silent {last['silent']}",
                    err=True,
                )
    return loss


def changes(lab, link, rate, sidestep, only=""):
    near, measure = link[0], partial(lab.measure, sidestep=sidestep, rate=rate)
    on_link, in_transit = lab.passing(*link), _in_transit(lab, near)
    for name, step in lab.steps(*link).items():
        if not name.startswith(only):
            continue
        lab.rest()
        closely = on_link if name.startswith(("link", "metric")) else in_transit
        dying = near * (name.startswith("router"))
        yield name, worst(lab, measure(step, closely=closely, without=dying))


def _in_transit(lab, router):
    return {flow for flow in lab.passing(router) if f"h-{router}" not in (flow.source, flow.target)}


def restart(lab, link, rate, sidestep):
    lab.rest()
    step = partial(lab.restart_drained, link[0], sidestep=sidestep)
    flows = {"closely": _in_transit(lab, link[0]), "without": link[0]}
    yield "drained restart", worst(lab, lab.measure(step, sidestep=sidestep, rate=rate, **flows))


class FollowingMeter(Meter):
    def follow(self, old, new):
        """From now on only the new router takes the packets."""
        address, _ = self._receivers[0].getsockname()
        route = "local", address, "dev", "lo"
        self._lab.run(new, "ip", "route", "replace", *route)
        self._stack.callback(self._lab.run, new, "ip", "route", "del", *route)
        self._lab.run(old, "ip", "route", "del", *route)
        self._receivers = [
            self._socket(new, 4, address, self._stack, port=receiver.getsockname()[1])
            for receiver in self._receivers
        ]


def moved(lab, _, rate, sidestep):
    """The time from the old router's withdrawal until the last host's packets get to the new."""
    time.sleep(rest_seconds(lab.network))
    owners = [router for router in lab.network.routers if router.externals]
    new, old = (router.name for router in sorted(owners, key=lambda r: MOVING in r.externals))
    flows = [Flow(host.name, old, prefix=MOVING) for host in lab.network.hosts]
    with FollowingMeter(lab, *flows, rate=rate) as meter:
        meter.follow(old, new)
        lab.announce(new, MOVING, True)
        time.sleep(0.5)
        withdrawn = time.time()
        lab.announce(old, MOVING, False)
        time.sleep(1)
        lab.wait_ready() if sidestep else lab.wait_converged()
    yield "moved prefix", max(meter.loss_since(withdrawn))


PARTS = {part.__name__: part for part in (changes, restart, moved)}
PARTS |= {kind: partial(changes, only=kind) for kind in ("link", "metric", "router")}


def losses_of(parts, runs, *arguments):
    losses = {}
    for part in parts:
        for _ in range(runs):
            for name, loss in PARTS[part](*arguments):
                losses.setdefault(name, []).append(loss)
                click.echo(f"{name}: {loss:g}", err=True)
    return losses


def prepared(network, link, parts, prefixes):
    network = network.with_routers(link[1], kernel_externals=many_prefixes(prefixes))
    if 6 in network.versions:
        links = (replace(each, mtu=ROOM_FOR_IPV6_TUNNELS) for each in network.links)
        network = replace(network, links=tuple(links))
    if "moved" in parts:
        old, new = network.routers[0].name, network.routers[len(network.routers) // 2].name
        network = network.with_routers(old, externals=(STAYING[0], MOVING))
        network = network.with_routers(new, externals=(STAYING[1],))
    return network.with_hosts()


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--network", type=click.Choice(list(NETWORKS)), default="ring", show_default=True)
@click.option("--igp", type=click.Choice(list(IGPS)), default="ospf", show_default=True)
@click.option("--timers", type=click.Choice(["quick", "stock"]), default="quick", show_default=True)
@click.option("--runs", type=click.IntRange(1), default=10, show_default=True)
@click.option("--alone-runs", type=click.IntRange(1), help="Runs without sidestep, if fewer.")
@click.option("--rate", default=500, show_default=True, help="Packets a second, of a pair.")
@click.option("--hold-ms", type=int, help="sidestep's hold time, if not its default.")
@click.option("--prefixes", default=0, help="More prefixes, at the link's far end.")
def main(parts, network, igp, timers, runs, alone_runs, rate, hold_ms, prefixes):
    (build, link, late), parts = NETWORKS[network], parts or ["changes"]
    routers = prepared(build(igp, timers=timers), link, parts, prefixes)
    config = f"[hold]\nhold_ms = {hold_ms}\n" if hold_ms else ""
    with ChangingLab(routers, config, sidestep=False) as lab:
        lab.wait_converged()
        lab.delay_spf(*late)
        time.sleep(rest_seconds(lab.network))
        alone = losses_of(parts, alone_runs or runs, lab, link, rate, False)
        lab.start_sidestep()
        lab.wait_ready()
        time.sleep(rest_seconds(lab.network))
        steered = losses_of(parts, runs, lab, link, rate, True)
        megabytes = max(usage(lab, name).megabytes for name in routers.by_name)
    median = statistics.median
    rows = (
        [name, median(alone[name]), median(losses), max(losses), losses.count(0)]
        for name, losses in steered.items()
    )
    title = f"Milliseconds lost by the worst pair, median of {runs}; a packet is {1000 / rate:g}"
    print_table(["Change", "IGP alone>", "sidestep>", "At most>", "Lossless runs>"], rows, title)
    click.echo(f"The largest daemon took {megabytes:.0f} MB. {load_average()}")


if __name__ == "__main__":
    main()
