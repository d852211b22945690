import json

import pytest
from click.testing import CliRunner

from sidestep.core.errors import InputError
from sidestep.daemon.cli import cli
from tests import recordings

SQUARE = "from,to,metric,bandwidth\ns,a,10,100\na,t,10,100\ns,b,10,100\nb,t,15,50\n"


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments, network=SQUARE, demands="s,t,45\na,t,15\n", **files):
        (tmp_path / "network").write_text(network)
        for name, text in (files | {"demands": demands}).items():
            if text is not None:
                (tmp_path / name).write_text(text)
                arguments += f"--{name}", name
        return CliRunner().invoke(cli, ["load", "network", *arguments], catch_exceptions=False)

    return run


def busiest(result, *states):
    answer = json.loads(result.stdout)
    return [tuple(answer[s][key] for key in ("utilization", "from", "to")) for s in states]


def test_each_state_has_its_busiest_link_and_its_demands(load):
    result = load("--json")
    assert busiest(result, "normal", "converged") == [(0.6, "a", "t"), (1.2, "b", "t")]
    repair = json.loads(result.stdout)["repair"]
    assert (result.exit_code, repair["utilization"]) == (1, 1.2)
    assert repair["failures"] == [{"kind": "link", "nodes": ["a", "t"], "link": 0}]
    assert repair["demands"] == [
        {"source": "s", "sink": "t", "load": 45},
        {"source": "a", "sink": "t", "load": 15},
    ]
    text = " ".join(load().stdout.split())
    assert "Under repair b -> t 60 50 120.0% link a - t" in text
    assert "FAILED: 1 of 8" in text


def test_a_link_that_is_just_full_passes(load):
    result = load("--scale", "0.1", demands="s,t,100\ns,t,200\na,t,200\n")
    assert result.exit_code == 0
    assert "100.0%" in result.stdout


@pytest.mark.parametrize(
    ("what_if", "expected"),
    [
        (["--drain", "a"], (0.9, "b", "t")),
        (["--drain-link", "t", "a"], (1.2, "b", "t")),
        (["--metric", "t", "b", "10"], (0.45, "b", "t")),
        (["--multipath", "mdt"], (0.45, "a", "t")),
        (["--multipath", "dt", "--max-stretch", "1.25"], (0.6, "a", "t")),
    ],
)
def test_what_ifs(load, what_if, expected):
    assert busiest(load("--json", *what_if), "normal") == [expected]


def test_a_group_can_fail_the_check_alone(load):
    network = SQUARE.replace("15,50", "15,100") + "s,t,90,10\n"
    assert load(network=network, demands="s,t,45\n").exit_code == 0
    result = load("--json", network=network, demands="s,t,45\n", groups="duct,s,a\nduct,s,b\n")
    assert result.exit_code == 1
    duct = json.loads(result.stdout)["groups"]["duct"]
    assert [duct[state]["utilization"] for state in ("repair", "converged")] == [4.5, 4.5]


def test_a_link_with_no_capacity_has_a_load_alone(load):
    result = load("--json", network=SQUARE.replace("15,50", "15,"))
    (link,) = (e for e in json.loads(result.stdout)["links"] if (e["from"], e["to"]) == ("b", "t"))
    assert (link["capacity"], link["repair"]["utilization"], link["repair"]["load"]) == (
        None,
        None,
        60,
    )
    assert result.exit_code == 0
    assert busiest(load("--json", network="s,a,1\na,t,1\n"), "normal") == [(None, "a", "t")]


def test_gravity_stands_in_with_a_note_and_a_what_if_keeps_its_demands(load):
    result = load("--json", demands=None)
    assert "gravity model" in result.stderr
    assert busiest(result, "normal")[0][0] == pytest.approx(0.5)
    assert busiest(load("--json", "--drain", "a", demands=None), "normal") == [(0.525, "b", "t")]


def test_a_routers_database_gets_its_capacities_from_flags(load):
    network = recordings.printout("frr", "r7", recordings.WHOLE["frr"][0])
    result = load("--json", "--capacity", "1G", network=network, demands=None)
    assert "--area names" in result.stderr
    assert {link["capacity"] for link in json.loads(result.stdout)["links"]} == {1e9}
    result = load("--json", capacities="Router A;Router B;Speed\nt;a;30\n")
    assert busiest(result, "normal") == [(2, "a", "t")]


@pytest.mark.parametrize(
    ("arguments", "files", "message"),
    [
        ([], {"network": SQUARE.replace("15,50", "15,fast")}, "line 5: 'fast' is not a number"),
        ([], {"capacities": "s,t,5\n"}, "capacities, line 1: 's' has no link to 't'"),
        ([], {"capacities": "s,a,5\ns,a,6\n"}, "line 2: an earlier line"),
        (["--capacity", "-1"], {}, "--capacity: -1 is negative"),
        (["--scale", "nan"], {}, "--scale: 'nan' is not a number"),
        (["--drain", "x"], {}, "--drain: no router is called 'x'"),
        (["--metric", "s", "t", "5"], {}, "--metric: s has no working link to t"),
        (["--drain-link", "s", "t"], {"network": "s,t,1\n", "demands": None}, "no link is left"),
        (["--area", "1"], {}, "--area: there is no '1'; choose from topology 0"),
    ],
)
def test_refusals(load, arguments, files, message):
    with pytest.raises(InputError, match=message):
        load(*arguments, **files)


def test_units_that_seem_to_differ_get_a_note(load):
    assert "are the units the same?" in load(network=SQUARE.replace("100", "100 Mbps")).stderr
    assert "units" not in load().stderr
