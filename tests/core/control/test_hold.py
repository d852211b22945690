"""When a pin ends, and when a new plan goes in."""

from math import inf

from hypothesis import given
from hypothesis import strategies as st

from sidestep.core.config import Timers
from sidestep.core.control.hold import Hold
from sidestep.core.control.kernel import KernelState
from sidestep.core.control.pace import IGP_SHARE, Pace
from sidestep.core.control.pins import Pins
from sidestep.core.decision import Change
from sidestep.core.detector.messages import Cause, PinReport

TIMERS = Timers(hold=2, margin=0.5, max_hold=8, max_wait=10.5)
TABLE = 1_000_000_007


class Link:
    def __init__(self):
        self.pins = Pins(KernelState([]), [])

    def report(self, now, cause):
        self.pins.reported(PinReport(TABLE, cause, 1, now, now), TIMERS, now)

    def database(self, now, *, has_link):
        self.pins.observe([TABLE] * has_link, now)

    def release_at(self, last_change=-inf, awaited=False):
        return self.pins.open[TABLE].release_at(TIMERS, last_change, awaited=awaited)


def after_a_cut(cause=Cause.CARRIER):
    link = Link()
    link.report(100, cause)
    assert link.release_at() == inf
    link.database(101, has_link=False)
    return link


def test_a_pin_ends_once_the_database_shows_the_failure_and_is_quiet():
    assert [after_a_cut().release_at(change) for change in (101, 102, 108)] == [103, 104, 109]


def test_a_pin_stays_for_as_long_as_the_igp_has_no_route():
    for cause in Cause:
        assert after_a_cut(cause).release_at(101, awaited=True) == inf


def test_each_flap_doubles_the_wait_up_to_a_limit_and_is_forgotten_in_time():
    link = Link()

    def flap(now):
        link.report(now, Cause.SILENCE)
        link.report(now, None)
        return round(link.release_at() - now, 3)

    assert [flap(now) for now in range(9)] == [0.1, 0.2, 0.4, 0.8, 1.6, 3.2, 6.4, 8, 8]
    assert flap(1000) == 0.1


def test_a_carrier_blip_is_held_as_long_as_a_cut():
    link = Link()
    link.report(100, Cause.CARRIER)
    link.report(100.01, None)
    assert link.release_at() == 102


def test_a_link_that_fails_again_waits_for_the_database_anew():
    link = after_a_cut()
    link.report(102, None)
    link.report(108.9, Cause.CARRIER)
    link.database(109, has_link=True)
    assert link.release_at() == inf


def test_prefixes_go_in_at_once_gains_after_the_margin_and_losses_after_the_hold():
    hold = Hold()
    hold.changed(5, Change.PREFIXES)
    assert hold.install_at(TIMERS) == 5
    hold.changed(5, Change.GAIN)
    hold.changed(5.25, Change.PREFIXES)
    assert hold.install_at(TIMERS) == 5.5
    hold.changed(6, Change.LOSS)
    assert hold.install_at(TIMERS) == 8.5
    hold.installed()
    assert hold.install_at(TIMERS) == inf


@given(st.lists(st.tuples(st.floats(0, 1.9), st.sampled_from(Change)), max_size=30))
def test_under_any_churn_a_pin_ends_before_another_router_changes_its_trees(churn):
    link, hold = after_a_cut(), Hold()
    hold.changed(now := 101, Change.LOSS)
    for pause, change in churn:
        if (now := now + pause) >= link.release_at(hold.last_change):
            break
        hold.changed(now, change)
    assert link.release_at(hold.last_change) + TIMERS.margin <= hold.install_at(TIMERS) <= 111.5


def test_reads_take_a_bounded_share_of_the_igps_time_but_never_pause_for_long():
    pace, now, spent = Pace(0), 0, 0
    while now < 100:
        now, spent = now + 0.02, spent + 0.02
        now += pace.pause_after(now, 0.02)
    assert IGP_SHARE * 0.9 < spent / now < 0.05
    assert pace.pause_after(now + 12, 12) == 1
