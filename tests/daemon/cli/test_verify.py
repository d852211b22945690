import json
import os
import pty
import subprocess

import pytest
from click.testing import CliRunner

from sidestep.core.errors import InputError
from sidestep.daemon.cli import cli
from tests.support import SIDESTEP

RING_WITH_STUB = "a,b,1\nb,c,1\nc,d,1\nd,e,1\ne,a,1\nd,stub,1\n"


@pytest.fixture
def ring(tmp_path):
    path = tmp_path / "ring.csv"
    path.write_text(RING_WITH_STUB)
    return str(path)


def run(*arguments):
    return CliRunner().invoke(cli, arguments, catch_exceptions=False)


def test_trace_says_first_which_path_it_shows(ring):
    arguments = "trace", ring, "--from", "a", "--to", "c"
    first, second, *_ = run(*arguments).stdout.splitlines()
    assert "backtracks" in first and "add --installed" in second
    first, second, *_ = run(*arguments, "--installed").stdout.splitlines()
    assert "would install" in first and "leave out --installed" in second


@pytest.mark.parametrize(
    "arguments",
    [["compute", "--trees", "--candidates"], ["verify"], ["verify", "--methods", "lfa"]],
)
def test_help_explains_the_columns(ring, arguments, monkeypatch):
    headers = set()
    module = "compute.tables" if arguments[0] == "compute" else "verify"
    for each in module, "common.output":
        monkeypatch.setattr(
            f"sidestep.daemon.cli.{each}.print_table", lambda names, *_: headers.update(names)
        )
    run(*arguments, ring)
    text = run(arguments[0], "--help").stdout.lower()
    plain = {"To router", "Failed in turn", "For example", "Outcome", "Reason", "95%>", "DT cost>"}
    assert len(headers) > 10
    assert [h for h in headers - plain if h.rstrip(">").lower().split()[-1] not in text] == []


def test_verify_passes_and_names_what_nothing_can_repair(ring):
    result = run("verify", ring, "--json")
    report = json.loads(result.stdout)
    assert result.exit_code == 0
    assert report["cases"] > report["repairable"] == report["delivered"] > 0
    assert (report["looped"], report["dropped"], report["findings"]) == (0, 0, [])
    assert report["unrepairable"] == [
        {"kind": "link", "nodes": ["d", "stub"], "link": 0, "cases": 10},
        {"kind": "router", "nodes": ["d"], "cases": 8},
    ]
    assert report["alone"]["lfa"]["coverage"] < report["alone"]["mrt"]["coverage"] == 1
    assert report["double"]["pairs"] == report["double"]["possible"] == 66


def test_verify_fails_and_says_why_when_the_methods_fall_short(ring):
    result = run("verify", ring, "--methods", "mdt")
    assert result.exit_code == 1
    assert "no repair: no loop-free neighbor" in result.stdout
    assert "plain LFA" in result.stdout
    assert result.stdout.splitlines()[-1].startswith("FAILED")


def test_each_findings_example_can_be_traced(ring):
    report = json.loads(run("verify", ring, "--methods", "lfa", "--quick", "--json").stdout)
    assert report["findings"] and not report["alone"]
    for finding in report["findings"]:
        failure = finding["failure"]
        ends = "--from", finding["source"], "--to", finding["destination"]
        flags = "--installed", "--methods", "lfa", "--json", f"--fail-{failure['kind']}"
        traced = run("trace", ring, *ends, *flags, *failure["nodes"])
        assert traced.exit_code == 1
        assert finding["reason"] in [path["reason"] for path in json.loads(traced.stdout)["paths"]]


def test_progress_shows_on_a_terminal_and_stays_out_of_the_json(ring):
    ours, theirs = pty.openpty()
    command, environment = [*SIDESTEP, "verify", ring, "--json"], {**os.environ, "TERM": "xterm"}
    result = subprocess.run(
        command, stdout=subprocess.PIPE, stderr=theirs, env=environment, check=True
    )
    assert b"plan" in os.read(ours, 1 << 16)
    assert json.loads(result.stdout)["passed"]
    os.close(ours)
    os.close(theirs)


def test_trace_backtracks_out_of_a_dead_end(ring):
    arguments = "trace", ring, "--from", "a", "--to", "c", "--fail-link", "b", "c"
    report = json.loads(run(*arguments, "--json").stdout)
    assert "".join(hop["to"] for hop in report["hops"]) == "baedc"
    assert [hop["back"] for hop in report["hops"]] == [False, True, False, False, False]
    assert run(*arguments).stdout.endswith("Delivered in 5 hops, by a > e > d > c.\n")
    assert run(*arguments, "--fail-router", "d").exit_code == 1
    assert run(*arguments, "--table", "lfa", "--from", "b").exit_code == 0
    assert run(*arguments, "--table", "lfa", "--listed-only", "--from", "b").exit_code == 1


def test_trace_shows_the_installed_tunnel(ring):
    result = run("trace", ring, "--from", "a", "--to", "b", "--fail-link", "a", "b", "--installed")
    assert "b is unreachable: shortest repair, direct tunnel to d" in result.stdout
    assert "Delivered at b: 4 hops, cost 4. a repairs by the cheapest safe path" in result.stdout


@pytest.fixture
def radio(tmp_path):
    """The cheapest way from a round b takes the link to c."""
    (path := tmp_path / "radio.csv").write_text("a,b,1\nb,c,1\na,c,5\na,d,4\nd,c,4\n")
    return str(path)


@pytest.mark.parametrize(
    ("flags", "config", "first_hop"),
    [
        ("", "", "c"),
        ("--exclude-link c a", "", "d"),
        ("--avoid-groups groups.csv", "", "d"),
        ("-c sidestep.toml", 'groups_file = "groups.csv"', "d"),
        ("-c sidestep.toml", 'groups = {duct = [["a", "b"], ["a", "c"]]}', "d"),
        ("-c sidestep.toml", 'methods = ["mrt"]', None),
        ("--members all --methods lfa -c sidestep.toml", 'methods = ["mrt"]', "c"),
    ],
)
def test_plans_follow_the_config_and_the_flags(
    radio, tmp_path, monkeypatch, flags, config, first_hop
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "groups.csv").write_text("duct,a,b\nduct,a,c\n")
    (tmp_path / "sidestep.toml").write_text(f"[repair]\n{config}\n")
    words = (
        "trace",
        radio,
        "--installed",
        "--from",
        "a",
        "--to",
        "c",
        "--fail-router",
        "b",
        "--json",
    )
    (path,) = json.loads(run(*words, *flags.split()).stdout)["paths"]
    if first_hop:
        assert path["route"][1] == first_hop
    else:
        assert path["hops"][0]["repair"] == "mrt"


def test_a_link_that_is_not_there_cannot_be_excluded(radio):
    with pytest.raises(InputError, match="--exclude-link: no link is left from b to d"):
        run("verify", radio, "--exclude-link", "b", "d")


def test_the_worst_detours_are_named_and_can_fail_the_check():
    words = "verify", "abilene", "--quick", "--methods", "mrt"
    report = json.loads(run(*words, "--json").stdout)
    worst = report["detours"][0]
    assert worst["stretch"] == worst["cost"] / worst["best"]
    assert round(worst["stretch"], 2) == report["stretch"]["max"] > 1
    assert run(*words, "--max-stretch", repr(worst["stretch"])).exit_code == 0
    result = run(*words, "--max-stretch", "1")
    assert result.exit_code == 1
    assert "The worst detours" in result.stdout and "FAILED: --max-stretch" in result.stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--to", "x"], "no router is called 'x'"),
        (["--to", "192.0.2.1"], "no prefix in the database covers 192.0.2.1"),
        (["--to", "b", "--fail-link", "a", "c"], "a has no working link to c"),
        (["--to", "b", "--fail-router", "a"], "cannot start at a, which has failed"),
        (["--to", "b", "--fail-lan", "x"], "this database has none"),
    ],
)
def test_trace_refuses_what_is_not_in_the_network(ring, arguments, message):
    with pytest.raises(InputError, match=message):
        run("trace", ring, "--from", "a", *arguments)


def test_loops_are_listed_for_each_link_when_asked_for(ring):
    assert "loops" not in json.loads(run("verify", ring, "--json").stdout)
    found = json.loads(run("verify", ring, "--loops", "--json", "--members", "c,d").stdout)["loops"]
    by_link = {tuple(link["nodes"]): link for link in found}
    assert by_link["a", "b"]["igp_alone"] == {"a": ["b", "c"], "b": ["a", "e"]}
    assert by_link["a", "b"]["up"]["b"] == ["a", "e"]
    assert by_link["d", "stub"]["igp_alone"] == {}
    text = run("verify", ring, "--loops").stdout
    assert "5 of 6 links can make loops under the IGP alone, and 0 with" in text


def test_two_failures_are_all_delivered_unless_backtracking_is_off():
    on, off = (
        json.loads(run("verify", "abilene", "--json", flag).output)["double"]
        for flag in ("--backtracking", "--no-backtracking")
    )
    assert on["delivered"] == on["repairable"] == off["repairable"] == 7028
    assert (on["looped"], off["looped"], off["delivered"]) == (0, 102, 6552)
    assert on["by_last_resort"] == on["delivered"] - off["delivered"]


def test_groups_and_random_sets_decide_the_exit_status(tmp_path):
    path = tmp_path / "groups.csv"
    path.write_text("group;from;to\nduct;Houston;Atlanta\nduct;Denver;Kansas-City\nsite;Houston\n")
    words = "verify", "abilene", "--quick", "--groups", str(path), "--random", "3"
    words += "--methods", "mdt,maxflow,mrt"
    result = run(*words, "--json")
    report = json.loads(result.output)
    assert (result.exit_code, list(report["groups"])) == (0, ["duct", "site"])
    assert report["groups"]["duct"]["by_last_resort"] > report["groups"]["site"]["by_last_resort"]
    assert (report["random"]["sets"], report["random"]["possible"]) == (300, 364)
    assert report["random"]["delivered"] == report["random"]["repairable"] > 0
    without = run(*words, "--no-backtracking")
    assert without.exit_code == 1
    assert "Groups that fail as one" in without.output


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("duct,a,b\nduct,a,c\n", "line 2: a has no working link to c"),
        ("duct,a,b,c\n", "line 1: expected a group and"),
        ("# nothing\n", "it has no group"),
    ],
)
def test_a_bad_file_of_groups_is_refused_with_its_line(ring, tmp_path, text, message):
    (path := tmp_path / "groups.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        run("verify", ring, "--groups", str(path))


def test_trace_shows_where_the_forwarders_take_over():
    cuts = "--fail-link", "Houston", "Atlanta", "--fail-link", "Denver", "Kansas-City"
    ends = "--from", "Denver", "--to", "Chicago"
    words = "trace", "abilene", "--installed", "--methods", "mrt", *ends, *cuts
    (path,) = json.loads(run(*words, "--json").output)["paths"]
    assert path["outcome"] == "delivered"
    assert any(hop["forwarder"] for hop in path["hops"])
    assert "forwarder" in run(*words).output
    assert run(*words, "--no-backtracking").exit_code == 1
