from math import inf

from hypothesis import given
from hypothesis import strategies as st

from sidestep.core.config import Timers
from sidestep.core.control.hold import Cause, Hold
from sidestep.core.control.liveness import Answering, Liveness
from sidestep.core.decision import Change

TIMERS = Timers(hold=2, margin=0.5, max_hold=8, max_wait=10.5)


def after_a_cut(cause=Cause.CARRIER):
    hold = Hold(TIMERS)
    hold.failed(100, "eth1", cause)
    hold.changed(101, Change.LOSS)
    hold.shown(101, "eth1")
    return hold


def test_a_pin_waits_for_the_database_to_show_the_failure():
    hold = Hold(TIMERS)
    hold.failed(100, "eth1", Cause.CARRIER)
    assert hold.release_at("eth1") == inf


def test_a_pin_ends_after_the_quiet_time_and_the_trees_change_a_margin_later():
    hold = after_a_cut()
    assert hold.release_at("eth1") == 103
    hold.changed(102, Change.GAIN)
    assert hold.release_at("eth1") == 104
    assert hold.install_at() == 111.5  # Not while the pin uses the old trees.
    hold.released("eth1")
    assert hold.install_at() == 104.5
    hold.installed()
    assert (hold.install_at(), hold.pending) == (inf, False)


def test_a_pin_waits_for_the_igps_routes_but_not_for_ever():
    assert after_a_cut().release_at("eth1", agrees=False) == 109


def test_a_pin_stays_while_the_igp_routes_into_silence():
    hold = after_a_cut(Cause.SILENCE)
    assert hold.release_at("eth1", routed=True, agrees=False) == inf
    assert hold.release_at("eth1") == 103


def test_a_silence_that_the_igp_never_saw_does_not_hold_up_new_plans():
    hold = Hold(TIMERS)
    hold.failed(100, "eth1", Cause.SILENCE)
    hold.changed(120, Change.LOSS)
    assert (hold.install_at(), hold.release_at("eth1")) == (122.5, inf)


def test_each_flap_doubles_the_wait_up_to_a_limit_and_is_forgotten_in_time():
    hold = Hold(TIMERS)

    def flap(now):
        hold.failed(now, "eth1", Cause.SILENCE)
        hold.recovered(now, "eth1")
        return round(hold.release_at("eth1") - now, 3)

    assert [flap(now) for now in range(9)] == [0.1, 0.2, 0.4, 0.8, 1.6, 3.2, 6.4, 8, 8]
    assert flap(1000) == 0.1


def test_a_carrier_blip_is_held_as_long_as_a_cut():
    hold = Hold(TIMERS)
    hold.failed(100, "eth1", Cause.CARRIER)
    hold.recovered(100.01, "eth1")
    assert hold.release_at("eth1") == 102


def test_prefixes_go_in_at_once_and_gains_after_the_margin():
    hold = Hold(TIMERS)
    hold.changed(5, Change.PREFIXES)
    assert hold.install_at() == 5
    hold.changed(5, Change.GAIN)
    hold.changed(5.25, Change.PREFIXES)
    assert hold.install_at() == 5.5


@given(st.lists(st.tuples(st.floats(0, 1.9), st.sampled_from(Change)), max_size=30))
def test_under_any_churn_a_pin_ends_before_another_router_changes_its_trees(churn):
    repairing, other = after_a_cut(), Hold(TIMERS)
    other.changed(now := 101, Change.LOSS)
    for pause, change in churn:
        if (now := now + pause) >= repairing.release_at("eth1"):
            break
        repairing.changed(now, change)
        other.changed(now, change)
    assert repairing.release_at("eth1") + TIMERS.margin <= other.install_at() <= 111.5


def test_a_link_that_fails_again_waits_for_the_database_anew():
    hold = after_a_cut()
    hold.recovered(102, "eth1")
    hold.failed(108.9, "eth1", Cause.CARRIER)
    hold.hidden("eth1")
    assert hold.release_at("eth1") == inf


@given(st.integers(0, 40), st.integers(0, 200))
def test_our_own_stall_is_no_failure_on_a_link_of_any_length(round_trip, stall):
    liveness, on_the_way = Liveness(), []
    for now in [*range(100), *range(100 + stall, 200 + stall)]:
        while on_the_way and on_the_way[0] <= now:
            on_the_way.pop(0)
            liveness.answered()
        liveness.skipped(stall * (now == 100 + stall), 50)
        liveness.sent()
        on_the_way.append(now + round_trip)
        assert not liveness.overdue(3)
    for _ in range(2):
        liveness.sent()
    assert liveness.overdue(3)


def test_only_a_neighbor_that_has_answered_can_fall_silent():
    liveness = Liveness()
    for _ in range(100):
        liveness.sent()
    assert not liveness.overdue(3)
    assert liveness.answered()
    assert liveness.state is Answering.UP
    verdicts = []
    for _ in range(3):
        liveness.sent()
        verdicts.append(liveness.overdue(3))
    assert verdicts == [False, False, True]
