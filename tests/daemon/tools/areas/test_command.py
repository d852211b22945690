import json
import os
import pty
import signal
import subprocess
import sys

import pytest
from click.testing import CliRunner

from sidestep.core.errors import InputError
from sidestep.core.model import Database
from sidestep.daemon.cli.areas import command
from sidestep.daemon.tools.containerlab import load
from sidestep.daemon.tools.demands import parse_demands
from tests.core.areas.problems import OPTIMA
from tests.support import SIDESTEP, shared, sidestep

RING = [(n, n % 8 + 1, 1) for n in range(1, 9)]
GRID = [(n, m, 1 + n % 7) for n in range(81) for m in (n + 9, n + 1 if n % 9 < 8 else 81) if m < 81]


@pytest.fixture
def csv(tmp_path):
    def write(rows, name="net.csv"):
        (tmp_path / name).write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
        return tmp_path / name

    return write


def limits(least, most, gateways):
    return "--min-size", least, "--max-size", most, "--max-gateways", gateways


def areas(*arguments):
    """In this process, which is quicker."""
    words = list(map(str, arguments))
    return CliRunner().invoke(command, words, standalone_mode=False, catch_exceptions=False)


@pytest.mark.parametrize("case", OPTIMA, ids=lambda case: str(case["optimum"]))
def test_the_recorded_optima(case, csv):
    flags = limits(case["min_size"], case["max_size"], case["max_gateways"])
    demands = csv(case["demands"], "demands.csv")
    done = sidestep("areas", csv(case["links"]), *flags, "--demands", demands, "--json")
    answer = json.loads(done.stdout)
    assert done.returncode == (case["optimum"] is None)
    assert (answer["cost"], answer["optimal"]) == (case["optimum"], bool(case["optimum"]))
    if case["optimum"]:
        routers = sorted(int(router) for area in answer["areas"] for router in area["routers"])
        assert routers == list(range(1, len(routers) + 1))
        assert answer["flat"]["cost"] <= answer["lower_bound"] == answer["cost"]
    else:
        assert "--min-size 4 and --max-size 4 conflict" in done.stderr and answer["infeasible"]


def test_the_table_for_people(csv):
    lines = areas(csv(RING), *limits(4, 4, 2)).stdout.splitlines()
    assert sum("level-1-2" in line for line in lines) == 2
    said = {line[:22].strip(): line[22:].strip() for line in lines[-9:]}
    # Two gateways side by side make the ring a line.
    assert said["Cost in the model"] == said["Cost under IS-IS"] == "168, 31.2% above flat"
    assert said["Optimal"] == "proved" and said["LSPs a router holds"] == "4 to 6 (flat: 8)"
    assert said["Repairs for a link"] == "0.0% of router pairs (flat: 100.0%)"


@pytest.mark.parametrize("method", ["exact", "search", "literal"])
def test_each_method(csv, method):
    square = csv([(1, 2, 1), (2, 3, 2), (3, 4, 1), (4, 1, 3)])
    flags = "--method", method, "--json", "--time-limit", 1 if method == "search" else 100
    answer = json.loads(areas(square, *limits(2, 2, 2), *flags).stdout)
    assert (answer["cost"], answer["optimal"]) == (28, method != "search")


def test_conflicting_limits_come_with_ways_out(csv):
    done = areas(csv(RING), *limits(2, 2, 4))
    assert done.return_value == 1 and not done.stdout
    assert "--max-size 2 and --max-gateways 4 conflict" in done.stderr
    assert "with --max-size 3, or with --max-gateways 6" in done.stderr


def test_a_network_in_parts(csv):
    path = csv([*RING, ("x", "y", 1)])
    assert "2 parts" in areas(path, *limits(4, 4, 2)).stderr
    answer = json.loads(areas(path, *limits(4, 4, 2), "--largest-part", "--json").stdout)
    assert len(answer["routers"]) == 8


def test_no_time_is_not_a_proof(csv):
    done = areas(csv(GRID), *limits(9, 9, 20), "--time-limit", 1e-9, "--json")
    assert done.return_value == 1 and json.loads(done.stdout)["infeasible"] is False


def test_ctrl_c_gives_the_best_design_so_far(csv):
    ours, terminal = pty.openpty()
    words = [*SIDESTEP, "areas", csv(GRID), *limits(10, 30, 12), "--time-limit", 200, "--json"]
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(
        list(map(str, words)), stdout=subprocess.PIPE, stderr=terminal, env=environment
    ) as process:
        os.close(terminal)
        shown = b""
        while b"gap" not in shown:
            shown += os.read(ours, 4096)
        process.send_signal(signal.SIGINT)
        answer = json.loads(process.communicate(timeout=100)[0])
    os.close(ours)
    assert process.returncode == 0 and answer["interrupted"] and not answer["optimal"]
    assert answer["lower_bound"] < answer["cost"] and 0 < answer["gap"] < 1


def test_configs_and_drawing(csv, tmp_path):
    folder, page = tmp_path / "out", tmp_path / "out" / "areas.html"
    flags = *limits(4, 4, 2), "-o", folder, "--report", page, "--dual-stack", "--json"
    answer = json.loads(areas(csv(RING), *flags, "--addresses", "172.16.0.0/12").stdout)
    assert "Cost under IS-IS" in page.read_text()
    blocks = {area["area"]: area["block"] for area in answer["areas"]}
    assert sorted(blocks.values()) == ["172.17.0.0/16", "172.18.0.0/16"]
    for router, made in zip(answer["routers"], load(folder).routers, strict=True):
        config = (folder / "routers" / made.name / "frr.conf").read_text()
        assert f" is-type {router['level']}\n net {router['area']}." in config
        assert f"ip address {router['loopback']}/32" in config
        for line in f"ip route {blocks[router['area']]} blackhole", "ipv6 static level-2":
            assert (line in config) == (router["level"] == "level-1-2")
    with pytest.raises(InputError, match="--force"):
        areas(csv(RING), *flags)


def test_the_report_never_replaces_an_input(csv):
    with pytest.raises(InputError, match="replace the input"):
        areas(csv(RING), *limits(4, 4, 2), "--report", csv(RING))


def test_a_capture_of_a_real_network():
    done = areas(shared("holo/isis-topo2-1-rt1.json"), *limits(2, 3, 4), "--json")
    assert json.loads(done.stdout)["optimal"]


def test_a_missing_extra_is_named(csv):
    script = "import sys; sys.modules['numpy'] = None; from sidestep.daemon.cli import main; main()"
    words = [sys.executable, "-c", script, "areas", csv(RING), *map(str, limits(4, 4, 2))]
    done = subprocess.run(words, capture_output=True, text=True, check=False)
    assert done.returncode == 2 and "[areas]" in done.stderr


def demands(text):
    database = Database.from_links([("Oslo", "Bern", 1), ("Bern", "Riga", 1)])
    return parse_demands(text, database)


def test_demands_add_up_under_a_header_in_any_order():
    text = "Amount;From;To\n1,5;Oslo;Bern\n# again\n2;Oslo;Bern\n4;Bern;Riga\n"
    assert demands(text) == {("Oslo", "Bern"): 3.5, ("Bern", "Riga"): 4}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Oslo,Bern,1\nOslo,Rome,1\n", "line 2: no router is called 'Rome'"),
        ("source,sink,amount\nOslo,Bern,1\n\nBern,Oslo,-3\n", "line 4: -3 is negative"),
        ("Oslo,Bern,1\nOslo,Riga,nan\n", "line 2: .*not a number"),
        ("Oslo,Bern,1\nOslo,Riga\n", "line 2: a number is missing"),
        ("Oslo,Bern,1e40\n", "line 1: .*larger unit"),
        ("", "no demands"),
    ],
)
def test_bad_demands_name_their_line(text, message):
    with pytest.raises(InputError, match=message):
        demands(text)
