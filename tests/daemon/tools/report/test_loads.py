from tests.support import sidestep

NETWORK = "from,to,metric,bandwidth\ns,a,10,100\na,t,10,100\ns,<b>,10,\n<b>,t,15,50\n"
WIDTHS = """return Object.fromEntries(map.edges.map(({ ends, path }) =>
    [ends.map(nameOf).join("-"), parseFloat(getComputedStyle(path).strokeWidth)]))"""


def test_fuller_links_are_drawn_heavier_until_a_failure_is_shown(page, tmp_path):
    (tmp_path / "demands").write_text("s,t,45\na,t,15\n")
    result = sidestep("report", "-", "--quick", "--demands", "demands", input=NETWORK, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    widths = page.open(tmp_path / "report.html").run(WIDTHS)
    assert widths["<b>-t"] > widths["a-t"] > widths["<b>-s"]
    assert page.texts("#load .row span")[:2] == ["<b> → t", "120.0%"]
    page.all("#load-state option")[0].click()
    assert widths["a-t"] > page.run(WIDTHS)["<b>-t"] > widths["<b>-s"]
    page.all("#load-state option")[1].click()
    page.all("#load .row")[0].click()
    assert page.settled().texts("#failure h2") == ["link a - t is down"]
    assert page.run(WIDTHS)["<b>-t"] == widths["<b>-s"]
