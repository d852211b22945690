"""Several failures on the report's page, in a real browser."""

import json
import shlex
from itertools import permutations
from random import Random

import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.ui import Select

from sidestep.core.plan import Method, Options
from sidestep.core.simulator import Simulator
from sidestep.daemon import formats
from sidestep.daemon.formats.bundled import ABILENE
from sidestep.daemon.tools.report import write_report
from tests.daemon.tools.report.networks import HOSTILE, awkward, hostile
from tests.networks import random_isis, random_members, random_ospf
from tests.support import eventually, sidestep

WALKS = """
const [cases, done] = arguments, id = (node) => data.nodes[node].id;
const step = ({ hop, repair, color, forwarder, back }) => [
  id(hop.from), id(hop.to), hop.needs, hop.cost, repair && repair.method,
  repair?.tunnel ? id(repair.tunnel[2]) : null, color, forwarder, back];
const journey = ({ steps, outcome, reason }) => [outcome, reason, steps.map(step)];
loadTables().then((tables) => done(JSON.stringify(cases.map(([failed, source, target]) =>
  new Walker(tables, failed).paths(source, target)?.map(journey)
    ?? [["dropped", "no route", []]]))));
"""


def compare_walks(page, path, database, options, sets):
    """Every pair's journeys under seeded sets of failures. Returns the steps that were compared."""
    write_report(database, path, options, quick=True)
    simulator, random = Simulator(database, options), Random(0)
    network, cases, expected = simulator.network, [], []

    def described(step):
        hop = network.hops(network.index[step.router])[step.next_hop]
        repair = (step.repair.method, step.repair.endpoint) if step.repair else (None, None)
        ends = step.router, step.next_hop.neighbor
        how = "direct" if step.direct else step.color, step.forwarder, step.back
        return [*ends, list(hop.elements), step.cost, *repair, *how]

    for _ in range(sets):
        failed = random.sample(range(len(network.failures)), random.randint(2, 4))
        failures = [network.failures[number] for number in failed]
        alive = [router for router in database.routers() if network.router(router) not in failures]
        for source, target in random.sample(pairs := [*permutations(alive, 2)], len(pairs) // 3):
            cases.append([failed, network.index[source], network.index[target]])
            journeys = simulator.paths(source, target, failures)
            expected.append([[j.outcome, j.reason, [*map(described, j.steps)]] for j in journeys])
    walked = json.loads(page.open(path).browser.execute_async_script(WALKS, cases))
    for case, ours, theirs in zip(cases, walked, expected, strict=True):
        assert ours == theirs, case
    return [step for journeys in expected for *_, steps in journeys for step in steps]


@pytest.mark.parametrize("network", [lambda: formats.load([ABILENE]), awkward])
def test_the_pages_walk_is_the_simulators(page, tmp_path, network):
    steps = compare_walks(page, tmp_path / "report.html", network(), Options(), 100)
    kinds = {(color, forwarder, back) for *_, color, forwarder, back in steps}
    assert kinds >= {("blue", False, False), ("red", True, False), ("blue", True, True)}
    assert ("direct", False, False) in kinds


@pytest.mark.parametrize("methods", [(Method.MRT,), (Method.LFA,)])
def test_the_walk_with_one_method(page, tmp_path, methods):
    steps = compare_walks(page, tmp_path / "report.html", awkward(), Options(methods), 40)
    assert methods[0] in {step[4] for step in steps}


@pytest.mark.parametrize("build", [random_ospf, random_isis])
@pytest.mark.parametrize("seed", range(2))
def test_the_walk_with_areas_and_some_members(page, tmp_path, build, seed):
    database = build(random := Random(seed))
    options = Options(members=random_members(random, database))
    assert compare_walks(page, tmp_path / "report.html", database, options, 12)


def choose(page, source, target):
    Select(page.all("#source")[0]).select_by_visible_text(source)
    Select(page.all("#destination")[0]).select_by_visible_text(target)


def test_clicks_fail_several_and_show_the_way(page, abilene):
    cut = [("Houston", "Kansas-City"), ("Atlanta", "Houston")]
    page.open(abilene).all("#adding")[0].click()
    for ends in cut:
        page.click_on_map(".target", "link {} - {}".format(*ends))
    page.wait_for("#failure h2", "2 failures")
    simulator = Simulator(formats.load([ABILENE]))
    failures = [simulator.network.links(*ends)[0] for ends in cut]
    pairs = permutations(simulator.database.routers(), 2)
    journeys = [simulator.paths(*pair, failures)[0] for pair in pairs]
    searched = [j for j in journeys if any(step.forwarder for step in j.steps)]
    assert f"delivered ({len(searched)} by the forwarders)." in page.texts("#summary")[0]
    journey = max(searched, key=lambda journey: sum(step.back for step in journey.steps))
    choose(page, journey.source, journey.routers[-1])
    page.wait_for("#groups .row > :first-child", f"{journey.source} to {journey.routers[-1]}")
    page.wait_for("#ending", f"Delivered: {len(journey.steps)} hops, cost {journey.cost}.")
    for text, step in zip(page.texts("#steps li"), journey.steps, strict=True):
        assert text.startswith(f"{step.router} → {step.next_hop.neighbor} ")
        assert ("dead end" in text) == step.back
    drawn = [len(page.all(f"#map .{style}:not(.head)")) for style in ("forwarder", "back")]
    assert sum(drawn) == sum(step.forwarder for step in journey.steps)
    assert len(page.all("#map .cross:not(.halo)")) == 2

    page.click_on_map(".target", "link Denver - Kansas-City")
    choose(page, "Seattle", "New-York")
    eventually(lambda: page.texts("#ending")[0].startswith("No path is left."), "it is cut off")
    assert "60 with no path left" in page.texts("#summary")[0]
    page.click_on_map("#map .node", "New-York")
    page.wait_for("#failure h2", "4 failures")
    assert page.texts("#ending")[0].startswith("No path is left.")
    page.all("#failure .button")[0].click()
    page.wait_for("#failure h2", "Traffic to New-York")


def test_a_held_key_adds_a_failure_and_so_does_any_click_on_a_set(page, abilene):
    def click(key, *what):
        ActionChains(page.browser).key_down(key).perform()
        page.click_on_map(*what)
        ActionChains(page.browser).key_up(key).perform()

    page.open(abilene).click_on_map(".target", "link Denver - Kansas-City")
    click(Keys.SHIFT, ".target", "link Atlanta - Houston")
    click(Keys.CONTROL, "#map .node", "Seattle")
    page.wait_for("#failure h2", "3 failures")
    click(Keys.SHIFT, "#map .node", "Chicago")
    eventually(lambda: all(" to Chicago" in t for t in page.texts("#groups .row:not(.more)")), "to")
    click(Keys.CONTROL, "#map .node", "Seattle")
    page.wait_for("#failure h2", "2 failures")
    page.click_on_map("#map .node", "Houston")
    page.wait_for("#failure h2", "3 failures")


def test_the_keyboard_alone_fails_several(page, abilene):
    page.open(abilene).type(Keys.TAB, Keys.TAB, Keys.SPACE, "/", "kansas denver", Keys.ENTER)
    eventually(lambda: page.all("#groups .row:focus"), "the first path has the focus")
    page.type("/", "atlanta houston", Keys.ENTER)
    page.wait_for("#failure h2", "2 failures")
    eventually(lambda: page.all("#groups .row:focus"), "the first pair has the focus")
    first = page.texts("#steps li")
    page.type(Keys.DOWN)
    assert page.texts("#steps li") != first
    page.type(Keys.ESCAPE)
    eventually(lambda: not page.all("#map .cross"), "all is mended")


def test_names_stay_text(page, tmp_path):
    write_report(hostile(), tmp_path / "report.html")
    page.open(tmp_path / "report.html").browser.execute_script("update({ fail: [0, 2] })")
    page.wait_for("#failure h2", "2 failures")
    assert HOSTILE[1] in page.texts("#down")[0]
    assert HOSTILE[0] in page.texts("#steps")[0]
    assert (len(page.all("script")), page.all("img")) == (2, [])


def test_a_large_network_gets_the_trace_command(page, tmp_path, monkeypatch):
    monkeypatch.setattr("sidestep.daemon.tools.report.tables.MOST_ROUTERS", 3)
    source = tmp_path / "my net.csv"
    source.write_text("it's $a,b,1\nb,c,1\nc,d,1\nd,it's $a,1\nb,d,1\n")
    write_report(formats.load([source]), tmp_path / "report.html", inputs=[str(source)])
    page.open(tmp_path / "report.html").all("#adding")[0].click()
    page.click_on_map("#map .node", "c")
    page.click_on_map(".target", "link b - it's $a")
    page.wait_for("#failure h2", "2 failures")
    choose(page, "it's $a", "b")
    eventually(lambda: "--to b" in page.texts("#command")[0], "the command is whole")
    assert page.browser.execute_script("return data.tables") is None
    assert tmp_path.name not in (tmp_path / "report.html").read_text()
    _, *words = shlex.split(page.texts("#command")[0])
    traced = json.loads(sidestep(*words, "--json", cwd=tmp_path).stdout)
    assert [failure["nodes"] for failure in traced["failures"]] == [["c"], ["b", "it's $a"]]
    assert traced["paths"][0]["route"] == ["it's $a", "d", "b"]
