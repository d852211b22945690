"""What the worst pair of hosts loses while real routers converge. Needs root.

    python -m tests.benchmarks.convergence [KIND]... [--network ring] [--igp ospf] [--runs 5]

Each KIND is a change and its undoing: `link`, `metric` and `router` by default, and `drain`.
`restart` drains a router, restarts it and takes it back. The IGP alone is measured afterwards, in
the same lab. The exit status is 1 if a pair loses over 5 ms in any run, or over 40 where only
probes can tell. `tests/benchmarks/traffic.py` says how loss is counted.
"""

import itertools
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack, contextmanager, nullcontext
from functools import partial
from typing import NamedTuple

import click
import networkx as nx

from sidestep.daemon.cli.common.output import print_table
from sidestep.daemon.formats import load
from sidestep.daemon.formats.bundled import ABILENE
from sidestep.daemon.tools.lab import Flow, Link, Meter, Unsettled, from_links, ring
from sidestep.daemon.tools.lab.measure import rest_seconds
from sidestep.daemon.tools.lab.spec import Software
from sidestep.daemon.tools.lab.topologies import IGPS, from_database
from tests.benchmarks import traffic
from tests.benchmarks.load import busy_loops, load_average
from tests.lab.bgp import CUSTOMER, BgpLab, preferred
from tests.lab.changes import DEAR, ChangingLab, with_room_for_ipv6_tunnels
from tests.lab.timeline import watch_kernels
from tests.support import many_prefixes

MOST_MS, MOST_MS_BY_PROBES = 5, 40
KINDS = "link", "metric", "router", "drain", "restart"
_MANY = 1000


class Places(NamedTuple):
    """Each kind of change has routers of its own, so that it need not wait for another's timers."""

    build: Callable
    link: tuple[str, str]
    metric: tuple[str, str]
    router: str


_CHORDS = [(n, (n + 6) % 24 + 1) for n in range(1, 24, 2)]
_MESH = [
    (f"r{a}", f"r{b}", 10 * (1 + (a + b) % 5 // 2))
    for a, b in [*((n, n % 24 + 1) for n in range(1, 25)), *_CHORDS]
]
_WITH_A_LAN = [Link.shared("r1", "r2", "r9"), ("r9", "r3"), *ring(8).links[1:]]
NETWORKS = {
    "ring": Places(partial(ring, 8), ("r1", "r2"), ("r7", "r8"), "r4"),
    "five": Places(partial(ring, 5), ("r1", "r2"), ("r5", "r1"), "r3"),
    "mesh": Places(partial(from_links, _MESH), ("r1", "r2"), ("r7", "r8"), "r13"),
    "lan": Places(partial(from_links, _WITH_A_LAN), ("r1", "r2"), ("r7", "r8"), "r4"),
    "abilene": Places(
        partial(from_database, load([ABILENE])),
        ("Kansas-City", "Denver"),
        ("Atlanta", "Houston"),
        "Indianapolis",
    ),
}


class Change(NamedTuple):
    name: str
    act: Callable
    hops: list[tuple[str, str]]
    """The directed links that it acts on."""
    dying: str = ""
    fails: bool = False


def changes_of(kind, lab, places, silent, sidestep):
    link, router, usual = places.link, places.router, lab.find_port(*places.metric)[1].metric
    both, into = (
        [link, link[::-1]],
        [(hop.neighbor, router) for hop in lab.expectation().hops[router]],
    )
    metric, drain = partial(lab.set_metric, *places.metric), partial(lab.drain, router)
    restart = partial(lab.restart_drained, router, sidestep=sidestep)
    return {
        "link": [
            Change("A link is cut", partial(lab.cut, *link, silent=silent), both, fails=True),
            Change("It is mended", lab.mend, both),
        ],
        "metric": [
            Change("A metric rises", partial(metric, DEAR), [places.metric]),
            Change("It falls", partial(metric, usual), [places.metric]),
        ],
        "router": [
            Change(
                "A router dies", partial(lab.fail_router, router, silent=silent), into, router, True
            ),
            Change("It returns", lab.mend, into, router),
        ],
        "drain": [
            Change("A router is drained", partial(drain, True), into),
            Change("It is taken back", partial(drain, False), into),
        ],
        "restart": [Change("A drained router restarts", restart, into, router)],
    }[kind]


class Bench:
    def __init__(self, lab, far_prefixes, rate, silent, stopped):
        self.lab, self.rate, self.silent, self.stopped = lab, rate, silent, stopped
        self.many = bool(far_prefixes)
        self.losses = defaultdict(list)
        """By the change's name, and whether sidestep ran."""
        self.bounds = {}
        self._flooded_at = {}
        routers, family = lab.network.by_name, lab.network.versions[0]
        ends = {
            Flow(f"h-{a}", f"h-{b}", family): (a, b) for a, b in itertools.permutations(routers, 2)
        }
        for (owner, target, prefix), source in itertools.product(far_prefixes, routers):
            if source != owner:
                ends[Flow(f"h-{source}", target, family, prefix)] = source, owner
        graph = nx.DiGraph()
        for name, hops in lab.expectation().hops.items():
            graph.add_weighted_edges_from((name, hop.neighbor, hop.metric) for hop in hops)
        self._paths = {f: list(nx.all_shortest_paths(graph, *e, "weight")) for f, e in ends.items()}

    def flows(self, change):
        """Each link that changes is timed by the longest flow that is sure to cross it."""
        paths = {f: p for f, p in self._paths.items() if change.dying not in (p[0][0], p[0][-1])}
        timing, moved = {}, set()
        for hop in change.hops:
            crosses = {f: [hop in itertools.pairwise(each) for each in p] for f, p in paths.items()}
            moved |= {flow for flow in paths if any(crosses[flow])}
            sure = [flow for flow in paths if all(crosses[flow])]
            for group in ([f for f in sure if f.prefix], [f for f in sure if not f.prefix]):
                if group:
                    timing[max(reversed(group), key=lambda flow: len(paths[flow][0]))] = None
        return traffic.graded(list(paths), list(timing), moved)

    def settle(self, sidestep, timeout=180):
        self.lab.wait_ready(timeout) if sidestep else self.lab.wait_converged(timeout)
        if self.many:
            self.lab.wait_igp_idle(timeout)
        if sidestep:
            self.lab.wait_released(timeout)

    def note_flood(self, names):
        self._flooded_at |= dict.fromkeys(names, time.monotonic())

    def measure(self, change, sidestep):
        lab, flows, unsettled = self.lab, self.flows(change), None
        flooders = {name for hop in change.hops for name in hop}
        if change.fails:
            # The IGP is at its best once its rate limits have run out. Before other changes they
            # only put off the start, and waiting for them would take as long.
            rested = max(self._flooded_at[name] for name in flooders) + rest_seconds(lab.network)
            time.sleep(max(0, rested - time.monotonic()))
        if sidestep and lab.multipath:
            time.sleep(3.5)  # Sharing begins again a while after the last change.
            living = lab.network.by_name.keys() - lab.dead_routers
            shared = sum(lab.ask(name)["shared_prefixes"] for name in living)
            click.echo(f"The routers share {shared} routes.", err=True)
        with Meter(lab, *flows, rate=self.rate) as meter:
            try:
                with lab.daemons_stopped() if self.stopped and sidestep else nullcontext() as stop:
                    began = time.time()
                    change.act()
                    if stop:
                        stop()  # A router that returns has had all its processes woken.
                    time.sleep(3 if stop else 0.5)  # Polling would compete with the routers.
                    lab.wait_converged()
                    self.note_flood(flooders)
                    time.sleep(0.2)
                self.settle(sidestep)
            except Unsettled as error:
                unsettled = error
        found = traffic.losses(meter, flows, self.rate, began)
        worst = found[0].milliseconds
        links = (link for link in lab.network.links if link.lan)
        lans = [{port.node for port in link.ports} for link in links]
        lan = any(on.issuperset(hop) for on in lans for hop in change.hops)
        by_probes = change.fails and (self.silent or lan)
        self.bounds[change.name] = MOST_MS_BY_PROBES if by_probes else MOST_MS
        self.losses[change.name, sidestep].append(worst)
        side, seconds = "sidestep" if sidestep else "IGP alone", time.time() - began
        click.echo(f"{change.name}, {side}: {worst:g} ms; settled in {seconds:.1f} s", err=True)
        if unsettled or (sidestep and worst > self.bounds[change.name]):
            traffic.explain(lab, found, began)
        if unsettled:
            raise unsettled

    def report(self):
        """Returns whether every run was within its bound."""

        def figures(losses):
            return [f"{each(losses):g}" if losses else "" for each in (statistics.median, max)]

        rows = []
        for name, bound in self.bounds.items():
            own, alone = self.losses[name, True], self.losses[name, False]
            met = "yes" if max(own, default=0) <= bound else "NO"
            rows.append([name, *figures(alone), *figures(own), len(own), met])
        headers = ["Change", "IGP alone>", "At most>", "sidestep>", "At most>", "Runs>", "Met"]
        title = f"Milliseconds lost by the worst pair, the median; a tick is {1000 / self.rate:g}"
        print_table(headers, rows, f"{self.lab.network.igp_title}. {title}")
        click.echo(load_average())
        return all(row[-1] == "yes" for row in rows)


@contextmanager
def other_labs(count):
    """Rings of eight that go through the same changes, under a quarter of the traffic."""
    words = "--timers", "quick", "--runs", "9999", "--alone-runs", "0", "--rate", "250"
    with tempfile.TemporaryDirectory() as timelines, ExitStack() as stack:
        others, environment = [], os.environ | {"TMPDIR": timelines}
        for _ in range(count):
            command, quiet = [sys.executable, "-m", __spec__.name, *words], subprocess.DEVNULL
            others.append(subprocess.Popen(command, stdout=quiet, stderr=quiet, env=environment))
            stack.callback(stack.enter_context(others[-1]).terminate)
        yield
        if any(other.poll() is not None for other in others):
            click.echo("One of the other labs ended early, so the load was lighter.")


def lab_of(places, igp, timers, prefixes, bgp_routes, config, frr10):
    """With the first and the last of the many prefixes, each with its router and its receiver."""
    if bgp_routes:
        lab = BgpLab(igp, bgp_routes, config, dual_stack=False, timers=timers)
        return lab, [("r2", CUSTOMER, each) for each in preferred(bgp_routes)[:: bgp_routes - 1]]
    network, owner = places.build(igp, timers=timers), places.link[1]
    network = network.with_routers(software=Software.FRR10) if frr10 else network
    many = many_prefixes(prefixes, network.versions[0])
    network = with_room_for_ipv6_tunnels(network.with_routers(owner, kernel_externals=many))
    far = [(owner, owner, prefix) for prefix in dict.fromkeys(many[:1] + many[-1:])]
    return ChangingLab(network.with_hosts(), config, sidestep=False), far


_count = partial(click.option, type=click.IntRange(0), default=0)


@click.command(help=__doc__, context_settings={"show_default": True})
@click.argument("kinds", nargs=-1, type=click.Choice(KINDS))
@click.option("--network", type=click.Choice(list(NETWORKS)), default="ring")
@click.option("--igp", type=click.Choice(list(IGPS)), default="ospf")
@click.option("--frr10", is_flag=True, help="Run the FRR in $SIDESTEP_FRR10, not the machine's.")
@click.option("--timers", type=click.Choice(["quick", "stock"]), default="stock")
@_count("--runs", default=5)
@_count("--alone-runs", default=1, help="Runs without sidestep.")
@_count("--late-ms", help="Every third router runs SPF this much later. FRR only.")
@click.option("--stopped", is_flag=True, help="Stop the daemons, not detectors, for each change.")
@click.option("--silent", is_flag=True, help="Links and routers fail with their carrier up.")
@_count("--busy", help="Busy loops to run beside the lab.")
@_count("--other-labs", "labs", help="Labs to run beside this one.")
@_count("--prefixes", help="More prefixes, at the cut link's far end.")
@_count("--bgp-routes", help="Routes in an iBGP mesh, on the network `five`.")
@click.option("--rate", type=click.IntRange(1), default=1000, help="Ticks a second.")
@click.option("--config", default="", help="More TOML for sidestep's config.")
def main(kinds, network, igp, timers, runs, alone_runs, late_ms, stopped, silent, **more):
    if late_ms and igp.startswith("bird"):
        raise click.UsageError("BIRD's SPF cannot be delayed; each router has its own tick")
    if more["bgp_routes"] == 1 or (more["bgp_routes"] and (more["prefixes"] or more["frr10"])):
        raise click.UsageError("--bgp-routes takes two or more, without --prefixes or --frr10")
    # The meshed network's pairs take over 1,024 sockets.
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    places = NETWORKS["five" if more["bgp_routes"] else network]
    lab, far = lab_of(
        places, igp, timers, *(more[k] for k in ("prefixes", "bgp_routes", "config", "frr10"))
    )
    bench, settled = Bench(lab, far, more["rate"], silent, stopped), True
    with other_labs(more["labs"]), lab:
        watch_kernels(lab, routes=more["prefixes"] + more["bgp_routes"] < _MANY)
        for sidestep, count in ((True, runs), (False, alone_runs)):
            if not (count and settled):
                continue
            lab.start_sidestep() if sidestep else lab.stop_sidestep()
            bench.settle(sidestep, 600)
            if sidestep and more["bgp_routes"]:
                lab.wait_protected(600)
            bench.note_flood(lab.network.by_name)
            if late_ms:
                lab.delay_spf(*list(lab.network.by_name)[::-3], milliseconds=late_ms)
            try:
                with busy_loops(more["busy"]):
                    for kind in (kinds or KINDS[:3]) * count:
                        for change in changes_of(kind, lab, places, silent, sidestep):
                            bench.measure(change, sidestep)
            except Unsettled as error:
                settled = False
                click.echo(f"Stopped: {error}")
    sys.exit(not (bench.report() and settled))


if __name__ == "__main__":
    main()
