"""An incident from the routers' histories, played on the map."""

from dataclasses import replace

import pytest

from sidestep.daemon.service.history import What
from tests.daemon.tools.histories import cut, write
from tests.support import eventually, sidestep

HOSTILE = "<img src=x onerror=alert(1)>"
SCENE = """const ends = (arc) => arcEnds(arc).map(nameOf).join(">");
    const down = map.edges.filter(({ path }) => path.matches(".down"));
    return {
      down: down.map(({ number }) => ends(2 * number)),
      ways: map.scene.arrows.map(({ style, arcs }) => `${style} ${arcs.map(ends)}`),
      holding: map.nodes.filter(({ path }) => path.matches(".holding")).map(({ name }) => name),
    }"""


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("incident")
    stranger = replace(cut()[-1], event=What.STARTED, router="9", names={"9": HOSTILE})
    (folder / "stranger").write_text(stranger.line())
    flags = (word for path in (*write(folder, cut()), "stranger") for word in ("--history", path))
    result = sidestep("report", "abilene", "--quick", *flags, cwd=folder)
    assert result.returncode == 0, result.stderr
    return folder / "report.html"


def test_each_step_shows_how_things_stood_and_comes_back_from_its_address(page, report):
    def at(words):
        rows = zip(page.all("#timeline .row"), page.texts("#timeline .row"), strict=True)
        next(row for row, text in rows if words in text).click()
        return page.run(SCENE)

    page.open(report).all("#incidents .row")[0].click()
    down, plain = ["Denver>Kansas-City"], "bold repair Kansas-City>Houston"
    assert page.settled().run(SCENE) == {"down": down, "ways": [], "holding": []}
    assert page.texts("#absent") == [f"Not on this map: {HOSTILE}."]
    assert at("released to")["ways"] == [plain]
    assert at("came") == {"down": [], "ways": [], "holding": []}
    ways = ["bold blue Denver>Sunnyvale", plain]
    held = {"down": down, "ways": ways, "holding": ["Houston", "Sunnyvale"]}
    assert at("are held") == held
    page.browser.refresh()
    assert page.settled().run(SCENE) == held
    page.click_on_map(".target", "link Atlanta - Houston")
    assert page.settled().texts("#failure h2") == ["link Atlanta - Houston is down"]


def test_play_goes_on_to_the_last_step_and_stops(page, report):
    page.open(report).all("#incidents .row")[0].click()
    page.settled().all("#timeline .row")[-2].click()
    page.all("#play")[0].click()
    eventually(lambda: page.all("#timeline li:last-child [aria-pressed=true]"), "it has played")
    assert page.texts("#play") == ["Play"]
