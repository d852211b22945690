import pytest

from sidestep.daemon.children import priority
from sidestep.daemon.detector import overload
from sidestep.daemon.detector.overload import LATE_SECONDS, RUNNABLE_PER_CORE, OverloadGuard


def priorities(monkeypatch, *, heard, crowded, daemon_lives=True):
    """When the priority changes in ten seconds, and to what."""
    guard, changes, now = OverloadGuard(), [], 0
    monkeypatch.setattr(priority, "set_priority", lambda level: changes.append((now, level)))
    monkeypatch.setattr(overload, "runnable_per_core", lambda: RUNNABLE_PER_CORE + (now in crowded))
    for now in range(10):
        if now in heard:
            guard.heard(now)
        if now >= guard.due:
            guard.look(now, daemon_lives=daemon_lives)
    return changes


def test_the_detector_yields_from_a_late_daemon_until_the_run_queue_is_short(monkeypatch):
    changes = priorities(monkeypatch, heard={0, 1, 5, 6, 7, 8, 9}, crowded=range(8))
    assert changes == [(1 + LATE_SECONDS, priority.ORDINARY), (8, priority.DETECTOR)]


@pytest.mark.parametrize(
    ("heard", "crowded", "daemon_lives"),
    [(range(10), range(10), True), ({0}, (), True), ({0}, range(10), False)],
    ids=["busy machine", "stuck daemon", "dead daemon"],
)
def test_it_keeps_its_priority_while_nobody_starves(monkeypatch, heard, crowded, daemon_lives):
    assert not priorities(monkeypatch, heard=heard, crowded=crowded, daemon_lives=daemon_lives)


def test_it_takes_its_priority_back_after_work_that_could_wait(monkeypatch):
    monkeypatch.setattr(priority, "set_priority", (levels := []).append)
    with OverloadGuard().giving_way():
        assert levels == [priority.DETECTOR - 1]
    assert levels == [priority.DETECTOR - 1, priority.DETECTOR]
