"""The page of an area design."""

import json

from selenium.webdriver import Keys

from sidestep.daemon.tools.report import write_area_report
from tests.daemon.tools.report.networks import diamonds, hostile
from tests.support import sidestep


def test_names_and_facts_stay_text(page, tmp_path):
    areas = [(["0", "1"], ["0"]), (["2", "3"], ["2", "3"])]
    write_area_report(hostile(), areas, tmp_path / "areas.html", [("Cost", "<b>12")])
    page.open(tmp_path / "areas.html")
    assert "<script> [1]" in page.texts("#map text")
    drawn = [len(page.all(f"#map .{k}")) for k in ("region", "gateway", "backbone", "unused")]
    assert drawn == [2, 3, 3, 2]
    assert page.texts("#panel td") == ["<b>12"]
    page.type("/", "script", Keys.ENTER)
    page.browser.refresh()
    assert len(page.all("#map .found")) == 1


def test_every_weak_spot_and_unused_link_is_the_commands(page, tmp_path):
    """Four areas of three routers each lie side by side in a ladder."""
    rungs = [f"{a}{n},{b}{n},1" for n in range(4) for a, b in ("ab", "bc")]
    rails = [f"{side}{n},{side}{n + 1},9" for n in range(3) for side in "ac"]
    (tmp_path / "net.csv").write_text("\n".join(rungs + rails))
    limits = "--min-size", 3, "--max-size", 3, "--max-gateways", 4
    path = tmp_path / "areas.html"
    result = sidestep("areas", tmp_path / "net.csv", *limits, "--report", path, "--json")
    assert result.returncode == 0, result.stderr
    design = json.loads(result.stdout)
    page.open(path).run("document.querySelectorAll('.row.more').forEach((more) => more.click())")
    spots = [
        f"router {spot['router']}" if "router" in spot else "link {} - {}".format(*spot["link"])
        for spot in design["weak_spots"]
    ]
    assert len(spots) > 5
    assert page.texts("#weak .row") == spots
    script = """return map.edges.filter(({ path }) => path.matches(".unused"))
        .map(({ ends }) => ends.map(nameOf))"""
    assert sorted(page.run(script)) == sorted(design["unused_links"]) != []
    page.all("#weak .row")[0].click()
    assert page.all("#map .cross")


def test_no_two_areas_have_one_color(page, tmp_path):
    database = diamonds(6)
    areas = [([router], [router]) for router in database.routers()]
    write_area_report(database, areas, tmp_path / "areas.html")
    regions = page.open(tmp_path / "areas.html").all(".region")
    assert len({region.value_of_css_property("stroke") for region in regions}) == 19
