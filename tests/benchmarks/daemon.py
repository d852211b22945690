"""The daemon under faults and load, in the lab. Needs root.

python -m tests.benchmarks.daemon PART
"""

import itertools
import os
import random
import signal
import statistics
import subprocess
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from functools import cache
from pathlib import Path

import click
import networkx

from sidestep.core.fib.layout import CLASS_TABLE, PROTOCOL
from sidestep.core.fib.routes import Kind, RouteWrite, Target
from sidestep.core.planner import Planner
from sidestep.daemon.cli.common.output import print_table
from sidestep.daemon.formats import load
from sidestep.daemon.kernel.netlink import Netlink
from sidestep.daemon.kernel.routes import write_routes
from sidestep.daemon.tools.lab import Flow, Lab, Meter, from_links, ring
from sidestep.daemon.tools.lab.capacity import probe_interval_ms, with_probe_interval
from sidestep.daemon.tools.lab.measure import Figures, rest_seconds, trial
from sidestep.daemon.tools.lab.node import send_signal
from sidestep.daemon.tools.lab.software import is_detector, is_igp, is_sidestep
from sidestep.daemon.tools.lab.spec import Sidestep
from tests.benchmarks.load import busy_cores, load_average
from tests.lab.daemon_support import class_of, daemon_pid, ip, status, usage, wait_state
from tests.support import eventually, many_prefixes

FLOW = Flow("r1", "r2")
igp_option = click.option("--igp", type=click.Choice(["ospf", "isis"]), default="ospf")
cuts_option = click.option("--cuts", type=click.IntRange(1), default=10, show_default=True)


@click.group(help=__doc__)
def main():
    pass


def series(lab, fail, cuts, sidestep=True, flow=FLOW):
    results = []
    for _ in range(cuts):
        results += trial(lab, [flow], fail, sidestep=sidestep)
        click.echo(f"{time.strftime('%T')} {fail.__name__}: {results[-1].loss_ms} ms", err=True)
    return Figures.of(results)


def print_losses(rows):
    cells = ([name, *figures] for name, figures in rows.items())
    print_table(["Milliseconds lost", "Median>", "Worst>", "Gap>", "Loops>", "Cuts>"], cells)


@main.command()
@igp_option
@cuts_option
def silent(igp, cuts):
    """A link that drops everything: probes beside the IGP with BFD, both at 10 ms x 3."""

    def fail():
        time.sleep(random.random() / 100)  # Any phase of the probes.
        lab.cut("r1", "r2", silent=True)

    with Lab(ring(6, igp)) as lab:
        lab.wait_ready()
        rows = {"sidestep": series(lab, fail, cuts)}
    with Lab(ring(6, igp, bfd=(10, 3)), sidestep=False) as lab:
        lab.wait_converged()
        rows[f"{igp} with BFD"] = series(lab, fail, cuts, sidestep=False)
        lab.start_sidestep()
        lab.wait_ready()
        rows["sidestep and BFD"] = series(lab, fail, min(cuts, 3))
    print_losses(rows)


@main.command()
@click.option("--seconds", default=120, show_default=True)
def churn(seconds):
    """Metric and prefix changes with every core busy: there must be no false alarm."""
    network, rng = (
        ring(6, "ospf").with_routers("r4", externals=("172.16.0.0/24",)),
        random.Random(1),
    )
    with Lab(network) as lab, ExitStack() as stack:
        lab.wait_ready()
        stack.enter_context(busy_cores(2))
        before, began = status(lab, "r1"), time.monotonic()
        for changes in itertools.count(0, 2):
            if time.monotonic() > began + seconds:
                break
            cost = "interface eth1", f"ip ospf cost {rng.randint(5, 20)}"
            lab.vtysh(f"r{rng.randint(1, 6)}", "configure", *cost)
            route = f"{'no ' * (changes % 4 == 0)}ip route 172.16.0.0/24 blackhole"
            lab.vtysh("r4", "configure", route)
        after = status(lab, "r1")
        alarms = sum(len(lab.ask(name, "events")["failures"]) for name in network.by_name)
    grew = {key: after[key] - before[key] for key in ("computations", "generation", "igp_seconds")}
    click.echo(
        f"{changes} changes in {seconds} s: {alarms} false alarms. r1 computed "
        f"{grew['computations']} plans, installed {grew['generation']}, and took "
        f"{grew['igp_seconds'] / seconds:.1%} of the IGP's time."
    )


class CrowdedRing(Lab):
    """Judges convergence by counting r2's routes on two routers; reading them all is too slow."""

    def _routing_complaint(self, expectation):
        for router, towards in (
            (("r1", "r6"), ("r6", "r5")) if self.state.faults else (("r1", "r2"), ("r6", "r1"))
        ):
            port = self.find_port(router, towards)[1].interface
            routes = self.run(router, "ip", "route", "show", "root", "100.64.0.0/10", "dev", port)
            if routes.stdout.count(" metric 20 ") < 10_000:
                return f"{router} does not send all to {towards}"
        return ""


@main.command()
@click.option("--igp", type=click.Choice(["ospf", "isis"]), default="isis")
@cuts_option
def prefixes(igp, cuts):
    """A cut with 10,000 prefixes behind it, at rest and in the middle of a recomputation."""
    many = many_prefixes(10_000)
    flow = Flow("r1", "r2", prefix=many[5000])
    network = ring(6, igp).with_routers("r2", kernel_externals=many, externals=("172.16.0.0/24",))
    inside = []

    def cut():
        lab.cut("r1", "r2")

    def cut_while_computing():
        send_signal([daemon_pid(lab, "r1")], signal.SIGHUP)
        time.sleep(0.01)
        inside.append(time.time())
        cut()

    with CrowdedRing(network, sidestep=False) as lab:
        lab.wait_converged(60)
        rows = {f"{igp} alone": series(lab, cut, cuts, False, flow)}
        lab.start_sidestep()
        lab.wait_ready(60)
        before, began = status(lab, "r1"), time.monotonic()
        rows["sidestep"] = series(lab, cut, cuts, flow=flow)
        rows["sidestep, computing"] = series(lab, cut_while_computing, cuts, flow=flow)
        after = status(lab, "r1")
        share = (after["igp_seconds"] - before["igp_seconds"]) / (time.monotonic() - began)
        spans = [e for e in lab.ask("r1", "events")["events"] if e["event"] == "computed"]
        hits = sum(any(e["time"] - e["ms"] / 1000 < t < e["time"] for e in spans) for t in inside)
        lab.vtysh("r2", "configure", "ip route 172.17.0.0/24 blackhole")
        eventually(lambda: class_of(lab, "r1", "172.17.0.0/24"), "the new prefix is protected")
        writes = status(lab, "r1")["route_writes"] - after["route_writes"]
        megabytes = usage(lab, "r1").megabytes
    print_losses(rows)
    click.echo(
        f"{hits} of {cuts} cuts fell inside a computation. {after['protected']} prefixes were "
        f"protected, and one more took {writes} writes. Reads took {share:.1%} of the IGP's "
        f"time, and the daemon {megabytes:.0f} MB."
    )


@main.command()
@click.option("--cuts", type=click.IntRange(1), default=3, show_default=True)
def crowded(cuts):
    """How long six routers with 10,000 prefixes take to get through a cut and its mending."""
    network = ring(6).with_routers("r2", kernel_externals=many_prefixes(10_000))
    with CrowdedRing(network, sidestep=False) as lab:
        for title, settle in (("IS-IS alone", lab.wait_converged), ("sidestep", lab.wait_ready)):
            if title == "sidestep":
                lab.start_sidestep()
            settle()
            times = []
            for _ in range(cuts):
                time.sleep(rest_seconds(network))
                began = time.monotonic()
                lab.cut("r1", "r2")
                settle()
                lab.mend()
                settle()
                times.append(round(time.monotonic() - began, 1))
            click.echo(f"{title}: {statistics.median(times):.1f} s, the median of {times}.")
    click.echo(load_average())


@main.command()
def install():
    """Writing 10,000 routes of one class, beside `ip -batch`."""
    many, times = many_prefixes(10_000), {"sidestep": [], "ip -batch": []}
    with Lab(ring(3, None), sidestep=False) as lab, lab.namespace("r1"), Netlink() as netlink:
        target = Target(Kind.UNICAST, group=2)
        group = "nexthop add id 1 dev eth1\nnexthop add id 2 group 1\n"
        place = "table", CLASS_TABLE, "proto", PROTOCOL
        batch = "".join(f"route add {p} nhid 2 {' '.join(map(str, place))}\n" for p in many)
        ways = {
            "sidestep": lambda: write_routes(
                netlink, [RouteWrite(CLASS_TABLE, prefix, target) for prefix in many]
            ),
            "ip -batch": lambda: subprocess.run(
                ["ip", "-batch", "-"], input=batch.encode(), check=True
            ),
        }
        for name, way in list(ways.items()) * 10:
            lab.run("r1", "ip", "-batch", "-", input=group)
            began = time.perf_counter()
            way()
            times[name].append(time.perf_counter() - began)
            assert len(ip(lab, "r1", "route", "show", *place)) == len(many)
            lab.run("r1", "ip", "nexthop", "flush")
    ours, theirs = map(statistics.median, times.values())
    click.echo(
        f"sidestep {ours * 1000:.0f} ms, ip -batch {theirs * 1000:.0f} ms: {theirs / ours:.1f}x"
    )


@main.command()
@igp_option
@cuts_option
def restart(igp, cuts):
    """SIGKILL and a restart under traffic: alone, and with a cut straight after."""

    def kill_and_start():
        lab.stop_sidestep("r1", kill=True)
        lab.start_sidestep("r1")

    def cut_when_it_answers():
        kill_and_start()
        eventually(lambda: status(lab, "r1")["state"] != "absent", "it answers")
        lab.cut("r1", "r2")

    def cut_while_it_starts():
        kill_and_start()
        lab.cut("r1", "r2")

    with Lab(ring(6, igp)) as lab:
        lab.wait_ready()
        restarts, writes = [], 0
        for _ in range(cuts):
            with Meter(lab, FLOW) as meter:
                kill_and_start()
                wait_state(lab, "r1", "ready")
            restarts += meter.results
            writes += status(lab, "r1")["route_writes"]
        rows = {"the restart alone": Figures.of(restarts)}
        rows["a cut once it answers"] = series(lab, cut_when_it_answers, cuts)
        rows["a cut while it starts"] = series(lab, cut_while_it_starts, cuts)
    print_losses(rows)
    click.echo(f"The restarts alone wrote {writes} routes.")


def cpu_by_program(lab):
    seconds = Counter()
    kinds = {"the IGP": is_igp, "daemons": is_sidestep, "detectors": is_detector}
    for (title, wanted), node in itertools.product(kinds.items(), lab.nodes.values()):
        for pid in node.processes(wanted):
            fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
            seconds[title] += (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
    return seconds


@main.command()
@click.option("--igp", type=click.Choice(["ospf", "isis"]), default="isis")
@click.option("--routers", default=40, show_default=True)
@click.option("--interval", type=int, help="Between probes, in ms. [default: as `lab up` chooses]")
def start(igp, routers, interval):
    """From nothing to `ready` in a Watts-Strogatz graph, and where the time goes."""
    graph = networkx.connected_watts_strogatz_graph(routers, 4, 0.4, seed=1)
    network = from_links([(f"r{a}", f"r{b}") for a, b in graph.edges], igp)
    interval = interval or probe_interval_ms(network, len(os.sched_getaffinity(0)))
    click.echo(f"Probes go every {interval} ms.")
    lab, began = Lab(with_probe_interval(network, interval)), time.monotonic()
    lab.report = cache(lambda text: click.echo(f"{time.monotonic() - began:5.1f} s  {text}"))
    with lab:
        lab.wait_ready(300)
        took, own = time.monotonic() - began, sum(os.times()[:4])
        spent = cpu_by_program(lab) | Counter({"the lab and its commands": own})
        statuses = [status(lab, name) for name in lab.network.by_name]
    whole = sum(now["protected"] == now["prefixes"] for now in statuses)
    click.echo(f"{routers} routers were ready in {took:.0f} s, {whole} with all protected.")
    click.echo(load_average())
    print_table(["Program", "CPU seconds>"], ([k, f"{v:.1f}"] for k, v in spent.items()))


@main.command()
def large():
    """Memory with 1,000 routers and 10,000 prefixes, and how soon a pin comes while computing."""
    graph = networkx.connected_watts_strogatz_graph(1000, 4, 0.4, seed=1)
    rows = [f"r{a},r{b},10\n" for a, b in graph.edges]
    rows += [f"r{n // 10},{prefix},0\n" for n, prefix in enumerate(many_prefixes(10_000))]
    network = from_links([("r0", f"r{n}") for n in graph[0]], None)
    ports = {link.nodes[1]: link.ports for link in network.links}
    neighbors = "".join(
        f'[[neighbor]]\nrouter = "{name}"\ninterface = "{near.interface}"\n'
        f'addresses = ["{far.address()}"]\n'
        for name, (near, far) in ports.items()
    )
    with tempfile.TemporaryDirectory() as folder:
        snapshot = Path(folder) / "large.csv"
        snapshot.write_text("".join(rows))
        routes = "".join(
            f"route replace {prefix} via {ports[hop.neighbor][1].address()}\n"
            for prefix, route in Planner().plan(load([snapshot]), "r0").routes.items()
            for hop in route.protection.primary[:1]
        )
        settings = Sidestep("file", str(snapshot), extra=neighbors)
        with Lab(network.with_routers("r0", sidestep=settings)) as lab:
            lab.run("r0", "ip", "-batch", "-", input=routes)
            delays, peak = [], 0
            for _ in range(10):
                wait_state(lab, "r0", "ready")
                send_signal([daemon_pid(lab, "r0")], signal.SIGHUP)
                time.sleep(0.02)
                lab.cut("r0", next(iter(ports)), far=True)
                wait_state(lab, "r0", "pinned")
                failure = lab.ask("r0", "events")["failures"][-1]
                delays.append((failure["pinned"] - failure["detected"]) * 1000)
                lab.mend()
                peak = max(peak, usage(lab, "r0").megabytes)
            wait_state(lab, "r0", "ready")
            now = status(lab, "r0")
    click.echo(
        f"{now['protected']} of {now['prefixes']} prefixes protected in {peak:.0f} MB. While "
        f"computing, a pin came {statistics.median(delays):.2f} ms after the kernel's event "
        f"(median; at most {max(delays):.2f})."
    )


if __name__ == "__main__":
    main()
