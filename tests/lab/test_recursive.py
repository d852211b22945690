"""BGP and static routes that resolve over the IGP, under FRR and BIRD, in both IP versions."""

import time

import pytest

from sidestep.core.fib import layout
from sidestep.daemon.kernel.routes import stream_routes
from sidestep.daemon.tools.lab import Meter
from tests.lab.bgp import NEAREST, BgpLab, preferred
from tests.lab.daemon_support import CONFIG, ip, reload, standby, status
from tests.support import eventually

pytestmark = pytest.mark.lab
under_frr_alone = pytest.mark.parametrize("started", ["ospf"], indirect=True, scope="module")


@pytest.fixture(scope="module", params=["ospf", "bird"])
def started(request):
    with BgpLab(request.param, dead_multiplier=20) as lab:
        lab.start_sidestep()
        lab.wait_ready()
        names = lab.network.by_name
        lab.owners = {color: name for name in names for color in status(lab, name)["colors"]}
        yield lab


@pytest.fixture
def lab(started):
    started.wait_ready()
    started.wait_protected()
    yield started
    started.mend()


def exit_routes(lab, name):
    with lab.namespace(name):
        return [r for r in stream_routes(protocol=layout.PROTOCOL) if r.table in layout.EXIT_TABLES]


def tables_in_use(lab, name):
    return {int(rule["table"]) for rule in ip(lab, name, "rule")} & set(layout.EXIT_TABLES)


def tunnel_ends(lab, wanted):
    """The routers that some of r1's routes lead to."""
    tunnels = (r.target.tunnel for r in exit_routes(lab, "r1") if wanted(r) and r.target.tunnel)
    return {lab.owners[tunnel.destination] for tunnel in tunnels}


def test_status_names_each_exit_and_leaves_nothing_out(lab):
    now = status(lab, "r5")
    rows = [(each["router"], each["protected"]) for each in now["recursive"]["exits"]]
    assert rows == [("10.0.0.2", 4), ("10.0.0.4", 1)] * 2
    assert (now["other_routes"], now["labeled_routes"], now["problems"]) == (0, 0, [])
    assert (
        "4 of 4 routes to 10.0.0.2 (fd00::2) protected" in lab.run("r5", "sidestep", "show").stdout
    )
    lab.run("r5", "sidestep", "check")
    assert not standby(lab, "r5", "10.0.0.2/32")  # zebra would resolve BGP's routes over it.


def test_a_repair_passes_the_other_exit_and_leaves_by_the_one_that_bgp_chose(lab):
    """The link stays silent and in the database, so nothing but the repair can deliver."""
    flows = [*lab.flows("r1"), *lab.flows("r1", prefixes=NEAREST)]
    with Meter(lab, *flows, rate=200) as meter:
        before = lab.left_by()
        lab.cut("r1", "r2", silent=True)
        eventually(lambda: status(lab, "r1")["pinned"], "r1 has pinned")
        meter.wait_arriving(100)
    assert lab.left_by()["r4"] == before["r4"]


def test_routes_that_a_cut_takes_from_the_kernel_keep_their_repair(lab):
    with Meter(lab, *lab.flows("r1"), rate=200) as meter:
        lab.stall_igp("r1")
        lab.cut("r1", "r2")
        time.sleep(0.5)  # The daemon dumps the kernel meanwhile, and finds them gone.
        meter.wait_arriving(100)
        lab.resume_igp("r1")
        lab.wait_ready()
        meter.wait_arriving()


def test_a_withdrawn_prefix_moves_to_the_other_exits_tables(lab):
    prefix = preferred(1)[0]

    def ends():
        return tunnel_ends(lab, lambda route: route.prefix == prefix)

    assert ends() == {"r2"}
    if lab.is_bird:
        lab.run("r2", "birdc", "disable customer4")
    else:
        lab.run("r2", "ip", "route", "del", prefix)
    eventually(lambda: ends() == {"r4"}, "r1 follows BGP")
    lab.run("r2", "birdc", "enable customer4") if lab.is_bird else lab.route_to_customer()
    eventually(lambda: ends() == {"r2"}, "and back")


@under_frr_alone
def test_a_table_that_someone_flushes_is_filled_again(lab):
    before = exit_routes(lab, "r1")
    lab.run("r1", "ip", "route", "flush", "table", before[0].table)
    eventually(lambda: exit_routes(lab, "r1") == before, "the routes are back")


@under_frr_alone
def test_a_dead_daemons_tables_go_out_of_use_and_the_next_one_replaces_them(lab):
    count = len(exit_routes(lab, "r1"))
    assert tables_in_use(lab, "r1")
    lab.kill_sidestep("r1")
    eventually(lambda: not tables_in_use(lab, "r1"), "the rules are gone")
    stale = (
        "192.0.2.0/24",
        "table",
        layout.EXIT_TABLES[-1],
        "proto",
        layout.PROTOCOL,
        "metric",
        1024,
    )
    lab.run("r1", "ip", "route", "add", "throw", *stale)
    lab.mend()
    lab.wait_protected()
    assert len(exit_routes(lab, "r1")) == count


def test_over_the_limit_the_igps_prefixes_keep_their_repairs_but_for_those_that_cover_others(lab):
    usual = lab.node("r1").path(CONFIG).read_text()
    gateway = lab.find_port("h-r1", "r1")[1].address()
    feed = [f"48.0.{n}.0/24" for n in range(150)] + ["10.64.7.128/25"]
    lines = "".join(f"route add {prefix} via {gateway} proto bgp\n" for prefix in feed)
    reload(lab, "r1", usual + "[recursive]\nmax_routes = 100\n")
    lab.run("r1", "ip", "-batch", "-", input=lines)
    try:
        eventually(lambda: status(lab, "r1")["recursive"]["left_out"] > 150, "they are left out")
        eventually(lambda: not exit_routes(lab, "r1"), "no exit has tables")
        assert standby(lab, "r1", "10.0.0.2/32")
        assert standby(lab, "r1", "10.64.8.0/24")
        assert not standby(lab, "r1", "10.64.7.0/24")
        assert "max_routes" in lab.run("r1", "sidestep", "show").stdout
        assert "the kernel differs" not in lab.run("r1", "sidestep", "check", check=False).stdout
    finally:
        lab.run("r1", "ip", "-batch", "-", input=lines.replace("route add", "route del"))
        reload(lab, "r1", usual)


def test_a_dead_exit_is_not_kept_alive(lab):
    """r2 stays in the database, and only the failure of its tunnels tells."""

    def ends():
        tables = tables_in_use(lab, "r1")
        return tunnel_ends(lab, lambda route: route.table in tables)

    assert ends() == {"r2"}
    lab.fail_router("r2", silent=True)
    eventually(lambda: "r2" not in ends(), "no rule leads to r2", 10)
