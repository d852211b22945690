"""Recordings of real runs, whole and damaged, and the recorder's bounds."""

import gzip
import json
import os

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sidestep.core.config import Config
from sidestep.core.control import events
from sidestep.core.control.controller import Controller
from sidestep.core.errors import InputError
from sidestep.core.fib.interfaces import Interface
from sidestep.daemon.config import parse_config
from sidestep.daemon.service.recording import recorder as recorder_module
from sidestep.daemon.service.recording.recorder import Recorder
from sidestep.daemon.service.recording.replay import Replay
from tests.recordings.runs.record import FOLDER, path_of
from tests.support import sidestep

STORIES = {
    "cut": ["pinned: eth1 (10.0.0.2, carrier)", "converged", "released", "came"],
    "silence": ["10.0.0.2 is silent", "pinned: eth1", "converged", "released"],
    "restart": ["started", "pinned: eth1", "started", "pinned: eth1", "recovered", "released"],
}


def recorded(name):
    return gzip.decompress(path_of(name).read_bytes())


def replayed(data):
    return list(Replay(data.splitlines(keepends=True), "file"))


def assert_replays(path, name):
    result = sidestep("replay", path, env=os.environ | {"PYTHONHASHSEED": "7"})
    assert (result.returncode, result.stderr) == (0, ""), result.stdout
    rest = result.stdout
    for words in (*STORIES[name], "all the same"):
        assert words in rest
        rest = rest.partition(words)[2]


@pytest.mark.parametrize("name", STORIES)
def test_a_real_run_replays_to_the_same_actions(name, tmp_path):
    """After a change to the controller: `python -m tests.recordings.runs.record`."""
    (path := tmp_path / name).write_bytes(recorded(name))
    assert_replays(path, name)


@pytest.mark.parametrize("name", STORIES)
def test_an_earlier_releases_run_is_counted_and_not_compared(name, tmp_path):
    data = gzip.decompress((FOLDER / f"{name}.jsonl.gz").read_bytes())
    (path := tmp_path / name).write_bytes(data)
    result, count = sidestep("replay", path, "--json"), data.count(b"\n[")
    totals = {"events": count, "actions": 0, "differences": 0, "uncompared": count}
    assert (result.returncode, json.loads(result.stdout), count > 20) == (0, totals, True)
    assert "cannot compare" in sidestep("replay", path).stdout


def test_a_changed_event_makes_a_difference(tmp_path):
    path = tmp_path / "changed"
    path.write_bytes(recorded("cut").replace(b'"hold_ms":1000', b'"hold_ms":9000'))
    result = sidestep("replay", path, "--json")
    totals = json.loads(result.stdout)
    assert (result.returncode, list(totals)) == (1, ["events", "actions", "differences"])
    assert totals["differences"] > 0
    assert "DIFFERS at line" in sidestep("replay", path, "--all").stdout


@given(st.integers(2000, 15_000))
def test_a_file_cut_short_replays_as_far_as_it_goes_and_so_does_the_next_run(length):
    whole = recorded("silence")
    head = whole[:length]
    turns = replayed(head)
    assert len(turns) >= head.count(b"\n") // 2
    both = replayed(head + b"\n" + whole)
    assert len(both) == len(turns) + len(replayed(whole))
    assert not any(turn.differences for turn in both)


@pytest.mark.parametrize(
    ("damage", "complaint"),
    [
        (lambda data: b"", "file is empty"),
        (lambda data: b"r1,r2,10\n", "not a recording"),
        (lambda data: data.replace(b'"version":2', b'"version":3'), "line 1: .* version 3"),
        (lambda data: data.replace(b'"port":4790', b'"port":"x"'), "line 1: config tunnel.port"),
        (lambda data: data.replace(b"KernelDumped", b"Surprise", 1), "line 2: .*'Surprise'"),
        (lambda data: data.replace(b'"working":[', b'"working":["x",', 1), "line 2: .*working"),
        (lambda data: data.replace(b'\n{"actions"', b'\n{"act', 1), "line 3: it is not JSON"),
        (
            lambda data: data.replace(b'"TimerFired",{}', b'"Computed",7,8', 1),
            r"line \d+: .*length",
        ),
    ],
)
def test_a_bad_file_gets_an_error_that_names_the_place(damage, complaint):
    with pytest.raises(InputError, match=complaint):
        replayed(damage(recorded("cut")))


@given(st.data())
def test_no_damage_gets_a_traceback(data):
    text = bytearray(recorded("restart")[:9000])
    for _ in range(3):
        text[data.draw(st.integers(0, len(text) - 1))] = data.draw(st.sampled_from(b'07-",[{x\xff'))
    try:
        assert replayed(bytes(text))
    except InputError as error:
        assert str(error).startswith("file")


def test_a_missing_file_is_bad_input(tmp_path):
    result = sidestep("replay", tmp_path / "none")
    assert (result.returncode, "cannot read it" in result.stderr) == (2, True)


def feed(recorder, controller, event, now=1.0):
    recorder.event(event, now)
    recorder.actions(controller.handle(event, now))


def test_the_file_is_private_and_bounded_and_a_new_start_moves_it_aside(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder_module, "_RETRY_SECONDS", 0)
    path, recorder = tmp_path / "new" / "recording", Recorder()
    config = Config(record=str(path), record_mb=1)
    recorder.begin(config)
    controller = Controller(config)
    for _ in range(100):
        feed(recorder, controller, events.ConfigRejected("x" * 50_000))
    assert not recorder.wants_new_start(config)  # It repeats itself.
    for number in range(100):
        feed(recorder, controller, events.ConfigRejected(str(number) * 50_000))
    assert recorder.wants_new_start(config)
    assert (900_000 < path.stat().st_size <= 1_000_000, path.stat().st_mode & 0o77) == (True, 0)
    recorder.begin(config)
    recorder.close()
    turns = replayed(path.with_name("recording.1").read_bytes())
    assert (len(turns) > 100, [turn for turn in turns if turn.differences]) == (True, [])
    assert replayed(path.read_bytes()) == []


def test_a_reloaded_config_reads_back(tmp_path):
    text = (
        '[repair]\nexclude_prefixes = ["10.0.0.0/8", "fd00::/8"]\n[tunnel]\nblue = ["198.18.0.9"]'
    )
    path, recorder, event = (
        tmp_path / "recording",
        Recorder(),
        events.Reconfigured(parse_config(text)),
    )
    recorder.begin(Config(record=str(path)))
    feed(recorder, Controller(Config()), event)
    recorder.close()
    assert [turn.event for turn in replayed(path.read_bytes())] == [event]


def test_an_interface_whose_name_is_not_text_is_recorded_too(tmp_path):
    path, recorder, name = tmp_path / "recording", Recorder(), os.fsdecode(b"eth\xff")
    recorder.begin(Config(record=str(path)))
    event = events.KernelDumped((), {name: Interface(7, name)}, frozenset(), frozenset())
    feed(recorder, Controller(Config()), event)
    recorder.close()
    assert replayed(path.read_bytes())[0].event.interfaces["eth?"].index == 7


def test_another_file_is_never_written_to(tmp_path):
    (precious := tmp_path / "precious").write_text("mine\n")
    (link := tmp_path / "link").symlink_to(precious)
    for path in (precious, link, tmp_path):
        recorder = Recorder()
        assert not recorder.begin(Config(record=str(path)))
        feed(recorder, Controller(Config()), events.TimerFired())
        assert recorder.error.startswith(f"cannot record to {path}")
    assert precious.read_text() == "mine\n"
