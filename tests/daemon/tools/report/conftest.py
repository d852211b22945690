import pytest

from sidestep.daemon.formats.bundled import ABILENE
from tests.daemon.tools.report.browser import Page, chromium
from tests.support import sidestep


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as session:
        yield session


@pytest.fixture(scope="module")
def abilene(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "abilene.html"
    result = sidestep("report", ABILENE, "-o", path)
    assert "11 routers" in result.stdout, result.stderr
    return path


@pytest.fixture
def page(browser):
    yield Page(browser)
    Page(browser).resize()
    assert browser.get_log("browser") == []
