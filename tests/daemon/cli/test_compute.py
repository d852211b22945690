import json

import pytest
from click.testing import CliRunner

from sidestep.core.errors import InputError
from sidestep.daemon.cli import cli
from sidestep.daemon.cli.compute import command
from tests.support import sidestep

RING = "1,2,10\n2,3,10\n3,4,10\n4,5,10\n5,1,10\n5,6,10\n5,6,10\n6,7,10\n3,10.0.0.3/32,10\n"


@pytest.fixture
def compute(tmp_path):
    def run(*flags, text=RING):
        (tmp_path / "ring.csv").write_text(text)
        arguments = [str(tmp_path / "ring.csv"), *flags]
        result = CliRunner().invoke(command, arguments, catch_exceptions=False)
        return json.loads(result.stdout)["routers"] if "--json" in flags else result.output

    return run


def towards(router, node):
    return next(entry for entry in router["destinations"] if entry["node"] == node)


def test_json(compute):
    routers = compute("--json")
    assert [(r["router"], r["gadag_root"]) for r in routers] == [(n, "7") for n in "1234567"]
    candidates = [
        {"via": "2", "cost": 10, "downstream": True},
        {"via": "5", "cost": 40, "downstream": False},
    ]
    expected = {
        "cost": 10,
        "primary": ["2"],
        "blue": ["2"],
        "red": ["5"],
        "mrt_alternate": {"2": "red"},
        "dt": candidates,
        "mdt": candidates,
    }
    found = towards(routers[0], "2")
    assert {key: found[key] for key in expected} == expected
    assert [(e["via"], e["flow"], e["distance"]) for e in found["maxflow"]] == [
        ("2", None, 0),
        ("5", 1, 3),
    ]
    assert found["repairs"] == [
        {
            "failed": "2",
            "method": "mrt",
            "protects": "link",
            "via": ["5"],
            "color": "red",
            "endpoint": "2",
        }
    ]
    repair = {"failed": "2", "method": "shortest", "protects": "node", "via": ["5"]}
    route = {"prefix": "10.0.0.3/32", "cost": 30, "primary": ["2"], "repairs": [repair]}
    assert (routers[0]["routes"], routers[2]["routes"]) == ([route], [])


def test_parallel_links_and_cut_links_in_json(compute):
    (router,) = compute("--json", "--router", "6")
    assert [(r["link"], r["method"]) for r in towards(router, "5")["repairs"]] == [
        (0, "parallel"),
        (1, "parallel"),
    ]
    assert towards(router, "5")["mrt_alternate"] == {"5": "parallel"}
    assert towards(router, "7")["mrt_alternate"] == {"7": "none"}
    assert towards(router, "7")["unprotected"] == [{"failed": "7", "reason": "cut link"}]


def test_flags_reach_the_planner(compute):
    flags = "--methods", "lfa", "--gadag-root", "2", "--members", "1,2,3", "--flow-weight", "1"
    (router,) = compute("--json", "--router", "1", *flags)
    assert (router["gadag_root"], router["areas"][0]["island"]) == ("2", 3)
    assert towards(router, "3")["repairs"][0]["method"] == "lfa"
    assert towards(router, "3")["maxflow"][0]["score"] == 1 - 5


def test_advertised_colors_make_the_island_and_get_no_routes(compute):
    text = RING + "".join(f"{n},198.{half}.0.{n}/32,0\n" for n in "12" for half in (18, 19))
    (router,) = compute("--json", "--router", "1", text=text)
    assert router["gadag_root"] == "2"
    assert [route["prefix"] for route in router["routes"]] == ["10.0.0.3/32"]
    assert compute("--json", "--members", "all", text=text)[0]["gadag_root"] == "7"


def test_tables(compute):
    output = compute("--router", "1", "--trees", "--candidates")
    lines = [" ".join(line.split()) for line in output.splitlines()]
    assert lines[0] == "Router 1: 1 of 1 routes protected"
    assert "2 10 2 mrt red to 2 5 link" in lines
    assert "2 2 5 red for 2" in lines
    assert "2 5 40 40 no 1 3 -10" in lines
    assert "10.0.0.3/32 30 2 shortest 5 node" in lines
    assert "link only: cut router" in output


def test_a_large_network_is_summarized(compute):
    chain = "".join(f"{n},{n + 1},1\n" for n in range(21))
    assert "0 of 462 routes protected (462: cut link)" in compute(text=chain)
    assert "Router 21:" in compute("--full", text=chain)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--methods", "mtr"), "'mtr' is not a method"),
        (("--methods", "ecmp"), "always tried first"),
        (("--methods", ","), "the list is empty"),
        (("--flow-weight", "nan"), "is not a number"),
        (("--color-range", "10.0.0.1/8"), "host bits set"),
    ],
)
def test_bad_flags(compute, flags, message):
    assert message in compute(*flags)


def test_a_root_outside_the_island_is_refused(compute):
    with pytest.raises(InputError, match="--gadag-root: 7 does not run sidestep"):
        compute("--members", "1,2", "--gadag-root", "7")


def test_an_unknown_router_ends_in_one_message():
    result = sidestep("compute", "-", "--router", "r9", "--json", input=RING)
    assert (result.returncode, result.stdout) == (2, "")
    assert result.stderr.startswith("sidestep: no router is called 'r9'")


def test_the_prefixes_that_a_config_excludes_get_no_repair_and_no_last_resort(compute, tmp_path):
    (config := tmp_path / "sidestep.toml").write_text('repair.exclude_prefixes = ["10.0.0.2/31"]')
    text = RING + "3,10.0.0.4/32,10\n3,10.0.0.0/24,10\n3,fd00::3/128,10\n"
    (router,) = compute("--router", "2", "-c", str(config), "--json", text=text)
    (bare,) = (route for route in router["routes"] if not route["repairs"])
    assert (bare["prefix"], len(router["routes"])) == ("10.0.0.3/32", 4)
    assert bare["unprotected"] == [{"failed": "3", "reason": "excluded by the config"}]

    def run(*words):
        flags = [str(tmp_path / "ring.csv"), "-c", str(config), "--json"]
        return CliRunner().invoke(cli, [*words, *flags], catch_exceptions=False)

    for more in "", " --fail-link 6 7":
        trace = f"trace --installed --from 2 --fail-link 2 3{more} --to".split()
        assert [run(*trace, to).exit_code for to in ("10.0.0.3", "10.0.0.4")] == [1, 0]
    assert json.loads(run("verify").stdout)["dropped"] > 0
