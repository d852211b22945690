"""The page's state in its address: reloaded, shared and undone."""

from selenium.webdriver import Keys
from selenium.webdriver.support.ui import Select

from tests.support import eventually

CUT, OTHER = "link Denver - Kansas-City", "link Atlanta - Houston"
LOOK = """return [byId("failure").textContent, byId("legend").textContent,
    [...document.querySelectorAll("#map text")].map((text) => text.textContent),
    map.nodes.map((node) => node.at.map((number) => Math.round(number / 5)))]"""


def assert_reloads(page):
    before = page.run(LOOK)
    address = page.browser.current_url
    page.browser.get("about:blank")
    page.browser.get(address)
    assert page.settled().run(LOOK) == before


def test_each_kind_of_view_comes_back_from_its_address(page, abilene):
    Select(page.open(abilene).all("#destination")[0]).select_by_visible_text("Houston")
    page.settled().all("#layers input")[0].click()
    assert_reloads(page)
    page.type(Keys.ESCAPE)
    page.settled().click_on_map(".target", CUT)
    page.settled().all("#groups .row")[2].click()
    page.all("#zoom-out")[0].click()
    eventually(lambda: "view=" in page.browser.current_url, "the zoom is in the address")
    assert_reloads(page)
    page.all("#adding")[0].click()
    page.click_on_map(".target", OTHER)
    Select(page.settled().all("#source")[0]).select_by_visible_text("Seattle")
    page.settled().all("#groups .row")[1].click()
    assert_reloads(page)
    assert page.texts("#failure h2") == ["2 failures"]


def test_undo_and_the_browsers_buttons_retrace_the_steps(page, abilene):
    page.open(abilene, fail=[CUT, OTHER])
    (undo,) = page.all("#undo")
    assert not undo.is_enabled()
    page.click_on_map("#map .node", "Chicago")
    page.wait_for("#failure h2", "3 failures")
    page.type(Keys.ESCAPE)
    eventually(lambda: not page.all("#map .cross"), "all is mended")
    undo.click()
    page.wait_for("#failure h2", "3 failures")
    page.browser.back()
    page.wait_for("#failure h2", "2 failures")
    assert not undo.is_enabled()
    page.browser.forward()
    page.wait_for("#failure h2", "3 failures")


def test_an_address_from_another_report_says_what_is_missing(page, abilene):
    page.open(abilene, fail=[CUT, CUT, "<img src=x>"], to="Paris", view="1,x", path="nowhere")
    assert page.texts("#failure h2") == [f"{CUT} is down"]
    assert page.texts("#unknown")[0].endswith(": <img src=x>; Paris.")
    assert not page.all("img")
    assert page.run("return map.place") is None


def test_a_filter_is_shown_and_ends_with_its_failures(page, abilene):
    page.open(abilene, **{"fail": [CUT, OTHER], "from": "Seattle", "to": "Chicago"})
    assert page.texts("#filters button") == ["Only from Seattle ✕", "Only to Chicago ✕"]
    page.all("#filters button")[1].click()
    page.settled().click_on_map(".target", OTHER)
    page.wait_for("#failure h2", f"{CUT} is down")
    page.all("#adding")[0].click()
    page.click_on_map(".target", OTHER)
    page.wait_for("#failure h2", "2 failures")
    assert page.texts("#filters button") == []
    assert any(" to " in t and "Seattle" not in t for t in page.texts("#groups .row"))
