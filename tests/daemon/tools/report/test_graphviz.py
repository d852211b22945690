import json
import os
import shutil
import subprocess
from itertools import pairwise

import pytest

from sidestep.daemon.formats.bundled import ABILENE
from tests.support import sidestep


def rendered(*arguments):
    """The names and the arrows that Graphviz draws."""
    if not shutil.which("dot"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Graphviz is not installed")
    result = sidestep("report", *arguments, "-o", "-")
    assert result.returncode == 0, result.stderr
    drawn = subprocess.run(["dot", "-Tjson"], input=result.stdout, capture_output=True, text=True)
    assert drawn.stderr == ""
    graph = json.loads(drawn.stdout)
    names = [
        next(op["text"] for op in node["_ldraw_"] if "text" in op) for node in graph["objects"]
    ]
    arrows = [edge for edge in graph["edges"] if edge.get("dir") != "none"]
    return names, [(names[e["tail"]], names[e["head"]], e.get("style", "")) for e in arrows]


def test_each_router_has_an_arrow_in_each_tree():
    names, arrows = rendered(ABILENE, "--to", "Denver")
    for style in ("", "dashed"):
        assert {tail for tail, _, drawn in arrows if drawn == style} == set(names) - {"Denver"}


def test_a_repair_path():
    _, arrows = rendered(ABILENE, "--to", "Houston", "--fail-link", "Denver", "Kansas-City")
    assert {arrow[:2] for arrow in arrows} == {
        ("Denver", "Sunnyvale"),
        ("Sunnyvale", "Los-Angeles"),
        ("Los-Angeles", "Houston"),
    }


def test_names_stay_text(tmp_path):
    names = ['a" [URL="x', "back\\", "\\N &amp; <b>"]
    links = [{"source": a, "target": b} for a, b in pairwise(names)]
    path = tmp_path / "names.json"
    path.write_text(json.dumps({"nodes": [{"id": name} for name in names], "links": links}))
    assert sorted(rendered(path, "--title", '"}')[0]) == sorted(names)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-o", "x.png"], "dot -Tpng"),
        (["-o", "absent/x.html"], "no folder absent"),
        (["-o", "links.csv"], "is an input"),
        (["--to", "a"], "are for Graphviz"),
        (["-o", "x.dot", "--fail-link", "a", "c"], "no working link"),
    ],
)
def test_bad_usage(tmp_path, arguments, message):
    (tmp_path / "links.csv").write_text("a,b,1\nb,c,1\n")
    result = sidestep("report", "links.csv", *arguments, cwd=tmp_path)
    assert (result.returncode, message in result.stderr) == (2, True), result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["links.csv"]
