"""Loop-free convergence on real routers, one of which runs SPF half a second late."""

import pytest

from sidestep.core.fib.layout import KEPT_TABLE
from sidestep.daemon.tools.lab import ring
from tests.lab.changes import LATE_MS, ChangingLab
from tests.lab.daemon_support import ip, kernel_state, pin_rules, status
from tests.support import eventually

pytestmark = pytest.mark.lab


@pytest.fixture(scope="module")
def lab():
    with ChangingLab(ring(5, "ospf", dead_multiplier=20).with_hosts()) as lab:
        lab.wait_ready()
        lab.delay_spf("r5")
        yield lab


def test_a_metric_that_rises_and_falls_is_tunneled_round_and_makes_no_loop(lab):
    """A starved daemon steps aside and lets the IGP loop, so each way gets some tries."""
    steps, clean = lab.steps("r1", "r2"), set()
    for name in ["metric up", "metric down"] * 4:
        if name == "metric up" and len(clean) == 2:
            break
        results = lab.measure(steps[name], sidestep=True, rate=100).values()
        clean |= {name} if max(result.loss_ms for result in results) < LATE_MS / 2 else set()
    assert len(clean) == 2
    transitions = lab.ask("r1", "events")["transitions"]
    assert any(tunnel["prefixes"] for each in transitions for tunnel in each["tunnels"])
    now = status(lab, "r1")
    assert (now["loop_free"], now["hold_ms_needed"]) == (True, None)
    assert now["last_transition"] == transitions[-1]
    assert not pin_rules(lab, "r1")


def test_the_kept_routes_follow_the_igp_and_go_with_the_daemon(lab):
    def gateways(*selector):
        routes = ip(lab, "r1", "route", "show", *selector)
        return {r["dst"]: r.get("gateway") for r in routes if r["dst"].startswith("10.0.0.")}

    assert gateways("table", KEPT_TABLE) == gateways("proto", "ospf") != {}
    lab.set_metric("r1", "r2", 60_000)
    eventually(lambda: gateways("proto", "ospf")["10.0.0.2"] != "10.64.1.2", "r1 has rerouted")
    lab.kill_sidestep("r1")
    eventually(lambda: not pin_rules(lab, "r1"), "the detector has thawed")
    lab.mend()
    lab.wait_ready()
    assert gateways("table", KEPT_TABLE) == gateways("proto", "ospf")
    lab.stop_sidestep("r1")
    assert not [line for line in kernel_state(lab, "r1") if str(KEPT_TABLE) in line]
