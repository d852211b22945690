"""What a daemon writes down of a failure, and that no disk can hold it up."""

import os
import threading
from collections import Counter

import pytest

from sidestep.core.config import Config
from sidestep.core.control.actions import PinProgress
from sidestep.core.detector import messages
from sidestep.daemon.service import history
from sidestep.daemon.service.history import NEWER, OLDER, History, What, traffic
from sidestep.daemon.service.history.chronicle import Chronicle
from sidestep.daemon.service.history.traffic import Neighbor, Traffic, Use
from sidestep.daemon.tools.incidents import Histories
from tests.core.control.bench import RING, Bench, snapshot
from tests.core.detector.bench import EAST, WEST, route
from tests.daemon.tools.histories import cut, entry


@pytest.fixture
def sent(monkeypatch):
    """Each device's packets, of 100 bytes each."""
    packets = Counter(east=7, west=7, sidestep0=7)
    monkeypatch.setattr(
        traffic, "_sent", lambda: {d: Counter(packets=n, bytes=100 * n) for d, n in packets.items()}
    )
    return packets


@pytest.fixture
def bench(sent, monkeypatch):
    bench = Bench.reading()
    bench.written, handle = [], bench.controller.handle
    bench.chronicle = Chronicle(bench.written.append)
    monkeypatch.setattr("time.monotonic", lambda: bench.now)
    monkeypatch.setattr("time.time", lambda: 1e9 + bench.now)

    def handle_and_follow(event, now):
        bench.chronicle.follow(event, todo := handle(event, now), bench.view)
        return todo

    bench.controller.handle = handle_and_follow
    return bench


def test_a_cut_is_written_down_with_its_ways_its_traffic_and_its_release(bench, sent):
    bench.router.cut(EAST)
    sent["sidestep0"] += 5  # Before the daemon has heard of it.
    bench.wait(0.5)
    sent.update(sidestep0=10, west=40)
    bench.router.change(route(f"10.0.0.{n}/32", WEST) for n in (2, 3))
    bench.read(snapshot(RING[1:]))
    bench.wait(5)
    assert {each.router for each in bench.written} == {"1"}

    def told(event, *keys):
        found = (each for each in bench.written if each.event is event)
        return sorted(tuple(getattr(each, key) for key in keys) for each in found)

    assert told(What.PINNED, "interface", "nodes", "detail") == [("east", ["2"], "carrier")]
    assert told(What.REPAIRED, "via", "endpoint") == [(["5"], ""), (["5"], "2")]
    released = (c["to"] for e in bench.written if e.event is What.RETURNED for c in e.classes)
    assert sorted(released) == [["2"], ["3"]]
    assert told(What.CARRIED, "detail", "tunneled", "bytes") == [
        ("sidestep0", True, 1500),
        ("west", False, 4000),
    ]
    assert (told(What.WENT, "nodes"), len(told(What.RELEASED))) == ([(["1", "2"],)], 1)
    assert bench.chronicle.failures == {(Neighbor("east", "2"), "carrier"): 1}


def test_a_new_daemon_tells_of_a_repair_in_place_before_it_has_a_plan(bench):
    bench.router.silence()
    bench.wait(0.5)
    heir, written = Bench(after=bench), []
    heir.wait(0.1)
    heir.read(snapshot(RING[1:]))
    assert heir.view.kernel.plan is None
    pins = [action for action in heir.done if isinstance(action, PinProgress)]
    Chronicle(written.append).follow(bench.router.seen(messages.RepairReport)[-1], pins, heir.view)
    told = {(each.event, each.interface, *each.nodes, *each.via) for each in written[1:]}
    assert told == {(What.PINNED, "east", "2"), (What.REPAIRED, "east", "2", "5")}


def test_nothing_is_written_at_rest_nor_of_a_hold_that_no_change_of_paths_is_near(bench):
    for _ in range(3):
        bench.tell(messages.HoldReport(bench.now, bench.now + 0.1))
        bench.wait(6)
    assert [each.event for each in bench.written] == [What.STARTED]
    bench.tell(messages.HoldReport(bench.now - 1, bench.now))
    bench.read(snapshot(set(RING) - {"34"}))
    assert [each.event for each in bench.written[1:]] == [
        What.WENT,
        What.HOLD_BEGAN,
        What.HOLD_ENDED,
    ]


def test_an_interface_counts_only_while_a_repair_uses_it_and_a_new_device_from_zero(sent):
    counts, lost = Traffic(), Neighbor("east", "2")
    uses = {"west": Use(lost, "west", False), "sidestep0": Use(lost, "sidestep0", True)}
    sent["west"] += 1000
    assert counts.follow(uses) == {}
    sent.update(west=2, sidestep0=-4)
    assert [each["packets"] for each in counts.follow({}).values()] == [2, 3]
    sent["west"] += 1000
    assert counts.totals_so_far()[lost, False] == {"packets": 2, "bytes": 200}


def keep(folder, entries, **settings):
    writer = History()
    for each in entries:
        writer.add(each, Config(history=str(folder), **settings))
    writer.close()
    return writer.error


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    monkeypatch.setattr(history, "_LAST_WORDS_SECONDS", 60)


def test_it_is_private_and_bounded_and_keeps_the_newest(tmp_path):
    entries = [entry("Denver", n, What.PINNED, "x" * 10_000) for n in range(250)]
    folder = tmp_path / "new"
    assert not keep(folder, entries, history_mb=1)
    files = [(folder / name).stat() for name in (OLDER, NEWER)]
    assert 500_000 < sum(file.st_size for file in files) <= 1_000_000
    assert [file.st_mode & 0o77 for file in files] == [0, 0]
    kept = Histories.read([folder]).entries
    assert kept == entries[-len(kept) :]


def test_a_damaged_file_costs_no_later_entry(tmp_path):
    (tmp_path / NEWER).write_bytes(b'\xff\0{"time":1')
    assert not keep(tmp_path, cut())
    assert Histories.read([tmp_path]) == Histories(cut(), {str(tmp_path / NEWER): 1})


@pytest.mark.parametrize("make", [os.mkfifo, os.mkdir, lambda path: path.symlink_to("precious")])
def test_what_is_no_plain_file_is_left_alone_and_reported(tmp_path, make):
    (tmp_path / "precious").write_text("mine")
    make(tmp_path / NEWER)
    assert "is not a plain file" in keep(tmp_path, cut())
    assert (tmp_path / "precious").read_text() == "mine"


def test_a_disk_that_hangs_costs_entries_and_holds_up_nobody(tmp_path, monkeypatch):
    back = threading.Event()
    monkeypatch.setattr(history, "_append", lambda *_: back.wait())
    assert "does not keep up" in keep(tmp_path, cut()[:1] * 5000)
    back.set()
