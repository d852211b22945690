"""BGP and static routes that resolve over the IGP, under FRR and BIRD, in both IP versions."""

import re
import time
from functools import partial
from ipaddress import ip_network

import pytest

from sidestep.core.fib import layout
from sidestep.daemon.service.show.client import ask
from sidestep.daemon.tools.lab import Meter
from sidestep.daemon.tools.lab.measure import TOLERANCE_MS
from tests.lab.bgp import CUSTOMER, NEAREST, STATIC, BgpLab, preferred
from tests.lab.daemon_support import CONFIG, class_of, delete_own_routes, ip, reload, status, ways
from tests.lab.timeline import printed, timeline, watch_kernels
from tests.lab.twins import beside_twins, let_twins_bypass_sidestep
from tests.support import eventually

pytestmark = [pytest.mark.lab, pytest.mark.alone]
under_frr_alone = pytest.mark.parametrize("started", ["ospf"], indirect=True, scope="module")
COUNT = 250
FIRST = preferred(1)[0]


def prefers_r2(lab, name):
    """Until its sessions with r2 are up, a router has all of the same routes by r4."""
    exits = status(lab, name)["recursive"]["exits"]
    return sum(each["router"] == "10.0.0.2" and each["protected"] > COUNT for each in exits) == 2


@pytest.fixture(scope="module", params=["ospf", "bird"])
def started(request):
    with BgpLab(request.param, COUNT, dead_multiplier=20) as lab:
        let_twins_bypass_sidestep(lab)
        watch_kernels(lab, routes=False)
        lab.start_sidestep()
        lab.wait_ready(60)
        for name in ("r1", "r3", "r5"):
            eventually(partial(prefers_r2, lab, name), f"BGP has converged on {name}", 60)
        names = lab.network.by_name
        lab.owners = {
            address: name
            for name in names
            for key in ("colors", "signs")
            for address in status(lab, name)[key]
        }
        yield lab


@pytest.fixture
def lab(started):
    started.wait_ready()
    started.wait_protected()
    yield started
    started.mend()


def filed(lab):
    return [route["dst"] for route in ip(lab, "r1", "route", "show", "table", layout.CLASS_TABLE)]


def tunnel_ends(lab, prefix=FIRST):
    """The routers that r1's repairs of a prefix lead to."""
    return {lab.owners[color] for color in re.findall(r" dst (\S+)", ways(lab, "r1", prefix))}


def test_status_names_each_exit_and_leaves_nothing_out(lab):
    now = status(lab, "r5")
    rows = [(each["router"], each["protected"]) for each in now["recursive"]["exits"]]
    assert rows == [("10.0.0.2", COUNT + 1), ("10.0.0.4", 1)] * 2
    assert (now["other_routes"], now["labeled_routes"], now["problems"]) == (0, 0, [])
    shown = lab.run("r5", "sidestep", "show").stdout
    assert f"{COUNT + 1} of {COUNT + 1} routes to 10.0.0.2 (fd00::2) protected" in shown
    lab.run("r5", "sidestep", "check")


def test_any_address_of_a_customer_can_be_asked_about(lab):
    def ask_about(address):
        return ask(lab.control_socket("r1"), "routes", address=address)

    for prefix in (FIRST, preferred(1, 6)[0], *STATIC.values()):
        answer = ask_about(str(ip_network(prefix)[9]))
        ((repair,),) = (route["repairs"] for route in answer["routes"])
        assert (answer["prefix"], answer["protected"]) == (prefix, True)
        assert (repair["endpoint"], repair["via"]) == ("10.0.0.2", ["10.0.0.5"])
        assert answer["routes"][0]["link_repairs"][0]["method"] == "shortest"
    shown = lab.run("r1", "sidestep", "show", "routes", "32.0.0.9").stdout
    assert f"Protected: {FIRST} (recursive, by 10.0.0.2, at 10.0.0.2)" in shown
    lab.run("r1", "ip", "route", "add", "blackhole", "32.0.0.8/30")
    hidden = ask_about("32.0.0.9")
    lab.run("r1", "ip", "route", "del", "blackhole", "32.0.0.8/30")
    assert (hidden["protected"], hidden["routes"]) == (False, [])


def test_a_repair_leaves_by_the_exit_on_the_igps_next_path(lab):
    """The link stays silent and in the database, so nothing but the repair can deliver.

    That path passes r4, which has a route of its own to the customer.
    """
    with Meter(lab, *lab.flows("r1"), *lab.flows("r1", prefixes=NEAREST), rate=200) as meter:
        before = lab.left_by()
        lab.cut("r1", "r2", silent=True)
        eventually(lambda: status(lab, "r1")["pinned"], "r1 has pinned")
        meter.wait_arriving(100)
    assert lab.left_by()["r4"] > before["r4"] + 100


def test_routes_that_a_cut_takes_from_the_kernel_keep_their_repair(lab):
    with Meter(lab, *lab.flows("r1"), rate=200) as meter:
        lab.stall_igp("r1")
        lab.cut("r1", "r2")
        time.sleep(0.5)  # The detector dumps the kernel meanwhile, and finds them gone.
        meter.wait_arriving(100)
        lab.resume_igp("r1")
        lab.wait_ready()
        meter.wait_arriving()


def drain(lab):
    lab.drain("r2", True)
    lab.withdraw("r2")


def lose_two_links(lab):
    lab.fail_together([("r2", CUSTOMER), ("r2", "r1")])


def withdraw_beside_a_far_change(lab):
    lab.set_metric("r4", "r5", 11)
    lab.withdraw("r2")


@pytest.mark.parametrize("change", [drain, lose_two_links, withdraw_beside_a_far_change])
def test_traffic_leaves_a_former_exit_as_soon_as_bgp_does(lab, change):
    flows = [flow for flow in lab.flows("r1", "r5") if flow.prefix not in STATIC.values()]
    assert "r2" in tunnel_ends(lab)
    try:
        with beside_twins(lab, flows, rate=100) as losses:
            began = time.time()
            change(lab)
            eventually(lambda: ip(lab, "r5", "route", "show", FIRST)[0]["dev"] == "eth1", "r4 wins")
            losses.meter.wait_arriving(100)
        print(losses, printed(timeline(lab, began)), sep="\n")
        assert losses.excess_ms <= TOLERANCE_MS
        eventually(
            lambda: "r2" not in tunnel_ends(lab) and class_of(lab, "r1", FIRST), "r1 follows"
        )
    finally:
        lab.mend()
        lab.drain("r2", False)
        lab.set_metric("r4", "r5", 10)
        lab.route_to_customer()
    eventually(lambda: "r2" in tunnel_ends(lab), "r1 is back with r2")


@under_frr_alone
def test_a_table_that_someone_flushes_is_filled_again(lab):
    before = filed(lab)
    delete_own_routes(lab, "r1")
    eventually(lambda: filed(lab) == before, "the routes are back")


@under_frr_alone
def test_a_prefix_that_changes_its_exit_needs_no_daemon_and_the_next_one_sweeps(lab):
    before = filed(lab)
    lab.kill_sidestep("r1")
    lab.run("r2", "ip", "route", "del", FIRST)
    eventually(lambda: "r2" not in tunnel_ends(lab), "no repair leads to the former exit")
    stale = "throw", "192.0.2.0/24", "table", 4791000, "proto", layout.PROTOCOL
    lab.run("r1", "ip", "route", "add", *stale)
    lab.route_to_customer()
    lab.mend()
    lab.wait_protected()
    assert filed(lab) == before
    assert not ip(lab, "r1", "route", "show", "table", "all", "192.0.2.0/24")


def test_over_the_limit_the_igps_prefixes_keep_their_repairs_but_for_those_that_cover_others(lab):
    usual = lab.node("r1").path(CONFIG).read_text()
    gateway = lab.find_port("h-r1", "r1")[1].address()
    feed = [f"48.0.{n}.0/24" for n in range(150)] + ["10.64.7.128/25"]
    lines = "".join(f"route add {prefix} via {gateway} proto bgp\n" for prefix in feed)
    reload(lab, "r1", usual + "[recursive]\nmax_routes = 100\n")
    lab.run("r1", "ip", "-batch", "-", input=lines)
    try:
        eventually(lambda: status(lab, "r1")["recursive"]["left_out"] > 150, "they are left out")
        eventually(lambda: not class_of(lab, "r1", FIRST), "BGP's routes are not filed")
        eventually(lambda: not class_of(lab, "r1", "10.64.7.0/24"), "nor is one that covers some")
        assert class_of(lab, "r1", "10.0.0.2/32")
        assert class_of(lab, "r1", "10.64.8.0/24")
        assert "max_routes" in lab.run("r1", "sidestep", "show").stdout
        assert "max_routes" in ask(lab.control_socket("r1"), "routes", address=FIRST)["reason"]
        assert "the kernel differs" not in lab.run("r1", "sidestep", "check", check=False).stdout
    finally:
        lab.run("r1", "ip", "-batch", "-", input=lines.replace("route add", "route del"))
        reload(lab, "r1", usual)


def test_a_dead_exit_is_not_kept_alive(lab):
    """r2 stays in the database, and only the failure of its tunnels tells."""
    assert "r2" in tunnel_ends(lab)
    lab.fail_router("r2", silent=True)
    eventually(lambda: "r2" not in tunnel_ends(lab), "no repair leads to r2", 10)
