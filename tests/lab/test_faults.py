"""Never worse than the IGP alone, on real routers.

How long the IGP takes to converge depends on how busy the machine is. So each flow has a twin that
only the IGP routes, and all that a flow loses is compared with what its twin loses meanwhile.
`tests.benchmarks.faults` runs the same scenarios in labs of their own for the IGP alone.
"""

import pytest

from sidestep.core.fib.layout import CLASS_TABLE
from sidestep.daemon.tools.lab.measure import TOLERANCE_MS
from tests.lab import fault_scenarios as scenarios
from tests.lab import prefix_scenarios as prefixes
from tests.lab import release_scenarios as releases
from tests.lab.trials import running

pytestmark = [pytest.mark.lab, pytest.mark.alone]

REPAIRED_MS = 500
"""Where the IGP alone loses 1,500 or more."""


def after(*chosen):
    return pytest.mark.parametrize("trial", chosen, indirect=True, ids=lambda each: each.name)


@pytest.fixture(scope="module")
def trials(request):
    """The scenarios mostly wait, so those of the selected tests run in three labs at a time."""
    items = (item for item in request.session.items if item.module is request.module)
    wanted = {item.callspec.params["trial"] for item in items}
    chosen = [scenario for scenario in scenarios.SCENARIOS.values() if scenario in wanted]
    with running(chosen, labs=3) as futures:
        yield dict(zip(chosen, futures, strict=True))


@pytest.fixture
def trial(request, trials):
    done = trials[request.param].result()
    lost = [(flow, done.losses.get(flow), each) for flow, each in done.results.items() if each.lost]
    print(*lost, done.pins, done.seen, done.evidence, sep="\n")
    return done


@after(scenarios.idle_and_restarted)
def test_idling_and_a_quick_restart_flood_nothing_and_lose_nothing(trial):
    assert trial.seen["after"] == trial.seen["before"]
    assert trial.seen["islands"] == {5}
    assert trial.worst.loss_ms == 0


@after(scenarios.cut_after_a_stall_of_the_igp)
def test_a_cut_is_seen_soon_after_a_stall_of_the_igp(trial):
    assert ("r1", "eth1") in trial.pins
    assert trial.losses.excess_ms <= TOLERANCE_MS


@after(scenarios.cut_while_isis_holds_back_its_lsps)
def test_a_pin_lasts_until_a_throttled_igp_has_a_route(trial):
    assert trial.results[scenarios.ACROSS[0]].sent > 10 * trial.rate
    assert all(trial.results[flow].loss_ms <= REPAIRED_MS for flow in scenarios.ACROSS)
    assert trial.losses.excess_ms <= TOLERANCE_MS


@after(scenarios.killed_while_pinned)
def test_a_killed_daemon_keeps_no_pin_and_leaves_the_island_within_a_minute(trial):
    assert trial.seen == {"left": True, "rules": []}
    assert trial.losses.excess_ms <= TOLERANCE_MS


@after(scenarios.cut_and_mend)
def test_an_ordinary_start_or_mend_logs_no_warning(trial):
    assert trial.seen == {"at the start": [], "at the mend": []}


@after(
    scenarios.cut_with_a_closed_input_chain,
    scenarios.cut_with_a_closed_forward_chain,
    scenarios.cut_with_another_kernel_table_on_the_detour,
)
def test_a_tunnel_that_no_packet_gets_through_counts_as_no_repair(trial):
    assert trial.seen["noticed"]
    assert trial.losses.excess_ms <= TOLERANCE_MS


@after(
    scenarios.cut_with_a_strict_filter_on_the_tunnel,
    scenarios.cut_at_a_router_with_no_loopback,
)
def test_no_pin_holds_traffic_in_a_repair_that_does_not_work(trial):
    assert trial.losses.excess_ms <= TOLERANCE_MS


@after(scenarios.cut_on_the_detour_of_a_lossy_link)
def test_a_lossy_link_is_used_again_when_its_detour_is_cut(trial):
    assert trial.seen["pinned"] == ["eth1"]
    for result in trial.results.values():
        assert result.gap_ms <= REPAIRED_MS


@after(scenarios.full_size_ipv6_in_an_ipv4_tunnel, scenarios.full_size_ipv6_in_an_ipv6_tunnel)
def test_full_size_ipv6_packets_get_through_a_repair(trial):
    assert ("r1", "eth1") in trial.pins
    assert trial.losses.excess_ms <= TOLERANCE_MS


@after(scenarios.firewall_that_drops_probes_and_tunnels)
def test_a_new_firewall_on_a_neighbor_is_no_failure(trial):
    assert trial.worst.loss_ms <= TOLERANCE_MS
    assert not trial.pins


@after(scenarios.plain_neighbor_drops_probes)
def test_a_neighbor_without_sidestep_that_begins_to_drop_probes_stays_reachable(trial):
    assert trial.seen["dropped"]
    assert trial.worst.loss_ms <= TOLERANCE_MS
    assert not trial.pins


@after(scenarios.stalled_queue_on_another_link)
def test_a_stalled_queue_pins_only_its_own_link(trial):
    assert set(trial.pins) == {("r1", "eth1"), ("r2", "eth1")}
    assert trial.worst.loss_ms <= TOLERANCE_MS


@after(scenarios.tcp_fills_the_link)
def test_tcp_that_fills_a_link_and_its_queue_raises_no_pin(trial):
    assert not trial.pins
    assert all(5 < rate < 10.5 for rate in trial.seen["Mbit/s"])


@after(scenarios.short_silence_on_a_multipoint_link)
def test_probes_never_take_the_repair_of_the_link_that_they_test(trial):
    assert set(trial.pins) == {("r1", "eth1"), ("r2", "eth1")}
    assert trial.seen["released"]


@after(scenarios.cut_with_a_prohibit_rule)
def test_the_owners_rule_holds_during_a_repair(trial):
    assert ("r1", "eth1") in trial.pins
    assert trial.seen["sent"] > 50
    assert not trial.seen["leaked"]
    assert trial.losses.excess_ms <= TOLERANCE_MS


@after(scenarios.one_way_failure, scenarios.flapping_link)
def test_a_failure_that_the_igp_is_slow_to_see_is_repaired(trial):
    assert trial.worst.loss_ms <= REPAIRED_MS


@after(scenarios.silent_equal_cost_leg)
def test_a_silent_equal_cost_leg_is_repaired(trial):
    assert len(trial.seen["route"]["nexthops"]) == 2
    assert trial.worst.loss_ms <= REPAIRED_MS / 2


@after(scenarios.lossy_link)
def test_a_link_that_loses_three_packets_in_ten_is_avoided(trial):
    assert all(result.lost < result.sent / 10 for result in trial.results.values())


@after(scenarios.stalled_cut_under_an_evpn_overlay)
def test_an_evpn_overlay_takes_the_repair(trial):
    assert trial.worst.loss_ms <= REPAIRED_MS
    assert trial.losses.excess_ms <= TOLERANCE_MS


@after(
    scenarios.cut_with_set_src_and_authentication, scenarios.cut_with_krt_prefsrc_and_authentication
)
def test_a_repair_keeps_the_igps_preferred_source_and_needs_none_of_its_keys(trial):
    assert trial.seen["sources"] == [("eth1", "10.64.6.1"), ("sidestep0", "10.64.6.1")]
    assert all(trial.results[flow].loss_ms <= REPAIRED_MS for flow in scenarios.ACROSS)
    assert trial.losses.excess_ms <= TOLERANCE_MS


@after(scenarios.override_that_does_harm)
def test_the_twins_show_an_override_that_does_harm(trial):
    assert trial.losses.excess_ms > TOLERANCE_MS


@after(scenarios.cut_and_early_mend_of_an_unnumbered_link, scenarios.cut_soon_after_a_mend)
def test_changes_that_follow_each_other_closely_lose_nothing(trial):
    assert trial.worst.loss_ms <= TOLERANCE_MS


@after(scenarios.router_loses_its_links_for_a_moment)
def test_a_router_whose_links_come_back_is_reached_as_soon_as_the_igp_can(trial):
    assert trial.losses.excess_ms <= TOLERANCE_MS


@after(scenarios.all_of_sidestep_killed_while_pinned)
def test_no_override_outlives_sidesteps_processes(trial):
    assert trial.worst.loss_ms <= TOLERANCE_MS


@after(scenarios.silence_beside_an_equal_cost_route)
def test_flows_keep_their_equal_cost_leg_while_the_igp_is_overruled(trial):
    assert trial.seen["tables"] == {str(CLASS_TABLE)}
    assert all(len(set(legs.values())) == 2 for legs in trial.seen["before"])
    assert trial.seen["during"] == trial.seen["before"]


@after(prefixes.many_prefixes_withdrawn_under_bird, prefixes.many_prefixes_withdrawn_under_frr)
def test_withdrawn_prefixes_fall_to_an_aggregate_with_the_igp(trial):
    assert all(result.recovered for result in trial.results.values())
    assert trial.losses.excess_ms <= TOLERANCE_MS


@after(prefixes.prefix_moves_during_a_repair, prefixes.static_route_during_a_repair)
def test_a_prefixs_own_change_beats_a_repair(trial):
    assert trial.seen["overruling"]
    assert all(result.recovered for result in trial.results.values())
    assert trial.losses.excess_ms <= TOLERANCE_MS


@after(prefixes.owners_routes_under_bird, prefixes.owners_routes_under_frr)
def test_the_owners_routes_and_kernel_filters_hold_through_any_change(trial):
    assert ("r1", "eth1") in trial.pins
    assert trial.worst.loss_ms == 0


@after(prefixes.writes_under_bird, prefixes.writes_under_frr)
def test_route_writes_follow_the_change_and_not_the_number_of_prefixes(trial):
    assert trial.seen["filed"] == prefixes.MANY
    assert trial.seen["an unrelated interface"] == 0
    assert trial.seen["a new prefix"] == 1
    assert trial.seen["a cut"] < 100


@after(releases.cut_beside_the_first_release, releases.cut_beside_the_last_release)
def test_tunnels_work_to_from_and_through_an_earlier_release(trial):
    assert trial.seen["releases"] == list(releases.OLD_ROUTERS)
    assert all(trial.results[flow].loss_ms <= REPAIRED_MS for flow in scenarios.ACROSS)
    assert trial.losses.excess_ms <= TOLERANCE_MS


UPGRADES = (
    releases.upgrade_from_the_killed_first_release,
    releases.upgrade_from_a_killed_daemon,
    releases.upgrade_from_a_stopped_daemon,
    releases.upgrade_from_processes_killed_while_pinned,
)


@after(*UPGRADES)
def test_a_new_daemon_takes_over_and_clears_what_an_earlier_release_left(trial):
    assert trial.worst.loss_ms == 0
    assert trial.seen["status"]["protected"] == trial.seen["status"]["prefixes"]
    assert trial.seen["helpers"] == 2
    assert not trial.seen["unwanted"]
    assert not trial.seen["left behind"]


@after(*UPGRADES[:2])
def test_a_new_check_asks_only_for_a_restart_of_an_earlier_releases_daemon(trial):
    result = trial.seen["check"]
    assert result.returncode == 0, result.stdout
    assert "it runs another version" in result.stdout
