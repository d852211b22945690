"""What the page says of traffic, held to `Simulator.paths`, which `trace --installed` prints."""

import json
import re
from collections import defaultdict
from random import Random

import pytest

from sidestep.core.plan import Method, Options
from sidestep.core.simulator import Kind, Simulator
from sidestep.daemon import formats
from sidestep.daemon.formats.bundled import ABILENE
from sidestep.daemon.tools.report import write_report
from tests.daemon.tools.report.networks import awkward, diamonds
from tests.networks import database_of, random_isis, random_members, random_ospf
from tests.support import sidestep

LFA = Options((Method.LFA,))
VERDICTS = """
const found = [];
for (const fail of [[], ...[...data.failures.keys()].map((number) => [number])]) {
  for (const to of [null, ...routers().map(treeOf)]) {
    await show(Object.assign(state, { fail, to }));
    for (const more of details.querySelectorAll("#verdict .more, :scope > ul .more")) more.click();
    const texts = (selector) => [...details.querySelectorAll(selector)].map((e) => e.textContent);
    found.push([fail[0] ?? null, data.nodes[destination()]?.id ?? null,
      texts("#verdict .good"), texts("#verdict .lost"), texts(":scope > ul .row")]);
  }
}
return JSON.stringify(found);
"""
WORDS = {"looped": "loops", "dropped": "is dropped"}


def traced_losses(simulator, failure):
    """By destination and outcome, the sources that lose what they deliver with nothing down."""
    lost = defaultdict(lambda: defaultdict(set))
    for target in dict.fromkeys(destination.name for destination in simulator.destinations):
        for source in simulator.database.routers():
            if failure == simulator.network.router(source):
                continue
            outcomes = {j.outcome for j in simulator.paths(source, target, [failure], 10_000)}
            worst = next((outcome for outcome in WORDS if outcome in outcomes), None)
            if worst and not any(j.reason for j in simulator.paths(source, target)):
                lost[target][WORDS[worst]].add(simulator.network.label(source))
    return {target: dict(own) for target, own in lost.items()}


def compare_verdicts(page, path, database, options):
    """Every single failure, with each destination and with none. Returns the outcomes met."""
    write_report(database, path, options, quick=True)
    simulator, routers = Simulator(database, options), database.routers()
    network = simulator.network
    traced = [traced_losses(simulator, failure) for failure in network.failures]
    dead = [f.nodes[0] if f.kind is Kind.ROUTER else None for f in network.failures]
    owners = {d.name: d.owners for d in simulator.destinations}
    for number, to, good, bad, rows in json.loads(page.open(path).run(VERDICTS)):
        where, text = (number, to, good, bad), " ".join(bad)
        if number is None:
            lossy = [n for n, lost in enumerate(traced) if to in lost and to != dead[n]]
            assert rows == [network.describe(network.failures[n]) for n in lossy], where
            assert bool(good) == bool(to and not lossy), where
        elif to:
            lines = re.findall(r"(loops|is dropped) from (.*?)\.(?: |$)", text)
            said = {words: set(names.split(", ")) for words, names in lines}
            assert said == traced[number].get(to, {}), where
            assert bool(good) == (not said and to != dead[number]), where
        else:
            living = {t: own for t, own in traced[number].items() if dead[number] not in owners[t]}
            assert not (good and living), where
            for words in WORDS.values():
                pairs = sum(len(own.get(words, ())) for t, own in living.items() if t in routers)
                said = re.findall(rf"{words} between (\d+) pair", text)
                assert said == [str(pairs)] * bool(pairs), where
                gone = len(traced[number].get(dead[number], {}).get(words, ()))
                said = re.findall(rf"{words} on its way from (\d+) router", text)
                assert said == [str(gone)] * bool(gone), where
    return {words for lost in traced for own in lost.values() for words in own}


@pytest.mark.parametrize("network", [lambda: formats.load([ABILENE]), awkward])
@pytest.mark.parametrize("options", [Options(), LFA])
def test_every_single_failure_fares_as_in_trace(page, tmp_path, network, options):
    outcomes = compare_verdicts(page, tmp_path / "report.html", network(), options)
    assert outcomes >= ({"loops", "is dropped"} if options is LFA else {"is dropped"})


@pytest.mark.parametrize("build", [random_ospf, random_isis])
def test_so_it_does_with_areas_and_some_members(page, tmp_path, build):
    database = build(random := Random(4))
    options = Options(members=random_members(random, database))
    assert compare_verdicts(page, tmp_path / "report.html", database, options)


def test_the_command_agrees_on_traffic_to_a_dead_router(page, tmp_path):
    sidestep("report", ABILENE, "--methods", "lfa", "-o", tmp_path / "lfa.html")
    flags = "--methods", "lfa", "--installed", "--fail-router", "Seattle", "--json"
    traced = sidestep("trace", ABILENE, "--from", "Denver", "--to", "Seattle", *flags)
    (path,) = json.loads(traced.stdout)["paths"]
    page.open(tmp_path / "lfa.html", fail="router Seattle", to="Seattle")
    assert path["outcome"] == "looped"
    assert page.texts("#hops") == [" → ".join(path["route"])]
    assert len(page.all("#map .losing")) == 10


def test_a_loss_on_the_last_of_many_branches_is_found(page, tmp_path, monkeypatch):
    monkeypatch.setattr("sidestep.daemon.tools.report.repairs._BRANCHES", 1)
    database = diamonds(6)
    options = Options(members={database.areas[0].key: frozenset()})
    write_report(database_of("s-f:2 f-t s-a a-t:2 s-b b-f"), tmp_path / "report.html", options)
    assert page.open(tmp_path / "report.html", fail="router f", to="t").texts("#verdict li") == [
        "Traffic to t is dropped from b, s."
    ]
    write_report(database, tmp_path / "report.html", options, quick=True)
    simulator, cuts = Simulator(database, options), [("b0", "j1"), ("a5", "j6")]
    failures = [simulator.network.links(*ends)[0] for ends in cuts[:1]]
    assert not any(j.reason for j in simulator.paths("j0", "j5", failures, limit=16))
    assert any(j.reason for j in simulator.paths("j0", "j5", failures, limit=10_000))
    fail = [f"link {a} - {b}" for a, b in cuts]
    page.open(tmp_path / "report.html", **{"fail": fail, "from": "j0", "to": "j5"})
    assert "The packet is dropped at b0" in page.texts("#ending")[0]


def test_a_single_point_of_failure_names_who_is_cut_off(page, tmp_path):
    database = database_of("a-b b-c c-a c-d a-e e-b d-f")
    write_report(database, tmp_path / "report.html")
    page.open(tmp_path / "report.html", to="a")
    (row,) = [r for r in page.all("#weak .row") if r.text.startswith("link c - d")]
    row.click()
    page.wait_for("#verdict .lost", "Cut off from the rest, with no path left: d, f.")
    assert page.texts("#groups .row[aria-pressed=true] .note") == ["dropped"]
    assert page.texts("#filters") == [""]


def test_each_of_the_longest_detours_shows_its_own_path(page, abilene):
    script = """document.querySelector("#weak .more").click();
        const found = [];
        for (const detour of document.querySelectorAll(".detour")) {
          await detour.firstChild.onclick();
          found.push([detour.textContent, byId("path").textContent]);
        }
        return found;"""
    found = page.open(abilene).run(script)
    assert len(found) > 10
    for row, path in found:
        factor, source, target = re.search(r"\u00d7 (\d+\.\d)(\S+) to (\S+)", row).groups()
        cost, usual = map(int, re.search(r"Cost (\d+), usually (\d+)", path).groups())
        assert path.startswith(f"{source} →") and f"To {target}:" in path
        assert f"{cost / usual:.1f}" == factor


def test_the_trees_panel_says_where_there_are_no_trees(page, tmp_path):
    path = tmp_path / "report.html"
    sidestep("report", ABILENE, "--members", "Seattle,Denver,Sunnyvale", "-o", path)
    assert "Chicago" in page.open(path, to="Denver").texts("#outside")[0]
    write_report(formats.load([ABILENE]), path, LFA)
    assert "No repair uses trees" in page.open(path, to="Denver").texts("#failure")[0]
    assert not page.all("#map .blue")
