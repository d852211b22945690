"""When a new plan goes in."""

from math import inf

from hypothesis import given
from hypothesis import strategies as st

from sidestep.core.config import Timers
from sidestep.core.control.pace import IGP_SHARE, Pace
from sidestep.core.control.plan_delay import PlanDelay
from sidestep.core.decision import Change

TIMERS = Timers(hold=2, margin=0.5, max_hold=8, max_wait=10.5)


def test_prefixes_go_in_at_once_gains_after_the_margin_and_losses_after_the_hold():
    delay = PlanDelay()
    delay.changed(5, Change.PREFIXES)
    assert delay.install_at(TIMERS) == 5
    delay.changed(5, Change.GAIN)
    delay.changed(5.25, Change.PREFIXES)
    assert delay.install_at(TIMERS) == 5.5
    delay.changed(6, Change.LOSS)
    assert delay.install_at(TIMERS) == 8.5
    delay.installed()
    assert delay.install_at(TIMERS) == inf


def test_reads_take_a_bounded_share_of_the_igps_time_but_never_pause_for_long():
    pace, now, spent = Pace(0), 0, 0
    while now < 100:
        now, spent = now + 0.02, spent + 0.02
        now += pace.pause_after(now, 0.02)
    assert IGP_SHARE * 0.9 < spent / now < 0.05
    assert pace.pause_after(now + 12, 12) == 1


@given(st.lists(st.tuples(st.floats(0, 0.49), st.sampled_from([*Change, None])), max_size=40))
def test_under_any_churn_trees_that_are_in_use_stay_until_the_longest_wait(churn):
    delay = PlanDelay()
    delay.changed(now := 101, Change.LOSS)
    for pause, change in churn:
        delay.used_at = now = now + pause
        if change is not None:
            delay.changed(now, change)
        assert min(now + TIMERS.margin, 111.5) <= delay.install_at(TIMERS) <= 111.5
