"""The machine's own Chromium, headless, with everything that would reach a network turned off."""

import json
import os
import shutil
from contextlib import contextmanager
from urllib.parse import urlencode

import pytest
from selenium import webdriver
from selenium.webdriver import ActionChains
from selenium.webdriver.common.by import By

from tests.support import eventually

_FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-ipc-flooding-protection",  # Tests change the address faster than people do.
    "--host-resolver-rules=MAP * ~NOTFOUND",
]


@contextmanager
def chromium(profile, width=1400, height=860):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    driver = shutil.which("chromedriver")
    if not (browser and driver):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs chromium and chromedriver")
    os.environ.update(SE_OFFLINE="true", SE_AVOID_STATS="true")
    options = webdriver.ChromeOptions()
    options.binary_location = browser
    for flag in [*_FLAGS, f"--user-data-dir={profile}", *["--no-sandbox"] * (os.geteuid() == 0)]:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as session:
        session.set_script_timeout(240)
        Page(session).resize(width, height)
        yield session


class Page:
    def __init__(self, browser):
        self.browser = browser

    def resize(self, width=1400, height=860):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)

    def open(self, path, /, **state):
        self.browser.get("about:blank")
        self.browser.get_log("performance")
        self.browser.get(f"{path.as_uri()}#{urlencode(state, doseq=True)}".removesuffix("#"))
        return self.settled()

    def settled(self):
        eventually(lambda: not self.all("[aria-busy=true]"), "the panel is drawn")
        return self

    def run(self, body, *arguments):
        """The body of an async function in the page, which gets the arguments as `given`."""
        script = f"return (async (given) => {{ {body} }})([...arguments])"
        return self.browser.execute_script(script, *arguments)

    def all(self, selector):
        return self.browser.find_elements(By.CSS_SELECTOR, selector)

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map((e) => e.textContent)"
        return self.browser.execute_script(script, selector)

    def wait_for(self, selector, text):
        eventually(lambda: text in self.texts(selector), f"{selector} shows {text!r}")

    def click_on_map(self, selector, title):
        (found,) = [
            e for e in self.all(selector) if e.get_property("textContent").startswith(title)
        ]
        ActionChains(self.browser, duration=0).click(found).perform()

    def type(self, *keys):
        ActionChains(self.browser).send_keys(*keys).perform()

    def requests(self):
        events = (json.loads(e["message"])["message"] for e in self.browser.get_log("performance"))
        sent = (event for event in events if event["method"] == "Network.requestWillBeSent")
        return [event["params"]["request"]["url"] for event in sent]
