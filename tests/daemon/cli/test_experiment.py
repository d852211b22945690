import json

import pytest
from click.testing import CliRunner

from sidestep.core.errors import InputError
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
