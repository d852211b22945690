"""Names, search, window sizes and themes, measured in the browser."""

import math

import pytest
from selenium.webdriver import Keys

from sidestep.core.model import Area, AreaKey, Database, Link, Node, Protocol
from sidestep.daemon.tools.report import write_area_report, write_report
from tests.daemon.tools.report.networks import cities
from tests.support import eventually

GEOMETRY = """
const box = (e) => (({ x, y, width, height }) => [x, y, x + width, y + height])(e.getBBox());
const all = (selector) => [...document.querySelectorAll(selector)];
const points = (path) => Array.from({ length: path.getTotalLength() / 3 },
  (_, n) => (({ x, y }) => [x, y])(path.getPointAtLength(3 * n)));
return {
  nodes: all("#map .node").map(box),
  involved: map.nodes.filter((node) => node.involved).map((node) => node.number),
  names: all("#map .name").map((e) => [+e.dataset.node, box(e), e.classList.contains("framed")]),
  path: all("#map .bold:not(.head)").flatMap(points),
};
"""


@pytest.fixture(scope="module")
def crowded(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "crowded.html"
    write_report(cities(5, 16), path, quick=True)
    return path


def middle(box):
    return (box[0] + box[2]) / 2, (box[1] + box[3]) / 2


def overlap(a, b):
    return a[2] > b[0] and b[2] > a[0] and a[3] > b[1] and b[3] > a[1]


def check_names(page):
    """Returns how many there are."""
    seen = page.run(GEOMETRY)
    places = [middle(box) for box in seen["nodes"]]
    for node, box, framed in seen["names"]:
        assert sum(overlap(box, other) for _, other, _ in seen["names"]) == 1
        assert not any(overlap(box, point * 2) for point in seen["path"])
        if not framed:
            assert min(places, key=lambda place: math.dist(place, middle(box))) == places[node]
            assert not any(overlap(box, dot) for dot in seen["nodes"])
    assert len(page.all(".callout")) == sum(framed for *_, framed in seen["names"])
    assert {node for node, *_ in seen["names"]} >= set(seen["involved"])
    return len(seen["names"])


def test_names_on_a_map_of_300_routers_are_beside_their_own_and_cover_nothing(page, tmp_path):
    """An area's page has the same map, and takes no time to make."""
    database = cities(15, 20)
    write_area_report(database, [([*database.routers()], [])], tmp_path / "areas.html")
    assert check_names(page.open(tmp_path / "areas.html")) >= 10


def test_a_path_in_a_crowd_has_all_its_names_and_none_covers_it(page, crowded):
    page.open(crowded)
    page.run("await document.querySelector('.detour .row').onclick()")
    assert page.all("#map .bold")
    assert check_names(page) >= 5


def test_a_search_pans_to_its_hit(page, crowded):
    page.open(crowded).type("/", "edge7.city3.", Keys.ENTER)
    eventually(lambda: page.run("return map.place"), "the map has moved")
    ring, whole = (page.all(selector)[0].rect for selector in ("#map .found", "#map"))
    for start, size in (("x", "width"), ("y", "height")):
        assert ring[start] + ring[size] / 2 == pytest.approx(whole[start] + whole[size] / 2, abs=9)
    assert "edge7.city3.example.net" in page.texts("#map .name")
    assert check_names(page) >= 5


def test_long_and_equal_names_can_be_told_apart(page, tmp_path):
    long = "edge-router-in-the-{}-hall-of-the-amsterdam-site-{}".format
    names = [long("east", 1), long("west", 1), long("west", 2), long("west", 1) + "0", "r", "r"]
    nodes = [Node(str(number), name) for number, name in enumerate(names)]
    links = [Link(str(n), str((n + step) % 6), 1) for n in range(6) for step in (1, -1)]
    database = Database((Area.of(AreaKey(Protocol.TOPOLOGY, "0"), nodes, links),))
    write_report(database, tmp_path / "report.html")
    page.open(tmp_path / "report.html")
    assert len(set(page.texts("#map .name"))) == 6
    assert set(page.texts("#destination option")) == {"none", *names[:4], "r (4)", "r (5)"}


@pytest.mark.parametrize("width", [320, 600, 770])
def test_a_narrow_window_holds_all_and_keeps_the_zoom(page, abilene, width):
    page.open(abilene, fail=["router Denver", "router Atlanta"], view="0.5,0.25,200")
    page.resize(width, 700)
    eventually(lambda: page.run("return map.size.width") <= width, "the map has shrunk")
    assert page.run("return map.place") == pytest.approx([0.5, 0.25, 200])
    page.type("/", "a")
    (found,) = page.all("#found")
    assert 0 <= found.rect["x"] < found.rect["x"] + found.rect["width"] <= width
    assert page.run("return document.documentElement.scrollWidth") <= width


def luminance(color):
    shares = (int(color[place : place + 2], 16) / 255 for place in (1, 3, 5))
    return sum(w * share**2.2 for w, share in zip((0.2126, 0.7152, 0.0722), shares, strict=True))


@pytest.mark.parametrize("theme", ["dark", "light"])
def test_both_themes_have_contrast(page, abilene, theme):
    feature = {"name": "prefers-color-scheme", "value": theme}
    page.browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": [feature]})
    script = "return given.map((n) => getComputedStyle(document.body).getPropertyValue(`--${n}`))"
    wanted = dict.fromkeys(["ink", "soft", "good", "lost"], 4.5)
    wanted |= dict.fromkeys(["blue", "red", "green", "purple"], 3)
    canvas, *colors = map(luminance, page.open(abilene).run(script, "canvas", *wanted))
    assert (canvas < 0.1) == (theme == "dark")
    for (name, least), color in zip(wanted.items(), colors, strict=True):
        assert (max(color, canvas) + 0.05) / (min(color, canvas) + 0.05) >= least, name
