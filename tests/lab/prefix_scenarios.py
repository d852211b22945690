"""A prefix's own change, and the owner's routes, come before anything that sidestep holds.

In a ring of five r2 has many prefixes, and r4 an aggregate that covers them. r1's owner sends some
others of r2's to the host h-r1, as if to a firewall, in the ways that the IGP's software allows.
"""

import time

from sidestep.core.fib.layout import CLASS_TABLE
from sidestep.daemon.tools.lab import Flow, Software
from sidestep.daemon.tools.lab.software import BIRD_CONFIG
from tests.lab.changes import with_room_for_ipv6_tunnels
from tests.lab.daemon_support import class_of, ip, overruling, status
from tests.lab.fault_scenarios import patient_five, scenario
from tests.lab.trials import Setup
from tests.support import many_prefixes

MANY = 3000
PREFIXES, AGGREGATE = many_prefixes(MANY), "100.64.0.0/10"
STATIC, FILTERED, COVERING = "172.16.1.0/24", "172.17.1.0/24", "172.17.0.0/16"
FROM_R1, HALF_FROM_R1 = "fd00:aa:1::/48", "fd00:aa:2::/48"
MOVING, NEW, PLAIN = "172.18.1.0/24", "172.18.2.0/24", "172.18.3.0/24"
FIREWALL, FIREWALL_6 = "10.64.6.2", "fd00:1:6::2"

_FRR_OWNER = (
    f"ip route {STATIC} {FIREWALL}",
    f"ip route {COVERING} {FIREWALL}",
    f"ip prefix-list filtered permit {FILTERED}",
    "route-map kernel deny 10",
    " match ip address prefix-list filtered",
    "exit",
    "route-map kernel permit 20",
    "exit",
    "ip protocol ospf route-map kernel",
)
_FRR_OVERRULED = f"ip route {STATIC} blackhole", f"ip route {FILTERED} blackhole"
_BIRD_OVERRULED = (
    f"protocol static {{ ipv4; route {STATIC} blackhole; route {FILTERED} blackhole; }}",
)
_BIRD_OWNER = (
    f"protocol static {{ ipv4; route {STATIC} via {FIREWALL}; route {COVERING} via {FIREWALL}; }}",
)


def _network(igp, owner, overruled, *more):
    """The lab does not expect r1 to have the IGP's routes for the `overruled` lines' prefixes."""
    network = patient_five(igp).with_routers("r1", extra=owner)
    prefixes = {"kernel_externals": PREFIXES, "externals": (MOVING, PLAIN, *more)}
    network = network.with_routers("r2", extra=overruled, **prefixes)
    return network.with_routers("r4", externals=(AGGREGATE,))


def _route_by_source(lab):
    for prefix in (FROM_R1, HALF_FROM_R1.replace("/48", "/49")):
        lab.run("r1", "ip", "route", "add", prefix, "from", "fd00::1", "via", FIREWALL_6)


def _filter_the_kernels_routes(lab):
    config = lab.node("r1").path(BIRD_CONFIG)
    config.write_text(config.read_text().replace("export all;", f"export where net != {FILTERED};"))
    lab.run("r1", "birdc", "configure")


_FRR_NETWORK = _network("ospf", _FRR_OWNER, _FRR_OVERRULED, FROM_R1, HALF_FROM_R1).dual_stack()
FRR = Setup(with_room_for_ipv6_tunnels(_FRR_NETWORK), _route_by_source)
BIRD = Setup(_network("bird", _BIRD_OWNER, _BIRD_OVERRULED), _filter_the_kernels_routes)


def owners_routes(trial, *flows):
    lab = trial.lab
    flows += tuple(Flow("r1", "h-r1", prefix=prefix) for prefix in (STATIC, FILTERED))
    with trial.traffic(*flows):
        lab.set_metric("r3", "r4", 11)
        time.sleep(1.5)  # BIRD's tick
        lab.cut("r1", "r2", silent=True)
        time.sleep(0.5)
        lab.mend()
        trial.settle()


@scenario(BIRD, harmless=True)
def owners_routes_under_bird(trial):
    owners_routes(trial)


@scenario(FRR, harmless=True)
def owners_routes_under_frr(trial):
    owners_routes(trial, *(Flow("r1", "h-r1", 6, prefix) for prefix in (FROM_R1, HALF_FROM_R1)))


def during_a_repair(trial, prefix, new_owner, change):
    lab = trial.lab
    with trial.traffic(Flow("r1", "r2", prefix=prefix)) as meter:
        lab.cut("r1", "r2", silent=True)
        trial.comes_true(lambda: overruling(lab, "r1"), 10)
        meter.follow("r2", new_owner)
        change()
        meter.wait_arriving(timeout=30)
        trial.seen["overruling"] = overruling(lab, "r1")


@scenario(FRR)
def static_route_during_a_repair(trial):
    route = PLAIN, "via", FIREWALL
    trial.undo.callback(trial.lab.run, "r1", "ip", "route", "del", *route)
    during_a_repair(trial, PLAIN, "h-r1", lambda: trial.lab.run("r1", "ip", "route", "add", *route))


@scenario(FRR)
def prefix_moves_during_a_repair(trial):
    def move(old, new):
        trial.lab.announce(new, MOVING, True)
        trial.lab.announce(old, MOVING, False)

    trial.undo.callback(move, "r4", "r2")
    during_a_repair(trial, MOVING, "r4", lambda: move("r2", "r4"))


def writes(trial):
    """The most routes that a router writes for each of some changes."""
    lab = trial.lab

    def count(what, change):
        before = {name: status(lab, name)["route_writes"] for name in trial.daemons}
        change()
        trial.settle()
        made = (status(lab, name)["route_writes"] - count for name, count in before.items())
        trial.seen[what] = max(made, default=0)

    def add_an_interface():
        lab.run("r1", "ip", "link", "add", "other", "up", "type", "veth", "peer", "another")
        trial.undo.callback(lab.run, "r1", "ip", "link", "del", "other")

    def add_a_prefix():
        lab.announce("r2", NEW, True)
        trial.undo.callback(lab.announce, "r2", NEW, False)
        trial.comes_true(lambda: class_of(lab, "r1", NEW), 30)

    if trial.sidestep:
        routes = ip(lab, "r1", "route", "show", "table", CLASS_TABLE, "root", AGGREGATE)
        trial.seen["filed"] = sum("nhid" in each and each["dst"] != AGGREGATE for each in routes)
        count("an unrelated interface", add_an_interface)
        count("a new prefix", add_a_prefix)
        count("a cut", lambda: lab.cut("r1", "r2"))


@scenario(BIRD, harmless=True)
def writes_under_bird(trial):
    writes(trial)


@scenario(FRR, harmless=True)
def writes_under_frr(trial):
    writes(trial)


def many_prefixes_withdrawn(trial):
    lab = trial.lab
    sources = "h-r1", "h-r3", "h-r5"
    flows = (Flow(s, "r2", prefix=prefix) for s in sources for prefix in PREFIXES[:: MANY - 1])
    with trial.traffic(*flows) as meter:
        meter.follow("r2", "r4")
        if lab.network.by_name["r2"].software is Software.BIRD:
            lab.run("r2", "birdc", "disable", "static1")
        else:
            lab.run("r2", "ip", "route", "flush", "type", "blackhole", "root", AGGREGATE)
        meter.wait_arriving(timeout=60)
        time.sleep(1)


@scenario(BIRD, spoils=True)
def many_prefixes_withdrawn_under_bird(trial):
    many_prefixes_withdrawn(trial)


@scenario(FRR, spoils=True)
def many_prefixes_withdrawn_under_frr(trial):
    many_prefixes_withdrawn(trial)
