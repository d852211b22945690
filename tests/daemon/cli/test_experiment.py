import csv
import json

import pytest
from click.testing import CliRunner

from sidestep.core.errors import InputError
from sidestep.core.plan import CONFIGURABLE_METHODS
from sidestep.daemon.cli import cli
from tests.support import shared


def experiment(*arguments):
    command = ["experiment", *map(str, arguments)]
    return CliRunner().invoke(cli, command, catch_exceptions=False).stdout


def results(*arguments):
    return json.loads(experiment(*arguments, "--no-plot", "--json"))["results"]


@pytest.mark.parametrize("system", ["3967", "1755", "1221", "6461", "3257"])
def test_table_iii_is_met_within_three_points(system):
    (result,) = results("transverse", shared(f"rocketfuel/{system}.weights.intra"))
    for measure in ("candidates", "validated"):
        for method in ("dt", "mdt"):
            paper = result["paper"][measure][method]
            assert result["measures"][measure][method] == pytest.approx(paper, abs=3)


def test_transverse_on_a_ring_by_hand(tmp_path):
    """Both neighbors are candidates for all 4 destinations, and only the primary is downstream."""
    path = tmp_path / "ring.csv"
    path.write_text("a,b,1\nb,c,1\nc,d,1\nd,e,1\ne,a,1\nx,y,1\n")
    (result,) = results("transverse", path)
    assert (result["routers"], result["links"], result["paper"]) == (5, 10, None)
    assert result["measures"]["candidates"] == {"kd": 2, "ecmp": 50, "dt": 100, "mdt": 100}
    assert result["measures"]["validated"] == {"kd": 1, "ecmp": 100, "dt": 100, "mdt": 100}


def test_maxflow_routes_are_longer_and_better_connected():
    arguments = "--family", "watts-strogatz", "--size", 40, "--pairs", 300
    for result in results("maxflow", *arguments):
        ours, shortest = result["maxflow"], result["dijkstra"]
        assert 0 < result["differing"] < result["pairs"] == 300
        assert ours["size"] >= shortest["size"]
        assert ours["backups"] > shortest["backups"]
        assert ours["backups"] >= ours["disjoint"] > shortest["disjoint"]


def test_a_tree_has_only_one_route_to_offer(tmp_path):
    path = tmp_path / "tree.csv"
    path.write_text("a,b,1\nb,c,1\nb,d,1\n")
    assert {(r["differing"], r["maxflow"]) for r in results("maxflow", path)} == {(0, None)}


@pytest.mark.parametrize(
    "arguments", [["transverse", "--size", 30], ["maxflow", "--family", "backbones", "--pairs", 50]]
)
def test_each_experiment_prints_a_table_and_draws_a_plot(tmp_path, arguments):
    plot = tmp_path / "plot.png"
    text = experiment(*arguments, "--plot", plot)
    assert "Network" in text and str(plot) in text
    assert plot.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("name", "message"), [("plot.txt", "must end in .png"), ("no/plot.png", "there is no folder")]
)
def test_a_plot_that_cannot_be_written_is_refused_first(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        experiment("maxflow", "--plot", tmp_path / name)


SQUARE = "a,b,metric,capacity\ns,a,10,100\na,t,10,100\ns,b,10,100\nb,t,15,50\n"


def test_every_method_is_compared_in_a_table_a_file_and_a_plot(tmp_path):
    (network := tmp_path / "=ring").write_text("a,b,1\nb,c,1\nc,d,1\nd,e,1\ne,a,1\n")
    table, plot = tmp_path / "table.csv", tmp_path / "plot.svg"
    printed = experiment("methods", network, "--csv", table, "-o", plot)
    rows = {row["method"]: row for row in csv.DictReader(table.read_text().splitlines())}
    assert list(rows) == list(CONFIGURABLE_METHODS)
    assert all(f" {method} " in printed and method in plot.read_text() for method in rows)
    assert [rows[method]["link_coverage"] for method in ("dt", "lfa", "mrt")] == [
        "0.0",
        "0.333",
        "1.0",
    ]
    assert (rows["dt"]["mean_stretch"], rows["dt"]["network"]) == ("", "'=ring")
    assert float(rows["mrt"]["utilization"]) > 1 and float(rows["mrt"]["milliseconds"]) > 0


def test_multipath_is_compared_with_ecmp(tmp_path):
    (tmp_path / "net").write_text(SQUARE)
    (tmp_path / "demands").write_text("s,t,90\n")
    found = results("multipath", tmp_path / "net", "--demands", tmp_path / "demands")
    assert [(each["method"], each["normal"], each["converged"]) for each in found] == [
        ("ecmp", 0.9, 1.8),
        ("dt", 0.6, 1.8),
        ("mdt", 0.6, 1.8),
    ]
    assert results("multipath", "--sndlib", "polska")[0]["normal"] == 1
    with pytest.raises(InputError, match="'poland' is none of abilene, "):
        results("multipath", "--sndlib", "poland")
