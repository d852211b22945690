import json
from dataclasses import replace

import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from sidestep.core.errors import InputError
from sidestep.daemon.cli.incidents import command
from sidestep.daemon.service.history import NEWER, What
from sidestep.daemon.tools.incidents import Histories
from tests.daemon.tools.histories import DENVER, HOUSTON, KANSAS, cut, entry, write

HEADING = (
    "2026-12-21 03:00:00  link Denver - Kansas-City failed (probes unanswered, carrier lost): "
    "35.0 s, 4 routers, 30,000 bytes tunneled, up to 700 bytes repaired with no tunnel"
)


def run(*words, **options):
    return CliRunner().invoke(command, list(map(str, words)), catch_exceptions=False, **options)


def incidents(entries):
    return Histories(sorted(entries, key=lambda each: each.time)).incidents()


def test_several_routers_tell_one_story_in_order_and_a_copy_adds_nothing(tmp_path):
    folders = write(tmp_path, cut())
    heading, _, *rows = run(*reversed(folders), folders[0] / NEWER).stdout.splitlines()
    assert heading == HEADING
    assert [" ".join(row.split()) for row in rows[:9]] == [
        "+0.000 s Denver eth1 to Kansas-City fails: probes unanswered",
        "+0.001 s Denver 1 class, 3 prefixes of Kansas-City: blue tunnel to Kansas-City, via Sunnyvale",  # noqa: E501
        "+0.004 s Kansas-City eth2 to Denver fails: carrier lost",
        "+0.005 s Kansas-City 1 class, 1 prefix of Denver: repaired via Houston",
        "+30.000 s Houston +1 the IGP changes routes; the old ways are held (last: Sunnyvale, +30.100 s)",  # noqa: E501
        "+30.200 s Houston in the database, link Denver - Kansas-City went or changed",
        "+30.400 s Houston +1 the hold ends: converged (last: Sunnyvale, +30.500 s)",
        "+31.000 s Denver 1 class, 3 prefixes of Kansas-City: released to the IGP",
        "+31.100 s Denver eth1 to Kansas-City: tunnels carried 20 packets, 30,000 bytes",
    ]
    joined = b"".join((folder / NEWER).read_bytes() for folder in folders)
    assert run("-", "--brief", input=joined).stdout == f"{HEADING}\n"


def test_quiet_parts_incidents_and_since_picks_among_them(tmp_path):
    folders = write(tmp_path, [*cut(), entry("Denver", 600, What.STARTED), *cut(3600)])
    found = json.loads(run(*folders, "--json").stdout)["incidents"]
    assert [(each["tunneled_bytes"], len(each["timeline"])) for each in found] == [(30_000, 16)] * 2
    assert run(*folders, "--brief", "--since", "2026-12-21 03:30").stdout.startswith(
        "2026-12-21 04"
    )
    assert run(*folders, "--since", "2026-12-22").stdout == "No incidents.\n"


def test_routers_share_a_step_only_at_the_same_time_and_each_in_its_own_order():
    began, ended = What.HOLD_BEGAN, What.HOLD_ENDED
    told = [("Denver", 0, began), ("Denver", 0.5, ended), ("Houston", 1.1, began)]
    told += [("Sunnyvale", 1.2, began), ("Houston", 1.3, ended)]
    (incident,) = incidents(entry(*each) for each in told)
    assert list(map(len, incident.steps())) == [1, 1, 2, 1]


@pytest.mark.parametrize("jitter", [-1e-4, 1e-4])
def test_a_pin_that_a_new_daemon_is_told_of_is_one_failure_and_may_have_no_end(jitter):
    first = cut()[0]
    retold = replace(first, time=first.time + jitter, nodes=[])
    lone, later = incidents([first, retold, *cut(3600)])
    assert ([each.nodes for each in lone.entries], later.began) == ([[KANSAS]], first.time + 3600)


def test_routers_with_one_hostname_are_told_apart_and_names_stay_text(tmp_path):
    name = "\x1b[2J{0}\nx"
    entries = [replace(each, names={each.router: name}) for each in cut()[:3]]
    shown = run(*write(tmp_path, entries)).stdout
    assert (f"({DENVER})" in shown, f"({KANSAS})" in shown, HOUSTON in shown) == (True, True, False)
    assert ("\x1b" in shown, len(shown.splitlines())) == (False, 5)


def test_damaged_lines_are_counted_and_passed_over(tmp_path):
    folders = write(tmp_path, cut())
    path, far = folders[0] / NEWER, replace(cut()[0], time=1e300)
    path.write_bytes(b"\0\xff\n[]\n" + far.line().encode() + path.read_bytes() + b'{"time":17')
    result = run(*folders, "--brief")
    assert (result.stdout, "4 damaged lines" in result.stderr) == (f"{HEADING}\n", True)


@given(st.data())
def test_no_damage_gets_a_traceback(data):
    text = bytearray("".join(each.line() for each in cut()).encode())
    for _ in range(6):
        text[data.draw(st.integers(0, len(text) - 1))] = data.draw(st.sampled_from(b'09-",[{x\xff'))
    assert "Denver" in run("-", input=bytes(text)).stdout


def test_what_is_no_history_is_named(tmp_path):
    (table := tmp_path / "ring.csv").write_text("a,b,1\n")
    (config := tmp_path / "off.toml").write_text('history = ""')
    for words, complaint in (
        ([table], "ring.csv is not a history"),
        ([tmp_path], "has no history.jsonl"),
        ([tmp_path / "none"], "none: No such file"),
        (["-c", config], "keeps no history"),
    ):
        with pytest.raises(InputError, match=complaint):
            run(*words)
