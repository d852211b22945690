"""The report in a real browser."""

import json
from itertools import product

import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.actions.wheel_input import ScrollOrigin
from selenium.webdriver.support.ui import Select

from sidestep.core.plan import Method, Options
from sidestep.core.planner import Planner
from sidestep.core.simulator import Simulator
from sidestep.daemon import formats
from sidestep.daemon.formats.bundled import ABILENE
from sidestep.daemon.tools.report import write_report
from tests.daemon.tools.report.browser import Page
from tests.daemon.tools.report.networks import HOSTILE, awkward, hostile
from tests.support import eventually, sidestep


def test_a_click_fails_a_link_and_shows_the_simulators_path(page, abilene):
    page.open(abilene).click_on_map(".target", "link Denver - Kansas-City")
    page.wait_for("#failure h2", "link Denver - Kansas-City is down")
    Select(page.all("#destination")[0]).select_by_visible_text("New-York")
    flags = "--from", "Denver", "--to", "New-York", "--fail-link", "Denver", "Kansas-City"
    (path,) = json.loads(sidestep("trace", ABILENE, *flags, "--installed", "--json").stdout)[
        "paths"
    ]
    assert path["route"][:2] == ["Denver", "Sunnyvale"]
    page.wait_for("#hops", " → ".join(path["route"]))
    assert f"Cost {path['cost']}, usually 3032" in page.texts("#path")[0]
    assert page.requests() == [abilene.as_uri()]


def test_dragging_and_scrolling(page, abilene):
    page.open(abilene)
    first, second = page.all("#map .node")[:2]

    def places():
        script = "return map.nodes.slice(0, 2).map((node) => node.at.map(Math.round))"
        return page.browser.execute_script(script)

    def drag(element):
        ActionChains(page.browser, duration=0).drag_and_drop_by_offset(element, 30, 20).perform()

    def shifted(place):
        return [place[0] + 30, place[1] + 20]

    a, b = places()
    drag(first)
    eventually(lambda: places() == [shifted(a), b], "one router has moved")
    assert not page.all("#failure h2")
    a, b = places()
    ActionChains(page.browser, duration=0).move_to_element_with_offset(
        second, 25, 25
    ).click_and_hold().move_by_offset(30, 20).release().perform()
    eventually(lambda: places() == [shifted(a), shifted(b)], "the map has moved")
    a, b = places()
    ActionChains(page.browser).scroll_from_origin(
        ScrollOrigin.from_element(first), 0, -500
    ).perform()
    doubled = pytest.approx([2 * far - near for near, far in zip(a, b, strict=True)], abs=4)
    eventually(lambda: places()[1] == doubled, "the map is twice as large")
    assert places()[0] == pytest.approx(a, abs=2)


def test_the_figures_are_those_of_verify(page, abilene):
    verified = json.loads(sidestep("verify", ABILENE, "--pairs", "0", "--json").stdout)
    page.open(abilene)
    assert f"{verified['delivered']} of {verified['repairable']} " in page.texts("#panel")[0]
    links = verified["alone"]["lfa"]["failures"]["link"]
    share = f"Plain LFA{100 * links['delivered'] / links['repairable']:.1f}%"
    assert any(row.startswith(share) for row in page.texts(".coverage tr"))


EVERY_PATH = """
const done = arguments[0], found = [];
(async () => {
  for (const [failure, { name }] of data.failures.entries()) {
    await update({ fail: [failure] });
    document.querySelectorAll("#groups .more").forEach((more) => more.click());
    for (const button of document.querySelectorAll("#groups .row")) {
      button.click();
      found.push([name, button.firstChild.textContent, byId("hops").textContent]);
    }
  }
  done(found);
})();
"""


@pytest.mark.parametrize("methods", [(Method.MRT,), (Method.LFA,)])
def test_every_path_on_the_page_is_the_simulators(page, tmp_path, methods):
    database, options = awkward(), Options(methods)
    write_report(database, tmp_path / "report.html", options)
    page.open(tmp_path / "report.html")
    shown = set(map(tuple, page.browser.execute_async_script(EVERY_PATH)))

    simulator = Simulator(database, options)
    network, expected, optional = simulator.network, set(), set()
    routers = database.routers()
    for source, target in product(routers, [*routers, "192.0.2.0/24"]):
        first_hops = {j.steps[0].next_hop for j in simulator.paths(source, target) if j.steps}
        for failure in {f for hop in first_hops for f in network.failures_of(hop)}:
            journeys = simulator.paths(source, target, [failure])
            for journey in journeys:
                hops = " → ".join(journey.routers)
                path = network.describe(failure), f"to {target}", hops
                expected.add(path)
                if len(journeys) > 1 and any(other.reason for other in journeys):
                    optional.add(path)
    # Of a packet that is lost on some branch, the page shows only the worst branch.
    assert shown <= expected
    # A prefix is left out where it is repaired just as its router is.
    assert {to for _, to, _ in expected - shown - optional} <= {"to 192.0.2.0/24"}
    assert "to 192.0.2.0/24" in {to for _, to, _ in shown}
    assert "link 5 - 6" in page.texts("#weak .row > :first-child")


def test_the_trees_are_the_planners(page, abilene):
    Select(page.open(abilene).all("#destination")[0]).select_by_visible_text("Houston")
    page.wait_for("#failure h2", "Traffic to Houston")
    database = formats.load([ABILENE])
    plans = [Planner().plan(database, router) for router in database.routers()]
    script = """return map.scene.arrows.find((arrows) => arrows.style === arguments[0])
        .arcs.map((arc) => arcEnds(arc).map(nameOf))"""
    for color in ("blue", "red"):
        trees = [(p.router, p.areas[0].trees["Houston"]) for p in plans if p.router != "Houston"]
        expected = [[router, hop.neighbor] for router, t in trees for hop in getattr(t, color)]
        assert sorted(page.browser.execute_script(script, color)) == sorted(expected)
    page.all("#layers input")[0].click()
    assert not page.all("#map .blue")
    page.all("#layers input")[0].click()
    dashes = [
        page.all(f"#map .{c}")[0].value_of_css_property("stroke-dasharray") for c in ("blue", "red")
    ]
    assert dashes[0] == "none" != dashes[1]


def test_the_keyboard_alone_fails_and_mends(page, abilene):
    page.open(abilene).type("/", "kansas denver", Keys.ENTER)
    page.wait_for("#failure h2", "link Denver - Kansas-City is down")
    eventually(lambda: page.all("#groups .row:focus"), "the first path has the focus")
    page.type(Keys.DOWN)
    assert page.texts("#hops")[0].endswith("New-York")
    page.type(Keys.ESCAPE)
    eventually(lambda: not page.all("#hops"), "the link is mended")
    page.type("/", "houston", Keys.DOWN, Keys.TAB, Keys.ENTER)
    page.wait_for("#failure h2", "router Houston is down")


def test_names_stay_text(page, tmp_path):
    path = tmp_path / "report.html"
    write_report(hostile(), path, title=HOSTILE[1])
    page.open(path).click_on_map("#map .node", "<script> (0)")
    page.wait_for("#failure h2", "router <script> is down")
    assert "<script>" in page.texts("#map text")
    assert set(page.texts("#destination option")) == {"none", *HOSTILE}
    assert page.texts("h1") == [HOSTILE[1]]
    page.type("/", "img")
    assert HOSTILE[2] in page.texts("#found .row")
    assert (len(page.all("script")), page.all("img")) == (2, [])
    assert page.browser.execute_script("return window.broken") is None
    assert page.requests() == [path.as_uri()]


def test_the_policy_runs_no_other_script(browser, abilene):
    Page(browser).open(abilene)
    script = """document.body.append(Object.assign(document.createElement("script"),
        { textContent: "window.broken = 1" })); return window.broken"""
    assert browser.execute_script(script) is None
    assert "Content Security Policy" in browser.get_log("browser")[0]["message"]


def test_a_links_loops_are_drawn_without_sidestep_and_with(page, tmp_path):
    sidestep("report", ABILENE, "--loops", "--quick", "-o", tmp_path / "loops.html")
    page.open(tmp_path / "loops.html").click_on_map(".target", "link Denver - Kansas-City")
    page.wait_for("#loops h3", "Can loop while the IGP converges")
    alone, down, _ = page.all("#loops .row")
    assert "35 pairs" in alone.text and "0 pairs" in down.text
    for row, drawn in ((down, False), (alone, True)):
        row.click()
        assert bool(page.all(".arrow.loop")[0].get_attribute("d")) == drawn
    simulator = Simulator(formats.load([ABILENE]))
    (link,) = [each for each in simulator.loops() if each.link.nodes == ("Denver", "Kansas-City")]
    lines = [f"To {to} from {', '.join(own)}." for to, own in sorted(link.alone.sources.items())]
    assert page.texts("#pairs p") == lines


def test_a_page_made_without_loops_says_how_to_get_them(page, abilene):
    assert "--loops" in page.open(abilene, fail="link Denver - Kansas-City").texts("#loops")[0]
